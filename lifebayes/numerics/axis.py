"""One axis of quadrature, which finds an integrand's peak and tails for many lanes at once.

The rule is the trapezoid in s, where u = centre + width * sinh(s). For smooth integrands its error
falls geometrically with the step. Past the nodes that carry mass stand a few far *sentinels*. They
add nothing to a finite integral, but they show an infinite one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, column, log_sum, pick

SENTINELS = 4
_SPENT = 30.0  # a tail is spent once its log has fallen by this much
_REACH = 25.0  # of the last sentinel, in natural units; past e^25 rounding swamps a shape's effect
_FLAT = 1e-3  # a smaller fall between the last two sentinels is no fall
_UNSEEN = 1000.0  # lanes this far below the highest need not be resolved
_STRETCH = 2.5  # the nodes are evenly spaced within this many widths of the centre
_PASSES = 16

_Span = tuple[Array, Array]


class Guess(NamedTuple):
    """Where an integrand may peak, its width there, and the coordinate's natural unit."""

    centre: Array
    width: Array
    unit: Array
    farthest: Array | float = 70.0
    """An integrand that still rises this far from the centre has no peak."""


@dataclass(frozen=True)
class Axis:
    """Nodes along the first array axis, and what they showed in each lane."""

    nodes: Array
    log_step: Array
    log_values: Array
    open: Array
    """-1 or +1 where the integral is infinite towards that end, else 0."""

    @property
    def log_integral(self) -> Array:
        return np.where(self.open != 0, np.inf, log_sum(self.log_values + self.log_step))


@cache
def _fractions(size: int) -> tuple[Array, Array]:
    """Each node's place across the core, and how far it is from there to the last sentinel."""
    index = np.arange(-SENTINELS, size + SENTINELS)
    core = np.clip(index, 0, size - 1)
    return core / (size - 1), (index - core) / SENTINELS


def _lay(layout: tuple[Array, ...], reach: Array, size: int) -> tuple[Array, Array]:
    centre, width, low, high = layout
    across, beyond = (column(each, centre.ndim + 1) for each in _fractions(size))
    scale = _STRETCH * width
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    s = first + (last - first) * across
    far = np.arcsinh(reach / scale)
    s[:SENTINELS] += beyond[:SENTINELS] * np.maximum(far + first, 0.4)
    s[-SENTINELS:] += beyond[-SENTINELS:] * np.maximum(far - last, 0.4)
    grown = np.exp(s)
    shrunk, half = 1 / grown, scale / 2
    step = half * (last - first) / (size - 1)
    return centre + half * (grown - shrunk), np.log(step * (grown + shrunk))


def fails_to_fall(end: Array, before: Array, top: Array) -> Array:
    """Whether a tail is level or rising at its last sentinel, in a way rounding cannot explain."""
    return (
        (end > before - _FLAT)
        & (end > top - _UNSEEN)
        & ((np.abs(end) < 1e9) | (end > before + 1e-6 * np.abs(end)))
    )


def _span(mask: Array) -> _Span:
    """The first and last index at which each lane is true."""
    return mask.argmax(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0)


def _open_ends(
    nodes: Array, values: Array, top: Array, origin: Array, farthest: Array
) -> tuple[Array, Array]:
    """By lane: the end (-1, +1) towards which the integral is infinite, or the peak still lies."""
    open_end, climbing = np.zeros((2, *top.shape), dtype=int)
    if (top == np.inf).any():
        open_end = (top == np.inf) * np.where(values.argmax(axis=0) > len(values) // 2, 1, -1)
    stays = fails_to_fall(values[:: len(values) - 1], values[1 :: len(values) - 3], top)
    if stays.any():
        for side, stay, edge, before in ((-1, stays[0], 0, 1), (1, stays[1], -1, -2)):
            hopeful = (values[edge] > values[before] + _FLAT) & (values[edge] == top)
            hopeful &= np.abs(nodes[edge] - origin) < farthest
            open_end = np.where(stay & ~hopeful, side, open_end)
            climbing = np.where(stay & hopeful, side, climbing)
    return open_end, climbing


def _hidden_height(values: Array, best: Array) -> Array:
    """How much higher than the best node a peak between it and its neighbours could be."""
    beside = [pick(values, np.clip(best + k, 0, len(values) - 1)) for k in (-1, 1)]
    drops = pick(values, best) - np.stack(beside)
    return np.asarray(np.where(np.isfinite(drops), drops, 0.0).max(axis=0))


def _padded(nodes: Array, values: Array) -> Array:
    """The nodes with one more at each end, where a tail that is still alive should be spent."""
    ends, befores = nodes[[0, -1]], nodes[[1, -2]]
    steps = 1.3 * _SPENT / (values[[1, -2]] - values[[0, -1]])
    most = 4 * (nodes[-1] - nodes[0]) / np.abs(ends - befores)
    beyond = ends + (ends - befores) * np.where((steps > 0) & (steps < most), steps, most)
    return np.concatenate([beyond[:1], nodes, beyond[1:]])


def _refitted(
    nodes: Array, values: Array, best: Array, bulk: _Span, alive: _Span
) -> tuple[Array, ...]:
    """A centre, width and ends that suit what the last nodes showed."""
    padded = _padded(nodes, values)
    peak = pick(nodes, best)
    left, right = pick(padded, bulk[0]), pick(padded, bulk[1] + 2)
    low, high = pick(padded, alive[0]), pick(padded, alive[1] + 2)
    width = np.minimum(peak - left, right - peak) / 2.2
    # A plateau that ends in a cliff, as under a vague prior, needs its nodes at the cliff.
    falls = pick(nodes, bulk[0]) - low, high - pick(nodes, bulk[1])
    edge = np.maximum(np.minimum(*falls) / 5.7, width / 300)
    at_cliff = np.where(falls[0] < falls[1], low + 7.7 * edge, high - 7.7 * edge)
    centre = np.where(edge < 0.6 * width, at_cliff, peak)
    width = np.maximum(np.where(edge < 0.6 * width, edge, width), 1e-16 * np.abs(centre))
    low, high = centre + 1.1 * (low - centre), centre + 1.1 * (high - centre)
    return centre, width, np.minimum(low, centre - 2 * width), np.maximum(high, centre + 2 * width)


def adapt(function: Callable[[Array, Array | None], Array], guess: Guess, size: int) -> Axis:
    """Lay `size` nodes over the mass of exp(function), moving and widening them until they fit.

    `function(nodes, None)` serves all lanes. Later passes may give it the flat indices of a few.
    """
    shape = guess.centre.shape
    known = np.empty((4, *shape))
    known[0], known[1], known[2], known[3] = guess
    origin, width, unit, farthest = known.reshape(4, -1)
    width = np.minimum(np.maximum(width, 1e-13 * (1 + np.abs(origin))), 1e250)
    reach = _REACH * np.maximum(unit, 1.0)
    layout: tuple[Array, ...] = (origin, width, origin - 20 * width, origin + 20 * width)
    lanes, batch = np.arange(len(origin)), shape[-1]
    heights, ends = np.empty(len(lanes)), np.zeros(len(lanes), dtype=int)
    for attempt in range(_PASSES):
        nodes, log_step = _lay(layout, reach[lanes], size)
        if len(lanes) == len(origin):
            values = np.fmax(function(nodes.reshape(-1, *shape), None), -np.inf).reshape(
                nodes.shape
            )
            kept = nodes, log_step, values
        else:
            values = np.fmax(function(nodes, lanes), -np.inf)
            for whole, part in zip(kept, (nodes, log_step, values), strict=True):
                whole[:, lanes] = part
        mass = values + log_step
        top, most = values.max(axis=0), mass.max(axis=0)
        alive, bulk = _span(mass >= most - _SPENT), _span(values >= top - 2.0)
        open_end, climbing = _open_ends(nodes, values, top, origin[lanes], farthest[lanes])
        heights[lanes], ends[lanes] = (
            most,
            open_end if attempt < _PASSES - 1 else open_end | climbing,
        )
        covered = (alive[0] > SENTINELS) & (alive[1] < size + SENTINELS - 1)
        slopes = np.minimum(bulk[0] - alive[0], alive[1] - bulk[1])
        resolved = (alive[1] - alive[0] > 0.55 * size) & (bulk[1] - bulk[0] > size / 10)
        unsettled = ~(covered & resolved & (slopes > size / 16)) & np.isfinite(top)
        if not unsettled.any():
            break
        best, member = values.argmax(axis=0), lanes % batch
        highest = heights.reshape(-1, batch).max(axis=0)[member]
        unsettled &= (most + _hidden_height(values, best) > highest - _UNSEEN) | (climbing != 0)
        # A lane narrower than the spacing of floats has been resolved as far as it can be.
        unsettled &= layout[1] > 1e-15 * np.abs(layout[0])
        # One infinite lane decides its whole integral.
        unsettled &= np.abs(ends).reshape(-1, batch).max(axis=0)[member] == 0
        if not unsettled.any():
            break
        layout = tuple(each[unsettled] for each in _refitted(nodes, values, best, bulk, alive))
        lanes = lanes[unsettled]
    nodes, log_step, values = (each.reshape(-1, *shape) for each in kept)
    return Axis(nodes, log_step, values, ends.reshape(shape))
