"""Krishnamurthy and Yin's Table I and Figure 2, and our corrected estimate. `python -m benchmarks.passive [RUNS]`."""

import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat, score
from halfwidth import Model

OPTIMUM = np.arange(1.0, 6.0)
L = 1000
PAPER = {
    "normal": ((0.4555, 0.4461, 1.3404, 4.8171, 11.0636, 10.6585), (0.5165, 0.3073, 0.3445, 0.3737, 0.4741, 0.5228)),
    "logistic": ((0.4789, 1.8595, 5.6482, None, None, None), (0.4207, 0.4078, 0.4602, 0.6209, 0.7161, 0.8413)),
}
SPREADS = (5, 10, 15, 20, 25, 30)
# The appendix's kernel. The paper reports on the optimum plus 1, which is the multiplier -1 in our sign.
SETUP = {"kind": "passive", "dimension": 5, "bandwidth": 0.2, "batch_size": L, "kernel": "euclidean"}


def _draws(rng, density, count):
    unit = rng.logistic(size=(count, 5)) if density == "logistic" else rng.standard_normal((count, 5))
    return unit, rng.standard_normal((count, 5)), rng.standard_normal(count)


def _lms(theta, regressors, noise, optimum):
    return regressors * (np.einsum("ij,ij->i", regressors, theta - optimum) - noise)[:, None]


def _classical_step(density, spread):
    """The paper tuned this and does not say to what. Ours gives the same mean pull as the multi-kernel step."""
    at = OPTIMUM + 1
    if density == "normal":
        return 5e-4 / np.prod(np.exp(-0.5 * (at / spread) ** 2) / (spread * np.sqrt(2 * np.pi)))
    return 5e-4 / np.prod(1 / (4 * spread * np.cosh(at / (2 * spread)) ** 2))


def _table_run(rng, density, spreads, classical):
    """All spreads share a run's random numbers. Posting gradient - 1 is the fixed multiplier, on the free iterate."""
    models = [
        [Model(SETUP, step=5e-4), Model(SETUP, step=_classical_step(density, s), algorithm="batch")][: 1 + classical]
        for s in spreads
    ]
    for _ in range(500):
        unit, regressors, noise = _draws(rng, density, 20 * L)
        for spread, pair in zip(spreads, models, strict=True):
            rows = {"theta": spread * unit, "gradient": _lms(spread * unit, regressors, noise, OPTIMUM) - 1}
            for model in pair:
                model.observe(rows)
    results = []
    for pair in models:
        found = pair[0].intervals().parameters
        points = [[p.estimate for p in found], *(model.point().point or [np.nan] * 5 for model in pair)]
        errors = np.linalg.norm(np.array(points, float) - (OPTIMUM + 1), axis=1)
        results.append([np.nanmean(score(found, OPTIMUM + 1)[0]), *errors])
    return results


def _mean(errors):
    return f"{np.mean(errors):.2f} ± {np.std(errors) / np.sqrt(len(errors)):.2f}"


def table(runs):
    heading(
        "Table I: error after 10,000 batches", "Sampling", "Classical", "Paper", "Multi-kernel", "Paper", "Corrected"
    )
    for density, (classical, multi) in PAPER.items():
        found = np.array(repeat(_table_run, runs, density, SPREADS, True))
        for k, spread in enumerate(SPREADS):
            _, corrected, ours, batch = found[:, k].T
            line(
                f"{density}, {spread}",
                _mean(batch),
                classical[k] or "unstable",
                _mean(ours),
                multi[k],
                _mean(corrected),
            )


def coverage(runs):
    heading("The corrected estimate in Table I's setting", "Sampling", "Error", "Coverage %")
    found = np.array(repeat(_table_run, 8 * runs, "normal", SPREADS[:2], False))
    for k, spread in enumerate(SPREADS[:2]):
        line(f"normal, {spread}", _mean(found[:, k, 1]), percent(found[:, k, 0]))


def _jump_run(rng):
    models = [Model(SETUP, step=2e-3, forgetting=0.998), Model(SETUP, step=0.05, algorithm="classical")]
    errors = []
    for batches in range(20, 10_001, 20):
        optimum = OPTIMUM + 2 * (batches > 6660)
        unit, regressors, noise = _draws(rng, "normal", 20 * L)
        for model in models:
            model.observe({"theta": 12 * unit, "gradient": _lms(12 * unit, regressors, noise, optimum)})
        if batches in (6660, 7000, 8000, 10_000):
            points = [
                models[1].point().point,
                models[0].point().point,
                [p.estimate for p in models[0].intervals().parameters],
            ]
            errors.append(np.linalg.norm(np.array(points, float) - optimum, axis=1))
    return errors


def jump(runs):
    heading(
        "Figure 2: error when the optimum jumps by 4.47 after batch 6,660",
        "Batch",
        "Classical",
        "Multi-kernel",
        "Corrected",
    )
    found = np.array(repeat(_jump_run, runs))
    for k, batches in enumerate((6660, 7000, 8000, 10_000)):
        line(f"{batches:,}", *map(_mean, found[:, k].T))


def _logistic_run(rng, centre, spread):
    optimum, count = np.array([1.0, -0.5, 0.25]), 200_000
    theta, x = centre * optimum + spread * rng.standard_normal((count, 3)), rng.standard_normal((count, 3))
    y = rng.random(count) < 1 / (1 + np.exp(-x @ optimum))
    model = Model(kind="passive", dimension=3)
    model.observe({"theta": theta, "gradient": x * (1 / (1 + np.exp(-(x * theta).sum(axis=1))) - y)[:, None]})
    result = model.intervals()
    return score(result.parameters, optimum)[0], np.full(3, bool(result.warnings))


def logistic(runs):
    heading("A logistic cost, self-tuned, 200,000 rows", "Sampling", "Coverage %", "No interval %", "Warns %")
    for centre, spread in ((1, 0.1), (1, 0.3), (0, 0.3), (0, 1), (0, 3)):
        hits, warned = np.array(repeat(_logistic_run, 20 * runs, centre, spread), float).transpose(1, 0, 2)
        coverage = "" if np.isnan(hits).all() else percent(hits)
        line(f"sd {spread} around {'the optimum' if centre else 0}", coverage, percent(np.isnan(hits)), percent(warned))


if __name__ == "__main__":
    for study in (table, coverage, jump, logistic):
        study(int(sys.argv[1]) if sys.argv[1:] else 8)
