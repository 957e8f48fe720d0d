"""Whether an integral is finite, asked of the far tails where no nested scan can be afforded.

A sample mean or a Gauss-Hermite sum is finite whatever the tails do. Integrals go infinite in two
ways: as a coefficient runs off along a straight line (a *ray*), or as a shape runs off while the
other parameters follow it (a *ridge*).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import ALL, Nodes
from lifebayes.numerics.arrays import Array, Point, cholesky, log_sum
from lifebayes.numerics.axis import fails_to_fall

# Distances from the mode along a ridge, on each side. The outer two decide existence.
_STATIONS = np.array([3.0, 8.0, 13.0])
_TANGENT_SHARES = np.array([0.0, 0.3, 0.6, 1.0, 2.0])  # ridges bend, so several slopes are tried
_FALL = 0.25  # a log marginal that falls less between those two is as good as level
_STEEP = 2.0  # a rise between them that no vague proper prior explains
_RAY = np.array([1e6, 2e6])  # distances along a ray, in moves of moderate effect
_ONWARD = (20.0, 40.0)  # lengths of the last leg, at which a ridge is continued under the prior
_LOST = -1e9  # a log density below this has no digits left
_ROUGH = 1.0  # a rough search that kept to the ridge ends within this of its log density
_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class _Ridges(NamedTuple):
    """Arrays end in the axes (station, ridge and side, batch)."""

    around: Array
    """(d, 2d, ...): points about each conditional mode, with its mean and covariance."""
    modes: Array
    """The coordinates, along the first axis."""
    height: Array
    """Laplace's log marginal density, from wherever the search ended."""
    found: Array
    """Whether that was a conditional mode."""
    spreads: Array
    """(d, d, ...): factors of the conditional covariances."""


class Stretches(NamedTuple):
    """k pieces of ridge, each from one conditional mode (d, k) to the next."""

    begin: Array
    end: Array
    across: Array
    """(k, d, d): the conditional covariances at the ends."""
    last: Array
    """Whether each ends at a last station, so that the ridge runs on."""


def _off_poles(target: Target, heights: Array) -> Array:
    """A threshold at a failure is a pole, not a tail. `propriety` has judged its mass."""
    return np.where(heights == np.inf, np.nan, heights) if target.law.has_threshold else heights


def _starts(target: Target, mode: Array, along: Array, held: Array, distance: Array) -> Array:
    """By lane, the best of a few points: on the ridge's tangent `along`, and on the axis."""
    moves = held.T[:, None] + _TANGENT_SHARES[:, None] * (along * ~held.T)[:, None]
    candidates = target.followed(mode[:, None] + distance * moves, held)
    best = np.fmax(target.log_density(candidates), -np.inf).argmax(axis=0)
    return candidates[:, best, np.arange(len(best))]


def _regain_ridges(tiled: Target, mode: Array, ends: Peak, held: Array) -> None:
    """Search again wherever the line through the two stations before is higher than the end.

    A ridge may bend away from its tangent at the `mode`, and the first search then loses it.
    """
    stations = np.arange(tiled.size).reshape(len(_STATIONS), -1)
    legs, before = np.diff(_STATIONS, prepend=0.0), mode[:, stations[0]]
    for k in range(1, len(stations)):
        last = ends.u[:, stations[k - 1]]
        onward, before = last + legs[k] / legs[k - 1] * (last - before), last
        height = tiled.take(stations[k]).log_density(onward)
        lost = ends.found[stations[k - 1]] & (
            height > np.fmax(ends.value[stations[k]], _LOST) + _ROUGH
        )
        if len(lanes := stations[k, lost]):
            ends.put(lanes, tiled.take(lanes).conditional_peak(onward[:, lost], held[lanes]))


def _follow_ridges(target: Target, peak: Peak, shapes: list[int]) -> _Ridges:
    d, shape = len(peak.u), (len(_STATIONS), 2 * len(shapes), target.size)
    station, way, member = np.indices(shape).reshape(3, -1)
    held, tiled = np.array(shapes)[way // 2, None] == np.arange(d), target.take(member)
    covariances = peak.covariance[member][held]
    tangent = np.nan_to_num(covariances / covariances[held][:, None]).T
    strides = np.array([target.starting.stride(target.names[j]) for j in shapes])
    distance = _STATIONS[station] * (2 * (way % 2) - 1) * strides[way // 2]
    if target.law.core.scale is None:
        # In H = λ t^k, the spread of log λ grows with |log t|, and would swallow the stations.
        most = np.maximum(np.abs(target.starting.outline.middle + np.zeros(target.size)), 1.0)
        spreads = np.sqrt(covariances[held]) / strides[way // 2]
        distance = distance * np.fmin(np.fmax(spreads, 1.0), most[member])
    w = _starts(tiled, peak.u[:, member], tangent, held, distance)
    mode, peak = peak.u[:, member], tiled.conditional_peak(w, held)
    _regain_ridges(tiled, mode, peak, held)
    axes = cholesky(peak.covariance)
    volume = np.log(np.diagonal(axes, axis1=1, axis2=2)).sum(axis=1) + (d - 1) * _LOG_ROOT_2_PI
    w, spread = (
        np.where(held.T, w, peak.u),
        np.sqrt(d) * (axes * ~held[..., None]).transpose(1, 2, 0),
    )
    around = (w[:, None] + np.concatenate([spread, -spread], axis=1)).reshape(d, -1, *shape)
    return _Ridges(
        around,
        w.reshape(d, *shape),
        _off_poles(target, peak.value + volume).reshape(shape),
        peak.found.reshape(shape),
        spread.reshape(d, d, *shape) / np.sqrt(d),
    )


class Tails:
    def __init__(self, target: Target, peak: Peak) -> None:
        self._target, self._peak = target, peak
        self._straight = [
            target.starting.time_like(name) and name not in target.narrowed for name in target.names
        ]
        self._shapes = [j for j, straight in enumerate(self._straight) if not straight]

    @cached_property
    def _ridges(self) -> _Ridges:
        return _follow_ridges(self._target, self._peak, self._shapes)

    @cached_property
    def _around(self) -> Point:
        return Nodes(self._target.point(self._ridges.around))

    @cached_property
    def _is_empty_around(self) -> Array:
        return np.asarray(self._target.log_density(self._ridges.around) == -np.inf)

    def _heights(self, integrand: Integrand | None) -> Array:
        """Of the marginal density × the integrand's conditional mean, at the stations."""
        ridges = self._ridges
        if integrand is None:
            return ridges.height
        count = 2 * len(ridges.modes)
        log_abs = np.broadcast_to(integrand(self._around, ALL)[0], (count, *ridges.height.shape))
        if (infinite := log_abs == np.inf).any():  # an overflow, if the density has underflowed
            log_abs = np.where(infinite & self._is_empty_around, -np.inf, log_abs)
        return np.asarray(ridges.height + log_sum(log_abs) - np.log(count))

    @cached_property
    def _rays(self) -> tuple[Point, Array]:
        """Points (2 distances, rays, batch) out from the mode and from the ridges, with heights."""
        bases = self._peak.u[:, None]
        if self._shapes:
            bases = np.hstack([bases, self._ridges.modes[:, 1]])
        moves = self._peak.metric.transpose(1, 2, 0)[:, self._straight]
        rays = np.hstack([moves, -moves])[:, None, :, None] * _RAY[:, None, None, None]
        w = (bases[:, None, None] + rays).reshape(len(bases), len(_RAY), -1, self._target.size)
        return Nodes(self._target.point(w)), _off_poles(self._target, self._target.log_density(w))

    def _endless_ray(self, integrand: Integrand | None) -> Array:
        point, height = self._rays
        if integrand is not None:
            height = height + integrand(point, ALL)[0]
        endless = fails_to_fall(height[1], height[0], height[0]) | (height == np.inf).any(axis=0)
        if self._shapes:
            # Where a search lost the ridge, the spread of life can make a ray look level.
            sound = np.vstack([np.ones_like(self._ridges.found[1, :1]), self._ridges.found[1]])
            endless &= np.tile(sound, (len(endless) // len(sound), 1))
        if self._target.proper:  # a ray from a lost ridge may rise, and yet stay in nothing
            endless &= (height > _LOST).any(axis=0)
        return np.asarray(endless.any(axis=0))

    def _tamed_by_prior(self, integrand: Integrand) -> Array:
        """(ridge and side, batch): whether integrand × prior dies out, far on along the ridge.

        The likelihood is bounded, so the integral is then finite, however it rises at the stations.
        """
        _, near, far = self._ridges.modes.swapaxes(0, 1)
        w = np.stack([far + legs * (far - near) for legs in _ONWARD], axis=1)
        point = self._target.point(w)
        first, second = self._target.log_prior(w, point) + integrand(point, ALL)[0]
        return np.asarray((second < first) | (second == -np.inf))

    def _endless_ridge(self, integrand: Integrand | None) -> Array:
        _, near, far = self._heights(integrand)
        least = np.full_like(near, _FALL)
        if integrand is not None:
            # A vague prior may be all but level itself, and that is not the integrand's doing.
            least = np.minimum(least, self._ridges.height[1] - self._ridges.height[2] - _FALL)
        elif self._target.proper:  # only an unbounded likelihood could do it, which has no mode
            least = np.where(self._peak.found, -np.inf, -_STEEP)
        stays = (near - far < least) & (far > _LOST) & self._ridges.found[1:].all(axis=0)
        stays |= (near == np.inf) | (far == np.inf)
        if integrand is not None and self._target.proper and stays.any():
            stays &= ~self._tamed_by_prior(integrand)
        return np.asarray(stays.any(axis=0))

    def diverges(self, integrand: Integrand | None = None) -> Array:
        """By member: whether the integrand, or with none the posterior, has no finite integral."""
        endless = np.zeros(self._target.size, dtype=bool)
        if isinstance(integrand, Bounded) or (integrand is None and self._target.surely_finite):
            return endless
        if any(self._straight) and (integrand is not None or not self._target.proper):
            endless |= self._endless_ray(integrand)
        if self._shapes:
            endless |= self._endless_ridge(integrand)
        return endless

    @cached_property
    def _relative_heights(self) -> Array:
        """For one sample: the log marginals (station, ridge and side), by Laplace's evidence."""
        if not self._shapes:
            return np.zeros((len(_STATIONS), 0))
        peak, axes = self._peak, cholesky(self._peak.covariance)[0]
        total = peak.value[0] + np.log(np.diagonal(axes)).sum() + len(axes) * _LOG_ROOT_2_PI
        return np.asarray(np.fmax(self._ridges.height[..., 0] - total, -np.inf))

    def farthest_height(self) -> float:
        return float(self._relative_heights[-1].max(initial=-np.inf))

    def stretches(self, faintest: float) -> Stretches:
        """For one sample: the parts of the ridges whose log marginal is above `faintest`."""
        d, alive = len(self._peak.u), self._relative_heights > faintest
        if not alive.any():
            return Stretches(np.zeros((d, 0)), np.zeros((d, 0)), np.zeros((0, d, d)), alive[alive])
        modes = self._ridges.modes[..., 0]
        before = np.hstack([np.broadcast_to(self._peak.u[..., None], modes[:, :1].shape), modes])
        across = self._ridges.spreads[..., 0][:, :, alive].transpose(2, 0, 1)
        last = np.nonzero(alive)[0] == len(_STATIONS) - 1
        return Stretches(before[:, :-1][:, alive], modes[:, alive], across @ across.mT, last)

    def log_mass_beyond(self, w: Array, integrand: Integrand | None) -> float:
        """For one sample: the greatest height at a station outside the range of nodes w (d, n)."""
        if not self._shapes:
            return -np.inf
        along = np.repeat(self._shapes, 2)
        place = self._ridges.modes[along, :, np.arange(len(along)), 0].T
        outside = (place < w.min(axis=1)[along]) | (place > w.max(axis=1)[along])
        return float(np.fmax.reduce(self._heights(integrand)[outside, 0], initial=-np.inf))
