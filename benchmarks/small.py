"""Small jobs: linear models beside a plain balanced truncation, and the first call on a new machine.

The linear models need PBMOR_PUBLIC_MODELS, and a baseline_balancing.py in PBMOR_TEST_PROBLEMS.
"""

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from timing import duration, fastest_of, header, median_and_worst, row

import pbmor

TOLERANCE = 1e-3
SEEDS = range(5, 10)
HORIZONS = {"pde.mat": 0.05, "build.mat": 20, "CDplayer.mat": 2}
FIRST_CALL = """
import numpy as np, pbmor
K, I = 2500 * (2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)), np.eye(50)
fom = pbmor.BilinearSystem(A={"-k": K}, N=[-I], B=I[0], C=np.ones(50), parameters={"k": (0.1, 1)})
rom = pbmor.reduce(fom, tolerance=1e-3, input_range=(0, 3), time_scale=1)
rom.simulate(["sin(9*t)^2"], np.linspace(0, 1, 101), 0.3)
"""


def compare(file, horizon, baseline):
    A, B, C = baseline.matrices(file)
    theirs, order = fastest_of(3, lambda: baseline.least_balanced(A, B, C, horizon, TOLERANCE))
    drives = baseline.drives(B.shape[1], seed=3)
    exact, seconds, orders, errors = baseline.outputs(A, B, C, drives, horizon), [], [], []
    for seed in SEEDS:
        options = {"tolerance": TOLERANCE, "time_scale": horizon, "input_range": 1, "seed": seed}
        ours, rom = fastest_of(2, lambda options=options: pbmor.reduce(pbmor.load(file), **options))
        at = rom.matrices()
        outputs = baseline.outputs(np.linalg.solve(at.E, at.A), np.linalg.solve(at.E, at.B), at.C, drives, horizon)
        seconds.append(ours)
        orders.append(rom.order)
        errors.append(baseline.error(outputs, exact))
    cells = median_and_worst(orders, "{:.0f}".format), median_and_worst(errors, "{:.1e}".format)
    row(file.stem, len(A), *cells, median_and_worst(seconds, duration), order, duration(theirs))


def main():
    os.environ["PBMOR_PROGRESS"] = "0"
    if (files := os.environ.get("PBMOR_PUBLIC_MODELS")) and (problems := os.environ.get("PBMOR_TEST_PROBLEMS")):
        baseline = SimpleNamespace(**runpy.run_path(str(Path(problems, "baseline_balancing.py"))))
        header("Model", "States", "Order", "Error", "Time", "Baseline: order", "Time")
        for name, horizon in HORIZONS.items():
            compare(Path(files, name), horizon, baseline)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        seconds, _ = fastest_of(
            1, lambda: subprocess.run([sys.executable, "-c", FIRST_CALL], env=environment, check=True)
        )
    print(f"\nImport, reduce and simulate 50 states, with an empty cache: {duration(seconds)}")
