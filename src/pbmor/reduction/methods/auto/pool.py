"""Right and left vectors from many trials, and the balanced truncations that they suggest."""

from typing import NamedTuple

import numpy as np

from pbmor.analysis.slow_poles import SlowPoles
from pbmor.linalg.square_root import balance, gramian_factor
from pbmor.linalg.subspace import Snapshots, real_columns
from pbmor.progress.tasks import stage
from pbmor.reduction.methods.auto.probes import Probe, probes
from pbmor.reduction.projection import project
from pbmor.reduction.usage import Usage, with_even_outputs
from pbmor.simulation.cases import Cases
from pbmor.simulation.forcing import Forcing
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


class Pool:
    def __init__(
        self, fom: System, usage: Usage, kept: SlowPoles | None, tolerance: float, rng: np.random.Generator
    ) -> None:
        self.fom = with_even_outputs(fom, usage)
        self.original = fom
        self.usage = usage
        self.kept = kept
        self.rng = rng
        self.snapshots = Snapshots(fom.order, tolerance)
        if kept:
            self.snapshots.add(np.hstack([kept.right, kept.left]))
        self.gramians = np.zeros((2, 0, 0))  # of reachability and observability, in the coordinates of snapshots.Q

    def add(self, cases: Cases) -> None:
        """Every trial weighs the same in the Gramians, so adding a hard trial again doubles its weight."""
        jobs = []
        for point, which in zip(cases.points, cases.which, strict=True):
            forcing = cases.forcings[which]
            right = np.diag(forcing.input_sizes) @ self._directions(self.fom.inputs)
            jobs.append((point, forcing, probes(forcing, self.rng), right, self._directions(self.fom.outputs)))
        block = int(np.clip(_BLOCK_ENTRIES // (16 * self.fom.order), 2, 16))
        for start in range(0, len(jobs), block):
            stage(f"collecting vectors from trial {start + 1} of {len(jobs)}")
            X, Y = map(
                np.hstack, zip(*in_threads(lambda job: self._vectors(*job), jobs[start : start + block]), strict=True)
            )
            sides = np.split(self.snapshots.add(np.hstack([X, Y])), [X.shape[1]], axis=1)
            grown = (0, self.snapshots.Q.shape[1] - self.gramians.shape[1])
            self.gramians = np.pad(self.gramians, ((0, 0), grown, grown)) + np.array([side @ side.T for side in sides])
        self.compressed = project(self.original, self.snapshots.Q, self.snapshots.Q)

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

    def _directions(self, size: int) -> np.ndarray:
        if size <= _MOST_DIRECTIONS:
            return np.eye(size)
        return self.rng.standard_normal((size, _MOST_DIRECTIONS)) / np.sqrt(_MOST_DIRECTIONS)

    def _vectors(
        self, point: np.ndarray, forcing: Forcing, where: list[Probe], right: np.ndarray, left: np.ndarray
    ) -> list[np.ndarray]:
        at = Matrices(self.fom, point)
        B, X, Y, squared_output = at.B @ right, [], [], 0.0
        for s, u, weight in where:
            solver = at.factorize(s, u)
            states = solver.solve(B[:, B.any(axis=0)])
            squared_output += weight * np.linalg.norm(at.C @ states) ** 2
            # The error is a product of a right and a left error, so each side takes half of the weighting.
            sensed = solver.solve(at.C.T @ left, transposed=True)
            if self.kept:  # the bases hold that part anyway
                states, sensed = self.kept.deflated(states), self.kept.deflated(sensed, transposed=True)
            X.append(weight**0.25 * real_columns(states))
            Y.append(weight**0.25 * real_columns(sensed))
        sides = [np.hstack(X), np.hstack(Y)]
        sizes = [np.linalg.norm(side) for side in sides]
        squared_output = max(squared_output, np.linalg.norm(self.usage.least_outputs(self.fom, point, forcing)) ** 2)
        if not (squared_output and all(sizes)):
            return [side[:, :0] for side in sides]
        # Relative to this trial's output; how its size is shared between the sides is arbitrary, so make it even.
        scale = np.sqrt(sizes[0] * sizes[1] * abs(where[0].s.real) / np.sqrt(squared_output))
        return [side * (scale / size) for side, size in zip(sides, sizes, strict=True)]
