"""Plots of very skewed or unbounded results can be read, and are still right."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from pytest import approx
from scipy import stats

import lifebayes as lb

VAGUE = {"shape": lb.Gamma(0.001, 0.001), "scale": stats.lognorm(10, scale=1e3)}


def draw(result, kind, **options):
    ax = result.plot(kind, Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def few_failures(times, units, **options):
    return lb.fit(times, dist="weibull", censoring=lb.TypeI(units, 1000), **options)


def crossings(ax):
    """The pairs of the outline's strokes that cross, as they are drawn."""
    pixels = ax.transData.transform(ax.lines[0].get_xydata()) @ [1, 1j]
    start, stroke = pixels[:-1, None], np.diff(pixels)[:, None]
    sides = (stroke.conj() * (pixels - start)).imag
    straddles = sides[:, :-1] * sides[:, 1:] < -1e-12
    return (straddles & straddles.T).sum() // 2


@pytest.mark.parametrize("param", [("shape", "scale"), ("scale", "shape")])
@pytest.mark.parametrize(
    ("times", "units"), [([300, 800], 50), ([100, 300, 800], 5000), ([990, 995, 998, 999], 5000)]
)
def test_a_long_bent_region_is_one_loop_at_its_level(times, units, param):
    result = few_failures(times, units)
    ax = draw(result, "contour", param=param)
    outline = ax.lines[0].get_xydata()
    assert outline[0] == approx(outline[-1]) and crossings(ax) == 0
    values = dict(zip(param, outline.T, strict=True))
    life = stats.weibull_min(values["shape"], scale=values["scale"])
    llf = life.logpdf(np.c_[times]).sum(axis=0) + (units - len(times)) * life.logsf(1000)
    assert 2 * (result.llf - llf) == approx(stats.chi2.ppf(0.95, 2), rel=0.03)


def test_an_open_region_stops_where_an_axis_can_be_drawn():
    with pytest.warns(lb.LifeBayesWarning, match="drawn open"):
        ax = draw(few_failures([300], 50), "contour")
    assert ax.get_yscale() == "log" and ax.get_ylim()[1] < 1e40 and crossings(ax) == 0


@pytest.fixture(scope="module")
def vague():
    return few_failures([30, 800], 500, prior=VAGUE)


@pytest.mark.filterwarnings("ignore::lifebayes.LifeBayesWarning")
def test_a_skewed_posterior_s_region_holds_its_share_and_sets_the_axes(vague):
    ax = draw(vague, "contour")
    outline, draws = ax.lines[0].get_xydata(), vague.posterior.sample(10_000, seed=5)
    inside = Path(np.log(outline)).contains_points(np.log(draws[["shape", "scale"]]))
    assert inside.mean() == approx(0.95, abs=0.01) and crossings(ax) == 0
    assert ax.get_ylim()[1] < 1e16 and "off the plot" in ax.lines[1].get_label()


@pytest.mark.filterwarnings("ignore::lifebayes.LifeBayesWarning")
def test_a_mean_far_out_in_the_tail_is_named_and_not_drawn(vague):
    ax = draw(vague, "posterior", param="scale")
    assert ax.get_xscale() == "log" and ax.get_xlim()[1] < vague.params["scale"]
    assert "beyond the curve" in ax.lines[-1].get_label()


def test_skewed_densities_are_per_decade():
    test = lb.TypeI(50, 1000)
    result = lb.fit([], dist="exponential", censoring=test, prior=lb.Gamma(0.2, 1))
    posterior, prior = stats.gamma(0.2, scale=1 / 50_001), stats.gamma(0.2)
    ax = draw(result, "posterior")
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "density per decade")
    for line, law in zip(ax.lines, (posterior, prior), strict=False):
        rate, density = line.get_xydata().T
        assert density == approx(np.log(10) * rate * law.pdf(rate), rel=1e-6)

    ax = draw(result, "posterior", t=1e4)
    r, density = ax.lines[0].get_xydata().T
    assert ax.get_xscale() == "logit"
    assert density == approx(np.log(10) * (1 - r) * posterior.pdf(-np.log(r) / 1e4) / 1e4, rel=1e-6)


def test_a_second_posterior_keeps_the_first_one_s_scale():
    ax = draw(
        lb.fit([], dist="exponential", censoring=lb.TypeI(5, 1), prior=lb.Gamma(0.2, 1)),
        "posterior",
    )
    lb.fit([1, 2, 3], dist="exponential", prior=lb.Gamma(2, 1)).plot("posterior", ax, label="new")
    rate, density = next(each for each in ax.lines if each.get_label() == "new").get_xydata().T
    assert density == approx(np.log(10) * rate * stats.gamma.pdf(rate, 5, scale=1 / 7))


def test_a_band_with_an_infinite_limit_spans_the_line():
    result = few_failures([30, 800], 100_000, prior=lb.Jeffreys(), loss=lb.AbsoluteError())
    ax = draw(result, "probability")
    (band,) = ax.collections[0].get_paths()
    assert band.vertices[:, 1].max() == approx(ax.lines[-1].get_ydata().max())
