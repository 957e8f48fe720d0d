"""A posterior known through weighted draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from lifebayes.errors import warn
from lifebayes.inference.posteriors.base import (
    NO_LIKELIHOOD,
    Absence,
    Averaging,
    Posterior,
    remembered,
)
from lifebayes.inference.posteriors.marginals.density import LossFunction
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import ALL, Nodes, Quantity
from lifebayes.numerics.arrays import Array, Point, pick, take_lanes
from lifebayes.numerics.links import Link

_FEW_DRAWS = 50
_WORTH_A_WARNING = 0.03  # a Monte Carlo error, in posterior standard deviations


class DrawnMarginal(Marginal):
    def __init__(self, link: Link, v: Array, weights: Array) -> None:
        order = v.argsort(axis=0)
        self.link, self._v = link, np.take_along_axis(v, order, axis=0)
        self._weights = np.take_along_axis(weights, order, axis=0)
        self._below = self._weights.cumsum(axis=0) - self._weights / 2
        low, self.centre, high = self.coordinate_quantile(np.array([[0.16], [0.5], [0.84]]))
        self.width = np.maximum((high - low) / 2, 1e-300)

    @property
    def ends(self) -> Array:
        return self.link.value(self._v[[0, -1]])

    @classmethod
    def pooled(cls, parts: "list[DrawnMarginal]", shares: Array) -> "DrawnMarginal":
        weights = [part._weights * share for part, share in zip(parts, shares, strict=True)]
        return cls(parts[0].link, np.vstack([part._v for part in parts]), np.vstack(weights))

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        return np.zeros(estimate.shape, dtype=bool)

    @staticmethod
    def _interpolate(x: Array, known: Array, values: Array) -> Array:
        x = np.broadcast_to(x, (*x.shape[:-1], known.shape[1]))
        low, high = np.zeros(x.shape, dtype=int), np.full(x.shape, len(known) - 1)
        lanes = np.arange(known.shape[1])
        for _ in range(len(known).bit_length()):  # numpy has no batched searchsorted
            middle = (low + high) // 2
            above = known[middle, lanes] > x
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        share = np.clip(
            np.nan_to_num((x - known[low, lanes]) / (known[high, lanes] - known[low, lanes])), 0, 1
        )
        below, above = values[low, lanes], values[high, lanes]
        # Draws may lie at an end of the range, as R(t) = 1 does before a threshold.
        nearer = np.where(share < 0.5, below, above)
        return np.where(np.isinf(below) | np.isinf(above), nearer, below + share * (above - below))

    def coordinate_quantile(self, p: Array) -> Array:
        return self._interpolate(p, self._below, self._v)

    def cdf(self, v: Array) -> Array:
        return self._interpolate(v, self._v, self._below)

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return self.cdf(v), self.pdf(v)

    def _each(self, v: Array, function: Callable[[Array], Array]) -> Array:
        averages = [
            (self._weights * function(level)).sum(axis=0) for level in v.reshape(-1, v.shape[-1])
        ]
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
        """A kernel estimate. The kernel's fourth order keeps it from flattening the peak."""
        bandwidth = 0.45 * self._peak_width

        def kernel(level: Array) -> Array:
            square = np.minimum(((level - self._v) / bandwidth) ** 2, 1e4)  # a draw may be infinite
            return np.asarray(
                (3 - square) * np.exp(-square / 2) / (2 * np.sqrt(2 * np.pi) * bandwidth)
            )

        return np.maximum(self._each(v, kernel), 0.0)

    def log_density(self, v: Array) -> Array:
        # In the far tails the estimate is noise, which must not pass for a peak.
        low, high = self.coordinate_quantile(np.array([[0.001], [0.999]]))
        return super().log_density(np.clip(v, low, high))

    def shortest_interval(self, alpha: float) -> Array:
        left = alpha * np.linspace(0, 1, 201)[:, None]
        lower, upper = (
            self.link.value(self.coordinate_quantile(p)) for p in (left, left + 1 - alpha)
        )
        best = (upper - lower).argmin(axis=0)
        return np.stack([pick(lower, best), pick(upper, best)])

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        values = self.link.value(self._v)
        return lambda v: self._each(v, lambda level: loss(self.link.value(level), values))


class Draws(Averaging):
    """`w` is (d, draws, batch). The guard, an exact posterior or `Tails`, says what is finite."""

    def _independent(self, terms: Array) -> Array:
        """Terms (draws, batch) summed into groups that are independent of one another."""
        return terms

    def __init__(
        self,
        target: Target,
        w: Array,
        log_weights: Array,
        guard: Posterior | Tails,
        exists: Array,
    ) -> None:
        self.target, self.w, self.guard, self.exists = target, w, guard, exists
        self._log_weights, self._worst_error = log_weights, 0.0

    @cached_property
    def _point(self) -> Point:
        return Nodes(self.target.point(self.w))

    @property
    def weights(self) -> Array:
        return np.broadcast_to(np.exp(self._log_weights), self.w.shape[1:])

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        if isinstance(self.guard, Tails):
            finite = self.exists & ~self.guard.diverges(integrand)
        else:
            finite = self.exists & ~np.isnan(self.guard.average(integrand)[0])
        log_abs, sign = integrand(self._point, ALL)
        log_terms = np.broadcast_to(log_abs + self._log_weights, self.w.shape[1:])
        top = np.maximum(log_terms.max(axis=0), -1e300)
        terms = np.exp(log_terms - top)
        effective = terms.sum(axis=0) ** 2 / (terms**2).sum(axis=0)
        if (finite & (effective < _FEW_DRAWS)).any():
            warn(
                f"An expectation rests on fewer than {_FEW_DRAWS} draws in the posterior's tail and"
                " may be far off. Use a milder loss, or AbsoluteError()."
            )
        total = (terms if sign is None else np.copysign(terms, sign)).sum(axis=0)
        log_value = np.log(np.abs(total)) + top
        return np.where(finite & (log_value < np.inf), log_value, np.nan), np.sign(total)

    def note(self, errors: Array) -> None:
        """Keep the largest Monte Carlo error met, in posterior standard deviations."""
        worst = float(np.fmax.reduce(errors[..., self.exists], axis=None, initial=0.0))
        if worst > _WORTH_A_WARNING > self._worst_error:
            warn(
                f"The Monte Carlo error reaches {worst:.0%} of a posterior standard deviation or"
                " more: the posterior has long, thin tails that few draws reach. Firmer priors"
                " would shorten them, and medians depend on them less."
            )
        self._worst_error = max(self._worst_error, worst)

    @property
    def error_in_words(self) -> str:
        return f"Monte Carlo, up to {self._worst_error:.1%} of a posterior sd in the means and sds"

    def _note_error_of(self, quantity: Quantity, variance: Array) -> None:
        """The standard errors of a mean and an sd, by the delta method for a ratio of sums.

        With weights w and standard scores z they are √Σ(w z)² and ½ √Σ(w (z² - 1))², in sds.
        """
        z = (quantity.value(self._point) - self.mean(quantity)) / np.sqrt(variance)
        z = np.where(self.weights > 0, z, 0.0)
        sums = [self._independent(self.weights * each) for each in (z, (z * z - 1) / 2)]
        errors = np.sqrt((np.array(sums) ** 2).sum(axis=1))
        self.note(np.where(np.isfinite(errors), errors, 0.0))

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        value = super().covariance(first, second)
        if second is first:
            self._note_error_of(first, value)
        return value

    def _marginal(self, quantity: Quantity) -> Marginal:
        v = np.broadcast_to(quantity.coordinate(self._point), self.w.shape[1:])
        return DrawnMarginal(quantity.link, np.where(self.exists, v, np.nan), self.weights)

    def nodes(self) -> tuple[Point, Array]:
        return self.target.point(self.w[..., 0]), self.weights[:, 0]

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        weights = self.weights[:, 0]
        chosen = rng.choice(len(weights), size, p=weights / weights.sum())
        return self.target.point(take_lanes(self.w[..., 0], chosen))

    def why_none(self) -> Absence:
        if isinstance(self.guard, Posterior):
            return self.guard.why_none()
        if self.target.proper:
            return NO_LIKELIHOOD
        return Absence(
            "the posterior is improper: its mass does not die out in some direction", improper=True
        )
