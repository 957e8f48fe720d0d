"""The rules of quadrature, on averages that are known in closed form, and the choice among them."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import HermiteE
from pytest import approx
from scipy import integrate, stats
from scipy.special import gammaln, log_ndtr, ndtr

import lifebayes as lb
from lifebayes.inference.posteriors import ladder
from lifebayes.inference.posteriors.compression_check import CompressionCheck
from lifebayes.inference.posteriors.marginals.line_marginal import LineMarginal
from lifebayes.inference.posteriors.rules.hermite import Hermite
from lifebayes.inference.posteriors.rules.integrator import BRISK, Integrator
from lifebayes.inference.posteriors.rules.log_density import Bounded, LogDensity
from lifebayes.numerics.axis import Guess


@pytest.fixture(autouse=True)
def far_tails_overflow():
    with np.errstate(all="ignore"):
        yield


def normal(*w):
    return sum(-each * each / 2 - np.log(2 * np.pi) / 2 for each in w)


class Toy(LogDensity):
    """A log density of x, or of x and y."""

    proper = surely_finite = False

    def __init__(self, function=normal, names="x"):
        self.function, self.names = function, tuple(names)
        self.likelihood = SimpleNamespace(size=1, n_rows=100)

    def take(self, lanes):
        return self

    def point(self, w):
        return dict(zip(self.names, w, strict=False))

    def log_density(self, w):
        return self.function(*w)

    def guess(self, outer):
        return Guess(np.zeros(outer[-1].shape if outer else 1), np.ones(1), np.ones(1))


def log_average(rule, log_g):
    found = rule.average(lambda u, _: (log_g(*u.values()), None))
    return found and found[0][0]


class TestGrids:
    @pytest.mark.parametrize("steepness", [1, 2, 3, 5, 8, 13])
    def test_a_steep_integrand_is_refined_to_six_digits(self, steepness):
        grids = Integrator(Toy(), BRISK)
        found = log_average(grids, lambda x: log_ndtr(steepness * (x - 1)))
        assert found == approx(log_ndtr(-steepness / np.hypot(1, steepness)), abs=1e-6)
        assert grids.worst_error <= 1e-6

    @pytest.mark.parametrize("c", [2, 3, 4, 6, 30])
    def test_an_integrand_that_moves_the_mass_to_the_edge_or_beyond(self, c):
        assert log_average(Integrator(Toy(), BRISK), lambda x: c * x) == approx(c * c / 2, abs=1e-7)

    def test_mass_that_only_the_probes_see(self):
        def log_g(x):  # g × density is an even mixture of two normals
            return np.logaddexp(0, normal((x - 20) / 2) - np.log(2) - normal(x))

        assert log_average(Integrator(Toy(), BRISK), log_g) == approx(np.log(2), abs=1e-6)

    def test_a_level_tail_is_infinite_however_faint(self):
        grids = Integrator(Toy(lambda x: np.logaddexp(normal(x), -60 - np.abs(x))), BRISK)
        assert np.isnan(log_average(grids, lambda x: x))
        assert log_average(grids, lambda x: x / 2) == approx(1 / 8)

    def test_an_integrand_that_is_unknown_amid_the_mass_has_no_average(self):
        grids = Integrator(Toy(), BRISK)
        assert np.isnan(log_average(grids, lambda x: np.where(x < 4.5, 0.0, np.nan)))

    def test_an_integrand_that_no_grid_resolves_has_no_average(self):
        spikes = Bounded(lambda u, _: (300 * np.sin(1e6 * u["x"] ** 2), None))
        assert np.isnan(Integrator(Toy(), BRISK).average(spikes)[0])

    def test_a_pole_has_no_average(self):
        grids = Integrator(Toy(), BRISK)
        assert np.isnan(log_average(grids, lambda x: -np.log(np.abs(x - 0.3))))

    @pytest.mark.parametrize(("jump", "warned"), [(1e-3, False), (0.03, True)])
    def test_a_jump_draws_a_warning_if_it_touches_the_printed_digits(self, jump, warned):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = log_average(Integrator(Toy(), BRISK), lambda x: np.log1p(jump * (x > 0.3)))
        assert len(caught) == warned
        assert found == approx(np.log1p(jump * ndtr(-0.3)), abs=1e-4 if warned else 1e-5)

    def test_a_funnel(self):
        funnel = Toy(lambda x, y: normal(x, y * np.exp(-x)) - x, "xy")
        funnel.proper = True
        grids = Integrator(funnel, BRISK)
        assert grids.log_evidence == approx(0, abs=1e-6)
        assert log_average(grids, lambda x, y: 2 * np.log(np.abs(y))) == approx(2, abs=1e-6)

    def test_nodes_keep_the_moments_of_the_tails(self):
        (x,), weights = Integrator(Toy(), BRISK).heavy_nodes()
        assert weights @ np.exp(2 * x) == approx(np.exp(2), rel=1e-6)


class Line:
    """One coordinate x = centre + scale × z, in the form in which `Hermite` takes it."""

    mean, target = [0.0], Toy()

    def __init__(self, function, centre=0.0, scale=1.0):
        self.function, self.centre, self.scale = function, centre, scale

    def weigh(self, z):
        x = self.centre + self.scale * z
        return x[..., None], self.function(x[0]) + np.log(self.scale)

    def recentred(self, z, weights):
        mean = z[0] @ weights
        sd = np.sqrt((z[0] - mean) ** 2 @ weights)
        return Line(self.function, self.centre + self.scale * mean, self.scale * sd)


def hermite(function, log_far_mass=-np.inf):
    tails = SimpleNamespace(
        infinite_mass=[False], diverges=lambda _: [False], log_mass_beyond=lambda *_: log_far_mass
    )
    return Hermite(Line(function), tails)


class TestHermite:
    def test_a_skewed_density_from_a_poor_centre(self):
        a = 9
        rule = hermite(lambda x: a * (x / 8 + 2) - np.exp(x / 8 + 2) - gammaln(a) - np.log(8))
        assert rule.accurate
        assert rule.rule.log_total == approx(0, abs=1e-6)

    def test_what_it_answers_has_six_digits(self):
        rule, slopes = hermite(normal), np.linspace(0.5, 2, 40)
        found = [log_average(rule, lambda x, k=k: log_ndtr(k * (x - 1))) for k in slopes]
        answered = np.array([each is not None for each in found])
        assert 10 < answered.sum() < len(slopes)
        exact = log_ndtr(-slopes / np.hypot(1, slopes))
        assert np.array(found)[answered] == approx(exact[answered], abs=1e-6)

    def test_two_orders_that_agree_by_luck_are_not_believed(self):
        def bump(x):
            """0 at the nodes of the orders 11 and 15."""
            return (HermiteE.basis(11)(x) * HermiteE.basis(15)(x) * np.exp(-x * x / 2)) ** 2

        size = integrate.quad(lambda x: bump(x) * np.exp(normal(x)), -10, 10, limit=200)[0]
        found = log_average(hermite(normal), lambda x: np.log1p(1e-3 * bump(x) / size))
        assert found is None or found == approx(np.log1p(1e-3), abs=1e-6)

    @pytest.mark.parametrize(("share", "accurate"), [(1e-9, True), (5e-8, False)])
    def test_mass_beyond_the_nodes_hands_it_up(self, share, accurate):
        assert hermite(normal, np.log(share)).accurate == accurate

    def test_an_unknown_density_amid_the_nodes_hands_it_up(self):
        assert not hermite(lambda x: np.where(x < 4.5, normal(x), np.nan)).accurate

    def test_the_rule_for_unchecked_sums_is_a_fine_one(self):
        rule = hermite(normal).fine_rule
        assert rule.mass @ ndtr(1.5 * (rule.w[0, :, 0] - 1)) == approx(ndtr(-1.5 / 3.25**0.5), 1e-5)


@pytest.mark.parametrize(
    "prior", [lb.Gamma(2, 3), stats.gamma(2, scale=1 / 3)], ids=["closed", "grid"]
)
def test_linex_keeps_its_digits_as_it_nears_squared_error(prior):
    result = lb.fit([1.0, 2.0, 4.0], dist="exponential", prior=prior, loss=lb.Linex(1e-12))
    assert result.params["rate"] == approx(5 / 10, rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_linex_has_no_estimate_at_the_posterior_rate_however_that_rounds():
    for rate in np.linspace(7.1, 30, 20):
        prior, loss = lb.Gamma(2, rate - 7), lb.Linex(-rate)
        assert lb.fit([1, 2, 4], dist="exponential", prior=prior, loss=loss).params.isna().all()


def test_draws_leave_the_nodes():
    result = lb.fit([1.0, 2.0, 4.0], dist="exponential", prior=stats.gamma(2, scale=1 / 3))
    with np.errstate(all="ignore"):
        rates = np.exp(result._fit.posterior.sample(4000, np.random.default_rng(1))["rate"])
    assert len(np.unique(rates)) > 3950
    assert stats.kstest(rates, stats.gamma(5, scale=1 / 10).cdf).pvalue > 0.01


def regression(rows, slopes):
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame(
        rng.integers(3, size=(rows, slopes)) if rows < 100 else rng.normal(size=(rows, slopes))
    ).add_prefix("x")
    return "t ~ " + " + ".join(frame), frame.assign(t=rng.weibull(2, rows))


@pytest.mark.parametrize("rows", [12, 60, 400])
def test_hermite_limits_of_a_linear_model(rows):
    formula, frame = regression(rows, 1)
    result = lb.fit(formula, frame, dist="lognormal", prior=lb.Jeffreys())
    line = stats.linregress(frame["x0"], np.log(frame["t"]))
    exact = stats.t(rows - 2, line.slope, line.stderr)
    limits = result.conf_int().loc["x0"].to_numpy()
    assert limits == approx(exact.interval(0.95), abs=1e-4 * exact.std())
    method, _ = result._fit.posterior.describe()
    assert "Gauss-Hermite" in method
    assert rows == 12 or "nested" not in method


@pytest.mark.parametrize(("error", "unresolved"), [(5e-4, False), (2e-3, True)])
def test_a_grid_hands_up_an_evidence_that_sampling_would_match(error, unresolved):
    posterior = lb.fit([1, 2, 4], dist="exponential", prior=stats.gamma(2))._fit.posterior
    posterior._full.errors[:] = error
    assert posterior.unresolved[0] == unresolved


@pytest.mark.parametrize(("error", "sampled"), [(0.005, False), (0.02, True)])
def test_limits_are_sampled_only_if_that_is_more_accurate(monkeypatch, error, sampled):
    result = lb.fit(*regression(60, 1), dist="lognormal", prior=lb.Jeffreys(), seed=1)
    monkeypatch.setattr(LineMarginal, "trial_error", lambda *_: error)
    assert ("sampled" in str(result.summary())) == sampled


def test_a_handful_of_effective_draws_under_a_flat_prior_is_no_posterior(monkeypatch):
    weighted = SimpleNamespace(effective=3, runs_off=False)
    monkeypatch.setattr(ladder, "Importance", lambda *_: weighted)
    with pytest.raises(lb.NoEstimateError, match="probably improper.*few remote draws"):
        lb.fit(*regression(25, 2), dist="lognormal", prior=lb.Jeffreys())


class Chosen(Exception):
    pass


@pytest.mark.parametrize(
    ("slopes", "effective", "method"),
    [(7, 300, "chains"), (7, 500, "weights"), (6, 300, "weights")],
)
def test_chains_take_over_where_many_parameters_collapse_the_weights(
    monkeypatch, slopes, effective, method
):
    def chosen(name):
        raise Chosen(name)

    weighted = SimpleNamespace(
        effective=effective, runs_off=False, log_evidence=0, check=lambda: chosen("weights")
    )
    monkeypatch.setattr(ladder, "Importance", lambda *_: weighted)
    monkeypatch.setattr(ladder, "sample_chains", lambda *_: chosen("chains"))
    with pytest.raises(Chosen, match=method):
        lb.fit(*regression(25, slopes), dist="lognormal", prior=lb.Jeffreys())


@pytest.mark.parametrize(
    ("parameters", "log_likelihood", "error", "passes"),
    [
        (3, -10, 2e-7, True),
        (3, -10, 1e-6, False),
        (4, -10, 1e-3, True),
        (4, -10, 5e-3, False),
        (3, -1e10, 1e-5, True),
    ],
)
def test_compressed_rows_may_err_by_less_than_the_method_does(
    parameters, log_likelihood, error, passes
):
    def whole(point):
        return log_likelihood + point["x"]

    whole.n_rows = 1000
    posterior = SimpleNamespace(exists=[True], nodes=lambda: ({"x": np.zeros(1)}, np.ones(1)))
    check = CompressionCheck(whole, dict.fromkeys(range(parameters)))
    assert check.passes_on(posterior, lambda point: whole(point) + error) == passes
