"""`Cure` and `Threshold`: families that a user makes from other families."""

from dataclasses import dataclass
from typing import Any

from scipy.stats import rv_continuous

from lifebayes.families.law import Law
from lifebayes.families.registry import Derived, find_law
from lifebayes.families.wrapped import ThresholdLaw, with_cure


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
    """A family in which the share `cured` of the units never fails: S = cured + (1 - cured) S0.

    `dist` is anything that `fit` takes. Covariates act on the life of the units that can fail.
    The mean life is infinite, and so is every quantile past 1 - cured.
    """

    def _law(self) -> Law:
        return with_cure(find_law(self.dist))


class Threshold(_Wrapping):
    """A family in which no unit fails before the age `threshold`: S(t) = S0(t - threshold).

    `dist` is anything that `fit` takes. Covariates stretch the whole life, threshold included.
    The MLE is the likelihood's interior peak, not its spike at the first failure.
    """

    def _law(self) -> Law:
        return ThresholdLaw(find_law(self.dist))
