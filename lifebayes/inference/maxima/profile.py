"""The profile likelihood of any quantity, followed outwards until it has fallen far enough.

The limits of a likelihood-ratio interval for v are where the root deviance
r(v) = √(2 (log L̂ - the greatest log L with that v)) equals the normal quantile z. Since v need not
be a parameter, it cannot simply be held. A quadratic penalty holds it instead.

A spring pulls the quantity v towards a goal: we maximise log L - (k (v - goal))² / 2. Wherever the
fit comes to rest, it is the best one with that value of v, so it lies exactly on the profile. The
goal is moved by the secant method until r is z.

Any fit with r < z proves that the interval reaches so far. One with r > z proves nothing unless
its search converged, and so it only shortens the next step.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maximiser import fitted_steps, maximise
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import REAL
from lifebayes.numerics.stencil import STEP, Local

_TOLERANCE = 1e-8  # in r
_NEARLY = 2e-3  # in r: enough for a search that can go no further, as in a limiting family
_MOST_FITS, _MOST_FAILURES = 60, 8  # of one search, which usually takes five fits
_ENOUGH_FAILURES = 3  # to give up on a profile that is levelling off
_PARTIAL = 0.4  # of a failure: a fit that did not converge, but got further within the interval
_ITERATIONS = 60  # of one fit
_FIRST_STEP = 3.0  # at most, in a logarithm: a huge standard error says little about the profile
# The spring's own standard error, 1 / k, is the lesser of these multiples of the quantity's error
# and of its square root. They have no derivation: a slack spring cannot rest on a profile that
# flattens, and a stiff one makes a narrow ridge for Newton's method.
_SPRING_ERROR, _SPRING_ROOT_ERROR = 0.3, 0.5
_GROWTH, _RETREAT = 2.0, 3.0  # of the longest step, after a fit within and after a failed one
_STIFFER = 10.0  # the spring of a second attempt
_FAR = 10.0  # a factor of e^10. A search that gives out beyond this has found no limit
_FARTHEST, _FARTHEST_IN_ERRORS = 1500.0, 1e4  # of a goal; the first is the whole range of floats
_LATE = 0.75  # of the way out, after which a profile shows whether it has levelled off
_LEVEL = 1e-3  # the change in r over that last quarter, if it has
_QUARTERS = 8.0  # if r tends to its limit as 1 / distance, three such changes are still to come
_ABOVE_THE_PEAK = 1e-6  # a log-likelihood that tops the MLE's by more than rounding is on a spike
_ON_THE_SPIKE = 1e-8  # and so is a parameter within this share of its wall


class Searches(NamedTuple):
    """Limits to be found together. Each array has one value for each, along its last axis."""

    entries: Array
    """The member of the batch, or else the entry of the quantity."""
    side: Array
    """-1 for a lower limit, and +1 for an upper one."""
    error: Array
    """The standard error of the quantity's coordinate, which sets the length of the steps."""
    start: Array
    """(d, searches): a fit within the interval."""

    def take(self, lanes: Array) -> "Searches":
        return Searches(*(each[..., lanes] for each in self))


class Ends(NamedTuple):
    """By search: the limit's coordinate, the last fit within it, and whether it met a spike."""

    v: Array
    inside: Array
    spiked: Array


class _Spring:
    """The fits of several searches, each of which starts from its last fit within the interval."""

    def __init__(self, maximum: Maximum, quantity: Quantity, searches: Searches) -> None:
        likelihood, starting = maximum.likelihood, maximum.starting
        entries, _, error, start = searches
        members = entries if likelihood.size > 1 else np.zeros_like(entries)
        self._likelihood, self._quantity = likelihood.take(members), quantity.take(entries)
        self._derivatives, self._metric = maximum.derivatives, maximum.peak.metric[members]
        self._time_unit = (starting.time_unit(maximum.point) + np.zeros(likelihood.size))[members]
        self._axes = np.zeros(self._metric.shape) + np.eye(len(start))
        self.top, self.inside = maximum.peak.value[members], start.copy()
        self.stiffness = 1 / np.minimum(_SPRING_ERROR * error, _SPRING_ROOT_ERROR * np.sqrt(error))

    def measure(self, u: Array, lanes: Array) -> tuple[Array, Array]:
        """The quantity's coordinate, and how far the log-likelihood is below its peak."""
        part = self._likelihood.take(lanes)
        point = part.point(u)
        v = self._quantity.take(lanes).coordinate(point) + np.zeros(len(lanes))
        return v, self.top[lanes] - part(point)

    def rest(self, goal: Array, lanes: Array) -> Peak:
        """The maximum of log L - s² / 2, where the stretch is s = k (v - goal).

        Its gradient is ∇log L - s ∇s, and its Hessian ∇²log L - (∇s ∇s' + s ∇²s).
        """

        def objective(at: Array, axes: Array, some: Array) -> Local:
            own = lanes[some]
            part, entries = self._likelihood.take(own), self._quantity.take(own)
            f, k = part.local(at, axes, self._time_unit[own]), self.stiffness[own]
            v = self._derivatives(lambda u: entries.coordinate(part.point(u)), at, axes)
            stretch, slope = k * (v.value - goal[some]), k[:, None] * v.gradient
            bend = slope[:, None] * slope[..., None] + (stretch * k)[:, None, None] * v.hessian
            return Local(
                f.value - stretch**2 / 2, f.gradient - stretch[:, None] * slope, f.hessian - bend
            )

        metric, failures = self._metric[lanes] @ self._axes[lanes], self._failures(lanes)
        start, limits = self.inside[:, lanes], np.full(len(self.inside), np.inf)
        return maximise(objective, start, metric, failures, limits, iterations=_ITERATIONS)

    def advance(self, fits: Peak, lanes: Array) -> None:
        """Start from these fits next, with a metric that narrows as the likelihood's ridge does."""
        self.inside[:, lanes] = fits.u
        spread = self._axes[lanes] @ fits.spread @ self._axes[lanes].mT
        known = np.isfinite(spread).all(axis=(1, 2))
        variances, directions = np.linalg.eigh(spread[known])
        lengths = fitted_steps(1 / np.abs(variances), self._failures(lanes[known])) / STEP
        self._axes[lanes[known]] = directions * lengths[:, None]

    def _failures(self, lanes: Array) -> Array:
        return np.asarray((self._likelihood.n_failures + np.zeros(len(self.top)))[lanes])


class _Goals:
    """The secant method for r(pull) = z, where the pull is the goal's distance from the start.

    It is kept between the greatest pull known to be `inside`, and the least known to be `outside`.
    No step from the inside is longer than the `reach`, since each fit starts from there.
    """

    def __init__(self, z: float, r: Array, first: Array) -> None:
        self.z, self.pull, self.reach = z, first.copy(), first.copy()
        self.inside, self.outside = np.zeros(len(r)), np.full(len(r), np.inf)
        self._last_pull, self._last_r = np.zeros(len(r)), r.copy()

    def update(self, lanes: Array, r: Array, known: Array) -> None:
        """Choose the next pulls, given r at the present ones and whether that is `known`."""
        pull, within = self.pull[lanes], known & (r < self.z)
        step = pull - self.inside[lanes]
        low = self.inside[lanes] = np.where(within, pull, self.inside[lanes])
        high = self.outside[lanes] = np.where(known & ~within, pull, self.outside[lanes])
        grown = np.maximum(self.reach[lanes], np.where(within, _GROWTH * step, 0.0))
        reach = self.reach[lanes] = np.where(known, grown, step / _RETREAT)
        run, rise = pull - self._last_pull[lanes], r - self._last_r[lanes]
        secant = pull + (self.z - r) * run / rise
        usable = known & (secant > low) & (secant < high)
        self.pull[lanes] = np.minimum(np.where(usable, secant, (low + high) / 2), low + reach)
        self._last_pull[lanes[known]], self._last_r[lanes[known]] = pull[known], r[known]


class _Trail:
    """The points of each profile that converged within the interval: distances out, and r."""

    def __init__(self, r: Array) -> None:
        self.distance, self.r = np.zeros(len(r)), r.copy()
        self._past = [(self.distance.copy(), r.copy())]

    def extend(self, lanes: Array, distance: Array, r: Array) -> None:
        self.distance[lanes], self.r[lanes] = distance, r
        self._past.append((self.distance.copy(), self.r.copy()))

    def late_change(self) -> Array:
        """The range of r over at least the last quarter of the way."""
        distances, r = np.array(self._past).swapaxes(0, 1)
        since = np.where(distances <= _LATE * self.distance, distances, -np.inf).max(axis=0)
        return np.asarray(np.ptp(np.where(distances >= since, r, self.r), axis=0))

    def is_levelling(self, z: float, error: Array) -> Array:
        """Whether r would stay below z, were it to change as it lately has for much further."""
        return np.asarray((self.distance > error) & (self.r + _QUARTERS * self.late_change() < z))


def _root_deviance(fall: Array) -> Array:
    return np.asarray(np.sqrt(2 * np.maximum(fall, 0.0)))


class _Pursuit:
    """Searches in progress. `limit` is NaN until it is found, and ±inf if there is none."""

    def __init__(self, maximum: Maximum, quantity: Quantity, z: float, searches: Searches) -> None:
        self._kinks, self._names, self._z = maximum.kinks, maximum.likelihood.names, z
        _, self._side, self._error, start = searches
        n, error = len(self._side), self._error
        self._spring = _Spring(maximum, quantity, searches)
        self._centre, fall = self._spring.measure(start, np.arange(n))
        r = _root_deviance(fall)
        # On a parabola, the spring stops short of its goal by the factor 1 + 1 / (k error)².
        first = (z - r) * error * (1 + (self._spring.stiffness * error) ** -2)
        is_log = quantity.link != REAL
        self._goals = _Goals(z, r, np.minimum(first, _FIRST_STEP) if is_log else first)
        self._trail = _Trail(r)
        self._far = _FAR if is_log else _FAR * np.maximum(error, 1.0)
        self._failures, self._furthest = np.zeros(n), np.zeros(n)
        self._spiked, self.limit = np.zeros(n, dtype=bool), np.full(n, np.nan)
        self.going = np.ones(n, dtype=bool)

    def _rest(self, pull: Array, lanes: Array) -> Peak:
        return self._spring.rest(self._centre[lanes] + self._side[lanes] * pull[lanes], lanes)

    def _has_no_limit(self) -> Array:
        """Whether a profile is level, is levelling off where fits fail, or yields to no pull."""
        trail = self._trail
        level = (trail.distance > self._far) & (trail.late_change() < _LEVEL)
        failing = (self._failures >= _ENOUGH_FAILURES) & trail.is_levelling(self._z, self._error)
        unmoved = self._goals.inside > np.maximum(_FARTHEST, _FARTHEST_IN_ERRORS * self._error)
        return np.asarray(level | failing | unmoved)

    def step(self) -> None:
        """One more fit for each search that is going."""
        lanes, z, goals = np.flatnonzero(self.going), self._z, self._goals
        fits = self._rest(goals.pull, lanes)
        v, fall = self._spring.measure(fits.u, lanes)
        r, distance = _root_deviance(fall), self._side[lanes] * (v - self._centre[lanes])
        converged = (fits.found | (fits.ending == Ending.LEVEL)) & ~np.isnan(r)
        within = (r < z) & (converged | (distance > self._furthest[lanes]))

        # Record what the fits show.
        self._spring.advance(fits.take(np.flatnonzero(within)), lanes[within])
        self._furthest[lanes[within]], sound = distance[within], within & converged
        self._trail.extend(lanes[sound], distance[sound], r[sound])
        goals.update(lanes, r, converged | within)
        self._failures[lanes] += np.select([converged, within], [0.0, _PARTIAL], 1.0)
        if self._kinks:
            self._spiked[lanes] = fall < -_ABOVE_THE_PEAK

        # End the searches that have their answer, or can get no nearer to it.
        endless = self._has_no_limit() & np.isnan(self.limit)
        self.limit[endless] = np.inf * self._side[endless]
        narrow = goals.outside - goals.inside < _TOLERANCE * self._error
        met = converged & (np.abs(r - z) < np.where(narrow[lanes], _NEARLY, _TOLERANCE))
        self.limit[lanes[met]] = v[met]
        stuck = self._spiked | narrow | (self._failures >= _MOST_FAILURES)
        self.going &= np.isnan(self.limit) & ~stuck
        self.going[lanes[within & ~converged & (r > z - _NEARLY / 2)]] = False

    def _accept_stalled(self, lanes: Array) -> None:
        """In a limiting family no fit converges. One at r = z serves if going on leaves it so."""
        before = self._spring.measure(self._spring.inside[:, lanes], lanes)[1]
        v, after = self._spring.measure(self._rest(self._goals.inside, lanes).u, lanes)
        met = (np.abs(_root_deviance(np.array([before, after])) - self._z) < _NEARLY).all(axis=0)
        self.limit[lanes[met]] = v[met]

    def ends(self) -> Ends:
        if len(lanes := np.flatnonzero(np.isnan(self.limit))):
            self._accept_stalled(lanes)
        limit, inside, spiked = self.limit, self._spring.inside, self._spiked
        levelling = self._trail.is_levelling(self._z, self._error)
        endless = np.isnan(limit) & (levelling | (self._furthest > self._far))
        for kink in self._kinks:  # rounding may stop a climb up a spike short of the peak's height
            if not kink.moves:
                gap = kink.place - inside[self._names.index(kink.name)]
                spiked |= ~np.isfinite(limit) & (gap < _ON_THE_SPIKE)
        return Ends(np.where(endless | spiked, self._side * np.inf, limit), inside, spiked)


def _follow(maximum: Maximum, quantity: Quantity, z: float, searches: Searches) -> Ends:
    pursuit = _Pursuit(maximum, quantity, z, searches)
    for _ in range(_MOST_FITS):
        if pursuit.going.any():
            pursuit.step()
    return pursuit.ends()


def follow_profile(maximum: Maximum, quantity: Quantity, z: float, searches: Searches) -> Ends:
    """A limit is ±inf if the profile levels off, and NaN if it jumps or cannot be followed."""
    ends = _follow(maximum, quantity, z, searches)
    # A spring cannot rest where the profile bends upwards more than it bends down, as by a cusp.
    if len(lost := np.flatnonzero(np.isnan(ends.v))):
        stiffer = searches._replace(error=searches.error / _STIFFER).take(lost)
        again = _follow(maximum, quantity, z, stiffer)
        for whole, part in zip(ends, again, strict=True):
            whole[..., lost] = part
    return ends
