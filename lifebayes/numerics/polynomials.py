"""Interpolation and integration between evenly spaced nodes, by polynomials through the nearest.

A *cell* is the gap between a node and the next, and x in [0, 1] is a place in it. Each cell has its
own Lagrange polynomial, through an even number of points with half of them on each side. A
polynomial is an array (points, ...) of the coefficients of 1, x, x², and so on.

Past the ends of a line its last value is repeated, which suits a density that has died out there.
"""

from functools import cache

import numpy as np
from scipy.ndimage import correlate1d

from lifebayes.numerics.arrays import Array, column


def _offsets(points: int) -> Array:
    """The x of the nodes about a cell, such as -1, 0, 1, 2."""
    return np.arange(points) - (points // 2 - 1)


@cache
def _to_coefficients(points: int) -> Array:
    """The inverse Vandermonde matrix, which turns the values at those nodes into coefficients."""
    return np.linalg.inv(np.vander(_offsets(points).astype(float), increasing=True))


def local_polynomial(values: Array, cell: Array, line: Array, points: int) -> Array:
    """(points, ...): the polynomials through `values` (nodes, lines) about cells (...) of lines."""
    nodes = np.clip(np.add.outer(_offsets(points), cell), 0, len(values) - 1)
    nearby = values.take(nodes * values.shape[1] + line)  # quicker than values[nodes, line]
    coefficients: Array = _to_coefficients(points) @ nearby.reshape(points, -1)
    return coefficients.reshape(nodes.shape)


def polynomial(coefficients: Array, x: Array) -> Array:
    """Each polynomial at its own x, by Horner's rule in place."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return np.asarray(total + coefficients[0])


def derivative(coefficients: Array) -> Array:
    powers = column(np.arange(1, len(coefficients)), coefficients.ndim)
    return np.asarray(coefficients[1:] * powers)


def integral(coefficients: Array, x: Array) -> Array:
    """From 0 to x."""
    powers = column(np.arange(1, len(coefficients) + 1), coefficients.ndim)
    return np.asarray(x * polynomial(coefficients / powers, x))


def running_integral(values: Array, points: int) -> Array:
    """(nodes, lines): the integral of the local polynomials from a line's start to each node."""
    weights = 1 / np.arange(1, points + 1) @ _to_coefficients(points)  # of the nodes, in one cell
    cells = correlate1d(values, weights, axis=0, mode="nearest", origin=-1)
    before = np.zeros_like(values)
    np.cumsum(cells[:-1], axis=0, out=before[1:])
    return before
