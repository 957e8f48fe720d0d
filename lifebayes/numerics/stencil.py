"""Central differences, so that no family needs derivatives.

A stencil is the set of points at which a function is evaluated to estimate its derivatives at
their centre. The weights are those of Fornberg (1988), "Generation of finite difference formulas
on arbitrarily spaced grids", table 1.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array

Order = Literal[2, 4]
"""The power of the step to which a difference's truncation error is proportional."""

# Steps in units over which the function changes by order one. Each balances the truncation error
# h^order of a second derivative against its rounding error ε / h².
STEP = 0.003
STEPS: dict[Order, float] = {2: 2e-4, 4: STEP}

MULTIPLES = np.array([-2.0, -1.0, 1.0, 2.0])


class _Rule(NamedTuple):
    """Multiples of the step, and the weights of f(multiple) - f(0) in f' and in f''."""

    multiples: Array
    first: Array
    second: Array


_RULES = {
    2: _Rule(np.array([-1.0, 1.0]), np.array([-0.5, 0.5]), np.array([1.0, 1.0])),
    4: _Rule(MULTIPLES, np.array([1, -8, 8, -1]) / 12, np.array([-1, 16, 16, -1]) / 12),
}


class Local(NamedTuple):
    """A function's value (n,), gradient (n, d) and Hessian (n, d, d) at n points."""

    value: Array
    gradient: Array
    hessian: Array


def first_difference(f: Sequence[Array] | Array) -> Array:
    """The derivative per step, from a function's values at `MULTIPLES` of the step."""
    return np.asarray((f[0] - f[3] + 8 * (f[2] - f[1])) / 12)


@cache
def stencil(d: int, order: Order = 4) -> tuple[Array, Array]:
    """Offsets (d, P), the centre first, and the weights (P, d + d²) that give derivatives.

    The points lie on a line along each axis and along the sum of each pair of axes, so
    P = 1 + order × d (d + 1) / 2. The second derivative along a sum is f_ii + 2 f_ij + f_jj,
    which gives the mixed derivative f_ij.
    """
    rule, eye = _RULES[order], np.eye(d)
    pairs = list(combinations(range(d), 2))
    lines = [*eye, *(eye[i] + eye[j] for i, j in pairs)]
    offsets = np.vstack([np.zeros(d), *(np.outer(rule.multiples, line) for line in lines)])
    points_on = 1 + np.arange(len(lines) * order).reshape(-1, order)
    gradient, hessian = np.zeros((len(offsets), d)), np.zeros((len(offsets), d, d))
    for i in range(d):
        gradient[points_on[i], i] = rule.first
        hessian[points_on[i], i, i] = rule.second
    for line, (i, j) in enumerate(pairs, start=d):
        hessian[points_on[line], i, j] = rule.second / 2
        hessian[:, i, j] -= (hessian[:, i, i] + hessian[:, j, j]) / 2
        hessian[:, j, i] = hessian[:, i, j]
    return offsets.T.copy(), np.hstack([gradient, hessian.reshape(len(offsets), -1)])


def read_stencil(values: Array, d: int, order: Order = 4) -> Local:
    """Derivatives, per step, from a function's values (P, n) on the stencil."""
    both = (values - values[0]).T @ stencil(d, order)[1]
    return Local(values[0], both[:, :d], both[:, d:].reshape(len(both), d, d))


def differentiate(
    function: Callable[[Array], Array], at: Array, axes: Array, order: Order = 4
) -> Local:
    """Derivatives at points (d, n) along the columns of `axes` (n, d, d), each one step long.

    The function is called once, with all the stencils' points as an array (d, P, n).
    """
    d, n = at.shape
    offsets = stencil(d, order)[0]
    points = offsets.T @ np.ascontiguousarray(axes.transpose(1, 2, 0))
    values = function(points + at[:, None, :])
    shape = (offsets.shape[1], n)
    if values.shape != shape:  # a constant, or many functions of a single point
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
    return read_stencil(values, d, order)


def value_and_gradient(
    function: Callable[[Array], Array], at: Array, axes: Array
) -> tuple[Array, Array]:
    """As `differentiate`, without the Hessian, whose points grow in number as d²."""
    d, n = at.shape
    offsets, weights = stencil(d)
    count = 1 + len(MULTIPLES) * d
    points = offsets.T[:count] @ np.ascontiguousarray(axes.transpose(1, 2, 0))
    values = function(points + at[:, None, :])
    values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (count, n)))
    return values[0], (values - values[0]).T @ weights[:count, :d]
