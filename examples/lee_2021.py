"""Lee (2021): the exponentiated half-logistic under generalized Type-I hybrid censoring.

Usage: python examples/lee_2021.py [replicates]
"""

import sys

from lifebayes import Estimator, GeneralizedHybridI, Linex, Quasi, datasets, fit, simulate

REPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
# The paper's figures come from these priors, which it calls "gamma" and "quasi".
PRIORS = {"Table 4.1": Quasi(1), "Table 4.2": Quasi(-1)}

for r in (10, 8):
    scheme = GeneralizedHybridI(n=13, k=4, r=r, T=2)
    times = scheme.apply(datasets.load_airplane())
    for prior in PRIORS.values():
        res = fit(times, dist="exhl", censoring=scheme, prior=prior, loss=Linex(0.5))
        print(f"\n{scheme}, {prior}\n{res.compare()}")

schemes = {
    f"n={n} T={T} r={r} k={k}": GeneralizedHybridI(n, k, r, T)
    for n in (20, 30, 40)
    for T in (1, 1.2)
    for r in (n - 2, n - 4)
    for k in (n - 10, n - 8, n - 6)
}
for title, prior in PRIORS.items():
    estimators = {"MLE": Estimator(), "SE": Estimator(prior)}
    estimators |= {f"LINEX({h})": Estimator(prior, Linex(h)) for h in (-1.5, -0.5, 0.5)}
    study = simulate("exhl", {"shape": 0.5}, schemes, estimators, reps=REPS, seed=1, n_jobs=-1)
    print(f"\n{title}: {prior}\n{study.summary(['rmse', 'bias'])}")
