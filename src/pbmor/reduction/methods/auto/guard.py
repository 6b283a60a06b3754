"""Refuse a candidate that is unstable where the full model is stable."""

from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from pbmor.analysis.across_range import range_points
from pbmor.analysis.poles import rightmost_pole
from pbmor.errors import SingularError
from pbmor.reduction.usage import Usage
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System


class Place(NamedTuple):
    point: Point
    u: np.ndarray  # a constant input


_MOST_EXCUSES = 12


class Guard:
    """Checks the poles over the parameter range, without input and under constant inputs from the input range."""

    def __init__(self, fom: System, usage: Usage, rng: np.random.Generator) -> None:
        points = range_points(fom)
        self.checks = [_Check(fom, [Place(point, np.zeros(fom.inputs)) for point in points])]
        if fom.bilinear_inputs:
            low, high = usage.input_range(usage.horizons[0]).T
            inputs = low + rng.beta(0.3, 0.3, (128, fom.inputs)) * (high - low)
            extremes = product(points[: min(2 ** len(fom.parameters), 16)], (high, low))
            pairs = [*extremes, *zip(cycle(points[::-1]), inputs)]
            self.checks.append(_Check(fom, [Place(point, u) for point, u in pairs]))

    def allows(self, rom: System, places: int | None = None, growth: float = 0.0) -> bool:
        """Poles up to `growth` pass. `places` limits the effort, as does a large order; corners come first."""
        try:
            return all(check.passes(rom, places or (32 if rom.order > 100 else None), growth) for check in self.checks)
        except SingularError:
            return False

    def weakest_places(self, rom: System, count: int) -> list[Place]:
        """Where the candidate is closest to unstable, of the places where it has to be stable."""
        places = [
            check.places[k]
            for check in self.checks
            for k in (check.required if check.excused else range(len(check.places)))
        ]
        return sorted(places, key=lambda place: -_growth(rom, place))[:count]


class _Check:
    def __init__(self, fom: System, places: list[Place]) -> None:
        self.fom, self.places = fom, places
        self.required: list[int] = []  # places where the full model is stable and some candidate was not
        self.excused: set[int] = set()  # places where the full model is unstable itself

    def passes(self, rom: System, count: int | None, growth: float) -> bool:
        for index in dict.fromkeys([*self.required, *range(len(self.places))[:count]]):
            if index in self.excused or not _growth(rom, self.places[index]) > growth:
                continue
            if index in self.required:
                return False
            # The full model's poles are costly. Once it has often proved unstable, it is not asked again.
            if len(self.excused) < _MOST_EXCUSES and not _growth(self.fom, self.places[index]) > 0:
                self.required.append(index)
                return False
            self.excused.add(index)
        return True


def _growth(system: System, place: Place) -> float:
    point, u = place
    return rightmost_pole(Matrices(system, point), u if u.any() else None).real
