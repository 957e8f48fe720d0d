"""A life that is shifted in time: S(t) = S0(t - threshold)."""

from dataclasses import replace

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Boundary, Law
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.posteriors.data_priors.weak import Placing, weak_guide_of
from lifebayes.inference.posteriors.data_priors.weak_densities import Level
from lifebayes.inference.starts.base import StartingValues
from lifebayes.inference.wall import Reason, Verdict
from lifebayes.models.regression.model import slopes_of
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.models.threshold.search import search_threshold, set_aside_spikes
from lifebayes.models.threshold.starts import ThresholdStarts
from lifebayes.models.threshold.wall import FAILURE, LOG_GAP, FirstFailure, refuse_earlier_failure
from lifebayes.models.threshold.weak import threshold_prior
from lifebayes.models.wrapper import Wrapper
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_excess
from lifebayes.numerics.links import POSITIVE
from lifebayes.priors import Prior


def _since_threshold(x: Array, u: Point) -> tuple[Array, Array]:
    """log(t - threshold), and whether t comes before the threshold, where the first is 0."""
    v, early = log_excess(x, u[THRESHOLD]), x < u[THRESHOLD]
    if FAILURE in u:
        first = x == u[FAILURE]
        v, early = np.where(first, u[LOG_GAP], v), early & ~first
    return np.where(early, 0.0, v), early


class ThresholdModel(Wrapper):
    """The base's scale stretches only part of a life, so this law has no time scale."""

    parameter, link, dimension = THRESHOLD, POSITIVE, 1.0
    boundary = Boundary("a threshold", "scipy.stats.uniform(0, first_failure)")
    wall: FirstFailure

    def __init__(self, base: Law) -> None:
        super().__init__(base)
        low, high = base.core.support
        if (low, high) != (0, np.inf):
            raise LifeBayesError(
                f"A threshold moves every lifetime, so it cannot be added to {base.name}, whose"
                f" lifetimes lie in the fixed range ({low:g}, {high:g}). Choose a family on"
                " (0, inf)."
            )
        self.name = f"Threshold({base.name})"
        self.title = f"{base.title} {'and' if base.boundaries else 'with'} a threshold"
        self.scale, self.scale_sign, self.ages = None, 1.0, (THRESHOLD,)
        self.smooth, self.wall = False, FirstFailure()
        self.power, self.cdf_power = base.power, base.cdf_power

    @property
    def multiplier(self) -> str | None:
        return self.base.multiplier

    def exponent(self, u: Point) -> Array | float:
        return self.base.exponent(u)

    def log_cumulative(self, x: Array, u: Point) -> Array:
        v, early = _since_threshold(x, u)
        return np.where(early | (v == LOG_ZERO), -np.inf, self.base.log_cumulative(v, u))

    def log_hazard(self, x: Array, u: Point) -> Array:
        v, early = _since_threshold(x, u)
        return np.where(early, -np.inf, self.base.log_hazard(v, u))

    def log_density(self, x: Array, u: Point) -> Array:
        v, early = _since_threshold(x, u)
        return np.where(early, -np.inf, self.base.log_density(v, u))

    def log_time(self, y: Array, u: Point) -> Array:
        return np.asarray(np.logaddexp(u[THRESHOLD], self.base.log_time(y, u)))

    def log_mean(self, u: Point) -> Array:
        return np.asarray(np.logaddexp(u[THRESHOLD], self.base.log_mean(u)))

    def earliest(self, u: Point) -> Array:
        return np.exp(u[THRESHOLD])

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        return ThresholdStarts(likelihood, self.base)

    def search(self, likelihood: Likelihood) -> Peak:
        return search_threshold(likelihood, self.wall)

    def further_starts(self, likelihood: Likelihood) -> list[Array]:
        """The MLE, since a climb from afar may end at a pole that the slopes move."""
        if not self.wall.moves(likelihood):
            return []
        best = highest(likelihood)
        return [best.u[:, None]] if best.found[0] and not best.pinned.any() else []

    def set_aside_spikes(self, likelihood: Likelihood, ends: Peak, count: int) -> None:
        set_aside_spikes(likelihood, ends, count)

    def check_data(self, likelihood: Likelihood) -> None:
        if np.isfinite(likelihood.held.get(THRESHOLD, -np.inf)):
            refuse_earlier_failure(likelihood)

    def family_time(self, x: Array, u: Point) -> Array:
        return log_excess(x, u[THRESHOLD])

    def weak_level(self, placing: Placing) -> Level:
        level = weak_guide_of(self.base).weak_level(placing)
        if level.follows:  # its name is then the base's own, and says nothing of a threshold
            return replace(level, name=f"{level.name}, counted from the threshold")
        return super().weak_level(placing)

    def weak_priors(self, placing: Placing) -> dict[str, Prior]:
        own = {THRESHOLD: threshold_prior(placing)} if THRESHOLD in placing.names else {}
        return super().weak_priors(placing) | own

    def why_no_maximum(self, likelihood: Likelihood, end: Peak, subject: str) -> Reason | None:
        if end.ending[0] == Ending.CORNER:
            threshold = np.exp(likelihood.point(end.u)[THRESHOLD]).item()
            mend = f"hold the threshold there (fixed={{'threshold': {threshold:.3g}}})"
            return Reason(
                f"{subject} is highest near threshold={threshold:.3g}, at a corner or on a level"
                " stretch that an inspection or a survivor's age makes",
                Verdict.IRREGULAR,
                None if slopes_of(likelihood.model) else mend,  # they would keep the corner
            )
        if end.ending[0] != Ending.SPIKE:
            return None
        if not likelihood.rows["hazard"].weight.any():  # only an exact failure time makes a spike
            return Reason(f"{subject} is level along a ridge, or rises along one to no peak")
        if THRESHOLD in likelihood.held:
            return Reason(
                f"{subject} has no peak, and keeps rising until the coefficients bring a unit's"
                " threshold up to its failure"
            )
        return Reason(
            f"{subject} has no peak in the threshold, and keeps rising until that meets the first"
            " failure"
        )
