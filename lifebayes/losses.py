"""Losses. Each turns a posterior into an estimate, and knows nothing of how that was computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, collect_warnings, number
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.build import APPROXIMATIONS
from lifebayes.inference.quantities import Lanes, Quantity
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.numerics.roots import solve_increasing
from lifebayes.numerics.stencil import MULTIPLES, first_difference


def _expectation(
    posterior: Posterior, quantity: Quantity, function: Callable[[Array, Lanes], Array]
) -> Array:
    """Of `function(the quantity's value, which members of the batch)`."""

    def integrand(u: Point, lanes: Lanes) -> tuple[Array, Array]:
        values = function(quantity.take(lanes).value(u), lanes)
        return np.where(np.isinf(values), np.nan, np.log(np.abs(values))), values

    log_value, sign = posterior.average(integrand)
    return np.asarray(sign * np.exp(log_value))


class Loss:
    """Subclass this and define `__call__(estimate, value)` with numpy operations.

    The estimate is the one with the least posterior expected loss, found numerically.
    """

    _from_moments = False
    """Whether expectations alone give the estimate, as the approximations require."""

    def __call__(self, estimate: Any, value: Any) -> Any:
        """The cost of reporting `estimate` when the truth is `value`."""
        raise LifeBayesError(f"{type(self).__name__} must define __call__(self, estimate, value).")

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_"
        )
        return f"{type(self).__name__}({settings})"

    def _objection(self, quantity: Quantity) -> str | None:
        """Why the loss has no meaning for a quantity, if it has none."""
        return None

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        marginal = posterior.marginal(quantity)
        estimate = marginal.least_loss(self)
        # The table of the density copes with kinks, the posterior's own integrals with far tails.
        if (far := marginal.leans_on_tails(self, estimate) & posterior.exists).any():
            link, step = quantity.link, 0.003 * marginal.width

            def slope(v: Array) -> Array:
                near = [link.value(v + k * step) for k in MULTIPLES]

                def difference(value: Array, lanes: Lanes) -> Array:
                    return first_difference([self(each[lanes], value) for each in near])

                return np.where(far, _expectation(posterior, quantity, difference), 0.0)

            guess = np.where(np.isnan(estimate), marginal.centre, link.inverse(estimate))
            v = solve_increasing(slope, guess, 30 * step, 1e-6 * step, doublings=10)
            estimate = np.where(far, np.where(np.isfinite(v), link.value(v), np.nan), estimate)
        return np.where(self._finite(posterior, quantity, estimate), estimate, np.nan)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        marginal = posterior.marginal(quantity)
        risk = marginal.expected_loss(self)(quantity.link.inverse(estimate))
        if (far := marginal.leans_on_tails(self, estimate) & ~np.isnan(estimate)).any():
            whole = _expectation(
                posterior, quantity, lambda value, lanes: self(estimate[lanes], value)
            )
            risk = np.where(far, whole, risk)
        return risk

    def _finite(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        """Whether the expected loss is finite, judged on a smooth function with the same tails."""
        spread = posterior.marginal(quantity).quantile([0.02, 0.98])
        floor = np.nan_to_num(np.abs(self(estimate, spread)).max(axis=0), nan=1.0)
        centre = np.nan_to_num(estimate, nan=1.0)

        def envelope(u: Point, lanes: Lanes) -> tuple[Array, None]:
            size = np.abs(self(centre[lanes], quantity.take(lanes).value(u))) / floor[lanes]
            return np.where(np.isinf(size), np.nan, np.logaddexp(0.0, 4 * np.log(size)) / 4), None

        with collect_warnings():  # only its finiteness matters, not its digits
            return np.asarray(np.isfinite(posterior.average(envelope)[0] + estimate))


@dataclass(frozen=True)
class SquaredError(Loss):
    """Gives the posterior mean."""

    _from_moments = True

    def __call__(self, estimate: Any, value: Any) -> Any:
        return (estimate - value) ** 2

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return posterior.mean(quantity)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return posterior.covariance(quantity, quantity)


@dataclass(frozen=True, repr=False)
class Linex(Loss):
    """exp(cΔ) - cΔ - 1, with Δ = estimate - value. A positive c makes overestimates dearer."""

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

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return _gap_risk(posterior, quantity, self.c, estimate)


@dataclass(frozen=True, repr=False)
class Entropy(Loss):
    """r^p - p log r - 1, with r = estimate / value. A positive p makes overestimates dearer."""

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

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return _gap_risk(posterior, quantity.logarithm(), self.p, np.log(estimate))


def _gap_risk(posterior: Posterior, quantity: Quantity, c: float, estimate: Array) -> Array:
    """The LINEX risk, c × (mean - estimate); by its series where the two all but cancel."""
    mean = posterior.mean(quantity)
    gap = mean - estimate
    if (faint := np.abs(gap) < 1e-9 * np.abs(mean)).any():
        return np.where(faint, c * c * posterior.covariance(quantity, quantity) / 2, c * gap)
    return np.asarray(c * gap)


@dataclass(frozen=True)
class AbsoluteError(Loss):
    """Gives the posterior median."""

    def __call__(self, estimate: Any, value: Any) -> Any:
        return np.abs(estimate - value)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return np.asarray(posterior.marginal(quantity).quantile([0.5])[0])

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        # |Δ| = -Δ + 2 max(Δ, 0): the mean takes the right tail whole, however heavy it is.
        shortfall = posterior.marginal(quantity).expected_loss(
            lambda d, value: np.maximum(d - value, 0.0)
        )
        return np.asarray(
            posterior.mean(quantity) - estimate + 2 * shortfall(quantity.link.inverse(estimate))
        )


@dataclass(frozen=True)
class ZeroOne(Loss):
    """Gives the mode of the quantity's own posterior density. Its risk is always 1."""

    def __call__(self, estimate: Any, value: Any) -> Any:
        return np.not_equal(estimate, value).astype(float)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        return posterior.marginal(quantity).mode()

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return np.where(np.isnan(estimate), np.nan, 1.0)


@quiet
def checked_loss(loss: Any, method: str) -> Loss:
    if loss is None:
        return SquaredError()
    if not isinstance(loss, Loss):
        raise LifeBayesError(
            f"{loss!r} is not a loss. Give one such as SquaredError() or Linex(1.5), or a Loss of"
            " your own."
        )
    try:
        elementwise = np.shape(loss(np.array([[1.0], [2.0]]), np.array([0.5, 1.5, 2.5]))) == (2, 3)
    except LifeBayesError:
        raise
    except (TypeError, ValueError):
        elementwise = False
    if not elementwise:
        raise LifeBayesError(
            f"{loss!r} must take (estimate, value) as arrays that broadcast, and give a loss for "
            "each pair. Use np.maximum and np.where in place of max and if, and do not average."
        )
    if method in APPROXIMATIONS and not loss._from_moments:
        raise LifeBayesError(
            f"method={method!r} approximates expectations, and {loss!r} needs the whole "
            "distribution. Use method='auto', or SquaredError, Linex or Entropy."
        )
    return loss


def bayes_estimate(loss: Loss, posterior: Posterior, quantity: Quantity) -> Array:
    """NaN where there is none, or where an approximation leaves the quantity's range."""
    if loss._objection(quantity):
        return np.full(max(len(posterior.exists), quantity.size), np.nan)
    estimate = loss._estimate(posterior, quantity)
    low, high = quantity.link.low, quantity.link.high
    inside = np.isfinite(estimate) & (estimate >= low) & (estimate <= high + 1e-9 * abs(high))
    return np.where(posterior.exists & inside, np.minimum(estimate, high), np.nan)


def bayes_risk(loss: Loss, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
    if np.isnan(estimate).all():
        return estimate
    return np.where(np.isnan(estimate), np.nan, loss._risk(posterior, quantity, estimate))
