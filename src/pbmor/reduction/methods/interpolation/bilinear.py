"""The vectors with which a bilinear system matches its subsystem transfer functions."""

from pbmor.analysis.transfer.subsystems import Jet, couple_jet, solve_jet, start_jet
from pbmor.linalg.subspace import side_by_side
from pbmor.reduction.bases import InterpolationData
from pbmor.reduction.method import Options
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System


class BilinearVectors:
    """What interpolation needs to know of the terms that couple one subsystem to the next."""

    def __init__(self, fom: System) -> None:
        self.fom = fom

    def check(self, options: Options) -> None:
        """Refuse options that cannot work for such a system."""

    def linear_part(self) -> System:
        """Return the system that IRKA finds the shifts on."""
        return self.fom

    def branches(self, directions: float) -> float:
        """Return by how much each further subsystem multiplies the vectors, for each shift."""
        return len(self.fom.bilinear_inputs)

    def at(
        self, at: Matrices, data: InterpolationData, side: str, subsystems: int, all_orders: bool, derivatives: bool
    ) -> Jet:
        """Return [V_1, ..., V_q] or [W_1, ..., W_q], with their parameter derivatives on request."""
        left = side == "left"
        inputs = self.fom.bilinear_inputs
        pairs = list(zip(data.shifts, data.left if left else data.right, strict=True))
        if left and not all_orders:
            pairs.reverse()
        starts = ((s, start_jet(at, b, int(derivatives), left=left)) for s, b in (pairs if all_orders else pairs[:1]))
        levels = [joined_jets([solve_jet(at, s, start, left=left) for s, start in starts])]
        for k in range(1, subsystems if inputs else 1):
            coupled = couple_jet(at, levels[-1], inputs, left=left)
            shifts = [s for s, _ in (pairs if all_orders else [pairs[k]])]
            levels.append(joined_jets([solve_jet(at, s, coupled, left=left) for s in shifts]))
        return joined_jets(levels)


def joined_jets(jets: list[Jet]) -> Jet:
    """Return the jets' columns side by side."""
    return {key: side_by_side([jet[key] for jet in jets]) for key in jets[0]}
