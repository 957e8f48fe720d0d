"""Where a ridge of the likelihood leads: which parameters run to an end, and which settle.

How far a search moved does not tell, for the likelihood may be level to rounding while a parameter
is still on its way to a finite value. So one parameter, the leader, is held at equal steps along
the ridge and the others are refitted. The leader runs if the likelihood rose towards the search's
end and does not fall beyond it. Another parameter settles if its steps shrink geometrically, and
runs if they do not.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.held import held_fits, refitted
from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.arrays import Array

_STEPS = np.arange(-2.0, 4.0)  # of the leader from the search's end; each is a factor e in a shape
_BEFORE, _BEYOND, _STEPPED = 0, 1, slice(2, None)  # where the fits of `_Ridge.fits` are
_WIDEST_PLATEAU = 10.0  # steps in what shifts log time, which is more than any interval of the data
_MOST_STEPS = 25.0  # from the origin to the end; a power that has gone further takes longer ones
_ITERATIONS = 40  # of a held fit, which starts near the ridge
_MOST_LEADERS = 6  # that are tried; each costs as much as a fit
_FAR = 2.5  # units of the metric, beyond which a drift shows the way that a coordinate is going
_STRAYED = 10.0  # and a shape that moved more, by a factor of 20,000, has surely run
_LEVEL = 1e-6  # a difference in log-likelihood that may be only the tolerance of a search
_CLEAR_FALL = 0.01  # and one that is more than rounding, even far along a ridge
_PLAIN_FALL = 1.0  # and one of which some will remain when the other parameters are refitted
_STILL = 1e-3  # units of the metric: a coordinate that moves less in a step has settled
# The ratio of successive steps is 1/e for a parameter that settles as 1 / leader, and 0.61 as its
# square root. For one that runs as slowly as log(leader), it passes 0.8 at a leader of 100.
_SHRINKING = 0.7
_SLOWEST = 0.5 / _MOST_STEPS  # half such a step. Less may be a slow approach to a finite value
# No move, and then steps each way as far as a start can lie out: it is scanned twice, by up to 37.
_BACK_FROM_A_PLATEAU = np.append(0.0, np.outer(np.arange(1.0, 75.0), [1, -1]))


class Course(NamedTuple):
    """What is known of the parameters far along a ridge. Any that it does not name are free."""

    runs: dict[str, int]
    """Those that go up (+1) or down (-1) without end."""
    settles: dict[str, float]
    """Those that tend to a finite coordinate."""
    collapses: bool
    """Whether the distribution closes in on a single time."""


def _log_widths(likelihood: Likelihood, u: Array) -> Array:
    """The log of the distance between the quartiles of log life, at points (d, n)."""
    return starting_values(likelihood).log_width(likelihood.point(u))


class _Ridge:
    """The way from an `origin` to the `end` (d, 1) of a search that found no peak.

    By coordinate: `sizes` is a move of moderate effect at the origin, and `drift` how many of those
    the search made. `strides` is the same move, but of at least 1 in log time. `timed` marks those
    that shift log time, and `follows` those and the power, which the shapes drag with them.
    """

    def __init__(self, likelihood: Likelihood, origin: Array, end: Array) -> None:
        self.likelihood, self.origin, self.end = likelihood, origin, end
        self.starting = starting = starting_values(likelihood)
        point = likelihood.point(origin)
        unit = starting.time_unit(point) + np.zeros(1)
        self.sizes, self.strides = (
            np.abs(starting.metric(point, each, likelihood.names, drag=False)[0]).max(axis=1)
            for each in (unit, np.maximum(unit, 1.0))
        )
        self.drift = (end - origin)[:, 0] / self.sizes
        self.timed = np.array([starting.time_like(name) for name in likelihood.names])
        self.follows = self.timed | [name == likelihood.model.power for name in likelihood.names]
        self.height = likelihood(likelihood.point(end))[0]

    def leaders(self) -> list[int]:
        """Those that moved most. Shapes come first, since the scale and the power follow them."""
        furthest = np.argsort(-np.abs(self.drift))[:_MOST_LEADERS]
        return sorted(furthest, key=lambda j: self.follows[j])

    def has_strayed(self, j: int) -> bool:
        return bool(abs(self.drift[j]) > _STRAYED and not self.follows[j])

    def fits(self, j: int, side: int, centre: float) -> Peak:
        """With coordinate j held before the origin, far beyond `centre`, and at steps about it.

        Each fit is the best from three starts: the search's end, the straight line through the
        origin and the end, and the end with its time scale refitted.
        """
        name, end, origin = self.likelihood.names[j], self.end, self.origin
        step = side * max(self.strides[j], abs(centre - origin[j, 0]) / _MOST_STEPS)
        stepped = centre + step * _STEPS
        if self.starting.is_signed_shape(name) and side * centre > self.sizes[j]:
            stepped = centre * np.exp(_STEPS / 2)  # it is no logarithm, so its steps are factors
        margin = step * _WIDEST_PLATEAU if self.timed[j] else 0.0
        before = side * min(side * origin[j, 0], side * stepped[0]) - step - margin
        places = np.array([before, stepped[-1] + margin, *stepped])
        still = np.repeat(end, len(places), axis=1)
        straight = end + (end - origin) * (places - end[j]) / (end[j] - origin[j])
        still[:, _BEFORE], still[j] = origin[:, 0], places
        starts = np.stack([still, straight, refitted(self.likelihood, still, name)], axis=1)
        return held_fits(self.likelihood, name, starts, _ITERATIONS)

    def rises(self, fits: Peak, j: int) -> bool:
        """Whether the likelihood rises along coordinate j, and does not fall again."""
        beyond = fits.value[_BEYOND]
        # Far out a held fit can fail, which proves nothing against a search that got there.
        further = np.append(_BEYOND, np.arange(len(fits.value))[_STEPPED][_STEPS > 0])
        converged = np.isin(fits.ending[further], (Ending.PEAK, Ending.LEVEL))
        falls = (converged & (fits.value[further] < self.height - _CLEAR_FALL)).any()
        holds_up = beyond > self.height - _LEVEL or (self.has_strayed(j) and not falls)
        top = np.fmax(self.height, beyond)
        return bool(holds_up and fits.value[_BEFORE] < top - _LEVEL)

    def is_level(self, fits: Peak, j: int) -> bool:
        """Whether the others have a peak of the same height, wherever the leader is held.

        If the search hardly moved it, a fit before the origin that fails is no sign of a rise.
        """
        level = fits.found & (np.abs(fits.value - self.height) < _LEVEL)
        level[_BEFORE] |= abs(self.drift[j]) < _FAR and fits.ending[_BEFORE] == Ending.UNFINISHED
        return bool(level.all())

    def followers(self, fits: Peak, j: int) -> Course | None:
        """What the others do, if they have a peak at three steps in a row on the way up."""
        steps = fits.take(np.arange(len(fits.value))[_STEPPED])
        sound = steps.found & (np.diff(steps.value, prepend=-np.inf) > -_LEVEL)
        regular = np.flatnonzero(sound[:-2] & sound[1:-1] & sound[2:])
        if len(regular) == 0:
            return None
        path, runs, settles = steps.u[:, regular[-1] :][:, :3], {}, {}
        for k, name in enumerate(self.likelihood.names):
            side, limit = _trend(path[k] / self.sizes[k])
            if side or k == j:
                runs[name] = int(np.sign(path[k, -1] - path[k, 0]))
            elif np.isfinite(limit):
                settles[name] = limit * self.sizes[k]
        return Course(runs, settles, _trend(_log_widths(self.likelihood, path))[0] < 0)


def _trend(path: Array) -> tuple[int, float]:
    """From three values at equal steps: the side to which they run, or else 0 and their limit.

    If each step is q times the one before, those still to come add up to q / (1 - q) times the
    last: Aitken's extrapolation. The limit is NaN if the values do not show that there is one.
    """
    first, second = np.diff(path)
    if abs(second) < _STILL:
        return 0, path[-1] if abs(path[-1]) > _STILL else 0.0
    if (ratio := second / first) > _SHRINKING:
        return int(np.sign(second)) if abs(second) > _SLOWEST else 0, np.nan
    return 0, path[-1] + second * ratio / (1 - ratio) if ratio > 0 else np.nan


def _off_plateaus(likelihood: Likelihood, origin: Array, end: Array) -> Array:
    """The origin, with each coordinate that has no effect there moved back to where it has one.

    A search that began far out on a plateau shows no rise, though its parameter has run to an end.
    """
    origin, height = origin.copy(), likelihood(likelihood.point(end))[0]
    for j, name in enumerate(likelihood.names):
        places = origin[j, 0] + _BACK_FROM_A_PLATEAU
        falls = height - likelihood(likelihood.point(end) | {name: places[:, None]})[:, 0]
        has_effect = falls > _PLAIN_FALL
        if abs(falls[0]) < _LEVEL and origin[j, 0] != end[j, 0] and has_effect.any():
            origin[j] = places[has_effect.argmax()]
    return origin


def course(likelihood: Likelihood, origin: Array, end: Peak) -> Course:
    """For one sample. If nothing runs, the likelihood is level along the ridge."""
    origin = _off_plateaus(likelihood, origin, end.u)
    ridge, names = _Ridge(likelihood, origin, end.u), likelihood.names
    before, after = _log_widths(likelihood, np.hstack([origin, end.u]))
    collapses = bool(after < before - _STRAYED)
    runs: dict[str, int] = {}
    for j in ridge.leaders():
        # Coefficients can run apart from one another, as when two levels have no failures.
        if runs and not (names[j] in likelihood.model.coefficients or ridge.has_strayed(j)):
            continue
        drifted = 1 if ridge.drift[j] >= 0 else -1
        for side in [drifted] if abs(ridge.drift[j]) > _FAR else [drifted, -drifted]:
            if ridge.is_level(fits := ridge.fits(j, side, end.u[j, 0]), j):
                return Course(runs, {}, collapses)
            if not ridge.rises(fits, j):
                continue
            way = ridge.followers(fits, j)
            if way is None and ridge.has_strayed(j):  # nearer in, the held fits are easier
                nearer = origin[j, 0] + side * ridge.sizes[j] * _STRAYED / 2
                way = ridge.followers(ridge.fits(j, side, nearer), j)
            if way:
                return Course(runs | way.runs, way.settles, collapses or way.collapses)
            runs[names[j]] = side
            break
    if not runs:  # no held fit got as high as the search did, so its drift is all there is
        least = _STRAYED if end.ending[0] == Ending.LEVEL else _FAR
        far = np.flatnonzero((np.abs(ridge.drift) > least) & ~ridge.timed)
        runs = {names[j]: int(np.sign(ridge.drift[j])) for j in far}
    return Course(runs, {}, collapses)
