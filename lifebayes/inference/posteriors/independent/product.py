"""The joint posterior of independent blocks of parameters, which is the product of their own.

What depends on one block alone goes to that block's posterior. Any other quantity is averaged over
randomised Sobol' points (`points.py`), and its limits come from lines through them (`lines.py`).
The points are doubled until the error is below 0.5% of a posterior sd, or the work is too great,
and the error that was reached is stated.

There is one shortcut, for a quantity that is a sum of one term from each block. Its moments follow
exactly from the terms', and its limits by convolution (`sums.py`).

An average over points is finite whatever the tails do, so the blocks' own posteriors are first
asked whether the expectation exists.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from lifebayes.errors import collect_warnings, warn
from lifebayes.inference.blocks import Alone, Blockwise, Rule, joined, sole_term
from lifebayes.inference.posteriors.accuracy import Description, Inaccuracy, rounded_up
from lifebayes.inference.posteriors.base import (
    Averaging,
    Posterior,
    has_bounded_power,
    log_distance,
    remembered,
)
from lifebayes.inference.posteriors.data_priors.empirical import Empirical, KassSteffey
from lifebayes.inference.posteriors.independent.lines import CENTRAL, SobolLines, direction
from lifebayes.inference.posteriors.independent.points import (
    GOAL,
    SCRAMBLES,
    SobolPoints,
    scramble_error,
)
from lifebayes.inference.posteriors.independent.sums import (
    ROUGH_SCORES,
    IrregularError,
    Table,
    TabulatedMarginal,
    log_of_sum,
    root_of_sum,
    tables_of,
)
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand
from lifebayes.inference.posteriors.sampling.per_scale import PerScale
from lifebayes.inference.quantities import ALL, Lanes, Nodes, Quantity
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.links import FAILURE, POSITIVE, SURVIVAL, Link

# These count the points of each scramble.
_FIRST_POINTS = 1024  # with half as many, a mean moves unevenly under a small change of the data
_POINTS_AS_NODES = 2048  # for sums that have no check of their own, such as forecasts
_MOST_POINTS_TIMES_BLOCKS = 16_384  # this bounds the time and the memory
_WORTH_A_WARNING = 0.05  # a relative error in an expectation
_POOR_LIMITS = 0.1  # in sds: the 99% bound of the standard error at which a sampled fit warns
_SORTED_ERROR = 0.05  # in sds, about that of sorted points; lines do worse where a quantity jumps
_SLIGHT_MASS = 1e-3  # a point mass below this lies past the usual limits, and hardly moves them
_SHARES = (1.0, 0.75, 0.5, 0.34, 0.25)  # of an exponent, tried in turn for each block


def _terms(quantity: Quantity, rule: Rule) -> dict[str, Quantity]:
    """By block, the quantities from which this one is made by the rule; empty if it is not."""
    if isinstance(quantity, Blockwise) and (rule == quantity.rule or len(quantity.terms) == 1):
        return quantity.terms
    return {}


def _sign(quantity: Quantity) -> float:
    """A sum's coordinate is this times the log of the sum."""
    return -1.0 if quantity.link == SURVIVAL else 1.0


def _in_coordinate(link: Link, quantity: Quantity) -> Quantity:
    """The same quantity under another link, as a life that may be infinite is given."""
    if link == quantity.link:
        return quantity

    def formula(u: Point, settings: Array) -> Array:
        return link.inverse(quantity.link.value(quantity.formula(u, settings)))

    return replace(quantity, formula=formula, link=link, degree=None)


class Product(Averaging):
    """For a single sample. `known` holds further parameters, which have no posterior."""

    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        self._posteriors, self._known, self._seed = dict(posteriors), known, seed
        self.exists = np.ones(1, dtype=bool)
        self.log_evidence = sum((each.log_evidence for each in posteriors.values()), np.zeros(1))
        self._expectation_error = self._limit_error = 0.0
        self._origin: tuple[Product, str] | None = None
        self._batches: dict[int, tuple[Point, Array]] = {}

    def nudged(self, block: str, posterior: Posterior) -> "Product":
        """The product with one block's posterior changed slightly, for a numerical derivative.

        It keeps the same points and only reweights them, so that the change is not lost in noise.
        """
        other = Product(self._posteriors | {block: posterior}, self._known, self._seed)
        other._origin = self, block
        return other

    def __getstate__(self) -> dict[str, Any]:
        state = {name: each for name, each in super().__getstate__().items() if name != "_points"}
        return state | {"_batches": {}}

    @property
    def parts(self) -> list[Posterior]:
        return list(self._posteriors.values())

    def _of_terms(
        self, quantity: Quantity, answer: Callable[[Posterior, Quantity], Array]
    ) -> Array:
        """(blocks, entries): each block's answer about its own term of a sum."""
        terms = _terms(quantity, Rule.SUM).items()
        return np.array(np.broadcast_arrays(*(answer(self._posteriors[k], g) for k, g in terms)))

    # Averages over points

    @cached_property
    def _points(self) -> SobolPoints:
        if self._origin is None:
            return SobolPoints(self._posteriors, self._known, self._seed)
        original, block = self._origin
        return original._points.reweighted(block, self._posteriors[block])

    def _doublings(self, most: int) -> Iterator[tuple[Point, Array]]:
        """Batches of points and weights. Each doubles the count, up to `most` in a scramble."""
        begin, end = 0, _FIRST_POINTS
        while end <= most:
            if end not in self._batches:
                choice = self._points.choose(begin, end)
                self._batches[end] = Nodes(self._points.at(choice)), choice.weights
            yield self._batches[end]
            begin, end = end, 2 * end

    def _sum(self, integrand: Integrand) -> tuple[Array, Array]:
        """An average that is known to exist: the log of its size, and its sign.

        The goal for its error is a share of the integrand's sd or, if less, of twice its mean size.
        A variance that is good to twice that share gives an sd that is good to it.
        """
        most = max(_MOST_POINTS_TIMES_BLOCKS // len(self._posteriors), _POINTS_AS_NODES)
        log_sizes = signs = weights = np.zeros(0)
        for u, more in self._doublings(_POINTS_AS_NODES if self._origin else most):
            log_size, sign = integrand(u, ALL)
            zeros, weights = np.zeros((len(more), 1)), np.append(weights, more)
            log_sizes = np.append(log_sizes, log_size + zeros)
            signs = np.append(signs, zeros + (1.0 if sign is None else sign))
            top = log_sizes.max()
            if not LOG_ZERO < top < np.inf:
                return np.array([-np.inf if top <= LOG_ZERO else np.nan]), np.ones(1)
            values = np.copysign(np.exp(log_sizes - top), signs)
            mean, size = np.average([values, np.abs(values)], axis=1, weights=weights)
            sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
            error = float(scramble_error(values * weights, weights))
            if error <= GOAL * min(sd, 2 * size) and not self._origin:
                break
        if error > _WORTH_A_WARNING * size:
            warn(
                f"An expectation over several fits is known only to about {error / size:.0%}: it"
                " rests on long, thin tails. Firmer priors would shorten them, and medians depend"
                " on them less."
            )
        self._expectation_error = max(self._expectation_error, error / size)
        return np.array([top + np.log(abs(mean))]), np.array([1.0 if mean >= 0 else -1.0])

    def nodes(self) -> tuple[Point, Array]:
        choice = self._points.choose(0, _POINTS_AS_NODES)
        u = {name: each[:, 0] for name, each in self._points.at(choice).items()}
        return u, choice.weights / choice.weights.sum()

    # Existence

    def _finite_over(self, integrand: Integrand, alone: bool, block: str, share: float) -> bool:
        """Whether (1 + |integrand|)^share has a finite mean over one block, the others held."""

        def over_block(own: Point, lanes: Lanes) -> tuple[Array, None]:
            u = self._points.centre | joined({block: own})
            log_size, _ = integrand(Alone(u, block, own) if alone else u, ALL)
            return share * np.logaddexp(log_size, 0.0), None

        with collect_warnings():  # only its finiteness matters, not its digits
            return bool(np.isfinite(self._posteriors[block].average(over_block)[0][0]))

    def _shared_out(self, finite: Callable[[str, float], bool]) -> bool:
        """Whether a rising function φ of the least of the blocks' terms has a finite mean.

        For shares θ_k that sum to 1, φ(least) ≤ Π φ(term_k)^θ_k, whose factors are independent. So
        it does if some such shares give every factor a finite mean, which `finite(k, θ)` says.
        """
        reached: dict[str, float] = {}
        for share in _SHARES:
            for block in self._posteriors:
                if block not in reached and finite(block, share):
                    reached[block] = share
                if sum(reached.values()) >= 1:
                    return True
        return False

    def _least_has_moment(self, terms: dict[str, Quantity], power: float) -> bool:
        def finite(block: str, share: float) -> bool:
            with collect_warnings():
                moment = self._posteriors[block].log_moment(terms[block], share * power)
            return bool(np.isfinite(moment[0]))

        if power < 0:  # the least term then gives the greatest power, so each must be finite
            return all(finite(block, 1.0) for block in terms)
        return self._shared_out(finite)

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        if isinstance(integrand, Bounded):
            return self._sum(integrand.integrand)
        finite = all(self._finite_over(integrand, False, k, 1.0) for k in self._posteriors)
        if finite and self._shared_out(partial(self._finite_over, integrand, True)):
            return self._sum(integrand)
        return np.full(1, np.nan), np.ones(1)

    def _log_average(self, quantity: Quantity, power: float, integrand: Integrand) -> Array:
        """Of a positive integrand that grows as the quantity to a power."""
        if terms := _terms(quantity, Rule.LEAST):
            exists = self._least_has_moment(terms, power)
            return self._sum(integrand)[0] if exists else np.full(1, np.nan)
        bounded = has_bounded_power(quantity, power)
        return (self._sum(integrand) if bounded else self.average(integrand))[0]

    # Moments. Of a sum H = Σ H_k, the quantity is H itself, or Π exp(-H_k), or 1 less that.

    @remembered
    def mean(self, quantity: Quantity) -> Array:
        if not _terms(quantity, Rule.SUM):
            return super().mean(quantity)
        means = self._of_terms(quantity, lambda posterior, term: posterior.mean(term))
        if quantity.link == SURVIVAL:
            return np.asarray(means.prod(axis=0))
        if quantity.link == FAILURE:
            return np.asarray(0.0 - np.expm1(np.log1p(-np.minimum(means, 1.0)).sum(axis=0)))
        return np.asarray(means.sum(axis=0))

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        if second is not first:
            return super().covariance(first, second)
        if _terms(first, Rule.SUM):
            return self._variance_of_sum(first)
        if np.isnan(mean := self.mean(first)).any():
            return mean

        def square(u: Point, lanes: Lanes) -> tuple[Array, None]:
            return 2 * log_distance(first, u, mean)[0], None

        return np.exp(self._log_average(first, 2.0, square))

    def _variance_of_sum(self, quantity: Quantity) -> Array:
        """Σ v_k or, for a product of factors with means m_k, Π (m_k² + v_k) - Π m_k²."""
        variances = self._of_terms(quantity, lambda posterior, g: posterior.covariance(g, g))
        if quantity.link not in (SURVIVAL, FAILURE):
            return np.asarray(variances.sum(axis=0))
        means = self._of_terms(quantity, lambda posterior, term: posterior.mean(term))
        squares = (means if quantity.link == SURVIVAL else 1 - means) ** 2
        # The difference is built up one factor at a time, so that nothing cancels.
        variance, square = np.zeros(1), np.ones(1)
        for m2, v in zip(squares, variances, strict=True):
            variance, square = variance * (m2 + v) + square * v, square * m2
        return variance

    @remembered
    def log_moment(self, quantity: Quantity, power: float) -> Array:
        terms = _terms(quantity, Rule.SUM)
        if len(terms) == 1 or (terms and quantity.link == SURVIVAL):
            return np.asarray(self._of_terms(quantity, lambda p, g: p.log_moment(g, power)).sum(0))
        return self._log_average(
            quantity, power, lambda u, _: (power * quantity.log_value(u), None)
        )

    @remembered
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        terms = _terms(quantity, Rule.SUM)
        if len(terms) == 1 or (terms and quantity.link == POSITIVE):
            return np.asarray(self._of_terms(quantity, lambda p, g: p.log_mgf(g, c)).sum(axis=0))
        return super().log_mgf(quantity, c)

    # Marginals

    def _note_limits(self, error: float) -> None:
        if error > _POOR_LIMITS > self._limit_error and not self._origin:
            warn(
                f"Limits that rest on several fits are known only to about {error:.0%} of a"
                " posterior standard deviation. Limits nearer the middle are known better, and"
                " firmer priors would help."
            )
        self._limit_error = float(np.fmax(self._limit_error, error))

    def _convolved(self, quantity: Quantity) -> list[Table]:
        """For each entry of a sum, the distribution of its logarithm."""
        by_block = []
        for block, term in _terms(quantity, Rule.SUM).items():
            posterior, tables = self._posteriors[block], []
            for begin in range(0, term.size, posterior.entries_at_once):
                some = term.take(slice(begin, begin + posterior.entries_at_once))
                tables += tables_of(posterior.marginal(some), _sign(quantity))
            by_block.append(tables)
        return [log_of_sum(tables) for tables in zip(*by_block, strict=True)]

    def _by_convolution(self, quantity: Quantity) -> Marginal:
        if isinstance(quantity, Blockwise) and quantity.rule == Rule.SUM:
            [table] = self._convolved(quantity)
            return TabulatedMarginal(quantity.link, table, _sign(quantity), self._note_limits)
        if not isinstance(quantity, Blockwise) or (inverted := quantity.inverts) is None:
            raise IrregularError
        v, weights = self._values(quantity, _FIRST_POINTS)
        rough = np.quantile(v, ndtr(ROUGH_SCORES), weights=weights, method="inverted_cdf")

        def sums_at(v: Array) -> list[Table]:
            settings = np.repeat(quantity.settings, len(v), axis=1)
            settings[0] = quantity.link.value(v)
            return self._convolved(replace(inverted, settings=settings))

        table = root_of_sum(sums_at, inverted.link.inverse(quantity.settings[0]).item(), rough)
        return TabulatedMarginal(quantity.link, table, 1.0, self._note_limits)

    def _values(self, quantity: Quantity, count: int) -> tuple[Array, Array]:
        """The quantity's coordinate at so many points of each scramble, and their weights."""
        points, weights = zip(*self._doublings(count), strict=True)
        pairs = zip(points, weights, strict=True)
        v = [np.broadcast_to(quantity.coordinate(u), (len(w), 1))[:, 0] for u, w in pairs]
        return np.concatenate(v), np.concatenate(weights)

    def _may_be_infinite(self, quantity: Quantity) -> bool:
        if not isinstance(quantity, Blockwise) or quantity.rule != Rule.LEAST:
            return False
        v, weights = self._values(quantity, _FIRST_POINTS)
        return bool(np.average(np.isinf(quantity.link.value(v)), weights=weights) > _SLIGHT_MASS)

    def _by_sorting(self, quantity: Quantity) -> Marginal:
        """Where no line can be drawn, each point stands alone."""
        v, weights = self._values(quantity, _POINTS_AS_NODES)
        if (v == v[0]).all() or np.isnan(v).any():
            return Constant(quantity.link, v.max(keepdims=True))
        marginal = DrawnMarginal(quantity.link, v[:, None], weights[:, None] / weights.sum())
        v, weights = v.reshape(-1, SCRAMBLES), weights.reshape(-1, SCRAMBLES)
        by_scramble = DrawnMarginal(quantity.link, v, weights / weights.sum(axis=0))
        limits = by_scramble.coordinate_quantile(CENTRAL[:, None])
        if np.isfinite(values := quantity.link.value(limits)).all():
            limits = values
        unit = np.ptp(limits.mean(axis=1)) / 4
        self._note_limits(scramble_error(limits, np.ones(SCRAMBLES)).max() / unit)
        return marginal

    def _marginal(self, quantity: Quantity) -> Marginal:
        if sole := sole_term(quantity):
            block, own = sole
            return self._posteriors[block].marginal(_in_coordinate(quantity.link, own))
        # A life that may be infinite has a point mass there, at a cliff that no line resolves.
        if self._may_be_infinite(quantity):
            return self._by_sorting(quantity)
        with suppress(IrregularError):
            return self._by_convolution(quantity)
        # That sampler's draws follow no density, and a line needs one.
        along = None if self.find(PerScale) else direction(self._points, quantity)
        if along is not None:
            lines = SobolLines(self._points, quantity, along, self._note_limits, not self._origin)
            if lines.least_error() < _SORTED_ERROR:
                return lines
        return self._by_sorting(quantity)

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        drawn = {block: each.sample(size, rng) for block, each in self._posteriors.items()}
        return self._known | joined(drawn)

    def mode(self) -> Point:
        return self._known | joined({k: each.mode() for k, each in self._posteriors.items()})

    def describe(self) -> Description:
        errors = []
        if size := self._expectation_error:
            errors.append(Inaccuracy(f"expectations below {rounded_up(size)} relative", size))
        if size := self._limit_error:
            errors.append(
                Inaccuracy(f"limits to {rounded_up(size)} of a posterior sd", in_sds=size)
            )
        return "the product of independent posteriors", errors


def product_of(posteriors: Mapping[str, Posterior], known: Point, seed: int) -> Posterior:
    """Where `EmpiricalBayes()` set parameters, each block's estimates move that block alone."""
    empirical = {k: each for k, each in posteriors.items() if isinstance(each, Empirical)}
    product = Product({**posteriors, **{k: e.full for k, e in empirical.items()}}, known, seed)
    neighbours: list[list[Posterior]] = [
        [product.nudged(block, near) for near in pair]
        for block, each in empirical.items()
        for pair in each.neighbours
    ]
    return KassSteffey(product, neighbours) if empirical else product
