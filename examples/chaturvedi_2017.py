"""Chaturvedi and Kumari (2017): robust Bayes analysis of the generalized half-logistic.

Usage: python examples/chaturvedi_2017.py [replicates]
"""

import sys

from lifebayes import (
    Bartholomew,
    Contaminated,
    Estimator,
    Gamma,
    InverseGamma,
    Linex,
    SquaredError,
    TypeII,
    datasets,
    fit,
    simulate,
)

REPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
TIMES = [0.1, 0.5, 0.9, 1.5]

scheme = TypeII(n=16, r=12)
test = {"data": scheme.apply(datasets.load_nelson()), "dist": "ghl", "censoring": scheme}
known = fit(**test, prior=Contaminated(Gamma(4, 4), 0.4))
print(f"{known.summary(t=1)}\n\nSensitivity to eps\n{known.sensitivity()}")

# The paper does not state its inverse gamma prior; this one is our choice.
for per_scale, method in ((False, "exact"), (True, "mcmc")):
    prior = {"shape": Contaminated(Gamma(4, 4), 0.4, per_scale), "scale": InverseGamma(2, 2)}
    print(f"\n{fit(**test, prior=prior, method=method, seed=1).summary(t=1)}")


def show(title, schemes, scale, loss, columns, t=None, targets=("shape",)):
    """One row for each estimator, since twelve are too many to lay side by side."""
    estimators = {
        f"mu0={rate} eps={eps}": Estimator(Contaminated(Gamma(4, rate), eps), loss)
        for rate in (0.5, 1.5)
        for eps in (0, 0.2, 0.4, 0.6, 0.8, 1)
    }
    study = simulate(
        "ghl", {"shape": 2, "scale": scale}, schemes, estimators, t=t, reps=REPS, seed=1
    )
    table = study.table[columns].unstack("target").loc[:, (columns, list(targets))]
    print(f"\n{title}: {loss}\n{table.to_string(float_format='{:.5g}'.format)}")


type_2 = {f"r={r}": TypeII(50, r) for r in (25, 30)}
kept_running = {f"T={T}": Bartholomew(50, T) for T in (0.3, 0.5)}
for title, schemes in (("Table 1", type_2), ("Table 6", kept_running)):
    show(title, schemes, 1.2, SquaredError(), ["mean", "mean_mcse", "mse", "posterior_var"])
    show(title, schemes, 1.2, Linex(0.01), ["mean", "mean_mcse", "posterior_risk"])

for title, symbol, loss, columns in [
    ("Table 2", "R", SquaredError(), ["mean", "posterior_var"]),
    ("Table 3", "h", SquaredError(), ["mean", "posterior_var"]),
    ("Table 4", "R", Linex(0.01), ["mean"]),
    ("Table 5", "h", Linex(0.01), ["mean"]),
]:
    show(
        title, {"r=25": TypeII(50, 25)}, 1, loss, columns, TIMES, [f"{symbol}({t})" for t in TIMES]
    )
