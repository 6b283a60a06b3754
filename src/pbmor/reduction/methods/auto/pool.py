"""Right and left vectors from many trials, and the balanced truncations that they suggest."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from pbmor.analysis.poles import all_poles
from pbmor.analysis.slow_poles import SlowPoles
from pbmor.errors import PbmorError, SingularError
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.square_root import balance, gramian_factor
from pbmor.linalg.subspace import Snapshots, real_columns
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import NOTHING_TO_REDUCE
from pbmor.reduction.output_sizes import counted_sizes, expected_sizes, input_directions, least_gains
from pbmor.reduction.probes import Probe, probes, resonances
from pbmor.reduction.projection import project
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.simulation.forcing import Forcing
from pbmor.system.input_range import resting_input
from pbmor.system.matrices import Matrices
from pbmor.system.system import System
from pbmor.threads import in_threads

# The shares of the two Gramians in V and in W. Two-sided is the most accurate; W = V is the most often stable.
PROJECTIONS = {
    "two-sided": ((1, 0), (0, 1)),
    "mixed": ((1, 0.01), (0.01, 1)),
    "galerkin": ((1, 1), (1, 1)),
    "right": ((1, 0), (1, 0)),
}
_MOST_DIRECTIONS = 4  # with more inputs or outputs, each trial takes this many random combinations
_SCOUTS, _SCOUTED_ORDER = 16, 200  # trials, and states, from which the first resonances are told
_POLE_POINTS = 3  # parameter points at which they are looked for
_LEAST_RANGE = 100  # of the probes' frequencies, in units of 1 / horizon: the trials' inputs hold that much
_RANGE_TIMES_TARGET = 10  # what happens within target / 10 of the horizon hardly shows in the error
_UNSENSED = 1e-8  # of the outputs' weight, on every state: it keeps the energy definite
_BLOCK_ENTRIES = 2**21  # bounds the memory of the vectors that wait to be compressed


class Candidate(NamedTuple):
    rom: System
    V: np.ndarray  # in the pool's coordinates
    W: np.ndarray
    projection: str

    def projected(self, V: np.ndarray, W: np.ndarray) -> "Candidate":
        return self._replace(rom=project(self.rom, V, W), V=self.V @ V, W=self.W @ W)

    def truncated(self, order: int) -> "Candidate":
        leading = np.eye(self.rom.order, min(order, self.rom.order))
        return self.projected(leading, leading)


class _Job(NamedTuple):
    at: Matrices
    forcing: Forcing
    probes: list[Probe]
    right: np.ndarray  # (inputs, directions)
    left: np.ndarray  # (outputs, directions)


class Pool:
    projections: tuple[str, ...] = tuple(PROJECTIONS)

    def __init__(
        self, fom: System, usage: Usage, kept: SlowPoles | None, target: float, rng: np.random.Generator
    ) -> None:
        self.fom = fom
        self.usage = usage
        self.kept = kept
        self.rng = rng
        self.least_order = kept.zeros if kept else 0  # of a candidate
        self.highest = _RANGE_TIMES_TARGET / target
        self.fastest_ringing = 0.0  # the highest frequency of a resonance
        self.snapshots = Snapshots(fom.order, min(1e-5, target / 30))
        if kept:
            self.snapshots.add(np.hstack([kept.right, kept.left]))
        self.gramians = np.zeros((2, 0, 0))  # of reachability and observability, in the coordinates of snapshots.Q

    def add(self, cases: Cases) -> None:
        """Every trial weighs the same in the Gramians, so adding a hard trial again doubles its weight."""
        if not self.gramians.size:
            self._collect(cases.take(slice(_SCOUTS)), np.empty(0))
            cases = cases.take(slice(_SCOUTS, None))
        poles = self._poles(cases)
        self.fastest_ringing = resonances(poles, self.usage.horizons[-1], self.highest).imag.max(initial=0)
        self._collect(cases, poles)

    def _poles(self, cases: Cases) -> np.ndarray:
        """As far as the pool knows them, at the first few of the cases."""
        rom, found = self.parent("galerkin", _SCOUTED_ORDER).rom, [np.empty(0)]
        for point in np.unique(cases.points[:_POLE_POINTS], axis=0):
            with contextlib.suppress(SingularError):
                found.append(all_poles(Matrices(rom, point), resting_input(rom)))
        return np.concatenate(found)

    def _collect(self, cases: Cases, poles: np.ndarray) -> None:
        block = int(np.clip(_BLOCK_ENTRIES // (16 * self.fom.order), 2, 16))
        for start in range(0, cases.size, block):
            stage(f"collecting vectors from trial {start + 1} of {cases.size}")
            jobs = [self._job(cases, row, poles) for row in range(cases.size)[start : start + block]]
            X, Y = map(np.hstack, zip(*in_threads(self._vectors, jobs), strict=True))
            sides = np.split(self.snapshots.add(np.hstack([X, Y])), [X.shape[1]], axis=1)
            grown = (0, self.snapshots.Q.shape[1] - self.gramians.shape[1])
            self.gramians = np.pad(self.gramians, ((0, 0), grown, grown)) + np.array([side @ side.T for side in sides])
        if not self.snapshots.Q.size:
            raise PbmorError(NOTHING_TO_REDUCE)
        self._project()

    def _project(self) -> None:
        self.compressed = project(self.fom, self.snapshots.Q, self.snapshots.Q)

    def lifted(self, coordinates: np.ndarray) -> np.ndarray:
        """The pool only ever appends directions, so coordinates from earlier rounds stay valid."""
        return self.snapshots.Q[:, : len(coordinates)] @ coordinates

    def _job(self, cases: Cases, row: int, poles: np.ndarray) -> _Job:
        at, forcing = Matrices(self.fom, cases.points[row]), cases.forcings[cases.which[row]]
        highest = max(min(at.fastest_rate * forcing.times[-1], self.highest), _LEAST_RANGE)
        unseen = self.fom.marks.field_outputs  # they judge the field only as long as no basis is built for them
        return _Job(
            at=at,
            forcing=forcing,
            probes=probes(forcing, highest, poles, self.rng),
            right=input_directions(forcing.values, self.usage) @ self._directions(self.fom.inputs),
            left=np.pad(self._directions(self.fom.outputs - unseen), ((0, unseen), (0, 0))),
        )

    def parent(self, projection: str, order: int) -> Candidate:
        """Its leading states are the candidates of lower order."""
        E = Matrices(self.compressed, self.fom.parameters.centre()).E
        P, Q = (gramian / (abs(np.vdot(gramian, E)) or 1.0) for gramian in self.gramians)
        right, left = PROJECTIONS[projection]
        factors = {(a, b): gramian_factor(a * P + b * Q)[:, : order + 200] for a, b in {right, left}}
        V, W = (basis[:, :order] for basis in balance(factors[right], factors[left], E)[:2])
        if self.kept:
            kept_right, kept_left = (self.snapshots.Q.T @ side for side in (self.kept.right, self.kept.left))
            V = np.hstack([kept_right, V])[:, : min(order, len(E))]
            W = np.hstack([kept_left, W])[:, : min(order, len(E))]
        # Householder QR keeps every leading span, and gives the states comparable sizes.
        V = np.linalg.qr(V)[0]
        W = V if right == left and not self.kept else np.linalg.qr(W)[0]
        return Candidate(rom=project(self.compressed, V, W), V=V, W=W, projection=projection)

    def stabilised(self, candidate: Candidate) -> Candidate | None:
        """With the W that measures the states by the output energy that they hold, at the centre of the range.

        That energy cannot grow, so the result is stable there. None unless all of the pool's directions together are.
        """
        at = Matrices.at_centre(self.compressed)
        with contextlib.suppress(SingularError):
            mass = at.factorize_mass()
            A, sensed = mass.solve(at.frozen(resting_input(self.fom))), at.C.T @ at.C
            if np.linalg.eigvals(A).real.max() < 0:
                energy = la.solve_continuous_lyapunov(A.T, -sensed - _UNSENSED * np.trace(sensed) * np.eye(len(A)))
                W = np.linalg.qr(mass.solve(energy @ candidate.V, transposed=True))[0]
                return candidate._replace(rom=project(self.compressed, candidate.V, W), W=W, projection="two-sided")
        return None

    def parents(self, order: int) -> dict[str, Candidate]:
        return {projection: self.parent(projection, order) for projection in self.projections}

    def _directions(self, size: int) -> np.ndarray:
        if size <= _MOST_DIRECTIONS:
            return np.eye(size)
        return self.rng.standard_normal((size, _MOST_DIRECTIONS)) / np.sqrt(_MOST_DIRECTIONS)

    def _essentials(self, states: np.ndarray, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Without the part that the bases hold anyway."""
        if self.kept:
            return self.kept.deflated(states), self.kept.deflated(sensed, transposed=True)
        return states, sensed

    def _vectors(self, job: _Job) -> list[np.ndarray]:
        """Right and left ones, weighted so that they bear on each output's relative error."""
        at, horizon = job.at, job.forcing.times[-1]
        B = at.B @ job.right
        B = B[:, B.any(axis=0)]
        solvers = [at.factorize(probe.s, probe.u) for probe in job.probes]
        responses = [solver.solve(B) for solver in solvers]
        # By Parseval, for inputs that are steps.
        shares = np.array([probe.width / (1 + probe.w**2) for probe in job.probes])
        squares = np.array([np.linalg.norm(at.C @ states, axis=1) ** 2 for states in responses])
        least = expected_sizes(least_gains(at, horizon, self.usage), job.forcing.values, self.usage)
        sizes = counted_sizes(np.sqrt(shares @ squares / shares.sum()), least, self.usage)

        sensors = at.C.T @ (reciprocal(sizes)[:, None] * job.left)
        X, Y = [], []
        for probe, solver, states in zip(job.probes, solvers, responses, strict=True):
            states, sensed = self._essentials(states, solver.solve(sensors, transposed=True))
            weight = np.sqrt(probe.width / np.hypot(1, probe.w))  # every decade of frequency weighs the same
            X.append(weight * real_columns(states))
            Y.append(weight * real_columns(sensed))
        sides = [np.hstack(X), np.hstack(Y)]
        norms = [np.linalg.norm(side) for side in sides]
        if not (sizes.any() and all(norms)):
            return [side[:, :0] for side in sides]
        # Only the product of the two sides has a meaning, so make them equally large.
        scale = np.sqrt(norms[0] * norms[1] / horizon)
        return [side * (scale / size) for side, size in zip(sides, norms, strict=True)]
