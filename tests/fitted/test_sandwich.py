"""Robust and clustered standard errors, against R's survreg."""

import numpy as np
import pytest
from pytest import approx
from support.survreg_rows import COUNTED, FORMULA, INTERVALS, PRIOR, ROWS, weibull

import lifebayes as lb
from lifebayes import fit


class TestSandwich:
    @pytest.mark.parametrize(
        ("formula", "options", "survreg"),
        [
            (FORMULA, {"cov_type": "HC0"}, [0.46814241, 0.00505972143, 0.167880403]),
            (
                FORMULA,
                {"cov_type": "cluster", "groups": "g"},
                [0.754837286, 0.00881408668, 0.157145573],
            ),
            (INTERVALS, {"cov_type": "HC0"}, [0.493599468, 0.00533551308, 0.182187172]),
        ],
    )
    def test_errors_are_survregs(self, formula, options, survreg):
        result = weibull(formula, COUNTED, weights="n", **options)
        assert (result.bse / [1, 1, result.params["shape"]]).tolist() == approx(survreg, rel=1e-6)
        assert np.ptp(result.conf_int().loc["x"]) == approx(2 * 1.959964 * survreg[1], rel=1e-6)
        assert result.predict(kind=lambda x: x)["se"].item() == approx(survreg[1], rel=1e-6)
        assert "sandwich" in str(result.summary())

    def test_withdrawn_units_count_one_by_one(self):
        times, removed = [1.0, 2.0, 3.5, 5.0], [2, 0, 1, 3]
        units = {"time": times + list(np.repeat(times, removed)), "event": [1] * 4 + [0] * 6}
        scheme = fit(times, dist="weibull", censoring=lb.Progressive(removed), cov_type="HC0")
        alone = fit(units, dist="weibull", cov_type="cluster", groups=range(10))
        assert scheme.bse.tolist() == approx(alone.bse.tolist())

    def test_groups_follow_their_rows_past_dropped_ones(self):
        gappy = ROWS.assign(x=ROWS["x"].where(ROWS.index != "B"))
        dropped = weibull(rows=gappy, missing="drop", cov_type="cluster", groups=list(ROWS["lot"]))
        kept = weibull(rows=ROWS.drop("B"), cov_type="cluster", groups="lot")
        assert dropped.bse.tolist() == approx(kept.bse.tolist())

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"cov_type": "cluster"}, "go together"),
            ({"groups": "lot"}, "go together"),
            ({"cov_type": "HC3"}, "HC0"),
            ({"cov_type": "HC0", "prior": PRIOR}, "maximum likelihood"),
            ({"cov_type": "cluster", "groups": [1] * 12}, "single cluster"),
            ({"cov_type": "cluster", "groups": "hi"}, "blank in"),
            ({"cov_type": "cluster", "groups": ROWS["lot"][::-1]}, "index of groups"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises(lb.LifeBayesError, match=message):
            weibull(**options)

    def test_what_rests_on_the_model_says_so(self):
        result = weibull(cov_type="HC0")
        with pytest.raises(lb.LifeBayesError, match="ignore cov_type"):
            result.conf_int(method="profile")
        with pytest.warns(lb.LifeBayesWarning, match="independent"):
            result.compare_lr_test(weibull("Surv(t, d) ~ 1"))
        alone = weibull("Surv(t, d) ~ 1", cov_type="HC0")
        with pytest.warns(lb.LifeBayesWarning, match="independent"):
            alone.plot("contour")
        with pytest.raises(lb.LifeBayesError, match="sandwich"):
            lb.stress_strength(alone, weibull("Surv(t, d) ~ 1"))
