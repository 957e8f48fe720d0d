"""The engine fits any model through its interface, and a shortcut changes no answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lifebayes as lb
from lifebayes.data.sample import Rows, Sample
from lifebayes.families.law import RowBlock
from lifebayes.families.registry import find_law
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.quantities import Quantities
from lifebayes.inference.terms import TERMS, log_failing
from lifebayes.models.made import MadeModel
from lifebayes.numerics.arrays import quiet

RNG = np.random.default_rng(7)
X, Z = RNG.normal(size=(2, 40))
LIVES = (0.4 + RNG.weibull(1.6, 40)) * np.exp(0.2 * X - 0.1 * Z)
TABLE = pd.DataFrame({"time": np.minimum(LIVES, 2.0), "failed": LIVES < 2.0, "x": X, "z": Z})


def with_and_without_shortcuts(right_side, **options):
    """A model that is made from another, and changes nothing, has none of its shortcuts."""
    model = lb.LifetimeModel(f"Surv(time, failed) ~ {right_side}", TABLE, **options)
    likelihood = model.problem.likelihood
    general = MadeModel(likelihood.model)
    assert (general.power, general.multiplier, general.single_peak) == (None, None, False)
    return likelihood, likelihood.under(general)


@pytest.mark.parametrize(
    ("right_side", "options"),
    [
        ("1", {"dist": "weibull"}),  # a power and a single peak
        ("1", {"dist": "burr12"}),  # a multiplier
        ("x + z", {"dist": "lognormal"}),  # the chain rule
        ("x", {"dist": "weibull", "ancillary": {"shape": "~ z"}}),
        ("1", {"dist": lb.Threshold("weibull")}),
    ],
)
@quiet
def test_shortcuts_change_no_maximum(right_side, options):
    quick, general = map(Maximum, with_and_without_shortcuts(right_side, **options))
    assert quick.found[0]
    np.testing.assert_allclose(general.u, quick.u, atol=1e-7)
    np.testing.assert_allclose(general.peak.covariance, quick.peak.covariance, 1e-4, 1e-7)


@quiet
def test_conjugacy_changes_no_posterior():
    answers = []
    for likelihood in with_and_without_shortcuts("1", dist="burr12"):
        priors = dict.fromkeys(likelihood.names, lb.Gamma(2, 1))
        posterior = build_posterior(likelihood, priors, "exact", np.random.default_rng(0))
        hazard = Quantities(likelihood.model).hazard(0.5)
        limits = posterior.marginal(hazard).quantile([0.025, 0.975])
        answers.append([*posterior.mean(hazard), *posterior.log_evidence, *limits.ravel()])
        assert posterior.target.conjugate == (len(answers) == 1)
    np.testing.assert_allclose(*answers, rtol=1e-5)


class SeenOnlyIfFailed(MadeModel):
    """Each failure's term is conditional on failing by the log time in its row's last column."""

    def __init__(self, base):
        super().__init__(base)
        self.terms = {"hazard": self._conditional}

    @staticmethod
    def _conditional(life, rows):
        by_cutoff = RowBlock(rows.columns[-1], None, rows.columns)
        return TERMS["hazard"](life, rows) - log_failing(life, by_cutoff)


@quiet
def test_a_model_owns_the_likelihood_of_its_rows():
    times = LIVES[LIVES < 2][:, None]
    failures = Rows(times, np.ones_like(times), covariates=np.full(times.shape, np.log(2)))
    sample = Sample(failures, failures.select(slice(0)))
    maximum = Maximum(Likelihood(SeenOnlyIfFailed(find_law("weibull")), sample, {}))

    def loss(u):
        life = stats.weibull_min(np.exp(u[0]), scale=np.exp(u[1]))
        return -(life.logpdf(times) - life.logcdf(2)).sum()

    best = optimize.minimize(loss, [0.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(maximum.u[:, 0], best.x, atol=1e-5)
