"""Refusals. Each message names the cause and the mend, and nothing has changed when one is raised."""

import difflib
from collections.abc import Iterable, Sequence


class InvalidError(ValueError):
    """A spec, a row or a question that makes no sense."""


class TooLargeError(InvalidError):
    """A request past one of the stated limits."""


class UnsupportedError(InvalidError):
    """A body in a format that is not read."""


class ConflictError(InvalidError):
    """A request that does not fit the model as it now is."""


def shown(value: object) -> str:
    """A user's value, quoted and cut short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(values: Sequence[object], most: int = 30) -> str:
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(shown, values[:most])) + more


def suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:100], [choice[:100] for choice in choices][:1000], n=1)
    return f" Did you mean {shown(close[0])}?" if close else ""


def too_much_state(size: int, limit: int) -> InvalidError:
    return InvalidError(
        f"The model's state would take {size / 2**20:.4g} MiB, and the limit is {limit / 2**20:.4g} MiB. Use fewer "
        "parameters, quantiles, copies or batches, or a smaller batch_size."
    )
