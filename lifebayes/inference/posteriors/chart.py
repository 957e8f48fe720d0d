"""Coordinates in which one sample's posterior is nearly a standard normal.

In the parameters' own coordinates it is a bent funnel: as a shape changes, the time scale moves,
and it and the coefficients spread or narrow. So each of those is measured from where the data put
it, given the coordinates before it, and in units of its spread there:

    w_j = centre_j(w_1, ..., w_j-1) + width_j(w_1, ..., w_j-1) × y_j,    y = mean + factor z.

For a Weibull regression, y is coefficient × shape. The map is triangular, so its Jacobian is the
product of the widths.
"""

import copy
from collections.abc import Callable

import numpy as np

from lifebayes.inference.maximiser import Peak
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky

_NUDGE = 0.01  # standard deviations by which the map is differenced
_WIDEST = 30.0  # a standard deviation of y, for a direction in which the search found no curvature
_BLOCK = 4096  # points at a time, so that points × rows stay near the processor's cache


class Chart:
    """Points are arrays (d, n)."""

    def __init__(self, target: Target, peak: Peak) -> None:
        self.target, self._mode = target, peak.u[:, 0]
        self.mean, self.factor = self.normal_at(peak)

    def _frame(self, outer: list[Array]) -> tuple[Array, Array, Callable[[Array], Array] | None]:
        """The next coordinate's centre and width and, for the last, the density along it."""
        target, j = self.target, len(outer)
        name, law = target.names[j], target.law
        if not (name == law.power or target.starting.time_like(name)):
            return np.zeros(1), np.ones(1), None
        if name in law.slopes and name in target.narrowed:
            return np.zeros(1), np.ones(1), None
        if j == len(target.names) - 1:
            density, guess = target.along(outer, smooth=True)
            return guess.centre, guess.width, density
        guess = target.guess(outer)
        return self._mode[j] if name in law.slopes else guess.centre, guess.width, None

    def straightened(self, w: Array) -> Array:
        """y from w."""
        outer = list(w[..., None])
        frames = [self._frame(outer[:j]) for j in range(len(w))]
        return np.stack([(x - at) / by for x, (at, by, _) in zip(outer, frames, strict=True)])[
            ..., 0
        ]

    def normal_at(self, peak: Peak) -> tuple[Array, Array]:
        """Laplace's approximation at a mode, carried over to y: its mean and Cholesky factor."""
        axes = cholesky(peak.covariance)[0]
        y = self.straightened(peak.u + _NUDGE * np.hstack([np.zeros_like(peak.u), axes]))
        moves = np.nan_to_num((y[:, 1:] - y[:, :1]) / _NUDGE)
        moves /= np.maximum(np.linalg.norm(moves, axis=0) / _WIDEST, 1.0) ** (not peak.found[0])
        return y[:, :1], cholesky((moves @ moves.T)[None])[0]

    def recentred(self, z: Array, weights: Array) -> "Chart":
        """The chart in which these weighted points have mean 0 and unit covariance."""
        other, mean = copy.copy(self), (z @ weights)[:, None]
        other.mean = self.mean + self.factor @ mean
        other.factor = self.factor @ cholesky(((z - mean) * weights @ (z - mean).T)[None])[0]
        return other

    def _place(self, z: Array, with_density: bool) -> tuple[Array, Array]:
        w: list[Array] = []
        height = np.log(np.diagonal(self.factor)).sum() + np.zeros((z.shape[1], 1))
        for y in (self.mean + self.factor @ z)[..., None]:
            centre, width, line = self._frame(w)
            w.append(centre + width * y)
            height = height + np.log(width)
        if with_density:
            height = height + (line(w[-1]) if line else self.target.log_density(w))
        return np.stack(w), height[:, 0]

    def coordinates(self, z: Array) -> Array:
        """w, of shape (d, n, 1)."""
        return self._place(z, False)[0]

    def weigh(self, z: Array) -> tuple[Array, Array]:
        """w, and the unnormalised log density of z; NaN where that is unknown."""
        parts = [self._place(z[:, i : i + _BLOCK], True) for i in range(0, z.shape[1], _BLOCK)]
        return np.concatenate([w for w, _ in parts], axis=1), np.concatenate([h for _, h in parts])
