"""The full model's states along its trials, held in a basis that grows with them."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from pbmor.progress.tasks import stage
from pbmor.reduction.usage import TIMES
from pbmor.simulation.cases import Cases
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.kernels.lanes import LANES
from pbmor.system.matrices import Matrices
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

# What makes a direction important: the response that it causes, how fast A damps it, how much it changes, or its size.
View = Literal["effect", "energy", "changes", "states"]
VIEWS: tuple[View, ...] = ("effect", "energy", "changes", "states")
Counts = tuple[int, ...]  # of the basis vectors of each group

_NOISE = 0.01  # of the simulations' accuracy: what they deliver, and so the faintest direction that is kept
_MOST_DIRECTIONS = 600  # of one group
_SIMULATED_ENTRIES = 2**23  # of the trajectories that one thread holds at a time: 64 MB
_LEAST_SQUARE = 1e-6  # of the greatest: it gives a size to what A neither damps nor passes on


class Modes(NamedTuple):
    """The directions of one group of states, the most important first."""

    directions: np.ndarray  # (size of the group's basis, modes), orthonormal
    shares: np.ndarray  # (modes,): the singular values, over the largest


class Snapshots:
    def __init__(self, fom: System, groups: list[np.ndarray], accuracy: float, horizon: float) -> None:
        self.fom = fom
        self.groups = groups
        self.accuracy = accuracy
        self.bases = [np.empty((len(states), 0)) for states in groups]
        self.runs: list[list[np.ndarray]] = []  # by trial and group: (times, size of the basis at that point)
        self._at = Matrices(fom, fom.parameters.generic_point())
        self._rate = 2 / horizon
        self._simulator = GeneralSimulator(fom, lambda system: system, of_states=True)

    def add(self, cases: Cases) -> None:
        at_once = int(np.clip(_SIMULATED_ENTRIES // (TIMES * self.fom.order), 1, 2 * LANES))
        parts = [slice(start, start + at_once) for start in range(0, cases.size, at_once)]
        for first in range(0, len(parts), thread_count()):
            stage(f"trajectories of {self.fom.order:,} states: {parts[first].start} of {cases.size}")
            some = [cases.take(rows) for rows in parts[first : first + thread_count()]]
            for trajectories in in_threads(lambda one: self._simulator(one, self.accuracy).outputs, some):
                for X in np.nan_to_num(trajectories):
                    self.runs.append([self._absorbed(k, X[:, states]) for k, states in enumerate(self.groups)])

    def modes(self, view: View, weights: np.ndarray) -> list[Modes]:
        """For each group, with one weight for each trial."""
        return [self._modes(k, view, weights) for k in range(len(self.groups))]

    def basis(self, modes: list[Modes], counts: Counts) -> np.ndarray:
        """Block by block, with so many columns for each group."""
        V = np.zeros((self.fom.order, sum(counts)))
        for k, (states, count) in enumerate(zip(self.groups, counts, strict=True)):
            first = sum(counts[:k])
            V[states, first : first + count] = self.bases[k] @ modes[k].directions[:, :count]
        return V

    def _absorbed(self, k: int, X: np.ndarray) -> np.ndarray:
        Q = self.bases[k]
        rest = X.T - Q @ (Q.T @ X.T)
        if norm(rest) > (floor := _NOISE * self.accuracy * norm(X)):
            directions, sizes, _ = la.svd(rest, full_matrices=False, lapack_driver="gesvd")
            new = directions[:, sizes > floor][:, : min(_MOST_DIRECTIONS, len(Q)) - Q.shape[1]]
            self.bases[k] = np.hstack([Q, np.linalg.qr(new - Q @ (Q.T @ new))[0]])
        return X @ self.bases[k]

    def _modes(self, k: int, view: View, weights: np.ndarray) -> Modes:
        size = self.bases[k].shape[1]
        if not size:
            return Modes(directions=np.empty((0, 0)), shares=np.empty(0))
        runs = [np.pad(run[k], ((0, 0), (0, size - run[k].shape[1]))) for run in self.runs]
        rows = [
            weight * (np.diff(X, axis=0) if view == "changes" else X) for weight, X in zip(weights, runs, strict=True)
        ]
        metric = self._metric(k, view)
        _, sizes, directions = np.linalg.svd(np.linalg.qr(np.vstack(rows), mode="r") @ metric, full_matrices=False)
        directions = np.linalg.qr(np.linalg.solve(metric.T, directions.T))[0]
        return Modes(directions=directions, shares=sizes / (sizes[0] or 1))

    def _metric(self, k: int, view: View) -> np.ndarray:
        """L, for which |L' x| is the size of the coordinates x."""
        Q, states = self.bases[k], self.groups[k]
        if view in ("changes", "states"):
            return np.eye(Q.shape[1])
        rates = self._at.A[:, states] @ Q
        if view == "effect":
            responses = self._at.resolvent(self._rate).solve(rates)
            form = responses.T @ responses
        else:
            form = -Q.T @ rates[states] - rates[states].T @ Q
        squares, directions = np.linalg.eigh(form)
        return directions * np.sqrt(np.maximum(squares, _LEAST_SQUARE * np.abs(squares).max() or 1))
