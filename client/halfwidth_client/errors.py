"""A refusal and no answer are different things: only after the second may rows have been counted."""

from typing import Any


class HalfwidthError(Exception):
    """The base of the client's errors. Each keeps its parameters, other than the message, as attributes."""


class RefusedError(HalfwidthError):
    """The service said no, and changed nothing.

    Parameters
    ----------
    status : int
        The HTTP status.
    detail : str
        The service's explanation, which is also the error's text.

    Examples
    --------
    >>> from halfwidth_client import RefusedError
    >>> try:
    ...     client.create("no-target", kind="linear", features=["x"])
    ... except RefusedError as error:
    ...     print(error.status)
    422
    """

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return self.detail


class NotFoundError(RefusedError):
    """There is no such model.

    Parameters
    ----------
    status, detail
        As for `RefusedError`.
    """


class ConflictError(RefusedError):
    """The model exists with another spec, or a value answers a step that has passed.

    Parameters
    ----------
    status, detail
        As for `RefusedError`.
    """


class NoAnswerError(HalfwidthError):
    """The service stayed unreachable or unavailable through every retry.

    It is also raised when one attempt was lost and the next was turned away. A write may or may not have been applied.

    Parameters
    ----------
    message : str
        What went wrong.
    idempotency_key : str, optional
        The key of the write. Send it again with this key to have it count once.
    """

    def __init__(self, message: str, idempotency_key: str | None = None) -> None:
        super().__init__(message)
        self.idempotency_key = idempotency_key


class PartialError(HalfwidthError):
    """A frame too large for one request failed after its first rows were accepted. `__cause__` is the failure.

    Parameters
    ----------
    message : str
        What went wrong.
    sent : int, default 0
        The number of rows, from the first on, that were accepted.
    idempotency_key : str, optional
        Sending the frame again with this key counts no row twice.
    in_doubt : int, default 0
        If the cause is a `NoAnswerError`, so many of the next rows may have been counted too.
    """

    def __init__(self, message: str, sent: int = 0, idempotency_key: str | None = None, in_doubt: int = 0) -> None:
        super().__init__(message)
        self.sent, self.idempotency_key, self.in_doubt = sent, idempotency_key, in_doubt


class QueueFullError(HalfwidthError):
    """A producer's queue stayed full. The row was not taken."""


class ProducerError(HalfwidthError):
    """A producer could not deliver.

    Parameters
    ----------
    message : str
        What went wrong.
    rows : list of dict, optional
        Every row that was added and not acknowledged, in order.
    in_doubt : int, default 0
        If `__cause__` is a `NoAnswerError`, so many of the first rows may have been counted.
    idempotency_key : str, optional
        Send exactly the rows in doubt with this key, and then the rest.
    """

    def __init__(
        self,
        message: str,
        rows: list[dict[str, Any]] | None = None,
        in_doubt: int = 0,
        idempotency_key: str | None = None,
    ) -> None:
        super().__init__(message)
        # The cause has the key too, but is left behind when the error crosses from a pool's worker.
        self.rows, self.in_doubt, self.idempotency_key = rows or [], in_doubt, idempotency_key


class DivergedError(HalfwidthError):
    """The model diverged, so what was waited for will never happen."""
