"""A fit by mode has all that a single fit of its kind has, with the right values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

import lifebayes as lb

TIMES, MODES = [2, 3, 7, 8, 11, 19], list("abbabb")
# Under Gamma(2, 5) priors, with 50 hours on test.
SHAPES, RATE = np.array([4, 6]), 55
POSTERIORS = stats.gamma(SHAPES, scale=1 / RATE)


def by_mode(**options):
    return lb.fit(TIMES, cause=MODES, **{"dist": "exponential", **options})


@pytest.fixture(scope="module")
def bayes():
    return by_mode(prior=lb.Gamma(2, 5))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


NEEDED = {
    "reliability": [5],
    "hazard": [5],
    "quantile": [0.1],
    "predict": [5],
    "forecast": [5],
    "estimate": [lambda: 1.0],
    "t_test": [],
    "wald_test": [],
    "compare_lr_test": [None],
    "gof": [20],
    "sensitivity": [[0, 0.5]],
}


@pytest.mark.filterwarnings("ignore:.*simulated tests had no MLE")
@pytest.mark.parametrize("prior", [None, lb.Gamma(2, 5)])
def test_every_public_name_answers_or_says_why_not(prior):
    single, unit = lb.fit(TIMES, dist="exponential", prior=prior), by_mode(prior=prior)
    refused = []
    for results in (unit, unit.causes["a"]):
        assert public(single) <= public(results)
        for name in sorted(public(single) - {"plot"}):
            member, arguments = getattr(results, name), NEEDED.get(name, [])
            if name in ("t_test", "wald_test"):
                arguments = [np.eye(len(results.params))]
            try:
                if callable(member):
                    member(*arguments)
            except lb.LifeBayesError:
                refused.append(name)
    # Every unit has failed, there are no covariates, and None is no fit.
    meaningless = {"forecast", "next_failures", "ratios", "compare_lr_test"}
    assert [name for name in refused if name not in meaningless] == ["gof", "residuals"]


def test_evidence_and_mle(bayes):
    each = 2 * np.log(5) + special.gammaln(SHAPES) - SHAPES * np.log(RATE)
    assert bayes.log_evidence == approx(each.sum())
    assert bayes.without("a").log_evidence == approx(each[1])
    assert_allclose(bayes.mle.params, [2 / 50, 4 / 50])
    assert bayes.mle.params.index.equals(bayes.params.index)
    assert bayes.mle.llf == approx(bayes.llf) == approx(2 * np.log(0.04) + 4 * np.log(0.08) - 6)
    assert bayes.mle.without("b").reliability(5) == approx(np.exp(-0.2))
    assert isinstance(bayes, lb.BayesResults) and isinstance(bayes.mle, lb.MLEResults)
    assert repr(bayes).startswith("<ModesResults")
    assert bayes.model["a"] is bayes.causes["a"].model
    with pytest.warns(lb.LifeBayesWarning, match="improper"):
        assert np.isnan(by_mode(prior={"a": lb.Gamma(2, 5), "b": lb.Jeffreys()}).log_evidence)


def test_a_mode_with_no_mle_is_named():
    found = lb.fit(TIMES, dist="weibull", cause=list("abbbbb"), prior=lb.Weak())
    with pytest.raises(lb.NoEstimateError, match=r"Mode 'a'.* shape and scale\.$"):
        _ = found.mle


def test_the_joint_posterior(bayes):
    posterior = pickle.loads(pickle.dumps(bayes)).posterior
    assert_allclose(posterior.mode, (SHAPES - 1) / RATE, rtol=1e-6)
    draws = posterior.sample(20_000, seed=1)
    assert draws.columns.equals(bayes.params.index) and posterior.mode.index.equals(draws.columns)
    assert_allclose([draws.mean(), draws.std()], [POSTERIORS.mean(), POSTERIORS.std()], rtol=0.02)
    assert abs(draws.corr().iloc[0, 1]) < 0.025
    assert repr(posterior) == "<posterior of a:rate, b:rate>"
    with pytest.raises(lb.LifeBayesError, match="Only a fit with method='mcmc'"):
        _ = posterior.diagnostics


def test_chains_of_different_modes_are_independent():
    pytest.importorskip("arviz")
    found = by_mode(dist="rayleigh", prior=lb.Weak(), method="mcmc", seed=1)
    chains = found.posterior.to_arviz().posterior
    own = found.causes["b"].posterior.to_arviz(chains.sizes["draw"]).posterior
    [name] = own.data_vars
    assert_allclose(chains[f"b:{name}"], own[name])
    ranks = stats.spearmanr(*(np.ravel(chains[f"{mode}:{name}"]) for mode in "ab"))
    assert abs(ranks.statistic) < 0.05
    assert found.posterior.diagnostics.index.equals(found.params.index)


def test_risk(bayes):
    risks = bayes.posterior_risk(t=5)
    mean, square = ((1 + k * 5 / RATE) ** -10 for k in (1, 2))
    assert_allclose(risks, [*POSTERIORS.var(), square - mean**2, 10 / RATE**2], rtol=1e-6)
    total = stats.gamma(10, scale=1 / RATE)
    deviation = total.expect(lambda rate: abs(rate - total.median()))
    found = by_mode(prior=lb.Gamma(2, 5), loss=lb.AbsoluteError()).posterior_risk(t=5)
    assert found["h(5)"] == approx(deviation, rel=1e-4)


def test_sensitivity_to_one_modes_prior(bayes):
    own, eps = bayes.causes["b"], [0, 0.3]
    assert_allclose(bayes.sensitivity(eps, param=("b", "rate")), own.sensitivity(eps))
    assert bayes.sensitivity(eps).columns.name == "a:rate"
    found = bayes.sensitivity(eps, 5, param="b:rate")
    assert_allclose(found, own.sensitivity(eps, 5) * (1 + 5 / RATE) ** -4, rtol=1e-7)
    assert_allclose(found.loc[0], (1 + 5 / RATE) ** -10, rtol=1e-7)


def test_contamination(bayes):
    assert bayes.contamination is None
    found = by_mode(prior={"a": lb.Gamma(2, 5), "b": lb.Contaminated(lb.Gamma(2, 5), 0.2)})
    assert list(found.contamination) == ["b"]
    assert found.contamination["b"].rate == approx(2 * 50 / 4, rel=1e-5)
    assert found.sensitivity([0.2]).loc[0.2, "estimate"] == approx(found.params["b", "rate"])


@pytest.mark.parametrize("labels", [("a", "b"), (1, 2), ("seal leak", "wear-out")])
def test_wald_tests_across_modes(labels):
    found = lb.fit(TIMES, dist="exponential", cause=[labels[each == "b"] for each in MODES])
    same = f"{labels[0]}:rate = {labels[1]}:rate"
    assert found.t_test(same).tvalue.item() == approx(-2 / np.sqrt(6), rel=1e-6)
    assert found.wald_test(np.eye(2)).statistic == approx(6, rel=1e-6)
    assert_allclose(found.pvalues, 2 * stats.norm.sf(np.sqrt([2, 4])), rtol=1e-6)
    with pytest.raises(lb.LifeBayesError, match="Cannot read the hypothesis"):
        found.t_test("rate = 1")


def test_degrees_of_freedom():
    rows = pd.DataFrame({"t": TIMES, "x": [0, 0, 1, 1, 0, 1]})
    found = lb.fit("t ~ x", rows, dist="exponential", cause=MODES)
    assert (found.df_model, found.df_resid) == (2, 2)


def test_one_fit_is_not_tested_against_a_fit_by_mode():
    with pytest.raises(lb.LifeBayesError, match="same cause"):
        lb.fit(TIMES, dist="weibull").compare_lr_test(by_mode())


def test_the_unit_allows_for_the_error_of_an_empirical_bayes_estimate():
    """Its variance is that at the estimate, plus (d mean / d shape × the shape's error)²."""
    scale = {"scale": lb.Gamma(4, 0.3)}
    priors = {"a": lb.Gamma(2, 5), "b": {"shape": lb.EmpiricalBayes(), **scale}}
    families = {"a": "exponential", "b": "weibull"}
    found = by_mode(dist=families, prior=priors)
    shape, error = found.params["b", "shape"], found.bse["b", "shape"]
    low, at, high = (
        by_mode(dist=families, prior=priors | {"b": scale}, fixed={"b": {"shape": shape + step}})
        .predict(0.3, "quantile")
        .iloc[0]
        for step in (-0.01, 0, 0.01)
    )
    row = found.predict(0.3, "quantile").iloc[0]
    slope = (high["estimate"] - low["estimate"]) / 0.02
    assert row["se"] == approx(np.hypot(at["se"], slope * error), rel=5e-3)
    assert row["lower"] < at["lower"] and row["upper"] > at["upper"]
    of_shape = found.predict(kind=lambda shape: shape["b"]).iloc[0]
    assert_allclose(of_shape, [shape, error, *found.conf_int().loc["b", "shape"]], rtol=1e-3)


def test_the_range_of_a_reliability_ignores_priors_that_the_data_rule_out():
    found = by_mode(dist="weibull", fixed={"shape": 2}, prior=lb.Gamma(2, 0.1))
    scale = np.geomspace(1, 600, 3000)[:, None]
    squares = np.sum(np.square(TIMES))
    priors = scale * stats.gamma.pdf(scale, 2, scale=10)
    rivals = scale * stats.gamma.pdf(scale, 2, scale=np.geomspace(10, 0.01, 500))
    likelihood = scale**-4.0 * np.exp(-squares / scale**2)
    mass = (0.9 * priors + 0.1 * rivals) * likelihood
    means = (mass * np.exp(-25 / scale**2)).sum(axis=0) / mass.sum(axis=0)
    row = found.sensitivity([0.1], 5).iloc[0] / found.causes["b"].reliability(5)
    assert_allclose(row[["lower", "upper"]], [means.min(), means.max()], rtol=1e-5)


@pytest.mark.parametrize("cause", [None, MODES])
def test_a_mean_outside_its_interval_is_remarked_on(cause):
    """R(t) has the mean (1 + t / rate)^-shape, and far out its upper limit is much smaller."""
    found = lb.fit(TIMES, dist="exponential", cause=cause, prior=lb.Gamma(2, 5))
    assert "very long tail" in " ".join(str(found.summary(t=500)).split())
    assert "outside its" not in " ".join(str(found.summary(t=5)).split())
