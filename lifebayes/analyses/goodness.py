"""Goodness of fit under censoring: distances between the Kaplan-Meier estimate and the fit.

With u the fitted probability of failure, G(u) the Kaplan-Meier estimate and n units, they are

    KS = max |G - u|,    CvM = n ∫ (G - u)² du,    AD = n ∫ (G - u)² / (u (1 - u)) du,

over the range that the test observed. G is a step function, so each integral is a sum of closed
forms. The p-values come from a parametric bootstrap, with the model refitted to every replicate.
"""

from functools import partial

import numpy as np

from lifebayes.analyses.bootstrap import replicates, report_lost
from lifebayes.analyses.residuals import from_first_entry, on_hazard_scale
from lifebayes.censoring.base import Design
from lifebayes.censoring.inspections import Inspections
from lifebayes.data.empirical import product_limit
from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.distribution import Distribution
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.numerics.arrays import Array

STATISTICS = ("KS", "CvM", "AD")
# Fitted probabilities are kept within these, so that AD's logarithms are finite.
_LEAST, _GREATEST = 1e-300, 1 - 1e-16
_CLOSED = 1 - 1e-12  # an estimate above this is 1, but for rounding in its product
_TIED = 1e-9  # relative: a replicate this near the observed statistic repeats it, as counts can


def distances(sample: Sample, maximum: Maximum) -> Array:
    """KS, CvM and AD (3, batch), over the range that the test observed.

    Times become fitted probabilities first, which also pools the rows of a regression. Like the
    Kaplan-Meier estimate, those are conditional on survival to the first entry at each level.
    """
    exponential = from_first_entry(on_hazard_scale(sample, maximum.likelihood.model, maximum.point))
    cumulative, empirical, watched = product_limit(
        exponential, fitted=lambda place: place, skip_thin_start=True
    )
    u = np.minimum(-np.expm1(-cumulative), _GREATEST)
    # Steps (steps, batch), on each of which the estimate has one level while u goes from low to
    # high. The last runs on to 1, and counts only if the last unit failed.
    ones = np.ones_like(u[-1])
    low, high, level = u, np.vstack([u[1:], ones]), np.vstack([empirical[:-1], ones])
    observed = watched[:-1] & (high > low)[:-1]
    counted = np.vstack([observed, empirical[-1] > _CLOSED])

    gaps = np.maximum(np.abs(level - low), np.abs(level - high))[:-1]
    ks = np.maximum(np.where(observed, gaps, 0.0).max(axis=0), np.abs(empirical[-1] - u[-1]))
    cvm = ((high - level) ** 3 - (low - level) ** 3) / 3
    # (G - u)² / (u (1 - u)) = G² / u + (1 - G)² / (1 - u) - 1.
    left = np.where(level > 0, level**2 * np.log(high / np.maximum(low, _LEAST)), 0.0)
    right = np.where(level < 1, (1 - level) ** 2 * (np.log1p(-low) - np.log1p(-high)), 0.0)
    ad = left + right - (high - low)
    integrals = (sample.n_units * np.where(counted, each, 0.0).sum(axis=0) for each in (cvm, ad))
    return np.stack([ks, *integrals])


def grouped_distances(scheme: Inspections, sample: Sample, maximum: Maximum) -> Array:
    """KS, CvM and AD (3, batch), at the inspections alone.

    Each squared gap is weighted by the mean fitted probability of the intervals on its two sides,
    as in Choulakian, Lockhart and Stephens (1994), "Cramér-von Mises statistics for discrete
    distributions".
    """
    at_risk, failed = scheme._life_table(sample)
    empirical = 1 - np.cumprod(1 - failed / np.maximum(at_risk, 1), axis=0)
    fitted = Distribution(maximum.likelihood.model, maximum.point)
    u = fitted.cdf(np.array(scheme.times)[:, None]) + np.zeros_like(empirical)
    gaps = np.where((at_risk > 0) | (empirical == 1), np.abs(empirical - u), 0.0)
    cells = np.diff(u, axis=0, prepend=0.0, append=1.0)
    squared = sample.n_units * gaps**2 * (cells[:-1] + cells[1:]) / 2
    weighted = squared / np.maximum(u * (1 - u), _LEAST)
    return np.stack([gaps.max(axis=0), squared.sum(axis=0), weighted.sum(axis=0)])


def goodness_of_fit(
    maximum: Maximum, sample: Sample, design: Design, reps: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The three statistics, and their p-values (1 + replicates as far off) / (1 + replicates)."""
    if sample.tally is not None:
        raise LifeBayesError(
            "A count alone says nothing of the distribution's shape, so there is no fit to test."
            " Give the failure times."
        )
    if sample.n_failures[0] <= len(maximum.likelihood.names):
        raise LifeBayesError(
            "There are no more failures than free parameters, so nothing is left to test the fit"
            " with."
        )
    if isinstance(design, Inspections) and len(design.times) <= len(maximum.likelihood.names):
        raise LifeBayesError(
            "There are no more inspections than free parameters, so nothing is left to test the"
            " fit with."
        )
    measure = partial(grouped_distances, design) if isinstance(design, Inspections) else distances
    simulated = np.concatenate(
        [
            np.where(refit.found, measure(drawn, refit), np.nan)
            for drawn, refit in replicates(maximum, design, reps, rng)
        ],
        axis=1,
    )
    kept = ~np.isnan(simulated[0])
    report_lost(int((~kept).sum()), len(kept))
    observed = measure(sample, maximum)
    as_far = (simulated[:, kept] >= observed * (1 - _TIED)).sum(axis=1)
    return observed[:, 0], (1 + as_far) / (1 + kept.sum())
