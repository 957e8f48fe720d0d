"""Nelson's insulating fluid, broken down at 26 to 38 kV, and its life in use at 20 kV.

Usage: python examples/accelerated_test.py [plot.png]    (the plot needs matplotlib)
"""

import sys

from scipy import stats

from lifebayes import AbsoluteError, Gamma, datasets, fit, rank

fluid = datasets.load_insulating_fluid()
formula, use = "time ~ log(voltage / 30)", {"voltage": 20}

print(rank(formula, fluid, dists=["weibull", "lognormal", "loglogistic"]).drop(columns="reason"))

res = fit(formula, fluid, dist="weibull", seed=1)
print(f"\n{res.summary()}\n\nGoodness of fit\n{res.gof()}")
print(
    f"\nB1 and B10 life at 20 kV\n{res.predict([0.01, 0.1], 'quantile', method='profile', at=use)}"
)

prior = {
    "Intercept": stats.norm(0, 20),
    "log(voltage / 30)": stats.norm(-15, 5),
    "shape": Gamma.from_interval(0.5, 2),
}
bayes = fit(formula, fluid, dist="weibull", prior=prior, loss=AbsoluteError())
print(f"\nThe same with priors\n{bayes.predict([0.01, 0.1], 'quantile', at=use)}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(11, 5), layout="constrained")
    left, right = (half.subplots() for half in figure.subfigures(1, 2))
    res.plot("probability", left)
    res.plot("reliability", right, at={"voltage": 34}).set_title("Reliability at 34 kV")
    figure.savefig(sys.argv[1], dpi=90)
