"""ε-contaminated gamma priors, with the contaminant chosen by type-II maximum likelihood (ML-II).

The class of priors for a parameter θ is (1 - ε) Gamma(ν, μ0) + ε Gamma(ν, μ), for all rates μ ≥ μ0.
With m(μ) the evidence under Gamma(ν, μ) alone, ML-II takes the μ at which m is greatest (Berger and
Berliner, 1986). The posterior then blends those under the two gammas, with weights in the ratio

    (1 - ε) m(μ0) : ε m(μ).

If m rises without end, as it does with no failures, the contaminant is a point mass at 0.
"""

import copy
from collections.abc import Callable

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.blend import Blend, BlendedMarginal
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.roots import solve_increasing
from lifebayes.priors import Gamma, Prior

Builder = Callable[[Target], Posterior]

_RATE = " contaminant rate"  # held like a parameter, so that each member can have its own
POINT_MASS = 200.0
"""A log rate this far above the base's stands for the point mass, which is its limit.

A value more than halfway there, in logs, has come from that mass and not from the data.
"""
# The search for the rate strides up from μ0 by this much in logs, and doubles its stride so often.
# That reaches a factor of e^31, beyond which the evidence is level to rounding.
_FIRST_STRIDE, _DOUBLINGS = 0.5, 6
_RATE_TOLERANCE = 1e-8  # in logs: below the 1e-6 to which posterior means are promised
_ROUNDING = 1e-11  # in a log mean; without this margin, noise makes a root where m levels off
_SAME_HEIGHT = 1e-9  # two searches that end this close in log density have found the same mode


class GammaClass:
    """The targets that differ only in the rate of one parameter's gamma prior."""

    def __init__(
        self, likelihood: Likelihood, priors: dict[str, Prior], name: str, base: Gamma
    ) -> None:
        self.likelihood, self.name, self.shape = likelihood, name, base.shape
        self.least = np.full(likelihood.size, np.log(float(base.rate)))
        """(batch,): log μ0."""
        self._priors = {**priors, name: Gamma(base.shape, _RATE)}

    def target(self, log_rate: Array, lanes: Array | None = None) -> Target:
        likelihood = self.likelihood if lanes is None else self.likelihood.take(lanes)
        return Target(likelihood.holding({_RATE: log_rate}), self._priors)

    def conjugate_log_rate(self, power: PowerSlice) -> Array:
        """log μ for a multiplier: the evidence μ^ν / (μ + E)^(ν + r) peaks at μ = νE / r."""
        at_peak = np.log(self.shape / power.count) + power.log_exposure
        return np.asarray(np.maximum(self.least, at_peak))

    def _searched_log_rate(self, build: Builder) -> Array:
        """d log m / d log μ = ν - μ E[θ], so m peaks where the prior and posterior means agree."""
        parameter = Quantities(self.likelihood.model).parameter(self.name)

        def log_ratio_of_means(log_rate: Array) -> Array:
            log_mean = build(self.target(log_rate)).log_moment(parameter, 1.0)
            log_ratio = log_mean + log_rate - np.log(self.shape) - _ROUNDING
            # Where m falls from the start, μ0 is the best rate in the class, and counts as a root.
            return np.where((log_rate == self.least) & ~(log_ratio < 0), 0.0, log_ratio)

        return solve_increasing(
            log_ratio_of_means, self.least, _FIRST_STRIDE, _RATE_TOLERANCE, _DOUBLINGS
        )

    def best_log_rate(self, build: Builder) -> Array:
        """(batch,): the ML-II log μ. It is log μ0 for a member that has no posterior."""
        if self.target(self.least).conjugate and self.likelihood.names == (self.name,):
            best = self.conjugate_log_rate(PowerSlice(self.likelihood, self.likelihood.held))
        else:
            best = self._searched_log_rate(build)
        return np.asarray(np.minimum(np.fmax(best, self.least), self.least + POINT_MASS))


class _WithPointMass(BlendedMarginal):
    """Where `at_zero` (batch,), the contaminant's remote values stand for an end of the range."""

    def __init__(self, parts: list[Marginal], weights: Array, at_zero: Array) -> None:
        super().__init__(parts, weights)
        self._at_zero = at_zero

    def _in_the_limit(self, v: Array) -> Array:
        shift = v - self.centre
        remote = self._at_zero & (np.abs(shift) > POINT_MASS / 2)
        return np.where(remote, np.copysign(np.inf, shift), v)

    def coordinate_quantile(self, p: Array) -> Array:
        return self._in_the_limit(super().coordinate_quantile(p))

    def mode(self) -> Array:
        """A point mass outranks any density."""
        contaminant = self._in_the_limit(self._parts[1].centre)
        return np.where(np.isinf(contaminant), self.link.value(contaminant), super().mode())


class ContaminatedPosterior(Blend):
    """The posteriors under the base and under the ML-II contaminant, weighted by their evidences.

    `build` gives a posterior by the user's method, and `accurate` gives one by quadrature, which is
    smooth enough for the search.
    """

    def __init__(self, family: GammaClass, eps: float, accurate: Builder, build: Builder) -> None:
        self._family, self.log_rate = family, family.best_log_rate(accurate)
        self._parts = [build(family.target(log_rate)) for log_rate in (family.least, self.log_rate)]
        self._weigh(eps)
        super().__init__(self._parts, self._log_weights)

    def _weigh(self, eps: float) -> None:
        log_terms = np.log([[1 - eps], [eps]]) + [part.log_evidence for part in self._parts]
        self._eps, self.log_evidence = eps, log_sum(log_terms)
        self._log_weights = log_terms - self.log_evidence

    def reweighted(self, eps: float) -> "ContaminatedPosterior":
        """The ML-II rate does not depend on ε, so the parts serve for any."""
        other = copy.copy(self)  # which leaves behind the answers that were remembered
        other._weigh(eps)
        return other

    @property
    def rate(self) -> Array:
        endless = self.log_rate >= self._family.least + POINT_MASS
        return np.where(endless, np.inf, np.exp(self.log_rate))

    @property
    def base_weight(self) -> Array:
        return np.asarray(self.weights[0])

    @property
    def _at_zero(self) -> Array:
        """(batch,): whether the posterior has a point mass at θ = 0."""
        return np.asarray((self.rate == np.inf) & (self._eps > 0))

    def _each(self, function: Callable[[Posterior], Array]) -> Array:
        """A part of no weight borrows the other's value, since its own may be infinite."""
        values = super()._each(function)
        return np.where(self._log_weights == -np.inf, values[::-1], values)

    def mean(self, quantity: Quantity) -> Array:
        """NaN for a quantity that is infinite at the point mass, as a mean life is."""
        sizes = np.abs(self._each(lambda part: part.mean(quantity)))
        huge = (sizes > np.exp(POINT_MASS / 2)).any(axis=0)
        infinite = self._at_zero & huge & (quantity.link.high == np.inf)
        return np.where(infinite, np.nan, super().mean(quantity))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        _, under_contaminant = self._each(lambda part: part.log_moment(quantity, power))
        infinite = self._at_zero & (under_contaminant > abs(power) * POINT_MASS / 2)
        return np.where(infinite, np.nan, super().log_moment(quantity, power))

    def _blended(self, parts: list[Marginal]) -> Marginal:
        return _WithPointMass(parts, self.weights, self._at_zero)

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        from_base = rng.random(size) < self.base_weight[0]
        base, other = (part.sample(size, rng) for part in self._parts)
        chosen = {name: np.where(from_base, base[name], other[name]) for name in self.target.names}
        return self.target.likelihood.held | chosen

    def mode(self) -> Point:
        """The higher of the peaks that are found from the two parts' starts.

        The density is that under the base, times 1 - ε + ε (μ / μ0)^ν exp(-(μ - μ0) θ).
        """
        family = self._family

        def log_factor(u: Point, lanes: Array) -> Array:
            log_theta, best, least = u[family.name], self.log_rate[lanes], family.least[lanes]
            rise = np.exp(log_theta + best) - np.exp(log_theta + least)
            log_ratio = family.shape * (best - least) - rise
            mixed = np.logaddexp(np.log1p(-self._eps), np.log(self._eps) + log_ratio)
            return np.asarray(mixed + self.target.log_change_to_parameters(u))

        first, second = (
            self.target.peak(True, log_factor, part.target.start()) for part in self._parts
        )
        margin = np.where(first.found, _SAME_HEIGHT, 0.0)
        second_wins = second.value - margin > np.fmax(first.value, -np.inf)
        found = np.where(second_wins, second.found, first.found) & ~self._at_zero
        return self.target.point(np.where(found, np.where(second_wins, second.u, first.u), np.nan))

    def describe(self) -> Description:
        heavier = self._parts[0] if self.base_weight[0] >= 0.5 else self._parts[1]
        method, error = heavier.describe()
        return f"{method}, ML-II mixture", error
