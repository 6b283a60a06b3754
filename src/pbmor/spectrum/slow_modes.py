"""The slow end of a second-order system's spectrum."""

from typing import NamedTuple

import numpy as np

from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import Mechanics
from pbmor.system.system import System
from pbmor.system.terms.algebra import negated, with_couplings


class SlowModes(NamedTuple):
    rigid: np.ndarray  # (coordinates, modes), orthonormal
    frequency: float  # of the slowest other mode, roughly


@remembered
def slow_modes(system: System) -> SlowModes:
    """Find them at a generic point, without damping, and at the resting input. The rigid modes are K's null space."""
    mechanics = Mechanics.of(system)
    ones = np.ones(system.order // 2)
    stiffness = with_couplings(mechanics.stiffness, mechanics.N_stiffness, mechanics.resting_input)
    undamped = System.of(E=mechanics.mass, A=negated(stiffness), B=ones, C=ones, parameters=system.parameters)
    slow = SlowPoles(Matrices(undamped, system.parameters.generic_point()), has_chains=False)
    frequency = np.sqrt(slow.slowest_rate) if slow.slowest_rate else 1 / (system.longest_time or 1.0)
    return SlowModes(rigid=slow.right, frequency=float(frequency))
