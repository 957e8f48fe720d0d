"""Interpolation and integration between evenly spaced nodes, by polynomials through the nearest."""

from functools import cache

import numpy as np
from scipy.ndimage import correlate1d

from lifebayes.numerics.arrays import Array


@cache
def _to_coefficients(points: int) -> Array:
    """From the values at the nodes about a cell to a polynomial in the distance past its start."""
    knots = np.arange(points) - (points // 2 - 1.0)
    return np.linalg.inv(np.vander(knots, increasing=True))


def local_polynomial(values: Array, cell: Array, line: Array, points: int) -> Array:
    """Coefficients (points, ...) of the polynomial through `values[:, line]` about each cell."""
    rows = np.add.outer(np.arange(points) - (points // 2 - 1), cell)
    flat = np.minimum(np.maximum(rows, 0), len(values) - 1) * values.shape[1] + line
    coefficients: Array = _to_coefficients(points) @ values.take(flat).reshape(points, -1)
    return coefficients.reshape(rows.shape)


def polynomial(coefficients: Array, x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return np.asarray(total + coefficients[0])


def running_integral(mass: Array, points: int) -> Array:
    """The integral along each line up to each node, of the local polynomials."""
    weights = 1 / np.arange(1, points + 1) @ _to_coefficients(points)
    cells = correlate1d(mass, weights, axis=0, mode="nearest", origin=-1)
    below = np.zeros_like(mass)
    np.cumsum(cells[:-1], axis=0, out=below[1:])
    return below
