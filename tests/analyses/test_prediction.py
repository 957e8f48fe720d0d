"""Forecasts of the survivors' failures, and the coverage of their limits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats
from support.samples import SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit
from lifebayes.analyses.bootstrap import replicates
from lifebayes.analyses.counts import mixed_count
from lifebayes.analyses.fleet import fleet_replicates
from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios, has_pivot
from lifebayes.inference.maxima.maximum import Maximum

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


# Abernethy et al. (1983): 1,703 bearing cages in service, of which 6 have failed.
CAGES = pd.DataFrame(
    {
        "time": [230, 334, 423, 990, 1009, 1510, *range(50, 1750, 100), 1850, 2050],
        "event": [1] * 6 + [0] * 19,
        "count": [1] * 6
        + [288, 148, 124, 111, 106, 99, 110, 114, 119, 127, 123, 93, 47, 41, 27, 11, 6, 1, 2],
    }
)


def fleet(rows, window, seed=0):
    rng = np.random.default_rng(seed)
    life, stop = 100 * rng.weibull(1.5, rows), rng.uniform(0, window, rows)
    return pd.DataFrame(
        {"time": np.minimum(life, stop), "event": life <= stop, "hot": np.arange(rows) % 2}
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_few_failures_among_many(seed):
    forecast = fit(CAGES, dist="weibull", seed=seed).forecast(300)
    assert forecast["expected"] == approx(5.0582, abs=5e-5)  # Meeker and Escobar, Table 12.1
    assert forecast["lower"] <= 1 and 12 <= forecast["upper"] <= 16


@pytest.mark.filterwarnings("ignore:.*had no MLE")
def test_coverage_with_five_failures_and_staggered_entry():
    rng, ages, scale = np.random.default_rng(1), np.repeat(np.linspace(50, 1650, 17), 100), 18_100
    covered, widths = [], []
    while len(covered) < 40:
        life = scale * rng.weibull(2, len(ages))
        if (failed := life <= ages).sum() > 1:
            result = fit({"time": np.minimum(life, ages), "event": failed}, dist="weibull")
            _, lower, upper = result.forecast(600, 0.1, reps=200, seed=rng)
            mean = (((ages + 600) ** 2 - ages**2) / scale**2)[~failed].sum()
            covered.append(np.diff(stats.poisson.cdf([lower - 1, upper], mean)))
            widths.append(upper - lower)
    assert np.mean(covered) > 0.88
    assert np.median(widths) < 5 * mean


@pytest.mark.parametrize(
    ("arguments", "pivot"),
    [
        ({"dist": "weibull", "censoring": lb.TypeII(9)}, True),
        ({"dist": "lognormal", "censoring": lb.Progressive([1, 0, 2], unobserved=1)}, True),
        ({"dist": "ghl", "censoring": lb.Progressive([1, 0, 2])}, True),
        ({"dist": "gamma", "censoring": lb.TypeII(9), "fixed": {"shape": 2}}, True),
        ({"dist": "gamma", "censoring": lb.TypeII(9)}, False),
        ({"dist": "weibull", "censoring": lb.TypeI(9, 5)}, False),
        ({"dist": "exponential", "censoring": lb.AdaptiveProgressive([1, 0, 2], T=1.5)}, False),
    ],
)
def test_where_there_is_a_pivot(arguments, pivot):
    assert has_pivot(lb.LifetimeModel([1, 2, 4], **arguments).problem) == pivot


@pytest.mark.filterwarnings("ignore:.*had no MLE")
def test_a_time_stop_averages_over_the_replicates_as_they_are():
    result = fit([100, 300, 500, 800], dist="exponential", censoring=lb.TypeI(100_000, 1000))
    # Among so many units, a replicate's rate is a Poisson count over the exposure.
    seen = np.arange(1, 40)
    chance = stats.poisson.pmf(seen, 4) / stats.poisson.sf(0, 4)
    waits = result.next_failures(reps=20_000, seed=1).loc[1].to_numpy() - 1000
    assert chance @ np.exp(-np.outer(seen, waits) / 1000) == approx([0.5, 0.975, 0.025], abs=0.004)
    cdf = stats.poisson.cdf(np.arange(60)[:, None], 2 * seen) @ chance
    forecast = result.forecast(2000, reps=20_000, seed=1)
    assert list(forecast) == approx([8, *np.searchsorted(cdf, [0.025, 0.975])], rel=1e-3)


def convolved(count, chance):
    pmf = np.ones(1)
    for n, p in zip(count, chance, strict=True):
        pmf = np.convolve(pmf, stats.binom.pmf(np.arange(n + 1), n, p))
    return pmf


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 400), min_size=2, max_size=6), st.integers(0, 99))
def test_the_count_is_a_mixture_of_sums_of_binomials(count, seed):
    rng = np.random.default_rng(seed)
    chance = rng.choice([0, 1e-9, 0.003, 0.05, 0.3, 0.5, 0.9, 1], (len(count), 20))
    weights = rng.dirichlet(np.ones(20))
    mean, cdf = mixed_count(np.array(count)[:, None], lambda i: chance[:, i], weights, 0.9)
    pmf = weights @ [convolved(count, each) for each in chance.T]
    assert mean == approx(pmf @ np.arange(len(pmf)))
    assert cdf == approx(np.cumsum(pmf)[: len(cdf)], abs=1e-8)
    assert cdf[-1] > 0.9


@pytest.mark.parametrize(("window", "horizon"), [(15, 2), (200, 60)])
def test_compressed_ages_give_the_full_sum(window, horizon):
    rows = fleet(1200, window)
    rows.loc[:4, ["time", "event"]] = 0.0, False
    problem = lb.LifetimeModel("Surv(time, event) ~ hot", rows, dist="weibull").problem
    intercept, slope, shape = np.array([[4.6, 4.2, 5], [0, 0.3, -0.2], [1.5, 0.7, 2.5]])
    u = problem.likelihood.point([intercept, slope, np.log(shape)])
    age, hot = (rows.loc[~rows["event"], [name]].to_numpy() for name in ("time", "hot"))
    scale = np.exp(intercept + slope * hot)
    chance = -np.expm1((age / scale) ** shape - ((age + horizon) / scale) ** shape)
    pmf = np.mean([convolved([1] * len(age), each) for each in chance.T], axis=0)
    with np.errstate(all="ignore"):
        mean, *limits = Survivors(problem.record.sample).failures_within(
            Scenarios(problem.model, u, np.full(3, 1 / 3)), horizon, 0.05
        )
    assert mean == approx(pmf @ np.arange(len(pmf)), rel=1e-7)
    assert limits == list(np.searchsorted(np.cumsum(pmf), [0.025, 0.975]))


@pytest.mark.parametrize(("right", "window"), [("1", 25), ("hot", 200)])
def test_a_fleets_replicates_are_spread_as_the_full_bootstraps(right, window):
    problem = lb.LifetimeModel(
        f"Surv(time, event) ~ {right}", fleet(300, window), dist="weibull"
    ).problem
    design, rng = problem.record.design, np.random.default_rng(1)
    with np.errstate(all="ignore"):
        maximum = Maximum(problem.likelihood)
        quick = np.hstack([each.u for each in fleet_replicates(maximum, design, 2000, rng)])
        full = np.hstack([each.u for _, each in replicates(maximum, design, 600, rng)])
    assert stats.ks_2samp(quick, full, axis=1).pvalue.min() > 0.01
    assert np.corrcoef(quick) == approx(np.corrcoef(full), abs=0.1)


def test_a_one_sided_forecast():
    res = fit([2, 3, 7, 8], dist="exponential", censoring=lb.TypeI(204, 10), prior=lb.Gamma(1, 80))
    rate = stats.gamma(5, scale=1 / 2100)

    def at_most(k):
        return integrate.quad(
            lambda r: stats.binom.cdf(k, 200, -np.expm1(-50 * r)) * rate.pdf(r), 0, 0.02
        )[0]

    _, none, upper = res.forecast(50, side="upper")
    _, lower, everyone = res.forecast(50, side="lower")
    assert (none, everyone) == (0, 200)
    assert at_most(upper - 1) < 0.95 <= at_most(upper)
    assert at_most(lower - 1) < 0.05 <= at_most(lower)


# Forecasts and summaries


def test_a_forecast_by_horizon_agrees_with_each_alone():
    rng = np.random.default_rng(2)
    life, age = 30 * rng.weibull(2, 300), rng.uniform(1, 20, 300)
    result = fit({"time": np.minimum(life, age), "event": life < age}, dist="weibull")
    table = result.forecast([9, 0, 1, 3], reps=100, seed=1)
    assert (table.index.name, list(table.index)) == ("horizon", [9, 0, 1, 3])
    for horizon, counts in table.iloc[:2].iterrows():
        assert dict(counts) == approx(dict(result.forecast(horizon, reps=100, seed=1)))
