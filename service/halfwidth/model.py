"""The service's engine in-process, with no server."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.models import answers
from halfwidth.models.build import build
from halfwidth.models.errors import InvalidError
from halfwidth.models.spec.common import Rule, validate
from halfwidth.models.stored import snapshot
from halfwidth.models.stream import Stream
from halfwidth_client import results


class Model:
    """A model from the same spec that the service takes, giving the same numbers.

    >>> model = Model(kind="linear", target="y", features=["x"])
    >>> model.observe({"x": [1, 2, 3], "y": [2.1, 3.9, 6.2]}).n
    3

    Bad input raises `InvalidError`, a `ValueError`, and changes nothing. With `history=True` the model keeps
    the trace that `history()` returns, which costs about ten readings for each tenfold growth.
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

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the snapshot, so it opens in later versions too. The copy is a model of its own."""
        return {"name": self.name, "history": self._stream.history is not None, "snapshot": self.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stream = snapshot.restore(state["snapshot"])
        self.name, self._lock = state["name"], threading.Condition()
        self._stream = stream if state["history"] else replace(stream, history=None)

    @property
    def n(self) -> int:
        return self._stream.n

    @property
    def spec(self) -> dict[str, Any]:
        return answers.spec(self._stream)

    def info(self) -> results.ModelInfo:
        return answers.info(self._stream, self.name)

    def observe(self, data: Any, *, chain: str | float | None = None) -> results.Receipt:
        """Take a dict (one row, or columns), a list of dicts, or a NumPy, pandas, polars or Arrow table.

        `chain` labels the rows that have no label of their own.
        """
        block = from_frame(Layout.of(self._stream.estimator, chain=chain), data)
        with self._lock:
            stream = self._stream = self._stream.extend(block)
            self._lock.notify_all()
        return answers.receipt(block, stream.n, stream.stopped, stream)

    def intervals(self, level: float = 0.95, method: str | None = None) -> results.Intervals:
        return answers.intervals(self._stream, self.name, level, method)

    def region(
        self,
        level: float = 0.95,
        method: str | None = None,
        parameters: Sequence[str] | None = None,
        point: Sequence[float] | None = None,
    ) -> results.Region:
        """The joint confidence ellipsoid, and whether it contains `point`."""
        return answers.region(self._stream, self.name, level, method, parameters, point)

    def contrast(
        self,
        weights: Mapping[str, float] | str | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        expression: str | None = None,
    ) -> results.Contrast:
        """An interval for the sum of the named parameters times their weights, or for an expression such as "a / b"."""
        wanted = weights if expression is None else expression
        if wanted is None or None not in (weights, expression):
            raise InvalidError("A contrast needs weights or an expression, and not both.")
        return answers.contrast(self._stream, self.name, wanted, level, method)

    def predict(self, data: Any, level: float = 0.95, method: str | None = None) -> results.Predictions:
        """An interval for the mean response at each row of features."""
        stream = self._stream
        return answers.predict(stream, self.name, from_frame(Layout.to_predict(stream.estimator), data), level, method)

    def point(self) -> results.Point:
        """For `root` and `passive`: where to evaluate next."""
        return answers.point(self._stream)

    def history(self, level: float = 0.95) -> results.History:
        return answers.history(self._stream, self.name, level)

    def stop_status(self, wait: float = 0) -> results.StopStatus:
        """With `wait`, it answers at the stop or after so many seconds. Other threads may be sending rows."""
        if wait:
            with self._lock:
                self._lock.wait_for(lambda: self._stream.has_ended, wait)
        return answers.stop_status(self._stream)

    def set_stop(self, rule: Mapping[str, Any] | None = None, /, **fields: Any) -> results.StopStatus:
        """Set or replace the stopping rule."""
        checked = validate(Rule, {**(rule or {}), **fields})
        with self._lock:
            self._stream = self._stream.with_rule(checked)
            self._lock.notify_all()
        return self.stop_status()

    def snapshot(self) -> bytes:
        """The whole model, as the service exports and restores it."""
        return snapshot.export(self._stream)

    @classmethod
    def restore(cls, data: bytes, *, name: str = "model") -> Self:
        stream = snapshot.restore(data)
        model = cls(stream.estimator.spec.to_dict(), name=name)
        model._stream = stream
        return model
