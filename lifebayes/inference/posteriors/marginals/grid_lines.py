"""A quantity's lines on a nested grid.

The lines run along the innermost axis on which the quantity depends, and there is one at each node
of the axes outside that. If a conjugate multiplier λ has been integrated out, they run along λ
instead, in closed form, and there is one at each node of the whole grid.
"""

from typing import NamedTuple, Self

import numpy as np

from lifebayes.inference.posteriors.marginals.line_marginal import (
    QUANTILE_TOLERANCE,
    LineMarginal,
    LineRule,
)
from lifebayes.inference.posteriors.marginals.lines import Crossings, GammaLines, Lines
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.collapsed import SHAPE
from lifebayes.inference.posteriors.rules.grid import Grid
from lifebayes.inference.posteriors.rules.integrator import Integrator
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.trapezoid import rule_error, waves

# The log of the mass below which a line is left out. Ten thousand such lines hold 1e-6 in all.
_FAINT_LINE = -23.0
# The nodes along the lines that give a mode or a risk six digits, by the number of the grid's axes.
# They were found by trial. With three axes so many would cost too much.
_POLISHED = {1: 257, 2: 97}
_BOUNDED = 1e-3  # in sds: a quantity that the last tail probes move less has reached its bound


class _Feet(NamedTuple):
    """The nodes of a grid's outer axes that carry a line. Those axes are stored innermost first."""

    shape: tuple[int, ...]
    """Of all those nodes, ending in the lanes."""
    where: tuple[Array, ...]
    """(lines,) for each of those array axes."""

    def values(self, on_grid: Array) -> Array:
        """(lines,), from an array on the outer axes."""
        return np.broadcast_to(on_grid, self.shape)[self.where]

    def values_along(self, on_grid: Array) -> Array:
        """(nodes, lines), from an array that has the lines' own axis in front of those."""
        where: tuple[slice | Array, ...] = (slice(None), *self.where)
        return np.broadcast_to(on_grid, (len(on_grid), *self.shape))[where]


class GridLineRule(LineRule):
    """Lines along one of the grid's own axes."""

    def __init__(self, integrator: Integrator, grid: Grid, quantity: Quantity) -> None:
        self._integrator, self._grid, self._quantity = integrator, grid, quantity
        self._feet, self.lines = self._lay(quantity.coordinate(grid.point))

    def _heavy_feet(self, outer_axes: int) -> _Feet:
        heavy = (self._grid.log_masses[outer_axes] > _FAINT_LINE) & self._integrator.exists
        shape = (*heavy.shape[:-1], max(self._integrator.size, self._quantity.size))
        return _Feet(shape, np.nonzero(np.broadcast_to(heavy, shape)))

    def _lay(self, v: Array) -> tuple[_Feet, Lines]:
        # v may span an axis and yet not change along it, as when a coefficient's covariate is 0.
        while v.ndim > 2 and (v == v[0]).all():
            v = v[0]
        outer_axes = v.ndim - 2  # all but the lines' own axis and the lanes
        feet = self._heavy_feet(outer_axes)
        mass = feet.values_along(np.exp(self._grid.log_masses[outer_axes + 1]))
        return feet, Crossings(mass, feet.values_along(v), feet.where[-1], feet.shape[-1])

    @property
    def _along(self) -> int:
        """The lines' own axis, counted from the outermost. For λ it is one past the last."""
        return len(self._feet.shape) - 1

    def errors(self, v: Array, shares: Array) -> Array:
        """By axis: the trapezoid rule's error across the lines, then the error along them."""
        sizes = self._grid.sizes
        errors = np.zeros((len(sizes), *v.shape))
        for axis, position in enumerate(reversed(self._feet.where[:-1])):
            patterns = waves(np.arange(sizes[axis])).take(position, axis=1)
            sums = np.array([self.lines.total(shares * pattern) for pattern in patterns])
            # In a study a limit decides only a coverage and a mean width, so less caution will do.
            errors[axis] = rule_error(sums, geometric=self._integrator.size > 1)
        if self._along < len(sizes):
            errors[self._along] = self.lines.error_along(v, shares)
        return errors

    def finer(self, errors: Array) -> Self | None:
        grid = self._integrator.finer_grid(self._grid, errors, QUANTILE_TOLERANCE, "quantiles")
        return None if grid is None else type(self)(self._integrator, grid, self._quantity)

    def polished(self) -> LineRule:
        sizes = list(self._grid.sizes)
        wanted = _POLISHED.get(len(sizes), 0)
        if self._along == len(sizes) or sizes[self._along] >= wanted:
            return self
        sizes[self._along] = wanted
        grid = self._integrator.grid_of(tuple(sizes))
        return GridLineRule(self._integrator, grid, self._quantity)


class _GammaLineRule(GridLineRule):
    """Lines along λ. The grid's own points have λ × its conditional rate = 1, so that G = 1."""

    def _lay(self, v: Array) -> tuple[_Feet, Lines]:
        grid, degree = self._grid, self._quantity.degree
        assert degree
        feet = self._heavy_feet(len(grid.sizes))
        mass, shape = feet.values(np.exp(grid.log_masses[-1])), feet.values(grid.point[SHAPE])
        return feet, GammaLines(mass, feet.values(v), shape, degree, feet.where[-1], feet.shape[-1])


def unbounded(width: Array) -> Array:
    return np.array([[-np.inf], [np.inf]])


def _extremes(integrator: Integrator, quantity: Quantity, width: Array) -> Array:
    """(2, lanes): the least and greatest v, or ±inf if the scan's outermost nodes still move it."""

    def least_and_greatest(v: Array) -> Array:
        flat = v.reshape(-1, v.shape[-1])
        return np.stack([np.fmin.reduce(flat), np.fmax.reduce(flat)])

    v = quantity.coordinate(integrator.scan.point)
    without_ends = tuple(slice(1, -1) if count > 1 else slice(None) for count in v.shape[:-1])
    outer, inner = least_and_greatest(v), least_and_greatest(v[without_ends])
    return np.where(np.abs(outer - inner) < _BOUNDED * width, outer, unbounded(width))


def grid_marginal(integrator: Integrator, quantity: Quantity) -> Marginal:
    grid = integrator.grid
    v = quantity.coordinate(grid.point)
    at_first_node = v.reshape(-1, v.shape[-1])[0] if v.ndim else v
    if v.ndim < 2 or (v == at_first_node).all():
        return Constant(quantity.link, np.where(integrator.exists, at_first_node, np.nan))
    rule: LineRule = GridLineRule(integrator, grid, quantity)
    if len(grid.sizes) == integrator.size == 1:  # one long line costs no more than a short one
        rule = rule.polished()
    return LineMarginal(
        quantity, rule, integrator.exists, lambda width: _extremes(integrator, quantity, width)
    )


def gamma_marginal(integrator: Integrator, quantity: Quantity) -> Marginal:
    """For a quantity whose coordinate is linear in log λ, on the grid of the other parameters."""
    rule = _GammaLineRule(integrator, integrator.grid, quantity)
    return LineMarginal(quantity, rule, integrator.exists, unbounded)
