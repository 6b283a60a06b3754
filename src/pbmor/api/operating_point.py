"""Constant inputs: `BilinearSystem.steady_state`, and the operating point of a linear analysis."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.analysis.operating_point.linearisation import linearised
from pbmor.analysis.operating_point.steady_state import SteadyStates
from pbmor.analysis.stability.verdict import Verdict, stability_of
from pbmor.api.excursions import Excursions
from pbmor.checks import is_labelled, real_numbers
from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.checked import beyond_input_range
from pbmor.inputs.columns import columns_by_input
from pbmor.progress.tasks import doing
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import described
from pbmor.system.parameters import PointLike, PointsLike
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System

_CHECKED_SAMPLES = 16  # of a batch, at which the poles are sought


def steady_outputs(system: System, u: object, p: PointsLike) -> np.ndarray:
    """See `BilinearSystem.steady_state`."""
    inputs, has_many_inputs = constant_inputs(system, u)
    points, has_many_points = system.parameters.one_or_many(p)
    if has_many_inputs and has_many_points and len(inputs) != len(points):
        raise PbmorError(f"there are {len(inputs)} rows of inputs, but {len(points)} parameter points")
    count = len(inputs) if has_many_inputs else len(points)
    form = prepare(system, Purpose.ANALYSIS)
    dependent = form.system.dependent_inputs
    inputs, points = (np.broadcast_to(rows, (count, rows.shape[1])) for rows in (inputs, points))
    outputs = np.full((count, system.outputs), np.nan)
    steady_state = SteadyStates(form.system)
    excursions = Excursions.of(system)
    failures = []
    unstable = []
    for row, (point, free) in enumerate(zip(points, inputs, strict=True)):
        doing(f"{row:,} of {count:,} steady states found" if row else "solving")
        at = Matrices(form.system, point)
        try:
            dependent.require_finite(point, free)
            v = dependent.filled(point, free)
            x = steady_state(at, v)
            outputs[row] = form.outputs((at.C @ x + at.D @ v)[None], free[None], point[None])[0]
        except PbmorError as error:
            if not (has_many_inputs or has_many_points):
                raise
            failures.append(error)
            continue
        if excursions:
            excursions.add_states(x[None], free[None], point)
        if not system.is_nonlinear and row % math.ceil(count / _CHECKED_SAMPLES) == 0:
            found = stability_of(form.system, point, v)
            if found.verdict is Verdict.UNSTABLE:
                unstable.append(f"({described(form.system, point, v)}): it has a pole at {found.pole:.4g}")
    for text in excursions.warnings().values() if excursions else ():
        warn(text)
    if failures:
        warn(f"{len(failures)} of {count} samples failed, and their outputs are NaN. For the first, {failures[0]}")
    if unstable:
        warn(f"the model never reaches its steady state, since it is unstable {unstable[0]}")
    return outputs if has_many_inputs or has_many_points else outputs[0]


def at_operating_point(system: System, p: PointLike, inputs: object) -> Matrices:
    """Return the linear part, or with constant inputs the linearisation about their steady state."""
    point = system.parameters.point(p)
    if inputs is not None:
        return Matrices.at_centre(linearised(system, point, one_constant_input(system, inputs)))
    if system.named_inputs or system.pointwise:
        named = f"the coefficients name the input(s) {', '.join(system.named_inputs)}"
        raise PbmorError(
            f"{named if system.named_inputs else 'the model has pointwise laws'}, so this needs an operating point: "
            "give a constant value for each input, as inputs=, or on the command line as --input NAME=VALUE"
        )
    return Matrices(system, point)


def one_constant_input(system: System, given: object, *, warn_outside: bool = True) -> np.ndarray:
    """Return one value for each input."""
    inputs, is_batch = constant_inputs(system, given, warn_outside=warn_outside)
    if is_batch:
        raise PbmorError("an operating point or a step has one value for each input, and no batch of them")
    return inputs[0]


def constant_inputs(system: System, given: Any, *, warn_outside: bool = True) -> tuple[np.ndarray, bool]:
    """Return them in rows, and whether they were given as a batch. It warns outside a reduced model's range."""
    if isinstance(given, list | tuple) and given and all(isinstance(row, Mapping) for row in given):
        return np.vstack([constant_inputs(system, row)[0] for row in given]), True
    if isinstance(given, Mapping) or is_labelled(given):
        labels, columns = zip(*given.items(), strict=True) if len(given) else ((), ())
        order = columns_by_input(list(map(str, labels)), system.input_names)
        if system.input_names and len(order) < system.inputs:
            names = ", ".join(bare_names(system.input_names))
            raise PbmorError(
                f"there are constants for {', '.join(map(str, labels)) or 'no input'}, but the inputs are {names}"
            )
        unused = [str(label) for k, label in enumerate(labels) if k not in order and label in system.parameters]
        if unused:
            warn(f"{', '.join(unused)} among the inputs is not used: give parameters as p")
        values = [real_numbers(columns[k], f"the constant input {labels[k]}") for k in order]
        if len({one.shape for one in values} - {()}) > 1:
            raise PbmorError("each constant input is a number, or as many numbers as the others")
        given = np.stack(np.broadcast_arrays(*values), axis=-1) if values else ()
    u = np.atleast_1d(real_numbers(given, "constant inputs"))
    if u.ndim > 2 or u.shape[-1] != system.inputs or not np.isfinite(u).all():
        raise PbmorError(
            f"the model needs a finite constant for each of its {system.inputs} input(s), not {given!r:.80}"
        )
    rows = np.atleast_2d(u)
    if warn_outside and len(rows):
        for excess in beyond_input_range(system, np.c_[rows.min(axis=0), rows.max(axis=0)]):
            warn(excess)
    return rows, u.ndim == 2
