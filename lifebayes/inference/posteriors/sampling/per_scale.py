"""The sampler of Chaturvedi and Kumari (2017), section 6.2."""

import numpy as np
from scipy.special import expit, xlog1py, xlogy

from lifebayes.errors import LifeBayesError
from lifebayes.inference.posteriors.accuracy import (
    Description,
)
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.contamination import GammaClass
from lifebayes.inference.posteriors.sampling.mcmc import Chains, run, scattered
from lifebayes.inference.posteriors.sampling.metropolis import Walkers, draw_log_gamma
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point
from lifebayes.priors import Contaminated


class PerScale(Chains):
    """Gibbs sampling that makes the ML-II choice afresh at each value of the other parameters."""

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
        shape, least = family.shape, family.least

        def draw_multiplier() -> Array:
            power = PowerSlice(target.likelihood, target.point(walkers.w))
            best = np.maximum(least, np.log(shape / power.count) + power.log_exposure)
            log_rates = [np.logaddexp(log_rate, power.log_exposure) for log_rate in (least, best)]
            log_odds = shape * (least - best) - (shape + power.count) * (
                log_rates[0] - log_rates[1]
            )
            weight = expit(log_odds + xlog1py(1, -prior.eps) - xlogy(1, prior.eps))
            u = draw_log_gamma(shape + power.count + np.zeros_like(weight), rng)
            u -= np.where(rng.random(u.shape) < weight, *log_rates)
            walkers.aim(lambda w: target.log_density([*w, u]))
            return np.stack([u, np.exp(best), weight])

        start, axes = scattered(target.peak(), len(target.names) - 1, rng)
        rows = target.likelihood.n_rows
        walkers = Walkers(lambda w: np.zeros(w.shape[1:]), start, axes, rng, rows)
        # Where this chain settles depends on the kernel; several sweeps make it a true Gibbs step.
        others, (multiplier, rate, weight) = run(walkers, draw_multiplier, sweeps=6, length=4000)
        self.rate, self.base_weight = rate.mean(axis=(0, 1)), weight.mean(axis=(0, 1))
        chains = np.concatenate([others, multiplier[None]])
        super().__init__(target, chains, guard, guard.exists, np.full(target.size, np.nan))

    def mode(self) -> Point:
        raise LifeBayesError("With per_scale=True there is no joint density, so no joint mode.")

    def describe(self) -> Description:
        method, error = super().describe()
        return f"{method}, ML-II at each scale", error
