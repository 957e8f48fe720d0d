"""Local climbs in all the free parameters, from starts that the caller has chosen."""

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.surface import Surface, can_profile
from lifebayes.inference.peak import Peak
from lifebayes.numerics.arrays import Array, Point

ITERATIONS = 80  # a start near a peak takes about ten, and the rest is for a bent ridge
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


def is_charted(likelihood: Likelihood) -> bool:
    """Whether the family's own starts are known to lead to all its peaks and ridges."""
    return likelihood.model.single_peak or bool(likelihood.model.limits)


def searches_scale(likelihood: Likelihood) -> bool:
    """Whether there is a time scale that trades against the shapes, and is not profiled out."""
    model = likelihood.model
    return model.scale in likelihood.names and model.scale != model.power


def _climb_once(likelihood: Likelihood, start: Array, iterations: int) -> Peak:
    """With the step sizes that suit the start. A shape of either sign may stray to any size."""
    starting, point, names = starting_values(likelihood), likelihood.point(start), likelihood.names
    if searches_scale(likelihood) and not (is_charted(likelihood) or likelihood.has_covariates):
        # This needs no quantiles, which are dear in a family that has no formula for them.
        unit, drag = starting.finest_unit(point), False
    else:
        unit = starting.time_unit(point) + np.zeros(likelihood.size)
        drag = not can_profile(likelihood)
    metric = starting.metric(point, unit, names, drag)
    limits = np.where([starting.is_signed_shape(n) for n in names], np.inf, starting.limits(names))
    return Surface(likelihood, start, unit).climb(metric, limits, iterations)


def climb(likelihood: Likelihood, start: Array, iterations: int = ITERATIONS) -> Peak:
    """From starts (d, batch). A start that is not finite is none."""
    peak = Peak.unfinished(start, np.eye(len(start)))
    lanes = np.flatnonzero(np.isfinite(start).all(axis=0))
    # Near a wall, the steps that suit a peak depend on where it is, so they are chosen twice.
    for _ in range(1 if likelihood.model.smooth else 2):
        if len(lanes):
            peak.put(lanes, _climb_once(likelihood.take(lanes), peak.u[:, lanes], iterations))
            lanes = lanes[peak.found[lanes]]
    return peak
