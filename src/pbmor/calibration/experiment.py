"""A model under the measured run's inputs, as a function of its free parameters' positions in their ranges."""

from typing import NamedTuple

import numpy as np

from pbmor.calibration.coordinates import Ranges
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs
from pbmor.system.parameters import Points
from pbmor.system.system import System
from pbmor.system.tangents import Tangents


class Linearised(NamedTuple):
    outputs: np.ndarray  # (times, outputs)
    jacobian: np.ndarray  # (free parameters, times, outputs): by their positions


class Experiment:
    """A position runs from 0 to 1 across the parameter's range, on its own scale."""

    def __init__(self, system: System, forcing: Forcing, fixed: np.ndarray, tolerance: float) -> None:
        """`fixed` has a value for each parameter, which is NaN for a free one."""
        self.system = system
        self.forcing = forcing
        self.fixed = fixed
        self.free = np.flatnonzero(np.isnan(fixed))
        self.ranges = Ranges.of(system.parameters, self.free)
        self.tolerance = tolerance
        self._plain = GeneralSimulator(system)
        self.tangents = Tangents(system.parameters, tuple(list(system.parameters)[k] for k in self.free))
        self._with_tangents = GeneralSimulator(system, tangents=self.tangents.names)

    def points(self, positions: np.ndarray) -> Points:
        unit = np.zeros((len(positions), len(self.fixed)))
        unit[:, self.free] = positions
        return np.where(np.isnan(self.fixed), self.system.parameters.from_unit_cube(unit), self.fixed)

    def slopes(self, position: np.ndarray) -> np.ndarray:
        """Of the free parameters, by their positions."""
        return self.system.parameters.slopes(self.points(position[None]))[0, self.free]

    def outputs(self, positions: np.ndarray, tolerance: float) -> np.ndarray:
        """Shape (positions, times, outputs), with NaN where a simulation fails."""
        return self._plain(Runs.under(self.forcing, self.points(positions)), tolerance).outputs

    def linearised(self, position: np.ndarray, tolerance: float) -> Linearised:
        points = self.points(position[None])
        response = self._with_tangents(Runs.under(self.forcing, points), tolerance)
        outputs, jacobian = self.tangents.split(response.outputs, points)
        return Linearised(outputs=outputs[0], jacobian=jacobian[0] * self.slopes(position)[:, None, None])
