"""Climbs from several starts at once, on a likelihood that may have ridges without end.

Many families tend to a simpler one as a shape runs away, and a sample may fit that limit best. A
climb then follows a ridge that bends and narrows, so it is run in legs, with its step sizes made
anew for each. Rounding can make a false peak far along such a ridge, and each peak is checked.
"""

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb_limits
from lifebayes.inference.maxima.surface import Surface, can_profile
from lifebayes.inference.maximiser import SHALLOW
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import Array

ITERATIONS = 150  # of a climb that is not run in legs; a plain peak takes under ten
_LEGS = (12, 20, 30, 40, 50, 50)  # iterations between reviews. Most climbs end within the first
_PROGRESS = 1e-8  # the least rise over a leg for which a climb goes on
_CATCH_UP = 10.0  # legs like its last one, within which a climb must be able to reach the lead
_NARROWED = 200.0  # the factor by which the time unit may shrink before a stencil is too coarse
_STEADY = 1.1  # and the factor within which it stays put at a true peak
_JUMP = 1e-5  # of the spread of log times; in a narrower rise, rounding of the scale makes peaks
_NEAR_JUMP = 1e-3  # and from here on it can make shallow ones


def is_charted(likelihood: Likelihood) -> bool:
    """Whether the family's own starts are known to lead to all its peaks and ridges."""
    return likelihood.model.single_peak or bool(likelihood.model.limits)


def _searches_scale(likelihood: Likelihood) -> bool:
    """Whether there is a time scale that trades against the shapes, and is not profiled out."""
    model = likelihood.model
    return model.scale in likelihood.names and model.scale != model.power


def about(likelihood: Likelihood, starting: StartingValues, start: Array) -> tuple[Surface, Array]:
    """The surface and the metric (batch, d, d) about a start (d, batch)."""
    point = likelihood.point(start)
    if _searches_scale(likelihood) and not (is_charted(likelihood) or likelihood.has_covariates):
        # This needs no quantiles, which are dear in a family that has no formula for them.
        unit, drag = starting.finest_unit(point), False
    else:
        unit = starting.time_unit(point) + np.zeros(start.shape[1])
        drag = not can_profile(likelihood)
    return Surface(likelihood, start, unit), starting.metric(point, unit, likelihood.names, drag)


def one_leg(likelihood: Likelihood, start: Array, iterations: int) -> Peak:
    starting = starting_values(likelihood)
    surface, metric = about(likelihood, starting, start)
    return surface.climb(metric, climb_limits(starting), iterations)


def _finest_unit(likelihood: Likelihood, peak: Peak, lanes: Array) -> Array:
    """The least change in log time that adds 1 to log H at a failure, where these lanes ended."""
    part = likelihood.take(lanes)
    return starting_values(part).finest_unit(part.point(peak.u[:, lanes]))


def _is_at_a_jump(likelihood: Likelihood, peak: Peak) -> Array:
    """Whether each climb has as good as reached a limit whose density jumps at a failure."""
    if not _searches_scale(likelihood) or likelihood.has_covariates:
        return np.zeros(len(peak.value), dtype=bool)
    starting = starting_values(likelihood)
    unit = starting.finest_unit(likelihood.point(peak.u))
    shallow = peak.found & (peak.spread.trace(axis1=1, axis2=2) > SHALLOW)
    return np.asarray(unit < np.where(shallow, _NEAR_JUMP, _JUMP) * starting.outline.spread)


def _doubt_narrow_peaks(likelihood: Likelihood, peak: Peak) -> None:
    """Along a ridge that keeps narrowing, a stencil made for the start at last sees a false peak.

    A true one stands when it is sought again with a stencil made for it.
    """
    if not _searches_scale(likelihood) or not peak.found.any():
        return
    names, found = likelihood.names, np.flatnonzero(peak.found)
    scale, unit = names.index(likelihood.model.scale), _finest_unit(likelihood, peak, found)
    is_narrow = unit < peak.metric[found, scale, scale] / _NARROWED
    if not is_narrow.any():
        return
    narrow, unit = found[is_narrow], unit[is_narrow]
    part, start = likelihood.take(narrow), peak.u[:, narrow]
    starting = starting_values(part)
    metric = starting.metric(part.point(start), unit, names, drag=False)
    peak.put(narrow, Surface(part, start, unit).climb(metric, starting.limits(names), ITERATIONS))
    steady = _finest_unit(likelihood, peak, narrow) > unit / _STEADY
    peak.ending[narrow[peak.found[narrow] & ~steady]] = Ending.STRAYED


def race(likelihood: Likelihood, starts: Array, goal: Array | None = None) -> Peak:
    """The ends of climbs from starts (d, starts, batch), with the members varying fastest.

    A climb is given up once it has stopped rising, or rises too slowly to reach the `goal`
    (batch,): by default, the height of the best climb on the same sample.
    """
    count, start = starts.shape[1], starts.reshape(len(starts), -1)
    members = np.tile(np.arange(likelihood.size), count)
    peak = Peak.unfinished(start, np.eye(len(start)))
    going = np.flatnonzero(np.isfinite(start).all(axis=0))
    if goal is not None:  # so that even the first leg's rise is known
        tiled = likelihood.tiled(count)
        peak.value = np.fmax(tiled(tiled.point(start)), -np.inf)
    for iterations in _LEGS:
        if len(going) == 0:
            break
        part = likelihood.take(members[going])
        leg = one_leg(part, peak.u[:, going], iterations)
        _doubt_narrow_peaks(part, leg)
        at_jump = _is_at_a_jump(part, leg)
        # A climb that had run away, and then met rounding, has still run away.
        leg.ending[at_jump | ((peak.ending[going] == Ending.STRAYED) & ~leg.found)] = Ending.STRAYED
        rise, kept = leg.value - peak.value[going], np.flatnonzero(np.isfinite(leg.value))
        peak.put(going[kept], leg.take(kept))
        aims = np.fmax.reduce(peak.value.reshape(count, -1)) if goal is None else goal
        lead = np.broadcast_to(aims, likelihood.size)[members[going]]
        unfinished = np.isin(leg.ending, (Ending.UNFINISHED, Ending.STRAYED)) & ~at_jump
        going = going[unfinished & (rise > _PROGRESS) & (leg.value + _CATCH_UP * rise >= lead)]
    return peak
