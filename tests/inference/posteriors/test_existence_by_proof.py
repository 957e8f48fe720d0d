"""What must exist does: the moments of a probability, and a posterior from proper priors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes.inference.posteriors.rules.hermite import Hermite
from lifebayes.inference.posteriors.rules.integrator import Integrator

# Lieblein and Zelen (1956)
BEARINGS = [
    *(17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8, 68.64, 68.64),
    *(68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4),
]


class RateWeibull(lb.Family):
    parameters = ("k", "lam")

    def cdf(self, t, k, lam):
        return 1 - np.exp(-lam * t**k)


class MarshallOlkinWeibull(lb.Family):
    parameters = ("alpha", "beta", "lam")

    def cdf(self, t, alpha, beta, lam):
        s = np.exp(-((lam * t) ** beta))
        return (1 - s) / (1 - (1 - alpha) * s)


def test_a_probability_has_every_moment_under_vague_priors():
    vague = dict.fromkeys(MarshallOlkinWeibull.parameters, lb.Gamma(0.001, 0.001))
    result = lb.fit(BEARINGS, dist=MarshallOlkinWeibull, prior=vague, seed=1)
    mean, sd = result.predict(50).iloc[0][["estimate", "se"]]
    assert sd == approx(np.sqrt(mean * (1 - mean) / len(BEARINGS)), rel=0.25)
    for c in (-3, 3):  # to second order, LINEX moves the mean by -c × variance / 2
        assert result.reliability(50, loss=lb.Linex(c)) == approx(mean - c * sd**2 / 2, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize("timed", [0, 1])
def test_proper_priors_on_grouped_data(unit, timed):
    """At an extreme k, the likelihood and the prior put lam a factor of e^1000000 apart."""
    edges, counts = unit * np.array([0.0, 60, 90, 120, 150, 200]), [16, 12, 14, 9, 5]
    rows = pd.DataFrame({"lo": edges[:-1], "hi": edges[1:], "n": counts})
    if timed:
        rows.loc[5] = [100 * unit, 100 * unit, 1]
    rate = 6 * (100 * unit) ** 2.6
    prior = {"k": lb.Gamma(6, 6 / 2.6), "lam": lb.Gamma(6, rate)}
    formula = "Surv(lo, hi, type='interval2') ~ 1"
    result = lb.fit(formula, rows, weights="n", dist=RateWeibull, prior=prior)

    k, cumulative = np.linspace(1.5, 4, 700)[:, None], np.exp(np.linspace(-2, 2, 101))
    lam = cumulative / (100 * unit) ** k
    chances = -np.diff([np.exp(-lam * t**k) for t in edges], axis=0)
    density = np.prod([p**n for p, n in zip(chances, counts, strict=True)], axis=0)
    density *= (k * cumulative * np.exp(-cumulative)) ** timed
    density *= stats.gamma.pdf(k, 6, scale=2.6 / 6) * stats.gamma.pdf(lam * rate, 6) * lam
    density /= density.sum()
    assert result.reliability(100 * unit) == approx((density * np.exp(-cumulative)).sum(), 1e-6)
    assert list(result.params) == approx([(density * x).sum() for x in (k, lam)], 1e-6, 0)


def test_a_probability_that_no_grid_settles_is_sampled(monkeypatch):
    """The grids do give up on a cured share with 12 failures in 100,000, but only after seconds."""
    prior = dict.fromkeys(MarshallOlkinWeibull.parameters, stats.lognorm(0.3))
    result = lb.fit(np.array(BEARINGS) / 70, dist=MarshallOlkinWeibull, prior=prior, seed=1)
    mean, sd = result.predict(1).iloc[0][["estimate", "se"]]
    monkeypatch.setattr(Hermite, "average", lambda *_: None)
    monkeypatch.setattr(Integrator, "average", lambda *_: (np.full(1, np.nan), np.ones(1)))
    assert result.reliability(1) == approx(mean, abs=0.03 * sd)
    monkeypatch.undo()
    assert "sampled" in str(result.summary())


@pytest.mark.parametrize("time", [7.3, 55.0])
def test_one_failure_and_proper_priors_give_a_posterior(time):
    """The density has no mode here, and its shape has a tail like k^(-3/2)."""
    prior = lb.InverseGamma(0.5, 1)
    result = lb.fit(
        [time],
        dist="weibull",
        censoring=lb.TypeII(n=6),
        prior={"shape": prior, "scale": prior},
        loss=lb.AbsoluteError(),
        seed=1,
    )
    # In y = log H at the failure, the likelihood times d log scale is exp(y - 6 exp(y)) dy.
    log_shape, y = np.linspace(-4, 30, 681)[:, None], np.linspace(-30, 3, 331)
    log_scale = np.maximum(np.log(time) - y / np.exp(log_shape), -50)
    log_prior = sum(-each / 2 - np.exp(-each) for each in (log_shape, log_scale))
    mass = np.exp(y - 6 * np.exp(y) + log_prior).sum(axis=1)
    median = np.interp(0.5, (mass.cumsum() - mass / 2) / mass.sum(), log_shape[:, 0])
    assert np.log(result.params["shape"]) == pytest.approx(median, abs=0.03)


def test_a_scheme_with_no_survivors_is_a_complete_sample():
    """Its row of no survivors must not make the likelihood unknown where H overflows."""
    times, options = [888.86, 1042.91], {"prior": lb.Jeffreys(), "loss": lb.AbsoluteError()}
    complete = lb.fit(times, dist="gamma", **options)
    censored = lb.fit(times, dist="gamma", censoring=lb.TypeII(n=2), **options)
    np.testing.assert_allclose(censored.params, complete.params, rtol=1e-9)


def test_one_failure_at_time_zero_proves_nothing():
    """The likelihood is then the rate itself, whose prior mean is infinite."""
    with pytest.raises(lb.NoEstimateError, match="grows without limit as rate runs to infinity"):
        lb.fit([0.0], dist="exponential", prior=lb.InverseGamma(0.5, 1), seed=1)
