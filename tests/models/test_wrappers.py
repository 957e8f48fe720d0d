"""What Cure and Threshold share: they wrap any family, and each other, for any kind of row."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.shifted import CIRCUIT_TEST, CIRCUITS, LIVES, WAITS, frame

import lifebayes as lb
from lifebayes import Cure, Threshold, distribution, fit


def weibull_loglike(data, shape, scale, threshold=0.0, cured=0.0, stretch=1.0):
    law = stats.weibull_min(shape, threshold * stretch, scale * stretch)
    t, failed = data["time"].to_numpy(), data["event"].to_numpy()
    terms = np.where(failed, (1 - cured) * law.pdf(t), cured + (1 - cured) * law.sf(t))
    if "entry" in data:
        terms = terms / (cured + (1 - cured) * law.sf(data["entry"]))
    return np.log(terms).sum()


def assert_peak(result, loglike):
    """The log-likelihood is right, and the Newton step from the estimate is nil."""
    at = result.params.to_numpy()
    assert result.llf == pytest.approx(loglike(*at), abs=1e-8)
    slope = [
        (8 * (loglike(*at + h) - loglike(*at - h)) - loglike(*at + 2 * h) + loglike(*at - 2 * h))
        / (12 * h.sum())
        for h in np.diag(3e-4 * result.bse)
    ]
    assert np.abs(result.cov_params() @ slope / at).max() < 1e-8


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.3, 6), st.floats(1e-9, 0.999), st.floats(0, 5), st.floats(-12, 1))
def test_both_tails_keep_their_digits(shape, cured, threshold, log_h):
    t = threshold + np.exp(log_h / 3) + 1e-3
    law = distribution(
        Cure(Threshold("weibull")), shape=shape, scale=1, threshold=threshold, cured=cured
    )
    with mp.workdps(60):
        z, c = mp.mpf(t) - mp.mpf(threshold), mp.mpf(cured)
        sf = c + (1 - c) * mp.exp(-(z**shape))
        pdf = (1 - c) * shape * z ** (shape - 1) * mp.exp(-(z**shape))
        expected = [float(each) for each in (sf, 1 - sf, pdf, pdf / sf)]
    found = [law.sf(t), law.cdf(t), law.pdf(t), law.hazard(t)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    if z**shape < 10:
        assert law.ppf(expected[1]) == pytest.approx(t, rel=1e-8)


def test_a_fleet_with_both_in_either_order():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(500) < 0.8, np.inf, 100 + 150 * rng.weibull(2, 500))
    data = frame(life, rng.uniform(10, 1000, 500))
    result = fit(data, dist=Cure(Threshold("weibull")))
    assert list(result.params.index) == ["shape", "scale", "threshold", "cured"]
    assert_peak(result, lambda *values: weibull_loglike(data, *values))
    other = fit(data, dist=Threshold(Cure("weibull"))).params
    assert list(other.index) == ["shape", "scale", "cured", "threshold"]
    np.testing.assert_allclose(other[result.params.index], result.params, rtol=1e-8)


def test_covariates_stretch_the_whole_life():
    rng = np.random.default_rng(1)
    z, life = rng.integers(0, 3, 120), 80 * rng.weibull(2, 120)
    data = frame(np.exp(z / 2) * (100 + life), 450, z=z)
    assert_peak(
        fit("Surv(time, event) ~ z", data, dist=Threshold("weibull")),
        lambda b, *rest: weibull_loglike(data, *rest, stretch=np.exp(b * z)),
    )
    data = frame(np.where(rng.random(120) < 0.4, np.inf, np.exp(z / 2) * life), 450, z=z)
    assert_peak(
        fit("Surv(time, event) ~ z", data, dist=Cure("weibull")),
        lambda a, b, shape, cured: weibull_loglike(data, shape, np.exp(a + b * z), 0, cured),
    )


def test_entry_times_and_intervals():
    rng = np.random.default_rng(2)
    life = np.where(rng.random(200) < 0.3, np.inf, 100 + 80 * rng.weibull(2, 200))
    data = frame(life, 400, entry=rng.uniform(0, 130, 200)).query("time > entry")
    result = fit("Surv(entry, time, event) ~ 1", data, dist=Cure(Threshold("weibull")))
    assert_peak(result, lambda *values: weibull_loglike(data, *values))
    lower = np.floor(LIVES / 10) * 10
    spans = pd.DataFrame({"lower": lower, "upper": lower + 10})
    result = fit("Surv(lower, upper, type='interval2') ~ 1", spans, dist=Threshold("weibull"))

    def loglike(shape, scale, threshold):
        law = stats.weibull_min(shape, threshold, scale)
        return np.log(law.sf(lower) - law.sf(lower + 10)).sum()

    assert_peak(result, loglike)


@pytest.mark.parametrize(
    ("times", "dist", "words"),
    [
        (LIVES, Cure("weibull"), "highest at cured = 0.* plain Weibull"),
        (LIVES, Cure(Threshold("weibull")), r"cured = 0.* Threshold\('weibull'\)"),
        (400 - LIVES, Threshold("lognormal"), "highest at threshold = 0.* plain lognormal"),
        (50 + (WAITS - 50) ** 2, Threshold("weibull"), "no peak .* meets the first failure"),
        (LIVES, Cure("lomax"), "cured = 0, and there .* towards the exponential"),
    ],
)
def test_the_limit_is_named(times, dist, words):
    with pytest.raises(lb.NoEstimateError, match=words):
        fit(times, dist=dist)


def test_held_parameters():
    held = fit(LIVES, dist=Threshold("weibull"), fixed={"threshold": 90})
    np.testing.assert_allclose(held.params, fit(LIVES - 90, dist="weibull").params, rtol=1e-8)
    held = fit(LIVES, dist=Cure("weibull"), fixed={"cured": 0})
    np.testing.assert_allclose(held.params, fit(LIVES, dist="weibull").params, rtol=1e-8)
    with pytest.raises(lb.DataError, match="threshold cannot be 150"):
        fit(LIVES, dist=Threshold("weibull"), fixed={"threshold": 150})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Cure(Cure("weibull")), "already has a parameter named 'cured'"),
        (lambda: Threshold(stats.beta), "fixed range"),
        (lambda: fit(LIVES, dist=Cure), "needs a family"),
    ],
)
def test_what_cannot_be_wrapped(make, words):
    with pytest.raises(lb.LifeBayesError, match=words):
        make()


def test_improper_posteriors_are_named():
    for dist, name in ((Cure, "cured"), (Threshold, "threshold")):
        with pytest.raises(lb.NoEstimateError, match=f"improper.* as {name} runs to 0"):
            fit(CIRCUITS, dist=dist("weibull"), censoring=CIRCUIT_TEST, prior=lb.Jeffreys())
    tied, family = np.append(LIVES, LIVES.min()), Threshold("weibull")
    prior = {"scale": stats.lognorm(1, scale=80), "threshold": stats.uniform(0, 200)}
    for shape in (0.45, None):
        options = {"fixed": {"shape": shape}} if shape else {}
        shapes = {} if shape else {"shape": lb.Gamma(2, 1)}
        with pytest.raises(lb.NoEstimateError, match="improper. 2 units share the first failure"):
            fit(tied, dist=family, prior=prior | shapes, **options)
    assert fit(tied, dist=family, prior=prior, fixed={"shape": 0.55}).params.notna().all()
    with pytest.raises(lb.NoEstimateError, match="no weight to a threshold before"):
        fit(
            tied,
            dist=family,
            prior=prior | {"threshold": stats.uniform(150, 9)},
            fixed={"shape": 2},
        )
    with pytest.raises(lb.LifeBayesError, match="B10 is infinite where cured exceeds 0.9"):
        fit(
            LIVES, dist=Cure("exponential"), prior={"B10": lb.Gamma(1, 1), "cured": stats.uniform()}
        )
