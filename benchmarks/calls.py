"""Single calls: a repeated `simulate`, a ringing model under a step, and `reduce` to an order.

AGAINST=REVISION sets another commit's `reduce` beside this one's.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
import problems
import scipy.linalg as la
from timing import duration, exported, fastest_of, header, row, side_by_side, worst_error

import pbmor
from pbmor.models import advection_diffusion, rc_ladder

REDUCE = """
import time, pbmor
pbmor.reduce(pbmor.models.advection_diffusion(4), order=4)  # compiling is left out
fom, start = pbmor.models.advection_diffusion(), time.perf_counter()
pbmor.reduce(fom, order=20)
print(time.perf_counter() - start)
"""


def repeated(problem):
    inputs, few = problem.inputs[0][0], problem.points[:: len(problem.points) // 100]
    (batch, _), (singly, _) = side_by_side(
        lambda: problem.system.simulate(inputs, problem.times, problem.points),
        lambda: [problem.system.simulate(inputs, problem.times, point) for point in few],
        repeats=20,
    )
    compared(f"{problem.name}: a repeated call", singly / len(few), "One batched sample", batch / len(problem.points))


def ringing():
    """128 lightly damped modes of up to 5,000 rad/s, in a dense basis."""
    Q = la.qr(np.random.default_rng(0).normal(size=(256, 256)))[0]
    A = Q @ la.block_diag(*[[[-1, w], [-w, -1]] for w in np.linspace(10, 5000, 128)]) @ Q.T
    system, times = pbmor.BilinearSystem(A=A, B=np.ones(256), C=np.ones(256)), np.linspace(0, 1, 101)

    def by_expm():
        step, states = la.expm(A * times[1]), [la.solve(A, np.ones(256))]
        for _ in times[1:]:
            states.append(step @ states[-1])
        return (np.array(states) - states[0]).sum(axis=1, keepdims=True)

    ours, outputs = fastest_of(3, lambda: system.simulate([1], times))
    theirs, exact = fastest_of(3, by_expm)
    compared("Oscillator, 256 dense states: a step", ours, f"`expm`, {worst_error(outputs, exact):.0e} apart", theirs)


def seconds_to_reduce(environment):
    command = [sys.executable, "-c", REDUCE]
    return float(subprocess.run(command, env=os.environ | environment, capture_output=True, check=True).stdout)


def compared(work, ours, peer, theirs):
    row(work, duration(ours), peer, duration(theirs), f"{ours / theirs:.2g}")


def main():
    header("Work", "Time", "Beside", "Its time", "Ours over that")
    repeated(problems.rc("RC ROM, r = 12", pbmor.interpolate(rc_ladder(), samples=[1, 50]), 1000))
    repeated(problems.advection("Advection ROM, r = 20", problems.paper_advection_rom(advection_diffusion()), 1000))
    ringing()
    if revision := os.environ.get("AGAINST"):
        with tempfile.TemporaryDirectory() as folder:
            theirs = seconds_to_reduce({"PYTHONPATH": str(exported(revision, folder))})
        compared("Advection-diffusion: `reduce(order=20)`", seconds_to_reduce({}), f"Commit {revision}", theirs)
