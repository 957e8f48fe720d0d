"""Local climbs in all the free parameters of any law, from starts that the caller has chosen."""

import numpy as np

from lifebayes.families.wrapped import THRESHOLD
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.surface import Surface
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, Point

_ITERATIONS = 80
_ON_THE_SPIKE = 1e-3  # a climb that gives out this near a failure, in log time, was heading for it


def widened(peak: Peak, inner: Likelihood, outer: Likelihood, values: Point) -> Peak:
    """A peak in fewer parameters, with the others at given values. They get no moves."""
    d, n = len(outer.names), len(peak.value)
    where = np.array([outer.names.index(name) for name in inner.names], dtype=int)
    metric, spread = np.zeros((n, d, d)), np.zeros((n, d, d)) + np.eye(d)
    metric[:, where[:, None], where], spread[:, where[:, None], where] = peak.metric, peak.spread
    u = outer.stacked(inner.point(peak.u) | values)
    return Peak(u, peak.value.copy(), peak.ending.copy(), spread, metric)


def climb(likelihood: Likelihood, start: Array, iterations: int = _ITERATIONS) -> Peak:
    """From starts (d, batch). A start that is not finite is none."""
    peak = Peak.unfinished(start, np.eye(len(start)))
    lanes = np.flatnonzero(np.isfinite(start).all(axis=0))
    # The steps that suit a threshold depend on where it ends, so they are chosen twice.
    for _ in range(1 + (THRESHOLD in likelihood.law.added)):
        if len(lanes) == 0:
            break
        part, u = likelihood.take(lanes), peak.u[:, lanes]
        starting, point = starting_values(part), part.point(u)
        unit = starting.time_unit(point) + np.zeros(len(lanes))
        signed = [starting.is_signed_shape(name) for name in part.names]
        limits = np.where(signed, np.inf, starting.limits(part.names))
        metric = starting.metric(point, unit, part.names)
        peak.put(lanes, Surface(part, u, unit).climb(metric, limits, iterations))
        lanes = lanes[peak.found[lanes]]
    return peak


def yield_to_peaks(likelihood: Likelihood, ends: Peak, count: int) -> None:
    """Among `count` climbs on each sample with a threshold, set aside those that found no peak.

    Such a climb may be on its way up the spike, so its height is no objection to a peak. Only if
    all the climbs gave out short of the failures do they stand, as the reason that there is none.
    """
    point, started = likelihood.point(ends.u), ends.value > -np.inf
    gap = starting_values(likelihood).first_failure(point) - point[THRESHOLD]
    settled = ends.found | (started & (gap < _ON_THE_SPIKE))
    aside = ~ends.found & (~started | np.tile(settled.reshape(count, -1).any(axis=0), count))
    ends.ending[np.isin(ends.ending, (Ending.UNFINISHED, Ending.UNKNOWN))] = Ending.CORNER
    ends.value[aside], ends.ending[aside] = -np.inf, Ending.SPIKE
