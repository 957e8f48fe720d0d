"""A weighted sum of posteriors."""

from collections.abc import Callable

import numpy as np

from lifebayes.inference.posteriors.base import Absence, Posterior
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point, log_sum


class BlendedMarginal(Marginal):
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
        return sum(part.sharpen(v) for part in self._parts) > 0

    def polish(self) -> None:
        for part in self._parts:
            part.polish()


class Blend(Posterior):
    _parts: list[Posterior]
    weights: Array
    """(parts, batch), or (parts, 1) if the members share them."""
    _log_weights: Array

    @property
    def parts(self) -> list[Posterior]:
        return self._parts

    def _each(self, function: Callable[[Posterior], Array]) -> Array:
        return np.stack([function(part) for part in self._parts])

    def averaged(self, function: Callable[[Posterior], Array]) -> Array:
        """The weighted mean of a value under each part."""
        return np.asarray((self.weights * self._each(function)).sum(axis=0))

    def mean(self, quantity: Quantity) -> Array:
        return self.averaged(lambda part: part.mean(quantity))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        centre, other = self.mean(first), self.mean(second)
        return self.averaged(
            lambda part: (
                part.covariance(first, second)
                + (part.mean(first) - centre) * (part.mean(second) - other)
            )
        )

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        return log_sum(
            self._each(lambda part: part.log_moment(quantity, power)) + self._log_weights
        )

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
        return np.asarray(np.any([part.unresolved for part in self._parts], axis=0))

    def _marginal(self, quantity: Quantity) -> Marginal:
        parts = [part.marginal(quantity) for part in self._parts]
        if isinstance(parts[0], Constant):
            return parts[0]
        if len(drawn := [part for part in parts if isinstance(part, DrawnMarginal)]) == len(parts):
            return DrawnMarginal.pooled(drawn, self.weights)
        return self._blended(parts)

    def _blended(self, parts: list[Marginal]) -> Marginal:
        return BlendedMarginal(parts, self.weights)

    def _joined(self, points: list[Point]) -> Point:
        return self.target.likelihood.held | {
            name: np.concatenate([point[name] for point in points]) for name in self.target.names
        }

    def nodes(self) -> tuple[Point, Array]:
        points, weights = zip(*(part.nodes() for part in self._parts), strict=True)
        return self._joined(list(points)), np.concatenate(
            [w * share for w, share in zip(weights, self.weights[:, 0], strict=True)]
        )

    def why_none(self) -> Absence:
        return next(part for part in self._parts if not part.exists[0]).why_none()
