"""Samples in which nothing fails at first, or most units never fail."""

import numpy as np
import pandas as pd

import lifebayes as lb

# Meeker (1987), "Limited failure population life tests": hours, of 4,156 circuits run to 1,370.
CIRCUITS = np.array(
    [0.1, 0.1, 0.15, 0.6, 0.8, 0.8, 1.2, 2.5, 3, 4, 4, 6, 10, 10, 12.5,
     20, 20, 43, 43, 48, 48, 54, 74, 84, 94, 168, 263, 593]
)  # fmt: skip
CIRCUIT_TEST = lb.TypeI(4156, 1370)
LIVES = 100 + 80 * np.random.default_rng(3).weibull(1.8, 40)
WAITS = 50 + 20 * np.random.default_rng(4).standard_exponential(25)


def frame(life, age, **columns):
    return pd.DataFrame({"time": np.minimum(life, age), "event": life <= age, **columns})
