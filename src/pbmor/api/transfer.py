"""`BilinearSystem.transfer_function`."""

import numpy as np
from numpy.typing import ArrayLike

from pbmor.analysis.transfer.subsystems import subsystem
from pbmor.analysis.transfer.symmetric import symmetric_subsystem
from pbmor.api.operating_point import at_operating_point
from pbmor.checks import checked_shifts
from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose, prepare
from pbmor.forms.units.scaling import looks_uneven
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import PointLike
from pbmor.system.system import System, refuse_terms


def transfer_function(
    given: System, shifts: ArrayLike, p: PointLike, derivative: str | None, *, symmetric: bool, inputs: object
) -> np.ndarray:
    shifts = checked_shifts(shifts).ravel()
    if inputs is not None and (len(shifts) > 1 or derivative in ("jacobian", "hessian")):
        raise PbmorError("at an operating point there is only H_1, and only its derivative by the shift")
    at = at_operating_point(given, p, inputs)
    system = at.system
    if symmetric and len(shifts) > 2:
        raise PbmorError(f"the symmetric form is there for one or two shifts, not for {len(shifts)}")
    if len(shifts) > 1 and not symmetric:
        refuse_terms(system, f"the regular form of H_{len(shifts)}", H="give two shifts, with symmetric=True")
    if len(shifts) > 1 and not (system.has("N", "H")):
        warn(
            f"{len(shifts)} shifts ask for H_{len(shifts)}, which is zero since the model has no N; "
            "for H_1 at several frequencies, call frequency_response"
        )
    if looks_uneven(at):
        at = Matrices(prepare(system, Purpose.SOLVES).system, at.point)
    if symmetric and len(shifts) == 2:
        return symmetric_subsystem(at, shifts, [np.eye(system.inputs)] * 2, derivative)
    return subsystem(at, shifts, np.eye(system.inputs), derivative)
