"""A posterior known through weighted draws, from Markov chains or importance sampling.

An expectation is the weighted mean Σ w g. That is finite even where the expectation is not, so
whether it exists is asked of a *guard*: the same posterior by quadrature, or else its `Tails`.
"""

from functools import cached_property

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.posteriors.base import (
    NO_LIKELIHOOD,
    Absence,
    Averaging,
    Posterior,
    remembered,
)
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import ALL, Nodes, Quantity
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, take_lanes

# A sum that rests on fewer effective draws has a relative error of 1 / √50 = 14% or more.
_FEW_DRAWS = 50
# The Monte Carlo error, in posterior sds, past which a fit warns: three times what samplers aim at.
POOR_ERROR = 0.03


def effective_size(weights: Array) -> Array:
    """Kish's effective sample size (Σ w)² / Σ w², along the first axis."""
    return np.asarray(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0))


class Draws(Averaging):
    """Coordinates `w` (d, draws, batch), with log weights that broadcast to (draws, batch)."""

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
        """(draws, batch). Each member's sum to 1."""
        return np.broadcast_to(np.exp(self._log_weights), self.w.shape[1:])

    def _has_finite_average(self, integrand: Integrand) -> Array:
        if isinstance(self.guard, Tails):
            return np.asarray(self.exists & ~self.guard.diverges(integrand))
        return np.asarray(self.exists & ~np.isnan(self.guard.average(integrand)[0]))

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        finite = self._has_finite_average(integrand)
        log_abs, sign = integrand(self._point, ALL)
        log_terms = np.broadcast_to(log_abs + self._log_weights, self.w.shape[1:])
        largest = np.maximum(log_terms.max(axis=0), LOG_ZERO)
        terms = np.exp(log_terms - largest)
        if (finite & (effective_size(terms) < _FEW_DRAWS)).any():
            warn(
                f"An expectation rests on fewer than {_FEW_DRAWS} draws in the posterior's tail and"
                " may be far off. Use a milder loss, or AbsoluteError()."
            )
        total = (terms if sign is None else np.copysign(terms, sign)).sum(axis=0)
        log_value = np.log(np.abs(total)) + largest
        return np.where(finite & (log_value < np.inf), log_value, np.nan), np.sign(total)

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        value = super().covariance(first, second)
        if second is first:
            self._note(self._standard_errors(first, value))
        return value

    def _independent_sums(self, terms: Array) -> Array:
        """Terms (draws, batch), summed into groups that are independent of one another."""
        return terms

    def _standard_errors(self, quantity: Quantity, variance: Array) -> Array:
        """(2, batch): those of the quantity's mean and of its sd, in sds; 0 where there is none.

        By the delta method, with standard scores z, their errors are Σ w z and Σ w (z² - 1) / 2.
        The variance of each is estimated by the sum of the squares of its independent parts.
        """
        z = (quantity.value(self._point) - self.mean(quantity)) / np.sqrt(variance)
        z = np.where(self.weights > 0, z, 0.0)
        in_mean = self._independent_sums(self.weights * z)
        in_sd = self._independent_sums(self.weights * (z * z - 1) / 2)
        errors = np.linalg.norm([in_mean, in_sd], axis=1)
        return np.where(np.isfinite(errors), errors, 0.0)

    def _note(self, errors: Array) -> None:
        """Keep the largest of these errors (..., batch), and warn the first time it is poor."""
        worst = float(np.fmax.reduce(errors[..., self.exists], axis=None, initial=0.0))
        if worst > POOR_ERROR > self._worst_error:
            warn(
                f"The Monte Carlo error reaches {worst:.0%} of a posterior standard deviation or"
                " more: the posterior has long, thin tails that few draws reach. Firmer priors"
                " would shorten them, and medians depend on them less."
            )
        self._worst_error = max(self._worst_error, worst)

    @property
    def error_in_words(self) -> str:
        return f"Monte Carlo, up to {self._worst_error:.1%} of a posterior sd in the means and sds"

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
