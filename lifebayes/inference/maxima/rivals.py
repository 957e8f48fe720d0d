"""What else a likelihood has besides the peak that a search found: other peaks, and higher limits.

The profile of each shape is scanned over its range, as in Cheng and Iles (1990), "Embedded models
in three-parameter distributions and their estimation". A climb in all the parameters then starts
from each hump of those profiles, and from wherever the search's own other starts ended.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.inference.compression import sketch, thinned
from lifebayes.inference.guide import guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import is_charted, widened
from lifebayes.inference.maxima.held import ascend, held_fits, refitted
from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.arrays import Array, cholesky

RIVAL = 3.3  # half the 99% point of χ²(1): a peak this near lies in a likelihood-ratio interval
_WORTH_A_CLIMB = 2 * RIVAL  # below the peak: a hump of a coarse scan may lie well under its top
HIGHER = 1e-5  # a rise in log-likelihood that is not rounding, even far along a ridge
# Moves of a coordinate from its usual start: a factor of 2 in a shape at first, and 10^6 in all.
_MOVES = np.array([0.7, 1.4, 2.2, 3.2, 4.5, 6.5, 9.5, 14.0])
_SIGNED_MOVES = np.sinh([0.5, 1.0, 1.5, 2.0, 2.6, 3.4, 4.5])  # of a shape of either sign: up to 45
_ITERATIONS = 20  # of a held fit, which is enough to show a hump
_MOST_SHAPES = 12  # to be scanned; only a shape's coefficients are ever more
_ENOUGH_ROWS = 200  # of each kind, to show the humps of a profile


class Survey(NamedTuple):
    """One sample's likelihood as a whole."""

    peak: Peak
    """The highest regular peak."""
    rival: Peak | None = None
    """The next highest, if it is within `RIVAL` of that."""
    limit: Peak | None = None
    """A point higher than `peak`, from which the likelihood rises to no peak."""
    branches: Peak | None = None
    """A point on the rival and on each high ridge, for profile limits to take in."""


def _confined(likelihood: Likelihood) -> list[str]:
    wall = guide_of(likelihood.model).wall
    return [] if wall is None else wall.confined(likelihood)


def _shapes(likelihood: Likelihood) -> list[str]:
    """The parameters to scan. Given these, the likelihood seldom has two peaks in the rest.

    The rest are the power or else the time scale, and the coefficients of log time. If the plain
    family has a single peak, only what a model has added to it can make another.
    """
    model, names = likelihood.model, likelihood.names
    if model.core.single_peak:
        added = set(model.boundaries) - set(_confined(likelihood))
        return [name for name in names if name in added]
    starting = starting_values(likelihood)
    rest = [model.power if model.power in names else model.scale]
    rest += [name for name in model.coefficients if starting.time_like(name)]
    if shapes := [name for name in names if name not in rest]:
        return shapes[:_MOST_SHAPES]
    # Alone, a time scale can have two peaks, as a Cauchy location does. A power cannot.
    return [name for name in names if name == model.scale and name != model.power]


def _profile(likelihood: Likelihood, peak: Array, name: str) -> tuple[Peak, int]:
    """The best fits across a parameter's range, in order, and which is at the peak (d, 1)."""
    starting, j = starting_values(likelihood), likelihood.names.index(name)
    usual = starting.starts()[:, 0]
    moves, centre = _MOVES * starting.stride(name), usual[j, 0]
    if starting.is_signed_shape(name):
        unit = starting.metric(likelihood.point(usual), np.ones(1), likelihood.names)[0, j, j]
        moves, centre = _SIGNED_MOVES * unit, 0.0
    places = np.unique([*(centre - moves), *(centre + moves), usual[j, 0], peak[j, 0]])
    starts = np.repeat(np.hstack([peak, usual])[..., None], len(places), axis=2)
    starts[j] = places
    starts = refitted(likelihood, starts.reshape(len(usual), -1), name).reshape(starts.shape)
    own = int(np.searchsorted(places, peak[j, 0]))
    return held_fits(likelihood, name, starts, _ITERATIONS), own


def _humps(profile: Peak, own: int) -> Peak:
    """The fits that stand above their neighbours, other than the peak's own.

    One whose neighbours both converged has a peak near it. Any other is taken to be on a ridge.
    """
    heights, converged = profile.value, np.pad(profile.found, 1)
    padded = np.pad(heights, 1, constant_values=-np.inf)
    humps = (heights > padded[:-2] + HIGHER) & (heights + HIGHER >= padded[2:])
    humps[own] = False
    ending = np.where(converged[:-2] & converged[2:], Ending.UNFINISHED, Ending.STRAYED)
    near = heights > heights[own] - _WORTH_A_CLIMB
    return replace(profile, ending=ending).take(np.flatnonzero(humps & near))


def _scan(likelihood: Likelihood, peak: Peak) -> list[Peak]:
    """The humps of every shape's profile."""
    point = likelihood.point(peak.u)
    held = likelihood.holding({name: point[name] for name in _confined(likelihood)})  # off any pole
    short, humps = thinned(sketch(held), _ENOUGH_ROWS), []
    for name in _shapes(held):
        tops = _humps(*_profile(short, held.stacked(point), name))
        if len(tops.value) == 0:
            continue
        if short is not held:
            again = held_fits(held, name, refitted(held, tops.u, name)[:, None], 2 * _ITERATIONS)
            tops = replace(again, ending=tops.ending)
        humps.append(widened(tops, held, likelihood.tiled(len(tops.value)), {}))
    return humps


def _other_ends(likelihood: Likelihood, peak: Peak) -> Peak:
    """The peak, and the ends of the search's other starts, which may have been on a sketch."""
    if peak.others is None:
        return peak
    others = peak.others.take(np.flatnonzero(peak.others.value > -np.inf))
    if len(others.value):
        others.value = np.fmax(likelihood(likelihood.point(others.u)), -np.inf)
    return Peak.join([peak, others])


def _climbed(likelihood: Likelihood, starts: Peak, top: float) -> Peak:
    """Where the likelihood leads from each start, given the height of the peak to beat."""
    on_ridge = starts.ending == Ending.STRAYED
    # A ridge matters only if it passes the peak, and a charted law's has no peak further on.
    going = ~(on_ridge & (starts.value > top + HIGHER) & is_charted(likelihood))
    if len(lanes := np.flatnonzero(going & (starts.value > top - _WORTH_A_CLIMB))):
        goal = np.where(on_ridge[lanes], top, top - RIVAL)
        ends = ascend(likelihood.tiled(len(lanes)), starts.u[:, lanes], goal)
        # A climb that finds no peak may have gone up the pole at a wall.
        rose = (ends.value > starts.value[lanes]) & likelihood.model.smooth
        kept = np.flatnonzero(ends.found | rose)
        starts.put(lanes[kept], ends.take(kept))
    return starts


def _is_elsewhere(likelihood: Likelihood, ends: Peak, peak: Peak) -> Array:
    """Whether each end is over a standard error from the peak, and is another distribution.

    The components of a mixture can swap their names, which makes a peak that is no rival.
    """
    free = ~peak.pinned[0]
    covariance = peak.covariance[:, free][..., free]
    gaps = np.linalg.solve(cholesky(covariance)[0], (ends.u - peak.u)[free])
    apart = ~((gaps**2).sum(axis=0) <= 1)
    terms, own = (likelihood.by_row(likelihood.point(each.u)) for each in (ends, peak))
    return np.asarray(apart & (np.abs(terms - own).max(axis=0) > HIGHER))


def _distinct_ridges(likelihood: Likelihood, humps: Peak, peak: Peak) -> Peak:
    """One hump on each ridge. Those on one ridge have every shape on the same side of the peak."""
    ridges = humps.take(np.flatnonzero(humps.ending == Ending.STRAYED))
    ridges = ridges.take(np.argsort(-ridges.value))
    sides = (ridges.u > peak.u)[np.isin(likelihood.names, _shapes(likelihood))]
    return ridges.take(np.unique(sides, axis=1, return_index=True)[1]) if sides.size else ridges


def _highest(ends: Peak, chosen: Array) -> Peak | None:
    lanes = np.flatnonzero(chosen)
    return ends.take(lanes[[ends.value[lanes].argmax()]]) if len(lanes) else None


def _disown_rounded_peaks(likelihood: Likelihood, ends: Peak) -> None:
    """Where a parameter rounds to an end of its range, rounding also makes peaks."""
    for name, u in zip(likelihood.names, ends.u, strict=True):
        link = likelihood.model.links[name]
        ends.ending[ends.found & np.isin(link.value(u), (link.low, link.high))] = Ending.UNKNOWN


def survey(likelihood: Likelihood, peak: Peak) -> Survey:
    """Look about the peak of a single sample."""
    wall = guide_of(likelihood.model).wall
    if likelihood.model.single_peak or not (peak.others or wall or _shapes(likelihood)):
        return Survey(peak)

    # Climb from every hump, and from wherever the search itself left off.
    humps, met = _scan(likelihood, peak), _other_ends(likelihood, peak)
    if wall is not None:
        humps += wall.higher_fits(likelihood, peak)
    unfinished = met.take(np.flatnonzero(met.ending == Ending.UNFINISHED))
    ends = Peak.join([met, _climbed(likelihood, Peak.join([unfinished, *humps]), peak.value[0])])
    _disown_rounded_peaks(likelihood, ends)

    # Sort the ends into the highest peak, its rival, and what is higher but is no peak.
    peak = _highest(ends, ends.found & (ends.value > peak.value[0] + HIGHER)) or peak
    top, regular = peak.value[0], ends.found | (ends.ending == Ending.AT_ZERO)
    near = ends.take(np.flatnonzero(regular & (ends.value > top - RIVAL)))
    rival = _highest(near, _is_elsewhere(likelihood, near, peak))
    limit = _highest(ends, ~ends.found & (ends.value > top + HIGHER))
    branches = [_distinct_ridges(likelihood, Peak.join([peak, *humps]), peak)]
    if rival and rival.found[0]:
        branches.append(rival)
    return Survey(peak, rival, limit, Peak.join(branches))
