"""Gauss-Hermite quadrature about the mode (Naylor and Smith, 1982), for one sample.

In standardised coordinates z the posterior is nearly the standard normal density φ, so

    ∫ g(z) p(z) dz ≈ Σ_i weight_i g(z_i) p(z_i) / φ(z_i),

over a product of d Gauss-Hermite rules. That is exact if g p / φ is a polynomial of degree less
than twice the order in each coordinate, and a thousand nodes often give eight digits. A result is
accepted when two successive orders agree, and the tails hold no mass that both would miss.
"""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from lifebayes.inference.posteriors.marginals.line_marginal import LineRule
from lifebayes.inference.posteriors.marginals.lines import Crossings
from lifebayes.inference.posteriors.rules.integrator import TOLERANCE
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.quantities import ALL, Nodes, Quantity
from lifebayes.numerics.arrays import Array, log_sum

# The values of these constants were found by trial.
_ORDERS = (7, 11, 15, 21, 29, 39)  # on three axes, each has two to four times the nodes of the last
_UNCHECKED_ORDER = 21  # the least for sums that have no check of their own, such as predictions
# The mode and curvature of a skewed posterior are a poor centre and scale, so a low order first
# moves them to its mean and covariance, twice over.
_RECENTRING_ORDER, _RECENTRINGS = 5, 2
# Past this order the corners of the cube are left out, where |z|² > 2.2 × order and φ is below
# e^-31 of its peak. That saves two nodes in three.
_LAST_WHOLE_ORDER, _SQUARED_RADIUS = 21, 2.2

_SAFETY = 3.0  # convergence can stall, so the stated error is this many times the last change
_BEST_GAIN = 15.0  # by which each further order may be hoped to cut the error; else we give up
_LUCKY_GAIN = 300.0  # a change that falls by more from one order to the next may be chance
_FAR_MASS = TOLERANCE / 100  # the share of an integral at a probe that stands for a whole tail

# For quantiles: the orders across the lines, and the factor by which each is taken to better the
# last. That was found by trial near `QUANTILE_TOLERANCE`. It is no bound, and at an error of 1e-2
# the true gain can be 1.
_ORDERS_ACROSS, _GAIN_ACROSS = (5, 7, 11, 15, 21), 4.0
# Along the lines, z = 3 sinh(s) at even steps of s: 0.3 apart near 0, and reaching out to ±10.
_LINE_NODES, _LINE_END, _LINE_WIDTH = 41, 10.0, 3.0
# With more rows, the lines read the density from an interpolant. On a thousand rows that makes a
# summary two to three times as quick. Past the radius a polynomial is wild, and φ is below e^-32.
_COSTLY_ROWS, _INTERPOLATED_RADIUS = 60, 8.0


@cache
def _product_rule(order: int, d: int) -> tuple[Array, Array]:
    """Nodes z (d, n) and log weights for ∫ f(z) dz, with f like the normal density."""
    x, weight = hermegauss(order)  # for ∫ f(x) exp(-x² / 2) dx
    index = np.indices((order,) * d).reshape(d, order**d)
    if order > _LAST_WHOLE_ORDER:
        index = index[:, (x[index] ** 2).sum(axis=0) < _SQUARED_RADIUS * order]
    return x[index], (np.log(weight) + x * x / 2)[index].sum(axis=0)


class _Average(NamedTuple):
    """E[g] = share × exp(log_size)."""

    log_size: float
    """log E|g|."""
    share: float


class _Rule:
    """The posterior at the nodes of one order: `z` (d, n), `w` (d, n, 1) and `mass` (n,)."""

    def __init__(self, standardised: Standardised, order: int) -> None:
        self.order = order
        self.z, log_weight = _product_rule(order, len(standardised.mean))
        self.w, self.log_density = standardised.weigh(self.z)
        log_mass = np.fmax(self.log_density, -np.inf) + log_weight
        self.log_total = float(log_sum(log_mass))
        self.log_mass = log_mass - self.log_total
        self.mass = np.exp(self.log_mass)
        self.point = Nodes(standardised.target.point(self.w))
        # Where the density is unknown it may be as high as the normal's, but no higher.
        normal_mass = np.exp(log_weight - (self.z**2).sum(axis=0) / 2)
        self.unknown_mass = normal_mass[np.isnan(self.log_density)].sum()

    def average(self, integrand: Integrand | None) -> _Average:
        """With no integrand, the evidence."""
        if integrand is None:
            return _Average(self.log_total, 1.0)
        log_abs, sign = integrand(self.point, ALL)
        log_abs = np.broadcast_to(log_abs, (len(self.mass), 1))[:, 0]
        log_terms = np.where(self.log_mass > -np.inf, self.log_mass + log_abs, -np.inf)
        log_size = float(log_sum(log_terms))
        if sign is None or log_size == -np.inf:
            return _Average(log_size, 1.0)
        shares = np.copysign(np.exp(log_terms - log_size)[:, None], sign)
        return _Average(log_size, float(shares.sum()))


def _basis(x: Array, order: int) -> Array:
    """(points, order): the orthonormal Hermite polynomials h_k(x) = He_k(x) / √k!."""
    return np.asarray(hermevander(x, order - 1) / np.sqrt(factorial(np.arange(order))))


class _Interpolant:
    """The polynomial Σ c_jk… h_j(z_1) h_k(z_2) … through the log density f at a cube of nodes.

    The rule is exact for a product of two of the h, so along each axis c_k = Σ weight f(x) h_k(x).
    """

    def __init__(self, rule: _Rule) -> None:
        x, weight = hermegauss(rule.order)
        transform = _basis(x, rule.order) * (weight / weight.sum())[:, None]
        self._log_total = rule.log_total  # taken out, to keep the digits of a large log density
        self._coefficients = (rule.log_density - rule.log_total).reshape([rule.order] * len(rule.z))
        for _ in rule.z:  # each turn transforms the first axis, and puts it last
            self._coefficients = np.tensordot(self._coefficients, transform, (0, 0))

    def __call__(self, z: Array) -> Array:
        """(n,) at the points z (d, n)."""
        order, n = len(self._coefficients), z.shape[1]
        partial_sums = _basis(z[0], order) @ self._coefficients.reshape(order, -1)
        for x in z[1:]:
            partial_sums = _basis(x, order)[:, None] @ partial_sums.reshape(n, order, -1)
        return np.asarray(partial_sums.reshape(n) + self._log_total)


class Hermite:
    """`accurate` says whether this rung can answer, and `rule` is then the one for the evidence."""

    def __init__(self, standardised: Standardised, tails: Tails) -> None:
        for _ in range(_RECENTRINGS):
            rough = _Rule(standardised, _RECENTRING_ORDER)
            standardised = standardised.recentred(rough.z, rough.mass)
        self.standardised, self._tails = standardised, tails
        self._rules: dict[int, _Rule] = {}
        self.worst_error = 0.0
        self.rule = self._rule(_ORDERS[1])
        converged = self._converged(None)
        self.accurate = converged is not None and not tails.infinite_mass[0]
        if converged is not None:
            self.rule = converged[0]

    def _rule(self, order: int) -> _Rule:
        if order not in self._rules:
            self._rules[order] = _Rule(self.standardised, order)
        return self._rules[order]

    @property
    def fine_rule(self) -> _Rule:
        return self._rule(max(self.rule.order, _UNCHECKED_ORDER))

    def _converged(self, integrand: Integrand | None) -> tuple[_Rule, _Average] | None:
        """The first rule from `rule` on that agrees with the one before it, and its average."""
        orders = _ORDERS[_ORDERS.index(self.rule.order) - 1 :]
        lower, allowed = self._rule(orders[0]), TOLERANCE / _SAFETY
        before, former_change = lower.average(integrand), 0.0
        for orders_left, order in zip(reversed(range(len(orders) - 1)), orders[1:], strict=True):
            rule = self._rule(order)
            average = rule.average(integrand)
            if average.log_size == before.log_size == -np.inf:  # zero at every node
                return None if integrand is None else (rule, average)
            share_before = before.share * np.exp(before.log_size - average.log_size)
            change = abs(average.share - share_before) + rule.unknown_mass  # relative to E|g|
            if not change < allowed * _BEST_GAIN**orders_left:
                return None
            error = max(change, former_change / _LUCKY_GAIN)
            if error < allowed and self._reaches_far_mass(lower, integrand, average):
                self.worst_error = max(self.worst_error, _SAFETY * error)
                return rule, average
            lower, before, former_change = rule, average, change
        return None

    def _reaches_far_mass(self, rule: _Rule, integrand: Integrand | None, found: _Average) -> bool:
        """Whether the ridges beyond these nodes hold a negligible share of ∫ |g| × density."""
        log_integral = found.log_size + (0.0 if integrand is None else self.rule.log_total)
        log_beyond = self._tails.log_mass_beyond(rule.w[..., 0], integrand)
        return bool(log_beyond < log_integral + np.log(_FAR_MASS))

    def average(self, integrand: Integrand) -> tuple[Array, Array] | None:
        """log |E[g]|, which is NaN if it is infinite, and the sign; or None to hand it up."""
        if self._tails.diverges(integrand)[0]:
            return np.full(1, np.nan), np.ones(1)
        if (converged := self._converged(integrand)) is None:
            return None
        log_size, share = converged[1]
        return np.array([log_size + np.log(abs(share))]), np.sign([share])

    @cached_property
    def _interpolant(self) -> _Interpolant | None:
        """That of `rule` or of the next order, if it is right at the nodes of the order below."""
        if self.standardised.target.likelihood.n_rows <= _COSTLY_ROWS:
            return None
        first = _ORDERS.index(self.rule.order)
        for lower, order in pairwise(_ORDERS[first - 1 : first + 2]):
            if order <= _LAST_WHOLE_ORDER:
                interpolant, check = _Interpolant(self._rule(order)), self._rule(lower)
                if np.abs(interpolant(check.z) - check.log_density) @ check.mass < TOLERANCE:
                    return interpolant
        return None

    def weigh(self, z: Array) -> tuple[Array, Array]:
        """As `Standardised.weigh`, but by the interpolant where there is one."""
        if self._interpolant is None:
            return self.standardised.weigh(z)
        inside = (z * z).sum(axis=0) < _INTERPOLATED_RADIUS**2
        return self.standardised.coordinates(z), np.where(inside, self._interpolant(z), -np.inf)


def _frame_along(quantity: Quantity, rule: _Rule) -> Array:
    """An orthogonal matrix (d, d) whose first column is the quantity's average gradient in z.

    For normal z that is proportional to Cov(z, v). Squared weights keep the tails from ruling it.
    """
    v = np.broadcast_to(quantity.coordinate(rule.point), (len(rule.mass), 1))[:, 0]
    weight = np.where(np.isfinite(v), rule.mass**2, 0.0)
    v = np.where(weight > 0, v, 0.0)
    gradient = rule.z @ (weight * (v - v @ weight / weight.sum()))
    return np.linalg.qr(np.nan_to_num(gradient)[:, None], mode="complete")[0]


class HermiteLineRule(LineRule):
    """Lines along a quantity's gradient, which pass through Gauss-Hermite nodes across it.

    Each line crosses a level of the quantity at nearly the same place, so few are needed. Those of
    two orders are laid together: the higher answers, and the lower checks it.
    """

    def __init__(
        self, hermite: Hermite, quantity: Quantity, hand_up: Callable[[], LineRule], step: int = 1
    ) -> None:
        """`step` is the higher order's place in _ORDERS_ACROSS, and `hand_up` comes after all."""
        self._hermite, self._quantity, self._hand_up, self._step = hermite, quantity, hand_up, step
        frame = _frame_along(quantity, hermite.rule)
        low_nodes, low_log_weight = _product_rule(_ORDERS_ACROSS[step - 1], len(frame) - 1)
        high_nodes, high_log_weight = _product_rule(_ORDERS_ACROSS[step], len(frame) - 1)
        log_weight = np.concatenate([low_log_weight, high_log_weight])
        higher = np.arange(len(log_weight)) >= len(low_log_weight)  # by line

        s = np.arcsinh(_LINE_END / _LINE_WIDTH) * np.linspace(-1, 1, _LINE_NODES)[:, None]
        along = frame[:, :1, None] * _LINE_WIDTH * np.sinh(s)
        across = frame[:, 1:] @ np.hstack([low_nodes, high_nodes])
        z = along + across[:, None]  # (d, nodes, lines)
        w, log_density = hermite.weigh(z.reshape(len(z), -1))

        log_mass = np.fmax(log_density, -np.inf).reshape(z.shape[1:]) + log_weight
        mass = np.exp(log_mass - log_mass.max()) * np.cosh(s)
        mass /= np.where(higher, mass[:, higher].sum(), mass[:, ~higher].sum())
        self._contrast, self._end_mass = np.where(higher, 1.0, -1.0), mass[[0, -1]].sum()
        v = quantity.coordinate(hermite.standardised.target.point(w))
        v = np.broadcast_to(v, w.shape[1:]).reshape(mass.shape)
        lane = np.zeros(len(higher), dtype=int)
        self.lines = Crossings(mass, v, lane, 1, np.where(higher, 1.0, 0.0))

    def errors(self, v: Array, shares: Array) -> Array:
        """Across the lines, and along them."""
        across = np.abs(self.lines.total(shares * self._contrast)) / _GAIN_ACROSS
        return np.stack([across, self.lines.error_along(v, shares) + self._end_mass])

    def finer(self, errors: Array) -> LineRule:
        across, along = errors
        if across > along and self._step + 1 < len(_ORDERS_ACROSS):
            return HermiteLineRule(self._hermite, self._quantity, self._hand_up, self._step + 1)
        return self._hand_up()
