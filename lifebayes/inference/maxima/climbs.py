"""Local climbs in all the free parameters, from starts that the caller has chosen."""

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.surface import Surface
from lifebayes.inference.peak import Peak
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import Array, Point

_ITERATIONS = 80  # a start near a peak takes under ten, and the rest is for a bent ridge
_OFF_BOUNDARY = -2.0  # a coordinate from which a climb can go either way: a share of 12%


def widened(peak: Peak, inner: Likelihood, outer: Likelihood, values: Point) -> Peak:
    """A peak in fewer parameters, with the others at given values. They get no moves."""
    d, n = len(outer.names), len(peak.value)
    where = np.array([outer.names.index(name) for name in inner.names], dtype=int)
    metric, spread = np.zeros((n, d, d)), np.zeros((n, d, d)) + np.eye(d)
    metric[:, where[:, None], where], spread[:, where[:, None], where] = peak.metric, peak.spread
    u = outer.stacked(inner.point(peak.u) | values)
    return Peak(u, peak.value.copy(), peak.ending.copy(), spread, metric)


def off_boundaries(starts: Array) -> Array:
    """Starts with any parameter that is at its boundary of 0 moved inside, where it has a slope."""
    return np.where(starts == -np.inf, _OFF_BOUNDARY, starts)


def climb_limits(starting: StartingValues) -> Array:
    """(d,): how far a climb may stray. A shape of either sign may be of any size."""
    names = starting.likelihood.names
    return np.where([starting.is_signed_shape(n) for n in names], np.inf, starting.limits(names))


def climb(likelihood: Likelihood, start: Array, iterations: int = _ITERATIONS) -> Peak:
    """From starts (d, batch). A start that is not finite is none."""
    peak = Peak.unfinished(start, np.eye(len(start)))
    lanes = np.flatnonzero(np.isfinite(start).all(axis=0))
    # Near a wall, the steps that suit a peak depend on where it is, so they are chosen twice.
    for _ in range(1 if likelihood.model.smooth else 2):
        if len(lanes) == 0:
            break
        part, u = likelihood.take(lanes), peak.u[:, lanes]
        starting, point = starting_values(part), part.point(u)
        unit = starting.time_unit(point) + np.zeros(len(lanes))
        metric = starting.metric(point, unit, part.names)
        peak.put(lanes, Surface(part, u, unit).climb(metric, climb_limits(starting), iterations))
        lanes = lanes[peak.found[lanes]]
    return peak
