"""Coverage and width of an MLE fit's 95% predictions, with about 5 failures among 1,700 units.

    python examples/benchmarks/forecast_coverage.py [fleets]

Lives are Weibull with shape 2. For each simulated fleet the chance of a miss is computed from the
true distribution of what follows, which is steadier than drawing one future. The plug-in limits,
which take the fit for the truth, are there for comparison.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import lifebayes as lb

SHAPE, FAILURES, REPS = 2.0, 5, 500
LEVELS = np.array([0.025, 0.975])
DESIGNS = {
    "staggered entry": np.repeat(np.linspace(50, 1650, 17), 100),
    "time stop": np.full(1700, 1000.0),
}


def coming(shape, scale, ages, horizon):
    """The count of failures, which among so many units is all but Poisson."""
    chances = -np.expm1((ages / scale) ** shape - ((ages + horizon) / scale) ** shape)
    return stats.poisson(chances.sum())


def one_fleet(ages, rng):
    """For each prediction and method: the chances of falling below and above, and the width."""
    scale = (np.sum(ages**SHAPE) / FAILURES) ** (1 / SHAPE)
    life = scale * rng.weibull(SHAPE, len(ages))
    failed = life <= ages
    result = lb.fit({"time": np.minimum(life, ages), "event": failed}, dist="weibull", seed=rng)
    (k, s), left = result.params, ages[~failed]
    for horizon in (300, 1000):
        truth = coming(SHAPE, scale, left, horizon)
        for method, (low, high) in {
            "lifebayes": result.forecast(horizon, reps=REPS)[["lower", "upper"]],
            "plug-in": coming(k, s, left, horizon).ppf(LEVELS),
        }.items():
            yield f"forecast({horizon})", method, truth.cdf(low - 1), truth.sf(high), high - low
    stop, running = left.max(), (left == left.max()).sum()
    for method, limits in {
        "lifebayes": result.next_failures(reps=REPS).loc[1, ["lower", "upper"]].to_numpy(),
        "plug-in": s * ((stop / s) ** k - np.log1p(-LEVELS) / running) ** (1 / k),
    }.items():
        later = np.exp(running * ((stop / scale) ** SHAPE - (limits / scale) ** SHAPE))
        yield "next_failures()", method, 1 - later[0], later[1], limits[1] - limits[0]


def main(fleets):
    warnings.simplefilter("ignore", lb.LifeBayesWarning)
    rng, rows = np.random.default_rng(1), []
    for design, ages in DESIGNS.items():
        for _ in range(fleets):
            try:
                rows += [(design, *row) for row in one_fleet(ages, rng)]
            except lb.NoEstimateError:  # nothing failed
                continue
    table = pd.DataFrame(rows, columns=["design", "call", "method", "below", "above", "width"])
    table["coverage"] = 1 - table["below"] - table["above"]
    summary = table.groupby(["design", "call", "method"]).agg(
        fleets=("coverage", "size"),
        coverage=("coverage", "mean"),
        error=("coverage", "sem"),
        below=("below", "mean"),
        above=("above", "mean"),
        median_width=("width", "median"),
    )
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
