"""Balanced losses, and the check of whatever a user gave as a loss.

A balanced loss is w L(d, MLE) + (1 - w) L(d, θ). Its Bayes estimate is that under L itself, for the
posterior mixed with a point mass of weight w at the MLE. Each loss finds it in its own `_balanced`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, number
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.build import APPROXIMATIONS
from lifebayes.inference.quantities import Quantity
from lifebayes.losses.base import Estimate, Loss
from lifebayes.losses.standard import SquaredError, ZeroOne
from lifebayes.numerics.arrays import Array, quiet


@dataclass(frozen=True, repr=False)
class Balanced(Loss):
    """A balanced loss, which draws a Bayes estimate towards the maximum likelihood estimate (MLE).

    The loss is weight × loss(estimate, MLE) + (1 - weight) × loss(estimate, value). Under squared
    error, the estimate is the weighted average of the MLE and the posterior mean. Intervals are not
    affected. Unless the weight is 0, a sample that has no MLE has no balanced estimate.

    Args:
        loss: The loss to balance. It may be any loss but `ZeroOne()` or another balanced one.
        weight: The share given to the MLE, which must be at least 0 and below 1.

    Examples:
        Here the MLE of the rate is 3 / 8 and its posterior mean is 5 / 10, so the estimate is
        0.2 × 0.375 + 0.8 × 0.5.

        >>> import lifebayes as lb
        >>> loss = lb.Balanced(lb.SquaredError(), weight=0.2)
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2), loss=loss)
        >>> round(float(res.params["rate"]), 4)
        0.475
    """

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
        """Raise an error, since the loss depends on the MLE as well as `estimate` and `value`."""
        raise LifeBayesError(f"{self!r} depends on a sample's MLE. Pass it to fit as loss=.")

    def _beside(self, mle: Estimate) -> Loss:
        return _BalancedGivenMle(self, mle) if self.weight else self.loss


class _BalancedGivenMle(Loss):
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
        if loss._from_moments:
            # These losses are Bregman divergences, so risk(d) = risk(best) + L(d, best).
            best = loss._estimate(posterior, quantity)
            expected = loss._risk(posterior, quantity, best) + loss(estimate, best)
        else:
            expected = loss._risk(posterior, quantity, estimate)
        against_mle = loss(estimate, self._mle(quantity))
        return np.asarray(self._weight * against_mle + (1 - self._weight) * expected)


@quiet
def checked_loss(loss: Any, method: str) -> Loss:
    """The loss to use, which is squared error if none was given; an error if it will not do."""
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
