"""The questions that can be put to a stream. HTTP and the in-process `Model` both ask them here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.columns import Block, learners
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.estimates import Estimates
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.methods.spread import Spread
from halfwidth.models.panel_reading import require_joint
from halfwidth.models.reading import Reading, check_method
from halfwidth.models.safeguards.intervals import region_is_flat
from halfwidth.models.spec import check_level
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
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
    found = _missing_warnings(stream.n, stream.skipped, stream.missing, _WORRYING_IN_A_MODEL)
    found = [f"{warning} Unless they are like the others, that biases every estimate." for warning in found]
    return found + stream.catalogue.vocabulary.warnings()


def receipt(block: Block, n: int, stopped: bool, stream: Stream) -> results.Receipt:
    """The stream has the block's levels, but need not have its rows."""
    warnings = _missing_warnings(len(block.rows), block.skipped, block.missing, _WORRYING_IN_A_REQUEST)
    warnings += stream.catalogue.vocabulary.warnings(block) if block.words else []
    warnings += block.notes
    return results.Receipt(accepted=len(block.rows), skipped=block.skipped, n=n, stopped=stopped, warnings=warnings)


def spec(stream: Stream) -> dict[str, Any]:
    """The resolved spec, with the rule that is in force."""
    return stream.estimator.spec.model_copy(update={"stop": stream.watch.rule}).to_dict()


def info(stream: Stream, name: str) -> results.ModelInfo:
    return results.ModelInfo(
        name=name,
        spec=spec(stream),
        n=stream.n,
        skipped=stream.skipped,
        status=stream.reading.status,
        stopped=stream.stopped,
        parameters=stream.catalogue.names,
        methods=list(stream.estimator.methods),
        columns=list(dict.fromkeys(column.name for column in stream.estimator.intake.inputs)),
    )


def _head(stream: Stream, name: str, level: float, method: str, warnings: Callable[[], list[str]]) -> dict[str, Any]:
    """The fields that all readings share."""
    reading = stream.reading
    found = reading.warnings() + skipped_warnings(stream)
    if reading.status == "ok":
        found += warnings() + reading.remarks.warnings
    return {"model": name, "n": stream.n, "status": reading.status, "method": method, "level": level, "warnings": found}


class _Answer(NamedTuple):
    head: dict[str, Any]
    estimates: Estimates
    spread: Spread | None


def _estimate(
    stream: Stream, name: str, level: float, method: str | None, names: Sequence[str], weights: Floats
) -> _Answer:
    method = check_method(stream.estimator, method)
    estimates, spread = stream.reading.estimate(method, check_level(level), weights)
    head = _head(stream, name, level, method, partial(estimates.warnings, names))
    return _Answer(head=head, estimates=estimates, spread=spread)


def _counts(reading: Reading) -> dict[str, float | None]:
    """The diagnostics that need no fit."""
    counts: dict[str, float | None] = {}
    if reading.estimator.declared == "chain":
        counts["chains"] = len(reading.chain_labels)
    if (units := reading.estimator.count_units(reading.state)) is not None:
        counts["clusters"] = units
    if reading.burnt or reading.estimator.declared == "chain" or reading.estimator.window:
        counts["rows_used"] = reading.estimator.rows_in_use(reading.used)
    return counts


def intervals(stream: Stream, name: str, level: float = 0.95, method: str | None = None) -> results.Intervals:
    names, method, reading = stream.catalogue.names, check_method(stream.estimator, method), stream.reading
    estimates = reading.marginals(method, check_level(level))
    drift_row = next((caution.row for caution in estimates.cautions() if caution.row), None)
    return results.Intervals(
        **_head(stream, name, level, method, partial(estimates.warnings, names)),
        parameters=estimates.parameters(names),
        diagnostics=reading.remarks.diagnostics | _counts(reading) | ({"drift_row": drift_row} if drift_row else {}),
        doubts=estimates.doubts(names),
        skipped=stream.skipped,
    )


def stop_status(stream: Stream) -> results.StopStatus:
    status = stream.watch.status(stream.reading)
    if status.rule is None:
        return status
    return replace(status, warnings=status.warnings + skipped_warnings(stream) + stream.reading.remarks.warnings)


def _require_moderate(what: str, values: Sequence[float]) -> None:
    for value in values:
        if not abs(value) <= limits.MAGNITUDE:
            raise InvalidError(f"{what} holds {value}, but takes finite numbers up to {limits.MAGNITUDE:g} in size.")


def contrast(
    stream: Stream, name: str, wanted: Mapping[str, float] | str, level: float = 0.95, method: str | None = None
) -> results.Contrast:
    """Of some weights on the parameters, or of an expression."""
    require_joint(stream.estimator)
    catalogue, method, level = stream.catalogue, check_method(stream.estimator, method), check_level(level)
    if isinstance(wanted, str):
        label, estimates = wanted.strip(), stream.reading.of_expression(method, level, _parsed(catalogue, wanted))
    else:
        label, estimates = _label(wanted), _of_weights(stream, wanted, level, method)
    (combination,) = estimates.parameters([label])
    head = _head(stream, name, level, method, partial(estimates.warnings, [label]))
    return results.Contrast.from_dict(head | vars(combination))


def _parsed(catalogue: Catalogue, text: str) -> Expression:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InvalidError(f"expression: it is longer than {limits.EXPRESSION_LENGTH:,} characters.")
    return catalogue.parse(text, "expression")


def _label(weights: Mapping[str, float]) -> str:
    terms = (f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{key}" for key, w in weights.items())
    return " ".join(terms).removeprefix("+ ")


def _of_weights(stream: Stream, weights: Mapping[str, float], level: float, method: str) -> Estimates:
    _require_moderate("weights", list(weights.values()))
    if not any(weights.values()):
        raise InvalidError('A contrast needs a weight that is not 0, such as {"weights": {"b": 1, "a": -1}}.')
    catalogue, row = stream.catalogue, np.zeros(len(stream.estimator.names))
    if all(name in catalogue.places for name in catalogue.checked(list(weights))):
        row[[catalogue.places[name] for name in weights]] = list(weights.values())
        return stream.reading.estimate(method, level, row[None])[0]
    terms: list[Expression] = [Call("*", (Constant(weight), Name(name))) for name, weight in weights.items()]
    while len(terms) > 1:  # a balanced sum, which is never deep
        terms = [*terms[2:], Call("+", (terms[0], terms[1]))]
    return stream.reading.of_expression(method, level, catalogue.expanded(terms[0], "weights"))


def _with_known_levels(stream: Stream, block: Block) -> Floats:
    known, found = stream.catalogue.vocabulary, learners(stream.estimator.predictor().factors.columns)
    needed, rows = known.numbered(found, block, block.rows)
    for _, column in found:
        new = needed.words.get(column.name, ())[len(known.words.get(column.name, ())) :]
        if new or column.name in needed.have_others - known.have_others:
            which = f"the level {shown(new[0].spelling)}" if new else "one of these levels"
            raise InvalidError(
                f"The model has had no row with {which} of {shown(column.name)}, so it cannot predict one."
            )
    return rows


def predict(
    stream: Stream, name: str, block: Block, level: float = 0.95, method: str | None = None
) -> results.Predictions:
    """The linear predictor's interval is carried through the link, so a probability's stays within (0, 1)."""
    if len(rows := _with_known_levels(stream, block)) > limits.PREDICTIONS:
        raise InvalidError(f"There are {len(rows):,} rows, and the limit is {limits.PREDICTIONS:,}. Split the request.")
    predictor, labels = stream.estimator.predictor(), [f"row {i + 1}" for i in range(len(rows))]
    answer = _estimate(stream, name, level, method, labels, predictor.contrasts(rows))
    estimates, offsets = answer.estimates, predictor.offsets(rows)
    with np.errstate(all="ignore"):
        mean, slope = predictor.response(estimates.values + offsets)
        lower, upper = (predictor.response(bound + offsets).mean for bound in (estimates.lower, estimates.upper))
        mapped = replace(
            estimates,
            tails=None,
            values=mean,
            std_errors=estimates.std_errors * slope,
            lower=lower,
            upper=upper,
            half_widths=np.where(upper > lower, (upper - lower) / 2, np.spacing(np.abs(lower))),
        )
        return results.Predictions(**answer.head, predictions=mapped.parameters(labels))


def region(
    stream: Stream,
    name: str,
    level: float = 0.95,
    method: str | None = None,
    parameters: Sequence[str] | None = None,
    point: Sequence[float] | None = None,
) -> results.Region:
    estimator = stream.estimator
    require_joint(estimator)
    places = stream.catalogue.places
    names = stream.catalogue.checked(parameters or list(places))
    if others := [name for name in names if name not in places]:
        raise InvalidError(f"There is no region for {listed(others)}: it is derived, or its level has not appeared.")
    if not (which := [places[name] for name in names]):
        raise InvalidError("There is no region yet, since no level has appeared.")
    if point is not None and len(point) != len(names):
        raise InvalidError(f"point has {len(point)} values, but the region is for {len(names)}: {listed(names)}.")
    _require_moderate("point", [] if point is None else point)
    method = check_method(estimator, method)
    for limited, what, needed, count in (
        ("conb", "copies", len(names), estimator.copies),
        ("batch_means", "batches", len(names) + 1, estimator.batches),
    ):
        if method == limited and count < needed:
            raise InvalidError(
                f"A {method} region for {len(names)} parameters needs at least {needed} {what}, and this model "
                f"has {count}. Name fewer parameters, or use another method."
            )
    answer = _estimate(stream, name, level, method, names, np.eye(len(estimator.names))[which])
    estimates, spread = answer.estimates, answer.spread
    unknown = results.Region(**answer.head, parameters=names, center=None, shape=None, threshold=None, contains=None)
    fit = stream.reading.fit
    if fit is None or spread is None or estimates.flags.any():
        return unknown
    shape = fit.readout[which] @ spread.covariance @ fit.readout[which].T
    shape = (shape + shape.T) / 2 * np.sqrt(np.multiply.outer(spread.inflation, spread.inflation))
    threshold = spread.law.threshold(1 - level, len(names))
    correlation, _ = linalg.correlation(shape)
    if threshold is None or region_is_flat(correlation):
        why = "No region: these parameters move together exactly, or the rows are too few for so many."
        return replace(unknown, warnings=[*unknown.warnings, why])
    # Widen the region as much as the marginal intervals were widened, on average.
    bare = spread.law.critical(1 - level, np.zeros(1))
    threshold *= float(np.mean((estimates.half_widths / estimates.std_errors / bare) ** 2))
    contains = None
    if point is not None:
        miss = np.subtract(point, estimates.values)
        with np.errstate(all="ignore"):
            contains = bool(miss @ linalg.inverse(shape, np.arange(len(names))) @ miss <= threshold)
    return replace(
        unknown,
        center=estimates.values.tolist(),
        shape=shape.tolist(),
        threshold=threshold,
        contains=contains,
    )


def point(stream: Stream) -> results.Point:
    reading = stream.reading
    with np.errstate(all="ignore"):
        served = stream.estimator.point(reading.state, stream.n)
    if reading.failure:
        return results.Point(point=None, step=served.step, n=stream.n, status="diverged", warnings=reading.warnings())
    return served


def history(stream: Stream, name: str, level: float = 0.95, parameters: Sequence[str] | None = None) -> results.History:
    if stream.history is None:
        raise InvalidError("This model keeps no history. Create it with history=True.")
    catalogue, reading, method = stream.catalogue, stream.reading, stream.estimator.default_method
    wanted = set(catalogue.checked(parameters))
    slots = {each: slot for each, slot in zip(catalogue.names, catalogue.slots, strict=True) if each in wanted}
    points = [past for past in stream.history.moments(slots, check_level(level)) if past.n < stream.n]
    if reading.status == "ok":
        now = reading.marginals(method, level, list(slots)).parameters(list(slots))
        points.append(results.Moment(n=stream.n, parameters=now))
    return results.History(model=name, method=method, level=level, points=points)
