"""The pool of a second-order stand-in in modal coordinates, whose candidates keep that form.

A candidate holds the slowest modes as they are, since a lightly damped response is lost once its frequency is off. Its
other coordinates are the dominant directions of what those leave out, such as the static response of the faster modes.
"""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.subspace import new_directions, unit_columns
from pbmor.reduction.mechanics.modes import rough_poles
from pbmor.reduction.methods.auto.pool import Candidate, Pool
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.system.mechanics import Mechanics, halves, in_coordinates
from pbmor.system.system import System

# The share of a candidate's free coordinates that are modes. Few suit strong damping, and shapes that vary.
_MODAL_SHARES = {"galerkin": 0.2, "modal": 0.7}
_IDLE_MODE = 1e-4  # of the energy of all faster modes. Below it a mode is passed over, unless it is the slowest
_NEW = 1e-10  # what is left of a unit vector outside a span that does not hold it


class _Ranking(NamedTuple):
    """What all candidates of one round are made from. Its coordinates are the modes, each with unit strain energy."""

    stand_in: System
    units: np.ndarray  # (modes, 1): from these coordinates to the stand-in's
    required: np.ndarray  # (modes, columns)
    rigid: int
    gramian: np.ndarray

    def basis(self, size: int, modal_share: float) -> np.ndarray:
        energies = self.gramian.diagonal()[self.rigid :]
        is_wanted = energies > _IDLE_MODE * np.cumsum(energies[::-1])[::-1]
        is_wanted[:1] = True
        free = size - self.required.shape[1]
        count = min(max(1, round(modal_share * free)), free - 1)
        modes = np.eye(len(self.units))[:, self.rigid + np.flatnonzero(is_wanted)[: max(count, 0)]]
        V = np.hstack([self.required, new_directions(self.required, modes, _NEW)]) if modes.size else self.required
        rest = np.linalg.qr(V, mode="complete")[0][:, V.shape[1] :]
        return np.hstack([V, rest @ np.linalg.eigh(rest.T @ self.gramian @ rest)[1][:, ::-1]])[:, :size]


class MechanicalCandidate(Candidate):
    """V and W are the same, and hold positions. One of a lower order is made anew."""

    ranking: _Ranking

    @classmethod
    def of(cls, ranking: _Ranking, order: int, projection: str) -> "MechanicalCandidate":
        V = ranking.basis(max(order // 2, 1), _MODAL_SHARES[projection])
        candidate = cls(rom=in_coordinates(ranking.stand_in, ranking.units * V), V=V, W=V, projection=projection)
        candidate.ranking = ranking
        return candidate

    def truncated(self, order: int) -> "MechanicalCandidate":
        return self.of(self.ranking, min(order, self.rom.order), self.projection)


class MechanicalPool(Pool):
    projections = tuple(_MODAL_SHARES)

    def __init__(
        self, fom: System, usage: Usage, required: np.ndarray, rigid: int, target: float, rng: np.random.Generator
    ) -> None:
        """`required` holds the positions that every candidate starts with. The first `rigid` are the rigid modes."""
        super().__init__(fom, usage, None, target, rng)
        self.rigid = rigid
        values = fom.parameters.columns(fom.parameters.generic_point()[None])
        self.weights = np.sqrt(np.abs(Mechanics.of(fom).at(values).K.diagonal()))[:, None]
        self.weights[:rigid] = 0
        self.units = 1 / np.where(self.weights > 0, self.weights, 1.0)
        self.required = np.eye(len(self.units), rigid)
        if (starts := unit_columns(self.weights * required[:, rigid:])).size:
            self.required = np.hstack([self.required, new_directions(self.required, starts, _NEW)])
        self.snapshots.Q = np.eye(len(self.units))
        self.least_order = 2 * self.required.shape[1]

    def lifted(self, coordinates: np.ndarray) -> np.ndarray:
        return self.units * coordinates

    def parent(self, projection: str, order: int) -> Candidate:
        both = np.sum([gramian / (np.trace(gramian) or 1.0) for gramian in self.gramians], axis=0)
        ranking = _Ranking(stand_in=self.fom, units=self.units, required=self.required, rigid=self.rigid, gramian=both)
        return MechanicalCandidate.of(ranking, order, projection)

    def _poles(self, cases: Cases) -> np.ndarray:
        return rough_poles(self.fom, cases.points[0])

    def _project(self) -> None:
        """The stand-in is small already."""

    def _essentials(self, states: np.ndarray, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q, v = halves(self.fom)
        return self.weights * states[q], self.weights * sensed[v]
