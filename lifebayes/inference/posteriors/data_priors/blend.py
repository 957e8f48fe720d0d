"""A weighted sum of posteriors, p = Σ w_k p_k.

Its expectations, distribution functions and densities are the same weighted sums of the parts'.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lifebayes.inference.posteriors.base import Absence, Posterior
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_sum


class BlendedMarginal(Marginal):
    """F = Σ w_k F_k, with `weights` (parts, lanes or 1). Searches start from the first part."""

    def __init__(self, parts: list[Marginal], weights: Array) -> None:
        self._parts, self._weights, self.link = parts, weights, parts[0].link
        self.centre, self.width = parts[0].centre, parts[0].width

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        pairs = zip(self._weights, self._parts, strict=True)
        cdf, pdf = np.sum([share * np.stack(part.cdf_and_pdf(v)) for share, part in pairs], axis=0)
        return cdf, pdf

    @property
    def ends(self) -> Array:
        return self._parts[0].ends

    def sharpen(self, v: Array) -> bool:
        changed = [
            part.sharpen(v) for part in self._parts
        ]  # every part, not only the first to fail
        return any(changed)

    def polish(self) -> None:
        for part in self._parts:
            part.polish()


class Blend(Posterior):
    """`log_weights` are (parts, batch), or (parts, 1) if the members share them."""

    def __init__(self, parts: list[Posterior], log_weights: Array) -> None:
        self._parts, self._log_weights, self.target = parts, log_weights, parts[0].target
        self.exists = np.all([part.exists for part in parts], axis=0)

    @property
    def parts(self) -> list[Posterior]:
        return self._parts

    @property
    def weights(self) -> Array:
        return np.exp(self._log_weights)

    def _each(self, function: Callable[[Posterior], Array]) -> Array:
        """(parts, lanes): a value under each part."""
        return np.stack([function(part) for part in self._parts])

    def averaged(self, function: Callable[[Posterior], Array]) -> Array:
        """The weighted mean of a value under each part."""
        return np.asarray((self.weights * self._each(function)).sum(axis=0))

    def mean(self, quantity: Quantity) -> Array:
        return self.averaged(lambda part: part.mean(quantity))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        """By the law of total covariance: that within the parts, plus that between their means."""
        first_mean, second_mean = self.mean(first), self.mean(second)

        def about_the_means(part: Posterior) -> Array:
            between = (part.mean(first) - first_mean) * (part.mean(second) - second_mean)
            return np.asarray(part.covariance(first, second) + between)

        return self.averaged(about_the_means)

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        logs = self._each(lambda part: part.log_moment(quantity, power))
        return log_sum(logs + self._log_weights)

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        """Expectations near 1 are summed as their excesses over 1, which keeps the log's digits."""
        logs = self._each(lambda part: part.log_mgf(quantity, c))
        excess = (self.weights * np.expm1(logs)).sum(axis=0)
        near_one = np.abs(logs).max(axis=0) < 1
        return np.where(near_one, np.log1p(excess), log_sum(logs + self._log_weights))

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        logs, signs = np.stack([part.average(integrand) for part in self._parts], axis=1)
        log_terms = np.where(self.weights > 0, logs + self._log_weights, -np.inf)
        largest = np.maximum(log_terms.max(axis=0), LOG_ZERO)
        total = (np.nan_to_num(signs) * np.exp(log_terms - largest)).sum(axis=0)
        return np.log(np.abs(total)) + largest, np.sign(total)

    @property
    def unresolved(self) -> Array:
        return np.asarray(np.any([part.unresolved for part in self._parts], axis=0))

    def _marginal(self, quantity: Quantity) -> Marginal:
        parts = [part.marginal(quantity) for part in self._parts]
        if isinstance(parts[0], Constant):
            return parts[0]
        drawn = [part for part in parts if isinstance(part, DrawnMarginal)]
        if len(drawn) == len(parts):
            return DrawnMarginal.pooled(drawn, self.weights)
        return self._blended(parts)

    def _blended(self, parts: list[Marginal]) -> Marginal:
        return BlendedMarginal(parts, self.weights)

    def _joined(self, points: Sequence[Point]) -> Point:
        """Several flat sets of points as one."""
        free = {name: np.concatenate([each[name] for each in points]) for name in self.target.names}
        return self.target.likelihood.held | free

    def nodes(self) -> tuple[Point, Array]:
        points, weights = zip(*(part.nodes() for part in self._parts), strict=True)
        scaled = [each * share for each, share in zip(weights, self.weights[:, 0], strict=True)]
        return self._joined(points), np.concatenate(scaled)

    def why_none(self) -> Absence:
        return next(part for part in self._parts if not part.exists[0]).why_none()
