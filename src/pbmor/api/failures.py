"""Say why a simulation has failed."""

import contextlib

import numpy as np

from pbmor.analysis.stability.verdict import instability
from pbmor.errors import PbmorError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.guards.guard import jumping_law
from pbmor.simulation.law_faults import chattering
from pbmor.simulation.runs import Status
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.terms.table import TERMS

_FAILURES = {Status.DIVERGED: "diverged", Status.STALLED: "stalled: its steps became too short or too many"}


def why_it_failed(
    at: Matrices, forcing: Forcing, x0: np.ndarray | None, status: int, tangents: tuple[str, ...] = ()
) -> str:
    """Return a sentence for the user about a run that has ended with that status."""
    # To repeat a run that has stalled by its jumps would take as long again.
    jumping = jumping_law(at.system) if status == Status.STALLED else None
    fault = chattering(jumping) if jumping else _law_at_fault(at, forcing, x0)
    if fault:
        return fault + f" ({at.describe()})" * bool(at.system.parameters)
    return f"the simulation {_FAILURES[status]}; {_diagnosis(at, tangents)}"


def _law_at_fault(at: Matrices, forcing: Forcing, x0: np.ndarray | None) -> str | None:
    if not at.system.pointwise:
        return None
    system = at.system if x0 is None else at.system.replaced(x0=x0)
    with contextlib.suppress(PbmorError):  # a coefficient is at fault, which the diagnosis finds
        return GeneralSimulator(system).law_at_fault(forcing, at.point)
    return None


def _diagnosis(at: Matrices, tangents: tuple[str, ...]) -> str:
    try:
        form = Matrices(prepare(at.system, Purpose.ANALYSIS).system, at.point)
        form.by_name()
        for name in tangents:
            form.derivative((name,)).by_name()
        problem = instability(at)
    except PbmorError as error:
        return str(error)
    nonlinear = [term.in_words for term in TERMS if term.is_nonlinear and at.system.has(term.name)]
    suspect = f"{nonlinear[-1]} may make the state blow up" if nonlinear else "the input may destabilise the model"
    return f"the model is {problem}" if problem else f"{suspect} ({at.describe()})"
