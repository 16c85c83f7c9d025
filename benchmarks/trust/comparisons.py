"""`.diff` and `.lift` of two segments, paired or not."""

import numpy as np
from scipy import special

from benchmarks.trust import offline, series
from benchmarks.trust.cases import Case
from benchmarks.trust.series import ar, lognormal, normal

DIFF, LIFT = "x[arm=1].diff", "x[arm=1].lift"
SPEC = {"kind": "mean", "features": ["x"], "by": "arm", "compare": {"baseline": 0}}


def _peer(variance, *, paired):
    """The delta method, on the pairs or on each arm alone."""

    def intervals(columns, spec):
        a, b = (columns["x"][columns["arm"] == arm] for arm in (0, 1))

        def interval(estimate, on_a, on_b):
            pairs = min(len(a), len(b))
            parts = [on_a * a[:pairs] + on_b * b[:pairs]] if paired else [on_a * a, on_b * b]
            half_width = offline.Z * np.sqrt(sum(variance(part) / (len(part) - 1) for part in parts))
            return estimate - half_width, estimate + half_width

        ratio = b.mean() / a.mean()
        return {DIFF: interval(b.mean() - a.mean(), -1, 1), LIFT: interval(ratio - 1, -ratio / a.mean(), 1 / a.mean())}

    return intervals


welch, paired = _peer(np.var, paired=False), _peer(np.var, paired=True)
two_series, paired_series = (_peer(offline.long_run_variance, paired=each) for each in (False, True))


def case(name, make, means, peer, sizes, rule=None, **fields):
    """A rule's target is for the difference, and holds for the lift if the baseline's mean is 1 or more."""
    truth = {DIFF: means[1] - means[0], LIFT: means[1] / means[0] - 1}
    return Case(name, SPEC | fields, make, truth, peer, sizes, rule or {})


def at_random(values, share=0.5):
    """`values` takes the generator and each row's arm."""

    def make(rng, n):
        arm = 1 * (rng.random(n) < (share(np.arange(n) / n) if callable(share) else share))
        return {"arm": arm, "x": values(rng, arm)}

    return make


def in_turns(pair, block=1):
    """`pair` gives both arms' series. They are sent so many rows at a time, and `rep` numbers the pairs."""

    def make(rng, n):
        arm, size = np.arange(n) // (block or (n + 1) // 2) % 2, n // 2 + (block or 1)
        rep = np.where(arm, arm.cumsum(), (1 - arm).cumsum()) - 1
        return {"arm": arm, "rep": rep, "x": np.array(pair(rng, size))[arm, rep]}

    return make


def scaled(make, level=0.0, lift=0.1):
    return lambda rng, arm: (level + make(rng, len(arm))) * (1 + lift * arm)


def correlated(make, correlation, to_values=lambda x: 5 + x):
    """Common random numbers. The second arm's values are a tenth larger."""

    def pair(rng, n):
        first, own = make(rng, n), make(rng, n)
        return to_values(first), 1.1 * to_values(correlation * first + np.sqrt(1 - correlation**2) * own)

    return pair


def conversions(rate, lift=0.1):
    """The rate is a function of the row's number, and of the number of rows."""
    return lambda rng, arm: 1.0 * (rng.random(len(arm)) < rate(np.arange(len(arm)), len(arm)) * (1 + lift * arm))


def cycle(amplitude, period):
    def values(rng, arm):
        wave = np.sin(2 * np.pi * (np.arange(len(arm)) / period + rng.random()))
        return (5 + amplitude * wave) * (1 + 0.1 * arm) + rng.standard_normal(len(arm))

    return values


def own_series(make):
    """Each arm's rows are a series of their own."""
    return lambda rng, arm: (
        (5 + np.where(arm, make(rng, len(arm))[arm.cumsum() - 1], make(rng, len(arm))[(1 - arm).cumsum() - 1]))
        * (1 + 0.1 * arm)
    )


def queues(seeds):
    """At the loads 0.7 and 0.8, from one stream of random numbers or from two."""

    def pair(rng, n):
        first, second = np.resize(rng.integers(2**62, size=seeds), 2)
        return series.waits(np.random.default_rng(first), n, 0.7), series.waits(np.random.default_rng(second), n, 0.8)

    return pair


def answers(rng, n):
    """Two models, which are right on 85% and 88% of the questions, and mostly on the same ones."""
    first, second = correlated(normal, 0.97, special.ndtr)(rng, n)
    return 1.0 * (first < 0.85), 1.0 * (second < 1.1 * 0.88)


def with_covariate(rng, n):
    arm, before = rng.integers(2, size=n), rng.gamma(2, 5, n)
    return {"arm": arm, "before": before, "x": (2 + 0.8 * before + rng.normal(0, 2, n)) * (1 + 0.05 * arm)}


def sessions(rng, n):
    """Of users, some of whom come often. Half way, more of the new ones get the second arm, and all spend more."""
    user = np.sort(rng.integers(n // 4, size=n))
    is_late = np.arange(n // 4) > n // 8
    arm, own = 1 * (rng.random(n // 4) < np.where(is_late, 0.5, 0.1)), rng.standard_normal(n // 4) + is_late
    return {"arm": arm[user], "user": user, "x": 5 + own[user] + rng.standard_normal(n)}


def ramp(time):
    return np.where(time < 0.5, 0.1, 0.5)


def only(name, found):
    return Case(found.name, found.spec, found.make, {name: found.truth[name]}, None, found.sizes)


def of_parameter(parameter, values, found):
    truth = {f"{parameter}[arm=1].diff": values[1] - values[0], f"{parameter}[arm=1].lift": values[1] / values[0] - 1}
    return Case(found.name, found.spec, found.make, truth, None, found.sizes)


def slopes(rng, n):
    arm, z = rng.integers(2, size=n), rng.standard_normal(n)
    return {"arm": arm, "z": z, "x": (1 + 0.2 * arm) * z + ar(0.95)(rng, n) + rng.standard_normal(n)}


E, WAITS, BY_REP = np.exp(0.5), (7 / 3, 4.0), {"cluster": "rep"}
CASES = [
    case("two arms, normal", at_random(scaled(normal, 5)), (5, 5.5), welch, (40, 400, 20_000), {"half_width": 0.1}),
    case("two arms, 90 to 10, lognormal", at_random(scaled(lognormal(0, 1)), 0.1), (E, 1.1 * E), welch, (1000, 20_000)),
    case(
        "two arms, revenue",
        at_random(scaled(series.revenue)),
        (series.REVENUE, 1.1 * series.REVENUE),
        welch,
        (5000, 100_000),
        {"half_width": 0.4},
    ),
    case("two arms, 2% convert", at_random(conversions(lambda i, n: 0.02)), (0.02, 0.022), welch, (1500, 30_000)),
    case("two arms in turns, AR(0.9)", in_turns(correlated(ar(0.9), 0)), (5, 5.5), two_series, (4000, 40_000)),
    case("two arms at random, AR(0.98)", at_random(own_series(ar(0.98))), (5, 5.5), two_series, (1000, 8000)),
    case("two arms in blocks, AR(0.9)", in_turns(correlated(ar(0.9), 0), 500), (5, 5.5), two_series, (20_000,)),
    case("two arms, one after the other", in_turns(correlated(ar(0.5), 0), None), (5, 5.5), two_series, (4000,)),
    case("two arms, queues", in_turns(queues(2), 100), WAITS, two_series, (100_000,), {"half_width": 0.4}),
    case("two arms, paired queues", in_turns(queues(1)), WAITS, paired_series, (100_000,), {"half_width": 0.3}),
    case(
        "two arms, paired AR(0.9)",
        in_turns(correlated(ar(0.9), 0.8)),
        (5, 5.5),
        paired_series,
        (4000, 40_000),
        {"half_width": 0.05},
    ),
    case("two arms, antithetic", in_turns(correlated(normal, -0.3)), (5, 5.5), paired, (4000,)),
    case(
        "two arms, paired units",
        in_turns(correlated(normal, 0.8)),
        (5, 5.5),
        paired,
        (20, 60, 4000),
        {"half_width": 0.1},
        **BY_REP,
    ),
    case(
        "two arms, paired lognormal units",
        in_turns(correlated(normal, 0.9, np.exp), None),
        (E, 1.1 * E),
        paired,
        (100, 2000),
        **BY_REP,
    ),
    case("two arms, paired answers", in_turns(answers, None), (0.85, 0.88), paired, (200, 1000, 6000), **BY_REP),
    case(
        "two arms, a covariate",
        with_covariate,
        (10, 10.5),
        None,
        (200, 5000),
        compare={"baseline": 0, "adjust": ["before"]},
    ),
    only(LIFT, case("two arms, a weak cycle", at_random(cycle(0.1, 20_000)), (5, 5.5), None, (10_000, 60_000))),
    only(LIFT, case("two arms, a strong cycle", at_random(cycle(2, 5000)), (5, 5.5), None, (2000, 60_000))),
    case(
        "two arms, a ramp as the rate rises",
        at_random(conversions(lambda i, n: np.where(i < n / 2, 0.05, 0.07), 0), ramp),
        (1, 1),
        None,
        (3000, 100_000),
    ),
    case("two arms, a ramp of users", sessions, (1, 1), None, (2000, 40_000), cluster="user"),
    of_parameter(
        "x[q=0.95]",
        np.exp(special.ndtri(0.95)) * np.array([1, 1.1]),
        case(
            "two arms, lognormal, tau 0.95",
            at_random(scaled(lognormal(0, 1))),
            (1, 1),
            None,
            (1000, 20_000),
            quantiles=[0.95],
        ),
    ),
    of_parameter(
        "x[q=0.5]",
        (5, 5.5),
        case(
            "two arms, paired AR(0.9), tau 0.5",
            in_turns(correlated(ar(0.9), 0.9)),
            (1, 1),
            None,
            (20_000,),
            quantiles=[0.5],
        ),
    ),
    of_parameter(
        "z",
        (1, 1.2),
        case("two arms, slopes", slopes, (1, 1), None, (500, 30_000), kind="linear", target="x", features=["z"]),
    ),
]
