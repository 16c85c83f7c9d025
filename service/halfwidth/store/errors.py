"""What can go wrong between a request and Redis."""


class NotFoundError(LookupError):
    def __init__(self, name: str) -> None:
        super().__init__(f"There is no model called {name!r}. Create it with PUT /v1/models/{name}.")


class UnavailableError(RuntimeError):
    """Redis is down, full or read-only. The same request may work later."""


class BusyError(RuntimeError):
    """Too many requests are waiting. Nothing was applied."""


class ReplacedError(RuntimeError):
    """The name now stands for another model than the one that a request was checked against."""


class UnreadableError(RuntimeError):
    """The stored state is of a newer format, or damaged. It is left as it is."""


class OutdatedError(RuntimeError):
    """A commit replaced the state while it was being fetched."""
