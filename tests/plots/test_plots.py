"""Each kind of plot draws the right curves and points."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.axes import assert_legend_clear, legend, line
from support.designs import DESIGNS, fit_design
from support.oracle import TRUTHS
from support.samples import CHATURVEDI, KIM, SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit

FANS = lb.datasets.load_generator_fans()


def test_reliability_over_kaplan_meier():
    result, given = fit("Surv(hours, status) ~ 1", FANS, dist="weibull"), plt.subplots()[1]
    assert result.plot("reliability", given) is given
    t, curve = line(given, "Weibull")
    assert curve == approx(result.reliability(t).to_numpy())
    steps = stats.ecdf(stats.CensoredData.right_censored(FANS["hours"], FANS["status"] == 0)).sf
    t, survival = line(given, "Kaplan-Meier")
    assert pd.Series(survival).groupby(t).last().to_numpy() == approx(steps.evaluate(np.unique(t)))


def test_plotting_positions_under_censoring():
    t, positions = line(
        fit([1, 2, 4], dist="weibull", censoring=lb.Progressive([2, 0, 1])).plot("probability"),
        "data",
    )
    survival = np.cumprod([1, 5 / 6, 2 / 3, 1 / 2])
    assert (list(t), positions) == ([1, 2, 4], approx(1 - (survival[1:] + survival[:-1]) / 2))
    general = fit([1, 2, 4], dist="weibull", censoring=lb.Progressive([0, 0, 0], unobserved=2))
    assert line(general.plot("probability"), "data")[1] == approx([0.5, 0.7, 0.9])


def test_turnbull_for_inspection_data():
    frame = {"lo": [0, 1, 2, 3], "hi": [1, 2, 3, None], "n": [1, 3, 2, 4]}
    result = fit("Surv(lo, hi, type='interval2') ~ 1", frame, dist="weibull", weights="n")
    assert line(result.plot("reliability"), "Turnbull")[1][:4] == approx([1, 0.9, 0.6, 0.4])
    assert line(result.plot("probability"), "data")[1] == approx([0.1, 0.4, 0.6])


def test_probability_plot_by_stress_level():
    frame = lb.datasets.load_insulating_fluid()
    ax = fit("time ~ log(voltage)", frame, dist="weibull").plot("probability")
    assert [text.partition(", B10")[0] for text in legend(ax)[1:-1]] == [
        f"voltage = {v}: {n} failed, 0 survived" for v, n in ((26, 3), (30, 11), (34, 19), (38, 8))
    ]
    assert line(ax, "voltage = 26")[1] == approx([1 / 6, 1 / 2, 5 / 6])
    pooled = fit(
        "time ~ x", frame.assign(x=frame["voltage"] + np.linspace(0, 1, 41)), dist="weibull"
    ).plot("probability")
    assert len(line(pooled, "all units")[0]) == 41


@pytest.mark.parametrize(("dist", "design"), list(zip([*TRUTHS, *TRUTHS], DESIGNS, strict=False)))
def test_every_family_and_design_renders(dist, design):
    result = fit_design(design, dist=dist, fixed=dict(list(TRUTHS[dist].items())[1:]))
    axes = plt.subplots(1, 3, figsize=(15, 4))[1]
    for kind, ax in zip(("reliability", "hazard", "probability"), axes, strict=True):
        assert np.isfinite(result.plot(kind, ax).lines[0].get_xydata()).all()
    assert_legend_clear(*axes)


def test_prior_against_posterior():
    ax = fit(**SMALL, dist="exponential", prior=Gamma(2, 3)).plot("posterior")
    x, density = line(ax, "posterior")
    assert density == approx(stats.gamma.pdf(x, 10, scale=1 / 75.69))
    assert line(ax, "prior")[1] == approx(stats.gamma.pdf(x, 2, scale=1 / 3))


def test_prior_of_reliability():
    x, density = line(
        fit(**SMALL, dist="weibull", prior=WEIBULL_PRIOR).plot("posterior", t=2), "prior"
    )
    shape = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 2, scale=0.5)[:, None]
    with np.errstate(all="ignore"):
        scale = 2 * (-np.log(x)) ** (-1 / shape)
        expected = np.nan_to_num(
            stats.gamma.pdf(scale, 2, scale=5) * scale / (shape * x * -np.log(x))
        ).mean(axis=0)
    assert density == approx(expected, rel=0.01)


def test_chains_and_sensitivity():
    result = fit(
        **CHATURVEDI,
        prior={"shape": lb.Contaminated(Gamma(4, 4), 0.4), "scale": lb.InverseGamma(2, 2)},
        method="mcmc",
        seed=1,
    )
    trace, lags, doubt = plt.subplots(1, 3, figsize=(15, 4))[1]
    assert np.mean(
        [each.get_ydata() for each in result.plot("trace", trace, param="scale").lines]
    ) == approx(1.358, abs=0.06)
    bars = [each.get_height() for each in result.plot("autocorrelation", lags).patches]
    assert (bars[0], bars[-1]) == approx((1, 0), abs=0.03)
    eps, estimates = line(result.plot("sensitivity", doubt), "ML-II")
    assert estimates[np.isclose(eps, 0.4)] == approx(0.665650, abs=1e-6)
    assert_legend_clear(trace, lags, doubt)


def test_study():
    study = lb.simulate(
        "ghl",
        {"shape": 1},
        {"$a^$": lb.TypeII(9, 5), "b": lb.TypeII(9, 9)},
        {"_mine": lb.Estimator()},
        reps=50,
        seed=1,
    )
    ax = study.plot()
    assert_legend_clear(ax)
    assert list(ax.lines[0].get_xdata()) == list(study.table["mse"])
    assert len(ax.get_legend().get_texts()) == 1


@pytest.mark.parametrize(
    ("prior", "kind", "message"),
    [
        (None, "posterior", "needs a prior"),
        (Gamma(1, 1), "trace", "mcmc"),
        (None, "qq", "Unknown plot"),
        (Gamma(1, 1), "density", "use .posterior."),
    ],
)
def test_refusals(prior, kind, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(**KIM, prior=prior).plot(kind)


def test_missing_matplotlib_gets_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fit(**KIM).plot("hazard")
