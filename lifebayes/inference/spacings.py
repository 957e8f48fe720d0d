"""The product of spacings (Cheng and Amin, 1983), as the likelihood of interval rows."""

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Model
from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import Point

MPS = "mps"


class Spacings(Likelihood):
    """Π [F(x_i) - F(x_i-1)] × S(last failure) × Π S(survivors), from F(x_0) = 0.

    A failure that ties with the one before it has no spacing, and takes the density instead.
    """

    def __init__(self, model: Model, sample: Sample, held: Point) -> None:
        if obstacle := _obstacle(sample):
            raise LifeBayesError(
                "method='mps' spaces the exact failure times of like units that were watched from"
                f" new, and here {obstacle}. Leave method out for the MLE, or give a prior."
            )
        super().__init__(model, _spaced(sample, max(model.support[0], 0.0)), held)


def _obstacle(sample: Sample) -> str | None:
    if sample.failures.covariates is not None:
        return "covariates make the units differ"
    if sample.renewed:
        return "failed units went on running"
    if sample.intervals is not None and sample.intervals.weight.any():
        return "some failures were not timed exactly"
    if any(rows.entry is not None and rows.entry.any() for rows in sample.groups):
        return "some units entered late"
    return None


def _spaced(sample: Sample, start: float) -> Sample:
    """Each spacing as a failure within it, and the last as one more survivor."""
    time, weight = sample.failures.time, sample.failures.weight
    order = np.argsort(np.where(weight > 0, time, np.inf), axis=0)
    time, weight = (np.take_along_axis(each, order, axis=0) for each in (time, weight))
    seen = weight > 0
    before = np.vstack([np.full((1, sample.size), start), time])[:-1]
    apart = (seen & (time > before)).astype(float)
    ties = Rows(time, weight - apart)
    last = Rows(
        np.where(seen, time, 0.0).max(axis=0, initial=0.0, keepdims=True),
        seen.any(axis=0, keepdims=True).astype(float),
    )
    return Sample(
        ties.select(ties.weight.max(axis=1) > 0),
        Rows.join([sample.survivors, last]),
        Rows(before * apart, apart, end=time),
    )
