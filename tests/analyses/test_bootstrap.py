"""The bootstrap draws its replicates under the data's own censoring."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lifebayes as lb
from lifebayes import fit


def test_bootstrap_of_a_status_column_keeps_the_censoring():
    scheme = lb.TypeI(60, 2.0)
    times = scheme.sample(lb.distribution("weibull", shape=2, scale=3), seed=2)
    frame = pd.DataFrame(
        {
            "time": [*times, 2.0],
            "event": [1] * len(times) + [0],
            "count": [1] * len(times) + [60 - len(times)],
        }
    )
    by_status, by_scheme = (
        each.conf_int(0.2, "bootstrap", reps=20_000, seed=1)
        for each in (fit(frame, dist="weibull"), fit(times, dist="weibull", censoring=scheme))
    )
    assert by_status.to_numpy() == approx(by_scheme.to_numpy(), rel=0.015)


def test_bootstrap_under_truncation_and_random_censoring_agrees_with_large_sample_theory():
    rng = np.random.default_rng(1)
    entry, life = rng.uniform(0, 1.5, 600), 2 * rng.weibull(2, 600)
    limit = entry + rng.exponential(1.5, 600)
    frame = pd.DataFrame({"entry": entry, "exit": np.minimum(life, limit), "failed": life < limit})[
        life > entry
    ]
    result = fit("Surv(entry, exit, failed) ~ 1", frame, dist="weibull")
    gap = result.conf_int(0.3, "bootstrap", seed=1) - result.conf_int(0.3)
    assert (gap.abs().max(axis=1) < 0.2 * result.bse).all()


def test_bootstrap_says_when_replicates_have_no_mle():
    result = fit([0.5], dist="exponential", censoring=lb.TypeI(10, 1))
    with pytest.warns(lb.LifeBayesWarning, match="had no MLE"):
        result.conf_int(method="bootstrap", seed=1)


def test_bootstrap_refuses_interval_data():
    result = fit(
        "Surv(lo, hi, type='interval2') ~ 1",
        {"lo": [0, 1, 2], "hi": [1, 2, None]},
        dist="exponential",
    )
    with pytest.raises(lb.LifeBayesError, match="inspected"):
        result.conf_int(method="bootstrap")
