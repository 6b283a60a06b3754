"""Quick, rough simulations by the implicit midpoint rule, and the gradient of a small model's outputs.

A few dozen steps are enough to compare two models. Both make the same error of discretisation, and the rule neither
damps a mode nor changes whether it is stable. It even keeps the L2 norm of a step response, over all frequencies.
"""

from typing import NamedTuple

import numpy as np

from pbmor.compile import call
from pbmor.simulation.kernels.midpoint import Work, march
from pbmor.simulation.kernels.rodas import aligned
from pbmor.system.parameters import Points
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System

STEPS = 32  # with half as many, polished models were several times worse under quick inputs
MIDDLES = (np.arange(STEPS) + 0.5) / STEPS  # of the steps, as shares of the horizon


class Stacked(NamedTuple):
    """The terms of a dense system without their coefficients, or a gradient by them."""

    pencil: np.ndarray  # (terms, order, order), as in PencilTerms
    B: np.ndarray  # (order, columns): the columns of B's terms that are in use, side by side
    C: np.ndarray  # (terms * outputs, order)
    masses: int  # how many terms of the pencil belong to E

    @classmethod
    def of(cls, system: System, used: np.ndarray) -> "Stacked":
        return cls(
            pencil=np.array(PencilTerms(system).matrices),
            B=np.hstack([term.matrix for term in system.B.terms])[:, used],
            C=np.vstack([term.matrix for term in system.C.terms]),
            masses=len(system.E.terms),
        )

    def projected(self, V: np.ndarray, W: np.ndarray) -> "Stacked":
        return self._replace(pencil=W.T @ self.pencil @ V, B=W.T @ self.B, C=self.C @ V)

    def gradient_by_bases(self, V: np.ndarray, W: np.ndarray, by_projected: "Stacked") -> np.ndarray:
        """The chain rule for `projected`: by V and by W, shape (2, order, reduced order) after any leading axes."""
        by_V = (self.pencil.mT @ W @ by_projected.pencil).sum(axis=-3) + self.C.T @ by_projected.C
        by_W = (self.pencil @ V @ by_projected.pencil.mT).sum(axis=-3) + self.B @ by_projected.B.mT
        return np.stack([by_V, by_W], axis=-3)


def used_columns(system: System) -> np.ndarray:
    """Of B's terms side by side: which are not zero."""
    return np.hstack([term.matrix.any(axis=0) for term in system.B.terms])


class Schedule(NamedTuple):
    """The coefficients of a `Stacked` system, for trials that fill whole vector lanes."""

    pencil: np.ndarray  # (trials, STEPS, terms): in 2 E / h - A - sum_j u_j N_j
    B: np.ndarray  # (trials, STEPS, columns): with the inputs
    C: np.ndarray  # (trials, terms)

    @classmethod
    def of(cls, system: System, used: np.ndarray, points: Points, horizons: np.ndarray, u: np.ndarray) -> "Schedule":
        """`u` holds the inputs in the middle of each step, shape (trials, STEPS, inputs)."""
        count, values = len(u), system.parameters.columns(points)
        theta_E, theta_A = PencilTerms(system).coefficients(points.repeat(STEPS, axis=0), u.reshape(-1, system.inputs))
        rates = (2 * STEPS / horizons).repeat(STEPS)
        term, column = np.divmod(np.flatnonzero(used), system.inputs)
        return cls(
            pencil=(rates[:, None] * theta_E - theta_A).reshape(count, STEPS, -1),
            B=system.B.coefficients(values, count)[:, None, term] * u[:, :, column],
            C=system.C.coefficients(values, count),
        )

    def take(self, rows: np.ndarray | slice) -> "Schedule":
        return Schedule(*(np.ascontiguousarray(field[rows]) for field in self))


class Run:
    """`outputs` has the shape (trials, STEPS, outputs). They are taken in the middle of each step, and leave out D."""

    def __init__(self, model: Stacked, schedule: Schedule) -> None:
        self.model = model
        self.schedule = schedule
        self.states, self.changes = _march(model.pencil, model.masses, schedule.pencil, schedule.B @ model.B.T)
        by_term = (self.states @ model.C.T).reshape(len(schedule.C), STEPS, schedule.C.shape[1], -1)
        self.outputs = np.einsum("kt,ksto->kso", schedule.C, by_term)

    def gradient(self, by_outputs: np.ndarray, *, per_trial: bool = False) -> Stacked:
        """Of a function with that gradient by the outputs. It is summed over the trials, or has them on a first axis.

        The adjoint states obey the same rule, transposed and backwards in time.
        """
        model, schedule = self.model, self.schedule
        by_C_z = (schedule.C[:, None, :, None] * by_outputs[:, :, None]).reshape(len(by_outputs), STEPS, -1)
        backwards, _ = _march(model.pencil.mT, model.masses, schedule.pencil[:, ::-1], by_C_z[:, ::-1] @ model.C)
        adjoint = np.ascontiguousarray(backwards[:, ::-1])

        def summed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return left.mT @ right if per_trial else np.tensordot(left, right, axes=([0, 1], [0, 1]))

        by_pencil = [
            summed(adjoint, -schedule.pencil[:, :, [term]] * (self.changes if term < model.masses else self.states))
            for term in range(len(model.pencil))
        ]
        by_B, by_C = summed(adjoint, schedule.B), summed(by_C_z, self.states)
        return Stacked(pencil=np.stack(by_pencil, axis=-3), B=by_B, C=by_C, masses=model.masses)


def _march(terms: np.ndarray, masses: int, weights: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = terms.shape[1]
    n = -(-order // 4) * 4
    padded = np.zeros((len(terms), n, n))
    padded[:, :order, :order] = terms
    work = workspace(n, slots=n * n, terms=len(terms))
    states, changes = np.ascontiguousarray(sources), np.empty(sources.shape)
    call(march, padded.ravel(), masses, np.ascontiguousarray(weights), states, changes, work)
    return states, changes


def workspace(n: int, *, slots: int, terms: int) -> Work:
    return Work(K=aligned(slots), weights=aligned(terms), x=aligned(n), z=aligned(n), scratch=aligned(n))
