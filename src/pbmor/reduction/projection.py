"""Petrov-Galerkin projection, term by term, so that nothing online depends on the full order."""

import numpy as np

from pbmor.errors import PbmorError
from pbmor.system.affine import AffineMatrix
from pbmor.system.bilinear import BilinearSystem


def project(fom: BilinearSystem, V: np.ndarray, W: np.ndarray) -> BilinearSystem:
    """W'EV, W'AV, W'N_jV, W'B and CV."""
    if fom.B.loads:
        raise PbmorError("B has a source term with no affine form: apply DEIM before projecting")

    def both_sides(matrix: AffineMatrix) -> AffineMatrix:
        return matrix.transformed(lambda M: W.T @ (M @ V))

    return fom.replaced(
        E=both_sides(fom.E),
        A=both_sides(fom.A),
        N=[both_sides(N_j) if N_j.terms else None for N_j in fom.N],
        B=fom.B.transformed(lambda B: W.T @ B),
        C=fom.C.transformed(lambda C: C @ V),
    )
