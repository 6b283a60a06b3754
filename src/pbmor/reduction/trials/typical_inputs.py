"""Inputs that the user expects: for the trials to include, and for a check at as many times as they need."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.form import Form
from pbmor.inputs.checked import checked_forcing
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.pace import time_of_a_change
from pbmor.reduction.trials.regime import TIMES
from pbmor.system.system import System
from pbmor.system.time_scales import TimeScale

MOST_TYPICAL_INPUTS = 100
_TOLERANCE = 1e-6  # the full and the reduced model see the same fit, so it need not be finer
_CHANGES_PER_TRIAL = 32  # a random trial holds changes that are so much quicker than itself
_TIMES_PER_CHANGE = 16
_LEAST_TIMES = 2**11
_MOST_TIMES = 2**15


class TypicalInputs(NamedTuple):
    """Each of the user's runs, as the inputs of a form of the model."""

    coarse: tuple[Forcing, ...] = ()  # at the times of a trial
    fine: tuple[Forcing, ...] = ()  # at times that resolve the quickest of them
    time_scale: TimeScale | None = None  # the declared one, widened so that random trials are as quick as they are


def checked_typical_inputs(fom: System, form: Form, given: object, time_scale: TimeScale | None) -> TypicalInputs:
    """Take a list or a dict of runs, each with its inputs as `simulate` takes them. They last the longest time."""
    if given is None:
        return TypicalInputs(time_scale=time_scale)
    runs = _named_runs(given)
    if time_scale is None:
        raise PbmorError("typical_inputs need a time_scale, which says how long they last")
    horizon = time_scale.longest

    def forcings_at(times: np.ndarray) -> tuple[Forcing, ...]:
        return tuple(_forcing(fom, form, name, inputs, times) for name, inputs in runs.items())

    coarse = forcings_at(np.linspace(0, horizon, TIMES))
    quickest = min(time_of_a_change(forcing, fom.inputs) for forcing in coarse)
    count = int(np.clip(_TIMES_PER_CHANGE * horizon / quickest, _LEAST_TIMES, _MOST_TIMES))
    # One random time in each of equal intervals, since even times could all fall between periodic pulses.
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    fine = forcings_at(horizon * np.r_[shares, 1])
    return TypicalInputs(coarse, fine, TimeScale(min(time_scale.shortest, _CHANGES_PER_TRIAL * quickest), horizon))


def _named_runs(given: object) -> dict[str, object]:
    if isinstance(given, Mapping):
        runs = {f"'{name}'": inputs for name, inputs in given.items()}
    elif isinstance(given, list | tuple):
        runs = {str(number): inputs for number, inputs in enumerate(given, 1)}
    else:
        raise PbmorError("typical_inputs must be a list of runs, each with one signal per input, as in [['sin(t)', 1]]")
    if not 1 <= len(runs) <= MOST_TYPICAL_INPUTS:
        raise PbmorError(f"typical_inputs must hold from 1 to {MOST_TYPICAL_INPUTS} runs, not {len(runs)}")
    return runs


def _forcing(fom: System, form: Form, name: str, inputs: Any, times: np.ndarray) -> Forcing:
    try:
        forcing = form.inputs(checked_forcing(fom, inputs, times, _TOLERANCE), fom.parameters.generic_point())
        if not (forcing.extremes.any() or form.system.has_offsets):
            raise PbmorError(f"all inputs are zero up to the time scale, {times[-1]:g}")
    except PbmorError as error:
        raise PbmorError(f"typical_inputs, run {name}: {error}") from None
    return forcing
