"""The joint region of two parameters, against scipy's densities."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from pytest import approx
from scipy import optimize, stats
from support.oracle import BruteForce, loglik

import lifebayes as lb

TIMES = [0.4, 0.9, 1.1, 1.3, 1.8, 2.0, 2.6, 3.1]
TEST = {"dist": "weibull", "censoring": lb.TypeII(12, 8)}
SCALE = lb.Gamma(2, 1)


def outline(result, **options):
    return result.plot("contour", Figure().subplots(), **options).lines[0].get_xydata()


def log_likelihood(shape, scale):
    return loglik("weibull", {"shape": shape, "scale": scale}, TIMES, [(3.1, 4)])


def test_the_likelihood_ratio_is_the_chi_square_quantile_all_round():
    result = lb.fit(TIMES, **TEST)
    scale, shape = outline(result, param=("scale", "shape"), alpha=0.1).T
    assert 2 * (result.llf - log_likelihood(shape, scale)) == approx(stats.chi2.ppf(0.9, 2), 0.01)
    assert Path(np.column_stack([shape, scale])).contains_point(result.params.to_numpy())


def test_other_parameters_are_profiled():
    data = pd.DataFrame({"time": TIMES, "x": [0, 1, 0, 0, 1, 0, 1, 1]})
    result = lb.fit("time ~ x", data, dist="lognormal")
    for intercept, slope in outline(result)[::20]:
        residuals = np.log(data.time) - intercept - slope * data.x
        best = stats.lognorm.logpdf(
            data.time, np.sqrt(np.mean(residuals**2)), scale=np.exp(intercept + slope * data.x)
        )
        assert 2 * (result.llf - best.sum()) == approx(stats.chi2.ppf(0.95, 2), 0.02)


@pytest.mark.parametrize(
    "prior", [stats.gamma(3, scale=0.5), stats.uniform(0.2, 6)], ids=["a", "b"]
)
def test_the_posterior_region_is_a_level_set_that_holds_its_share(prior):
    def log_density(shape, scale):
        return log_likelihood(shape, scale) + prior.logpdf(shape) + stats.gamma.logpdf(scale, 2)

    edge = outline(lb.fit(TIMES, **TEST, prior={"shape": prior, "scale": SCALE}), alpha=0.1)
    grid = BruteForce(log_density, {"shape": (-1.6, 1.82), "scale": (-1, 3.5)}, 300)
    density = log_density(**grid.params)
    level = optimize.brentq(lambda cut: grid.mean(density > cut) - 0.9, -60, 0)
    assert log_density(*edge.T) == approx(level, abs=0.03)


def test_a_mixture_s_region_holds_its_share_of_fresh_draws():
    prior = {"shape": lb.Contaminated(lb.Gamma(3, 2), 0.3), "scale": SCALE}
    result = lb.fit(TIMES, **TEST, prior=prior)
    draws = result.posterior.sample(10_000, seed=5)[["shape", "scale"]]
    assert Path(outline(result, alpha=0.1)).contains_points(draws).mean() == approx(0.9, abs=0.012)


def test_a_region_with_no_bound_is_said_to_be_open():
    result = lb.fit(lb.datasets.load_nelson(), dist="ghl", free="scale")
    with pytest.warns(Warning, match="drawn open"):
        assert 1e6 < np.nanmax(outline(result)) < 1e12  # towards the exponential limit


@pytest.mark.parametrize(
    ("options", "param", "message"),
    [
        ({"fixed": {"shape": 1}}, None, "two free parameters"),
        ({}, "shape", "takes two parameters"),
        ({}, ("shape", "scal"), "Did you mean 'scale'"),
        ({"cause": list("abababab")}, None, r"causes\[mode\]"),
    ],
)
def test_refusals(options, param, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        outline(lb.fit(TIMES, dist="weibull", **options), param=param)
