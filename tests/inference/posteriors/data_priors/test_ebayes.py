"""E-Bayes. An exponential's posterior is Gamma(a + r, b + T), for r failures in an exposure T."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from support.life_tests import UNITS, exposure, progressive_tests

import lifebayes as lb

TIMES, R, T = np.array([0.2, 0.5, 1.1, 1.6]), 4, 13.0
TEST = {"dist": "exponential", "censoring": lb.TypeII(10, 4)}
PRIOR = lb.EBayes(stats.beta(2, 3), stats.uniform(0, 8))
_x, _w = special.roots_sh_legendre(30)
SHAPE, RATE = R + _x[:, None], T + 8 * _x
WEIGHT = np.outer(_w * stats.beta(2, 3).pdf(_x), _w)


def averaged(values):
    return (WEIGHT * values).sum()


@pytest.fixture(scope="module")
def res():
    return lb.fit(TIMES, prior=PRIOR, **TEST)


def test_estimates_are_averages_of_bayes_estimates(res):
    assert res.params["rate"] == pytest.approx((R + 0.4) * np.log1p(8 / T) / 8, rel=2e-6)
    expected = {
        lb.Linex(5): SHAPE * np.log1p(5 / RATE) / 5,
        lb.Entropy(1): (SHAPE - 1) / RATE,
        lb.AbsoluteError(): stats.gamma.median(SHAPE) / RATE,
        lb.Balanced(lb.SquaredError(), 0.25): 0.25 * R / T + 0.75 * SHAPE / RATE,
    }
    for loss, values in expected.items():
        assert res.hazard(1, loss) == pytest.approx(averaged(values), rel=1e-5)
    assert res.reliability(2) == pytest.approx(averaged((1 + 2 / RATE) ** -SHAPE), rel=1e-5)
    assert res.posterior_risk()["rate"] == pytest.approx(averaged(SHAPE / RATE**2), rel=1e-5)


def test_the_posterior_is_the_average_of_the_posteriors(res):
    law = stats.gamma(SHAPE, scale=1 / RATE)
    assert res.bse["rate"] ** 2 == pytest.approx(
        averaged(law.var() + law.mean() ** 2) - averaged(law.mean()) ** 2, rel=1e-5
    )
    levels = [averaged(law.cdf(limit)) for limit in res.conf_int(0.1).iloc[0]]
    np.testing.assert_allclose(levels, [0.05, 0.95], atol=1e-4)
    low, high = res.conf_int(0.1, "hpd").iloc[0]
    assert averaged(law.pdf(low)) == pytest.approx(averaged(law.pdf(high)), rel=2e-3)
    mode = optimize.minimize_scalar(lambda x: -averaged(law.pdf(x)), bounds=(0.1, 0.4)).x
    assert res.posterior.mode["rate"] == pytest.approx(mode, rel=1e-3)
    first_half = res.posterior.sample(4000, seed=1)["rate"][:2000]
    assert first_half.mean() == pytest.approx(res.params["rate"], rel=0.04)
    assert pickle.loads(pickle.dumps(res)).reliability(1) == res.reliability(1)


def test_an_estimate_that_some_constants_forbid_does_not_exist(res):
    with pytest.warns(lb.LifeBayesWarning, match="does not exist"):
        assert np.isnan(res.hazard(1, lb.Linex(-T - 0.05)))


def test_no_failures_and_a_long_tailed_constant():
    prior = lb.EBayes(2, stats.lognorm(1.5))
    res = lb.fit([], dist="exponential", censoring=lb.TypeI(5, 1), prior=prior)
    z, w = special.roots_hermitenorm(80)
    assert res.params["rate"] == pytest.approx(w @ (2 / (5 + np.exp(1.5 * z))) / w.sum(), rel=1e-5)


def test_beside_another_parameter():
    def mean(prior):
        priors = {"shape": prior, "scale": lb.Gamma(2, 1)}
        return lb.fit(TIMES, dist="weibull", prior=priors).params

    x, w = special.roots_sh_legendre(4)
    expected = w @ np.array([mean(lb.Gamma(2, 1 + each)) for each in x])
    np.testing.assert_allclose(mean(lb.EBayes(2, stats.uniform(1, 1))), expected, rtol=1e-5)


def test_in_a_study():
    estimators = {"MLE": lb.Estimator(), "E": lb.Estimator(PRIOR)}
    study = lb.simulate("exponential", {"rate": 0.3}, TEST["censoring"], estimators, reps=6, seed=1)
    mle, ebayes = (study.estimates.xs(each, level="estimator")["rate"] for each in estimators)
    np.testing.assert_allclose(ebayes, (R + 0.4) * np.log1p(8 * mle / R) / 8, rtol=2e-6)


def test_refusals():
    for shape in (0, "c", stats.norm(1), stats.uniform, stats.poisson(3)):
        with pytest.raises(lb.LifeBayesError, match="EBayes's shape"):
            lb.EBayes(shape, 1)
    for cause, options in {
        "to sample": {"dist": "exponential", "prior": PRIOR, "method": "mcmc"},
        "range over": {"dist": "lognormal", "prior": {"mu": PRIOR, "sigma": PRIOR}},
        "combined": {"dist": "gamma", "prior": {"shape": PRIOR, "scale": lb.EmpiricalBayes()}},
        "several": {"dist": "exponential", "prior": lb.EBayes(1, 1), "cause": list("abab")},
    }.items():
        with pytest.raises(lb.LifeBayesError, match=cause):
            lb.fit(TIMES, **options)


def test_limits_with_no_failures_and_shapes_near_0():
    prior = lb.EBayes(stats.beta(2, 3), 1)
    res = lb.fit([], dist="exponential", censoring=lb.TypeI(5, 1), prior=prior)
    levels = [averaged(stats.gamma.cdf(6 * limit, SHAPE - R)) for limit in res.conf_int().iloc[0]]
    np.testing.assert_allclose(levels, [0.025, 0.975], atol=1e-4)


@settings(max_examples=8)
@given(progressive_tests(), UNITS, st.floats(0.1, 5), st.floats(0.1, 20))
def test_a_uniform_rate_has_its_closed_form_in_any_unit(test, unit, shape, width):
    times, scheme = test
    prior = lb.EBayes(shape, stats.uniform(0, unit * width))
    res = lb.fit(unit * times, dist="exponential", censoring=scheme, prior=prior)
    expected = (shape + len(times)) * np.log1p(width / exposure(*test)) / width
    assert unit * res.params["rate"] == pytest.approx(expected, rel=2e-6)


@settings(max_examples=6)
@given(progressive_tests(), st.floats(0.5, 5), st.floats(-6, 1))
def test_it_lies_between_the_results_of_the_extreme_priors(test, least, log_width):
    # So as the range of the rate narrows, it becomes the ordinary Bayes result.
    def figures(prior):
        res = lb.fit(test[0], dist="exponential", censoring=test[1], prior=prior)
        return np.array([res.params["rate"], res.hazard(1, lb.Entropy(1)), *res.conf_int().iloc[0]])

    width = 10**log_width
    middle = figures(lb.EBayes(2, stats.uniform(least, width)))
    assert (figures(lb.Gamma(2, least + width)) < middle).all()
    assert (middle < figures(lb.Gamma(2, least))).all()
