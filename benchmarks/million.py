"""The heat sink with 973,043 states, once: its reduced model beside those of coarser meshes, which converge to it."""

import resource

import numpy as np
from large import TOLERANCE, drives, worst_output_error
from timing import duration, fastest_of, header, row

import pbmor

REFINEMENTS = (2, 4, 6, 14)
FINER_TOLERANCE = 1e-5  # for the coarser meshes, so that what is left is the error of their discretisation


def main():
    runs, coarser = list(drives(pbmor.models.heat_sink(1), 200, [50, 300])), []
    header("States", "`reduce`", "Memory", "Order", "Estimated error", "From the mesh before", "From the extrapolation")
    for refine in REFINEMENTS:
        fom, is_last = pbmor.models.heat_sink(refine), refine == REFINEMENTS[-1]
        seconds, rom = fastest_of(1, lambda: pbmor.reduce(fom, tolerance=TOLERANCE if is_last else FINER_TOLERANCE))  # noqa: B023
        outputs, gaps = np.array([rom.simulate(*run, tolerance=1e-7) for run in runs]), ["", ""]
        if coarser:
            gaps[0] = f"{worst_output_error(outputs, coarser[-1]):.1e}"
        if is_last:  # by a polynomial in the square of the mesh width
            squares = 1 / np.array(REFINEMENTS) ** 2
            weights = np.linalg.solve(np.vander(squares[:-1]).T, np.vander(squares[-1:], len(coarser))[0])
            gaps[1] = f"{worst_output_error(outputs, np.tensordot(weights, coarser, axes=1)):.1e}"
        coarser.append(outputs)
        memory = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB"
        row(f"{fom.order:,}", duration(seconds), memory, rom.order, f"{rom.provenance['estimated_error']:.1e}", *gaps)
