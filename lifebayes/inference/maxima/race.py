"""Climbs from several starts at once, on a likelihood that may have ridges without end.

Many families tend to a simpler one as a shape runs away, and a sample may fit that limit best. A
climb then follows a ridge that bends and narrows, so it is run in legs, with its step sizes made
anew for each. Rounding can make a false peak far along such a ridge, and each peak is checked.
"""

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import ITERATIONS, climb, searches_scale
from lifebayes.inference.maxima.surface import Surface
from lifebayes.inference.maximiser import SHALLOW
from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.arrays import Array

_LEGS = (12, 20, 30, 40, 50, 50)  # iterations between reviews. Most climbs end within the first
_PROGRESS = 1e-8  # the least rise over a leg for which a climb goes on
_CATCH_UP = 10.0  # legs like its last one, within which a climb must be able to reach the lead
_NARROWED = 200.0  # the factor by which the time unit may shrink before a stencil is too coarse
_STEADY = 1.1  # and the factor within which it stays put at a true peak
_JUMP = 1e-5  # of the spread of log times; in a narrower rise, rounding of the scale makes peaks
_NEAR_JUMP = 1e-3  # and from here on it can make shallow ones


def _finest_unit(likelihood: Likelihood, peak: Peak, lanes: Array) -> Array:
    """The least change in log time that adds 1 to log H at a failure, where these lanes ended."""
    part = likelihood.take(lanes)
    return starting_values(part).finest_unit(part.point(peak.u[:, lanes]))


def _is_at_a_jump(likelihood: Likelihood, peak: Peak) -> Array:
    """Whether each climb has as good as reached a limit whose density jumps at a failure."""
    if not searches_scale(likelihood) or likelihood.has_covariates:
        return np.zeros(len(peak.value), dtype=bool)
    starting = starting_values(likelihood)
    unit = starting.finest_unit(likelihood.point(peak.u))
    shallow = peak.found & (peak.spread.trace(axis1=1, axis2=2) > SHALLOW)
    return np.asarray(unit < np.where(shallow, _NEAR_JUMP, _JUMP) * starting.outline.spread)


def _doubt_narrow_peaks(likelihood: Likelihood, peak: Peak) -> None:
    """Along a ridge that keeps narrowing, a stencil made for the start at last sees a false peak.

    A true one stands when it is sought again with a stencil made for it.
    """
    if not searches_scale(likelihood) or not peak.found.any():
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
        leg = climb(part, peak.u[:, going], iterations)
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
