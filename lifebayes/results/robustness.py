"""How a Bayes fit stands to doubt about its prior."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lifebayes.analyses.sensitivity import Sensitivity
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.posteriors.contamination import Mixture
from lifebayes.inference.posteriors.per_scale import PerScale
from lifebayes.results.targets import one_target


@dataclass(frozen=True)
class Contamination:
    """The ML-II choice: the contaminant's rate, and the posterior weight of the base prior."""

    rate: float
    weight: float


def chosen_contamination(fit: PosteriorFit) -> Contamination | None:
    found: list[Mixture | PerScale] = [*fit.posterior.find(Mixture), *fit.posterior.find(PerScale)]
    if not found:
        return None
    return Contamination(float(found[0].rate[0]), float(found[0].base_weight[0]))


def sensitivity_table(
    fit: PosteriorFit, eps: Any, t: Any, param: str | None, at: Any
) -> pd.DataFrame:
    study = Sensitivity(fit.problem.likelihood, fit.priors, param)
    quantity = one_target(fit, t, study.name, at)
    levels = study.levels(eps)
    estimates = [fit.estimate_under(study.mixture(each), quantity, fit.loss)[0] for each in levels]
    least, greatest = study.mean_range(quantity, levels)
    return pd.DataFrame(
        {"estimate": estimates, "lower": least, "upper": greatest}, pd.Index(levels, name="eps")
    ).rename_axis(columns=quantity.name)
