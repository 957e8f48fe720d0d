"""Ordinary Bayes requests, each with its summary: are any refused, and how long is the wait?

    python examples/benchmarks/sweep.py [requests [seed]]

Every prior is proper. Families take turns; the prior, the unit of time, the number of rows and the
share that failed are drawn. Times are processor times.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import printed_families as printed
from scipy import stats

import lifebayes as lb

# Each family with its true values, in a unit of time near its median.
FAMILIES = [
    ("exponential", {"rate": 1.0}),
    ("halflogistic", {"scale": 1.0}),
    (printed.Lindley, {"theta": 1.0}),
    ("weibull", {"shape": 1.7, "scale": 1.0}),
    ("lognormal", {"mu": 0.0, "sigma": 0.8}),
    ("gamma", {"shape": 2.5, "scale": 0.5}),
    ("loglogistic", {"shape": 2.5, "scale": 1.0}),
    ("ghl", {"shape": 1.5, "scale": 1.0}),
    ("gompertz", {"shape": 0.5, "scale": 1.0}),
    ("lomax", {"shape": 2.5, "scale": 3.0}),
    (printed.GeneralizedExponential, {"alpha": 2.0, "lam": 1.0}),
    (printed.NadarajahHaghighi, {"alpha": 0.7, "lam": 1.5}),
    ("burr12", {"c": 2.5, "k": 1.3, "scale": 1.0}),
    ("exponentiated_weibull", {"power": 2.0, "shape": 1.2, "scale": 1.0}),
    (printed.MarshallOlkinWeibull, {"alpha": 2.0, "beta": 1.5, "lam": 1.0}),
    (printed.KumaraswamyWeibull, {"a": 2.0, "b": 1.5, "c": 1.2, "lam": 1.0}),
]
PRIORS = {
    "vague": lambda value: lb.Gamma(0.001, 0.001),
    "uniform": lambda value: stats.uniform(0, 20 * value),
    "lognormal": lambda value: stats.lognorm(1, scale=value),
    "firm": lambda value: lb.Gamma(4, 4 / value),
}
MU_SPREAD = {"vague": 100, "uniform": 10, "lognormal": 1, "firm": 0.5}


def in_unit(name, value, unit):
    if name == "mu":
        return value + np.log(unit)
    return value * unit ** {"scale": 1, "rate": -1, "lam": -1, "theta": -1}.get(name, 0)


def request(number, seed=1):
    """What the request is, and the arguments of `fit`."""
    rng = np.random.default_rng([seed, number])
    dist, truth = FAMILIES[number % len(FAMILIES)]
    kind = list(PRIORS)[number // len(FAMILIES) % len(PRIORS)]
    unit, rows = rng.choice([1.0, 0.01, 1000.0]), rng.choice([15, 40, 200, 1000])
    truth = {name: in_unit(name, value, unit) for name, value in truth.items()}
    life = lb.distribution(dist, **truth).rvs(rows, rng)
    stop = np.quantile(life, rng.choice([0.4, 0.7, 1.0]))
    prior = {
        name: stats.norm(value, MU_SPREAD[kind]) if name == "mu" else PRIORS[kind](value)
        for name, value in truth.items()
    }
    data = {"time": np.minimum(life, stop), "event": life <= stop}
    about = {"family": getattr(dist, "__name__", dist), "parameters": len(truth), "prior": kind}
    about |= {"unit": unit, "rows": rows, "t": float(np.median(life))}
    return about, {"data": data, "dist": dist, "prior": prior, "seed": number}


def answer(number, seed=1):
    about, arguments = request(number, seed)
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            text = str(lb.fit(**arguments).summary(t=about["t"]))
        rung = "sampling" if "sampled (" in text else "quadrature"
    except lb.LifeBayesError:
        rung = "refused"
    return about | {"rung": rung, "seconds": time.process_time() - start}


def report(table):
    """By the number of parameters, and for all."""

    def row(part):
        seconds = part["seconds"]
        return {
            "requests": len(part),
            "refused": (part["rung"] == "refused").sum(),
            "sampled": (part["rung"] == "sampling").sum(),
            "median s": round(seconds.median(), 3),
            "99% s": round(seconds.quantile(0.99), 2),
            "worst s": round(seconds.max(), 2),
            "over 2 s": (seconds > 2).sum(),
        }

    rows = {count: row(part) for count, part in table.groupby("parameters")} | {"all": row(table)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameters")


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(192, 1)[len(sys.argv) - 1 :]]
    answer(0)  # loads what is imported on first use
    table = pd.DataFrame([answer(number, seed) for number in range(count)])
    print(report(table).to_markdown(), "\n\nThe slowest:")
    print(table.nlargest(5, "seconds").drop(columns="t").round(2).to_markdown())
