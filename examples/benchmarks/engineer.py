"""The job of docs/engineer.md, on 4,000 units with 94 returned: how long does each step take?

    python examples/benchmarks/engineer.py

Times are processor times of first calls, after the imports. The plots need matplotlib.
"""

import io
import time
from contextlib import contextmanager

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import lifebayes as lb

FORMULA, MONTHS = "Surv(age, failed) ~ 1", [730 * month for month in range(1, 7)]
seconds = {}


@contextmanager
def step(name):
    start = time.process_time()
    yield
    seconds[name] = time.process_time() - start
    print(f"{name:<48}{seconds[name]:6.2f} s", flush=True)


plt.switch_backend("Agg")
file = io.StringIO(lb.datasets.load_field_returns().to_csv(index=False))

with step("read the sheet, and find ages from dates"):
    sheet = pd.read_csv(file, parse_dates=["shipped", "returned"])
    sheet["age"] = sheet["returned"].fillna(pd.Timestamp("2025-01-01")) - sheet["shipped"]
    sheet["failed"] = sheet["returned"].notna()
    model = {"data": sheet, "dist": "weibull", "unit": "h", "cause": "mode"}
with step("rank all the built-in families"):
    lb.rank("Surv(age, failed & (mode == 'bearing')) ~ 1", sheet, unit="h")
with step("fit by mode, with the summary"):
    pump = lb.fit(FORMULA, **model, seed=1)
    str(pump.summary())
with step("Weibull plot by mode, saved as a PNG"):
    pump.plot("probability").figure.savefig(io.BytesIO())
with step("B10 and mean life, with limits"):
    pump.predict(0.1, "quantile")
    pump.predict(kind="mean_life")
with step("the next 500 hours at age 2,000"):
    pump.predict(500, "failure", given=2000)
with step("suppliers compared"):
    lb.fit("Surv(age, failed) ~ supplier", **model).conf_int()
with step("priors on B10 and the shape, and B10's limits"):
    known = {"shape": lb.Gamma.from_interval(2, 4), "B10": stats.loguniform(5e3, 5e4)}
    prior = {"bearing": known, "solder": lb.Weak()}
    bayes = lb.fit(FORMULA, **model, prior=prior, loss=lb.AbsoluteError())
    bayes.causes["bearing"].predict(0.1, "quantile")
with step("Weibull plot by mode, by Bayes"):
    bayes.plot("probability").figure.savefig(io.BytesIO())
with step("a mode designed out"):
    pump.without("bearing").predict(8760)
with step("returns for six months, with limits"):
    pump.forecast(MONTHS)
with step("the same by Bayes"):
    bayes.forecast(MONTHS)
with step("a demonstration test"):
    str(lb.demonstration(0.98, 8760, fixed={"shape": 3}, n=50).summary())
print(f"{'total':<48}{sum(seconds.values()):6.2f} s")
