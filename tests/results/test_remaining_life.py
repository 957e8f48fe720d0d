"""The remaining life of a unit that has reached a given age."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats
from support.oracle import TRUTHS, member
from support.samples import SMALL
from support.tables import close, row

import lifebayes as lb
from lifebayes import fit
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import quiet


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


def test_a_quantile_of_remaining_life_is_finite_where_the_hazard_is_vast():
    params = {"shape": 0.12, "scale": 1e-19}
    assert true_value("gamma", params, "quantile", 0.1, 2.0) == close([-1e-19 * np.log(0.9)], 1e-8)


@pytest.mark.parametrize("prior", [None, lb.Gamma(1, 1)])
def test_no_unit_outlives_a_bounded_support(prior):
    result = fit([0.2, 0.5, 0.7], dist=Kumaraswamy, fixed={"a": 1}, prior=prior)
    with pytest.raises(lb.LifeBayesError, match="given=1:"):
        result.mean_life(given=1)
    assert row(result.predict(0.6, "failure", given=0.5)) == approx([1, 0, 1, 1])
