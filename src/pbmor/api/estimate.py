"""A reduced model's error in one run, estimated as its distance from a richer model.

That is right as long as the richer model is far more accurate, which is the saturation assumption. A third model, whose
order lies between the two, tests it in any run that is unlike those in which the model was validated.

See S. Hain, M. Ohlberger, M. Radic and K. Urban, "A hierarchical a posteriori error estimator for the reduced basis
method", Adv. Comput. Math. 45 (2019).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.prepare import Purpose
from pbmor.inputs.checked import outside_input_range
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.pace import time_of_a_change
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.midpoint import STEPS
from pbmor.simulation.runs import Runs
from pbmor.system.system import System

Simulate = Callable[[System, Runs], np.ndarray]  # its result has an axis of runs first

# Between the two richer models, over the estimate. If errors fall geometrically, that is then half the true error.
_MOST_GAP = 0.4
_BEYOND = 0.25  # of its range in training, by which a law's argument may leave that
_ROUGH = 1e-2  # the tolerance of the simulation that finds out
_EARLY_SHARE = 0.25  # of the output times. If so many crowd at the start, the run is about those
_LATITUDE = 3  # by which a run may be quicker than the trials


class Estimate(NamedTuple):
    error: np.ndarray  # of the outputs' shape
    is_doubtful: np.ndarray  # (samples,)


def require_richer_models(system: System) -> None:
    """Raise an error that says why the model has no estimate, if it has none."""
    if not system.is_reduced:
        raise PbmorError("only a reduced model has an error to estimate")
    if not system.richer:
        raise PbmorError(
            "this model has no error estimate: it is from an older release, from estimate=False or from a method "
            "other than 'auto', or it was changed since, or so it is with one of its parts. Reduce with 'auto'"
        )


def estimate_of(system: System, runs: Runs, outputs: np.ndarray, simulate: Simulate, tolerance: float) -> Estimate:
    """`outputs` are the model's own in those runs, which share one forcing. `simulate` gives any other model's."""
    *others, richest = system.richer
    better = simulate(richest, runs)
    error = better - outputs
    sizes = _norms(error)
    movements = _norms(outputs - outputs[..., :1, :])
    movements = np.where(movements == 0, _norms(outputs), movements)  # as at a single time
    is_doubtful = ~np.isfinite(sizes) | _varies_what_was_fixed(system, runs)
    found_in_trials = system.provenance.get("estimated_error", system.provenance.get("largest_error_of_a_part", 0))
    is_usual = _is_within_ranges(system, runs) & (sizes <= found_in_trials * movements)
    rows = np.flatnonzero(~is_usual & ~is_doubtful)
    if rows.size:
        gaps = _norms(simulate(others[-1], runs.take(rows)) - better[rows]) if others else 0
        is_settled = gaps <= _MOST_GAP * sizes[rows] + tolerance * movements[rows]
        is_doubtful[rows] = ~is_settled | _takes_laws_further(system, runs.take(rows))
    return Estimate(error, is_doubtful & np.isfinite(movements))


def _is_within_ranges(system: System, runs: Runs) -> np.ndarray:
    is_inside = (system.parameters.low <= runs.points) & (runs.points <= system.parameters.high)
    forcing = runs.forcings[0]
    shortest, longest = _horizons(system)
    is_forcing_usual = shortest <= forcing.horizon <= longest and not any(outside_input_range(system, forcing))
    return np.logical_and(is_inside.all(axis=1), is_forcing_usual)


def _horizons(system: System) -> list[float]:
    """Return the lengths of the shortest and the longest trial."""
    return system.provenance.get("horizons", [0.0, np.inf])


def _takes_laws_further(system: System, runs: Runs) -> np.ndarray:
    """All three models keep few of a law's points, which say nothing of it beyond training, as above a threshold."""
    is_further = np.zeros(runs.size, dtype=bool)
    ranges = system.provenance.get("argument_changes")
    if ranges:
        states = GeneralSimulator(system, Purpose.STATES)(runs, _ROUGH).outputs
        changes = states - system.x0.at_points(system.parameters.columns(runs.points), runs.size).mT
        for Q, (low, high) in zip((Q for law in system.pointwise for Q in law.of.values()), ranges, strict=True):
            distances = np.array([np.abs(Q @ one.T - (low + high) / 2).max(initial=0) for one in changes])
            is_further |= distances > (0.5 + _BEYOND) * (high - low)
    return is_further


def _varies_what_was_fixed(system: System, runs: Runs) -> np.ndarray:
    """All three models may be blind to an input or a parameter whose range was a single value, and so agree."""
    space = system.parameters
    bounds = system.input_range
    is_driven = bounds is not None and ((runs.forcings[0].extremes != bounds) & (np.diff(bounds) == 0)).any()
    return np.logical_or(((space.low == space.high) & (runs.points != space.low)).any(axis=1), is_driven)


def _norms(values: np.ndarray) -> np.ndarray:
    return np.sqrt((values**2).sum(axis=tuple(range(1, values.ndim))))


def too_quick(system: System, forcing: Forcing) -> str | None:
    """Return a warning if the inputs change, or the outputs are asked for, on a shorter time than in any trial."""
    made_for = system.provenance.get("quickest", _horizons(system)[0] / STEPS)
    later = forcing.times[forcing.times > 0]
    early = np.quantile(later, _EARLY_SHARE) if later.size else np.inf
    time = min(time_of_a_change(forcing, system.inputs), early)
    if _LATITUDE * time >= made_for:
        return None
    what = "outputs are asked for from" if time == early else "inputs change within"
    return (
        f"this run is quicker than what the model was made for, so its error may exceed the estimate: its {what} "
        f"about t = {time:.2g}, and the trials went down to {made_for:.2g}. Reduce again with "
        f"time_scale=(shortest, longest){'' if time == early else ', or with this run among the typical_inputs'}"
    )


def doubt(system: System, horizon: float, count: int = 1, samples: int = 1) -> str:
    """Return the warning for so many doubtful estimates. Inputs and parameters out of range have their own."""
    where = f" for {count:,} of {samples:,} samples" * (samples > 1)
    longest = _horizons(system)[-1]
    too_long = f". The trials ended by t = {longest:.3g}" * bool(horizon > longest)
    return (
        f"the error estimate cannot be trusted{where}, since the richer model is out of its depth too: "
        f"reduce again with an input_range, a time_scale and parameter ranges that cover this run{too_long}"
    )
