"""Adaptive importance sampling, for posteriors with too many parameters for a grid."""

import numpy as np
from scipy.special import gammaln, ndtri
from scipy.stats import qmc

from lifebayes.inference.maximiser import Peak
from lifebayes.inference.posteriors.draws import Draws
from lifebayes.inference.posteriors.probe import TailProbe
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky, log_sum

DRAWS = 1 << 15
_PILOT, _MOST = 1 << 11, 1 << 18
_DEGREES = 8  # of the t proposal, whose tails are heavier than the posterior's
_EFFECTIVE = 12_000  # draws, for an error under 1% of a standard deviation
_PARETO_K = 0.7


def _student(d: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Scrambled Sobol' draws (d, count) of a standard multivariate t, and their log density."""
    uniform = np.clip(qmc.Sobol(d + _DEGREES // 2, rng=rng).random(count).T, 1e-12, 1 - 1e-12)
    z = ndtri(uniform[:d]) / np.sqrt(-2 * np.log(uniform[d:].prod(axis=0)) / _DEGREES)
    constant = (
        gammaln((_DEGREES + d) / 2) - gammaln(_DEGREES / 2) - d / 2 * np.log(_DEGREES * np.pi)
    )
    return z, constant - (_DEGREES + d) / 2 * np.log1p((z * z).sum(axis=0) / _DEGREES)


class Importance(Draws):
    def __init__(
        self, target: Target, peak: Peak, probe: TailProbe, exists: Array, rng: np.random.Generator
    ) -> None:
        from arviz_stats.base import array_stats

        def weighted(count: int) -> tuple[Array, Array, Array]:
            z, log_proposal = _student(len(centre), count, rng)
            w = np.ascontiguousarray((axes @ z).transpose(1, 2, 0)) + centre[:, None]
            volume = np.log(np.diagonal(axes, axis1=1, axis2=2)).sum(axis=1)
            ratio = (
                np.where(exists, np.fmax(target.log_density(target.bent(w, peak.u)), -1e300), 0.0)
                - log_proposal[:, None]
                + volume
            )
            total = log_sum(ratio)
            return w, ratio - total, total - np.log(count)

        centre, axes = peak.u, cholesky(peak.covariance)
        for _ in range(2):
            w, log_weights, _ = weighted(_PILOT)
            weights = np.exp(log_weights)
            usable = (weights**2).sum(axis=0) < 1 / (10 * len(centre))
            mean = (w * weights).sum(axis=1)
            deviation = (w - mean[:, None]).transpose(2, 0, 1)
            matched = cholesky(deviation * weights.T[:, None] @ deviation.mT)
            centre, axes = (
                np.where(usable, mean, centre),
                np.where(usable[:, None, None], 0.95 * matched, 1.3 * axes),
            )
        count = DRAWS
        while True:
            w, log_weights, self.log_evidence = weighted(count)
            self.effective = 1 / np.exp(2 * log_weights).sum(axis=0)
            least = self.effective[exists].min(initial=np.inf)
            if least > _EFFECTIVE or count == _MOST:
                break
            count = min(_MOST, count << int(np.ceil(np.log2(1.1 * _EFFECTIVE / least))))
        smoothed, self.pareto_k = array_stats.psislw(-log_weights, axis=0)
        super().__init__(target, target.bent(w, peak.u), smoothed.T, probe, exists)
        # Weights that are all of a size are safe, whatever shape is fitted to their tail.
        even = log_weights.max(axis=0) < np.log(0.002)
        self.reliable = bool(
            (((self.pareto_k < _PARETO_K) | even) & (self.effective > _EFFECTIVE / 3))[exists].all()
        )

    def describe(self) -> tuple[str, str]:
        return (
            f"sampled (adaptive importance sampling, {self.w.shape[1]:,} draws)",
            (
                f"Monte Carlo, {self.effective.min() ** -0.5:.2%} of a posterior sd; Pareto k "
                f"{np.max(self.pareto_k):.2f}, effective sample size {self.effective.min():,.0f}"
            ),
        )
