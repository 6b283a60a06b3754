"""Refuse a candidate that is unstable where the full model is stable."""

from collections.abc import Callable
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from pbmor.analysis.across_range import range_points
from pbmor.analysis.energy import is_passive, surely_decays
from pbmor.analysis.poles import all_poles, has_unstable_pole, rightmost
from pbmor.errors import SingularError
from pbmor.reduction.usage import Usage
from pbmor.system.input_range import resting_input
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System


class Place(NamedTuple):
    point: Point
    u: np.ndarray  # a constant input


_RANDOM_INPUTS = 128
_EVEN_INPUTS = 81  # along the diagonal of the input range, where stability is most often lost
_NEAR_ZERO = 1e-3  # a kept pole times the longest horizon; if it is larger, an input has moved it
_PROVED_ORDER = 40  # beyond it, a proof of stability is worth trying before the poles
_COSTLY_ORDER, _PLACES_WHEN_COSTLY = 100, 32


class Guard:
    """Checks the poles over the parameter range, with resting inputs and under constant inputs from the input range.

    `zeros` is the number of poles at zero that every candidate has from the full model.
    """

    def __init__(self, fom: System, usage: Usage, rng: np.random.Generator, zeros: int = 0) -> None:
        points = range_points(fom)
        self.zeros = zeros
        self.near_zero = _NEAR_ZERO / usage.horizons[-1]
        rest = resting_input(fom)
        self.checks = [
            _Check(
                fom, [Place(point, np.zeros(fom.inputs) if rest is None else rest) for point in points], self.are_kept
            )
        ]
        if fom.bilinear_inputs:
            low, high = usage.input_range(usage.horizons[0]).T
            inputs = low + rng.beta(0.3, 0.3, (_RANDOM_INPUTS, fom.inputs)) * (high - low)
            extremes = product(points[: min(2 ** len(fom.parameters), 16)], (high, low))
            pairs = [*extremes, *zip(cycle(points[::-1]), inputs)]
            if not fom.parameters:
                pairs += [(points[0], u) for u in np.linspace(low, high, _EVEN_INPUTS)]
            self.checks.append(_Check(fom, [Place(point, u) for point, u in pairs], self.are_kept))

    def allows(self, rom: System, places: int | None = None, growth: float = 0.0) -> bool:
        """Poles up to `growth` pass. `places` limits the effort, as does a large order; corners come first."""
        places = places or (_PLACES_WHEN_COSTLY if rom.order > _COSTLY_ORDER else None)
        try:
            return all(check.passes(rom, places, growth) for check in self.checks)
        except SingularError:
            return False

    @property
    def has_excused(self) -> bool:
        """Whether the full model has been found unstable anywhere."""
        return any(check.excused for check in self.checks)

    def places(self) -> list[Place]:
        """Where a candidate has to be stable, as far as is known without asking the full model."""
        return [
            check.places[k]
            for check in self.checks
            for k in (check.required if check.excused else range(len(check.places)))
        ]

    def are_kept(self, poles: np.ndarray) -> np.ndarray:
        """Which of the poles, along the last axis, are those at zero. Rounding leaves them on either side of it."""
        sizes = np.abs(poles)
        return (sizes.argsort(axis=-1).argsort(axis=-1) < self.zeros) & (sizes < self.near_zero)


class _Check:
    """The full model's poles are costly, so it is asked only where a candidate is unstable, and once per place."""

    def __init__(self, fom: System, places: list[Place], are_kept: Callable[[np.ndarray], np.ndarray]) -> None:
        self.fom = fom
        self.places = places
        self.are_kept = are_kept
        self.required: list[int] = []  # places where some candidate was unstable, and the full model not shown to be
        self.excused: set[int] = set()  # places where the full model has an unstable pole itself

    def passes(self, rom: System, count: int | None, growth: float) -> bool:
        for index in dict.fromkeys([*self.required, *range(len(self.places))[:count]]):
            if index in self.excused:
                continue
            if rom.is_second_order and is_passive(*self._frozen(rom, index)):
                continue
            if rom.order > _PROVED_ORDER and surely_decays(*self._frozen(rom, index)):
                continue
            if (pole := self.rightmost_pole(rom, index)).real <= growth:
                continue
            if index in self.required:
                return False
            if not has_unstable_pole(*self._frozen(self.fom, index), near=pole):
                self.required.append(index)
                return False
            self.excused.add(index)
        return True

    def rightmost_pole(self, rom: System, index: int) -> complex:
        at, u = self._frozen(rom, index)
        poles = all_poles(at, u)
        return rightmost(np.where(self.are_kept(poles), 0, poles))

    def _frozen(self, system: System, index: int) -> tuple[Matrices, np.ndarray | None]:
        point, u = self.places[index]
        return Matrices(system, point), u if u.any() else None
