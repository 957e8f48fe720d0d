"""The package has a version, and importing and using it disturb nothing else."""

import re
import subprocess
import sys

import pytest

import lifebayes as lb

PROGRAM = """
import pathlib, sys, warnings
import numpy as np, pandas as pd, scipy.stats, scipy.ndimage, statsmodels.base.model
def state():
    seed = np.random.get_state()[1].tolist()
    return np.geterr(), np.get_printoptions(), seed, list(warnings.filters)
before = state()
import lifebayes as lb
pathlib.Path(sys.argv[1]).write_text(" ".join(sys.modules))
lb.fit([1, 2, 4], dist="weibull").summary()
lb.fit([1, 2, 4], dist="exhl", prior=lb.Gamma(1, 1), method="mcmc").summary()
lb.fit("time ~ log(voltage)", lb.datasets.load_insulating_fluid(), dist="weibull")
assert state() == before
assert "matplotlib" not in sys.modules
"""


@pytest.fixture(scope="module")
def fresh_run(tmp_path_factory):
    """How the program ended in a new interpreter, and the modules that its imports loaded."""
    path = tmp_path_factory.mktemp("fresh") / "modules.txt"
    done = subprocess.run([sys.executable, "-c", PROGRAM, path], capture_output=True, text=True)
    return done, set(path.read_text().split())


def test_importing_and_fitting_print_nothing_and_change_no_global_state(fresh_run):
    done, _ = fresh_run
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_importing_lifebayes_leaves_arviz_alone(fresh_run):
    _, modules = fresh_run
    assert "lifebayes" in modules and not {"arviz", "xarray"} & modules


def test_the_version():
    assert re.fullmatch(r"\d+\.\d+\.\d+", lb.__version__)
