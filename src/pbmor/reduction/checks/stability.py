"""The search's check that a projected model is stable wherever the full model is."""

from collections.abc import Sequence
from itertools import cycle, repeat, zip_longest

import numpy as np

from pbmor.analysis.stability.across_range import FEW_POINTS, FEW_POINTS_ABOVE, MANY_POINTS
from pbmor.errors import SingularError
from pbmor.reduction.trials.usage import Usage
from pbmor.spectrum.energy import is_passive, surely_decays
from pbmor.spectrum.poles import all_poles, has_unstable_pole, rightmost
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.input_range import driven_points, resting_input_or_zeros
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System

QUICK_PLACES = 4  # suffice for a model that is not the result
_RANDOM_INPUTS = 128
_EVEN_INPUTS = 81  # along the diagonal of the input range, where stability is most often lost
_NEAR_ZERO = 1e-3  # a kept pole times the longest horizon; if it is larger, an input has moved it
_CLEAR = 1e-9  # of the largest pole: a real part beyond it is no rounding
_BATCHED_ORDER = 40  # beyond it, a proof of stability is worth trying before the poles


class StabilityCheck:
    """Checks the poles at places across the ranges: parameter points, with resting and with constant inputs.

    An unstable place is excused if all `originals` are unstable there too: any surrogate, and then the full model.
    Their poles are costly, so they are asked only then, and once for each place.
    """

    def __init__(self, originals: Sequence[System], usage: Usage, zeros: int, rng: np.random.Generator) -> None:
        """`zeros` is the number of poles at zero that every model keeps from the full one."""
        self.originals = originals
        self.zeros = zeros
        self.horizon = usage.horizons[-1]
        self.points, self.inputs, self.few_places = _places(originals[0], usage, rng)
        self.is_excused = np.zeros(len(self.points), dtype=bool)
        self.failed: list[int] = []  # places where some model was unstable without excuse; they are checked first

    def allows(self, model: System, most_places: int | None = None) -> bool:
        """Return whether the model is stable at all places that are not excused, or at the first so many."""
        count = most_places or (self.few_places if model.order > FEW_POINTS_ABOVE else None)
        others = np.setdiff1d(np.flatnonzero(~self.is_excused[:count]), self.failed)
        try:
            return all(
                self._passes(model, place)
                for places in (np.array(self.failed, dtype=int), others)
                for place in self._in_doubt(model, places)
            )
        except (SingularError, np.linalg.LinAlgError):
            return False

    def are_kept(self, poles: np.ndarray) -> np.ndarray:
        """Return which of the poles, along the last axis, are those at zero. Rounding leaves them on either side."""
        sizes = np.abs(poles)
        return (sizes.argsort(axis=-1).argsort(axis=-1) < self.zeros) & (sizes * self.horizon < _NEAR_ZERO)

    def pencils(self, model: System, places: np.ndarray) -> np.ndarray:
        """Return E and A + sum_j u_j N_j of a dense model, shape (2, places, order, order)."""
        return np.array(PencilTerms(model).dense_at(self.points[places], self.inputs[places]))

    def _in_doubt(self, model: System, places: np.ndarray) -> np.ndarray:
        """A small model's poles are found at all places at once. Only those near the axis need more care."""
        if model.order > _BATCHED_ORDER or model.pointwise or not places.size:
            return places
        poles = np.linalg.eigvals(np.linalg.solve(*self.pencils(model, places)))
        is_clear = poles.real < -_CLEAR * np.abs(poles).max(axis=1, keepdims=True)
        weakest = np.argsort(-poles.real.max(axis=1), kind="stable")
        is_in_doubt = ~(is_clear | self.are_kept(poles)).all(axis=1)
        return places[weakest][is_in_doubt[weakest]]

    def _passes(self, model: System, place: int) -> bool:
        point, u = self.points[place], self.inputs[place] if self.inputs[place].any() else None
        at = Matrices(linear_part(model, point), point)
        if is_passive(at, u) or surely_decays(at, u):
            return True
        poles = all_poles(at, u)
        if (pole := rightmost(np.where(self.are_kept(poles), 0, poles))).real <= 0:
            return True
        if place not in self.failed:
            originals = (Matrices(linear_part(original, point), point) for original in self.originals)
            if all(has_unstable_pole(original, u, near=pole) for original in originals):
                self.is_excused[place] = True
            else:
                self.failed.append(place)
        return bool(self.is_excused[place])


def _places(system: System, usage: Usage, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the points and the constant inputs, and how many of them a larger model is checked at.

    Those come first, by turns with resting and with driven inputs. They are the places of `range_stability`.
    """
    bounds = usage.input_range(usage.horizons[0])
    few = system.parameters.corners_and_spread(FEW_POINTS)
    many = system.parameters.corners_and_spread(MANY_POINTS)
    resting = resting_input_or_zeros(system)
    if system.pointwise:
        return few, np.tile(resting, (len(few), 1)), len(few)
    driven = driven_points(system, system.parameters.corners_and_centre(), bounds)
    first = [place for pair in zip_longest(driven, zip(few, repeat(resting))) for place in pair if place]
    places = [*first, *zip(many, repeat(resting))]
    if driven:
        shares = rng.beta(0.3, 0.3, (_RANDOM_INPUTS, system.inputs))
        places += zip(cycle(many[::-1]), bounds[:, 0] + shares * (bounds[:, 1] - bounds[:, 0]))
        places += zip(cycle(few), np.linspace(bounds[:, 0], bounds[:, 1], _EVEN_INPUTS))
    points, inputs = (np.array(part) for part in zip(*places, strict=True))
    inputs = system.dependent_inputs.filled(points, inputs)
    coefficients = PencilTerms(system).coefficients(points, inputs).sum(axis=0)
    distinct = np.sort(np.unique(coefficients, axis=0, return_index=True)[1])
    return points[distinct], inputs[distinct], int((distinct < len(first)).sum())
