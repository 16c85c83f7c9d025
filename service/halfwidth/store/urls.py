"""From `--redis-url` to a topology: one server, Sentinel or Cluster, with or without TLS."""

from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from halfwidth.store.topology import Address, Cluster, Single, Topology, Watched

SCHEMES = ("redis", "rediss", "unix", "redis+cluster", "rediss+cluster", "redis+sentinel", "rediss+sentinel")
_REDIS_PORT, _SENTINEL_PORT = 6379, 26379
_SENTINEL_SECONDS = 0.5  # before the next one is asked


def _connection_options() -> dict[str, Any]:
    # redis-py's own retries would resend anything. `Link` resends only what is safe to repeat, and sets
    # its own deadlines. RESP2 is what every server and proxy speaks.
    return {
        "retry": Retry(NoBackoff(), 0),
        "socket_connect_timeout": 1.0,
        "socket_timeout": None,
        "protocol": 2,
    }


def _shared_options(settings: dict[str, Any], tls: bool) -> dict[str, Any]:
    """Of one server's settings, those that hold for its fellows too: the login and TLS."""
    shared = {
        key: value for key, value in settings.items() if key.startswith("ssl_") or key in ("username", "password")
    }
    return shared | _connection_options() | {"ssl": tls}


def _addresses(hosts: str, default_port: int) -> list[Address]:
    parsed: list[SplitResult] = [urlsplit(f"//{host}") for host in hosts.split(",")]
    return [(address.hostname or "", address.port or default_port) for address in parsed]


def connect(url: str) -> Topology:
    """No connection is made until the first command."""
    scheme, _, rest = url.partition("://")
    if scheme not in SCHEMES:
        raise ValueError(f"The Redis URL must start with one of {', '.join(f'{s}://' for s in SCHEMES)}.")
    transport, _, layout = scheme.partition("+")
    tls = transport == "rediss"
    if not layout:
        client = Redis.from_url(url, **_connection_options())
        settings = client.connection_pool.connection_kwargs
        address = (settings.get("host", "localhost"), settings.get("port", _REDIS_PORT))
        return Single(client, _shared_options(settings, tls), None if transport == "unix" else address)

    parts = urlsplit(f"//{rest}")
    login, _, hosts = parts.netloc.rpartition("@")
    query = dict(parse_qsl(parts.query))
    sentinel_login = {name: query.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    if unknown := [name for name in query if name.startswith("sentinel")]:
        raise ValueError(
            f"It has {unknown[0]}, but the Sentinels' options are sentinel_username and sentinel_password."
        )
    service, _, database = parts.path.strip("/").partition("/")
    # One server's URL parser reads the login, the database and the TLS options.
    single = Redis.from_url(f"{transport}://{login}@localhost/{database}?{urlencode(query)}")
    settings = single.connection_pool.connection_kwargs
    options = _shared_options(settings, tls)
    if layout == "cluster":
        return Cluster(_addresses(hosts, _REDIS_PORT), options)
    if not service:
        raise ValueError("A Sentinel URL names its service: redis+sentinel://host:26379,other:26379/mymaster.")
    watchers: dict[str, Any] = options | sentinel_login | {"socket_timeout": _SENTINEL_SECONDS}
    sentinels = [Redis(host=host, port=port, **watchers) for host, port in _addresses(hosts, _SENTINEL_PORT)]
    return Watched(sentinels, service, options | {"db": settings.get("db", 0)})
