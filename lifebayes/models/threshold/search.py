"""The search for the MLE with a threshold.

The likelihood often has a spike where the threshold meets the first failure, and the estimate is
then its highest peak before that (Cheng and Iles, 1990). So the profile likelihood of the threshold
is scanned over its whole range, with the base fitted by its own search at each place. A climb in
all the parameters starts from the highest hump of the scan.

Places are given as w = logit(threshold / first failure), which opens out both ends of the range.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.inference.likelihood import Likelihood, parked
from lifebayes.inference.maxima.climbs import climb, off_boundaries, widened
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.wall import Wall
from lifebayes.models.regression.model import baseline, slopes_of
from lifebayes.models.threshold.polytope import THRESHOLD, Polytope, first_failure_at
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_excess, pick, softplus

# Values of w: a threshold of 0.1% of the first failure, which shows which way the profile leaves 0;
# one of 3%, where the even scan begins; and a gap of 2e-12, beyond which it has few digits left.
_NEAR_ZERO, _LOWEST, _HIGHEST = -7.0, -3.5, 27.0
_NODES, _ZOOMED = 16, 9  # places in the scan, and in each closer look at a hump
_SPARSE = slice(2, -4, 2)  # of the scan's places: starts that keep clear of both ends
_CLOSER_ZOOMS = 5  # each narrows a hump's place fourfold, so that it has three digits in the end
_CLOSEST = 1e-3  # of the spacing of the first failures: a peak lies further from them than this
_FLAT = 1e-9  # a difference between neighbouring places in a scan that is only rounding
_IMPOSSIBLE = -1e200  # a log-likelihood that holds a multiple of LOG_ZERO
_ROOM_LEFT = np.array([0.9, 0.3, 0.05])  # by the starts of a regression with a known threshold
_ON_THE_SPIKE = 1e-3  # a climb that gives out this near a failure, in log time, was heading for it


def _past(likelihood: Likelihood, log_threshold: Array) -> Likelihood:
    """With every time measured from a threshold (batch,) that no failure precedes."""

    def since(x: Array) -> Array:
        return np.fmax(log_excess(x, log_threshold), LOG_ZERO)

    rows = {}
    for kind, each in likelihood.rows.items():
        x, entry = since(each.time), None if each.entry is None else since(each.entry)
        weight = each.weight if kind == "hazard" else each.weight * (x > LOG_ZERO)
        rows[kind] = parked(Rows(x, weight, entry, each.covariates))
    shifted = likelihood.with_rows_by_member(rows)
    shifted.paired &= bool((rows["hazard"].time > LOG_ZERO).all())
    return shifted


class _Profile:
    """The base's best fits to the times past given thresholds.

    In a regression the slopes are held: at `slopes`, or else where they are with no threshold.
    """

    def __init__(self, likelihood: Likelihood, slopes: Point | None = None) -> None:
        self._whole, names = likelihood, slopes_of(likelihood.model)
        if names and slopes is None:
            plain = likelihood.under(likelihood.model.without(THRESHOLD))
            point = plain.point(highest(plain).u)
            slopes = {name: point[name] + np.zeros(likelihood.size) for name in names}
        self.slopes = slopes or {}
        self._baseline = baseline(likelihood, self.slopes)
        first = self._baseline.first_failure() + np.zeros(likelihood.size)
        self.first_failure = np.where(np.isfinite(first), first, 0.0)

    def at(self, thresholds: Array) -> Peak:
        """For log thresholds (places, batch), as peaks in all the parameters; members fastest."""
        count, flat = len(thresholds), thresholds.ravel()
        base = self._baseline.tiled(count).under(self._baseline.model.without(THRESHOLD))
        base, whole = _past(base, flat), self._whole.tiled(count)
        slopes = {name: np.tile(each, count) for name, each in self.slopes.items()}
        peak = widened(highest(base), base, whole, slopes | {THRESHOLD: flat})
        # The base's own height lacks the stretch of time, and intervals that end by the threshold.
        peak.value = np.where(peak.value > -np.inf, whole(whole.point(peak.u)), -np.inf)
        impossible = ~(peak.value > _IMPOSSIBLE)
        peak.value[impossible], peak.ending[impossible] = -np.inf, Ending.UNFINISHED
        return peak

    def at_logits(self, w: Array) -> Peak:
        return self.at(self.first_failure - softplus(-w))

    def places(self) -> Array:
        """Values (places, batch) of w, from a threshold of 0 to one all but at the first failure.

        How near that is depends on the spacing of the early failures: the gap to the second, or
        the mean gap of all r divided by r, if that is less.
        """
        rows, first = Rows.join(self._baseline.failure_rows()), self.first_failure
        gaps = np.where((rows.weight > 0) & (rows.time > first), rows.time - first, np.inf)
        second = np.fmin(gaps.min(axis=0, initial=np.inf), 1.0)
        total = np.where(gaps < np.inf, rows.weight * np.fmin(gaps, 1.0), 0.0).sum(axis=0)
        spacing = np.where(total > 0, np.fmin(second, total / rows.weight.sum(axis=0) ** 2), 1.0)
        top = np.minimum(-np.log(_CLOSEST * spacing), _HIGHEST) + np.zeros(len(first))
        ends = np.array([[-np.inf], [_NEAR_ZERO]]) + np.zeros(len(first))
        return np.vstack([ends, np.linspace(_LOWEST, top, _NODES)])


def _is_hump(heights: Array) -> Array:
    """Whether each place of a scan (places, batch) stands above both its neighbours."""
    inner = heights[1:-1]
    return np.pad((inner > heights[:-2] + _FLAT) & (inner >= heights[2:]), ((1, 1), (0, 0)))


def _highest_hump(heights: Array) -> tuple[Array, Array]:
    """By member: the highest such place, and whether there is one."""
    humps = np.where(_is_hump(heights), heights, -np.inf)[1:-1]
    return 1 + humps.argmax(axis=0), np.asarray((humps > -np.inf).any(axis=0))


def _bracket(w: Array, heights: Array) -> tuple[Array, Array]:
    """Values of w about the highest hump or, failing that, where the profile rises least.

    A shallow hump could hide between the places there.
    """
    place, is_hump = _highest_hump(heights)
    pause = _highest_hump(-np.diff(heights, axis=0) / np.diff(softplus(w), axis=0))[0]
    low = pick(w, np.where(is_hump, place, pause) - 1)
    high = pick(w, np.minimum(np.where(is_hump, place + 1, pause + 2), len(w) - 1))
    return np.maximum(low, 2 * _NEAR_ZERO), high


class _Zoomed(NamedTuple):
    """The highest hump between two values of w, whether there is one, and w on each side of it."""

    hump: Peak
    is_hump: Array
    low: Array
    high: Array


def _zoom(profile: _Profile, low: Array, high: Array) -> _Zoomed:
    n, w = len(low), np.linspace(low, high, _ZOOMED)
    zoomed = profile.at_logits(w)
    place, is_hump = _highest_hump(zoomed.value.reshape(-1, n))
    hump = zoomed.take(place * n + np.arange(n))
    return _Zoomed(hump, is_hump, pick(w, place - 1), pick(w, place + 1))


def set_aside_spikes(likelihood: Likelihood, ends: Peak, count: int) -> None:
    """A climb that found no peak may be on its way up the spike, so it is no objection to a peak.

    Only if all of a sample's climbs gave out short of the failures do they stand, as the reason
    that it has none.
    """
    point, started = likelihood.point(ends.u), ends.value > -np.inf
    gap = first_failure_at(likelihood, point) - point[THRESHOLD]
    settled = ends.found | (started & (gap < _ON_THE_SPIKE))
    aside = ~ends.found & (~started | np.tile(settled.reshape(count, -1).any(axis=0), count))
    ends.ending[np.isin(ends.ending, (Ending.UNFINISHED, Ending.UNKNOWN))] = Ending.CORNER
    ends.value[aside], ends.ending[aside] = -np.inf, Ending.SPIKE


def _best_climb(likelihood: Likelihood, starts: Array) -> Peak:
    """From starts (d, starts × batch)."""
    count = starts.shape[1] // likelihood.size
    ends = climb(tiled := likelihood.tiled(count), starts)
    set_aside_spikes(tiled, ends, count)
    return ends.best_of(count)


def _closing_in(likelihood: Likelihood, zoomed: _Zoomed) -> Peak:
    """The top of a hump that has a corner, which no climb can pass."""
    profile, (hump, _, low, high) = _Profile(likelihood), zoomed
    for _ in range(_CLOSER_ZOOMS):
        closer, _, low, high = _zoom(profile, low, high)
        hump.put_where(closer.found & (closer.value > hump.value), closer)
    return hump


def _peak_on_hump(likelihood: Likelihood, zoomed: _Zoomed) -> Peak:
    """Without slopes the scan is the profile itself, so its hump is the peak, or there is none."""
    hump, is_hump, low, high = zoomed
    peak = climb(likelihood, np.where(is_hump, hump.u, np.nan))
    stuck = np.flatnonzero(is_hump & hump.found & ~peak.found & (peak.ending != Ending.LEVEL))
    if len(stuck):
        part = likelihood.take(stuck)
        top = _closing_in(part, _Zoomed(hump.take(stuck), is_hump[stuck], low[stuck], high[stuck]))
        hump.put(stuck, top)
        peak.put(stuck, climb(part, top.u))
    # A nearly normal sample's peak is so flat that it passes for level, but the scan saw it.
    peak.ending[(peak.ending == Ending.LEVEL) & hump.found] = Ending.PEAK
    peak.value[~peak.found], peak.ending[~peak.found] = -np.inf, Ending.SPIKE
    # A hump from which no peak is reached is a ridge of the base, or else a corner.
    hump.ending[hump.found] = Ending.CORNER
    peak.put_where(is_hump & ~peak.found & (hump.ending != Ending.AT_ZERO), hump)
    return peak


def _with_free_threshold(likelihood: Likelihood, profile: _Profile) -> Peak:
    """The highest peak between 0 and the first failure."""
    w = profile.places()
    scan = profile.at_logits(w)
    heights = scan.value.reshape(len(w), -1)
    zoomed = _zoom(profile, *_bracket(w, heights))
    if profile.slopes:  # the scan held the slopes, so its humps are only hints
        sparse = scan.u.reshape(len(scan.u), len(w), -1)[:, _SPARSE]
        return _best_climb(likelihood, np.hstack([zoomed.hump.u, sparse.reshape(len(scan.u), -1)]))
    peak = _peak_on_hump(likelihood, zoomed)
    peak.note(replace(scan, ending=np.full(len(scan.value), Ending.UNFINISHED)), _is_hump(heights))
    return peak


def _feasible_starts(likelihood: Likelihood, profile: _Profile) -> Array:
    """Starts (d, starts × batch) for a regression whose threshold is held.

    The plain fit's slopes may put a failure before its threshold. So the starts lie on the line
    to them from the slopes that leave the most room, at shares of that room.
    """
    count, n = len(_ROOM_LEFT), likelihood.size
    threshold = likelihood.held[THRESHOLD] + np.zeros(n)
    plain = likelihood.stacked(dict.fromkeys(likelihood.names, np.zeros(1)) | profile.slopes)
    starts = np.repeat(plain[:, None], count, axis=1)
    for i in np.flatnonzero(profile.first_failure - threshold < _ROOM_LEFT[-1]):
        polytope = Polytope(likelihood.take(np.array([i])))
        inner = polytope.inner_point(plain[:, i])
        most, least = polytope.gap(inner), polytope.gap(plain[:, i])
        way = np.fmin(most * (1 - _ROOM_LEFT) / np.maximum(most - least, 0.0), 1.0)
        starts[..., i] = inner[:, None] + np.outer(plain[:, i] - inner, way)
    tiled = likelihood.tiled(count)
    point = tiled.point(starts.reshape(len(plain), -1))
    slopes = {name: point[name] + np.zeros(tiled.size) for name in profile.slopes}
    return _Profile(tiled, slopes).at(np.tile(threshold, count)[None]).u


def starts_across(likelihood: Likelihood) -> Array:
    """Good fits (d, places, batch). In the first, thresholds stop well short of the failures."""
    profile, shape = _Profile(likelihood), (len(likelihood.names), -1, likelihood.size)
    if THRESHOLD in likelihood.names:
        halfway = np.zeros((1, likelihood.size))
        return profile.at_logits(np.vstack([halfway, profile.places()[_SPARSE]])).u.reshape(shape)
    if set(profile.slopes) & set(likelihood.names):
        return _feasible_starts(likelihood, profile).reshape(shape)
    return profile.at(likelihood.held[THRESHOLD] + np.zeros((1, likelihood.size))).u.reshape(shape)


def search_threshold(likelihood: Likelihood, wall: Wall) -> Peak:
    """The highest peak, or the best point at which a threshold meets a failure."""
    profile = _Profile(likelihood)
    if not wall.confined(likelihood):
        return profile.at(likelihood.held[THRESHOLD] + np.zeros((1, likelihood.size)))
    if THRESHOLD in likelihood.held:
        starts = _feasible_starts(likelihood, profile)
        peak = _best_climb(likelihood, off_boundaries(starts))
        inside = starts[:, : likelihood.size]
    else:
        peak = _with_free_threshold(likelihood, profile)
        inside = None
    wall.compare_with_face(
        likelihood,
        peak,
        lambda: profile.at_logits(np.zeros((1, likelihood.size))).u if inside is None else inside,
    )
    return peak
