"""A user's family means what numpy means by it, at the moment when it is handed over."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from support.samples import STRENGTHS

import lifebayes as lb
from lifebayes import fit
from lifebayes.families.formulas import traced, translation
from lifebayes.families.formulas.algebra import where
from lifebayes.families.registry import find_law

HOURS = np.array([410, 780, 1150, 1290, 1720, 2010])
TIMES = np.array([1, 2.5, 3.3, 4.5, 5.003, 7, 9, 12, 14])
EXPONENT = 1.0


def family(parameters, **methods):
    members = {name: staticmethod(method) for name, method in methods.items()}
    return type("Typed", (lb.Family,), {"parameters": parameters, **members})


def untraceable(t):
    return np.select([t > 0], [t])


# Each is t up to time 5, and 2 t - 5 after it.
WEAR = {
    "fmax": lambda t: t + np.fmax(t - 5, 0),
    "fmax of NaN": lambda t: t + np.fmax(np.sqrt(t - 5), 0) ** 2,
    "heaviside": lambda t: t + (t - 5) * np.heaviside(t - 5, 0.5),
    "sum of truths": lambda t: t + np.maximum(t - 5, 0) * ((t > 3) + (t > 4)),
    "sum of floats": lambda t: t + (t - 5) * (np.asarray(t > 5, dtype=float) + (t > 5)) / 2,
    "negative truth": lambda t: t + (t - 5) * np.logical_and(-t, t > 5),
    "negative test": lambda t: np.where(np.minimum(t - 5, 0), t, 2 * t - 5),
    "exclusive or": lambda t: t + (t - 5) * ((t > 5) ^ (t < 0)),
    "bits": lambda t: t + (t - 5) * (~(1 * (t > 5)) + 1) ** 2,
    "floor": lambda t: t + (t - 5) * np.minimum(np.floor(t / 5), 1),
    "cast": lambda t: t + (t - 5) * (np.asarray(np.minimum(t / 5, 1), dtype=int)),
    "select": lambda t: np.select([t < 5], [t], 2 * t - 5),
    "arrays only": lambda t: t + (np.maximum(t - 5, 0) if isinstance(t, np.ndarray) else 0),
}


@pytest.mark.parametrize("name", WEAR)
def test_every_spelling_of_a_kink(name):
    wear, rate = WEAR[name], 9 / (TIMES + np.maximum(TIMES - 5, 0)).sum()
    res = lb.fit(TIMES, dist=family(["a"], cdf=lambda t, a: 1 - np.exp(-a * wear(t))))
    assert res.params["a"] == approx(rate, rel=1e-6)
    assert res.llf == approx(9 * np.log(rate) + 5 * np.log(2) - 9, abs=1e-6)


@pytest.mark.parametrize("name", ["fmax", "sum of truths", "negative truth", "exclusive or"])
def test_a_formula_in_pieces_keeps_its_far_tail(name):
    typed = family(["a"], cdf=lambda t, a: 1 - np.exp(-a * WEAR[name](t)))
    assert lb.distribution(typed, a=30).logsf([4, 1e6]) == approx([-120, -30 * (2e6 - 5)])


def test_a_misreading_between_the_probes_is_put_right(monkeypatch, request):
    def cumulative_hazard(t, a):
        return a * (t + np.fmin((t - 1e6) * (1.01e6 - t) / 2e4, 0) * (t > 1e6) * (t < 1.02e6))

    request.addfinalizer(traced._probed.cache_clear)
    monkeypatch.setitem(translation._MEANINGS, np.fmin, lambda a, b: where(a - b, a, b))
    ours = lb.distribution(family(["a"], cumulative_hazard=cumulative_hazard), a=1e-6)
    assert ours._law.signature is not None  # it was traced
    t = np.array([5e5, 1.004e6, 1.012e6])
    assert ours.logsf(t) == approx(-cumulative_hazard(t, 1e-6), rel=1e-12)
    assert ours.hazard(t) * 1e6 == approx([1, 1, 0.3])


@pytest.mark.parametrize("age", [300, 1e6])
@pytest.mark.parametrize("clock", [np.positive, untraceable])
def test_a_late_break_is_seen_without_data(age, clock):
    def cdf(t, shape, eta, factor):
        return 1 - np.exp(-((np.where(t < age, clock(t), age + factor * (t - age)) / eta) ** shape))

    typed = family(["shape", "eta", "factor"], cdf=cdf)
    lb.check_family(typed)
    assert find_law(typed).scale is None
    ours = lb.distribution(typed, shape=2, eta=3 * age, factor=4)
    assert ours.ppf(1 - np.exp(-1)) == approx(1.5 * age)


def test_short_late_pieces_are_identifiable():
    def cumulative_hazard(t, a, b, c):
        return a * t + b * (np.clip(t, 300, 330) - 300) + c * np.maximum(t - 330, 0)

    lb.check_family(family(["a", "b", "c"], cumulative_hazard=cumulative_hazard))


@pytest.mark.parametrize("clock", [np.positive, untraceable])
def test_parameters_that_act_alike_late_are_not(clock):
    typed = family(
        ["a", "b", "c"],
        cdf=lambda t, a, b, c: 1 - np.exp(-a * clock(t) - (b + c) * np.maximum(t - 300, 0)),
    )
    with pytest.raises(lb.LifeBayesError, match="no data could determine b and c"):
        lb.check_family(typed)


def test_a_function_that_rounds_near_zero_is_no_fault():
    def cumulative_hazard(t, a):
        return (t + 1e5 * (special.stdtr(3, t / 1e5) - 0.5)) / a

    t = np.array([1e-9, 1, 1e5])
    ours = lb.distribution(family(["a"], cumulative_hazard=cumulative_hazard), a=1e5)
    assert ours.sf(t) == approx(np.exp(-cumulative_hazard(t, 1e5)))


def test_rounded_tails_still_give_probabilities_and_early_survivors():
    typed = family(["a", "b"], cdf=lambda t, a, b: 1 - np.exp(-((untraceable(t) / b) ** a)))
    assert lb.distribution(typed, a=2, b=1).sf([1e-12, 1e-7, 5.9, 1e3]) == approx([1, 1, 0, 0])
    rows = {"time": [0.01, 1, *HOURS], "event": [0, 0, *[1] * 6]}
    assert lb.fit(rows, dist=typed).llf == approx(lb.fit(rows, dist="weibull").llf)


class Settable(lb.Family):
    parameters, exponent = ["a"], 1.0

    def cumulative_hazard(self, t, a):
        return a * untraceable(t) ** (self.exponent * EXPONENT)


class TestSettingsThatChange:
    @staticmethod
    def check(dist, change):
        """The exponent of time goes from 1 to 2."""
        first = lb.fit(TIMES, dist=dist)
        change()
        second = lb.fit(TIMES, dist=dist)
        for res, power in ((first, 1), (second, 2)):
            assert res.reliability(3) == approx(np.exp(-(3**power) / np.mean(TIMES**power)))

    def test_an_attribute_of_the_class(self, monkeypatch):
        self.check(Settable, lambda: monkeypatch.setattr(Settable, "exponent", 2.0))

    def test_a_global(self, monkeypatch):
        self.check(Settable(), lambda: monkeypatch.setitem(globals(), "EXPONENT", 2.0))

    @pytest.mark.parametrize("clock", [np.positive, untraceable])
    def test_a_closure(self, clock):
        settings = {"power": 1}
        typed = family(["a"], cumulative_hazard=lambda t, a: a * clock(t) ** settings["power"])
        self.check(typed, lambda: settings.update(power=2))

    def test_an_attribute_of_a_scipy_subclass(self):
        class KnownShape(stats.rv_continuous):
            k = 1.0

            def _cdf(self, x):
                return 1 - np.exp(-(untraceable(x) ** self.k))

        mine = KnownShape(a=0, name="known_shape")
        self.check(mine, lambda: setattr(mine, "k", 2.0))

    def test_a_pickle_keeps_the_attributes(self, monkeypatch):
        ours = lb.distribution(Settable, a=1)
        monkeypatch.setattr(Settable, "exponent", 2.0)
        assert pickle.loads(pickle.dumps(ours)).logsf(3) == approx(-3)


SCRATCH, LOADED = {}, None


def prepare(t):
    global LOADED
    SCRATCH["t"], LOADED = t, 2


class SetByHelper(Settable):
    def cumulative_hazard(self, t, a):
        prepare(t)
        return a * SCRATCH["t"] ** LOADED


class Delegating(Settable):
    def __init__(self):
        self.settings = SimpleNamespace(power=2)

    def __getattr__(self, name):
        return getattr(self.settings, name)

    def cumulative_hazard(self, t, a):
        return a * t**self.power


class BuiltByNew(Settable):
    def __new__(cls, exponent):
        made = super().__new__(cls)
        made.exponent = exponent
        return made


class WithModule(Settable):
    backend, clocks = np, {"square": lambda t: t**2}

    def cumulative_hazard(self, t, a):
        return self.backend.multiply(a, self.clocks["square"](t))


def with_shared_closure():
    power = 1

    def choose():
        nonlocal power
        power = 2

    return family(["a"], cumulative_hazard=lambda t, a: choose() or a * t**power)


@pytest.mark.parametrize("dist", [SetByHelper, Delegating(), BuiltByNew(2), with_shared_closure()])
def test_the_copy_of_a_family_computes_what_the_family_does(dist):
    assert lb.fit(TIMES, dist=dist).params["a"] == approx(1 / np.mean(TIMES**2))


POWERS = {}


class LooksItselfUp(Settable):
    def cumulative_hazard(self, t, a):
        return a * t ** POWERS[self]


class LooksItselfUpOrGuesses(Settable):
    def cumulative_hazard(self, t, a):
        return a * untraceable(t) ** POWERS.get(self, 1)


class Singleton(LooksItselfUp):
    def __copy__(self):
        return self


class ScipyLooksItselfUp(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - np.exp(-(x ** POWERS.get(self, 1)))


@pytest.mark.parametrize(
    "dist", [LooksItselfUp(), LooksItselfUpOrGuesses(), Singleton(), ScipyLooksItselfUp(a=0)]
)
def test_a_family_may_look_itself_up_by_identity(dist):
    POWERS[dist], before = 2, set(vars(dist))
    result = lb.fit(TIMES, dist=dist)
    for each in (result, copy.deepcopy(result)):
        assert each.reliability(3) == approx(np.exp(-9 / np.mean(TIMES**2)))
    with pytest.warns(lb.LifeBayesWarning, match="may be another family"):
        pickle.dumps(result)
    assert set(vars(dist)) == before


def test_a_class_attribute_need_not_be_picklable():
    ours = lb.distribution(WithModule, a=1)
    for _ in range(2):
        ours = pickle.loads(pickle.dumps(ours))
    assert ours.logsf(3) == approx(-9)


@pytest.mark.parametrize("unit", [1e-8, 1e10])
def test_a_plain_cdf_finds_its_rate_in_any_unit(unit):
    typed = family(["a"], cdf=lambda t, a: 1 - np.exp(-a * (untraceable(t) + t**2 / unit)))
    exposure = (TIMES + TIMES**2).mean() * unit
    assert lb.fit(TIMES * unit, dist=typed).params["a"] * exposure == approx(1)


class TestWholeShapes:
    @pytest.mark.parametrize("a", [1, 2, 3])
    def test_erlang_with_its_shape_held(self, a):
        res = lb.fit(HOURS, dist=stats.erlang, fixed={"a": a})
        assert res.params["scale"] == approx(HOURS.mean() / a)
        assert res.llf == approx(stats.erlang.logpdf(HOURS, a, scale=HOURS.mean() / a).sum())

    def test_a_plan_takes_it_as_known(self):
        plan = lb.plan(lb.TypeII(10, 10), stats.erlang(3, scale=2))
        assert plan.information.loc["scale", "scale"] == approx(10 * 3 / 2**2)

    def test_it_is_no_fault_that_small_changes_to_it_do_nothing(self):
        assert lb.check_family(stats.erlang) is None

    def test_a_fraction_is_refused(self):
        with pytest.raises(lb.LifeBayesError, match="whole number"):
            lb.fit(HOURS, dist=stats.erlang, fixed={"a": 2.5})


def test_a_bounded_parameter_can_be_held_at_its_end():
    class Transmuted(lb.Family):
        parameters = {"rate": (0, np.inf), "lam": (-1, 1)}

        def cdf(self, t, rate, lam):
            return (1 - np.exp(-rate * t)) * (1 + lam * np.exp(-rate * t))

    with pytest.raises(lb.NoEstimateError, match="lam runs to -1"):
        fit(STRENGTHS, dist=Transmuted)
    squared = fit(STRENGTHS, dist="exponentiated_weibull", fixed={"power": 2, "shape": 1})
    assert fit(STRENGTHS, dist=Transmuted, fixed={"lam": -1}).llf == approx(squared.llf)
    rate = fit(STRENGTHS, dist=Transmuted, fixed={"lam": 1}).params["rate"]
    assert rate == approx(0.5 / STRENGTHS.mean())
