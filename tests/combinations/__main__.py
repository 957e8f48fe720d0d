"""Check every request that some seeds draw, and print the faults.

cd tests && python -m combinations [first seed [last seed]] [--jobs 2] [--seconds 120]

A fault is printed under its request's label, which `check(labelled(label))` runs again. A
request that takes more processor time than `--seconds` is given up, and is listed as unchecked.
"""

import argparse
import signal
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import matplotlib

from combinations.laws import check
from combinations.requests import draw, label

matplotlib.use("Agg")


class OutOfTime(BaseException):
    """No `except Exception` on the way may swallow it."""


def _give_up(*_):
    raise OutOfTime


def outcome(request, seconds):
    """The checks that were made, the fault if there was one, and the processor time."""
    began = time.process_time()
    signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        made, fault = check(request), None
    except OutOfTime:
        made, fault = {"unchecked"}, None
    except AssertionError as broken:
        made, fault = set(), str(broken) or traceback.format_exc(-1)
    except Exception:
        made, fault = set(), traceback.format_exc(-3)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return made, fault, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=1)
    parser.add_argument("last", type=int, nargs="?")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=0, help="by default there is no limit")
    given = parser.parse_args()
    seeds = range(given.first, (given.last or given.first) + 1)
    requests = [request for seed in seeds for request in draw(seed)]
    checks, faults = Counter(), 0
    with ProcessPoolExecutor(given.jobs) as pool:
        outcomes = pool.map(partial(outcome, seconds=given.seconds), requests)
        for request, (made, fault, seconds) in zip(requests, outcomes, strict=True):
            checks.update(made)
            faults += fault is not None
            verdict = "unchecked" if "unchecked" in made else "right, but slow"
            if fault or seconds > 30 or "unchecked" in made:
                print(f"{label(request)} ({seconds:.0f} s)")
                print(f"    {fault or verdict}\n", flush=True)
    print(f"{len(requests)} requests, {faults} with a fault. Checks made: {dict(checks)}")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main())
