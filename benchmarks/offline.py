"""Building the reduced model, beside SuperLU and pyMOR."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from pymor.algorithms.ei import qdeim
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.sparse.linalg import splu
from timing import duration, fastest_of, header, row

from pbmor.api.holder import held_by
from pbmor.models import advection_diffusion, rc_ladder
from pbmor.reduction.h2.irka import first_guess, irka
from pbmor.reduction.hyper.deim import pod, qdeim_rows
from pbmor.reduction.methods.interpolation.method import interpolation_bases
from pbmor.reduction.target import Target

RC_SAMPLES = [1, 50]


def rc_bases():
    """At given shifts. SuperLU gets its faster ordering, and has only to deliver the vectors."""
    shifts = np.outer(np.add(RC_SAMPLES, 1), [0.30940108, 2.0])
    unused = [Target(held_by(rc_ladder())) for _ in range(5)]  # so that no run finds another's eigenvectors
    assert all(target.system is target.given for target in unused)  # the vectors are compared in its own units
    points = [rc_ladder().matrices(p) for p in RC_SAMPLES]

    def by_splu(ordering):
        right, left = [], []
        for at, pair in zip(points, shifts, strict=True):
            factors = [splu(sp.csc_array(s * at.E - at.A), permc_spec=ordering) for s in pair]
            for vectors, start, N, side in ((right, at.B, at.N[0], "N"), (left, at.C.T, at.N[0].T, "T")):
                first = np.hstack([lu.solve(start, side) for lu in factors])
                vectors += [first, *(lu.solve(N @ first, side) for lu in factors)]
        return [X / la.norm(X, axis=0) for X in map(np.hstack, (right, left))]

    ours, bases = fastest_of(
        5, lambda: interpolation_bases(unused.pop(), samples=RC_SAMPLES, shifts=shifts, projection="two-sided")
    )
    runs = [(*fastest_of(1, lambda name=name: by_splu(name)), name) for name in ("COLAMD", "MMD_AT_PLUS_A")]
    theirs, vectors, ordering = min(runs, key=lambda run: run[0])
    gap = max(la.norm(X - Q @ (Q.T @ X)) for X, Q in zip(vectors, (bases.V, bases.W), strict=True))
    return "RC bases", ours, f"splu, {ordering}", theirs, gap


def irka_shifts():
    """One input and output, where both seek the same fixed point, from the same start to the same tolerance."""
    full = advection_diffusion(32)
    at = full.matrices([0.1, 0.25, 0.8, 1])
    at = full.replaced(B=at.B[:, 2], N=None, D=None, input_range=None).matrices(at.point)
    start, model = first_guess(at, 4), LTIModel.from_matrices(sp.csc_matrix(at.A), at.B, at.C, E=sp.csc_matrix(at.E))
    guess = {"sigma": start.shifts, "b": start.right, "c": start.left}
    ours, result = fastest_of(2, lambda: irka(at, 4, tolerance=1e-8))
    theirs, rom = fastest_of(2, lambda: IRKAReductor(model).reduce(guess, tol=1e-8, maxit=200))
    gap = np.abs(np.subtract.outer(result.shifts, -rom.poles())).min(axis=1) / np.abs(result.shifts)
    return "IRKA, n = 3,969, order 4", ours, "pyMOR", theirs, gap.max()


def qdeim_selection():
    fom = advection_diffusion(32)
    values = fom.parameters.columns(fom.parameters.random(300, np.random.default_rng(0)))
    snapshots = fom.B.loads[0].vector(values, 300).T
    U = pod(snapshots, 1e-5)
    vectors = NumpyVectorSpace.from_numpy(U)
    ours, rows = fastest_of(200, lambda: qdeim_rows(U))
    theirs, (dofs, *_) = fastest_of(200, lambda: qdeim(vectors, pod=False))
    return f"Q-DEIM, n = 3,969, {len(rows)} rows", ours, "pyMOR", theirs, np.mean(rows != dofs)


def main():
    set_log_levels({"pymor": "ERROR"})
    header("Offline work", "pbmor", "Peer", "Peer's time", "Difference", "Ratio")
    for benchmark in (rc_bases, irka_shifts, qdeim_selection):
        name, ours, peer, theirs, gap = benchmark()
        row(name, duration(ours), peer, duration(theirs), f"{gap:.0e}", f"{theirs / ours:.3g}x")
