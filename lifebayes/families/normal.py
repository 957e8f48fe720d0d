"""The standard normal's log cumulative hazard, on which every lognormal fit spends its time."""

import functools

import numpy as np
from scipy.special import log_ndtr

from lifebayes.numerics.arrays import Array

# A table covers |w| < _REACH. With this many knots to a unit, its cubics are within 2e-14.
_REACH, _KNOTS_PER_UNIT = 16, 512
_TABLE_WORTHWHILE = 600  # values; from here on the table is faster, and in the end twice as fast


def _direct(w: Array) -> Array:
    left = w < -9  # there H is F, to rounding
    tail = log_ndtr(np.where(left, w, -w))
    return np.asarray(np.where(left, tail, np.log(-tail)))


@functools.cache
def _cubics() -> Array:
    """(4, cells): Hermite's cubic in the share of each cell, the highest power first."""
    w = np.linspace(-_REACH, _REACH, 2 * _REACH * _KNOTS_PER_UNIT + 1)
    y = _direct(w)
    slope = np.exp(np.exp(y) - y - w * w / 2) / np.sqrt(2 * np.pi) / _KNOTS_PER_UNIT
    rise, first, last = np.diff(y), slope[:-1], slope[1:]
    return np.stack([first + last - 2 * rise, 3 * rise - 2 * first - last, first, y[:-1]])


def log_normal_cumulative(w: Array) -> Array:
    """log(-log Φ(-w))."""
    if w.size < _TABLE_WORTHWHILE:
        return _direct(w)
    share = w * _KNOTS_PER_UNIT
    knot = np.floor(share)
    share -= knot
    cell = knot.astype(np.intp) + _REACH * _KNOTS_PER_UNIT
    highest, *others = _cubics()
    y = highest.take(cell, mode="clip")
    for coefficients in others:
        y *= share
        y += coefficients.take(cell, mode="clip")
    if not (inside := np.abs(w) < _REACH).all():
        y[~inside] = _direct(w[~inside])
    return np.asarray(y)
