"""What else a likelihood has besides the peak that a search found: other peaks, and higher limits.

The profile of each shape is scanned over its range, as in Cheng and Iles (1990), "Embedded models
in three-parameter distributions and their estimation". A climb in all the parameters then starts
from each hump of those profiles, and from wherever the search's own other starts ended.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.wrapped import CURED, THRESHOLD
from lifebayes.inference.compression import sketch
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import widened
from lifebayes.inference.maxima.feasible import constrained_names
from lifebayes.inference.maxima.held import ascend, held_fits, refitted
from lifebayes.inference.maxima.search import is_charted
from lifebayes.inference.maxima.wrapped import highest
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, cholesky

RIVAL = 3.3  # a peak this near in log-likelihood lies within a 99% likelihood-ratio interval
_WORTH_A_CLIMB = 2 * RIVAL  # below the peak: a hump of a coarse scan may lie well under its top
_HIGHER = 1e-5  # a rise in log-likelihood that is not rounding, even far along a ridge
# Moves of a coordinate from its usual start: a factor of 2 in a shape at first, and 10^6 in all.
_MOVES = np.array([0.7, 1.4, 2.2, 3.2, 4.5, 6.5, 9.5, 14.0])
_FAR_MOVE = 4.5  # a factor of 90, by which a family is close to its limit
_SIGNED_MOVES = np.sinh([0.5, 1.0, 1.5, 2.0, 2.6, 3.4, 4.5])  # of a shape of either sign: up to 45
# A threshold's gap to the first failure, in multiples of the estimate's. Most likelihoods have a
# spike as it closes, but one that passes the peak only nearer than this is no rival in practice.
_GAPS = np.array([3.0, 0.3, 0.1, 1e-2, 1e-3])
_CORNER = 0.25  # of a parabola's fall: the standard error is then under half of what it should be
_ITERATIONS = 20  # of a held fit, which is enough to show a hump
_MOST_SHAPES = 12  # to be scanned; only ancillary coefficients are ever more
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


def _shapes(likelihood: Likelihood) -> list[str]:
    """The parameters to scan. Given these, the likelihood seldom has two peaks in the rest."""
    law, names = likelihood.law, likelihood.names
    if law.core.single_peak:
        return [CURED] * likelihood.estimates_added(CURED)
    fitted = law.power if law.power in names else law.scale
    shapes = [name for name in names if name not in (fitted, *law.slopes)]
    return shapes[:_MOST_SHAPES] or [name for name in names if name == law.scale != law.power]


def _abridged(likelihood: Likelihood) -> Likelihood:
    """A stand-in for a long sample: its sketch, or else every so many of its units."""
    if (short := sketch(likelihood)).n_rows <= 3 * _ENOUGH_ROWS or "tally" in likelihood.rows:
        return short
    rows = likelihood.rows

    def some(part: Rows) -> Rows:
        kept = part.select(slice(None, None, len(part) // _ENOUGH_ROWS + 1))
        return replace(kept, weight=kept.weight * part.weight.sum() / (kept.weight.sum() or 1.0))

    # The exposure lists the failures, the survivors and the intervals, and must keep the same ones.
    cuts = [0, len(rows["hazard"]), len(rows["exposure"]) - len(rows.get("span", ())), None]
    exposure = [some(rows["exposure"].select(slice(*cuts[i : i + 2]))) for i in range(3)]
    kept = {kind: some(each) for kind, each in rows.items()} | {"exposure": Rows.join(exposure)}
    return likelihood.with_rows(kept)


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
    humps = (heights > padded[:-2] + _HIGHER) & (heights + _HIGHER >= padded[2:])
    humps[own] = False
    ending = np.where(converged[:-2] & converged[2:], Ending.UNFINISHED, Ending.STRAYED)
    near = heights > heights[own] - _WORTH_A_CLIMB
    return replace(profile, ending=ending).take(np.flatnonzero(humps & near))


def _scan(likelihood: Likelihood, peak: Peak) -> list[Peak]:
    """The humps of every shape's profile."""
    point, held = likelihood.point(peak.u), likelihood
    if likelihood.law.has_threshold:  # so that no held fit goes up its spike
        held = likelihood.holding({name: point[name] for name in constrained_names(likelihood)})
    short, humps = _abridged(held), []
    for name in _shapes(held):
        tops = _humps(*_profile(short, held.stacked(point), name))
        if len(tops.value) == 0:
            continue
        if short is not held:
            again = held_fits(held, name, refitted(held, tops.u, name)[:, None], 2 * _ITERATIONS)
            tops = replace(again, ending=tops.ending)
        humps.append(widened(tops, held, likelihood.tiled(len(tops.value)), {}))
    return humps


def _at_other_vertices(likelihood: Likelihood, peak: Peak) -> list[Peak]:
    """The higher fits with a shape held far out, if a regression's peak is on the boundary.

    `_scan` keeps the slopes where they are, but another shape may suit another vertex.
    """
    if likelihood.law.ancillary or not peak.pinned.any() or len(constrained_names(likelihood)) < 2:
        return []
    usual, higher = likelihood.point(starting_values(likelihood).starts()[:, 0]), []
    core = likelihood.law.core
    for name in sorted(set(likelihood.names).intersection(core.links) - {core.scale}):
        both = likelihood.tiled(2)
        held = both.holding({name: usual[name] + _FAR_MOVE * np.array([-1.0, 1.0])})
        fits = widened(highest(held), held, both, {})
        fits.ending[:] = Ending.STRAYED
        higher.append(fits.take(np.flatnonzero(fits.value > peak.value[0] + _HIGHER)))
    return higher


def _has_inner_threshold(likelihood: Likelihood, peak: Peak) -> bool:
    return likelihood.estimates_added(THRESHOLD) and not peak.pinned.any()


def _with_threshold_at(likelihood: Likelihood, peak: Peak, places: Array) -> Peak:
    starts = np.repeat(peak.u[..., None], len(places), axis=2)
    starts[likelihood.names.index(THRESHOLD)] = places
    return held_fits(likelihood, THRESHOLD, starts, 2 * _ITERATIONS)


def _along_threshold(likelihood: Likelihood, peak: Peak) -> Peak:
    """The best fits with the threshold held elsewhere, where they are higher than the peak."""
    point = likelihood.point(peak.u)
    first = starting_values(likelihood).first_failure(point)
    fits = _with_threshold_at(likelihood, peak, first - (first - point[THRESHOLD]) * _GAPS)
    higher = np.flatnonzero(fits.found & (fits.value > peak.value[0] + _HIGHER))
    ending = np.where(_GAPS < 1, Ending.SPIKE, Ending.UNFINISHED)
    return replace(fits, ending=ending).take(higher)


def is_on_a_corner(likelihood: Likelihood, peak: Peak) -> bool:
    """Whether the curvature at a threshold's estimate says nothing of the likelihood about it.

    The likelihood has a corner or a cusp wherever a threshold meets an age at which a unit was
    seen running. A parabola falls by z² / 2 at z standard errors, and beside a corner the profile
    falls far less.
    """
    if not _has_inner_threshold(likelihood, peak):
        return False
    j, point = likelihood.names.index(THRESHOLD), likelihood.point(peak.u)
    error = np.sqrt(peak.covariance[0, j, j])
    room = starting_values(likelihood).first_failure(point).item() - peak.u[j, 0]
    moves, rows = np.array([-1.0, 1.0]) * min(2 * error, room / 2), likelihood.rows["exposure"]
    ages = np.hstack([rows.time] if rows.entry is None else [rows.time, rows.entry])
    ages = ages - likelihood.law.life(point, rows.covariates).offset
    if not (np.abs(ages - point[THRESHOLD]) < moves[1]).any():
        return False
    fits = _with_threshold_at(likelihood, peak, peak.u[j] + moves)
    return bool((peak.value - fits.value < _CORNER * (moves / error) ** 2 / 2).all())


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
    going = ~(on_ridge & (starts.value > top + _HIGHER) & is_charted(likelihood))
    if len(lanes := np.flatnonzero(going & (starts.value > top - _WORTH_A_CLIMB))):
        goal = np.where(on_ridge[lanes], top, top - RIVAL)
        ends = ascend(likelihood.tiled(len(lanes)), starts.u[:, lanes], goal)
        # A climb that finds no peak may have gone up a threshold's spike.
        rose = (ends.value > starts.value[lanes]) & (not likelihood.law.has_threshold)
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
    return np.asarray(apart & (np.abs(terms - own).max(axis=0) > _HIGHER))


def _distinct_ridges(likelihood: Likelihood, humps: Peak, peak: Peak) -> Peak:
    """One hump on each ridge. Those on one ridge have every shape on the same side of the peak."""
    ridges = humps.take(np.flatnonzero(humps.ending == Ending.STRAYED))
    ridges = ridges.take(np.argsort(-ridges.value))
    sides = (ridges.u > peak.u)[np.isin(likelihood.names, _shapes(likelihood))]
    return ridges.take(np.unique(sides, axis=1, return_index=True)[1]) if sides.size else ridges


def _highest(ends: Peak, chosen: Array) -> Peak | None:
    lanes = np.flatnonzero(chosen)
    return ends.take(lanes[[ends.value[lanes].argmax()]]) if len(lanes) else None


def survey(likelihood: Likelihood, peak: Peak) -> Survey:
    """Look about the peak of a single sample."""
    law, top = likelihood.law, peak.value[0]
    inner_threshold = _has_inner_threshold(likelihood, peak)
    if law.single_peak or not (peak.others or law.has_threshold or _shapes(likelihood)):
        return Survey(peak)
    humps, met = _scan(likelihood, peak), _other_ends(likelihood, peak)
    if inner_threshold:
        humps.append(_along_threshold(likelihood, peak))
    elif law.has_threshold:
        humps += _at_other_vertices(likelihood, peak)
    unfinished = met.take(np.flatnonzero(met.ending == Ending.UNFINISHED))
    ends = Peak.join([met, _climbed(likelihood, Peak.join([unfinished, *humps]), top)])
    # Where a parameter rounds to an end of its range, rounding also makes peaks.
    for name, u in zip(likelihood.names, ends.u, strict=True):
        link = law.links[name]
        ends.ending[ends.found & np.isin(link.value(u), (link.low, link.high))] = Ending.UNKNOWN
    peak = _highest(ends, ends.found & (ends.value > top + _HIGHER)) or peak
    top, regular = peak.value[0], ends.found | (ends.ending == Ending.AT_ZERO)
    near = ends.take(np.flatnonzero(regular & (ends.value > top - RIVAL)))
    rival = _highest(near, _is_elsewhere(likelihood, near, peak))
    limit = _highest(ends, ~ends.found & (ends.value > top + _HIGHER))
    branches = [_distinct_ridges(likelihood, Peak.join([peak, *humps]), peak)]
    if rival and rival.found[0]:
        branches.append(rival)
    return Survey(peak, rival, limit, Peak.join(branches))
