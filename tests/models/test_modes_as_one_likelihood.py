"""Independent blocks are only a shortcut: one likelihood of all the modes gives the same."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes.models.competing.model import Competing

ROWS = pd.DataFrame(
    {
        "time": [2, 3, 5, 7, 8, 11, 12, 14, 16, 19, 20, 20],
        "event": [1] * 10 + [0] * 2,
        "mode": list("aababbabbb") + [None] * 2,
        "x": [0, 1, 1, 0, 0, 1, 1, 0, 1, 0, 1, 0],
    }
)
FAMILIES = {"a": "exponential", "b": "weibull"}


def both_ways(monkeypatch, right="1", **options):
    """By blocks, and then with the shortcut off for the rest of the test."""

    def fitted():
        return lb.fit(f"Surv(time, event) ~ {right}", ROWS, cause="mode", **options)

    by_blocks = fitted()
    monkeypatch.setattr(Competing, "independent", False)
    general = fitted()
    assert by_blocks._fit.independent and not general._fit.independent
    return by_blocks, general


@pytest.mark.parametrize(("right", "at"), [("1", None), ("x", {"x": 1})])
def test_the_same_maximum(monkeypatch, right, at):
    by_blocks, general = both_ways(monkeypatch, right, dist=FAMILIES)
    assert general.llf == approx(by_blocks.llf, abs=1e-9)
    assert_allclose(general.cov_params(), by_blocks.cov_params(), rtol=1e-5, atol=1e-7)
    for ask in (
        lambda each: each.summary(t=5, at=at).to_frame(),
        lambda each: each.predict(0.2, "quantile", method="profile", at=at),
        lambda each: each.causes["b"].summary(t=5, at=at).to_frame(),
        lambda each: each.causes["b"].conf_int(method="profile"),
    ):
        assert_allclose(ask(general), ask(by_blocks), rtol=1e-5)
    alone = by_blocks.causes["b"].predict(5, at=at)
    assert_allclose(general.without("a").predict(5, at=at), alone, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*simulated tests had no MLE")
def test_the_same_simulated_tests_give_the_same_bootstrap(monkeypatch):
    times, options = ROWS["time"][:10], {"dist": "exponential", "censoring": lb.TypeII(12)}
    asked = {"method": "bootstrap", "reps": 40, "seed": 1}
    expected = lb.fit(times, cause=ROWS["mode"][:10], **options).conf_int(**asked)
    monkeypatch.setattr(Competing, "independent", False)
    general = lb.fit(times, cause=ROWS["mode"][:10], **options)
    assert_allclose(general.conf_int(**asked), expected, rtol=1e-3)
    assert_allclose(general.causes["b"].conf_int(**asked), expected.loc["b"], rtol=1e-3)


def test_the_same_posterior(monkeypatch):
    priors = {"a": lb.Gamma(2, 40), "b": {"shape": stats.lognorm(0.4, scale=2), "scale": lb.Weak()}}
    by_blocks, general = both_ways(monkeypatch, dist=FAMILIES, prior=priors)
    general = pickle.loads(pickle.dumps(general))
    assert general.log_evidence == approx(by_blocks.log_evidence, abs=1e-5)
    for ask in (
        lambda each: each.summary(t=5).to_frame(),
        lambda each: each.causes["b"].predict(0.2, "quantile"),
    ):
        expected = ask(by_blocks)
        assert (ask(general) - expected).div(expected["se"], axis=0).abs().max(axis=None) < 1e-3
    assert_allclose(general.causes["b"].mle.params, by_blocks.causes["b"].mle.params, rtol=1e-6)
    with pytest.raises(lb.LifeBayesError, match="needs a likelihood of its own"):
        general.causes["b"].gof()
