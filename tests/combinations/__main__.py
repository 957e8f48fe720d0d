"""Check every request that some seeds draw, and print the faults.

cd tests && python -m combinations [first seed [last seed]] [--jobs 2]

A fault is printed under its request's label, which `check(labelled(label))` runs again.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import matplotlib

from combinations.laws import check
from combinations.requests import draw, label

matplotlib.use("Agg")


def outcome(request):
    """The checks that were made, the fault if there was one, and the processor time."""
    began = time.process_time()
    try:
        made, fault = check(request), None
    except AssertionError as broken:
        made, fault = set(), str(broken) or traceback.format_exc(-1)
    except Exception:
        made, fault = set(), traceback.format_exc(-3)
    return made, fault, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=1)
    parser.add_argument("last", type=int, nargs="?")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    seeds = range(given.first, (given.last or given.first) + 1)
    requests = [request for seed in seeds for request in draw(seed)]
    checks, faults = Counter(), 0
    with ProcessPoolExecutor(given.jobs) as pool:
        outcomes = pool.map(outcome, requests)
        for request, (made, fault, seconds) in zip(requests, outcomes, strict=True):
            checks.update(made)
            faults += fault is not None
            if fault or seconds > 30:
                print(f"{label(request)} ({seconds:.0f} s)")
                print(f"    {fault or 'right, but slow'}\n", flush=True)
    print(f"{len(requests)} requests, {faults} with a fault. Checks made: {dict(checks)}")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main())
