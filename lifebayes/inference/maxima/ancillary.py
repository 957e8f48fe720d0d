"""The search for the MLE of a law with ancillary covariates.

It starts from the fit in which all units share their ancillary parameters. That is not enough.
Where groups disagree about a coefficient that they share, the likelihood has a peak for each group
that could be the precise one, as in the Behrens-Fisher problem. So searches also start from the
best fits with the ancillary coefficients tilted each way.
"""

import numpy as np

from lifebayes.families.wrapped import CURED, THRESHOLD
from lifebayes.inference.compression import sketch
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import widened, yield_to_peaks
from lifebayes.inference.maxima.held import ascend
from lifebayes.inference.maxima.wrapped import (
    SAME_HEIGHT,
    SLIGHT,
    SOME_CURED,
    along_threshold,
    at_zero,
    before_failures,
    compare_with_boundary,
    highest,
    starts_with_a_hazard,
)
from lifebayes.inference.peak import Peak
from lifebayes.inference.starts.ancillary import AncillaryStarting
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array

_TILT = 2.0  # in a parameter's coordinate, at the rows that a tilt moves furthest
_MOST_TILTS = 12  # among more groups than this, no one of them has much hold on what they share
_COLLAPSED = 1e-5  # of the spread of log times: a distribution this narrow is on its way to a spike


def _even_starts(starting: AncillaryStarting) -> Array:
    """Starts (d, starts, batch) at which all units share their ancillary parameters."""
    plain = starting.plain.likelihood
    peak = highest(plain)
    starts = [peak.u[:, None]]
    if peak.others is not None:  # a lower peak there may be the highest once the units can differ
        lower = peak.others.found & (peak.others.value < peak.value - SAME_HEIGHT)
        starts.append(peak.others.u[:, lower, None])
    if plain.estimates_added(THRESHOLD):
        starts.append(along_threshold(plain))
    elif not (plain.law.single_peak and peak.found.all()):
        starts.append(starting.plain.starts())
    joined = np.hstack(starts)
    if plain.estimates_added(CURED):
        cured = joined[plain.names.index(CURED)]
        cured[cured == -np.inf] = SOME_CURED
    return starting.shared(joined)


def _tilted_starts(starting: AncillaryStarting, even: Array) -> Array:
    """From one start (d, batch): for each tilt, the best fit with the tilted coefficients held."""
    likelihood, tilts = starting.likelihood, starting.tilts()
    if not 0 < len(tilts) <= _MOST_TILTS:
        return even[:, None][:, :0]
    moves = np.array([[each.get(name, 0.0) for each in tilts] for name in likelihood.names])
    starts = even[:, None] + _TILT * np.hstack([moves, -moves])[..., None]
    tiled, flat = likelihood.tiled(starts.shape[1]), starts.reshape(len(starts), -1)
    point = tiled.point(flat)
    held = tiled.holding({name: point[name] for each in tilts for name in each})
    if not held.names:
        return np.asarray(starts)
    peak = ascend(held, held.stacked(point))
    return np.where(peak.found, tiled.stacked(held.point(peak.u)), flat).reshape(starts.shape)


def ancillary_starts(likelihood: Likelihood) -> Array:
    """Starts (d, starts, batch) that lead to the likelihood's several peaks."""
    starting = AncillaryStarting(likelihood, starting_values)
    even = _even_starts(starting)
    return np.hstack([even, _tilted_starts(starting, even[:, 0])])


def _from_all_starts(likelihood: Likelihood, start: Array | None) -> Peak:
    """A spike, where some units' distribution collapses on to a failure, yields to any peak."""
    starts = np.hstack([ancillary_starts(likelihood), *([] if start is None else [start[:, None]])])
    count, tiled = starts.shape[1], likelihood.tiled(starts.shape[1])
    ends = ascend(tiled, starts.reshape(len(starts), -1))
    if likelihood.estimates_added(THRESHOLD):
        yield_to_peaks(tiled, ends, count)
    starting = starting_values(tiled)
    collapsed = starting.time_unit(tiled.point(ends.u)) < _COLLAPSED * starting.outline.spread
    has_peak = np.tile(ends.found.reshape(count, -1).any(axis=0), count)
    ends.value[collapsed & has_peak & ~ends.found] = -np.inf
    return ends.best_of(count)


def _with_held(likelihood: Likelihood, name: str, value: Array) -> Peak:
    held = likelihood.holding({name: value})
    return widened(ancillary_search(held), held, likelihood, {})


def ancillary_search(likelihood: Likelihood, start: Array | None = None) -> Peak:
    """The MLE of each member, or the `Ending` that says why there is none.

    `start` (d, batch) adds a starting point.
    """
    if not likelihood.names:
        return highest(likelihood)
    law, starting = likelihood.law, AncillaryStarting(likelihood, starting_values)
    rough = likelihood if THRESHOLD in law.added else sketch(likelihood)
    peak = _from_all_starts(rough, start)
    # Once more on all the rows, and with a stencil that suits the steepest of them at the peak.
    again = ascend(likelihood, np.where(peak.found, peak.u, np.nan))
    peak.put_where(peak.found, again)
    if rough is not likelihood and not peak.found[0]:
        peak = _from_all_starts(likelihood, start)
    for name in filter(likelihood.estimates_added, law.added):
        without = at_zero(_with_held(likelihood, name, np.full(1, -np.inf)))
        higher = np.isfinite(without.value) & (without.value >= peak.value - SAME_HEIGHT)
        point = likelihood.point(without.u)
        whole = starting.first_failure(point) if name == THRESHOLD else np.zeros(1)
        falls = likelihood(point | {name: whole + SLIGHT}) <= likelihood(point)
        if name == THRESHOLD:  # with no peak past 0, the likelihood may yet rise to the spike
            higher &= np.isfinite(peak.value) | falls
        peak.note(without, falls)
        peak.put_where(higher, without)
    plain = starting.plain.likelihood
    if law.has_threshold and starts_with_a_hazard(plain):
        inside = starting.shared(before_failures(plain))
        compare_with_boundary(likelihood, peak, inside, ancillary_search)
    return peak
