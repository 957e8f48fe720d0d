"""The benchmark's data and studies. Run alone, it times one and reports its peak memory."""

import sys
import time

import numpy as np
import pandas as pd
from whole_calls import peak_megabytes

import lifebayes as lb

TIMES = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.50, 7.35]
REMOVALS = [0, 0, 3, 0, 3, 0, 0, 5]
WEIBULL = {"shape": 1.5, "scale": 9.0}
BURR_SCHEME = lb.Progressive("0*6, 15, 0*7", unobserved=1)
BURR_PRIOR = {"k": lb.Gamma(0.1, rate="c"), "c": lb.Gamma(1, 0.1)}


def censored_frame(rows, stretch=1.0):
    rng = np.random.default_rng(1)
    life, limit = 9 * stretch * rng.weibull(1.5, rows), rng.uniform(0, 25, rows)
    return pd.DataFrame({"time": np.minimum(life, limit), "event": (life < limit).astype(int)})


def regression_frame(rows, covariates):
    x = pd.DataFrame(np.random.default_rng(2).standard_normal((rows, covariates))).add_prefix("x")
    frame = censored_frame(rows, np.exp(x.to_numpy() @ np.linspace(-0.3, 0.3, covariates)))
    return frame.join(x), "Surv(time, event) ~ " + " + ".join(x.columns)


def weibull_study(reps):
    study = lb.simulate(
        "weibull", WEIBULL, lb.Progressive(REMOVALS), reps=reps, seed=1, progress=False
    )
    assert not study.table["failed"].any()
    return study


def burr_study(reps):
    estimators = {
        "MLE": lb.Estimator(),
        "Lindley": lb.Estimator(BURR_PRIOR, method="lindley"),
        "exact": lb.Estimator(BURR_PRIOR),
    }
    return lb.simulate(
        "burr12",
        {"c": 3, "k": 1},
        BURR_SCHEME,
        estimators,
        t=0.7,
        reps=reps,
        seed=1,
        progress=False,
    )


if __name__ == "__main__":
    work, size = sys.argv[1], int(sys.argv[2])
    frame = censored_frame(size) if work == "rows" else None
    weibull_study(10)
    start = time.perf_counter()
    lb.fit(frame, dist="weibull") if work == "rows" else weibull_study(size)
    seconds = time.perf_counter() - start
    print(seconds, peak_megabytes())
