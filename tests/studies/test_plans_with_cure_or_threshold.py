"""A plan's duration and information where units fail late, or never."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import lifebayes as lb
from lifebayes import Cure, Threshold, distribution

SHIFTED, CURE = lb.Threshold("weibull"), lb.Cure("weibull")


@pytest.mark.parametrize(
    ("dist", "name", "value"), [(Cure, "cured", 0.4), (Threshold, "threshold", 0.5)]
)
def test_a_plan_against_the_integral_of_the_score(dist, name, value):
    def log_terms(t, added):
        law = stats.weibull_min(3, added if name == "threshold" else 0)
        cured = added if name == "cured" else 0
        return np.log([(1 - cured) * law.pdf(t), cured + (1 - cured) * law.sf(t)])

    def squared_score(t, term):
        step = 1e-5 * min(t - start, 1)
        score = (log_terms(t, value + step) - log_terms(t, value - step)) / (2 * step)
        return score[term] ** 2 * np.exp(log_terms(t, value)[term])

    start = value if name == "threshold" else 0
    failing = integrate.fixed_quad(np.vectorize(squared_score), start, 1.5, (0,), n=24)[0]
    law = distribution(dist("weibull"), shape=3, scale=1, **{name: value})
    planned = lb.plan(lb.TypeI(50, 1.5), law)
    expected = 50 * (failing + squared_score(1.5, 1))
    assert planned.information.loc[name, name] == pytest.approx(expected, rel=1e-6)
    assert planned.failures == pytest.approx(50 * law.cdf(1.5), rel=1e-9)


def test_a_plan_refuses_infinite_information():
    for dist, shapes in (("weibull", {"shape": 2, "scale": 1}), ("exponential", {"rate": 1})):
        law = distribution(Threshold(dist), threshold=1, **shapes)
        with pytest.raises(lb.LifeBayesError, match="no finite Fisher information"):
            lb.plan(lb.TypeI(50, 3), law)
    known = lb.plan(lb.TypeII(10, 1), law, fixed="threshold")
    assert known.duration == pytest.approx(1.1, rel=1e-8)


class TestDuration:
    cured = lb.distribution(CURE, shape=2, scale=100, cured=0.8)

    @pytest.mark.parametrize("limit", [1e-9, 130, 1000, 1e12])
    def test_cured_units_keep_a_test_running(self, limit):
        def cdf(t):
            return 0.2 * stats.weibull_min.cdf(t, 2, scale=100)

        end = min(limit, 1000)
        waiting = integrate.quad(lambda t: stats.binom.cdf(2, 10, cdf(t)), 0, end)[0]
        waiting += (limit - end) * stats.binom.cdf(2, 10, 0.2)
        assert lb.plan(lb.HybridI(10, 3, limit), self.cured).duration == approx(waiting, 1e-8, 0)
        plan = lb.plan(lb.TypeI(50, limit), self.cured)
        assert (plan.duration, plan.failures) == approx((limit, 50 * cdf(limit)), 1e-8, 0)

    def test_withdrawals_after_the_last_failure(self):
        # The test goes on past the first withdrawal if more than 3 of the 5 units are cured.
        plan = lb.plan(lb.ProgressiveTypeI(5, [1e4, 3e4], [3]), self.cured)
        first = lb.plan(lb.TypeI(5, 1e4), self.cured).duration
        assert plan.duration == approx(first + 2e4 * stats.binom.sf(3, 5, 0.8))

    @pytest.mark.parametrize("limit", [1e-6, 1000, 1e12])
    def test_stands_run_to_the_limit(self, limit):
        plan = lb.plan(lb.Bartholomew(5, limit), lb.distribution("exponential", rate=1))
        found = (plan.duration, plan.failures, plan.information.iloc[0, 0])
        assert found == approx((limit, 5 * limit, 5 * limit), rel=1e-6, abs=0)

    def test_stands_that_would_fail_without_end_are_refused(self):
        with pytest.raises(lb.LifeBayesError, match="without end"):
            lb.plan(lb.Bartholomew(5, 2), lb.distribution(stats.beta, a=2, b=3))

    def test_a_limit_before_any_unit_can_fail(self):
        late = lb.distribution(SHIFTED, shape=2, scale=100, threshold=50)
        steep = lb.distribution("inverse_weibull", shape=3, scale=1e5)
        plans = [lb.plan(lb.TypeI(9, 40), late, fixed="threshold"), lb.plan(lb.TypeI(9, 40), steep)]
        for plan in plans:
            assert (plan.duration, plan.failures) == approx((40, 0))

    def test_a_simulated_plan_when_most_units_are_cured(self):
        plan = lb.plan(lb.AdaptiveProgressive([0] * 29 + [1], 400, 500), self.cured)
        exact = lb.plan(lb.TypeI(31, 500), self.cured)
        assert np.diag(plan.information) == approx(np.diag(exact.information), rel=0.02)
