"""A refusal and no answer are different things: only after the second may rows have been counted."""

from typing import Any


class HalfwidthError(Exception):
    pass


class RefusedError(HalfwidthError):
    """The service said no, and changed nothing."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return self.detail


class NotFoundError(RefusedError):
    """There is no such model."""


class ConflictError(RefusedError):
    """The model exists with another spec, or a value answers a step that has passed."""


class NoAnswerError(HalfwidthError):
    """The service stayed unreachable or unavailable through every retry.

    A write may or may not have been applied. Send it again with `idempotency_key` to have it count once.
    """

    def __init__(self, message: str, idempotency_key: str | None = None) -> None:
        super().__init__(message)
        self.idempotency_key = idempotency_key


class PartialError(HalfwidthError):
    """A frame too large for one request failed after its first `sent` rows were accepted.

    `__cause__` is the failure. If that is a `NoAnswerError`, the next `in_doubt` rows may have been counted too.
    Sending the frame again with `idempotency_key` counts no row twice.
    """

    def __init__(self, message: str, sent: int = 0, idempotency_key: str | None = None, in_doubt: int = 0) -> None:
        super().__init__(message)
        self.sent, self.idempotency_key, self.in_doubt = sent, idempotency_key, in_doubt


class QueueFullError(HalfwidthError):
    """A producer's queue stayed full. The row was not taken."""


class ProducerError(HalfwidthError):
    """A producer could not deliver. `rows` holds every row that was added and not acknowledged, in order.

    If `__cause__` is a `NoAnswerError`, the first `in_doubt` rows may have been counted. Send exactly those
    with `idempotency_key`, and then the rest.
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
