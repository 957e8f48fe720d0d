"""Groups that share a location, each with a spread of its own, give a peak for each group."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb

MU = np.linspace(-3, 6, 18_001)


def groups(centres, n, spread):
    z = stats.norm.ppf(np.arange(1, n + 1) / (n + 1))
    g = np.repeat(np.arange(len(centres)), n)
    y = np.array(centres)[g] + spread * np.tile(z, len(centres)) * (1 + 0.02 * g)
    return pd.DataFrame({"t": np.exp(y), "g": g})


def lognormal(rows, **options):
    return lb.fit("t ~ 1", rows, dist="lognormal", ancillary={"sigma": "~ 0 + C(g)"}, **options)


def log_height(rows):
    """Of mu's profile likelihood and its posterior under flat priors: Π (Σ (y - mu)²)^(-n/2)."""
    parts = (np.log(own["t"].to_numpy())[:, None] - MU for _, own in rows.groupby("g"))
    return sum(-len(gaps) / 2 * np.log((gaps**2).sum(axis=0)) for gaps in parts)


def test_the_mle_warns_of_a_rival_peak():
    rows = groups([0, 2], 10, 0.1)
    with pytest.warns(lb.LifeBayesWarning, match="second peak"):
        assert lognormal(rows).params["mu"] == approx(MU[log_height(rows).argmax()], abs=1e-3)


def test_the_posterior_has_every_peak():
    rows = groups([0, 2, 1, 3], 8, 0.05)
    weights = np.exp(log_height(rows))
    mean = np.average(MU, weights=weights)
    res = lognormal(rows, prior=lb.Jeffreys(), seed=1)
    assert res.params["mu"] == approx(mean, abs=0.015)
    assert res.bse["mu"] == approx(np.average((MU - mean) ** 2, weights=weights) ** 0.5, rel=0.03)


def test_chains_that_stay_on_one_peak_say_so():
    with pytest.warns(lb.LifeBayesWarning, match="missed part of the posterior"):
        lognormal(groups([0, 2], 10, 0.1), prior=lb.Jeffreys(), method="mcmc", seed=1)


def test_a_spike_at_a_lone_failure_yields_to_the_regular_peak():
    rows = pd.concat([groups([0], 30, 1.0), pd.DataFrame({"t": [np.exp(0.8)], "g": 1})])
    with pytest.warns(lb.LifeBayesWarning, match="fewer than two failure times at g = 1"):
        res = lognormal(rows)
    with pytest.raises(lb.NoEstimateError, match="improper"):
        lognormal(rows, prior=lb.Jeffreys())
    height = log_height(rows)[MU < 0.5]
    assert res.params["mu"] == approx(MU[height.argmax()], abs=1e-3)
