"""The choice among an MLE's intervals."""

import numpy as np

from lifebayes.analyses.bootstrap import bootstrap_point
from lifebayes.censoring.base import Design
from lifebayes.inference import intervals
from lifebayes.inference.mle import Maximum
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array

MLE_INTERVALS = ("log", "wald", "profile", "exact", "bootstrap")


def confidence_limits(
    maximum: Maximum,
    design: Design,
    quantities: list[Quantity],
    alpha: float,
    method: str,
    reps: int,
    rng: np.random.Generator,
) -> list[Array]:
    """For each quantity, limits of shape (2, batch)."""
    if method == "exact":
        return [
            intervals.exact_interval(maximum, each, alpha, design._pivot) for each in quantities
        ]
    if method != "bootstrap":
        interval = {
            "log": intervals.log_interval,
            "wald": intervals.wald_interval,
            "profile": intervals.profile_interval,
        }[method]
        return [interval(maximum, each, alpha) for each in quantities]
    point = bootstrap_point(maximum, design, reps, rng)
    lost = np.isnan(point[maximum.likelihood.names[0]])
    place = np.array([[alpha / 2], [1 - alpha / 2]]) * ((~lost).sum(axis=0) - 1)
    limits = []
    for quantity in quantities:
        ordered = np.sort(np.where(lost, np.nan, quantity.value(point)), axis=0)
        below, above = (
            np.take_along_axis(ordered, rounded(place).astype(int), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        limits.append(
            np.where(
                maximum.found,
                np.where(below == above, below, below + (above - below) * (place % 1)),
                np.nan,
            )
        )
    return limits
