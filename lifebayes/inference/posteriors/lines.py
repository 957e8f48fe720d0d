"""A quantity's distribution from a grid, as a sum over lines along the innermost axis.

Sorting the nodes would give two digits. On each line we find where the quantity crosses the level
asked for, and integrate up to there, which gives six or more.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammaln, polygamma

from lifebayes.errors import warn
from lifebayes.inference.posteriors.grid import Grid
from lifebayes.inference.posteriors.integrator import Integrator, finer
from lifebayes.inference.posteriors.marginal import Marginal
from lifebayes.inference.posteriors.target import LOG_RATE, SHAPE
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.axis import SENTINELS
from lifebayes.numerics.stencil import local_quintic, polynomial

_TOLERANCE = 1e-4  # in standard deviations: the shift of a quantile when half the lines are dropped
_CELL = np.array([11, -93, 802, 802, -93, 11]) / 1440  # a quintic's integral over its middle cell


class _Lines(Marginal):
    def __init__(self, integrator: Integrator, quantity: Quantity, sizes: tuple[int, ...]) -> None:
        self._integrator, self._quantity, self.link = integrator, quantity, quantity.link
        self._warned = False
        self._lay(integrator.grid_of(sizes))

    @abstractmethod
    def _lay(self, grid: Grid) -> None: ...

    @abstractmethod
    def _by_line(self, v: Array, density: bool) -> Array:
        """Each line's share of the cdf or the pdf, at one level for each member of the batch."""

    def _keep(self, grid: Grid, depth: int) -> tuple[Array, ...]:
        """Choose the lines that carry mass, among the nodes of the first `depth` axes."""
        index = np.nonzero((grid.log_mass(depth) > -36) & self._integrator.exists)
        self._sizes, self._member = grid.sizes, index[-1]
        self._parities = [1 - 2 * (each % 2) for each in reversed(index[:-1])]
        return index

    def _sum(self, by_line: Array) -> Array:
        total = np.bincount(self._member, by_line, self._integrator.size)
        return np.where(self._integrator.exists, total, np.nan)

    def _locate(self, weight: Array, v: Array, variance: Array | float = 0.0) -> None:
        # Squared weights ignore heavy tails, and halve a normal's variance.
        weight = weight**2
        weight = weight / self._sum(weight.sum(axis=0))[self._member]
        v = np.where(weight > 1e-12, v, 0.0)
        self.centre = self._sum((weight * v).sum(axis=0))
        spread = self._sum(
            (weight * (2 * (v - self.centre[self._member]) ** 2 + variance)).sum(axis=0)
        )
        self.width = np.maximum(np.sqrt(spread), 1e-14 * (1 + np.abs(self.centre)))

    def _each(self, v: Array, density: bool) -> Array:
        levels = v.reshape(-1, v.shape[-1])
        return np.array([self._sum(self._by_line(level, density)) for level in levels]).reshape(
            v.shape
        )

    def cdf(self, v: Array) -> Array:
        return self._each(v, False)

    def pdf(self, v: Array) -> Array:
        return self._each(v, True)

    def sharpen(self, v: Array) -> bool:
        if not self._parities:
            return False
        errors = np.zeros(len(self._sizes))
        for level in v.reshape(-1, v.shape[-1]):
            shares = self._by_line(level, False)
            below = self._sum(shares)
            tail = np.minimum(below, 1 - below)
            for axis, parity in enumerate(self._parities):
                shift = np.abs(self._sum(parity * shares)) / (2 * np.maximum(tail, 0.002))
                errors[axis] = np.fmax(errors[axis], np.fmax.reduce(shift))
        sizes = finer(self._sizes, errors, _TOLERANCE)
        if sizes != self._sizes:
            self._lay(self._integrator.grid_of(sizes))
            return True
        if errors.max() > 30 * _TOLERANCE and not self._warned:
            self._warned = True
            warn(
                f"The quantiles of {self._quantity.name} could be checked only to"
                f" {errors.max():.0e} of a standard deviation."
            )
        return False


class Crossings(_Lines):
    """Any smooth quantity, monotone along the lines or not."""

    def _lay(self, grid: Grid) -> None:
        v = self._quantity.coordinate(grid.point)
        depth = v.ndim - 1
        core: tuple[Any, ...] = (slice(SENTINELS, -SENTINELS), *self._keep(grid, depth - 1))
        log_mass = grid.log_mass(depth)
        self._mass = np.exp(log_mass[core])
        self._v = np.nan_to_num(
            np.broadcast_to(v, log_mass.shape)[core], nan=1e100, posinf=1e100, neginf=-1e100
        )
        padded = np.pad(self._mass, ((2, 2), (0, 0)), mode="edge")
        cells = sum(weight * padded[k : k + len(self._mass) - 1] for k, weight in enumerate(_CELL))
        self._below = np.pad(np.cumsum(cells, axis=0), ((1, 0), (0, 0)))
        self._locate(self._mass, self._v)
        self._everywhere = v

    @property
    def ends(self) -> Array:
        """The quantity is bounded where the outermost sentinels take it no further."""

        def extremes(v: Array) -> Array:
            flat = v.reshape(-1, v.shape[-1])
            return np.stack([np.fmin.reduce(flat), np.fmax.reduce(flat)])

        v = self._everywhere
        outer, inner = (
            extremes(v),
            extremes(v[tuple(slice(1, -1) if n > 1 else slice(None) for n in v.shape[:-1])]),
        )
        return np.where(
            np.abs(outer - inner) < 1e-3 * self.width, self.link.value(outer), super().ends
        )

    def _by_line(self, v: Array, density: bool) -> Array:
        level = v[self._member]
        under = self._v <= level
        cell, line = np.divmod(np.flatnonzero(under[:-1] != under[1:]), len(level))
        here, there = self._v[cell, line], self._v[cell + 1, line]
        x = (level[line] - here) / (there - here)
        curve = local_quintic(self._v, cell, line)
        slope = curve[1:] * column(np.arange(1, 6), 2)
        for _ in range(2):
            newton = x - (polynomial(curve, x) - level[line]) / polynomial(slope, x)
            x = np.where((newton >= 0) & (newton <= 1), newton, x)
        mass = local_quintic(self._mass, cell, line)
        if density:
            return np.bincount(
                line, np.maximum(polynomial(mass, x), 0) / np.abs(polynomial(slope, x)), len(level)
            )
        below = self._below[cell, line] + x * polynomial(mass / column(np.arange(1, 7), 2), x)
        return np.asarray(
            np.bincount(line, np.where(there > here, below, -below), len(level))
            + under[-1] * self._below[-1]
        )


class GammaLines(_Lines):
    """A quantity whose coordinate is linear in log λ, where λ is gamma on each line."""

    def __init__(self, integrator: Integrator, quantity: Quantity, multiplier: str) -> None:
        assert quantity.degree
        self._multiplier, self._degree = multiplier, quantity.degree
        super().__init__(integrator, quantity, integrator.grid.sizes)

    def _lay(self, grid: Grid) -> None:
        depth, point = len(grid.sizes), grid.point
        index, log_mass = self._keep(grid, depth), grid.log_mass(depth)
        at_unit_gamma = self._quantity.coordinate({**point, self._multiplier: -point[LOG_RATE]})
        self._mass = np.exp(log_mass[index])
        self._shape, self._origin = (
            np.broadcast_to(each, log_mass.shape)[index] for each in (point[SHAPE], at_unit_gamma)
        )
        typical = self._origin + self._degree * digamma(self._shape)
        self._locate(self._mass[None], typical[None], self._degree**2 * polygamma(1, self._shape))

    def _by_line(self, v: Array, density: bool) -> Array:
        y, a = (v[self._member] - self._origin) / self._degree, self._shape
        if density:
            return np.asarray(
                self._mass * np.exp(a * y - np.exp(y) - gammaln(a)) / abs(self._degree)
            )
        share = (gammainc if self._degree > 0 else gammaincc)(a, np.exp(y))
        if (tiny := y < -600).any():  # a very small shape leaves mass where exp(y) underflows
            below = np.exp(a * y - gammaln(a + 1))
            share = np.where(tiny, below if self._degree > 0 else 1 - below, share)
        return np.asarray(self._mass * share)
