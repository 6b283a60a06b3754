"""B-IRKA, and with a truncated Volterra series TB-IRKA.

V and W solve two Sylvester equations that couple the full model to the current reduced one:

    A V + E V Ar' + sum_j N_j V Nr_j' + B Br' = 0,      A' W + E' W Ar + sum_j N_j' W Nr_j + C' Cr = 0.

Their columns are weighted sums of the whole Volterra series at the mirrored poles of Ar, so the next model
interpolates that series. A fixed point meets the first-order conditions for a least H2 error.

P. Benner and T. Breiten, SIAM J. Matrix Anal. Appl. 33 (2012); truncated: G. Flagg and S. Gugercin, ibid. 36 (2015).
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pbmor.analysis.gramians.bilinear import Gramians
from pbmor.checks import positive_number, whole_number
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import Matrix
from pbmor.memory import require_memory
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Bases
from pbmor.reduction.h2.irka import first_guess, mirrored, shift_change
from pbmor.reduction.h2.joint_gramians import JointGramians, check_joint_options
from pbmor.reduction.history import record
from pbmor.reduction.method import Method
from pbmor.reduction.projection.stable_choice import chosen_bases
from pbmor.reduction.samples import Samples, sample_points
from pbmor.reduction.surrogate.for_gramians import on_surrogate
from pbmor.reduction.target import Target
from pbmor.system.evaluation.factorisation_costs import solver_bytes
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import about_resting_input
from pbmor.system.system import System

_KRYLOV_ENTRIES = 2**24  # bounds the memory of GMRES


class _Reduced(NamedTuple):
    """With E = I, and with the input scale inside N."""

    A: np.ndarray
    N: list[np.ndarray]
    B: np.ndarray
    C: np.ndarray


class _Result(NamedTuple):
    V: np.ndarray
    W: np.ndarray  # W'EV = I
    reduced: _Reduced
    iterations: int
    change: float


def birka_bases(
    target: Target,
    *,
    order: int,
    samples: Samples = None,
    input_scale: float | None = None,
    terms: int | None = None,
    projection: Literal["two-sided", "galerkin"] | None = None,
    shift_tolerance: float = 1e-8,
    max_iterations: int = 200,
) -> Bases:
    """See `pbmor.reduce`."""
    # A alone may be a state that the system is never in.
    fom = about_resting_input(target.system)

    def run(model: System) -> Bases:
        return _bases(model, order, samples, input_scale, terms, projection, shift_tolerance, max_iterations)

    return on_surrogate(fom, run, order=order)


def _bases(
    fom: System,
    order: int,
    samples: Samples,
    input_scale: float | None,
    terms: int | None,
    projection: str | None,
    shift_tolerance: float,
    max_iterations: int,
) -> Bases:
    require_memory(order * solver_bytes(fom), f"B-IRKA with {order} factorisations of {fom.order:,} states")
    points = sample_points(fom, samples)
    results = []
    scales = []
    for point in points:
        at = Matrices(fom, point)
        scales.append(Gramians(at).usable_scale(input_scale, terms))
        result = _iterate(at, order, scales[-1], terms, shift_tolerance, max_iterations)
        results.append(result)
        if result.change >= shift_tolerance:
            warn(
                f"B-IRKA did not converge in {max_iterations} iterations ({at.describe()}): "
                f"poles still move by {result.change:.1e}"
            )
    report = {
        "converged": all(result.change < shift_tolerance for result in results),
        "iterations": max(result.iterations for result in results),
        "pole_change": max(result.change for result in results),
        "input_scales": scales,
    }
    joint = functools.cache(lambda: _joined(fom, results, terms))

    def bases_for(name: str) -> Bases:
        is_local = len(points) == 1 and name == "two-sided"
        V, W = (result.V, result.W) if is_local else joint().bases(name)[:2]
        return Bases.leading(V, W, order, report)

    return chosen_bases(fom, projection, bases_for).warned_if_below(order)


def _joined(fom: System, results: list[_Result], terms: int | None) -> JointGramians:
    """Orthonormal local bases would all weigh the same: the local models' Gramians say which directions matter."""
    joint = JointGramians(fom)
    for result in results:
        local = result.reduced
        N = dict(zip(fom.bilinear_inputs, local.N, strict=True))
        model = System.of(A=local.A, N=[N.get(j) for j in range(fom.inputs)], B=local.B, C=local.C)
        gramians = Gramians(Matrices.at_centre(model))
        reach, observe = (gramians.factor(observability=side, terms=terms or 4) for side in (False, True))
        joint.add(result.V @ reach, result.W @ observe)
    return joint


def _iterate(
    at: Matrices, order: int, scale: float, terms: int | None, tolerance: float, max_iterations: int
) -> _Result:
    guess = first_guess(at, order)
    inputs = at.system.bilinear_inputs
    couplings = [scale * at.N[j] for j in inputs]
    reduced = _Reduced(
        A=-np.diag(guess.shifts), N=[np.zeros((order, order)) for _ in inputs], B=guess.right, C=guess.left.T
    )
    shifts = guess.shifts
    change = 1.0
    for iteration in range(1, max_iterations + 1):
        solve = _sylvester_solver(at, reduced.A)
        accuracy = float(np.clip(1e-3 * change, 1e-13, 1e-4))
        right = [(N, Nr.T) for N, Nr in zip(couplings, reduced.N, strict=True)]
        left = [(N.T, Nr) for N, Nr in zip(couplings, reduced.N, strict=True)]
        V = np.linalg.qr(_series(lambda F: solve(F, False), at.B @ reduced.B.T, right, terms, accuracy))[0]  # noqa: B023
        W = np.linalg.qr(_series(lambda F: solve(F, True), at.C.T @ reduced.C, left, terms, accuracy))[0]  # noqa: B023
        try:
            W = W @ np.linalg.inv(W.T @ (at.E @ V)).T
            poles, modes = np.linalg.eig(W.T @ (at.A @ V))
            previous = shifts
            shifts = mirrored(poles)
            A = ((modes * -shifts) @ np.linalg.inv(modes)).real  # unstable poles are reflected
        except np.linalg.LinAlgError:
            raise PbmorError(f"B-IRKA broke down ({at.describe()}): W'EV is singular; try a lower order") from None
        reduced = _Reduced(A=A, N=[W.T @ (N @ V) for N in couplings], B=W.T @ at.B, C=at.C @ V)
        change = shift_change(previous, shifts)
        record("pole_change", change)
        stage(f"B-IRKA, iteration {iteration} ({at.describe()}): poles move by {change:.1e}")
        if change < tolerance:
            break
    return _Result(V=V, W=W, reduced=reduced, iterations=iteration, change=change)


def _sylvester_solver(at: Matrices, Ar: np.ndarray) -> Callable[[np.ndarray, bool], np.ndarray]:
    """Solves A X + E X Ar' + F = 0, or A' X + E' X Ar + F = 0, with one shifted solve per pole or pair of poles."""
    poles, modes = np.linalg.eig(Ar)
    kept = np.flatnonzero(poles.imag >= 0)
    solvers = [at.factorize(-pole) for pole in poles[kept]]
    sides = modes[:, kept].T, np.linalg.inv(modes)[kept]

    def solve(F: np.ndarray, transposed: bool) -> np.ndarray:
        back, forth = sides[::-1] if transposed else sides
        columns = []
        rows = []
        for solver, pole, real, imaginary, row in zip(
            solvers, poles[kept], forth.real @ F.T, forth.imag @ F.T, back, strict=True
        ):
            x = solver.solve(real + 1j * imaginary if pole.imag else real, transposed)
            columns += [x.real, x.imag] if pole.imag else [x]
            rows += [2 * row.real, -2 * row.imag] if pole.imag else [row.real]
        return np.transpose(columns) @ np.array(rows)

    return solve


def _series(
    solve: Callable[[np.ndarray], np.ndarray],
    F: np.ndarray,
    couplings: list[tuple[Matrix, np.ndarray]],
    terms: int | None,
    accuracy: float,
) -> np.ndarray:
    """The first terms of the Volterra series, or its sum by GMRES, which copes with a divergent iterate too."""

    def next_term(X: np.ndarray) -> np.ndarray:
        return solve(np.sum([N @ X @ Nr for N, Nr in couplings], axis=0))

    total = term = solve(F)
    if not couplings:
        return total
    if terms is not None:
        for _ in range(terms - 1):
            term = next_term(term)
            total = total + term
        return total
    operator = LinearOperator((F.size,) * 2, lambda x: x - next_term(x.reshape(F.shape)).ravel(), dtype=float)
    restart = int(np.clip(_KRYLOV_ENTRIES // F.size, 10, 100))
    total = gmres(operator, term.ravel(), rtol=accuracy, restart=restart, maxiter=300 // restart)[0]
    if not np.linalg.norm(operator @ total - term.ravel()) <= max(1e3 * accuracy, 1e-6) * np.linalg.norm(term):
        raise PbmorError("B-IRKA could not sum the Volterra series: lower input_scale, or truncate it with terms")
    return total.reshape(F.shape)


METHOD = Method(
    run=birka_bases,
    option_checks={
        "input_scale": positive_number,
        "terms": whole_number,
        "shift_tolerance": positive_number,
        "max_iterations": whole_number,
    },
    check=check_joint_options,
)
