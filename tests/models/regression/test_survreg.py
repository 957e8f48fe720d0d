"""Agreement with R's survreg, whose fits survreg/generate.R wrote down."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from lifebayes import datasets, fit

HERE = Path(__file__).parent / "survreg"
FITS = pd.read_csv(HERE / "fits.csv")
SHIPPED = {"genfan": datasets.load_generator_fans, "ifluid": datasets.load_insulating_fluid}


@pytest.mark.parametrize(
    "row", list(FITS.itertuples()), ids=lambda row: f"{row.data}-{row.dist}-{row.Index}"
)
def test_agrees_to_six_digits(row):
    frame = SHIPPED[row.data]() if row.data in SHIPPED else pd.read_csv(HERE / f"{row.data}.csv")
    result = fit(
        row.formula.replace("factor(", "C("),
        frame,
        dist=row.dist,
        weights="n" if "n" in frame else None,
    )
    params, errors = result.params, result.bse
    for name in {"scale", "rate", "shape", "sigma"} & set(params.index):
        errors[name] /= params[name]
        params[name] = np.log(params[name]) * (-1 if name in ("rate", "shape") else 1)
    order = sorted(params.index, key=lambda name: name in ("shape", "sigma"))
    expected = np.array(row.coefficients.split(), dtype=float)
    if row.dist != "exponential":
        expected = np.append(expected, np.log(row.sigma))
    assert result.llf == approx(row.loglik, rel=1e-9)
    assert params[order].to_numpy() == approx(expected, rel=1e-6)
    assert errors[order].to_numpy() == approx(np.array(row.errors.split(), dtype=float), rel=1e-6)


def test_figures_printed_by_survreg():
    fluid = fit("time ~ log(voltage)", datasets.load_insulating_fluid(), dist="weibull")
    assert list(fluid.params.index) == ["Intercept", "log(voltage)", "shape"]
    assert [*fluid.params[:2], 1 / fluid.params["shape"], fluid.llf] == approx(
        [65.303906, -17.869658, 1.1992897, -160.820197], abs=1e-6
    )
    fans = fit("Surv(hours, status) ~ 1", datasets.load_generator_fans(), dist="weibull")
    assert [np.log(fans.params["scale"]), 1 / fans.params["shape"], fans.llf] == approx(
        [10.177204, 0.9447814, -135.152720], abs=1e-6
    )
    assert (fans.aic, fans.bic) == approx((4 + 270.30544, 2 * np.log(70) + 270.30544))
