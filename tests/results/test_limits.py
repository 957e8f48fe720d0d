"""Limits for any quantity: failure, mean life, functions, remaining life and one-sided bounds."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, special, stats
from support.oracle import TRUTHS, member
from support.samples import SMALL, SMALL_ROWS

import lifebayes as lb
from lifebayes import fit
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import quiet

EXPOSURE = 72.69  # the small sample's total time on test, with 8 failures
NONE_FAILED = {"time": [1000.0] * 20, "event": [0] * 20}


def close(expected, rel):
    return approx(expected, rel=rel, abs=0)


def row(table):
    assert len(table) == 1
    return table.iloc[0].to_numpy()


class Kumaraswamy(lb.Family):
    parameters, support = ["a", "b"], (0, 1)

    def cdf(self, t, a, b):
        return 1 - (1 - t**a) ** b


class Pareto(lb.Family):
    parameters, support = ["a"], (2, np.inf)

    def cdf(self, t, a):
        return 1 - (2 / t) ** a


@quiet
def true_value(dist, params, kind, *arguments):
    truth = lb.distribution(dist, **params)
    return np.ravel(getattr(Quantities(truth._law), kind)(*arguments).value(truth._point))


# Remaining life

CUMULATIVE = {
    "weibull": lambda t, shape, scale: (t / scale) ** shape,
    "lognormal": lambda t, mu, sigma: -mp.log(mp.ncdf((mu - mp.log(t)) / sigma)),
    "gamma": lambda t, shape, scale: -mp.log(mp.gammainc(shape, t / scale, regularized=True)),
    "lomax": lambda t, shape, scale: shape * mp.log1p(t / scale),
}


@pytest.mark.parametrize("dist", CUMULATIVE)
@pytest.mark.parametrize("age", [1e-3, 90.0])
def test_remaining_life_keeps_its_digits(dist, age):
    params = TRUTHS[dist]

    def failing(waits):
        with mp.workdps(60):
            h = [CUMULATIVE[dist](mp.mpf(age) + float(w), **params) for w in (0, *waits)]
            return [float(-mp.expm1(h[0] - each)) for each in h[1:]]

    waits, shares = age * np.array([1e-14, 1e-7, 1e-3, 0.5]), [1e-13, 1e-5, 0.1, 0.9]
    assert true_value(dist, params, "failure", waits, age) == close(failing(waits), 1e-10)
    assert failing(true_value(dist, params, "quantile", shares, age)) == close(shares, 1e-10)


@pytest.mark.parametrize("dist", TRUTHS)
def test_mean_residual_life_is_the_integral_of_the_survival_function(dist):
    law = member(dist, TRUTHS[dist])
    with np.errstate(all="ignore"):
        expected = integrate.quad(lambda t: np.exp(law.logsf(t) - law.logsf(3.0)), 3, np.inf)[0]
    assert true_value(dist, TRUTHS[dist], "mean_life", 3.0) == close([expected], 1e-8)


@pytest.mark.parametrize(
    "dist, params, age, expected",
    [
        (Kumaraswamy, {"a": 1, "b": 0.4}, 0.3, 0.7 / 1.4),
        (Kumaraswamy, {"a": 1, "b": 60}, 0.999, 0.001 / 61),
        (Pareto, {"a": 3}, 0.5, 2.5),
        (Pareto, {"a": 3}, 10, 5),
        ("weibull", {"shape": 2, "scale": 1}, 1e4, np.sqrt(np.pi) / 2 * special.erfcx(1e4)),
        ("lomax", {"shape": 1.1, "scale": 1}, 4, 50),
        ("lomax", {"shape": 0.9, "scale": 1}, 4, np.inf),
    ],
)
def test_mean_residual_life_in_closed_form(dist, params, age, expected):
    assert true_value(dist, params, "mean_life", age) == close([expected], 1e-9)


@given(st.floats(-2, 2), st.floats(-8, 1), st.floats(-25, 2))
@settings(max_examples=12)
def test_a_quantile_of_remaining_life_inverts_its_failure_probability(shape, age, share):
    params, age, p = {"shape": np.exp(shape), "scale": 1.0}, np.exp(age), special.expit(share)
    wait = true_value("loglogistic", params, "quantile", p, age)
    assert true_value("loglogistic", params, "failure", wait, age) == close([p], 1e-9)


@pytest.mark.parametrize(
    "prior, method",
    [(None, m) for m in ("log", "exact", "bootstrap")] + [(lb.Gamma(2, 10), "hpd")],
)
def test_the_exponential_has_no_memory(prior, method):
    result = fit(**SMALL, dist="exponential", prior=prior)
    for t, kind in [(1e-9, "failure"), (0.1, "quantile"), (None, "mean_life")]:
        new, old = (
            row(result.predict(t, kind, method=method, given=age, reps=50, seed=1))
            for age in (None, 4000)
        )
        assert old == close(new, 1e-6)


def test_remaining_life_with_covariates_and_timedeltas():
    rng = np.random.default_rng(0)
    x = np.repeat([0.0, 1.0], 15)
    days = pd.to_timedelta(100 * np.exp(x) * rng.weibull(2, 30), unit="D")
    frame = pd.DataFrame({"age": days, "failed": np.arange(30) % 3 > 0, "x": x})
    result, at = fit("Surv(age, failed) ~ x", frame, dist="weibull", unit="D"), {"x": 0.5}
    week, year = pd.Timedelta(days=7), pd.Timedelta(days=365)
    ratio = result.reliability(year + week, at=at) / result.reliability(year, at=at)
    assert result.reliability(week, given=year, at=at) == close(ratio, 1e-10)
    wait = result.quantile(1 - ratio, given=year, at=at)
    assert wait == close(result.predict(week, at=at).index[0], 1e-8)
    later = result.predict(week, "hazard", given=year, at=at)
    assert row(later) == close(row(result.predict(year + week, "hazard", at=at)), 1e-10)
    age, (intercept, slope, shape) = result.predict(year, at=at).index[0], result.params
    law = stats.weibull_min(shape, scale=np.exp(intercept + slope / 2))
    expected = integrate.quad(law.sf, age, law.isf(1e-30))[0] / law.sf(age)
    assert result.mean_life(given=year, at=at) == close(expected, 1e-8)
    table = result.forecast([year, week], reps=100, seed=1)
    assert list(table.index) == [age, approx(wait)]
    assert table.iloc[1].to_numpy() == approx(result.forecast(week, reps=100, seed=1).to_numpy())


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


def test_a_quantile_of_remaining_life_is_finite_where_the_hazard_is_vast():
    params = {"shape": 0.12, "scale": 1e-19}
    assert true_value("gamma", params, "quantile", 0.1, 2.0) == close([-1e-19 * np.log(0.9)], 1e-8)


# One-sided bounds


@pytest.mark.parametrize(
    "prior, method",
    [(None, m) for m in ("log", "wald", "profile", "exact", "bootstrap")] + [(lb.Weak(), "hpd")],
)
def test_a_bound_is_one_limit_of_the_interval_with_twice_the_alpha(prior, method):
    result, how = fit(**SMALL, dist="lognormal", prior=prior), {"reps": 50, "seed": 1}
    both = result.conf_int(0.2, method.replace("hpd", "equal-tailed"), **how)
    lower, upper = (result.conf_int(0.1, method, side=side, **how) for side in ("lower", "upper"))
    assert lower.to_numpy() == approx(np.column_stack([both["lower"], [np.inf, np.inf]]))
    assert upper.to_numpy() == approx(np.column_stack([[-np.inf, 0], both["upper"]]))
    summary = result.summary(0.1, method=method, side="lower", **how)
    assert summary.to_frame()[["lower", "upper"]].equals(lower)
    assert "One-sided lower bounds" in str(summary) and "upper" not in str(summary)


def test_a_bound_at_even_odds():
    result = fit(**SMALL, dist="exponential")
    for method, expected in {"profile": 8, "log": 8, "exact": stats.gamma(8).median()}.items():
        assert row(result.conf_int(0.5, method, side="upper")) == approx([0, expected / EXPOSURE])


@pytest.mark.filterwarnings("ignore:With no failures")
def test_bounds_with_no_failures():
    result = fit(NONE_FAILED, dist="weibull", fixed={"shape": 2})
    scale = 1000 * np.sqrt(20 / -np.log(0.1))

    def limits(*arguments, **keywords):
        return row(result.predict(*arguments, alpha=0.1, **keywords))[2:]

    assert limits(1000, side="lower") == approx([0.1 ** (1 / 20), 1])
    assert limits(1000, side="upper") == approx([0, 1])
    assert limits(1e-5, "failure", side="upper") == close([0, (1e-5 / scale) ** 2], 1e-8)
    assert limits(500, given=2000) == approx([np.exp((2000**2 - 2500**2) / scale**2), 1])
    mean_left = scale * np.sqrt(np.pi) / 2 * special.erfcx(2000 / scale)
    assert limits(kind="mean_life", given=2000, side="lower") == approx([mean_left, np.inf])
    assert limits(kind=lambda scale: 1 / scale) == approx([0, 1 / scale])
    least, greatest = limits(kind=lambda scale: 1 + np.log(scale / 9000) ** 2)
    assert (least, greatest) == (approx(1, abs=1e-3), np.inf)


# Forecasts and summaries


def test_a_forecast_by_horizon_agrees_with_each_alone():
    rng = np.random.default_rng(2)
    life, age = 30 * rng.weibull(2, 300), rng.uniform(1, 20, 300)
    result = fit({"time": np.minimum(life, age), "event": life < age}, dist="weibull")
    table = result.forecast([9, 0, 1, 3], reps=100, seed=1)
    assert (table.index.name, list(table.index)) == ("horizon", [9, 0, 1, 3])
    for horizon, counts in table.iloc[:2].iterrows():
        assert dict(counts) == approx(dict(result.forecast(horizon, reps=100, seed=1)))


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


@pytest.mark.parametrize("prior", [None, lb.Gamma(1, 1)])
def test_no_unit_outlives_a_bounded_support(prior):
    result = fit([0.2, 0.5, 0.7], dist=Kumaraswamy, fixed={"a": 1}, prior=prior)
    with pytest.raises(lb.LifeBayesError, match="given=1:"):
        result.mean_life(given=1)
    assert row(result.predict(0.6, "failure", given=0.5)) == approx([1, 0, 1, 1])
