"""Methods that need the whole data set at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.models import answers
from halfwidth.models.build import build
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Fit, NoFit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.encoding.columns import Block, learners
from halfwidth.models.errors import InvalidError
from halfwidth.models.kinds.regression.plain import PlainRegression
from halfwidth.models.results.result import Result
from halfwidth.models.results.summary import Summary
from halfwidth.models.spec.fields import check_level
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers.sgd import MAIN
from halfwidth.stats.variance.critical_values import Student, student_tail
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
    """Give intervals by the cheap offline bootstrap of Lam and Wang.

    It fits once, and again on `copies` resamples of the rows, which must be independent. The interval is the estimate
    plus or minus the resampled fits' standard deviation, times Student's t on `copies` - 1 degrees of freedom.

    Parameters
    ----------
    data : dict, list of dict or table
        All the rows, in any form that `Model.observe` takes.
    spec : mapping, optional
        The spec of a regression or a mean, as for `Model`, with at least 2 `copies`.
    level : float, default 0.95
        The confidence level, strictly between 0 and 1.
    average : bool, default True
        If false, the estimate is plain SGD's last iterate, for which the theory wants
        `step={"scale": eta, "decay": 1}`.
    **fields
        Fields of the spec. They take precedence over those in `spec`.

    Returns
    -------
    Intervals
        An estimate and an interval for each parameter, with the method "cofb".

    Raises
    ------
    InvalidError
        If the data, the spec or the level is not valid, if the spec has `by`, `chain`, `cluster`, `window`,
        `max_levels` or `derived`, or if `average` is false and there is no `step`.

    Examples
    --------
    >>> import numpy as np
    >>> from halfwidth import cofb
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
    >>> data, spec = {"x": x, "y": 1 + 2 * x + noise}, {"kind": "linear", "target": "y", "features": ["x"]}
    >>> result = cofb(data, spec, step={"scale": 0.5}, copies=3)
    >>> result.method, round(result["x"].estimate, 1)
    ('cofb', 2.0)
    """
    estimator = build({**(spec or {}), **fields})
    if estimator.lacks_columns:
        raise InvalidError("cofb needs a mean's features.")
    return cofb_of_block(estimator, from_frame(Layout.of(estimator), data), level, average=average)


def cofb_of_block(
    estimator: Estimator[Any], block: Block, level: float, *, average: bool = True, name: str = "model"
) -> Intervals:
    check_level(level)
    reruns, rows = estimator.copies, block.rows
    if field := estimator.roles.dependence.field:
        raise InvalidError(f"cofb resamples single rows, so it would ignore `{field}`. Use the default method.")
    if learners(estimator.columns) or estimator.spec.derived:
        raise InvalidError("cofb takes neither max_levels nor derived. Declare the levels, or use another method.")
    if estimator.roles.by:
        raise InvalidError("cofb takes no `by`. Give it one segment's rows, or use another method.")
    if estimator.roles.window:
        raise InvalidError("cofb resamples all the rows, so it would ignore `window`. Give it the recent rows only.")
    if estimator.roles.cells_wait:
        raise InvalidError("cofb takes a burn_in only as a number of rows. Give one, or use another method.")
    if reruns < 2:
        raise InvalidError("cofb needs a regression or a mean, with at least 2 copies.")
    if not (average or isinstance(estimator, PlainRegression)):
        raise InvalidError('Only plain SGD has a last iterate. Give a step, such as {"scale": 5, "decay": 1}.')
    begun = Stream.begin(build(estimator.spec.to_dict() | {"copies": 0, "stop": None}), traced=False)

    def outcome(stream: Stream) -> Floats:
        fit = stream.fitted.fit()
        if average or isinstance(fit, NoFit):
            return fit.parameters
        return stream.fitted.cell.state.sgd.iterates[MAIN]

    main, rng = begun.extend(block), np.random.default_rng(estimator.spec.seed)
    streamed = replace(answers.intervals(main, name, level), method="cofb", diagnostics={})
    if streamed.status != "ok":
        return streamed
    outcomes = np.array(
        [outcome(begun.extend(Block.complete(rows[rng.integers(len(rows), size=len(rows))]))) for _ in range(reruns)]
    )
    with np.errstate(all="ignore"):
        result = _Resampled(main.fitted.fit(), main.fitted.context("cofb", level), outcome(main), outcomes)
    summary, warnings = (
        Summary(estimator.names, level, [(result, range(len(estimator.names)))]),
        answers.skipped_warnings(main),
    )
    warnings += ["A rerun diverged. Use a smaller step."] if np.isnan(outcomes).any() else summary.warnings()
    return replace(streamed, parameters=summary.parameters(), warnings=warnings)


class _Resampled(Result):
    """The paper's interval as it stands, with no corrections."""

    def __init__(self, fit: Fit, context: Context, estimate: Floats, outcomes: Floats) -> None:
        self._outcomes = outcomes
        super().__init__(fit, np.eye(len(estimate)), context)
        self.estimate, self.lower, self.upper = estimate, estimate - self.half_width, estimate + self.half_width

    def by_method(self) -> Covariance:
        matrix = np.atleast_2d(np.cov(self._outcomes.T))
        return Covariance(matrix, Student(len(self._outcomes) - 1), assumes_independence=True)

    def find_interval(self, covariance: Covariance) -> None:
        self.std_error = np.sqrt(covariance.matrix.diagonal())
        self.half_width = self.std_error * covariance.distribution.critical(1 - self.context.level, 0.0)
        self.require_width()

    def p_values(self) -> Floats:
        return student_tail(len(self._outcomes) - 1, np.abs(self.estimate) / self.std_error)


@dataclass(frozen=True)
class Descent:
    """The result of `gradient_descent`.

    Attributes
    ----------
    estimate : dict of str to float
        The last iterate, by the parameters' names.
    path : numpy.ndarray
        A row for each iterate, from the start on, and a column for each parameter.

    Examples
    --------
    >>> from halfwidth import gradient_descent
    >>> step = {"scale": 0.5, "decay": 0}
    >>> descent = gradient_descent({"y": [7, 9]}, kind="linear", target="y", features=[], step=step, iterations=3)
    >>> descent.estimate, descent.path.tolist()
    ({'Intercept': 7.0}, [[0.0], [4.0], [6.0], [7.0]])
    """

    estimate: dict[str, float]
    path: Floats


def gradient_descent(
    data: Any, spec: Mapping[str, Any] | None = None, /, *, iterations: int = 1000, **fields: Any
) -> Descent:
    """Fit a regression by full-batch gradient descent.

    Step t moves by `scale * t^-decay` times the mean gradient of all rows.

    Parameters
    ----------
    data : dict, list of dict or table
        All the rows, in any form that `Model.observe` takes.
    spec : mapping, optional
        The spec of a regression, as for `Model`, with `step`. Use `"decay": 0` for a constant step.
    iterations : int, default 1000
        The number of steps.
    **fields
        Fields of the spec. They take precedence over those in `spec`.

    Returns
    -------
    Descent
        The last iterate as `estimate`, and all of them as `path`.

    Raises
    ------
    InvalidError
        If the spec is not that of a regression with `step` or has `max_levels`, if no row is complete, if `iterations`
        is negative, or if the descent diverges.

    Examples
    --------
    >>> import numpy as np
    >>> from halfwidth import gradient_descent
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
    >>> data, spec = {"x": x, "y": 1 + 2 * x + noise}, {"kind": "linear", "target": "y", "features": ["x"]}
    >>> descent = gradient_descent(data, spec, step={"scale": 0.5, "decay": 0}, iterations=100)
    >>> round(descent.estimate["x"], 1), descent.path.shape
    (2.0, (101, 2))
    """
    estimator = build({**(spec or {}), **fields, "copies": 0})
    if learners(estimator.columns) or estimator.roles.by:
        raise InvalidError("Gradient descent does not take max_levels or by. Declare the levels.")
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
