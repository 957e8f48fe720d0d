"""A quantity's lines on a nested grid: along the innermost axis on which it depends."""

import numpy as np

from lifebayes.inference.posteriors.marginals.lines import (
    FAINT_LINE,
    TOLERANCE,
    Crossings,
    GammaLines,
    LineMarginal,
    LineRule,
)
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.collapsed import SHAPE
from lifebayes.inference.posteriors.rules.grid import Grid
from lifebayes.inference.posteriors.rules.integrator import Integrator
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.trapezoid import rule_error, waves

_POLISHED = {1: 257, 2: 97}  # nodes along the lines, by the number of axes
_BOUNDED = 1e-3  # in widths: a quantity that the last sentinels move less has reached its bound


class GridLineRule(LineRule):
    """With `gamma`, the multiplier λ is not on the grid, and is gamma along each line."""

    def __init__(
        self, integrator: Integrator, grid: Grid, quantity: Quantity, gamma: bool = False
    ) -> None:
        self._integrator, self._grid, self._quantity, self._gamma = (
            integrator,
            grid,
            quantity,
            gamma,
        )
        v, size = quantity.coordinate(grid.point), max(integrator.size, quantity.size)
        # The lines must run where the quantity changes, and a covariate of 0 hides a coefficient.
        while not gamma and v.ndim > 2 and (v == v[0]).all():
            v = v[0]
        across = len(grid.sizes) if gamma else v.ndim - 2
        heavy = (grid.log_masses[across] > FAINT_LINE) & integrator.exists
        index = np.nonzero(np.broadcast_to(heavy, (*heavy.shape[:-1], size)))
        self._positions = index[-2::-1]

        def on_lines(values: Array, *along: int) -> Array:
            where: tuple[slice | Array, ...] = (*[slice(None)] * len(along), *index)
            return np.broadcast_to(values, (*along, *heavy.shape[:-1], size))[where]

        if gamma:
            assert quantity.degree
            parts = (np.exp(grid.log_masses[across]), v, grid.point[SHAPE])
            mass, origin, shape = (on_lines(each) for each in parts)
            self.lines = GammaLines(mass, origin, shape, quantity.degree, index[-1], size)
        else:
            mass = np.exp(grid.log_masses[across + 1])
            self.lines = Crossings(on_lines(mass, len(v)), on_lines(v, len(v)), index[-1], size)

    def errors(self, v: Array, shares: Array) -> Array:
        lines, errors = self.lines, np.zeros((len(self._grid.sizes), *v.shape))
        for axis, position in enumerate(self._positions):
            patterns = waves(np.arange(self._grid.sizes[axis])).take(position, axis=1)
            sums = np.array([lines.total(shares * pattern) for pattern in patterns])
            # In a study a limit decides only a coverage and a mean width, so less caution will do.
            errors[axis] = rule_error(sums, geometric=self._integrator.size > 1)
        if not self._gamma:
            errors[len(self._positions)] = lines.error_along(v, shares)
        return errors

    def polished(self) -> LineRule:
        sizes, along = list(self._grid.sizes), len(self._positions)
        if self._gamma or len(sizes) not in _POLISHED or sizes[along] >= _POLISHED[len(sizes)]:
            return self
        sizes[along] = _POLISHED[len(sizes)]
        return GridLineRule(
            self._integrator, self._integrator.grid_of(tuple(sizes)), self._quantity
        )

    def finer(self, errors: Array) -> "GridLineRule | None":
        grid = self._integrator.finer_grid(self._grid, errors, TOLERANCE, "quantiles")
        if grid is None:
            return None
        return GridLineRule(self._integrator, grid, self._quantity, self._gamma)


def _extremes(integrator: Integrator, quantity: Quantity, width: Array) -> Array:
    """A quantity is bounded where the outermost sentinels take it no further."""

    def least_and_greatest(v: Array) -> Array:
        flat = v.reshape(-1, v.shape[-1])
        return np.stack([np.fmin.reduce(flat), np.fmax.reduce(flat)])

    v = quantity.coordinate(integrator.scan.point)
    outer = least_and_greatest(v)
    inner = least_and_greatest(v[tuple(slice(1, -1) if n > 1 else slice(1) for n in v.shape[:-1])])
    return np.where(np.abs(outer - inner) < _BOUNDED * width, outer, [[-np.inf], [np.inf]])


def unbounded(width: Array) -> Array:
    return np.array([[-np.inf], [np.inf]])


def grid_marginal(integrator: Integrator, quantity: Quantity) -> Marginal:
    grid = integrator.grid
    v = quantity.coordinate(grid.point)
    first = v.reshape(-1, v.shape[-1])[0] if v.ndim else v
    if v.ndim < 2 or (v == first).all():
        return Constant(quantity.link, np.where(integrator.exists, first, np.nan))
    line_rule: LineRule = GridLineRule(integrator, grid, quantity)
    if len(grid.sizes) == integrator.size == 1:  # one long line costs no more than a short one
        line_rule = line_rule.polished()
    return LineMarginal(
        quantity, line_rule, integrator.exists, lambda w: _extremes(integrator, quantity, w)
    )


def gamma_marginal(integrator: Integrator, quantity: Quantity) -> Marginal:
    line_rule = GridLineRule(integrator, integrator.grid, quantity, gamma=True)
    return LineMarginal(quantity, line_rule, integrator.exists, unbounded)
