import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from halfwidth import InvalidError, Model
from tests.cases import fitted

TEST = {"kind": "linear", "formula": "y ~ arm", "features": [{"name": "arm", "levels": list("ABC")}], "cluster": "user"}


def visits(rng, n, lift=0.0):
    user = rng.integers(n // 5, size=n)
    y = rng.standard_normal(n // 5)[user] + rng.standard_normal(n) + lift * (user % 3 == 1)
    return {"user": user, "arm": np.array(list("ABC"))[user % 3], "y": 10 + y}


def test_equal_arms_seldom_stop(rng):
    statuses = [fitted(TEST, visits(rng, 3000), stop={"excludes": 0}, horizon=3000).stop_status() for _ in range(60)]
    running = [status for status in statuses if not status.stopped]
    assert len(running) >= 57
    assert all(sorted(status.blocking) == ["arm[T.B]", "arm[T.C]"] for status in running)
    hopeless = next(status for status in running if status.estimated_n is None)
    assert "never stops" in hopeless.warnings[-1]


def test_a_real_lift_stops_on_its_share_of_the_anytime_level(rng):
    columns = visits(rng, 20_000, 0.3)
    status = fitted(TEST, columns, stop={"excludes": 0, "half_width": 0.001}).stop_status()
    assert (status.reason, status.blocking) == ("excludes", [])
    then = fitted(TEST, {name: column[: status.stopped_at] for name, column in columns.items()})
    assert status["arm[T.B]"].lower == pytest.approx(then.intervals(0.975, "anytime")["arm[T.B]"].lower)
    assert status["arm[T.B]"].lower > 0


def test_a_width_beside_it_stops_too(rng):
    rule = {"excludes": 0, "half_width": 0.1, "parameters": ["arm[T.B]"]}
    assert fitted(TEST, visits(rng, 30_000), stop=rule).stop_status().reason == "half_width"


def test_any_value_can_be_excluded_but_only_by_anytime(rng):
    model = fitted({"kind": "mean", "features": ["x"]}, {"x": rng.normal(1, 1, 5000)})
    assert [model.set_stop(excludes=value).stopped for value in (1, 1.2)] == [False, True]
    with pytest.raises(InvalidError, match="always uses anytime"):
        model.set_stop(excludes=0, method="laser")


def test_blocking_is_worst_first(rng):
    noise = rng.standard_normal((4, 4000))
    columns = {"fine": noise[0] / 100, "wide": noise[1], "wider": 3 * noise[2], "still": np.ones(4000)}
    columns["drifts"] = noise[3] / 100 + np.arange(4000) / 1e6 * 3
    model = fitted({"kind": "mean", "features": list(columns)}, columns, stop={"half_width": 0.01})
    assert model.stop_status().blocking == ["still", "drifts", "wider", "wide"]


def test_equally_far_parameters_block_in_their_own_order(rng):
    noise = rng.standard_normal(4000)
    columns = {f"x{scale}": noise * scale for scale in range(1, 13)}
    model = fitted({"kind": "mean", "features": list(columns)}, columns, stop={"relative_sd": 0.01})
    assert model.stop_status().blocking == list(columns)


@pytest.mark.parametrize("remote", [False, True])
def test_a_wait_ends_at_the_stop(client, name, rng, remote):
    spec = {"kind": "mean", "features": ["x"], "stop": {"half_width": 0.1}}
    model, has_begun = client.create(name, spec) if remote else Model(spec), threading.Event()
    assert not model.stop_status(wait=0.2).stopped
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(lambda: has_begun.set() or model.stop_status(wait=3000))
        has_begun.wait()
        model.observe({"x": rng.standard_normal(50)})
        time.sleep(0.3)
        assert not waiting.done()
        model.observe({"x": rng.standard_normal(2000)})
        assert waiting.result(60).stopped


@pytest.mark.parametrize("wait", ["soon", "-1", "nan", "1e9"])
def test_a_bad_wait(service, client, name, wait):
    client.create(name, kind="mean", features=["x"])
    assert service.http.get(f"/v1/models/{name}/stop?wait={wait}").status_code == 422
    assert service.http.get(f"/v1/models/{name}/stop?wait=3000").json()["rule"] is None


LEARNING = {"kind": "linear", "formula": "y ~ arm", "features": [{"name": "arm", "levels": ["A"], "max_levels": 5}]}


def test_a_decision_on_a_model_with_derived_parameters_must_name_them():
    with pytest.raises(InvalidError, match="say which `parameters`"):
        Model(TEST, derived={"odds": "exp(arm[T.B])"}, stop={"excludes": 0})


def test_no_stop_before_there_is_a_second_arm(rng):
    model = fitted(LEARNING, {"arm": ["A"] * 3000, "y": rng.standard_normal(3000)}, stop={"half_width": 0.2})
    status = model.stop_status()
    assert not status.stopped and "second level of 'arm'" in status.warnings[-1]
    model.observe({"arm": ["A", "B"] * 4000, "y": rng.standard_normal(8000)})
    assert [parameter.name for parameter in model.stop_status().parameters] == ["Intercept", "arm[T.B]"]
    assert model.stop_status().stopped


def test_a_level_that_was_named_beforehand_may_come_in_another_case(rng):
    columns = {"arm": ["b"] + ["A", "B"] * 1000, "y": rng.standard_normal(2001)}
    model = fitted(LEARNING, columns, derived={"twice": "2 * arm[T.B]"})
    assert model.intervals()["twice"].estimate == pytest.approx(2 * model.intervals()["arm[T.b]"].estimate)
    assert model.set_stop(half_width=0.5, parameters=["arm[T.B]"]).stopped
