"""A regression's posterior where thresholds can meet several failures at once."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb

WEIBULL3 = lb.Threshold("weibull")
FEW = pd.DataFrame(
    {
        "t": [27.0, 29.5, 61.0, 95.0, 95.0, 31.0, 33.2, 48.0, 80.0, 95.0],
        "d": [1, 1, 1, 0, 0, 1, 1, 1, 1, 0],
        "b": [0, 0, 0, 0, 0, 1, 1, 1, 1, 1],
    }
)
PRIORS = {
    "b": stats.norm(0, 1),
    "shape": stats.uniform(0.25, 2.75),
    "scale": stats.lognorm(1.5, scale=40),
    "threshold": stats.uniform(0, 60),
}


def moments_on_a_grid():
    """In the logit of each group's threshold over its first failure, where there is no pole."""
    s, (nodes, weights) = np.linspace(-2.6, 4.9, 45), np.polynomial.legendre.leggauss(16)
    logit_a, logit_b, shape, scale = np.ix_(
        np.sinh(s), np.sinh(s), 1.625 + 1.375 * nodes, np.geomspace(0.5, 5000, 36)
    )
    logits, firsts = (logit_a, logit_b), FEW.groupby("b").t.min()
    thresholds = [firsts[b] / (1 + np.exp(-logits[b])) for b in (0, 1)]
    values = {"b": np.log(thresholds[1] / thresholds[0]), "shape": shape, "scale": scale}
    values["threshold"] = thresholds[0]
    density = np.cosh(s)[:, None, None, None] * np.cosh(s)[:, None, None] * weights[:, None]
    density = density * scale * thresholds[0] / (1 + np.exp(logit_a)) / (1 + np.exp(logit_b))
    for name, value in values.items():
        density = density * PRIORS[name].pdf(value)
    for t, failed, b in FEW.itertuples(index=False):
        gap = t - firsts[b] + firsts[b] / (1 + np.exp(logits[b]))
        cumulative = (gap / (scale * np.exp(b * values["b"]))) ** shape
        density = density * np.exp(-cumulative) * (shape * cumulative / gap) ** failed
    density /= density.sum()
    means = pd.Series({name: (density * x).sum() for name, x in values.items()})
    squares = pd.Series({name: (density * x**2).sum() for name, x in values.items()})
    return means, np.sqrt(squares - means**2)


def test_the_poles_get_their_weight():
    result = lb.fit("Surv(t, d) ~ b", FEW, dist=WEIBULL3, prior=PRIORS, seed=1)
    means, sds = moments_on_a_grid()
    assert ((result.params - means) / sds).to_numpy() == approx(0, abs=0.02)
    assert (result.bse / sds).to_numpy() == approx(1, abs=0.03)


def test_a_pole_is_no_sign_of_an_improper_posterior():
    """Where the likelihood puts the scale, so wide a lognormal is all but the prior 1 / scale."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    rows = {"x": x, "t": (2 + 3 * rng.weibull(0.6, 30)) * np.exp(0.3 * x)}
    others = {"x": stats.norm(0, 100), "shape": stats.uniform(0.55, 3)}
    others["threshold"] = stats.uniform(0, 6)
    flat, wide = (
        lb.fit("t ~ x", rows, dist=WEIBULL3, prior=others | {"scale": scale}, seed=1)
        for scale in (lb.Jeffreys(), stats.lognorm(8, scale=3))
    )
    assert ((flat.params - wide.params) / wide.bse).to_numpy() == approx(0, abs=0.04)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.filterwarnings("ignore:(An expectation rests|The Monte Carlo error)")
def test_with_one_failure_a_bounded_parameter_still_has_a_mean(family):
    rows = FEW.assign(d=FEW.index == 0, t=np.where(FEW.index == 0, 50.0, 100.0))
    result = lb.fit("Surv(t, d) ~ b", rows, dist=lb.Threshold(family), prior=lb.Weak(), seed=1)
    assert 25 < result.params["threshold"] < 50
    assert 0 < result.params["b"] < 10


def test_a_threshold_has_no_intercept_to_remove():
    with (
        pytest.warns(lb.LifeBayesWarning, match="one coefficient more than any data"),
        pytest.raises(lb.NoEstimateError),
    ):
        lb.fit("Surv(t, d) ~ 0 + C(b)", FEW, dist=WEIBULL3)
