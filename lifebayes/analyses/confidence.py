"""The choice among an MLE's intervals."""

from collections.abc import Sequence

import numpy as np

from lifebayes.analyses.bootstrap import bootstrap_point
from lifebayes.censoring.base import Design
from lifebayes.inference import intervals
from lifebayes.inference.mle import Maximum
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point

MLE_INTERVALS = ("log", "wald", "profile", "exact", "bootstrap")
_BLOCK = 1 << 20  # replicates × entries that are sorted at a time


def confidence_limits(
    maximum: Maximum,
    design: Design,
    quantities: Sequence[Quantity],
    alpha: float,
    method: str,
    reps: int,
    rng: np.random.Generator | None,
) -> list[Array]:
    """For each quantity, limits of shape (2, batch) or (2, entries). The bootstrap needs `rng`."""
    if method == "exact":
        return [
            intervals.exact_interval(maximum, each, alpha, design._pivot) for each in quantities
        ]
    if method == "bootstrap":
        assert rng is not None
        point = bootstrap_point(maximum, design, reps, rng)
        return [_percentile_interval(maximum, point, each, alpha) for each in quantities]
    interval = {
        "log": intervals.log_interval,
        "wald": intervals.wald_interval,
        "profile": intervals.profile_interval,
    }[method]
    return [interval(maximum, each, alpha) for each in quantities]


def _percentile_interval(
    maximum: Maximum, replicates: Point, quantity: Quantity, alpha: float
) -> Array:
    """Efron's interval: the quantity's quantiles over the replicates that have an estimate."""
    lost = np.isnan(replicates[maximum.likelihood.names[0]])
    place = np.array([[alpha / 2], [1 - alpha / 2]]) * ((~lost).sum(axis=0) - 1)

    def limits(entries: Quantity) -> Array:
        values = np.where(lost, np.nan, entries.value(replicates))
        ordered = np.sort(values, axis=0)
        # A replicate whose value is unknown counts against both limits. Sorting put it at the top.
        unknown = (np.isnan(values) & ~lost).sum(axis=0)
        moved = place - np.array([[1], [0]]) * unknown
        below, above = (
            np.take_along_axis(ordered, rounded(moved.clip(0)).astype(int), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        between = np.where(below == above, below, below + (above - below) * (place % 1))
        return np.where(moved < 0, np.nan, between)

    step = max(_BLOCK // len(lost), 1)
    blocks = np.split(np.arange(quantity.size), np.arange(step, quantity.size, step))
    bounds = np.hstack([limits(quantity.take(block)) for block in blocks])
    return np.where(maximum.found, bounds, np.nan)
