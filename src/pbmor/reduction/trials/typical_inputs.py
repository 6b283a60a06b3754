"""Inputs that the user expects, for the trials to include."""

from collections.abc import Mapping

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.form import Form
from pbmor.inputs.checked import checked_forcing
from pbmor.inputs.forcing import Forcing
from pbmor.reduction.trials.regime import TIMES
from pbmor.system.system import System

MOST_TYPICAL_INPUTS = 100
_TOLERANCE = 1e-6  # the full and the reduced model see the same fit, so it need not be finer


def typical_forcings(fom: System, form: Form, typical_inputs: object, time_scale: float | None) -> tuple[Forcing, ...]:
    """Return the inputs of that form of the model, from a list or a dict of runs as `simulate` takes them."""
    if typical_inputs is None:
        return ()
    if isinstance(typical_inputs, Mapping):
        runs = {f"'{name}'": inputs for name, inputs in typical_inputs.items()}
    elif isinstance(typical_inputs, list | tuple):
        runs = {str(number): inputs for number, inputs in enumerate(typical_inputs, 1)}
    else:
        raise PbmorError("typical_inputs must be a list of runs, each with one signal per input, as in [['sin(t)', 1]]")
    if not 1 <= len(runs) <= MOST_TYPICAL_INPUTS:
        raise PbmorError(f"typical_inputs must hold from 1 to {MOST_TYPICAL_INPUTS} runs, not {len(runs)}")
    horizon = time_scale or fom.time_scale
    if horizon is None:
        raise PbmorError("typical_inputs need a time_scale, which says how long they last")
    forcings = []
    for name, inputs in runs.items():
        try:
            forcing = checked_forcing(fom, inputs, np.linspace(0, horizon, TIMES), _TOLERANCE)
            forcing = form.inputs(forcing, fom.parameters.generic_point())
            is_zero = not forcing.extremes.any()
        except PbmorError as error:
            raise PbmorError(f"typical_inputs, run {name}: {error}") from None
        if is_zero and not form.system.has_offsets:
            raise PbmorError(f"typical_inputs, run {name}: all inputs are zero up to the time scale, {horizon:g}")
        forcings.append(forcing)
    return tuple(forcings)
