"""Lindley's and Tierney and Kadane's approximations to posterior expectations.

Both expand about the mode in the parameters themselves, not their logs, as the literature does.
They give no distribution, and a finite number even for an infinite expectation, so each leans on
a full posterior for intervals and for existence.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import (
    Description,
    Inaccuracy,
)
from lifebayes.inference.posteriors.base import Absence, Derived, Posterior
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.numerics.stencil import MULTIPLES, differentiate, first_difference


class Approximation(Derived):
    title: str

    def __init__(self, full: Posterior) -> None:
        self.full, self.target, self.log_evidence = full, full.target, full.log_evidence
        self._peak = self.target.peak(natural=True)
        self.exists = full.exists & self._peak.found

    @abstractmethod
    def _mean(self, quantity: Quantity) -> Array: ...

    @abstractmethod
    def _covariance(self, first: Quantity, second: Quantity) -> Array: ...

    @abstractmethod
    def _log_moment(self, quantity: Quantity, power: float) -> Array: ...

    @abstractmethod
    def _log_mgf(self, quantity: Quantity, c: float) -> Array: ...

    def _checked(self, approximate: Array, full: Array) -> Array:
        return np.where(
            self.exists & np.isfinite(full) & np.isfinite(approximate), approximate, np.nan
        )

    def mean(self, quantity: Quantity) -> Array:
        return self._checked(self._mean(quantity), self.full.mean(quantity))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        value = self._covariance(first, second)
        return self._checked(
            np.where((value < 0) & (second is first), np.nan, value),
            self.full.covariance(first, second),
        )

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        return self._checked(
            self._log_moment(quantity, power), self.full.log_moment(quantity, power)
        )

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        return self._checked(self._log_mgf(quantity, c), self.full.log_mgf(quantity, c))

    def describe(self) -> Description:
        parameters = [Quantities(self.target.model).parameter(name) for name in self.target.names]
        errors = np.concatenate(
            [np.abs(self.mean(each) / self.full.mean(each) - 1) for each in parameters]
        )
        against = self.full.describe()[0].split()[0]
        error = (
            f"{np.fmax.reduce(errors):.1e} relative in the means, against the {against} posterior,"
            " which gives the intervals"
        )
        words = error if np.isfinite(errors).any() else "unknown: no mean exists"
        return f"{self.title} approximation", [Inaccuracy(words)]

    def why_none(self) -> Absence:
        if not self.full.exists[0]:
            return self.full.why_none()
        return Absence(
            f"the {self.title} approximation needs a posterior mode inside the parameters' range,"
            " and there is none; use method='auto'"
        )

    def _log_slopes(self, w: Array) -> Array:
        return np.stack(
            [
                self.target.links[name].log_slope(each)
                for name, each in zip(self.target.names, w, strict=True)
            ]
        )


class Lindley(Approximation):
    """E[U] ≈ U + ½ ΔU + ½ ∇U · ∇ΔQ, in coordinates where Q, the log posterior, has Hessian -I."""

    title = "Lindley"

    def __init__(self, full: Posterior) -> None:
        super().__init__(full)
        target, peak = self.target, self._peak
        self._centre = np.stack(
            [target.links[name].value(w) for name, w in zip(target.names, peak.u, strict=True)]
        )
        axes = cholesky(peak.covariance)
        # Third derivatives need longer steps than second, but no parameter may move by over 1%.
        moved = np.abs(np.linalg.solve(peak.metric, axes)).max(axis=1)
        size = np.sqrt(np.maximum(target.likelihood.n_failures, 1.0))[:, None]
        self._steps = np.minimum(0.01 * size, 0.01 / moved)
        self._axes = np.exp(self._log_slopes(peak.u)).T[..., None] * axes * self._steps[:, None]

        def log_posterior(theta: Array) -> Array:
            w = self._coordinates(theta)
            return target.log_density(w) - target.log_jacobian(w)

        self._skew = np.empty_like(self._steps)
        for i, direction in enumerate(self._axes.transpose(2, 1, 0)):
            f = [
                self._derivatives(log_posterior, self._centre + k * direction)[2] for k in MULTIPLES
            ]
            self._skew[:, i] = first_difference(f) / self._steps[:, i]

    def _coordinates(self, theta: Array) -> list[Array]:
        return [
            self.target.links[name].inverse(each)
            for name, each in zip(self.target.names, theta, strict=True)
        ]

    def _derivatives(
        self, function: Callable[[Array], Array], at: Array
    ) -> tuple[Array, Array, Array]:
        """Value, gradient and Laplacian."""
        value, gradient, hessian = differentiate(function, at, self._axes)
        return (
            value,
            gradient / self._steps,
            (np.diagonal(hessian, axis1=1, axis2=2) / self._steps**2).sum(axis=1),
        )

    def _expand(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        """The quantity at the mode, the correction to its mean, and its gradient."""
        value, gradient, laplacian = self._derivatives(
            lambda theta: quantity.value(self.target.point(self._coordinates(theta))), self._centre
        )
        return value, (laplacian + (gradient * self._skew).sum(axis=1)) / 2, gradient

    def _mean(self, quantity: Quantity) -> Array:
        value, shift, _ = self._expand(quantity)
        return value + shift

    def _covariance(self, first: Quantity, second: Quantity) -> Array:
        (_, shift, gradient), (_, other_shift, other_gradient) = (
            self._expand(first),
            self._expand(second),
        )
        return np.asarray((gradient * other_gradient).sum(axis=1) - shift * other_shift)

    def _log_moment(self, quantity: Quantity, power: float) -> Array:
        value, shift, gradient = self._expand(quantity)
        spread = ((gradient / value[:, None]) ** 2).sum(axis=1)
        return np.asarray(
            power * np.log(value)
            + np.log1p(power * shift / value + power * (power - 1) * spread / 2)
        )

    def _log_mgf(self, quantity: Quantity, c: float) -> Array:
        value, shift, gradient = self._expand(quantity)
        return np.asarray(c * value + np.log1p(c * shift + c * c * (gradient**2).sum(axis=1) / 2))


class TierneyKadane(Approximation):
    """The ratio of two Laplace approximations, one with log U added to the log posterior."""

    title = "Tierney-Kadane"
    _NUDGE = (
        0.02  # in inverse standard deviations: small enough to differentiate by, clear of noise
    )

    def _log_laplace(self, peak: Peak) -> Array:
        spread = (
            np.linalg.slogdet(np.nan_to_num(peak.spread))[1] / 2 + np.linalg.slogdet(peak.metric)[1]
        )
        return np.where(
            peak.found, peak.value + spread + self._log_slopes(peak.u).sum(axis=0), np.nan
        )

    def _log_ratio(self, log_factor: Callable[[Point, Array], Array]) -> Array:
        peak = self.target.peak(natural=True, log_factor=log_factor, start=self._peak.u)
        return self._log_laplace(peak) - self._log_laplace(self._peak)

    def _linear(self, quantity: Quantity) -> tuple[Array, Array]:
        """The quantity at the mode and its standard deviation to first order."""
        axes = 1e-3 * cholesky(self._peak.covariance)
        value, gradient, _ = differentiate(
            lambda w: quantity.value(self.target.point(w)), self._peak.u, axes
        )
        return value, np.maximum(1e3 * np.linalg.norm(gradient, axis=1), 1e-150)

    def _cumulants(self, quantity: Quantity) -> tuple[Array, Array]:
        """Mean and variance by the moment generating function, for a quantity of any sign."""
        centre, sd = self._linear(quantity)
        c = self._NUDGE / sd

        def at(sign: float) -> Array:
            return self._log_ratio(
                lambda u, lanes: sign * c[lanes] * (quantity.value(u) - centre[lanes])
            )

        up, down = at(1.0), at(-1.0)
        return centre + (up - down) / (2 * c), (up + down) / c**2

    def _mean(self, quantity: Quantity) -> Array:
        return (
            np.exp(self._log_moment(quantity, 1.0))
            if quantity.link.low >= 0
            else self._cumulants(quantity)[0]
        )

    def _covariance(self, first: Quantity, second: Quantity) -> Array:
        if first.link.low >= 0 and second.link.low >= 0:
            logs = self._log_moment(first, 1.0) + self._log_moment(second, 1.0)
            joint = self._log_ratio(lambda u, _: first.log_value(u) + second.log_value(u))
            if not (np.abs(joint - logs) < 1e-5).any():  # else the difference is mostly rounding
                return np.asarray(np.exp(logs) * np.expm1(joint - logs))
        if second is first:
            return self._cumulants(first)[1]
        (one, sd), (other, other_sd) = self._linear(first), self._linear(second)
        c = self._NUDGE

        def at(a: float, b: float) -> Array:
            return self._log_ratio(
                lambda u, i: (
                    a * (first.value(u) - one[i]) / sd[i]
                    + b * (second.value(u) - other[i]) / other_sd[i]
                )
            )

        return np.asarray(
            (at(c, c) + at(-c, -c) - at(c, -c) - at(-c, c)) * sd * other_sd / (4 * c * c)
        )

    def _log_moment(self, quantity: Quantity, power: float) -> Array:
        return self._log_ratio(lambda u, _: power * quantity.log_value(u))

    def _log_mgf(self, quantity: Quantity, c: float) -> Array:
        centre, sd = self._linear(quantity)
        result = c * centre + self._log_ratio(
            lambda u, lanes: c * (quantity.value(u) - centre[lanes])
        )
        if (faint := np.abs(c) * sd < 1e-3).any():  # the ratio would be lost in rounding
            mean, variance = self._cumulants(quantity)
            result = np.where(faint, c * mean + c * c * variance / 2, result)
        return result
