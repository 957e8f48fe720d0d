"""How a Bayes fit stands to doubt about its prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.analyses.sensitivity import Sensitivity
from lifebayes.fitted.base import about_mode
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.blocks import Blockwise, joint_name
from lifebayes.inference.posteriors.data_priors.contamination import ContaminatedPosterior
from lifebayes.inference.posteriors.sampling.per_scale import PerScale
from lifebayes.numerics.arrays import Array
from lifebayes.priors import Contaminated, Gamma, Prior
from lifebayes.results.targets import one_target


@dataclass(frozen=True)
class Contamination:
    """The ML-II choice: the contaminant's rate, and the posterior weight of the base prior."""

    rate: float
    weight: float


def chosen_contamination(fit: PosteriorFit) -> Contamination | None:
    found: list[ContaminatedPosterior | PerScale] = [
        *fit.posterior.find(ContaminatedPosterior),
        *fit.posterior.find(PerScale),
    ]
    if not found:
        return None
    return Contamination(float(found[0].rate[0]), float(found[0].base_weight[0]))


def _table(levels: Array, estimates: list[float], means: Array, name: str) -> pd.DataFrame:
    columns = {"estimate": estimates, "lower": means[0], "upper": means[1]}
    return pd.DataFrame(columns, pd.Index(levels, name="eps")).rename_axis(columns=name)


def sensitivity_table(fit: PosteriorFit, eps: Any, t: Any, param: Any, at: Any) -> pd.DataFrame:
    if fit.parts:
        return _of_modes(fit, eps, t, param, at)
    fit.problem.check_alone("A study of sensitivity")
    study = Sensitivity(fit.problem.likelihood, fit.priors, param)
    quantity = one_target(fit, t, study.name, at)
    levels = study.levels(eps)
    estimates = [fit.estimate_under(study.mixture(each), quantity, fit.loss)[0] for each in levels]
    return _table(levels, estimates, np.array(study.mean_range(quantity, levels)), quantity.name)


def _doubted(fit: PosteriorFit, param: Any) -> tuple[str, str | None]:
    """The mode and the parameter. The default is in the first mode with the most fitting prior."""
    if param is None:
        for kind in (Contaminated, Gamma, Prior):
            for mode, part in fit.parts.items():
                if any(isinstance(prior, kind) for prior in part.priors.values()):
                    return mode, None
    return fit.part_and_name(param)


def _of_modes(fit: PosteriorFit, eps: Any, t: Any, param: Any, at: Any) -> pd.DataFrame:
    """One mode's prior is in doubt. The mean of R(t) is the product of the modes' means."""
    mode, name = _doubted(fit, param)
    part = fit.parts[mode]
    with about_mode(mode):
        part.problem.check_alone("A study of sensitivity")
        study = Sensitivity(part.problem.likelihood, part.priors, name)
    quantity, levels = one_target(fit, t, joint_name(mode, study.name), at), study.levels(eps)
    posteriors = (fit.product_with({mode: study.mixture(each)}, fit.problem) for each in levels)
    estimates = [fit.estimate_under(each, quantity, fit.loss)[0] for each in posteriors]
    assert isinstance(quantity, Blockwise)
    others = [fit.parts[k].posterior.mean(own) for k, own in quantity.terms.items() if k != mode]
    means = np.array(study.mean_range(quantity.terms[mode], levels)) * np.prod(others)
    return _table(levels, estimates, means, quantity.name)
