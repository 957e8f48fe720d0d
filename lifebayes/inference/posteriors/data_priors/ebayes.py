"""E-Bayes (Han, 2009): posteriors under gamma priors, averaged over those priors' constants.

With a distribution π for the shapes and rates c, the posterior is ∫ p(θ | data, c) π(c) dc. Unlike
a hierarchical model's, its weights are not changed by the data. The integral is a product of Gauss
rules, one for each constant, and each rule grows until it agrees with the next.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from lifebayes.errors import LifeBayesError, warn
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.accuracy import Description, Inaccuracy
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.blend import Blend
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.gauss import UncertainConstant
from lifebayes.numerics.links import POSITIVE
from lifebayes.priors import EBayes, Gamma, Prior

_ORDERS = (2, 3, 4, 6, 9, 14, 21, 32)  # each half as large again, so that the next is a fair check
# Two rules are compared on a parameter's first two moments, and on its distribution function near
# these quantiles. The first is there for small shapes, whose mass lies very far to the left.
_LEVELS = np.array([[1e-4], [0.025], [0.5], [0.975]])
# They agree if they differ by no more than any posterior's own moments (relatively) and
# probabilities may be wrong. The last serves for both if the posteriors are sampled.
_MEAN_TOLERANCE, _CHANCE_TOLERANCE, _SAMPLING_NOISE = 1e-6, 1e-4, 2e-2
_WORTH_A_WARNING = 30.0  # times those tolerances: 0.3% in the level of an interval
_MOST_PARTS = 1100  # each is a whole fit; this allows two constants their largest rules

Constants = tuple[float, ...]
"""The shape and then the rate of each EBayes prior in turn."""


def _rule_for(
    constant: UncertainConstant, given: Callable[[float], Posterior], name: str
) -> tuple[tuple[Array, Array], float]:
    """The lowest Gauss rule for one constant of `name`'s prior that agrees with the next.

    `given` is the posterior at a value of that constant. Returns the rule's values and weights, and
    by how many tolerances it misses if even the highest two disagree.
    """
    if constant.known:
        return constant.rule(1), 0.0
    central = given(constant.median)
    parameter = Quantities(central.target.model).parameter(name)
    v = central.marginal(parameter).coordinate_quantile(_LEVELS)
    mean_tolerance, chance_tolerance = _MEAN_TOLERANCE, _CHANCE_TOLERANCE
    if isinstance(central.marginal(parameter), DrawnMarginal):
        mean_tolerance = chance_tolerance = _SAMPLING_NOISE

    def moments_and_cdf(posterior: Posterior) -> Array:
        marginal = posterior.marginal(parameter)
        marginal.sharpen(v)
        moments = np.exp([posterior.log_moment(parameter, power) for power in (1.0, 2.0)])
        return np.vstack([moments, marginal.cdf(v)])

    @cache
    def in_tolerances(order: int) -> Array:
        """(2 + levels, batch): the logs of the averaged moments, and the averaged probabilities."""
        values, weights = constant.rule(order)
        average = np.tensordot(weights, [moments_and_cdf(given(x)) for x in values], 1)
        scaled = np.vstack([np.log(average[:2]) / mean_tolerance, average[2:] / chance_tolerance])
        return np.where(central.exists, scaled, np.nan)

    for lower, higher in itertools.pairwise(_ORDERS):
        gaps = np.abs(in_tolerances(lower) - in_tolerances(higher))
        miss = float(np.fmax.reduce(gaps, axis=None, initial=0.0))
        if miss < 1:
            return constant.rule(lower), 0.0
    return constant.rule(_ORDERS[-1]), miss


class Averaged(Blend):
    """One part for each node of the product of Gauss rules, with the rules' own weights."""

    def __init__(
        self, likelihood: Likelihood, priors: dict[str, Prior], build: Callable[[Target], Posterior]
    ) -> None:
        uncertain = {name: prior for name, prior in priors.items() if isinstance(prior, EBayes)}
        self._names = list(uncertain)
        constants = [each for prior in uncertain.values() for each in prior._constants]
        medians = tuple(each.median for each in constants)

        @cache
        def given(values: Constants) -> Posterior:
            gammas = dict(zip(uncertain, map(Gamma, values[::2], values[1::2]), strict=True))
            return build(Target(likelihood, priors | gammas))

        def rule_for(i: int) -> tuple[tuple[Array, Array], float]:
            """That of constant i, with the others at their medians."""

            def moved_to(x: float) -> Posterior:
                return given((*medians[:i], x, *medians[i + 1 :]))

            return _rule_for(constants[i], moved_to, self._names[i // 2])

        rules, misses = zip(*map(rule_for, range(len(constants))), strict=True)
        if (count := math.prod(len(values) for values, _ in rules)) > _MOST_PARTS:
            raise LifeBayesError(
                f"These EBayes priors need {count:,} posteriors, past the limit of {_MOST_PARTS:,}."
                " Give some of their constants as numbers, or narrow their distributions."
            )
        nodes = list(itertools.product(*(values for values, _ in rules)))
        weights = np.prod(list(itertools.product(*(shares for _, shares in rules))), axis=1)
        heaviest_first = np.argsort(-weights)  # searches start from the first part
        parts = [given(nodes[i]) for i in heaviest_first]
        super().__init__(parts, np.log(weights[heaviest_first, None]))
        self.vaguest = given(tuple(each.low for each in constants))
        """The posterior with the heaviest tails, in which an expectation is the first to fail."""
        self.log_evidence = np.full(likelihood.size, np.nan)
        self._miss: float = max(misses)
        if self._miss > _WORTH_A_WARNING:
            warn(
                "The average over EBayes's constants has not settled: estimates may be off by"
                f" {self._miss * _MEAN_TOLERANCE:.0e} relative, or the level of an interval by"
                f" {min(self._miss * _CHANCE_TOLERANCE, 1):.0e}. Narrow their distributions."
            )

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        counts = rng.multinomial(size, self.weights[:, 0] / self.weights.sum())
        pairs = zip(self._parts, counts, strict=True)
        point = self._joined([part.sample(count, rng) for part, count in pairs if count])
        order = rng.permutation(size)
        return point | {name: point[name][order] for name in self.target.names}

    def mode(self) -> Point:
        """The density is the likelihood × Σ w_k prior_k / evidence_k.

        So it is the first part's target, times that sum over the first part's prior.
        """

        def log_prior(part: Posterior, u: Point) -> Array:
            priors = part.target.priors
            return np.asarray(sum(priors[n]._log_density(u[n], POSITIVE, {}) for n in self._names))

        def log_factor(u: Point, lanes: Array) -> Array:
            terms = [
                log_weight + log_prior(part, u) - part.log_evidence[lanes]
                for part, log_weight in zip(self._parts, self._log_weights, strict=True)
            ]
            log_ratio = log_sum(np.stack(terms)) - log_prior(self._parts[0], u)
            return np.asarray(log_ratio + self.target.log_change_to_parameters(u))

        peak = self.target.peak(True, log_factor)
        return self.target.point(np.where(peak.found, peak.u, np.nan))

    def describe(self) -> Description:
        method, errors = self._parts[0].describe()
        size = max(self._miss, 1.0) * _MEAN_TOLERANCE
        words = f"the average adds about {size:.0e} relative, against a finer rule"
        return (
            f"{method}, averaged over {len(self._parts):,} gamma priors",
            [*errors, Inaccuracy(words, size)],
        )
