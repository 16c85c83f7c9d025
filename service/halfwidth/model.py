"""The service's engine in-process, with no server."""

import html
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from halfwidth.infer import first_rows
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.models import answers
from halfwidth.models.build import build
from halfwidth.models.errors import InvalidError
from halfwidth.models.spec.fields import validate
from halfwidth.models.spec.rule import Rule
from halfwidth.models.stored import snapshot
from halfwidth.models.stream import Stream
from halfwidth_client import results


class Model:
    """A model in this process. It takes the same spec as the service, and gives the same numbers.

    In every method, bad input raises `InvalidError`, a `ValueError`, and changes nothing. A model can be pickled, and
    the copy is a separate model.

    Parameters
    ----------
    spec : mapping, optional
        The `kind` of model and its other fields, such as `target`, `features` and `stop`. docs/models.md lists them.
    name : str, default "model"
        The name that its results carry.
    history : bool, default False
        Whether to keep the trace that `history()` returns. That costs about ten results for each tenfold growth in n.
    **fields
        Fields of the spec. They take precedence over those in `spec`.

    Raises
    ------
    InvalidError
        If the spec is not valid.

    Examples
    --------
    >>> import numpy as np
    >>> from halfwidth import Model
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
    >>> model = Model(kind="linear", target="y", features=["x"])
    >>> model.observe({"x": x, "y": 1 + 2 * x + noise}).n
    5000
    >>> slope = model.intervals()["x"]
    >>> print(f"{slope.estimate:.1f} +/- {slope.half_width:.2f}")
    2.0 +/- 0.03
    """

    def __init__(
        self,
        spec: Mapping[str, Any] | None = None,
        /,
        *,
        name: str = "model",
        history: bool = False,
        **fields: Any,
    ) -> None:
        self.name = name
        self._stream = Stream.begin(build({**(spec or {}), **fields}), traced=history)
        self._lock = threading.Condition()

    def __repr__(self) -> str:
        return f"Model(name={self.name!r}, kind={self.spec['kind']!r}, n={self.n})"

    def _repr_html_(self) -> str:
        stop = f"<p>{html.escape(repr(self.stop_status()).splitlines()[0])}</p>" if self._stream.watch.rule else ""
        return self.intervals()._repr_html_() + stop

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the snapshot, so it opens in later versions too. The copy is a model of its own."""
        return {"name": self.name, "history": self._stream.history is not None, "snapshot": self.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stream = snapshot.restore(state["snapshot"])
        self.name, self._lock = state["name"], threading.Condition()
        self._stream = stream if state["history"] else replace(stream, history=None)

    @property
    def n(self) -> int:
        """The number of rows that the model has accepted."""
        return self._stream.n

    @property
    def spec(self) -> dict[str, Any]:
        """The spec with every default filled in, and with the stopping rule that is in force."""
        return answers.spec(self._stream)

    def info(self) -> results.ModelInfo:
        """Describe the model.

        Returns
        -------
        ModelInfo
            The `spec` with every default filled in, `n`, the `status`, and the names of the `parameters`, the `methods`
            and the `columns` that the model reads.
        """
        return answers.info(self._stream, self.name)

    def observe(
        self, data: Any, *, chain: str | float | None = None, segment: str | float | None = None
    ) -> results.Receipt:
        """Add rows to the model.

        Parameters
        ----------
        data : number, list, dict or table
            A number or a list of them, a dict of one row or of columns, a list of dicts, a NumPy, pandas, polars or
            Arrow table, or ArviZ's draws. A plain NumPy array holds the features in order, and then any target,
            exposure, offset, weight, time, segment and label. A formula needs names.
        chain : str or float, optional
            The chain label of the rows that have none of their own. The spec must declare `chain`.
        segment : str or float, optional
            The segment of the rows that have no label of their own. The spec must declare `by`.

        Returns
        -------
        Receipt
            The counts of rows `accepted` and `skipped` as incomplete, the model's total `n`, whether it has `stopped`,
            and any `warnings`.

        Raises
        ------
        InvalidError
            If a column is absent or a value cannot be used. No row is added.

        Examples
        --------
        >>> model = Model(kind="mean", features=["ms"])
        >>> model.observe({"ms": 12.5}).n
        1
        >>> receipt = model.observe({"ms": [9.1, None, 10.4]})
        >>> receipt.accepted, receipt.skipped, receipt.n
        (2, 1, 3)
        """
        with self._lock:
            before = self._stream
            block, resolution = first_rows.read_frame(before, data, chain=chain, segment=segment)
            stream = self._stream = before.resolved(resolution).extend(block)
            self._lock.notify_all()
        return answers.receipt_between(before, stream, block)

    def intervals(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        parameters: Sequence[str] | None = None,
        segments: Sequence[str | float] | None = None,
    ) -> results.Intervals:
        """Estimate each parameter, with a confidence interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        method : str, optional
            One of `info().methods`, such as "sandwich" or "anytime". The default is the first of them.
        parameters : sequence of str, optional
            Only these. With `by`, a plain name such as "wait" or "wait.lift" stands for it in every segment.
        segments : sequence of str or float, optional
            Only the parameters of the segments with these labels.

        Returns
        -------
        Intervals
            The `parameters`, with `diagnostics` and `warnings`. It prints as a table, and `result["x"]` finds a
            parameter by name. A parameter has an interval only if its `status` is "ok".

        Raises
        ------
        InvalidError
            If the level is out of range, or the model does not offer the method.

        Examples
        --------
        >>> model = Model(kind="mean", features=["ms"])
        >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
        >>> ms = model.intervals(level=0.9)["ms"]
        >>> print(f"{ms.estimate:.1f}, from {ms.lower:.1f} to {ms.upper:.1f}")
        11.0, from 9.5 to 12.5
        """
        return answers.intervals(self._stream, self.name, level, method, parameters, segments)

    def region(
        self,
        level: float = 0.95,
        method: str | None = None,
        parameters: Sequence[str] | None = None,
        point: Sequence[float] | None = None,
    ) -> results.Region:
        """Give the joint confidence ellipsoid, and say whether it contains a point.

        The region of one parameter has the ends of that parameter's interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        method : str, optional
            One of `info().methods`, such as "sandwich" or "anytime". The default is the first of them.
        parameters : sequence of str, optional
            The parameters that the region is for. The default is all but the derived ones.
        point : sequence of float, optional
            A value for each of those parameters, in their order.

        Returns
        -------
        Region
            All x with `(x - center)' inverse(shape) (x - center) <= threshold`, and whether it `contains` the point.
            These fields are None while there is no region, and so is `contains` without a point.

        Raises
        ------
        InvalidError
            If a parameter is unknown or derived, the point has the wrong length, the method has too few copies or
            batches, or the model is too wide to keep covariances.

        Examples
        --------
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
        >>> model = Model(kind="linear", target="y", features=["x"])
        >>> _ = model.observe({"x": x, "y": 1 + 2 * x + noise})
        >>> model.region(point=[1, 2]).contains, model.region(point=[1, 3]).contains
        (True, False)
        """
        return answers.region(self._stream, self.name, level, method, parameters, point)

    def contrast(
        self,
        weights: Mapping[str, float] | str | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        expression: str | None = None,
    ) -> results.Contrast:
        """Give an interval for a weighted sum of the parameters, or for an expression in them.

        Parameters
        ----------
        weights : mapping of str to float, or str, optional
            The weight of each named parameter in the sum. A string is taken for `expression`.
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        method : str, optional
            One of `info().methods`, such as "sandwich" or "anytime". The default is the first of them.
        expression : str, optional
            A function of the parameters, such as "a / b" or "exp(hour)".

        Returns
        -------
        Contrast
            The `estimate`, `std_error`, `lower`, `upper`, `half_width` and `p_value`, with the contrast's own `status`.

        Raises
        ------
        InvalidError
            If both or neither of `weights` and `expression` are given, a parameter is unknown, or the model is too wide
            to keep covariances.

        Examples
        --------
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> model = Model(kind="mean", features=["a", "b"])
        >>> _ = model.observe({"a": rng.normal(5, 1, 5000), "b": rng.normal(10, 1, 5000)})
        >>> gap = model.contrast({"b": 1, "a": -1})
        >>> print(f"{gap.estimate:.1f} +/- {gap.half_width:.2f}")
        5.0 +/- 0.04
        >>> round(model.contrast("a / b").estimate, 2)
        0.5
        """
        wanted = weights if expression is None else expression
        if wanted is None or None not in (weights, expression):
            raise InvalidError("A contrast needs weights or an expression, and not both.")
        return answers.contrast(self._stream, self.name, wanted, level, method)

    def predict(self, data: Any, level: float = 0.95, method: str | None = None) -> results.Predictions:
        """Give an interval for the mean response at each row of features.

        For a `quantile` model it is for the quantile. It is not a range for a single outcome.

        Parameters
        ----------
        data : dict, list of dict or table
            Up to 10,000 rows of features, in any form that `observe` takes.
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        method : str, optional
            One of `info().methods`, such as "sandwich" or "anytime". The default is the first of them.

        Returns
        -------
        Predictions
            Its `predictions` hold an estimate and an interval for each row, on the scale of the response.

        Raises
        ------
        InvalidError
            If the model is not a regression, or a row lacks a feature or has a level that the model does not know.

        Examples
        --------
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
        >>> model = Model(kind="linear", target="y", features=["x"])
        >>> _ = model.observe({"x": x, "y": 1 + 2 * x + noise})
        >>> for row in model.predict({"x": [0, 2]}).predictions:
        ...     print(f"{row.estimate:.1f} +/- {row.half_width:.2f}")
        1.0 +/- 0.03
        5.0 +/- 0.06
        """
        stream = self._stream
        return answers.predict(stream, self.name, from_frame(Layout.to_predict(stream.estimator), data), level, method)

    def point(self) -> results.Point:
        """Say where to evaluate next, for a `root` or `passive` model.

        Returns
        -------
        Point
            The `point`, which is None if the model has diverged, and the `step` that a `root` value may name.

        Raises
        ------
        InvalidError
            If the model is of another kind.
        """
        return answers.point(self._stream)

    def history(self, level: float = 0.95) -> results.History:
        """Trace the default method's intervals as the rows came in.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.

        Returns
        -------
        History
            Its `points` hold the intervals at up to 60 past checkpoints, and then the present ones.

        Raises
        ------
        InvalidError
            If the model was not created with `history=True`.
        """
        return answers.history(self._stream, self.name, level)

    def stop_status(self, wait: float = 0) -> results.StopStatus:
        """Say where the stopping rule stands.

        Parameters
        ----------
        wait : float, default 0
            Answer at the stop or after so many seconds, whichever comes first. Other threads may add rows meanwhile.
            There is no wait if the model has no rule or has diverged.

        Returns
        -------
        StopStatus
            Whether the model has `stopped`. Before the stop, `estimated_n` is a forecast, `blocking` names the
            parameters that are not ready, and `checks` has each check that holds it back, with its `name`, `parameter`,
            `value` and `threshold`. After it, `reason`, `stopped_at` and `parameters` stay as they were at the stop.
        """
        if wait:
            with self._lock:
                self._lock.wait_for(lambda: self._stream.has_ended, wait)
        return answers.stop_status(self._stream)

    def set_stop(self, rule: Mapping[str, Any] | None = None, /, **fields: Any) -> results.StopStatus:
        """Set or replace the stopping rule.

        A different rule clears an earlier stop. It is judged at once, and then at checkpoints as rows arrive.

        Parameters
        ----------
        rule : mapping, optional
            One target for the half-width: `half_width`, `relative` (a share of the estimate's size) or, for a `mean`,
            `relative_sd` (a share of the standard deviation), each a number or one for each parameter by its name. A
            decision may stand beside the target or in its place: `excludes`, `above` or `below` a value, or `within`
            two. Or with `by`, the parameter by which a segment is `best`, with a `goal` and a `tolerance`. Or a list of
            rules, of which `any` or `all` must be met. `ess` and `rhat` add to any of these, or stand alone.
            `parameters`, `segments`, `level`, `method`, `min_n` and `max_n` are optional.
        **fields
            Fields of the rule. They take precedence over those in `rule`.

        Returns
        -------
        StopStatus
            Where the new rule stands.

        Raises
        ------
        InvalidError
            If the rule is not valid for this model. The earlier rule stays in force.

        Examples
        --------
        >>> import numpy as np
        >>> model = Model(kind="mean", features=["ms"])
        >>> model.set_stop(half_width=0.1).stopped
        False
        >>> model.observe({"ms": np.random.default_rng(0).normal(10, 2, 5000)}).stopped
        True
        """
        checked = validate(Rule, {**(rule or {}), **fields})
        with self._lock:
            self._stream = self._stream.with_rule(checked)
            self._lock.notify_all()
        return self.stop_status()

    def snapshot(self) -> bytes:
        """Export the whole model.

        Returns
        -------
        bytes
            A snapshot in the service's format, for `Client.restore` or `halfwidth.Model.restore`.
        """
        return snapshot.export(self._stream)

    @classmethod
    def restore(cls, data: bytes, *, name: str = "model") -> Self:
        """Make a model from a snapshot.

        Parameters
        ----------
        data : bytes
            A snapshot of a `Model`, or of a model in the service.
        name : str, default "model"
            The name that its results carry.

        Returns
        -------
        Model
            A separate model, which goes on from where the snapshot was taken.

        Raises
        ------
        InvalidError
            If the snapshot is damaged, or this version cannot read its format.

        Examples
        --------
        >>> model = Model(kind="mean", features=["ms"])
        >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
        >>> Model.restore(model.snapshot()).n
        5
        """
        stream = snapshot.restore(data)
        model = cls(stream.estimator.spec.to_dict(), name=name)
        model._stream = stream
        return model
