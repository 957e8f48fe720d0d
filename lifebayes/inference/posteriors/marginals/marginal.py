"""The posterior distribution of one quantity: its quantiles, mode and shortest interval."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.inference.posteriors.marginals.density import DensityTable, LossFunction
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.links import Link
from lifebayes.numerics.roots import peak, solve_increasing

_SCAN = ndtr(
    np.array([-4.5, -3.5, -2.7, -2.0, -1.4, -0.9, -0.45, 0.0, 0.45, 0.9, 1.4, 2.0, 2.7, 3.5, 4.5])
)
_ROOT_2_PI = np.sqrt(2 * np.pi)
_SCORE_TOLERANCE = 1e-5  # of the last Newton step on the normal score; it leaves about its square
_ITERATIONS, _PATIENCE = 130, 12  # past the second, every other step is a bisection
_BALANCING_STEPS = 20
_LOPSIDED = 4.5  # as a normal score: all but 3e-6 of alpha lies on one side


def _tail_scores(alpha: float, z: Array) -> Array:
    """The normal scores of an interval's limits, when the share Φ(z) of alpha lies below it."""
    return np.stack([ndtri(alpha * ndtr(z)), -ndtri(alpha * ndtr(-z))])


class Marginal(ABC):
    """Works on the quantity's unconstrained coordinate v. Arrays are (points, batch)."""

    link: Link
    centre: Array
    width: Array

    @abstractmethod
    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]: ...

    def cdf(self, v: Array) -> Array:
        return self.cdf_and_pdf(v)[0]

    def pdf(self, v: Array) -> Array:
        return self.cdf_and_pdf(v)[1]

    @property
    def ends(self) -> Array:
        """The least and greatest possible values (2, batch); a prior may narrow the link's."""
        return np.asarray(np.array([[self.link.low], [self.link.high]]) + 0 * self.centre)

    def sharpen(self, v: Array) -> bool:
        """Make `cdf` accurate at these points, and say whether that changed anything."""
        return False

    def polish(self) -> None:
        """Make `pdf` smooth to more digits than quantiles need, as a mode or a risk does."""
        return

    def _invert(self, p: Array, v: Array) -> tuple[Array, Array]:
        """The quantiles and the density there, by Newton's method on the normal score, from v.

        A step that leaves the bracket is a bisection instead, or a doubling while there is none.
        """
        z = ndtri(p)
        low, high = np.full(v.shape, -np.inf), np.full(v.shape, np.inf)
        reach, active = 2 * self.width, np.isfinite(v)
        for iteration in range(_ITERATIONS):
            score, log_pdf = self._score(v)
            low, high = np.where(score < z, v, low), np.where(score < z, high, v)
            step = (z - score) * np.exp(-score * score / 2 - log_pdf) / _ROOT_2_PI
            close = (np.abs(z - score) < _SCORE_TOLERANCE) & np.isfinite(step)
            trusted = close | (v + step > low) & (v + step < high) & (np.abs(step) < reach)
            if iteration > _PATIENCE and iteration % 2:
                trusted = close
            bracketed = np.isfinite(low + high)
            safe = np.where(bracketed, (low + high) / 2, v + np.sign(z - score) * reach)
            v = np.where(active, np.where(trusted, v + step, safe), v)
            active &= ~close & ~(high - low < 1e-14 * (self.width + np.abs(v))) & np.isfinite(v)
            if not active.any():
                break
            reach = 2 * reach
        return np.where(active & ~bracketed, np.inf * np.sign(z - score), v), np.exp(log_pdf)

    def coordinate_quantile(self, p: Array) -> Array:
        v = self.centre + self.width * ndtri(p)
        while True:
            v = self._invert(p, v)[0]
            if not self.sharpen(v):
                return v

    def quantile(self, p: Sequence[float] | Array) -> Array:
        return self.link.value(self.coordinate_quantile(np.asarray(p, dtype=float)[:, None]))

    def log_density(self, v: Array) -> Array:
        """Of the quantity itself, at coordinates v."""
        return np.log(self.pdf(v)) - self.link.log_slope(v)

    def mode(self) -> Array:
        self.polish()
        scan = self.coordinate_quantile(_SCAN[:, None])
        heights = np.fmax(self.log_density(scan), -np.inf)
        # A trace of mass piled against an end of the range does not outrank a peak in the bulk.
        inner = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        best = np.where(inner, heights[1:-1], -np.inf).argmax(axis=0)
        bracket = np.stack([pick(scan, best + k) for k in range(3)])
        v, _ = peak(self.log_density, bracket)
        edge = np.where(heights[0] > heights[-1], *self.ends)
        return np.where(
            np.isfinite(scan[0]), np.where(inner.any(axis=0), self.link.value(v), edge), np.nan
        )

    def _score(self, v: Array) -> tuple[Array, Array]:
        """The normal score of the cdf, and the log of the coordinate's density."""
        cdf, pdf = self.cdf_and_pdf(v)
        return ndtri(np.minimum(np.maximum(cdf, 1e-300), 1 - 1e-16)), np.log(pdf)

    def _balance(self, alpha: float, z: Array, v: Array) -> tuple[Array, Array, Array]:
        """Limits v with equal densities, and the share Φ(z) of alpha that lies below them.

        Newton's method runs on z and v together, with the slopes of the log density by secants.
        Also returns which lanes converged. Those with z at ±_LOPSIDED have no such limits.
        """
        done, before, slope = ~np.isfinite(v).all(axis=0), None, np.zeros(1)
        for _ in range(_BALANCING_STEPS):
            score, log_pdf = self._score(v)
            height = log_pdf - self.link.log_slope(v)
            spread = np.exp(-score * score / 2 - log_pdf) / _ROOT_2_PI  # dv / d score
            if before is None:
                nudge = 1e-3 * spread
                jacobian = (self.link.log_slope(v + nudge) - self.link.log_slope(v)) / nudge
                slope = -score / spread - jacobian
            else:
                moved = v - before[0]
                slope = np.where(np.abs(moved) > 1e-7 * spread, (height - before[1]) / moved, slope)
            wanted = _tail_scores(alpha, z)
            at_wanted = height + slope * spread * (wanted - score)
            rates = slope * spread * alpha * np.exp((wanted**2 - z * z) / 2)
            step = (at_wanted[1] - at_wanted[0]) / np.maximum(rates[0] - rates[1], 1e-3)
            following = np.clip(z + np.clip(step, -2.0, 2.0), -_LOPSIDED, _LOPSIDED)
            gap = np.clip(_tail_scores(alpha, following) - score, -1.0, 1.0)
            before = v, height
            z, v = np.where(done, z, following), np.where(done, v, v + spread * gap)
            tolerance = np.where(np.abs(z) == _LOPSIDED, 0.1, _SCORE_TOLERANCE)
            done = done | (np.abs(gap).max(axis=0) < tolerance)
            if (done | np.isnan(z)).all():
                break
        return z, v, np.asarray(done)

    def _bracket_balance(self, alpha: float) -> tuple[Array, Array]:
        """The same by a bracketed root in z, which is slower but sure."""

        def limits(z: Array) -> tuple[Array, Array]:
            scores = _tail_scores(alpha, z)
            return self._quantile_near(ndtr(scores), self.centre + self.width * scores)

        def imbalance(z: Array) -> Array:
            v, density = limits(z)
            lower, upper = np.log(density) - self.link.log_slope(v)
            return np.asarray(lower - upper)

        z = solve_increasing(imbalance, np.zeros_like(self.centre), _LOPSIDED / 3, 1e-6, 2)
        z = np.where(np.isfinite(z), z, _LOPSIDED)
        return z, limits(z)[0]

    def _quantile_near(self, p: Array, guess: Array) -> tuple[Array, Array]:
        """Unchecked coordinate quantiles, and the coordinate's density there."""
        return self._invert(p, guess)

    @staticmethod
    def _only_balanced(z: Array, v: Array) -> Array:
        return np.where(np.abs(z) < _LOPSIDED, v, np.nan)

    def _equal_density_limits(self, alpha: float) -> Array:
        """(2, lanes) coordinates; NaN where the density is highest at an end."""
        z = np.zeros_like(self.centre)
        v = self.centre + self.width * _tail_scores(alpha, z)
        while True:
            z, v, done = self._balance(alpha, z, v)
            if (stuck := ~done & np.isfinite(self.centre)).any():
                sure_z, sure_v = self._bracket_balance(alpha)
                z, v = np.where(stuck, sure_z, z), np.where(stuck, sure_v, v)
            limits = self._only_balanced(z, v)
            if not self.sharpen(limits):
                return limits

    def shortest_interval(self, alpha: float) -> Array:
        """The limits have equal densities, unless one is an end of the range."""
        inside = self.link.value(self._equal_density_limits(alpha))
        if np.isinf(self.ends).all() and not np.isnan(inside).any():
            return inside
        p = np.array([[alpha], [1 - alpha]])
        v = self._quantile_near(p, self.centre + self.width * ndtri(p))[0]
        while True:
            low, high = self.link.value(v)
            candidates = np.stack([inside, [self.ends[0], high], [low, self.ends[1]]])
            best = np.fmin(candidates[:, 1] - candidates[:, 0], np.inf).argmin(axis=0)
            if not best.any() or not self.sharpen(np.where([best == 2, best == 1], v, np.nan)):
                return np.stack([pick(candidates[:, end], best) for end in (0, 1)])
            v = self._quantile_near(p, v)[0]

    @cached_property
    def _table(self) -> DensityTable:
        self.polish()
        scan = self.coordinate_quantile(_SCAN[:, None])
        scale = 3 * np.minimum(scan[9] - scan[7], scan[7] - scan[5])
        return DensityTable(self.pdf, self.link, scan[7], scale, scan[[0, -1]])

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        """The expected loss as a function of the estimate's coordinate."""
        return lambda v: self._table.risk(loss, v)

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        """Whether the loss weights the far tails so much that `expected_loss` misses part of it."""
        return self._table.leans_on_tails(loss, estimate)

    def least_loss(self, loss: LossFunction) -> Array:
        """The estimate with the least expected loss; NaN if that lies outside the posterior."""
        risk = self.expected_loss(loss)
        v, edge = peak(lambda v: -risk(v), self.coordinate_quantile(_SCAN[:, None]))
        return np.where(edge == 0, self.link.value(v), np.nan)


class Constant(Marginal):
    """A quantity that does not depend on the free parameters."""

    def __init__(self, link: Link, v: Array) -> None:
        self.link, self.centre, self.width = link, v, np.ones_like(v)

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return (v >= self.centre).astype(float), np.zeros_like(v)

    def coordinate_quantile(self, p: Array) -> Array:
        return self.centre + np.zeros_like(p)

    def mode(self) -> Array:
        return self.link.value(self.centre)

    def shortest_interval(self, alpha: float) -> Array:
        return self.quantile([0.5, 0.5])

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        return lambda v: loss(self.link.value(v), self.mode())

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        return np.zeros(estimate.shape, dtype=bool)

    def least_loss(self, loss: LossFunction) -> Array:
        return self.mode()
