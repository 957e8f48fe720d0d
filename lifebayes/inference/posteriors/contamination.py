"""ε-contaminated gamma priors, with the contaminant chosen by type-II maximum likelihood."""

import copy
from collections.abc import Callable

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.draws import DrawnMarginal
from lifebayes.inference.posteriors.grid import Integrand
from lifebayes.inference.posteriors.marginal import Constant, Marginal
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

    def best_log_rate(self, build: Builder) -> Array:
        """The evidence peaks where the prior mean equals the posterior mean."""
        parameter = Quantities(self.likelihood.law).parameter(self.name)
        if self.target(self.least).conjugate and self.likelihood.names == (self.name,):
            power = PowerSlice(self.likelihood, self.likelihood.held)
            best = np.log(self.shape / power.count) + power.log_exposure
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


class _MixedMarginal(Marginal):
    def __init__(self, parts: list[Marginal], weights: Array, atom: Array) -> None:
        self._parts, self._weights, self._atom, self.link = parts, weights, atom, parts[0].link
        self.centre, self.width = parts[0].centre, parts[0].width

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        first, second = (np.stack(part.cdf_and_pdf(v)) for part in self._parts)
        cdf, pdf = self._weights[0] * first + self._weights[1] * second
        return cdf, pdf

    @property
    def ends(self) -> Array:
        return self._parts[0].ends

    def sharpen(self, v: Array) -> bool:
        return sum(part.sharpen(v) for part in self._parts) > 0

    def polish(self) -> None:
        for part in self._parts:
            part.polish()

    def coordinate_quantile(self, p: Array) -> Array:
        v = super().coordinate_quantile(p)
        on_atom = self._atom & (np.abs(v - self.centre) > POINT_MASS / 2)
        return np.where(on_atom, np.inf * np.sign(v - self.centre), v)

    def mode(self) -> Array:
        shift = self._parts[1].centre - self.centre
        at_atom = self._atom & (np.abs(shift) > POINT_MASS / 2)
        return np.where(at_atom, self.link.value(np.inf * np.sign(shift)), super().mode())


class Mixture(Posterior):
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

    def reweighted(self, eps: float) -> "Mixture":
        """The ML-II rate does not depend on ε, so the parts serve for any."""
        other = copy.copy(self)
        other._weigh(eps)  # copying leaves behind what was remembered
        return other

    @property
    def parts(self) -> list[Posterior]:
        return self._parts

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
        means = self._each(lambda part: part.mean(quantity))
        if quantity.link.high == np.inf:
            means = np.where(self._atom & (np.abs(means) > np.exp(POINT_MASS / 2)), np.nan, means)
        return np.asarray((self.weights * means).sum(axis=0))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        within = self._each(lambda part: part.covariance(first, second))
        gap = self._each(lambda part: part.mean(first)) - self.mean(first)
        other_gap = self._each(lambda part: part.mean(second)) - self.mean(second)
        return np.asarray((self.weights * (within + gap * other_gap)).sum(axis=0))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        logs = self._each(lambda part: part.log_moment(quantity, power))
        unbounded = self._atom & (logs[1] > abs(power) * POINT_MASS / 2)
        return np.where(unbounded, np.nan, log_sum(logs + self._log_weights))

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        logs = self._each(lambda part: part.log_mgf(quantity, c))
        small = np.abs(logs).max(axis=0) < 1
        return np.where(
            small,
            np.log1p((self.weights * np.expm1(logs)).sum(axis=0)),
            log_sum(logs + self._log_weights),
        )

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        logs, signs = (
            np.stack(each)
            for each in zip(*(part.average(integrand) for part in self._parts), strict=True)
        )
        logs = np.where(self.weights > 0, logs + self._log_weights, -np.inf)
        top = np.maximum(logs.max(axis=0), -1e300)
        total = (np.nan_to_num(signs) * np.exp(logs - top)).sum(axis=0)
        return np.log(np.abs(total)) + top, np.sign(total)

    @property
    def unresolved(self) -> Array:
        return np.asarray(self._parts[0].unresolved | self._parts[1].unresolved)

    def _marginal(self, quantity: Quantity) -> Marginal:
        parts = [part.marginal(quantity) for part in self._parts]
        if isinstance(parts[0], Constant):
            return parts[0]
        if drawn := [part for part in parts if isinstance(part, DrawnMarginal)]:
            return DrawnMarginal.pooled(drawn, self.weights)
        return _MixedMarginal(parts, self.weights, self._atom)

    def _joined(self, points: list[Point]) -> Point:
        return self.target.likelihood.held | {
            name: np.concatenate([point[name] for point in points]) for name in self.target.names
        }

    def nodes(self) -> tuple[Point, Array]:
        points, weights = zip(*(part.nodes() for part in self._parts), strict=True)
        return self._joined(list(points)), np.concatenate(
            [w * share for w, share in zip(weights, self.weights[:, 0], strict=True)]
        )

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

    def describe(self) -> tuple[str, str]:
        method, error = self._parts[int(self.weights[1, 0] > 0.5)].describe()
        return f"{method}, ML-II mixture", error

    def why_none(self) -> str:
        return next(part for part in self._parts if not part.exists[0]).why_none()
