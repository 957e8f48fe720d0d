"""Offsets in a formula, against R's survreg."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.survreg_rows import ROWS, weibull

import lifebayes as lb
from lifebayes import fit


class TestOffsets:
    def test_they_are_survregs(self):
        alone = weibull("Surv(t, d) ~ offset(-log(x))")
        found = [*alone.params, alone.bse["Intercept"], alone.llf]
        assert found == approx([11.3060103, 2.15426589, 0.164157117, -61.5628368], rel=1e-6)
        assert alone.mean_life(at={"x": 50}) == approx(2 * alone.mean_life(at={"x": 100}))
        formula = "Surv(t, d) ~ log(x) + offset(-log(x)) + offset(lot / 10)"
        two = fit(formula, ROWS, dist="lognormal")
        wanted = [12.2891605, -0.303992904, 0.549767857, 3.34204904, 0.758916759, -60.8631092]
        assert [*two.params, *two.bse[:2], two.llf] == approx(wanted, rel=1e-6)
        assert two.df_model == 1

    def test_a_bayes_fit_is_that_of_the_rescaled_times(self):
        prior = {"Intercept": stats.norm(10, 2), "shape": lb.Gamma(8, 4)}
        offset = weibull("Surv(t, d) ~ offset(-log(x))", prior=prior)
        prior = {"scale": stats.lognorm(2, scale=np.exp(10)), "shape": prior["shape"]}
        rescaled = weibull("Surv(t * x, d) ~ 1", prior=prior)
        assert offset.reliability(500, at={"x": 80}) == approx(rescaled.reliability(40_000))

    @pytest.mark.parametrize(
        ("right", "message"),
        [
            ("g:offset(x)", "term of its own"),
            ("g * offset(x)", "term of its own"),
            ("I(2 * offset(x))", "term of its own"),
            ("offset(g)", "numbers"),
            ("x + cluster(lot)", "cov_type='cluster'"),
            ("x + strata(g)", "ancillary="),
        ],
    )
    def test_refusals(self, right, message):
        with pytest.raises(lb.DataError, match=message):
            weibull(f"Surv(t, d) ~ {right}")
