"""The vectors with which a system with H matches its first two symmetric transfer functions."""

from collections.abc import Iterable
from itertools import combinations_with_replacement

import numpy as np

from pbmor.analysis.state_groups import without_lifted_states
from pbmor.analysis.transfer.subsystems import Jet
from pbmor.analysis.transfer.symmetric import Tone, adjoint_source, mixed_jet
from pbmor.errors import PbmorError
from pbmor.reduction.bases import InterpolationData
from pbmor.reduction.method import Options
from pbmor.reduction.methods.interpolation.bilinear import BilinearVectors, joined_jets
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System


class QuadraticVectors(BilinearVectors):
    """H couples pairs of the first subsystem's states, as N couples states and inputs."""

    def check(self, options: Options) -> None:
        if options["subsystems"] > 2:
            raise PbmorError(f"with H, the first two transfer functions can be matched, not {options['subsystems']}")
        if options["subsystems"] == 2 and "left" in (options["projection"], options["hessian"]):
            raise PbmorError("with H, left vectors alone match nothing of the second transfer function: use 'right'")

    def linear_part(self) -> System:
        return without_lifted_states(self.fom)

    def branches(self, directions: float) -> float:
        return directions

    def at(
        self, at: Matrices, data: InterpolationData, side: str, subsystems: int, all_orders: bool, derivatives: bool
    ) -> Jet:
        if subsystems == 1:
            return super().at(at, data, side, subsystems, all_orders, derivatives)
        if side == "left":
            return joined_jets(_left_jets(at, data, all_orders))
        return joined_jets(_right_jets(at, data, all_orders, int(derivatives)))


def _right_jets(at: Matrices, data: InterpolationData, all_orders: bool, derivatives: int) -> list[Jet]:
    """The states of the first and of the second subsystem."""
    tones = [Tone.of(at, s, b, derivatives) for s, b in zip(data.shifts, data.right, strict=True)]
    mixed = [mixed_jet(at, tones[i], tones[j]) for i, j in _pairs(len(tones), all_orders)]
    return [tone.x for tone in tones] + mixed


def _left_jets(at: Matrices, data: InterpolationData, all_orders: bool) -> list[Jet]:
    """The adjoint states of both. Those of the second depend on the right vectors."""

    def adjoint(s: complex, F: np.ndarray) -> np.ndarray:
        return at.resolvent(s).solve(F, transposed=True)

    tones = [Tone.of(at, s, b) for s, b in zip(data.shifts, data.right, strict=True)]
    vectors = [adjoint(s, at.C.T @ c) for s, c in zip(data.shifts, data.left, strict=True)]
    for i, j in _pairs(len(tones), all_orders):
        c = data.left[j] if np.array_equal(data.left[i], data.left[j]) else np.hstack([data.left[i], data.left[j]])
        w = adjoint(tones[i].s + tones[j].s, at.C.T @ c)
        vectors.append(w)
        for own, other in dict.fromkeys([(i, j), (j, i)]):
            vectors.append(adjoint(tones[own].s, adjoint_source(at, tones[other], w)))
    return [{(): block} for block in vectors]


def _pairs(shifts: int, all_orders: bool) -> Iterable[tuple[int, int]]:
    return combinations_with_replacement(range(shifts), 2) if all_orders else [(0, 1)]
