"""Who may do what."""

import hashlib
import hmac
import ipaddress
import re

from fastapi import Response

from halfwidth.api.problems import problem
from halfwidth.api.settings import Settings, is_loopback
from halfwidth.models.errors import shown

_OPEN = ("/", "/healthz", "/readyz", "/docs", "/openapi.json")
_READING_POST = re.compile(r"/v1/models/[^/]+/(contrast|predict)")


def _digest(key: bytes) -> bytes:
    # Digests have one length, so the comparison does not give the key's away.
    return hashlib.sha256(key).digest()


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._write, self._read = (
            _digest(key.get_secret_value().encode()) if key else b"" for key in (settings.api_key, settings.read_key)
        )
        self._hosts = {host.strip().lower() for host in settings.allowed_hosts.split(",") if host.strip()}
        # A service that was opened to the network on purpose may go by any name, unless they are listed.
        self._any_host = not self._hosts and not is_loopback(settings.host)
        self._last_host = b""

    def refusal(self, method: str, path: str, headers: dict[bytes, bytes]) -> Response | None:
        if path in _OPEN or path.startswith("/static/"):
            return None
        if self._write:
            return self._check_key(method, path, headers.get(b"authorization", b""))
        host, origin = headers.get(b"host", b""), headers.get(b"origin")
        if host != self._last_host:
            if not self._is_ours(host.decode("latin-1")):
                return problem(
                    403,
                    f"This service has no API key, so it does not answer to the name {shown(host.decode('latin-1'))}. "
                    "Use localhost, set HALFWIDTH_API_KEY, or list the name in HALFWIDTH_ALLOWED_HOSTS.",
                )
            self._last_host = host
        if origin is not None and method != "GET" and origin.lower().partition(b"://")[2] != host.lower():
            return problem(403, "A web page from another origin cannot write to a service that has no API key.")
        return None

    def _is_ours(self, host: str) -> bool:
        """A foreign page can point its own name at 127.0.0.1, but its requests still carry that name."""
        name = re.sub(r":\d*$", "", host.lower())
        try:
            ipaddress.ip_address(name.strip("[]"))
        except ValueError:
            return self._any_host or name == "localhost" or name in self._hosts
        return True

    def may_write(self, headers: dict[bytes, bytes]) -> bool:
        """Of a request that has been let in."""
        return not self._write or self._check_key("PUT", "", headers.get(b"authorization", b"")) is None

    def _check_key(self, method: str, path: str, authorization: bytes) -> Response | None:
        scheme, _, key = authorization.partition(b" ")
        given = _digest(key.strip())
        may_write, may_read = hmac.compare_digest(given, self._write), hmac.compare_digest(given, self._read)
        if scheme.lower() != b"bearer" or not (may_write or may_read):
            detail = "The API key is missing or wrong. Send it as `Authorization: Bearer KEY`."
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if may_write or method == "GET" or (method == "POST" and _READING_POST.fullmatch(path)):
            return None
        return problem(403, "This key is read-only. Use the read-write key.")
