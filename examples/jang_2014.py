"""Jang, Jung, Park and Kim (2014): Burr XII under general progressive Type-II censoring.

Usage: python examples/jang_2014.py [replicates]
"""

import sys

from lifebayes import Estimator, Gamma, Linex, Progressive, fit, simulate

REPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
PRIOR = {"k": Gamma(0.1, rate="c"), "c": Gamma(1, 0.1)}
TRUTH = {"c": 3, "k": 1}
METHODS = {"Lindley": "lindley", "exact": "exact"}

# The paper has no worked sample, so this one is made up.
test = {
    "data": [0.42, 0.55, 0.61, 0.70, 0.78, 0.86, 0.97, 1.12, 1.31, 1.68],
    "censoring": Progressive([0, 2, 0, 0, 3, 0, 0, 2, 0, 2], unobserved=1),
    "dist": "burr12",
}
print(f"Wald intervals of the MLE\n{fit(**test).conf_int(method='wald')}")
for name, method in METHODS.items():
    print(f"\n{name}\n{fit(**test, prior=PRIOR, loss=Linex(1), method=method).compare(t=0.7)}")

estimators = {"MLE": Estimator()}
for name, method in METHODS.items():
    estimators[f"{name}, SE"] = Estimator(PRIOR, method=method)
    for a in (-5, -3, -1, 0.01, 1, 3, 5):
        estimators[f"{name}, LINEX({a})"] = Estimator(PRIOR, Linex(a), method)
scheme = Progressive([0, 2, 0, 3, 0, 2, 0, 3, 0, 2, 0, 0, 3, 0], unobserved=1)
study = simulate("burr12", TRUTH, scheme, estimators, reps=REPS, seed=1, n_jobs=-1)
table = study.table.droplevel("scheme")[["mean", "mean_mcse", "failed"]].unstack("target")
print(f"\nTable 1 (failed: samples for which that estimate does not exist)\n{table.round(4)}")

SCHEMES = [
    "0*6, 15, 0*7",
    "0*13, 15",
    "1*6, 2, 1*7",
    "0*19, 9",
    "0*9, 9, 0*10",
    "0*5, 1*9, 0*6",
    "0*18, 20",
    "0*9, 20, 0*9",
    "1*9, 2, 1*9",
    "0*26, 12",
    "0*13, 12, 0*13",
    "0*4, 3, 0*5, 3, 0*5, 3, 0*5, 3, 0*4",
    "0*23, 25",
    "0*11, 25, 0*12",
    "0*3, 5, 0*3, 5, 0*3, 5, 0*4, 5, 0*3, 5, 0*3",
    "0*33, 15",
    "0*16, 15, 0*17",
    "3, 0*10, 2, 1, 3, 0*10, 3, 0*7, 1, 2",
]
schemes = {text: Progressive(text, unobserved=1) for text in SCHEMES}
chosen = {name: each for name, each in estimators.items() if name.endswith(("MLE", "SE", "(1)"))}
study = simulate("burr12", TRUTH, schemes, chosen, t=0.7, reps=REPS, seed=1, n_jobs=-1)
print(f"\nTables 2, 3 and 4\n{study.summary(['mean', 'rmse'])}")
