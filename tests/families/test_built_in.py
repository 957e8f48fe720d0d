import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats
from support.oracle import TRUTHS, member
from support.samples import SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, distribution, fit

SURVIVAL = {
    "ghl": lambda z, shape: (2 / (1 + mp.exp(z))) ** shape,
    "exhl": lambda z, shape: 1 - mp.tanh(z / 2) ** shape,
    "burr12": lambda z, c, k: (1 + z**c) ** -k,
    "halflogistic": lambda z: 2 / (1 + mp.exp(z)),
    "weibull": lambda z, shape: mp.exp(-(z**shape)),
    "loglogistic": lambda z, shape: 1 / (1 + z**shape),
    "gamma": lambda z, shape: mp.gammainc(shape, z, regularized=True),
    "gompertz": lambda z, shape: mp.exp(-shape * mp.expm1(z)),
    "lomax": lambda z, shape: (1 + z) ** -shape,
    "rayleigh": lambda z: mp.exp(-z * z / 2),
    "exponentiated_weibull": lambda z, power, shape: 1 - (1 - mp.exp(-(z**shape))) ** power,
    "inverse_weibull": lambda z, shape: -mp.expm1(-(z**-shape)),
    "exponential": lambda z, rate: mp.exp(-rate * z),
    "lognormal": lambda z, mu, sigma: mp.ncdf((mu - mp.log(z)) / sigma),
}


@pytest.mark.parametrize("dist", TRUTHS)
def test_both_tails_against_mpmath(dist):
    shapes = {name: value for name, value in TRUTHS[dist].items() if name != "scale"}
    ours = distribution(dist, **shapes, **({"scale": 1} if "scale" in TRUTHS[dist] else {}))
    with mp.workdps(1500 if "ex" in dist else 300):
        for t in (1e-9, 1e-3, 0.7, 30.0, 500.0 if dist == "gompertz" else 800.0):
            step = mp.mpf(t) / 10**25
            before, log_sf, after = (
                mp.log(SURVIVAL[dist](t + k * step, **shapes)) for k in (-1, 0, 1)
            )
            assert ours.logsf(t) == approx(float(log_sf), rel=1e-11, abs=0)
            assert ours.cdf(t) == approx(float(-mp.expm1(log_sf)), rel=1e-11, abs=0)
            assert ours.hazard(t) == approx(float((before - after) / (2 * step)), rel=1e-10, abs=0)


def test_gamma_left_tail_past_underflow():
    expected = 400 * mp.log(5) - 5 - mp.loggamma(400) - mp.log(5)
    assert distribution("gamma", shape=400, scale=1).logpdf(5) == approx(float(expected))


def test_half_logistic_far_tail():
    assert distribution("halflogistic", scale=1).logsf(800) == approx(-799.3069, abs=5e-5)


@pytest.mark.parametrize("dist", TRUTHS)
def test_density_mean_and_draws(dist):
    ours, theirs = distribution(dist, **TRUTHS[dist]), member(dist, TRUTHS[dist])
    t = np.array([0.05, 1.0, 4.0])
    assert ours.logpdf(t) == approx(theirs.logpdf(t))
    assert ours.pdf(t) == approx(np.exp(theirs.logpdf(t)))
    with np.errstate(all="ignore"):
        assert ours.mean() == approx(
            integrate.quad(lambda x: np.exp(theirs.logsf(x)), 0, np.inf)[0], rel=1e-8
        )
    assert stats.kstest(ours.rvs(2000, seed=1), lambda x: -np.expm1(theirs.logsf(x))).pvalue > 0.01
    assert [ours.sf(-1), ours.pdf(-1), ours.sf(0), ours.sf(np.inf), ours.ppf(0), ours.ppf(1)] == [
        1,
        0,
        1,
        0,
        0,
        np.inf,
    ]


@pytest.mark.parametrize("dist", TRUTHS)
@given(log_p=st.floats(-40, -1e-6), stretch=st.floats(0.2, 5))
def test_ppf_inverts_cdf(dist, log_p, stretch):
    ours = distribution(dist, **{name: value * stretch for name, value in TRUTHS[dist].items()})
    assert np.log(ours.cdf(ours.ppf(np.exp(log_p)))) == approx(log_p, rel=1e-8)


def test_hazard_at_time_zero():
    assert [distribution("weibull", shape=k, scale=2).hazard(0) for k in (0.5, 1, 2)] == [
        np.inf,
        approx(0.5),
        0,
    ]
    assert distribution("ghl", shape=3, scale=2).hazard(0) == approx(0.75)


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


@pytest.mark.parametrize(
    ("methods", "fault"),
    [
        ({"cdf": lambda self, t, a, b: np.exp(-((t / b) ** a))}, "falls"),
        ({"cdf": lambda self, t, a, b: 0.8 * -np.expm1(-((t / b) ** a))}, "rises only to 0.8"),
        ({"cdf": lambda self, t, a, b: 1 / (1 + np.exp(a - t / b))}, "starts at"),
        ({"cumulative_hazard": lambda self, t, a, b: a * np.log(t / b)}, "negative or NaN"),
        ({"cumulative_hazard": lambda self, t, a, b: a * b * t}, "a and b"),
        (
            {
                "cumulative_hazard": lambda self, t, a, b: a * t**b,
                "hazard": lambda self, t, a, b: a * t ** (b - 1),
            },
            "derivative",
        ),
        ({"cumulative_hazard": lambda self, t, a, b: a * t**b if t > 0 else 0}, "np.where"),
        ({"cumulative_hazard": lambda self, t, a: a * t}, r"must take \(t, a, b\)"),
        ({}, "must define"),
    ],
)
def test_checker_names_the_fault(methods, fault):
    with pytest.raises(lb.LifeBayesError, match=fault):
        lb.check_family(type("Faulty", (lb.Family,), {"parameters": ["a", "b"], **methods}))


def test_scipy_family_must_be_on_the_positive_half_line():
    with pytest.raises(lb.LifeBayesError, match="positive half-line"):
        fit([1, 2, 3], dist=stats.norm)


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
