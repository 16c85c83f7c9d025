"""The checks that hold a stop back. Each is true where it allows one.

A rule stops when the variance estimate happens to be low. So an estimate that is good enough for one interval may
be too unsteady to stop on, and these thresholds are higher than those in `intervals`.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from halfwidth.models.errors import InvalidError
from halfwidth.models.safeguards import lines
from halfwidth.models.safeguards.evidence import DataEvidence, MethodEvidence
from halfwidth.models.safeguards.intervals import Verdict
from halfwidth.stats.arrays import Floats, Mask

_Evidence = TypeVar("_Evidence")

DEFAULT_MIN_N = 100
FEWEST_VARIED = 20
FEWEST_EFFECTIVE_ROWS = 10
FEWEST_EFFECTIVE_EVENTS = 5
FEWEST_TAIL_EVENTS = 25
FEWEST_EFFECTIVE_SIZE = 50
FEWEST_EFFECTIVE_UNITS = 20
ROWS_TO_TRUST_ANTITHESIS = 10_000
FEWEST_REPLICATES = 10  # bootstrap copies, or batches of a path
LARGEST_MISSING_SHARE = 0.8


def varied_enough(data: DataEvidence) -> Verdict:
    """The variance of a rare event is as uncertain as its count."""
    return data.varied >= FEWEST_VARIED


def enough_rows(data: DataEvidence) -> Verdict:
    """A rare level's variance rests on its own few residuals."""
    return data.effective_rows >= FEWEST_EFFECTIVE_ROWS


def enough_events(data: DataEvidence) -> Verdict:
    """And in a logistic or Poisson model, on its own few events."""
    return data.effective_events >= FEWEST_EFFECTIVE_EVENTS


def lines_are_trusted(data: DataEvidence) -> Verdict:
    """A narrow interval around a biased estimate would be a confident wrong answer."""
    doubted = [use.used for use in data.lines if use.line and lines.is_doubtful(use.line)]
    return ~np.logical_or.reduce(doubted) if doubted else True


def independent_enough(method: MethodEvidence) -> Verdict:
    """A long-run variance is mostly too low until the stream is many times its memory."""
    return method.effective_size >= FEWEST_EFFECTIVE_SIZE


def enough_bursts(method: MethodEvidence) -> Verdict:
    """Unusual values must have come at many separate times."""
    return method.varied_stretches >= FEWEST_VARIED


def enough_tail_events(method: MethodEvidence) -> Verdict:
    """And so must the rows beyond a quantile."""
    return method.tail_events >= FEWEST_TAIL_EVENTS


def runs_long_enough(method: MethodEvidence) -> Verdict:
    """The same as `enough_rows`, where those rows depend on each other."""
    return method.own_effective_size >= FEWEST_EFFECTIVE_ROWS


def batches_independent_enough(method: MethodEvidence) -> Verdict:
    """The same, where the independent units are a passive model's batches."""
    return method.effective_batches >= FEWEST_EFFECTIVE_SIZE


def enough_units(method: MethodEvidence) -> Verdict:
    """A clustered variance has only as many degrees of freedom as there are units."""
    return method.effective_units >= FEWEST_EFFECTIVE_UNITS


def enough_chains(method: MethodEvidence) -> Verdict:
    """And so has the spread of the chains' means, where that is the variance."""
    return method.from_chain_means is False or (method.effective_chains >= FEWEST_EFFECTIVE_UNITS) | np.logical_not(
        method.from_chain_means
    )


def chains_agree(method: MethodEvidence) -> Verdict:
    """Chains that disagree have not converged, however many there are."""
    return method.chains_disagree is False or np.logical_not(method.chains_disagree)


def enough_path_batches(method: MethodEvidence) -> Verdict:
    """A short path has fewer batches than were asked for."""
    return method.path_batches >= FEWEST_REPLICATES


def path_shows_its_variance(method: MethodEvidence) -> Verdict:
    """The correction for a path's long memory is capped here, so at the cap it may be far too small."""
    return method.missing_share < LARGEST_MISSING_SHARE


def scale_converges(method: MethodEvidence) -> Verdict:
    """Random scaling's width stays random however long the stream."""
    return not method.scale_is_random


DATA_CHECKS = (varied_enough, enough_rows, enough_events, lines_are_trusted)
METHOD_CHECKS = (
    independent_enough,
    enough_bursts,
    enough_tail_events,
    runs_long_enough,
    batches_independent_enough,
    enough_units,
    enough_chains,
    chains_agree,
    enough_path_batches,
    path_shows_its_variance,
    scale_converges,
)


def _all(checks: Sequence[Callable[[_Evidence], Verdict]], evidence: _Evidence) -> Verdict:
    allowed: Verdict = True
    for check in checks:
        if (verdict := check(evidence)) is not True:
            allowed = allowed & verdict
    return allowed


def data_allow(data: DataEvidence) -> Verdict:
    return _all(DATA_CHECKS, data)


def method_allows(method: MethodEvidence) -> Verdict:
    return _all(METHOD_CHECKS, method)


def rests_on_antithesis(excess: Floats, ess: Floats, n: int) -> Mask:
    """Unlabelled chains that take turns look better than independent rows, until the stream shows their memory.

    So at first, each half-width over its target (`excess`) must be within 1 at an effective sample size of n too.
    """
    return (excess * np.sqrt(ess / n) > 1) & (n < ROWS_TO_TRUST_ANTITHESIS)


def window_may_be_lucky(excess: Floats, dof: Floats, share: float) -> Mask:
    """Among ever more windows, one will have a low variance by chance, and a skewed series a low mean with it.

    So a width must meet its target even at an upper bound that is wrong with the chance `share`.
    """
    return np.asarray(excess * np.sqrt(dof / special.chdtri(dof, 1 - share)) > 1)


def needs_laser_to_agree(method: str) -> bool:
    """Batches that are shorter than the series' memory look steady too. LASER, where there is one, can tell."""
    return method == "batch_means"


def refuse_unsteady_method(method: str, *, copies: int, batches: int) -> None:
    """A rule that could never pass the checks, or would pass them by chance, is refused when it is set."""
    if method == "random_scaling":
        raise InvalidError("A rule cannot use random_scaling, whose scale stays random. Choose another method.")
    for name, what, count in (("conb", "copies", copies), ("batch_means", "batches", batches)):
        if method == name and count < FEWEST_REPLICATES:
            raise InvalidError(
                f"A rule on {name} needs at least {FEWEST_REPLICATES} {what}, and this model has {count}: with fewer "
                f"it stops early by chance. Use more {what}, or name another method in the rule."
            )
