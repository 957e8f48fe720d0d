"""Settings for every test: one thread, no display, repeatable examples, and the order."""

import gc
import os
import sys

import pytest
from hypothesis import settings

# Parallel workers inherit these. Each has one core, on which more threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# glibc would return each large array's memory to the system, only to ask for it again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 << 20))
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# The longest tests start first, so that no worker is left alone with one at the end.
LONGEST = ("test_combinations.py", "test_backends.py", "test_docs.py")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported here lives to the end, and searching it for garbage takes seconds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
