"""Losses as functions of the linear predictor."""

from abc import ABC, abstractmethod

import numpy as np

from halfwidth.stats.arrays import Floats

# How the row-by-row kernels name the families.
LINEAR, LOGISTIC, POISSON, QUANTILE = range(4)

# Every row of a count or binary model carries the penalty RIDGE * eta^2 / 2. That keeps separated data's
# optimum finite, and is far below the sampling error of any event rate above one in ten million.
RIDGE = 1e-10
# exp continues as a parabola from here, which is beyond the logarithm of any accepted value.
_LARGEST_EXPONENT = 140.0


class Family(ABC):
    code: int
    # Whether the loss is smooth enough for one sampled row to stand in for many.
    reweights = True
    identity_link = True
    tau = 0.5

    @abstractmethod
    def loss(self, eta: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The loss's slope (the residual, fitted less observed) and curvature, for each row."""

    def null_predictor(self, y: Floats) -> float:
        """A constant predictor that fits tolerably, from which to start."""
        return 0.0

    def response(self, eta: Floats) -> tuple[Floats, Floats]:
        """The mean response, and its derivative."""
        return eta, np.ones(len(eta))

    def with_scales(self, scales: Floats) -> "Family":
        """The family, smoothed at these scales if its loss has a kink."""
        return self

    def rescaled(self, scales: Floats, x: Floats, y: Floats, point: Floats, seen: int) -> Floats:
        """The scales at which to take these rows, given those that took the last ones."""
        return scales

    def is_small(self, move: Floats, tolerance: float) -> bool:
        """Whether the curvature changes by less than about `tolerance` when the predictors move so."""
        return bool(np.abs(move).max() < tolerance)


class Linear(Family):
    code = LINEAR

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return 0.5 * (eta - y) ** 2

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        return eta - y, np.ones(len(y))

    def is_small(self, move: Floats, tolerance: float) -> bool:
        return True


def sigmoid(eta: Floats) -> Floats:
    return 1.0 / (1.0 + np.exp(np.minimum(-eta, 700.0)))


def softplus(eta: Floats) -> Floats:
    return np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))


class Logistic(Family):
    code = LOGISTIC
    identity_link = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return softplus(eta * (1.0 - 2.0 * y)) + 0.5 * RIDGE * eta**2

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean = sigmoid(eta)
        return mean - y + RIDGE * eta, mean * (1.0 - mean) + RIDGE

    def null_predictor(self, y: Floats) -> float:
        return float(np.log((y.sum() + 0.5) / (len(y) - y.sum() + 0.5)))

    def response(self, eta: Floats) -> tuple[Floats, Floats]:
        return sigmoid(eta), sigmoid(eta) * sigmoid(-eta)


class Poisson(Family):
    code = POISSON
    identity_link = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        over = np.maximum(eta - _LARGEST_EXPONENT, 0.0)
        return _capped_exp(eta) * (1.0 + over + 0.5 * over**2) - y * eta + 0.5 * RIDGE * eta**2

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean = _capped_exp(eta)
        return mean * (1.0 + np.maximum(eta - _LARGEST_EXPONENT, 0.0)) - y + RIDGE * eta, mean + RIDGE

    def null_predictor(self, y: Floats) -> float:
        return float(np.log((y.sum() + 0.5) / len(y)))

    def response(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(eta), np.exp(eta)


def _capped_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, _LARGEST_EXPONENT))
