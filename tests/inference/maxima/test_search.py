"""The search for the MLE: true peaks in any unit, ridges refused, and refits equal to fits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import lifebayes as lb
from lifebayes.analyses.bootstrap import replicates
from lifebayes.families.registry import find_law
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maximiser import maximise
from lifebayes.inference.peak import Ending
from lifebayes.numerics.stencil import differentiate

# Lieblein and Zelen (1956), millions of revolutions
BEARINGS = np.fromstring(
    "17.88 28.92 33 41.52 42.12 45.6 48.4 51.84 51.96 54.12 55.56 67.8 68.64 68.64 68.88 84.12"
    " 93.12 98.64 105.12 105.84 127.92 128.04 173.4",
    sep=" ",
)


class Chen(lb.Family):
    parameters = ["lam", "beta"]

    def cdf(self, t, lam, beta):
        return 1 - np.exp(lam * (1 - np.exp(t**beta)))


class NadarajahHaghighi(lb.Family):
    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return 1 - np.exp(1 - (1 + lam * t) ** alpha)


class PowerLindley(lb.Family):
    parameters = ["theta", "beta"]

    def cdf(self, t, theta, beta):
        return 1 - (1 + theta * t**beta / (1 + theta)) * np.exp(-theta * t**beta)


class SignedGompertz(lb.Family):
    parameters = {"a": (0, np.inf), "b": (-np.inf, np.inf)}

    def cumulative_hazard(self, t, a, b):
        return a / b * np.expm1(b * t)


class Lomax(lb.Family):
    parameters = ["shape", "scale"]

    def cumulative_hazard(self, t, shape, scale):
        return shape * np.log1p(t / scale)


def highest(profile, low, high):
    """By Brent's method, about the best point of a grid."""
    grid = np.linspace(low, high, 400)
    with np.errstate(all="ignore"):
        i = np.nanargmax([profile(each) for each in grid])
    found = optimize.minimize_scalar(lambda v: -profile(v), grid[i - 1 : i + 2], tol=1e-12)
    return found.x, -found.fun


@pytest.mark.parametrize("unit", [1e-6, 1, 100, 1e8])
def test_a_family_without_a_time_scale_in_any_unit(unit):
    t, n = BEARINGS * unit, len(BEARINGS)

    def chen(beta):
        lam = n / np.expm1(t**beta).sum()
        return np.sum(np.log(lam * beta) + (beta - 1) * np.log(t) + t**beta) - n

    def lindley(beta):
        z = t**beta
        theta = 4 / (z.mean() - 1 + np.sqrt((z.mean() - 1) ** 2 + 8 * z.mean()))
        return np.sum(np.log(beta * theta**2 / (1 + theta) * (1 + z) * z / t) - theta * z)

    for family, profile in ((Chen, chen), (PowerLindley, lindley)):
        beta, top = highest(profile, 0.02, 4)
        result = lb.fit(t, dist=family)
        assert result.params["beta"] == approx(beta, rel=1e-6)
        assert result.llf == approx(top, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_a_rate_of_either_sign_in_any_unit(unit):
    known = lb.fit(BEARINGS, dist="gompertz")
    result = lb.fit(BEARINGS * unit, dist=SignedGompertz)
    assert result.params["b"] * unit == approx(1 / known.params["scale"], rel=1e-6)
    assert result.bse["b"] / result.params["b"] == approx(
        known.bse["scale"] / known.params["scale"], rel=1e-5
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_a_ridge_is_not_a_peak(unit):
    # The likelihood rises to that of the Gompertz with shape 1.
    with pytest.raises(lb.NoEstimateError, match="alpha runs to infinity and lam runs to 0"):
        lb.fit(BEARINGS * unit, dist=NadarajahHaghighi)


def test_a_shallow_peak_of_the_generalized_gamma():
    def profile(c):
        # t^c is gamma, whose shape solves log a - ψ(a) = log(mean) - mean(log).
        y = c * np.log(t)
        gap = np.log(np.exp(y).mean()) - y.mean()
        a = optimize.brentq(lambda a: np.log(a) - special.digamma(a) - gap, 1e-3, 1e9)
        return stats.gengamma.logpdf(t, a, c, scale=(np.exp(y).mean() / a) ** (1 / c)).sum()

    # Nearly lognormal, and skewed so that c is negative.
    z = stats.norm.ppf((np.arange(25) + 0.5) / 25)
    t = np.exp(z + 0.02 * z**2)
    c, top = highest(profile, -1, -0.05)
    result = lb.fit(t, dist=stats.gengamma)
    assert result.params["c"] == approx(c, rel=1e-3)
    assert result.llf == approx(top, abs=1e-8)


def test_a_far_peak_of_the_exponentiated_weibull():
    # The quantiles of a member that is nearly its Fréchet limit.
    truth = {"power": np.exp(60), "shape": 0.03, "scale": np.exp(-136)}
    t = lb.distribution("exponentiated_weibull", **truth).ppf((np.arange(400) + 0.5) / 400)
    result = lb.fit(t, dist="exponentiated_weibull")
    assert result.params["power"] > 1e9
    assert result.llf > lb.fit(1 / t, dist="weibull").llf - 2 * np.log(t).sum()


def test_an_exponentiated_weibull_maximum_stands_above_its_power_function_limit():
    truth = {"power": 1, "shape": 3, "scale": 1e-6}
    study = lb.simulate("exponentiated_weibull", truth, lb.TypeII(15, 15), reps=60, seed=1)
    found = study.estimates.dropna()
    assert 5 < len(found) < 55
    for (_, _, replicate), params in found.iterrows():
        x = np.log(t := study.sample(replicate))
        limit = -len(t) * (np.log((x.max() - x).mean()) + 1) - x.sum()
        assert lb.distribution("exponentiated_weibull", **params).logpdf(t).sum() > limit


def test_rounding_that_stops_a_search_is_named():
    class Weibull(lb.Family):
        parameters = ["shape", "scale"]

        def cumulative_hazard(self, t, shape, scale):
            return np.where(shape < 1.8, np.asarray(t / scale) ** shape, np.nan)

    with pytest.raises(lb.NoEstimateError, match=r"rounding stopped the search at shape=1\.[78]"):
        lb.fit(BEARINGS, dist=Weibull)


def climb(function, start):
    def objective(at, axes, lanes):
        return differentiate(function, at, axes)

    d, n = start.shape
    with np.errstate(all="ignore"):
        return maximise(objective, start, np.eye(d), np.ones(n), np.full(d, 25.0))


def test_noise_on_a_plateau_is_never_a_peak():
    peak = climb(lambda u: 1e-7 * np.sin(1e9 * u[0]) - np.exp(-u[0]), np.linspace(0, 3, 200)[None])
    assert not peak.found.any()


def test_a_curved_ridge_is_followed_to_its_peak():
    peak = climb(
        lambda u: -1e4 * (u[1] - u[0] ** 2) ** 2 - (1 - u[0]) ** 2, np.array([[-1.2], [1]])
    )
    assert peak.ending == Ending.PEAK
    assert peak.u[:, 0] == approx([1, 1], abs=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(3, 400), st.floats(0.2, 20), st.floats(-14, 18))
def test_the_weibull_solves_its_likelihood_equation(seed, n, shape, log_scale):
    x = np.log(np.random.default_rng(seed).weibull(shape, n))
    k = optimize.brentq(lambda k: special.softmax(k * x) @ x - 1 / k - x.mean(), 1e-3, 1e6)
    weights = special.softmax(k * x)
    information = n * (1 / k**2 + weights @ (x - weights @ x) ** 2)
    result = lb.fit(np.exp(x + log_scale), dist="weibull")
    assert result.params["shape"] == approx(k, rel=1e-9)
    assert result.bse["shape"] == approx(information**-0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("weibull", {"shape": 2, "scale": 5}),
        ("lognormal", {"mu": 1, "sigma": 2}),
        ("exponential", {"rate": 3}),
        (Chen, {"lam": 0.5, "beta": 0.8}),
        (Lomax, {"shape": 1, "scale": 1}),
    ],
)
def test_refits_equal_fits_from_scratch(family, truth):
    scheme, rng = lb.Progressive("5, 0*11"), np.random.default_rng(4)
    law = find_law(family)
    with np.errstate(all="ignore"):
        samples = scheme._simulate(lb.distribution(family, **truth), rng, 3)
        parents = Maximum(Likelihood(law, samples, {}))
        for sample, refit in replicates(parents, scheme, 60, rng):
            fresh = Maximum(Likelihood(law, sample, {}))
            found = fresh.found
            assert list(refit.found) == list(found)
            assert refit.u[:, found] == approx(fresh.u[:, found], abs=1e-6)
            variances = (each.peak.covariance[found].diagonal(0, 1, 2) for each in (refit, fresh))
            assert next(variances) == approx(next(variances), rel=2e-3)
