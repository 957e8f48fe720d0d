"""How far a posterior mean can move over an ε-contamination class."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from lifebayes.errors import LifeBayesError, choice, warn
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.contamination import POINT_MASS, GammaClass, Mixture
from lifebayes.inference.posteriors.exact import MOST_PARAMETERS, exact_posterior
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.roots import peak
from lifebayes.priors import Contaminated, EmpiricalBayes, Gamma, Prior

_BATCH = {1: 400, 2: 40, 3: 4}


class Sensitivity:
    """The class (1 - ε) Gamma(ν, μ0) + ε Gamma(ν, μ) for all μ ≥ μ0, on one parameter."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior], name: str | None) -> None:
        bases = {
            parameter: base
            for parameter, prior in priors.items()
            if isinstance(base := prior.base if isinstance(prior, Contaminated) else prior, Gamma)
            and not isinstance(base.rate, str)
            and likelihood.law.links[parameter] == POSITIVE
        }
        contaminated = [
            parameter for parameter, prior in priors.items() if isinstance(prior, Contaminated)
        ]
        if (
            not bases
            or len(priors) > MOST_PARAMETERS
            or any(isinstance(p, EmpiricalBayes) for p in priors.values())
        ):
            raise LifeBayesError(
                "sensitivity needs a Gamma prior with a numeric rate to contaminate, at most"
                f" {MOST_PARAMETERS} free parameters, and no EmpiricalBayes(). To try other priors"
                " side by side, use compare(prior, ...)."
            )
        if any(isinstance(prior, Contaminated) and prior.per_scale for prior in priors.values()):
            raise LifeBayesError(
                "per_scale=True defines no class of priors. Fit without it to use sensitivity."
            )
        candidates = contaminated or list(bases)
        default = (
            likelihood.law.multiplier if likelihood.law.multiplier in candidates else candidates[0]
        )
        self.name = choice(
            "parameter with a gamma prior", default if name is None else name, candidates
        )
        self._class = GammaClass(likelihood, priors, self.name, bases[self.name])
        self._mixture = Mixture(self._class, 0.5, exact_posterior, exact_posterior)

    def levels(self, eps: Any) -> Array:
        return np.array(
            [Contaminated(Gamma(1, 1), level).eps for level in np.atleast_1d(eps).tolist()]
        )

    def mixture(self, eps: float) -> Mixture:
        return self._mixture.reweighted(eps)

    def _under(self, quantity: Quantity, log_rates: Array) -> Array:
        """Log evidence and posterior mean under each contaminant alone."""
        parts, step = [], _BATCH[len(self._class.likelihood.names)]
        for begin in range(0, len(log_rates), step):
            rates = log_rates[begin : begin + step]
            posterior = exact_posterior(self._class.target(rates, np.zeros(len(rates), dtype=int)))
            parts.append([posterior.log_evidence, posterior.mean(quantity)])
        return np.concatenate(parts, axis=1)

    def mean_range(self, quantity: Quantity, eps: Array) -> tuple[Array, Array]:
        from scipy.interpolate import make_interp_spline

        least, best = float(self._class.least[0]), float(self._mixture.log_rate[0])
        width = np.sqrt(1 / self._class.shape + 1 / max(self._class.likelihood.n_failures[0], 1))
        # Dense near the ML-II rate, where the evidence changes fastest, and out to the point mass.
        centre = best if best < least + POINT_MASS else least
        ends = np.arcsinh((np.array([least, least + POINT_MASS]) - centre) / (2 * width))
        log_rates = centre + 2 * width * np.sinh(np.linspace(ends[0], ends[1], 100))
        log_evidence, means = self._under(quantity, log_rates)
        if not np.isfinite(means).all():
            warn(
                f"The posterior mean of {quantity.name} is infinite for some prior in the class, so"
                " its range is NaN."
            )
            return np.full(len(eps), np.nan), np.full(len(eps), np.nan)
        curve = make_interp_spline(
            log_rates, np.column_stack([log_evidence - log_evidence[0], means]), k=5
        )

        def mixed(log_rate: Array) -> Array:
            log_ratio, mean = np.moveaxis(curve(log_rate), -1, 0)
            return np.asarray(means[0] + expit(logit(eps) + log_ratio) * (mean - means[0]))

        def extreme(sign: float) -> Array:
            candidates = log_rates[:, None] + np.zeros(len(eps))
            heights = sign * mixed(candidates)
            refined = sign * mixed(peak(lambda x: sign * mixed(x), candidates)[0])
            return sign * np.fmax(refined, pick(heights, heights.argmax(axis=0)))

        lower = extreme(-1.0)
        return np.where(np.abs(lower) < 1e-30 * abs(means[0]), 0.0, lower), np.minimum(
            extreme(1.0), quantity.link.high
        )
