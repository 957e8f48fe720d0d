"""An MLE's exact, Wald and profile limits."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from support.oracle import TRUTHS, loglik, member
from support.samples import EXPOSURE, JANG, SMALL, SMALL_ROWS

import lifebayes as lb
from lifebayes import fit


def test_exponential_intervals_in_closed_form():
    result, z = fit(**SMALL, dist="exponential"), np.array([-1, 1]) * stats.norm.ppf(0.95)
    rate = 8 / EXPOSURE
    expected = {
        "wald": rate * (1 + z / np.sqrt(8)),
        "log": rate * np.exp(z / np.sqrt(8)),
        "exact": stats.chi2.ppf([0.05, 0.95], 16) / (2 * EXPOSURE),
    }
    for method, limits in expected.items():
        assert result.conf_int(0.1, method).loc["rate"].to_numpy() == approx(limits)
    table = result.predict([3], alpha=0.1, method="exact")
    assert table.iloc[0].to_numpy() == approx(
        [
            np.exp(-3 * rate),
            3 * np.exp(-3 * rate) * rate / np.sqrt(8),
            *np.exp(-3 * expected["exact"][::-1]),
        ]
    )
    # The replicates of the rate are 8 × rate / Gamma(8).
    limits = result.conf_int(0.1, "bootstrap", reps=100_000, seed=1).loc["rate"]
    assert limits.to_numpy() == approx(8 * rate / stats.gamma.ppf([0.95, 0.05], 8), rel=0.01)


def test_bartholomew_has_garwoods_limits():
    result = fit(dist="exponential", censoring=lb.Bartholomew(5, 4, failures=7))
    assert result.conf_int(method="exact").iloc[0].to_numpy() == approx(
        stats.chi2.ppf([0.025, 0.975], [14, 16]) / 40
    )


def test_exact_lognormal_intervals_are_students():
    x = np.array([0.2, 0.9, 1.1, 1.7, 2.4])
    limits = fit(np.exp(x), dist="lognormal").conf_int(method="exact")
    assert limits.loc["mu"].to_numpy() == approx(
        stats.t.interval(0.95, 4, x.mean(), stats.sem(x)), rel=1e-5
    )
    assert limits.loc["sigma"].to_numpy() == approx(
        np.sqrt(5 * x.var() / stats.chi2.ppf([0.975, 0.025], 4)), rel=1e-5
    )


@pytest.mark.parametrize("dist", ["exhl", "halflogistic", "weibull"])
def test_exact_intervals_cover_exactly(dist):
    reps = 600 if dist == "weibull" else 4000
    table = lb.simulate(
        dist,
        TRUTHS[dist],
        lb.Progressive("2, 0, 0, 6"),
        {"exact": lb.Estimator(interval="exact")},
        alpha=0.2,
        reps=reps,
        seed=1,
    ).table
    assert table["coverage"].to_numpy() == approx(0.8, abs=3.5 * np.sqrt(0.16 / reps))


@pytest.mark.parametrize(
    "test",
    [
        JANG,
        {"data": [1, 2], "dist": "exponential", "censoring": lb.TypeI(5, 3)},
        {**SMALL, "dist": "gamma"},
    ],
)
def test_no_pivot(test):
    with pytest.raises(lb.LifeBayesError, match="profile"):
        fit(**test).conf_int(method="exact")


@pytest.mark.parametrize("dist", ["weibull", "gamma", "loglogistic"])
@pytest.mark.parametrize(("kind", "at"), [("reliability", 3.0), ("hazard", 3.0), ("quantile", 0.1)])
def test_profile_limits_lie_where_the_profile_has_fallen(dist, kind, at):
    result = fit(**SMALL, dist=dist)

    def quantity(u):
        law = member(dist, {"shape": np.exp(u[0]), "scale": np.exp(u[1])})
        return (
            np.log(law.ppf(at))
            if kind == "quantile"
            else law.logsf(at)
            if kind == "reliability"
            else law.logpdf(at) - law.logsf(at)
        )

    for limit in result.predict(at, kind, method="profile").iloc[0, 2:]:
        best = optimize.minimize(
            lambda u: -loglik(dist, {"shape": np.exp(u[0]), "scale": np.exp(u[1])}, **SMALL_ROWS),
            np.log(result.params),
            constraints={"type": "eq", "fun": lambda u, limit=limit: quantity(u) - np.log(limit)},
            tol=1e-11,
        )
        assert 2 * (result.llf + best.fun) == approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def test_a_profile_that_levels_off_reaches_the_end_of_the_range():
    limits = fit(lb.datasets.load_airplane()["time"], dist="ghl", free="scale").conf_int(
        method="profile"
    )
    assert (limits["upper"] == np.inf).all()
    assert (limits["lower"] == 0).all()


@pytest.mark.parametrize("method", ["log", "wald", "profile", "bootstrap"])
def test_limits_stay_in_range(method):
    result = fit(**SMALL, dist="weibull", seed=1)
    table = result.predict([0, 0.01, 60], method=method)
    assert (
        (table["lower"] >= 0)
        & (table["lower"] <= table["estimate"])
        & (table["estimate"] <= table["upper"])
        & (table["upper"] <= 1)
    ).all()
    assert list(table.iloc[0]) == [1, 0, 1, 1]


@pytest.mark.parametrize("method", ["log", "wald", "profile", "exact", "bootstrap"])
@pytest.mark.parametrize("dist", ["weibull", "exponential"])
def test_a_curve_has_the_limits_of_its_points(dist, method):
    result = fit(**SMALL, dist=dist, seed=1)
    for kind, points in (("reliability", [6, 0, 0.3]), ("quantile", [0.9, 0.01])):
        apart = pd.concat([result.predict(each, kind, 0.1, method, reps=50) for each in points])
        together = result.predict(points, kind, 0.1, method, reps=50)
        pd.testing.assert_frame_equal(together, apart, rtol=1e-6)
