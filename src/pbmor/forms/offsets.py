"""An initial state and a constant source, rewritten as inputs or as constant states.

With x = x0 + z, the change z starts from rest and obeys

    E z' = (A + J) z + H (z kron z) + sum_j N_j z u_j + (B + [N_1 x0, ..., N_m x0]) u + (A x0 + J x0 / 2 + f) 1,

where J is the Jacobian of the quadratic term at x0. The arguments of a pointwise law get their values at x0 as offsets.
So whatever can handle a system at rest can handle this one, and sees only what changes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.own_solver import PaddedOwnSolver
from pbmor.system.system import System, input_labels, real_input_count
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.algebra import block, constant, jacobian_at, joined, placed, summed, times
from pbmor.system.terms.laws import Law


def has_offsets(system: System) -> bool:
    return bool(system.x0.terms or system.f.terms)


def at_rest(system: System) -> System:
    """The system of z, with one more input that stays at 1. Its outputs leave out C x0."""
    J, shape = jacobian_at(system.H, system.x0), (system.order, system.inputs)
    couplings = [placed(times(N, system.x0), shape, column=j) for j, N in enumerate(system.N)]
    return _with_inputs(system, J, summed(system.B, *couplings), [_source(system, J)])


def with_offsets_as_inputs(system: System) -> System:
    """For methods that never simulate: B stays as it is, and all else that drives z is an input of its own."""
    J = jacobian_at(system.H, system.x0)
    columns = [_source(system, J), *(times(N, system.x0) for N in system.N)]
    return _with_inputs(system, J, system.B, [column for column in columns if column.terms])


def without_added_inputs(system: System) -> System:
    """As far as the inputs go, the system that the user knows."""
    own = real_input_count(system)
    if own == system.inputs:
        return system
    result = system.replaced(
        B=block(system.B, columns=slice(own)),
        N=system.N[:own],
        D=None,
        input_range=None,
        input_names=input_labels(system)[:own] if system.input_names else None,
    )
    result.marks = replace(system.marks, added_inputs=0, products=None)
    return result


def _source(system: System, J: AffineMatrix) -> AffineMatrix:
    """What drives z when the inputs rest."""
    quadratic = times(J, system.x0).transformed(lambda column: column / 2)
    return summed(system.f, times(system.A, system.x0), quadratic)


def _with_inputs(system: System, J: AffineMatrix, B: AffineMatrix, columns: list[AffineMatrix]) -> System:
    count, inputs = len(columns), system.inputs + len(columns)
    is_shifted = system.H.terms and system.x0.terms
    laws = [
        replace(law, offsets=times(constant(law.readers), system.x0).stored(sparse=False)) if system.x0.terms else law
        for law in system.pointwise
    ]
    result = system.replaced(
        pointwise=laws,
        **({"A": summed(system.A, J)} if is_shifted else {}),
        B=joined([[B, *columns]]),
        N=[*system.N, *[None] * count],
        D=placed(system.D, (system.outputs, inputs)),
        f=None,
        x0=None,
        input_range=None if system.input_range is None else np.vstack([system.input_range, np.ones((count, 2))]),
        input_names=system.input_names and [*system.input_names, *(f"(source {k + 1})" for k in range(count))],
    )
    result.is_second_order = system.is_second_order
    left_out = times(system.C, system.x0) if system.marks.products and system.marks.products.outputs else None
    result.marks = replace(system.marks, added_inputs=count, left_out=left_out)
    if result.own_solver is not None:
        result.own_solver = PaddedOwnSolver(result.own_solver, system.inputs)
    return result


def with_constant_states(
    system: System,
    values: AffineMatrix,
    *,
    A: AffineMatrix,
    N: Sequence[AffineMatrix],
    C: AffineMatrix,
    H: AffineMatrix | None = None,
    laws: Sequence[Law] = (),
) -> System:
    """One more state for each term of `values`, which stays at that term's coefficient. A, N and C get these columns.

    H and the laws are given anew, on the old and the new states.
    Each is held there by a pole of its own, since one at zero would make H(0) and the H2 norm undefined.
    """
    count, order = len(values.terms), system.order + len(values.terms)
    unit, rate = np.eye(count), Matrices.at_centre(system).fastest_rate
    held = AffineMatrix((count, 1), tuple(Term(term.coefficient, unit[:, [k]]) for k, term in enumerate(values.terms)))
    couplings = [joined([pair]) for pair in zip(system.N, N, strict=True)]
    return system.replaced(
        E=joined([[system.E, None], [None, constant(unit)]]),
        A=joined([[system.A, A], [None, constant(-rate * unit)]]),
        N=[placed(one, (order, order)) for one in couplings],
        B=placed(system.B, (order, system.inputs)),
        C=joined([[system.C, C]]),
        H=H and placed(H, (order, order**2)),
        pointwise=laws,
        f=joined([[system.f], [held.transformed(lambda column: rate * column)]]),
        x0=joined([[system.x0], [held]]),
    )
