"""The Bayes estimate of a quantity under a loss, and its posterior risk."""

import numpy as np

from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.ebayes import Averaged
from lifebayes.inference.quantities import Quantity
from lifebayes.losses.base import Loss
from lifebayes.numerics.arrays import Array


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
