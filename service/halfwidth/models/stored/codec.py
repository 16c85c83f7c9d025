"""A stream as named little-endian arrays and one JSON record. Never pickle.

Shapes and types are not stored. They follow from the spec, and every field is checked against them.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import orjson
from pydantic import Field

from halfwidth.models import history, limits
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.estimator import Estimator
from halfwidth.models.records import flatten, unflatten
from halfwidth.models.spec import Count, Rule, Strict, validate
from halfwidth.models.stopping import NEVER, Stop, Watch
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter

FORMAT = 1
PROGRESS, HISTORY = "progress", "history"


class FormatError(InvalidError):
    """State that this version cannot read."""


class _Stop(Strict):
    at: Count
    reason: str = Field(max_length=20)
    parameters: list[Parameter] = Field(max_length=limits.PARAMETERS)


class _Progress(Strict):
    folded: Count
    failure: Annotated[str, Field(max_length=1000)] | None
    rule: Rule | None
    due: int = Field(ge=0, le=NEVER)
    stop: _Stop | None


def check_format(found: object) -> None:
    if found != FORMAT or isinstance(found, bool):
        newer = isinstance(found, int) and found > FORMAT
        mend = "It is from a newer halfwidth: upgrade this one." if newer else "It is not halfwidth's."
        raise FormatError(f"The state has format {shown(found)}, and this version reads format {FORMAT}. {mend}")


def to_bytes(leaf: Any) -> bytes:
    array = np.asarray(leaf)
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _leaves(stream: Stream) -> dict[str, Any]:
    return flatten(stream.state, "state.") | ({} if stream.history is None else {HISTORY: stream.history})


def encode(stream: Stream, stored: Stream | None = None) -> dict[str, bytes]:
    """The fields that differ from those of `stored`. Waiting rows and counts are kept apart."""
    old = _leaves(stored) if stored else {}
    fields = {name: to_bytes(leaf) for name, leaf in _leaves(stream).items() if leaf is not old.get(name)}
    watch = stream.watch
    fields[PROGRESS] = orjson.dumps(
        {
            "folded": stream.folded,
            "failure": stream.failure,
            "rule": watch.rule and watch.rule.to_dict(),
            "due": watch.due,
            "stop": watch.stop and asdict(watch.stop),
        }
    )
    return fields


def _from_bytes(name: str, data: bytes, template: Any) -> Any:
    like = np.asarray(template)
    grows = like.ndim > 1 and len(like) == 0
    line = 8 * int(np.prod(like.shape[1:]))
    if (len(data) % line if grows else len(data) != like.nbytes) or len(data) > limits.STATE_BYTES:
        raise FormatError(f"The array {shown(name)} has {len(data)} bytes, which does not fit its shape {like.shape}.")
    array = np.frombuffer(data, like.dtype.newbyteorder("<")).astype(like.dtype)
    if not np.isfinite(array).all():
        raise FormatError(f"The array {shown(name)} holds a number that is not finite.")
    if like.ndim == 0:
        return array.item()
    return array.reshape(len(data) // line, *like.shape[1:]) if grows else array.reshape(like.shape)


def rows_from_bytes(estimator: Estimator[Any], data: bytes) -> tuple[Floats, ...]:
    width = sum(column.width for column in estimator.columns)
    if len(data) % (8 * width):
        raise FormatError(f"The waiting rows have {len(data)} bytes, which is not whole rows of {width} numbers.")
    return (np.frombuffer(data, "<f8").astype(np.float64).reshape(-1, width),) if data else ()


def decode(estimator: Estimator[Any], fields: Mapping[str, bytes], pending: bytes) -> Stream:
    template = estimator.init()
    expected = flatten(template, "state.") | {HISTORY: history.init(len(estimator.names))}
    if odd := sorted(fields.keys() ^ {*expected, PROGRESS}):
        raise FormatError(f"The state does not fit its spec: it lacks, or should not have, {listed(odd)}.")
    leaves = {name: _from_bytes(name, fields[name], like) for name, like in expected.items()}
    try:
        progress = validate(_Progress, orjson.loads(fields[PROGRESS]))
    except ValueError as error:
        raise FormatError(f"The state's progress record is damaged. {error}") from None
    stop = Stop(**dict(progress.stop)) if progress.stop else None
    rows = rows_from_bytes(estimator, pending)
    return Stream(
        estimator,
        unflatten(template, leaves, "state."),
        Watch(progress.rule, progress.due, stop),
        leaves[HISTORY],
        progress.failure,
        progress.folded,
        rows,
        progress.folded + sum(map(len, rows)),
    )
