"""Families typed as papers print them give what stable formulas give."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats
from scipy.stats import norm
from support.printed import PRINTED, Printed, exact_logs, expo

import lifebayes as lb
from lifebayes.families.registry import LAWS, find_law

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# Lieblein and Zelen (1956); Dumonceaux and Antle (1973)
BEARINGS = np.fromstring(
    "17.88 28.92 33 41.52 42.12 45.6 48.4 51.84 51.96 54.12 55.56 67.8 68.64 68.64 68.88 84.12 "
    "93.12 98.64 105.12 105.84 127.92 128.04 173.4",
    sep=" ",
)
FLOODS = np.fromstring(
    ".654 .613 .315 .449 .297 .402 .379 .423 .379 .3235 .269 .740 .418 .412 .494 .416 .338 .392 "
    ".484 .265",
    sep=" ",
)


def family(parameters, support=(0, np.inf), **methods):
    members = {name: staticmethod(method) for name, method in methods.items()}
    return type("Typed", (lb.Family,), {"parameters": parameters, "support": support, **members})


def logs(law, x, u):
    x, u = np.asarray(x, dtype=float), {name: np.asarray(each) for name, each in u.items()}
    return np.array([f(x, u) for f in (law.log_cumulative, law.log_hazard, law.log_density)])


@pytest.mark.parametrize("name", PRINTED)
def test_both_tails_against_mpmath(name):
    printed = PRINTED[name]
    laws = [find_law(printed.family(with_pdf)) for with_pdf in {False, bool(printed.pdf)}]
    lb.check_family(printed.family(bool(printed.pdf)))
    u = {key: np.array(0.4 - 0.3 * i) for i, key in enumerate(printed.names)}
    levels = [-60, -18, -1, 1, 3, 4.2]  # F from 1e-26, and S down to 1e-29
    x = laws[0].log_time(np.array(levels), u)
    low, high = np.log(printed.support)
    x = np.clip(x, low + 1e-7, high - 1e-15)  # floats hold no time much nearer to an end
    exact = np.array([exact_logs(printed, each, u, digits=120) for each in x]).T
    assert exact[0, 2:4] == approx(levels[2:4], abs=1e-10)
    for law in laws:
        assert logs(law, x, u) == approx(exact, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "x", "u"),
    [
        ("Lindley", 9.0, [-8.5]),
        ("Lindley", 0.0, [-100.0]),
        ("Chen", 9.0, [-9.0, -1.4]),
        ("Nadarajah-Haghighi", 4.0, [200.0, -204.0]),
        ("generalized exponential", 1.0, [-300.0, -1000.0]),
        ("generalized exponential", 0.0, [300.0, 5.7]),
        ("alpha power exponential", 3.0, [1e-12, 1.0]),
        ("alpha power exponential", 1.0, [1000.0, 1.0]),
        ("Marshall-Olkin Weibull", 0.0, [-1000.0, 0.0, -990.0]),
        ("Kumaraswamy Weibull", 0.8, [-1.0, -3.0, 1.5, 0.5]),
        ("odd log-logistic exponential", 7.0, [-4.0, 0.0]),
        ("exponential Poisson", 0.5, [-200.0, 1.0]),
        ("power lognormal", 30.0, [-5.0, 0.0, 0.0]),
    ],
)
def test_extreme_parameters(name, x, u):
    printed = PRINTED[name]
    u = dict(zip(printed.names, u, strict=True))
    exact = exact_logs(printed, x, u, digits=1400 if min(u.values()) < -500 else 700)
    for with_pdf in {False, bool(printed.pdf)}:
        assert logs(find_law(printed.family(with_pdf)), x, u) == approx(exact, rel=1e-9, abs=1e-9)


def test_a_survival_whose_logarithm_overflows():
    # S = (a exp(-z))^b with z = exp(1000) and b = exp(-1000), so H is 1 and so is t h / c.
    law = find_law(PRINTED["Kumaraswamy Weibull"].family())
    u = {"a": 0.5, "b": -1000.0, "c": 0.0, "k": 1000.0}
    assert logs(law, 0.0, u) == approx([0, 0, -1], abs=1e-7)


GENERATORS = [
    lambda m, g, a: g**a,
    lambda m, g, a: 1 - (1 - g) ** a,
    lambda m, g, a: g / (g + a * (1 - g)),
    lambda m, g, a: (a**g - 1) / (a - 1),
    lambda m, g, a: (1 - m.exp(-a * g)) / (1 - m.exp(-a)),
    lambda m, g, a: g**a / (g**a + (1 - g) ** a),
    lambda m, g, a: 1 - m.exp(-a * g / (1 - g)),
    lambda m, g, a: m.log(1 + a * g) / m.log(1 + a),
    lambda m, g, a: m.sin(m.pi / 2 * g**a),
    lambda m, g, a: (1 - (1 - g) ** 2) ** a,
    lambda m, g, a: g * (1 + a * (1 - g) / (1 + a)),
]
BASELINES = [expo, lambda m, t, k: k * t / (1 + k * t), lambda m, t, k: m.exp(-k / t)]


@settings(max_examples=15)
@given(
    st.sampled_from(GENERATORS),
    st.sampled_from(GENERATORS),
    st.sampled_from(BASELINES),
    st.randoms(use_true_random=False),
)
def test_a_family_built_of_generators_is_right_or_unknown(outer, inner, baseline, random):
    printed = Printed(lambda m, t, a, b, k: outer(m, inner(m, baseline(m, t, k), b), a))
    law, rng = find_law(printed.family()), np.random.default_rng(random.getrandbits(32))
    for spread in (1.0, 8.0):
        u = {name: np.array(rng.uniform(-spread, spread)) for name in printed.names}
        x = np.clip(np.nan_to_num(law.log_time(np.array([-40, -0.5, 3.7]), u)), -40, 40)
        for each, ours in zip(x, logs(law, x, u).T, strict=True):
            exact = exact_logs(printed, each, u, digits=120)
            if exact and ours != approx(exact):  # an inner 1 - G can defeat mpmath too
                exact = exact_logs(printed, each, u, digits=1500)
            if exact:
                known = ~np.isnan(ours) | (spread == 1)
                assert ours[known] == approx(np.array(exact)[known], rel=1e-7, abs=1e-7)


def test_a_removable_singularity_gives_its_limit():
    ours = lb.distribution(PRINTED["alpha power exponential"].family(), a=1, k=2)
    assert ours.logsf([1e-9, 1, 300]) == approx([-2e-9, -2, -600], rel=1e-12)


def standardised(t, a, b):
    return np.log(np.asarray(t, dtype=float) / b) / a


@pytest.mark.parametrize(
    "cdf",
    [
        lambda t, a, b: norm.cdf(standardised(t, a, b)),
        lambda t, a, b: 1 - stats.norm.sf(np.log(t), loc=np.log(b), scale=a),
        lambda t, a, b: scipy.stats.lognorm.cdf(t, a, scale=b),
        lambda t, a, b: 0.5 + 0.5 * special.erf(np.log(t / b) / a / np.sqrt(2)),
        lambda t, a, b: np.where(t <= 0, 0, np.clip(special.ndtr(np.log(t / b) / a), 0, 1)),
    ],
)
def test_common_spellings_keep_both_tails(cdf):
    t = np.array([1e-30, 1e-3, 2.0, 1e3, 1e30])
    ours = lb.distribution(family(["a", "b"], cdf=cdf), a=0.7, b=2)
    theirs = lb.distribution("lognormal", mu=np.log(2), sigma=0.7)
    assert ours.logsf(t) == approx(theirs.logsf(t), rel=1e-11, abs=0)
    assert ours.logpdf(t) == approx(theirs.logpdf(t), rel=1e-11)


def masked_cdf(t, a, b):
    values = np.array(1 - np.exp(-((t / b) ** a)))
    values[values < 0] = 0
    return values


def test_a_formula_that_cannot_be_traced_is_unknown_where_it_rounds():
    plain = family(["a", "b"], cdf=masked_cdf)
    lb.check_family(plain)
    ours, t = lb.distribution(plain, a=2, b=1), np.array([1e-7, 0.01, 1, 3, 5.9, 7])
    expected = [np.nan, -1e-4, -1, -9, np.nan, np.nan]
    assert ours.logsf(t) == approx(expected, rel=1e-9, nan_ok=True)
    assert ours.hazard(t[1:]) == approx([0.02, 2, 6, np.nan, np.nan], rel=1e-7, nan_ok=True)
    assert ours.mean() == approx(np.sqrt(np.pi) / 2, rel=1e-6)
    plans = [
        lb.plan(lb.TypeII(10, 10), each)
        for each in (ours, lb.distribution("weibull", shape=2, scale=1))
    ]
    assert plans[0].duration == approx(plans[1].duration, rel=1e-6)
    assert np.asarray(plans[0].information) == approx(np.asarray(plans[1].information), rel=1e-4)
    weibull = lb.fit(BEARINGS, dist="weibull").params.to_numpy()
    assert lb.fit(BEARINGS, dist=plain).params.to_numpy() == approx(weibull, rel=1e-7)


def test_a_pdf_rescues_the_tails_of_such_a_formula():
    def pdf(t, a, b):
        return a / b * (t / b) ** (a - 1) * np.exp(-((t / b) ** a))

    ours = lb.distribution(family(["a", "b"], cdf=masked_cdf, pdf=pdf), a=2, b=1)
    t = np.array([1e-12, 1e-7, 5.9, 40])
    assert ours.logsf(t) == approx(-(t**2), rel=1e-9, abs=0)
    assert ours.hazard(t) == approx(2 * t, rel=1e-8, abs=0)


def test_a_function_with_no_rule_is_called_and_differenced():
    typed = family(["a"], cumulative_hazard=lambda t, a: a * np.arcsinh(t))
    t = np.array([1e-20, 1.0, 1e20])
    assert lb.distribution(typed, a=3).hazard(t) == approx(3 / np.hypot(1, t), rel=1e-9, abs=0)


def test_a_method_that_treats_symbols_otherwise_is_not_traced():
    def cumulative_hazard(t, a):
        return a * t ** (2 if isinstance(t, np.ndarray | float) else 1)

    ours = lb.distribution(family(["a"], cumulative_hazard=cumulative_hazard), a=1)
    assert ours.logsf(3.0) == approx(-9)


def test_pieces_and_negative_bases():
    def pieces(t, a, b):
        return np.where((t > 0) & (t < 2), a * t, 2 * a + b * ((t - 3) ** 3 + 1))

    ours = lb.distribution(family(["a", "b"], cumulative_hazard=pieces), a=0.5, b=2)
    assert ours.hazard([1, 2.5, 5]) == approx([0.5, 1.5, 24])
    assert ours.ppf(-np.expm1([-0.5, -5])) == approx([1, 4])


@pytest.mark.parametrize(
    "dist", [PRINTED["generalized exponential"].family(each) for each in (False, True)]
)
def test_hazard_at_time_zero_and_where_survival_is_nil(dist):
    hazards = [lb.distribution(dist, a=a, k=3).hazard([0, 1e12, 1e200]) for a in (0.5, 1, 2)]
    assert np.array(hazards) == approx(np.array([[np.inf, 3, 3], [3, 3, 3], [0, 3, 3]]), rel=1e-7)


class Lindley(lb.Family):
    parameters = ["theta"]

    def cdf(self, t, theta):
        return 1 - (1 + theta * t / (1 + theta)) * np.exp(-theta * t)


def test_one_long_life():
    x = np.array([*np.round(-1.5 * np.log(1 - (np.arange(200) + 0.5) / 200), 3), 60])
    mean = x.mean()
    root = (1 - mean + np.sqrt((mean - 1) ** 2 + 8 * mean)) / (2 * mean)
    assert lb.fit(x, dist=Lindley).params["theta"] == approx(root, rel=1e-8)
    assert lb.fit(x, dist=Lindley, prior=lb.Gamma(1, 1)).params["theta"] == approx(0.86028085)


def test_a_law_can_be_sent_to_another_process():
    ours = pickle.loads(pickle.dumps(lb.distribution(Lindley, theta=2)))
    assert ours.logsf(100) == approx(np.log(1 + 200 / 3) - 200)


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("Lindley", (None, None, None)),
        ("Chen", (None, "k", None)),
        ("generalized exponential", ("k", None, "a")),
        ("Kumaraswamy Weibull", ("k", "b", None)),
        ("Kumaraswamy", (None, "b", None)),
    ],
)
def test_structure_is_found(name, structure):
    law = find_law(PRINTED[name].family())
    assert (law.scale, law.power, law.cdf_power) == structure


def test_a_parameter_that_is_a_scale_only_early_on_is_not_taken_for_one():
    def pieces(t, a, b):
        return a * np.minimum(t, 1000) + b * np.maximum(t - 1000, 0)

    law = find_law(family(["a", "b"], cumulative_hazard=pieces))
    assert (law.scale, law.power) == (None, None)


def test_a_family_that_changes_is_read_again():
    class Power(lb.Family):
        parameters, exponent = ["a"], 1

        def cumulative_hazard(self, t, a):
            return a * t**self.exponent

    assert find_law(Power).scale == "a"
    Power.exponent = 2
    assert find_law(Power).scale is None
    assert lb.distribution(Power, a=1).logsf(3) == approx(-9)


def test_quantiles_at_extreme_parameters():
    law, rng = find_law(PRINTED["generalized exponential"].family()), np.random.default_rng(1)
    u = {"a": rng.uniform(-600, 600, (300, 1)), "k": rng.uniform(-1000, 1000, (300, 1))}
    y = np.array([-8.0, -0.4, 2.0])
    twin = {"power": u["a"], "shape": np.zeros(()), "scale": -u["k"]}
    assert law.log_time(y, u) == approx(LAWS["exponentiated_weibull"].log_time(y, twin), rel=1e-11)


@pytest.mark.parametrize(
    ("cdf", "shapes", "log_mean"),
    [
        (
            lambda t, a: 1 - np.exp(-(t**a)),
            [0.02, 0.3, 1, 8, 1e4],
            lambda a: special.gammaln(1 + 1 / a),
        ),
        (
            lambda t, a: 1 - (1 + t) ** -a,
            [0.3, 1, 1.001, 3, 1e6],
            lambda a: np.where(a > 1, -np.log(a - 1), np.inf),
        ),
        (lambda t, a: special.ndtr(np.log(t) / a), [1e-4, 1, 20], lambda a: a**2 / 2),
        (
            lambda t, a: (1 - np.exp(-t)) ** a,
            [1e-6, 0.01, 1, 1e20],
            lambda a: np.log(special.digamma(a + 1) + np.euler_gamma),
        ),
    ],
)
def test_means_against_closed_forms(cdf, shapes, log_mean):
    ours = find_law(family(["a"], cdf=cdf)).log_mean({"a": np.log(shapes)})
    assert ours == approx(log_mean(np.array(shapes)), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("shape", [0.02, 1, 7])
def test_the_mean_of_an_exponentiated_weibull_with_a_tiny_power(shape):
    # S tends to -power × log F0, whose integral is Γ(1 + 1 / shape) ζ(1 + 1 / shape).
    ours = lb.distribution("exponentiated_weibull", power=1e-30, shape=shape, scale=1)
    limit = special.gamma(1 + 1 / shape) * special.zeta(1 + 1 / shape)
    assert ours.mean() / 1e-30 == approx(limit, rel=1e-8)


class TestSupport:
    Kumaraswamy = PRINTED["Kumaraswamy"].family()

    def test_the_unit_interval(self):
        assert list(lb.fit(FLOODS, dist=self.Kumaraswamy).params) == approx(
            [3.36324, 11.78918], rel=1e-5
        )
        ours = lb.fit(FLOODS, dist=stats.beta).params
        assert list(ours) == approx(stats.beta.fit(FLOODS, floc=0, fscale=1)[:2], rel=1e-7)

    @pytest.mark.parametrize(
        ("ours", "theirs"),
        [
            (lb.distribution(stats.beta, a=2, b=0.7), stats.beta(2, 0.7)),
            (lb.distribution(PRINTED["Pareto"].family(), a=3), stats.pareto(3, scale=2)),
            (
                lb.distribution(family(["a"], (2, 5), cdf=lambda t, a: ((t - 2) / 3) ** a), a=1.5),
                stats.powerlaw(1.5, 2, 3),
            ),
        ],
    )
    def test_every_method_keeps_to_it(self, ours, theirs):
        t = np.array([-1, 0, 0.3, 0.999, 1.5, 2, 2.001, 4, 6, np.inf])
        p = np.array([0, 1e-9, 0.3, 1 - 1e-6, 1])
        assert ours.cdf(t) == approx(theirs.cdf(t), rel=1e-9)
        assert ours.pdf(t) == approx(theirs.pdf(t), rel=1e-9)
        assert ours.ppf(p) == approx(theirs.ppf(p), rel=1e-9)
        assert ours.mean() == approx(theirs.mean(), rel=1e-9)
        assert ours.hazard(t[2:4]) == approx(theirs.pdf(t[2:4]) / theirs.sf(t[2:4]))
        draws = np.random.default_rng(1).standard_exponential(50)
        assert ours.rvs(50, seed=1) == approx(theirs.isf(np.exp(-draws)))

    @pytest.mark.parametrize(
        ("name", "truth"), [("Kumaraswamy", {"a": 2, "b": 3}), ("Pareto", {"a": 3})]
    )
    @pytest.mark.parametrize("failures", [6, 10])
    def test_a_plan(self, name, truth, failures):
        member = lb.distribution(PRINTED[name].family(), **truth)
        plan = lb.plan(lb.TypeII(10, failures), member)
        last = stats.beta(failures, 11 - failures)
        quantile = {
            "Kumaraswamy": lambda p: np.sqrt(1 - (1 - p) ** (1 / 3)),
            "Pareto": lambda p: 2 * (1 - p) ** (-1 / 3),
        }[name]
        assert plan.duration == approx(integrate.quad(lambda p: quantile(p) * last.pdf(p), 0, 1)[0])

    def test_a_plan_when_lifetimes_crowd_against_an_end(self):
        # A power of S is an exponential's rate on another clock, so its information is the same.
        crowded = family(["a"], (2, 5), cdf=lambda t, a: 1 - ((5 - t) / 3) ** a)
        ours = lb.plan(lb.TypeII(10, 10), lb.distribution(crowded, a=0.02))
        assert np.asarray(ours.information) == approx(10 / 0.02**2)

    def test_covariates_are_refused(self):
        frame = {"t": FLOODS, "x": np.arange(20.0)}
        with pytest.raises(lb.LifeBayesError, match=r"fixed range \(0, 1\)"):
            lb.fit("t ~ x", frame, dist=self.Kumaraswamy)

    @pytest.mark.parametrize("support", [(1, 0), (-1, 1), "unit", (0, "b"), 1])
    def test_it_must_be_two_numbers(self, support):
        with pytest.raises(lb.LifeBayesError, match="two fixed numbers"):
            lb.check_family(family(["a"], support, cdf=lambda t, a: t**a))

    def test_leaving_it_out_is_named(self):
        with pytest.raises(lb.LifeBayesError, match="`support`"):
            lb.check_family(family(["a", "b"], cdf=lambda t, a, b: 1 - (1 - t**a) ** b))


class TestScipy:
    def test_a_whole_number_shape_is_refused(self):
        with pytest.raises(lb.LifeBayesError, match="whole number"):
            lb.fit(BEARINGS, dist=stats.erlang)

    def test_tails_that_scipy_rounds_away(self):
        ours = lb.distribution(stats.foldnorm, c=2, scale=1)
        assert ours.logsf(60) == approx(float(mp.log(mp.ncdf(-58) + mp.ncdf(-62))), rel=1e-12)
        assert ours.cdf(1e-14) == approx(2e-14 * norm.pdf(2), rel=1e-9, abs=0)

    def test_a_survival_that_is_only_one_minus_the_cdf(self):
        class Masked(stats.rv_continuous):
            def _cdf(self, x, a):
                return masked_cdf(x, a, 1.0)

            def _logpdf(self, x, a):
                return np.log(a) + (a - 1) * np.log(x) - x**a

        ours = lb.distribution(Masked(a=0, shapes="a"), a=2, scale=1)
        assert ours.logsf([1e-10, 6, 100]) == approx([-1e-20, -36, -1e4], rel=1e-9, abs=0)

    def test_an_end_that_moves_with_a_shape(self):
        ours = lb.distribution(stats.genpareto, c=-0.5, scale=1)
        assert [ours.sf(1), ours.sf(3), ours.pdf(3), ours.ppf(0.75)] == approx([0.25, 0, 0, 1])

    @pytest.mark.parametrize("name", ["wald", "halfnorm", "fatiguelife", "nakagami", "betaprime"])
    def test_agreement_in_the_body(self, name):
        dist = getattr(stats, name)
        shapes = dict.fromkeys((dist.shapes or "").replace(",", " ").split(), 1.7)
        ours, theirs = lb.distribution(dist, **shapes, scale=3), dist(**shapes, scale=3)
        t = theirs.ppf([0.001, 0.5, 0.999])
        assert [*ours.sf(t), *ours.pdf(t), ours.mean()] == approx(
            [*theirs.sf(t), *theirs.pdf(t), theirs.mean()], rel=1e-8
        )


class TestChecker:
    @pytest.mark.parametrize(
        ("methods", "blamed"),
        [
            ({"pdf": lambda t, a: np.exp(-a * t)}, "its pdf is not"),
            ({"hazard": lambda t, a: a * t}, "its hazard is not"),
            ({"hazard": lambda t, a: a, "pdf": lambda t, a: np.exp(-t)}, "its pdf is not"),
            ({"cdf": lambda t, a: 1.2 * (1 - np.exp(-a * t))}, "its cdf is NaN or outside"),
            ({"cumulative_hazard": lambda t, a: t * a**2}, "its cdf disagrees"),
        ],
    )
    def test_it_blames_only_what_was_written(self, methods, blamed):
        methods = {"cdf": lambda t, a: 1 - np.exp(-a * t)} | methods
        with pytest.raises(lb.LifeBayesError, match=blamed) as caught:
            lb.check_family(family(["a"], **methods))
        if not {"hazard", "cumulative_hazard"} & set(methods):
            assert "hazard" not in str(caught.value)

    @pytest.mark.parametrize(
        "cdf",
        [
            lambda t, a: 1 - (1 + np.log(1 + t)) ** -a,
            lambda t, a: 1 - np.exp(-((t / 1e9) ** (8 * a))),
            lambda t, a: masked_cdf(t, 3 * a, 1e6),
        ],
    )
    def test_slow_tails_and_large_units_are_no_fault(self, cdf):
        typed = family({"a": (1, np.inf)}, cdf=cdf)
        lb.check_family(typed)
        assert cdf(lb.distribution(typed, a=2).ppf(0.3), 2) == approx(0.3)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("spread", [1, 30])
def test_built_in_laws_agree_by_every_route(name, spread):
    """Arrays are split among formulas by their values, and the density has one of its own."""
    law, rng = LAWS[name], np.random.default_rng(1)
    u = {key: rng.uniform(-spread, spread, 40) for key in law.links}
    x = rng.uniform(-4 * spread, 4 * spread, (60, 1))
    y, log_hazard, log_density = logs(law, x, u)
    assert y == approx(np.array([law.log_cumulative(row, u) for row in x]), rel=1e-12, abs=1e-12)
    assert log_density == approx(log_hazard - np.exp(y), rel=1e-10, abs=1e-10)
