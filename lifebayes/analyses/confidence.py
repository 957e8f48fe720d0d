"""The choice among an MLE's intervals, and the three that come from bootstrap replicates.

Those are the percentile, bias-corrected and bootstrap-t intervals of Efron and Tibshirani (1993),
"An Introduction to the Bootstrap", chapters 12 to 14.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.analyses.bootstrap import Bootstrap
from lifebayes.censoring.base import Design
from lifebayes.inference.entries import by_entry
from lifebayes.inference.maxima import intervals
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.problem import Refits

BOOTSTRAPS = ("bootstrap", "bootstrap-t", "bootstrap-bc")
MLE_INTERVALS = ("log", "wald", "profile", "exact", *BOOTSTRAPS)
_BLOCK = 1 << 20  # replicates × entries that are sorted at a time


def confidence_limits(
    maximum: Maximum,
    design: Design | Refits,
    quantities: Sequence[Quantity],
    alpha: float,
    method: str,
    reps: int,
    rng: np.random.Generator | None,
) -> list[Array]:
    """For each quantity, limits of shape (2, batch) or (2, entries). The bootstrap needs `rng`."""
    if method == "exact":
        assert isinstance(design, Design)
        return [
            intervals.exact_interval(maximum, each, alpha, design._pivot) for each in quantities
        ]
    if method in BOOTSTRAPS:
        assert rng is not None
        bootstrap = Bootstrap(maximum, design, reps, rng, errors=method == "bootstrap-t")
        return [bootstrap_interval(bootstrap, each, alpha, method) for each in quantities]
    interval = {
        "log": intervals.log_interval,
        "wald": intervals.wald_interval,
        "profile": intervals.profile_interval,
    }[method]
    return [interval(maximum, each, alpha) for each in quantities]


def bootstrap_interval(
    bootstrap: Bootstrap, quantity: Quantity, alpha: float, method: str
) -> Array:
    """Limits (2, batch) or (2, entries), from the replicates that have an estimate."""
    maximum, lost = bootstrap.maximum, bootstrap.lost
    levels = np.array([[alpha / 2], [1 - alpha / 2]])

    def percentiles(entries: Quantity) -> Array:
        values = np.where(lost, np.nan, entries.value(bootstrap.point))
        if method == "bootstrap":
            return _quantiles(values, lost, levels)
        corrected = corrected_levels(entries, bootstrap.point, maximum.point, alpha)
        # A threshold at the first failure lies to one side of all its replicates. It moves
        # all the other estimates too, unless they are in independent blocks.
        one_sided = maximum.at_wall & (not maximum.blocks)
        return _quantiles(values, lost, np.where(one_sided, np.nan, corrected))

    def studentised(entry: Quantity) -> Array:
        """v - se × t at the quantiles of t = (v* - v) / se*, with v on the unconstrained scale."""
        (v, error), (refitted, errors) = maximum.coordinate(entry), bootstrap.coordinate(entry)
        t = _quantiles(np.where(lost, np.nan, (refitted - v) / errors), lost, levels)
        return entry.link.value(np.where(error == 0, v, v - error * t[::-1]))

    if method == "bootstrap-t":
        bounds = by_entry(studentised, quantity)
    else:
        step = max(_BLOCK // len(lost), 1)
        blocks = np.split(np.arange(quantity.size), np.arange(step, quantity.size, step))
        bounds = np.hstack([percentiles(quantity.take(block)) for block in blocks])
    return np.where(maximum.found, bounds, np.nan)


def corrected_levels(quantity: Quantity, replicates: Point, estimate: Point, alpha: float) -> Array:
    """(2, n): Φ(2 z0 ± z), where Φ(z0) is the share of the replicates below the estimate.

    NaN if they all lie to one side of it.
    """
    refitted, v = np.atleast_2d(quantity.coordinate(replicates)), quantity.coordinate(estimate)
    below, tied, above = (each.sum(axis=0) for each in (refitted < v, refitted == v, refitted > v))
    bias = ndtri((below + tied / 2) / (below + tied + above))
    z = -ndtri(alpha / 2)
    levels = ndtr(np.array([2 * bias - z, 2 * bias + z]))
    return np.where(np.isfinite(bias), levels, np.nan)


def _quantiles(values: Array, lost: Array, levels: Array) -> Array:
    """(2, n): a lower and an upper quantile of values (reps, n), which are NaN where `lost`.

    These are numpy's default quantiles, which interpolate between order statistics. `nanquantile`
    would not serve: each column has its own levels, and the values may be infinite.
    """
    place = levels * ((~lost).sum(axis=0) - 1)
    ordered = np.sort(values, axis=0)
    # A replicate whose value is unknown counts against both limits. Sorting put it at the top, so
    # for the lower limit it is moved to the bottom.
    unknown = (np.isnan(values) & ~lost).sum(axis=0)
    moved = place - np.array([unknown, np.zeros_like(unknown)])
    below, above = (
        np.take_along_axis(ordered, rounded(np.fmax(moved, 0)).astype(int), axis=0)
        for rounded in (np.floor, np.ceil)
    )
    alone = (below == above) | (below == -np.inf)
    between = np.where(alone, below, below + (above - below) * (place % 1))
    return np.where(moved >= 0, between, np.nan)
