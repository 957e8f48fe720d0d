"""Closed forms where S = S0^λ and λ has a prior of the gamma's form."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, poch

from lifebayes.inference.posteriors.accuracy import (
    NO_ERROR,
    Description,
)
from lifebayes.inference.posteriors.base import (
    Absence,
    has_bounded_exponential,
    has_bounded_power,
    log_expm1,
    log_gap,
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


class Conjugate(Quadrature):
    """λ is gamma given the other parameters, so the grid has one dimension less, or none.

    At the outer grid's points λ × rate = 1, so a quantity's coordinate is its value there plus
    degree × log G, with G ~ Gamma(shape, 1). What has no closed form in λ falls back on the
    full grid.
    """

    @cached_property
    def _outer(self) -> Integrator:
        return Integrator(Collapsed(self.target), self._effort)

    @property
    def _leading(self) -> Integrator:
        return self._outer

    def _conditional_moment(
        self, quantity: Quantity, power: float
    ) -> Callable[[Point, Lanes], Array] | None:
        degree = quantity.degree
        if quantity.link == FAILURE and degree == 1 and power == 1:
            # E[F] = 1 - (1 + H)^-shape, with H the cumulative hazard where λ × rate = 1.
            return lambda u, lanes: log_cdf(
                np.log(u[SHAPE]) + log_softplus(quantity.take(lanes).coordinate(u))
            )
        if degree is None or quantity.link not in (POSITIVE, SURVIVAL):
            return None

        def log_moment(u: Point, lanes: Lanes) -> Array:
            v, a, order = quantity.take(lanes).coordinate(u), u[SHAPE], degree * power
            if quantity.link == SURVIVAL:
                return _log_gamma_mgf(a, -power, -v)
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

        marked = partial(bounded_if, has_bounded_exponential(quantity, c))
        result = self._outer.average(marked(lambda u, i: (conditional(u, i), None)))[0]
        if self._outer.grid.axes and (small := np.abs(result) < 0.1).any():
            log_excess, sign = self._outer.average(
                marked(lambda u, i: log_expm1(conditional(u, i)))
            )
            result = np.where(small, np.log1p(sign * np.exp(log_excess)), result)
        return result

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        moments = [self._conditional_moment(each, 1.0) for each in (first, second)]
        one, other = moments
        if one is None or other is None or (second is not first and first.degree and second.degree):
            return super().covariance(first, second)
        centre = self.mean(first)
        other_centre = centre if second is first else self.mean(second)
        known = np.isfinite(centre + other_centre)
        centre, other_centre = np.where(known, centre, 0.0), np.where(known, other_centre, 0.0)

        def conditional(u: Point, lanes: Lanes) -> tuple[Array, Array | None]:
            """By the law of total covariance, given the parameters other than λ."""
            log_mean = one(u, lanes)
            size, sign = log_gap(POSITIVE, log_mean, centre[lanes])
            if second is not first:
                other_size, other_sign = log_gap(POSITIVE, other(u, lanes), other_centre[lanes])
                return size + other_size, np.sign(sign) * np.sign(other_sign)
            within = 2 * log_mean + self._log_relative_variance(first.take(lanes), u)
            return np.logaddexp(2 * size, within), None

        bounded = has_bounded_power(first) and has_bounded_power(second)
        log_value, sign = self._outer.average(bounded_if(bounded, conditional))
        return np.where(known, sign * np.exp(log_value), np.nan)

    def _log_relative_variance(self, quantity: Quantity, u: Point) -> Array:
        a, degree = u[SHAPE], quantity.degree or 0.0
        if quantity.link == FAILURE:  # F has the variance of R
            y = np.clip(quantity.coordinate(u), LOG_ZERO, -LOG_ZERO)  # infinite outside the support
            total = np.log(a) + log_softplus(y)
            of_survival = log_expm1_exp(np.log(a) + log_softplus(2 * y - softplus(y + np.log(2))))
            return np.asarray(of_survival - 2 * log_expm1_exp(total))
        if quantity.link == SURVIVAL:
            y = -quantity.coordinate(u)
            return log_expm1(a * softplus(2 * y - softplus(y + np.log(2))))[0]
        return np.where(
            a + 2 * degree > 0, np.log(poch(a + degree, degree) / poch(a, degree) - 1), np.inf
        )

    def _by_lines(self, quantity: Quantity) -> Marginal:
        if quantity.degree is None:
            return super()._by_lines(quantity)
        if quantity.degree == 0:
            return grid_marginal(self._outer, quantity)
        if (np.abs(quantity.coordinate(self._outer.grid.point)) >= -LOG_ZERO).any():
            return super()._by_lines(quantity)  # as at time 0
        return gamma_marginal(self._outer, quantity)

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        w = draw_near_nodes(self._outer.density, *self._outer.heavy_nodes(), size, rng)
        given = self._outer.density.point(w)
        log_multiplier = (
            draw_log_gamma(np.broadcast_to(given[SHAPE], (size, 1)), rng) - given[LOG_RATE]
        )
        return self.target.point([*w[..., 0], log_multiplier[:, 0]])

    def describe(self) -> Description:
        error = self._error(self._outer.worst_error)
        if self._outer.grid.axes:
            name, nodes = self.target.names[-1], math.prod(self._outer.grid.sizes)
            return f"exact ({name} in closed form, quadrature on {nodes:,} nodes)", error
        if "_full" in self.__dict__ or self.target.likelihood.error > 1e-12:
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
    """log E[exp(c × scale × G)] for G ~ Gamma(shape, 1)."""
    y = log_scale + np.log(abs(c))
    return (
        -shape * softplus(y)
        if c < 0
        else np.where(y < -1e-14, -shape * np.log1p(-np.exp(y)), np.where(np.isnan(y), y, np.inf))
    )
