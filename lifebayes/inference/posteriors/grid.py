"""Nested quadrature that checks itself, and knows when an integral is infinite."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from lifebayes.inference.posteriors.target import Surface, Tilt
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.axis import SENTINELS, Axis, adapt, fails_to_fall

Integrand = Callable[[Point, Array], tuple[Array, Array | None]]
"""(point, which members of the batch) -> (log |value|, a number of its sign; None if positive)."""

_ENDS = np.array([0, 1, -2, -1])


class Sum(NamedTuple):
    log_value: Array
    sign: Array
    errors: Array
    """By axis and member: the relative change when every second node is dropped."""
    spills: Array
    """Whether the integrand has mass at the edge of the grid, or fails to fall beyond it."""


@cache
def _rules(count: int) -> Array:
    """Weights for every node, every second, every fourth, and the rim with the sentinels."""
    index = np.arange(count)
    rim = np.minimum(index, count - 1 - index) <= SENTINELS
    return np.array([np.ones(count), 2.0 * (index % 2 == 0), 4.0 * (index % 4 == 0), rim])


def _rule_sums(terms: Array) -> Array:
    """(axis, rule, batch): the sum with one axis weighted by a rule, the outermost axis first."""
    sums = []
    while terms.ndim > 1:
        ruled = (_rules(len(terms)) @ terms.reshape(len(terms), -1)).reshape(4, *terms.shape[1:])
        sums.append(ruled.reshape(4, -1, terms.shape[-1]).sum(axis=1))
        terms = ruled[0]
    return np.array(sums[::-1])


def borders(terms: Array, unknown: Array, total: Array) -> Array:
    """Whether there is mass right beside nodes where a function overflowed or is undefined."""
    if not unknown.any():
        return np.zeros(total.shape, dtype=bool)
    unknown = np.broadcast_to(unknown, terms.shape)
    beside = binary_dilation(unknown, axes=tuple(range(terms.ndim - 1)))
    return np.asarray((terms * beside).reshape(-1, len(total)).sum(axis=0) > 1e-9 * total)


def _nest(
    surface: Surface, outer: list[Array], members: Array, sizes: tuple[int, ...], tilt: Tilt | None
) -> list[Axis]:
    """The axes after `outer`. `members` tells the tilt where in its batch these lanes belong."""

    def narrowed(lanes: Array) -> tuple[Surface, list[Array], Array]:
        shape = outer[-1].shape if outer else (surface.size,)
        chosen = [np.broadcast_to(each, shape).reshape(-1)[lanes] for each in outer]
        return surface.take(lanes % surface.size), chosen, members[lanes % surface.size]

    if len(outer) == len(sizes) - 1:
        whole, guess = surface.along(outer)

        def innermost(w: Array, lanes: Array | None) -> Array:
            part, given, who = (surface, outer, members) if lanes is None else narrowed(lanes)
            density = whole(w) if lanes is None else part.line(given)(w)
            return density if tilt is None else density + tilt(part.point([*given, w]), who)

        return [adapt(innermost, guess, sizes[-1])]

    inner: list[Axis] = []

    def marginal(w: Array, lanes: Array | None) -> Array:
        part, given, who = (surface, outer, members) if lanes is None else narrowed(lanes)
        axes = _nest(part, [*given, w], who, sizes, tilt)
        inner[:] = axes if lanes is None else []
        return axes[0].log_integral

    axis = adapt(marginal, surface.guess(outer), sizes[len(outer)])
    if not inner:  # the last pass covered only some lanes
        axis = replace(axis, log_values=np.fmax(marginal(axis.nodes, None), -np.inf))
    return [axis, *inner]


class Grid:
    """Each axis is fitted anew at every node of the axes before it, so it follows curved ridges.

    Axis j has nodes of shape (N_j, ..., N_0, batch).
    """

    def __init__(self, surface: Surface, sizes: tuple[int, ...], tilt: Tilt | None = None) -> None:
        self.surface, self.sizes = surface, sizes
        self.axes = _nest(surface, [], np.arange(surface.size), sizes, tilt) if sizes else []
        if sizes:
            self.log_total = self.axes[0].log_integral
        else:
            self.log_total = np.broadcast_to(surface.log_density([]), (surface.size,))
        self._log_masses: dict[int, Array] = {}

    @cached_property
    def point(self) -> Point:
        return self.surface.point([axis.nodes for axis in self.axes])

    def log_mass(self, depth: int) -> Array:
        """The log probability at each node of the first `depth` axes, the rest summed out."""
        if depth not in self._log_masses:
            steps = sum((axis.log_step for axis in self.axes[:depth]), -self.log_total)
            self._log_masses[depth] = (
                self.axes[depth - 1].log_values + steps if depth else 0 * steps
            )
        return self._log_masses[depth]

    def open_end(self) -> tuple[str, int] | None:
        """A coordinate and a direction in which the first member's integral is infinite."""
        for name, axis in reversed(list(zip(self.surface.names, self.axes, strict=True))):
            if (ends := axis.open[..., 0]).any():
                return name, int(ends[ends != 0][0])
        return None

    def average(self, log_abs: Array, sign: Array | None = None) -> Sum:
        depth, batch = max(log_abs.ndim - 1, 0), self.surface.size
        log_terms = self.log_mass(depth) + log_abs
        errors, spills = np.zeros((len(self.axes), batch)), np.zeros(batch, dtype=bool)
        if depth == 0:
            return Sum(
                log_terms,
                np.sign(np.ones(batch) * (1.0 if sign is None else sign)),
                errors,
                spills,
            )
        top = np.fmax.reduce(np.fmax.reduce(log_terms).reshape(-1, batch), initial=-np.inf)
        # The floor also removes NaN, and spares the processor slow subnormal numbers.
        terms = log_terms - np.where(np.isfinite(top), top, 0.0)
        terms = np.exp(np.fmax(terms, -200.0, out=terms), out=terms)
        sizes = _rule_sums(terms)
        sums = sizes if sign is None else _rule_sums(np.copysign(terms, sign))
        size, total = sizes[0, 0], sums[0, 0]
        errors[:depth] = np.abs(sums[:, 1] - total) / size
        if len(self.axes) > 1:
            # Refining is dear here, so count on the last halving's gain (up to 100) once more.
            coarser = np.maximum(np.abs(sums[:, 2] - total) / size, 1e-300)
            errors[:depth] *= np.clip(errors[:depth] / coarser, 0.01, 1.0)
        errors[:, top == -np.inf] = 0.0
        spills = (sizes[:, 3] > 1e-9 * size).any(axis=0) & (top > -np.inf)
        spills |= borders(terms, np.isnan(log_abs), size)
        # A function that is nowhere much above its own mean cannot revive a spent tail.
        largest = np.fmax.reduce(np.fmax.reduce(log_abs).reshape(-1, log_abs.shape[-1]))
        if (grows := largest > top + np.log(size) + 10).any():
            spills |= grows & self._fails_to_fall(log_terms)
        return Sum(np.log(np.abs(total)) + top, np.sign(total), errors, spills | (top == np.inf))

    def _fails_to_fall(self, log_terms: Array) -> Array:
        depth, top, stays = log_terms.ndim - 1, log_terms, np.zeros(self.surface.size, dtype=bool)
        for along in range(depth):
            top = np.fmax.reduce(top)
            ends = np.fmax(log_terms.take(_ENDS, axis=along), -np.inf)
            ends = log_sum(ends, tuple(range(along))) if along else ends
            ends = ends - self.axes[depth - 1 - along].log_step[_ENDS]
            stays |= fails_to_fall(ends[::3], ends[1:3], top).reshape(-1, len(stays)).any(axis=0)
        return stays

    def total(self, sign: Array | None = None) -> Sum:
        """The integral for which the grid was laid."""
        if not self.axes:
            return Sum(
                self.log_total,
                self.average(np.zeros(()), sign).sign,
                np.zeros((0, self.surface.size)),
                np.zeros(1, dtype=bool),
            )
        result = self.average(np.zeros((1,) * (len(self.axes) + 1)), sign)
        finite = np.isfinite(self.log_total)
        log_value = np.where(finite, self.log_total + result.log_value, self.log_total)
        return Sum(log_value, result.sign, np.where(finite, result.errors, 0.0), result.spills)
