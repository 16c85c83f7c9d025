"""From `--redis-url` to a client: one server, Sentinel or Cluster, with or without TLS."""

from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff

SCHEMES = ("redis", "rediss", "unix", "redis+cluster", "rediss+cluster", "redis+sentinel", "rediss+sentinel")


def _options() -> dict[str, Any]:
    # redis-py's own retries would resend anything. `Link` resends only what is safe to repeat, and sets
    # its own deadlines. RESP2 is what every server and proxy speaks.
    return {
        "retry": Retry(NoBackoff(), 0),
        "socket_connect_timeout": 1.0,
        "socket_timeout": None,
        "protocol": 2,
    }


def as_cluster(url: str) -> str:
    scheme, _, rest = url.partition("://")
    return f"{scheme}+cluster://{rest}"


def connect(url: str) -> Redis | RedisCluster:
    scheme = url.partition("://")[0]
    if scheme not in SCHEMES:
        raise ValueError(f"The Redis URL must start with one of {', '.join(f'{s}://' for s in SCHEMES)}.")
    transport, _, topology = scheme.partition("+")
    if not topology:
        return Redis.from_url(url, **_options())
    parts = urlsplit("//" + url.partition("://")[2])
    login, _, hosts = parts.netloc.rpartition("@")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    query = dict(parse_qsl(parts.query))
    sentinel_password = query.pop("sentinel_password", None)
    # One server's URL parser reads the login, the database and the TLS options.
    service, _, database = parts.path.strip("/").partition("/")
    single = f"{transport}://{login}@localhost/{database}?{urlencode(query)}"
    settings = dict(Redis.from_url(single).connection_pool.connection_kwargs)
    shared = {
        key: value for key, value in settings.items() if key.startswith("ssl_") or key in ("username", "password")
    }
    shared |= _options() | ({"ssl": True} if transport == "rediss" else {})
    if topology == "cluster":
        nodes = [ClusterNode(address.hostname or "", address.port or 6379) for address in addresses]
        return RedisCluster(startup_nodes=nodes, **shared)
    if not service:
        raise ValueError("A Sentinel URL names its service: redis+sentinel://host:26379,other:26379/mymaster.")
    watchers = shared | {"username": None, "password": sentinel_password, "socket_timeout": 0.5}
    sentinel = Sentinel([(a.hostname or "", a.port or 26379) for a in addresses], sentinel_kwargs=watchers)
    return sentinel.master_for(service, db=settings.get("db", 0), **shared)
