"""Losses as functions of the linear predictor eta = x'theta.

Each is the negative log-likelihood of a generalised linear model with its canonical link, so the first derivative
is the residual mu(eta) - y and the second is the variance function:

    linear     (eta - y)^2 / 2            mu = eta
    logistic   log(1 + e^eta) - y eta     mu = 1 / (1 + e^-eta)
    poisson    e^eta - y eta              mu = e^eta
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import products
from halfwidth.stats.solvers.spreads import EVEN, Spreads

# How the row-by-row kernels name the families.
LINEAR, LOGISTIC, POISSON, QUANTILE = range(4)

# Every row of a count or binary model carries the penalty RIDGE * eta^2 / 2. That keeps separated data's
# optimum finite, and is far below the sampling error of any event rate above one in ten million. From a
# distance that only a wild feature value reaches it grows as a logarithm, or that row would hold its coefficient back.
RIDGE, RIDGE_REACH = 1e-10, 100.0
# The Poisson mean continues as a parabola from here, which is beyond the logarithm of any accepted value.
LARGEST_LOG_MEAN = 140.0
LARGEST_EXPONENT = 700.0  # e^710 overflows


class Derivatives(NamedTuple):
    """Of each row's loss, with respect to its predictor."""

    residual: Floats  # the first: fitted less observed
    curvature: Floats  # the second

    def weighted(self, weights: Floats | None) -> "Derivatives":
        if weights is None:
            return self
        return Derivatives(residual=self.residual * weights, curvature=self.curvature * weights)


class Data(NamedTuple):
    """A block of a regression's rows."""

    x: Floats
    y: Floats
    weights: Floats | None = None  # each multiplies its row's loss
    labels: Ints | None = None  # of the rows' chains or units
    offset: Floats | None = None  # each is added to its row's predictor

    @property
    def offset_or_zeros(self) -> Floats:
        return np.zeros(len(self.y)) if self.offset is None else self.offset

    @property
    def weights_or_ones(self) -> Floats:
        return products.ones(len(self.y)) if self.weights is None else self.weights


class Response(NamedTuple):
    mean: Floats
    slope: Floats  # its derivative with respect to the predictor


class Smoothing(NamedTuple):
    """For a loss that has a kink."""

    bandwidth: float
    tie_step: float  # between the target's values, if they are tied near the kink
    spreads: Spreads  # by which each row's bandwidth is multiplied


NO_SMOOTHING = Smoothing(bandwidth=0.0, tie_step=0.0, spreads=EVEN)


class Family(ABC):
    code: int
    is_smooth = True  # enough for one sampled row to stand in for many
    identity_link = True
    tau = 0.5
    follows_the_fit = False  # whether the smoothing is chosen again when a block moves the fit far

    @abstractmethod
    def loss(self, eta: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, eta: Floats, y: Floats) -> Derivatives: ...

    def null_predictor(self, y: Floats) -> float:
        """A constant predictor that fits tolerably, from which to start."""
        return 0.0

    def response(self, eta: Floats) -> Response:
        return Response(mean=eta, slope=np.ones(len(eta)))

    def smoothed(self, smoothing: Smoothing) -> "Family":
        return self

    def on(self, x: Floats) -> "Family":
        """The loss of these rows, where it is not the same for all."""
        return self

    def offset_by(self, offset: Floats | None) -> "Family":
        return self if offset is None else _Offset(self, offset)

    def next_smoothing(
        self, last: Smoothing, data: Data, point: Floats | None, seen: int, past: Data, *, counted: bool = False
    ) -> Smoothing:
        """The smoothing at which to take these rows, given the one that took the last. `past` is a weighted sample."""
        return last

    def importance(self, eta: Floats, y: Floats, n: int) -> Floats | float:
        """How much more than its leverage each row deserves a place in the sample."""
        return 1.0

    def is_small(self, move: Floats, tolerance: float) -> bool:
        """Whether the curvature changes by less than about `tolerance` when the predictors move so."""
        return bool(np.abs(move).max() < tolerance)


class _Offset(Family):
    """The loss of some rows, as a function of their predictors without their offsets."""

    def __init__(self, family: Family, offset: Floats) -> None:
        self._family, self._offset, self.code = family, offset, family.code

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return self._family.loss(eta + self._offset, y)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        return self._family.derivatives(eta + self._offset, y)

    def null_predictor(self, y: Floats) -> float:
        usual = np.logaddexp.reduce(self._offset) - np.log(len(y)) if self.code == POISSON else np.median(self._offset)
        return self._family.null_predictor(y) - float(usual)

    def importance(self, eta: Floats, y: Floats, n: int) -> Floats | float:
        """A row's information grows with its exposure. The root leaves the small ones some places too."""
        return np.sqrt(_capped_exp(np.maximum(self._offset, -LARGEST_LOG_MEAN))) if self.code == POISSON else 1.0


class Linear(Family):
    code = LINEAR

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return 0.5 * (eta - y) ** 2

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        return Derivatives(residual=eta - y, curvature=products.ones(len(y)))

    def is_small(self, move: Floats, tolerance: float) -> bool:
        return True


def sigmoid(eta: Floats) -> Floats:
    return 1.0 / (1.0 + np.exp(np.minimum(-eta, LARGEST_EXPONENT)))


def softplus(eta: Floats) -> Floats:
    return np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))


def _ridge(eta: Floats) -> Floats | float:
    """The penalty's slope over eta, which also serves for its curvature."""
    if np.abs(eta).max(initial=0.0) < RIDGE_REACH:
        return RIDGE
    return RIDGE / np.maximum(np.square(eta / RIDGE_REACH), 1.0)


def _penalty(eta: Floats) -> Floats:
    squares = np.square(eta / RIDGE_REACH)
    return 0.5 * RIDGE * RIDGE_REACH**2 * (np.minimum(squares, 1.0) + np.log(np.maximum(squares, 1.0)))


class Logistic(Family):
    code = LOGISTIC
    identity_link = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return np.maximum(eta, 0.0) - y * eta + np.log1p(np.exp(-np.abs(eta))) + _penalty(eta)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        mean, ridge = sigmoid(eta), _ridge(eta)
        return Derivatives(residual=mean - y + ridge * eta, curvature=mean * (1.0 - mean) + ridge)

    def null_predictor(self, y: Floats) -> float:
        return float(np.log((y.sum() + 0.5) / (len(y) - y.sum() + 0.5)))

    def response(self, eta: Floats) -> Response:
        return Response(mean=sigmoid(eta), slope=sigmoid(eta) * sigmoid(-eta))


class Poisson(Family):
    code = POISSON
    identity_link = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        over = np.maximum(eta - LARGEST_LOG_MEAN, 0.0)
        return _capped_exp(eta) * (1.0 + over + 0.5 * over**2) - y * eta + _penalty(eta)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        mean, over, ridge = _capped_exp(eta), np.maximum(eta - LARGEST_LOG_MEAN, 0.0), _ridge(eta)
        return Derivatives(residual=mean * (1.0 + over) - y + ridge * eta, curvature=mean + ridge)

    def null_predictor(self, y: Floats) -> float:
        return float(np.log((y.sum() + 0.5) / len(y)))

    def response(self, eta: Floats) -> Response:
        return Response(mean=np.exp(eta), slope=np.exp(eta))


def _capped_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))
