"""What every loss offers, and the numerical estimate under one that has no formula.

The Bayes estimate d minimises the risk E[L(d, θ)]. There are two ways to take that expectation. The
marginal's table of the density copes with a kink in the loss, and is tried first. If the loss
weights the far tails, which the table lacks, the posterior's own integrals are used instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, collect_warnings
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.quantities import Lanes, Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.roots import solve_increasing
from lifebayes.numerics.stencil import MULTIPLES, STEP, first_difference

Estimate = Callable[[Quantity], Array]

# Golden sections: so many leave 3e-8 of the first bracket, which is as well as rounding lets the
# values of a smooth function place its minimum.
_GOLDEN, _SECTIONS = (np.sqrt(5) - 1) / 2, 36
# The search for a root of the risk's slope, in sds of the quantity's coordinate: its first stride,
# which may double until it has gone about a hundred sds, and its tolerance.
_FIRST_STRIDE, _DOUBLINGS, _TOLERANCE = 0.09, 10, 3e-9
_BULK = [0.02, 0.98]  # the quantiles at which the loss shows its ordinary size
_ROUNDED_CORNER = 4  # the order of the norm that stands for max(1, x); any even one hides a kink


def _golden_section(function: Callable[[Array], Array], one_end: Array, other_end: Array) -> Array:
    """The minimum between two ends (lanes,), which may be at a kink; NaN if it is not finite.

    The best point so far divides the bracket in the golden ratio. Each trial is made in the longer
    part, and the bracket is then cut at the worse of the two.
    """
    far, near = one_end, other_end  # the ends, by their distance from the best point
    best = far + _GOLDEN * (near - far)
    least = function(best)
    for _ in range(_SECTIONS):
        trial = far + _GOLDEN * (best - far)
        value = function(trial)
        better = value < least
        far, near = np.where(better, far, near), np.where(better, best, trial)
        best, least = np.where(better, trial, best), np.where(better, value, least)
    return np.where(np.isfinite(least), best, np.nan)


def _expectation(
    posterior: Posterior, quantity: Quantity, function: Callable[[Array, Lanes], Array]
) -> Array:
    """E[function(θ, lanes)], by the posterior's own integrals. An overflow counts as unknown."""

    def integrand(u: Point, lanes: Lanes) -> tuple[Array, Array]:
        values = function(quantity.take(lanes).value(u), lanes)
        return np.where(np.isinf(values), np.nan, np.log(np.abs(values))), values

    log_value, sign = posterior.average(integrand)
    return np.asarray(sign * np.exp(log_value))


class Loss:
    """The base class of the loss functions. Subclass it to define a loss of your own.

    Define `__call__(self, estimate, value)` with numpy operations, and pass an instance to `fit` as
    `loss`. The Bayes estimate is then the one with the least posterior expected loss, which is
    found numerically.

    Examples:
        If an underestimate costs three times as much as an overestimate, the Bayes estimate is the
        75% quantile of the posterior, which here is Gamma(5, 10).

        >>> import numpy as np
        >>> import lifebayes as lb
        >>> class Shortfall(lb.Loss):
        ...     def __call__(self, estimate, value):
        ...         return np.where(estimate > value, 1, -3) * (estimate - value)
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=Shortfall())
        >>> round(float(res.params["rate"]), 3)
        0.627
    """

    _from_moments = False
    """Whether expectations alone give the estimate, as the approximations require."""

    def __call__(self, estimate: Any, value: Any) -> Any:
        """Compute the cost of reporting an estimate when the truth is known.

        Args:
            estimate: The estimate, as a number or an array.
            value: The true value, as a number or an array that broadcasts with `estimate`.

        Returns:
            The loss for each pair of an estimate and a value.
        """
        raise LifeBayesError(f"{type(self).__name__} must define __call__(self, estimate, value).")

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_"
        )
        return f"{type(self).__name__}({settings})"

    def _objection(self, quantity: Quantity) -> str | None:
        """Why the loss has no meaning for a quantity, if it has none."""
        return None

    def _beside(self, mle: Estimate) -> "Loss":
        """The loss for the samples that have these maximum likelihood estimates."""
        return self

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        """(lanes,): the Bayes estimate; NaN if its risk is infinite."""
        marginal = posterior.marginal(quantity)
        estimate = marginal.least_loss(self)
        if (heavy := marginal.leans_on_tails(self, estimate) & posterior.exists).any():
            root = self._root_of_slope(posterior, quantity, estimate, heavy)
            estimate = np.where(heavy, root, estimate)
        return np.where(self._has_finite_risk(posterior, quantity, estimate), estimate, np.nan)

    def _root_of_slope(
        self, posterior: Posterior, quantity: Quantity, guess: Array, wanted: Array
    ) -> Array:
        """The d at which E[∂L(d, θ) / ∂d] = 0, in the lanes that are `wanted`.

        The loss is differenced inside the integral, so that the integral's error is not magnified.
        """
        link, marginal = quantity.link, posterior.marginal(quantity)
        sd = marginal.width

        def slope(v: Array) -> Array:
            nearby = [link.value(v + k * STEP * sd) for k in MULTIPLES]

            def difference(value: Array, lanes: Lanes) -> Array:
                return first_difference([self(each[lanes], value) for each in nearby])

            return np.where(wanted, _expectation(posterior, quantity, difference), 0.0)

        start = np.where(np.isnan(guess), marginal.centre, link.inverse(guess))
        v = solve_increasing(slope, start, _FIRST_STRIDE * sd, _TOLERANCE * sd, _DOUBLINGS)
        return np.where(np.isfinite(v), link.value(v), np.nan)

    def _has_finite_risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        """Judged on (1 + x⁴)^¼, where x is the loss in units of its ordinary size.

        That has the loss's own tails, but no zero or kink at the estimate to upset a rule's checks.
        """
        bulk = posterior.marginal(quantity).quantile(_BULK)
        ordinary = np.nan_to_num(np.abs(self(estimate, bulk)).max(axis=0), nan=1.0)
        ordinary = np.where(ordinary > 0, ordinary, 1.0)  # a constant, such as R(0), has no loss
        centre = np.nan_to_num(estimate, nan=1.0)

        def log_envelope(u: Point, lanes: Lanes) -> tuple[Array, None]:
            x = np.abs(self(centre[lanes], quantity.take(lanes).value(u))) / ordinary[lanes]
            log_norm = np.logaddexp(0.0, _ROUNDED_CORNER * np.log(x)) / _ROUNDED_CORNER
            return np.where(np.isinf(x), np.nan, log_norm), None

        with collect_warnings():  # only its finiteness matters, not its digits
            log_mean = posterior.average(log_envelope)[0]
        return np.asarray(np.isfinite(log_mean) & np.isfinite(estimate))

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        """(lanes,): E[L(estimate, θ)]. A loss `_from_moments` gives only its own estimate's."""
        marginal = posterior.marginal(quantity)
        risk = marginal.expected_loss(self)(quantity.link.inverse(estimate))
        if (heavy := marginal.leans_on_tails(self, estimate) & ~np.isnan(estimate)).any():
            whole = _expectation(posterior, quantity, lambda x, lanes: self(estimate[lanes], x))
            risk = np.where(heavy, whole, risk)
        return risk

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        """The d with the least weight × L(d, MLE) + (1 - weight) × E[L(d, θ)].

        It lies between the Bayes estimate and the MLE, and is often on a kink at the MLE.
        """

        def balanced_risk(estimate: Array) -> Array:
            risk = self._risk(posterior, quantity, estimate)
            return np.asarray(weight * self(estimate, mle) + (1 - weight) * risk)

        return _golden_section(balanced_risk, self._estimate(posterior, quantity), mle)
