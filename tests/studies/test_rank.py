"""The ranking of families, and its tests of fit."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.samples import SMALL

import lifebayes as lb

TIMES = np.array([0.4, 0.9, 1.1, 1.3, 1.8, 2.0, 2.6, 3.1, 5.2, 9.0])

FANS = lb.datasets.load_generator_fans()


def test_rank_adds_what_gof_gives():
    table = lb.rank(TIMES, dists=["exponential", "inverse_weibull"], gof=True, reps=99, seed=1)
    assert list(table.columns[5:9]) == ["delta", "KS", "KS_pvalue", "CvM"]
    for dist, row in table.iterrows():
        own = lb.fit(TIMES, dist=dist).gof(99, seed=1)
        assert list(row["KS":"AD_pvalue"]) == approx(own.to_numpy().ravel())
    fitted = stats.expon(scale=TIMES.mean()).cdf
    assert table.loc["exponential", "KS"] == approx(stats.kstest(TIMES, fitted).statistic)
    assert table.loc["exponential", "CvM"] == approx(stats.cramervonmises(TIMES, fitted).statistic)


def test_a_family_that_cannot_be_tested_keeps_its_rank_and_says_why():
    table = lb.rank(TIMES[:2], dists=["exponential", "weibull"], gof=True, reps=99, seed=1)
    assert table["KS"].isna().to_dict() == {"exponential": False, "weibull": True}
    assert table["aic"].notna().all() and "no test of fit" in table.loc["weibull", "reason"]


def test_cause_is_refused_with_a_mend_that_works():
    data = pd.DataFrame({"time": TIMES, "mode": ["wear", "shock"] * 5})
    with pytest.raises(lb.LifeBayesError, match="one mode at a time") as refusal:
        lb.rank(data, cause="mode")
    mend = str(refusal.value).partition("survivors: ")[2].partition(". Then")[0]
    table = eval(mend, {"rank": lambda *given: lb.rank(*given, dists="weibull"), "data": data})
    assert table["llf"].item() == approx(
        lb.fit(data, dist="weibull", cause="mode").causes["wear"].llf
    )


@pytest.mark.parametrize("by", ["aic", "aicc", "bic"])
def test_rank(by):
    table = lb.rank("Surv(hours, status) ~ 1", FANS, by=by)
    assert len(table) == 13
    assert table[by].dropna().is_monotonic_increasing
    assert list(table.loc["weibull", ["aic", "aicc", "bic"]]) == approx(
        270.30544 + np.array([4, 4 + 12 / 67, 2 * np.log(70)])
    )
    assert "exponential as its limit" in table.loc["gompertz", "reason"]
    assert table.index.get_loc("gompertz") > 10


def test_rank_does_not_depend_on_the_unit_of_time():
    tables = [
        lb.rank(
            np.array(SMALL["data"]) * unit,
            censoring=SMALL["censoring"],
            dists=["ghl", "exhl", "weibull", stats.fisk],
        )
        for unit in (1, 3600)
    ]
    assert list(tables[0]["n_params"]) == [2, 2, 2, 2]
    pd.testing.assert_series_equal(tables[0]["delta"], tables[1]["delta"], atol=1e-8)
