"""The priors that are not given in full: the data complete them, or they are averaged."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.errors import LifeBayesError, number
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.gauss import UncertainConstant
from lifebayes.numerics.links import REAL, Link
from lifebayes.priors.base import Prior
from lifebayes.priors.frozen import Frozen, ScipyPrior, is_frozen
from lifebayes.priors.standard import Gamma

_DRAWN_ORDER = 24  # nodes for each constant of an EBayes prior whose density is drawn


@dataclass(frozen=True, repr=False)
class Contaminated(Prior):
    """An ε-contaminated gamma prior, which allows for the chance that a gamma prior is wrong.

    The prior is the mixture (1 - eps) × base + eps × Gamma(base.shape, μ). Among the rates μ that
    are at least `base.rate`, the one with the greatest marginal likelihood is used; this is called
    type-II maximum likelihood (ML-II). The second component can therefore favour smaller values of
    the parameter than the base does, but not larger ones. A result's `contamination` holds μ and
    the posterior weight of the base. Only one parameter of a fit can have this prior.

    Args:
        base: The `Gamma` prior that is in doubt. Its rate must be a number.
        eps: The probability ε that the base is wrong, from 0 to 1.
        per_scale: Whether to choose μ again at each value of the other parameters, as the algorithm
            of Chaturvedi and Kumari (2017) does. The result is then not a true posterior, and it
            needs `method="mcmc"`.

    Examples:
        After three exponential failures in a total time of 9, μ is 2 × 9 / 3, which makes the mean
        of the second component equal to the MLE.

        >>> import lifebayes as lb
        >>> prior = lb.Contaminated(lb.Gamma(2, 1), eps=0.2)
        >>> res = lb.fit([1, 3, 5], dist="exponential", prior=prior)
        >>> round(float(res.contamination.rate), 4)
        6.0
    """

    base: Gamma
    eps: float
    per_scale: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.base, Gamma) or isinstance(self.base.rate, str):
            raise LifeBayesError(
                f"Contaminated needs a Gamma with a numeric rate as its base, not {self.base!r}."
            )
        object.__setattr__(self, "eps", number("eps", self.eps))
        if not 0 <= self.eps <= 1:
            raise LifeBayesError(f"eps is a probability, from 0 to 1, not {self.eps:g}.")

    def __repr__(self) -> str:
        option = ", per_scale=True" if self.per_scale else ""
        return f"Contaminated({self.base!r}, {self.eps:.12g}{option})"


@dataclass(frozen=True, repr=False)
class EBayes(Prior):
    """A gamma prior with uncertain hyperparameters, for expected Bayes estimates (Han, 2009).

    The E-Bayes estimate is the Bayes estimate under Gamma(shape, rate), averaged over the
    distributions of the shape and the rate. Intervals come from the posteriors averaged in the same
    way. The data do not update those distributions, as they would in a hierarchical model. This
    prior serves fits of up to three free parameters, and it cannot be used with `method="mcmc"`.

    Args:
        shape: A positive number, or a frozen scipy.stats distribution on the positive numbers.
        rate: A positive number, or a frozen scipy.stats distribution on the positive numbers.

    Examples:
        After three exponential failures in a total time of 8, the Bayes estimate under Gamma(1, b)
        is 4 / (8 + b). Its average over b from 0 to 4 is log(12 / 8).

        >>> from scipy import stats
        >>> import lifebayes as lb
        >>> prior = lb.EBayes(shape=1, rate=stats.uniform(0, 4))
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=prior)
        >>> round(float(res.params["rate"]), 4)
        0.4055
    """

    shape: float | Frozen
    rate: float | Frozen

    def __post_init__(self) -> None:
        for name in ("shape", "rate"):
            given = getattr(self, name)
            if not is_frozen(given):
                label = f"EBayes's {name}, unless it is a frozen scipy distribution,"
                object.__setattr__(self, name, number(label, given, 0))
            elif (low := ScipyPrior(given)._support().low) < 0:
                raise LifeBayesError(
                    f"EBayes's {name} must be positive, and {ScipyPrior(given)!r} starts at"
                    f" {low:g}. Give one on positive numbers, such as scipy.stats.uniform(0, 2)."
                )

    def __repr__(self) -> str:
        constants = (
            f"{each:.12g}" if isinstance(each, float) else repr(ScipyPrior(each))
            for each in (self.shape, self.rate)
        )
        return f"EBayes({', '.join(constants)})"

    @cached_property
    def _constants(self) -> tuple[UncertainConstant, UncertainConstant]:
        shape, rate = (
            UncertainConstant(each if isinstance(each, float) else ScipyPrior(each)._quantile)
            for each in (self.shape, self.rate)
        )
        return shape, rate

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """The gamma densities averaged likewise, which is what a plot shows as the prior."""
        shapes, rates = (zip(*each.rule(_DRAWN_ORDER), strict=True) for each in self._constants)
        terms = [
            Gamma(a, b)._log_density(w, link, logs) + np.log(p * q)
            for (a, p), (b, q) in itertools.product(shapes, rates)
        ]
        return log_sum(np.stack(terms))

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        return Gamma(*(each.median for each in self._constants))._bulk(link, logs)


@dataclass(frozen=True)
class EmpiricalBayes(Prior):
    """A stand-in for a prior, which sets its parameter where the marginal likelihood is greatest.

    The marginal likelihood is the likelihood integrated over the priors of the other parameters, so
    at least one of those must have a prior. The other estimates are conditional on the value that
    is found. Standard deviations and intervals are widened to allow for its uncertainty.

    Examples:
        With a flat prior on the lognormal's mu, sigma is set to the sample standard deviation of
        the log times, with the divisor n - 1.

        >>> import numpy as np
        >>> import lifebayes as lb
        >>> prior = {"mu": lb.Jeffreys(), "sigma": lb.EmpiricalBayes()}
        >>> res = lb.fit(np.exp([1, 3, 5]), dist="lognormal", prior=prior)
        >>> res.params.round(3).to_dict()
        {'mu': 3.0, 'sigma': 2.0}
    """

    def _support(self) -> Link:
        return REAL


@dataclass(frozen=True)
class Weak(Prior):
    """A proper, weakly informative prior that is scaled to the data.

    Use it for a Bayes fit when you have no prior knowledge to state. Given alone as `prior`, it
    applies to every free parameter. Most parameters get a wide normal or lognormal prior, and the
    summary prints what each one became. The time scale's prior is stated for a quantile amid the
    failures, so it stays weak when few of many units fail. The results depend neither on the units
    of the covariates nor on the unit of time, unless the family itself does. With no failures the
    prior decides the result, and `fit` warns of that.

    With about five failures or fewer, the posterior mean of a life far beyond the data can exceed
    its own upper limit. Use `loss=AbsoluteError()` for the median.

    Examples:
        The same lives in hours and in minutes give the same shape.

        >>> import lifebayes as lb
        >>> hours = lb.fit([1, 2, 5], dist="weibull", prior=lb.Weak())
        >>> minutes = lb.fit([60, 120, 300], dist="weibull", prior=lb.Weak())
        >>> [round(float(res.params["shape"]), 2) for res in (hours, minutes)]
        [1.27, 1.27]
    """
