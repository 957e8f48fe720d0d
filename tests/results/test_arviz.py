"""The posterior in ArviZ's container, whichever release of ArviZ is installed."""

import sys
import warnings

import arviz as az
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb

TIMES = [2.0, 3.0, 7.0, 8.0]
PRIOR = {"shape": lb.Gamma(2, 1), "scale": lb.Gamma(2, 0.3)}
FRAME = {
    "time": [5.0, 8, 9, 14, 20, 2, 3, 4, 6, 9],
    "group": list("aaaaabbbbb"),
    "x": [1.0, 2, 3, 2, 1, 3, 2, 3, 1, 2],
}


@pytest.fixture(scope="module")
def exact():
    return lb.fit(TIMES, dist="exponential", prior=lb.Gamma(2, 5))


@pytest.fixture(scope="module")
def sampled():
    return lb.fit(TIMES, dist="weibull", prior=PRIOR, method="mcmc", seed=1)


def regression(formula, frame=FRAME):
    return lb.fit(formula, frame, dist="exponential", prior=lb.Weak(), seed=1)


def assert_means_agree(container, result, effective):
    for name, mean in result.params.items():
        drawn = container.posterior[name].to_numpy().mean()
        assert drawn == approx(mean, abs=4 * result.bse[name] / np.sqrt(effective))


def test_independent_draws_follow_the_closed_form(exact):
    container = exact.posterior.to_arviz(seed=1)
    rate = container.posterior["rate"]
    assert dict(rate.sizes) == {"chain": 4, "draw": 1000}
    assert stats.kstest(rate.to_numpy().ravel(), stats.gamma(6, scale=1 / 25).cdf).pvalue > 0.01
    assert float(az.rhat(container)["rate"]) == approx(1, abs=0.005)
    assert float(az.ess(container)["rate"]) == approx(4000, rel=0.15)


def test_a_seed_repeats_the_draws(exact):
    first, again, other = (exact.posterior.to_arviz(9, s).posterior["rate"] for s in (1, 1, 2))
    assert first.shape == (4, 9)
    assert first.equals(again) and not first.equals(other)


def test_the_real_chains_after_mcmc(sampled):
    container, ours = sampled.posterior.to_arviz(), sampled.posterior.diagnostics
    assert dict(container.posterior.sizes) == {"chain": 32, "draw": 1500}
    # Ranks are the same on any scale. Shuffled draws would be worth all 48,000.
    assert [float(az.ess(container)[name]) for name in PRIOR] == approx(list(ours["ess"]), rel=1e-3)
    assert ours["ess"].max() < 20_000
    assert [float(az.rhat(container)[name]) for name in PRIOR] == approx([1, 1], abs=0.02)
    assert_means_agree(container, lb.fit(TIMES, dist="weibull", prior=PRIOR), ours["ess"].min())


def test_size_and_seed_after_mcmc(sampled):
    whole = sampled.posterior.to_arviz().posterior["shape"].to_numpy()
    with pytest.warns(lb.LifeBayesWarning, match="seed has no effect"):
        first = sampled.posterior.to_arviz(20, seed=1).posterior["shape"]
    assert np.array_equal(first, whole[:, :20])
    with pytest.raises(lb.LifeBayesError, match="chains have 1,500, not 1,501"):
        sampled.posterior.to_arviz(1501)


def test_the_chains_of_a_mixture_are_weighted():
    prior = lb.Contaminated(lb.Gamma(8, 8), 0.05)
    mixed = lb.fit(TIMES, dist="exponential", prior=prior, method="mcmc", seed=1)
    assert 0.05 < mixed.contamination.weight < 0.45
    container = mixed.posterior.to_arviz(seed=1)
    assert_means_agree(container, lb.fit(TIMES, dist="exponential", prior=prior), 48_000)
    assert container.posterior["rate"].equals(mixed.posterior.to_arviz(seed=1).posterior["rate"])


def test_arviz_summarises_and_plots_a_regression():
    result = regression("time ~ group")
    container = result.posterior.to_arviz(500, seed=1)
    assert list(az.summary(container).index) == ["Intercept", "group[T.b]"]
    assert_means_agree(container, result, 2000)
    plot = az.plot_trace(container, var_names=["group[T.b]"])
    axes = plot[0, 1] if isinstance(plot, np.ndarray) else plot.viz["plot"]["group[T.b]"].item()
    drawn = [line.get_ydata() for line in axes.lines]
    assert np.array_equal(drawn, container.posterior["group[T.b]"])


def test_a_name_with_a_slash_is_kept_or_the_change_is_told():
    posterior = regression("time ~ I(1 / x)").posterior
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lb.LifeBayesWarning)
        names = list(posterior.to_arviz(5, seed=1).posterior.data_vars)
    told = any("division sign" in str(each.message) for each in caught)
    assert names == ["Intercept", "I(1 \N{DIVISION SLASH} x)" if told else "I(1 / x)"]


def test_each_failure_mode_has_its_own_posterior():
    frame = FRAME | {"mode": FRAME["group"]}
    result = lb.fit(frame, dist="exponential", cause="mode", prior=lb.Gamma(2, 5))
    rate = result.causes["a"].posterior.to_arviz(seed=1).posterior["rate"].to_numpy()
    assert stats.kstest(rate.ravel(), stats.gamma(7, scale=1 / 85).cdf).pvalue > 0.01


@pytest.mark.parametrize("size", [0, 2.5, "many", True, 10**9])
def test_a_bad_size_is_refused(exact, sampled, size):
    for result in (exact, sampled):
        with pytest.raises(lb.LifeBayesError, match="^size "):
            result.posterior.to_arviz(size)


def test_a_parameter_named_as_a_dimension_is_refused():
    with pytest.raises(lb.LifeBayesError, match="keeps the name 'chain'"):
        regression("time ~ chain", FRAME | {"chain": FRAME["x"]}).posterior.to_arviz(5)


def test_a_missing_arviz_names_the_extra(exact, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"lifebayes\[arviz\]"):
        exact.posterior.to_arviz()
