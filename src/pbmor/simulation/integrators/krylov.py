"""Simulate a large structure in a Krylov space of its positions, which takes one factorisation for each sample.

A structure rings, so that it needs thousands of steps, but it moves in few directions.
Each pass doubles the space and integrates the projected equations.
The full model's residuals in that run give the directions that the next pass starts from.

See M. A. Botchev, V. Grimm and M. Hochbruck, "Residual, restarting, and Richardson iteration for the matrix
exponential", SIAM J. Sci. Comput. 35 (2013).
"""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from pbmor.errors import SingularError
from pbmor.linalg.arrays import dense, reciprocal
from pbmor.linalg.subspace import new_directions, unit_columns
from pbmor.progress.tasks import doing
from pbmor.simulation.integrators.propagator.integrator import MAX_ORDER
from pbmor.simulation.problem import BilinearProblem, observed_size
from pbmor.simulation.runs import Response, Runs, Status, refine
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.second_order.mechanics import MechanicalSolver, Mechanics, halves, in_coordinates
from pbmor.system.system import System

SimulatorFor = Callable[[System], Callable[[Runs, float], Response]]

_FIRST_SIZE = 12
_CAPACITY = MAX_ORDER // 2
_SHIFT = 10  # over the horizon. Rigid modes need one, and a low one finds the slowest modes first
_MOMENTS = 24  # at which residuals are formed
_DIRECTIONS = 4  # the most that are taken from them
_NEW = 1e-9
_DIRECTION_SHARE = 0.03
_RESIDUAL = 100  # times the tolerance: a larger correction may hide a resonance that no pass has seen
_INNER_SHARE = 0.1  # of the tolerance, for the projected equations


def simulate(system: System, simulator_for: SimulatorFor, runs: Runs, tolerance: float) -> Response:
    """`simulator_for` integrates the projections. A run that would need too large a space is declined."""
    response = Response.blank(runs, observed_size(system))
    response.status[:] = Status.DECLINED
    solver = MechanicalSolver(Mechanics.of(system), system.parameters)
    for row in range(runs.size):
        one = runs.take(slice(row, row + 1))
        with contextlib.suppress(SingularError, np.linalg.LinAlgError):
            space = _Space(system, solver, simulator_for, one, tolerance, f"sample {row + 1} of {runs.size}")
            (response.outputs[row],), (response.status[row],), _ = refine(space.next_pass, one, tolerance, 1)
    response.status[response.status != Status.OK] = Status.DECLINED
    return response


class _Space:
    """The positions of one run. Its columns are orthonormal once the dynamic stiffness has a unit diagonal."""

    def __init__(
        self,
        system: System,
        solver: MechanicalSolver,
        simulator_for: SimulatorFor,
        run: Runs,
        tolerance: float,
        label: str,
    ) -> None:
        self.system = system
        self.simulator_for = simulator_for
        self.tolerance = tolerance
        self.label = label
        self.run = run._replace(floors=None, offsets=None)
        forcing = run.forcings[run.which[0]]
        moments = np.unique(np.linspace(len(forcing.times) - 1, 0, _MOMENTS, endpoint=False).astype(int))
        self.at_moments = forcing.at_rows(moments)
        at = Matrices(system, run.points[0])
        self.full = BilinearProblem(at)
        frozen = solver.mechanics.at(system.parameters.columns(run.points), self.at_moments.values.mean(axis=0))
        shift = _SHIFT / forcing.horizon
        self.M = frozen.M
        self.solver = solver.factorize_positions(frozen, shift)
        self.weights = np.sqrt(np.abs(frozen.dynamic_stiffness(shift).diagonal()))[:, None]
        self.Z = np.empty((system.order // 2, 0))
        q, v = halves(system)
        for term in system.B.terms:  # it holds the initial velocities, which must lie in the space
            self._add(self.weights * dense(term.matrix[q]))
        self.directions = np.hstack([self.Z, self._corrections(dense(at.B)[v])])

    def next_pass(self, *_: object) -> Response:
        """Double the space, and again while the run in it is far from meeting the full equations."""
        response = Response.blank(self.run, self.full.outputs)
        while self.Z.shape[1] < _CAPACITY and self.directions.any():
            before = self.Z.shape[1]
            self._grow(min(max(2 * before, _FIRST_SIZE, 2 * self.directions.shape[1]), _CAPACITY))
            doing(f"{self.label}, in {self.Z.shape[1]} directions")
            Q = self.Z * reciprocal(self.weights)
            small = in_coordinates(self.system, Q)
            observer = BilinearProblem(Matrices(small, self.run.points[0])).observer
            at_moments = Runs.under(self.at_moments, self.run.points)
            (states,), status, _error = self._run(small, np.eye(small.order), at_moments)
            if status[0] != Status.OK:
                break
            if self._residual(Q, states) <= _RESIDUAL * self.tolerance:
                # A field has more entries than there are states, so it is simulated in a basis of its own.
                to_outputs, C = np.linalg.qr(observer) if len(observer) > small.order else (None, observer)
                outputs, status, _error = self._run(small, C, self.run)
                return Response(outputs if to_outputs is None else outputs @ to_outputs.T, status)
            if self.Z.shape[1] == before:
                break
        response.status[:] = Status.DECLINED
        return response

    def _run(self, small: System, C: np.ndarray, run: Runs) -> Response:
        small = small.replaced(C=C, D=None, output_names=None).with_(basis=None)
        return self.simulator_for(small)(run, _INNER_SHARE * self.tolerance)

    def _grow(self, size: int) -> None:
        new = self._add(self.directions)
        while new.size and self.Z.shape[1] < size:
            new = self._add(self._corrections(self.M @ (new * reciprocal(self.weights))))

    def _add(self, X: np.ndarray) -> np.ndarray:
        new = new_directions(self.Z, unit_columns(X), _NEW)[:, : _CAPACITY - self.Z.shape[1]]
        self.Z = np.hstack([self.Z, new])
        return new

    def _corrections(self, forces: np.ndarray) -> np.ndarray:
        return self.weights * self.solver.solve(forces)

    def _residual(self, Q: np.ndarray, states: np.ndarray) -> float:
        """Return the relative size of the correction that the residuals call for, and keep its directions."""
        positions, velocities = (half @ Q.T for half in np.hsplit(states, 2))
        forces = self.full.rates(np.hstack([positions, velocities]), self.at_moments.values).T[len(Q) :]
        momenta = self.M @ Q
        corrections = self._corrections(forces - momenta @ np.linalg.solve(Q.T @ momenta, Q.T @ forces))
        U, values, _ = np.linalg.svd(corrections, full_matrices=False)
        self.directions = U[:, values >= _DIRECTION_SHARE * values[0]][:, :_DIRECTIONS]
        return float(norm(corrections) / (norm(self.weights * positions.T) or 1.0))
