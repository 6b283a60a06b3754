"""Simulate any system, by rewriting it until it starts from rest."""

import functools
from dataclasses import replace

import scipy.sparse as sp

from pbmor.simulation import propagator
from pbmor.simulation.cases import Cases, Response
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.settling import with_settling
from pbmor.simulation.simulator import Rescale, Simulator
from pbmor.system.algebra import times
from pbmor.system.constraints import has_constraints, semi_explicit
from pbmor.system.elimination import eliminated
from pbmor.system.offsets import at_rest, has_offsets
from pbmor.system.system import System

_REMEMBERED_FORCINGS = 8


class GeneralSimulator:
    def __init__(
        self, system: System, rescale: Rescale, *, of_states: bool = False, tangents: tuple[str, ...] = ()
    ) -> None:
        """With `of_states`, the responses hold the states in place of the outputs."""
        observed, is_singular = (
            observing(system, sp.eye_array(system.order, format="csr")) if of_states else system,
            has_constraints(system),
        )
        if is_singular:
            form = semi_explicit(observed)
            observed = form if form.marks.observes_basis else eliminated(form)
            is_singular = observed is form
        self.offset = None
        if has_offsets(observed):
            self.offset = system.x0 if observed.marks.observes_basis else times(observed.C, observed.x0)
            observed = at_rest(observed)
        self.simulator = Simulator(observed, rescale, is_singular=is_singular, tangents=tangents)
        self._rewritten = functools.lru_cache(_REMEMBERED_FORCINGS)(self._rewrite)

    def __call__(self, cases: Cases, tolerance: float) -> Response:
        if self.offset is not None or self.simulator.is_singular:
            cases = cases._replace(forcings=list(map(self._rewritten, cases.forcings)))
        if self.offset is None:
            return self.simulator(cases, tolerance)
        offsets = self.simulator.with_tangents(self.offset, cases.points)[:, :, 0]
        response = self.simulator(cases._replace(offsets=offsets), tolerance)
        response.outputs[:] += offsets[:, None]
        return response

    def warm_up(self) -> None:
        self.simulator.warm_up()

    def _rewrite(self, forcing: Forcing) -> Forcing:
        forcing = forcing if self.offset is None else forcing.with_constant()
        return with_settling(forcing) if self.simulator.is_singular else forcing


def observing(system: System, rows: sp.csr_array) -> System:
    """Return the system with `rows` times its state as outputs.

    The propagator needs a dense C. For a larger system, the other integrators read them off its basis.
    """
    if system.order <= propagator.MAX_ORDER:
        return system.replaced(C=rows.toarray(), D=None, output_names=None)
    result = system.replaced(D=None)
    result.basis = rows
    result.marks = replace(system.marks, observes_basis=True)
    return result
