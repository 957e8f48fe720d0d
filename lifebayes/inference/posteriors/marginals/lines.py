"""A quantity's distribution from a rule, as a sum over lines of nodes.

Sorting the nodes would give two digits. On each line we find where the quantity crosses the level
asked for, and integrate up to there, which gives six or more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammaln, polygamma

from lifebayes.errors import collect_warnings, warn
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.links import REAL
from lifebayes.numerics.polynomials import local_polynomial, polynomial, running_integral

TOLERANCE = 5e-5
"""The error allowed a quantile: in standard deviations, or relative if that is less."""
FAINT_LINE = -23.0
"""The log of the mass below which a line is left out."""
_WORTH_A_WARNING = 3e-3
# Lines half an sd apart leave a ripple in the cdf. Each derivative multiplies it by 2π / 0.5, so
# ripples of this many sds move a mode or a shortest interval by about 0.1 sd, as sampling would.
_RIPPLE_FOR_MODE, _RIPPLE_FOR_HPD = 1e-3, 1e-2
_THROUGHOUT = (0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975)  # levels, of which some will show a ripple
# Polynomials for the mass pass through so many nodes, and those for the quantity through two fewer.
_MASS_POINTS, _CHECK_POINTS = 10, 8
_HUGE = 1e100  # stands for an infinite or unknown coordinate
_FAR_OUT = 1e30  # past any finite coordinate, yet next to nothing of the way to _HUGE
_BLOCK = 1 << 20  # comparisons at a time
_VISIBLE = 0.04  # standard deviations: a hundredth of the width of a 95% band
_for_a_plot: ContextVar[bool] = ContextVar("for_a_plot", default=False)


@contextmanager
def plot_accuracy() -> Iterator[None]:
    """Within it, an error in a quantile that no plot could show is neither mended nor reported."""
    token = _for_a_plot.set(True)
    try:
        yield
    finally:
        _for_a_plot.reset(token)


class Lines(ABC):
    """Each line belongs to one of `size` lanes. Levels are arrays (levels, lanes)."""

    has_atoms = False
    """Whether some of the mass lies at an end of the quantity's range."""

    def __init__(self, lane: Array, size: int, weight: Array | float = 1.0) -> None:
        self.lane, self.size, self._weight = lane, size, weight

    @abstractmethod
    def shares(self, v: Array) -> tuple[Array, Array]:
        """Each line's part (levels, lines) of the cdf and of the pdf."""

    @abstractmethod
    def _spread(self) -> tuple[Array, Array, Array | float]:
        """Masses (nodes, lines), their coordinates, and the variance about each."""

    def error_along(self, v: Array, shares: Array) -> Array:
        """(levels, lanes): the error in the cdf of integrating along the lines."""
        return np.zeros(v.shape)

    def total(self, by_line: Array) -> Array:
        """(levels, lines) -> (levels, lanes)."""
        if self.size == 1:
            return np.asarray(by_line.sum(axis=1, keepdims=True))
        return np.array([np.bincount(self.lane, each, self.size) for each in by_line])

    def weighted(self, by_line: Array) -> Array:
        return self.total(by_line * self._weight)

    def centre_and_width(self) -> tuple[Array, Array]:
        """Moments under squared weights, which ignore heavy tails and halve a normal's variance."""
        mass, v, variance = self._spread()
        # An atom at an end of the range, such as R(t) = 1 before a threshold, has no coordinate.
        weight = np.where(np.abs(v) < _HUGE, mass * self._weight, 0.0) ** 2
        weight /= np.maximum(self.total(weight.sum(axis=0)[None])[0, self.lane], 1e-300)
        v = np.where(weight > 1e-12, v, 0.0)
        centre = self.total((weight * v).sum(axis=0)[None])[0]
        squares = weight * (2 * (v - centre[self.lane]) ** 2 + variance)
        width = np.sqrt(self.total(squares.sum(axis=0)[None])[0])
        return centre, np.maximum(width, 1e-14 * (1 + np.abs(centre)))


class Crossings(Lines):
    """Any smooth quantity, monotone along the lines or not. Arrays are (nodes, lines)."""

    def __init__(
        self, mass: Array, v: Array, lane: Array, size: int, weight: Array | float = 1.0
    ) -> None:
        super().__init__(lane, size, weight)
        self._mass = np.ascontiguousarray(mass)
        self._v = np.ascontiguousarray(np.fmax(np.fmin(v, _HUGE), -_HUGE))
        self._below = running_integral(self._mass, _MASS_POINTS)
        self.has_atoms = bool(max(self._v.max(initial=0.0), -self._v.min(initial=0.0)) >= _HUGE)

    def _spread(self) -> tuple[Array, Array, float]:
        return self._mass, self._v, 0.0

    def _place(
        self, level: Array, cell: Array, line: Array, points: int
    ) -> tuple[Array, Array, Array]:
        """How far into its cell each crossing lies, the slope there, and whether v is rising."""
        here, there = self._v[cell, line], self._v[cell + 1, line]
        x, slope = (level - here) / (there - here), there - here
        curve = local_polynomial(self._v, cell, line, points)
        derivative = curve[1:] * column(np.arange(1, points), 2)
        for _ in range(2):
            tangent = polynomial(derivative, x)
            newton = x - (polynomial(curve, x) - level) / tangent
            inside = (newton >= 0) & (newton <= 1)
            x, slope = np.where(inside, newton, x), np.where(inside, tangent, slope)
        return x, slope, there > here

    def _integrate(self, v: Array, below: Array, points: int) -> tuple[Array, Array]:
        if len(v) > 1 and len(v) * self._v.size > _BLOCK:
            halves = [self._integrate(half, below, points) for half in np.array_split(v, 2)]
            return np.vstack([cdf for cdf, _ in halves]), np.vstack([pdf for _, pdf in halves])
        level = v.take(self.lane, axis=1)
        under = self._v[:, None] <= level
        cell, pair = np.divmod(np.flatnonzero(under[:-1] != under[1:]), level.size)
        line = pair % len(self.lane)
        x, slope, rising = self._place(level.take(pair), cell, line, points - 2)
        mass = local_polynomial(self._mass, cell, line, points)
        part = below[cell, line] + x * polynomial(mass / column(np.arange(1, points + 1), 2), x)
        cdf = np.bincount(pair, np.where(rising, part, -part), level.size)
        pdf = np.bincount(pair, np.maximum(polynomial(mass, x), 0) / np.abs(slope), level.size)
        return cdf.reshape(level.shape) + under[-1] * below[-1], pdf.reshape(level.shape)

    def shares(self, v: Array) -> tuple[Array, Array]:
        return self._integrate(v, self._below, _MASS_POINTS)

    def error_along(self, v: Array, shares: Array) -> Array:
        rougher = self._integrate(v, running_integral(self._mass, _CHECK_POINTS), _CHECK_POINTS)[0]
        return np.abs(self.weighted(rougher - shares))


class GammaLines(Lines):
    """On each line the coordinate is origin + degree × log G, with G ~ Gamma(shape, 1)."""

    def __init__(
        self, mass: Array, origin: Array, shape: Array, degree: float, lane: Array, size: int
    ) -> None:
        super().__init__(lane, size)
        self._mass, self._origin, self._shape, self._degree = mass, origin, shape, degree
        self._log_gamma = gammaln(shape)

    def _spread(self) -> tuple[Array, Array, Array]:
        shapes, which = np.unique(self._shape, return_inverse=True)
        typical = self._origin + self._degree * digamma(shapes)[which]
        return self._mass[None], typical[None], self._degree**2 * polygamma(1, shapes)[which]

    def shares(self, v: Array) -> tuple[Array, Array]:
        y, a = (v.take(self.lane, axis=1) - self._origin) / self._degree, self._shape
        g = np.exp(y)
        share = (gammainc if self._degree > 0 else gammaincc)(a, g)
        if (tiny := y < -600).any():  # a very small shape leaves mass where exp(y) underflows
            below = np.exp(a * y - gammaln(a + 1))
            share = np.where(tiny, below if self._degree > 0 else 1 - below, share)
        density = np.exp(np.fmax(a * y - g - self._log_gamma, -np.inf)) / abs(self._degree)
        return self._mass * share, self._mass * density


class LineRule(ABC):
    """A quantity's lines on one rule, with the means to check them and to move to a finer rule."""

    lines: Lines

    @abstractmethod
    def errors(self, v: Array, shares: Array) -> Array:
        """(sources of error, levels, lanes), in the cdf."""

    @abstractmethod
    def finer(self, errors: Array) -> "LineRule | None":
        """Given the worst error from each source, in standard deviations."""

    def polished(self) -> "LineRule":
        """With more nodes along the lines, where that is cheap."""
        return self


@dataclass
class QuantileError:
    """The largest met so far, in standard deviations. A posterior's marginals share one."""

    size: float = 0.0


class _Evaluation(NamedTuple):
    levels: Array
    shares: Array
    density: Array


class LineMarginal(Marginal):
    def __init__(
        self,
        quantity: Quantity,
        line_rule: LineRule,
        exists: Array,
        extremes: Callable[[Array], Array],
    ) -> None:
        """`extremes(width)` gives the least and greatest coordinates, ±inf if it has none."""
        self._name, self.link, self._rule = quantity.name, quantity.link, line_rule
        self._exists, self._extremes = exists, extremes
        centre, self.width = line_rule.lines.centre_and_width()
        self.centre = np.where(exists, centre, np.nan)
        self._last: _Evaluation | None = None
        self.worst = QuantileError()
        self.sampled: Callable[[], Marginal] | None = None
        """The same marginal from draws, for when the lines give too rough a density."""

    def trial_error(self, levels: Sequence[float] = (0.025, 0.975)) -> float:
        """That of these quantiles, on the finest rule that may be laid for them. It is not kept."""
        kept, self.worst = self.worst, QuantileError()
        with collect_warnings():
            self.quantile(levels)
        trial, self.worst = self.worst, kept
        return trial.size

    def _smoother(self, ripple: float) -> Marginal | None:
        if self.sampled is None or self.trial_error(_THROUGHOUT) <= ripple:
            return None
        return self.sampled()

    def mode(self) -> Array:
        smoother = self._smoother(_RIPPLE_FOR_MODE)
        return smoother.mode() if smoother else super().mode()

    def shortest_interval(self, alpha: float) -> Array:
        smoother = self._smoother(_RIPPLE_FOR_HPD)
        return smoother.shortest_interval(alpha) if smoother else super().shortest_interval(alpha)

    @cached_property
    def ends(self) -> Array:
        return np.asarray(self.link.value(self._extremes(self.width)) + 0 * self.centre)

    def _evaluate(self, v: Array) -> _Evaluation:
        lines = self._rule.lines
        levels = np.broadcast_to(v, (*v.shape[:-1], lines.size)).reshape(-1, lines.size)
        shares, density = lines.shares(levels)
        return _Evaluation(levels, shares, lines.weighted(density))

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        self._last = last = self._evaluate(v)
        cdf = np.where(self._exists, self._rule.lines.weighted(last.shares), np.nan)
        shape = (*v.shape[:-1], cdf.shape[-1])
        return cdf.reshape(shape), last.density.reshape(shape)

    def _invert(self, p: Array, v: Array) -> tuple[Array, Array]:
        """A search would take a hundred doublings to reach a quantile that lies in an atom."""
        if self._rule.lines.has_atoms:
            below, above = self.cdf(np.array([[-_FAR_OUT], [_FAR_OUT]]))
            v = np.where(p > above, np.inf, np.where(p < below, -np.inf, v))
        return super()._invert(p, v)

    def polish(self) -> None:
        self._rule, self._last = self._rule.polished(), None

    def sharpen(self, v: Array) -> bool:
        last, wanted = self._last, v.reshape(-1, v.shape[-1])
        # A search has just ended next to these levels, so its last evaluation serves the check.
        near = last and last.levels.shape == wanted.shape
        if not (last and near) or (np.abs(last.levels - wanted) > 0.01 * self.width).any():
            last = self._evaluate(v)
        # Far in a tail a quantile's error means little, so the density counts as at least 0.005.
        shifts = self._rule.errors(last.levels, last.shares)
        shifts /= np.maximum(last.density * self.width, 0.005)
        shifts = np.where(self._exists & np.isfinite(wanted), shifts, 0.0)
        worst = float(np.fmax.reduce(shifts, axis=None, initial=0.0))
        if worst < _VISIBLE and _for_a_plot.get():
            return False
        if self.link != REAL:  # a very wide posterior's limits still need their relative digits
            shifts *= np.maximum(self.width, 1.0)
        errors = np.fmax.reduce(shifts, axis=(1, 2), initial=0.0)
        if (errors > TOLERANCE).any() and (better := self._rule.finer(errors)) is not None:
            self._rule, self._last = better, None
            return True
        if worst > _WORTH_A_WARNING >= self.worst.size:
            warn(
                f"The quantiles of {self._name} could be checked only to {worst:.0e} of a"
                " standard deviation."
            )
        self.worst.size = max(self.worst.size, worst)
        return False
