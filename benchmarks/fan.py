"""The heat sink with its fan as a parameter, which makes it linear, beside pyMOR at the same error.

pyMOR gets its quickest way here: rational Krylov vectors at a few points, and Galerkin projection. It is told which of
several settings is the cheapest that meets our error, and only that one is timed.
"""

import numpy as np
import scipy.sparse as sp
from large import TOLERANCE, worst_output_error
from pymor.algorithms.gram_schmidt import gram_schmidt
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from timing import duration, fastest_of, header, row

import pbmor
from pbmor.api.holder import held_by
from pbmor.api.system import as_public
from pbmor.reduction.projection.petrov_galerkin import project

MOMENTS = 3
SHIFTS = (0.01, 0.3)
TIMES = np.linspace(0, 200, 101)


def linear_heat_sink(refine):
    fom = pbmor.models.heat_sink(refine)
    return pbmor.BilinearSystem(
        E=fom.E,
        A={theta.text: M for theta, M in fom.A.terms},
        B=fom.matrices(fom.parameters.centre()).B[:, 0],
        C=fom.C,
        parameters=dict(fom.parameters) | {"h0": (5, 325)},
        input_range=[0, 50],
        time_scale=200,
    )


def by_pymor(fom, count):
    """One factorisation for each of that many points, with both sides' moments from it."""
    basis = None
    for k, point in enumerate(fom.parameters.spread(count)):
        at = fom.matrices(point)
        K, E = (NumpyMatrixOperator(sp.csc_matrix(M)) for M in (SHIFTS[k % len(SHIFTS)] * at.E - at.A, at.E))
        basis = K.source.empty() if basis is None else basis
        vectors = K.source.from_numpy(at.C.T)  # B is C's first row
        for _ in range(MOMENTS):
            basis.append(vectors := K.apply_inverse(vectors))
            vectors = E.apply(vectors)
    V = gram_schmidt(basis).to_numpy()
    return as_public(project(held_by(fom), V, V))


def main():
    set_log_levels({"pymor": "ERROR"})
    header("States", "pbmor", "Order", "Error", "pyMOR", "Order", "Error", "Ratio")
    for refine in (2, 4):
        fom = linear_heat_sink(refine)
        drive = ["50*pulse(t, 20, 120)"], TIMES, fom.parameters.random(6, np.random.default_rng(1))
        exact = fom.simulate(*drive)
        ours, rom = fastest_of(2, lambda: pbmor.reduce(linear_heat_sink(refine), tolerance=TOLERANCE))  # noqa: B023
        error = worst_output_error(rom.simulate(*drive), exact)
        for count in range(1, 13):
            theirs, their_rom = fastest_of(1, lambda: by_pymor(fom, count))  # noqa: B023
            if (their_error := worst_output_error(their_rom.simulate(*drive), exact)) <= error:
                break
        cells = duration(ours), rom.order, f"{error:.1e}", duration(theirs), their_rom.order, f"{their_error:.1e}"
        row(f"{fom.order:,}", *cells, f"{theirs / ours:.2g}x")
