"""The priors that Weak() prints are those of docs/methods.md, for our models and for new ones."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import lifebayes as lb
from lifebayes.families.dimensions import dimensions
from lifebayes.families.law import Boundary, Law, positive
from lifebayes.families.registry import Derived, find_law
from lifebayes.inference.posteriors.data_priors.weak import placed
from lifebayes.inference.posteriors.data_priors.weak_densities import Normal
from lifebayes.models.made import MadeModel
from lifebayes.models.wrapper import Wrapper
from lifebayes.numerics.links import POSITIVE

PRINTED = 5e-3  # three digits
STEP = 0.051  # in the log of a shape, between the places at which its prior can end


def weibull(count, shape):
    return 100 * stats.weibull_min.ppf((np.arange(count) + 0.5) / count, shape)


def geometric_mean(t):
    return np.exp(np.log(t).mean())


def problem_of(formula, rows, dist, **options):
    return lb.LifetimeModel.from_formula(formula, pd.DataFrame(rows), dist=dist, **options).problem


def priors(formula, rows, dist="weibull", given=None, **options):
    problem = problem_of(formula, rows, dist, **options)
    with np.errstate(all="ignore"):
        return placed(dict.fromkeys(problem.names, lb.Weak()) | (given or {}), problem.likelihood)


def numbers(prior):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", repr(prior))]


def weibull_mle(t):
    """The shape, the standard error of its log, and the scale, for a complete sample."""
    x = np.log(t / t.max())

    def moments(k):
        weights = np.exp(k * x) / np.exp(k * x).sum()
        return weights @ x, weights @ (x - weights @ x) ** 2

    k = optimize.brentq(lambda k: 1 / k + x.mean() - moments(k)[0], 0.01, 1e6)
    error = 1 / np.sqrt(len(t) * (1 + k**2 * moments(k)[1]))
    return k, error, t.max() * np.exp(k * x).mean() ** (1 / k)


@pytest.mark.parametrize(("r", "shape"), [(2, 0.5), (6, 2), (8, 1), (40, 2), (40, 0.25), (3, 1e4)])
def test_a_weibulls_priors(r, shape):
    t = weibull(r, shape)
    k, error, scale = weibull_mle(t)
    centre = max(k ** (r / (r + 5)), k / np.exp(3)) if k > 1 else k ** (r / (r + 5))
    s = max(1 / k, 1)
    percent = 100 * stats.weibull_min.cdf(geometric_mean(t), k, scale=scale)
    ruled_out = min(1 / (3 * s), k * np.exp(-4.5 * error))
    lowest = max(centre * np.exp(-3 * 2), 1 / (6 * s), ruled_out)

    found = priors("t ~ 1", {"t": t})
    median, sd, low, high = numbers(found["shape"])
    assert [median, sd, high] == approx([centre, 2, centre * np.exp(3 * 2)], PRINTED)
    assert -STEP < np.log(low / lowest) < PRINTED
    wanted = [geometric_mean(t), 3 * s * (1 + min(5 / r, 1)), percent]
    assert numbers(found["scale"]) == approx(wanted, PRINTED)


def test_a_lognormals_spread_is_measured_amid_the_failures_and_over_most_lives():
    def spread(low, high):
        """For sigma = 1, between two values of the cumulative hazard."""
        return np.ptp(stats.norm.isf(np.exp([-low, -high]))) / np.log(high / low)

    amid = spread(*np.log(2) * np.exp([-0.5, 0.5]))
    sd = numbers(priors("t ~ 1", {"t": np.exp(np.resize([-4, 4], 20))}, "lognormal")["mu"])[1]
    assert sd == approx(3 * 4 * amid * (1 + 5 / 20), PRINTED)
    widest = 6 / spread(-np.log(0.99), -np.log(0.01))
    high = numbers(priors("t ~ 1", {"t": np.exp([-1, 1])}, "lognormal")["sigma"])[-1]
    assert -PRINTED < np.log(high / widest) < STEP


def test_the_quantile_follows_a_cured_share_as_far_as_the_median():
    rows = {"t": weibull(200, 2).clip(max=20), "e": weibull(200, 2) < 20}
    scale = priors("Surv(t, e) ~ 1", rows, lb.Cure("weibull"))["scale"]
    median, _, percent = numbers(scale)
    centres, _ = scale.conditional({"shape": np.zeros(1), "cured": np.log([0.5, 0.99999])})
    liable_failed = stats.expon.cdf(median, scale=np.exp(centres))
    assert liable_failed == approx([percent / 100 / 0.5, 0.5], 2 * PRINTED)


def test_the_priors_of_coefficients_and_of_added_parameters():
    rows = {"t": weibull(12, 3), "x": np.resize([1.0, 2, 6], 12), "g": np.resize([*"aaab"], 12)}
    found = priors("t ~ x + g", rows, lb.Cure("weibull"), ancillary={"cured": "~ x"})
    assert numbers(found["x"]) == approx([0, 3 / rows["x"].std()], PRINTED)
    assert numbers(found["g[T.b]"]) == [0, 3 / 0.5]
    assert numbers(found["cured:x"]) == approx([0, 1 / rows["x"].std()], PRINTED)
    assert numbers(found["cured:Intercept"]) == [0, 2.5]

    late = lb.Threshold("exponential")
    typical = geometric_mean(rows["t"])
    assert numbers(priors("t ~ 1", rows, late)["threshold"]) == approx([0, rows["t"][0]], PRINTED)
    assert numbers(priors("t ~ x", rows, late)["threshold"]) == approx([0, typical], PRINTED)
    unfailed = priors("Surv(t, e) ~ x", rows | {"e": False}, late)["threshold"]
    assert numbers(unfailed) == approx([np.exp(-2), 2, typical], PRINTED)


def test_with_no_time_scale_a_prior_spans_four_standard_errors():
    class LinearHazard(lb.Family):
        parameters = ["a", "b"]

        def cdf(self, t, a, b):
            return 1 - np.exp(-a * t - b * t**2)

    t = weibull(10, 1.4)
    mle = lb.fit(t / geometric_mean(t), dist=LinearHazard)
    for name, prior in priors("t ~ 1", {"t": t}, LinearHazard).items():
        sd = 4 * mle.bse[name] / mle.params[name]
        assert numbers(prior) == approx([mle.params[name], sd, geometric_mean(t)], PRINTED)


@pytest.mark.parametrize(("count", "shape", "rejected"), [(6, 8, False), (20, 40, True)])
def test_a_loose_estimate_counts_only_if_the_data_reject_the_start(count, shape, rejected):
    t = weibull(count, shape)
    mle = lb.fit(t, dist="gompertz")
    error = mle.bse["shape"] / mle.params["shape"]
    assert error > 3
    median, sd, *_ = numbers(priors("t ~ 1", {"t": t}, "gompertz")["shape"])
    assert sd == approx(error if rejected else 2, PRINTED)
    assert rejected or median > 10 * mle.params["shape"] ** (count / (count + 5))


def test_the_quantile_stays_amid_the_failures():
    """The typical time may lie in either tail: past a wide interval, or under an unfit shape."""
    rows = {"lo": [1, 2, 3, 3, 4, 5], "hi": [2, 3, 4, 1e4, 1e4, 1e4]}
    median, _, percent = numbers(priors("Surv(lo, hi, type='interval2') ~ 1", rows)["scale"])
    assert median < 20
    assert percent == approx(99, abs=0.2)
    assert numbers(priors("t ~ 1", {"t": [1, 2, 3]}, fixed={"shape": 20})["scale"])[-1] == 50


def test_the_scale_follows_a_shape_with_its_own_prior_only_within_the_weak_ends():
    """log scale = log quantile - log H / shape."""
    rows = {"t": weibull(6, 2)}
    low = priors("t ~ 1", rows)["shape"].low
    scale = priors("t ~ 1", rows, given={"shape": lb.Gamma(1, 1)})["scale"]
    median, _, percent = numbers(scale)
    level = np.log(-np.log1p(-percent / 100))
    centres, _ = scale.conditional({"shape": np.array([low + 1, low, low - 20])})
    shapes = level / (np.log(median) - centres)
    assert shapes[[0, 2]] == approx(np.exp([low + 1, low]), PRINTED)
    assert 1.01 < shapes[1] / np.exp(low) < 1.1  # the corner is rounded


@pytest.mark.parametrize(("gap", "kept"), [(1e-6, True), (1e-12, False)])
def test_survivors_stay_in_the_pilot_fit_if_the_failures_determine_their_life(gap, kept):
    """A lot has no failures. The failures' x differs by `gap`, and some survivors' by 1."""
    failed = pd.DataFrame({"t": weibull(8, 2), "e": True, "x": np.resize([0, gap], 8), "g": "a"})
    far = pd.DataFrame({"t": 300.0, "e": False, "x": np.resize([-1, 1], 8), "g": "a"})
    rows = pd.concat([failed, far, failed[:1].assign(e=False, g="b")])
    alone = priors("Surv(t, e) ~ x", rows[:-1]) if kept else priors("t ~ 1", failed)
    beside = priors("Surv(t, e) ~ x + g", rows)
    assert beside["shape"].centre == approx(alone["shape"].centre, 1e-4)


@pytest.mark.parametrize(
    ("z", "end", "warns"),
    [
        (2.8, np.inf, False),
        (3.2, np.inf, True),
        (2.1, 3.0, False),
        (2.4, 3.0, True),
        (1.0, 1.2, False),
        (1.0, 1.1, True),
    ],
)
def test_it_warns_of_a_posterior_far_out_or_at_an_end(z, end, warns):
    """The log rate is near 0 with sd 0.1, and so z of the prior's sds from its centre."""
    prior = Normal(POSITIVE, -2 * z, 2.0, -2 * (z + end), 2 * (end - z))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lb.fit(np.ones(100), dist="exponential", prior=prior)
    assert any("not weak here" in str(each.message) for each in caught) == warns


def typed(formula, **attributes):
    def cdf(self, t, **values):
        return -np.expm1(-formula(t, **values))

    return type("Typed", (lb.Family,), {"cdf": cdf, **attributes})


@pytest.mark.parametrize(("typical", "warns"), [(2, False), (4, True)])
def test_effects_on_a_rate_and_on_its_power_are_tied_to_the_unit(typical, warns):
    family = typed(lambda t, k, lam: lam * t**k, parameters=["k", "lam"])
    t = weibull(12, 2)
    rows = {"t": typical * t / geometric_mean(t), "g": np.resize([*"ab"], 12)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        priors("t ~ 1", rows, family, ancillary={"k": "~ g", "lam": "~ g"})
    assert any("depends on the unit" in str(each.message) for each in caught) == warns


@pytest.mark.parametrize(
    ("cumulative", "wanted"),
    [
        (lambda t, a, b: a * t ** (1 / 3) + b * t**1.25, {"a": -1 / 3, "b": -1.25}),
        (lambda t, a, b: a * t + b * t**12, {"a": -1, "b": -12}),
        (lambda t, a, b: a * t ** (b + 0.5), {"a": -3.5}),
        (lambda t, a, b: a * t ** (1 / b), {"a": -1 / 3}),
        (lambda t, a, b: a * t + b * t**2 * (1 + 1e-6 * np.tanh(t)), {}),
    ],
)
def test_dimensions_may_be_fractions_and_sums_but_must_be_exact(cumulative, wanted):
    with np.errstate(all="ignore"):
        found = dimensions(find_law(typed(cumulative, parameters=["a", "b"])))
    assert {name: float(d.at({"b": np.log(3.0)})) for name, d in found.items()} == approx(wanted)


# Models that know nothing of Weak()


class Accidents(Wrapper):
    """H = H0 + accidents × t."""

    parameter, link, dimension = "accidents", POSITIVE, -1
    boundary = Boundary("a rate of accidents", "Gamma(1, 1)")

    def __init__(self, base):
        super().__init__(base)
        self.scale = None

    def log_cumulative(self, x, u):
        return np.logaddexp(self.base.log_cumulative(x, u), u["accidents"] + x)

    def log_hazard(self, x, u):
        return np.logaddexp(self.base.log_hazard(x, u), u["accidents"])


class TwoScales(Law):
    """H = t / early + (t / late)⁶."""

    name = title = "two scales"
    links = positive("early", "late")
    dimensions = dict.fromkeys(links, 1)

    def log_cumulative(self, x, u):
        return np.logaddexp(x - u["early"], 6 * (x - u["late"]))

    def log_hazard(self, x, u):
        return np.logaddexp(-u["early"], np.log(6) + 6 * (x - u["late"]) - x)


class Given(Derived):
    def __init__(self, law):
        self.law = law

    def _law(self):
        return self.law


@pytest.mark.parametrize(
    ("law", "powers"), [(Accidents(find_law("weibull")), [0, 1, -1]), (TwoScales(), [1, 1])]
)
def test_declared_dimensions_free_a_new_model_of_the_unit(law, powers):
    t = np.append(weibull(20, 6), [3, 10, 25, 40])
    plain, scaled = (priors("t ~ 1", {"t": c * t}, Given(law)) for c in (1, 1e6))
    for name, power in zip(law.links, powers, strict=True):
        centre, sd = plain[name].conditional({})
        wanted = [centre + power * np.log(1e6), sd]
        assert np.hstack(scaled[name].conditional({})) == approx(np.hstack(wanted), abs=1e-5)


def test_a_model_that_adds_no_parameter_has_the_priors_of_its_base():
    rows = {"t": weibull(12, 3), "x": np.resize([1.0, 2, 6], 12)}
    problem = problem_of("t ~ x", rows, lb.Threshold("weibull"), ancillary={"shape": "~ x"})
    weak, base = dict.fromkeys(problem.names, lb.Weak()), problem.likelihood
    with np.errstate(all="ignore"):
        assert repr(placed(weak, base.under(MadeModel(base.model)))) == repr(placed(weak, base))
