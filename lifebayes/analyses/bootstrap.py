"""The parametric bootstrap."""

from collections.abc import Iterator

import numpy as np

from lifebayes.censoring.base import Design, ended
from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError, NoEstimateError, generator, warn, whole
from lifebayes.families.distribution import Distribution
from lifebayes.inference.maxima.maximum import Maximum, delta_method
from lifebayes.inference.peak import Peak
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, take_lanes, warm_heap
from lifebayes.problem import Refits

MAX_REPS = 1_000_000
_MAX_WORK = 2_000_000_000  # rows × replicates
_CHUNK = 200_000


def chunk_size(rows: int, reps: int) -> int:
    """How many tests of so many rows to draw at a time. Too much work in all is refused."""
    if rows * reps > _MAX_WORK:
        raise LifeBayesError(
            f"{reps:,} replicates of {rows:,} rows are past the limit of {_MAX_WORK:,} rows in all."
            " Lower reps."
        )
    return max(_CHUNK // rows, 1)


def replicates(
    maximum: Maximum, design: Design, reps: int, rng: np.random.Generator
) -> Iterator[tuple[Sample, Maximum]]:
    """Chunks of tests drawn from each member's fit, and refitted. Members vary fastest."""
    likelihood = maximum.likelihood
    reps = whole("reps", reps, 20, MAX_REPS)
    rows = len(likelihood.rows["exposure"]) + int(likelihood.n_failures.max())
    if likelihood.model.boundaries and likelihood.size == 1 and maximum.found[0]:
        # Its design may draw far fewer rows than the data have.
        trial = design._simulate(Distribution(likelihood.model, maximum.point), generator(0), 1)
        rows = max(sum(map(len, trial.groups)), 1)
    step = min(chunk_size(rows, reps), 5000)
    # A member with no estimate borrows another's, and its replicates are discarded.
    members = np.tile(
        np.where(maximum.found, np.arange(likelihood.size), maximum.found.argmax()), reps
    )
    warm_heap()
    for begin in range(0, len(members), step):
        lanes = members[begin : begin + step]
        truth = Distribution(
            likelihood.model, {name: take_lanes(u, lanes) for name, u in maximum.point.items()}
        )
        sample = design._simulate(truth, rng, len(lanes))
        if likelihood.model.spares_some:
            ended(sample, design)
        # A fit by the product of spacings is refitted by it.
        drawn = type(likelihood)(likelihood.model, sample, likelihood.held)
        yield sample, maximum.refit(drawn, lanes)


def estimates_in_replicates(
    maximum: Maximum, design: Design, reps: int, rng: np.random.Generator
) -> Array:
    """(parameters, reps), for one sample; NaN where there are none."""
    return np.hstack([refit.u for _, refit in replicates(maximum, design, reps, rng)])


def report_lost(lost: int, reps: int) -> None:
    if lost > 0.8 * reps:
        raise NoEstimateError(
            f"{lost:,} of {reps:,} simulated tests had no MLE, so the bootstrap says nothing here."
            " A Bayes fit's own intervals and predictions need no bootstrap, and"
            " plot('probability') shows how well the family fits."
        )
    if lost:
        warn(
            f"{lost:,} of {reps:,} simulated tests had no MLE. The result is conditional on there"
            " being one, as there was for your data."
        )


class Bootstrap:
    """The refits of each member of a batch. Only with `errors` are their curvatures kept.

    A function may give the estimates in place of a design, but it has no curvatures to keep.
    """

    def __init__(
        self,
        maximum: Maximum,
        design: Design | Refits,
        reps: int,
        rng: np.random.Generator,
        errors: bool,
    ) -> None:
        self.maximum, likelihood = maximum, maximum.likelihood
        self._peaks: list[tuple[Array, Peak]] = []
        estimates = []
        if isinstance(design, Design):
            for _, refit in replicates(maximum, design, reps, rng):
                estimates.append(refit.u)
                if errors:
                    self._peaks.append((refit.u, refit.peak))
        else:
            estimates.append(design(reps, rng))
        u = np.concatenate(estimates, axis=1).reshape(len(likelihood.names), -1, likelihood.size)
        u = np.where(np.isnan(u).any(axis=0), np.nan, u)
        u = maximum.mirrored(u)
        self.point = likelihood.point(u)
        """The estimates, each (reps, batch); NaN where a replicate has none."""
        self.lost = np.isnan(u[0])
        if likelihood.size == 1:
            report_lost(int(self.lost.sum()), u.shape[1])

    def coordinate(self, entry: Quantity) -> Array:
        """(2, reps, batch): one entry on its unconstrained scale, and its standard error there."""
        likelihood = self.maximum.likelihood
        chunks = [
            np.broadcast_arrays(*delta_method(likelihood, u, peak, entry))
            for u, peak in self._peaks
        ]
        return np.concatenate(chunks, axis=1).reshape(2, *self.lost.shape)
