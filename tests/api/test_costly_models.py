"""No model can hurt another."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from halfwidth_client import Client, HalfwidthError, RefusedError
from tests.servers import Service, until

SMALL = {"kind": "mean", "features": ["x"]}
SLOW = {"kind": "linear", "target": "y", "features": ["x"], "window": 20}  # for minutes, on a million rows
LARGE = {"kind": "mean", "features": [f"x{k}" for k in range(120)], "quantiles": [k / 101 for k in range(1, 101)]}
CAPPED = [
    sys.executable,
    "-c",
    "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2); "
    "from halfwidth.cli.main import main; main()",
]


def test_long_work_takes_turns_and_a_shutdown_drops_it_whole(tmp_path, rng):
    rows = dict(zip("xy", rng.standard_normal((2, 1_000_000)), strict=True))
    with ThreadPoolExecutor(6) as pool, Service(tmp_path, shutdown_seconds=6) as service:
        client = Client(service.url, retry_for=0)
        small, slow = client.create("small", SMALL), [client.create(f"slow{k}", SLOW) for k in range(6)]
        sending = [pool.submit(model.observe, rows) for model in slow]
        for _ in range(20):
            assert small.observe({"x": rng.random(2500)}).n == small.intervals().n
        assert not any(each.done() for each in sending)
        service.stop()
        assert all(isinstance(each.exception(), HalfwidthError) for each in sending)
        assert "Traceback" not in service.log()
        service.start()
        assert until(lambda: [model.info().n for model in (small, *slow)]) == [50_000] + [0] * 6


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_model_that_is_too_large_for_its_worker_is_served_or_refused(tmp_path, rng):
    with Service(tmp_path, command=CAPPED) as service:
        client, accepted = Client(service.url, retry_for=0), 0
        with contextlib.suppress(RefusedError):
            accepted = client.create("large", LARGE).observe(rng.standard_normal((2000, 120))).n
        assert sum(model.n for model in client.models()) == accepted
        assert client.create("small", SMALL).observe({"x": np.arange(5000)}).n == 5000
        assert '"status":5' not in service.log()


def test_an_operators_limit_refuses_new_models_and_spares_stored_ones(tmp_path):
    wide, service = {"kind": "mean", "features": [f"x{k}" for k in range(200)]}, Service(tmp_path)
    with service:
        Client(service.url).create("stored", wide)
    service.environment["HALFWIDTH_MAX_MODEL_BYTES"] = str(2**21)
    with service:
        client = Client(service.url)
        assert client.create("stored", wide).observe(np.ones((1, 200))).n == 1
        for attempt in (
            lambda: client.create("new", wide),
            lambda: client.restore("copy", client.model("stored").snapshot()),
            lambda: client.create("open", kind="mean").observe(np.ones((1, 200))),
        ):
            with pytest.raises(RefusedError, match="the limit is 2 MiB"):
                attempt()


def test_a_worker_with_too_little_memory_refuses_rows_but_replays_and_answers(tmp_path, rng):
    spec, rows = LARGE | {"quantiles": [0.1, 0.3, 0.5, 0.7, 0.9]}, rng.standard_normal((10, 120))
    with (service := Service(tmp_path)):
        Client(service.url).create("m", spec).observe(rows, idempotency_key="first")
    service.environment["HALFWIDTH_WORK_BYTES"] = "1"
    with service:
        model = Client(service.url).create("m", spec)
        assert model.observe(rows, idempotency_key="first").n == 10
        with pytest.raises(RefusedError, match="Give it more memory"):
            model.observe(rows)
        assert model.intervals().n == 10
