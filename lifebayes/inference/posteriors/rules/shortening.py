"""Whether compressed rows give the posterior that all the rows give."""

from functools import cached_property

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.priors import Contaminated, EmpiricalBayes, Jeffreys, Prior

# The error allowed the log-likelihood, which is the relative error of the posterior density.
_FOR_QUADRATURE, _FOR_SAMPLING = 5e-7, 2e-3
_MARGIN = 100.0  # the first check sees less, and failing the second wastes a whole posterior
_ROUNDING = 1e-13  # relative, in a sum over the rows
_RADIUS = 4.0  # standard deviations from the mode, at which the first check is made
_POINTS, _WORK = (4, 48), 200_000  # the second check's points, and points × rows between those


class Check:
    """An error counts by the square root of the density where it lies, so the tails have a say."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self._whole = likelihood
        self._tolerance = _FOR_QUADRATURE if len(priors) <= MOST_PARAMETERS else _FOR_SAMPLING
        self._given = priors
        self._about_mode: tuple[Point, Array, Array] | None = None

    @cached_property
    def _priors(self) -> dict[str, Prior]:
        """Ordinary priors that put the mode in about the same place."""
        ordinary = {n: p.base if isinstance(p, Contaminated) else p for n, p in self._given.items()}
        return {n: Jeffreys() if isinstance(p, EmpiricalBayes) else p for n, p in ordinary.items()}

    def _error(self, shorter: Likelihood, point: Point, whole: Array, say: Array) -> float:
        gaps = np.abs(shorter(point) - whole) - _ROUNDING * np.abs(whole)
        return float(np.fmax.reduce(gaps * say, axis=None, initial=0.0))

    def passes_about_mode(self, shorter: Likelihood) -> bool:
        if self._about_mode is None:
            target = Target(shorter, self._priors)
            peak = target.peak(rough=True)
            moves = _RADIUS * cholesky(peak.covariance)[0]
            w = (peak.u + np.hstack([np.zeros_like(peak.u), moves, -moves]))[..., None]
            point = target.point(w)
            whole = self._whole(point)
            height = whole + target.log_prior(w, point)
            self._about_mode = point, whole, np.exp((height - np.fmax.reduce(height)) / 2)
        return self._error(shorter, *self._about_mode) < self._tolerance / _MARGIN

    def passes_on(self, posterior: Posterior, shorter: Likelihood) -> bool:
        """At nodes spread over all of the posterior, however far that is from normal."""
        if not posterior.exists[0]:
            return True
        nodes, weights = posterior.nodes()
        say, count = (
            np.sqrt(weights / weights.max()),
            np.clip(_WORK // self._whole.n_rows, *_POINTS),
        )
        marks = (0.5 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1
        chosen = np.searchsorted(np.cumsum(say), marks * say.sum())
        point = {n: np.broadcast_to(u, say.shape)[chosen, None] for n, u in nodes.items()}
        shorter.error = self._error(shorter, point, self._whole(point), say[chosen, None])
        return shorter.error < self._tolerance
