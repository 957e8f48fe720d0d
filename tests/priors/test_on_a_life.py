"""Priors in an engineer's terms: on a life such as B10."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support.oracle import BruteForce, loglik
from support.samples import SMALL, SMALL_ROWS

import lifebayes as lb
from lifebayes import Gamma, fit

FLUID = lb.datasets.load_insulating_fluid()
# The scale at which a family's B10 is a given life.
SCALES = {
    "weibull": lambda shape, life: life / (-np.log(0.9)) ** (1 / shape),
    "gamma": lambda shape, life: life / stats.gamma.ppf(0.1, shape),
    "lomax": lambda shape, life: life / (0.9 ** (-1 / shape) - 1),
    "ghl": lambda shape, life: life / np.log(2 * 0.9 ** (-1 / shape) - 1),
}


@pytest.mark.parametrize("dist", SCALES)
@pytest.mark.parametrize("bounded", [True, False])
def test_a_prior_on_b10_against_brute_force(dist, bounded):
    on_life = stats.loguniform(0.5, 1.5) if bounded else stats.lognorm(0.4)
    on_shape = stats.loguniform(0.7, 3)  # were it to reach 0, the scale would have no mean
    result = fit(**SMALL, dist=dist, prior={"shape": on_shape, "B10": on_life})

    def log_density(shape, life):
        height = loglik(dist, {"shape": shape, "scale": SCALES[dist](shape, life)}, **SMALL_ROWS)
        return height + on_shape.logpdf(shape) + on_life.logpdf(life)

    lives = tuple(np.log([0.5, 1.5])) if bounded else (-3, 3)
    brute = BruteForce(log_density, {"shape": tuple(np.log([0.7, 3])), "life": lives}, 80)
    shape, life = brute.params.values()
    assert list(result.params.index) == ["shape", "scale"]
    assert [*result.params, result.quantile(0.1), result.log_evidence] == approx(
        [*map(brute.mean, (shape, SCALES[dist](shape, life), life)), brute.log_evidence], rel=1e-6
    )
    lower = result.predict(0.1, "quantile")["lower"].item()
    assert brute.cdf("life", lower) == approx(0.025, abs=5e-6)
    assert "B10 ~ log" in str(result.summary())


def test_the_joint_mode_is_that_of_the_familys_parameters():
    prior = {"shape": Gamma(4, 3), "B10": Gamma(3, 2)}
    result = fit(**SMALL, dist="weibull", prior=prior, loss=lb.AbsoluteError())

    def depth(x):
        factor = (-np.log(0.9)) ** (1 / x[0])
        prior = 3 * np.log(x[0]) - 3 * x[0] + 2 * np.log(x[1] * factor) - 2 * x[1] * factor
        height = loglik("weibull", {"shape": x[0], "scale": x[1]}, **SMALL_ROWS)
        return -(height + prior + np.log(factor))

    best = optimize.minimize(depth, [1, 9], method="Nelder-Mead", tol=1e-12).x
    assert result.posterior.mode.to_numpy() == approx(best, rel=1e-6)


def test_a_prior_on_the_median_of_an_exponential_is_conjugate():
    result = fit(**SMALL, dist="exponential", prior={"B50": lb.InverseGamma(2, 3 * np.log(2))})
    assert result.params["rate"] == approx(10 / 75.69)
    table = result.compare({"rate": Gamma(2, 3)}, {"B1": lb.Jeffreys()})
    assert list(table["rate"][-2:]) == approx([10 / 75.69, 8 / 72.69])


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        ({"B10": Gamma(2, 1), "scale": Gamma(2, 1)}, {}, "B10 and scale both.*Remove"),
        ({"B10": Gamma(2, 1), "B50": Gamma(2, 1)}, {}, "Only one of B10 and B50"),
        ({"B100": Gamma(2, 1)}, {}, "between 0 and 100"),
        ({"B10": Gamma(2, 1)}, {"fixed": {"scale": 3}}, "which is fixed"),
        ({"B10": stats.uniform(-2, 1)}, {}, "no weight to the range of B10"),
        ({"B10": lb.EmpiricalBayes()}, {}, "Give it for scale"),
        ({"B10": Gamma(2, 1)}, {"right": "voltage"}, "for each condition"),
    ],
)
def test_refusals(prior, options, message):
    formula, fixed = f"time ~ {options.get('right', 1)}", options.get("fixed")
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(formula, FLUID, dist="weibull", prior={"shape": Gamma(2, 1), **prior}, fixed=fixed)


def test_the_prior_of_the_scale_is_drawn_from_that_of_b10():
    prior = {"B10": stats.lognorm(0.4)}
    ax = fit(**SMALL, dist="weibull", fixed={"shape": 1}, prior=prior).plot("posterior")
    x, density = next(each for each in ax.lines if each.get_label() == "prior").get_xydata().T
    assert density == approx(stats.lognorm.pdf(x, 0.4, scale=-1 / np.log(0.9)), rel=1e-3, abs=1e-7)


def test_a_bounded_prior_on_b10_is_drawn_within_its_bounds():
    prior = {"B10": stats.uniform(1, 1), "shape": lb.Gamma(4, 2)}
    res = fit([2, 3, 7, 8], dist="weibull", prior=prior, loss=lb.AbsoluteError())
    ax = res.plot("posterior", param="B10")
    (x, y), *_ = (line.get_data() for line in ax.get_lines() if line.get_label() == "prior")
    assert x[0] < 1 and x[-1] > 2
    assert y == approx(prior["B10"].pdf(x))
