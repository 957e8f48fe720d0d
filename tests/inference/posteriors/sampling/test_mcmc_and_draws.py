"""Independent draws and Markov chains, against the exact posterior."""

import numpy as np
import pytest
from pytest import approx
from support.samples import CHATURVEDI, JANG, JANG_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit
from lifebayes.inference.posteriors.sampling import mcmc


@pytest.mark.parametrize(
    "options",
    [
        {**JANG, "prior": JANG_PRIOR},
        {
            **CHATURVEDI,
            "prior": {"shape": lb.Contaminated(Gamma(4, 4), 0.4), "scale": lb.InverseGamma(6, 6)},
        },
    ],
)
def test_draws_and_chains_agree_with_the_exact_posterior(options):
    exact = fit(**options)
    draws = exact.posterior.sample(20_000, seed=1)
    assert (abs(draws.mean() - exact.params) < 4 * exact.bse / np.sqrt(20_000)).all()
    assert draws.lt(exact.conf_int(0.2)["lower"]).mean().to_numpy() == approx(0.1, abs=0.008)
    assert draws.nunique().min() > 19_900

    chains = fit(**options, method="mcmc", seed=1)
    diagnostics = chains.posterior.diagnostics
    assert (diagnostics["rhat"] < 1.01).all()
    assert (abs(chains.params - exact.params) < 4 * exact.bse / np.sqrt(diagnostics["ess"])).all()
    for method in ("equal-tailed", "hpd"):
        assert chains.conf_int(method=method).to_numpy() == approx(
            exact.conf_int(method=method).to_numpy(), rel=0.08
        )
    assert chains.reliability(1, lb.ZeroOne()) == approx(
        exact.reliability(1, lb.ZeroOne()), rel=0.01
    )
    assert list(fit(**options, method="mcmc", seed=1).params) == list(chains.params)


def test_poor_chains_draw_a_warning(monkeypatch):
    monkeypatch.setattr(
        mcmc.Walkers, "sweep", lambda self, tuning=0.0: setattr(self, "w", self.w + 1e-4)
    )
    with pytest.warns(lb.LifeBayesWarning, match="mixed poorly"):
        fit(**JANG, prior=JANG_PRIOR, method="mcmc", seed=1)
