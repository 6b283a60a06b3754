"""What a surrogate's trajectories leave over in the full model's equations."""

import numpy as np
from numpy.linalg import norm

from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.midpoint import DenseStepper, Schedule
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.system import System


class Residuals:
    """Each trial gives `count` columns, which are random sums over its steps and signals.

    With the columns comes whether they belong to the transposed equations.
    """

    def __init__(
        self,
        full: PencilTerms,
        model: System,
        lift: np.ndarray,
        schedule: Schedule,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.full = full
        self.lift = lift
        self.count = count
        self.rng = rng
        self.stepper = DenseStepper(PencilTerms(model), schedule)
        self.at_points = [Matrices(full.system, point) for point in schedule.points]

    @np.errstate(all="ignore")
    def of_states(self) -> tuple[np.ndarray, bool]:
        """Return the residuals of the states."""
        stepper = self.stepper
        sources = [at.B for at in self.at_points]
        return self._of(stepper.states(), stepper.schedule.inputs, stepper.B, sources, transposed=False), False

    @np.errstate(all="ignore")
    def of_adjoint(self, weights: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the residuals of the adjoint states that the weights of the outputs drive."""
        stepper = self.stepper
        fom = self.full.system
        B, transposed = sensor_sources(fom, stepper.C)
        sources = [sensor_sources(fom, at.C)[0] for at in self.at_points]
        states = stepper.adjoint_states(weights) if transposed else stepper.states(B, weights)
        return self._of(states, weights, B, sources, transposed=transposed), transposed

    def _of(
        self, states: np.ndarray, inputs: np.ndarray, B: np.ndarray, sources: list[np.ndarray], *, transposed: bool
    ) -> np.ndarray:
        """Return  B u + (A + sum_j u_j N_j) x - E x'  with the full model's matrices. `sources` holds its B's."""
        states = np.where(np.isfinite(states).all(axis=(2, 3), keepdims=True), states, 0)
        mixes = self.rng.standard_normal((*states.shape[:3], self.count))
        mixes *= reciprocal(norm(states, axis=(2, 3)))[..., None, None]
        u = np.einsum("rvsm,rvsc->rmc", inputs, mixes)
        z = np.einsum("rvsn,rvsc->rsnc", states, mixes, optimize=True)

        # The rates are those that the surrogate's own equations give.
        theta_E, by_term = self._by_term(self.stepper.terms, z)
        small = self.stepper.terms.stacked.mT if transposed else self.stepper.terms.stacked
        rates = np.linalg.solve(np.tensordot(theta_E.T, small, axes=1), B @ u + (small[:, None] @ by_term).sum(axis=0))

        theta_E, by_term = self._by_term(self.full, z)
        R = np.hstack([source @ drive for source, drive in zip(sources, u, strict=True)])
        for M, Z in zip(self.full.matrices, by_term - theta_E[:, :, None, None] * rates, strict=True):
            parts = np.split(np.hstack(Z), len(Z[0]) // self.lift.shape[1])  # positions and velocities, or the states
            R += (M.T if transposed else M) @ np.vstack([self.lift @ part for part in parts])
        R[: len(R) - len(self.lift)] = 0  # the velocities are the positions' rates in any basis
        return R

    def _by_term(self, terms: PencilTerms, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each term's weight in E, shape (terms, trials), and the sum of the z that it multiplies outside E."""
        schedule = self.stepper.schedule
        points = schedule.points.repeat(schedule.steps, axis=0)
        inputs = np.concatenate(schedule.inputs[:, 0])
        theta_E, theta_A = terms.coefficients(points, inputs).reshape(2, len(z), schedule.steps, -1)
        return theta_E[:, 0].T, np.einsum("rst,rsnc->trnc", theta_A, z, optimize=True)


def sensor_sources(system: System, C: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return what drives the adjoint, and whether its equations are transposed.

    A second-order system is nearly its own adjoint, with forces where its sensors are.
    """
    if not system.is_second_order:
        return C.mT, True
    on_positions, on_velocities = np.split(C.mT, 2, axis=-2)
    return np.concatenate([0 * on_positions, on_positions + on_velocities], axis=-2), False
