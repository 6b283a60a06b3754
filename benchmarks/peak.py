"""The rate of the dense lane kernel, beside that of a large matrix product, which is near the processor's peak."""

import time

import numpy as np
import problems
from timing import fastest_of, header, row

from pbmor.simulation.integrators.lanes import rosenbrock
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.kernels.tableau import STAGES


def flops_per_step(system):
    """Assembly, LU, and per stage the two triangular solves, the products with N and the sums over earlier stages."""
    n, couplings = system.order, len(system.bilinear_inputs)
    stage = n * n * (1 + couplings) + n * (STAGES - 1)
    return 2 * LANES * ((len(system.A.terms) + couplings) * n * n + n**3 / 3 + STAGES * stage)


def main():
    M = np.random.default_rng(0).random((1500, 1500))
    peak = 2 * len(M) ** 3 / fastest_of(5, lambda: M @ M)[0]
    header("Kernel", "GFlop/s", "A matrix product's", "Share")
    call, calls = rosenbrock.call, []

    def timed(*arguments):
        start = time.perf_counter()
        steps = call(*arguments)
        calls.append(steps / (time.perf_counter() - start))
        return steps

    rosenbrock.call = timed
    for problem in list(problems.reduced_problems())[:2]:
        calls.clear()
        fastest_of(5, problem._replace(inputs=problem.inputs[:1]).ours)
        rate = flops_per_step(problem.system) * np.median(calls)
        row(problem.name, f"{rate / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{rate / peak:.0%}")
    rosenbrock.call = call
