"""Starting points for a family whose peaks and ridges nobody has charted, such as a user's own.

The likelihood is evaluated on a space-filling design, and searches start from its best points: the
multistart method of Rinnooy Kan and Timmer (1987), "Stochastic global optimization methods", with a
fixed design so that a fit needs no seed.
"""

from functools import cache

import numpy as np
from scipy.stats import qmc

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.surface import can_profile
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import Array, pick

_REACH = 6.0  # of the design either side of the law's first start: a factor of 400 in a shape
_OUTER = 3.0  # beyond this a point is in the outer part of the design, where ridges lie
_POINTS = (1, 16, 64, 128, 256)  # by the number of coordinates to cover; Sobol' needs powers of 2
_MOST_PEAKS = 3  # of a profile in one coordinate that are climbed


@cache
def _design(d: int) -> Array:
    """Sobol' points (d, P) within ±_REACH, denser near 0."""
    count = _POINTS[min(d, len(_POINTS) - 1)]
    even = 2 * qmc.Sobol(d, scramble=False).random(count).T - 1 + 1 / count
    return np.asarray(np.sinh(np.arcsinh(_REACH) * even))


def _heights(likelihood: Likelihood, points: Array) -> Array:
    """The log-likelihood at points (d, P, batch), whose power is first set to its best."""
    u, power = likelihood.point(points), likelihood.model.power
    if power in likelihood.names:
        along = PowerSlice(likelihood, u)
        points[likelihood.names.index(power)] = along.best(likelihood.n_failures)
    heights = along.profile() if can_profile(likelihood) else likelihood(u)
    return np.where(np.isfinite(heights), heights, -np.inf)


def _laid_out(starting: StartingValues, covered: list[int]) -> tuple[Array, Array]:
    """The design (covered, P), and its points (d, P, batch) about the family's first start."""
    model, names = starting.likelihood.model, starting.likelihood.names
    design = _design(len(covered))
    points = np.repeat(starting.proposed()[:, :1], design.shape[1], axis=1)
    for i, move in zip(covered, design[..., None], strict=True):
        if names[i] == model.scale:
            points[i] = model.scale_sign * (starting.outline.middle + move)
        elif starting.is_signed_shape(names[i]):
            points[i] = np.sinh(move)
        else:
            points[i] += move
    return design, points


def _local_maxima(points: Array, heights: Array, along: int) -> Array:
    """The highest points that stand above both neighbours in one coordinate; NaN if too few do."""
    order = np.argsort(points[along], axis=0)
    heights = np.take_along_axis(heights, order, axis=0)
    padded = np.pad(heights, ((1, 1), (0, 0)), constant_values=-np.inf)
    heights = np.where((heights > padded[:-2]) & (heights >= padded[2:]), heights, -np.inf)
    best = np.argsort(-heights, axis=0)[:_MOST_PEAKS]
    chosen = np.take_along_axis(points, np.take_along_axis(order, best, axis=0)[None], axis=1)
    return np.where(np.take_along_axis(heights, best, axis=0) > -np.inf, chosen, np.nan)


def _best_by_region(points: Array, heights: Array, design: Array) -> Array:
    """The design's best point, and the best towards each of its faces."""
    starts = []
    for region in (np.ones(len(heights), dtype=bool), *(design > _OUTER), *(design < -_OUTER)):
        best = np.where(region[:, None], heights, -np.inf).argmax(axis=0)
        heights[best, np.arange(len(best))] = -np.inf  # so that no point is taken twice
        starts.append([pick(coordinate, best) for coordinate in points])
    return np.array(starts).swapaxes(0, 1)


def screened_starts(starting: StartingValues) -> Array:
    """Starts (d, starts, batch), from the law's own and the design. A start of NaN is none.

    The design covers the shapes. The power, or else the scale, is fitted to the data at each point,
    so that the design serves in any unit of time. A family with neither relies on its own starts.
    """
    likelihood, names = starting.likelihood, starting.likelihood.names
    model = likelihood.model
    fitted = model.power if model.power in names else model.scale
    covered = [
        i for i, name in enumerate(names) if name != fitted and name not in model.coefficients
    ]
    if not covered:
        return starting.starts()
    design, points = _laid_out(starting, covered)
    if fitted in names and fitted != model.power:
        points[names.index(fitted)] = starting.matching_scale(likelihood.point(points))
    if len(covered) == 1 and can_profile(likelihood):
        # The heights trace the profile likelihood itself, so its peaks and ridges are in sight.
        # Climbing from those alone halves the time of a study.
        points = np.hstack([starting.proposed(), points])
        return _local_maxima(points, _heights(likelihood, points), covered[0])
    best = _best_by_region(points, _heights(likelihood, points), design)
    return np.hstack([starting.starts(), best])
