"""Twelve rows for which R's survreg gave the figures that the tests of regression quote."""

from scipy import stats

import lifebayes as lb
from lifebayes import fit
from support import frames

COUNTED = frames.COUNTED.assign(g=list("abcd") * 3).set_axis(list("ABCDEFGHIJKL"))
ROWS = COUNTED.drop(columns="n")
FORMULA, INTERVALS = "Surv(t, d) ~ x", "Surv(lo, hi, type='interval2') ~ x"
PRIOR = {"Intercept": stats.norm(0, 20), "x": stats.norm(0, 1), "shape": lb.Gamma(8, 4)}


def weibull(formula=FORMULA, rows=ROWS, **options):
    return fit(formula, rows, dist="weibull", **options)
