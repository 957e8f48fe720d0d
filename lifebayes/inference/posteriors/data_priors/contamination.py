"""ε-contaminated gamma priors, with the contaminant chosen by type-II maximum likelihood."""

import copy
from collections.abc import Callable

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.accuracy import (
    Description,
)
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

_RATE = " contaminant rate"
# A rate this many e-folds above the base's stands for the point mass at 0 that is its limit.
POINT_MASS = 200.0


class GammaClass:
    """The targets that differ only in the rate of one parameter's gamma prior."""

    def __init__(
        self, likelihood: Likelihood, priors: dict[str, Prior], name: str, base: Gamma
    ) -> None:
        self.likelihood, self.name, self.shape = likelihood, name, base.shape
        self.least = np.full(likelihood.size, np.log(float(base.rate)))
        self._priors = {**priors, name: Gamma(base.shape, _RATE)}

    def target(self, log_rate: Array, lanes: Array | None = None) -> Target:
        likelihood = self.likelihood if lanes is None else self.likelihood.take(lanes)
        return Target(likelihood.holding({_RATE: log_rate}), self._priors)

    def conjugate_log_rate(self, power: PowerSlice) -> Array:
        """log μ for a multiplier: the evidence μ^ν / (μ + E)^(ν + r) peaks at μ = νE / r."""
        return np.maximum(self.least, np.log(self.shape / power.count) + power.log_exposure)

    def best_log_rate(self, build: Builder) -> Array:
        """The evidence peaks where the prior mean equals the posterior mean."""
        parameter = Quantities(self.likelihood.model).parameter(self.name)
        if self.target(self.least).conjugate and self.likelihood.names == (self.name,):
            power = PowerSlice(self.likelihood, self.likelihood.held)
            best = self.conjugate_log_rate(power)
        else:

            def excess(log_rate: Array) -> Array:
                log_mean = build(self.target(np.maximum(log_rate, self.least))).log_moment(
                    parameter, 1.0
                )
                # The margin keeps rounding from making a root where the evidence levels off.
                value = log_mean + log_rate - np.log(self.shape) - 1e-11
                return np.where(log_rate < self.least, -1.0, value)

            first = excess(self.least)
            best = self.least
            if (first < 0).any():
                root = solve_increasing(
                    lambda x: np.where(first < 0, excess(x), 0.0),
                    self.least,
                    0.5,
                    1e-8,
                    doublings=6,
                )
                best = np.where(first < 0, root, self.least)
        return np.asarray(
            np.clip(np.nan_to_num(best, nan=-np.inf), self.least, self.least + POINT_MASS)
        )


class _WithAtom(BlendedMarginal):
    """The contaminant may be a point mass."""

    def __init__(self, parts: list[Marginal], weights: Array, atom: Array) -> None:
        super().__init__(parts, weights)
        self._atom = atom

    def coordinate_quantile(self, p: Array) -> Array:
        v = super().coordinate_quantile(p)
        on_atom = self._atom & (np.abs(v - self.centre) > POINT_MASS / 2)
        return np.where(on_atom, np.inf * np.sign(v - self.centre), v)

    def mode(self) -> Array:
        shift = self._parts[1].centre - self.centre
        at_atom = self._atom & (np.abs(shift) > POINT_MASS / 2)
        return np.where(at_atom, self.link.value(np.inf * np.sign(shift)), super().mode())


class ContaminatedPosterior(Blend):
    """The posteriors under the base and the contaminant, weighted by their evidences."""

    def __init__(self, family: GammaClass, eps: float, accurate: Builder, build: Builder) -> None:
        self._family = family
        self.log_rate = family.best_log_rate(accurate)
        self._parts = [build(family.target(log_rate)) for log_rate in (family.least, self.log_rate)]
        self.target = self._parts[0].target
        self.exists = self._parts[0].exists & self._parts[1].exists
        self._weigh(eps)

    def _weigh(self, eps: float) -> None:
        self._eps = eps
        self._atom = (self.log_rate >= self._family.least + POINT_MASS) & (eps > 0)
        evidences = np.stack([part.log_evidence for part in self._parts]) + np.log(
            [[1 - eps], [eps]]
        )
        self.log_evidence = log_sum(evidences)
        self._log_weights = evidences - self.log_evidence
        self.weights = np.exp(self._log_weights)
        self.base_weight = self.weights[0]

    def reweighted(self, eps: float) -> "ContaminatedPosterior":
        """The ML-II rate does not depend on ε, so the parts serve for any."""
        other = copy.copy(self)
        other._weigh(eps)  # copying leaves behind what was remembered
        return other

    @property
    def rate(self) -> Array:
        return np.where(
            self.log_rate >= self._family.least + POINT_MASS, np.inf, np.exp(self.log_rate)
        )

    def _each(self, function: Callable[[Posterior], Array]) -> Array:
        """A value under each part; one of no weight has no say, even if its value is infinite."""
        values = np.stack([function(part) for part in self._parts])
        return np.where(self._log_weights == -np.inf, values[::-1], values)

    def mean(self, quantity: Quantity) -> Array:
        huge = (np.abs(self._each(lambda part: part.mean(quantity))) > np.exp(POINT_MASS / 2)).any(
            0
        )
        unbounded = self._atom & huge & (quantity.link.high == np.inf)
        return np.where(unbounded, np.nan, super().mean(quantity))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        logs = self._each(lambda part: part.log_moment(quantity, power))
        unbounded = self._atom & (logs[1] > abs(power) * POINT_MASS / 2)
        return np.where(unbounded, np.nan, super().log_moment(quantity, power))

    def _blended(self, parts: list[Marginal]) -> Marginal:
        return _WithAtom(parts, self.weights, self._atom)

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        chosen = np.arange(size) + size * (rng.random(size) >= self.weights[0, 0])
        both = self._joined([part.sample(size, rng) for part in self._parts])
        return both | {name: both[name][chosen] for name in self.target.names}

    def mode(self) -> Point:
        name, shape, least = self._family.name, self._family.shape, self._family.least

        def mixed_over_base(u: Point, lanes: Array) -> Array:
            best = self.log_rate[lanes]
            ratio = (
                shape * (best - least[lanes])
                - np.exp(u[name] + best)
                + np.exp(u[name] + least[lanes])
            )
            mixed = np.logaddexp(np.log1p(-self._eps), np.log(self._eps) + ratio)
            return np.asarray(mixed + self.target.log_change_to_parameters(u))

        peaks = [
            self.target.peak(True, mixed_over_base, part.target.start()) for part in self._parts
        ]
        first = (
            np.fmax(peaks[0].value, -np.inf)
            >= np.fmax(peaks[1].value, -np.inf) - 1e-9 * peaks[0].found
        )
        found = np.where(first, peaks[0].found, peaks[1].found) & ~self._atom
        return self.target.point(np.where(found, np.where(first, peaks[0].u, peaks[1].u), np.nan))

    def describe(self) -> Description:
        method, error = self._parts[int(self.weights[1, 0] > 0.5)].describe()
        return f"{method}, ML-II mixture", error
