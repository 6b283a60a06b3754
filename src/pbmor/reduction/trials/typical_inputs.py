"""Inputs that the user expects, for the trials to include."""

import functools
from collections.abc import Mapping

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.offsets import has_offsets, without_added_inputs
from pbmor.inputs.checked import checked_forcing
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.products import with_products
from pbmor.inputs.window import Window
from pbmor.reduction.trials.usage import TIMES
from pbmor.system.system import System

MOST_TYPICAL_INPUTS = 100
_TOLERANCE = 1e-6  # the full and the reduced model see the same fit, so it need not be finer


def typical_forcings(fom: System, typical_inputs: object, time_scale: float | None) -> tuple[Forcing, ...]:
    """From a list or a dict of runs, each with its inputs as `simulate` takes them."""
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
    if (horizon := time_scale or fom.time_scale) is None:
        raise PbmorError("typical_inputs need a time_scale, which says how long they last")
    forcings = []
    for name, inputs in runs.items():
        try:
            forcing = checked_forcing(without_added_inputs(fom), inputs, np.linspace(0, horizon, TIMES), _TOLERANCE)
            if fom.marks.products:
                point = fom.parameters.generic_point()
                forcing = forcing.mapped(functools.partial(with_products, products=fom.marks.products, point=point))
            is_at_rest = not forcing.extremes.any()
        except PbmorError as error:
            raise PbmorError(f"typical_inputs, run {name}: {error}") from None
        if is_at_rest and not (has_offsets(fom) or fom.marks.added_inputs):
            raise PbmorError(f"typical_inputs, run {name}: all inputs are zero up to the time scale, {horizon:g}")
        forcings.append(forcing.mapped(Window.with_constant) if fom.marks.added_inputs else forcing)
    return tuple(forcings)
