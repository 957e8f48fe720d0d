import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import SMALL, WEIBULL_PRIOR
from scipy import stats

import lifebayes as lb
from lifebayes import Gamma, fit

A, B = 10, 75.69  # the exponential rate's posterior, under Gamma(2, 3)


def test_next_failure_in_closed_form():
    table = fit(**SMALL, dist="exponential", prior=Gamma(2, 3)).next_failures(2)
    assert (list(table.index), list(table.columns)) == ([1, 2], ["median", "lower", "upper"])
    assert table.loc[1].to_numpy() == approx(
        7.35 + stats.lomax.ppf([0.5, 0.025, 0.975], A, scale=B / 5)
    )
    by_bootstrap = fit(**SMALL, dist="exponential").next_failures(reps=50_000, seed=1)
    assert by_bootstrap.loc[1].to_numpy() - 7.35 == approx(
        stats.lomax.ppf([0.5, 0.025, 0.975], 8, scale=72.69 / 5), rel=0.01
    )


def test_forecast_against_drawn_futures():
    result, rng = fit(**SMALL, dist="weibull", prior=WEIBULL_PRIOR), np.random.default_rng(1)
    shape, scale = result.posterior.sample(40_000, seed=1).to_numpy().T
    counts = sum(
        rng.binomial(n, -np.expm1((age / scale) ** shape - ((age + 6) / scale) ** shape))
        for age, n in ((0.96, 3), (2.78, 3), (7.35, 5))
    )
    forecast = result.forecast(6, alpha=0.2)
    assert forecast["expected"] == approx(counts.mean(), abs=4 * stats.sem(counts))
    assert list(forecast[["lower", "upper"]]) == list(
        np.quantile(counts, [0.1, 0.9], method="inverted_cdf")
    )


def test_stands_kept_running_give_a_negative_binomial():
    result = fit(dist="exponential", censoring=lb.Bartholomew(4, 5, failures=9), prior=Gamma(2, 3))
    future = stats.nbinom(11, 23 / (23 + 40))
    assert list(result.forecast(10)) == approx([future.mean(), *future.ppf([0.025, 0.975])])


def test_survivors_at_different_stresses():
    frame = pd.DataFrame(
        {
            "time": [1, 2, 3, 4, 0.5, 1, 4],
            "ok": [1, 1, 1, 0, 1, 1, 0],
            "n": [1, 1, 1, 5, 1, 1, 2],
            "hot": [0, 0, 0, 0, 1, 1, 1],
        }
    )
    result = fit(
        "Surv(time, ok) ~ hot", frame, dist="exponential", weights="n", prior=lb.Jeffreys()
    )
    # The two rates are independent gammas, so the wait for a failure has a closed form.
    wait = result.next_failures()["upper"].item() - 4
    assert (1 + 5 * wait / 26) ** -3 * (1 + 2 * wait / 9.5) ** -2 == approx(0.025, rel=1e-5)


@pytest.mark.parametrize("bayes", [False, True])
def test_coverage(bayes):
    rng, hits, reps = np.random.default_rng(1), [], 300
    for _ in range(reps):
        shape, scale = rng.gamma(6, 1 / 3), rng.gamma(4, 1 / 2)
        lives = np.sort(scale * rng.weibull(shape, 30))
        prior = {"shape": Gamma(6, 3), "scale": Gamma(4, 2)} if bayes else None
        result = fit(lives[:5], dist="weibull", censoring=lb.TypeII(30), prior=prior, seed=rng)
        limits, count = (
            result.next_failures(3, 0.2, reps=300).loc[3],
            result.forecast(lives[4] / 2, 0.2, reps=300),
        )
        failing = (lives[5:] < 1.5 * lives[4]).sum()
        hits.append(
            [
                limits["lower"] < lives[7] < limits["upper"],
                count["lower"] <= failing <= count["upper"],
            ]
        )
    times, counts = np.mean(hits, axis=0)
    error = np.sqrt(0.16 / reps)
    assert times == approx(0.8, abs=3 * error)
    assert 0.8 - 2 * error < counts < 0.95  # whole numbers can only over-cover


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit([1, 2, 3], dist="weibull").forecast(1), "Every unit has failed"),
        (lambda: fit(**SMALL, dist="weibull").next_failures(6), "5 units were running"),
        (lambda: fit(**SMALL, dist="weibull").forecast(-1), "horizon"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        call()


def test_an_mle_forecast_for_stands_kept_running_expects_the_fitted_count():
    result = fit([400, 900, 1300], dist="weibull", censoring=lb.Bartholomew(5, 1500), seed=1)
    with pytest.warns(lb.LifeBayesWarning, match="had no MLE"):
        assert result.forecast(300)["expected"] == approx(3 * (1.2 ** result.params["shape"] - 1))
