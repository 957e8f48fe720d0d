"""A quantity's distribution function, as a sum over parallel lines through the posterior.

P(v ≤ level) is the integral of an indicator, whose jump would leave any rule with two digits. So
one coordinate is integrated first: on each line we find where v crosses the level, and integrate
the posterior up to there. That share of the line is a smooth function of the other coordinates,
which the rule then sums to six digits or more.

    F(level) = Σ over lines of ∫ 1{v(x) ≤ level} m(x) dx
    f(level) = Σ over lines and their crossings of m(x) / |v'(x)|

Here x counts nodes along a line, and m is the posterior mass at a node.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammaln, polygamma

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.polynomials import (
    derivative,
    integral,
    local_polynomial,
    polynomial,
    running_integral,
)

# The local polynomials for the mass and for v pass through so many nodes. The mass is like a normal
# density and needs more than v, which is nearly straight. A second pair gives a check of the first.
_POINTS, _FEWER_POINTS = (10, 8), (8, 6)
_CROSSING_STEPS = 2  # of Newton's method: they take a chord's error of 1e-2 of a cell to 1e-8
# An infinite v is stored as the first, so that polynomials stay finite. Levels are held within the
# second, which is past any finite v and far short of the first. F is level beyond it, so a search
# for a quantile that lies in a point mass at infinity ends at infinity.
_INFINITE, _FARTHEST_LEVEL = 1e100, 1e30
_MOST_COMPARISONS = 2**20  # of nodes with levels at a time, which bounds the memory
_NEGLIGIBLE_WEIGHT = 1e-12  # a node with less has no say in the centre, however remote its v
_LEAST_WIDTH = 1e-14  # relative to the centre: a few units in its last place
_UNDERFLOW = -600.0  # a log below which its exponential is near the least float


class Lines(ABC):
    """`lane` (lines,) says to which of `size` lanes each line belongs. Levels are (levels, lanes).

    `weight` multiplies each line's part of the answer. Lines of weight 0 serve only for checks.
    """

    def __init__(self, lane: Array, size: int, weight: Array | float = 1.0) -> None:
        self.lane, self.size, self._weight = lane, size, weight

    @abstractmethod
    def shares(self, v: Array) -> tuple[Array, Array]:
        """Each line's part (levels, lines) of F and of f at the levels v."""

    @abstractmethod
    def _nodes(self) -> tuple[Array, Array, Array | float]:
        """(nodes, lines): masses, the mean of v at each, and its variance there."""

    def error_along(self, v: Array, shares: Array) -> Array:
        """(levels, lanes): the error of integrating along the lines, which gave these `shares`."""
        return np.zeros(v.shape)

    def total(self, by_line: Array) -> Array:
        """Sums (levels, lanes) of values (levels, lines)."""
        if self.size == 1:
            return np.asarray(by_line.sum(axis=1, keepdims=True))
        return np.array([np.bincount(self.lane, each, self.size) for each in by_line])

    def weighted(self, by_line: Array) -> Array:
        return self.total(by_line * self._weight)

    def centre_and_width(self) -> tuple[Array, Array]:
        """(lanes,) each: a rough mean and sd of v, which exist however heavy its tails are.

        They are moments under the squares of the masses. Squaring a normal density halves its
        variance, so the variance between the nodes is doubled again. Infinite v are left out.
        """

        def by_lane(by_node: Array) -> Array:
            return np.asarray(self.total(by_node.sum(axis=0)[None])[0])

        mass, v, variance = self._nodes()
        weight = np.where(np.abs(v) < _INFINITE, mass * self._weight, 0.0) ** 2
        weight /= np.maximum(by_lane(weight), np.finfo(float).tiny)[self.lane]
        v = np.where(weight > _NEGLIGIBLE_WEIGHT, v, 0.0)
        centre = by_lane(weight * v)
        width = np.sqrt(by_lane(weight * (2 * (v - centre[self.lane]) ** 2 + variance)))
        return centre, np.maximum(width, _LEAST_WIDTH * (1 + np.abs(centre)))


class Crossings(Lines):
    """From `mass` and `v` (nodes, lines), for any smooth v, monotone along the lines or not."""

    def __init__(
        self, mass: Array, v: Array, lane: Array, size: int, weight: Array | float = 1.0
    ) -> None:
        super().__init__(lane, size, weight)
        self._mass = np.ascontiguousarray(mass)
        self._v = np.ascontiguousarray(np.fmax(np.fmin(v, _INFINITE), -_INFINITE))
        self._mass_before = running_integral(self._mass, _POINTS[0])

    def _nodes(self) -> tuple[Array, Array, float]:
        return self._mass, self._v, 0.0

    def shares(self, v: Array) -> tuple[Array, Array]:
        return self._integrate(v, self._mass_before, _POINTS)

    def error_along(self, v: Array, shares: Array) -> Array:
        """The change that comes of using polynomials of a lower degree."""
        mass_before = running_integral(self._mass, _FEWER_POINTS[0])
        rougher = self._integrate(v, mass_before, _FEWER_POINTS)[0]
        return np.abs(self.weighted(rougher - shares))

    def _locate(self, level: Array, cell: Array, line: Array, points: int) -> tuple[Array, Array]:
        """(crossings,) each: the x in [0, 1] at which v meets the level in its cell, and v'(x).

        The chord gives a first x. A Newton step that would leave the cell is not taken.
        """
        here, there = self._v[cell, line], self._v[cell + 1, line]
        x, slope = (level - here) / (there - here), there - here
        curve = local_polynomial(self._v, cell, line, points)
        curve_slope = derivative(curve)
        for _ in range(_CROSSING_STEPS):
            tangent = polynomial(curve_slope, x)
            newton = x - (polynomial(curve, x) - level) / tangent
            inside = (newton >= 0) & (newton <= 1)
            x, slope = np.where(inside, newton, x), np.where(inside, tangent, slope)
        return x, slope

    def _integrate(
        self, v: Array, mass_before: Array, points: tuple[int, int]
    ) -> tuple[Array, Array]:
        """`shares`, given the integral of the mass up to each node.

        With M(x) that integral, a stretch from a to b where v is under the level has the mass
        M(b) - M(a). So a crossing adds M if v rises through the level, and subtracts M if it falls.
        A line that ends under the level adds its whole mass.
        """
        if len(v) > 1 and len(v) * self._v.size > _MOST_COMPARISONS:
            halves = [self._integrate(half, mass_before, points) for half in np.array_split(v, 2)]
            return np.vstack([cdf for cdf, _ in halves]), np.vstack([pdf for _, pdf in halves])
        level = np.clip(v, -_FARTHEST_LEVEL, _FARTHEST_LEVEL).take(self.lane, axis=1)
        under = self._v[:, None] <= level  # (nodes, levels, lines)

        # A crossing lies in a cell between two nodes, and belongs to a pair of a level and a line.
        cell, pair = np.divmod(np.flatnonzero(under[:-1] != under[1:]), level.size)
        line = pair % len(self.lane)
        rising = self._v[cell + 1, line] > self._v[cell, line]
        x, slope = self._locate(level.take(pair), cell, line, points[1])

        mass = local_polynomial(self._mass, cell, line, points[0])
        up_to_crossing = mass_before[cell, line] + integral(mass, x)
        density = np.maximum(polynomial(mass, x), 0) / np.abs(slope)
        cdf = np.bincount(pair, np.where(rising, up_to_crossing, -up_to_crossing), level.size)
        pdf = np.bincount(pair, density, level.size)
        at_end = np.where(under[-1], mass_before[-1], 0.0)
        return cdf.reshape(level.shape) + at_end, pdf.reshape(level.shape)


class GammaLines(Lines):
    """In closed form, where v = origin + degree × log G on each line, with G ~ Gamma(shape, 1).

    With y = (level - origin) / degree, the share below the level is the incomplete gamma function
    P(shape, e^y), or its complement if the degree is negative. The arrays given are (lines,).
    """

    def __init__(
        self, mass: Array, origin: Array, shape: Array, degree: float, lane: Array, size: int
    ) -> None:
        super().__init__(lane, size)
        self._mass, self._origin, self._shape, self._degree = mass, origin, shape, degree
        self._log_gamma = gammaln(shape)

    def _nodes(self) -> tuple[Array, Array, Array]:
        """A line counts as one node. log G has the mean ψ(shape) and the variance ψ'(shape)."""
        shapes, which = np.unique(self._shape, return_inverse=True)  # ψ' is slow, and few differ
        mean = self._origin + self._degree * digamma(shapes)[which]
        return self._mass[None], mean[None], self._degree**2 * polygamma(1, shapes)[which]

    def shares(self, v: Array) -> tuple[Array, Array]:
        y, a = (v.take(self.lane, axis=1) - self._origin) / self._degree, self._shape
        g = np.exp(y)
        share = gammainc(a, g) if self._degree > 0 else gammaincc(a, g)
        # A very small shape leaves mass where g underflows. There, P(a, g) = g^a / Γ(a + 1).
        if (tiny := y < _UNDERFLOW).any():
            below = np.exp(a * y - gammaln(a + 1))
            share = np.where(tiny, below if self._degree > 0 else 1 - below, share)
        log_density = np.fmax(a * y - g - self._log_gamma, -np.inf)  # of log G
        return self._mass * share, self._mass * np.exp(log_density) / abs(self._degree)
