"""Failure modes and stress-strength, against printed figures, closed forms and brute force."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import lifebayes as lb

# Device-G, in thousands of cycles: Meeker and Escobar (1998), Example 15.6.
SURGE = [2, 10, 13, 23, 23, 28, 30, 65, 80, 88, 106, 143, 173, 247, 261]
WEAR = [147, 181, 212, 245, 266, 275, 293]
DEVICE = pd.DataFrame(
    {
        "time": SURGE + WEAR + [300] * 8,
        "event": [1] * 22 + [0] * 8,
        "mode": ["surge"] * 15 + ["wear"] * 7 + [None, "", "surge", "Wear "] * 2,
    }
)
TOTAL = DEVICE["time"].sum()
COLUMNS = ["estimate", "se", "lower", "upper"]


def device(data=DEVICE, dist="weibull", **options):
    return lb.fit(data, dist=dist, cause="mode", **options)


def row(table):
    return table[COLUMNS].to_numpy().ravel()


def moments_and_limits(known):
    return [known.mean(), known.std(), *known.ppf([0.025, 0.975])]


def assert_posterior(found, expected, moments=1e-6, limits=1e-4):
    assert_allclose(found[:2], expected[:2], rtol=moments)
    assert_allclose(found[2:], expected[2:], rtol=0, atol=limits * expected[1])


def assert_sampled(found, expected):
    """What is averaged over Sobol' points is within 0.5% of a posterior sd."""
    assert_allclose(found, expected, rtol=0, atol=5e-3 * expected[1])


@pytest.fixture(scope="module")
def mle():
    return device()


@pytest.fixture(scope="module")
def rates():
    """Three exponential modes whose rates have gamma posteriors with one rate, as has their sum."""
    data = DEVICE.assign(mode=DEVICE["mode"].mask(DEVICE["time"] < 25, "early"))
    return device(data, "exponential", prior=lb.Gamma(1, 100))


class TestMaximumLikelihood:
    def test_printed_figures(self, mle):
        assert list(mle.params.index) == [
            (mode, name) for mode in ("surge", "wear") for name in ("shape", "scale")
        ]
        assert_allclose(mle.params, [0.670993, 449.469, 4.337282, 340.384], rtol=1e-6)
        assert mle.reliability(100) == pytest.approx(0.690929, abs=5e-7)
        assert mle.mean_life() == pytest.approx(196.008, abs=5e-4)

    def test_each_mode_is_an_ordinary_fit(self, mle):
        alone = [
            lb.fit(f"Surv(time, (event == 1) & (mode == '{mode}')) ~ 1", data, dist="weibull")
            for data in [DEVICE.assign(mode=DEVICE["mode"].where(DEVICE["event"] == 1, "none"))]
            for mode in mle.causes
        ]
        assert_allclose(mle.bse, np.concatenate([each.bse for each in alone]), rtol=1e-6)
        assert mle.aic == pytest.approx(sum(each.aic for each in alone))
        for method in ("log", "profile"):
            own = np.vstack([each.conf_int(method=method) for each in alone])
            assert_allclose(mle.conf_int(method=method), own, rtol=1e-5)
        assert_allclose(
            mle.without("surge").predict(0.1, "quantile"),
            alone[1].predict(0.1, "quantile"),
            rtol=1e-6,
        )

    def test_whole_unit_by_quadrature(self, mle):
        surge, wear = (
            stats.weibull_min(k, scale=s) for k, s in mle.params.to_numpy().reshape(2, 2)
        )

        def area(f, low, high):
            return integrate.quad(f, low, high, epsabs=0, epsrel=1e-11)[0]

        def lasting(t):
            return surge.sf(t) * wear.sf(t)

        left = area(lasting, 50, 2000) / lasting(50)
        assert mle.mean_life(given=50) == pytest.approx(left, rel=1e-9)
        assert lasting(mle.quantile(0.1)) == pytest.approx(0.9, rel=1e-12)
        worn = area(lambda t: wear.pdf(t) * surge.sf(t), 50, 250) / lasting(50)
        found = mle.predict(200, "incidence", cause="wear", given=50)
        assert found["estimate"].item() == pytest.approx(worn, rel=1e-9)
        assert mle.forecast(40, reps=20, seed=1)["expected"] == pytest.approx(
            8 * (1 - lasting(340) / lasting(300))
        )

    @pytest.mark.parametrize("method", ["log", "wald", "profile"])
    def test_exponential_modes_make_an_exponential_unit(self, method):
        pooled = lb.fit(DEVICE[["time", "event"]], dist="exponential")
        modes = device(dist="exponential")
        asked = {"t": 80, "side": "lower"} if method == "profile" else {"kind": "mean_life"}
        expected = pooled.predict(method=method, **asked)
        assert_allclose(modes.predict(method=method, **asked), expected, rtol=1e-6)

    def test_function_takes_dicts_by_mode(self):
        found = device(dist="exponential").predict(kind=lambda rate: rate["surge"] / rate["wear"])
        assert_allclose(row(found)[:2], 15 / 7 * np.array([1, np.sqrt(1 / 15 + 1 / 7)]), rtol=1e-6)

    def test_dicts_by_mode(self):
        mixed = device(
            dist={"surge": "exponential", "wear": "weibull"}, fixed={"wear": {"shape": 4}}
        )
        scale = ((DEVICE["time"] ** 4.0).sum() / 7) ** 0.25
        assert_allclose(mixed.params, [15 / TOTAL, scale], rtol=1e-8)

    def test_counts_entry_and_covariates(self):
        rng = np.random.default_rng(1)
        data = DEVICE.assign(n=rng.integers(1, 4, 30), start=1.0, lot=["a", "b"] * 15)
        model = "Surv(start, time, event) ~ lot"
        found = lb.fit(model, data, dist="exponential", cause="mode", weights="n")
        lot = data[data["lot"] == "b"]
        hazard = (lot["n"] * lot["event"]).sum() / (lot["n"] * (lot["time"] - 1)).sum()
        assert found.hazard(10, at={"lot": "b"}) == pytest.approx(hazard, rel=1e-7)

    @settings(max_examples=8, deadline=None, derandomize=True)
    @given(st.floats(0.2, 400), st.floats(0.2, 8), st.floats(-3, 3))
    def test_chances_of_failing_first_sum_to_one(self, shape, other, gap):
        first = lb.distribution("weibull", shape=shape, scale=np.exp(gap))
        second = lb.distribution("loglogistic", shape=other, scale=1)
        one, two = (
            lb.stress_strength(*pair)["estimate"] for pair in [(first, second), (second, first)]
        )
        assert one + two == pytest.approx(1, abs=1e-12)
        by_quantile = integrate.quad(
            lambda y: np.exp(y - np.exp(y)) * special.expit(-other * (gap + y / shape)),
            -40,
            4,
            limit=200,
        )[0]
        assert one == pytest.approx(by_quantile, rel=1e-6)


class TestSchemes:
    TIMES = np.array(sorted(SURGE + WEAR), dtype=float)
    MODES = np.where(np.isin(TIMES, WEAR), 2, 1)

    def test_modes_follow_their_rows_when_times_are_sorted(self):
        backwards = lb.fit(
            self.TIMES[::-1], dist="weibull", cause=self.MODES[::-1], censoring=lb.TypeI(30, 300)
        )
        assert_allclose(backwards.params, device().params, rtol=1e-8)

    @pytest.mark.filterwarnings("ignore:.*simulated tests had no MLE")
    def test_bootstrap_keeps_the_count_of_all_failures(self):
        """Under Type-II the total rate is r / Gamma(r), and a mode's share of r is binomial."""
        found = lb.fit(self.TIMES, dist="exponential", cause=self.MODES, censoring=lb.TypeII(30))
        options = {"alpha": 0.2, "method": "bootstrap", "reps": 4000, "seed": 2}
        total = 22 * found.hazard(1) / stats.gamma(22).ppf([0.9, 0.1])
        rng = np.random.default_rng(0)
        own = found.hazard(1) * rng.binomial(22, 15 / 22, 10**5) / rng.gamma(22, size=10**5)
        assert_allclose(row(found.predict(1, "hazard", **options))[2:], total, rtol=0.02)
        for limits in (found.causes[1].conf_int(**options), found.without(2).conf_int(**options)):
            assert_allclose(limits.to_numpy()[0], np.quantile(own, [0.1, 0.9]), rtol=0.025)

    def test_bootstrap_with_covariates_matches_the_information(self):
        rng = np.random.default_rng(4)
        lot = np.repeat([0, 1], 80)
        lives = rng.exponential(np.exp(np.outer(lot, [1.0, -1.0])))
        time = np.minimum(lives.min(axis=1), 1.0)
        data = pd.DataFrame({"t": time, "e": time < 1, "lot": lot, "start": 0.0})
        for model in ("Surv(t, e) ~ lot", "Surv(start, t, e) ~ lot"):
            found = lb.fit(model, data, dist="exponential", cause=lives.argmin(axis=1))
            limits = found.conf_int(0.32, "bootstrap", reps=80, seed=1)
            gaps = (limits - found.conf_int(0.32)).div(found.bse, axis=0)
            assert gaps.abs().to_numpy().max() < 0.5

    def test_renewed_stands(self):
        test = lb.Bartholomew(5, 300)
        found = lb.fit(self.TIMES, dist="exponential", cause=self.MODES, censoring=test)
        assert_allclose(found.params, [15 / 1500, 7 / 1500], rtol=1e-8)


class TestBayes:
    TOTAL_RATE = stats.gamma(25, scale=1 / (TOTAL + 100))
    MEAN_LIFE = stats.invgamma(25, scale=TOTAL + 100)

    def test_sums_of_hazards(self, rates):
        assert_posterior(row(rates.predict(5, "hazard")), moments_and_limits(self.TOTAL_RATE))
        mean, square = ((1 + k * 50 / (TOTAL + 100)) ** -25 for k in (1, 2))
        limits = np.exp(-50 * self.TOTAL_RATE.ppf([0.975, 0.025]))
        sd = np.sqrt(square - mean**2)
        assert_posterior(row(rates.predict(50, given=70)), [mean, sd, *limits])
        assert_posterior(row(rates.predict(50, "failure")), [1 - mean, sd, *(1 - limits[::-1])])

    def test_lives(self, rates):
        expected = np.array(moments_and_limits(self.MEAN_LIFE))
        b10 = row(rates.predict(0.1, "quantile")) / -np.log(0.9)
        assert_sampled(b10, expected)
        assert_allclose(b10[2:], expected[2:], rtol=0, atol=1e-4 * expected[1])
        two = stats.invgamma(len(WEAR) + (np.array(SURGE) >= 25).sum() + 2, scale=TOTAL + 100)
        found = rates.without("early").predict(kind="mean_life")
        assert_sampled(row(found), moments_and_limits(two))

    def test_incidence_is_a_beta_share(self, rates):
        found = rates.predict([0, 1e5], "incidence", cause="wear")
        assert not found.iloc[0].any()
        assert_sampled(row(found.iloc[1]), moments_and_limits(stats.beta(8, 17)))

    def test_losses_and_shortest_interval(self, rates):
        life = -np.log(0.9) * (TOTAL + 100)
        assert rates.quantile(0.1, lb.Entropy(1)) == pytest.approx(life / 25, rel=1e-3)
        linex = 25 * np.log1p(900 / (TOTAL + 100)) / 900
        assert rates.hazard(1, lb.Linex(900)) == pytest.approx(linex, rel=1e-6)
        assert rates.hazard(1, lb.ZeroOne()) == pytest.approx(24 / (TOTAL + 100), rel=1e-4)
        limits = row(rates.predict(1, "hazard", method="hpd"))[2:]
        assert np.diff(self.TOTAL_RATE.cdf(limits)).item() == pytest.approx(0.95, abs=1e-5)
        assert_allclose(*self.TOTAL_RATE.pdf(limits), rtol=1e-3)

    def test_forecast(self, rates):
        expected = 8 * (1 - (1 + np.array([50, 100]) / (TOTAL + 100)) ** -25)
        assert_allclose(rates.forecast([50, 100])["expected"], expected, rtol=1e-4)

    def test_a_moment_exists_as_far_as_the_tails_together_allow(self):
        """Neither mode alone has a mean life. The unit's is inverse gamma (2), with no variance."""
        two = lb.fit([1.0, 3.0], dist="exponential", cause=["a", "b"], prior=lb.Jeffreys())
        with pytest.warns(lb.LifeBayesWarning, match="does not exist"):
            assert np.isnan(two.without("a").mean_life())
        with pytest.warns(lb.LifeBayesWarning) as caught:
            found = row(two.predict(kind="mean_life"))
        assert any("standard deviation of mean life is NaN" in str(w.message) for w in caught)
        spread = np.ptp(stats.invgamma(2, scale=4).interval(0.95)) / 4  # in place of an sd
        assert found[0] == pytest.approx(4, abs=5e-3 * spread)
        assert np.isnan(found[1])

    def test_what_is_infinite_is_nan(self, rates):
        for call in (
            lambda: rates.quantile(0.5, lb.Linex(-1)),
            lambda: rates.estimate(lambda rate: rate["surge"] / rate["wear"] ** 9),
        ):
            with pytest.warns(lb.LifeBayesWarning, match="does not exist"):
                assert np.isnan(call())

    def test_weibull_modes_by_brute_force(self):
        prior = {"shape": stats.lognorm(0.6, scale=1.5), "scale": stats.lognorm(1, scale=400)}
        found = device(prior=prior)
        k = np.exp(np.linspace(-2, 2.8, 60))[:, None]
        scale = np.exp(np.linspace(3, 12, 700))
        weights = []
        for own in (np.array(SURGE), np.array(WEAR)):
            log_mass = (
                len(own) * np.log(k / scale**k)
                + (k - 1) * np.log(own).sum()
                - (DEVICE["time"].to_numpy() ** k).sum(axis=1, keepdims=True) / scale**k
                + np.log(prior["shape"].pdf(k) * k * prior["scale"].pdf(scale) * scale)
            )
            weights.append(special.softmax(log_mass))
        hazard = (250 / scale) ** k
        assert found.reliability(250) == pytest.approx(
            np.prod([(w * np.exp(-hazard)).sum() for w in weights]), rel=1e-7
        )
        order = np.argsort(hazard, axis=None)
        mass = weights[0].ravel()[order]

        def below(level):
            cdf = np.interp(level - hazard, hazard.ravel()[order], mass.cumsum() - mass / 2, left=0)
            return (weights[1] * cdf).sum()

        bound = np.exp(-optimize.brentq(lambda level: below(level) - 0.95, 0.1, 5))
        assert found.predict(250, side="lower")["lower"].item() == pytest.approx(bound, abs=1e-5)

    def test_reports_and_pickles(self, rates):
        again = pickle.loads(pickle.dumps(rates))
        text = str(again.without("early").summary(t=50))
        assert "Designed out" in text
        assert re.search(r"Numerical error:  (below|limits to) \de-\d+ [a-z ]+\nLog", text)
        table = again.compare({"wear": lb.Gamma(3, 100)}, t=50)
        assert_allclose(table["h(50)"], [22 / TOTAL, 25 / (TOTAL + 100), 27 / (TOTAL + 100)])


class TestStressStrength:
    STRESS, STRENGTH = np.array([0.2, 0.5, 0.9, 1.4]), np.array([2.0, 3.5, 4.0, 7.5, 9.0])

    def fits(self, **options):
        return [lb.fit(x, dist="exponential", **options) for x in (self.STRESS, self.STRENGTH)]

    @pytest.mark.parametrize("gap", [-9.0, -1.0, 0.3, 3.0])
    def test_known_lognormals(self, gap):
        stress = stats.lognorm(0.8)
        strength = lb.distribution("lognormal", mu=gap, sigma=0.1)
        chance = stats.norm.cdf(gap / np.hypot(0.8, 0.1))
        assert_allclose(
            lb.stress_strength(stress, strength), [chance, 0, chance, chance], rtol=1e-9
        )

    def test_exponential_mle(self):
        log_odds, error = np.log(5.2 / 0.75), np.sqrt(1 / 4 + 1 / 5)
        p = special.expit(log_odds)
        limits = special.expit(stats.norm(log_odds, error).ppf([0.025, 0.975]))
        assert_allclose(
            lb.stress_strength(*self.fits()), [p, p * (1 - p) * error, *limits], rtol=1e-6
        )
        bound = lb.stress_strength(*self.fits(), 0.1, "bootstrap", side="lower", seed=1)
        odds = np.exp(log_odds) * stats.f(10, 8).ppf(0.1)
        assert_allclose(bound[["lower", "upper"]], [odds / (1 + odds), 1], atol=0.015)

    def test_exponential_posterior(self):
        odds = stats.f(8, 10, scale=5.2 / 0.75)
        mean, square = (odds.expect(lambda x, k=k: (x / (1 + x)) ** k) for k in (1, 2))
        limits = odds.ppf([0.025, 0.975])
        found = lb.stress_strength(*self.fits(prior=lb.Jeffreys()))
        expected = [mean, np.sqrt(square - mean**2), *(limits / (1 + limits))]
        assert_sampled(found.to_numpy(), expected)

    def test_a_known_stress_on_a_unit_with_modes(self, rates):
        found = lb.stress_strength(
            lb.distribution("exponential", rate=0.01), rates.without("surge")
        )
        total = stats.gamma(len(WEAR) + (np.array(SURGE) < 25).sum() + 2, scale=1 / (TOTAL + 100))
        expected = total.expect(lambda rate: 0.01 / (0.01 + rate), ub=0.05)
        assert found["estimate"] == pytest.approx(expected, abs=5e-3 * found["se"])

    def test_refusals(self):
        mle, bayes = self.fits()[0], self.fits(prior=lb.Jeffreys())[1]
        for sides, words in [
            ((mle, bayes), "Give both a prior"),
            ((mle, mle), "must be independent"),
            ((mle, self.STRENGTH), "strength must be the result of fit"),
        ]:
            with pytest.raises(lb.LifeBayesError, match=words):
                lb.stress_strength(*sides)


def relabelled(place, label):
    return DEVICE.assign(mode=DEVICE["mode"].mask(DEVICE.index == place, label))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: device(relabelled(3, " ")), "row 3 has no mode.*fillna"),
        (lambda _: device(relabelled(3, "seal")), "Mode 'seal'.*only one failure.*Merge"),
        (lambda _: device(relabelled(3, "Surge")), "only in case or spaces"),
        (lambda _: device(dist={"surge": "weibull", "waer": "gamma"}), "Did you mean 'wear'"),
        (lambda _: device(dist={"surge": "weibull"}), "nothing for mode 'wear'"),
        (lambda _: device(fixed={"seal": {"shape": 2}}), "Unknown failure mode 'seal'"),
        (lambda _: device(dist="exponential", prior={"surge": lb.Jeffreys()}), "nothing for mode"),
        (lambda _: lb.fit([1, 2, 3], dist="weibull", cause=[1, 2]), "2 labels for 3 rows"),
        (
            lambda _: lb.fit(
                "Surv(time - 1, time, type='interval2') ~ 1",
                DEVICE[:22],
                dist="weibull",
                cause="mode",
            ),
            "interval-censored.*does not split",
        ),
        (lambda fit: fit.without("surge", "wear"), "every mode designed out"),
        (lambda fit: fit.without("seal"), "Unknown failure mode"),
        (lambda fit: fit.predict(1, "incidence"), "cause="),
        (lambda fit: fit.predict(1, cause="wear"), "goes with kind='incidence'"),
        (lambda fit: fit.predict(1, method="exact"), "No pivot"),
        (lambda fit: fit.predict(1, given=1e5), "No unit could reach"),
        (lambda fit: fit.estimate(lambda shape: shape**2), "dict by mode"),
        (lambda fit: fit.causes["wear"].forecast(10), "which units are still running"),
    ],
)
def test_refusals(mle, call, words):
    with pytest.raises(lb.LifeBayesError, match=words):
        call(mle)


def test_dropping_a_failure_with_no_mode_warns():
    with pytest.warns(lb.LifeBayesWarning, match="more reliable than it is"):
        found = device(relabelled(3, None), missing="drop")
    assert_allclose(found.params, device(DEVICE.drop(index=3)).params)


def test_a_column_of_modes_is_not_taken_for_a_status():
    data = DEVICE[:22].drop(columns="event").rename(columns={"mode": "failure_mode"})
    assert list(lb.fit(data, dist="weibull", cause="failure_mode").causes) == ["surge", "wear"]
