"""The search's check that a projected model is stable wherever the full model is."""

from collections.abc import Sequence
from itertools import cycle, repeat, zip_longest

import numpy as np

from pbmor.analysis.stability.across_range import FEW_POINTS, FEW_POINTS_ABOVE, MANY_POINTS
from pbmor.errors import SingularError
from pbmor.reduction.trials.regime import Regime
from pbmor.spectrum.energy import is_passive, surely_decays
from pbmor.spectrum.poles import all_poles, has_unstable_pole, rightmost
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.input_range import driven_points, resting_input_or_zeros
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System

QUICK_CHECKS = 4  # suffice for a model that is not the result
_RANDOM_INPUTS = 128
_EVEN_INPUTS = 81  # along the diagonal of the input range, where stability is most often lost
_NEAR_ZERO = 1e-3  # a kept pole times the longest horizon; if it is larger, an input has moved it
_CLEAR = 1e-9  # of the largest pole: a real part beyond it is no rounding
_BATCHED_ORDER = 40  # beyond it, a proof of stability is worth trying before the poles


class StabilityCheck:
    """Checks the poles at operating points across the ranges, with resting and with driven inputs.

    An unstable one is excused if all `originals` are unstable there too: any surrogate, and then the full model.
    Their poles take long to find, so they are asked only then, and once for each operating point.
    """

    def __init__(self, originals: Sequence[System], regime: Regime, zeros: int, rng: np.random.Generator) -> None:
        """`zeros` is the number of poles at zero that every model keeps from the full one."""
        self.originals = originals
        self.zeros = zeros
        self.horizon = regime.horizons[-1]
        self.points, self.inputs, self.few_checks = _operating_points(originals[0], regime, rng)
        self.is_excused = np.zeros(len(self.points), dtype=bool)
        self.failed: list[int] = []  # the indices at which some model was unstable without excuse; they come first

    def allows(self, model: System, most_checks: int | None = None) -> bool:
        """Return whether the model is stable at all operating points that are not excused, or at the first so many."""
        try:
            return self.first_failure(model, most_checks) is None
        except (SingularError, np.linalg.LinAlgError):
            return False

    def first_failure(self, model: System, most_checks: int | None = None) -> int | None:
        """Return the index of an operating point at which it is not, if there is any."""
        count = most_checks or (self.few_checks if model.order > FEW_POINTS_ABOVE else None)
        others = np.setdiff1d(np.flatnonzero(~self.is_excused[:count]), self.failed)
        in_doubt = (
            index for indices in (np.array(self.failed, dtype=int), others) for index in self._in_doubt(model, indices)
        )
        return next((index for index in in_doubt if not self._passes(model, index)), None)

    def are_kept(self, poles: np.ndarray) -> np.ndarray:
        """Return which of the poles, along the last axis, are those at zero. Rounding leaves them on either side."""
        sizes = np.abs(poles)
        return (sizes.argsort(axis=-1).argsort(axis=-1) < self.zeros) & (sizes * self.horizon < _NEAR_ZERO)

    def pencils(self, model: System, indices: np.ndarray) -> np.ndarray:
        """Return E and A + sum_j u_j N_j of a dense model at some operating points, shape (2, points, order, order)."""
        return np.array(PencilTerms(model).dense_at(self.points[indices], self.inputs[indices]))

    def _in_doubt(self, model: System, indices: np.ndarray) -> np.ndarray:
        """A small model's poles are found everywhere at once. Only those near the axis need more care."""
        if model.order > _BATCHED_ORDER or model.pointwise or not indices.size:
            return indices
        poles = np.linalg.eigvals(np.linalg.solve(*self.pencils(model, indices)))
        is_clear = poles.real < -_CLEAR * np.abs(poles).max(axis=1, keepdims=True)
        weakest = np.argsort(-poles.real.max(axis=1), kind="stable")
        is_in_doubt = ~(is_clear | self.are_kept(poles)).all(axis=1)
        return indices[weakest][is_in_doubt[weakest]]

    def _passes(self, model: System, index: int) -> bool:
        point = self.points[index]
        u = self.inputs[index] if self.inputs[index].any() else None
        at = Matrices(linear_part(model, point), point)
        if is_passive(at, u) or surely_decays(at, u):
            return True
        poles = all_poles(at, u)
        pole = rightmost(np.where(self.are_kept(poles), 0, poles))
        if pole.real <= 0:
            return True
        if index not in self.failed:
            originals = (Matrices(linear_part(original, point), point) for original in self.originals)
            if all(has_unstable_pole(original, u, near=pole) for original in originals):
                self.is_excused[index] = True
            else:
                self.failed.append(index)
        return bool(self.is_excused[index])


def _operating_points(system: System, regime: Regime, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the points and the constant inputs, and how many of them a larger model is checked at.

    The first so many alternate between resting and driven inputs, and are the ones that `range_stability` checks.
    """
    bounds = regime.input_range(regime.horizons[0])
    few = system.parameters.corners_and_spread(FEW_POINTS)
    many = system.parameters.corners_and_spread(MANY_POINTS)
    resting = resting_input_or_zeros(system)
    if system.pointwise:
        return few, np.tile(resting, (len(few), 1)), len(few)
    driven = driven_points(system, system.parameters.corners_and_centre(), bounds)
    first = [one for pair in zip_longest(driven, zip(few, repeat(resting))) for one in pair if one]
    pairs = [*first, *zip(many, repeat(resting))]
    if driven:
        shares = rng.beta(0.3, 0.3, (_RANDOM_INPUTS, system.inputs))
        pairs += zip(cycle(many[::-1]), bounds[:, 0] + shares * (bounds[:, 1] - bounds[:, 0]))
        pairs += zip(cycle(few), np.linspace(bounds[:, 0], bounds[:, 1], _EVEN_INPUTS))
    points, inputs = (np.array(part) for part in zip(*pairs, strict=True))
    inputs = system.dependent_inputs.filled(points, inputs)
    coefficients = PencilTerms(system).coefficients(points, inputs).sum(axis=0)
    distinct = np.sort(np.unique(coefficients, axis=0, return_index=True)[1])
    return points[distinct], inputs[distinct], int((distinct < len(first)).sum())
