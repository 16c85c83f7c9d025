"""The blocking client."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import httpx2

from halfwidth_client import frames, plans, results
from halfwidth_client.plans import Label, given, path
from halfwidth_client.producer import Producer
from halfwidth_client.transport import Transport

_T = TypeVar("_T")


class Client:
    """A connection to a halfwidth service.

    It can be shared between threads, inherited by a fork, and pickled. A pickle contains the API key. Any request
    raises `RefusedError` if the service says no, and `NoAnswerError` if the retries run out.

    Parameters
    ----------
    url : str, default "http://127.0.0.1:8000"
        The address of the service.
    api_key : str, optional
        The default is the environment's `HALFWIDTH_API_KEY`, and then `HALFWIDTH_READ_KEY`.
    timeout : float, default 120
        The seconds that one attempt may wait for its answer.
    retry_for : float, default 15
        The seconds for which a call is retried while the service is away or busy. Rows carry an idempotency key, so
        they count once.

    Examples
    --------
    >>> from halfwidth_client import Client
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     model = client.create("first-steps", kind="mean", features=["ms"])
    ...     model.observe({"ms": [12, 9, 11, 10, 13]}).n
    5
    """

    def __init__(
        self,
        url: str = plans.DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 120.0,
        retry_for: float = 15.0,
    ) -> None:
        self._plans = plans.Plans(url, retry_for, timeout)
        self._transport = Transport(httpx2.Client, url, api_key, timeout)

    @property
    def _http(self) -> httpx2.Client:
        return self._transport.http()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close this process's connections, as the end of a `with` block does."""
        self._http.close()

    def _run(self, plan: Generator[Any, Any, _T], function: Callable[..., Any] | None = None) -> _T:
        outcome: Any = None
        while True:
            try:
                wanted = plan.send(outcome)
            except StopIteration as end:
                return end.value
            if isinstance(wanted, plans.Request):
                try:
                    outcome = self._http.request(**wanted._asdict())
                except plans.LOST as error:
                    outcome = error
            elif function and isinstance(wanted, results.Point):
                outcome = function(plans.as_vector(wanted))
            else:
                time.sleep(wanted)

    def create(
        self, name: str, spec: Mapping[str, Any] | None = None, *, like: Any = None, **fields: Any
    ) -> "RemoteModel":
        """Create a model, or get the one that already has this name and spec.

        Parameters
        ----------
        name : str
            Up to 128 ASCII letters, digits, ".", "_" and "-", of which the first is a letter or a digit.
        spec : mapping, optional
            The `kind` of model and its other fields, such as `target`, `features` and `stop`. docs/models.md lists
            them.
        like : dict, list of dict or table, optional
            A frame to take the features and their levels from, as `derive_spec` does. Its rows are not sent.
        **fields
            Fields of the spec. They take precedence over those in `spec`.

        Returns
        -------
        RemoteModel
            A handle on the model.

        Raises
        ------
        ConflictError
            If a model of this name has another spec.
        RefusedError
            If the name or the spec is not valid.

        Examples
        --------
        >>> frame = {"spend": [12.0, 15.5, 9.0], "arm": ["control", "banner", "control"]}
        >>> model = client.create("banner-test", kind="linear", target="spend", like=frame)
        >>> model.info().parameters
        ['Intercept', 'arm[T.banner]']
        """
        return RemoteModel(
            self, name, plans.described(self._run(self._plans.create(name, {**(spec or {}), **fields}, like)))
        )

    def model(self, name: str) -> "RemoteModel":
        """Get a handle on an existing model. This makes no request.

        Parameters
        ----------
        name : str
            The model's name.

        Returns
        -------
        RemoteModel
            A handle whose requests raise `NotFoundError` if there is no such model.
        """
        return RemoteModel(self, name)

    def models(self) -> list[results.ModelSummary]:
        """List the service's models.

        Returns
        -------
        list of ModelSummary
            The `name`, `kind`, `n` and `stopped` of every model, in order of name.
        """
        return self._run(self._plans.models())

    def restore(self, name: str, snapshot: bytes, *, idempotency_key: str | None = None) -> "RemoteModel":
        """Create a model from a snapshot, or replace the one of this name.

        Parameters
        ----------
        name : str
            Up to 128 ASCII letters, digits, ".", "_" and "-", of which the first is a letter or a digit.
        snapshot : bytes
            A snapshot of a model in a service, or of a `halfwidth.Model`.
        idempotency_key : str, optional
            A restore that is repeated with the same key does not erase the rows added since the first. By default each
            call makes a new key.

        Returns
        -------
        RemoteModel
            A handle on the restored model.

        Raises
        ------
        RefusedError
            If the snapshot is damaged, or the service cannot read its format.

        Examples
        --------
        >>> model = client.create("to-copy", kind="mean", features=["ms"])
        >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
        >>> client.restore("the-copy", model.snapshot()).info().n
        5
        """
        return RemoteModel(self, name, plans.described(self._run(self._plans.restore(name, snapshot, idempotency_key))))


class RemoteModel:
    """A model in the service. Get one from a client's `create`, `model` or `restore`.

    Any request raises `NotFoundError` if the model does not exist, and may raise the errors that `Client` names. In the
    examples, `client` is a `Client`.

    Parameters
    ----------
    client : Client
        The connection to use.
    name : str
        The model's name in the service.
    spec : mapping, optional
        The resolved spec, which says what columns to send. By default it is fetched when it is first needed.

    Examples
    --------
    >>> model = client.create("response-times", kind="mean", features=["ms"])
    >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
    >>> round(client.model("response-times").intervals()["ms"].estimate, 1)
    11.0
    """

    def __init__(self, client: Client, name: str, spec: Mapping[str, Any] | None = None) -> None:
        self.name = name
        self._client, self._plans, self._run = client, client._plans, client._run
        self._spec = spec

    def __repr__(self) -> str:
        return f"RemoteModel({self.name!r}, at {self._plans.url})"

    def _known_spec(self) -> Mapping[str, Any]:
        """First rows may add to a spec, so one from before them serves only once."""
        spec = self._spec or plans.described(self.info())
        self._spec = spec if spec.get("has_rows", True) else None
        return spec

    def info(self) -> results.ModelInfo:
        """Describe the model.

        Returns
        -------
        ModelInfo
            The `spec` with every default filled in, `n`, the `status`, and the names of the `parameters`, the `methods`
            and the `columns` that the model reads.
        """
        return self._run(self._plans.get(results.ModelInfo, path(self.name)))

    def observe(
        self, data: Any, *, idempotency_key: str | None = None, chain: Label = None, segment: Label = None
    ) -> results.Receipt:
        """Send rows to the model.

        Parameters
        ----------
        data : dict, list of dict or table
            A dict of one row or of columns, a list of dicts, or a NumPy, pandas, polars or Arrow table. A plain NumPy
            array holds the features in order, and then any target, exposure, offset, weight, time, segment and label.
            A formula needs names.
        idempotency_key : str, optional
            Rows that are sent again with the same key count once. By default each call makes a new key.
        chain : str or float, optional
            The chain label of the rows that have none of their own. The spec must declare `chain`.
        segment : str or float, optional
            The segment of the rows that have no label of their own. The spec must declare `by`.

        Returns
        -------
        Receipt
            The counts of rows `accepted` and `skipped` as incomplete, the model's total `n`, whether it has `stopped`,
            and any `warnings`. `replayed` is true if the key was already known, so that this attempt added nothing.

        Raises
        ------
        RefusedError
            If the service refuses the rows. None of them counted.
        NoAnswerError
            If the rows may or may not have counted. Send them again with the error's `idempotency_key`.
        PartialError
            If a frame was split into several requests, and one after the first failed. A frame is split beyond 4
            million values, or 500,000 as JSON.
        ValueError
            If the columns differ in length, or an array does not have the model's columns.

        Examples
        --------
        >>> model = client.create("page-loads", kind="mean", features=["ms"])
        >>> model.observe({"ms": 12.5}).n
        1
        >>> receipt = model.observe({"ms": [9.1, None, 10.4]})
        >>> receipt.accepted, receipt.skipped, receipt.n
        (2, 1, 3)
        """
        bodies = frames.bodies(data, frames.Fields.of(self._known_spec(), chain, segment))
        return self._run(self._plans.observe(self.name, bodies, idempotency_key, chain=chain, segment=segment))

    def send(
        self,
        content: bytes,
        media_type: str,
        *,
        decimal: str | None = None,
        idempotency_key: str | None = None,
        chain: Label = None,
        segment: Label = None,
        columns: Sequence[str] | None = None,
    ) -> results.Receipt:
        """Send a body of rows as it is, such as the bytes of a CSV file.

        Parameters
        ----------
        content : bytes
            The body. It goes in one request.
        media_type : str
            "text/csv", "application/json", "application/x-ndjson" or "application/vnd.apache.arrow.stream".
        decimal : str, optional
            The decimal mark, "." or ",", for text in which a number such as 1,234 is ambiguous.
        idempotency_key : str, optional
            Rows that are sent again with the same key count once. By default each call makes a new key.
        chain : str or float, optional
            The chain label of the rows that have none of their own. The spec must declare `chain`.
        segment : str or float, optional
            The segment of the rows that have no label of their own. The spec must declare `by`.
        columns : sequence of str, optional
            The names of the columns of a table that has no header.

        Returns
        -------
        Receipt
            What became of the rows, as for `observe`.

        Raises
        ------
        RefusedError
            If the service refuses the body. None of its rows counted.
        NoAnswerError
            If the rows may or may not have counted. Send them again with the error's `idempotency_key`.

        Examples
        --------
        >>> model = client.create("from-a-file", kind="mean", features=["ms"])
        >>> model.send(b'[{"ms": 12.5}, {"ms": 9.1}]', "application/json").accepted
        2
        """
        body = frames.Body(content, media_type, 0)
        return self._run(
            self._plans.observe(
                self.name, [body], idempotency_key, decimal=decimal, chain=chain, segment=segment, columns=columns
            )
        )

    def producer(
        self,
        *,
        size: int = 1000,
        seconds: float = 0.5,
        capacity: int = 100_000,
        chain: Label = None,
        segment: Label = None,
    ) -> Producer:
        """Make a buffer that takes rows one at a time, and sends them in batches in the background.

        Parameters
        ----------
        size : int, default 1000
            The most rows in a batch. A full batch is sent at once.
        seconds : float, default 0.5
            The time after which a batch is sent even if it is not full.
        capacity : int, default 100000
            The most rows that may be unacknowledged. Beyond that, `add` waits for room.
        chain : str or float, optional
            The chain label of the rows that have none of their own. The spec must declare `chain`.
        segment : str or float, optional
            The segment of the rows that have no label of their own. The spec must declare `by`.

        Returns
        -------
        Producer
            The buffer. Use it in a `with` block, or call its `close()`.

        Raises
        ------
        ValueError
            If `size`, `seconds` or `capacity` is not positive.

        Examples
        --------
        >>> model = client.create("row-by-row", kind="mean", features=["ms"])
        >>> with model.producer(size=100) as producer:
        ...     for k in range(250):
        ...         producer.add({"ms": k % 7})
        >>> model.info().n
        250
        """
        return Producer(partial(self.observe, chain=chain, segment=segment), size, seconds, capacity)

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
        RefusedError
            If the level is out of range, or the model does not offer the method.

        Examples
        --------
        >>> model = client.create("replications", kind="mean", features=["ms"])
        >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
        >>> ms = model.intervals(level=0.9)["ms"]
        >>> print(f"{ms.estimate:.1f}, from {ms.lower:.1f} to {ms.upper:.1f}")
        11.0, from 9.5 to 12.5
        """
        return self._run(self._plans.intervals(self.name, level, method, parameters, segments))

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
        RefusedError
            If a parameter is unknown or derived, the point has the wrong length, the method has too few copies or
            batches, or the model is too wide to keep covariances.

        Examples
        --------
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
        >>> model = client.create("joint-fit", kind="linear", target="y", features=["x"])
        >>> _ = model.observe({"x": x, "y": 1 + 2 * x + noise})
        >>> model.region(point=[1, 2]).contains, model.region(point=[1, 3]).contains
        (True, False)
        """
        return self._run(self._plans.region(self.name, level, method, parameters, point))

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
        RefusedError
            If both or neither of `weights` and `expression` are given, a parameter is unknown, or the model is too wide
            to keep covariances.

        Examples
        --------
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> model = client.create("paired-runs", kind="mean", features=["a", "b"])
        >>> _ = model.observe({"a": rng.normal(5, 1, 5000), "b": rng.normal(10, 1, 5000)})
        >>> gap = model.contrast({"b": 1, "a": -1})
        >>> print(f"{gap.estimate:.1f} +/- {gap.half_width:.2f}")
        5.0 +/- 0.04
        >>> round(model.contrast("a / b").estimate, 2)
        0.5
        """
        return self._run(self._plans.contrast(self.name, weights, expression, level=level, method=method))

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
        RefusedError
            If the model is not a regression, or a row lacks a feature or has a level that the model does not know.

        Examples
        --------
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000))
        >>> model = client.create("dose-response", kind="linear", target="y", features=["x"])
        >>> _ = model.observe({"x": x, "y": 1 + 2 * x + noise})
        >>> for row in model.predict({"x": [0, 2]}).predictions:
        ...     print(f"{row.estimate:.1f} +/- {row.half_width:.2f}")
        1.0 +/- 0.03
        5.0 +/- 0.06
        """
        return self._run(self._plans.predict(self.name, self._known_spec(), data, level=level, method=method))

    def point(self) -> results.Point:
        """Say where to evaluate next, for a `root` or `passive` model.

        Returns
        -------
        Point
            The `point`, which is None if the model has diverged, and the `step` that a `root` value may name.

        Raises
        ------
        RefusedError
            If the model is of another kind.
        """
        return self._run(self._plans.get(results.Point, path(self.name, "/point")))

    def find_root(self, function: Callable[[Any], Any], *, steps: int = 10_000) -> results.Intervals:
        """Run the loop of a `root` model: get the point, evaluate a function there, and post the value.

        Parameters
        ----------
        function : callable
            It takes the point and returns a noisy value for each dimension, and must increase through its root. The
            point is a NumPy array if NumPy is installed, and else a list. The asyncio client also takes a coroutine
            function.
        steps : int, default 10000
            The most evaluations. The loop ends sooner if the stopping rule is met.

        Returns
        -------
        Intervals
            The estimate of the root, with the parameters `x0`, `x1` and so on.

        Raises
        ------
        DivergedError
            If the model diverges.

        Examples
        --------
        >>> import random
        >>> rng = random.Random(0)
        >>> model = client.create("calibration", kind="root", dimension=1, step={"scale": 1, "decay": 0.6})
        >>> result = model.find_root(lambda point: [point[0] - 3 + rng.gauss(0, 0.1)], steps=100)
        >>> round(result["x0"].estimate, 1)
        3.0
        """
        return self._run(self._plans.find_root(self.name, steps), function)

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
        """
        return self._run(self._plans.get(results.History, path(self.name, "/history"), level=level))

    def events(self, level: float = 0.95, method: str | None = None) -> Iterator[results.Update]:
        """Follow the model live. A dropped connection is made again.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        method : str, optional
            One of `info().methods`, such as "sandwich" or "anytime". The default is the first of them.

        Yields
        ------
        Update
            The intervals, with the rule's status as `stop`. One comes at once, and another whenever the model changes,
            up to five a second.

        Raises
        ------
        NotFoundError
            If the model is deleted or replaced.

        Examples
        --------
        >>> model = client.create("followed-live", kind="mean", features=["ms"])
        >>> _ = model.observe({"ms": [12, 9, 11, 10, 13]})
        >>> for update in model.events():
        ...     if update.n >= 5:
        ...         break
        >>> update.n, update.stop.stopped
        (5, False)
        """
        url, query = path(self.name, "/events"), given(level=level, method=method)
        while True:
            self.intervals(level, method)  # waits for the service, or raises its refusal
            buffer = bytearray()
            try:
                with self._client._http.stream("GET", url, params=query) as response:
                    for chunk in response.iter_bytes():
                        yield from plans.read_events(self.name, buffer, chunk)
            except plans.LOST:
                pass
            time.sleep(0.5)

    def stop_status(self, wait: float = 0) -> results.StopStatus:
        """Say where the stopping rule stands.

        Parameters
        ----------
        wait : float, default 0
            Answer at the stop or after so many seconds, whichever comes first. There is no wait if the model has no
            rule or has diverged.

        Returns
        -------
        StopStatus
            Whether the model has `stopped`. Before the stop, `estimated_n` is a forecast, `blocking` names the
            parameters that are not ready, and `checks` has each check that holds it back, with its `name`, `parameter`,
            `value` and `threshold`. After it, `reason`, `stopped_at` and `parameters` stay as they were at the stop.
        """
        return self._run(self._plans.stop_status(self.name, wait))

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
        RefusedError
            If the rule is not valid for this model. The earlier rule stays in force.

        Examples
        --------
        >>> import numpy as np
        >>> model = client.create("until-precise", kind="mean", features=["ms"])
        >>> model.set_stop(half_width=0.1).stopped
        False
        >>> model.observe({"ms": np.random.default_rng(0).normal(10, 2, 5000)}).stopped
        True
        """
        return self._run(
            self._plans.send(results.StopStatus, "PUT", path(self.name, "/stop"), {**(rule or {}), **fields})
        )

    def wait_until_stopped(self, timeout: float | None = None, poll: float = 0.25) -> results.StopStatus:
        """Wait until the stopping rule is met.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait. By default there is no limit.
        poll : float, default 0.25
            The seconds between requests.

        Returns
        -------
        StopStatus
            The status of the stop.

        Raises
        ------
        TimeoutError
            If the model has not stopped after `timeout` seconds.
        DivergedError
            If the model has diverged, so that it can never stop.
        HalfwidthError
            If the model has no stopping rule.
        """
        return self._run(self._plans.wait(self.name, timeout, poll))

    def snapshot(self) -> bytes:
        """Export the whole model.

        Returns
        -------
        bytes
            A snapshot in the service's format, for `Client.restore` or `halfwidth.Model.restore`.
        """
        return self._run(self._plans.snapshot(self.name))

    def delete(self) -> None:
        """Delete the model from the service.

        Raises
        ------
        NotFoundError
            If there is no such model.
        """
        self._run(self._plans.delete(self.name))
