"""The linear system that small changes obey, about the steady state under constant inputs."""

import numpy as np

from pbmor.analysis.operating_point.steady_state import SteadyStates
from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose, prepare
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.ports.names import bare_names
from pbmor.system.second_order.mechanics import with_blocks_of
from pbmor.system.system import System


def linearised(system: System, point: Point, u: np.ndarray) -> System:
    """Return a system without parameters, whose states, inputs and outputs are the changes from that steady state."""
    at = Matrices(system, point, u=u)
    x = _state_that_matters(system, point, u)
    for law in at.laws:
        name = law.steep_variable(x, u)
        if name:
            text = law.law.expression.text
            raise PbmorError(f"the model cannot be linearised there: the law '{text}' has an infinite slope in {name}")
    B = sum((law.by_inputs(x, u) for law in at.laws), at.B.copy())
    C = at.C
    D = at.D.copy()
    for j in system.bilinear_inputs:
        B[:, j] += at.N[j] @ x
    for name in system.named_inputs:
        j = bare_names(system.input_names).index(name)
        slope = at.derivative((name,))
        try:
            B[:, j] += slope.frozen(u) @ x + slope.B @ u + slope.f
            D[:, j] += slope.C @ x + slope.D @ u
        except PbmorError as error:
            raise PbmorError(f"the model cannot be linearised there: {error}") from None
    linear = System.of(
        E=at.E, A=at.frozen(u, x), B=B, C=C, D=D, input_names=system.input_names, output_names=system.output_names
    )
    return with_blocks_of(system, linear)


def _state_that_matters(system: System, point: Point, u: np.ndarray) -> np.ndarray:
    """Return the steady state. Where nothing multiplies the state, any will do, and there need be no steady one."""
    form = prepare(system, Purpose.ANALYSIS)
    prepared = form.system
    prepared.dependent_inputs.require_finite(point, u)
    if not (prepared.is_nonlinear or prepared.bilinear_inputs or form.parts):
        return np.zeros(system.order)
    steady_states = SteadyStates(prepared)
    x = steady_states(Matrices(prepared, point), prepared.dependent_inputs.filled(point, u))
    if steady_states.is_at_a_jump:
        warn("the steady state is held at a jump of a law, which the linearisation leaves out: smooth the law")
    return x
