"""Nested adaptive quadrature: averages on grids refined, or laid anew, until they pass a check."""

import math
from typing import Literal, NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.posteriors.rules.grid import (
    Bounded,
    Grid,
    Integrand,
    Scan,
    Sum,
    core_of,
    lay_grid,
    without_sentinels,
)
from lifebayes.inference.posteriors.rules.log_density import LogFactor, Surface
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.quantities import ALL
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.axis import Layout, refitted

TOLERANCE = 1e-6
"""The relative error allowed an integral."""
_WORTH_A_WARNING = 1e-5
_WORTH_A_NEW_GRID = 1e-3
_NO_DIGITS = 0.05  # an integral that cannot be checked this far has a pole, or is beyond us
_OVERFLOWING = 1e12  # a log integral past this rose until rounding swamped it
_BESIDE_UNKNOWN = 1e-7  # the mass that may lie next to where the likelihood is unknown
_FIRST_SIZES = {1: (49,), 2: (33, 33), 3: (25, 25, 25)}
_LONG_SCANS = {1: (81,), 2: (49, 45)}  # for one small fit, whose cost is in calls and not nodes
_FEW_ROWS = 20
_CORE_ERROR = TOLERANCE / 10  # for such a scan to serve as the grid, with room for integrands
_MOST_ON_AXIS, _GRIDS_KEPT = 4097, 3
_NEAR_ENOUGH = 0.8  # a grid with this share of the nodes wanted is not worth laying again
_MOST_IN_GRID = 1_000_000  # nodes for one lane
_MOST_AT_ONCE = 2_000_000  # and over all the lanes of one grid

UNKNOWN_LIKELIHOOD = (
    "Part of the posterior lies where rounding leaves the family's formula without digits. The"
    " likelihood is unknown there, so the results may be wrong. Define the family by a stable"
    " cumulative_hazard (with np.log1p and np.expm1), or use priors that keep away from there."
)


class Effort(NamedTuple):
    """The nodes that one posterior on three axes may spend on finer grids, for each purpose."""

    averages: int
    quantiles: int


UNSPARING, BRISK = Effort(10_000_000, 5_000_000), Effort(250_000, 100_000)
Purpose = Literal["averages", "quantiles"]


def finer(sizes: tuple[int, ...], errors: Array, tolerance: float, most: int) -> tuple[int, ...]:
    """More nodes on each axis whose error is too large, the worst first, as room allows.

    The error falls geometrically, so its logarithm is about proportional to the number of nodes.
    """
    for axis in np.argsort(-errors):
        if errors[axis] > tolerance:
            needed = 1.25 * math.log(tolerance) / math.log(min(errors[axis], 0.1))
            room = min(most // (math.prod(sizes) // sizes[axis]), _MOST_ON_AXIS)
            size = min(int(sizes[axis] * min(max(needed, 1.5), 2.0)), room - 1) // 4 * 4 + 1
            if _NEAR_ENOUGH * size > sizes[axis]:
                sizes = (*sizes[:axis], size, *sizes[axis + 1 :])
    return sizes


def _outer_layout(grid: Grid, former: Layout) -> Layout:
    better = refitted(grid.axes[0])
    return Layout(
        *np.where(np.isfinite(grid.log_total) & (better.low < better.high), better, former)
    )


def _as_log_factor(integrand: Integrand | None, lanes: Array) -> LogFactor | None:
    """The integrand as a term of the log density, for a surface made of these lanes."""
    if integrand is None:
        return None
    return lambda point, members: integrand(point, lanes[members])[0]


class _Integrals(NamedTuple):
    log_value: Array
    sign: Array
    error: Array

    def put(self, lanes: Array, other: "_Integrals") -> None:
        for whole, part in zip(self, other, strict=True):
            whole[lanes] = part


class Integrator:
    """Averages over a surface. Where the shared grid will not do, an integrand gets its own."""

    def __init__(self, surface: Surface, effort: Effort, tails: Tails | None = None) -> None:
        """`tails` judge existence in place of the scan's sentinels, costly on three axes."""
        self._tails = tails
        self.surface, self.size = surface, surface.size
        self._allowance = effort._asdict() if len(surface.names) > 2 and self.size == 1 else {}
        small = self.size == 1 and surface.likelihood.n_rows <= _FEW_ROWS
        long_scan = _LONG_SCANS.get(len(surface.names), ()) if small else ()
        self.scan = Scan(surface, None, tails is None, long_scan)
        self._layout, self.infinite = self.scan.layout, ~np.isfinite(self.scan.log_total)
        self._finer: list[Grid] = []
        self.grid, total = self._first_grid(bool(long_scan))
        while (grid := self._refined(self.grid, total.errors, ~self.infinite)) is not None:
            self.grid, total = grid, grid.total()
        self._finer = []
        self.log_evidence = np.where(self.infinite, self.scan.log_total, total.log_value)
        self.errors = total.errors.max(axis=0, initial=0.0)
        """By member, for the evidence."""
        self._coarse = (self.errors > TOLERANCE) & ~self.infinite & (self.size > 1)
        if self._coarse.any():
            lanes = np.flatnonzero(self._coarse)
            self.log_evidence[lanes], _, self.errors[lanes] = self._on_own_grids(None, lanes)
        self.exists = np.isfinite(self.log_evidence) & (self.errors < _NO_DIGITS)
        self.worst_error = 0.0

    def _first_grid(self, try_core: bool) -> tuple[Grid, Sum]:
        self._core = None
        if self._layout is None or try_core:
            total = (core := core_of(self.scan)).total()
            if self._layout is None or ((total.errors < _CORE_ERROR).all() and core.covers_mass()):
                self._core = core
                return core, total
        grid = lay_grid(self.surface, self._layout, _FIRST_SIZES[len(self.surface.names)])
        return grid, grid.total()

    def check(self) -> None:
        """Warn of what is doubtful, once this rule has been chosen to answer."""
        self._note(self.errors[self.exists])
        if (self.grid.share_beside_unknown()[self.exists] > _BESIDE_UNKNOWN).any():
            warn(UNKNOWN_LIKELIHOOD)

    def _note(self, errors: Array) -> None:
        worst = float(errors.max(initial=0.0))
        if worst > max(_WORTH_A_WARNING, self.worst_error):
            warn(
                f"An integral could be checked only to a relative error of {worst:.0e}: its "
                "integrand has a jump, a kink or a very narrow ridge. Firmer priors may help."
            )
        self.worst_error = max(self.worst_error, worst)

    def _known(self, sizes: tuple[int, ...]) -> Grid | None:
        for grid in (self.grid, *self._finer):
            if (np.array(grid.sizes) > _NEAR_ENOUGH * np.array(sizes)).all():
                return grid
        return None

    def grid_of(self, sizes: tuple[int, ...]) -> Grid:
        """A shared grid about this fine on every axis, or finer."""
        if known := self._known(sizes):
            return known
        assert self._layout is not None
        longest = max((self.grid, *self._finer), key=lambda grid: grid.sizes[0])
        self._layout = _outer_layout(longest, self._layout)
        self._finer = [*self._finer[1 - _GRIDS_KEPT :], lay_grid(self.surface, self._layout, sizes)]
        return self._finer[-1]

    def _room(self, purpose: Purpose) -> int:
        return int(min(self._allowance.get(purpose, _MOST_IN_GRID), _MOST_IN_GRID))

    def _spend(self, purpose: Purpose, grid: Grid) -> None:
        if self._allowance:
            self._allowance[purpose] -= math.prod(grid.sizes)

    def finer_grid(
        self, grid: Grid, errors: Array, tolerance: float, purpose: Purpose = "averages"
    ) -> Grid | None:
        """A shared grid that should mend these errors (by axis), if there is room for one."""
        most = _MOST_AT_ONCE // self.size
        wanted = finer(grid.sizes, errors, tolerance, min(most, _MOST_IN_GRID))
        if wanted != grid.sizes and (known := self._known(wanted)):
            return known if math.prod(known.sizes) > math.prod(grid.sizes) else None
        sizes = finer(grid.sizes, errors, tolerance, min(most, self._room(purpose)))
        if sizes == grid.sizes:
            return None
        self._spend(purpose, better := self.grid_of(sizes))
        return better if math.prod(better.sizes) > math.prod(grid.sizes) else None

    def _refined(self, grid: Grid, errors: Array, wanted: Array) -> Grid | None:
        """In a batch, a few poor members cost less on their own grids than on a finer one."""
        poor = wanted & (errors > TOLERANCE).any(axis=0)
        if not poor.any() or (self.size > 1 and poor.mean() < 0.3):
            return None
        return self.finer_grid(grid, errors[:, poor].max(axis=1), TOLERANCE)

    def _on_own_grids(self, integrand: Integrand | None, lanes: Array) -> _Integrals:
        """Integrals of integrand × density, each on a grid that follows that product."""
        probe = not (self._tails or isinstance(integrand, Bounded))
        scan = Scan(self.surface.take(lanes % self.size), _as_log_factor(integrand, lanes), probe)
        log_value = np.where(scan.log_total > _OVERFLOWING, np.inf, scan.log_total)
        found = _Integrals(log_value, np.ones(len(lanes)), np.zeros(len(lanes)))
        if scan.layout is not None and len(finite := np.flatnonzero(np.isfinite(log_value))):
            sizes = _FIRST_SIZES[len(self.surface.names)]
            found.put(
                finite, self._integrate(integrand, lanes[finite], scan.layout.take(finite), sizes)
            )
        return found

    def _integrate(
        self, integrand: Integrand | None, lanes: Array, layout: Layout, sizes: tuple[int, ...]
    ) -> _Integrals:
        """On grids of these sizes, and on finer ones for the lanes that need them."""
        if len(lanes) > 1 and math.prod(sizes) * len(lanes) > _MOST_AT_ONCE:
            halves = np.array_split(np.arange(len(lanes)), 2)
            parts = [self._integrate(integrand, lanes[i], layout.take(i), sizes) for i in halves]
            return _Integrals(*np.concatenate(parts, axis=1))
        grid = lay_grid(
            self.surface.take(lanes % self.size), layout, sizes, _as_log_factor(integrand, lanes)
        )
        self._spend("averages", grid)
        total = grid.total(None if integrand is None else integrand(grid.point, lanes)[1])
        # An integrand that rose until it overflowed has no peak that we can see.
        lost = (grid.share_beside_unknown() > _BESIDE_UNKNOWN) & (integrand is not None)
        found = _Integrals(
            np.where(lost, np.nan, total.log_value), total.sign, total.errors.max(axis=0)
        )
        if len(poor := np.flatnonzero((found.error > TOLERANCE) & ~lost)):
            more = finer(
                sizes, total.errors[:, poor].max(axis=1), TOLERANCE, self._room("averages")
            )
            if more != sizes:
                layout = _outer_layout(grid, layout).take(poor)
                found.put(poor, self._integrate(integrand, lanes[poor], layout, more))
        return found

    def _on_shared_grids(self, integrand: Integrand) -> tuple[Sum, Array]:
        """The best sum that the shared grids give, and the log of the largest term they miss."""
        grid: Grid | None = self.grid
        log_abs, sign = integrand(self.scan.point, ALL)
        if self.grid is self._core:
            signs = None if sign is None else without_sentinels(sign)
            result = self.grid.average(without_sentinels(log_abs), signs)
        else:
            result = self.grid.average(*integrand(self.grid.point, ALL))
        missed = self.scan.beyond_grid(log_abs, result.log_size)
        wanted = self.exists & ~result.at_rim & (missed == -np.inf)
        while grid and (grid := self._refined(grid, result.errors, wanted)):
            result = grid.average(*integrand(grid.point, ALL))
        return result, missed

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        """The log of the absolute average, and its sign; NaN where it is not finite."""
        if self._tails and self._tails.diverges(integrand)[0]:
            return np.full(1, np.nan), np.ones(1)
        result, missed = self._on_shared_grids(integrand)
        log_value, sign = np.where(missed > _OVERFLOWING, np.inf, result.log_value), result.sign
        errors = result.errors.max(axis=0, initial=0.0)
        # With the shared grid as fine as it may be, only a large error is worth a new one.
        poor = errors > (TOLERANCE if self.size > 1 else _WORTH_A_NEW_GRID)
        again = result.at_rim | (missed > -np.inf) | poor | self._coarse
        if (again := again & self.exists & (log_value != np.inf) & bool(self.grid.axes)).any():
            lanes = np.flatnonzero(again)
            log_integral, own_sign, own_errors = self._on_own_grids(integrand, lanes)
            covered = ~(result.at_rim | (missed > -np.inf) | self._coarse)[lanes]
            better = ~covered | (own_errors < errors[lanes])
            lanes = lanes[better]
            log_value[lanes] = log_integral[better] - self.log_evidence[lanes % self.size]
            sign[lanes] = own_sign[better]
            errors[lanes] = np.maximum(own_errors[better], self.errors[lanes % self.size])
        good = self.exists & (log_value < np.inf) & (errors < _NO_DIGITS)
        self._note(errors[good])
        return np.where(good, log_value, np.nan), sign

    def heavy_nodes(self) -> tuple[Array, Array]:
        """The first member's nodes (d, n) that carry mass, and their weights."""
        mass = np.exp(self.grid.log_masses[-1][..., 0])
        keep = mass > 1e-14
        nodes = [np.broadcast_to(axis.nodes[..., 0], mass.shape)[keep] for axis in self.grid.axes]
        return np.array(nodes).reshape(len(nodes), keep.sum()), mass[keep] / mass[keep].sum()
