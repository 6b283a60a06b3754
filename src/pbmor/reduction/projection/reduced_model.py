"""From a method's bases to the reduced model."""

import numpy as np

from pbmor.forms.offsets import with_constant_states
from pbmor.linalg.arrays import Matrix, dense
from pbmor.reduction.bases import Bases
from pbmor.reduction.hyper.cubature import with_rules
from pbmor.reduction.projection.modal_coordinates import modal_model
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.projection.zero_poles import conserving_projection
from pbmor.spectrum.slow_modes import slow_modes
from pbmor.system.marks import Marks
from pbmor.system.second_order.mechanics import in_coordinates
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import bare_terms, constant, times
from pbmor.system.terms.pairs import transformed_pairs


def reduced_model(fom: System, bases: Bases) -> System:
    """The bases are for the change from x0, and x0 itself gets a constant state for each of its terms."""
    if fom.is_second_order and fom.pointwise:
        return in_coordinates(with_rules(fom, bases.rules), bases.V)
    if fom.is_second_order:
        return modal_model(fom, slow_modes(fom), bases.V)[0]
    fom = with_rules(fom, bases.rules)
    change = fom.replaced(x0=None, f=fom.f) if fom.x0.terms else fom
    if bases.kept.poles_at_zero and not fom.H.terms:
        rom, W = conserving_projection(change, bases.V, bases.W)
    else:
        rom, W = project(change, bases.V, bases.W), bases.W
    if count := bases.kept.states_without_mass:
        has_mass = np.arange(rom.order) >= count
        rom = rom.replaced(E=rom.E.transformed(lambda E: E * np.outer(has_mass, has_mass)))
    rom.marks = Marks(products=fom.marks.products)
    return _with_start(rom, fom, bases.V, W) if fom.x0.terms else rom


def added_states(fom: System) -> int:
    """How many `reduced_model` adds to those of the bases."""
    return 0 if fom.is_second_order else len(fom.x0.terms)


def _with_start(rom: System, fom: System, V: np.ndarray, W: np.ndarray) -> System:
    X0 = bare_terms(fom.x0)

    def columns(matrix: AffineMatrix) -> AffineMatrix:
        return times(matrix, constant(X0)).transformed(tested)

    def tested(M: Matrix) -> Matrix:
        return W.T @ dense(M)

    C = times(fom.C, constant(X0))
    H = fom.H.transformed(lambda H: transformed_pairs(H, W.T, np.hstack([V, X0]))) if fom.H.terms else None
    laws = [law.transformed(np.pad(W, ((0, 0), (0, X0.shape[1]))).T, np.hstack([V, X0])) for law in fom.pointwise]
    result = with_constant_states(rom, fom.x0, A=columns(fom.A), N=list(map(columns, fom.N)), C=C, H=H, laws=laws)
    result.constant_states = X0.shape[1]
    if fom.basis is not None and rom.basis is not None:
        result.basis = np.hstack([dense(rom.basis), fom.basis @ X0])
    return result
