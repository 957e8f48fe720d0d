"""The losses whose Bayes estimates are moments, the median or the mode of the posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, number
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.quantities import Quantity
from lifebayes.losses.base import Loss
from lifebayes.numerics.arrays import Array

# A mean and an estimate that agree to this share have a difference with few digits.
_CANCELLED = 1e-9


@dataclass(frozen=True)
class SquaredError(Loss):
    """The squared error loss, (estimate - value)², which is the default for a Bayes fit.

    The Bayes estimate is the posterior mean, and its posterior risk is the posterior variance.

    Examples:
        Three exponential failures in a total time of 8 turn a Gamma(2, 2) prior for the rate into a
        Gamma(5, 10) posterior. Its mean is 5 / 10.

        >>> import lifebayes as lb
        >>> loss = lb.SquaredError()
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.5
    """

    _from_moments = True

    def __call__(self, estimate: Any, value: Any) -> Any:
        return (estimate - value) ** 2

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return posterior.mean(quantity)

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        return weight * mle + (1 - weight) * posterior.mean(quantity)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return posterior.covariance(quantity, quantity)


@dataclass(frozen=True, repr=False)
class Linex(Loss):
    """The linear-exponential (LINEX) loss, which treats errors in the two directions unequally.

    With Δ = estimate - value, the loss is exp(cΔ) - cΔ - 1. The Bayes estimate of a quantity θ is
    -log E[exp(-cθ)] / c, where E is the posterior expectation.

    Args:
        c: The asymmetry, which may be any number but 0. An overestimate costs more than an
            underestimate if c is positive, and less if it is negative. The product cΔ must have no
            unit, so a suitable c depends on the unit of the quantity.

    Examples:
        Three exponential failures in a total time of 8 turn a Gamma(2, 2) prior for the rate into a
        Gamma(5, 10) posterior. The estimate is 5 log(1 + c / 10) / c.

        >>> import lifebayes as lb
        >>> loss = lb.Linex(5)
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.4055
    """

    c: float
    _from_moments = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", number("Linex's c", self.c))
        if self.c == 0:
            raise LifeBayesError("Linex needs c other than 0. Its limit there is SquaredError().")

    def __repr__(self) -> str:
        return f"Linex({self.c:.12g})"

    def __call__(self, estimate: Any, value: Any) -> Any:
        return np.expm1(self.c * (estimate - value)) - self.c * (estimate - value)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return -posterior.log_mgf(quantity, -self.c) / self.c

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        return -_log_blend(-self.c * mle, posterior.log_mgf(quantity, -self.c), weight) / self.c

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return _linex_risk(posterior, quantity, self.c, estimate)


@dataclass(frozen=True, repr=False)
class Entropy(Loss):
    """The general entropy loss, which measures the relative error of a positive quantity.

    With r = estimate / value, the loss is r^p - p log r - 1. The Bayes estimate of a quantity θ is
    E[θ^-p]^(-1/p), where E is the posterior expectation.

    Args:
        p: The asymmetry, which may be any number but 0. If p is positive, an estimate that is too
            high by some factor costs more than one that is too low by that factor. With p = -1 the
            estimate is the posterior mean.

    Examples:
        Three exponential failures in a total time of 8 turn a Gamma(2, 2) prior for the rate into a
        Gamma(5, 10) posterior. With p = 1 the estimate is (5 - 1) / 10.

        >>> import lifebayes as lb
        >>> loss = lb.Entropy(1)
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.4
    """

    p: float
    _from_moments = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number("Entropy's p", self.p))
        if self.p == 0:
            raise LifeBayesError("Entropy needs p other than 0, where the loss vanishes.")

    def __repr__(self) -> str:
        return f"Entropy({self.p:.12g})"

    def __call__(self, estimate: Any, value: Any) -> Any:
        return (estimate / value) ** self.p - self.p * np.log(estimate / value) - 1

    def _objection(self, quantity: Quantity) -> str | None:
        return "the loss is for positive quantities only" if quantity.link.low < 0 else None

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return np.exp(-posterior.log_moment(quantity, -self.p) / self.p)

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        log_moment = posterior.log_moment(quantity, -self.p)
        return np.exp(-_log_blend(-self.p * np.log(mle), log_moment, weight) / self.p)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        """Entropy loss is LINEX loss in the logarithm."""
        return _linex_risk(posterior, quantity.logarithm(), self.p, np.log(estimate))


def _log_blend(first: Array, second: Array, weight: float) -> Array:
    """log(weight e^first + (1 - weight) e^second), keeping its digits where both are tiny."""
    larger, gap = np.maximum(first, second), np.abs(first - second)
    weight_of_smaller = np.where(first > second, 1 - weight, weight)
    return np.asarray(larger + np.log1p(weight_of_smaller * np.expm1(-gap)))


def _linex_risk(posterior: Posterior, quantity: Quantity, c: float, estimate: Array) -> Array:
    """The risk of the LINEX estimate, c × (mean - estimate). As c nears 0, that is c² Var / 2."""
    mean = posterior.mean(quantity)
    gap = mean - estimate
    if (faint := np.abs(gap) < _CANCELLED * np.abs(mean)).any():
        return np.where(faint, c * c * posterior.covariance(quantity, quantity) / 2, c * gap)
    return np.asarray(c * gap)


@dataclass(frozen=True)
class AbsoluteError(Loss):
    """The absolute error loss, |estimate - value|, whose Bayes estimate is the posterior median.

    Examples:
        Three exponential failures in a total time of 8 turn a Gamma(2, 2) prior for the rate into a
        Gamma(5, 10) posterior. The estimate is its median.

        >>> import lifebayes as lb
        >>> loss = lb.AbsoluteError()
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.4671
    """

    def __call__(self, estimate: Any, value: Any) -> Any:
        return np.abs(estimate - value)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return np.asarray(posterior.marginal(quantity).quantile([0.5])[0])

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        """The median, when a point mass at the MLE takes `weight` of the posterior's mass.

        It is the MLE itself, unless that leaves more than half of all the mass on one side.
        """
        if weight >= 0.5:
            return mle
        level = 0.5 / (1 - weight)
        return np.asarray(np.clip(mle, *posterior.marginal(quantity).quantile([1 - level, level])))

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        """E|d - θ| = E[θ] - d + 2 E[max(d - θ, 0)], so the mean takes a heavy right tail whole."""
        excess = posterior.marginal(quantity).expected_loss(lambda d, x: np.maximum(d - x, 0.0))
        overshoot = excess(quantity.link.inverse(estimate))
        return np.asarray(posterior.mean(quantity) - estimate + 2 * overshoot)


@dataclass(frozen=True)
class ZeroOne(Loss):
    """The zero-one loss, which is 0 if the estimate is exactly right and 1 otherwise.

    The Bayes estimate of a quantity is the mode of its own (marginal) posterior density. For the
    joint mode of all the parameters, see a result's `posterior.mode`. The posterior risk is always
    1.

    Examples:
        Three exponential failures in a total time of 8 turn a Gamma(2, 2) prior for the rate into a
        Gamma(5, 10) posterior. Its mode is (5 - 1) / 10.

        >>> import lifebayes as lb
        >>> loss = lb.ZeroOne()
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.4
    """

    def __call__(self, estimate: Any, value: Any) -> Any:
        return np.not_equal(estimate, value).astype(float)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return posterior.marginal(quantity).mode()

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return np.where(np.isnan(estimate), np.nan, 1.0)
