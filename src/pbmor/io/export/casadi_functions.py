"""The model as CasADi functions, for optimal control and estimation."""

import math
import operator
from typing import Any

import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.export.operations import value_of
from pbmor.io.export.prepared import Prepared
from pbmor.linalg.arrays import Matrix, is_sparse
from pbmor.linalg.deficiency import inverse_by_blocks
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.pairs import Pairs

try:
    import casadi as ca
except ImportError:
    raise PbmorError("CasADi is not installed: pip install 'pbmor[casadi]'") from None

_SYMBOLIC_SOLVE = 64  # unknowns. Up to it a solve is written out, so that the functions take SX symbols too
_OVERFLOW = 709.0  # exp is infinite beyond it
_OPERATIONS: dict[str, Any] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "abs": ca.fabs, "min": ca.fmin, "max": ca.fmax, "step": lambda x: x >= 0,
}  # fmt: skip


def casadi_functions(given: System) -> dict[str, Any]:
    """See `BilinearSystem.casadi`."""
    model = Prepared.of(given, "CasADi")
    system = model.system
    own = model.with_mass
    units = ca.DM(model.units[: model.with_mass])
    x = ca.MX.sym("x", own)
    u = ca.MX.sym("u", system.inputs)
    p = ca.MX.sym("p", len(system.parameters))
    terms = _Terms(system, u, p)
    centre = model.centre
    state = x / units
    if own < system.order:
        state = _with_constraints_met(model, terms, state)
    mass = terms.matrix(system.E)[:own, :own] if system.E.parameters else None
    rate = units * _solved(mass, terms.right_side(state)[:own], sp.csr_array(centre.E)[:own, :own])
    output = terms.times(system.C, state) + terms.times(system.D, u)
    return {
        "rate": ca.Function("rate", [x, u, p], [ca.densify(rate)], ["x", "u", "p"], ["rate"]),
        "output": ca.Function("output", [x, u, p], [ca.densify(output)], ["x", "u", "p"], ["y"]),
        "x0": ca.Function("x0", [p], [ca.densify(units * terms.times(system.x0, 1)[:own])], ["p"], ["x0"]),
    }


def _with_constraints_met(model: Prepared, terms: "_Terms", with_mass: Any) -> Any:
    """Return the whole state. Each law in a chain takes one more step, for which the slopes of A and N will do."""
    own = model.with_mass
    massless = ca.MX.sym("massless", model.system.order - own)
    state = ca.vertcat(with_mass, massless)
    constraints = terms.right_side(state)[own:]
    slopes = ca.jacobian(terms.right_side(state, with_laws=False)[own:], massless)
    at_centre = sp.csr_array(model.centre.A)[own:, own:]
    found = ca.MX(ca.DM(model.start[own:]))
    for steps_left in reversed(range(model.newton_steps)):
        misfit, matrix = ca.substitute([constraints, slopes], [massless], [found])
        if steps_left:  # until its turn, a law may read values outside its domain
            misfit = ca.if_else(ca.fabs(misfit) < math.inf, misfit, 0)
        found = found - _solved(matrix, misfit, at_centre)
    return ca.vertcat(with_mass, found)


def _solved(matrix: Any, side: Any, at_centre: sp.csr_array) -> Any:
    """Without a matrix, it is the one at the centre. Else that brings it near the identity, which needs no pivots."""
    size = at_centre.shape[0]
    if not size:
        return side
    inverse = _constant(inverse_by_blocks(at_centre, "E, or the constraints' block of A"))
    if matrix is None:
        return inverse @ side
    if size > _SYMBOLIC_SOLVE:
        return ca.solve(inverse @ matrix, inverse @ side)
    M = ca.SX.sym("M", size, size)
    b = ca.SX.sym("b", size)
    return ca.Function("solve", [M, b], [ca.solve(M, b)])(ca.densify(inverse @ matrix), inverse @ side)


def _power(base: Any, exponent: Any) -> Any:
    """At zero, the chain rule would multiply an infinite slope by zero, as in abs(T)^0.25*T. So the base avoids it."""
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    if is_whole or isinstance(base, float):
        return base**exponent
    is_zero = (base == 0) * (exponent >= 0)
    return (1 - is_zero) * (base + is_zero) ** exponent + is_zero * ((exponent == 0) + (exponent == 1) * base)


def _operate(name: str, *operands: Any) -> Any:
    if name in ("**", "sqrt"):
        return _power(operands[0], operands[1] if name == "**" else 0.5)
    if name == "exp":  # within a saturation, its slope is multiplied by zero
        return ca.exp(ca.fmin(operands[0], _OVERFLOW))
    return (_OPERATIONS.get(name) or getattr(ca, name))(*operands)


def _constant(M: Matrix) -> Any:
    return ca.DM(sp.csc_matrix(M).sorted_indices() if is_sparse(M) else M)


class _Terms:
    """A system's terms, as expressions in the symbols of its inputs and parameters."""

    def __init__(self, system: System, u: Any, p: Any) -> None:
        self.system = system
        self.u = u
        self.scalars = {name: u[j] for j, name in enumerate(bare_names(system.input_names))}
        self.scalars |= {name: p[k] for k, name in enumerate(system.parameters)}

    def matrix(self, affine: AffineMatrix) -> Any:
        parts = (value_of(theta, self.scalars, _operate) * _constant(M) for theta, M in affine.terms)
        return sum(parts, ca.MX(*affine.shape))

    def times(self, affine: AffineMatrix, vector: Any) -> Any:
        parts = (value_of(theta, self.scalars, _operate) * (_constant(M) @ vector) for theta, M in affine.terms)
        return sum(parts, ca.MX(affine.shape[0], 1))

    def right_side(self, x: Any, *, with_laws: bool = True) -> Any:
        system = self.system
        u = self.u
        total = self.times(system.A, x) + self.times(system.B, u) + self.times(system.f, 1)
        for j in system.bilinear_inputs:
            total += u[j] * self.times(system.N[j], x)
        for theta, H in system.H.terms:
            pairs = Pairs.of(H)
            products = x[pairs.first.tolist(), 0] * x[pairs.second.tolist(), 0]
            total += value_of(theta, self.scalars, _operate) * (_constant(pairs.weights) @ products)
        for law in system.pointwise if with_laws else ():
            arguments = {name: _constant(Q) @ x for name, Q in law.of.items()}
            values = value_of(law.expression, self.scalars | arguments, _operate)
            total += _constant(law.into) @ (values + ca.DM.zeros(law.points))
        return total
