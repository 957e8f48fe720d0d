"""Estimates and limits of failure probabilities, mean lives and functions of the parameters."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats
from support.samples import EXPOSURE, SMALL, SMALL_ROWS
from support.tables import close, row

import lifebayes as lb
from lifebayes import fit

# Against brute force, for the Weibull


def weibull_loglik(shape, scale):
    """Written out, since the searches below would spend their time in scipy's constructors."""
    z = [t / scale for t in SMALL_ROWS["failures"]]
    total = sum(np.log(shape / scale) + (shape - 1) * np.log(each) - each**shape for each in z)
    return total - sum(n * (t / scale) ** shape for t, n in SMALL_ROWS["survivors"])


def left(shape, scale):
    """The mean residual life at age 4."""
    h = (4 / scale) ** shape
    return scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, h) * np.exp(h)


def next_half(shape, scale):
    return -np.expm1((4 / scale) ** shape - (4.5 / scale) ** shape)


def next_tenth(shape, scale):
    return scale * ((4 / scale) ** shape - np.log(0.9)) ** (1 / shape) - 4


ASKED = [
    ({"kind": "mean_life", "given": 4}, left),
    ({"t": 0.5, "kind": "failure", "given": 4}, next_half),
    ({"t": 0.1, "kind": "quantile", "given": 4}, next_tenth),
    ({"kind": next_tenth}, next_tenth),
]


def scale_for(function, shape, value, bounds=(2.0, 80.0)):
    """Each of these functions is monotone in the scale. The answer is kept within its bounds."""
    ends = np.sort([function(shape, each) for each in bounds])
    value = np.clip(value, *ends)
    return optimize.brentq(lambda s: function(shape, s) - value, *bounds, xtol=1e-13)


@pytest.mark.parametrize("asked, function", ASKED[:3])
def test_errors_and_profile_limits_match_brute_force(asked, function):
    result = fit(**SMALL, dist="weibull")
    estimate, se, *limits = row(result.predict(**asked, method="profile"))
    best = result.params.to_numpy()
    gradient = (
        np.array([function(*best + h) - function(*best - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    )
    assert estimate == close(function(*best), 1e-10)
    assert se == close(np.sqrt(gradient @ result.cov_params().to_numpy() @ gradient), 1e-7)
    for limit in limits:

        def fall(shape, limit=limit):
            return result.llf - weibull_loglik(shape, scale_for(function, shape, limit))

        least = optimize.minimize_scalar(fall, bounds=(0.45, 2.5), options={"xatol": 1e-3})
        assert 2 * least.fun == close(stats.chi2.ppf(0.95, 1), 1e-5)


@pytest.mark.parametrize("asked, function", ASKED)
def test_posterior_moments_and_bounds_match_brute_force(asked, function):
    priors = {"shape": stats.uniform(0.8, 0.7), "scale": stats.lognorm(0.2, scale=10)}
    result = fit(**SMALL, dist="weibull", prior=priors)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    shape = 1.15 + 0.35 * nodes

    def rule(end):
        """Scales from 2.5 to an end for each shape, and their masses."""
        half = np.log(end / 2.5) / 2
        params = {"shape": shape, "scale": 2.5 * np.exp(half * (1 + nodes[:, None]))}
        density = np.exp(weibull_loglik(**params))
        density *= priors["scale"].pdf(params["scale"]) * params["scale"]
        return params["scale"], density * half * np.outer(weights, weights)

    scale, mass = rule(40.0)
    values, total = function(shape, scale), mass.sum()
    mean = (mass * values).sum() / total
    estimate, sd, lower, upper = row(result.predict(**asked, side="upper"))
    assert [estimate, sd] == close(
        [mean, np.sqrt((mass * (values - mean) ** 2).sum() / total)], 1e-6
    )
    share = rule(np.array([scale_for(function, each, upper) for each in shape]))[1].sum() / total
    assert (lower, min(share, 1 - share)) == (0, close(0.05, 1e-4))
    harmonic = result.predict(**asked, loss=lb.Entropy(1))["estimate"].item()
    assert harmonic == close(total / (mass / values).sum(), 1e-6)


@pytest.mark.parametrize("t", [1e-12, 1e-200])
def test_a_tiny_failure_probability_keeps_its_digits(t):
    """F = rate × t here, and the posterior of the rate is gamma."""
    mle = row(fit(**SMALL, dist="exponential").predict(t, "failure", method="exact"))
    expected = [8, np.sqrt(8), *stats.gamma(8).ppf([0.025, 0.975])]
    assert mle == close(np.array(expected) * t / EXPOSURE, 1e-8)
    result = fit(**SMALL, dist="exponential", prior=lb.Gamma(2, 10))
    unit, rate = t / (EXPOSURE + 10), stats.gamma(10)
    expected = [10, np.sqrt(10), *rate.ppf([0.025, 0.975])]
    assert row(result.predict(t, "failure")) == close(unit * np.array(expected), 1e-6)
    losses = {lb.Entropy(1): 9, lb.ZeroOne(): 9, lb.AbsoluteError(): rate.median(), lb.Linex(2): 10}
    for loss, estimate in losses.items():
        assert row(result.predict(t, "failure", loss=loss))[0] == close(unit * estimate, 1e-6)


@pytest.mark.parametrize("prior", [None, lb.Weak()])
def test_failure_is_the_complement_of_reliability(prior):
    result = fit(**SMALL, dist="weibull", prior=prior)
    for age in (None, 2):
        r, f = (result.predict([0, 3], kind, given=age) for kind in ("reliability", "failure"))
        assert f["se"].to_numpy() == approx(r["se"].to_numpy(), abs=1e-6)
        flipped = 1 - r[["estimate", "upper", "lower"]].to_numpy()
        assert f.drop(columns="se").to_numpy() == approx(flipped, abs=1e-6)


def test_a_function_that_can_be_negative_has_limits_that_can():
    result = fit(**SMALL, dist="weibull")
    assert result.params["shape"] > 0.9 > result.conf_int().loc["shape", "lower"]
    for method, same in [("log", "wald"), ("profile", "profile")]:
        limits = row(result.predict(kind=lambda shape: shape - 0.9, method=method))[2:]
        assert limits == approx(
            result.conf_int(method=same).loc["shape"].to_numpy() - 0.9, abs=1e-6
        )
    assert row(result.predict(kind=lambda shape: shape))[2:] == approx(
        row(result.conf_int().iloc[:1])
    )


def test_an_infinite_mean_life_has_no_limits_about_it():
    result = fit([0.01, 0.1, 0.4, 1, 3, 10, 100], dist="loglogistic")
    with pytest.warns(lb.LifeBayesWarning, match="infinite") as caught:
        assert np.isnan(row(result.predict(kind="mean_life"))).all()
    assert any("method='bootstrap'" in str(each.message) for each in caught)
    with pytest.warns(lb.LifeBayesWarning, match="infinite"):
        limits = row(result.predict(kind="mean_life", method="bootstrap", reps=200, seed=1))[2:]
    assert 0 < limits[0] < limits[1] == np.inf


@pytest.mark.filterwarnings("ignore:The posterior standard deviation")
def test_credible_limits_of_a_mean_life_that_may_be_infinite():
    """The Lomax mean is scale / (shape - 1), and this posterior has 7% of its shapes below 1."""
    times = lb.distribution("lomax", shape=2.5, scale=4).rvs(8, 1)
    result = fit(times, dist="lomax", fixed={"scale": 4}, prior=lb.Gamma(1, 1))
    shape = stats.gamma(9, scale=1 / (1 + np.log1p(times / 4).sum()))
    assert 0.025 < shape.cdf(1) < 0.2
    median, _, lower, upper = row(result.predict(kind="mean_life", loss=lb.AbsoluteError()))
    assert [median, lower, upper] == close([*4 / (shape.ppf([0.5, 0.975]) - 1), np.inf], 1e-5)


def test_a_summary_shows_the_median_where_there_is_no_mean():
    with pytest.warns(lb.LifeBayesWarning, match=r"AbsoluteError\(\).*prior=Weak\(\)"):
        result = fit(**SMALL, dist="weibull", prior=lb.Jeffreys())
        summary = result.summary(t=3)
    table = summary.to_frame()
    assert list(table) == ["estimate", "se", "lower", "upper", "median"]
    assert table.loc["scale", "median"] == approx(result.conf_int(0.5, side="lower").iloc[1, 0])
    assert " ".join(str(summary).split()).count("expectation it needs") == 1
    assert "median" not in fit(**SMALL, dist="weibull", prior=lb.Weak()).summary().to_frame()


@pytest.mark.parametrize(
    "asked, message",
    [
        ({}, "needs t"),
        ({"t": "mean_life"}, "kind='mean_life'"),
        ({"t": 1, "kind": "mean_life"}, "takes no t.*given="),
        ({"kind": lambda shape: shape, "given": 1}, "takes no given"),
        ({"t": 1, "given": -1}, "given must be"),
        ({"t": 1, "given": [1, 2]}, "one age"),
        ({"t": 1, "given": 1e9}, "No unit could reach the age given=1e\\+09"),
        ({"t": 1, "side": "left"}, "'lower' or 'upper'"),
        ({"t": 1, "side": "lower", "alpha": 0.9}, "pass alpha=0.1"),
        ({"t": 1, "loss": lb.Linex(1)}, "needs a prior"),
        ({"t": 1, "given": 2, "method": "exact"}, r"No pivot.*R\(1 \| age 2\)"),
        ({"kind": "mean_life", "method": "exact"}, "No pivot"),
    ],
)
def test_what_has_no_meaning_is_refused(asked, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(**SMALL, dist="weibull").predict(**asked)
