"""Priors in an engineer's terms: on a life such as B10, and Weak()."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from support.oracle import TRUTHS, BruteForce, loglik, member
from support.samples import SMALL, SMALL_ROWS

import lifebayes as lb
from lifebayes import Gamma, Weak, fit

FLUID = lb.datasets.load_insulating_fluid()
# The scale at which a family's B10 is a given life.
SCALES = {
    "weibull": lambda shape, life: life / (-np.log(0.9)) ** (1 / shape),
    "gamma": lambda shape, life: life / stats.gamma.ppf(0.1, shape),
    "lomax": lambda shape, life: life / (0.9 ** (-1 / shape) - 1),
    "ghl": lambda shape, life: life / np.log(2 * 0.9 ** (-1 / shape) - 1),
}


@pytest.mark.parametrize("dist", SCALES)
@pytest.mark.parametrize("bounded", [True, False])
def test_a_prior_on_b10_against_brute_force(dist, bounded):
    on_life = stats.loguniform(0.5, 1.5) if bounded else stats.lognorm(0.4)
    on_shape = stats.loguniform(0.7, 3)  # were it to reach 0, the scale would have no mean
    result = fit(**SMALL, dist=dist, prior={"shape": on_shape, "B10": on_life})

    def log_density(shape, life):
        height = loglik(dist, {"shape": shape, "scale": SCALES[dist](shape, life)}, **SMALL_ROWS)
        return height + on_shape.logpdf(shape) + on_life.logpdf(life)

    lives = tuple(np.log([0.5, 1.5])) if bounded else (-3, 3)
    brute = BruteForce(log_density, {"shape": tuple(np.log([0.7, 3])), "life": lives}, 80)
    shape, life = brute.params.values()
    assert list(result.params.index) == ["shape", "scale"]
    assert [*result.params, result.quantile(0.1), result.log_evidence] == approx(
        [*map(brute.mean, (shape, SCALES[dist](shape, life), life)), brute.log_evidence], rel=1e-6
    )
    lower = result.predict(0.1, "quantile")["lower"].item()
    assert brute.cdf("life", lower) == approx(0.025, abs=5e-6)
    assert "B10 ~ log" in str(result.summary())


def test_the_joint_mode_is_that_of_the_familys_parameters():
    prior = {"shape": Gamma(4, 3), "B10": Gamma(3, 2)}
    result = fit(**SMALL, dist="weibull", prior=prior, loss=lb.AbsoluteError())

    def depth(x):
        factor = (-np.log(0.9)) ** (1 / x[0])
        prior = 3 * np.log(x[0]) - 3 * x[0] + 2 * np.log(x[1] * factor) - 2 * x[1] * factor
        height = loglik("weibull", {"shape": x[0], "scale": x[1]}, **SMALL_ROWS)
        return -(height + prior + np.log(factor))

    best = optimize.minimize(depth, [1, 9], method="Nelder-Mead", tol=1e-12).x
    assert result.posterior.mode.to_numpy() == approx(best, rel=1e-6)


def test_a_prior_on_the_median_of_an_exponential_is_conjugate():
    result = fit(**SMALL, dist="exponential", prior={"B50": lb.InverseGamma(2, 3 * np.log(2))})
    assert result.params["rate"] == approx(10 / 75.69)
    table = result.compare({"rate": Gamma(2, 3)}, {"B1": lb.Jeffreys()})
    assert list(table["rate"][-2:]) == approx([10 / 75.69, 8 / 72.69])


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        ({"B10": Gamma(2, 1), "scale": Gamma(2, 1)}, {}, "B10 and scale both.*Remove"),
        ({"B10": Gamma(2, 1), "B50": Gamma(2, 1)}, {}, "Only one of B10 and B50"),
        ({"B100": Gamma(2, 1)}, {}, "between 0 and 100"),
        ({"B10": Gamma(2, 1)}, {"fixed": {"scale": 3}}, "which is fixed"),
        ({"B10": stats.uniform(-2, 1)}, {}, "no weight to the range of B10"),
        ({"B10": lb.EmpiricalBayes()}, {}, "Give it for scale"),
        ({"B10": Gamma(2, 1)}, {"right": "voltage"}, "for each condition"),
    ],
)
def test_refusals(prior, options, message):
    formula, fixed = f"time ~ {options.get('right', 1)}", options.get("fixed")
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(formula, FLUID, dist="weibull", prior={"shape": Gamma(2, 1), **prior}, fixed=fixed)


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


@pytest.mark.parametrize(
    ("prior", "named"),
    [
        ({"shape": Gamma(400, 100), "scale": Gamma(2, 0.2)}, ["shape"]),
        ({"shape": Gamma(2, 2), "scale": stats.uniform(100, 100)}, ["scale"]),
        ({"shape": stats.uniform(0.5, 3), "B10": stats.lognorm(0.3, scale=500)}, ["B10"]),
        ({"shape": Gamma(0.001, 0.001), "scale": stats.uniform(0, 1e6)}, []),
        ({"shape": Gamma(2, 2), "scale": Gamma(2, 0.2)}, []),
    ],
)
@pytest.mark.filterwarnings("ignore:.*NaN")
def test_the_summary_notes_a_prior_that_the_data_contradict(prior, named):
    text = " ".join(str(fit(**SMALL, dist="weibull", prior=prior).summary()).split())
    assert re.findall(r"contradict the prior of (\w+)", text) == named
    assert ("near 0.97" in text) == (named == ["shape"])


def test_a_vague_gamma_is_not_vague_in_large_units():
    prior = {"shape": Gamma(2, 1), "scale": Gamma(0.001, 0.001)}
    times = 1000 * FLUID["time"]
    assert "contradict the prior of scale" in str(fit(times, dist="weibull", prior=prior).summary())
    assert "contradict" not in str(fit(times / 1000, dist="weibull", prior=prior).summary())


def test_a_priors_constants_are_readable_in_the_summary_alone():
    prior = Gamma.from_interval(0.05, 0.3)
    result = fit(**SMALL, dist="exponential", prior=prior)
    assert f"Gamma({prior.shape:.4g}, {prior.rate:.4g})" in str(result.summary())
    assert result.compare(prior).index[-1] == f"Gamma({prior.shape:.12g}, {prior.rate:.12g})"


def test_the_prior_of_the_scale_is_drawn_from_that_of_b10():
    prior = {"B10": stats.lognorm(0.4)}
    ax = fit(**SMALL, dist="weibull", fixed={"shape": 1}, prior=prior).plot("posterior")
    x, density = next(each for each in ax.lines if each.get_label() == "prior").get_xydata().T
    assert density == approx(stats.lognorm.pdf(x, 0.4, scale=-1 / np.log(0.9)), rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("wrapper", [lb.Cure, lb.Threshold])
def test_weak_around_a_wrapped_family_does_not_depend_on_the_unit(wrapper):
    times = np.array([61.0, 70, 78, 85, 96, 110, 131])
    test = {"dist": wrapper("lognormal"), "prior": Weak(), "seed": 1}
    results = [fit(k * times, censoring=lb.TypeI(12, k * 300), **test) for k in (1, 60)]
    assert results[1].reliability(60 * 90) == approx(results[0].reliability(90), rel=1e-5)
