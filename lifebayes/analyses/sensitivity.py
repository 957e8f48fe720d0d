"""How far a posterior mean can move over an ε-contamination class."""

from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit

from lifebayes.errors import LifeBayesError, choice, collect_warnings, warn
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.data_priors.contamination import (
    POINT_MASS,
    ContaminatedPosterior,
    GammaClass,
)
from lifebayes.inference.posteriors.ladder import exact_posterior
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.roots import peak
from lifebayes.priors import Contaminated, EBayes, EmpiricalBayes, Gamma, Prior

_RATES = 100
_BATCH = {1: 100, 2: 8, 3: 2}


class Sensitivity:
    """The class (1 - ε) Gamma(ν, μ0) + ε Gamma(ν, μ) for all μ ≥ μ0, on one parameter."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior], name: str | None) -> None:
        bases = {
            parameter: base
            for parameter, prior in priors.items()
            if isinstance(base := prior.base if isinstance(prior, Contaminated) else prior, Gamma)
            and not isinstance(base.rate, str)
            and likelihood.model.links[parameter] == POSITIVE
        }
        contaminated = [
            parameter for parameter, prior in priors.items() if isinstance(prior, Contaminated)
        ]
        if (
            not bases
            or len(priors) > MOST_PARAMETERS
            or any(isinstance(p, EBayes | EmpiricalBayes) for p in priors.values())
        ):
            raise LifeBayesError(
                "sensitivity needs a Gamma prior with a numeric rate to contaminate, at most"
                f" {MOST_PARAMETERS} free parameters, and no EmpiricalBayes() or EBayes. To try"
                " other priors side by side, use compare(prior, ...)."
            )
        if any(isinstance(prior, Contaminated) and prior.per_scale for prior in priors.values()):
            raise LifeBayesError(
                "per_scale=True defines no class of priors. Fit without it to use sensitivity."
            )
        candidates = contaminated or list(bases)
        if name is None:
            multiplier = likelihood.model.multiplier
            name = multiplier if multiplier in candidates else candidates[0]
        self.name = choice("parameter with a gamma prior", name, candidates)
        self._class = GammaClass(likelihood, priors, self.name, bases[self.name])
        # Beside other parameters, one squeezed much further makes a ridge too thin for floats.
        self._last = float(self._class.least[0]) + (POINT_MASS if len(priors) == 1 else 22.0)
        self._mixture = ContaminatedPosterior(self._class, 0.5, exact_posterior, exact_posterior)

    def levels(self, eps: Any) -> Array:
        return np.array(
            [Contaminated(Gamma(1, 1), level).eps for level in np.atleast_1d(eps).tolist()]
        )

    def mixture(self, eps: float) -> ContaminatedPosterior:
        return self._mixture.reweighted(eps)

    def _under(self, quantity: Quantity, log_rates: Array) -> Array:
        """Log evidence and posterior mean under each contaminant alone."""
        lanes = np.zeros(len(log_rates), dtype=int)
        posterior = exact_posterior(self._class.target(log_rates, lanes))
        return np.stack([posterior.log_evidence, posterior.mean(quantity)])

    def _scan(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        """Log rates, log evidences and means, for as long as the evidence leaves them a say."""
        least, best = float(self._class.least[0]), float(self._mixture.log_rate[0])
        width = 2 * np.sqrt(
            1 / self._class.shape + 1 / max(self._class.likelihood.n_failures[0], 1)
        )
        # Dense near the ML-II rate, where the evidence changes fastest, and out to the point mass.
        centre = best if best < self._last else least
        ends = np.arcsinh((np.array([least, self._last]) - centre) / width)
        log_rates = centre + width * np.sinh(np.linspace(ends[0], ends[1], _RATES))
        found, step = np.zeros((2, 0)), _BATCH[len(self._class.likelihood.names)]
        for begin in range(0, _RATES, step):
            with collect_warnings() as cautions:
                found = np.hstack([found, self._under(quantity, log_rates[begin : begin + step])])
            # A batch may run on past the first rate with no say, to some that cannot be computed.
            silent = (found[0] < found[0, 0] - 35) & (np.arange(found.shape[1]) >= 6)
            if silent.any():
                found = found[:, : silent.argmax() + 1]
            if cautions:  # only those that the kept rates bring are passed on
                self._under(quantity, log_rates[begin : found.shape[1]])
            if silent.any():
                break
        return log_rates[: found.shape[1]], found[0], found[1]

    def mean_range(self, quantity: Quantity, eps: Array) -> tuple[Array, Array]:
        log_rates, log_evidence, means = self._scan(quantity)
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
            refined = sign * mixed(peak(lambda x: sign * mixed(x), candidates)[0])
            return np.asarray(sign * np.fmax(refined, (sign * mixed(candidates)).max(axis=0)))

        lower, upper = extreme(-1.0), extreme(1.0)
        if (alone := eps == 1).any():  # with no base, even a discredited contaminant has the say
            far = self._under(quantity, np.linspace(log_rates[-1], self._last, 4)[1:])[1]
            if np.isnan(far).any():
                warn(
                    f"At eps=1 the mean of {quantity.name} has no limit that can be computed, so"
                    " its range is NaN."
                )
            lower[alone] = np.minimum(lower[alone], far.min())
            upper[alone] = np.maximum(upper[alone], far.max())
        # What is left at the last rate is on its way to the point mass's 0 or infinity.
        lower[np.abs(lower) < 1e-7 * abs(means[0])] = 0.0
        upper[upper > 1e7 * abs(means[0])] = np.inf
        return lower, np.minimum(upper, quantity.link.high)
