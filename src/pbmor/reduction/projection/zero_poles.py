"""Keep a full model's poles at zero, and with them what it conserves.

If V holds the states that do not decay, and W the conserved quantities, the reduced model has the same poles at zero
with the same residues. Otherwise they become slow poles, and an insulated body leaks.
"""

from dataclasses import replace

import numpy as np

from pbmor.analysis.stability.across_range import singular_mass
from pbmor.errors import warn
from pbmor.linalg.subspace import led_by
from pbmor.reduction.bases import Kept, Required
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix

MOST_KEPT = 32
_MOST_AT_A_CORNER = 2  # more are rather a part of the model that has come apart there, and would crowd the bases
_CONTAINED = 1e-6  # a unit vector counts as inside a span if no more than this is left outside
_ROUNDING = 1e-13


def slow_poles(fom: System) -> SlowPoles | None:
    """As the model has them throughout its range, or else where a term of A vanishes. None if they need no care.

    The inputs rest.
    """
    point = fom.parameters.generic_point()
    if fom.expanded_from is not None and not SlowPoles(Matrices(fom.expanded_from.linear, point)).zeros:
        return None
    if singular_mass(fom):
        return None
    slow = SlowPoles(Matrices(fom, point), resting_input(fom))
    corner = None if slow.zeros else _corner_with_fewest_terms(fom)
    if corner is not None:
        at_corner = SlowPoles(Matrices(fom, corner), slow.u)
        return at_corner if 0 < at_corner.zeros <= _MOST_AT_A_CORNER else slow
    return slow


def _corner_with_fewest_terms(fom: System) -> Point | None:
    """Where a loss is switched off, say. None if no term of A vanishes at a corner, or if all do."""
    corners = fom.parameters.corners_and_centre()
    vanishing = (fom.A.coefficients(fom.parameters.columns(corners), len(corners)) == 0).sum(axis=1)
    vanishing[vanishing == len(fom.A.terms)] = 0
    return corners[vanishing.argmax()] if vanishing.any() else None


def vectors_to_keep(slow: SlowPoles | None, required: Required | None, order: int | None) -> SlowPoles | None:
    """For a method to put first into its bases: those that the model requires, and those of its poles at zero."""
    kept = _poles_to_keep(slow, order)
    if slow is None or required is None:
        return kept
    return slow.led_by(required.right, required.left, with_zeros=kept is not None)


def kept_states(required: Required | None, vectors: SlowPoles | None) -> Kept:
    """Say what the `vectors_to_keep` stand for."""
    columns = vectors.zeros if vectors else 0
    if required:
        return Kept(states_without_mass=required.right.shape[1], columns=columns)
    return Kept(poles_at_zero=columns, columns=columns)


def _poles_to_keep(slow: SlowPoles | None, order: int | None) -> SlowPoles | None:
    """If they do not fit, it says so."""
    if slow is None or not slow.zeros:
        return None
    if slow.is_blurred:
        warn(
            "A is singular within the rounding of its largest entries, and is taken to have a pole at zero. If a "
            "penalty ties states together, that pole is false: keep the penalty below 1e12 times the other entries"
        )
    if slow.zeros <= min(MOST_KEPT, order or MOST_KEPT):
        return slow
    limit = f"the order {order}" if order and order < MOST_KEPT else f"the {MOST_KEPT} that can be kept"
    warn(f"the full model has {slow.zeros} poles at zero, more than {limit}: the result may drift in the long run")
    return None


def conserving_projection(fom: System, V: np.ndarray, W: np.ndarray) -> tuple[System, np.ndarray]:
    """With those poles exactly at zero if the bases hold them, since rounding would leave them on either side.

    That changes the bases within their spans, so W is returned too.
    """
    slow = slow_poles(fom)
    if not (slow and _holds(V, slow.right) and _holds(W, slow.left)):
        return project(fom, V, W), W
    V = led_by(slow.right, V)
    W = led_by(slow.left, W)
    rom = project(fom, V, W)
    touches_zero_poles = np.minimum.outer(np.arange(rom.order), np.arange(rom.order)) < slow.zeros

    def cleaned(reduced: AffineMatrix, full: AffineMatrix) -> AffineMatrix:
        terms = []
        for term, (_, M) in zip(full.transformed(lambda M: W.T @ (M @ V)).terms, full.terms, strict=True):
            rounding = _ROUNDING * np.maximum(np.abs(W.T) @ (abs(M) @ np.abs(V)), np.abs(term.matrix).max())
            is_rounding = touches_zero_poles & (np.abs(term.matrix) < rounding)
            terms.append(term._replace(matrix=np.where(is_rounding, 0.0, term.matrix)))
        return replace(reduced, terms=tuple(terms))

    return rom.replaced(A=cleaned(rom.A, fom.A), N=list(map(cleaned, rom.N, fom.N))), W


def _holds(basis: np.ndarray, vectors: np.ndarray) -> bool:
    return bool(np.abs(vectors - basis @ (basis.T @ vectors)).max() < _CONTAINED)
