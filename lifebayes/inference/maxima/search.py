"""The search for the highest point of each likelihood in a batch."""

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.screening import off_plateau, screened_starts
from lifebayes.inference.maxima.surface import Surface, can_anchor, can_profile
from lifebayes.inference.maximiser import SHALLOW, TOLERANCE
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.plain import StartingValues
from lifebayes.numerics.arrays import Array

_ITERATIONS = 150  # for a likelihood with one peak at most
_FEW_ROWS = 300  # below this, the number of calls of the law matters more than the number of points
_LEGS = (12, 20, 30, 40, 50, 50)  # iterations between reviews, where there may be several peaks
_PROGRESS = 1e-8  # the least rise over a leg for which a search goes on
_CATCH_UP = 10.0  # legs like its last one, within which a search must be able to reach the lead
_NARROWED = 200.0  # the factor by which the time unit may shrink before a stencil is too coarse
_STEADY = 1.1  # and the factor within which it stays put at a true peak
_JUMP = 1e-5  # of the spread of log times; in a narrower rise, rounding of the scale makes peaks
_NEAR_JUMP = 1e-3  # and from here on it can make shallow ones


def is_charted(likelihood: Likelihood) -> bool:
    """Whether the law's own starts are known to lead to all its peaks and ridges."""
    return likelihood.law.single_peak or bool(likelihood.law.limits)


def _scales(
    likelihood: Likelihood, starting: StartingValues, start: Array, anchored: bool = False
) -> tuple[Surface, Array]:
    """The surface and the metric about a start (d, batch)."""
    point = likelihood.point(start)
    anchor, drag = None, False
    if can_anchor(likelihood) and (anchored or not is_charted(likelihood)):
        # This needs no quantiles, which are dear in a family that has no formula for them.
        landmark = starting.steepest(point)
        unit, anchor = landmark.unit, landmark if anchored else None
    else:
        unit, drag = (
            starting.time_unit(point) + np.zeros(start.shape[1]),
            not can_profile(likelihood),
        )
    metric = starting.metric(point, unit, likelihood.names, drag)
    return Surface(likelihood, start, unit, anchor), metric


def _climb(starting: StartingValues, start: Array, iterations: int, anchored: bool = False) -> Peak:
    surface, metric = _scales(starting.likelihood, starting, start, anchored)
    names = starting.likelihood.names
    signed = [starting.is_signed_shape(name) for name in names]  # these may be of any size
    return surface.climb(metric, np.where(signed, np.inf, starting.limits(names)), iterations)


def _only_peak(starting: StartingValues) -> Peak:
    """Where there is at most one peak, any way of reaching it will do, so the cheapest is first."""
    likelihood, law = starting.likelihood, starting.law
    if not can_profile(likelihood):
        return _climb(starting, starting.starts()[:, 0], _ITERATIONS)
    start = (starting.proposed() if law.power == law.scale else starting.starts())[:, 0]
    surface, metric = _scales(likelihood, starting, start)
    small = likelihood.size == 1 and len(likelihood.rows["exposure"]) < _FEW_ROWS
    if small and len(start) == 2 and (peak := surface.interpolate(metric)):
        return peak
    peak = surface.climb_directly(metric, order=4, tolerance=TOLERANCE)
    if len(rest := np.flatnonzero(~peak.found)):
        peak.put(rest, _climb(starting.take(rest), start[:, rest], _ITERATIONS))
    return peak


def race(starting: StartingValues, starts: Array) -> Peak:
    """The best of searches from starts (d, starts, batch)."""
    return pursue(starting, starts).best_of(starts.shape[1])


def pursue(starting: StartingValues, starts: Array, goal: Array | None = None) -> Peak:
    """The ends of searches from starts (d, starts, batch), which are run in legs.

    After each leg the metric is made anew for where a search has got to. One that outlasts the
    first is following a ridge, so it is worth anchoring. A search is given up once it has stopped
    rising, or rises too slowly to reach the `goal`: by default, the best search on the same sample.
    """
    likelihood, count = starting.likelihood, starts.shape[1]
    members = np.tile(np.arange(likelihood.size), count)
    start = starts.reshape(len(starts), -1)
    peak = Peak.unfinished(start, np.eye(len(start)))
    going = np.flatnonzero(np.isfinite(start).all(axis=0))
    if goal is not None:  # so that even the first leg's rise is known
        tiled = likelihood.tiled(count)
        peak.value = np.fmax(tiled(tiled.point(start)), -np.inf)
    for number, iterations in enumerate(_LEGS):
        if len(going) == 0:
            break
        part = starting.take(members[going])
        leg = _climb(part, peak.u[:, going], iterations, anchored=number > 0)
        _doubt_narrow_peaks(part, leg)
        at_threshold = _is_at_threshold(part, leg)
        leg.ending[at_threshold] = Ending.STRAYED
        rise = leg.value - peak.value[going]
        # A search that had run away, and then met rounding, has still run away.
        ran_away = (peak.ending[going] == Ending.STRAYED) & ~leg.found
        leg.ending[ran_away] = Ending.STRAYED
        kept = np.flatnonzero(np.isfinite(leg.value))
        peak.put(going[kept], leg.take(kept))
        aims = np.fmax.reduce(peak.value.reshape(count, -1)) if goal is None else goal
        lead = np.broadcast_to(aims, likelihood.size)[members[going]]
        unfinished = (leg.ending == Ending.UNFINISHED) | (leg.ending == Ending.STRAYED)
        unfinished &= ~at_threshold
        going = going[unfinished & (rise > _PROGRESS) & (leg.value + _CATCH_UP * rise >= lead)]
    return peak


def _is_at_threshold(starting: StartingValues, peak: Peak) -> Array:
    """Whether each search has as good as reached a limit whose density jumps at a failure."""
    sharp = np.zeros(len(peak.value), dtype=bool)
    if can_anchor(starting.likelihood):
        unit = starting.steepest(starting.likelihood.point(peak.u)).unit
        doubtful = peak.found & (peak.spread.trace(axis1=1, axis2=2) > SHALLOW)
        sharp = unit < np.where(doubtful, _NEAR_JUMP, _JUMP) * starting.outline.spread
    return sharp


def _doubt_narrow_peaks(starting: StartingValues, peak: Peak) -> None:
    """Along a ridge that keeps narrowing, a stencil made for the start at last sees a false peak.

    A true one stands when it is sought again with a stencil made for it.
    """
    likelihood, scale = starting.likelihood, starting.law.scale
    if scale not in likelihood.names or scale == starting.law.power or not peak.found.any():
        return
    place, found = likelihood.names.index(scale), np.flatnonzero(peak.found)

    def finest_unit(lanes: Array) -> Array:
        part = starting.take(lanes)
        return part.steepest(part.likelihood.point(peak.u[:, lanes])).unit

    unit = finest_unit(found)
    is_narrow = unit < peak.metric[found, place, place] / _NARROWED
    if not is_narrow.any():
        return
    narrow, unit = found[is_narrow], unit[is_narrow]
    part, start = starting.take(narrow), peak.u[:, narrow]
    metric = part.metric(part.likelihood.point(start), unit, likelihood.names, drag=False)
    limits = part.limits(likelihood.names)
    peak.put(narrow, Surface(part.likelihood, start, unit).climb(metric, limits, _ITERATIONS))
    narrowing = peak.found[narrow] & ~(finest_unit(narrow) > unit / _STEADY)
    peak.ending[narrow[narrowing]] = Ending.STRAYED


def polish(likelihood: Likelihood, rough: StartingValues, start: Array) -> Peak:
    """The peak near a start (d, batch) that was found on `rough`, a subset of the rows."""
    surface, metric = _scales(likelihood, rough, start)
    return surface.climb(metric, rough.limits(likelihood.names), _ITERATIONS)


def search(starting: StartingValues, extra_start: Array | None = None) -> Peak:
    """The highest point reached from the law's starts, screened ones, and an extra (d, batch)."""
    likelihood, charted = starting.likelihood, is_charted(starting.likelihood)
    if likelihood.law.single_peak and extra_start is None:
        return _only_peak(starting)
    starts = starting.starts() if charted else screened_starts(starting)
    if extra_start is not None:
        starts = np.hstack([starts, extra_start[:, None]])
    peak = race(starting, starts)
    return peak if charted else _leave_plateaus(starting, peak)


def _leave_plateaus(starting: StartingValues, peak: Peak) -> Peak:
    """Search again where a higher point lies along an axis from the end of a failed search."""
    likelihood = starting.likelihood
    for _ in likelihood.names:
        lanes = np.flatnonzero(~peak.found & np.isfinite(peak.value))
        if len(lanes) == 0:
            break
        start, higher = off_plateau(likelihood.take(lanes), peak.u[:, lanes], peak.value[lanes])
        if not higher.any():
            break
        peak.put(lanes[higher], race(starting.take(lanes[higher]), start[:, None, higher]))
    return peak
