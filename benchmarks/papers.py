"""The papers' tables, ours beside theirs. `python -m benchmarks.papers [STUDY ...] [--share 0.1]`.

Each cell is our figure ± its Monte Carlo standard error, and then the paper's in brackets.
"""

import argparse

import numpy as np
from scipy import linalg, special

from benchmarks import baselines
from benchmarks.study import ar1, heading, line, percent, repeat, score
from halfwidth import Model, cofb
from halfwidth.stats.solvers import families
from halfwidth.stats.solvers.sgd import Sgd
from halfwidth.stats.variance import critical_values, laser

N = 100_000
# Zhu and Dong do not state their step. Of the scales 0.5, 1 and 2, this one comes nearest to their Table 3.
PATH_SCALE = 1.0
# Lam and Wang tune theirs from 0.2 to 0.7 for each cell. We keep one value.
SCALE = 0.5

QUANTILES = {
    10: (2.93, 2.92, 3.13, 3.50),
    20: (2.18, 2.00, 1.95, 1.97, 2.46),
    30: (1.91, 1.71, 1.64, 1.62, 1.74),
    40: (1.76, 1.55, 1.47, 1.50, 1.48),
    60: (1.58, 1.38, 1.29, 1.26, 1.24, 2.49),
    100: (1.42, 1.21, 1.13, 1.09, 1.02, 1.31, 1.81),
    120: (1.33, 1.15, 1.07, 1.03, 0.97, 1.18, 1.43, 1.81),
    150: (1.28, 1.09, 1.01, 0.97, 0.91, 1.07, 1.22, 1.35),
}
DIMENSIONS = (1, 2, 3, 4, 10, 50, 80, 100)


def batch_means_quantile(m, d):
    """Zhu and Dong's scaling parameter, from the law that the service uses, and the simulation's error."""
    law, expected = critical_values.batch_means(np.diff(np.arange(m + 1) ** 2))
    bound = law.threshold(0.05, d)
    value, error = bound * m * (m - d) / (d * expected), 0.0
    if d > 1:
        draws = critical_values.residual_variances(law, d)
        tails, steeper = (special.chdtrc(d, bound * stretch * draws) for stretch in (1, 1.001))
        by_matrix = tails[: len(tails) // d * d].reshape(-1, d).mean(axis=1)
        error = value * 0.001 * by_matrix.std() / np.sqrt(len(by_matrix)) / (tails - steeper).mean()
    return value, error


def quantiles(share):
    heading("Zhu and Dong, Table 1: 95% quantiles for increasing batches", "m", *(f"d = {d}" for d in DIMENSIONS))
    for m, row in QUANTILES.items():
        cells = [
            "{:.2f} ± {:.3f} ({:.2f})".format(*batch_means_quantile(m, d), paper)
            for d, paper in zip(DIMENSIONS, row, strict=False)
        ]
        line(m, *cells, *[""] * (len(DIMENSIONS) - len(cells)))


def problem(rng, d, kind="logistic", correlation=0.0):
    """The papers' regression: normal features, and coefficients spread evenly from 0 to 1."""
    truth, x = np.linspace(0, 1, d), rng.standard_normal((N, d))
    if correlation:
        x = x @ linalg.cholesky(linalg.toeplitz(correlation ** np.arange(d)))
    y = x @ truth + rng.standard_normal(N) if kind == "linear" else 1.0 * (rng.random(N) < special.expit(x @ truth))
    spec = {"kind": kind, "target": "y", "features": [f"x{j}" for j in range(d)], "intercept": False}
    return truth, x, y, spec | {"seed": int(rng.integers(2**31))}


def _fitted(spec, rows, **fields):
    model = Model(spec, **fields)
    model.observe(rows)
    return model


def _allocations_run(rng, kind, d, settings):
    """One path serves every setting, posted to `mean` as a user's own iterates would be."""
    truth, x, y, spec = problem(rng, d, kind)
    path = baselines.sgd_path(x, y, PATH_SCALE, family=getattr(families, kind.upper()))
    mean = {"kind": "mean", "features": spec["features"], "copies": 0}
    models = [_fitted(mean, path, batch_means=setting) for setting in settings]
    return [_contains(model, truth) for model in models]


def _contains(model, truth, method="batch_means"):
    contains = model.region(method=method, point=truth).contains
    return np.nan if contains is None else contains


def _cells(results, papers):
    return [f"{percent(hits)} ({paper})" for hits, paper in zip(np.array(results, float).T, papers, strict=True)]


def allocations(share):
    sizes = ("increasing", "even", "decreasing")
    heading("Zhu and Dong, Table 2: joint coverage %, d = 2, m = 30", "Model", *sizes)
    for kind, papers in (("linear", (97.5, 93.8, 78.7)), ("logistic", (93.4, 89.9, 84.2))):
        settings = [{"batches": 30, "sizes": size} for size in sizes]
        line(kind, *_cells(repeat(_allocations_run, int(1000 * share), kind, 2, settings), papers))
    counts = (10, 20, 30, 40)
    heading("Zhu and Dong, Table 3: joint coverage %, logistic, d = 3", *(f"m = {m}" for m in counts))
    results = repeat(_allocations_run, int(1000 * share), "logistic", 3, [{"batches": m} for m in counts])
    line(*_cells(results, (93.3, 92.7, 90.6, 88.3)))


def _comparison_run(rng, d):
    truth, x, y, spec = problem(rng, d)
    rows = np.column_stack([x, y])
    plain = _fitted(spec, rows, step={"scale": PATH_SCALE}, copies=0, batch_means={"batches": 30})
    default = _fitted(spec, rows)
    growing = baselines.growing_batch_means(baselines.sgd_path(x, y, PATH_SCALE))
    others = (baselines.higrad(x, y, PATH_SCALE, (5, 6)), baselines.sectioning(x, y, PATH_SCALE))
    joint = [
        _contains(plain, truth),
        growing.covers(truth, 0.05 / d).all(),
        *(other.covers_jointly(truth) for other in others),
    ]
    marginal = [score(plain.intervals().parameters, truth)[0], *(other.covers(truth) for other in (growing, *others))]
    marginal.append(score(default.intervals().parameters, truth)[0])
    return [*joint, _contains(default, truth, None)], np.mean(marginal, axis=1)


def comparison(share):
    results = {d: np.array(repeat(_comparison_run, int(1000 * share), d), float) for d in (2, 20)}
    papers = {
        "4: joint": {2: (91.9, 89.0, 83.3, 65.9), 20: (63.8, 53.7, 9.0, 2.4)},
        "5: marginal": {2: (93.8, 90.5, 86.0, 75.7), 20: (90.1, 83.5, 45.7, 36.7)},
    }
    for k, (title, rows) in enumerate(papers.items()):
        heading(
            f"Zhu and Dong, Table {title} coverage %, logistic",
            "d",
            "`batch_means`",
            "Growing m",
            "HiGrad",
            "Sectioning",
            "Our defaults",
        )
        for d, row in rows.items():
            line(d, *_cells(results[d][:, k, :4], row), f"**{percent(results[d][:, k, 4])}**")


BOOTSTRAP_METHODS = (
    "Delta",
    "Growing m",
    "Online bootstrap",
    "HiGrad",
    "`cofb`, average",
    "`cofb`, last iterate",
    "`conb`",
)
# Coverage % and length x 100, for d = 5, 20 and 200.
BOOTSTRAP = {
    0.0: (
        ((95.0, 3.10), (94.1, 3.68), (61.9, 5.85)),
        ((89.3, 2.64), (87.3, 3.11), (57.5, 5.56)),
        ((94.8, 3.18), (97.0, 4.41), (99.9, 50.71)),
        ((94.3, 5.77), (95.5, 7.10), (80.6, 10.26)),
        ((94.1, 4.21), (95.0, 7.32), (92.3, 19.00)),
        ((95.4, 9.38), (95.0, 9.42), (94.7, 25.61)),
        ((94.3, 4.71), (95.6, 6.56), (99.4, 75.25)),
    ),
    0.5: (
        ((94.8, 4.05), (93.3, 5.59), (53.7, 9.56)),
        ((84.0, 3.16), (75.3, 3.75), (34.9, 7.30)),
        ((95.0, 4.24), (94.7, 6.70), (99.8, 69.28)),
        ((95.3, 7.18), (93.4, 8.92), (57.0, 10.27)),
        ((94.1, 5.70), (94.8, 11.49), (93.8, 42.27)),
        ((95.4, 9.48), (94.8, 9.65), (94.4, 30.53)),
        ((94.0, 6.22), (94.7, 10.27), (97.8, 99.61)),
    ),
}


def _bootstrap_run(rng, d, correlation):
    truth, x, y, spec = problem(rng, d, correlation=correlation)
    rows, path = np.column_stack([x, y]), baselines.sgd_path(x, y, SCALE)
    # The bootstrap with 200 copies costs more than all the rest, so one run in four has it.
    large = baselines.online_bootstrap(rng, x, y, SCALE) if rng.random() < 0.25 else None
    answers = (
        baselines.delta(x, y, path),
        baselines.growing_batch_means(path),
        large,
        baselines.higrad(x, y, SCALE, (2, 2)),
    )
    scores = [[answer.covers(truth), answer.half_widths()] if answer else np.full((2, d), np.nan) for answer in answers]
    # The last iterate needs scale > 1 / (2 * curvature). This is one over the typical curvature.
    mean = special.expit(x @ truth)
    last = {"scale": (1 + correlation) / np.mean(mean * (1 - mean)), "decay": 1}
    ours = (
        cofb(rows, spec, step={"scale": SCALE}, copies=3),
        cofb(rows, spec, step=last, copies=3, average=False),
        _fitted(spec, rows, step={"scale": SCALE}, copies=3).intervals(),
        _fitted(spec, rows).intervals(),
    )
    return np.mean([*scores, *(score(result.parameters, truth) for result in ours)], axis=2)


def bootstrap(share):
    for correlation, papers in BOOTSTRAP.items():
        runs = {5: 300, 20: 200, 200: 20}
        results = [
            np.array(repeat(_bootstrap_run, max(int(count * share), 4), d, correlation)) for d, count in runs.items()
        ]
        title = f"Lam and Wang, Table 2, {'Toeplitz' if correlation else 'identity'} covariance"
        heading(title, "Method", *(f"d = {d}{what}" for d in runs for what in ("", ", length")))
        for k, name in enumerate((*BOOTSTRAP_METHODS, "**Our defaults**")):
            cells = []
            for column, found in enumerate(results):
                lengths = 200 * found[:, k, 1][~np.isnan(found[:, k, 1])]
                pair = percent(found[:, k, 0]), f"{lengths.mean():.2f} ± {lengths.std() / np.sqrt(len(lengths)):.2f}"
                cells += (
                    [f"{ours} ({paper})" for ours, paper in zip(pair, papers[k][column], strict=True)]
                    if k < len(papers)
                    else pair
                )
            line(name, *cells)


def _delayed_run(rng, d):
    truth, x, y, _ = problem(rng, d)
    solver = Sgd(families.LOGISTIC, 30, 1)

    def last(rows):
        return solver.update(solver.init(np.zeros(d), 0), families.Data(x[rows], y[rows]), np.zeros((0, N)), 100)[1][-1]

    reruns = np.array([last(rng.integers(N, size=N)) for _ in range(3)])
    answer = baselines.Answer(last(np.arange(N)), np.cov(reruns.T), 2)
    return answer.covers(truth).mean(), 200 * answer.half_widths().mean()


def last_iterate(share):
    heading("Lam and Wang's last iterate again, with the step 30 / (t + 100)", "d", "Coverage", "Length")
    for d, (coverage, length) in zip((5, 20), BOOTSTRAP[0.0][5], strict=False):
        hits, lengths = np.array(repeat(_delayed_run, int(200 * share), d)).T
        line(
            d,
            f"{percent(hits)} ({coverage})",
            f"{lengths.mean():.2f} ± {lengths.std() / np.sqrt(len(hits)):.2f} ({length})",
        )


def _long_run_errors(rng, coefficient):
    series, kappa = ar1(rng, coefficient, N), 2 * coefficient / (1 - coefficient**2)
    bandwidth, rows = (1.5 * kappa**2 * N) ** (1 / 3), laser.with_ones(series[:, None])
    estimates = [baselines.bartlett(series, bandwidth), baselines.overlapping_batch_means(series, round(bandwidth))]
    estimates += [baselines.parallelogrammatic_selection(series, kappa), baselines.trapezoidal_selection(series, kappa)]
    papers = [laser.Laser(1, phi, known) for known in (kappa, None) for phi in (1, 2)]
    for estimator in (*papers, laser.Laser(sums_late_rows=True)):
        state = estimator.init(1)
        for low in range(0, N, 2000):
            state = estimator.update(state, rows[low : low + 2000], low)
        estimates.append(estimator.estimate(state, N).long_run[0, 0])
    return np.square(np.array(estimates) * (1 - coefficient) ** 2 - 1)


def long_run(share):
    names = (
        "Overlapping batch means",
        "PSR",
        "TSR",
        "phi = 1, true kappa",
        "phi = 2, true kappa",
        "phi = 1, online",
        "phi = 2, online",
        "The same on sums (default)",
    )
    heading("Leung and Chan: MSE over that of the Bartlett kernel at its true optimal bandwidth", "Series", *names)
    for coefficient in (0.5, 0.9):
        bartlett, *others = np.array(repeat(_long_run_errors, int(2000 * share), coefficient)).T
        cells = []
        for errors, paper in zip(others, ("", " (1.12)", " (1.20)", " (0.96)", " (1.01)", "", "", ""), strict=True):
            ratio = errors.mean() / bartlett.mean()
            cells.append(
                f"{ratio:.2f} ± {(errors - ratio * bartlett).std() / np.sqrt(len(errors)) / bartlett.mean():.2f}{paper}"
            )
        line(f"AR({coefficient})", *cells)


STUDIES = {study.__name__: study for study in (quantiles, allocations, comparison, bootstrap, last_iterate, long_run)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    options = parser.parse_args()
    for study in options.studies or STUDIES:
        STUDIES[study](options.share)
