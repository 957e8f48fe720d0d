"""Central differences, so that no family needs derivatives.

A stencil is the set of points at which a function is evaluated to estimate its derivatives at
their centre. The weights are those of Fornberg (1988), "Generation of finite difference formulas
on arbitrarily spaced grids", table 1.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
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
_AXES_AT_ONCE = 64  # of a gradient, so that its points take memory in proportion to d, not d²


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


@lru_cache(maxsize=32)
def _pairs(d: int) -> tuple[Array, ...]:
    return np.triu_indices(d, 1)


@lru_cache(maxsize=32)
def stencil(d: int, order: Order = 4) -> Array:
    """The offsets (d, P) of a stencil's points, in steps. The centre is first.

    The others lie on lines, along each axis and then along the sum of each pair of axes. So
    P = 1 + order × d (d + 1) / 2.
    """
    axes, (i, j) = np.eye(d), _pairs(d)
    lines = np.hstack([axes, axes[:, i] + axes[:, j]])
    return np.hstack([np.zeros((d, 1)), np.kron(lines, _RULES[order].multiples)])


def read_stencil(values: Array, d: int, order: Order = 4) -> Local:
    """Derivatives, per step, from a function's values (P, n) on the stencil.

    The second derivative along the sum of two axes is f_ii + 2 f_ij + f_jj, which gives f_ij.
    """
    rule, n, (i, j) = _RULES[order], values.shape[1], _pairs(d)
    rises = (values[1:] - values[0]).reshape(d + len(i), order, n)
    gradient, along_lines = rule.first @ rises[:d], rule.second @ rises
    pure, along_sums = along_lines[:d], along_lines[d:]
    hessian = np.empty((d, d, n))
    hessian[np.arange(d), np.arange(d)] = pure
    hessian[i, j] = hessian[j, i] = (along_sums - pure[i] - pure[j]) / 2
    return Local(values[0], gradient.T, hessian.transpose(2, 0, 1))


def differentiate(
    function: Callable[[Array], Array], at: Array, axes: Array, order: Order = 4
) -> Local:
    """Derivatives at points (d, n) along the columns of `axes` (n, d, d), each one step long.

    The function is called once, with all the stencils' points as an array (d, P, n).
    """
    d, n = at.shape
    offsets = stencil(d, order)
    points = offsets.T @ np.ascontiguousarray(axes.transpose(1, 2, 0))
    values = function(points + at[:, None, :])
    shape = (offsets.shape[1], n)
    if values.shape != shape:  # a constant, or many functions of a single point
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
    return read_stencil(values, d, order)


def value_and_gradient(
    function: Callable[[Array], Array], at: Array, axes: Array
) -> tuple[Array, Array]:
    """The value (n,) and gradient (n, d) alone, for which the points grow in number only as d."""
    d, n = at.shape
    slopes = []
    for first in range(0, d, _AXES_AT_ONCE):
        some = axes[..., first : first + _AXES_AT_ONCE].transpose(1, 2, 0)
        moves = (some[:, :, None] * MULTIPLES[:, None]).reshape(d, -1, n)
        points = at[:, None, :] + np.concatenate([np.zeros((d, 1, n)), moves], axis=1)
        values = function(points)
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, points.shape[1:]))
        rises = (values[1:] - values[0]).reshape(some.shape[1], len(MULTIPLES), -1)
        slopes.append(_RULES[4].first @ rises)
    return values[0], np.concatenate(slopes).T
