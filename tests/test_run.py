"""`halfwidth.run`."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pandas as pd
import pytest

import halfwidth
from halfwidth import InvalidError
from halfwidth.running import calls

# Other tests have left threads in this process.
pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
BEST = {"best": "cost", "goal": "min", "tolerance": 0.1}


def squared(rng):
    return rng.exponential() ** 2


def waits(rng):
    return {"wait": rng.exponential(size=rng.integers(1, 30)) + rng.standard_normal()}


def cost(rng, servers):
    return {"cost": (servers - 3) ** 2 / 5 + rng.standard_normal() + rng.standard_normal(5)[servers - 1]}


def spawning(rng):
    return sum(child.random() for child in rng.spawn(2))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (squared, {"stop": {"relative": 0.05}}),
        (waits, {"stop": {"half_width": 0.1}, "quantiles": [0.5]}),
        (spawning, {"stop": {"half_width": 0.02}}),
        (cost, {"stop": BEST, "scenarios": range(1, 6)}),
    ],
)
def test_a_seed_gives_the_same_model_for_any_number_of_workers(function, options):
    one, three = (halfwidth.run(function, seed=1, workers=workers, **options) for workers in (1, 3))
    assert one.stop_status().stopped
    assert (one.intervals(), one.stop_status(), one.history()) == (
        three.intervals(),
        three.stop_status(),
        three.history(),
    )
    assert halfwidth.run(function, seed=2, **options).intervals() != one.intervals()
    assert not multiprocessing.active_children()


def test_workers_that_are_spawned_take_a_lambda(monkeypatch):
    monkeypatch.setattr(calls, "_START_METHOD", "spawn")
    one, two = (halfwidth.run(lambda rng: rng.random(), stop={"half_width": 0.05}, seed=1, workers=k) for k in (1, 2))
    assert one.intervals() == two.intervals()


def test_every_call_counts_and_the_error_is_that_of_independent_ones():
    seen = []
    model = halfwidth.run(lambda rng: seen.append(squared(rng)) or seen[-1], stop={"relative": 0.05}, seed=3)
    found = model.intervals()["value"]
    assert (model.n, len(set(seen)), found.estimate) == (len(seen), len(seen), pytest.approx(np.mean(seen)))
    assert found.std_error == pytest.approx(np.std(seen) / len(seen) ** 0.5, rel=0.1)
    assert model.n - model.stop_status().stopped_at <= 1


def test_slow_calls_are_not_left_out():
    def sleeping(rng):
        time.sleep(0.01 * (is_slow := rng.random() < 0.2))
        return float(is_slow)

    options = {"stop": {"half_width": 0.06}, "seed": 0}
    assert halfwidth.run(sleeping, workers=4, **options).intervals() == halfwidth.run(sleeping, **options).intervals()


def test_scenarios_share_their_random_numbers_and_only_contenders_are_called():
    drawn = {servers: [] for servers in range(1, 6)}

    def recording(rng, servers):
        drawn[servers].append(rng.random())
        return cost(rng, servers)["cost"]

    model = halfwidth.run(recording, scenarios=list(drawn), stop=BEST, seed=0)
    assert (model.stop_status().best, model.n) == ("3", sum(map(len, drawn.values())))
    assert len(drawn[1]) < len(drawn[3]) / 2
    assert all(own == drawn[3][: len(own)] for own in drawn.values())


def test_a_scenario_that_fails_after_it_was_dropped_does_no_harm():
    def brittle(rng, mean):
        if mean == 50 and rng.random() < 0.001:
            raise RuntimeError
        return mean + rng.standard_normal(3)[mean % 3]

    options = {"scenarios": {"a": 0, "b": 1, "far": 50}, "stop": BEST | {"tolerance": 0.01}, "seed": 0}
    assert halfwidth.run(brittle, workers=2, **options).intervals() == halfwidth.run(brittle, **options).intervals()


@pytest.mark.parametrize(
    "form", [list, np.array, pd.Series, lambda x: pd.DataFrame({"value": x}), lambda x: [{"value": v} for v in x]]
)
def test_many_rows_in_any_form_lose_their_burn_in(form):
    model = halfwidth.run(lambda rng: form([1e6, *rng.random(4)]), stop={"half_width": 0.05}, seed=0, burn_in=1)
    assert (model.n % 4, model.intervals()["value"].estimate) == (0, pytest.approx(0.5, abs=0.1))


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_keeps_the_replications_before_it(workers):
    def failing(rng):
        return 1 / int(rng.random() > 0.002) * rng.random()

    seen = []
    with pytest.raises(ZeroDivisionError):
        halfwidth.run(lambda rng: seen.append(failing(rng)) or seen[-1], stop={"half_width": 1e-6}, seed=0)
    with pytest.raises(ZeroDivisionError) as caught:
        halfwidth.run(failing, stop={"half_width": 1e-6}, seed=0, workers=workers)
    assert caught.value.model.n == len(seen) > 0


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_returns_what_was_gathered(workers):
    parent = os.getpid()

    def interrupting(rng):
        if rng.random() < 0.001:
            os.kill(parent, signal.SIGINT)
            time.sleep(60)
        return rng.random()

    with pytest.warns(UserWarning, match="interrupted"):
        model = halfwidth.run(
            lambda rng: time.sleep(0.001) or interrupting(rng), stop={"half_width": 1e-6}, seed=0, workers=workers
        )
    assert (model.n > 0, model.stop_status().stopped, multiprocessing.active_children()) == (True, False, [])


def test_the_bar_shows_the_forecast(capsys):
    halfwidth.run(lambda rng: time.sleep(0.001) or rng.random(), stop={"half_width": 0.02}, seed=0, progress=True)
    assert " of about " in capsys.readouterr().err


def test_a_function_that_ignores_its_generator_is_told(rng):
    with pytest.warns(UserWarning, match="drawn nothing"):
        halfwidth.run(lambda _: rng.random(), stop={"half_width": 0.05})


@pytest.mark.parametrize(
    ("function", "options", "complaint"),
    [
        (lambda rng: None, {}, "returned None"),
        (lambda rng: {"a": [1, 2], "b": [1]}, {}, "different lengths"),
        (squared, {"workers": 0}, "workers is 0"),
        (squared, {"chain": "c"}, "takes no 'chain'"),
        (squared, {"stop": {"relative": 0.1, "parameters": ["wait"]}}, "no parameter 'wait'"),
        (cost, {"scenarios": [2, 2.0]}, "label of its own"),
    ],
)
def test_refusals(function, options, complaint):
    with pytest.raises(InvalidError, match=complaint):
        halfwidth.run(function, **{"stop": {"relative": 0.1}} | options)


@pytest.mark.parametrize("make", [dict, lambda: {"x": np.zeros(3)}, lambda: {"x": np.zeros(3), "y": 1.0}])
def test_a_result_that_is_filled_again_is_copied(make):
    def filling(rng, out):
        if "x" in out and np.ndim(out["x"]):
            out["x"][:] = rng.random(3)
        else:
            out["x"] = rng.random()
        return out

    options, reused = {"stop": {"half_width": 0.05, "max_n": 300}, "seed": 0}, make()
    one, other = (halfwidth.run(lambda rng, get=get: filling(rng, get()), **options) for get in (make, lambda: reused))
    assert one.intervals() == other.intervals()


@pytest.mark.parametrize(
    ("form", "names"), [(tuple, ["value[0]", "value[1]"]), (lambda x: pd.Series(x, ["a", "b"]), ["a", "b"])]
)
def test_two_quantities_stay_apart(form, names):
    model = halfwidth.run(lambda rng: form(rng.normal([0, 10]).tolist()), stop={"half_width": 0.2}, seed=0)
    assert {each.name: round(each.estimate) for each in model.intervals().parameters} == dict(
        zip(names, [0, 10], strict=True)
    )


def test_a_bad_value_keeps_the_replications_before_it_and_a_late_key_is_told():
    count = iter(range(1, 1000))

    def simulate(rng):
        return {"x": rng.random()} | {400: {"failed": 1}, 500: {"x": np.inf}}.get(next(count), {})

    with (
        pytest.warns(UserWarning, match="did not return 'failed'"),
        pytest.raises(InvalidError, match="replication 500") as caught,
    ):
        halfwidth.run(simulate, stop={"half_width": 1e-6})
    assert caught.value.model.n == 499
