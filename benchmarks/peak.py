"""The share of the processor's peak that the dense lane kernel reaches."""

import time

import numba
import numpy as np
import problems
from timing import fastest_of, header, row

from pbmor.simulation.integrators.lanes import rosenbrock
from pbmor.simulation.kernels.lanes import LANES, get, put
from pbmor.simulation.kernels.tableau import STAGES


@numba.njit
def multiply_add(data, rounds):
    """Twelve independent chains, in registers."""
    a, b, c, d, e, f = get(data, 0), get(data, 1), get(data, 2), get(data, 3), get(data, 4), get(data, 5)
    g, h, i, j, k, m = get(data, 6), get(data, 7), get(data, 8), get(data, 9), get(data, 10), get(data, 11)
    x = get(data, 12)
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    put(data, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def flops_per_step(system):
    """Assembly, LU, and per stage the two triangular solves, the products with N and the sums over earlier stages."""
    n, couplings = system.order, len(system.bilinear_inputs)
    stage = n * n * (1 + couplings) + n * (STAGES - 1)
    return 2 * LANES * ((len(system.A.terms) + couplings) * n * n + n**3 / 3 + STAGES * stage)


def main():
    rounds, data = 10**7, np.full((13, LANES), 0.5)
    peak = 2 * 12 * LANES * rounds / fastest_of(5, lambda: multiply_add(data, rounds))[0]
    header("Kernel", "GFlop/s", "Measured peak", "Share")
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
