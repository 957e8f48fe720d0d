"""E-Bayes: posteriors under gamma priors, averaged over those priors' constants."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lifebayes.errors import LifeBayesError, warn
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.accuracy import (
    Description,
    Inaccuracy,
)
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.blend import Blend
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.gauss import UncertainConstant
from lifebayes.numerics.links import POSITIVE
from lifebayes.priors import EBayes, Gamma, Prior

_ORDERS = (2, 3, 4, 6, 9, 14, 21, 32)  # of the Gauss rules that are tried for each constant
# Near these quantiles of the central posterior, a rule's distribution function is checked.
_LEVELS = np.array([[1e-4], [0.025], [0.5], [0.975]])
# Two rules agree if a moment moves by less than the first, relatively, and a probability by less
# than the second. The third serves for both if the posteriors are sampled.
_MEAN_TOLERANCE, _CHANCE_TOLERANCE, _SAMPLING_NOISE = 1e-6, 1e-4, 2e-2
_WORTH_A_WARNING = 30.0  # times those tolerances
_MOST_PARTS = 1100

Constants = tuple[float, ...]
"""The shape and then the rate of each EBayes prior in turn."""


class Averaged(Blend):
    """One part for each node of a product of Gauss rules, with the rules' own weights."""

    def __init__(
        self, likelihood: Likelihood, priors: dict[str, Prior], build: Callable[[Target], Posterior]
    ) -> None:
        uncertain = {name: prior for name, prior in priors.items() if isinstance(prior, EBayes)}
        self._names = list(uncertain)
        constants = [each for prior in uncertain.values() for each in prior._constants]

        @cache
        def given(values: Constants) -> Posterior:
            gammas = dict(zip(uncertain, map(Gamma, values[::2], values[1::2]), strict=True))
            return build(Target(likelihood, priors | gammas))

        self._miss = 0.0
        rules = [self._rule(given, constants, axis) for axis in range(len(constants))]
        if (count := math.prod(len(values) for values, _ in rules)) > _MOST_PARTS:
            raise LifeBayesError(
                f"These EBayes priors need {count:,} posteriors, past the limit of {_MOST_PARTS:,}."
                " Give some of their constants as numbers, or narrow their distributions."
            )
        nodes = list(itertools.product(*(values for values, _ in rules)))
        weights = np.prod(list(itertools.product(*(shares for _, shares in rules))), axis=1)
        order = np.argsort(-weights)  # searches start from the first part
        self._parts, self.weights = [given(nodes[i]) for i in order], weights[order, None]
        self._log_weights = np.log(self.weights)
        self.vaguest = given(tuple(each.low for each in constants))
        """The posterior with the heaviest tails, in which an expectation is the first to fail."""
        self.target = self._parts[0].target
        self.exists = np.all([part.exists for part in self._parts], axis=0)
        self.log_evidence = np.full(likelihood.size, np.nan)
        if self._miss > _WORTH_A_WARNING:
            warn(
                "The average over EBayes's constants has not settled: estimates may be off by"
                f" {self._miss * _MEAN_TOLERANCE:.0e} relative, or the level of an interval by"
                f" {min(self._miss * _CHANCE_TOLERANCE, 1):.0e}. Narrow their distributions."
            )

    def _rule(
        self,
        given: Callable[[Constants], Posterior],
        constants: Sequence[UncertainConstant],
        axis: int,
    ) -> tuple[Array, Array]:
        """One constant's lowest rule that agrees with the next, the others at their medians."""
        constant, medians = constants[axis], tuple(each.median for each in constants)
        if constant.known:
            return constant.rule(1)
        central = given(medians)
        parameter = Quantities(central.target.model).parameter(self._names[axis // 2])
        v = central.marginal(parameter).coordinate_quantile(_LEVELS)
        tolerances = np.repeat([[_MEAN_TOLERANCE], [_CHANCE_TOLERANCE]], [2, len(v)], axis=0)
        if isinstance(central.marginal(parameter), DrawnMarginal):
            tolerances[:] = _SAMPLING_NOISE

        def reading(order: int) -> Array:
            values, weights = constant.rule(order)
            parts = [given((*medians[:axis], x, *medians[axis + 1 :])) for x in values]
            probed = np.tensordot(weights, [_probe(part, parameter, v) for part in parts], 1)
            probed[:2] = np.log(probed[:2])
            return np.where(central.exists, probed / tolerances, np.nan)

        last = reading(_ORDERS[0])
        for lower, higher in itertools.pairwise(_ORDERS):
            gaps = np.abs(last - (last := reading(higher)))
            if (miss := float(np.fmax.reduce(gaps, axis=None, initial=0.0))) < 1:
                return constant.rule(lower)
        self._miss = max(self._miss, miss)
        return constant.rule(_ORDERS[-1])

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        counts = rng.multinomial(size, self.weights[:, 0] / self.weights.sum())
        pairs = zip(self._parts, counts, strict=True)
        point = self._joined([part.sample(count, rng) for part, count in pairs if count])
        order = rng.permutation(size)
        return point | {name: point[name][order] for name in self.target.names}

    def mode(self) -> Point:
        def log_prior(part: Posterior, u: Point) -> Array:
            priors = part.target.priors
            return np.asarray(sum(priors[n]._log_density(u[n], POSITIVE, {}) for n in self._names))

        def blend_over_first(u: Point, lanes: Array) -> Array:
            terms = [
                log_prior(part, u) - part.log_evidence[lanes] + share
                for part, share in zip(self._parts, self._log_weights, strict=True)
            ]
            ratio = log_sum(np.stack(terms)) - log_prior(self._parts[0], u)
            return np.asarray(ratio + self.target.log_change_to_parameters(u))

        peak = self.target.peak(True, blend_over_first)
        return self.target.point(np.where(peak.found, peak.u, np.nan))

    def describe(self) -> Description:
        method, errors = self._parts[0].describe()
        size = max(self._miss, 1.0) * _MEAN_TOLERANCE
        words = f"the average adds about {size:.0e} relative, against a finer rule"
        return (
            f"{method}, averaged over {len(self._parts):,} gamma priors",
            [*errors, Inaccuracy(words, size)],
        )


def _probe(posterior: Posterior, parameter: Quantity, v: Array) -> Array:
    """(2 + levels, batch): a parameter's first two moments, and its distribution function at v."""
    marginal = posterior.marginal(parameter)
    marginal.sharpen(v)
    moments = np.exp([posterior.log_moment(parameter, power) for power in (1.0, 2.0)])
    return np.vstack([moments, marginal.cdf(v)])
