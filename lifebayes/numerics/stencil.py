"""Fourth-order finite differences and interpolation, so that no family needs derivatives."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array

# In units over which a function changes by order one, this step balances truncation and rounding.
STEP = 0.003

MULTIPLES = np.array([-2.0, -1.0, 1.0, 2.0])
_SECOND = np.array([-1.0, 16.0, 16.0, -1.0]) / 12


class Local(NamedTuple):
    """A function's value (n,), gradient (n, d) and Hessian (n, d, d) at n points."""

    value: Array
    gradient: Array
    hessian: Array


def first_difference(f: Sequence[Array] | Array) -> Array:
    """The derivative per step, from a function's values at `MULTIPLES` of the step."""
    return np.asarray((f[0] - f[3] + 8 * (f[2] - f[1])) / 12)


@cache
def stencil(d: int) -> tuple[Array, Array]:
    """Offsets (d, P), the centre first, and the weights (P, d + d²) that give derivatives."""
    pairs = list(combinations(range(d), 2))
    eye = np.eye(d)
    directions = [*eye, *(eye[i] + eye[j] for i, j in pairs)]
    offsets = np.vstack([np.zeros(d), *(np.outer(MULTIPLES, each) for each in directions)])
    gradient, hessian = np.zeros((len(offsets), d)), np.zeros((len(offsets), d, d))
    for i in range(d):
        gradient[1 + 4 * i : 5 + 4 * i, i] = first_difference(np.eye(4))
        hessian[1 + 4 * i : 5 + 4 * i, i, i] = _SECOND
    for line, (i, j) in enumerate(pairs, start=d):
        hessian[1 + 4 * line : 5 + 4 * line, i, j] = _SECOND / 2
        hessian[:, i, j] -= (hessian[:, i, i] + hessian[:, j, j]) / 2
        hessian[:, j, i] = hessian[:, i, j]
    return offsets.T.copy(), np.hstack([gradient, hessian.reshape(len(offsets), -1)])


def read_stencil(values: Array, d: int) -> Local:
    """Derivatives, per step, from a function's values (P, n) on the stencil."""
    both = (values - values[0]).T @ stencil(d)[1]
    return Local(values[0], both[:, :d], both[:, d:].reshape(-1, d, d))


def differentiate(function: Callable[[Array], Array], at: Array, axes: Array) -> Local:
    """Derivatives at points (d, n) along the columns of `axes` (n, d, d), each one step long."""
    d, n = at.shape
    offsets = stencil(d)[0]
    points = offsets.T @ np.ascontiguousarray(axes.transpose(1, 2, 0))
    values = function(points + at[:, None, :])
    shape = np.broadcast_shapes(values.shape, (offsets.shape[1], n))  # one point may give many
    return read_stencil(values if values.shape == shape else np.broadcast_to(values, shape), d)


_KNOTS = np.arange(-2, 4)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_KNOTS.astype(float), increasing=True))


def local_quintic(values: Array, cell: Array, lane: Array) -> Array:
    """Coefficients of the quintic through `values[:, lane]`, in the distance past `cell`."""
    rows = np.clip(np.add.outer(_KNOTS, cell), 0, len(values) - 1)
    return np.tensordot(_TO_COEFFICIENTS, values[rows, lane], 1)


def polynomial(coefficients: Array, x: Array) -> Array:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return np.asarray(total)
