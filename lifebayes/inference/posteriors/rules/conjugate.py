"""Closed forms where S = S0^λ and λ has a prior of the gamma's form.

Given the other parameters θ, λ = G / rate, where G is a standard gamma variable of shape a (see
`collapsed`). So E[g] is the average of E[g | θ] over a grid on θ alone, which has one axis less.

A quantity's `degree` k says that its coordinate is v + k log G, where v is its value at G = 1.
The conditional moments then follow from

    E[G^k] = Γ(a + k) / Γ(a)  if a + k > 0,        E[exp(tG)] = (1 - t)^-a  if t < 1.

The first serves parameters and hazards. The second serves LINEX loss, and R = exp(-HG) and
F = 1 - R, where H is the cumulative hazard at G = 1. Any other quantity takes the full grid.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import gammaln, poch

from lifebayes.inference.posteriors.accuracy import NO_ERROR, ROUNDING, Description
from lifebayes.inference.posteriors.base import (
    Absence,
    has_bounded_exponential,
    has_bounded_power,
    log_gap,
    log_mean_exp,
    remembered,
)
from lifebayes.inference.posteriors.marginals.grid_lines import gamma_marginal, grid_marginal
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.rules.collapsed import LOG_RATE, SHAPE, Collapsed
from lifebayes.inference.posteriors.rules.exact import Quadrature, draw_near_nodes
from lifebayes.inference.posteriors.rules.integrator import Integrator
from lifebayes.inference.posteriors.rules.log_density import bounded_if
from lifebayes.inference.posteriors.sampling.metropolis import draw_log_gamma
from lifebayes.inference.quantities import Lanes, Quantity
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    Array,
    Point,
    log_cdf,
    log_expm1_exp,
    log_softplus,
    softplus,
)
from lifebayes.numerics.links import FAILURE, POSITIVE, SURVIVAL

_AT_THE_POLE = 1e-14  # a t this near 1 is 1 but for rounding, and E[exp(tG)] is infinite there


class Conjugate(Quadrature):
    """`_outer` integrates over θ. If λ is the only parameter, its grid is a single point."""

    @cached_property
    def _outer(self) -> Integrator:
        return Integrator(Collapsed(self.target), self._effort)

    @property
    def _leading(self) -> Integrator:
        return self._outer

    def _conditional_moment(
        self, quantity: Quantity, power: float
    ) -> Callable[[Point, Lanes], Array] | None:
        """The function log E[g^power | θ], or None if that has no closed form."""
        degree = quantity.degree
        if quantity.link == FAILURE and degree == 1 and power == 1:
            # E[F] = 1 - (1 + H)^-a, which is the F of a cumulative hazard of a log(1 + H).
            return lambda u, lanes: log_cdf(
                np.log(u[SHAPE]) + log_softplus(quantity.take(lanes).coordinate(u))
            )
        if degree is None or quantity.link not in (POSITIVE, SURVIVAL):
            return None

        def log_moment(u: Point, lanes: Lanes) -> Array:
            v, a, order = quantity.take(lanes).coordinate(u), u[SHAPE], degree * power
            if quantity.link == SURVIVAL:  # whose coordinate is -log H
                return _log_gamma_mgf(a, -power, -v)
            # Γ(a + order) / Γ(a) keeps its digits at a large a, unless it overflows.
            ratio = np.log(poch(a, order))
            ratio = np.where(np.isfinite(ratio), ratio, gammaln(a + order) - gammaln(a))
            return np.where(a + order > 0, power * v + ratio, np.inf)

        return log_moment

    @remembered
    def log_moment(self, quantity: Quantity, power: float) -> Array:
        conditional = self._conditional_moment(quantity, power)
        if conditional is None:
            return super().log_moment(quantity, power)
        bounded = has_bounded_power(quantity, power)
        return self._outer.average(bounded_if(bounded, lambda u, i: (conditional(u, i), None)))[0]

    @remembered
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        if not (quantity.degree == 0 or (quantity.degree == 1 and quantity.link == POSITIVE)):
            return super().log_mgf(quantity, c)

        def conditional(u: Point, lanes: Lanes) -> Array:
            if quantity.degree == 0:
                return c * quantity.take(lanes).value(u)
            return _log_gamma_mgf(u[SHAPE], c, quantity.take(lanes).coordinate(u))

        return log_mean_exp(self._outer.average, conditional, has_bounded_exponential(quantity, c))

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        """Cov(f, g) = E[(E[f | θ] - E[f]) (E[g | θ] - E[g]) + Cov(f, g | θ)].

        The last term is 0 if either is free of λ, and has a closed form if they are the same.
        """
        one, other = (self._conditional_moment(each, 1.0) for each in (first, second))
        both_vary = second is not first and first.degree and second.degree
        if one is None or other is None or both_vary:
            return super().covariance(first, second)
        centre = self.mean(first)
        other_centre = centre if second is first else self.mean(second)
        known = np.isfinite(centre + other_centre)
        centre, other_centre = np.where(known, centre, 0.0), np.where(known, other_centre, 0.0)

        def conditional(u: Point, lanes: Lanes) -> tuple[Array, Array | None]:
            log_mean = one(u, lanes)
            size, sign = log_gap(POSITIVE, log_mean, centre[lanes])
            if second is not first:
                other_size, other_sign = log_gap(POSITIVE, other(u, lanes), other_centre[lanes])
                return size + other_size, np.sign(sign) * np.sign(other_sign)
            within = 2 * log_mean + _log_relative_variance(first.take(lanes), u)
            return np.logaddexp(2 * size, within), None

        bounded = has_bounded_power(first) and has_bounded_power(second)
        log_value, sign = self._outer.average(bounded_if(bounded, conditional))
        return np.where(known, sign * np.exp(log_value), np.nan)

    def _by_lines(self, quantity: Quantity) -> Marginal:
        if quantity.degree is None:
            return super()._by_lines(quantity)
        if quantity.degree == 0:
            return grid_marginal(self._outer, quantity)
        if (np.abs(quantity.coordinate(self._outer.grid.point)) >= -LOG_ZERO).any():
            return super()._by_lines(quantity)  # at an end of its range, as R(0) is, whatever λ is
        return gamma_marginal(self._outer, quantity)

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        w = draw_near_nodes(self._outer.density, *self._outer.heavy_nodes(), size, rng)
        given = self._outer.density.point(w)
        log_gamma = draw_log_gamma(np.broadcast_to(given[SHAPE], (size, 1)), rng)
        log_multiplier = log_gamma - given[LOG_RATE]
        return self.target.point([*w[..., 0], log_multiplier[:, 0]])

    def describe(self) -> Description:
        error = self._error(self._outer.worst_error)
        if self._outer.grid.axes:
            name, nodes = self.target.names[-1], math.prod(self._outer.grid.sizes)
            return f"exact ({name} in closed form, quadrature on {nodes:,} nodes)", error
        if self._has_built("_full") or self.target.likelihood.error > ROUNDING:
            return "exact (closed form)", error
        return "exact (closed form)", [NO_ERROR]

    def why_none(self) -> Absence:
        shape = float(self._outer.grid.point[SHAPE][0])
        if shape > 0:
            return super().why_none()
        name, failures = self.target.names[-1], self.target.likelihood.n_failures[0]
        return Absence(
            f"the posterior is improper: {self.target.priors[name]!r} on {name} needs more than"
            f" {failures - shape:g} failures, and there are {failures:g}",
            improper=True,
        )


def _log_gamma_mgf(shape: Array, c: float, log_scale: Array) -> Array:
    """log E[exp(tG)] = -shape × log(1 - t), at t = c × scale."""
    log_t = log_scale + np.log(abs(c))  # of |t|
    if c < 0:
        return -shape * softplus(log_t)
    return np.where(log_t >= -_AT_THE_POLE, np.inf, -shape * np.log1p(-np.exp(log_t)))


def _log_relative_variance(quantity: Quantity, u: Point) -> Array:
    """log(Var(g | θ) / E[g | θ]²), which is log(E[g² | θ] / E[g | θ]² - 1)."""
    a, degree = u[SHAPE], quantity.degree or 0.0
    if quantity.link == POSITIVE:
        ratio = poch(a + degree, degree) / poch(a, degree)  # Γ(a + 2k) Γ(a) / Γ(a + k)²
        return np.where(a + 2 * degree > 0, np.log(ratio - 1), np.inf)

    # E[R²] / E[R]² = ((1 + H)² / (1 + 2H))^a = (1 + x)^a, where x = H² / (1 + 2H).
    v = np.clip(quantity.coordinate(u), LOG_ZERO, -LOG_ZERO)  # infinite outside the support
    log_h = v if quantity.link == FAILURE else -v
    log_x = 2 * log_h - softplus(log_h + np.log(2))
    of_survival = log_expm1_exp(np.log(a) + log_softplus(log_x))
    if quantity.link == SURVIVAL:
        return of_survival
    # F has the variance of R, and E[F] / E[R] = (1 + H)^a - 1.
    return np.asarray(of_survival - 2 * log_expm1_exp(np.log(a) + log_softplus(log_h)))
