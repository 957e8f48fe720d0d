"""Nested rules: each axis is fitted anew at every node of the axes outside it.

That follows curved ridges and funnels. Axis j has nodes of shape (N_j, ..., N_0, batch), so a
function of the first k coordinates alone has k + 1 array axes, and is summed over k axes only.
A `Scan` is coarse and reaches far: it says where the mass is and whether it is finite. A `Grid`
is fine and covers the mass alone: it gives the values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from lifebayes.inference.posteriors.rules.log_density import LogFactor, Surface
from lifebayes.inference.quantities import ALL, Lanes, Nodes
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.axis import (
    SCAN_NODES,
    SENTINELS,
    Axis,
    Guess,
    Layout,
    Lines,
    Scanned,
    fails_to_fall,
    lay,
    open_if_remote,
    scan,
)

Integrand = Callable[[Point, Lanes], tuple[Array, Array | None]]
"""(point, which of the last axis) -> (log |value|, a number of its sign; None if positive)."""


@dataclass(frozen=True)
class Bounded:
    """An integrand with a finite bound, so that its average exists whatever the tails do."""

    integrand: Integrand

    def __call__(self, point: Point, lanes: Lanes) -> tuple[Array, Array | None]:
        return self.integrand(point, lanes)


def bounded_if(known: bool, integrand: Integrand) -> Integrand:
    return Bounded(integrand) if known else integrand


_STRAY = 1e-8  # the share of an integral that may lie at the rim of a grid, or beyond it
_SPENT_RIM = -28.0  # the log mass of an end node that leaves room for growing integrands
_UNDERFLOW = -200.0  # smaller terms are raised to this, which spares the processor subnormals
_GROWS = 10.0  # an integrand that is nowhere e^10 times its own mean cannot revive a spent tail
_BEST_GAIN = 0.01  # the most by which one more halving of the step is trusted to cut the error
_LAST_TWO = np.array([0, 1, -2, -1])


class Sum(NamedTuple):
    """An integral over a grid, by lane."""

    log_value: Array
    sign: Array
    log_size: Array
    """Of the integral of the absolute value, to which the errors are relative."""
    errors: Array
    """(axes, lanes)."""
    at_rim: Array
    """Whether the integrand has mass at the edge of the grid, or beside where it is unknown."""


class _Lanes(NamedTuple):
    """The lines of one axis: a surface, and the coordinates of the axes outside."""

    surface: Surface
    outer: list[Array]
    members: Array
    """For the log factor: where in its batch each member of this surface belongs."""

    def take(self, lanes: Array | None) -> "_Lanes":
        if lanes is None:
            return self
        shape = self.outer[-1].shape if self.outer else (self.surface.size,)
        outer = [np.broadcast_to(each, shape).reshape(-1)[lanes] for each in self.outer]
        members = lanes % self.surface.size
        return _Lanes(self.surface.take(members), outer, self.members[members])

    def at(self, w: Array) -> "_Lanes":
        return self._replace(outer=[*self.outer, w])

    def with_factor(self, density: Array, w: Array, log_factor: LogFactor | None) -> Array:
        if log_factor is None:
            return density
        return np.asarray(density + log_factor(self.surface.point([*self.outer, w]), self.members))


def _scan_inwards(
    lines: _Lanes,
    log_factor: LogFactor | None,
    tails: bool,
    sizes: tuple[int, ...],
    keep: bool = False,
) -> list[Scanned]:
    """Scan the next axis, integrating out those inside it. With `keep`, their scans follow.

    `sizes` are the numbers of nodes, for as many axes as should have more than the fewest.
    """
    surface, proper = lines.surface, lines.surface.proper and log_factor is None
    size = sizes[0] if sizes else SCAN_NODES

    def scanned_from(guess: Guess, function: Lines) -> Scanned:
        if proper and tails and surface.surely_finite:  # then every rise leads to a peak
            guess = guess._replace(farthest=np.inf)
        scanned = scan(function, guess, proper, tails, size)
        if tails and log_factor is None and not (surface.proper or lines.outer):
            return open_if_remote(scanned, guess)
        return scanned

    if len(lines.outer) == len(surface.names) - 1:
        density, guess = surface.along(lines.outer)

        def innermost(w: Array, lanes: Array | None) -> Array:
            part = lines.take(lanes)
            along = density if lanes is None else part.surface.line(part.outer)
            return part.with_factor(along(w), w, log_factor)

        return [scanned_from(guess, innermost)]

    inner: list[Scanned] = []

    def marginal(w: Array, lanes: Array | None) -> Array:
        scans = _scan_inwards(
            lines.take(lanes).at(w), log_factor, tails, sizes[1:], keep and lanes is None
        )
        inner[:] = scans if lanes is None else []
        return scans[0].log_integral

    scanned = scanned_from(surface.guess(lines.outer), marginal)
    if keep and not inner:  # the last pass covered only some lanes
        values = np.fmax(marginal(scanned.axis.nodes, None), -np.inf)
        scanned = scanned._replace(axis=scanned.axis._replace(log_values=values))
    return [scanned, *inner]


def _highest(values: Array) -> Array:
    """By lane, ignoring NaN."""
    return np.asarray(np.fmax.reduce(np.fmax.reduce(values).reshape(-1, values.shape[-1])))


class _Nested:
    surface: Surface
    axes: list[Axis]
    log_total: Array

    @cached_property
    def point(self) -> Point:
        return Nodes(self.surface.point([axis.nodes for axis in self.axes]))

    @cached_property
    def log_masses(self) -> list[Array]:
        """Entry k is the log probability at the nodes of the first k axes, the rest summed out."""
        masses, steps = [np.zeros(self.surface.size)], -self.log_total
        for axis in self.axes:
            steps = steps + axis.log_step
            masses.append(axis.log_values + steps)
        return masses


class Scan(_Nested):
    """Without `tails` it stays near the mass, and existence must be judged some other way."""

    def __init__(
        self,
        surface: Surface,
        log_factor: LogFactor | None,
        tails: bool,
        sizes: tuple[int, ...] = (),
    ) -> None:
        self._tails = tails
        self.surface, self._scans = surface, []
        if surface.names:
            lines = _Lanes(surface, [], np.arange(surface.size))
            self._scans = _scan_inwards(lines, log_factor, tails, sizes, keep=True)
            self.log_total = self._scans[0].log_integral
        else:
            self.log_total = np.broadcast_to(surface.log_density([]), (surface.size,))
        self.axes = [each.axis for each in self._scans]

    @property
    def layout(self) -> Layout | None:
        """Of the outermost axis."""
        return self._scans[0].layout if self._scans else None

    def open_end(self) -> tuple[str, int] | None:
        """A coordinate and a direction in which the first member's integral is infinite."""
        for name, scanned in reversed(list(zip(self.surface.names, self._scans, strict=True))):
            if (ends := scanned.open[..., 0]).any():
                return name, int(ends[ends != 0][0])
        return None

    @cached_property
    def _log_outside(self) -> list[Array]:
        """Entry k - 1 is 0 at the nodes of the first k axes that a grid leaves out, else -inf."""
        masks, outside = [], np.zeros(1, dtype=bool)
        for (nodes, _, _), layout, _ in self._scans:
            outside = outside | (nodes < layout.low) | (nodes > layout.high)
            masks.append(np.where(outside, 0.0, -np.inf))
        return masks

    def beyond_grid(self, log_abs: Array, log_size: Array) -> Array:
        """The log of an integrand's largest term outside the grid, or -inf if none matters.

        A tail that is level or rising at the sentinels matters, however faint.
        """
        depth = log_abs.ndim - 1
        if depth < 1 or not (grows := _highest(log_abs) > log_size + _GROWS).any():
            return np.full(log_size.shape, -np.inf)
        log_terms = self.log_masses[depth] + log_abs
        largest = _highest(log_terms + self._log_outside[depth - 1])
        matters = largest > log_size + np.log(_STRAY)
        if self._tails:
            matters |= self._fails_to_fall(log_terms)
        return np.where(grows & matters, np.fmax(largest, log_size), -np.inf)

    def _fails_to_fall(self, log_terms: Array) -> Array:
        depth, top = log_terms.ndim - 1, log_terms
        stays = np.zeros(log_terms.shape[-1], dtype=bool)
        for along in range(depth):
            top = np.fmax.reduce(top)
            ends = np.fmax(log_terms.take(_LAST_TWO, axis=along), -np.inf)
            ends = log_sum(ends, tuple(range(along))) if along else ends
            ends = ends - self.axes[depth - 1 - along].log_step[_LAST_TWO]
            stays |= fails_to_fall(ends[::3], ends[1:3], top).reshape(-1, len(stays)).any(axis=0)
        return stays


def waves(index: Array) -> Array:
    """(5, ...) at these nodes: a wave of period 2, and both phases of those of periods 3 and 4."""
    turns = [np.pi * index, *[2 * np.pi * index / period for period in (3, 4)]]
    return np.array([np.cos(turns[0]), *(f(turn) for turn in turns[1:] for f in (np.cos, np.sin))])


def rule_error(sums: Array, geometric: bool = False) -> Array:
    """A trapezoid rule's error, from the sums (5, ...) of its terms times `waves`.

    Those are the errors of the rules that keep every second, third and fourth node. The first can
    be small by the luck of its phase, so it is also extrapolated from the other two. The last
    halving of the step is then taken to gain as much as the one before. That is fair for a kink,
    and cautious for a smooth integrand, whose convergence is `geometric`: its gain squares.
    """
    third, fourth = (2 * np.hypot(sums[k], sums[k + 1]) + 1e-300 for k in (1, 3))
    second = np.maximum(np.abs(sums[0]), third * np.minimum(third / fourth, 1.0) ** 2.5)
    gain = (second / fourth) ** (1 + geometric)
    return np.asarray(second * np.minimum(np.maximum(gain, _BEST_GAIN), 1.0))


@cache
def _rules(count: int) -> Array:
    """Weights for every node, for the two end nodes, and the waves."""
    index = np.arange(count)
    return np.vstack([np.ones(count), index % (count - 1) == 0, waves(index)])


def _rule_sums(terms: Array) -> Array:
    """(rule, axis, lanes): the sum with one axis weighted by a rule, the outermost axis first."""
    sums = []
    while terms.ndim > 1:
        along = terms.reshape(len(terms), -1, terms.shape[-1]).sum(axis=1)
        sums.append(_rules(len(terms)) @ along)
        terms = terms.sum(axis=0)
    return np.stack(sums[::-1], axis=1)


def _share_beside(terms: Array, unknown: Array, total: Array) -> Array:
    """By lane: the share of a sum that lies right beside nodes where a function is unknown."""
    if not unknown.any():
        return np.zeros(total.shape)
    unknown = np.broadcast_to(unknown, terms.shape)
    beside = binary_dilation(unknown, axes=tuple(range(terms.ndim - 1)))
    return np.asarray((terms * beside).reshape(-1, len(total)).sum(axis=0) / total)


class Grid(_Nested):
    def __init__(self, surface: Surface, rules: list[tuple[Array, Array]], values: Array) -> None:
        """From each axis's nodes and log weights, and the log density at the innermost nodes."""
        self.surface, self.sizes, self.axes = surface, tuple(len(x) for x, _ in rules), []
        self._unknown, values = np.isnan(values), np.fmax(values, -np.inf)
        for nodes, log_step in reversed(rules):
            self.axes.insert(0, Axis(nodes, log_step, values))
            values = np.fmax(log_sum(values + log_step), -np.inf)
        self.log_total = values

    def covers_mass(self) -> bool:
        """Whether every axis ends where the density is spent, and nothing is unknown."""
        ends = (np.fmax.reduce(mass[[0, -1]], axis=None) for mass in self.log_masses[1:])
        # A scan does not tell the unknown from the impossible, so no mass may lie beside either.
        whole = (self._height_beside(self.axes[-1].log_values == -np.inf) < _STRAY).all()
        return bool(whole) and all(end < _SPENT_RIM for end in ends)

    def _height_beside(self, unknown: Array) -> Array:
        """Heights, each relative to its line's highest, count: cells at a sharp edge are tiny."""
        if not unknown.any():
            return np.zeros(self.surface.size)
        log_height = sum(axis.log_values - axis.log_values.max(axis=0) for axis in self.axes)
        heights = np.exp(np.fmax(log_height, -np.inf))
        return _share_beside(heights, unknown, np.ones(self.surface.size))

    def share_beside_unknown(self) -> Array:
        """By member: how much of the density stands next to nodes where it is unknown."""
        return self._height_beside(self._unknown)

    def average(self, log_abs: Array, sign: Array | None = None) -> Sum:
        depth = max(log_abs.ndim - 1, 0)
        log_terms = self.log_masses[depth] + log_abs
        count = log_terms.shape[-1]
        errors, at_rim = np.zeros((len(self.axes), count)), np.zeros(count, dtype=bool)
        if depth == 0:
            signs = np.sign(np.ones(count) * (1.0 if sign is None else sign))
            return Sum(log_terms, signs, log_terms, errors, at_rim)
        top = np.fmax(_highest(log_terms), -np.inf)
        terms = log_terms - np.where(np.isfinite(top), top, 0.0)
        terms = np.exp(np.fmax(terms, _UNDERFLOW, out=terms), out=terms)
        sizes = _rule_sums(terms)
        sums = sizes if sign is None else _rule_sums(np.copysign(terms, sign))
        size, total, some = sizes[0, 0], sums[0, 0], top > -np.inf
        errors[:depth] = rule_error(sums[2:]) / size * some
        at_rim = (sizes[1] > _STRAY * size).any(axis=0) & some | (top == np.inf)
        at_rim |= _share_beside(terms, np.isnan(log_abs), size) > _STRAY
        return Sum(np.log(np.abs(total)) + top, np.sign(total), np.log(size) + top, errors, at_rim)

    def total(self, sign: Array | None = None) -> Sum:
        """The integral for which the grid was laid."""
        share = self.average(np.zeros((1,) * (len(self.axes) + 1)), sign)
        finite = np.isfinite(self.log_total)
        return share._replace(
            log_value=np.where(finite, self.log_total + share.log_value, self.log_total),
            log_size=self.log_total,
            errors=np.where(finite, share.errors, 0.0),
        )


def lay_grid(
    surface: Surface, layout: Layout, sizes: tuple[int, ...], log_factor: LogFactor | None = None
) -> Grid:
    """`sizes` counts the nodes of each axis, and `layout` is that of the outermost."""
    lines, rules = _Lanes(surface, [], np.arange(surface.size)), [lay(layout, sizes[0])]
    for size in sizes[1:]:
        lines = lines.at(rules[-1][0])
        # An axis that needed many nodes has features that the shortest scan would miss.
        scanned = _scan_inwards(lines, log_factor, False, (max(SCAN_NODES, size // 6 * 2 + 1),))[0]
        rules.append(lay(scanned.layout, size))
    last = rules[-1][0]
    values = lines.with_factor(surface.line(lines.outer)(last), last, log_factor)
    return Grid(surface, [(nodes, np.log(step)) for nodes, step in rules], values)


def without_sentinels(values: Array) -> Array:
    """Values at a scan's nodes, cut down to those at the nodes of its core."""
    inner = slice(SENTINELS, -SENTINELS)
    return values[tuple(inner if count > 1 else ALL for count in values.shape[:-1])]


def core_of(scan: Scan) -> Grid:
    """A scan's own rule as a grid. A long one often passes the checks, which saves laying one."""
    rules = [(without_sentinels(x), without_sentinels(log_step)) for x, log_step, _ in scan.axes]
    values = without_sentinels(scan.axes[-1].log_values) if scan.axes else scan.log_total
    return Grid(scan.surface, rules, values)
