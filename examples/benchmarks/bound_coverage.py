"""How often one-sided 95% bounds hold the truth, in fleets with about 30 failures.

Usage: python examples/benchmarks/bound_coverage.py [runs]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, stats

import lifebayes as lb

TRUTH, UNITS, AGE = stats.weibull_min(1.8, scale=6000), 150, 2000
QUANTITIES = {
    "F(500 | 2000)": (
        {"t": 500, "kind": "failure", "given": AGE},
        1 - TRUTH.sf(AGE + 500) / TRUTH.sf(AGE),
    ),
    "mean life": ({"kind": "mean_life"}, TRUTH.mean()),
    "mean life left": (
        {"kind": "mean_life", "given": AGE},
        integrate.quad(TRUTH.sf, AGE, TRUTH.isf(1e-20))[0] / TRUTH.sf(AGE),
    ),
}


def one_fleet(rng):
    life, age = TRUTH.rvs(UNITS, rng), rng.uniform(100, 5000, UNITS)
    data = {"time": np.minimum(life, age), "event": life <= age}
    mle, bayes = (lb.fit(data, dist="weibull", prior=prior) for prior in (None, lb.Weak()))
    results = {"log": mle, "profile": mle, "bootstrap": mle, "equal-tailed": bayes}
    for method, result in results.items():
        for name, (asked, truth) in QUANTITIES.items():
            # The limits of a 90% interval are the two one-sided 95% bounds.
            row = result.predict(**asked, alpha=0.1, method=method, reps=400, seed=rng).iloc[0]
            yield method, name, row["lower"] <= truth, truth <= row["upper"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lb.LifeBayesWarning)
    runs, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 300, np.random.default_rng(0)
    rows = [row for _ in range(runs) for row in one_fleet(rng)]
    table = pd.DataFrame(rows, columns=["method", "quantity", "lower", "upper"])
    print((100 * table.groupby(["method", "quantity"], sort=False).mean()).round(1))
