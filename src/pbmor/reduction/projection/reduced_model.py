"""From a method's bases to the reduced model."""

import numpy as np

from pbmor.linalg.arrays import Matrix, dense
from pbmor.reduction.bases import Bases
from pbmor.reduction.hyper.cubature import with_rules
from pbmor.reduction.projection.modal_coordinates import modal_model
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.projection.zero_poles import conserving_projection
from pbmor.spectrum.slow_modes import slow_modes
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.second_order.mechanics import in_coordinates
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.algebra import bare_terms, constant, joined, placed, times
from pbmor.system.terms.pairs import transformed_pairs


def reduced_model(fom: System, bases: Bases) -> System:
    """The bases are for the change from x0, and x0 itself gets a constant state for each of its terms."""
    if fom.is_second_order and not fom.pointwise:
        return modal_model(fom, slow_modes(fom), bases.V)[0]
    fom = with_rules(fom, bases.rules)
    if fom.is_second_order:
        return in_coordinates(fom, bases.V)
    change = fom.replaced(x0=None, f=fom.f)
    if bases.kept.poles_at_zero and not fom.has("H"):
        rom, W = conserving_projection(change, bases.V, bases.W)
    else:
        rom = project(change, bases.V, bases.W)
        W = bases.W
    if bases.kept.states_without_mass:
        has_mass = np.arange(rom.order) >= bases.kept.states_without_mass
        rom = rom.replaced(E=rom.E.transformed(lambda E: E * np.outer(has_mass, has_mass)))
    return _with_constant_states(rom, fom, bases.V, W) if fom.has("x0") else rom


def added_states(fom: System) -> int:
    """Return how many `reduced_model` adds to those of the bases."""
    return 0 if fom.is_second_order else len(fom.x0.terms)


def _with_constant_states(rom: System, fom: System, V: np.ndarray, W: np.ndarray) -> System:
    """Add a state for each term of x0, which stays at that term's coefficient.

    Each is held there by a pole of its own, since one at zero would make H(0) and the H2 norm undefined.
    """
    X0 = bare_terms(fom.x0)
    count = X0.shape[1]
    order = rom.order + count
    unit = np.eye(count)
    rate = Matrices.at_centre(rom).fastest_rate
    held = AffineMatrix((count, 1), tuple(Term(term.coefficient, unit[:, [k]]) for k, term in enumerate(fom.x0.terms)))
    # The constant states get no equations from the projection.
    left = np.pad(W, ((0, 0), (0, count))).T
    right = np.hstack([V, X0])

    def tested(M: Matrix) -> Matrix:
        return W.T @ dense(M)

    def on_constants(matrix: AffineMatrix) -> AffineMatrix:
        return times(matrix, constant(X0)).transformed(tested)

    H = fom.H.transformed(lambda H: transformed_pairs(H, W.T, right)) if fom.has("H") else None
    couplings = [joined([[own, on_constants(N)]]) for own, N in zip(rom.N, fom.N, strict=True)]
    result = rom.replaced(
        E=joined([[rom.E, None], [None, constant(unit)]]),
        A=joined([[rom.A, on_constants(fom.A)], [None, constant(-rate * unit)]]),
        N=[placed(one, (order, order)) for one in couplings],
        B=placed(rom.B, (order, rom.inputs)),
        C=joined([[rom.C, times(fom.C, constant(X0))]]),
        H=H and placed(H, (order, order**2)),
        pointwise=[law.transformed(left, right) for law in fom.pointwise],
        f=joined([[rom.f], [held.transformed(lambda column: rate * column)]]),
        x0=joined([[rom.x0], [held]]),
    )
    basis = None if fom.basis is None or rom.basis is None else np.hstack([dense(rom.basis), fom.basis @ X0])
    return result.with_(constant_states=count, basis=basis)
