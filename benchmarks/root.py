"""Coverage of `root` on noisy nonlinear functions. `python -m benchmarks.root [RUNS]`."""

import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat, score
from halfwidth import Model
from halfwidth.stats.solvers import robbins_monro

MIXING = np.array([[1.0, 0.3, 0.0], [0.3, 0.8, -0.2], [0.0, -0.2, 1.5]])
CENTRE = np.array([1.0, -2.0, 0.5])
# The function, the noise's standard deviation, the start and the root.
PROBLEMS = {
    "tanh(w - 1)": (lambda w: np.tanh(w - 1), 0.5, [3.0], [1.0]),
    "exp(w) - 2": (lambda w: np.exp(w) - 2, 1.0, [0.0], [np.log(2)]),
    "w^3 - 5": (lambda w: w**3 - 5, 1.0, [1.0], [5 ** (1 / 3)]),
    "3 dimensions, A tanh(w - c)": (lambda w: np.tanh(w - CENTRE) @ MIXING, 0.5, [0.0] * 3, CENTRE),
    "tanh((w - 5000) / 1000)": (lambda w: np.tanh(w / 1000 - 5), 0.5, [0.0], [5000.0]),
}
# The fixed step overflows on the one, and never arrives on the other.
UNSUITED = ("w^3 - 5", "tanh((w - 5000) / 1000)")


def answers(rng, function, noise, start, step, count):
    """The values that a user would post. Asking a model for each point is far slower."""
    points = np.array(start, float)
    values = np.empty((count, len(points)))
    shocks = noise * rng.standard_normal(values.shape)
    if step:
        for k in range(count):
            values[k] = function(points) + shocks[k]
            points = points - step["scale"] * (k + 1) ** -step["decay"] * values[k]
        return values
    tuning, seen = robbins_monro.Tuning.at(points), 0
    while seen < count:
        length = robbins_monro.epoch(seen)
        weight = length / 2 if seen else 0
        squares = weight * tuning.mean_square
        for k in range(seen, min(seen + length, count)):
            values[k] = function(points) + shocks[k]
            squares, weight = squares + values[k] ** 2, weight + 1
            points = points - tuning.length * (k + 1) ** -0.6 / np.sqrt(squares / weight) * values[k]
        if seen + length <= count:
            tuning = robbins_monro.retune(tuning, values[seen : seen + length])[0]
        seen += length
    return values


def _run(rng, problem, step):
    function, noise, start, root = PROBLEMS[problem]
    values, model = answers(rng, function, noise, start, step, 10_000), Model(kind="root", start=start, step=step)
    results = []
    for part in (values[:2000], values[2000:]):
        model.observe({"value": part})
        results.append(score(model.intervals().parameters, root))
    return np.array(results)


if __name__ == "__main__":
    heading(
        "Root finding",
        "Function",
        "Step",
        "Coverage at 2,000 %",
        "At 10,000 %",
        "No interval %",
        "Half-width at 10,000",
    )
    for problem in PROBLEMS:
        for step in (None, {"scale": 0.5, "decay": 0.6})[: 1 if problem in UNSUITED else 2]:
            found = np.array(repeat(_run, int(sys.argv[1]) if sys.argv[1:] else 1000, problem, step))
            label, unknown = "0.5 k^-0.6" if step else "self-tuned", 100 * np.isnan(found).mean()
            line(
                problem,
                label,
                percent(found[:, 0, 0]),
                percent(found[:, 1, 0]),
                f"{unknown:.1f}",
                f"{np.nanmedian(found[:, 1, 1]):.3g}",
            )
