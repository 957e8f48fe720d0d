"""The peak of a smooth function on (-1, 1), from one evaluation at Chebyshev points.

The interpolant of an analytic function converges geometrically, and its last coefficients show its
error (Trefethen 2013, "Approximation Theory and Approximation Practice", chapters 8 and 18).
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from lifebayes.numerics.arrays import Array

_DEGREES = np.arange(48)
NODES = chebyshev.chebpts1(len(_DEGREES))
_GRID = np.linspace(-1, 1, 401)
_RESOLVED = 1e-13  # the last coefficients relative to the values: a little above rounding
_NEWTON_STEPS = 2  # take the grid's error of 0.0025 below 1e-10


@cache
def _operators() -> tuple[Array, Array]:
    """Maps from values at the nodes: to the coefficients of f, f' and f'', and to f on the grid."""
    fit = np.linalg.inv(chebyshev.chebvander(NODES, _DEGREES[-1]))
    derivatives = [np.pad(chebyshev.chebder(fit, m), ((0, m), (0, 0))) for m in range(3)]
    return np.stack(derivatives), chebyshev.chebvander(_GRID, _DEGREES[-1]) @ fit


def interpolated_peak(values: Array) -> tuple[float, Array] | None:
    """Where the first of k functions peaks, and (3, k): the value, slope and curvature of each.

    `values` (nodes, k) are at `NODES`. None if a function is unresolved or the peak is not inside.
    """
    to_coefficients, to_grid = _operators()
    coefficients = to_coefficients @ values
    if not (np.abs(coefficients[0, -3:]) < _RESOLVED * np.abs(values).max(axis=0)).all():
        return None
    x = float(_GRID[(to_grid @ values[:, 0]).argmax()])
    for remaining in range(_NEWTON_STEPS, -1, -1):
        if not abs(x) < 1:
            return None
        local = np.cos(_DEGREES * math.acos(x)) @ coefficients
        if remaining:
            x -= local[1, 0] / local[2, 0]
    return x, local
