"""The posterior distribution of one quantity: its quantiles, mode and shortest interval."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.inference.posteriors.density import DensityTable, LossFunction
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.links import Link
from lifebayes.numerics.roots import peak, solve, solve_increasing

_SCAN = ndtr(
    np.array([-4.5, -3.5, -2.7, -2.0, -1.4, -0.9, -0.45, 0.0, 0.45, 0.9, 1.4, 2.0, 2.7, 3.5, 4.5])
)


class Marginal(ABC):
    """Works on the quantity's unconstrained coordinate v. Arrays are (points, batch)."""

    link: Link
    centre: Array
    width: Array

    @abstractmethod
    def cdf(self, v: Array) -> Array: ...

    @abstractmethod
    def pdf(self, v: Array) -> Array: ...

    @property
    def ends(self) -> Array:
        """The least and greatest possible values (2, batch); a prior may narrow the link's."""
        return np.asarray(np.array([[self.link.low], [self.link.high]]) + 0 * self.centre)

    def sharpen(self, v: Array) -> bool:
        """Make `cdf` accurate at these points, and say whether that changed anything."""
        return False

    def coordinate_quantile(self, p: Array) -> Array:
        z = ndtri(p)
        v = self.centre + self.width * z
        while True:
            v = solve_increasing(
                lambda v: ndtri(np.clip(self.cdf(v), 1e-300, 1 - 1e-16)) - z,
                v,
                0.3 * self.width,
                1e-10 * self.width,
            )
            if not self.sharpen(v):
                return v

    def quantile(self, p: Sequence[float] | Array) -> Array:
        return self.link.value(self.coordinate_quantile(np.asarray(p, dtype=float)[:, None]))

    def log_density(self, v: Array) -> Array:
        """Of the quantity itself, at coordinates v."""
        return np.log(self.pdf(v)) - self.link.log_slope(v)

    def _log_density_at_level(self, p: Array) -> Array:
        return self.log_density(self.coordinate_quantile(p))

    def mode(self) -> Array:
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

    def shortest_interval(self, alpha: float) -> Array:
        def levels(z: Array) -> Array:
            return np.stack([alpha * ndtr(z), 1 - alpha * ndtr(-z)])

        def imbalance(z: Array) -> Array:
            lower, upper = self._log_density_at_level(levels(z))
            return np.asarray(lower - upper)

        ends = np.full_like(self.centre, -4.5), np.full_like(self.centre, 4.5)
        z = solve(imbalance, ends[0], ends[1], 1e-6)
        inside = self.link.value(self.coordinate_quantile(levels(np.nan_to_num(z))))
        low, high = self.quantile([alpha, 1 - alpha])
        candidates = np.stack(
            [
                np.where(np.isnan(z), np.nan, inside),
                [self.ends[0], high],
                [low, self.ends[1]],
            ]
        )
        best = np.fmin(candidates[:, 1] - candidates[:, 0], np.inf).argmin(axis=0)
        return np.stack([pick(candidates[:, end], best) for end in (0, 1)])

    @cached_property
    def _table(self) -> DensityTable:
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

    def cdf(self, v: Array) -> Array:
        return (v >= self.centre).astype(float)

    def pdf(self, v: Array) -> Array:
        return np.zeros_like(v)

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
