"""A stream as named little-endian arrays and one JSON record. Never pickle.

Shapes and types are not stored. They follow from the spec, and every field is checked against them.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import orjson
from pydantic import Field

from halfwidth.models import limits
from halfwidth.models.build import build
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.columns import Word
from halfwidth.models.errors import listed, shown
from halfwidth.models.estimator import Estimator
from halfwidth.models.history import Trace
from halfwidth.models.roster import Roster
from halfwidth.models.schedule import NEVER
from halfwidth.models.spec import Count, Name, Rule, Strict, validate
from halfwidth.models.stopping import Stop, Watch
from halfwidth.models.stored import migrations
from halfwidth.models.stored.form import PROGRESS, FormatError, Stored
from halfwidth.models.stored.names import flatten, unflatten
from halfwidth.models.stream import Stream
from halfwidth.models.vocabulary import Vocabulary
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter

_STATE, _HISTORY = "state", "history"
_NUMBER_BYTES = 8


class _Stop(Strict):
    at: Count
    reason: str = Field(max_length=20)
    parameters: list[Parameter] = Field(max_length=limits.WIDE_PARAMETERS)


class _Chain(Strict):
    label: Name
    burnt: Count


class _Progress(Strict):
    folded: Count
    failure: Annotated[str, Field(max_length=1000)] | None
    rule: Rule | None
    due: int = Field(ge=0, le=NEVER)
    stop: _Stop | None
    chains: list[_Chain] = Field(default_factory=list, max_length=limits.CHAINS)
    levels: dict[str, Annotated[list[tuple[str, Name]], Field(max_length=limits.LEVELS)]] = Field(default_factory=dict)
    have_others: list[str] = Field(default_factory=list)


def to_bytes(leaf: Any) -> bytes:
    array = np.asarray(leaf)
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _leaves(stream: Stream) -> dict[str, Any]:
    return flatten(stream.state, _STATE) | ({} if stream.history is None else flatten(stream.history, _HISTORY))


def encode(stream: Stream, stored: Stream | None = None) -> dict[str, bytes]:
    """The fields that differ from those of `stored`. Waiting rows and counts are kept apart."""
    old = _leaves(stored) if stored else {}
    fields = {name: to_bytes(leaf) for name, leaf in _leaves(stream).items() if leaf is not old.get(name)}
    watch, roster, vocabulary = stream.watch, stream.roster, stream.catalogue.vocabulary
    fields[PROGRESS] = orjson.dumps(
        {
            "folded": stream.folded,
            "failure": stream.failure,
            "rule": watch.rule and watch.rule.to_dict(),
            "due": watch.due,
            "chains": [
                {"label": label, "burnt": burnt} for label, burnt in zip(roster.labels, roster.burnt, strict=True)
            ],
            "levels": {name: list(map(tuple, words)) for name, words in sorted(vocabulary.words.items())},
            "have_others": sorted(vocabulary.have_others),
            "stop": watch.stop
            and {"at": watch.stop.at, "reason": watch.stop.reason, "parameters": watch.stop.parameters},
        }
    )
    return fields


def _grows(template: Any) -> bool:
    """An array that starts empty may have any length."""
    return np.ndim(template) > 0 and len(template) == 0


def _from_bytes(name: str, data: bytes, template: Any) -> Any:
    like, grows = np.asarray(template), _grows(template)
    line = _NUMBER_BYTES * int(np.prod(like.shape[1:]))
    if (len(data) % line if grows else len(data) != like.nbytes) or len(data) > limits.STATE_BYTES:
        raise FormatError(f"The array {shown(name)} has {len(data)} bytes, which does not fit its shape {like.shape}.")
    array = np.frombuffer(data, like.dtype.newbyteorder("<")).astype(like.dtype)
    if not np.isfinite(array).all():
        raise FormatError(f"The array {shown(name)} holds a number that is not finite.")
    if like.ndim == 0:
        return array.item()
    return array.reshape(len(data) // line, *like.shape[1:]) if grows else array.reshape(like.shape)


def rows_from_bytes(estimator: Estimator[Any], data: bytes) -> tuple[Floats, ...]:
    width = estimator.row_width
    if len(data) % (_NUMBER_BYTES * width):
        raise FormatError(f"The waiting rows have {len(data)} bytes, which is not whole rows of {width} numbers.")
    return (np.frombuffer(data, "<f8").astype(np.float64).reshape(-1, width),) if data else ()


def _vocabulary(estimator: Estimator[Any], progress: _Progress) -> Vocabulary:
    words = {name: tuple(map(Word._make, pairs)) for name, pairs in progress.levels.items()}
    vocabulary = Vocabulary(words=words, have_others=frozenset(progress.have_others))
    if not vocabulary.fits(estimator.learners):
        raise FormatError("The state's learnt levels do not agree with its spec.")
    return vocabulary


def decode(stored: Stored, estimator: Estimator[Any] | None = None) -> Stream:
    """From any released format. An `estimator` that was built from this spec before saves building it again."""
    stored = migrations.upgrade(stored)
    estimator, fields = estimator or build(stored.spec), stored.fields
    state, history = estimator.init(), Trace.empty(estimator)
    if odd := sorted(fields.keys() ^ {*flatten(state, _STATE), *flatten(history, _HISTORY), PROGRESS}):
        raise FormatError(f"The state does not fit its spec: it lacks, or should not have, {listed(odd)}.")

    def read(templates: dict[str, Any]) -> dict[str, Any]:
        leaves = {name: _from_bytes(name, fields[name], like) for name, like in templates.items()}
        growing = [name for name, like in templates.items() if _grows(like)]
        if len({len(leaves[name]) for name in growing}) > 1:
            raise FormatError(f"The arrays {listed(growing)} must have one length.")
        return leaves

    state, history = unflatten(state, _STATE, read), unflatten(history, _HISTORY, read)
    try:
        progress = validate(_Progress, orjson.loads(fields[PROGRESS]))
    except ValueError as error:
        raise FormatError(f"The state's progress record is damaged. {error}") from None
    stop = None
    if progress.stop:
        stop = Stop(at=progress.stop.at, reason=progress.stop.reason, parameters=progress.stop.parameters)
    rows = rows_from_bytes(estimator, stored.pending)
    return Stream(
        catalogue=replace(Catalogue.of(estimator), vocabulary=_vocabulary(estimator, progress)),
        state=state,
        watch=Watch(rule=progress.rule, due=progress.due, stop=stop),
        history=history,
        failure=progress.failure,
        folded=progress.folded,
        pending=rows,
        n=progress.folded + sum(map(len, rows)),
        roster=Roster(labels=tuple(c.label for c in progress.chains), burnt=tuple(c.burnt for c in progress.chains)),
    )
