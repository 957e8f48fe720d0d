"""Whether compressed rows give the posterior that all the rows give.

An error δ in the log-likelihood is a relative error δ in the posterior density. It is measured at
a few points, by summing all the rows there. Each δ is weighted by the square root of the density
relative to the highest, so that the tails, on which moments and limits depend, still have a say.

A cheap check about the mode comes first. The second is made across the posterior that the
compressed rows gave, however far from normal that is, and its error is the one that is stated.
"""

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.posteriors.rules.integrator import TOLERANCE
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.priors import Contaminated, EmpiricalBayes, Jeffreys, Prior

# The δ allowed: half the error of quadrature, or a fifth of the 1% at which sampling aims.
_FOR_QUADRATURE, _FOR_SAMPLING = TOLERANCE / 2, 2e-3
_ROUNDING = 1e-13  # relative: so much of δ is rounding in the sum of all the rows
# The first check looks 4 sds out, and asks a hundredth of that δ, since it sees less than the
# second and failing the second wastes a whole posterior. These decide only the time taken.
_RADIUS, _MARGIN = 4.0, 100.0
_FEWEST_POINTS, _MOST_POINTS = 4, 48  # of the second check
_MOST_WORK = 200_000  # points × rows, which sets their number between those
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples modulo 1 are even, and in step with no grid


def _weighted_error(shorter: Likelihood, point: Point, exact: Array, weight: Array) -> float:
    errors = np.abs(shorter(point) - exact) - _ROUNDING * np.abs(exact)
    return float(np.fmax.reduce(errors * weight, axis=None, initial=0.0))


class CompressionCheck:
    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self._whole, self._priors = likelihood, priors
        self._tolerance = _FOR_QUADRATURE if len(priors) <= MOST_PARAMETERS else _FOR_SAMPLING
        self._about_mode: tuple[Point, Array, Array] | None = None

    def passes_about_mode(self, shorter: Likelihood) -> bool:
        """At the mode, and on both sides of it along each axis. The first call finds those."""
        if self._about_mode is None:
            target = Target(shorter, {name: _ordinary(p) for name, p in self._priors.items()})
            peak = target.peak(rough=True)
            moves = _RADIUS * cholesky(peak.covariance)[0]
            w = (peak.u + np.hstack([np.zeros_like(peak.u), moves, -moves]))[..., None]
            point = target.point(w)
            exact = self._whole(point)
            log_density = exact + target.log_prior(w, point)
            weight = np.exp((log_density - np.fmax.reduce(log_density)) / 2)
            self._about_mode = point, exact, weight
        return _weighted_error(shorter, *self._about_mode) < self._tolerance / _MARGIN

    def passes_on(self, posterior: Posterior, shorter: Likelihood) -> bool:
        """At some of the posterior's nodes, chosen by weight. It sets `shorter.error`."""
        if not posterior.exists[0]:
            return True
        nodes, mass = posterior.nodes()
        weight = np.sqrt(mass / mass.max())
        count = np.clip(_MOST_WORK // self._whole.n_rows, _FEWEST_POINTS, _MOST_POINTS)
        levels = (0.5 + _GOLDEN * np.arange(count)) % 1
        chosen = np.searchsorted(np.cumsum(weight), levels * weight.sum())
        point = {name: np.broadcast_to(u, mass.shape)[chosen, None] for name, u in nodes.items()}
        shorter.error = _weighted_error(shorter, point, self._whole(point), weight[chosen, None])
        return shorter.error < self._tolerance


def _ordinary(prior: Prior) -> Prior:
    """A prior that has a density, and puts the mode in about the same place."""
    if isinstance(prior, Contaminated):
        return prior.base
    return Jeffreys() if isinstance(prior, EmpiricalBayes) else prior
