"""A threshold's posterior, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from support.shifted import WAITS, frame

import lifebayes as lb
from lifebayes import Threshold, fit


@pytest.mark.parametrize("shape", [0.15, 1.0, 1.8])
def test_the_posterior_of_a_threshold_with_or_without_a_pole(shape):
    """With the shape known and 1 / scale as the prior, the scale integrates out in closed form."""
    first, later = WAITS.min(), np.sort(WAITS)[1:] - WAITS.min()

    def mass(up_to, power=0):
        def density(v):  # v = gap^shape takes the pole away
            gap = v ** (1 / shape)
            total = (v + ((later + gap) ** shape).sum()) / (later**shape).sum()
            return (first - gap) ** power * np.prod((1 + gap / later) ** (shape - 1)) / total**25

        return integrate.quad(density, (first - up_to) ** shape, first**shape, epsrel=1e-11)[0]

    prior = {"scale": lb.Jeffreys(), "threshold": stats.uniform(0, 100)}
    result = fit(WAITS, dist=Threshold("weibull"), fixed={"shape": shape}, prior=prior)
    whole = mass(first)
    assert result.params["threshold"] == pytest.approx(mass(first, 1) / whole, rel=1e-6)
    assert mass(result.conf_int().loc["threshold"].iloc[0]) / whole == pytest.approx(0.025, 1e-4)


def test_compressed_rows_keep_the_kinks_before_the_first_failure():
    rng = np.random.default_rng(5)
    data = frame(100 + 2000 * rng.standard_exponential(600), rng.uniform(10, 1000, 600))
    prior = {"rate": lb.Gamma(1, 1000), "threshold": stats.uniform(0, 500)}
    result = fit(data, dist=Threshold("exponential"), prior=prior)
    grid = np.linspace(0, data["time"][data["event"]].min(), 4001)
    exposure = 1000 + np.maximum(data["time"].to_numpy() - grid[:, None], 0).sum(axis=1)
    density = (exposure[-1] / exposure) ** (1 + data["event"].sum())
    expected = integrate.simpson(grid * density) / integrate.simpson(density)
    assert result.params["threshold"] == pytest.approx(expected, rel=1e-6)


def test_a_study_gives_each_sample_its_own_first_failure():
    prior = {"threshold": stats.uniform(0, 100)}
    study = lb.simulate(
        Threshold("exponential"),
        {"rate": 1, "threshold": 50},
        lb.TypeII(10, 10),
        {"MLE": lb.Estimator(), "Bayes": lb.Estimator(prior=prior)},
        fixed="rate",
        reps=8,
        seed=1,
    )
    bias = study.table["bias"].to_numpy()
    assert bias[0] - bias[1] == pytest.approx(0.1, rel=1e-4)  # the posterior mean is 1 / n earlier


def test_limits_before_the_first_failure_allow_for_the_atom():
    """Given the rate, -log R(t) is 0 or else exponential, with a mean of 1 / 25."""
    prior, t = {"threshold": stats.uniform(0, 100), "rate": lb.Jeffreys()}, WAITS.min() - 0.5
    row = fit(WAITS, dist=Threshold("exponential"), prior=prior).predict([t]).iloc[0]
    passed = (1 + 25 * 0.5 / (WAITS - WAITS.min()).sum()) ** -24
    assert [row["lower"], row["upper"]] == pytest.approx([(0.025 / passed) ** (1 / 25), 1], 1e-4)


def test_weak_priors_keep_the_threshold_before_the_first_failure():
    result = fit(WAITS, dist=Threshold("exponential"), prior=lb.Weak(), fixed={"rate": 0.05})
    assert result.params["threshold"] == pytest.approx(WAITS.min() - 20 / 25, rel=1e-6)
