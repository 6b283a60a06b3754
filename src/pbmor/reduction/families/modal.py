"""Bases for a second-order system in modal coordinates, which keep its form: V = W, and both hold positions.

A basis holds the slowest modes as they are, since a lightly damped response is lost once its frequency is off. Its
other columns are the dominant directions of what those leave out, such as the static response of the faster modes.
"""

from collections.abc import Iterator

import numpy as np

from pbmor.linalg.arrays import Matrix, dense
from pbmor.linalg.subspace import new_directions, unit_columns
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.gramians import Gramians
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials
from pbmor.spectrum.slow_modes import SlowModes
from pbmor.system.second_order.mechanics import Mechanics, halves, in_coordinates
from pbmor.system.system import System

# The share of the free columns that are modes. Few suit strong damping, and shapes that vary.
_MODAL_SHARES = {"modal": 0.7, "galerkin": 0.2}
_IDLE_MODE = 1e-4  # of the energy of all faster modes. Below it a mode is passed over, unless it is the slowest
_NEW = 1e-10  # what is left of a unit vector outside a span that does not hold it
_CANCELLED = 1e-9  # of an output, as of the centre of mass, that sees nothing but rigid motion


class Modal:
    """A `Family` that works in the modes, each scaled to a unit strain energy."""

    def __init__(self, reference: Reference, required: np.ndarray, rigid: int, rng: np.random.Generator) -> None:
        """`required` holds the positions that every basis starts with. The first `rigid` are the rigid modes."""
        system = reference.system
        self.reference = reference
        self.variants = list(_MODAL_SHARES)
        self.rigid = rigid
        values = system.parameters.columns(system.parameters.generic_point()[None])
        self.weights = np.sqrt(np.abs(Mechanics.of(system).at(values).K.diagonal()))[:, None]
        self.weights[:rigid] = 0
        self.required = np.eye(len(self.weights), rigid)
        starts = unit_columns(self.weights * required[:, rigid:])
        if starts.size:
            self.required = np.hstack([self.required, new_directions(self.required, starts, _NEW)])
        self.gramians = Gramians(reference, self._strains, rng)

    def enrich(self, trials: Trials, weight: float = 1.0) -> Results:
        return self.gramians.add(trials, weight)

    def importances(self) -> np.ndarray:
        values = np.abs(np.linalg.eigvalsh(self._gramian)[::-1])
        return np.r_[np.ones(self.required.shape[1]), values / (values[0] or 1)][: len(values)]

    def candidate(self, variant: str, size: int) -> Candidate:
        gramian = self._gramian
        V = self.required
        energies = gramian.diagonal()[self.rigid :]
        is_wanted = energies > _IDLE_MODE * np.cumsum(energies[::-1])[::-1]
        is_wanted[:1] = True
        free = size - V.shape[1]
        count = min(max(1, round(_MODAL_SHARES[variant] * free)), free - 1)
        modes = np.eye(len(V))[:, self.rigid + np.flatnonzero(is_wanted)[: max(count, 0)]]
        if modes.size:
            V = np.hstack([V, new_directions(V, modes, _NEW)])
        rest = np.linalg.qr(V, mode="complete")[0][:, V.shape[1] :]
        V = np.hstack([V, rest @ np.linalg.eigh(rest.T @ gramian @ rest)[1][:, ::-1]])[:, : size - min(free, 0)]
        V = V / np.where(self.weights > 0, self.weights, 1.0)
        rom = in_coordinates(self.reference.system, V)
        return Candidate(rom=rom, V=V, W=V, variant=variant, report={"projection": variant})

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """A rotation of the bases would move the frequencies, so there is none."""
        return iter(())

    @property
    def _gramian(self) -> np.ndarray:
        return np.sum([one / (np.trace(one) or 1.0) for one in (self.gramians.P, self.gramians.Q)], axis=0)

    def _strains(self, states: np.ndarray, adjoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q, v = halves(self.reference.system)
        return self.weights * states[q], self.weights * adjoint[v]


def with_elastic_outputs(fom: System, slow: SlowModes, field_outputs: int) -> System:
    """Add each output without the rigid motion, since a free body's drift would hide its vibration."""
    if not slow.rigid.size:
        return fom
    own = fom.outputs - field_outputs
    R = slow.rigid
    momenta = Mechanics.of(fom).mass.at(fom.parameters.columns(fom.parameters.generic_point()[None])) @ R
    to_rigid = np.linalg.solve(R.T @ momenta, momenta.T)

    def with_elastic(matrix: Matrix) -> Matrix:
        C = dense(matrix)
        elastic = np.hstack([C[:own, half] - C[:own, half] @ R @ to_rigid for half in halves(fom)])
        is_seen = np.abs(elastic).max(axis=1) >= _CANCELLED * np.abs(C[:own]).max(axis=1)
        return np.vstack([elastic * is_seen[:, None], C])

    D = fom.D.transformed(lambda D: np.pad(dense(D), ((own, 0), (0, 0))))
    return fom.replaced(C=fom.C.transformed(with_elastic), D=D, output_names=None)
