"""Plain words for Redis's failures, and for its settings that can lose rows."""

import logging

from redis import exceptions

from halfwidth.store.errors import UnavailableError

log = logging.getLogger("halfwidth")
_DENIED_IN_A_SCRIPT = ("can't run this command", "ACL failure")
DOUBT = " If this was a write, it may have been applied: retry it with the same Idempotency-Key."


def unavailable(cause: Exception) -> UnavailableError:
    """Redis's own words go to the log. They can name its hosts and users, so the client gets only their gist."""
    words = str(cause) or "no answer in time"
    log.warning("Redis failed: %s: %r", type(cause).__name__, words)
    if isinstance(cause, TimeoutError):
        return UnavailableError("Redis did not answer in time." + DOUBT)
    # An error inside a script keeps its code only as text.
    if isinstance(cause, exceptions.OutOfMemoryError) or "OOM " in words:
        return UnavailableError("Redis is out of memory. Raise its maxmemory, or delete models.")
    if isinstance(cause, exceptions.ReadOnlyError) or "READONLY" in words:
        return UnavailableError("Redis is read-only. Point the service at the primary, or wait for the failover.")
    if isinstance(cause, exceptions.AuthenticationError):
        return UnavailableError("Redis refused the service's password. Check the Redis URL.")
    if isinstance(cause, exceptions.NoPermissionError) or any(sign in words for sign in _DENIED_IN_A_SCRIPT):
        return UnavailableError("The service's Redis user lacks a permission. The service's log names it." + DOUBT)
    return UnavailableError("Redis cannot be reached, or refuses commands. The service's log has its words." + DOUBT)


def half_moved() -> UnavailableError:
    why = "The Cluster has begun to move a model's slot, and has not moved its keys. Finish the move, or fix it."
    log.warning("%s", why)
    return UnavailableError(why + DOUBT)


def risks(settings: dict[str, str]) -> list[str]:
    if not settings:
        return ["Redis does not show its settings. Check that it has appendonly yes and maxmemory-policy noeviction."]
    found = []
    if (policy := settings.get("maxmemory-policy", "noeviction")) != "noeviction":
        found.append(
            f"Redis can evict keys (maxmemory-policy {policy}), which loses models or receipts. Set noeviction."
        )
    if settings.get("appendonly") != "yes":
        found.append("Redis does not persist each write (appendonly no): a restart loses acknowledged rows.")
    elif settings.get("appendfsync") != "always":
        found.append("Redis does not sync each write (appendfsync): a crash can lose the last acknowledged rows.")
    return found
