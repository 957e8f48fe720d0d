"""Kim, Kang and Seo (2011): the generalized half-logistic under progressive Type-II censoring.

Usage: python examples/kim_2011.py [replicates]
"""

import sys

from lifebayes import (
    EmpiricalBayes,
    Entropy,
    Estimator,
    Gamma,
    Linex,
    Progressive,
    Quasi,
    ZeroOne,
    datasets,
    fit,
    simulate,
)

REPS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
nelson, simulated = datasets.load_nelson_progressive(), datasets.load_kim()

for title, data, prior in [
    ("Table 4.3", nelson, Gamma(1, 1)),
    ("Table 4.4", nelson, Quasi(0.5)),
    ("Table 4.6", simulated, Gamma(2, 1.5)),
    ("Table 4.7, whose figures are for d = 2", simulated, Quasi(2)),
]:
    res = fit(data, dist="ghl", prior=prior, loss=Linex(1.5))
    print(f"\n{title}: {prior}\n{res.compare(Entropy(1.5), ZeroOne(), t=0.5).round(5)}")

print("\nSection 3.3: the scale by marginal likelihood")
print(fit(nelson, dist="ghl", prior={"shape": Gamma(1, 1), "scale": EmpiricalBayes()}).summary())

# The paper's schemes, as value*repeats; the second is printed one entry short, and gets a final 0.
# Some do not add up to their printed n, but the results depend on the number of failures alone.
SCHEMES = [
    "0*20",
    "1, 0*4, 2, 0*2, 5, 0",
    "5, 0*2, 5, 0*6",
    "3, 0*3, 2, 0, 2, 0*2, 3",
    "0, 5, 0, 10, 0",
    "0*30",
    "0*9, 10, 0*10",
    "5, 0*3, 5, 0*15",
    "10, 0*19",
    "5, 0*14",
    "10, 0*6, 5, 0*7",
    "0*40",
    "15, 5, 0*18",
    "10, 10, 0*18",
    "5, 0*16, 5*3",
    "0*2, 5*4, 0*14",
    "0, 15, 0*2, 5, 0, 10, 0*3",
]
schemes = {f"m={len(Progressive(text).removals)}: {text}": Progressive(text) for text in SCHEMES}

for title, shape, prior in [
    ("Table 4.8", 0.754, Gamma(1.5, 1.5)),
    ("Table 4.9", 2.189, Quasi(1.5)),
]:
    estimators = {
        "MLE": Estimator(),
        "SE": Estimator(prior),
        "LINEX(2)": Estimator(prior, Linex(2)),
        "entropy(-0.5)": Estimator(prior, Entropy(-0.5)),
    }
    study = simulate(
        "ghl", {"shape": shape}, schemes, estimators, t=0.5, reps=REPS, seed=1, n_jobs=-1
    )
    print(f"\n{title}: {prior}\n{study.summary('mse')}")
