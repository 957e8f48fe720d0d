"""One-sided bounds, with failures and without."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from support.samples import EXPOSURE, SMALL
from support.tables import close, row

import lifebayes as lb
from lifebayes import fit

NONE_FAILED = {"time": [1000.0] * 20, "event": [0] * 20}


# One-sided bounds


@pytest.mark.parametrize(
    "prior, method",
    [(None, m) for m in ("log", "wald", "profile", "exact", "bootstrap")] + [(lb.Weak(), "hpd")],
)
def test_a_bound_is_one_limit_of_the_interval_with_twice_the_alpha(prior, method):
    result, how = fit(**SMALL, dist="lognormal", prior=prior), {"reps": 50, "seed": 1}
    both = result.conf_int(0.2, method.replace("hpd", "equal-tailed"), **how)
    lower, upper = (result.conf_int(0.1, method, side=side, **how) for side in ("lower", "upper"))
    assert lower.to_numpy() == approx(np.column_stack([both["lower"], [np.inf, np.inf]]))
    assert upper.to_numpy() == approx(np.column_stack([[-np.inf, 0], both["upper"]]))
    summary = result.summary(0.1, method=method, side="lower", **how)
    assert summary.to_frame()[["lower", "upper"]].equals(lower)
    assert "One-sided lower bounds" in str(summary) and "upper" not in str(summary)


def test_a_bound_at_even_odds():
    result = fit(**SMALL, dist="exponential")
    for method, expected in {"profile": 8, "log": 8, "exact": stats.gamma(8).median()}.items():
        assert row(result.conf_int(0.5, method, side="upper")) == approx([0, expected / EXPOSURE])


@pytest.mark.filterwarnings("ignore:With no failures")
def test_bounds_with_no_failures():
    result = fit(NONE_FAILED, dist="weibull", fixed={"shape": 2})
    scale = 1000 * np.sqrt(20 / -np.log(0.1))

    def limits(*arguments, **keywords):
        return row(result.predict(*arguments, alpha=0.1, **keywords))[2:]

    assert limits(1000, side="lower") == approx([0.1 ** (1 / 20), 1])
    assert limits(1000, side="upper") == approx([0, 1])
    assert limits(1e-5, "failure", side="upper") == close([0, (1e-5 / scale) ** 2], 1e-8)
    assert limits(500, given=2000) == approx([np.exp((2000**2 - 2500**2) / scale**2), 1])
    mean_left = scale * np.sqrt(np.pi) / 2 * special.erfcx(2000 / scale)
    assert limits(kind="mean_life", given=2000, side="lower") == approx([mean_left, np.inf])
    assert limits(kind=lambda scale: 1 / scale) == approx([0, 1 / scale])
    least, greatest = limits(kind=lambda scale: 1 + np.log(scale / 9000) ** 2)
    assert (least, greatest) == (approx(1, abs=1e-3), np.inf)
