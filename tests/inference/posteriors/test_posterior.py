import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.special import digamma, gammaln
from support.oracle import BruteForce, loglik
from support.samples import CHATURVEDI, JANG, JANG_PRIOR, SMALL, SMALL_ROWS, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit
from lifebayes.inference.posteriors.sampling import mcmc

A, B = 10, 75.69  # the exponential rate's posterior, under Gamma(2, 3)
POSTERIOR = stats.gamma(A, scale=1 / B)
BOTH_WAYS = pytest.mark.parametrize(
    "prior", [Gamma(2, 3), stats.gamma(2, scale=1 / 3)], ids=["closed", "grid"]
)


class Pinball(lb.Loss):
    def __init__(self, share):
        self.share = share

    def __call__(self, estimate, value):
        return np.where(value > estimate, self.share, self.share - 1) * (value - estimate)


class Precautionary(lb.Loss):
    def __call__(self, estimate, value):
        return (estimate - value) ** 2 / estimate


@BOTH_WAYS
@pytest.mark.parametrize(
    ("loss", "estimate"),
    [
        (lb.SquaredError(), A / B),
        (lb.Linex(20), A / 20 * np.log1p(20 / B)),
        (lb.Entropy(1), (A - 1) / B),
        (lb.AbsoluteError(), POSTERIOR.median()),
        (Pinball(0.9), POSTERIOR.ppf(0.9)),
        (Precautionary(), np.sqrt(A * (A + 1)) / B),
    ],
    ids=repr,
)
def test_estimate_and_risk(prior, loss, estimate):
    result = fit(**SMALL, dist="exponential", prior=prior, loss=loss)
    assert result.params["rate"] == approx(estimate, rel=1e-6)
    risk = integrate.quad(lambda x: loss(estimate, x) * POSTERIOR.pdf(x), 0, 2, points=[estimate])[
        0
    ]
    assert result.posterior_risk()["rate"] == approx(risk, rel=1e-6)


@BOTH_WAYS
def test_derived_quantities(prior):
    result = fit(**SMALL, dist="exponential", prior=prior)
    assert result.mean_life() == approx(B / (A - 1))
    assert result.quantile(0.1) == approx(-np.log(0.9) * B / (A - 1))
    assert result.mean_life(lb.ZeroOne()) == approx(B / (A + 1), rel=1e-6)
    assert result.estimate(lambda rate: np.log(rate)) == approx(digamma(A) - np.log(B))
    assert result.estimate(lambda rate: max(rate, 0.0) ** 2) == approx(A * (A + 1) / B**2)
    mean, square = ((B / (B + k * 4)) ** A for k in (1, 2))
    assert result.predict(4).iloc[0].to_numpy() == approx(
        [mean, np.sqrt(square - mean**2), *np.exp(-4 * POSTERIOR.ppf([0.975, 0.025]))]
    )
    assert result.log_evidence == approx(2 * np.log(3) + gammaln(A) - A * np.log(B))
    assert result.reliability(0) == approx(1, abs=1e-12)


def test_a_function_that_is_not_monotone():
    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3))
    half = optimize.brentq(lambda d: POSTERIOR.cdf(0.12 + d) - POSTERIOR.cdf(0.12 - d) - 0.5, 0, 1)
    assert result.estimate(lambda rate: (rate - 0.12) ** 2, lb.AbsoluteError()) == approx(
        half**2, rel=1e-5
    )


@BOTH_WAYS
def test_hpd(prior):
    best = optimize.minimize_scalar(
        lambda p: np.ptp(POSTERIOR.ppf([p, p + 0.9])), bounds=(0, 0.1), options={"xatol": 1e-10}
    ).x
    limits = fit(**SMALL, dist="exponential", prior=prior).conf_int(0.1, "hpd")
    assert limits.iloc[0].to_numpy() == approx(POSTERIOR.ppf([best, best + 0.9]), rel=1e-5)


@pytest.mark.parametrize("shape", [1, 0.01])
def test_hpd_and_mode_on_the_boundary(shape):
    result = fit(
        [], dist="exponential", censoring=lb.TypeI(5, 2), prior=Gamma(shape, 1), loss=lb.ZeroOne()
    )
    assert result.params["rate"] == 0
    assert list(result.conf_int(method="hpd").iloc[0]) == approx(
        [0, stats.gamma.ppf(0.95, shape) / 11]
    )


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@BOTH_WAYS
def test_linex_keeps_its_digits_when_it_is_all_but_symmetric(prior, unit):
    result = fit(**SMALL, dist="exponential", prior=prior)
    c = 1e-13 / unit
    assert result.estimate(lambda rate: unit * rate, lb.Linex(c)) == approx(unit * A / B, rel=1e-8)


def test_a_bounded_or_partly_negative_prior():
    for prior in (
        stats.uniform(0.05, 0.1),
        stats.norm(0.05, 0.1),
        stats.Normal(mu=0.05, sigma=0.1),
    ):
        low, high = max(prior.support()[0], 0), min(prior.support()[1], 3)
        total, first = (
            integrate.quad(
                lambda x, k=k, p=prior: x ** (8 + k) * np.exp(-72.69 * x) * p.pdf(x),
                low,
                high,
                epsabs=0,
            )[0]
            for k in (0, 1)
        )
        result = fit(**SMALL, dist="exponential", prior=prior)
        assert result.params["rate"] == approx(first / total)
        assert result.log_evidence == approx(np.log(total / (1 - prior.cdf(0))))


def test_interval_of_reliability_with_two_parameters():
    lower = fit(**SMALL, dist="weibull", prior=WEIBULL_PRIOR).predict(2)["lower"].item()

    def in_terms_of_hazard(shape, cumulative):
        scale = 2 / cumulative ** (1 / shape)
        prior = stats.gamma.logpdf(shape, 2, scale=0.5) + stats.gamma.logpdf(scale, 2, scale=5)
        return (
            loglik("weibull", {"shape": shape, "scale": scale}, **SMALL_ROWS)
            + prior
            + np.log(scale / (shape * cumulative))
        )

    brute = BruteForce(in_terms_of_hazard, {"shape": (-4, 2), "cumulative": (-8, 2)})
    assert brute.cdf("cumulative", -np.log(lower)) == approx(0.975, abs=2e-6)


@pytest.mark.parametrize(
    "options",
    [
        {**JANG, "prior": JANG_PRIOR},
        {
            **CHATURVEDI,
            "prior": {"shape": lb.Contaminated(Gamma(4, 4), 0.4), "scale": lb.InverseGamma(6, 6)},
        },
    ],
)
def test_draws_and_chains_agree_with_the_exact_posterior(options):
    exact = fit(**options)
    draws = exact.posterior.sample(20_000, seed=1)
    assert (abs(draws.mean() - exact.params) < 4 * exact.bse / np.sqrt(20_000)).all()
    assert draws.lt(exact.conf_int(0.2)["lower"]).mean().to_numpy() == approx(0.1, abs=0.008)
    assert draws.nunique().min() > 19_900

    chains = fit(**options, method="mcmc", seed=1)
    diagnostics = chains.posterior.diagnostics
    assert (diagnostics["rhat"] < 1.01).all()
    assert (abs(chains.params - exact.params) < 4 * exact.bse / np.sqrt(diagnostics["ess"])).all()
    for method in ("equal-tailed", "hpd"):
        assert chains.conf_int(method=method).to_numpy() == approx(
            exact.conf_int(method=method).to_numpy(), rel=0.08
        )
    assert chains.reliability(1, lb.ZeroOne()) == approx(
        exact.reliability(1, lb.ZeroOne()), rel=0.01
    )
    assert list(fit(**options, method="mcmc", seed=1).params) == list(chains.params)


def test_poor_chains_draw_a_warning(monkeypatch):
    monkeypatch.setattr(
        mcmc.Walkers, "sweep", lambda self, tuning=0.0: setattr(self, "w", self.w + 1e-4)
    )
    with pytest.warns(lb.LifeBayesWarning, match="mixed poorly"):
        fit(**JANG, prior=JANG_PRIOR, method="mcmc", seed=1)


def test_approximations_in_closed_form():
    test = {**SMALL, "dist": "exponential", "prior": Gamma(2, 3)}
    lindley, laplace = fit(**test, method="lindley"), fit(**test, method="tierney-kadane")
    assert lindley.params["rate"] == approx(A / B, rel=1e-7)
    assert lindley.estimate(lambda rate: rate**2) == approx((A - 1) * (A + 2) / B**2, rel=1e-7)
    assert laplace.params["rate"] == approx(
        A ** (A + 0.5) / (A - 1) ** (A - 0.5) / np.e / B, rel=1e-7
    )
    assert laplace.reliability(4) == approx((B / (B + 4)) ** A, rel=1e-7)
    assert "Lindley approximation" in str(lindley.summary())


@pytest.mark.parametrize("method", ["lindley", "tierney-kadane"])
def test_approximations_converge_with_a_real_parameter(method):
    test = {
        "data": lb.distribution("lognormal", mu=-0.1, sigma=1).rvs(300, seed=1),
        "dist": "lognormal",
        "prior": {"mu": stats.norm(1, 1), "sigma": Gamma(2, 1)},
    }
    exact, approximate = fit(**test), fit(**test, method=method)
    assert approximate.params.to_numpy() == approx(exact.params.to_numpy(), abs=1e-4)
    assert approximate.cov_params().to_numpy() == approx(exact.cov_params().to_numpy(), abs=1e-4)


def test_priors_from_what_an_engineer_knows():
    prior = Gamma.from_interval(800, 5000, prob=0.9)
    assert stats.gamma.cdf([800, 5000], prior.shape, scale=1 / prior.rate) == approx([0.05, 0.95])
    assert Gamma.from_moments(6, 2) == Gamma(9, 1.5)
    with pytest.raises(lb.LifeBayesError, match="upper"):
        Gamma.from_interval(5, 1)


@pytest.mark.parametrize("t", [None, 1.0])
def test_sensitivity_against_the_closed_form(t):
    table = fit(**CHATURVEDI, prior=Gamma(4, 4)).sensitivity([0, 0.4, 0.9], t=t)
    s = np.log((1 + np.exp(CHATURVEDI["data"])) / 2) @ np.array([1] * 11 + [5])
    rates = 4 * np.exp(np.linspace(0, 12, 200_001))
    evidence = (rates / 4) ** 4 * ((s + 4) / (s + rates)) ** 16
    means = 16 / (s + rates) if t is None else (1 + np.log((1 + np.e) / 2) / (s + rates)) ** -16
    for eps, row in table.iterrows():
        mixed = ((1 - eps) * means[0] + eps * evidence * means) / (1 - eps + eps * evidence)
        assert [row["lower"], row["upper"]] == approx([mixed.min(), mixed.max()], rel=1e-6)
    alone = fit(**CHATURVEDI, prior=Gamma(4, 4)).sensitivity([1], t=t).iloc[0]
    assert [alone["lower"], alone["upper"]] == approx([0, means[0]] if t is None else [means[0], 1])
    assert table.loc[0.4, "estimate"] == approx(0.486667 if t is None else 0.741756, abs=5.1e-7)
    with pytest.raises(lb.LifeBayesError, match="needs a Gamma prior"):
        fit(**CHATURVEDI, prior=lb.Jeffreys()).sensitivity()


def test_modes_and_shortest_intervals_stay_within_a_bounded_prior():
    result = fit(**SMALL, dist="exponential", prior=stats.uniform(0.02, 0.06), loss=lb.ZeroOne())
    free = stats.gamma(9, scale=1 / 72.69)
    lower = free.ppf(free.cdf(0.02) + 0.05 * np.ptp(free.cdf([0.02, 0.08])))
    assert list(result.conf_int(method="hpd").iloc[0]) == approx([lower, 0.08])
    assert [result.params["rate"], result.mean_life()] == approx([0.08, 12.5])


@pytest.mark.parametrize("c", [-70, 3000])
def test_a_users_loss_that_weights_the_far_tails(c):
    class Asymmetric(lb.Loss):
        def __call__(self, estimate, value):
            return np.exp(c * (estimate - value)) - c * (estimate - value) - 1

    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3), loss=Asymmetric())
    assert result.params["rate"] == approx(estimate := A / c * np.log1p(c / B))
    assert result.posterior_risk()["rate"] == approx(c * (A / B - estimate))


@pytest.mark.parametrize("loss", [None, lb.ZeroOne()])
def test_time_zero(loss):
    result = fit(
        **SMALL, dist="lognormal", prior={"mu": stats.norm(2), "sigma": Gamma(2, 2)}, loss=loss
    )
    assert list(result.predict(0).iloc[0]) == [1, 0, 1, 1]
    assert list(result.predict(0, "hazard").iloc[0]) == [0, 0, 0, 0]


def test_a_function_that_reduces_over_a_list():
    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3))
    average = result.estimate(lambda rate: np.mean([np.exp(-rate * t) for t in (1, 4)]))
    assert average == approx(np.mean([(B / (B + t)) ** A for t in (1, 4)]))


@pytest.mark.parametrize(
    "function", [lambda e, v: max(e - v, 0), lambda e, v: np.mean((e - v) ** 2)]
)
def test_a_loss_must_work_on_arrays(function):
    loss = type("Mine", (lb.Loss,), {"__call__": staticmethod(function)})()
    with pytest.raises(lb.LifeBayesError, match="broadcast"):
        fit(**SMALL, dist="exponential", prior=Gamma(2, 3), loss=loss)
