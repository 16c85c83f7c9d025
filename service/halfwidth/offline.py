"""Methods that need the whole data set at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.models import answers
from halfwidth.models.build import build
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth.models.estimates import Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.kinds.regression.plain import PlainRegression
from halfwidth.models.safeguards import intervals
from halfwidth.models.safeguards.flags import Flag, raise_flag
from halfwidth.models.spec import check_level
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers.sgd import MAIN
from halfwidth.stats.variance.critical_values import student, student_tail
from halfwidth_client.results import Intervals


def cofb(
    data: Any,
    spec: Mapping[str, Any] | None = None,
    /,
    *,
    level: float = 0.95,
    average: bool = True,
    **fields: Any,
) -> Intervals:
    """The cheap offline bootstrap of Lam and Wang: fit once, and again on `copies` resamples of the rows.

    The interval is the estimate plus or minus the resampled fits' standard deviation, times t on `copies` - 1.

    `data` and the spec are as for `Model`. With `average=False` the estimate is plain SGD's last iterate,
    for which the theory wants `step={"scale": eta, "decay": 1}`.
    """
    estimator = build({**(spec or {}), **fields})
    return cofb_of_block(estimator, from_frame(Layout.of(estimator), data), level, average=average)


def cofb_of_block(
    estimator: Estimator[Any], block: Block, level: float, *, average: bool = True, name: str = "model"
) -> Intervals:
    check_level(level)
    reruns, rows = estimator.copies, block.rows
    if estimator.declared:
        raise InvalidError(
            f"cofb resamples single rows, so it would ignore `{estimator.declared}`. Use the default method."
        )
    if estimator.learners or estimator.spec.derived:
        raise InvalidError("cofb takes neither max_levels nor derived. Declare the levels, or use another method.")
    if estimator.window:
        raise InvalidError("cofb resamples all the rows, so it would ignore `window`. Give it the recent rows only.")
    if reruns < 2:
        raise InvalidError("cofb needs a regression or a mean, with at least 2 copies.")
    if not (average or isinstance(estimator, PlainRegression)):
        raise InvalidError('Only plain SGD has a last iterate. Give a step, such as {"scale": 5, "decay": 1}.')
    begun = Stream.begin(build(estimator.spec.to_dict() | {"copies": 0, "stop": None}), traced=False)

    def outcome(stream: Stream) -> Floats:
        fit = stream.reading.fit
        if fit is None:
            return np.full(len(estimator.names), np.nan)
        return fit.parameters if average else stream.reading.state.sgd.iterates[MAIN]

    main, rng = begun.extend(block), np.random.default_rng(estimator.spec.seed)
    streamed = replace(answers.intervals(main, name, level), method="cofb", diagnostics={})
    fit = main.reading.fit
    if fit is None or fit.warming_up:
        return streamed
    outcomes = np.array(
        [outcome(begun.extend(Block.complete(rows[rng.integers(len(rows), size=len(rows))]))) for _ in range(reruns)]
    )
    with np.errstate(all="ignore"):
        errors = outcomes.std(axis=0, ddof=1)
        flags = intervals.flags_from_data(fit.assess(fit.readout).evidence, len(errors))
        flags = raise_flag(flags, intervals.width_is_degenerate(errors**2, errors), Flag.NO_VARIATION)
    errors[flags != Flag.OK] = np.nan
    blank = Estimates.without_intervals(outcome(main), flags)
    half_widths = errors * student(reruns - 1, 1 - level)
    estimates = replace(
        blank,
        std_errors=errors,
        lower=blank.values - half_widths,
        upper=blank.values + half_widths,
        half_widths=half_widths,
        level=level,
        tails=lambda nulls: student_tail(reruns - 1, np.abs(blank.values - nulls) / errors),
        cautions=lambda: main.reading.cautions_on_resampling("cofb", flags),
    )
    warnings = answers.skipped_warnings(main)
    warnings += (
        ["A rerun diverged. Use a smaller step."] if np.isnan(outcomes).any() else estimates.warnings(estimator.names)
    )
    return replace(streamed, parameters=estimates.parameters(estimator.names), warnings=warnings)


@dataclass(frozen=True)
class Descent:
    """`path` has a line for each iterate, from the start on. `estimate` is the last."""

    estimate: dict[str, float]
    path: Floats


def gradient_descent(
    data: Any, spec: Mapping[str, Any] | None = None, /, *, iterations: int = 1000, **fields: Any
) -> Descent:
    """Full-batch gradient descent: step t moves by `scale * t^-decay` times the mean gradient of all rows.

    The spec is a regression's, with `step`. Use `"decay": 0` for a constant step.
    """
    estimator = build({**(spec or {}), **fields, "copies": 0})
    if estimator.learners:
        raise InvalidError("Gradient descent does not take max_levels. Declare the levels.")
    if not isinstance(estimator, PlainRegression):
        raise InvalidError('Gradient descent needs a regression with a step, such as {"scale": 0.5, "decay": 0}.')
    rows = from_frame(Layout.of(estimator), data).rows
    if not len(rows) or iterations < 0:
        raise InvalidError("Gradient descent needs at least one complete row, and iterations of 0 or more.")
    prepared, no_copies = estimator.data(rows), np.zeros((0, len(rows)))
    solver, state = replace(estimator.sgd, batch=len(rows)), estimator.init().sgd
    path = [state.iterates[MAIN]]
    for done in range(iterations):
        with np.errstate(all="ignore"):
            try:
                state, _ = solver.update(state, prepared, no_copies, done * len(rows))
            except ArithmeticError:
                raise InvalidError(f"Gradient descent diverged at step {done + 1}. Use a smaller step.") from None
        path.append(state.iterates[MAIN])
    return Descent(estimate=dict(zip(estimator.names, path[-1].tolist(), strict=True)), path=np.array(path))
