"""What makes a plot fit for a report: its bounds, its legend, its range, and overlays."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.axes import assert_legend_clear, legend, line
from support.samples import SMALL

import lifebayes as lb
from lifebayes import Gamma, fit

FLUID = lb.datasets.load_insulating_fluid()
FANS = lb.datasets.load_generator_fans()
FEW = {"time": [230, 334, 423, 990, 1009, 1510, 1600], "event": [1] * 6 + [0]}
FEW["count"] = [1] * 6 + [1694]


def fans(dist="weibull", **options):
    return fit("Surv(hours, status) ~ 1", FANS, dist=dist, **options)


def band_at(ax, fraction):
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return [x[y == fraction].min(), x[y == fraction].max()]


def within(limits, values):
    return limits[0] <= np.min(values) and np.max(values) <= limits[1]


def test_six_failures_in_1700_reach_b10_with_its_limits():
    result = fit(FEW, dist="weibull")
    ax, b10 = result.plot("probability", alpha=0.1), result.predict(0.1, "quantile", 0.1).iloc[0]
    assert band_at(ax, 0.1) == approx([b10["lower"], b10["upper"]])
    assert within(ax.get_xlim(), [230, b10["estimate"]]) and within(ax.get_ylim(), [3e-4, 0.1])
    assert "10%" in [tick.get_text() for tick in ax.get_yticklabels()]
    shape, scale = result.params
    assert legend(ax) == [
        "data: 6 failed, 1,694 survived",
        f"Weibull: shape {shape:.3g}, scale {scale:,.0f}, B10 life {b10['estimate']:,.0f}",
        "90% confidence band (pointwise)",
    ]
    t, fractions = line(ax, "Weibull")
    assert fractions == approx(stats.weibull_min.cdf(t, shape, scale=scale))


def test_credible_band_against_the_conjugate_posterior():
    ax = fit(**SMALL, dist="exponential", prior=Gamma(2, 3)).plot("probability")
    upper, median, lower = stats.gamma.ppf([0.975, 0.5, 0.025], 10, scale=1 / 75.69)
    t, fractions = line(ax, "exponential, posterior medians")
    assert t == approx(-np.log1p(-fractions) / median, rel=1e-5)
    assert band_at(ax, 0.1) == approx(-np.log(0.9) / np.array([upper, lower]), rel=1e-5)


def test_a_second_family_is_a_curve_on_the_first_ones_paper():
    second = fans("lognormal")
    ax = second.plot("probability", fans().plot("probability"))

    def bend(label):
        x, y = ax.transData.transform(line(ax, label).T).T
        return np.abs(y - np.polyval(np.polyfit(x, y, 1), x)).max()

    assert bend("Weibull") < 1e-6 < 3 < bend("lognormal")
    t, fractions = line(ax, "lognormal")
    assert 1 - fractions == approx(second.reliability(t).to_numpy())
    assert ax.get_title() == "Probability plot: Weibull"
    assert [text.split(":")[0] for text in legend(ax)[:-1]] == ["data", "Weibull", "lognormal"]


@pytest.mark.parametrize("kind", ["reliability", "hazard", "probability", "posterior"])
def test_overlays_keep_both_in_view_and_name_them(kind):
    times = np.array([1.0, 2, 4, 7, 11])
    ax = plt.subplots()[1]
    for factor, label, color in ((30, "_old $1", "green"), (1, "new", "red")):
        result = fit(factor * times, dist="exponential", prior=lb.Jeffreys())
        result.plot(kind, ax, label=label, color=color)
    for each in ax.lines:
        assert within(ax.get_xlim(), each.get_xdata())
        assert "improper" in each.get_label() or within(ax.get_ylim(), each.get_ydata())
    for name, color in ((r"_old \$1", "green"), ("new", "red")):
        assert any(name in text for text in legend(ax))
        assert color in [each.get_color() for each in ax.lines if name in each.get_label()]
    assert_legend_clear(ax)


def test_twins_are_told_apart():
    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3))
    assert {"posterior", "posterior (fit 2)"} < set(
        legend(result.plot("posterior", result.plot("posterior")))
    )


def test_a_legend_with_no_room_goes_below_and_stays_on_the_page():
    result = fit("time ~ log(voltage)", FLUID, dist="weibull")
    ax = result.plot("probability", plt.subplots()[1], at={"voltage": 20})
    ax.figure.tight_layout()
    assert_legend_clear(ax)
    assert ax.get_legend().get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0
    use = result.predict(0.1, "quantile", at={"voltage": 20}).iloc[0]
    assert band_at(ax, 0.1) == approx([use["lower"], use["upper"]])


def test_a_regression_does_not_shrink_to_the_rows_that_match():
    rng = np.random.default_rng(1)
    load = np.append([0.5] * 5, rng.uniform(0, 1, 195))
    times = np.append([1, 2, 3, 4, 5], 100 * np.exp(-load[5:]) * rng.weibull(2, 195))
    result = fit("time ~ load", {"time": times, "load": load}, dist="weibull")
    ax = result.plot(at={"load": 0.5})
    assert ax.get_xlim()[1] > result.quantile(0.9, at={"load": 0.5})
    moved = np.sort(times * np.exp(result.params["load"] * (0.5 - load)))
    assert line(ax, "Kaplan-Meier of all units")[0][1:] == approx(moved)


def test_dates_print_as_dates():
    built = pd.to_datetime(np.where(FLUID["voltage"] > 32, "2023-01-05", "2023-02-01"))
    result = fit("time ~ C(built)", FLUID.assign(built=built), dist="weibull")
    assert legend(result.plot("probability"))[1].startswith("built = 2023-01-05: 27 failed")
    assert legend(result.plot("hazard", at={"built": built[0]}))[0].endswith("built = 2023-02-01")


def test_a_colour_that_matplotlib_does_not_know():
    with pytest.raises(lb.LifeBayesError, match="color must be .* not 'rde'"):
        fans().plot(color="rde")


def test_a_line_for_each_mode_and_the_whole_units_curve():
    modes = ["seal", "wear", "seal", None, "wear", "wear", None]
    frame = pd.DataFrame({"time": [1, 4, 5, 6, 7, 8, 9], "mode": modes})
    result = fit("Surv(time, mode.notna()) ~ 1", frame, dist="weibull", cause="mode")
    ax = result.plot("probability")
    assert line(ax, "seal: 2 of 7 failed")[1] == approx([1 / 14, 1 - 6 / 7 * 9 / 10])
    assert list(line(ax, "wear: 3 of 7 failed")[0]) == [4, 7, 8]
    t, fractions = line(ax, "whole unit: 5 failed, 2 survived")
    lives = [stats.weibull_min(c, scale=s) for c, s in result.params.to_numpy().reshape(2, 2)]
    assert 1 - fractions == approx(lives[0].sf(t) * lives[1].sf(t))
    for life, own in zip(lives, ax.lines[1:4:2], strict=True):
        assert own.get_ydata() == approx(life.cdf(own.get_xdata()))
    assert_legend_clear(ax)
    assert legend(result.without("wear").plot())[:-1] == ["whole unit without wear"]


def test_modes_by_bayes_against_the_conjugate_posterior():
    frame = {"time": [1.0, 2, 3, 4], "mode": list("abab")}
    result = fit("time ~ 1", frame, dist="exponential", cause="mode", prior=Gamma(2, 3))
    x, density = line(result.plot("posterior", param=("b", "rate")), "b")
    assert density == approx(stats.gamma.pdf(x, 4, scale=1 / 13))
    rates = stats.gamma.ppf([0.025, 0.5, 0.975], 8, scale=1 / 13)
    t, fractions = line(result.plot("probability"), "whole unit")
    assert -np.log1p(-fractions) == approx(rates[1] * t, rel=1e-4)
    t, edge = result.plot().collections[0].get_paths()[0].vertices.T
    assert np.abs(-np.log(edge)[:, None] / t[:, None] / rates[::2] - 1).min(axis=1).max() < 1e-4
    with pytest.raises(lb.LifeBayesError, match=r"causes\[mode\]"):
        result.plot("trace", t=1)


def test_a_prior_on_b10_is_not_drawn_as_the_scales():
    prior = stats.lognorm(0.5, scale=2)
    result = fit(**SMALL, dist="weibull", fixed={"shape": 2}, prior={"B10": prior})
    x, density = line(result.plot("posterior", param="B10"), "prior")
    assert density == approx(prior.pdf(x))
    x, density = line(result.plot("posterior", param="scale"), "prior")
    ratio = np.sqrt(-np.log(0.9))
    assert density == approx(ratio * prior.pdf(ratio * x), rel=1e-3)


@pytest.mark.parametrize(
    ("wrap", "held"), [(lb.Cure, {"cured": 0.97}), (lb.Threshold, {"threshold": 200})]
)
def test_wrapped_families_bend_on_their_bases_paper(wrap, held):
    result = fit(FEW, dist=wrap("weibull"), fixed=held | {"shape": 2})
    ax = result.plot("probability")
    t, fractions = line(ax, "Weibull with")
    assert 1 - fractions == approx(result.reliability(t).to_numpy())
    heights = ax.yaxis.get_transform().transform(fractions)
    assert np.diff(heights) == approx(np.diff(np.log(-np.log1p(-fractions))) / 2)
    assert ("B10" in legend(ax)[1]) == (ax.get_ylim()[1] > 0.1) == (wrap is lb.Threshold)


def test_the_sensitivity_of_a_whole_unit():
    rows = {"time": [1, 2, 3, 4], "mode": list("abab")}
    result = fit(rows, dist="exponential", cause="mode", prior=Gamma(2, 3))
    eps, estimate = result.plot("sensitivity", t=2).lines[0].get_xydata()[0]
    assert (eps, estimate) == (0, approx((13 / 15) ** 8))  # each rate is Gamma(4, 13)
