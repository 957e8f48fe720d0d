"""The thresholds and slopes that a regression's failures allow.

Covariates stretch the threshold with the rest of a life. So a unit with covariates x that has
failed by the time t requires

    log threshold + x'β ≤ log t,

and the likelihood is zero outside the polytope that these linear constraints make. If the hazard at
the threshold is finite and positive, as the exponential's is, the likelihood is usually highest on
a face or at a vertex of the polytope.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, linprog, minimize

from lifebayes.data.sample import Rows
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.wall import LEAST_GAP
from lifebayes.models.regression.model import slopes_of, time_predictor
from lifebayes.models.regression.predictor import first_failure, weighted_design
from lifebayes.numerics.arrays import Array, Point

THRESHOLD = "threshold"
_STEP = 1e-6  # of a central difference, in the metric's units; its rounding error is 1e-10
_ITERATIONS = 200  # a vertex takes about ten, and a face of a few dimensions about forty
_TOUCHING = 1e-9  # a gap in log time that is only the tolerance of the solver
_NO_LOSS = 1e-9  # a fall in log-likelihood that is only rounding
_UNBOUNDED = 3  # linprog's status


def constrained_names(likelihood: Likelihood) -> list[str]:
    """The free parameters that place the units' thresholds."""
    return [name for name in likelihood.names if name in (THRESHOLD, *slopes_of(likelihood.model))]


def first_failure_at(likelihood: Likelihood, u: Point) -> Array:
    """The greatest log threshold that the slopes in u allow: the least of log t - x'β."""
    return first_failure(likelihood, time_predictor(likelihood.model), u)


class Polytope:
    """The constraints A u ≤ b of one sample, on the free parameters u in their usual order."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        rows = Rows.join(likelihood.failure_rows())
        rows = rows.select(rows.weight[:, 0] > 0)
        columns = {THRESHOLD: np.ones(len(rows))}
        if rows.covariates is not None:
            columns |= dict(zip(slopes_of(likelihood.model), rows.covariates.T, strict=False))
        held = sum(x * likelihood.held.get(name, 0.0) for name, x in columns.items())
        matrix = np.column_stack([columns.get(n, np.zeros(len(rows))) for n in likelihood.names])
        # Among units with the same covariates, only the first failure matters.
        self.A, setting = np.unique(matrix, axis=0, return_inverse=True)
        self.b = np.full(len(self.A), np.inf)
        np.minimum.at(self.b, setting.ravel(), rows.time[:, 0] - held)

    def gap(self, u: Array) -> float:
        """The least log time from a unit's threshold to its failure; negative outside."""
        return float((self.b - self.A @ u).min(initial=np.inf))

    def latest_threshold(self) -> float:
        """The greatest log threshold that any slopes allow, by a linear program; perhaps inf."""
        gain = np.array([name == THRESHOLD for name in self._likelihood.names], dtype=float)
        solution = linprog(-gain, self.A, self.b, bounds=(None, None))
        return np.inf if solution.status == _UNBOUNDED else -float(solution.fun)

    def inner_point(self, u: Array) -> Array:
        """The point u (d,), with slopes that make the least gap as wide as it can be, up to 1."""
        constrained = np.isin(self._likelihood.names, constrained_names(self._likelihood))
        bounds = [(None, None) if each else (0, 0) for each in constrained] + [(None, 1.0)]
        with_gap = np.column_stack([self.A, np.ones(len(self.A))])
        solution = linprog(-np.eye(len(u) + 1)[-1], with_gap, self.b, bounds=bounds)
        return np.where(constrained, solution.x[:-1], u)

    def is_level_at(self, u: Array) -> bool:
        """Whether slopes that no failure constrains can move from u (d,) at no loss.

        So can that of a lot with no failures, once its threshold is past its survivors. Each move
        changes some log time by about 1, and the other parameters are then refitted.
        """
        likelihood, names = self._likelihood, constrained_names(self._likelihood)
        time, constrained = time_predictor(likelihood.model), np.isin(likelihood.names, names)
        design = weighted_design(likelihood, time)[0]
        largest = dict(zip(time.slopes, np.abs(design).max(axis=0), strict=True))
        sizes = np.array([largest.get(name) or 1.0 for name in names])
        free = null_space(self.A[:, constrained] / sizes) / sizes[:, None]
        if not free.size:
            return False
        places = u[constrained, None] + np.hstack([np.zeros((len(names), 1)), free, -free])
        held = dict(zip(names, places, strict=True))
        if THRESHOLD in held:
            held[THRESHOLD] = held[THRESHOLD] - _TOUCHING  # against the rounding of those moves
        here, *moved = highest(likelihood.tiled(places.shape[1]).holding(held)).value
        return any(height > here - _NO_LOSS for height in moved)

    def highest_on_boundary(self, start: Array) -> Array:
        """The point (d,) of the boundary to which the likelihood rises from a start inside.

        It is NaN if the climb ends inside, where there is an ordinary peak or none. The method is
        sequential quadratic programming, in moves z along the metric, on the mean log-likelihood.
        """
        likelihood, d = self._likelihood, len(start)
        if not len(self.A):  # with no failures there is no boundary
            return np.full(d, np.nan)
        starting, point = starting_values(likelihood), likelihood.point(start[:, None])
        unit = starting.time_unit(point) + np.zeros(1)
        metric = starting.metric(point, unit, likelihood.names)[0]
        # No difference may step outside. So gradients g are taken with the threshold set back by δ
        # and by 2δ, and extrapolated: g(0) = 2 g(δ) - g(2δ) + O(δ²).
        delta = 2 * _STEP * np.abs(self.A @ metric).max()
        steps = np.hstack([np.zeros((d, 1)), np.tile(np.hstack([metric, -metric]) * _STEP, 2)])
        setbacks = np.append(LEAST_GAP, np.repeat([delta, 2 * delta], 2 * d))

        def loss_and_gradient(z: Array) -> tuple[float, Array]:
            u = start + metric @ z
            near = likelihood.point((u[:, None] + steps)[..., None])
            near[THRESHOLD] = near[THRESHOLD] + min(self.gap(u), 0.0) - setbacks[:, None]
            loss = -likelihood(near)[:, 0] / likelihood.n_failures[0]
            up, down, further_up, further_down = loss[1:].reshape(4, d)
            return loss[0], (2 * (up - down) - (further_up - further_down)) / (2 * _STEP)

        inside = LinearConstraint(self.A @ metric, ub=self.b - self.A @ start)
        options = {"ftol": 1e-15, "maxiter": _ITERATIONS}  # it stops only at rounding
        z = minimize(
            loss_and_gradient,
            np.zeros(d),
            jac=True,
            method="SLSQP",
            constraints=inside,
            options=options,
        ).x
        end = start + metric @ z
        if not abs(gap := self.gap(end)) < _TOUCHING:
            return np.full(d, np.nan)
        # The gap is concave, so this share of the way back to the start widens it enough.
        return np.asarray(end + (start - end) * (LEAST_GAP - min(gap, 0.0)) / self.gap(start))
