"""Lifts, ratios and decision rules. `python -m benchmarks.decisions [RUNS]`."""

import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat, score
from halfwidth import Model

LIFT = 0.1
OUTCOMES = {
    "Conversions of 10%": lambda rng, scale: 1.0 * (rng.random(len(scale)) < 0.1 * scale),
    "Exponential times": lambda rng, scale: rng.exponential(scale),
    "10% buy, for lognormal(3, 1)": lambda rng, scale: (
        (rng.random(len(scale)) < 0.1 * scale) * rng.lognormal(3, 1, len(scale))
    ),
}


def visits(rng, n, outcome, lift, *, arms=2, rows_each=5):
    """Users come back at any time, and differ in how much they do. The lift is the second arm's."""
    user = rng.integers(n // rows_each, size=n) if rows_each > 1 else np.arange(n)
    scale = rng.uniform(0.1, 1.9, n)[user] * (1 + lift * (user % arms == 1))
    return {"user": user, "arm": user % arms, "y": OUTCOMES[outcome](rng, scale), "sessions": 1 + rng.poisson(scale)}


def _lift_run(rng, outcome, rows_each):
    labels = {"cluster": "user"} if rows_each > 1 else {}
    lift = Model(kind="linear", formula="y ~ arm", derived={"f": "arm / Intercept"}, **labels)
    lift.observe(visits(rng, 10_000, outcome, LIFT, rows_each=rows_each))
    ratio = Model(kind="mean", features=["y", "sessions"], derived={"f": "y / sessions"}, **labels)
    ratio.observe(visits(rng, 10_000, outcome, 0, rows_each=rows_each))
    mean = dict(zip(OUTCOMES, (0.1, 1, 0.1 * np.exp(3.5)), strict=True))[outcome]
    return score([model.intervals()["f"] for model in (lift, ratio)], [LIFT, mean / 2])[0]


def lifts(runs):
    heading("Coverage at 10,000 rows, %", "Outcome", "Lift", "Ratio", "Lift, 5 rows a user", "Ratio, 5 rows a user")
    for outcome in OUTCOMES:
        hits = np.hstack([repeat(_lift_run, runs, outcome, rows_each) for rows_each in (1, 5)])
        line(outcome, *map(percent, hits.T))


def _decision_run(rng, outcome, lift):
    derived = {f"lift {arm}": f"`arm[T.{arm}]` / Intercept" for arm in (1, 2)}
    model = Model(
        kind="linear",
        formula="y ~ arm",
        features=[{"name": "arm", "levels": [0, 1, 2]}],
        cluster="user",
        derived=derived,
        stop={"excludes": 0, "parameters": list(derived)},
    )
    return model.observe(visits(rng, 50_000, outcome, lift, arms=3)).stopped


def decisions(runs):
    heading(
        "Three arms, 5 rows a user: runs that `excludes` stops by 50,000 rows, %", "Outcome", "No lift", "A lift of 30%"
    )
    for outcome in OUTCOMES:
        line(
            outcome,
            *(
                percent(repeat(_decision_run, count, outcome, lift))
                for count, lift in ((runs // 2, 0), (runs // 10, 0.3))
            ),
        )


if __name__ == "__main__":
    for study in (lifts, decisions):
        study(int(sys.argv[1]) if sys.argv[1:] else 1000)
