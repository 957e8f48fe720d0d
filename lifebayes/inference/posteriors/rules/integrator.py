"""Averages over a posterior by nested grids, which are refined until they pass their check.

One scan finds the mass, and one *shared* grid then serves the evidence and most averages E[g].
Where its error estimate is too large, the axes at fault get more nodes. Where g × density has mass
that the shared grid misses, as under LINEX loss, that product gets a scan and a grid of its *own*,
and E[g] = ∫ g × density / evidence. That scan also says whether the integral is finite.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.posteriors.rules.grid import Grid, Scan, Sum, lay_grid, without_probes
from lifebayes.inference.posteriors.rules.log_density import (
    Bounded,
    Integrand,
    LogDensity,
    LogFactor,
)
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.quantities import ALL
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.trapezoid import Layout, fit_layout

TOLERANCE = 1e-6
"""The relative error allowed an integral, for the six digits that a summary prints.

It only says when refinement stops. The first grids below are about fine enough for it, so a looser
one saves nodes only if they shrink too. `_WORTH_A_WARNING` must stay above it.
"""
LIGHTEST_NODE = 1e-14
"""The least probability of a node that is handed on, as to a prediction."""

# What is done about a relative error that refinement could not remove.
_WORTH_A_WARNING = 1e-5  # it reaches the printed digits
_WORTH_AN_OWN_GRID = 1e-3  # for one sample, whose shared grid is already as fine as it may be
_HOPELESS = 0.05  # the integrand has a pole or is beyond the grids, and the result is NaN

_LOG_OVERFLOW = 1e12  # a log integral past this rose until rounding swamped it, so it is infinite
_BESIDE_UNKNOWN = TOLERANCE / 10  # the relative height allowed next to unknown values

# Nodes, by the number of axes. These were found by trial, and decide only the time taken.
_FIRST_SIZES = {1: (49,), 2: (33, 33), 3: (25, 25, 25)}
_LONG_SCANS = {1: (81,), 2: (49, 45)}
_FEW_ROWS = 20  # with no more, one sample's cost is in calls and not nodes, so its scan is long
_NEAR_ENOUGH = 0.8  # a grid with this share of the nodes wanted is not worth laying again
_MANY_POOR = 0.3  # the share of a batch past which one finer grid costs less than their own grids

# Limits on memory.
_GRIDS_KEPT = 3
_MOST_ON_AXIS = 4097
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


UNSPARING = Effort(10_000_000, 5_000_000)
"""For `method="exact"`, which may take minutes."""
BRISK = Effort(250_000, 100_000)
"""For a posterior that can turn to sampling, which would be quicker than more refinement."""
Purpose = Literal["averages", "quantiles"]


def _finer_sizes(
    sizes: tuple[int, ...], errors: Array, tolerance: float, most: int
) -> tuple[int, ...]:
    """More nodes on each axis whose error is too large, the worst first, up to `most` in all.

    The error falls like exp(-c N), so N must grow by the factor log(tolerance) / log(error). We ask
    for a quarter more than that, but for no less than 1.5, which makes a new grid worth its cost,
    and no more than 2, since a large error says little about c.
    """
    for axis in np.argsort(-errors):
        if errors[axis] > tolerance:
            needed = math.log(tolerance) / math.log(min(errors[axis], 0.1))
            growth = min(max(1.25 * needed, 1.5), 2.0)
            room = min(most // (math.prod(sizes) // sizes[axis]), _MOST_ON_AXIS)
            size = min(int(growth * sizes[axis]), room - 1)
            size = size // 4 * 4 + 1  # so that every second and every fourth node span the axis
            if _NEAR_ENOUGH * size > sizes[axis]:
                sizes = (*sizes[:axis], size, *sizes[axis + 1 :])
    return sizes


def _as_log_factor(integrand: Integrand | None, lanes: Array) -> LogFactor | None:
    """log |g|, for a density whose members are these lanes."""
    if integrand is None:
        return None
    return lambda point, members: integrand(point, lanes[members])[0]


class _Integrals(NamedTuple):
    """By lane: the log of an integral's absolute value, its sign and its relative error."""

    log_value: Array
    sign: Array
    error: Array

    def put(self, lanes: Array, other: "_Integrals") -> None:
        for whole, part in zip(self, other, strict=True):
            whole[lanes] = part


class Integrator:
    """The evidence of each member of a batch, with its relative `errors`, and averages."""

    def __init__(self, density: LogDensity, effort: Effort, tails: Tails | None = None) -> None:
        """`tails` judge existence in place of the scan's probes, which are costly on three axes."""
        self.density, self.size, self._tails = density, density.size, tails
        n_axes, single = len(density.names), density.size == 1
        self._allowance = effort._asdict() if single and n_axes > 2 else {}
        small = single and density.likelihood.n_rows <= _FEW_ROWS
        long_scan = _LONG_SCANS.get(n_axes, ()) if small else ()
        self.scan = Scan(density, None, tails is None, long_scan)
        self._layout, finite = self.scan.layout, np.isfinite(self.scan.log_total)

        self._finer: list[Grid] = []
        self._scan_grid: Grid | None = None
        self.grid, total = self._first_grid(bool(long_scan))
        while (grid := self._refined(self.grid, total.errors, finite)) is not None:
            self.grid, total, self._finer = grid, grid.total(), []
        self.log_evidence = np.where(finite, total.log_value, self.scan.log_total)
        self.errors = total.errors.max(axis=0, initial=0.0)

        # The members of a batch that the shared grid fails take their own for every integral.
        self._left_out = finite & (self.errors > TOLERANCE) & (not single)
        if len(lanes := np.flatnonzero(self._left_out)):
            self.log_evidence[lanes], _, self.errors[lanes] = self._on_own_grids(None, lanes)
        self.exists = np.isfinite(self.log_evidence) & (self.errors < _HOPELESS)
        self.worst_error = 0.0

    def _first_grid(self, long_scan: bool) -> tuple[Grid, Sum]:
        """The scan itself if it is accurate, with a digit to spare for averages; or a new grid."""
        if self._layout is None or long_scan:
            grid = self.scan.as_grid()
            total = grid.total()
            accurate = (total.errors < TOLERANCE / 10).all()
            if self._layout is None or (accurate and not grid.has_mass_beside_zero()):
                self._scan_grid = grid
                return grid, total
        grid = lay_grid(self.density, self._layout, _FIRST_SIZES[len(self.density.names)])
        return grid, grid.total()

    def check(self) -> None:
        """Warn of what is doubtful, once this rule has been chosen to answer."""
        self._note(self.errors[self.exists])
        if (self.grid.height_beside_unknown()[self.exists] > _BESIDE_UNKNOWN).any():
            warn(UNKNOWN_LIKELIHOOD)

    def _note(self, errors: Array) -> None:
        worst = float(errors.max(initial=0.0))
        if worst > max(_WORTH_A_WARNING, self.worst_error):
            warn(
                f"An integral could be checked only to a relative error of {worst:.0e}: its "
                "integrand has a jump, a kink or a very narrow ridge. Firmer priors may help."
            )
        self.worst_error = max(self.worst_error, worst)

    def heavy_nodes(self) -> tuple[Array, Array]:
        """The first member's nodes (d, n) that carry mass, and their weights."""
        mass = np.exp(self.grid.log_masses[-1][..., 0])
        keep = mass > LIGHTEST_NODE
        nodes = [np.broadcast_to(axis.nodes[..., 0], mass.shape)[keep] for axis in self.grid.axes]
        return np.array(nodes).reshape(len(nodes), keep.sum()), mass[keep] / mass[keep].sum()

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        """By lane: log |E[g]|, which is NaN if it is infinite or unknown, and the sign."""
        if self._tails and self._tails.diverges(integrand)[0]:
            return np.full(1, np.nan), np.ones(1)
        shared, missed = self._on_shared_grids(integrand)
        log_value, sign = np.where(missed > _LOG_OVERFLOW, np.inf, shared.log_value), shared.sign
        errors = shared.errors.max(axis=0, initial=0.0)

        uncovered = shared.at_edge | (missed > -np.inf) | self._left_out
        poor = errors > (TOLERANCE if self.size > 1 else _WORTH_AN_OWN_GRID)
        lanes = np.flatnonzero((uncovered | poor) & self.exists & (log_value != np.inf))
        if len(lanes) and self.grid.axes:
            own = self._on_own_grids(integrand, lanes)
            better = uncovered[lanes] | (own.error < errors[lanes])
            lanes, members = lanes[better], lanes[better] % self.size
            log_value[lanes] = own.log_value[better] - self.log_evidence[members]
            sign[lanes] = own.sign[better]
            errors[lanes] = np.maximum(own.error[better], self.errors[members])

        answered = self.exists & (log_value < np.inf) & (errors < _HOPELESS)
        self._note(errors[answered])
        return np.where(answered, log_value, np.nan), sign

    # Shared grids.

    def _on_shared_grids(self, integrand: Integrand) -> tuple[Sum, Array]:
        """The best sum that the shared grids give, and the log of the largest term they miss."""
        log_abs, sign = integrand(self.scan.point, ALL)
        if self.grid is self._scan_grid:
            signs = None if sign is None else without_probes(sign)
            result = self.grid.average(without_probes(log_abs), signs)
        else:
            result = self.grid.average(*integrand(self.grid.point, ALL))
        missed = self.scan.beyond_grid(log_abs, result.log_size)
        covered = self.exists & ~result.at_edge & (missed == -np.inf)
        grid = self.grid
        while (finer := self._refined(grid, result.errors, covered)) is not None:
            grid, result = finer, finer.average(*integrand(finer.point, ALL))
        return result, missed

    def _refined(self, grid: Grid, errors: Array, wanted: Array) -> Grid | None:
        """A finer grid, if enough of the wanted lanes have errors (axes, lanes) that need one."""
        poor = wanted & (errors > TOLERANCE).any(axis=0)
        if not poor.any() or (self.size > 1 and poor.mean() < _MANY_POOR):
            return None
        return self.finer_grid(grid, errors[:, poor].max(axis=1), TOLERANCE)

    def finer_grid(
        self, grid: Grid, errors: Array, tolerance: float, purpose: Purpose = "averages"
    ) -> Grid | None:
        """A shared grid that should mend these errors (by axis), if there is room for one."""
        most = min(_MOST_AT_ONCE // self.size, _MOST_IN_GRID)
        wanted = _finer_sizes(grid.sizes, errors, tolerance, most)
        if wanted == grid.sizes:
            return None
        if (better := self._kept_grid(wanted)) is None:  # only a new grid draws on the allowance
            sizes = _finer_sizes(grid.sizes, errors, tolerance, min(most, self._room(purpose)))
            if sizes == grid.sizes:
                return None
            better = self.grid_of(sizes)
            self._spend(purpose, better)
        return better if math.prod(better.sizes) > math.prod(grid.sizes) else None

    def grid_of(self, sizes: tuple[int, ...]) -> Grid:
        """A shared grid about this fine on every axis, or finer."""
        if kept := self._kept_grid(sizes):
            return kept
        assert self._layout is not None
        # A grid's outer axis shows more of the density than the scan saw.
        longest = max((self.grid, *self._finer), key=lambda grid: grid.sizes[0])
        self._layout = fit_layout(longest.axes[0], self._layout).layout
        self._finer = [*self._finer, lay_grid(self.density, self._layout, sizes)][-_GRIDS_KEPT:]
        return self._finer[-1]

    def _kept_grid(self, sizes: tuple[int, ...]) -> Grid | None:
        for grid in (self.grid, *self._finer):
            if (np.array(grid.sizes) > _NEAR_ENOUGH * np.array(sizes)).all():
                return grid
        return None

    def _room(self, purpose: Purpose) -> int:
        return int(min(self._allowance.get(purpose, _MOST_IN_GRID), _MOST_IN_GRID))

    def _spend(self, purpose: Purpose, grid: Grid) -> None:
        if self._allowance:
            self._allowance[purpose] -= math.prod(grid.sizes)

    # Own grids.

    def _on_own_grids(self, integrand: Integrand | None, lanes: Array) -> _Integrals:
        """∫ g × density in these lanes, each on a grid that follows that product. None is g = 1."""
        known_finite = self._tails is not None or isinstance(integrand, Bounded)
        density = self.density.take(lanes % self.size)
        scan = Scan(density, _as_log_factor(integrand, lanes), tails=not known_finite)
        log_value = np.where(scan.log_total > _LOG_OVERFLOW, np.inf, scan.log_total)
        found = _Integrals(log_value, np.ones(len(lanes)), np.zeros(len(lanes)))
        if scan.layout is not None and len(finite := np.flatnonzero(np.isfinite(log_value))):
            layout, sizes = scan.layout.take(finite), _FIRST_SIZES[len(density.names)]
            found.put(finite, self._integrate(integrand, lanes[finite], layout, sizes))
        return found

    def _integrate(
        self, integrand: Integrand | None, lanes: Array, layout: Layout, sizes: tuple[int, ...]
    ) -> _Integrals:
        """On own grids of these sizes, and on finer ones for the lanes that need them."""
        if len(lanes) > 1 and math.prod(sizes) * len(lanes) > _MOST_AT_ONCE:
            halves = np.array_split(np.arange(len(lanes)), 2)
            parts = [self._integrate(integrand, lanes[i], layout.take(i), sizes) for i in halves]
            return _Integrals(*np.concatenate(parts, axis=1))
        density = self.density.take(lanes % self.size)
        grid = lay_grid(density, layout, sizes, _as_log_factor(integrand, lanes))
        self._spend("averages", grid)
        total = grid.total(None if integrand is None else integrand(grid.point, lanes)[1])

        # An integrand that rose until it overflowed has no peak that we can see.
        overflowed = (grid.height_beside_unknown() > _BESIDE_UNKNOWN) & (integrand is not None)
        log_value = np.where(overflowed, np.nan, total.log_value)
        found = _Integrals(log_value, total.sign, total.errors.max(axis=0))
        if len(poor := np.flatnonzero((found.error > TOLERANCE) & ~overflowed)):
            worst = total.errors[:, poor].max(axis=1)
            if (finer := _finer_sizes(sizes, worst, TOLERANCE, self._room("averages"))) != sizes:
                layout = fit_layout(grid.axes[0], layout).layout.take(poor)
                found.put(poor, self._integrate(integrand, lanes[poor], layout, finer))
        return found
