"""The job of docs/studies.md: how long does examples/new_paper.py take, from start to last figure?

    python examples/benchmarks/paper.py [replicates]

It runs the script in a temporary folder on all cores, without bootstrap intervals in the study and
then with them. The targets are for 1,000 replicates on two cores. The figures need matplotlib.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCRIPT = Path(__file__).resolve().parent.parent / "new_paper.py"
RUNS = {"without the bootstrap": ([], 120), "with the bootstrap": (["bootstrap"], 600)}

reps = sys.argv[1] if len(sys.argv) > 1 else "1000"
print(f"3 truths x 6 schemes x {reps} replicates, by the wall clock")
for name, (arguments, target) in RUNS.items():
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, str(SCRIPT), reps, *arguments]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
    print(f"{name:<24}{seconds:7.1f} s    (target at 1,000 replicates: {target} s)", flush=True)
