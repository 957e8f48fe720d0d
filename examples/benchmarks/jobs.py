"""Time whole calls beside a peer or the last release, in one run.

    pip install ".[benchmark]"
    python examples/benchmarks/jobs.py [name ...]

Run it in a clone, from whose history the release is unpacked. The release takes several minutes.
Times are processor times. Ours and the release's are each taken in a fresh process.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import surpyval
import whole_calls
from run import duration, emcee_time
from scipy.special import log_ndtr
from tabulate import tabulate

RELEASE = "c98fce6"
HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


def timed(root, name, *arguments):
    """Seconds and peak megabytes, for the package found under `root`."""
    environment = os.environ | {"PYTHONPATH": str(root), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, str(HERE / "whole_calls.py"), name, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()))


def surpyval_summary(family, rows):
    frame, start = whole_calls.field_data(rows), time.process_time()
    model = family.fit_bayes(frame["time"].to_numpy(), 1 - frame["event"].to_numpy())
    model.summary(), model.cri(50)
    return time.process_time() - start


def emcee_regression():
    frame = whole_calls.regression_data(11, 1000, 1, 0.5)
    y, x, failed = np.log(frame["t"].to_numpy()), frame["x0"].to_numpy(), frame["d"].to_numpy()

    def log_density(u):
        z = (y - u[:, :1] - u[:, 1:2] * x) * np.exp(-u[:, 2:])
        rows = log_ndtr(-z[:, ~failed]).sum(axis=1) - (z[:, failed] ** 2).sum(axis=1) / 2
        prior = 2 * u[:, 2] - np.exp(u[:, 2]) - (u[:, :2] ** 2).sum(axis=1) / 200
        return rows - failed.sum() * u[:, 2] + prior

    ours = whole_calls.regression_1000_rows().to_frame()
    start = np.append(ours["estimate"][:2], np.log(ours["estimate"]["sigma"]))
    seconds, draws = emcee_time(log_density, start, 10_000)
    assert (np.abs(draws[:, :2].mean(axis=0) - start[:2]) < 0.1 * ours["se"][:2]).all()
    return seconds


PEERS = {
    "lognormal_10000_rows": ("surpyval", lambda: surpyval_summary(surpyval.LogNormal, 10_000)),
    "gamma_1000_rows": ("surpyval", lambda: surpyval_summary(surpyval.Gamma, 1000)),
    "regression_1000_rows": ("emcee", emcee_regression),
}
TARGETS = {
    "lognormal_10000_rows": 30,
    "gamma_1000_rows": 10,
    "regression_1000_rows": 20,
    "accelerated_test": 30,
    "regression_20_parameters": 20,
    "three_parameters": 20,
    "median_life_vague_priors": 100,
    "scipy_family": 40,
    "mle_curve": 40,
    "bayes_band": 5,
    "paper_study": 15,
    "weibull_hpd_study": 15,
    "bootstrap_study": 12,
    "fleet_forecast": 30,
    "inspection_plot": 20,
}


def compared(name, release):
    ours, megabytes = timed(ROOT, name)
    peer, measure = PEERS.get(name, ("last release", lambda: timed(release, name)[0]))
    theirs = measure()
    times = [duration(ours), f"{megabytes:,.0f} MB", peer, duration(theirs)]
    return [f"`{name}`", *times, f"{theirs / ours:,.0f}×", f"{TARGETS[name]}×"]


def growth():
    sizes = {"lognormal_10000_rows": 10_000, "regression_1000_rows": 1000}
    rows = [
        [name.split("_")[0], f"{n:,}", *(duration(timed(ROOT, name, k * n)[0]) for k in (1, 10))]
        for name, n in sizes.items()
    ]
    return tabulate(rows, ["posterior", "rows", "time", "with ten times the rows"], "github")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wanted = sys.argv[1:] or [*TARGETS, "growth"]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "lifebayes"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        table = [compared(name, release) for name in TARGETS if name in wanted]
    headers = ["call", "time", "peak memory", "against", "its time", "ratio", "target"]
    print(tabulate(table, headers, "github"))
    if "growth" in wanted:
        print("\n" + growth())
