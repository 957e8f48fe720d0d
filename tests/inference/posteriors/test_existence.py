"""Expectations that do not exist, and their neighbours that do."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import gamma, gammaln
from support.samples import CHATURVEDI, JANG, JANG_PRIOR, KIM, SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Entropy, Gamma, InverseGamma, Jeffreys, Linex, Quasi, fit

RATE = 1 + np.log((1 + np.exp(KIM["data"]["time"])) / 2) @ (KIM["data"]["removed"] + 1)
NO_FAILURES = {"data": [], "dist": "exponential", "censoring": lb.TypeI(10, 2)}
# The same prior, with and without the closed form.
BOTH_WAYS = pytest.mark.parametrize("prior", [Gamma(1, 1), stats.gamma(1)], ids=["closed", "grid"])


def absent(function, match="infinite"):
    with pytest.warns(lb.LifeBayesWarning, match=match):
        return np.isnan(function())


@BOTH_WAYS
def test_linex_at_the_posterior_rate(prior):
    for c in (-RATE, -1.001 * RATE, -10 * RATE):
        assert absent(lambda c=c: fit(**KIM, prior=prior, loss=Linex(c)).params["shape"])
    c = -0.999 * RATE
    assert fit(**KIM, prior=prior, loss=Linex(c)).params["shape"] == approx(
        9 / c * np.log1p(c / RATE), rel=1e-6
    )


@BOTH_WAYS
def test_entropy_at_the_posterior_shape(prior):
    for p in (9, 9.01, 30):
        assert absent(lambda p=p: fit(**KIM, prior=prior, loss=Entropy(p)).params["shape"])
    expected = np.exp((gammaln(9) - gammaln(0.1)) / 8.9) / RATE
    assert fit(**KIM, prior=prior, loss=Entropy(8.9)).params["shape"] == approx(expected, rel=1e-6)


@BOTH_WAYS
def test_entropy_of_reliability_at_large_times(prior):
    result = fit(**KIM, prior=prior, loss=Entropy(1.5))
    with pytest.warns(lb.LifeBayesWarning, match=r"R\(17\)"):
        values = result.reliability([16, 17])
    assert values[16.0] == approx((1 - 1.5 * np.log((1 + np.exp(16)) / 2) / RATE) ** 6, rel=1e-6)
    assert np.isnan(values[17.0])


@pytest.mark.parametrize("method", ["exact", "mcmc", "lindley", "tierney-kadane"])
@pytest.mark.parametrize("c", [-1, -1e-4])
def test_negative_linex_under_an_inverse_gamma_prior(method, c):
    prior = {"shape": Gamma(4, 4), "scale": InverseGamma(2, 2)}
    with pytest.warns(lb.LifeBayesWarning, match="estimate of scale"):
        result = fit(**CHATURVEDI, prior=prior, loss=Linex(c), method=method, seed=1)
    assert list(result.params.isna()) == [False, True]
    assert np.isfinite(result.conf_int().to_numpy()).all()


@pytest.mark.parametrize("shape_prior", [Gamma(2, 2), Gamma(400, 200)])
def test_weibull_mean_life(shape_prior):
    result = fit(**SMALL, dist="weibull", prior={**WEIBULL_PRIOR, "shape": shape_prior})
    assert absent(result.mean_life)
    assert 0 < result.mean_life(lb.AbsoluteError()) < 20


def test_weibull_mean_life_exists_when_the_shape_is_bounded_away_from_zero():
    result = fit(**SMALL, dist="weibull", prior={**WEIBULL_PRIOR, "shape": stats.uniform(0.5, 3)})
    assert result.mean_life() == approx(
        result.estimate(lambda shape, scale: scale * np.exp(gammaln(1 + 1 / shape)))
    )


def test_weibull_scale_under_jeffreys_has_a_median_but_no_mean():
    assert absent(lambda: fit(**SMALL, dist="weibull", prior=Jeffreys()).params["scale"])


def test_lognormal_moments_run_out_with_the_failures():
    x = np.array([0.2, 0.9, 1.1])
    result = fit(np.exp(x), dist="lognormal", prior=Jeffreys())
    assert result.params["mu"] == approx(x.mean())
    assert result.params["sigma"] == approx(x.std(ddof=1) * np.sqrt(np.pi))
    assert absent(lambda: result.bse["mu"])


def test_quasi_prior_with_too_few_failures():
    with pytest.raises(lb.NoEstimateError, match="more than 2 failures"):
        fit([0.5, 0.7], dist="ghl", censoring=lb.TypeII(9), prior=Quasi(3))
    with pytest.raises(lb.NoEstimateError, match="improper.*shape runs to 0"):
        fit([0.5, 0.7], dist="exhl", prior=Quasi(3))


@pytest.mark.parametrize("method", ["auto", "mcmc", "lindley"])
@pytest.mark.parametrize("failures", [12, 2000])
def test_jeffreys_on_both_ghl_parameters(method, failures):
    times = lb.distribution("ghl", shape=1).rvs(failures, seed=1)
    with pytest.raises(lb.NoEstimateError, match="improper"):
        fit(times, dist="ghl", free="scale", prior=Jeffreys(), method=method)


def test_weibull_under_jeffreys_with_one_failure():
    with pytest.raises(lb.NoEstimateError, match="improper"):
        fit([3.0], dist="weibull", censoring=lb.TypeI(10, 5), prior=Jeffreys())


def test_lindley_logarithm_of_a_negative_number():
    test = {"data": [0.4], "dist": "exponential", "prior": Gamma(0.2, 1), "method": "lindley"}
    assert absent(lambda: fit(**test, loss=Entropy(0.1)).bse["rate"], "Lindley")
    test = {"data": [0.4], "dist": "exponential", "prior": Gamma(0.2, 1), "loss": Linex(5)}
    assert absent(lambda: fit(**test, method="lindley").params["rate"], "Lindley")
    assert fit(**test).params["rate"] == approx(1.2 / 5 * np.log1p(5 / 1.4))


def test_a_bayes_fit_needs_no_mle():
    result = fit([1.2, 1.5, 2.5, 4], dist="burr12", prior=JANG_PRIOR)
    with pytest.raises(lb.NoEstimateError):
        _ = result.mle
    with pytest.warns(lb.LifeBayesWarning, match="MLE row"):
        table = result.compare()
    assert table.loc["MLE"].isna().all()
    assert table.loc["SquaredError()"].notna().all()
    assert absent(lambda: result.aic, "no finite MLE")


def test_infinite_mean_life_at_the_mle():
    assert absent(fit([0.01, 0.5, 0.9, 30, 4000], dist="loglogistic").mean_life)


def test_evidence_needs_a_proper_prior():
    assert absent(lambda: fit(**JANG, prior=Jeffreys()).log_evidence, "improper")


def test_a_users_loss_whose_expectation_is_infinite():
    class Cubic(lb.Loss):
        def __call__(self, estimate, value):
            return np.abs(estimate - value) ** 3

    result = fit([1.0, 2.0, 4.0], dist="exponential", prior=Jeffreys())
    assert absent(lambda: result.mean_life(Cubic()))


def test_overflow_in_a_users_function_is_not_divergence():
    result = fit(**KIM, prior=Gamma(1, 1))
    assert result.estimate(lambda shape: np.exp(shape)) == approx((1 - 1 / RATE) ** -9)
    assert absent(lambda: result.estimate(lambda shape: np.exp(30 * shape)))


@pytest.mark.parametrize(
    ("test", "function"),
    [
        ({**SMALL, "dist": "lognormal", "prior": Jeffreys()}, lambda mu: np.exp(mu)),
        ({**NO_FAILURES, "prior": Gamma(0.5, 1)}, lambda rate: 1 / rate),
        ({**SMALL, "dist": "weibull", "prior": WEIBULL_PRIOR}, lambda shape: gamma(1 + 1 / shape)),
    ],
)
def test_overflow_in_a_users_function_is_not_the_end_of_its_tail(test, function):
    assert absent(lambda: fit(**test).estimate(function))


def test_a_scipy_prior_keeps_its_mass_below_the_smallest_float():
    assert fit(**NO_FAILURES, prior=stats.gamma(0.001)).params["rate"] == approx(0.001 / 21)
    assert absent(fit(**NO_FAILURES, prior=stats.beta(0.5, 0.5)).mean_life)


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
@pytest.mark.parametrize("right", ["v", "v + w"])
def test_regression_moments_run_out_with_the_degrees_of_freedom(right):
    frame = pd.DataFrame({"t": [1, 0.22, 1.76, 0.88, 3], "v": range(5), "w": [0, 1, 1, 0, 1]})
    frame = frame[: 4 + ("w" in right)]
    result = fit(f"t ~ {right}", frame, dist="lognormal", prior=Jeffreys(), seed=1)
    assert result.params["v"] == approx(result.mle.params["v"], abs=0.05 if "w" in right else 1e-6)
    assert absent(lambda: result.bse).all()
    assert absent(lambda: result.quantile(0.5, at=frame.iloc[0]))
    with pytest.raises(lb.NoEstimateError, match="improper"):
        fit(f"t ~ {right}", frame, dist="ghl", prior=Jeffreys())


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic"])
@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        (
            "Surv(entry, t, d) ~ 1",
            {"t": [5410, 5780, 6150, 6290, 6720, 7010, 7010], "d": [1] * 6 + [0]}
            | {"entry": [5000] * 7, "n": [1] * 6 + [44]},
        ),
        (
            "Surv(lo, hi, type='interval2') ~ 1",
            {"lo": [0, 0, 0, 5, 10, 15], "hi": [5, 10, 15, *[np.inf] * 3]}
            | {"n": [2, 6, 14, 98, 94, 86]},
        ),
    ],
    ids=["late entry", "one inspection each"],
)
def test_a_likelihood_that_levels_off_as_life_spreads_has_no_flat_posterior(
    formula, rows, dist, method
):
    """The mass rises with the spread until rounding ends it, which must not pass for a peak."""
    with pytest.raises(lb.NoEstimateError, match="improper"):
        fit(formula, rows, dist=dist, weights="n", prior=Jeffreys(), method=method)


@pytest.mark.filterwarnings("ignore:The posterior standard deviation of quantile")
def test_a_quantile_that_is_infinite_for_some_cured_shares_still_has_a_mode():
    times = np.sort(10 * np.random.default_rng(2).weibull(1.5, 60))
    given = {"data": times[times < 15], "censoring": lb.TypeI(65, 15), "dist": lb.Cure("weibull")}
    prior = {"shape": stats.lognorm(1), "scale": stats.lognorm(1.5, scale=10)}
    given |= {"prior": prior | {"cured": stats.uniform()}, "loss": lb.ZeroOne(), "seed": 1}
    exact = fit(**given, method="exact").predict(0.1, "quantile").iloc[0]
    tenth_of_sd = (exact["upper"] - exact["lower"]) / 40
    assert fit(**given).quantile(0.1) == approx(exact["estimate"], abs=tenth_of_sd)
