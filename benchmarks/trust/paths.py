"""Intervals from a path: `root`, `iterates` and `passive`. `python -m benchmarks.trust.paths [RUNS] [PATTERN]`.

All the runs of a problem take their steps side by side, in one array. Asking a model for each point is far slower.
"""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special, stats

from benchmarks.study import heading, line, percent, score
from halfwidth import Model
from halfwidth.stats.solvers import robbins_monro

STEPS, SIZES = 20_000, (2000, 10_000, 20_000)
LECTURE = {"scale": 0.5, "decay": 0.6}


class Problem(NamedTuple):
    # From a generator, the steps and the runs: a function of the runs' points and the step's number.
    noisy: Callable[[Any, int, int], Callable[[np.ndarray, int], np.ndarray]]
    start: list[float]
    root: Any
    step: dict | None = None
    rule: dict | None = None


def smooth(function, noise, start, root, step=None, memory=0.0):
    def noisy(rng, steps, runs):
        shocks = rng.standard_normal((steps, runs, len(start)))
        shocks = signal.lfilter([noise * np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)
        return lambda points, k: function(points) + shocks[k]

    return Problem(noisy, start, root, step)


def quantile(tau, distribution, start=0.0, step=None, target=0.1):
    def noisy(rng, steps, runs):
        draws = distribution.rvs((steps, runs, 1), random_state=rng)
        return lambda points, k: (draws[k] <= points) - tau

    return Problem(noisy, [start], distribution.ppf(tau), step, {"relative": target})


def temporal_differences(discount, states=5, forwards=0.5):
    """TD(0) for a walk on a ring, with a reward of 1 in its last state."""
    identity = np.eye(states)
    moves = forwards * np.roll(identity, 1, axis=1) + (1 - forwards) * np.roll(identity, -1, axis=1)

    def noisy(rng, steps, runs):
        walk = np.vstack([rng.integers(states, size=runs), 2 * (rng.random((steps, runs)) < forwards) - 1])
        walk, each = walk.cumsum(axis=0) % states, np.arange(runs)

        def values(points, k):
            errors = points[each, walk[k]] - (walk[k] == states - 1) - discount * points[each, walk[k + 1]]
            return identity[walk[k]] * errors[:, None]

        return values

    return Problem(
        noisy, [0.0] * states, np.linalg.solve(identity - discount * moves, identity[-1]), None, {"relative": 0.1}
    )


MIXING, CENTRE = np.array([[1.0, 0.3, 0.0], [0.3, 0.8, -0.2], [0.0, -0.2, 1.5]]), np.array([1.0, -2.0, 0.5])
TANH, EXP = (lambda w: np.tanh(w - 1), 0.5, [3.0], 1.0), (lambda w: np.exp(w) - 2, 1.0, [0.0], np.log(2))
MIXED, EXPONENTIAL = (lambda w: np.tanh(w - CENTRE) @ MIXING, 0.5, [0.0] * 3, CENTRE), stats.expon()
DEVELOPED = {
    "tanh(w - 1)": smooth(*TANH),
    "tanh(w - 1), step 0.5 k^-0.6": smooth(*TANH, LECTURE),
    "exp(w) - 2": smooth(*EXP),
    "exp(w) - 2, step 0.5 k^-0.6": smooth(*EXP, LECTURE),
    "w^3 - 5": smooth(lambda w: w**3 - 5, 1.0, [1.0], 5 ** (1 / 3)),
    "A tanh(w - c) in 3 dimensions": smooth(*MIXED),
    "A tanh(w - c), step 0.5 k^-0.6": smooth(*MIXED, LECTURE),
    "tanh((w - 5000) / 1000)": smooth(lambda w: np.tanh(w / 1000 - 5), 0.5, [0.0], 5000.0),
    "tanh(w - 1), with AR(0.8) noise": smooth(*TANH, memory=0.8),
    **{f"The {tau} quantile of Exp(1)": quantile(tau, EXPONENTIAL) for tau in (0.05, 0.5, 0.95, 0.99)},
    "The 0.95 quantile, from the truth": quantile(0.95, EXPONENTIAL, np.log(20)),
    "The 0.975 quantile of gamma(2) / 100": quantile(0.975, stats.gamma(2, scale=0.01)),
    **{
        f"The 0.95 quantile, step {scale} k^-0.6": quantile(0.95, EXPONENTIAL, step={"scale": scale, "decay": 0.6})
        for scale in (3, 60)
    },
    **{f"TD(0) on 5 states, discount {discount}": temporal_differences(discount) for discount in (0.5, 0.95, 0.99)},
}
TURNING = np.array([[1.0, 2.0], [-1.5, 0.6]])
HELD_OUT = {
    "The 0.9 quantile of lognormal(5, 1)": quantile(0.9, stats.lognorm(1, scale=np.exp(5))),
    "The 0.1 quantile of t(3)": quantile(0.1, stats.t(3)),
    "The 0.98 quantile of Weibull(1.5) / 50": quantile(0.98, stats.weibull_min(1.5, scale=0.02)),
    "The 0.75 quantile of Pareto(1.5), from 50": quantile(0.75, stats.pareto(1.5), 50.0),
    "TD(0) on 8 states that drift, discount 0.8": temporal_differences(0.8, 8, 0.7),
    "TD(0) on 3 states, discount 0.9": temporal_differences(0.9, 3, 0.6),
    "A Jacobian that turns, in 2 dimensions": smooth(lambda w: np.arctan(w - 2) @ TURNING, 1.0, [0.0] * 2, 2.0),
    "A logistic dose response": smooth(lambda w: special.expit(w / 10 - 3) - 0.8, 0.4, [0.0], 30 + 10 * np.log(4)),
}


def answers(rng, problem, steps, runs):
    """The values that each run's user would post."""
    noisy, points = problem.noisy(rng, steps, runs), np.tile(np.array(problem.start, float), (runs, 1))
    asked, values = np.empty((2, steps, *points.shape))
    tuning, seen = robbins_monro.Tuning.at(points), 0
    while seen < steps:
        end, count = min(seen + robbins_monro.epoch(seen), steps), robbins_monro.earlier_values(tuning, seen)
        squares = count * tuning.mean_square
        for k in range(seen, end):
            asked[k], values[k] = points, noisy(points, k)
            squares, count = squares + values[k] ** 2, count + 1
            if problem.step:
                gains = problem.step["scale"] * (k + 1) ** -problem.step["decay"]
            else:
                gains = (
                    tuning.length
                    * (k + 1) ** -robbins_monro.DECAY
                    / np.sqrt(np.where(squares, squares, np.inf) / count)
                )
            points = points - gains * values[k]
        tuning, seen = robbins_monro.retune(tuning, asked[seen:end], values[seen:end], seen)[0], end
    return values.swapaxes(0, 1)


def outcomes(problem, values, sizes=SIZES):
    """At each size and then at any stop: whether each interval covers, and its half-width."""
    model, found = Model(kind="root", start=problem.start, step=problem.step, stop=problem.rule), []
    for n in sizes:
        model.observe({"value": values[model.n : n]})
        found.append(score(model.intervals().parameters, problem.root))
    status = model.stop_status()
    return [*found, score(status.parameters, problem.root) if status.stopped else np.nan * found[0]]


def _answered(hits):
    """The share of runs with an interval, and how many of those cover."""
    return f"{100 * np.isfinite(hits).mean():.0f}", percent(hits) if np.isfinite(hits).any() else ""


def _usual(widths):
    return f"{np.nanmedian(widths):.3g}" if np.isfinite(widths).any() else ""


def _root_line(runs, name):
    problem = (DEVELOPED | HELD_OUT)[name]
    found = np.array([outcomes(problem, each) for each in answers(np.random.default_rng(0), problem, STEPS, runs)])
    early, middle, late, stop = found[:, :, 0].swapaxes(0, 1)
    misses = [f"{100 * (hits == 0).mean():.1f}" for hits in (early, stop)]
    stops, width = f"{100 * np.isfinite(stop).mean():.0f}" if problem.rule else "", _usual(found[:, 1, 1])
    return name, misses[0], _answered(middle)[1], width, *_answered(late), stops, misses[1] * bool(stops)


def sgd(scale, decay):
    return lambda gradients, k, _: scale * (k + 1) ** -decay * gradients


def momentum(step):
    def move(gradients, k, state):
        state["velocity"] = 0.9 * state.get("velocity", 0) + gradients
        return step * state["velocity"]

    return move


def adam(step):
    def move(gradients, k, state):
        mean = state["mean"] = 0.9 * state.get("mean", 0) + 0.1 * gradients
        squares = state["squares"] = 0.999 * state.get("squares", 0) + 0.001 * gradients**2
        return step * mean / (1 - 0.9 ** (k + 1)) / (np.sqrt(squares / (1 - 0.999 ** (k + 1))) + 1e-8)

    return move


def logistic(rng, points, optimum):
    x = rng.standard_normal(points.shape)
    return x * (special.expit((x * points).sum(axis=1)) - (rng.random(len(x)) < special.expit(x @ optimum)))[:, None]


def least_squares(rng, points, optimum):
    """With correlated features, and skewed errors."""
    x = rng.standard_normal(points.shape) + 0.7 * rng.standard_normal((len(points), 1))
    return x * ((x * (points - optimum)).sum(axis=1) - rng.exponential(size=len(x)) + 1)[:, None]


def poisson(rng, points, optimum):
    x = rng.uniform(-1, 1, points.shape)
    return x * (np.exp((x * points).sum(axis=1)) - rng.poisson(np.exp(x @ optimum)))[:, None]


def features(mixing, noise=1.0):
    """Least squares, with the features mixed from independent ones."""

    def gradient(rng, points, optimum):
        x = rng.standard_normal(points.shape) @ mixing
        return x * ((x * (points - optimum)).sum(axis=1) - noise * rng.standard_normal(len(x)))[:, None]

    return gradient


def cut_down(step):
    """Tenfold, after every 6,000 steps."""
    return lambda gradients, k, _: step * 0.1 ** (k // 6000) * gradients


TWINS, ONE_TINY = np.linalg.cholesky([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]]).T, np.diag([1, 1, 0.01])
BETA = np.array([0.5, -0.5, 1.0, -1.0, 0.25])
OPTIMISERS = {
    "SGD, 0.5 t^-0.505": (logistic, BETA, sgd(0.5, 0.505)),
    "SGD, 0.5 t^-0.67": (logistic, BETA, sgd(0.5, 0.67)),
    "SGD, constant 0.01": (logistic, BETA, sgd(0.01, 0)),
    "Momentum 0.9, with an effective step of 0.01": (logistic, BETA, momentum(0.001)),
    "Momentum 0.9, with an effective step of 0.1": (logistic, BETA, momentum(0.01)),
    "Adam, 0.003": (logistic, BETA, adam(0.003)),
    "Two features correlated at 0.999, constant 0.005": (features(TWINS), BETA[:3], sgd(0.005, 0)),
    "A feature a hundred times too small, constant 0.005": (features(ONE_TINY), BETA[:3], sgd(0.005, 0)),
    "A step of 0.02, cut tenfold again and again": (logistic, BETA, cut_down(0.02)),
    "Held out: least squares in 10 dimensions, constant 0.005": (least_squares, np.arange(10.0), sgd(0.005, 0)),
    "Held out: Poisson in 3 dimensions, Adam 0.002": (poisson, np.array([1, 0, -0.5]), adam(0.002)),
    "Held out: Poisson in 3 dimensions, SGD 0.2 t^-0.6": (poisson, np.array([1, 0, -0.5]), sgd(0.2, 0.6)),
}


def optimised(rng, gradient, optimum, move, steps, runs):
    """Each run's rows."""
    points, state, rows = np.zeros((runs, len(optimum))), {}, np.empty((2, steps, runs, len(optimum)))
    for k in range(steps):
        rows[:, k] = points, gradient(rng, points, optimum)
        points = points - move(rows[1, k], k, state)
    return [{"theta": rows[0, :, run], "gradient": rows[1, :, run]} for run in range(runs)]


def hits_of(rows, optimum, kind="iterates"):
    (model := Model(kind=kind, dimension=len(optimum))).observe(rows)
    return score(model.intervals().parameters, optimum)


def _optimiser_line(runs, name):
    optimum, made = OPTIMISERS[name][1], optimised(np.random.default_rng(0), *OPTIMISERS[name], 30_000, runs)
    hits, widths = np.array([hits_of(rows, optimum) for rows in made]).swapaxes(0, 1)
    alone = np.array([hits_of({"theta": rows["theta"]}, optimum)[0] for rows in made])
    return name, *_answered(hits), _usual(widths), *_answered(alone), f"{100 * (alone == 0).mean():.1f}"


def main(runs="400", pattern=""):
    of_roots = "Function", "Misses at 2,000 %", "Coverage at 10,000 %", "Its half-width", "Has an interval at 20,000 %"
    of_roots += "Its coverage %", "Stops by then %", "Stops and misses %"
    of_iterates = "Optimiser", "With gradients: has an interval %", "Coverage %", "Half-width"
    of_iterates += "Without: has an interval %", "Coverage %", "Misses %"
    tables = ("Roots", of_roots, _root_line, DEVELOPED), ("Roots, held out", of_roots, _root_line, HELD_OUT)
    with ProcessPoolExecutor() as pool:
        for title, columns, make, names in (*tables, ("30,000 iterates", of_iterates, _optimiser_line, OPTIMISERS)):
            heading(title, *columns)
            for cells in pool.map(partial(make, int(runs)), filter(re.compile(pattern).search, names)):
                line(*cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
