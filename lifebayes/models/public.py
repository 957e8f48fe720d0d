"""`Cure` and `Threshold`: families that a user makes from other families."""

from dataclasses import dataclass
from typing import Any

from scipy.stats import rv_continuous

from lifebayes.families.law import Law
from lifebayes.families.registry import Derived, find_law
from lifebayes.models.cure import CureModel
from lifebayes.models.threshold.model import ThresholdModel


@dataclass(frozen=True, repr=False)
class _Wrapping(Derived):
    dist: Any

    def __post_init__(self) -> None:
        self._law()

    def __repr__(self) -> str:
        dist = self.dist
        if isinstance(dist, str | Derived):
            return f"{type(self).__name__}({dist!r})"
        if isinstance(dist, rv_continuous):
            return f"{type(self).__name__}(scipy.stats.{dist.name})"
        family = dist.__name__ if isinstance(dist, type) else f"{type(dist).__name__}()"
        return f"{type(self).__name__}({family})"


class Cure(_Wrapping):
    """A mixture cure model: a family in which some share of the units never fails.

    The reliability is R(t) = cured + (1 - cured) R0(t), where R0 is that of `dist` and `cured` is a
    new parameter. The mean life is infinite, and so is every quantile past 1 - cured. Covariates
    act on the life of the units that can fail. In a Bayes fit, `cured` needs a proper prior. Pass
    the model wherever a family is wanted.

    Args:
        dist: The family of the units that can fail: a name, a `Family`, a scipy.stats family or a
            `Threshold`.

    Examples:
        Three of ten units failed early, and the rest were still running long afterwards.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2, 3], dist=lb.Cure("exponential"), censoring=lb.TypeI(n=10, T=100))
        >>> res.params.round(3).to_dict()
        {'rate': 0.5, 'cured': 0.7}
    """

    def _law(self) -> Law:
        base = find_law(self.dist)
        as_written = CureModel(base)
        if not isinstance(base, ThresholdModel):
            return as_written
        # The two commute, and the search for a threshold needs it outermost.
        model = ThresholdModel(CureModel(base.base))
        model.name, model.links = as_written.name, as_written.links
        return model


class Threshold(_Wrapping):
    """A family that is shifted in time, so that no unit fails before a certain age.

    The reliability is R(t) = R0(t - threshold), where R0 is that of `dist` and `threshold` is a new
    parameter. `Threshold("weibull")` is the three-parameter Weibull. Covariates stretch the whole
    life, including the threshold. In a Bayes fit, `threshold` needs a proper prior.

    The likelihood often grows without limit as the threshold nears the first failure, so the MLE is
    taken to be its local maximum before that point. If the hazard at age 0 is finite and positive,
    as the exponential's is, the MLE may be the first failure itself.

    Args:
        dist: The family to shift: a name, a `Family` or a scipy.stats family. Its lifetimes must
            range over (0, inf).

    Examples:
        >>> import lifebayes as lb
        >>> life = lb.distribution(lb.Threshold("weibull"), shape=2, scale=10, threshold=5)
        >>> life.sf([4, 5, 15]).round(4).tolist()  # the last is exp(-1)
        [1.0, 1.0, 0.3679]
    """

    def _law(self) -> Law:
        return ThresholdModel(find_law(self.dist))
