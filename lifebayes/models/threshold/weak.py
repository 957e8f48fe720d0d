"""What `Weak()` becomes for a threshold: uniform, from 0 up to where the failures stop it."""

from dataclasses import dataclass

import numpy as np

from lifebayes.families.dimensions import constant
from lifebayes.inference.posteriors.data_priors.weak import Placing
from lifebayes.inference.posteriors.data_priors.weak_densities import (
    AT_THE_MEAN,
    Normal,
    Placed,
    TypicalParameter,
    TypicalUnit,
    Uniform,
)
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.priors import Prior

# With covariates and no failures: the sd of the log threshold, and how far its centre lies below
# the survivors' mean log time. So the threshold most likely (84%) comes before that time.
_LOG_SD = 2.0


@dataclass(frozen=True, repr=False)
class _TypicalUniform(Placed):
    """The typical unit's threshold is uniform, up to the failures' typical time.

    Whatever the slopes, a later threshold would come after some failure.
    """

    unit: TypicalUnit

    def __repr__(self) -> str:
        return f"uniform(0, {np.exp(self.unit.typical.log_time):.4g}){AT_THE_MEAN}"

    def _refers_to(self) -> tuple[str, ...]:
        return self.unit.given

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """The parameter is the threshold at x = 0, so it ends at exp(-x̄'β) typical times."""
        log_end = -self.unit.life(logs).offset
        return np.where(link.log_value(w) < log_end, -log_end, -np.inf)


def threshold_prior(placing: Placing) -> Prior:
    likelihood = placing.likelihood
    slopes = placing.pilot.model.coefficients  # the pilot fit keeps only those that stretch time
    if not slopes:
        first, last_seen = likelihood.first_failure()[0], likelihood.rows["exposure"].time.max()
        return Uniform(0, float(np.exp(first if first < np.inf else last_seen)))
    if likelihood.n_failures[0]:
        return _TypicalUniform(placing.unit(slopes))
    # No failure ends its range, and an arbitrary end that moved with the slopes would be a cliff.
    feature = TypicalParameter(placing.unit(slopes), THRESHOLD, constant(1.0))
    return Normal(POSITIVE, -_LOG_SD, _LOG_SD, of=feature)
