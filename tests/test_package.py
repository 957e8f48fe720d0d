"""The package has a version, and importing and using it disturb nothing else."""

import re
import subprocess
import sys

import lifebayes as lb


def test_importing_and_fitting_print_nothing_and_change_no_global_state():
    program = """
import sys, warnings
import numpy as np, pandas as pd, scipy.stats, scipy.ndimage, statsmodels.base.model
def state():
    seed = np.random.get_state()[1].tolist()
    return np.geterr(), np.get_printoptions(), seed, list(warnings.filters)
before = state()
import lifebayes as lb
lb.fit([1, 2, 4], dist="weibull").summary()
lb.fit([1, 2, 4], dist="exhl", prior=lb.Gamma(1, 1), method="mcmc").summary()
lb.fit("time ~ log(voltage)", lb.datasets.load_insulating_fluid(), dist="weibull")
assert state() == before
assert "matplotlib" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_version():
    assert re.fullmatch(r"\d+\.\d+\.\d+", lb.__version__)


def test_importing_lifebayes_leaves_arviz_alone():
    program = "import sys, lifebayes; assert not {'arviz', 'xarray'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
