"""The questions that can be put to a stream. HTTP and the in-process `Model` both ask them here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from halfwidth.models import limits
from halfwidth.models.covariance.methods import METHODS, Context, robust, sandwich
from halfwidth.models.diagnostics import table
from halfwidth.models.encoding.columns import UNNAMED, Block
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.results.history import Sequences
from halfwidth.models.results.region import ellipsoid
from halfwidth.models.results.result import Result
from halfwidth.models.results.summary import Summary
from halfwidth.models.results.times import ahead_in, time_warnings, too_late
from halfwidth.models.rules.status import stop_status as status_of
from halfwidth.models.spec.fields import check_level
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import NORMAL, Anytime
from halfwidth_client import results

# The share of the rows that must be skipped for a warning. One small request may well lose a row or two.
_WORRYING_IN_A_REQUEST, _WORRYING_IN_A_MODEL = 0.2, 0.01
_MOST_NAMED = 10  # columns


def _missing_warnings(kept: int, skipped: int, missing: Mapping[str, int], worrying: float) -> list[str]:
    """Columns that each cost few rows can cost many together."""
    if not skipped:
        return []
    total = kept + skipped
    costly = {name: count for name, count in sorted(missing.items()) if count >= worrying * total}
    found = [
        f"Column {shown(name)} was missing in {count:,} of {total:,} rows, which were skipped."
        for name, count in costly.items()
    ]
    if skipped - sum(costly.values()) >= worrying * total:
        worst = listed(sorted(missing, key=lambda name: (-missing[name], name)), _MOST_NAMED)
        found.append(f"{skipped:,} of {total:,} rows were skipped, each for a missing value in one of {worst}.")
    return found


def skipped_warnings(stream: Stream) -> list[str]:
    found = _missing_warnings(
        stream.n + stream.late, stream.skipped - stream.late, stream.missing, _WORRYING_IN_A_MODEL
    )
    found = [f"{warning} Unless they are like the others, that biases every estimate." for warning in found]
    return found + list(stream.warnings) + stream.labels.warnings() + time_warnings(stream.fitted)


def receipt(block: Block, n: int, stopped: bool, stream: Stream, late: int = 0) -> results.Receipt:
    """The stream has the block's levels, but need not have its rows. So many of those were `late` for its window."""
    warnings = _missing_warnings(len(block.rows), block.skipped, block.missing, _WORRYING_IN_A_REQUEST)
    warnings += stream.labels.warnings(block) if block.words or block.labels else []
    warnings += [*block.notes, *([too_late(late, stream.cells)] if late else ())]
    return results.Receipt(len(block.rows) - late, block.skipped + late, n=n, stopped=stopped, warnings=warnings)


def receipt_between(before: Stream, after: Stream, block: Block) -> results.Receipt:
    found = receipt(block, after.n, after.stopped, after, after.late - before.late)
    return replace(found, warnings=found.warnings + ahead_in(block, after.cells)) if after.cells.clock else found


def spec(stream: Stream) -> dict[str, Any]:
    """The resolved spec, with the rule that is in force."""
    return stream.estimator.spec.model_copy(update={"stop": stream.watch.rule}).to_dict()


def info(stream: Stream, name: str) -> results.ModelInfo:
    return results.ModelInfo(
        name=name,
        spec=spec(stream),
        n=stream.n,
        skipped=stream.skipped,
        status=stream.fitted.status,
        stopped=stream.stopped,
        parameters=stream.parameters.names,
        methods=list(dict.fromkeys([stream.fitted.default_method, *stream.estimator.methods])),
        columns=list(dict.fromkeys(column.name for column in stream.estimator.intake.inputs if column.name != UNNAMED)),
        declared=stream.declared,
    )


def _context(stream: Stream, level: float, method: str | None) -> Context:
    return stream.fitted.context(stream.fitted.method(method), check_level(level))


def _head(stream: Stream, name: str, context: Context, summary: Summary, named: Sequence[str] = ()) -> dict[str, Any]:
    """The fields that all answers with intervals share. The summary's rows may be functions of those `named`."""
    fitted = stream.fitted
    status, warnings = fitted.status_under(context.method), fitted.status_warnings(context.method)
    warnings += skipped_warnings(stream)
    if status == "ok":
        warnings += summary.warnings(has_stopped=_has_stopped_on(stream, context.method))
        warnings += fitted.fit_warnings(named or summary.names)
    asked = {"model": name, "method": context.method, "level": context.level}
    return asked | {"n": stream.n, "status": status, "warnings": warnings}


def intervals(
    stream: Stream,
    name: str,
    level: float = 0.95,
    method: str | None = None,
    parameters: Sequence[str] | None = None,
    segments: Sequence[Any] | None = None,
) -> results.Intervals:
    context = _context(stream, level, method)
    summary = stream.fitted.summary(context.method, level, stream.parameters.chosen(parameters, segments))
    drift = summary.doubts.get(table.DRIFT)
    return results.Intervals(
        **_head(stream, name, context, summary),
        parameters=summary.parameters(),
        diagnostics=stream.fitted.statistics | ({"drift_row": drift[0].details["row"]} if drift else {}),
        doubts={diagnostic.name: names for diagnostic, (_, names) in summary.doubts.items()},
        skipped=stream.skipped,
        segments=stream.fitted.sizes,
        references=stream.parameters.references,
    )


def gauges(stream: Stream, most: int) -> tuple[Summary, Summary, int]:
    """Some parameters at 95%, by the default method and by `anytime`, and how many others there are.

    Those that the rule names come first.
    """
    parameters, rule, fitted = stream.parameters, stream.watch.rule, stream.fitted
    named = [
        name for part in (rule.parts() if rule else ()) if part.watched for name in parameters.checked(part.watched)
    ]
    names = list(dict.fromkeys([*named, *parameters.names]))
    usual, anytime = (fitted.summary(each, 0.95, names[:most]) for each in (fitted.default_method, "anytime"))
    return usual, anytime, max(len(names) - most, 0)


def stop_status(stream: Stream) -> results.StopStatus:
    found = status_of(stream.watch, stream.fitted)
    watched = [parameter.name for parameter in found.parameters]
    more = skipped_warnings(stream) + stream.fitted.fit_warnings(watched) if found.rule else []
    return replace(found, warnings=found.warnings + more) if more else found


def _require_moderate(what: str, values: Sequence[float]) -> None:
    for value in values:
        if not abs(value) <= limits.MAGNITUDE:
            raise InvalidError(f"{what} holds {value}, but takes finite numbers up to {limits.MAGNITUDE:g} in size.")


def contrast(
    stream: Stream, name: str, wanted: Mapping[str, float] | str, level: float = 0.95, method: str | None = None
) -> results.Contrast:
    """Of some weights on the parameters, or of an expression."""
    stream.estimator.require_joint()
    context = _context(stream, level, method)
    if isinstance(wanted, str):
        if len(wanted) > limits.EXPRESSION_LENGTH:
            raise InvalidError(f"expression: it is longer than {limits.EXPRESSION_LENGTH:,} characters.")
        expression = stream.parameters.parse(wanted, "expression")
        label, named = wanted.strip(), expressions.names(expression)
        result = stream.fitted.function(expression, context)
    else:
        label, named, result = _label(wanted), list(wanted), _of_weights(stream, wanted, context)
    summary = Summary([label], level, [(result, [0])], stream.fitted.checks)
    return results.Contrast.from_dict(_head(stream, name, context, summary, named) | vars(summary.parameters()[0]))


def _label(weights: Mapping[str, float]) -> str:
    terms = (f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{key}" for key, w in weights.items())
    return " ".join(terms).removeprefix("+ ")


def _of_weights(stream: Stream, weights: Mapping[str, float], context: Context) -> Result:
    _require_moderate("weights", list(weights.values()))
    if not any(weights.values()):
        raise InvalidError('A contrast needs a weight that is not 0, such as {"weights": {"b": 1, "a": -1}}.')
    stream.parameters.checked(list(weights))
    if linear := stream.fitted.of_weights(weights, context):
        return linear
    terms: list[Expression] = [Call("*", (Constant(weight), Name(name))) for name, weight in weights.items()]
    while len(terms) > 1:  # a balanced sum, which is never deep
        terms = [*terms[2:], Call("+", (terms[0], terms[1]))]
    return stream.fitted.function(stream.parameters.expanded(terms[0], "weights"), context)


def _with_known_levels(stream: Stream, block: Block) -> Floats:
    rows = block.rows.copy()
    for encoder in stream.labels.levels.values() if len(rows) else ():
        needed, rows[:, encoder.at] = encoder.encode(block)
        if needed is not encoder:
            new = needed.words[len(encoder.words) :]
            which = f"the level {shown(new[0].spelling)}" if new else "one of these levels"
            raise InvalidError(
                f"The model has had no row with {which} of {shown(encoder.column.name)}, so it cannot predict one."
            )
    if stream.labels.of_segments and len(rows):
        if unknown := [label for label in block.labels.values() if label not in stream.labels.segments]:
            raise InvalidError(f"The model has no segment {shown(unknown[0])}, so it cannot predict a row of it.")
        rows[:, -1] = [stream.labels.segments[block.labels[code]] for code in rows[:, -1].tolist()]
    return rows


def predict(
    stream: Stream, name: str, block: Block, level: float = 0.95, method: str | None = None
) -> results.Predictions:
    if len(rows := _with_known_levels(stream, block)) > limits.PREDICTIONS:
        raise InvalidError(f"There are {len(rows):,} rows, and the limit is {limits.PREDICTIONS:,}. Split the request.")
    context = _context(stream, level, method)
    summary = Summary([f"row {i + 1}" for i in range(len(rows))], level, stream.fitted.predictions(rows, context))
    return results.Predictions(**_head(stream, name, context, summary), predictions=summary.parameters())


def region(
    stream: Stream,
    name: str,
    level: float = 0.95,
    method: str | None = None,
    parameters: Sequence[str] | None = None,
    point: Sequence[float] | None = None,
) -> results.Region:
    estimator, context = stream.estimator, _context(stream, level, method)
    estimator.require_joint()
    summary = stream.fitted.together(parameters, context)
    names = list(summary.names)
    if not names:
        raise InvalidError("There is no region yet, since no level or segment has appeared.")
    if point is not None and len(point) != len(names):
        raise InvalidError(f"point has {len(point)} values, but the region is for {len(names)}: {listed(names)}.")
    _require_moderate("point", [] if point is None else point)
    for limited, what, needed, count in (
        ("conb", "copies", len(names), estimator.copies),
        ("batch_means", "batches", len(names) + 1, estimator.batches),
    ):
        if context.method == limited and count < needed:
            raise InvalidError(
                f"A {limited} region for {len(names)} parameters needs at least {needed} {what}, and this model "
                f"has {count}. Name fewer parameters, or use another method."
            )
    unknown = results.Region(
        **_head(stream, name, context, summary),
        parameters=names,
        center=None,
        shape=None,
        threshold=None,
        contains=None,
    )
    if summary.reasons.any():
        return unknown
    with np.errstate(all="ignore"):
        if (found := ellipsoid(summary.parts[0][0], len(names))) is None:
            why = "No region: these parameters move together exactly, or the rows are too few for so many."
            return replace(unknown, warnings=[*unknown.warnings, why])
        contains = None if point is None else found.contains(np.array(point, float))
    center, shape = found.center.tolist(), found.shape.tolist()
    return replace(unknown, center=center, shape=shape, threshold=found.threshold, contains=contains)


def point(stream: Stream) -> results.Point:
    fitted = stream.fitted
    with np.errstate(all="ignore"):
        served = stream.estimator.point(fitted.cell.state, stream.n)
    if fitted.failure:
        return results.Point(None, served.step, stream.n, status="diverged", warnings=fitted.status_warnings())
    return served


def history(
    stream: Stream, name: str, level: float = 0.95, parameters: Sequence[str] | None = None, method: str | None = None
) -> results.History:
    """By the default method, unless the `method` is `anytime` and that rests on the same covariance."""
    if stream.history is None:
        raise InvalidError("This model keeps no history. Create it with history=True.")
    known, fitted = stream.parameters, stream.fitted
    is_anytime = method == "anytime" and METHODS[fitted.default_method] in (robust, sandwich)
    wanted, method = set(known.checked(parameters)), "anytime" if is_anytime else fitted.default_method
    slots = {each: slot for each, slot in known.slots.items() if each in wanted}
    sequences = _sequences(stream, list(slots)) if is_anytime and slots else None
    points = [past for past in stream.history.moments(slots, check_level(level), sequences) if past.n < stream.n]
    if fitted.status == "ok":
        present = fitted.summary(method, level, [each for each in known.names if each in wanted])
        points.append(results.Moment(n=stream.n, parameters=present.parameters()))
    return results.History(model=name, method=method, level=level, points=points)


def _sequences(stream: Stream, names: list[str]) -> Sequences:
    """The parameters are taken to have had their present share of the rows, up to a window's length."""
    fitted, context = stream.fitted, stream.fitted.context("anytime", 0.95)
    rows, in_use = float(np.min(fitted.summary("anytime", 0.95, names).rows)), max(fitted.rows_in_use, 1)
    return lambda n: Anytime(NORMAL, max(int(rows * min(n / in_use, 1)), 1), context.horizon, context.error_share)


def _has_stopped_on(stream: Stream, method: str) -> bool:
    """It stays true of any other method that no rule will stop on a doubtful interval."""
    rule = stream.watch.rule
    used = [stream.fitted.method_of_a_rule(part.method) for part in rule.parts()] if rule else []
    return stream.stopped and method in (*used, "anytime")
