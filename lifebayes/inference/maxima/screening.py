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
from lifebayes.inference.starts.base import LEVEL, MIDDLE, StartingValues
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.roots import solve_increasing

_REACH = 6.0  # of the design either side of the law's first start: a factor of 400 in a shape
_OUTER = 3.0  # beyond this a point is in the outer part of the design, where ridges lie
_AT_A_JUMP = 0.005  # of the spread of log times: how near a scale is put to an extreme time
_POINTS = (1, 16, 64, 128, 256)  # by the number of coordinates to cover; Sobol' needs powers of 2
_MOST_PEAKS = 3  # of a profile in one coordinate that are climbed
_PROBE, _ROUGHLY = 0.1, 1e-3  # a move that shows which way log H goes; and the error of a start
_DOUBLINGS = 9  # of a move of 1, which then reaches 511: about the range of a float's logarithm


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


def _targets(starting: StartingValues, count: int) -> tuple[Array, Array]:
    """For each of `count` points, a log time and the log H expected there, each (count, batch).

    Most points are fitted to the middle failure. Some go to the first or the last, because many
    families tend to a limit whose density jumps, and whose likelihood is high only there. Of r
    failures, r / 2 are expected by the middle one, r / (r + 1) by the first, and r² / (r + 1) by
    the last, as for uniform order statistics.
    """
    outline, r = starting.outline, starting.failures
    times = np.stack([outline.middle, outline.first, outline.last])
    levels = starting.level(np.stack([r / 2, r / (r + 1), r * r / (r + 1)]))
    which = np.resize([0, 1, 0, 2, 0], count)  # an odd period, so as not to echo the design's
    return times[which], levels[which]


def _matched(starting: StartingValues, points: Array, moved: Array) -> Array:
    """Points (d, P, batch), each with the coordinate `moved` (P,) set so that H suits the data.

    That is a root in the move of log H(middle failure) - its level, which need only be rough.
    """
    direction = np.eye(len(points))[:, moved, None]

    def excess(by: Array) -> Array:
        u = starting.likelihood.point(points + direction * by)
        return np.asarray(starting.family_level(starting.outline.middle, u) - starting.middle_level)

    zero = np.zeros(points.shape[1:])
    sign = np.where(excess(zero + _PROBE) < excess(zero), -1.0, 1.0)
    by = solve_increasing(
        lambda by: sign * excess(by), zero, tolerance=_ROUGHLY, doublings=_DOUBLINGS
    )
    return np.asarray(points + direction * np.where(np.isfinite(by), by, 0.0))


def _laid_out(starting: StartingValues, covered: list[int]) -> tuple[Array, Array]:
    """The design (covered, P), and its points (d, P, batch) about the family's first start.

    A parameter that carries the unit of time to the power p lies near p × the middle log time. If
    the family has no time scale, two more copies of the design draw p from 0, -1 and 1.
    """
    model, names, outline = starting.likelihood.model, starting.likelihood.names, starting.outline
    design = _design(len(covered))
    time_powers = np.zeros(design.shape)
    if model.scale not in names:
        guesses = np.random.default_rng(0).choice([0, 0, -1, 1], np.tile(design, 2).shape)
        design, time_powers = np.tile(design, 3), np.hstack([time_powers, guesses])
    points = np.repeat(starting.proposed()[:, :1], design.shape[1], axis=1)
    for i, move, power in zip(covered, design[..., None], time_powers[..., None], strict=True):
        if names[i] == model.scale:
            time = _targets(starting, len(move))[0]
            reach = np.where(time == outline.middle, 1.0, _AT_A_JUMP * outline.spread)
            points[i] = model.scale_sign * (time + reach * move)
        elif starting.is_signed_shape(names[i]):
            points[i] = np.sinh(move) * np.exp(power * outline.middle)
        else:
            points[i] += move + power * outline.middle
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

    The design covers the shapes. One further coordinate is fitted to the data at each point, so
    that the design serves in any unit of time: the power, or else the scale, or else each in turn.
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
    count = design.shape[1]
    if fitted not in names:
        points = _matched(starting, points, np.resize(covered, count))
    elif fitted != model.power:
        middle, level = _targets(starting, count)
        scale = starting.matching_scale(likelihood.point(points) | {MIDDLE: middle, LEVEL: level})
        points[names.index(fitted)] = scale
    if len(covered) == 1 and can_profile(likelihood):
        # The heights trace the profile likelihood itself, so its peaks and ridges are in sight.
        # Climbing from those alone halves the time of a study.
        points = np.hstack([starting.proposed(), points])
        return _local_maxima(points, _heights(likelihood, points), covered[0])
    best = _best_by_region(points, _heights(likelihood, points), design)
    return np.hstack([starting.starts(), best])
