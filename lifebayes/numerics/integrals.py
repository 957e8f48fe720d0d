"""Integrals of many falling functions at once, each over a span that may be endless."""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import NEGLIGIBLE, Array, log_sum, softplus

_INTERVALS = 24
_MOST_HALVINGS = 9
_CONVERGED = 1e-6  # the change on halving the step; the error left is about its square
_TOLERATED = 1e-4  # the change at the last halving
_BLOCK = 2048  # members at a time, so that members × nodes stay near the processor's cache


def log_integral(
    height: Callable[[Array, Array], Array], room: Array, marks: Array, most: float = np.inf
) -> Array:
    """log ∫ exp(height(log δ, members)) dδ from 0 to exp(room); NaN where it does not settle.

    `marks` (2, members) are values of log δ between which the integrand falls away, and past
    log δ = `most` it is negligible. With 1/δ = exp(-z) + exp(-room) and z = centre + width sinh s,
    the trapezoid rule in s converges geometrically, whatever the integrand does at the two ends
    (Takahasi and Mori, 1974).
    """
    result = np.where(room == -np.inf, -np.inf, np.nan)
    centre = np.where(np.isfinite(marks[0]), marks[0], np.minimum(room, 0.0))
    gap = marks[1] - marks[0]
    width = np.where((marks[1] < room) & (gap > 0), np.clip(gap, 1e-9, 1.0), 1.0)
    endless = room > most
    room, top = np.where(endless, np.inf, room), np.where(endless, most, room + NEGLIGIBLE)
    low, high = -np.arcsinh(NEGLIGIBLE / width), np.arcsinh((top - centre) / width)

    def total(shares: Array, some: Array) -> Array:
        s = low[some] + shares[:, None] * (high - low)[some]
        z = centre[some] + width[some] * np.sinh(s)
        shrink = softplus(z - room[some])
        stretch = np.log(np.cosh(s) * (width * (high - low))[some])
        return log_sum(height(z - shrink, some) + z - 2 * shrink + stretch)

    members = np.flatnonzero(room > -np.inf)
    for first in range(0, len(members), _BLOCK):
        some, count = members[first : first + _BLOCK], _INTERVALS
        value = total(np.arange(count + 1) / count, some) - np.log(count)
        for halving in range(1, _MOST_HALVINGS + 1):
            between = total((np.arange(count) + 0.5) / count, some) - np.log(count)
            finer, count = np.logaddexp(value, between) - np.log(2), 2 * count
            allowed = _TOLERATED if halving == _MOST_HALVINGS else _CONVERGED
            done = (np.abs(finer - value) < allowed) | (finer == value)
            result[some[done]] = finer[done]
            going = ~done & ~np.isnan(finer)
            some, value = some[going], finer[going]
            if not len(some):
                break
    return result
