"""Nested trapezoid rules, in which each axis is placed anew at every node of those outside it.

    ∫∫ p(w0, w1) dw1 dw0 ≈ Σ_i Δw0_i Σ_j Δw1_ji p(w0_i, w1_ji)

The inner nodes w1_ji follow the conditional density at w0_i, so the rule follows curved ridges and
funnels. A `Scan` is coarse and reaches far: it says where the mass is and whether it is finite. A
`Grid` is fine and covers the mass alone: it gives the values, with an estimate of their error.

Axis k has nodes of shape (N_k, ..., N_0, batch), the innermost axis first. A function of only the
first k coordinates thus has k + 1 array axes, and is summed against their marginal density. The
last array axis holds the lanes, which are the members of a batch or the entries of a quantity.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from lifebayes.inference.posteriors.rules.log_density import LogDensity, LogFactor
from lifebayes.inference.quantities import ALL, Nodes
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.axis import (
    PROBES,
    SCAN_NODES,
    Scanned,
    fails_to_fall,
    infinite_if_remote,
    scan,
)
from lifebayes.numerics.trapezoid import Axis, Layout, lay, rule_error, waves

# An integrand that is nowhere e^10 times its own mean cannot revive a tail that has fallen by e^32.
# Most are like that, and not looking at their tails makes a curve's means three times as quick.
_MODEST = 10.0
# The share of an integral that may lie at the edge of a grid, or beyond it. Such a node stands for
# a whole tail, so this is a hundredth of the error that an integral is allowed.
_STRAY_SHARE = 1e-8
# Unknown and smaller terms of a sum are put at this, since exp is slow where it underflows.
_LOG_NOTHING = -200.0


class _Lines(NamedTuple):
    """The lines along the next axis, one through each node of the axes outside it."""

    density: LogDensity
    log_factor: LogFactor | None
    members: Array
    """Which of the factor's members each member of the density is."""
    outer: list[Array]

    @classmethod
    def outermost(cls, density: LogDensity, log_factor: LogFactor | None) -> "_Lines":
        return cls(density, log_factor, np.arange(density.size), [])

    def through(self, w: Array) -> "_Lines":
        """The lines of the next axis inwards, through the nodes w of this one."""
        return self._replace(outer=[*self.outer, w])

    def take(self, lanes: Array | None) -> "_Lines":
        """Some of the lines, by their flat indices, as a batch of their own."""
        if lanes is None:
            return self
        shape = self.outer[-1].shape if self.outer else (self.density.size,)
        outer = [np.broadcast_to(each, shape).reshape(-1)[lanes] for each in self.outer]
        members = lanes % self.density.size
        return _Lines(self.density.take(members), self.log_factor, self.members[members], outer)

    def log_values(self, w: Array, line: Callable[[Array], Array] | None = None) -> Array:
        """log(density × factor) on the innermost axis. `line` is the density's, if at hand."""
        values = (line or self.density.line(self.outer))(w)
        if self.log_factor is None:
            return values
        point = self.density.point([*self.outer, w])
        return np.asarray(values + self.log_factor(point, self.members))


def _scan_inwards(
    lines: _Lines, tails: bool, sizes: tuple[int, ...] = (), keep_inner: bool = False
) -> list[Scanned]:
    """Scan these lines, with the axes inside them integrated out by scans of their own.

    The result starts with the scan of this axis. With `keep_inner`, those of the inner axes at its
    final nodes follow. `sizes` are the numbers of nodes, from this axis in, if not SCAN_NODES.
    """
    density, inner_scans = lines.density, []
    innermost = len(lines.outer) == len(density.names) - 1
    line, guess = density.along(lines.outer) if innermost else (None, density.guess(lines.outer))

    def log_marginal(w: Array, lanes: Array | None) -> Array:
        nonlocal inner_scans
        whole = lanes is None
        if innermost:
            return lines.take(lanes).log_values(w, line if whole else None)
        scans = _scan_inwards(lines.take(lanes).through(w), tails, sizes[1:], keep_inner and whole)
        inner_scans = scans if whole else []
        return scans[0].log_integral

    plain = lines.log_factor is None
    if tails and plain and density.surely_finite:
        guess = guess._replace(farthest=np.inf)  # every rise leads to a peak
    size = sizes[0] if sizes else SCAN_NODES
    scanned = scan(log_marginal, guess, plain and density.proper, tails, size)
    # A proper prior, a factor or an extreme outer coordinate can put a true peak far away.
    if tails and plain and not density.proper and not lines.outer:
        scanned = infinite_if_remote(scanned, guess)

    if keep_inner and not innermost and not inner_scans:  # the last pass covered only some lanes
        values = np.fmax(log_marginal(scanned.axis.nodes, None), -np.inf)
        scanned = scanned._replace(axis=scanned.axis._replace(log_values=values))
    return [scanned, *inner_scans]


def _highest(values: Array) -> Array:
    """By lane, ignoring NaN."""
    return np.asarray(np.fmax.reduce(np.fmax.reduce(values).reshape(-1, values.shape[-1])))


class _Nested:
    """Axis k holds the log marginal density of the first k + 1 coordinates."""

    density: LogDensity
    axes: list[Axis]
    log_total: Array

    @cached_property
    def point(self) -> Point:
        return Nodes(self.density.point([axis.nodes for axis in self.axes]))

    @cached_property
    def log_masses(self) -> list[Array]:
        """Item k is the log probability at the nodes of the first k axes, the rest summed out."""
        masses, log_weight = [np.zeros(self.density.size)], -self.log_total
        for axis in self.axes:
            log_weight = log_weight + axis.log_step
            masses.append(axis.log_values + log_weight)
        return masses


class Scan(_Nested):
    """Without `tails` it stays near the mass, and existence must be judged some other way."""

    def __init__(
        self,
        density: LogDensity,
        log_factor: LogFactor | None,
        tails: bool,
        sizes: tuple[int, ...] = (),
    ) -> None:
        self.density, self._tails, self._scans = density, tails, []
        if density.names:
            lines = _Lines.outermost(density, log_factor)
            self._scans = _scan_inwards(lines, tails, sizes, keep_inner=True)
            self.log_total = self._scans[0].log_integral
        else:  # the only parameter was integrated in closed form
            self.log_total = np.broadcast_to(density.log_density([]), (density.size,))
        self.axes = [each.axis for each in self._scans]

    @property
    def layout(self) -> Layout | None:
        """Of the outermost axis."""
        return self._scans[0].layout if self._scans else None

    def infinite_end(self) -> tuple[str, int] | None:
        """A coordinate and a direction in which the first member's mass is infinite."""
        for name, scanned in reversed(list(zip(self.density.names, self._scans, strict=True))):
            if (ends := scanned.infinite_end[..., 0]).any():
                return name, int(ends[ends != 0][0])
        return None

    def as_grid(self) -> "Grid":
        """The scan's own nodes, less the probes. If they are many, that saves laying a grid."""
        rules = [(without_probes(x), without_probes(log_step)) for x, log_step, _ in self.axes]
        values = without_probes(self.axes[-1].log_values) if self.axes else self.log_total
        return Grid(self.density, rules, values)

    @cached_property
    def _log_outside(self) -> list[Array]:
        """Item k is 0 at the nodes of axis k that lie beyond a grid's ends, and -inf elsewhere."""
        masks, outside = [], np.zeros(1, dtype=bool)
        for (nodes, _, _), layout, _ in self._scans:
            outside = outside | (nodes < layout.low) | (nodes > layout.high)
            masks.append(np.where(outside, 0.0, -np.inf))
        return masks

    def beyond_grid(self, log_abs: Array, log_size: Array) -> Array:
        """By lane: the log of the largest term of E|g| that a grid misses, or -inf if none matters.

        `log_abs` is log |g| at the scan's nodes, and `log_size` is log E|g| on the grid. A tail
        that is level or rising at the probes matters, however faint it is.
        """
        n_axes = log_abs.ndim - 1
        if n_axes < 1 or not (_highest(log_abs) > log_size + _MODEST).any():
            return np.full(log_size.shape, -np.inf)
        log_terms = self.log_masses[n_axes] + log_abs
        largest = _highest(log_terms + self._log_outside[n_axes - 1])
        matters = largest > log_size + np.log(_STRAY_SHARE)
        if self._tails:
            matters |= self._fails_to_fall(log_terms)
        return np.where(matters, np.fmax(largest, log_size), -np.inf)

    def _fails_to_fall(self, log_terms: Array) -> Array:
        """By lane: whether g × density fails to fall at either end of any line, on any axis."""
        n_axes, n_lanes = log_terms.ndim - 1, log_terms.shape[-1]
        probes = np.array([0, -1, 1, -2])  # the two ends, and then the probes before them
        top, endless = log_terms, np.zeros(n_lanes, dtype=bool)
        for n_inner, axis in enumerate(reversed(self.axes[:n_axes])):
            top = np.fmax.reduce(top)
            log_mass = np.fmax(log_terms.take(probes, axis=n_inner), -np.inf)
            if n_inner:
                log_mass = log_sum(log_mass, tuple(range(n_inner)))
            log_f = log_mass - axis.log_step[probes]
            endless |= fails_to_fall(log_f[:2], log_f[2:], top).reshape(-1, n_lanes).any(axis=0)
        return endless


def without_probes(values: Array) -> Array:
    """Values at a scan's nodes, cut down to those at the nodes of `Scan.as_grid`."""
    inner = slice(PROBES, -PROBES)
    return values[tuple(inner if count > 1 else ALL for count in values.shape[:-1])]


class Sum(NamedTuple):
    """An integral of g over a grid, by lane."""

    log_value: Array
    sign: Array
    log_size: Array
    """The log of the integral of |g|, to which the errors are relative."""
    errors: Array
    """(axes, lanes)."""
    at_edge: Array
    """Whether g has mass at the edge of the grid, or beside where it is unknown."""


@cache
def _patterns(count: int) -> Array:
    """(7, count): weights that sum all the nodes of an axis, its two ends, and its five waves."""
    ends = np.zeros(count)
    ends[[0, -1]] = 1.0
    return np.vstack([np.ones(count), ends, waves(np.arange(count))])


def _pattern_sums(terms: Array) -> Array:
    """(7, axes, lanes): the sum of all terms, weighted along one axis by one of `_patterns`."""
    sums = []
    while terms.ndim > 1:
        by_node = terms.reshape(len(terms), -1, terms.shape[-1]).sum(axis=1)
        sums.append(_patterns(len(terms)) @ by_node)
        terms = terms.sum(axis=0)
    return np.stack(sums[::-1], axis=1)


def _sum_beside(terms: Array, marked: Array) -> Array:
    """By lane: the sum of the terms at the marked nodes and their neighbours."""
    marked = np.broadcast_to(marked, terms.shape)
    beside = binary_dilation(marked, axes=tuple(range(terms.ndim - 1)))
    return np.asarray(np.where(beside, terms, 0.0).reshape(-1, terms.shape[-1]).sum(axis=0))


class Grid(_Nested):
    def __init__(
        self, density: LogDensity, rules: list[tuple[Array, Array]], log_values: Array
    ) -> None:
        """From each axis's nodes and log weights, and the log density at the innermost nodes."""
        self.density, self.sizes, self.axes = density, tuple(len(x) for x, _ in rules), []
        self._unknown, log_values = np.isnan(log_values), np.fmax(log_values, -np.inf)
        for nodes, log_step in reversed(rules):
            self.axes.insert(0, Axis(nodes, log_step, log_values))
            log_values = np.fmax(log_sum(log_values + log_step), -np.inf)
        self.log_total = log_values

    def has_mass_beside_zero(self) -> bool:
        """Whether the density drops abruptly to 0. In a scan, that may mean that it is unknown."""
        zero = self.axes[-1].log_values == -np.inf
        return not (self._height_beside(zero) < _STRAY_SHARE).all()

    def height_beside_unknown(self) -> Array:
        """By member: the relative height of the density next to nodes where it is unknown."""
        return self._height_beside(self._unknown)

    def _height_beside(self, marked: Array) -> Array:
        """By member: the sum, next to the marked nodes, of Π_k p(w_k | outer) / max p(w_k | outer).

        Masses would not do, since an axis narrows its steps at a sharp edge until they hold none.
        """
        if not marked.any():
            return np.zeros(self.density.size)
        log_height = sum(axis.log_values - axis.log_values.max(axis=0) for axis in self.axes)
        return _sum_beside(np.exp(np.fmax(log_height, -np.inf)), marked)

    def average(self, log_abs: Array, sign: Array | None = None) -> Sum:
        """E[g] = Σ probability × g, from log |g| and its sign at the nodes of the outer axes."""
        n_axes = max(log_abs.ndim - 1, 0)
        log_terms = self.log_masses[n_axes] + log_abs
        n_lanes = log_terms.shape[-1]
        errors = np.zeros((len(self.axes), n_lanes))
        if n_axes == 0:  # g is a constant
            signs = np.ones(n_lanes) * (1.0 if sign is None else np.sign(sign))
            return Sum(log_terms, signs, log_terms, errors, np.zeros(n_lanes, dtype=bool))

        top = np.fmax(_highest(log_terms), -np.inf)
        terms = log_terms - np.where(np.isfinite(top), top, 0.0)
        terms = np.exp(np.fmax(terms, _LOG_NOTHING, out=terms), out=terms)
        absolute = _pattern_sums(terms)
        signed = absolute if sign is None else _pattern_sums(np.copysign(terms, sign))
        size, at_ends, total, wave_sums = absolute[0, 0], absolute[1], signed[0, 0], signed[2:]

        nonzero = top > -np.inf
        errors[:n_axes] = np.where(nonzero, rule_error(wave_sums) / size, 0.0)
        at_edge = (nonzero & (at_ends > _STRAY_SHARE * size).any(axis=0)) | (top == np.inf)
        if (unknown := np.isnan(log_abs)).any():
            at_edge |= _sum_beside(terms, unknown) > _STRAY_SHARE * size
        return Sum(np.log(np.abs(total)) + top, np.sign(total), np.log(size) + top, errors, at_edge)

    def total(self, sign: Array | None = None) -> Sum:
        """The integral of the density × factor for which the grid was laid, given the signs."""
        mean_sign = self.average(np.zeros((1,) * (len(self.axes) + 1)), sign)
        finite = np.isfinite(self.log_total)
        return mean_sign._replace(
            log_value=np.where(finite, self.log_total + mean_sign.log_value, self.log_total),
            log_size=self.log_total,
            errors=np.where(finite, mean_sign.errors, 0.0),
        )


def lay_grid(
    density: LogDensity, layout: Layout, sizes: tuple[int, ...], log_factor: LogFactor | None = None
) -> Grid:
    """A grid with `sizes` nodes. `layout` is the outermost axis's, and scans find the others."""
    lines, rules = _Lines.outermost(density, log_factor), [lay(layout, sizes[0])]
    for size in sizes[1:]:
        lines = lines.through(rules[-1][0])
        # An axis that needs many nodes has features that the shortest scan would miss.
        scan_size = max(SCAN_NODES, size // 6 * 2 + 1)  # about a third, and odd
        scanned = _scan_inwards(lines, tails=False, sizes=(scan_size,))[0]
        rules.append(lay(scanned.layout, size))
    log_values = lines.log_values(rules[-1][0])
    return Grid(density, [(nodes, np.log(step)) for nodes, step in rules], log_values)
