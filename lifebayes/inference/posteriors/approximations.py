"""Lindley's (1980) and Tierney and Kadane's (1986) approximations to posterior expectations.

Both expand about the mode in the parameters θ themselves, not their logs, as the literature does.
They give no distribution, and a finite number even for an infinite expectation, so each leans on
a full posterior for intervals and for existence.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import Description, Inaccuracy
from lifebayes.inference.posteriors.base import Absence, Derived, Posterior
from lifebayes.inference.posteriors.rules.log_density import LogFactor
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.numerics.stencil import MULTIPLES, differentiate, first_difference

# Lindley's differences move no parameter by more than about this share of its size. A third
# derivative's truncation error goes as its fourth power, and its rounding as its inverse cube.
_LINDLEY_STEP = 0.01
_GRADIENT_STEP = 1e-3  # in posterior sds, for a gradient that only sets a scale
_LEAST_SD = 1e-150  # a constant's sd is raised to this, whose inverse square is still a float
# The argument at which a cumulant generating function is differenced, in inverse sds. The
# truncation error goes as its square, and the noise of the searches is divided by its square.
_NUDGE = 0.02
# A log Laplace ratio is good to about 1e-10. Below the first, a relative covariance would have
# under five digits. Below the second, the part (c × sd)² / 2 of a log mgf would have under four.
_LEAST_LOG_RATIO, _LEAST_EXPONENT = 1e-5, 1e-3


class Approximation(Derived):
    """A subclass gives the four kinds of expectation, and this class decides which exist."""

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

    def _if_finite(self, approximate: Array, exact: Array) -> Array:
        finite = self.exists & np.isfinite(exact) & np.isfinite(approximate)
        return np.where(finite, approximate, np.nan)

    def mean(self, quantity: Quantity) -> Array:
        return self._if_finite(self._mean(quantity), self.full.mean(quantity))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        value = self._covariance(first, second)
        if second is first:  # an approximate variance can come out negative
            value = np.where(value < 0, np.nan, value)
        return self._if_finite(value, self.full.covariance(first, second))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        approximate = self._log_moment(quantity, power)
        return self._if_finite(approximate, self.full.log_moment(quantity, power))

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        return self._if_finite(self._log_mgf(quantity, c), self.full.log_mgf(quantity, c))

    def describe(self) -> Description:
        parameters = [Quantities(self.target.model).parameter(name) for name in self.target.names]
        errors = np.concatenate(
            [np.abs(self.mean(each) / self.full.mean(each) - 1) for each in parameters]
        )
        against = "sampled" if isinstance(self.full, Draws) else "exact"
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
        """(d, batch): log dθ/dw, at the target's coordinates w."""
        pairs = zip(self.target.names, w, strict=True)
        return np.stack([self.target.links[name].log_slope(each) for name, each in pairs])


class _Expansion(NamedTuple):
    """A quantity U about the mode, in Lindley's coordinates."""

    value: Array
    """(batch,): U at the mode."""
    shift: Array
    """(batch,): E[U] less that."""
    gradient: Array
    """(batch, d)."""


class Lindley(Approximation):
    """E[U] ≈ U + ½ ΔU + ½ ∇U · ∇ΔQ at the mode, where Q is the log posterior and Δ the Laplacian.

    That is Lindley's formula in linear coordinates for θ in which Q has the Hessian -I. In them his
    sum over all the third derivatives of Q needs only the d numbers ∇ΔQ.
    """

    title = "Lindley"

    def __init__(self, full: Posterior) -> None:
        super().__init__(full)
        target, peak = self.target, self._peak
        self._links = [target.links[name] for name in target.names]
        self._mode = np.stack([link.value(w) for link, w in zip(self._links, peak.u, strict=True)])

        # One sd along each axis is about 1 / √r of a parameter's size, with r failures, unless the
        # posterior is wider there. The metric then says how large a move it is.
        axes = cholesky(peak.covariance)
        by_failures = np.sqrt(np.maximum(target.likelihood.n_failures, 1.0))[:, None]
        by_metric = 1 / np.abs(np.linalg.solve(peak.metric, axes)).max(axis=1)
        self._steps = _LINDLEY_STEP * np.minimum(by_failures, by_metric)
        """(batch, d): the differences' steps, in sds."""
        self._moves = np.exp(self._log_slopes(peak.u)).T[..., None] * axes * self._steps[:, None]
        """(batch, d, d): the same steps in θ, as columns."""
        changes = [self._change_of_laplacian(move) for move in self._moves.transpose(2, 1, 0)]
        self._skew = np.stack(changes, axis=1) / self._steps
        """(batch, d): ∇ΔQ."""

    def _coordinates(self, theta: Array) -> list[Array]:
        return [link.inverse(each) for link, each in zip(self._links, theta, strict=True)]

    def _derivatives(
        self, function: Callable[[Array], Array], theta: Array
    ) -> tuple[Array, Array, Array]:
        """A function's value, gradient and Laplacian at θ (d, batch), in Lindley's coordinates."""
        value, gradient, hessian = differentiate(function, theta, self._moves)
        laplacian = (np.diagonal(hessian, axis1=1, axis2=2) / self._steps**2).sum(axis=1)
        return value, gradient / self._steps, laplacian

    def _change_of_laplacian(self, move: Array) -> Array:
        """(batch,): the derivative of ΔQ at the mode, per `move` (d, batch) of θ."""

        def log_posterior(theta: Array) -> Array:
            w = self._coordinates(theta)
            return self.target.log_density(w) - self.target.log_jacobian(w)

        points = [self._mode + k * move for k in MULTIPLES]
        return first_difference([self._derivatives(log_posterior, each)[2] for each in points])

    def _expand(self, quantity: Quantity) -> _Expansion:
        def function(theta: Array) -> Array:
            return quantity.value(self.target.point(self._coordinates(theta)))

        value, gradient, laplacian = self._derivatives(function, self._mode)
        return _Expansion(value, (laplacian + (gradient * self._skew).sum(axis=1)) / 2, gradient)

    # For a function g of U, the chain rule turns the formula into
    #     E[g(U)] ≈ g + g' × shift + ½ g'' |∇U|²,
    # so only U is ever differenced, and an extreme power or exponent costs no digits.

    def _mean(self, quantity: Quantity) -> Array:
        value, shift, _ = self._expand(quantity)
        return value + shift

    def _covariance(self, first: Quantity, second: Quantity) -> Array:
        """E[UV] - E[U] E[V], each by the formula, is ∇U · ∇V less the product of the shifts."""
        one, other = self._expand(first), self._expand(second)
        return np.asarray((one.gradient * other.gradient).sum(axis=1) - one.shift * other.shift)

    def _log_moment(self, quantity: Quantity, power: float) -> Array:
        value, shift, gradient = self._expand(quantity)
        relative_variance = ((gradient / value[:, None]) ** 2).sum(axis=1)
        correction = power * shift / value + power * (power - 1) * relative_variance / 2
        return np.asarray(power * np.log(value) + np.log1p(correction))

    def _log_mgf(self, quantity: Quantity, c: float) -> Array:
        value, shift, gradient = self._expand(quantity)
        correction = c * shift + c * c * (gradient**2).sum(axis=1) / 2
        return np.asarray(c * value + np.log1p(correction))


class TierneyKadane(Approximation):
    """E[U] ≈ √(det Σ* / det Σ) exp(Q* - Q), a ratio of two Laplace approximations, for U > 0.

    Q is the log posterior at its mode, and Σ is the inverse of minus its Hessian there. Q* and Σ*
    are the same for Q + log U. A quantity of either sign gets its moments by differencing the
    cumulant generating function K(c) = log E[exp(cU)] (Tierney, Kass and Kadane, 1989).
    """

    title = "Tierney-Kadane"

    def _log_laplace(self, peak: Peak) -> Array:
        """Q + ½ log det Σ. In θ, Σ = J M S M' J, for the slopes J, metric M and spread S."""
        log_spread = np.linalg.slogdet(np.nan_to_num(peak.spread))[1]
        log_metric = np.linalg.slogdet(peak.metric)[1]
        log_volume = log_spread / 2 + log_metric + self._log_slopes(peak.u).sum(axis=0)
        return np.where(peak.found, peak.value + log_volume, np.nan)

    def _log_mean(self, log_factor: LogFactor) -> Array:
        """log E[U], given log U."""
        peak = self.target.peak(natural=True, log_factor=log_factor, start=self._peak.u)
        return self._log_laplace(peak) - self._log_laplace(self._peak)

    def _centre_and_sd(self, quantity: Quantity) -> tuple[Array, Array]:
        """The quantity at the mode, and its sd by the delta method."""
        axes = _GRADIENT_STEP * cholesky(self._peak.covariance)
        value, gradient, _ = differentiate(
            lambda w: quantity.value(self.target.point(w)), self._peak.u, axes
        )
        return value, np.maximum(np.linalg.norm(gradient, axis=1) / _GRADIENT_STEP, _LEAST_SD)

    def _cumulants(self, quantity: Quantity) -> tuple[Array, Array]:
        """The mean K'(0) and the variance K''(0), by central differences."""
        centre, sd = self._centre_and_sd(quantity)

        def generating(c: Array) -> Array:
            return self._log_mean(lambda u, i: c[i] * (quantity.value(u) - centre[i]))

        step = _NUDGE / sd
        up, down = generating(step), generating(-step)
        # For a constant, such as R(0), the searches' noise could make the variance negative.
        variance = np.where(sd == _LEAST_SD, 0.0, (up + down) / step**2)
        return centre + (up - down) / (2 * step), variance

    def _mixed_cumulant(self, first: Quantity, second: Quantity) -> Array:
        """The covariance ∂²K / ∂a ∂b at 0, where K(a, b) = log E[exp(aU + bV)]."""
        first_centre, first_sd = self._centre_and_sd(first)
        second_centre, second_sd = self._centre_and_sd(second)

        def generating(a: Array, b: Array) -> Array:
            def exponent(u: Point, i: Array) -> Array:
                one, other = first.value(u) - first_centre[i], second.value(u) - second_centre[i]
                return np.asarray(a[i] * one + b[i] * other)

            return self._log_mean(exponent)

        a, b = _NUDGE / first_sd, _NUDGE / second_sd
        corners = generating(a, b) + generating(-a, -b) - generating(a, -b) - generating(-a, b)
        return np.asarray(corners / (4 * a * b))

    def _mean(self, quantity: Quantity) -> Array:
        if quantity.link.low >= 0:
            return np.exp(self._log_moment(quantity, 1.0))
        return self._cumulants(quantity)[0]

    def _covariance(self, first: Quantity, second: Quantity) -> Array:
        if first.link.low >= 0 and second.link.low >= 0:
            log_means = self._log_moment(first, 1.0) + self._log_moment(second, 1.0)
            log_product = self._log_mean(lambda u, _: first.log_value(u) + second.log_value(u))
            log_ratio = log_product - log_means  # of E[UV] to E[U] E[V]
            if not (np.abs(log_ratio) < _LEAST_LOG_RATIO).any():
                return np.asarray(np.exp(log_means) * np.expm1(log_ratio))
        if second is first:
            return self._cumulants(first)[1]
        return self._mixed_cumulant(first, second)

    def _log_moment(self, quantity: Quantity, power: float) -> Array:
        return self._log_mean(lambda u, _: power * quantity.log_value(u))

    def _log_mgf(self, quantity: Quantity, c: float) -> Array:
        centre, sd = self._centre_and_sd(quantity)
        result = c * centre + self._log_mean(lambda u, i: c * (quantity.value(u) - centre[i]))
        if (faint := np.abs(c) * sd < _LEAST_EXPONENT).any():
            mean, variance = self._cumulants(quantity)
            result = np.where(faint, c * mean + c * c * variance / 2, result)
        return result
