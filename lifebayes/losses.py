"""Losses. Each turns a posterior into an estimate, and knows nothing of how that was computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, collect_warnings, number
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.build import APPROXIMATIONS
from lifebayes.inference.posteriors.ebayes import Averaged
from lifebayes.inference.quantities import Lanes, Quantity
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.numerics.roots import solve_increasing
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Estimate = Callable[[Quantity], Array]
_GOLDEN, _SECTIONS = (np.sqrt(5) - 1) / 2, 36  # which leave 3e-8 of the first bracket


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

    def _beside(self, mle: Estimate) -> "Loss":
        """The loss for the samples that have these maximum likelihood estimates."""
        return self

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        """The least of weight × loss against the MLE + (1 - weight) × expected loss.

        It lies between the MLE and the Bayes estimate. Golden sections cope with a kink at either.
        """
        end, far = self._estimate(posterior, quantity), mle
        marginal = posterior.marginal(quantity)
        heavy = any(marginal.leans_on_tails(self, each).any() for each in (end, far))

        def risk(estimate: Array) -> Array:
            if heavy:
                expected = self._risk(posterior, quantity, estimate)
            else:
                expected = marginal.expected_loss(self)(quantity.link.inverse(estimate))
            return np.asarray(weight * self(estimate, mle) + (1 - weight) * expected)

        best = end + _GOLDEN * (far - end)
        least = risk(best)
        for _ in range(_SECTIONS):
            trial = end + _GOLDEN * (best - end)
            better = (value := risk(trial)) < least
            end, far = np.where(better, end, far), np.where(better, best, trial)
            best, least = np.where(better, trial, best), np.where(better, value, least)
        return np.where(np.isfinite(least), best, np.nan)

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
        floor = np.where(floor > 0, floor, 1.0)  # a constant, such as R(0), has no loss at all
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

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        return weight * mle + (1 - weight) * posterior.mean(quantity)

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

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        return -_log_blend(-self.c * mle, posterior.log_mgf(quantity, -self.c), weight) / self.c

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

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        log_moment = posterior.log_moment(quantity, -self.p)
        return np.exp(-_log_blend(-self.p * np.log(mle), log_moment, weight) / self.p)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        return _gap_risk(posterior, quantity.logarithm(), self.p, np.log(estimate))


def _log_blend(first: Array, second: Array, weight: float) -> Array:
    """log(weight e^first + (1 - weight) e^second), keeping its digits where both are tiny."""
    share = np.where(first > second, 1 - weight, weight)
    return np.asarray(
        np.maximum(first, second) + np.log1p(share * np.expm1(-np.abs(first - second)))
    )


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

    def _balanced(
        self, posterior: Posterior, quantity: Quantity, mle: Array, weight: float
    ) -> Array:
        """The median of the posterior, when an atom at the MLE takes `weight` of its mass."""
        if weight >= 0.5:
            return mle
        level = 0.5 / (1 - weight)
        return np.asarray(np.clip(mle, *posterior.marginal(quantity).quantile([1 - level, level])))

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


@dataclass(frozen=True, repr=False)
class Balanced(Loss):
    """weight × `loss` against the MLE + (1 - weight) × `loss` against the truth."""

    loss: Loss
    weight: float

    def __post_init__(self) -> None:
        if self.loss is None or isinstance(self.loss, Balanced | ZeroOne):
            raise LifeBayesError(
                f"Balanced needs a loss that grows with the error, not {self.loss!r}. Give one such"
                " as SquaredError() or Linex(1.5)."
            )
        checked_loss(self.loss, "auto")
        object.__setattr__(self, "weight", number("Balanced's weight", self.weight))
        if not 0 <= self.weight < 1:
            raise LifeBayesError(
                f"Balanced's weight is the MLE's share, 0 or more and below 1, not {self.weight:g}."
                " For the MLE alone, leave out the prior and the loss."
            )

    def __repr__(self) -> str:
        return f"Balanced({self.loss!r}, {self.weight:.12g})"

    def __call__(self, estimate: Any, value: Any) -> Any:
        raise LifeBayesError(f"{self!r} depends on a sample's MLE. Pass it to fit as loss=.")

    def _beside(self, mle: Estimate) -> Loss:
        return _Anchored(self, mle) if self.weight else self.loss


class _Anchored(Loss):
    """A balanced loss, once the MLE is known."""

    def __init__(self, balanced: Balanced, mle: Estimate) -> None:
        self._given, self._loss, self._weight = balanced, balanced.loss, balanced.weight
        self._mle = mle

    def __repr__(self) -> str:
        return repr(self._given)

    def _objection(self, quantity: Quantity) -> str | None:
        return self._loss._objection(quantity)

    def _estimate(self, posterior: Posterior, quantity: Quantity) -> Array:
        mle = self._mle(quantity)
        mle = np.where(np.isfinite(mle), mle, np.nan)
        return self._loss._balanced(posterior, quantity, mle, self._weight)

    def _risk(self, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
        loss = self._loss
        if loss._from_moments:  # any estimate's risk is the least, plus its loss against the best
            best = loss._estimate(posterior, quantity)
            expected = loss._risk(posterior, quantity, best) + loss(estimate, best)
        else:
            expected = loss._risk(posterior, quantity, estimate)
        against_mle = loss(estimate, self._mle(quantity))
        return np.asarray(self._weight * against_mle + (1 - self._weight) * expected)


@quiet
def checked_loss(loss: Any, method: str) -> Loss:
    if loss is None:
        return SquaredError()
    if isinstance(loss, Balanced):
        checked_loss(loss.loss, method)
        return loss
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
    if isinstance(posterior, Averaged):  # the average of the estimates, not the blend's estimate
        estimate = posterior.averaged(lambda part: bayes_estimate(loss, part, quantity))
        if loss._from_moments and (vaguest := posterior.vaguest).exists.any():
            lost = vaguest.exists & np.isnan(bayes_estimate(loss, vaguest, quantity))
            estimate = np.where(lost, np.nan, estimate)
    else:
        estimate = loss._estimate(posterior, quantity)
    low, high = quantity.link.low, quantity.link.high
    inside = np.isfinite(estimate) & (estimate >= low) & (estimate <= high + 1e-9 * abs(high))
    return np.where(posterior.exists & inside, np.minimum(estimate, high), np.nan)


def bayes_risk(loss: Loss, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
    if np.isnan(estimate).all():
        return estimate
    if isinstance(posterior, Averaged):
        risk = posterior.averaged(
            lambda part: bayes_risk(loss, part, quantity, bayes_estimate(loss, part, quantity))
        )
    else:
        risk = loss._risk(posterior, quantity, estimate)
    return np.where(np.isnan(estimate), np.nan, risk)
