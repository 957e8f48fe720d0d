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
SPENT = 30.0  # a tail is spent once its log has fallen by this much
_REACH = 25.0  # of the last sentinel, in natural units; past e^25 rounding swamps a shape's effect
_FARTHEST = 70.0  # an integrand that still rises this far away has no peak
_FLAT = 1e-3  # a smaller fall between the last two sentinels is no fall
_UNSEEN = 1000.0  # lanes this far below the highest need not be resolved
_STRETCH = 2.5  # the nodes are evenly spaced within this many widths of the centre
_PASSES = 16


class Guess(NamedTuple):
    """Where an integrand may peak, its width there, and the coordinate's natural unit."""

    centre: Array
    width: Array
    unit: Array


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


def _lay(
    centre: Array, width: Array, low: Array, high: Array, reach: Array, size: int
) -> tuple[Array, Array]:
    across, beyond = (column(each, centre.ndim + 1) for each in _fractions(size))
    scale = _STRETCH * width
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    s = first + (last - first) * across
    far = np.arcsinh(reach / scale)
    s[:SENTINELS] += beyond[:SENTINELS] * np.maximum(far + first, 0.4)
    s[-SENTINELS:] += beyond[-SENTINELS:] * np.maximum(far - last, 0.4)
    sinh = np.sinh(s)
    return centre + scale * sinh, np.log(scale * (last - first) / (size - 1)) + np.log1p(
        sinh * sinh
    ) / 2


def fails_to_fall(end: Array, before: Array, top: Array) -> Array:
    """Whether a tail is level or rising at its last sentinel, in a way rounding cannot explain."""
    return (
        (end > before - _FLAT)
        & (end > top - _UNSEEN)
        & ((np.abs(end) < 1e9) | (end > before + 1e-6 * np.abs(end)))
    )


def _span(mask: Array) -> tuple[Array, Array]:
    return mask.argmax(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0)


def adapt(function: Callable[[Array], Array], guess: Guess, size: int) -> Axis:
    """Lay `size` nodes over the mass of exp(function), moving and widening them until they fit."""
    centre, width, unit = np.broadcast_arrays(*guess)
    origin, unit = centre, np.maximum(unit, 1.0)
    low, high = centre - 20 * width, centre + 20 * width
    end = size + 2 * SENTINELS - 1
    for _ in range(_PASSES):
        nodes, log_step = _lay(centre, width, low, high, _REACH * unit, size)
        raw = function(nodes)
        values = np.fmax(raw, -np.inf)
        top = values.max(axis=0)
        mass = values + log_step
        most = mass.max(axis=0)
        first, last = _span(mass >= most - SPENT)
        left, right = _span(values >= top - 2.0)

        open_end = np.where(top == np.inf, np.where(values.argmax(axis=0) > end // 2, 1, -1), 0)
        climbing = np.zeros(top.shape, dtype=bool)
        for side, edge, before in ((-1, 0, 1), (1, end, end - 1)):
            stays = fails_to_fall(values[edge], values[before], top)
            if stays.any():
                # The peak may only lie further out, if the rise is real and we have not gone far.
                hopeful = (values[edge] > values[before] + _FLAT) & (values[edge] == top)
                hopeful &= np.abs(nodes[edge] - origin) < _FARTHEST * unit
                open_end = np.where(stays & ~hopeful, side, open_end)
                climbing |= stays & hopeful
        covered = (first > SENTINELS) & (last < end - SENTINELS) & (last - first > 0.55 * size)
        unsettled = ~(covered & (right - left > size / 10)) & (open_end == 0) & np.isfinite(top)
        if not unsettled.any():
            break

        best = values.argmax(axis=0)
        drops = top - np.stack([pick(values, np.clip(best + k, 0, end)) for k in (-1, 1)])
        hidden = np.where(np.isfinite(drops), drops, 0.0).max(axis=0)
        highest = most.reshape(-1, most.shape[-1]).max(axis=0)
        # A lane narrower than the spacing of floats has been resolved as far as it can be.
        unsettled &= ((most + hidden > highest - _UNSEEN) | climbing) & (
            width > 1e-15 * np.abs(centre)
        )
        # One infinite lane decides its whole integral.
        unsettled &= ~(open_end != 0).reshape(-1, most.shape[-1]).any(axis=0)
        if not unsettled.any():
            break
        middle = pick(nodes, best)
        padded = np.concatenate(
            [nodes[:1] - 2 * (centre - nodes[0]), nodes, nodes[-1:] + 2 * (nodes[-1] - centre)]
        )
        half = np.minimum(middle - pick(padded, left), pick(padded, right + 2) - middle)
        centre = np.where(unsettled, middle, centre)
        width = np.where(unsettled, np.maximum(half / 2.2, 1e-16 * np.abs(middle)), width)
        low = np.where(unsettled, middle + 1.1 * (pick(padded, first) - middle), low)
        high = np.where(unsettled, middle + 1.1 * (pick(padded, last + 2) - middle), high)
        low, high = np.minimum(low, centre - 2 * width), np.maximum(high, centre + 2 * width)
    else:
        open_end = np.where(climbing, np.where(best > end // 2, 1, -1), open_end)
    return Axis(nodes, log_step, values, open_end)
