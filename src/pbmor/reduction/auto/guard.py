"""Refuse a candidate that is unstable where the full model is stable."""

from itertools import cycle

import numpy as np

from pbmor.errors import SingularError
from pbmor.reduction.auto.usage import Usage
from pbmor.reduction.verification import range_points
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices
from pbmor.system.stability import rightmost_pole

_MOST_EXCUSES = 12


class Guard:
    """Checks the poles over the parameter range, without input and under constant inputs from the input range."""

    def __init__(self, fom: BilinearSystem, usage: Usage, rng: np.random.Generator) -> None:
        points = range_points(fom)
        self.checks = [_Check(fom, [(point, None) for point in points])]
        if fom.bilinear_inputs:
            low, high = usage.input_range(usage.horizons[0]).T
            shares = np.vstack([np.ones(fom.inputs), np.zeros(fom.inputs), rng.beta(0.3, 0.3, (126, fom.inputs))])
            self.checks.append(_Check(fom, list(zip(cycle(points), low + shares * (high - low)))))

    def allows(self, rom: BilinearSystem, places: int | None = None) -> bool:
        """`places` limits the effort. Large candidates get fewer places, and the corners come first."""
        try:
            return all(check.passes(rom, places or (32 if rom.order > 100 else None)) for check in self.checks)
        except SingularError:
            return False


class _Check:
    def __init__(self, fom: BilinearSystem, places: list[tuple[np.ndarray, np.ndarray | None]]) -> None:
        self.fom, self.places = fom, places
        self.telling: list[int] = []  # places where the full model is stable and some candidate was not
        self.excused: set[int] = set()  # places where the full model is unstable itself

    def passes(self, rom: BilinearSystem, count: int | None) -> bool:
        for index in dict.fromkeys([*self.telling, *range(len(self.places))[:count]]):
            if index in self.excused or not self._is_unstable(rom, index):
                continue
            if index in self.telling:
                return False
            # The full model's poles are costly. Once it has often proved unstable, it is not asked again.
            if len(self.excused) < _MOST_EXCUSES and not self._is_unstable(self.fom, index):
                self.telling.append(index)
                return False
            self.excused.add(index)
        return True

    def _is_unstable(self, system: BilinearSystem, index: int) -> bool:
        point, u = self.places[index]
        return rightmost_pole(Matrices(system, point), u).real > 0
