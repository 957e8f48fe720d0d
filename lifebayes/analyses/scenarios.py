"""Scenarios: weighted values of the parameters, over which a prediction is averaged.

The predictive chance of an event is Σ weight × P(event | scenario). The scenarios are a posterior's
nodes or draws, an MLE's bootstrap replicates, or the MLE alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.analyses.bootstrap import MAX_REPS, estimates_in_replicates, report_lost
from lifebayes.analyses.fleet import fleet_replicates, is_fleet
from lifebayes.censoring.observed import Strata
from lifebayes.censoring.progressive import Progressive
from lifebayes.errors import whole
from lifebayes.families.law import Model
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.spacings import Spacings
from lifebayes.models.regression.model import slopes_of
from lifebayes.numerics.arrays import Array, Point, take_lanes
from lifebayes.problem import Problem

# More than this are resampled. That moves a predictive probability by well under the 0.35% that as
# many independent draws would.
_MOST_SCENARIOS = 20_000
HARMLESS_LOSS = 0.01  # a share of replicates with no MLE that is too small to warn of


@dataclass(frozen=True)
class Scenarios:
    model: Model
    u: Point
    """Each coordinate is (scenarios,), or one value for all."""
    weights: Array
    mirror: Point | None = None
    """A fit about which the scenarios are reflected, if they are; see `log_cumulative`."""

    def take(self, chosen: Array) -> "Scenarios":
        u = {name: take_lanes(each, chosen) for name, each in self.u.items()}
        return replace(self, u=u, weights=self.weights[chosen])

    def thinned(self, most: int) -> "Scenarios":
        """At most so many scenarios, resampled by weight.

        The marks are a golden-ratio sequence. Evenly spaced ones could fall in step with the rows
        of a grid, and pick the same column from each.
        """
        if len(self.weights) <= most:
            return self
        marks = (0.5 + np.arange(most) * (np.sqrt(5) - 1) / 2) % 1
        drawn = np.searchsorted(np.cumsum(self.weights), marks * self.weights.sum())
        kept, counts = np.unique(drawn, return_counts=True)
        return replace(self.take(kept), weights=counts / most)

    def log_cumulative(self, x: Array, covariates: Array | None) -> Array:
        """log H (groups, scenarios) at log times (groups, 1) with their covariates."""
        life = self.model.life(self.u, covariates)
        if self.mirror is None:
            return life.log_cumulative(x)
        # The truth is taken to stand to the fit as the fit stands to a replicate: Ĥ ∘ H*⁻¹ ∘ Ĥ.
        fit = self.model.life(self.mirror, covariates)
        return fit.log_cumulative(life.log_time(fit.log_cumulative(x)))


def posterior_scenarios(model: Model, posterior: Posterior) -> Scenarios:
    return Scenarios(model, *posterior.nodes()).thinned(_MOST_SCENARIOS)


def plug_in_scenario(problem: Problem, maximum: Maximum) -> Scenarios:
    return Scenarios(problem.model, maximum.point, np.ones(1))


def has_pivot(problem: Problem) -> bool:
    """Whether the estimate stands to the truth in a way that does not depend on the truth.

    That needs a test ruled by counts of failures alone, never by the clock, and free parameters
    that move the lifetimes by a group of transformations.
    """
    design, model = problem.record.design, problem.model
    by_counts = design._pivot == "spacings" or type(design) in (Progressive, Strata)
    stretching = set(problem.names) <= {model.scale, *slopes_of(model)}
    powering = problem.names in ((model.power,), (model.cdf_power,))
    one_shape = problem.family.location_scale and model.one_shape
    return by_counts and (one_shape or stretching or powering)


def bootstrap_scenarios(
    problem: Problem, maximum: Maximum, reps: int, rng: np.random.Generator
) -> Scenarios:
    """The MLEs of simulated tests; reflected about the fit if there is a pivot.

    With a pivot the reflection is exact. Without one it is wild when failures are few, and the
    replicates serve as they are. These are the GPQ and the direct bootstrap of Tian, Meng, Nordman
    and Meeker (2021), "Predicting the number of future events".
    """
    design, reps = problem.record.design, whole("reps", reps, 20, MAX_REPS)
    if problem.refits is not None:
        u = problem.refits(reps, rng)
    elif is_fleet(design) and not isinstance(maximum.likelihood, Spacings):
        u = np.hstack([refit.u for refit in fleet_replicates(maximum, design, reps, rng)])
    else:
        u = estimates_in_replicates(maximum, design, reps, rng)
    u = u[:, ~np.isnan(u).any(axis=0)]
    kept = u.shape[1]
    if reps - kept > HARMLESS_LOSS * reps:
        report_lost(reps - kept, reps)
    mirror = maximum.point if problem.refits is None and has_pivot(problem) else None
    return Scenarios(problem.model, problem.likelihood.point(u), np.full(kept, 1 / kept), mirror)
