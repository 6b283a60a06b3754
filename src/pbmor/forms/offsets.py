"""Rewrite a system with an initial state or a constant source as one that starts from zero.

With x = x0 + z, the change z starts from zero and obeys

    E z' = (A + J) z + H (z kron z) + sum_j N_j z u_j + (B + [N_1 x0, ..., N_m x0]) u + (A x0 + J x0 / 2 + f) 1,

where J is the Jacobian of the quadratic term at x0. The arguments of a pointwise law get their values at x0 as offsets.
So integrators and methods need to know neither x0 nor f, and see only what changes.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.field import observed
from pbmor.forms.form import Form, for_each_run
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.window import Window
from pbmor.system.own_solver import PaddedOwnSolver
from pbmor.system.parameters import Point, Points
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.tangents import Tangents
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import constant, jacobian_at, joined, placed, summed, times

_Sources = dict[int | None, AffineMatrix]  # the column of B for each further input, by the input that it repeats


@dataclass(frozen=True, eq=False)
class ZeroStartForm(Form):
    """Its system has further inputs, and outputs that lack the `offset` C x0."""

    repeated: tuple[int | None, ...] = ()  # the input that each further one repeats, or None if it stays at 1
    tangents: tuple[str, ...] = ()

    def inputs(self, forcing: Forcing, point: Point) -> Forcing:
        return forcing.mapped(lambda window: functools.reduce(Window.with_further_input, self.repeated, window))

    def outputs(self, y: np.ndarray, u: np.ndarray | None, points: Points) -> np.ndarray:
        assert self.offset is not None
        offsets = Tangents(self.system.parameters, self.tangents).of_matrix(self.offset, points)
        return y + for_each_run(offsets[:, :, 0], like=y)

    def restore(self, reduced: System) -> System:
        """No term holds a constant output. So bases project the given system itself, which keeps x0 in its states."""
        raise PbmorError("only a method that projects can reduce a model with x0 or f")


def starting_from_zero(system: System, tangents: tuple[str, ...] = ()) -> Form | None:
    """Rewrite a system with x0 or f. Its outputs then come with tangents for those parameters."""
    if not system.has_offsets:
        return None
    form = with_constant_input(system)
    return replace(form, tangents=tangents) if tangents else form


@remembered
def with_constant_input(system: System) -> ZeroStartForm:
    """Return the system of z, with one more input that stays at 1."""
    couplings = [placed(times(N, system.x0), system.B.shape, column=j) for j, N in enumerate(system.N)]
    return _with_sources(system, summed(system.B, *couplings), {None: _source(system)})


def with_offsets_as_inputs(system: System) -> Form | None:
    """Rewrite for methods that never simulate: B stays as it is, and all else that drives z is an input of its own."""
    if not system.has_offsets:
        return None
    sources: _Sources = {None: _source(system)}
    sources |= {j: times(N, system.x0) for j, N in enumerate(system.N)}
    return _with_sources(system, system.B, {j: column for j, column in sources.items() if column.terms})


def _source(system: System) -> AffineMatrix:
    """Return what drives z when all inputs are zero."""
    quadratic = times(jacobian_at(system.H, system.x0), system.x0).transformed(lambda column: column / 2)
    return summed(system.f, times(system.A, system.x0), quadratic)


def _with_sources(system: System, B: AffineMatrix, sources: _Sources) -> ZeroStartForm:
    count = len(sources)
    J = jacobian_at(system.H, system.x0)
    laws = list(system.pointwise)
    if system.has("x0"):
        laws = [replace(law, offsets=times(constant(law.readers), system.x0).stored(sparse=False)) for law in laws]
    rewritten = system.replaced(
        **({"A": summed(system.A, J)} if J.terms else {}),
        B=joined([[B, *sources.values()]]),
        N=[*system.N, *[None] * count],
        D=placed(system.D, (system.outputs, system.inputs + count)),
        f=None,
        x0=None,
        pointwise=laws,
        input_range=None if system.input_range is None else np.vstack([system.input_range, np.ones((count, 2))]),
        input_names=system.input_names and [*system.input_names, *(f"(source {k + 1})" for k in range(count))],
    )
    rewritten = rewritten.with_(
        dependent_inputs=replace(system.dependent_inputs, constants=count),
        own_solver=PaddedOwnSolver(system.own_solver, system.inputs) if system.own_solver and not J.terms else None,
        is_second_order=system.is_second_order,
    )
    return ZeroStartForm(rewritten, offset=times(observed(system), system.x0), repeated=tuple(sources))
