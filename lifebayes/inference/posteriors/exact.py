"""Exact posteriors: checked quadrature, with closed forms where the prior is conjugate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import gammaln, poch

from lifebayes.inference.posteriors.base import Averaging, log_distance, log_expm1, remembered
from lifebayes.inference.posteriors.grid import Integrand
from lifebayes.inference.posteriors.integrator import Integrator, node_count
from lifebayes.inference.posteriors.lines import Crossings, GammaLines
from lifebayes.inference.posteriors.marginal import Constant, Marginal
from lifebayes.inference.posteriors.metropolis import Walkers, draw_log_gamma
from lifebayes.inference.posteriors.target import LOG_RATE, SHAPE, Collapsed, Target
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point, softplus
from lifebayes.numerics.links import POSITIVE, SURVIVAL

MOST_PARAMETERS = 3


def heavy_nodes(integrator: Integrator) -> tuple[Array, Array]:
    """The first member's nodes (d, n) that carry mass, and their weights."""
    grid = integrator.grid
    mass = np.exp(grid.log_mass(len(grid.axes))[..., 0])
    keep = mass > 1e-14
    nodes = [np.broadcast_to(axis.nodes[..., 0], mass.shape)[keep] for axis in grid.axes]
    return np.array(nodes).reshape(len(nodes), keep.sum()), mass[keep] / mass[keep].sum()


def _draw(integrator: Integrator, size: int, rng: np.random.Generator) -> Array:
    """Nodes drawn by weight, then freed from the lattice by steps that keep the distribution."""
    nodes, weights = heavy_nodes(integrator)
    w = nodes[:, rng.choice(len(weights), size, p=weights), None]
    if len(w) == 0:
        return w
    covariance = np.atleast_2d(np.cov(nodes, aweights=weights**2, ddof=0))
    walkers = Walkers(integrator.surface.log_density, w, np.linalg.cholesky(covariance)[None], rng)
    for _ in range(16):
        walkers.sweep()
    return walkers.w


class Quadrature(Averaging):
    def __init__(self, target: Target) -> None:
        self.target = target
        self.exists, self.log_evidence = self._leading.exists, self._leading.log_evidence

    @cached_property
    def _full(self) -> Integrator:
        return Integrator(self.target)

    @property
    def _leading(self) -> Integrator:
        return self._full

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        log_value, sign = self._full.average(integrand)
        return np.where(self.exists, log_value, np.nan), sign

    def marginal(self, quantity: Quantity) -> Marginal:
        return _marginal(self._full, quantity)

    def nodes(self) -> tuple[Point, Array]:
        nodes, weights = heavy_nodes(self._full)
        return self.target.point(nodes), weights

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        return self.target.point(_draw(self._full, size, rng)[..., 0])

    def _error(self) -> str:
        error = max(self._leading.error, self._full.error if "_full" in self.__dict__ else 0.0)
        return f"below {max(error, 1e-13):.0e} relative, by halving the grid"

    def describe(self) -> tuple[str, str]:
        return f"exact (quadrature, {node_count(self._full.grid.sizes):,} nodes)", self._error()

    def why_none(self) -> str:
        end = self._leading.grid.open_end()
        if end is None or self.target.proper:
            return (
                "the posterior is too irregular to integrate, or the priors rule out these data; "
                "try firmer priors, or method='mcmc'"
            )
        name, side = end
        bound = self.target.links[name].end(side)
        return f"the posterior is improper: its mass does not die out as {name} runs to {bound}"


def _marginal(integrator: Integrator, quantity: Quantity) -> Marginal:
    sizes = integrator.grid.sizes
    v = quantity.coordinate(integrator.grid.point)
    first = v.reshape(-1, v.shape[-1])[0] if v.ndim else v
    if v.ndim < 2 or (v == first).all():
        return Constant(quantity.link, np.where(integrator.exists, first, np.nan))
    # Partial integrals converge more slowly than whole ones, so the lines get more nodes.
    along = v.ndim - 2
    wanted = max(sizes[along], {1: 257, 2: 129, 3: 65}[len(sizes)])
    return Crossings(integrator, quantity, (*sizes[:along], wanted, *sizes[along + 1 :]))


class Conjugate(Quadrature):
    """λ is gamma given the other parameters, so the grid has one dimension less, or none.

    What has no closed form in λ falls back on the full grid.
    """

    @cached_property
    def _outer(self) -> Integrator:
        return Integrator(Collapsed(self.target))

    @property
    def _leading(self) -> Integrator:
        return self._outer

    def _at_unit_gamma(self, quantity: Quantity, u: Point) -> Array:
        """The quantity's coordinate where λ × rate = 1."""
        return quantity.coordinate({**u, self.target.names[-1]: -u[LOG_RATE]})

    def _conditional_moment(
        self, quantity: Quantity, power: float
    ) -> Callable[[Point], Array] | None:
        degree = quantity.degree
        if degree is None or quantity.link not in (POSITIVE, SURVIVAL):
            return None

        def log_moment(u: Point) -> Array:
            v, a, order = self._at_unit_gamma(quantity, u), u[SHAPE], degree * power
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
        return self._outer.average(lambda u, _: (conditional(u), None))[0]

    @remembered
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        if not (quantity.degree == 0 or (quantity.degree == 1 and quantity.link == POSITIVE)):
            return super().log_mgf(quantity, c)

        def conditional(u: Point) -> Array:
            if quantity.degree == 0:
                return c * quantity.value(u)
            return _log_gamma_mgf(u[SHAPE], c, self._at_unit_gamma(quantity, u))

        result = self._outer.average(lambda u, _: (conditional(u), None))[0]
        if self._outer.grid.axes and (small := np.abs(result) < 0.1).any():
            log_excess, sign = self._outer.average(lambda u, _: log_expm1(conditional(u)))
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

        def conditional(u: Point, lanes: Array) -> tuple[Array, Array | None]:
            log_mean = one(u)
            size, sign = log_distance(Quantity("", lambda *_: log_mean, POSITIVE), u, centre[lanes])
            if second is not first:
                other_size, other_sign = log_distance(
                    Quantity("", lambda u, _: other(u), POSITIVE), u, other_centre[lanes]
                )
                return size + other_size, np.sign(sign) * np.sign(other_sign)
            return (
                np.logaddexp(2 * size, 2 * log_mean + self._log_relative_variance(first, u)),
                None,
            )

        log_value, sign = self._outer.average(conditional)
        return np.where(known, sign * np.exp(log_value), np.nan)

    def _log_relative_variance(self, quantity: Quantity, u: Point) -> Array:
        a, degree = u[SHAPE], quantity.degree or 0.0
        if quantity.link == SURVIVAL:
            y = -self._at_unit_gamma(quantity, u)
            return log_expm1(a * softplus(2 * y - softplus(y + np.log(2))))[0]
        return np.where(
            a + 2 * degree > 0, np.log(poch(a + degree, degree) / poch(a, degree) - 1), np.inf
        )

    def marginal(self, quantity: Quantity) -> Marginal:
        if quantity.degree is None:
            return super().marginal(quantity)
        if quantity.degree == 0:
            return _marginal(self._outer, quantity)
        if np.isinf(self._at_unit_gamma(quantity, self._outer.grid.point)).any():
            return super().marginal(quantity)  # as the hazard at time 0 can be
        return GammaLines(self._outer, quantity, self.target.names[-1])

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        w = _draw(self._outer, size, rng)
        given = self._outer.surface.point(w)
        log_multiplier = (
            draw_log_gamma(np.broadcast_to(given[SHAPE], (size, 1)), rng) - given[LOG_RATE]
        )
        return self.target.point([*w[..., 0], log_multiplier[:, 0]])

    def describe(self) -> tuple[str, str]:
        if self._outer.grid.axes:
            nodes = node_count(self._outer.grid.sizes)
            return (
                f"exact ({self.target.names[-1]} in closed form, quadrature on {nodes:,} nodes)",
                self._error(),
            )
        rest = f"; where there is no closed form, {self._error()}" * ("_full" in self.__dict__)
        return "exact (closed form)", "none beyond rounding" + rest

    def why_none(self) -> str:
        shape = float(self._outer.grid.point[SHAPE][0])
        if shape > 0:
            return super().why_none()
        name, failures = self.target.names[-1], self.target.likelihood.n_failures[0]
        return (
            f"the posterior is improper: {self.target.priors[name]!r} on {name} needs more than"
            f" {failures - shape:g} failures, and there are {failures:g}"
        )


def _log_gamma_mgf(shape: Array, c: float, log_scale: Array) -> Array:
    """log E[exp(c × scale × G)] for G ~ Gamma(shape, 1)."""
    y = log_scale + np.log(abs(c))
    return (
        -shape * softplus(y)
        if c < 0
        else np.where(y < -1e-14, -shape * np.log1p(-np.exp(y)), np.where(np.isnan(y), y, np.inf))
    )


def exact_posterior(target: Target) -> Quadrature:
    return Conjugate(target) if target.conjugate else Quadrature(target)
