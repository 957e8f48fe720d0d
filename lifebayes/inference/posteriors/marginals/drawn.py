"""A quantity's distribution from weighted draws.

The distribution function joins the sorted draws by straight lines, with each draw at the middle of
its own weight. The density is a kernel estimate, which serves only modes and plots.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.inference.posteriors.marginals.density import LossFunction
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.links import Link

# The kernel's bandwidth, in sds of the peak. For a normal, the estimate at the peak is then low by
# 1%. A narrower kernel lets noise move a mode, and a wider one drags a skewed mode to the mean.
_BANDWIDTH = 0.45
_KERNEL_REACH = 100.0  # in bandwidths; the kernel is 0 by then, and an infinite draw would be NaN
_NOISY_TAIL = 0.001  # the mass in each tail where so few draws lie that their density is noise
# The shares of alpha that may lie below a shortest interval. Their spacing is far below the noise.
_SHARES_BELOW = np.linspace(0, 1, 201)[:, None]


def _interpolate(x: Array, known: Array, values: Array) -> Array:
    """Linearly at x (..., lanes), from each lane's table of `known` and `values` (draws, lanes)."""
    x = np.broadcast_to(x, (*x.shape[:-1], known.shape[1]))
    lanes = range(known.shape[1])
    return np.stack([np.interp(x[..., i], known[:, i], values[:, i]) for i in lanes], axis=-1)


class DrawnMarginal(Marginal):
    """From coordinates `v` and `weights`, both (draws, lanes). Each lane's weights sum to 1."""

    def __init__(self, link: Link, v: Array, weights: Array) -> None:
        order = v.argsort(axis=0)
        self.link, self._v = link, np.take_along_axis(v, order, axis=0)
        self._weights = np.take_along_axis(weights, order, axis=0)
        self._below = self._weights.cumsum(axis=0) - self._weights / 2
        low, self.centre, high = self.coordinate_quantile(ndtr([[-1.0], [0.0], [1.0]]))
        self.width = np.maximum((high - low) / 2, np.finfo(float).tiny)

    @classmethod
    def pooled(cls, parts: "list[DrawnMarginal]", shares: Array) -> "DrawnMarginal":
        """The mixture of the parts, in `shares` (parts, lanes)."""
        weights = [part._weights * share for part, share in zip(parts, shares, strict=True)]
        return cls(parts[0].link, np.vstack([part._v for part in parts]), np.vstack(weights))

    @property
    def ends(self) -> Array:
        return self.link.value(self._v[[0, -1]])

    def coordinate_quantile(self, p: Array) -> Array:
        return _interpolate(p, self._below, self._v)

    def cdf(self, v: Array) -> Array:
        return _interpolate(v, self._v, self._below)

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return self.cdf(v), self.pdf(v)

    def _average_at_each(self, v: Array, function: Callable[[Array], Array]) -> Array:
        """The weighted mean of `function(level)` (draws, lanes), for each level (lanes,) in v."""
        levels = v.reshape(-1, v.shape[-1])
        averages = [(self._weights * function(level)).sum(axis=0) for level in levels]
        return np.array(averages).reshape(v.shape)

    @cached_property
    def _peak_width(self) -> Array:
        """The sd of a normal whose shortest third is as short as the draws', if below `width`.

        With two peaks, `width` measures the distance between them and would smooth both away.
        """
        starts = np.linspace(0, 2 / 3, 21)[:, None]
        thirds = self.coordinate_quantile(starts + 1 / 3) - self.coordinate_quantile(starts)
        sd = np.fmin.reduce(thirds) / (2 * ndtri(2 / 3))
        return np.where(sd > 0, np.fmin(sd, self.width), self.width)

    def pdf(self, v: Array) -> Array:
        """By the kernel (3 - x²) φ(x) / 2, whose variance is 0, so that it hardly flattens a peak.

        The kernel has negative lobes, so the estimate is cut off at 0.
        """
        bandwidth = _BANDWIDTH * self._peak_width

        def kernel(level: Array) -> Array:
            square = np.minimum(((level - self._v) / bandwidth) ** 2, _KERNEL_REACH**2)
            normal = np.exp(-square / 2) / np.sqrt(2 * np.pi)
            return np.asarray((3 - square) / 2 * normal / bandwidth)

        return np.maximum(self._average_at_each(v, kernel), 0.0)

    def log_density(self, v: Array) -> Array:
        """Held level in the far tails, whose noise must not pass for a peak."""
        low, high = self.coordinate_quantile(np.array([[_NOISY_TAIL], [1 - _NOISY_TAIL]]))
        return super().log_density(np.clip(v, low, high))

    def shortest_interval(self, alpha: float) -> Array:
        """The shortest of the intervals between quantiles 1 - alpha apart (Chen and Shao, 1999)."""
        below = alpha * _SHARES_BELOW
        lower = self.link.value(self.coordinate_quantile(below))
        upper = self.link.value(self.coordinate_quantile(below + 1 - alpha))
        best = (upper - lower).argmin(axis=0)
        return np.stack([pick(lower, best), pick(upper, best)])

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        values = self.link.value(self._v)
        return lambda v: self._average_at_each(v, lambda each: loss(self.link.value(each), values))

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        """Never, since `expected_loss` already counts every draw."""
        return np.zeros(estimate.shape, dtype=bool)
