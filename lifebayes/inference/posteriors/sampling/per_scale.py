"""The sampler of Chaturvedi and Kumari (2017, section 6.2), for `Contaminated(per_scale=True)`.

The multiplier λ has the prior (1 - ε) Gamma(ν, μ0) + ε Gamma(ν, μ). Given the other parameters, the
likelihood is C λ^r exp(-λE), so under a component of rate m

    λ ~ Gamma(ν + r, m + E),    and the evidence is proportional to m^ν / (m + E)^(ν + r).

The sampler alternates two steps. It chooses μ by ML-II at the current E, and draws λ from the
mixture of the two gammas. It then updates the other parameters, given λ. Since μ changes with those
parameters, no joint density has these conditionals.
"""

import numpy as np
from scipy.special import expit, logit

from lifebayes.errors import LifeBayesError
from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.contamination import GammaClass
from lifebayes.inference.posteriors.sampling.mcmc import Chains, run_chains, walkers_about
from lifebayes.inference.posteriors.sampling.metropolis import draw_log_gamma
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point
from lifebayes.priors import Contaminated

# With no joint density, where the chain settles depends on its kernel. So many Metropolis sweeps
# come close to an exact draw from the conditional, which is the kernel that the paper describes.
_SWEEPS = 6
# λ and the scale are strongly correlated, so these chains need more draws than collapsed ones.
_LENGTH = 4000


class PerScale(Chains):
    """`rate` and `base_weight` (batch,) are averages over the draws."""

    def __init__(
        self, family: GammaClass, prior: Contaminated, guard: Posterior, rng: np.random.Generator
    ) -> None:
        target = family.target(family.least)
        if not target.conjugate or target.names[-1] != family.name or len(target.names) < 2:
            raise LifeBayesError(
                "per_scale=True needs the contaminated parameter to have a gamma posterior given "
                "the others (as the ghl's shape has), and another free parameter. Leave it out."
            )
        if not target.likelihood.n_failures.all():
            raise LifeBayesError("per_scale=True needs at least one failure. Leave it out.")

        def draw_multiplier() -> Array:
            """(3, chains, batch): log λ, the chosen μ, and the posterior weight of the base."""
            power = PowerSlice(target.likelihood, target.point(walkers.w))
            log_rate = family.conjugate_log_rate(power)
            shape = family.shape + power.count
            log_base_rate = np.logaddexp(family.least, power.log_exposure)
            log_other_rate = np.logaddexp(log_rate, power.log_exposure)
            log_base_evidence = family.shape * family.least - shape * log_base_rate
            log_other_evidence = family.shape * log_rate - shape * log_other_rate
            base_weight = expit(log_base_evidence - log_other_evidence - logit(prior.eps))
            log_gamma = draw_log_gamma(np.broadcast_to(shape, base_weight.shape), rng)
            from_base = rng.random(base_weight.shape) < base_weight
            log_multiplier = log_gamma - np.where(from_base, log_base_rate, log_other_rate)
            walkers.set_density(lambda w: target.log_density([*w, log_multiplier]))
            return np.stack([log_multiplier, np.exp(log_rate), base_weight])

        # The walkers get their density from the first Gibbs step, before they move.
        others = len(target.names) - 1
        walkers = walkers_about(target.peak(), others, lambda w: np.zeros(w.shape[1:]), rng)
        draws = run_chains(walkers, draw_multiplier, _SWEEPS, _LENGTH)
        self.rate, self.base_weight = draws[-2:].mean(axis=(1, 2))
        super().__init__(target, draws[:-2], guard, guard.exists, np.full(target.size, np.nan))

    def mode(self) -> Point:
        raise LifeBayesError("With per_scale=True there is no joint density, so no joint mode.")

    def describe(self) -> Description:
        method, error = super().describe()
        return f"{method}, ML-II at each scale", error
