"""A small life test with columns of many kinds, and what a formula reads from it."""

import numpy as np
import pandas as pd

import lifebayes as lb
from lifebayes.censoring.record import read_record

D = pd.DataFrame(
    {
        "t": [820, 1130, 1500, 1500, 640, 910, 1270, 1500, 410, 560, 700, 980,
              300, 450, 520, 760, 150, 210, 330, 390, 95, 160, 240, 280],
        "d": [1, 1, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0],
        "x": [60, 62, 65, 68, 71, 75, 78, 80, 84, 88, 91, 95,
              99, 102, 106, 110, 113, 117, 121, 125, 128, 132, 136, 140],
        "g": list("abc") * 8,
        "h": list("ppqq") * 6,
        "v": [5, 8, 12, 5, 8, 12, 8, 12, 5, 12, 5, 8] * 2,
    }
)  # fmt: skip
D = D.assign(
    failed=D.d == 1,
    cause=D.g.where(D.d == 1),
    hot=(D.x > 100) * 1,
    gappy=D.x.where(D.index % 5 > 0),
    month=pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01"] * 8),
)
DATES = pd.DataFrame(
    {
        "start": ["2023-01-05", "2023-02-01", "2023-02-20", "2023-03-11",
                  "2023-04-02", "2023-05-15", "2023-06-01", "2023-07-07"],
        "back": ["2023-09-01", None, "2023-06-30", None,
                 "2024-01-20", "2023-11-11", None, "2024-03-01"],
    }
).apply(pd.to_datetime)  # fmt: skip
LAST_SEEN = "2024-04-01"
DATES_WEIBULL = [2.227105699, 361.995608628]  # R's survreg, in days


def weibull(*arguments, **options):
    return lb.fit(*arguments, dist="weibull", **options)


def read(formula, frame=D, missing="raise", unit=None):
    with np.errstate(all="ignore"):
        return read_record(formula, frame, None, None, unit, missing).table


def design(right, frame=D, missing="raise"):
    return read(f"Surv(t, d) ~ {right}", frame, missing).covariates


COUNTED = pd.DataFrame(
    {
        "t": [820, 1130, 1500, 640, 1500, 910, 410, 560, 760, 300, 450, 280],
        "d": [1, 1, 0, 1, 0, 1, 1, 0, 1, 1, 1, 0],
        "x": [60, 62, 65, 71, 80, 75, 84, 88, 110, 99, 102, 140],
        "n": [1, 2, 3, 1, 1, 2, 1, 4, 1, 1, 2, 1],
        "lot": [0, 1, 2, 3] * 3,
    }
)
COUNTED["lo"] = COUNTED["t"].where(COUNTED.index % 3 > 0, COUNTED["t"] - 100 * COUNTED["d"])
COUNTED["hi"] = COUNTED["t"].where(COUNTED["d"] == 1)
