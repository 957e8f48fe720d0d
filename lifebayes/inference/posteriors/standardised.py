"""Coordinates z in which one sample's posterior is nearly a standard normal.

In the working coordinates w it is a bent funnel: as a shape changes, the time scale moves, and it
and the coefficients spread or narrow. So each of those is measured from where the data put it,
given the coordinates before it, and in units of its spread there:

    w_j = centre_j(w_1, ..., w_j-1) + width_j(w_1, ..., w_j-1) × s_j,    s = mean + factor z.

For a Weibull with covariates, s is coefficient × shape. The map is triangular, so its Jacobian is
the product of the widths.

A pole at a wall that moves with the earlier coordinates would give importance weights no variance.
So that parameter's range is also opened out: exp(-w) = exp(-x) + exp(-wall), for an unbounded x. A
density of gap^(k - 1) then falls as exp(-k x).
"""

import copy
from collections.abc import Callable

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.wall import LEAST_GAP
from lifebayes.numerics.arrays import Array, cholesky, log1mexp, softplus

_NUDGE = 0.01  # standard deviations by which the map is differenced
_WIDEST = 100.0  # a standard deviation of s, where a search found next to no curvature
_BLOCK = 4096  # points at a time, so that points × rows stay near the processor's cache


class Standardised:
    """For a single sample. Points are arrays (d, n), `mean` is (d, 1) and `factor` is (d, d).

    At first z = 0 is the image of the mode of w, which need not be the mode of z's own density, and
    `factor` comes from the curvature there. `recentred` improves on both.
    """

    def __init__(self, target: Target, peak: Peak) -> None:
        assert target.size == 1
        self.target, self._mode, self._wall = target, peak.u[:, 0], target.moving_pole
        means, spreads = self._carried(peak.u, peak.covariance)
        self.mean, self.factor = means[0], cholesky(spreads)[0]

    def _frame(self, outer: list[Array]) -> tuple[Array, Array, Callable[[Array], Array] | None]:
        """The next coordinate's centre and width and, for the last, the density along it."""
        target, j = self.target, len(outer)
        name, model = target.names[j], target.model
        time_like = target.starting.time_like(name)
        if j == len(target.names) - 1 and (name == model.power or time_like):
            density, guess = target.along(outer, smooth=True)
            return guess.centre, guess.width, density
        if time_like and name in model.coefficients and name not in target.narrowed:
            return self._mode[j : j + 1], target.guess(outer).width, None
        if name in target.led_by_prior:
            guess = target.guess(outer)
            return guess.centre, guess.width, None
        return np.zeros(1), np.ones(1), None

    def _wall_coordinate(self, outer: list[Array]) -> Array:
        """The next coordinate's value at the wall; inf if its prior ends before that."""
        assert self._wall is not None
        link, point = self.target.links[self._wall.parameter], self.target.point(outer)
        place = np.exp(self._wall.place(self.target.likelihood, point))
        return link.inverse(np.clip(place, link.low, link.high))

    def _short_of_wall(self, outer: list[Array], x: Array) -> tuple[Array, Array]:
        """w from the unbounded x, and log dw/dx. A gap that is lost to rounding has no mass."""
        link, wall = self.target.links[self.target.names[len(outer)]], self._wall_coordinate(outer)
        w = x - softplus(x - wall)
        lost = (wall < np.inf) & ~(link.log_value(wall) - link.log_value(w) > LEAST_GAP)
        return w, np.where(lost, -np.inf, w - x)

    def straightened(self, w: Array) -> Array:
        """s from w."""
        outer, s = list(w[..., None]), []
        for j, (name, x) in enumerate(zip(self.target.names, outer, strict=True)):
            centre, width, _ = self._frame(outer[:j])
            if self._wall and name == self._wall.parameter:
                x = x - log1mexp(self._wall_coordinate(outer[:j]) - x)
            s.append((x - centre) / width)
        return np.stack(s)[..., 0]

    def _carried(self, centres: Array, covariances: Array) -> tuple[Array, Array]:
        """Normal distributions of w, (d, k) and (k, d, d), as means and covariances of s."""
        d, k = centres.shape
        moves = np.concatenate([np.zeros((k, d, 1)), _NUDGE * cholesky(covariances)], axis=2)
        w = centres[..., None] + moves.transpose(1, 0, 2)
        s = self.straightened(w.reshape(d, -1)).reshape(w.shape).transpose(1, 0, 2)
        axes = np.nan_to_num((s[..., 1:] - s[..., :1]) / _NUDGE)
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True) / _WIDEST, 1.0)
        return s[..., :1], axes @ axes.mT

    def normals(self, centres: Array, covariances: Array) -> tuple[Array, Array]:
        """The same as means (k, d, 1) and covariances (k, d, d) of z."""
        means, spreads = self._carried(centres, covariances)
        back = np.linalg.inv(self.factor)
        return back @ (means - self.mean), back @ spreads @ back.T

    def recentred(self, z: Array, weights: Array) -> "Standardised":
        """The coordinates in which these weighted points have mean 0 and unit covariance."""
        other, mean = copy.copy(self), (z @ weights)[:, None]
        other.mean = self.mean + self.factor @ mean
        other.factor = self.factor @ cholesky(((z - mean) * weights @ (z - mean).T)[None])[0]
        return other

    def _place(self, z: Array, with_density: bool) -> tuple[Array, Array]:
        w: list[Array] = []
        height = np.log(np.diagonal(self.factor)).sum() + np.zeros((z.shape[1], 1))
        for name, s in zip(
            self.target.names, (self.mean + self.factor @ z)[..., None], strict=True
        ):
            centre, width, line = self._frame(w)
            x, height = centre + width * s, height + np.log(width)
            if self._wall and name == self._wall.parameter:
                x, log_slope = self._short_of_wall(w, x)
                height = height + log_slope
            w.append(x)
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
