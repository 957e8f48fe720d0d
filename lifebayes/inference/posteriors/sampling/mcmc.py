"""Metropolis within Gibbs, in several chains, with convergence diagnostics."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import (
    Description,
    Inaccuracy,
)
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.rules.collapsed import LOG_RATE, SHAPE, Collapsed
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.sampling.metropolis import Walkers, draw_log_gamma
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky

CHAINS, WARM_UP, LENGTH = 32, 400, 1500
_RHAT, _ESS = 1.02, 400
# In true sds: a shift of a mean, and a smallness of an sd, five times past what _ESS allows.
_SHIFT, _NARROW = 0.25, 0.8


def run(
    walkers: Walkers,
    before: Callable[[], Array] | None = None,
    sweeps: int = 1,
    length: int = LENGTH,
) -> tuple[Array, Array]:
    """Warm up, then record positions (d, chains, length, batch) and whatever `before` returns."""

    def advance(count: int, tuning: float) -> tuple[Array, Array]:
        positions, extras = [], []
        for left in range(count, 0, -1):
            extras.append(before() if before else np.zeros((0, *walkers.w.shape[1:])))
            if not tuning:
                walkers.foresee(sweeps if before else sweeps * left)
            for _ in range(sweeps):
                walkers.sweep(tuning)
            positions.append(walkers.w)
        return np.stack(positions, axis=2), np.stack(extras, axis=2)

    seen = advance(WARM_UP // 2, 0.3)[0][:, :, WARM_UP // 8 :]
    seen = seen - seen.mean(axis=(1, 2), keepdims=True)
    walkers.turn(
        cholesky(np.einsum("iclb,jclb->bij", seen, seen) / (seen.shape[1] * seen.shape[2]))
    )
    advance(WARM_UP // 2, 0.1)
    return advance(length, 0.0)


def scattered(peak: Peak, dimensions: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Starts spread more widely than the posterior, so that R-hat can show a chain that sticks."""
    axes = cholesky(peak.covariance[:, :dimensions, :dimensions])
    noise = rng.standard_normal((dimensions, CHAINS, len(axes)))
    return peak.u[:dimensions, None] + 1.5 * np.einsum("bij,jcb->icb", axes, noise), axes


def sample_chains(target: Target, peak: Peak, rng: np.random.Generator) -> Array:
    """Draws (d, chains, length, batch). A conjugate λ is summed out, then drawn exactly."""
    rows = target.likelihood.n_rows
    if not target.conjugate or target.law.slopes:
        start, axes = scattered(peak, len(target.names), rng)
        walkers = Walkers(
            lambda w: target.log_density(target.bent(w, peak.u)), start, axes, rng, rows
        )
        return target.bent(run(walkers)[0], peak.u)
    collapsed = Collapsed(target)
    w = np.zeros((0, CHAINS, LENGTH, target.size))
    if collapsed.names:
        start, axes = scattered(peak, len(collapsed.names), rng)
        w = run(Walkers(collapsed.log_density, start, axes, rng, rows))[0]
    given = collapsed.point(w)
    multiplier = draw_log_gamma(np.broadcast_to(given[SHAPE], w.shape[1:]), rng) - given[LOG_RATE]
    return np.concatenate([w, multiplier[None]])


class Chains(Draws):
    def __init__(
        self,
        target: Target,
        chains: Array,
        guard: Posterior | Tails,
        exists: Array,
        log_evidence: Array,
    ) -> None:
        w = chains.reshape(len(chains), -1, chains.shape[-1])
        super().__init__(target, w, np.full((1, 1), -np.log(w.shape[1])), guard, exists)
        self.chains, self.log_evidence = chains, log_evidence
        rhat, ess = self.diagnostics
        self._worst_error = float(ess.min()) ** -0.5
        self._poor = bool(((rhat > _RHAT) | (ess < _ESS))[:, exists].any())
        if self._poor:
            warn(
                f"The chains mixed poorly (R-hat above {_RHAT} or effective sample size below"
                f" {_ESS}), so the estimates are unreliable. Use method='auto', or"
                " firmer priors."
            )

    def checked_against(self, reference: Posterior | None) -> Self:
        """Chains that all stay on one of several peaks agree with each other, so R-hat is blind."""
        if reference is None or self._poor:
            return self
        (mean, sd), (true_mean, true_sd) = (self._moments(each) for each in (self, reference))
        if (
            missed := (np.abs(mean - true_mean) > _SHIFT * true_sd) | (sd < _NARROW * true_sd)
        ).any():
            names = [name for name, far in zip(self.target.names, missed, strict=True) if far]
            warn(
                f"The chains missed part of the posterior of {', '.join(names)}, such as a second"
                " peak, so the estimates are unreliable whatever R-hat says. Use method='auto'."
            )
        return self

    def _moments(self, posterior: Posterior) -> tuple[Array, Array]:
        """The mean and the sd of each unconstrained coordinate."""
        point, weights = posterior.nodes()
        u = np.array([point[name] for name in self.target.names])
        mean = u @ weights
        return mean, np.sqrt((u - mean[:, None]) ** 2 @ weights)

    def _independent(self, terms: Array) -> Array:
        return np.asarray(terms.reshape(CHAINS, -1, terms.shape[-1]).sum(axis=1))

    @cached_property
    def diagnostics(self) -> tuple[Array, Array]:
        """Rank-normalised R-hat and bulk effective sample size, each (d, batch)."""
        from arviz_stats.base import array_stats

        where = {"chain_axis": 1, "draw_axis": 2}
        return array_stats.rhat(self.chains, **where), array_stats.ess(self.chains, **where)

    def describe(self) -> Description:
        rhat, ess = self.diagnostics
        method = f"MCMC (Metropolis within Gibbs, {CHAINS} chains of {self.chains.shape[2]:,})"
        error = (
            f"{self.error_in_words}; R-hat {rhat.max():.3f}, effective sample size {ess.min():,.0f}"
        )
        return method, [Inaccuracy(error)]
