"""Residuals, against R's survreg."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats
from support.survreg_rows import FORMULA, INTERVALS, ROWS, weibull

import lifebayes as lb
from lifebayes import fit


class TestResiduals:
    @pytest.mark.parametrize(
        ("formula", "dist", "survreg"),
        [
            (FORMULA, "weibull", [-0.949495808, -0.34219531, 1.68352812, -1.0984671]),
            (FORMULA, "lognormal", [-0.564337922, 0.120651934, 1.72973592, -0.758476011]),
            (FORMULA, "loglogistic", [-0.551527447, 0.243261247, 1.79951174, -0.790006688]),
            (INTERVALS, "lognormal", [-0.432783482, 0.221369898, 1.70868064, -1.54673645]),
        ],
    )
    def test_deviance_is_survregs(self, formula, dist, survreg):
        rows = ROWS.assign(lo=ROWS["lo"].where(ROWS.index != "D"))
        residuals = fit(formula, rows, dist=dist).residuals("deviance")
        assert residuals.index.equals(ROWS.index)
        assert residuals[:4].tolist() == approx(survreg, rel=1e-6)

    def test_an_interval_after_late_entry(self):
        rows = ROWS.assign(entry=100)
        late, within = weibull("Surv(entry, t, d) ~ x", rows), weibull(INTERVALS)

        def life(result, stretch=0.0):
            a, b, shape = result.params
            return stats.weibull_min(shape, scale=np.exp(a + 60 * b + stretch))

        low, high = -life(within).logsf([720, 820])
        mean = integrate.quad(lambda h: h * np.exp(-h), low, high)[0] / (
            np.exp(-low) - np.exp(-high)
        )
        assert within.residuals()["A"] == approx(mean)
        assert late.residuals()["A"] == approx(life(late).logsf(100) - life(late).logsf(820))
        # survival 3.5 overstates the best likelihood of a Weibull interval, so these are by search.
        for result, term in [
            (within, lambda law: np.log(law.sf(720) - law.sf(820))),
            (late, lambda law: law.logpdf(820) - law.logsf(100)),
        ]:
            best = optimize.minimize_scalar(lambda s, r=result, f=term: -f(life(r, s)), (-1, 0))
            wanted = -np.sqrt(2 * (-best.fun - term(life(result))))
            assert result.residuals("deviance")["A"] == approx(wanted)

    @given(st.integers(0, 1000), st.sampled_from([FORMULA, INTERVALS, "Surv(t / 3, t, d) ~ x"]))
    def test_weibull_martingale_residuals_are_its_score(self, seed, formula):
        counts = np.random.default_rng(seed).integers(1, 5, len(ROWS))
        residuals = weibull(formula, weights=counts).residuals("martingale")
        assert [residuals @ counts, residuals @ (counts * ROWS["x"] / 100)] == approx(
            [0, 0], abs=1e-7
        )

    def test_the_plot_of_a_true_model_follows_the_diagonal(self):
        times = stats.lognorm(0.7).ppf(np.arange(0.5, 200) / 200)
        for options in ({}, {"prior": lb.Weak()}):
            result = fit(times[:150], dist="lognormal", censoring=lb.TypeII(200), **options)
            x, y = result.plot("residuals").lines[-1].get_data()
            assert y == approx(x, abs=0.02)
            assert x == approx(result.residuals().to_numpy())
