"""A model's first rows say what its spec leaves open: a mean's columns, a vector's length and a feature's levels.

Rows that the spec can read as it stands resolve nothing, so they keep the meaning that they always had.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from halfwidth.infer import survey
from halfwidth.infer.guesses import Sample, measurements
from halfwidth.ingest.block import Layout
from halfwidth.ingest.files.pieces import Piece, of_body
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.models import answers, limits
from halfwidth.models.build import build
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import Block, Column
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.stream import Resolution, Stream
from halfwidth_client import draws, frames, like

Pieces = Callable[[Sequence[str]], Iterable[Piece]]  # from the start, given some names that the rows should have
_CHAIN = "chain"  # as ArviZ and Stan call it


def read(
    stream: Stream, parse: Callable[[Estimator[Any]], Block], pieces: Pieces, *, are_draws: bool
) -> tuple[Block, Resolution | None]:
    """The block, and the resolution that it was read under, if it needs one."""
    estimator, refusal = stream.estimator, None
    if are_draws and not stream.n and _may_take_chains(spec := answers.spec(stream)):
        chained = Resolution(build(spec | {"chain": _CHAIN}), (), ())
        block, resolution = read(stream.resolved(chained), parse, pieces, are_draws=False)
        return block, resolution or chained
    if not estimator.is_open:
        try:
            return parse(estimator), None
        except InvalidError as error:
            if stream.n or type(error) is not InvalidError:
                raise
            refusal = error
    if (resolution := resolve(estimator, answers.spec(stream), pieces, refusal)) is None:
        return Layout.of(estimator).empty() if estimator.lacks_columns else parse(estimator), None
    block = parse(resolution.estimator)
    if estimator.lacks_columns and not len(block.rows):
        raise InvalidError(
            f"No row is complete: each lacks one of {listed(list(block.missing))}. Fit one column at a time, and name "
            "it in features."
        )
    return block._replace(notes=(*resolution.notes, *block.notes)), resolution


def read_frame(stream: Stream, data: Any, **labels: object) -> tuple[Block, Resolution | None]:
    """It is looked at as the client would send it, so that the service makes the same of it."""
    try:
        data = list(data) if isinstance(data, Iterator) else draws.as_table(data)
    except ValueError as error:
        raise InvalidError(str(error)) from None

    def pieces(wanted: Sequence[str]) -> list[Piece]:
        try:
            first = next(frames.bodies(data, frames.Fields.of(answers.spec(stream) | {"columns": wanted}, **labels)))
        except (TypeError, ValueError) as error:
            raise InvalidError(str(error)) from None
        return of_body(first.content, first.media_type, wanted, None, limits.NEVER)

    return read(
        stream,
        lambda estimator: from_frame(Layout.of(estimator, None, **labels), data),
        pieces,
        are_draws=isinstance(data, dict) and draws.MARK in data,
    )


def resolve(
    estimator: Estimator[Any], spec: dict[str, Any], pieces: Pieces, refusal: InvalidError | None = None
) -> Resolution | None:
    """None if the rows change nothing. Then any `refusal` of them stands."""
    notes, warnings = list[str](), list[str]()
    try:
        if estimator.lacks_columns:
            changes = _columns(spec, survey.samples(pieces(estimator.wanted)), notes, warnings)
        else:
            changes = _features(estimator, spec, pieces)
    except InvalidError as error:
        raise refusal or error from None
    if changes:
        return Resolution(build(spec | changes), tuple(notes), tuple(warnings))
    if refusal:
        raise refusal
    return None


def _may_take_chains(spec: dict[str, Any]) -> bool:
    return not {"chain", "cluster", "frequency"} & spec.keys() and _CHAIN not in spec.values()


def _columns(spec: dict[str, Any], samples: dict[str, Sample], notes: list[str], warnings: list[str]) -> dict[str, Any]:
    if not any(len(sample.array) for sample in samples.values()):
        return {}
    is_free = _may_take_chains(spec)
    changes: dict[str, Any] = {"chain": _CHAIN} if _CHAIN in samples and is_free and samples[_CHAIN].has_labels else {}
    usable, on_labels, reasons = measurements(samples, spec | changes, '"{}": "{}"')
    reasons |= {name: "holds text" for name in usable if samples[name].is_text or samples[name].may_be_letters}
    warnings += [note for note in on_labels if "seldom independent" in note]
    notes += [*on_labels, *(f"The column {shown(name)} {why}, so it was left out." for name, why in reasons.items())]
    features = [element for name in usable if name not in reasons for element in samples[name].elements]
    if not features:
        raise InvalidError(" ".join(["No column holds numbers to average.", *notes, "Name the columns in features."]))
    return changes | {"features": features}


def _features(estimator: Estimator[Any], spec: dict[str, Any], pieces: Pieces) -> dict[str, Any]:
    undeclared = {column.name: column for column in estimator.undeclared}
    samples = survey.samples(pieces(estimator.wanted), list(undeclared)) if undeclared else {}
    takes_words = spec["kind"] != "mean"
    learnt = [name for name, sample in samples.items() if undeclared[name].levels or (takes_words and sample.are_words)]
    counts = survey.count_values(pieces(estimator.wanted), learnt)
    declared = {name: _with_levels(undeclared[name], counts[name], is_of_a_mean=not takes_words) for name in learnt}
    given = spec.get("features", [])
    if "formula" in spec:
        return {"features": [*given, *declared.values()]} if declared else {}
    # A feature with lists that are no vectors stays as it is, and so its rows are refused.
    meanings: dict[str, list[Any]] = {name: sample.elements for name, sample in samples.items() if sample.elements}
    meanings |= {name: [feature] for name, feature in declared.items()}
    features = [new for each in given for new in (meanings.get(each, [each]) if isinstance(each, str) else [each])]
    return {"features": features} if features != given else {}


def _with_levels(column: Column, counts: Any, *, is_of_a_mean: bool) -> dict[str, Any]:
    """In statsmodels' order. Later rows may bring more."""
    levels = survey.levels_of(counts, limits.DEFAULT_LEVELS)
    levels = levels if is_of_a_mean else like.reference_first(levels)
    lacking = [level for level in column.levels[: column.declared or 0] if level not in levels]  # a named reference
    levels = [*lacking, *levels][: limits.DEFAULT_LEVELS]
    return {"name": column.name, "levels": levels, "max_levels": limits.DEFAULT_LEVELS}
