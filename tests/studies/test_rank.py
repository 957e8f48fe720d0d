"""Tests of fit in a ranking, and the inverse Weibull."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb

TIMES = np.array([0.4, 0.9, 1.1, 1.3, 1.8, 2.0, 2.6, 3.1, 5.2, 9.0])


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


def test_the_reciprocal_of_an_inverse_weibull_life_is_weibull():
    inverse, plain = lb.fit(TIMES, dist="inverse_weibull"), lb.fit(1 / TIMES, dist="weibull")
    assert list(inverse.params) == approx([plain.params["shape"], 1 / plain.params["scale"]])
    assert inverse.llf == approx(plain.llf - 2 * np.log(TIMES).sum())
