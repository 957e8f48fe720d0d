"""Metropolis within Gibbs, in several chains, with convergence diagnostics.

The chains start about the mode and move along the axes of the normal approximation there. Halfway
through the warm-up, those axes are replaced by the axes of the draws so far. Step lengths are tuned
only in the warm-up, so the draws that are kept come from a fixed Markov kernel.

The diagnostics are the rank-normalised R-hat and the bulk effective sample size of Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import Description, Inaccuracy
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.rules.collapsed import LOG_RATE, SHAPE, Collapsed
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.sampling.metropolis import Walkers, draw_log_gamma
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky

# Chains are updated together, so many short ones cost less than a few long ones. About a fifth
# of these 48,000 draws are effective, which makes the error of a mean about 1% of an sd.
CHAINS, WARM_UP, LENGTH = 32, 400, 1500
# The gains by which step lengths are tuned in each half of the warm-up. The first must be able to
# mend a step that is wrong a thousandfold. The second is lower, so that it leaves little noise.
_FIRST_TUNING, _SECOND_TUNING = 0.3, 0.1
# The sd of the starts, in posterior sds. R-hat can show a chain that sticks only if it is above 1.
_OVERDISPERSION = 1.5
# Limits for a warning. Vehtari et al. ask for 400 effective draws, which give a mean to 5% of an
# sd. Their R-hat of 1.01 is for four chains: with 32 it would ask for thousands of effective draws.
_MOST_RHAT, _LEAST_EFFECTIVE = 1.02, 400
# Chains have missed some mass if a mean is off by the first, or an sd is below the second, in true
# sds. With 400 effective draws, each is five standard errors or more from the truth.
_MOST_SHIFT, _LEAST_SPREAD = 0.25, 0.8


def run_chains(
    walkers: Walkers,
    gibbs_step: Callable[[], Array] | None = None,
    sweeps: int = 1,
    length: int = LENGTH,
) -> Array:
    """Warm up, and then record draws (d + k, chains, length, batch).

    An iteration is a `gibbs_step`, if there is one, and then so many `sweeps` of the walkers. The
    step returns k further values (k, chains, batch), which are recorded after the d positions.
    """

    def advance(iterations: int, tuning: float) -> Array:
        draws = []
        for _ in range(iterations):
            further = [gibbs_step()] if gibbs_step else []
            for _ in range(sweeps):
                walkers.sweep(tuning)
            draws.append(np.concatenate([walkers.w, *further]))
        return np.stack(draws, axis=2)

    # The earliest draws still remember their starts, so they have no say in the new axes.
    advance(WARM_UP // 8, _FIRST_TUNING)
    seen = advance(WARM_UP // 2 - WARM_UP // 8, _FIRST_TUNING)[: len(walkers.w)]
    deviations = seen - seen.mean(axis=(1, 2), keepdims=True)
    products = np.einsum("iclb,jclb->bij", deviations, deviations)
    walkers.set_axes(cholesky(products / (seen.shape[1] * seen.shape[2])))
    advance(WARM_UP // 2, _SECOND_TUNING)
    return advance(length, 0.0)


def walkers_about(
    peak: Peak, d: int, log_density: Callable[[Array], Array], rng: np.random.Generator
) -> Walkers:
    """Chains in the first d coordinates, drawn from a widened normal approximation at the mode."""
    axes = cholesky(peak.covariance[:, :d, :d])
    z = rng.standard_normal((d, CHAINS, len(axes)))
    start = peak.u[:d, None] + _OVERDISPERSION * np.einsum("bij,jcb->icb", axes, z)
    return Walkers(log_density, start, axes, rng)


def sample_chains(target: Target, peak: Peak, rng: np.random.Generator) -> Array:
    """Draws (d, chains, length, batch) of the target's coordinates.

    A conjugate multiplier λ is integrated out of the density that the chains see. It is then drawn
    exactly from its gamma distribution, given each of their draws.
    """
    if not target.conjugate or target.likelihood.has_covariates:

        def log_density(w: Array) -> Array:
            return target.log_density(target.bent(w, peak.u))

        walkers = walkers_about(peak, len(target.names), log_density, rng)
        return target.bent(run_chains(walkers), peak.u)
    collapsed = Collapsed(target)
    if collapsed.names:
        w = run_chains(walkers_about(peak, len(collapsed.names), collapsed.log_density, rng))
    else:
        w = np.zeros((0, CHAINS, LENGTH, target.size))
    given = collapsed.point(w)
    shape = np.broadcast_to(given[SHAPE], w.shape[1:])
    log_multiplier = draw_log_gamma(shape, rng) - given[LOG_RATE]
    return np.concatenate([w, log_multiplier[None]])


class Chains(Draws):
    """A posterior known through `chains` (d, chains, length, batch) of equally weighted draws."""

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
        rhat, effective = self.diagnostics
        self._worst_error = float(effective.min()) ** -0.5
        poor = (rhat > _MOST_RHAT) | (effective < _LEAST_EFFECTIVE)
        self._mixed_poorly = bool(poor[:, exists].any())
        if self._mixed_poorly:
            warn(
                f"The chains mixed poorly (R-hat above {_MOST_RHAT} or effective sample size below"
                f" {_LEAST_EFFECTIVE}), so the estimates are unreliable. Use method='auto', or"
                " firmer priors."
            )

    def checked_against(self, reference: Posterior | None) -> Self:
        """Warn if the chains disagree with the same posterior as found by another method.

        Chains that all stay on one of several peaks agree with each other, so R-hat is blind to it.
        """
        if reference is None or self._mixed_poorly:
            return self
        mean, sd = self._moments(self)
        true_mean, true_sd = self._moments(reference)
        missed = (np.abs(mean - true_mean) > _MOST_SHIFT * true_sd) | (sd < _LEAST_SPREAD * true_sd)
        if missed.any():
            names = [name for name, far in zip(self.target.names, missed, strict=True) if far]
            warn(
                f"The chains missed part of the posterior of {', '.join(names)}, such as a second"
                " peak, so the estimates are unreliable whatever R-hat says. Use method='auto'."
            )
        return self

    def _moments(self, posterior: Posterior) -> tuple[Array, Array]:
        """The mean and the sd (d,) of each unconstrained coordinate, for the first member."""
        point, weights = posterior.nodes()
        u = np.array([point[name] for name in self.target.names])
        mean = u @ weights
        return mean, np.sqrt((u - mean[:, None]) ** 2 @ weights)

    def _independent_sums(self, terms: Array) -> Array:
        """The draws of a chain are correlated, but the chains are independent of one another."""
        return np.asarray(terms.reshape(CHAINS, -1, terms.shape[-1]).sum(axis=1))

    @cached_property
    def diagnostics(self) -> tuple[Array, Array]:
        """Rank-normalised R-hat and bulk effective sample size, each (d, batch)."""
        from arviz_stats.base import array_stats

        where = {"chain_axis": 1, "draw_axis": 2}
        return array_stats.rhat(self.chains, **where), array_stats.ess(self.chains, **where)

    def describe(self) -> Description:
        rhat, effective = self.diagnostics
        method = f"MCMC (Metropolis within Gibbs, {CHAINS} chains of {self.chains.shape[2]:,})"
        mixing = f"R-hat {rhat.max():.3f}, effective sample size {effective.min():,.0f}"
        return method, [Inaccuracy(f"{self.error_in_words}; {mixing}")]
