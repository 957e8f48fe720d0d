"""The search for the MLE of a law with a cured share or a threshold.

Such a likelihood has false peaks, and often a spike where the threshold meets the first failure.
So the added parameter is scanned over its whole range, with the base family fitted by its own
search at each place, and the climb in all the parameters starts from there. The result is then
compared with the end of the range at 0, which is the plain family.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.accelerated import INTERCEPT, Accelerated
from lifebayes.families.wrapped import CURED, THRESHOLD, Wrapper
from lifebayes.inference.compression import sketch
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb, widened, yield_to_peaks
from lifebayes.inference.maxima.feasible import LEAST_GAP, Polytope, constrained_names
from lifebayes.inference.maxima.search import search
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.plain import StartingValues
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, pick, softplus

_ZERO = np.full(1, -np.inf)  # the coordinate of an added parameter at 0
SAME_HEIGHT = 1e-7  # a peak that stands no higher than this above the plain family is that family
_LIABLE_SURVIVORS = np.array([0.0, 0.15, 0.5, 0.9])  # as powers of the most that there could be
# The logit of a cured share, or log(threshold / first failure), that just shows which way it pulls.
SLIGHT = -13.0
SOME_CURED = -2.0  # the logit from which a search starts, if the plain fit has nobody cured

# The threshold is scanned in w = logit(threshold / first failure).
_NEAR_ZERO, _LOWEST, _HIGHEST = -7.0, -3.5, 27.0  # beyond the last, the gap has few digits left
_NODES, _ZOOMED = 16, 9
_CLOSER_ZOOMS = 5  # each narrows a hump's place fourfold, so that it has three digits in the end
_CLOSEST = 1e-3  # of the spacing of the first failures: a peak lies further from them than this
_FLAT = 1e-9  # a difference between neighbouring places in a scan that is only rounding
HUGE_LOG_HAZARD = 1e6  # past this, a hazard is taken to be 0 or infinite
_IMPOSSIBLE = -1e200  # a log-likelihood that holds a multiple of LOG_ZERO
_STEP_BACK = 1e-9  # in log time: it multiplies the chance of an interval LEAST_GAP wide by 10,000
_ROOM_LEFT = np.array([0.9, 0.3, 0.05])  # by the starts of a regression with a known threshold


def highest(likelihood: Likelihood) -> Peak:
    """For any law, with any parameters held."""
    law, n = likelihood.law, likelihood.size
    if not likelihood.names:
        value, none = likelihood(likelihood.held) + np.zeros(n), np.zeros((n, 0, 0))
        ending = np.where(np.isfinite(value), Ending.PEAK, Ending.UNFINISHED)
        return Peak(np.zeros((0, n)), value, ending, none, none.copy())
    if not law.added:
        return search(StartingValues(likelihood))
    peak = _over_threshold(likelihood) if THRESHOLD in law.added else _over_cured(likelihood)
    if likelihood.estimates_added(CURED):
        _compare_with_no_cure(likelihood, peak)
    return peak


def _valid(peak: Peak) -> Array:
    return np.asarray(peak.found | (peak.ending == Ending.AT_ZERO))


def at_zero(peak: Peak) -> Peak:
    peak.ending[peak.found] = Ending.AT_ZERO
    return peak


# A cured share


def _without_cure(likelihood: Likelihood) -> Likelihood:
    law = likelihood.law
    wrapper = law.base if isinstance(law, Accelerated) else law
    assert isinstance(wrapper, Wrapper)
    if isinstance(law, Accelerated):
        return likelihood.under(Accelerated(wrapper.base, law.slopes, law.scale is not None))
    return likelihood.under(wrapper.base)


def _over_cured(likelihood: Likelihood) -> Peak:
    """The highest point with some units cured.

    Supposing that only a share of the survivors can fail, the base family is fitted to those and
    the failures, as in a step of the EM algorithm. The shares run from none to nearly all.
    """
    if CURED in likelihood.held and (likelihood.held[CURED] == -np.inf).all():
        return highest(_without_cure(likelihood))
    count, tiled = len(_LIABLE_SURVIVORS), likelihood.tiled(len(_LIABLE_SURVIVORS))
    failures = np.maximum(tiled.n_failures, 0.5)
    survivors = np.maximum(tiled.n_units - tiled.n_failures, 0.5)
    liable = failures * (1 + survivors / failures) ** _LIABLE_SURVIVORS.repeat(likelihood.size)
    share = np.clip((liable - failures) / survivors, 0.01 / survivors, 1.0)
    base = _without_cure(tiled).with_survivors(share)
    point = base.point(highest(base).u)
    point[CURED] = np.log((1 - share) * survivors / liable)
    if CURED in likelihood.names:
        point[CURED] = _balanced_cure(tiled, point)
    return climb(tiled, tiled.stacked(point)).best_of(count)


def _balanced_cure(likelihood: Likelihood, point: Point) -> Array:
    """The best of a few cured shares about the point's. Survivors who left early say little."""
    trials = point[CURED] + np.array([0.0, -0.5, -1.0, -2.0, -3.0, 1.0])[:, None]
    heights = np.fmax(likelihood(point | {CURED: trials}), -np.inf)
    return pick(trials, heights.argmax(axis=0))


def _compare_with_no_cure(likelihood: Likelihood, peak: Peak) -> None:
    held = likelihood.holding({CURED: _ZERO})
    plain = at_zero(widened(highest(held), held, likelihood, {}))
    point = likelihood.point(plain.u)
    falls = likelihood(point | {CURED: np.full(1, SLIGHT)}) <= likelihood(point)
    higher = np.isfinite(plain.value) & (plain.value >= peak.value - SAME_HEIGHT)
    peak.note(plain, falls)
    peak.put_where(higher & (falls | np.isfinite(peak.value)), plain)


# A threshold


class _Profile:
    """The base family's best fits to the times past given thresholds.

    With covariates, the times are first unstretched by `slopes`, or else by the slopes of the fit
    with no threshold.
    """

    def __init__(self, likelihood: Likelihood, slopes: Point | None = None) -> None:
        law = likelihood.law
        wrapper = law.base if isinstance(law, Accelerated) else law
        assert isinstance(wrapper, Wrapper)
        self._whole, self._base = likelihood, wrapper.base
        self.slopes: Point = {}
        self.unstretched = likelihood
        if law.slopes:
            self.slopes = slopes or self._plain_slopes()
            self.unstretched = likelihood.unstretched(law.effects(self.slopes))

    def _plain_slopes(self) -> Point:
        whole, base = self._whole, self._base
        plain = whole.under(Accelerated(base, whole.law.slopes, intercept=True))
        if base.scale in whole.held:
            plain = plain.holding({INTERCEPT: base.scale_sign * whole.held[base.scale]})
        point = plain.point(highest(plain).u)
        return {name: point[name] + np.zeros(whole.size) for name in whole.law.slopes}

    def first_failure(self) -> Array:
        first = self.unstretched.first_failure() + np.zeros(self._whole.size)
        return np.where(np.isfinite(first), first, 0.0)

    def at(self, thresholds: Array) -> Peak:
        """For log thresholds (places, batch), as peaks in all the parameters; members fastest."""
        count, flat = len(thresholds), thresholds.ravel()
        base = self.unstretched.tiled(count).under(self._base).after(flat)
        slopes = {name: np.tile(each, count) for name, each in self.slopes.items()}
        whole = self._whole.tiled(count)
        peak = widened(highest(base), base, whole, slopes | {THRESHOLD: flat})
        # The base's own height lacks the stretch of time, and intervals that end by the threshold.
        peak.value = np.where(peak.value > -np.inf, whole(whole.point(peak.u)), -np.inf)
        impossible = ~(peak.value > _IMPOSSIBLE)
        peak.value[impossible], peak.ending[impossible] = -np.inf, Ending.UNFINISHED
        return peak


def _places(likelihood: Likelihood, first: Array) -> Array:
    """Values (places, batch) of w, from a threshold of 0 to one all but at the first failure."""
    rows = Rows.join(likelihood.failure_rows())
    later = np.where((rows.weight > 0) & (rows.time > first), rows.time - first, np.inf)
    spacing = np.fmin(later.min(axis=0, initial=np.inf), 1.0)
    typical = np.where(later < np.inf, rows.weight * np.fmin(later, 1.0), 0.0).sum(axis=0)
    spacing = np.where(typical > 0, np.fmin(spacing, typical / rows.weight.sum(axis=0) ** 2), 1.0)
    top = np.minimum(-np.log(_CLOSEST * spacing), _HIGHEST)
    ends = np.array([[-np.inf], [_NEAR_ZERO]]) + np.zeros(likelihood.size)
    return np.vstack([ends, np.linspace(_LOWEST, top + np.zeros(likelihood.size), _NODES)])


def along_threshold(likelihood: Likelihood) -> Array:
    """Starts (d, places, batch): the best fits at thresholds across the range."""
    profile = _Profile(likelihood)
    first = profile.first_failure()
    w = _places(profile.unstretched, first)[2:-4:2]
    return profile.at(first - softplus(-w)).u.reshape(len(likelihood.names), len(w), -1)


def _is_hump(heights: Array) -> Array:
    """Whether each place of a scan (places, batch) stands above both its neighbours."""
    inner = heights[1:-1]
    return np.pad((inner > heights[:-2] + _FLAT) & (inner >= heights[2:]), ((1, 1), (0, 0)))


def _highest_hump(heights: Array) -> tuple[Array, Array]:
    """The highest such place, and whether there is one."""
    humps = np.where(_is_hump(heights), heights, -np.inf)[1:-1]
    return 1 + humps.argmax(axis=0), np.asarray((humps > -np.inf).any(axis=0))


def _bracket(w: Array, heights: Array) -> tuple[Array, Array]:
    """Values of w about the highest hump or, failing that, where one could hide between places."""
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


def _zoom(profile: _Profile, first: Array, low: Array, high: Array) -> _Zoomed:
    n, w = len(first), np.linspace(low, high, _ZOOMED)
    zoomed = profile.at(first - softplus(-w))
    place, is_hump = _highest_hump(zoomed.value.reshape(-1, n))
    hump = zoomed.take(place * n + np.arange(n))
    return _Zoomed(hump, is_hump, pick(w, place - 1), pick(w, place + 1))


def _interior(likelihood: Likelihood, profile: _Profile, first: Array, w: Array, y: Array) -> Peak:
    """The highest peak between 0 and the first failure, given the scan's heights y at w."""
    n, (low, high) = likelihood.size, _bracket(w, y)
    hump, is_hump, low, high = _zoom(profile, first, low, high)
    if likelihood.law.slopes:  # the scan held the slopes, so its humps are only hints
        others = profile.at(first - softplus(-w[2:-4:2])).u
        starts = np.hstack([hump.u, others])
    else:
        starts = np.where(is_hump, hump.u, np.nan)
    if CURED in likelihood.names:
        cured = starts[likelihood.names.index(CURED)]
        cured[cured == -np.inf] = np.nan
    count = starts.shape[1] // n
    peak = climb(tiled := likelihood.tiled(count), starts)
    if likelihood.law.slopes:
        yield_to_peaks(tiled, peak, count)
        return peak.best_of(count)
    # A climb cannot pass a corner, so the scan itself must close in on the hump.
    if (stuck := is_hump & hump.found & ~peak.found & (peak.ending != Ending.LEVEL)).any():
        for _ in range(_CLOSER_ZOOMS):
            closer, _, low, high = _zoom(profile, first, low, high)
            hump.put_where(stuck & closer.found & (closer.value > hump.value), closer)
        peak.put_where(stuck, climb(likelihood, np.where(stuck, hump.u, np.nan)))
    # A nearly normal sample's peak is so flat that it passes for level, but the scan saw it.
    peak.ending[(peak.ending == Ending.LEVEL) & hump.found] = Ending.PEAK
    peak.value[~peak.found], peak.ending[~peak.found] = -np.inf, Ending.SPIKE
    # A hump from which no peak is reached is a ridge of the base family, or else a corner.
    hump.ending[hump.found] = Ending.CORNER
    peak.put_where(is_hump & ~peak.found & (hump.ending != Ending.AT_ZERO), hump)
    return peak


def starts_with_a_hazard(likelihood: Likelihood) -> bool:
    """Whether the hazard is finite and positive at the threshold, whatever the parameters."""
    u = {name: np.array([-0.7, 0.3, 1.1]) for name in likelihood.names}
    u |= {name: each.ravel()[:1] for name, each in likelihood.held.items()}
    log_hazard = likelihood.law.core.log_hazard(np.full(1, LOG_ZERO), u)
    return bool((np.abs(log_hazard) < HUGE_LOG_HAZARD).all())


def compare_with_boundary(
    likelihood: Likelihood, peak: Peak, inside: Array, fit: Callable[[Likelihood], Peak]
) -> None:
    """Take instead the best point at which a threshold meets a failure, wherever that is higher.

    `inside` (d, batch) is a start before the failures, and `fit` maximises over what is left free.
    """
    names, n = constrained_names(likelihood), likelihood.size
    if not names or np.all(likelihood.held.get(THRESHOLD, 0.0) == -np.inf):
        return
    u = np.where(inside == -np.inf, SOME_CURED, inside)
    if names == [THRESHOLD]:
        first = starting_values(likelihood).first_failure(likelihood.point(u))
        u[likelihood.names.index(THRESHOLD)] = first - LEAST_GAP * bool(likelihood.law.slopes)
    else:
        for i in np.flatnonzero(np.isfinite(u).all(axis=0)):
            u[:, i] = Polytope(likelihood.take(np.array([i]))).highest_on_boundary(u[:, i])
    point = {name: likelihood.point(u)[name] + np.zeros(n) for name in names}
    if len(lanes := np.flatnonzero(np.isfinite(sum(point.values())))):
        part = likelihood.take(lanes)
        held = part.holding({name: each[lanes] for name, each in point.items()})
        last = widened(fit(held), held, part, {})
        # An interval that ends at the threshold has no chance, so the likelihood falls to it.
        ends = part.point(last.u)
        earlier = part(ends | {THRESHOLD: ends[THRESHOLD] - _STEP_BACK})
        falling = earlier > last.value + 1  # by far more than so small a step could otherwise gain
        higher = np.flatnonzero((last.value > peak.value[lanes]) & ~falling)
        for i in higher if names != [THRESHOLD] else ():
            if Polytope(part.take(np.array([i]))).is_level_at(last.u[:, i], fit):
                last.ending[i] = Ending.LEVEL
        peak.put(lanes[higher], last.take(higher))


def _over_threshold(likelihood: Likelihood) -> Peak:
    profile = _Profile(likelihood)
    if not constrained_names(likelihood):
        return profile.at(likelihood.held[THRESHOLD] + np.zeros((1, likelihood.size)))
    search = _with_known_threshold if THRESHOLD in likelihood.held else _with_free_threshold
    peak = search(likelihood, profile)
    if starts_with_a_hazard(likelihood):
        compare_with_boundary(likelihood, peak, before_failures(likelihood), highest)
    return peak


def _with_free_threshold(likelihood: Likelihood, profile: _Profile) -> Peak:
    """The highest peak, or the plain family if that is higher."""
    first, n = profile.first_failure(), likelihood.size
    w = _places(profile.unstretched, first)
    scan = profile.at(first - softplus(-w))
    heights = scan.value.reshape(-1, n)
    peak = _interior(likelihood, profile, first, w, heights)
    if not likelihood.law.slopes:
        peak.note(
            replace(scan, ending=np.full(len(scan.value), Ending.UNFINISHED)), _is_hump(heights)
        )
    plain = at_zero(scan.take(np.arange(n)))
    falls = heights[1] <= heights[0] + _FLAT
    higher = np.isfinite(plain.value) & (plain.value >= peak.value - SAME_HEIGHT)
    peak.note(plain, falls)
    peak.put_where(higher & (falls | np.isfinite(peak.value)), plain)
    return peak


def before_failures(likelihood: Likelihood) -> Array:
    """A good fit (d, batch) whose thresholds stop well short of the failures."""
    profile = _Profile(likelihood)
    if THRESHOLD in likelihood.held and constrained_names(likelihood):
        return _feasible_starts(likelihood, profile)[:, : likelihood.size]
    return profile.at(profile.first_failure()[None] - np.log(2)).u


def _feasible_starts(likelihood: Likelihood, profile: _Profile) -> Array:
    """Starts (d, starts × batch) for a regression whose threshold is held.

    The plain fit's slopes may put a failure before its threshold. So the starts lie on the line
    to them from the slopes that leave the most room, at shares of that room.
    """
    count, n = len(_ROOM_LEFT), likelihood.size
    threshold = likelihood.held[THRESHOLD] + np.zeros(n)
    plain = likelihood.stacked(dict.fromkeys(likelihood.names, np.zeros(1)) | profile.slopes)
    starts = np.repeat(plain[:, None], count, axis=1)
    for i in np.flatnonzero(profile.first_failure() - threshold < _ROOM_LEFT[-1]):
        polytope = Polytope(likelihood.take(np.array([i])))
        inner = polytope.inner_point(plain[:, i])
        most, least = polytope.gap(inner), polytope.gap(plain[:, i])
        way = np.fmin(most * (1 - _ROOM_LEFT) / np.maximum(most - least, 0.0), 1.0)
        starts[..., i] = inner[:, None] + np.outer(plain[:, i] - inner, way)
    tiled = likelihood.tiled(count)
    point = tiled.point(starts.reshape(len(plain), -1))
    slopes = {name: point[name] + np.zeros(tiled.size) for name in likelihood.law.slopes}
    return _Profile(tiled, slopes).at(np.tile(threshold, count)[None]).u


def _with_known_threshold(likelihood: Likelihood, profile: _Profile) -> Peak:
    starts, tiled = _feasible_starts(likelihood, profile), likelihood.tiled(len(_ROOM_LEFT))
    peak = climb(tiled, np.where(starts == -np.inf, SOME_CURED, starts))
    yield_to_peaks(tiled, peak, len(_ROOM_LEFT))
    return peak.best_of(len(_ROOM_LEFT))


def wrapped_search(likelihood: Likelihood, start: Array | None = None) -> Peak:
    """The MLE of each member, or the `Ending` that says why there is none.

    A long sample is searched on a sketch of its rows first. `start` (d, batch) adds a climb.
    """
    peak = highest(rough := sketch(likelihood))
    others = peak.others
    if rough is not likelihood and _valid(peak)[0]:
        pairs = zip(likelihood.names, peak.u, peak.pinned[0], strict=True)
        rest = likelihood.holding({name: u for name, u, pinned in pairs if pinned})
        point = likelihood.point(peak.u)
        if peak.found[0] and rest.names == likelihood.names:
            peak = climb(likelihood, peak.u)
        elif peak.found[0]:
            peak = widened(highest(rest), rest, likelihood, {})
        else:
            peak.value = likelihood(point)
        peak.others = others
        if not _valid(peak)[0]:
            peak = highest(likelihood)
    if start is not None:
        other = climb(likelihood, start)
        peak.put_where(other.found & (other.value > peak.value + SAME_HEIGHT), other)
    return peak
