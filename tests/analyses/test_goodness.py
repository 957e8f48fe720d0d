"""Goodness of fit: its statistics, and the uniformity of their p-values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import lifebayes as lb
from lifebayes import fit

FANS = lb.datasets.load_generator_fans()
TRUTH = lb.distribution("weibull", shape=1.5, scale=2)


def test_complete_data_give_the_classical_statistics():
    times = np.sort(TRUTH.rvs(15, seed=1))
    result = fit(times, dist="weibull")
    law = stats.weibull_min(result.params["shape"], scale=result.params["scale"])
    anderson = -15 - np.mean(np.arange(1, 30, 2) * (law.logcdf(times) + law.logsf(times[::-1])))
    table = result.gof(reps=50, seed=1)
    assert (list(table.index), list(table.columns)) == (
        ["KS", "CvM", "AD"],
        ["statistic", "pvalue"],
    )
    assert list(table["statistic"]) == approx(
        [
            stats.kstest(times, law.cdf).statistic,
            stats.cramervonmises(times, law.cdf).statistic,
            anderson,
        ]
    )


def test_censored_statistics_measure_the_distance_to_kaplan_meier():
    result = fit("Surv(hours, status) ~ 1", FANS, dist="lognormal")
    law = stats.lognorm(result.params["sigma"], scale=np.exp(result.params["mu"]))
    steps = stats.ecdf(stats.CensoredData.right_censored(FANS["hours"], FANS["status"] == 0)).cdf
    u = np.linspace(1e-12, law.cdf(FANS["hours"].max()), 1_000_001)
    gap = steps.evaluate(law.ppf(u)) - u
    expected = [
        np.abs(gap).max(),
        70 * integrate.trapezoid(gap**2, u),
        70 * integrate.trapezoid(gap**2 / (u * (1 - u)), u),
    ]
    assert list(result.gof(reps=50, seed=1)["statistic"]) == approx(expected, rel=1e-4)


def randomly_censored(rng):
    life, limit = TRUTH.rvs(25, rng), rng.uniform(0.5, 5, 25)
    return {"data": pd.DataFrame({"time": np.minimum(life, limit), "event": life < limit})}


@pytest.mark.filterwarnings("ignore:.*simulated tests had no MLE")
@pytest.mark.parametrize(
    "scheme",
    [
        lb.Progressive("2, 0*4, 3, 0, 4", unobserved=1),
        lb.TypeI(25, 2.0),
        lb.Bartholomew(8, 3.0),
        None,
    ],
    ids=repr,
)
def test_p_values_are_uniform_under_the_true_model(scheme):
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(300):
        test = (
            {"data": scheme.sample(TRUTH, rng), "censoring": scheme}
            if scheme
            else randomly_censored(rng)
        )
        pvalues.append(fit(**test, dist="weibull").gof(reps=199, seed=rng)["pvalue"])
    assert stats.kstest(np.array(pvalues), "uniform").pvalue.min() > 0.003


def test_a_wrong_family_is_rejected():
    times = lb.TypeII(80, 60).sample(lb.distribution("weibull", shape=3, scale=1), seed=1)
    assert (
        fit(times, dist="exponential", censoring=lb.TypeII(80), prior=lb.Jeffreys()).gof(seed=1)[
            "pvalue"
        ]
        < 0.01
    ).all()


def test_nothing_to_test():
    for result in (
        fit(dist="exponential", censoring=lb.Bartholomew(5, 1, failures=4)),
        fit([1, 2], dist="weibull"),
    ):
        with pytest.raises(lb.LifeBayesError, match="to test"):
            result.gof()
