"""Priors that the data plainly contradict.

The likelihood alone gives each parameter an interval. Its prior is contradicted if, throughout that
interval, its density is far below its own peak.
"""

import numpy as np

from lifebayes.errors import NoEstimateError
from lifebayes.inference.posteriors.assignment import stated_link, stated_name
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky
from lifebayes.priors import Jeffreys

_PLAUSIBLE = 2.576  # standard errors about the likelihood's peak: a 99% interval
_SURPRISE = 4.5  # the fall in a prior's log density that a normal has at three sds
_NUDGE = 1e-3  # standard errors by which the change to the stated coordinates is differenced
_ACROSS_INTERVAL = np.linspace(-1, 1, 41)  # eight to a standard error
_ACROSS_PRIOR = np.linspace(-6, 6, 121)  # in widths of its bulk, where its peak is sought


def _fall(target: Target, j: int, at: Array, error: float, logs: dict[str, Array]) -> float:
    """From the prior's peak to its best within the interval about `at`, in log density.

    A flat prior is not flat in the logarithm, nor the reverse, so the smaller of the two counts.
    """
    name = target.names[j]
    prior, working = target.priors[name], target.links[name]
    link = stated_link(prior, target.model.links[name])
    near = working.inverse(link.value(at + _PLAUSIBLE * error * _ACROSS_INTERVAL))
    bulk = prior._bulk(working, logs)
    everywhere = _ACROSS_PRIOR if bulk is None else np.ravel(bulk[0]) + bulk[1] * _ACROSS_PRIOR
    falls = []
    for in_logs in (False, True):
        heights = []
        for w in (everywhere, near):
            jacobian = link.log_slope(link.inverse(working.value(w))) if in_logs else 0.0
            height = np.where(np.isnan(w), np.nan, prior._log_density(w, working, logs) + jacobian)
            heights.append(np.fmax.reduce(height, initial=-np.inf))
        falls.append(heights[0] - heights[1])
    return float(np.fmin(*falls))


def contradicted(target: Target) -> dict[str, float]:
    """By name: the likelihood's own estimate of each quantity whose prior is remote from it."""
    # A parameter with a boundary may have no peak without its prior, so it keeps that, unjudged.
    boundaries = target.model.boundaries
    added = set(boundaries).union(*(each.coefficients for each in boundaries.values()))
    kept = {name: prior for name, prior in target.priors.items() if name in added}
    judged = [j for j, n in enumerate(target.names) if target.priors[n]._proper and n not in kept]
    if not judged or target.likelihood.n_failures[0] == 0:
        return {}
    try:
        flat = Target(target.likelihood, dict.fromkeys(target.names, Jeffreys()) | kept)
    except NoEstimateError:  # only the priors keep the mass at a wall finite
        return {}
    peak = flat.peak(rough=True)
    if not peak.found[0]:
        return {}
    moves = np.hstack([np.zeros_like(peak.u), _NUDGE * cholesky(peak.covariance)[0]])
    stated = target.stated(flat.point(peak.u + moves))
    errors = np.linalg.norm(stated[:, 1:] - stated[:, :1], axis=1) / _NUDGE
    logs, found = target.rate_logs(flat.point(peak.u)), {}
    for j in judged:
        name = target.names[j]
        if _fall(target, j, stated[j, 0], errors[j], logs) > _SURPRISE:
            link = stated_link(target.priors[name], target.model.links[name])
            found[stated_name(name, target.priors[name])] = float(link.value(stated[j, 0]))
    return found
