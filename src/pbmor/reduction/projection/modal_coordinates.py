"""Modal coordinates for a second-order system, in which its rigid modes are exact."""

import contextlib

import numpy as np
import scipy.linalg as la

from pbmor.linalg.arrays import Matrix, dense
from pbmor.linalg.subspace import new_directions, unit_columns
from pbmor.spectrum.slow_modes import SlowModes, slow_modes
from pbmor.system.second_order.mechanics import Mechanics, congruent, halves, in_coordinates
from pbmor.system.system import System
from pbmor.system.terms.algebra import bare_terms, constant, summed

_RIGID = 1e-11  # of its summands: a force that counts as the rounding of exported matrices
_NO_MASS = 1e-13  # of the slowest mode's, at the same stiffness
_LENT_MASS = 1e-4  # of the fastest mode's: a mode that has none then lies a hundred times higher
_NEW = 1e-10  # what is left of a unit vector outside a span that does not hold it


def required_positions(system: System) -> np.ndarray:
    """The rigid modes, and then what else the initial positions and velocities span."""
    rigid = np.empty((system.order // 2, 0)) if system.pointwise else slow_modes(system).rigid  # laws may hold it
    starts = bare_terms(system.x0)
    starts = unit_columns(np.hstack([starts[half] for half in halves(system)]))
    return np.hstack([rigid, new_directions(rigid, starts, _NEW)]) if starts.size else rigid


def modal_model(system: System, slow: SlowModes, Q: np.ndarray) -> tuple[System, np.ndarray]:
    """The projection onto Q, which starts with the rigid modes; and its coordinates T, which span the same.

    They are the modes at a generic point, with unit mass and by rising frequency.
    """
    rigid = slow.rigid.shape[1]
    mechanics = Mechanics.of(system)
    values = system.parameters.columns(system.parameters.generic_point()[None])
    small = mechanics.mapped(lambda M: congruent(M, Q))
    at = small.at(values)
    modes = np.eye(Q.shape[1])
    lacking_mass = np.zeros(Q.shape[1])
    with contextlib.suppress(la.LinAlgError):  # an indefinite model keeps the coordinates that it has
        modes, lacking_mass = _modes(dense(at.M + at.M.T) / 2, dense(at.K + at.K.T) / 2, rigid, slow.frequency)
    full_terms = mechanics.matrices()

    def in_modes(M: Matrix) -> Matrix:
        full = next(full_terms)
        M = congruent(M, modes)
        for own, side in ((M, full), (M.T, full.T)):
            if (np.abs(side @ slow.rigid).max(axis=0) <= _RIGID * (abs(side) @ np.abs(slow.rigid)).max(axis=0)).all():
                own[:, :rigid] = 0
        return M

    small = small.mapped(in_modes)
    small = small._replace(mass=summed(small.mass, constant(np.diag(lacking_mass))))
    return in_coordinates(system, Q @ modes, small), Q @ modes


def _modes(M: np.ndarray, K: np.ndarray, rigid: int, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """And the mass to add to those that have none, so that E stays invertible."""
    first = la.inv(la.cholesky(M[:rigid, :rigid])) if rigid else np.empty((0, 0))
    rest = np.vstack([-first @ (first.T @ M[:rigid, rigid:]), np.eye(len(M) - rigid)])
    # As the inverse problem, which gives the slowest modes to full accuracy.
    masses, vectors = (
        la.eigh(rest.T @ M @ rest, rest.T @ (K + frequency**2 * M) @ rest) if rest.size else (rest[0], rest[:0])
    )
    masses = masses[::-1]
    vectors = vectors[:, ::-1]
    has_mass = masses > _NO_MASS / frequency**2
    counted = np.where(has_mass, masses, _LENT_MASS * masses[has_mass].min(initial=1 / frequency**2))
    modes = np.hstack([np.pad(first, ((0, len(M) - rigid), (0, 0))), rest @ vectors / np.sqrt(counted)])
    return modes, np.r_[np.zeros(rigid), 1 - masses / counted]
