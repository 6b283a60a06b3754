"""The slow end of a second-order system's spectrum."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.second_order.mechanics import Mechanics
from pbmor.system.system import System
from pbmor.system.terms.algebra import negated, with_couplings


class SlowModes(NamedTuple):
    rigid: np.ndarray  # (coordinates, modes), orthonormal
    frequency: float  # of the slowest other mode, roughly


_known: WeakKeyDictionary[System, SlowModes] = WeakKeyDictionary()


def slow_modes(system: System) -> SlowModes:
    """At a generic point, without damping, and at the resting input. The rigid modes are the null space of K."""
    if system not in _known:
        mechanics, ones = Mechanics.of(system), np.ones(system.order // 2)
        stiffness = with_couplings(mechanics.stiffness, mechanics.N_stiffness, mechanics.resting_input)
        undamped = System(E=mechanics.mass, A=negated(stiffness), B=ones, C=ones, parameters=system.parameters)
        slow = SlowPoles(Matrices(undamped, system.parameters.generic_point()), has_chains=False)
        frequency = np.sqrt(slow.slowest_rate) if slow.slowest_rate else 1 / (system.time_scale or 1.0)
        _known[system] = SlowModes(rigid=slow.right, frequency=float(frequency))
    return _known[system]


def share_slow_modes(system: System, other: System) -> None:
    """With a system that has the same M and K."""
    _known[other] = slow_modes(system)
