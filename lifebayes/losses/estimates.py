"""The Bayes estimate of a quantity under a loss, and its posterior risk."""

import numpy as np

from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.ebayes import Averaged
from lifebayes.inference.quantities import Quantity
from lifebayes.losses.base import Loss
from lifebayes.numerics.arrays import Array

# Relative: a mean of values at the top of a range, as R(0) is, may pass it by this.
_ROUNDING = 1e-9


def _e_bayes_estimate(loss: Loss, posterior: Averaged, quantity: Quantity) -> Array:
    """The average of the Bayes estimates under each prior, which is not the blend's own estimate.

    It does not exist if a moment that it needs is infinite under the vaguest of those priors.
    """
    estimate = posterior.averaged(lambda part: bayes_estimate(loss, part, quantity))
    if loss._from_moments and (vaguest := posterior.vaguest).exists.any():
        infinite = vaguest.exists & np.isnan(bayes_estimate(loss, vaguest, quantity))
        return np.where(infinite, np.nan, estimate)
    return estimate


def bayes_estimate(loss: Loss, posterior: Posterior, quantity: Quantity) -> Array:
    """NaN where there is none, or where an approximation leaves the quantity's range."""
    if loss._objection(quantity):
        return np.full(max(len(posterior.exists), quantity.size), np.nan)
    if isinstance(posterior, Averaged):
        estimate = _e_bayes_estimate(loss, posterior, quantity)
    else:
        estimate = loss._estimate(posterior, quantity)
    low, high = quantity.link.low, quantity.link.high
    inside = np.isfinite(estimate) & (estimate >= low) & (estimate <= high + _ROUNDING * abs(high))
    return np.where(posterior.exists & inside, np.minimum(estimate, high), np.nan)


def bayes_risk(loss: Loss, posterior: Posterior, quantity: Quantity, estimate: Array) -> Array:
    """The expected loss of the Bayes `estimate`; for E-Bayes, the average of those of the parts."""
    if np.isnan(estimate).all():
        return estimate
    if isinstance(posterior, Averaged):
        risk = posterior.averaged(
            lambda part: bayes_risk(loss, part, quantity, bayes_estimate(loss, part, quantity))
        )
    else:
        risk = loss._risk(posterior, quantity, estimate)
    return np.where(np.isnan(estimate), np.nan, risk)
