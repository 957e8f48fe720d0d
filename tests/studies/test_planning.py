"""A plan's duration, failures and information, and the search for the best scheme."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.oracle import TRUTHS
from support.physical import PHYSICAL

import lifebayes as lb
from lifebayes import Progressive, optimal_scheme, plan
from lifebayes.inference.likelihood import Likelihood

WEIBULL = lb.distribution("weibull", shape=1.5, scale=2)


def test_exponential_in_closed_form():
    truth = lb.distribution("exponential", rate=0.25)
    progressive = plan(Progressive([3, 0, 2]), truth)
    assert [
        progressive.duration,
        progressive.failures,
        progressive.information.iloc[0, 0],
    ] == approx([4 * (1 / 8 + 1 / 4 + 1 / 3), 3, 48])
    assert plan(lb.TypeI(10**6, 2), truth).failures == approx(10**6 * -np.expm1(-0.5))
    assert plan(Progressive("0*99, 900"), truth).duration == approx(
        4 * (1 / np.arange(901, 1001)).sum()
    )
    assert plan(lb.Bartholomew(5, 8, failures=0), stats.expon(scale=4)).information.iloc[
        0, 0
    ] == approx(10 / 16)


def test_complete_weibull_information():
    gamma = np.euler_gamma
    expected = [
        [((1 - gamma) ** 2 + np.pi**2 / 6) / 1.5**2, (gamma - 1) / 2],
        [(gamma - 1) / 2, (1.5 / 2) ** 2],
    ]
    assert plan(lb.TypeII(7, 7), WEIBULL).information.to_numpy() == approx(
        7 * np.array(expected), rel=1e-8
    )


def check_against_simulation(scheme, dist, params):
    truth, reps = lb.distribution(dist, **params), 60_000
    expected = plan(scheme, truth, free=list(params))
    with np.errstate(all="ignore"):
        sample = scheme._simulate(truth, np.random.default_rng(5), reps)
    likelihood = Likelihood(truth._law, sample, {})

    def height(name, change):
        with np.errstate(all="ignore"):
            return likelihood(
                lb.distribution(dist, **{**params, name: params[name] + change})._point
            )

    scores = np.array([(height(name, 1e-5) - height(name, -1e-5)) / 2e-5 for name in params])
    stops = np.max(
        [np.where(rows.weight > 0, rows.time, 0).max(axis=0) for rows in sample.groups], axis=0
    )
    for found, draws in (
        (expected.information.to_numpy(), scores * scores[:, None]),
        (expected.duration, stops),
        (expected.failures, sample.n_failures),
    ):
        assert (
            np.abs(found - draws.mean(axis=-1)) < 4.5 * draws.std(axis=-1) / np.sqrt(reps) + 1e-8
        ).all()


@pytest.mark.parametrize("scheme", PHYSICAL, ids=repr)
def test_every_scheme_against_simulation(scheme):
    check_against_simulation(scheme, "weibull", {"shape": 1.5, "scale": 2})
    assert ("simulated" in str(plan(scheme, WEIBULL).summary())) == isinstance(
        scheme, lb.AdaptiveProgressive
    )


@pytest.mark.parametrize("dist", TRUTHS)
def test_every_family_against_simulation(dist):
    check_against_simulation(Progressive("1, 0, 2, 3"), dist, TRUTHS[dist])


def test_a_test_that_never_ends_on_average():
    with pytest.warns(lb.LifeBayesWarning, match="infinite"):
        assert (
            plan(lb.TypeII(5, 5), lb.distribution("lomax", shape=0.8, scale=1)).duration == np.inf
        )


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "gamma"])
@pytest.mark.parametrize(
    ("criterion", "share"),
    [("D", None), ("A", None), (0.1, None), ("D", 0.6), (0.9, 0.75), ("duration", None)],
)
def test_search_finds_what_enumeration_finds(dist, criterion, share):
    truth = lb.distribution(dist, **TRUTHS[dist])
    longest = share and share * plan(Progressive("16, 0*5"), truth).duration
    tables = [
        optimal_scheme(22, 6, truth, criterion, longest, method=method)
        for method in ("auto", "search")
    ]
    assert [table["method"].iloc[0] for table in tables] == ["enumeration", "search"]
    assert tables[1]["value"].iloc[0] == approx(tables[0]["value"].iloc[0], rel=1e-9)
    assert tables[0]["duration"].max() <= (longest or np.inf)


def test_values_are_those_of_the_plan():
    for criterion in ("D", "A", 1 - np.exp(-1)):
        best = optimal_scheme(50, 10, WEIBULL, criterion).iloc[0]
        expected = plan(best["scheme"], WEIBULL)
        covariance = np.linalg.inv(expected.information)
        value = {"D": np.linalg.det(covariance), "A": np.trace(covariance)}.get(
            criterion, covariance[1, 1]
        )
        assert (best["value"], best["duration"], best["method"]) == (
            approx(value),
            approx(expected.duration),
            "search",
        )
    assert optimal_scheme(9, 4, WEIBULL, "duration")["scheme"].iloc[0] == Progressive([0, 0, 0, 5])
    assert len(optimal_scheme(9, 4, WEIBULL)) == 56


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5, 6, WEIBULL), "cannot come from"),
        ((10**6, 5, WEIBULL), "limit"),
        ((9, 3, WEIBULL, "E"), "criterion"),
        ((9, 3, WEIBULL, "D", 0.01), "shortest takes"),
        ((9, 3, "weibull"), "with its parameters"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        optimal_scheme(*arguments)
