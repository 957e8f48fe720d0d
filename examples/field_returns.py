"""From a sheet of field returns to a decision, as in docs/engineer.md. The data are simulated.

Usage: python examples/field_returns.py [plot.png]    (the plot needs matplotlib)
"""

import sys

import pandas as pd
from scipy import stats

from lifebayes import AbsoluteError, Gamma, Weak, datasets, demonstration, fit, rank

sheet = datasets.load_field_returns()  # for your own: pd.read_excel("returns.xlsx")
sheet["age"] = sheet["returned"].fillna(pd.Timestamp("2025-01-01")) - sheet["shipped"]
sheet["failed"] = sheet["returned"].notna()
model = {"data": sheet, "dist": "weibull", "unit": "h", "cause": "mode"}

bearings = "Surv(age, failed & (mode == 'bearing')) ~ 1"
print(rank(bearings, sheet, dists=["weibull", "lognormal", "exponential"], unit="h")["delta"])
pump = fit("Surv(age, failed) ~ 1", **model, seed=1)
print(pump.summary())
if len(sys.argv) > 1:
    pump.plot("probability").figure.savefig(sys.argv[1], dpi=110)

print("\nB10 life", pump.predict(0.1, "quantile"), pump.predict(kind="mean_life"), sep="\n")
print("\nFailing in 500 hours from age 2,000", pump.predict(500, "failure", given=2000), sep="\n")
suppliers = fit("Surv(age, failed) ~ supplier", **model)
print("\nLog of B's life over A's", suppliers.conf_int().xs("supplier[T.B]", level=1), sep="\n")

known = {"shape": Gamma.from_interval(2, 4), "B10": stats.loguniform(5e3, 5e4)}
prior = {"bearing": known, "solder": Weak()}
bayes = fit("Surv(age, failed) ~ 1", **model, prior=prior, loss=AbsoluteError())
print("\nBearing B10 life, with priors", bayes.causes["bearing"].predict(0.1, "quantile"), sep="\n")

print("\nR(one year) if no bearing failed", pump.without("bearing").predict(8760), sep="\n")
print("\nReturns by month", pump.forecast([730 * month for month in range(1, 7)]), "", sep="\n")
print(demonstration(0.98, 8760, fixed={"shape": 3}, n=50).summary())
