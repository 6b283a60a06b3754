"""How a model will be driven: for how long and how hard. What nobody declared is estimated from the matrices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.analysis.poles import rightmost_pole
from pbmor.checks import checked_input_range, positive_number
from pbmor.simulation.forcing import Forcing
from pbmor.system.matrices import Matrices
from pbmor.system.system import System

SMALL_OUTPUT = 0.1  # errors are relative to at least this share of the size that the gain predicts


class Usage(NamedTuple):
    horizons: np.ndarray  # from the shortest trial to the longest
    bounds: np.ndarray  # (inputs, 2)
    factors: np.ndarray  # scale the bounds, one per horizon
    smallest_amplitude: float  # as a share of the bounds

    def input_range(self, horizon: float) -> np.ndarray:
        return self.bounds * np.exp(np.interp(np.log(horizon), np.log(self.horizons), np.log(self.factors)))

    def least_size(self, system: System, point: np.ndarray, forcing: Forcing) -> float:
        """What a short trial's output counts as at least: it may end before any signal has reached the sensors."""
        share = forcing.times[-1] / self.horizons[-1]
        return SMALL_OUTPUT * share * predicted_size(system, point, forcing, self.horizons[-1]) if share < 0.5 else 0.0


def predicted_size(system: System, point: np.ndarray, forcing: Forcing, horizon: float) -> float:
    """The output's root mean square, roughly, from the gain of the linear part on that time scale."""
    at = Matrices(system, point)
    return float(np.linalg.norm((at.C @ at.factorize(2 / horizon).solve(at.B) + at.D) * forcing.input_sizes))


def usage_of(fom: System, input_range: ArrayLike | None, time_scale: float | None) -> Usage:
    """An estimate may be far off, so trials then cover decades around it."""
    at = Matrices.at_centre(fom)
    T = fom.time_scale if time_scale is None else positive_number(time_scale, "time_scale")
    bounds = fom.input_range if input_range is None else checked_input_range(input_range, fom.inputs)
    if T is None:
        T = settling_time(at)
        horizons = np.geomspace(np.clip(100 / at.fastest_rate, T / 1000, T / 10), 2 * T, 4)
    else:
        horizons = np.geomspace(T / 1.25, T * 1.25, 4)
    if bounds is not None:
        return Usage(horizons=horizons, bounds=bounds, factors=np.ones(4), smallest_amplitude=0.3)
    sizes = np.array([_nonlinear_size(at, horizon) for horizon in horizons])
    return Usage(
        horizons=horizons, bounds=np.tile([-1.0, 1.0], (fom.inputs, 1)), factors=sizes, smallest_amplitude=0.01
    )


def settling_time(at: Matrices) -> float:
    """Three time constants of the slowest decay; without one, a hundred of the fastest."""
    decay = abs(rightmost_pole(at).real)
    return 3 / decay if decay > 0 else 100 / at.fastest_rate


def _nonlinear_size(at: Matrices, horizon: float) -> float:
    """The input size at which the second subsystem's output rivals the first's within the horizon."""
    if not at.system.bilinear_inputs:
        return 1.0
    solver = at.factorize(2 / horizon)
    X = solver.solve(at.B)
    first = np.linalg.norm(at.C @ X)
    second = np.linalg.norm([at.C @ solver.solve(at.N[j] @ X) for j in at.system.bilinear_inputs])
    return float(first / second) if first and second else 1.0
