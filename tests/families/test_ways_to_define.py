"""A family given by its hazard, by its cdf or by scipy is fitted as a built-in one is."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support.samples import SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit

LITERATURE = {
    "Frechet": lambda t, a, b: np.exp(-a * t**-b),
    "GeneralizedExponential": lambda t, a, b: (1 - np.exp(-b * t)) ** a,
    "NadarajahHaghighi": lambda t, a, b: 1 - np.exp(1 - (1 + b * t) ** a),
    "PowerLindley": lambda t, a, b: 1 - (1 + b * t**a / (b + 1)) * np.exp(-b * t**a),
    "BurrIII": lambda t, a, b: (1 + t**-a) ** -b,
    "FlexibleWeibull": lambda t, a, b: 1 - np.exp(-np.exp(a * t - b / t)),
}


class ByHazard(lb.Family):
    parameters = {"shape": (0, np.inf), "scale": (0, np.inf)}

    def cumulative_hazard(self, t, shape, scale):
        return (t / scale) ** shape


class ByCdf(lb.Family):
    parameters = ["shape", "scale"]

    def cdf(self, t, shape, scale):
        return 1 - np.exp(-((t / scale) ** shape))


class Proportional(lb.Family):
    """The Weibull again, with no parameter that is a time scale."""

    parameters = ["a", "b"]

    def cumulative_hazard(self, t, a, b):
        return a * t**b


@pytest.mark.parametrize("family", [ByHazard, ByCdf(), stats.weibull_min])
def test_another_definition_of_the_weibull_gives_the_same_answers(family):
    lb.check_family(family)
    shape = "c" if family is stats.weibull_min else "shape"
    for prior in (None, WEIBULL_PRIOR):
        renamed = prior and {shape: prior["shape"], "scale": prior["scale"]}
        ours, theirs = (
            fit(**SMALL, dist="weibull", prior=prior),
            fit(**SMALL, dist=family, prior=renamed),
        )
        assert theirs.params.to_numpy() == approx(
            ours.params.to_numpy(), rel=1e-8 if prior is None else 1e-6
        )
        assert theirs.summary(t=2).to_frame().to_numpy() == approx(
            ours.summary(t=2).to_frame().to_numpy(), rel=1e-5
        )
    assert fit(**SMALL, dist=family).mean_life() == approx(fit(**SMALL, dist="weibull").mean_life())
    studies = [
        lb.simulate(dist, {name: 2, "scale": 3}, lb.TypeII(10, 6), reps=50, seed=1)
        for dist, name in (("weibull", "shape"), (family, shape))
    ]
    assert studies[1].estimates.to_numpy() == approx(studies[0].estimates.to_numpy(), rel=1e-7)


@pytest.mark.parametrize("family", [ByHazard, Proportional])
def test_a_users_family_takes_covariates(family):
    frame = lb.datasets.load_insulating_fluid().eval("stress = log(voltage / 30)")
    ours, theirs = (fit("time ~ stress", frame, dist=dist) for dist in ("weibull", family))
    assert (theirs.llf, theirs.params["stress"]) == approx((ours.llf, ours.params["stress"]))
    assert theirs.reliability(50, at={"stress": -0.1}) == approx(
        ours.reliability(50, at={"stress": -0.1})
    )


def test_a_users_multiplier_is_found_and_integrated_in_closed_form():
    result = fit(**SMALL, dist=Proportional, fixed={"b": 1}, prior=Gamma(2, 3))
    assert "closed form" in str(result.summary())
    assert result.params["a"] == approx(10 / (3 + 72.69))


def test_bounded_parameter_and_no_structure():
    class Mixture(lb.Family):
        parameters = {"share": (0, 1)}

        def cdf(self, t, share):
            return 1 - share * np.exp(-t) - (1 - share) * np.exp(-t / 10)

    times = np.array([0.1, 0.3, 0.8, 1.5, 6, 14])
    share = fit(times, dist=Mixture).params["share"]
    fast, slow = np.exp(-times), np.exp(-times / 10) / 10
    assert ((fast - slow) / (share * fast + (1 - share) * slow)).sum() == approx(0, abs=1e-7)


def test_scipy_family_with_no_twin_of_ours():
    times = stats.invgauss(0.6, scale=4).rvs(40, random_state=1)
    scale = 1 / np.mean(1 / times - 1 / times.mean())
    assert list(fit(times, dist=stats.invgauss).params) == approx(
        [times.mean() / scale, scale], rel=1e-8
    )


def test_fit_refuses_a_hazard_that_is_not_the_derivative():
    class Slip(ByHazard):
        def hazard(self, t, shape, scale):
            return shape * (t / scale) ** shape / scale

    with pytest.raises(lb.LifeBayesError, match="derivative"):
        fit(**SMALL, dist=Slip)


@pytest.mark.parametrize("name", LITERATURE)
def test_families_from_the_literature(name):
    cdf = LITERATURE[name]
    family = type(name, (lb.Family,), {"parameters": ["a", "b"], "cdf": staticmethod(cdf)})
    lb.check_family(family)
    times = lb.distribution(family, a=1.5, b=0.7).rvs(40, seed=1)
    result = fit(times, dist=family)

    def depth(u):
        slope = cdf(times * (1 + 1e-5), *np.exp(u)) - cdf(times * (1 - 1e-5), *np.exp(u))
        return -np.log(slope / (2e-5 * times)).sum()

    best = optimize.minimize(depth, [0.4, -0.4], method="Nelder-Mead", tol=1e-9)
    assert result.params.to_numpy() == approx(np.exp(best.x), rel=1e-3)
    assert result.llf == approx(-best.fun, abs=1e-6)
    firm = {key: Gamma(1e4, 1e4 / value) for key, value in result.params.items()}
    bayes = fit(times, dist=family, prior=firm)
    assert bayes.reliability(1) == approx(result.reliability(1), rel=1e-3)
