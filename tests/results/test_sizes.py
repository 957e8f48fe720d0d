"""Many modes or coefficients take little memory, and a request past a limit is refused at once."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes.numerics.stencil import differentiate, value_and_gradient

TIMES = np.random.default_rng(0).weibull(2, 300)
ROWS = pd.DataFrame({"t": TIMES[:30], "d": np.arange(30) % 5 > 0, "x": np.arange(30) % 3})


def megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("d", [2, 11, 70])
def test_the_derivatives_of_a_quadratic(d):
    rng = np.random.default_rng(d)
    bend, at, axes = rng.normal(size=(d, d)), rng.normal(size=(d, 1)), rng.normal(size=(1, d, d))
    bend += bend.T

    def quadratic(u):
        return (u * np.tensordot(bend, u, 1)).sum(axis=0) / 2

    local = differentiate(quadratic, at, axes)
    for gradient in (local.gradient, value_and_gradient(quadratic, at, axes)[1]):
        assert_allclose(gradient, at.T @ bend @ axes[0], atol=1e-9)
    assert_allclose(local.hessian, axes.mT @ bend @ axes, atol=1e-9)


def test_many_modes_take_little_memory():
    found = lb.fit(TIMES, dist="weibull", cause=1 + np.arange(300) % 40)
    assert megabytes(found.summary) < 5
    assert megabytes(lambda: found.predict(np.linspace(0.1, 1, 500))) < 40


def test_many_coefficients_take_little_memory():
    rows = pd.DataFrame({"t": TIMES, "lot": np.arange(300) % 60})
    found = lb.fit("t ~ C(lot)", rows, dist="exponential")
    assert megabytes(lambda: found.predict(1, at={"lot": 3})) < 5
    assert found.predict(1, "hazard", at={"lot": 3})["se"].item() == approx(
        np.sqrt(5) / TIMES[3::60].sum(), rel=1e-6
    )


@pytest.mark.parametrize("method", ["log", "profile"])
def test_many_exponential_modes_make_an_exponential_unit(method):
    pooled = lb.fit(TIMES[:45], dist="exponential")
    modes = lb.fit(TIMES[:45], dist="exponential", cause=1 + np.arange(45) % 15)
    assert_allclose(modes.predict(0.5, method=method), pooled.predict(0.5, method=method), 1e-6)


def test_the_mean_life_of_more_modes_than_numpy_broadcasts_at_once():
    modes = lb.fit(TIMES, dist="exponential", cause=1 + np.arange(300) % 70)
    row = modes.predict(kind="mean_life").iloc[0]
    assert_allclose(row[["estimate", "se"]], TIMES.mean() * np.array([1, 300**-0.5]), rtol=1e-6)


def test_the_posterior_of_very_many_modes():
    """Importance weights in so many dimensions would rest on a few points."""
    found = lb.fit(TIMES, dist="exponential", cause=1 + np.arange(300) % 150, prior=lb.Gamma(1, 1))
    total = stats.gamma(450, scale=1 / (1 + TIMES.sum()))
    row = found.predict(kind=lambda rate: sum(rate.values())).iloc[0]
    expected = [total.mean(), total.std(), *total.ppf([0.025, 0.975])]
    assert_allclose(row, expected, rtol=0, atol=0.06 * total.std())


def test_serial_numbers_are_not_modes():
    with pytest.raises(lb.DataError, match=r"limit of 2,000.*serial numbers"):
        lb.fit(np.arange(1, 5001), dist="weibull", cause=np.arange(5000))


def ages(count):
    return np.linspace(0.1, 0.9, count)


def conditions(count):
    return pd.DataFrame({"x": ages(count)})


BAYES = {"prior": lb.Weak()}


@pytest.mark.parametrize(
    ("right", "options", "call", "limit"),
    [
        ("1", BAYES, lambda fit: fit.predict(ages(10**6)), "500,000"),
        ("1", BAYES, lambda fit: fit.summary(t=ages(300_000)), "500,000"),
        ("1", {}, lambda fit: fit.predict(ages(10**6), method="profile"), "500,000"),
        ("1", {}, lambda fit: fit.predict(ages(10**5), method="bootstrap", reps=10**5), "50,000"),
        ("1", {}, lambda fit: fit.forecast(ages(10**5)), "10,000"),
        ("1", {"cause": "x"}, lambda fit: fit.forecast(ages(5000)), "3,333"),
        ("x", {}, lambda fit: fit.hazard(ages(10**5), at=conditions(10**5)), "100,000,000"),
        ("x", BAYES, lambda fit: fit.reliability(ages(1000), at=conditions(1000)), "300,000"),
        ("1", {"cause": "x", **BAYES}, lambda fit: fit.quantile(ages(10**5)), "10,000"),
        ("x", {"cause": [1, 2] * 15}, lambda fit: fit.mean_life(at=conditions(10**6)), "500,000"),
    ],
)
def test_too_many_entries_are_refused(right, options, call, limit):
    found = lb.fit(f"Surv(t, d) ~ {right}", ROWS, dist="weibull", **options)
    with pytest.raises(lb.LifeBayesError, match=f"past the limit of {limit} .*several calls"):
        call(found)


def test_the_limit_on_horizons_falls_with_the_survivors_distinct_covariates():
    rows = pd.DataFrame({"t": TIMES, "d": np.arange(300) < 100, "x": ages(300)})
    with pytest.raises(lb.LifeBayesError, match="past the limit of 1,500 "):
        lb.fit("Surv(t, d) ~ x", rows, dist="weibull").forecast(ages(2000))


def test_what_is_quick_is_not_refused():
    t = ages(600_000)
    mle = lb.fit([2, 3, 7, 8], dist="exponential")
    assert np.allclose(mle.predict(t)["estimate"], np.exp(-t / 5))
    conjugate = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
    assert np.allclose(conjugate.reliability(t), (1 + t / 25) ** -6)
