"""Averages over a posterior, on grids refined or laid anew until they pass their check."""

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.posteriors.grid import Grid, Integrand, borders
from lifebayes.inference.posteriors.target import Surface
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.axis import SENTINELS

TOLERANCE = 1e-6
"""The relative error allowed an integral, as estimated by dropping every second node."""
_HOPELESS = 1e-2
_MOST_NODES, _MOST_ON_AXIS = 3_000_000, 4097
_FIRST_SIZE = {0: 0, 1: 97, 2: 49, 3: 49}


def node_count(sizes: tuple[int, ...]) -> int:
    return int(np.prod([size + 2 * SENTINELS for size in sizes]))


def first_sizes(dimensions: int) -> tuple[int, ...]:
    return (_FIRST_SIZE[dimensions],) * dimensions


def finer(sizes: tuple[int, ...], errors: Array, tolerance: float) -> tuple[int, ...]:
    """The sizes with the step halved on each axis that needs it, worst first, as room allows."""
    for axis in np.argsort(-errors):
        trial = (*sizes[:axis], 2 * sizes[axis] - 1, *sizes[axis + 1 :])
        if (
            errors[axis] > tolerance
            and trial[axis] <= _MOST_ON_AXIS
            and node_count(trial) <= _MOST_NODES
        ):
            sizes = trial
    return sizes


class Integrator:
    """Averages over a surface. Where the shared grid will not do, an integrand gets its own."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.size = surface, surface.size
        self._finer: list[Grid] = []
        sizes = first_sizes(len(surface.names))
        while True:
            self.grid = Grid(surface, sizes)
            total = self.grid.total()
            errors = total.errors.max(axis=0, initial=0.0)
            better = finer(sizes, total.errors.max(axis=1), TOLERANCE)
            if (
                (errors > TOLERANCE).mean() < 0.3
                or better == sizes
                or node_count(better) * self.size > 2 * _MOST_NODES
            ):
                break
            sizes = better
        self.log_evidence = np.array(total.log_value)
        self._coarse = errors > TOLERANCE if better != sizes else np.zeros(self.size, dtype=bool)
        if self._coarse.any():
            lanes = np.flatnonzero(self._coarse)
            self.log_evidence[lanes], _, errors[lanes] = self._integrate(None, lanes, better)
        self.exists = np.isfinite(self.log_evidence) & (errors < _HOPELESS)
        self.error = 0.0
        self._note(errors[self.exists])

    def grid_of(self, sizes: tuple[int, ...]) -> Grid:
        """A grid at least this fine on every axis."""
        for grid in (self.grid, *self._finer):
            if all(have >= want for have, want in zip(grid.sizes, sizes, strict=True)):
                return grid
        self._finer = [*self._finer[-1:], Grid(self.surface, sizes)]
        return self._finer[-1]

    def _note(self, errors: Array) -> None:
        worst = float(errors.max(initial=0.0))
        if worst > max(10 * TOLERANCE, self.error):
            warn(
                f"An integral could be checked only to a relative error of {worst:.0e}: its "
                "integrand has a jump, a kink or a very narrow ridge. Compare with method='mcmc'."
            )
        self.error = max(self.error, worst)

    def _integrate(
        self, integrand: Integrand | None, lanes: Array, sizes: tuple[int, ...]
    ) -> tuple[Array, Array, Array]:
        """The log integral, its sign and its error, on grids laid for this integrand."""
        if len(lanes) > 1 and node_count(sizes) * len(lanes) > _MOST_NODES:
            halves = [self._integrate(integrand, half, sizes) for half in np.array_split(lanes, 2)]
            log_value, signs, error = (np.concatenate(parts) for parts in zip(*halves, strict=True))
            return log_value, signs, error
        surface = self.surface if len(lanes) == self.size else self.surface.take(lanes)
        if integrand is None:
            total = Grid(surface, sizes).total()
        else:
            grid = Grid(surface, sizes, lambda point, who: integrand(point, lanes[who])[0])
            log_abs, sign = integrand(grid.point, lanes)
            total = grid.total(sign)
            heights = grid.axes[-1].log_values
            heights = np.exp(heights - heights.reshape(-1, len(lanes)).max(axis=0))
            # An integrand that rose until it overflowed, or until rounding swamped it, has no peak.
            endless = borders(heights, np.isnan(log_abs), np.ones(len(lanes)))
            endless |= total.log_value > 1e12
            total.log_value[endless], total.errors[:, endless] = np.inf, 0.0
        log_value, signs, error = total.log_value, total.sign, total.errors.max(axis=0)
        better = finer(sizes, total.errors.max(axis=1), TOLERANCE)
        if better != sizes:
            poor = error > TOLERANCE
            log_value[poor], signs[poor], error[poor] = self._integrate(
                integrand, lanes[poor], better
            )
        return log_value, signs, error

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        """The log of the absolute average, and its sign; NaN where it is not finite."""
        everyone = np.arange(self.size)
        result = self.grid.average(*integrand(self.grid.point, everyone))
        sizes = self.grid.sizes
        # For a single fit a finer grid is worth keeping: the next integrand will want it too.
        while self.size == 1 and self.exists[0] and not result.spills[0]:
            sizes, before = finer(sizes, result.errors[:, 0], TOLERANCE), sizes
            if sizes == before:
                break
            grid = self.grid_of(sizes)
            result, sizes = grid.average(*integrand(grid.point, everyone)), grid.sizes
        log_value, sign = np.array(result.log_value), result.sign
        errors = result.errors.max(axis=0, initial=0.0)
        enough = TOLERANCE if self.size > 1 else _HOPELESS / 10
        again = result.spills | (errors > enough) | self._coarse
        if (again := again & self.exists & (log_value != np.inf)).any():
            lanes = np.flatnonzero(again)
            log_integral, sign[lanes], errors[lanes] = self._integrate(
                integrand, lanes, self.grid.sizes
            )
            log_value[lanes] = log_integral - self.log_evidence[lanes]
        good = self.exists & (log_value < np.inf) & (errors < _HOPELESS)
        self._note(errors[good])
        return np.where(good, log_value, np.nan), sign
