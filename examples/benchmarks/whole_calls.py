"""Whole calls, as users make them. Run alone, it times one and reports its peak memory.

    python examples/benchmarks/whole_calls.py name

Only the released interface is used, so that the same file times an earlier release.
"""

import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from printed_families import Chen, GeneralizedExponential
from scipy import stats

import lifebayes as lb

SCHEME = lb.Progressive("0, 0, 3, 0, 3, 0, 0, 5")
SMALL = {"data": [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35], "censoring": SCHEME}
FIRM = {"shape": lb.Gamma(2, 2), "scale": lb.Gamma(2, 0.2)}
VAGUE = lb.Gamma(0.001, 0.001)
# Millions of revolutions of 23 ball bearings (Lieblein and Zelen, 1956).
BEARINGS = [17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8]
BEARINGS += [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4]


def field_data(rows, window=250):
    rng = np.random.default_rng(0)
    life, age = 100 * rng.weibull(1.5, rows), rng.uniform(0, window, rows)
    return pd.DataFrame({"time": np.minimum(life, age), "event": life <= age})


def regression_data(seed, rows, slopes, failed):
    """A Weibull test stopped when a share has failed, with covariates x0, x1, ..."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"x{j}": rng.normal(size=rows).round(2) for j in range(slopes)})
    life = np.exp(8 + frame.to_numpy() @ (0.3 * rng.normal(size=slopes))) * rng.weibull(1.5, rows)
    stop = np.quantile(life, failed)
    return frame.assign(t=np.minimum(life, stop).round() + 1, d=life <= stop)


def regression_summary(frame, dist, sd, shape_prior):
    slopes = list(frame.filter(like="x"))
    prior = dict.fromkeys(["Intercept", *slopes], stats.norm(0, sd)) | shape_prior
    formula = "Surv(t, d) ~ " + " + ".join(slopes)
    return lb.fit(formula, frame, dist=dist, prior=prior, seed=1).summary()


def chen_study(estimators, reps):
    scheme, truth = lb.AdaptiveProgressive("10, 0*19", T=0.8), {"lam": 0.5, "beta": 0.8}
    return lb.simulate(Chen, truth, scheme, estimators, t=0.5, alpha=0.05, reps=reps, seed=1).table


def lognormal_10000_rows(rows=10_000):
    return lb.fit(field_data(rows), dist="lognormal", prior=lb.Jeffreys()).summary(t=50)


def gamma_1000_rows():
    return lb.fit(field_data(1000), dist="gamma", prior=lb.Jeffreys()).summary(t=50)


def regression_1000_rows(rows=1000):
    frame = regression_data(11, rows, 1, 0.5)
    return regression_summary(frame, "lognormal", 10, {"sigma": lb.Gamma(2, 1)})


def accelerated_test():
    fluid = lb.datasets.load_insulating_fluid()
    result = lb.fit("time ~ log(voltage)", fluid, dist="lognormal", prior=lb.Jeffreys())
    return result.summary(t=1000, at={"voltage": 20})


def regression_20_parameters():
    return regression_summary(regression_data(6, 80, 18, 0.4), "weibull", 100, {"shape": VAGUE})


def three_parameters():
    prior = {"power": lb.Gamma(2, 1), "shape": lb.Gamma(2, 1), "scale": lb.Gamma(2, 0.04)}
    return lb.fit(BEARINGS, dist="exponentiated_weibull", prior=prior, seed=1).summary(t=50)


def median_life_vague_priors():
    times, prior = [1200, 1900, 2600, 3100, 3900, 4400, 5200, 5800], {"alpha": VAGUE, "lam": VAGUE}
    result = lb.fit(times, dist=GeneralizedExponential, censoring=lb.TypeII(20), prior=prior)
    return result.quantile(0.5)


def scipy_family():
    times = stats.foldnorm.rvs(2, scale=50, size=40, random_state=3)
    return lb.fit(times, dist=stats.foldnorm).summary()


def mle_curve():
    return lb.fit(**SMALL, dist="weibull").reliability(np.linspace(0.1, 10, 10_000))


def bayes_band():
    return lb.fit(**SMALL, dist="weibull", prior=FIRM).predict(np.linspace(0.1, 10, 100))


def paper_study():
    estimators = {"MLE": lb.Estimator()}
    firm = {"lam": lb.Gamma(4, 8), "beta": lb.Gamma(4, 5)}
    for name, prior in {"vague": {"lam": VAGUE, "beta": VAGUE}, "firm": firm}.items():
        for loss in (lb.SquaredError(), lb.Linex(0.5), lb.Entropy(0.5)):
            estimators[f"{name} {loss!r}"] = lb.Estimator(prior, loss, interval="hpd")
    return chen_study(estimators, 300)


def weibull_hpd_study():
    estimators, truth = {"Bayes": lb.Estimator(FIRM, interval="hpd")}, {"shape": 1, "scale": 9}
    return lb.simulate(
        "weibull", truth, SCHEME, estimators, t=1, alpha=0.05, reps=300, seed=1
    ).table


def bootstrap_study():
    return chen_study({"MLE": lb.Estimator(interval="bootstrap")}, 30)


def fleet_forecast():
    return lb.fit(field_data(4000, window=15), dist="weibull", seed=1).forecast(2)


def inspection_plot():
    rng = np.random.default_rng(1)
    life, first = 100 * rng.weibull(2, 2000), rng.uniform(0, 150, 2000)
    inspections = np.column_stack(
        [0 * first, first, first + rng.uniform(5, 60, 2000), first + np.inf]
    )
    passed, unit = (life[:, None] >= inspections[:, 1:3]).sum(axis=1), np.arange(2000)
    rows = {"lo": inspections[unit, passed], "hi": inspections[unit, passed + 1]}
    return lb.fit("Surv(lo, hi, type='interval2') ~ 1", rows, dist="weibull").plot("reliability")


def peak_megabytes():
    """Linux only. getrusage would report the peak of the parent that started this process."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


if __name__ == "__main__":
    warnings.simplefilter("ignore", lb.LifeBayesWarning)
    work, arguments, times = globals()[sys.argv[1]], [*map(int, sys.argv[2:])], []
    while len(times) < 4 and sum(times) < 5:  # a short call is repeated, as its first pays imports
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    print(min(times), peak_megabytes())
