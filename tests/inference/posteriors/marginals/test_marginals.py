"""What a marginal finds from its distribution function, against distributions known exactly."""

import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import digamma, gammainc, gammaincinv, gammaln, ndtr, ndtri, polygamma

import lifebayes as lb
from lifebayes.inference.posteriors.marginals.line_marginal import LineMarginal, LineRule
from lifebayes.inference.posteriors.marginals.lines import Crossings, GammaLines
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal, plot_accuracy
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.links import POSITIVE, REAL


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


class Gammas(Marginal):
    """θ ~ Gamma(shape, 1), with one shape to a lane. It counts its evaluations."""

    link, calls = POSITIVE, 0

    def __init__(self, *shapes):
        self.a = np.array(shapes, dtype=float)
        self.centre, self.width = digamma(self.a), np.sqrt(polygamma(1, self.a))

    def cdf_and_pdf(self, v):
        self.calls += 1
        return gammainc(self.a, np.exp(v)), np.exp(self.a * v - np.exp(v) - gammaln(self.a))


class Normals(Marginal):
    """A mixture of normals, each given as (weight, mean, sd)."""

    link = REAL

    def __init__(self, *parts):
        self.parts, self.centre, self.width = parts, np.zeros(1), np.ones(1)

    def cdf_and_pdf(self, v):
        scores = [(w, (v - mean) / sd, sd) for w, mean, sd in self.parts]
        cdf = sum(w * ndtr(z) for w, z, _ in scores)
        return cdf, sum(w * np.exp(-z * z / 2) / sd for w, z, sd in scores) / np.sqrt(2 * np.pi)


def test_quantiles_of_skewed_distributions():
    gammas, p = Gammas(0.1, 0.5, 3, 400), ndtr(np.linspace(-4, 4, 81))
    expected = np.log(gammaincinv(gammas.a, p[:, None]))
    errors = (gammas.coordinate_quantile(p[:, None]) - expected) / gammas.width
    assert np.abs(errors).max() < 3e-10


def test_a_mode_is_found_far_in_a_tail_and_at_an_end():
    # Only 0.16% of the second distribution lies below its mode.
    assert Gammas(0.7, 1.0016, 5).mode() == approx([0, 0.0016, 4], rel=1e-3)


def test_the_higher_of_two_peaks_is_the_mode():
    assert Normals((0.8, 0, 1), (0.2, 6, 0.2)).mode() == approx([6], abs=1e-2)


def shortest_gamma_interval(shape, alpha):
    def limits(z):
        return gammaincinv(shape, alpha * ndtr(z) + np.array([0, 1 - alpha]))

    def imbalance(z):
        return np.subtract(*((shape - 1) * np.log(limits(z)) - limits(z)))

    return limits(optimize.brentq(imbalance, -7, 7) if shape > 1 else -np.inf)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.5])
def test_shortest_intervals_take_few_evaluations(alpha):
    gammas = Gammas(0.3, 1, 1.5, 2, 5, 300)
    expected = np.transpose([shortest_gamma_interval(shape, alpha) for shape in gammas.a])
    assert gammas.shortest_interval(alpha) == approx(expected, rel=1e-6)
    ordinary = Gammas(0.7, 2, 5, 300)
    ordinary.shortest_interval(alpha)
    assert ordinary.calls <= 14


def test_the_shortest_interval_across_two_peaks():
    mixture = Normals((0.6, -2, 0.3), (0.4, 4, 1))
    limits = mixture.shortest_interval(0.05)
    cdf, pdf = mixture.cdf_and_pdf(limits[:, 0])
    assert cdf[1] - cdf[0] == approx(0.95, abs=1e-8)
    assert pdf[0] == approx(pdf[1], rel=1e-4)


def test_an_expected_loss_with_a_kink():
    gammas, d = Gammas(0.3, 2, 50), np.array([0.1, 3, 45])
    a = gammas.a
    expected = a - d + 2 * (d * gammainc(a, d) - a * gammainc(a + 1, d))
    assert gammas.expected_loss(lambda d, x: np.abs(d - x))(np.log(d)) == approx(expected, rel=1e-7)


@pytest.mark.parametrize("c", [0.5, 1, 2, 3, 4, 5])
def test_a_risk_is_right_or_is_said_to_lean_on_the_tails(c):
    """As on a grid, the density has no digits below 1e-11 of its peak."""

    class Cut(Normals):
        def pdf(self, v):
            return np.where(np.abs(v) < 7.1, super().pdf(v), 0.0)

    def loss(d, x):
        return np.exp(c * (x - d))

    normal, zero = Cut((1, 0, 1)), np.zeros(1)
    assert normal.leans_on_tails(loss, zero)[0] == (c > 1)
    if c <= 1:
        assert normal.expected_loss(loss)(zero) == approx([np.exp(c * c / 2)], rel=1e-6)


def test_a_spike_between_the_rows_of_the_table_draws_a_warning():
    spiked = Normals((1 - 5e-4, 0, 1), (5e-4, 0.5123, 1e-5))
    with pytest.warns(lb.LifeBayesWarning, match="spike"):
        spiked.expected_loss(lambda d, x: (d - x) ** 2)(np.zeros(1))


X = np.linspace(-8, 8, 49)[:, None]
MASS = stats.norm.pdf(X) / 3
ONE_LINE = np.zeros(1, dtype=int), 1


def test_a_line_that_crosses_a_level_twice():
    lines, levels = Crossings(MASS, np.cosh(X), *ONE_LINE), np.linspace(1.1, 9, 60)[:, None]
    x = np.arccosh(levels)
    cdf, pdf = lines.shares(levels)
    assert cdf == approx(2 * ndtr(x) - 1, abs=1e-6)
    assert pdf == approx(2 * stats.norm.pdf(x) / np.sinh(x), rel=3e-3)
    error = np.abs(cdf - (2 * ndtr(x) - 1)).max()
    assert error < lines.error_along(levels, cdf).max() < 30 * error


def test_remote_and_infinite_values_leave_the_centre_alone():
    v = np.select([X < -7.5, X > 7.5], [-np.inf, 1e29], 3 + 2 * X)
    assert np.ravel(Crossings(MASS, v, *ONE_LINE).centre_and_width()) == approx([3, 2])


def test_a_gamma_line_whose_mass_lies_below_the_least_float():
    ones, y = np.ones(1), np.array([[-3000.0], [-700.0]])
    cdf, _ = GammaLines(ones, 0 * ones, 0.001 * ones, 1.0, *ONE_LINE).shares(y)
    assert cdf == approx(stats.loggamma.cdf(y, 0.001))


class Shifted(LineRule):
    """A normal whose quantiles are all wrong by `error` sds. Each finer rule halves that."""

    def __init__(self, error, least=0.0, sd=1.0):
        self.error, self.least, self.sd = error, least, sd
        self.lines = Crossings(MASS, sd * (X + error), *ONE_LINE)

    def errors(self, v, shares):
        return self.error * stats.norm.pdf(v / self.sd)[None]

    def finer(self, errors):
        return Shifted(self.error / 2, self.least, self.sd) if self.error > self.least else None


def marginal_of(rule, link=REAL):
    quantity = Quantity("x", lambda u, _: u["x"], link)
    return LineMarginal(quantity, rule, np.ones(1, dtype=bool), lambda _: [[-np.inf], [np.inf]])


@pytest.mark.parametrize("p", [0.5, 0.995])
def test_a_rule_is_refined_until_a_quantile_keeps_the_promise(p):
    marginal = marginal_of(Shifted(0.01))
    error = marginal.quantile([p]).item() - ndtri(p)
    assert 1e-5 < error < 1e-4
    assert marginal.worst.size == approx(error, rel=0.2)


def test_a_wide_posterior_keeps_its_relative_digits():
    assert marginal_of(Shifted(0.01, sd=30), POSITIVE).quantile([0.5]) == approx(1, rel=1e-4)


def test_an_error_that_cannot_be_mended_is_reported_once():
    marginal = marginal_of(Shifted(0.01, least=1))
    assert marginal.trial_error() == approx(0.01, rel=0.05)
    with pytest.warns(lb.LifeBayesWarning, match="checked only to 1e-02"):
        marginal.quantile([0.5])
    with warnings.catch_warnings(action="error"):
        marginal.quantile([0.6])


@pytest.mark.parametrize(("error", "left"), [(0.03, 0.03), (0.12, 0.03)])
def test_a_plot_mends_only_what_would_show(error, left):
    with plot_accuracy():
        assert marginal_of(Shifted(error)).quantile([0.5]) == approx(left, abs=1e-6)


@pytest.mark.parametrize(("ripple", "sampled"), [(5e-4, 0), (2e-3, 1), (2e-2, 2)])
def test_a_ripple_hands_the_mode_and_then_the_shortest_interval_to_draws(ripple, sampled):
    marginal = marginal_of(Shifted(ripple, least=1))
    marginal.sampled = lambda: Constant(REAL, np.array([77.0]))
    answers = [marginal.mode().item(), marginal.shortest_interval(0.05)[0].item()]
    assert answers.count(77) == sampled


def test_a_quantile_in_a_point_mass_at_infinity():
    marginal = marginal_of(Shifted(0.0))
    marginal._rule.lines = Crossings(MASS, np.where(abs(X) > 2, np.inf * X, X), *ONE_LINE)
    assert marginal.quantile([0.01, 0.4, 0.99])[:, 0] == approx(
        [-np.inf, ndtri(0.4), np.inf], abs=1e-6
    )


def test_a_tiny_share_of_a_grid_counts_in_a_far_quantile():
    """Under Jeffreys' prior μ has a t distribution, whose tails come from faint lines."""
    y = np.array([0.3, -1.2, 0.8, 2.1, -0.4])
    result = lb.fit(np.exp(y), dist="lognormal", prior=lb.Jeffreys())
    exact = stats.t(4, y.mean(), stats.sem(y))
    assert result.conf_int(1e-4).loc["mu"].to_numpy() == approx(exact.interval(1 - 1e-4), rel=2e-4)


def test_a_mode_and_a_risk_on_two_axes():
    y = np.array([0.3, -1.2, 0.8, 2.1, -0.4, 1.0, 0.1, 0.6])
    result = lb.fit(np.exp(y), dist="lognormal", prior=lb.Jeffreys(), loss=lb.AbsoluteError())
    variance = stats.invgamma(3.5, scale=4 * y.var())
    mode = np.sqrt(y.var())
    assert result.estimate(lambda sigma: sigma, lb.ZeroOne()) == approx(mode, rel=1e-6)
    mean_distance = 2 * np.sqrt(7 / np.pi) / 6 * np.exp(gammaln(4) - gammaln(3.5)) * stats.sem(y)
    assert result.posterior_risk()["mu"] == approx(mean_distance, rel=2e-6)
    assert result.params["sigma"] == approx(np.sqrt(variance.median()), rel=1e-5)


def test_a_ripple_is_seen_though_it_vanishes_at_the_median():
    class Rippled(Shifted):
        def errors(self, v, shares):
            return super().errors(v, shares) * np.abs(np.sin(np.pi * (v - self.error)))

    marginal = marginal_of(Rippled(2e-3, least=1))
    marginal.sampled = lambda: Constant(REAL, np.array([77.0]))
    assert marginal.mode() == 77


def test_a_lane_in_which_the_quantity_is_constant_has_some_width():
    assert Crossings(MASS, 0 * X, *ONE_LINE).centre_and_width()[1] > 0


def test_a_risk_where_the_density_ends_in_a_jump():
    times = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35]
    result = lb.fit(
        times, dist="exponential", prior=stats.uniform(0.2, 0.3), loss=lb.AbsoluteError()
    )
    rates = np.linspace(0.2, 0.5, 2001)
    mass = rates**8 * np.exp(-sum(times) * rates)
    expected = mass @ np.abs(np.exp(-2 * rates) - result.reliability(2)) / mass.sum()
    with pytest.warns(lb.LifeBayesWarning, match="good to few digits"):
        assert result.posterior_risk(2).iloc[0] == approx(expected, rel=0.06)
