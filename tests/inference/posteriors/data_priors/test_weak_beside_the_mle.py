"""Weak() follows the data: it agrees with the MLE, whatever the units and the design."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.oracle import TRUTHS, member
from support.samples import STRENGTHS

import lifebayes as lb
from lifebayes import Gamma, Weak, fit

FLUID = lb.datasets.load_insulating_fluid()


@pytest.mark.parametrize("dist", [dist for dist, truth in TRUTHS.items() if len(truth) < 3])
def test_weak_has_means_whatever_the_unit(dist):
    def answers(unit):
        test = {"dist": dist, "free": list(TRUTHS[dist]), "censoring": lb.TypeI(200, 5 * unit)}
        result = fit(unit * np.array([1.1, 2.9, 4.2]), **test, prior=Weak())
        assert np.isfinite([*result.params, *result.bse, result.log_evidence]).all()
        return [*result.quantile([0.1, 0.9]) / unit, *result.predict(3 * unit).iloc[0]]

    assert answers(3600.0) == approx(answers(1.0), rel=2e-5)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "gamma", "gompertz", "loglogistic"])
@pytest.mark.parametrize("units", [100, 400])
def test_weak_agrees_with_the_mle_on_a_hundred_failures(dist, units):
    times = np.sort(member(dist, TRUTHS[dist]).rvs(units, random_state=3))[:100]
    if (dist, units) == ("gompertz", 400):  # a steep hazard, whose shape is far from 1
        times = np.sort(stats.gompertz(1e-4).rvs(units, random_state=3))[:100]
    result = fit(times, dist=dist, censoring=lb.TypeII(units), prior=Weak())
    assert (abs(result.params - result.mle.params) < 0.6 * result.mle.bse).all()


def test_weak_does_not_depend_on_a_covariates_unit_or_origin():
    results = [
        fit("time ~ x", FLUID.assign(x=a + b * FLUID["voltage"]), dist="weibull", prior=Weak())
        for a, b in ((0, 1), (273, 1000))
    ]
    found = [
        r.predict(0.1, "quantile", at={"x": x}) for r, x in zip(results, (25, 25273), strict=True)
    ]
    pd.testing.assert_frame_equal(*found, rtol=1e-4)
    assert "at the mean covariates" in " ".join(str(results[0].summary()).split())


def test_weak_with_no_failures_and_in_a_study():
    with pytest.warns(lb.LifeBayesWarning, match=r"Weak\(\) decides"):
        result = fit([], dist="weibull", censoring=lb.TypeI(20, 1000), prior=Weak())
    assert 0.8 < result.predict(1000)["lower"].item() < 1
    scheme, prior = lb.TypeII(10, 4), {"shape": Gamma(4, 2), "scale": Weak()}
    estimators = {"it": lb.Estimator(prior)}
    study = lb.simulate("weibull", {"shape": 2, "scale": 9}, scheme, estimators, reps=2, seed=1)
    alone = fit(study.sample(1), dist="weibull", censoring=scheme, prior=prior)
    assert study.estimates.iloc[1].to_numpy() == approx(alone.params.to_numpy())


@pytest.mark.parametrize("wrapper", [lb.Cure, lb.Threshold])
def test_weak_around_a_wrapped_family_does_not_depend_on_the_unit(wrapper):
    times = np.array([61.0, 70, 78, 85, 96, 110, 131])
    test = {"dist": wrapper("lognormal"), "prior": Weak(), "seed": 1}
    results = [fit(k * times, censoring=lb.TypeI(12, k * 300), **test) for k in (1, 60)]
    assert results[1].reliability(60 * 90) == approx(results[0].reliability(90), rel=1e-5)


class AlphaPower(lb.Family):
    """On narrow data its alpha is huge, and only loosely known."""

    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return (alpha ** (1 - np.exp(-lam * t)) - 1) / (alpha - 1)


def test_weak_priors_follow_a_shape_that_is_far_from_one():
    times = stats.gumbel_r(2, 0.5).ppf(np.arange(1, 61) / 61)
    mle = fit(times, dist=AlphaPower)
    assert mle.params["alpha"] > 1e20
    b10 = fit(times, dist=AlphaPower, prior=lb.Weak()).predict(0.1, "quantile").iloc[0]
    assert b10["estimate"] == approx(mle.quantile(0.1), abs=b10["se"])


def test_weak_priors_say_when_they_decide_the_result():
    with pytest.warns(lb.LifeBayesWarning, match="Weak.. is not weak here for alpha"):
        fit(STRENGTHS, dist=AlphaPower, prior=lb.Weak(), loss=lb.AbsoluteError())


@pytest.mark.parametrize(
    ("formula", "ancillary", "name"),
    [("t ~ 0 + g + year", None, "year"), ("t ~ year", {"shape": "~ 0 + g + year"}, "shape:year")],
)
def test_weak_priors_beside_a_factor_that_stands_for_the_intercept(formula, ancillary, name):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.resize(["a", "b"], 100), "year": rng.integers(2000, 2021, 100)})
    since = 0.05 * (rows["year"] - 2010)
    rows["t"] = np.exp(9 + since) * rng.weibull(np.exp(0.5 + since))
    res = fit(formula, rows, dist="weibull", ancillary=ancillary, prior=lb.Weak(), seed=1)
    assert res.params[name] == approx(res.mle.params[name], abs=0.2 * res.mle.bse[name])
    assert res.bse[name] == approx(res.mle.bse[name], rel=0.1)


def test_weak_priors_are_no_vaguer_for_a_rare_level():
    rows = pd.DataFrame({"t": STRENGTHS, "g": np.where(np.arange(40) % 19 == 9, "b", "a")})
    res = fit("t ~ 1", rows, dist="weibull", ancillary={"shape": "~ g"}, prior=lb.Weak())
    assert "shape:g[T.b] ~ normal(mean 0, sd 2)" in " ".join(str(res.summary()).split())


def test_the_weak_prior_of_an_intercept_is_drawn():
    rows = pd.DataFrame({"t": STRENGTHS, "x": np.resize([1.0, 3.0], 40)})
    res = fit("t ~ x", rows, dist="weibull", fixed={"shape": 1}, prior=lb.Weak())
    lines = res.plot("posterior", param="Intercept").get_lines()
    (_, y), *_ = (line.get_data() for line in lines if line.get_label() == "prior")
    # Its variance is 3² at the mean of x, plus that of the slope, 3², times 2².
    assert y.max() == approx(stats.norm.pdf(0, scale=np.sqrt(45)), rel=1e-3)
