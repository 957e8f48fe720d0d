"""A test with no failures gets a bound or a posterior, and no MLE."""

import pytest
from pytest import approx
from support.oracle import TRUTHS

import lifebayes as lb
from lifebayes import fit


@pytest.mark.parametrize("dist", TRUTHS)
def test_no_failures_points_to_what_works(dist):
    test = {"data": [], "censoring": lb.TypeI(10, 1.0), "dist": dist}
    with pytest.raises(lb.NoEstimateError, match="proper prior.*known shape"):
        fit(**test)
    name = next(iter(TRUTHS[dist]))
    bayes = fit(
        **test, prior=lb.Gamma(3, 3), fixed={k: v for k, v in TRUTHS[dist].items() if k != name}
    )
    assert 0 < bayes.predict(1.0)["lower"].item() < bayes.reliability(1.0) < 1


@pytest.mark.parametrize(
    ("dist", "shape"), [("weibull", "shape"), ("lognormal", "sigma"), ("gamma", "shape")]
)
def test_no_failures_with_a_known_shape_gives_the_success_run_bound(dist, shape):
    with pytest.warns(lb.LifeBayesWarning, match="one-sided"):
        result = fit([], censoring=lb.TypeI(10, 500), dist=dist, fixed={shape: 2})
        table = result.predict([500, 250], alpha=0.1)
    assert list(table.loc[500.0, ["lower", "upper"]]) == approx([0.1 ** (1 / 10), 1])
    assert table["estimate"].isna().all()
    if dist == "weibull":
        assert table.loc[250.0, "lower"] == approx(0.1 ** (1 / 40))
