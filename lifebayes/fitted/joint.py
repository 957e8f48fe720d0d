"""Several independent fits as one: the modes of a unit, or a stress and a strength."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.analyses.bootstrap import report_lost
from lifebayes.analyses.confidence import BOOTSTRAPS, corrected_levels
from lifebayes.analyses.modes import JointProblem, Unit, join
from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import HARMLESS_LOSS, Scenarios
from lifebayes.data.cells import plain
from lifebayes.errors import LifeBayesError, NoEstimateError, choice, collect_warnings, warn
from lifebayes.families.series import joint_name
from lifebayes.fitted.base import Fit, Interval
from lifebayes.fitted.bayes import PosteriorFit, likelihood_fit
from lifebayes.fitted.mle import MaximumFit, find_maximum
from lifebayes.inference.entries import by_entry, in_blocks
from lifebayes.inference.joint import JointMaximum, SeriesQuantities, sole_part
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.independent.product import product_of
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.priors import EBayes
from lifebayes.problem import Problem

_ENTRIES_TIMES_CELLS = 250_000  # at a time, where each entry's search has matrices of d² cells


@contextmanager
def about_mode(mode: Any) -> Iterator[None]:
    """Errors and warnings raised within say which mode they concern."""
    try:
        with collect_warnings() as cautions:
            yield
    except LifeBayesError as cause:
        raise type(cause)(f"Mode {plain(mode)}: {cause}") from None
    for caution in cautions:
        warn(f"Mode {plain(mode)}: {caution}")


def maximum_of_mode(problem: Problem, advise: bool = True) -> Maximum:
    """One failure can give a finite MLE of two parameters, but it is an accident of the ages.

    As in `find_maximum`, a refusal says what to do only if `advise`.
    """
    if problem.n_failures == 1 and len(problem.names) > 1:
        reason = f"There is only one failure, which cannot give {' and '.join(problem.names)}."
        mend = (
            "Merge it with another mode, hold its shape (fixed={mode: {...}}), make it exponential"
            " (dist={mode: ...}), or make a Bayes fit (prior=Weak())."
        )
        raise NoEstimateError(f"{reason} {mend}" if advise else reason)
    try:
        return find_maximum(problem, advise=advise)
    except NoEstimateError as cause:
        if not advise:
            raise
        raise NoEstimateError(f"{cause} Or merge it with another mode.") from None


class JointFit(Fit):
    """`parts` holds each one's own fit, by name; `problem.record` is that of whole units."""

    problem: JointProblem
    parts: Mapping[str, Fit]

    def part_and_name(self, param: Any) -> tuple[str, str]:
        """Of a free parameter, given as "part:name" or as a pair from the index of `params`."""
        owners = {
            joint_name(part, name): (part, name)
            for part, fit in self.parts.items()
            for name in fit.problem.names
        }
        key = ":".join(map(str, param)) if isinstance(param, tuple) else param
        return owners[choice("free parameter", key, owners)]

    @cached_property
    def parameters(self) -> list[Quantity]:
        quantities = SeriesQuantities(self.problem.model)
        return [
            quantities.parameter_of(part, name)
            for part, fit in self.parts.items()
            for name in fit.problem.names
        ]


class JointMaximumFit(JointFit, MaximumFit):
    parts: Mapping[str, MaximumFit]

    def __init__(self, problem: JointProblem, parts: Mapping[str, MaximumFit], seed: Any) -> None:
        maxima = {part: fit.maximum for part, fit in parts.items()}
        MaximumFit.__init__(self, problem, JointMaximum(problem.likelihood, maxima), seed)
        self.parts = parts

    @abstractmethod
    def replicates(self, reps: int, rng: np.random.Generator) -> Array:
        """The estimates (parameters, reps) in simulated tests; NaN where a part has none."""

    def _refitted(self, reps: int, seed: Any, harmless: float = 0.0) -> Array:
        u = self.replicates(reps, self.seed.generator(seed))
        if (lost := np.isnan(u).any(axis=0)).mean() > harmless:
            report_lost(int(lost.sum()), u.shape[1])
        return u[:, ~lost]

    def _profile_limits(self, quantity: Quantity, interval: Interval) -> Array:
        """The likelihood is a product, so what depends on one part has that part's own profile."""
        if sole := sole_part(quantity):
            part, own = sole
            with about_mode(part):
                return self.parts[part].both_limits([own], interval)[0]
        whole, at_once = super().both_limits, _ENTRIES_TIMES_CELLS // len(self.problem.names) ** 2
        return in_blocks(lambda block: whole([block], interval)[0], quantity, at_once)

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        if interval.method == "exact":
            raise LifeBayesError(
                "No pivot gives an exact interval for several fits at once. Use method='profile'."
            )
        if interval.method == "bootstrap-t":
            raise LifeBayesError(
                "bootstrap-t needs each replicate's standard error, which is not kept for several"
                " fits at once. Use method='bootstrap-bc' or 'profile'."
            )
        if interval.method == "profile":
            return [self._profile_limits(each, interval) for each in quantities]
        if interval.method not in BOOTSTRAPS:
            return super().both_limits(quantities, interval)
        u = self.maximum.mirrored(self._refitted(interval.reps, interval.seed))
        point: Point = self.problem.likelihood.point(u[..., None])

        def percentiles(entry: Quantity) -> Array:
            levels = np.array([interval.alpha / 2, 1 - interval.alpha / 2])
            if interval.method == "bootstrap-bc":
                levels = corrected_levels(entry, point, self.maximum.point, interval.alpha)[:, 0]
                if np.isnan(levels).any():
                    return self._checked(entry, levels[:, None], interval.method)
            values = np.broadcast_to(entry.value(point), (u.shape[1], 1))
            above = np.quantile(values, levels, axis=0, method="higher")
            return np.where(np.isinf(above), above, np.quantile(values, levels, axis=0))

        return [by_entry(percentiles, each) for each in quantities]


class JointPosteriorFit(JointFit, PosteriorFit):
    parts: Mapping[str, PosteriorFit]

    def __init__(self, problem: JointProblem, parts: Mapping[str, PosteriorFit], seed: Any) -> None:
        Fit.__init__(self, problem, seed)
        first = next(iter(parts.values()))
        self.parts, self.method, self.loss = parts, first.method, first.loss
        self.priors = {
            joint_name(part, name): prior
            for part, fit in parts.items()
            for name, prior in fit.priors.items()
        }
        if any(isinstance(prior, EBayes) for prior in self.priors.values()):
            raise LifeBayesError(
                "EBayes averages the estimates of one fit, and is not available for several at"
                " once. Use Gamma priors."
            )
        # With no seed the points are still a fixed rule of integration, so results repeat.
        self._scramble = 0 if seed is None else int(self.seed.generator().integers(1 << 62))
        self.posterior = self.posterior_with({})

    def posterior_with(self, others: Mapping[str, Posterior]) -> Posterior:
        """The joint posterior, with these in place of some parts' own."""
        posteriors = {part: others.get(part, fit.posterior) for part, fit in self.parts.items()}
        return product_of(posteriors, self.problem.likelihood.held, self._scramble)

    @cached_property
    def likelihood_fit(self) -> MaximumFit:
        maxima = {part: likelihood_fit(fit).maximum for part, fit in self.parts.items()}
        joint = JointMaximum(self.problem.likelihood, maxima)
        return MaximumFit(self.problem, joint, self.seed.given)


def _joined(unit: Unit, parts: Mapping[str, Fit]) -> JointProblem:
    return join(unit.record, {mode: fit.problem for mode, fit in parts.items()})


class UnitMaximumFit(JointMaximumFit):
    """Some or all of the modes of a unit. The bootstrap simulates all, as the test had them."""

    def __init__(self, unit: Unit, parts: Mapping[str, MaximumFit], seed: Any) -> None:
        super().__init__(_joined(unit, parts), parts, seed)
        self.unit = unit

    def replicates(self, reps: int, rng: np.random.Generator) -> Array:
        return self.unit.replicates(list(self.parts), reps, rng)

    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        u = self._refitted(reps, seed, HARMLESS_LOSS)
        weights = np.full(u.shape[1], 1 / u.shape[1])
        return Scenarios(self.problem.model, self.problem.likelihood.point(u), weights)


class UnitPosteriorFit(JointPosteriorFit):
    """Some or all of the modes of a unit."""

    def __init__(self, unit: Unit, parts: Mapping[str, PosteriorFit], seed: Any) -> None:
        super().__init__(_joined(unit, parts), parts, seed)
        self.unit = unit

    @property
    def prior_label(self) -> str:
        labels = {mode: fit.prior_label for mode, fit in self.parts.items()}
        if len(set(labels.values())) == 1:
            return next(iter(labels.values()))
        return "; ".join(f"{mode}: {label}" for mode, label in labels.items())

    @cached_property
    def likelihood_fit(self) -> UnitMaximumFit:
        parts = {}
        for mode, fit in self.parts.items():
            with about_mode(mode):
                maximum = maximum_of_mode(fit.problem, advise=False)
            parts[mode] = MaximumFit(fit.problem, maximum, self.seed.given)
        return UnitMaximumFit(self.unit, parts, self.seed.given)

    def expected_failures(self, survivors: Survivors, horizon: float, averaged: float) -> float:
        if not self.problem.record.sample.renewed:
            return averaged
        return sum(fit.expected_failures(survivors, horizon, 0.0) for fit in self.parts.values())


def fit_of_unit(
    unit: Unit, parts: Mapping[str, Any], seed: Any
) -> UnitMaximumFit | UnitPosteriorFit:
    bayes = any(isinstance(fit, PosteriorFit) for fit in parts.values())
    return UnitPosteriorFit(unit, parts, seed) if bayes else UnitMaximumFit(unit, parts, seed)
