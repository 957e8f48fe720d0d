"""Settings for every test: one thread, no display, and repeatable examples."""

import os

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

# Parallel workers inherit this. Each has one core, on which more threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
