"""Gauss-Hermite quadrature about the mode (Naylor and Smith, 1982), for one sample.

Where the posterior is nearly normal in its chart, a thousand nodes give eight digits. A result is
accepted when two successive orders agree, and the tails show nothing that both would miss.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from lifebayes.inference.posteriors.chart import Chart
from lifebayes.inference.posteriors.marginals.lines import Crossings, LineRule
from lifebayes.inference.posteriors.rules.integrator import TOLERANCE
from lifebayes.inference.posteriors.rules.log_density import Integrand
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.quantities import ALL, Nodes, Quantity
from lifebayes.numerics.arrays import Array, log_sum

_ORDERS = (7, 11, 15, 21, 29, 39)
_LAST_WHOLE = 21  # past this order the corners are cut off, beyond a squared radius of 2.2 × order
_PILOT_ORDER, _FINE_STEP = 5, 3
_SAFETY = 3.0  # convergence can stall, so the stated error is this many times the last change
_AGREEMENT = TOLERANCE / _SAFETY
_GAIN = 15.0  # by which each further order may be hoped to cut the error
_LUCK = 300.0  # an error that falls more than this from one order to the next may be chance
_FAR_MASS = 1e-8  # the most that a station of the tails may hold, as a share of an integral
_LINE_ORDERS = (5, 7, 11, 15, 21)  # across the lines of a marginal
_LINE_GAIN = 4.0  # the least by which the higher of two such orders is the better
_LINE_NODES, _LINE_END, _LINE_FOCUS = 41, 10.0, 3.0  # along them: z = 3 sinh(s), out to ±10
_COSTLY_ROWS = 60  # with more, an interpolant of the density is cheaper than the likelihood


@cache
def _product_rule(order: int, d: int) -> tuple[Array, Array]:
    """Nodes (d, order^d) and log weights, for ∫ f(z) dz with f like a standard normal density."""
    x, weight = hermegauss(order)
    index = np.indices((order,) * d).reshape(d, order**d)
    if order > _LAST_WHOLE:
        index = index[:, (x[index] ** 2).sum(axis=0) < 2.2 * order]
    return x[index], (np.log(weight) + x * x / 2)[index].sum(axis=0)


def _basis(x: Array, order: int) -> Array:
    """The orthonormal Hermite polynomials (points, order)."""
    return np.asarray(hermevander(x, order - 1) / np.sqrt(factorial(np.arange(order))))


class _Rule:
    def __init__(self, chart: Chart, order: int) -> None:
        self.order = order
        self.z, log_weight = _product_rule(order, len(chart.mean))
        self.w, self.log_density = chart.weigh(self.z)
        log_mass = np.fmax(self.log_density, -np.inf) + log_weight
        self.log_total = float(log_sum(log_mass))
        self.log_mass = log_mass - self.log_total
        self.mass = np.exp(self.log_mass)
        self.point = Nodes(chart.target.point(self.w))
        # Where the density is unknown it may be as high as the normal's, but no higher.
        normal = np.exp(log_weight - (self.z**2).sum(axis=0) / 2)
        self.unknown = normal[np.isnan(self.log_density)].sum()

    def average(self, integrand: Integrand) -> tuple[float, float]:
        """The log average of the absolute value, and the signed average as a share of that."""
        log_abs, sign = integrand(self.point, ALL)
        log_abs = np.broadcast_to(log_abs, (len(self.mass), 1))[:, 0]
        log_terms = np.where(self.log_mass > -np.inf, self.log_mass + log_abs, -np.inf)
        log_size = float(log_sum(log_terms))
        if sign is None or log_size == -np.inf:
            return log_size, 1.0
        return log_size, float(np.copysign(np.exp(log_terms - log_size)[:, None], sign).sum())

    def interpolant(self) -> Callable[[Array], Array]:
        """The polynomial through the log density at the nodes."""
        x, weight = hermegauss(self.order)
        transform = _basis(x, self.order) * (weight / weight.sum())[:, None]
        series = (self.log_density - self.log_total).reshape((self.order,) * len(self.z))
        for _ in self.z:
            series = np.tensordot(series, transform, (0, 0))

        def log_density(z: Array) -> Array:
            values = _basis(z[0], self.order) @ series.reshape(self.order, -1)
            for each in z[1:]:
                values = _basis(each, self.order)[:, None] @ values.reshape(
                    len(each), self.order, -1
                )
            return np.asarray(values.reshape(-1))

        return log_density


class Hermite:
    """`accurate` says whether this rung can answer at all."""

    def __init__(self, chart: Chart, tails: Tails) -> None:
        for _ in range(2):
            pilot = _Rule(chart, _PILOT_ORDER)
            chart = chart.recentred(pilot.z, pilot.mass)
        self.chart, self._tails = chart, tails
        self._rules: dict[int, _Rule] = {}
        self.worst_error, self._first = 0.0, 1
        evidence = self._converged(lambda rule: (rule.log_total, 1.0), None, 0.0)
        self.accurate = evidence is not None and not tails.diverges()[0]
        self._first = evidence[0] if evidence else 1
        self.rule = self._rule(self._first)
        self.log_evidence = np.array([self.rule.log_total])

    def _rule(self, step: int) -> _Rule:
        if step not in self._rules:
            self._rules[step] = _Rule(self.chart, _ORDERS[step])
        return self._rules[step]

    @property
    def fine_rule(self) -> _Rule:
        """For sums that have no check of their own, such as predictions."""
        return self._rule(max(self._first, _FINE_STEP))

    def _converged(
        self,
        measure: Callable[[_Rule], tuple[float, float]],
        integrand: Integrand | None,
        log_divisor: float,
    ) -> tuple[int, float, float] | None:
        """The first step whose measure, a log size and a signed share of that, can be trusted."""
        log_before, before = measure(self._rule(self._first - 1))
        former_change = 0.0
        for step in range(self._first, len(_ORDERS)):
            rule = self._rule(step)
            log_size, share = measure(rule)
            if log_size == log_before == -np.inf:
                return None if integrand is None else (step, log_size, share)
            change = abs(share - before * np.exp(log_before - log_size)) + rule.unknown
            if not change < _AGREEMENT * _GAIN ** (len(_ORDERS) - 1 - step):
                return None
            error = max(change, former_change / _LUCK)
            if error < _AGREEMENT:
                far = self._tails.log_mass_beyond(self._rule(step - 1).w[..., 0], integrand)
                if far < log_size + log_divisor + np.log(_FAR_MASS):
                    self.worst_error = max(self.worst_error, _SAFETY * error)
                    return step, log_size, share
            log_before, before, former_change = log_size, share, change
        return None

    def average(self, integrand: Integrand) -> tuple[Array, Array] | None:
        """The log of the absolute average (NaN if infinite) and its sign; None to hand it up."""
        if self._tails.diverges(integrand)[0]:
            return np.full(1, np.nan), np.ones(1)
        found = self._converged(
            lambda rule: rule.average(integrand), integrand, self.rule.log_total
        )
        return found and (np.array([found[1] + np.log(abs(found[2]))]), np.sign([found[2]]))

    @cached_property
    def _interpolant(self) -> Callable[[Array], Array] | None:
        """The log density between the nodes, if it matches that at another order's nodes."""
        if self.chart.target.likelihood.n_rows > _COSTLY_ROWS:
            for step in range(self._first, min(self._first + 2, _ORDERS.index(_LAST_WHOLE) + 1)):
                rule, other = self._rule(step), self._rule(step - 1)
                between = rule.interpolant()
                gaps = between(other.z) + rule.log_total - other.log_density
                if np.abs(gaps) @ other.mass < TOLERANCE:
                    return between
        return None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_interpolant"}

    def weigh(self, z: Array) -> tuple[Array, Array]:
        """As `Chart.weigh`, but up to a constant."""
        if self._interpolant is None:
            return self.chart.weigh(z)
        # Far past the nodes a polynomial is wild, and the density there is nil.
        inside = (z * z).sum(axis=0) < 8.0**2
        return self.chart.coordinates(z), np.where(inside, self._interpolant(z), -np.inf)


class HermiteLineRule(LineRule):
    """Lines along the quantity's own gradient, so that few are needed across it.

    They stand at the nodes of two orders. The higher answers, and the lower checks it.
    """

    def __init__(
        self, hermite: Hermite, quantity: Quantity, hand_up: Callable[[], LineRule], step: int = 1
    ) -> None:
        self._hermite, self._quantity, self._hand_up, self._step = hermite, quantity, hand_up, step
        rule = hermite.rule
        v = np.broadcast_to(quantity.coordinate(rule.point), (len(rule.mass), 1))[:, 0]
        weight = np.where(np.isfinite(v), rule.mass**2, 0.0)
        v = np.where(weight > 0, v, 0.0)
        gradient = rule.z @ (weight * (v - v @ weight / weight.sum()))
        frame = np.linalg.qr(np.nan_to_num(gradient)[:, None], mode="complete")[0]
        across = [
            _product_rule(order, len(frame) - 1) for order in _LINE_ORDERS[step - 1 : step + 1]
        ]
        feet, log_weight = (np.concatenate(each, axis=-1) for each in zip(*across, strict=True))
        s = np.arcsinh(_LINE_END / _LINE_FOCUS) * np.linspace(-1, 1, _LINE_NODES)[:, None]
        z = frame[:, :1, None] * _LINE_FOCUS * np.sinh(s) + (frame[:, 1:] @ feet)[:, None]
        w, log_density = hermite.weigh(z.reshape(len(z), -1))
        log_mass = np.fmax(log_density, -np.inf).reshape(z.shape[1:]) + log_weight
        mass = np.exp(log_mass - log_mass.max()) * np.cosh(s)
        higher = np.arange(len(log_weight)) >= len(across[0][1])
        mass /= np.where(higher, mass[:, higher].sum(), mass[:, ~higher].sum())
        self._contrast, self._rim = np.where(higher, 1.0, -1.0), mass[[0, -1]].sum()
        v = np.broadcast_to(quantity.coordinate(hermite.chart.target.point(w)), w.shape[1:])
        lane = np.zeros(len(higher), dtype=int)
        self.lines = Crossings(mass, v.reshape(mass.shape), lane, 1, 1.0 * higher)

    def errors(self, v: Array, shares: Array) -> Array:
        across = np.abs(self.lines.total(shares * self._contrast))
        return np.stack([across / _LINE_GAIN, self.lines.error_along(v, shares) + self._rim])

    def finer(self, errors: Array) -> LineRule:
        if errors[0] > errors[1] and self._step + 1 < len(_LINE_ORDERS):
            return HermiteLineRule(self._hermite, self._quantity, self._hand_up, self._step + 1)
        return self._hand_up()
