"""Each rung of the ladder against an independent answer, and its stated error against the true."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.special import digamma, gammaln, logsumexp, polygamma
from support.oracle import BruteForce, loglik, member
from support.samples import SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit
from lifebayes.numerics.axis import Guess, lay, scan

VAGUE = Gamma(0.001, 0.001)
# Lieblein and Zelen (1956); Gross and Clark (1975); Smith and Naylor (1987)
BEARINGS = [17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8]
BEARINGS += [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4]
RELIEF = [1.1, 1.2, 1.3, 1.4, 1.4, 1.5, 1.6, 1.6, 1.7, 1.7, 1.7, 1.8, 1.8, 1.9, 2, 2.2, 2.3, 2.7]
RELIEF += [3, 4.1]
GLASS = [55, 74, 77, 81, 84, 93, 104, 111, 113, 124, 125, 127, 128, 129, 130, 136, 139, 142, 148]
GLASS += [148, 149, 149, 150, 150, 151, 152, 153, 154, 155, 155, 158, 159, 160, 161, 161, 161, 161]
GLASS += [162, 162, 163, 164, 166, 166, 166, 167, 168, 168, 169, 170, 170, 173, 176, 176, 177, 178]
GLASS += [181, 182, 184, 184, 189, 200, 201, 224]


class MarshallOlkinWeibull(lb.Family):
    parameters = ["alpha", "beta", "lam"]

    def cdf(self, t, alpha, beta, lam):
        survival = np.exp(-((lam * t) ** beta))
        return (1 - survival) / (1 - (1 - alpha) * survival)


class KumaraswamyWeibull(lb.Family):
    parameters = ["a", "b", "c", "lam"]

    def cdf(self, t, a, b, c, lam):
        return 1 - (1 - (1 - np.exp(-((lam * t) ** c))) ** a) ** b


class GeneralizedExponential(lb.Family):
    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return (1 - np.exp(-lam * t)) ** alpha


def stated(result, pattern):
    return float(re.search(pattern, " ".join(str(result.summary()).split()))[1])


@given(log_shape=st.floats(-7, 9), centre=st.floats(-8, 8), log_width=st.floats(-4, 1))
def test_an_axis_finds_any_gamma_from_any_guess(log_shape, centre, log_width):
    a = np.exp(log_shape)

    def log_density(x, lanes=None):
        return a * x - np.exp(x) - gammaln(a)

    with np.errstate(all="ignore"):
        guess = Guess(np.array([centre]), np.exp([log_width]), np.ones(1))
        nodes, step = lay(scan(log_density, guess, True, True).layout, 65)
        assert (np.exp(log_density(nodes)) * step).sum() == approx(1, rel=1e-8)


@pytest.mark.parametrize("dist", ["lognormal", "gamma", "weibull"])
def test_compressed_rows_give_the_posterior_of_all_the_rows(dist):
    rng = np.random.default_rng(0)
    life, stop = 2 * rng.weibull(1.5, 300), rng.uniform(0, 5, 300)
    data = {"time": np.minimum(life, stop), "event": life <= stop}
    mle = fit(data, dist=dist)
    prior = {name: stats.lognorm(1) for name in mle.params.index}
    result = fit(data, dist=dist, prior=prior)
    assert result._fit.posterior.target.likelihood.n_rows < 80

    def log_density(**params):
        law = member(dist, {name: value[..., None] for name, value in params.items()})
        rows = law.logpdf(life[life <= stop]).sum(-1) + law.logsf(stop[life > stop]).sum(-1)
        return rows + sum(prior[name].logpdf(value) for name, value in params.items())

    ends = mle.conf_int(1e-14).T
    box = {name: tuple(ends[name] if name == "mu" else np.log(ends[name])) for name in ends}
    brute = BruteForce(log_density, box, 70)
    assert result.log_evidence == approx(brute.log_evidence, abs=1e-6)
    for name, values in brute.params.items():
        assert result.params[name] == approx(mean := brute.mean(values), rel=1e-7)
        assert result.bse[name] == approx(np.sqrt(brute.mean((values - mean) ** 2)), rel=1e-6)


@pytest.mark.parametrize("levels", [3, 400])
def test_gauss_hermite_gives_the_linear_models_posterior(levels):
    rng = np.random.default_rng(1)
    x = rng.integers(levels, size=400) / levels
    frame = pd.DataFrame({"x": x, "t": np.exp(2 + x + 0.5 * rng.normal(size=400))})
    result = fit("t ~ x", frame, dist="lognormal", prior=lb.Jeffreys())
    design = np.column_stack([np.ones(400), x])
    beta, (squares,), *_ = np.linalg.lstsq(design, np.log(frame["t"]))
    spread = squares / 398 * np.linalg.inv(design.T @ design)
    exact = stats.t(398, beta, np.sqrt(np.diag(spread)))
    error = stated(result, r"Gauss-Hermite.*below (\S+) relative")
    assert error <= 1e-6
    assert result.params[:2].to_numpy() == approx(beta, rel=error)
    assert result.bse[:2].to_numpy() == approx(exact.std(), rel=error)
    assert result.conf_int()["lower"][:2].to_numpy() == approx(exact.ppf(0.025), abs=1e-6)
    # The median life at x = 3 is log-t, and R(t) passes one half as often as it passes t.
    median = stats.t(398, beta @ [1, 3], np.sqrt([1, 3] @ spread @ [1, 3]))
    upper = result.predict(np.exp(median.ppf(0.975)), at={"x": 3})["upper"].item()
    assert upper == approx(0.5, abs=1e-5)


def weibull_regression(seed, failures):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 2)).round(2)
    life = np.exp(8 + x @ (0.3 * rng.normal(size=2))) * rng.weibull(1.5, 40)
    stop = np.sort(life)[failures - 1]
    return pd.DataFrame(x, columns=["a", "b"]).assign(t=np.minimum(life, stop), d=life <= stop)


def weibull_regression_moments(frame):
    """Means and sds under flat priors on the coefficients and a vague gamma on the shape k.

    Given k and the slopes × k, exp(-k × intercept) is gamma, which leaves three axes for a grid.
    """
    x, y, failed = frame[["a", "b"]].to_numpy(), np.log(frame["t"].to_numpy()), frame["d"]
    r, s = failed.sum(), np.linspace(-2.6, 2.6, 45)
    a, b, k = np.meshgrid(np.sinh(s), np.sinh(s), np.exp(np.linspace(-7, 3, 70)), indexing="ij")
    z = k[..., None] * y - a[..., None] * x[:, 0] - b[..., None] * x[:, 1]
    log_exposure = logsumexp(z, axis=-1)
    height = z[..., failed].sum(-1) - r * log_exposure + (r - 3 + 0.001) * np.log(k) - 0.001 * k
    mass = np.exp(height - height.max()) * np.sqrt((1 + a * a) * (1 + b * b))
    mass /= mass.sum()
    values = [(log_exposure - digamma(r)) / k, a / k, b / k, k]
    means = np.array([(mass * each).sum() for each in values])
    variances = [(mass * (each - m) ** 2).sum() for each, m in zip(values, means, strict=True)]
    variances[0] += (mass * polygamma(1, r) / k**2).sum()
    return means, np.sqrt(variances)


@pytest.mark.parametrize("seed", range(6))
def test_the_samplers_stated_error_is_true_with_few_failures(seed):
    frame = weibull_regression(seed, 8 + seed % 3)
    prior = dict.fromkeys(["Intercept", "a", "b"], lb.Jeffreys()) | {"shape": VAGUE}
    result = fit("Surv(t, d) ~ a + b", frame, dist="weibull", prior=prior, seed=seed)
    means, sds = weibull_regression_moments(frame)
    error = stated(result, r"up to (\S+)% of a posterior sd") / 100
    assert error < 0.02
    assert (abs(result.params - means) < 2 * error * sds).all()
    assert (abs(result.bse - sds) < 2 * error * sds).all()


def test_three_parameters_against_brute_force():
    prior = {"power": stats.lognorm(1), "shape": stats.lognorm(1)}
    prior["scale"] = stats.lognorm(1, scale=50)
    result = fit(BEARINGS, dist="exponentiated_weibull", prior=prior)

    def log_density(**params):
        height = loglik("exponentiated_weibull", params, BEARINGS)
        return height + sum(prior[name].logpdf(value) for name, value in params.items())

    box = {"power": (-3.5, 4.5), "shape": (-1.5, 3), "scale": (-0.5, 5.6)}
    brute = BruteForce(log_density, box, 90)
    means = [brute.mean(values) for values in brute.params.values()]
    assert result.params.to_numpy() == approx(means, rel=2e-5)  # what that grid reaches


def test_printed_families_of_three_and_four_parameters():
    prior = dict.fromkeys(MarshallOlkinWeibull.parameters, Gamma(2, 1))
    result = fit(RELIEF, dist=MarshallOlkinWeibull, prior=prior)

    def log_density(alpha, beta, lam):
        total = np.log(alpha * beta * lam) - alpha - beta - lam
        for t in RELIEF:
            z = (lam * t) ** beta
            bottom = alpha * np.exp(-z) - np.expm1(-z)
            total = total + np.log(alpha * beta * z / bottom**2) - z
        return total

    brute = BruteForce(
        log_density, {"alpha": (-9.5, 3.4), "beta": (-1, 2.3), "lam": (-3.6, 1.6)}, 120
    )
    means = [brute.mean(values) for values in brute.params.values()]
    assert result.params.to_numpy() == approx(means, rel=1e-6)
    prior = dict.fromkeys(KumaraswamyWeibull.parameters, Gamma(1, 1))
    result = fit(np.array(GLASS) / 100, dist=KumaraswamyWeibull, prior=prior, seed=1)
    found = [result.params["b"], result.params["lam"], result.bse["lam"]]
    assert found == approx([0.825, 0.769, 0.226], rel=0.03)


def test_a_finite_hazard_of_a_printed_family_is_not_called_infinite():
    times = [379.2, 429.2, 341.6, 1071, 634.8, 1532, 589.8, 1618, 1374, 1174, 844.6, 1306, 1156]
    data = {"time": [*times, 1001, 473.2], "event": [0, 1, 0, 1, 0, 1, *[0] * 9]}
    prior = {"alpha": Gamma(3, 2.7), "lam": Gamma(3, 9000)}
    result = fit(data, dist=GeneralizedExponential, prior=prior)
    assert result.hazard(1000) == approx(0.000259136, rel=1e-5)


@pytest.mark.parametrize("free", [1, 4])
def test_mass_beside_an_unknown_likelihood_draws_a_warning(free):
    class Blind(lb.Family):
        parameters = ["rate", "a", "b", "c"]

        def cumulative_hazard(self, t, rate, a, b, c):
            return np.where(rate < 9, rate * t * a * b * c, np.nan)

    prior = {"rate": Gamma(30, 4), **dict.fromkeys("abc"[: free - 1], Gamma(100, 100))}
    with pytest.warns(lb.LifeBayesWarning, match="unknown"):
        fit([0.1, 0.12], dist=Blind, prior=prior, fixed=dict.fromkeys("abc"[free - 1 :], 1), seed=1)


@pytest.mark.filterwarnings("ignore:.*NaN", "ignore:The Monte Carlo error", "ignore:.*checked only")
def test_vague_priors_on_three_parameters_get_a_posterior():
    prior = dict.fromkeys(["power", "shape", "scale"], VAGUE)
    result = fit(BEARINGS, dist="exponentiated_weibull", prior=prior, seed=1)
    limits = result.predict(70).iloc[0]
    # Whatever the parameters do, R(70) must stay near the 8 of 23 that outlived 70.
    assert limits["lower"] < 8 / 23 < limits["upper"] < limits["lower"] + 0.4


def test_an_unbounded_likelihood_is_named_under_proper_priors():
    prior = {"mu": stats.norm(0, 3), "sigma": Gamma(1, 1)}
    with pytest.raises(lb.NoEstimateError, match="grows without limit as sigma runs to 0"):
        fit([3, 3, 3, 3], dist="lognormal", prior=prior)


@pytest.mark.parametrize(
    ("dist", "prior"),
    [
        ("weibull", WEIBULL_PRIOR),
        ("gompertz", {"shape": Gamma(2, 2), "scale": stats.lognorm(0.4, 0, 9)}),
    ],
)
@pytest.mark.parametrize("method", ["equal-tailed", "hpd"])
def test_a_band_is_its_points(dist, prior, method):
    result, times = fit(**SMALL, dist=dist, prior=prior, loss=lb.Linex(2)), [0.3, 0, 2, 9, 25]
    band = result.predict(times, method=method)
    points = pd.concat([result.predict(t, method=method) for t in times])
    assert band.to_numpy() == approx(points.to_numpy(), rel=2e-5, abs=1e-9)


def test_a_study_loses_no_replicate_that_has_an_estimate():
    estimator = lb.Estimator({"alpha": Gamma(2, 1), "lam": Gamma(2, 2)})
    truth, scheme = {"alpha": 2, "beta": 1, "lam": 1}, lb.Progressive("10, 0*19")
    study = lb.simulate(
        MarshallOlkinWeibull, truth, scheme, {"it": estimator}, fixed="beta", t=1, reps=30, seed=1
    )
    assert not study.table["failed"].any()


def test_narrow_intervals_are_all_but_exact_times():
    times = np.array(BEARINGS)
    result = fit(
        "Surv(lo, hi, type='interval2') ~ 1", {"lo": times - 5e-9, "hi": times + 5e-9}, dist="gamma"
    )
    exact = fit(times, dist="gamma")
    assert [*result.params, *result.bse] == approx([*exact.params, *exact.bse], rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_prior_cut_far_in_its_tail(sign):
    class Share(lb.Family):
        parameters = {"p": (0, 1)}

        def cumulative_hazard(self, t, p):
            return p * t

    mean = 0.5 - 1.4 * sign
    whole = stats.truncnorm(-mean / 0.1, (1 - mean) / 0.1, mean, 0.1)
    cut, exact = (fit(RELIEF, dist=Share, prior=p) for p in (stats.norm(mean, 0.1), whole))
    assert cut.log_evidence == approx(exact.log_evidence, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:.*NaN")
def test_a_plateau_thousands_of_units_long_leaves_means_and_limits_their_digits(seed):
    times = lb.distribution("ghl", shape=1.5, scale=1000).rvs(30, seed=seed)
    result = fit(times, dist="ghl", prior={"shape": VAGUE, "scale": VAGUE})
    # With the shape summed out, a dense trapezoid rule on log scale is all that is needed.
    s = np.linspace(-np.arcsinh(40_000), np.arcsinh(12), 20_001)
    u = np.sinh(s)[:, None]
    z = np.exp(np.minimum(np.log(times) - u, 600))
    excess = np.log1p((np.logaddexp(0, -z) - np.log(2)) / z)
    log_rate = np.logaddexp(np.log(0.001), logsumexp(np.log(times) - u + excess, axis=1))
    height = -30.001 * log_rate - np.logaddexp(0, -z).sum(axis=1) - 29.999 * u[:, 0]
    mass = np.exp(height - height.max() - 0.001 * np.exp(u[:, 0])) * np.cosh(s)
    assert result.params["scale"] == approx(mass @ np.exp(u[:, 0]) / mass.sum(), rel=1e-6)
    below = (np.cumsum(mass) - mass / 2) / mass.sum()
    upper = np.exp(np.sinh(np.interp(0.975, below, s)))
    assert result.conf_int().loc["scale", "upper"] == approx(upper, rel=1e-4)
