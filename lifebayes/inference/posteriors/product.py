"""The joint posterior of independent parts.

A quantity's moments and marginal come from the parts' own where it is a sum or a product of
theirs. Any other expectation is summed on a product rule or on Sobol' points, and since such a sum
is finite whatever the tails do, the parts are first asked whether it exists.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from lifebayes.errors import collect_warnings, warn
from lifebayes.families.series import joint_point
from lifebayes.inference.joint import Alone, Composite, Rule, sole_part
from lifebayes.inference.posteriors.accuracy import (
    Description,
    Inaccuracy,
)
from lifebayes.inference.posteriors.base import (
    Averaging,
    Posterior,
    has_bounded_power,
    log_distance,
    remembered,
)
from lifebayes.inference.posteriors.convolution import (
    InverseMarginal,
    IrregularError,
    Scores,
    SumMarginal,
    log_of_sum,
    tabulated,
)
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.product_integrals import Moments, integral_moments
from lifebayes.inference.posteriors.product_lines import SobolLines
from lifebayes.inference.posteriors.product_rules import (
    GROUPS,
    Points,
    ProductRules,
    sampling_error,
)
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.quantities import ALL, Lanes, Quantity
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_sum
from lifebayes.numerics.links import FAILURE, POSITIVE, SURVIVAL

_SETTLED = 1e-6  # the relative change between two product rules at which the finer is accepted
_WORTH_A_WARNING = 0.05  # a relative error in an expectation
_LEAST_STATED = 1e-7  # half as much again is stated, so that rounding to one digit cannot flatter
_SHARES = (1.0, 0.75, 0.5, 0.34, 0.25)  # of an exponent, tried in turn for each part
_FIRST_KNOTS = ndtr(np.array([-3.6, -2.7, -1.96, -1.0, 0.0, 1.0, 1.96, 2.7, 3.6]))[:, None]
_USUAL_LIMITS = np.array([[0.025], [0.975]])
_LONGEST = 300.0  # a log time past which a knot is of no use
_HUGE = 1e300  # stands for an infinite coordinate, which cannot be interpolated
_BY_CONVOLUTION = "limits by convolution, to {} of a posterior sd"
_BY_SAMPLING = "limits by quasi-Monte Carlo, to {} of a posterior sd"


def _parts_of(quantity: Quantity, rule: Rule | None = None) -> dict[str, Quantity]:
    """The like quantity of each part, if the whole is made from them by the rule."""
    if isinstance(quantity, Composite) and (
        rule in (None, quantity.rule) or len(quantity.parts) == 1
    ):
        return quantity.parts
    return {}


def _sign(quantity: Quantity) -> float:
    """That of a sum's coordinate: minus the log of the sum, or plus."""
    return -1.0 if quantity.link == SURVIVAL else 1.0


def _terms(points: Points, integrand: Integrand) -> tuple[Array, float]:
    """The terms of an average, as shares of the sum of their sizes, and the log of that sum."""
    log_abs, sign = integrand(points.u, ALL)
    counted = (points.weights > 0) & ~(log_abs <= LOG_ZERO)
    log_terms = np.where(counted, log_abs + np.log(points.weights), -np.inf)
    log_size = float(log_sum(log_terms[:, 0]))
    shares = np.exp(log_terms - log_size) if log_size != -np.inf else np.zeros_like(log_terms)
    return (shares if sign is None else np.copysign(shares, sign))[:, 0], log_size


class Product(Averaging):
    """For single samples. `known` holds the parameters of any parts that were not estimated."""

    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        self._posteriors, self._known, self._seed = dict(posteriors), known, seed
        self.exists = np.ones(1, dtype=bool)
        self.log_evidence = sum((each.log_evidence for each in posteriors.values()), np.zeros(1))
        self.errors: dict[str, float] = {}
        """The worst met so far, by the words in which each kind is stated."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: value for k, value in super().__getstate__().items() if k != "_rules"}

    @cached_property
    def _rules(self) -> ProductRules:
        return ProductRules(self._posteriors, self._known, self._seed)

    @property
    def parts(self) -> list[Posterior]:
        return list(self._posteriors.values())

    def _note(self, words: str, error: float) -> None:
        self.errors[words] = float(np.fmax(self.errors.get(words, 0.0), error))

    def _each(self, quantity: Quantity, answer: Callable[[Posterior, Quantity], Array]) -> Array:
        """(parts, entries)."""
        pairs = ((self._posteriors[part], own) for part, own in _parts_of(quantity).items())
        return np.array(np.broadcast_arrays(*(answer(posterior, own) for posterior, own in pairs)))

    # Existence

    def _finite_in(self, part: str, integrand: Integrand, share: float, alone: bool) -> bool:
        """Whether |integrand|^share has a finite mean over one part, with the others held."""

        def over_part(own: Point, lanes: Lanes) -> tuple[Array, None]:
            u = self._known | joint_point(self._rules.centre | {part: own})
            if alone:
                u = Alone(u)
                u.part, u.own = part, own
            return share * np.logaddexp(integrand(u, ALL)[0], 0.0), None

        with collect_warnings():  # only its finiteness matters, not its digits
            return bool(np.isfinite(self._posteriors[part].average(over_part)[0][0]))

    def _shared_out(self, finite: Callable[[str, float], bool]) -> bool:
        """Whether a function that rises with the least of the lives has a finite mean.

        With shares θ that sum to 1, φ(least) ≤ Π φ(life)^θ, whose factors are independent.
        `finite(part, θ)` says whether a factor's mean is finite.
        """
        reached: dict[str, float] = {}
        for share in _SHARES:
            for part in self._posteriors:
                if part not in reached and finite(part, share):
                    reached[part] = share
                if sum(reached.values()) >= 1:
                    return True
        return False

    def _life_moment_exists(self, quantity: Quantity, power: float) -> bool:
        parts = _parts_of(quantity)

        def finite(part: str, share: float) -> bool:
            with collect_warnings():
                moment = self._posteriors[part].log_moment(parts[part], share * power)
            return bool(np.isfinite(moment[0]))

        if power < 0:  # the greatest of the parts' powers rules, so each must be finite
            return all(finite(part, 1.0) for part in parts)
        return self._shared_out(finite)

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        if isinstance(integrand, Bounded):
            return self._sum(integrand.integrand)
        finite = all(self._finite_in(part, integrand, 1.0, False) for part in self._posteriors)
        if finite and self._shared_out(lambda k, share: self._finite_in(k, integrand, share, True)):
            return self._sum(integrand)
        return np.full(1, np.nan), np.ones(1)

    def _surely_finite(self, quantity: Quantity, power: float) -> bool:
        if _parts_of(quantity, Rule.LEAST):
            return self._life_moment_exists(quantity, power)
        return has_bounded_power(quantity, power)

    def _moment(
        self, quantity: Quantity, power: float, integrand: Integrand
    ) -> tuple[Array, Array]:
        """The average of an integrand that grows as the quantity to a power."""
        if self._surely_finite(quantity, power):
            return self._sum(integrand)
        if _parts_of(quantity, Rule.LEAST):
            return np.full(1, np.nan), np.ones(1)
        return self.average(integrand)

    # Sums over points

    def _by_products(self, integrand: Integrand) -> tuple[float, float, float]:
        """The log of the average size, the signed average as a share of that, and its error."""
        log_size, share, error, change = np.nan, np.nan, np.inf, np.inf
        for points in self._rules.products():
            log_before, before, former_change = log_size, share, change
            terms, log_size = _terms(points, integrand)
            share = terms.sum()
            if log_size == -np.inf:
                return log_size, 1.0, 0.0
            if not np.isnan(log_before):
                change = abs(share - before * np.exp(log_before - log_size))
                # A sudden agreement may be chance, so the change before it counts too.
                error = max(
                    3 * change, former_change / 30 if former_change < np.inf else 30 * change
                )
                if error < _SETTLED:
                    break
        return log_size, share, error

    def _sum(self, integrand: Integrand) -> tuple[Array, Array]:
        log_size, share, error = self._by_products(integrand)
        words = "expectations by a product rule, below {} relative"
        if not error < _SETTLED:
            points = self._rules.sobol
            terms, log_sampled = _terms(points, integrand)
            gaps = (terms - terms.sum() * points.weights[:, 0]).reshape(GROUPS, -1).sum(axis=1)
            sampled_error = float(sampling_error(gaps))
            if not error < sampled_error:
                log_size, share, error = log_sampled, terms.sum(), sampled_error
                words = "expectations by quasi-Monte Carlo, below {} relative"
        if not log_size < np.inf:
            return np.full(1, np.nan), np.ones(1)
        if error > _WORTH_A_WARNING:
            warn(
                f"An expectation over several fits is known only to about {error:.0%}: it rests on"
                " long, thin tails. Firmer priors would shorten them, and medians depend on them"
                " less."
            )
        self._note(words, error)
        return np.array([log_size + np.log(abs(share))]), np.array([1.0 if share >= 0 else -1.0])

    # Moments

    @remembered
    def _factored(self, quantity: Quantity) -> Moments | None:
        if not isinstance(quantity, Composite) or (integral := quantity.integral) is None:
            return None
        nodes = self._rules.nodes
        for part in integral.law.laws.keys() - nodes.keys():
            nodes[part] = integral.law.own(part, self._known), np.ones(1)
        moments = integral_moments(integral, np.append(quantity.settings, np.inf)[0], nodes)
        if moments is not None:
            self._note("integrals of the parts' own moments, below {} relative", moments.error)
        return moments

    @remembered
    def mean(self, quantity: Quantity) -> Array:
        if not _parts_of(quantity, Rule.SUM):
            if (moments := self._factored(quantity)) and self._surely_finite(quantity, 1.0):
                return np.array([moments.mean])
            return super().mean(quantity)
        means = self._each(quantity, lambda posterior, own: posterior.mean(own))
        if quantity.link == SURVIVAL:
            return np.asarray(means.prod(axis=0))
        if quantity.link == FAILURE:
            return np.asarray(0.0 - np.expm1(np.log1p(-np.minimum(means, 1.0)).sum(axis=0)))
        return np.asarray(means.sum(axis=0))

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        if second is not first:
            return super().covariance(first, second)
        if not _parts_of(first, Rule.SUM):
            if np.isnan(centre := self.mean(first)).any():
                return centre
            moments = self._factored(first)
            if moments and moments.variance > 0 and self._surely_finite(first, 2.0):
                return np.array([moments.variance])
            log_value, _ = self._moment(
                first, 2.0, lambda u, _: (2 * log_distance(first, u, centre)[0], None)
            )
            return np.exp(log_value)
        variances = self._each(first, lambda posterior, own: posterior.covariance(own, own))
        if first.link not in (SURVIVAL, FAILURE):
            return np.asarray(variances.sum(axis=0))
        means = self._each(first, lambda posterior, own: posterior.mean(own))
        squares = (means if first.link == SURVIVAL else 1 - means) ** 2
        # Π (m² + v) - Π m², built up one factor at a time so that nothing cancels.
        variance, square = np.zeros(1), np.ones(1)
        for m2, v in zip(squares, variances, strict=True):
            variance, square = variance * (m2 + v) + square * v, square * m2
        return variance

    @remembered
    def log_moment(self, quantity: Quantity, power: float) -> Array:
        parts = _parts_of(quantity, Rule.SUM)
        if len(parts) == 1 or (parts and quantity.link == SURVIVAL):
            return np.asarray(self._each(quantity, lambda p, own: p.log_moment(own, power)).sum(0))
        return self._moment(quantity, power, lambda u, _: (power * quantity.log_value(u), None))[0]

    @remembered
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        parts = _parts_of(quantity, Rule.SUM)
        if len(parts) == 1 or (parts and quantity.link == POSITIVE):
            return np.asarray(self._each(quantity, lambda p, own: p.log_mgf(own, c)).sum(axis=0))
        return super().log_mgf(quantity, c)

    # Marginals

    def _convolved(self, quantity: Quantity) -> list[Scores]:
        """For each entry of a sum, the distribution of its logarithm."""
        sign, columns = _sign(quantity), []
        for part, own in _parts_of(quantity).items():
            posterior, tables = self._posteriors[part], []
            if any(isinstance(each, Draws) for each in (posterior, *posterior.parts)):
                raise IrregularError
            for begin in range(0, own.size, posterior.entries_at_once):
                block = own.take(slice(begin, begin + posterior.entries_at_once))
                tables += tabulated(posterior.marginal(block), sign)
            columns.append(tables)
        sums = [log_of_sum(tables) for tables in zip(*columns, strict=True)]
        self._note(_BY_CONVOLUTION, max(each.error for each in sums))
        return sums

    def _by_convolution(self, quantity: Quantity) -> Marginal:
        if _parts_of(quantity, Rule.SUM):
            return SumMarginal(quantity.link, self._convolved(quantity), _sign(quantity))
        if not isinstance(quantity, Composite) or (failure := quantity.failure) is None:
            raise IrregularError
        level = FAILURE.inverse(quantity.settings[0])

        def score(x: Array) -> Array:
            tables = self._convolved(failure(np.exp(x)))
            return -np.concatenate([table.score_and_slope(level)[0] for table in tables])

        x = self._by_sorting(quantity, noted=False).coordinate_quantile(_FIRST_KNOTS)[:, 0]
        if not (np.abs(x) < _LONGEST).all():
            raise IrregularError
        return InverseMarginal(quantity.link, score, x)

    def _by_sorting(self, quantity: Quantity, noted: bool = True) -> Marginal:
        u, weights = self._rules.sobol
        v = np.broadcast_to(quantity.coordinate(u), weights.shape)
        if (v == v[0]).all() or weights[np.isnan(v)].sum() > _SETTLED:
            return Constant(quantity.link, v.max(axis=0))
        v = np.clip(np.nan_to_num(v), -_HUGE, _HUGE)
        drawn = DrawnMarginal(quantity.link, v, weights)
        if noted:
            v, weights = (each.reshape(GROUPS, -1).T for each in (v, weights))
            by_group = DrawnMarginal(quantity.link, v, weights / weights.sum(axis=0))
            limits = by_group.coordinate_quantile(_USUAL_LIMITS)
            errors = sampling_error((limits - limits.mean(axis=1, keepdims=True)) / GROUPS)
            if np.abs(limits).max() < _HUGE / 2:  # else a limit is an end of the range
                self._note(_BY_SAMPLING, errors.max() / drawn.width[0])
        return drawn

    def _marginal(self, quantity: Quantity) -> Marginal:
        """By the first of three ways that suits the quantity, the most accurate first."""
        if sole := sole_part(quantity):
            part, own = sole
            return self._posteriors[part].marginal(own)
        with suppress(IrregularError):
            return self._by_convolution(quantity)
        with suppress(IrregularError):
            return SobolLines(self._rules, quantity, partial(self._note, _BY_SAMPLING))
        return self._by_sorting(quantity)

    def nodes(self) -> tuple[Point, Array]:
        u, weights = self._rules.sobol
        return {name: each[:, 0] for name, each in u.items()}, weights[:, 0]

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        drawn = {part: each.sample(size, rng) for part, each in self._posteriors.items()}
        return self._known | joint_point(drawn)

    def mode(self) -> Point:
        modes = {part: each.mode() for part, each in self._posteriors.items()}
        return self._known | joint_point(modes)

    def describe(self) -> Description:
        met = []
        for words, worst in self.errors.items():
            size = 1.5 * max(worst, _LEAST_STATED)
            stated = words.format(f"{size:.0e}")
            of_limits = words in (_BY_CONVOLUTION, _BY_SAMPLING)
            met.append(Inaccuracy(stated, in_sds=size) if of_limits else Inaccuracy(stated, size))
        return "the product of independent posteriors", met
