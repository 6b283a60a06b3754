"""Simulate any system: rewrite it and its inputs for the integrators, and take their outputs back."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.expressions.jumps import jumps_with
from pbmor.forms.constraints.semi_explicit import constraint_count
from pbmor.forms.monitoring import monitored_size
from pbmor.forms.output_parts import PartError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.products import ProductError
from pbmor.simulation.input_roots import is_in_domain
from pbmor.simulation.law_faults import law_at_fault
from pbmor.simulation.runs import TIMES_AT_ONCE, Response, Runs, Status
from pbmor.simulation.simulator import Simulator
from pbmor.system.parameters import Point
from pbmor.system.system import System, named_matrices

_OWN_FORCING_ENTRIES = 2**22  # that are held at a time, where each run needs a forcing of its own


class GeneralSimulator:
    """`simulator` integrates the system of `form`."""

    def __init__(self, system: System, purpose: Purpose = Purpose.OUTPUTS, tangents: tuple[str, ...] = ()) -> None:
        """The purpose is one of those of a simulation. Each parameter in `tangents` adds a block of outputs."""
        jumping = _jumping_expression(system, tangents) if tangents else None
        if jumping:
            warn(f"the derivatives leave out that the jump in '{jumping}' moves: smooth it, as with tanh")
        self._given = system
        self.form = prepare(system, purpose, tangents)
        self.simulator = Simulator(
            self.form.system, is_singular=constraint_count(self.form.system) > 0, tangents=tangents
        )
        width = system.order if purpose & (Purpose.STATES | Purpose.STEPPER) else system.outputs
        width += monitored_size(system) if purpose is Purpose.MONITORED else 0
        self.outputs = (1 + len(tangents)) * width
        self._known_forcings: WeakKeyDictionary[Forcing, Forcing | None] = WeakKeyDictionary()

    def __call__(self, runs: Runs, tolerance: float) -> Response:
        if self.form.system.dependent_inputs.vary_with_parameters and runs.size:
            response = self._with_own_forcings(runs, tolerance)
        else:
            response = self._integrated(runs._replace(forcings=list(map(self._shared, runs.forcings))), tolerance)
        if self.form.system is self._given:
            return response
        return response._replace(outputs=self._given_outputs(runs, response.outputs))

    def law_at_fault(self, forcing: Forcing, point: Point) -> str | None:
        """Return a sentence for the user if a pointwise law ends that run."""
        forcing = self.form.inputs(forcing, point)
        given = self.simulator.given
        return law_at_fault(self.simulator.scaled if is_in_domain(given, forcing) else given, point, forcing)

    def warm_up(self) -> None:
        self.simulator.warm_up()

    def _integrated(self, runs: Runs, tolerance: float) -> Response:
        if self.form.offset:
            runs = runs._replace(offsets=self.simulator.tangents.of_matrix(self.form.offset, runs.points)[:, :, 0])
        return self.simulator(runs, tolerance)

    def _shared(self, forcing: Forcing) -> Forcing:
        """Return the forcing as the rewritten system takes it at every point."""
        if forcing not in self._known_forcings:
            rewritten = self.form.inputs(forcing, self.form.system.parameters.centre())
            # The forcing itself would keep its own entry alive.
            self._known_forcings[forcing] = None if rewritten is forcing else rewritten
        return self._known_forcings[forcing] or forcing

    def _with_own_forcings(self, runs: Runs, tolerance: float) -> Response:
        """The products differ from point to point. Where one is not finite, that run fails and the others go on."""
        response = self.simulator.blank(runs)
        forcings: dict[int, Forcing] = {}

        def simulate_those_held() -> None:
            rows = np.array(list(forcings))
            some = runs.take(rows)._replace(forcings=list(forcings.values()), which=np.arange(len(rows)))
            forcings.clear()
            response.outputs[rows], response.status[rows], _ = self._integrated(some, tolerance)

        for row, (point, which) in enumerate(zip(runs.points, runs.which, strict=True)):
            try:
                forcing = self.form.inputs(runs.forcings[which], point)
                forcings[row] = forcing
                # A long forcing may fail in a later window, so it goes alone.
                if forcing.later or len(forcings) * forcing.first.powers.size > _OWN_FORCING_ENTRIES:
                    simulate_those_held()
            except ProductError:
                if runs.size == 1:
                    raise
                response.outputs[row] = np.nan
                response.status[row] = Status.DIVERGED
        if forcings:
            simulate_those_held()
        return response

    def _given_outputs(self, runs: Runs, y: np.ndarray) -> np.ndarray:
        """Take the outputs back a stretch at a time, and in place if they are as many."""
        outputs = y if y.shape[2] == self.outputs else np.empty((*y.shape[:2], self.outputs))
        for rows, u in runs.inputs_by_window() if self.form.parts else _stretches(y.shape[1]):
            try:
                outputs[:, rows] = self.form.outputs(y[:, rows], u, runs.points)
            except PartError as error:
                run, moment = error.index
                raise PbmorError(f"{error} at t = {runs.forcings[runs.which[run]].times[rows][moment]:g}") from None
        return outputs


def _stretches(times: int) -> Iterator[tuple[slice, None]]:
    """Yield rows of the output times, without the inputs there, since a long run's would have to be made again."""
    return ((slice(first, first + TIMES_AT_ONCE), None) for first in range(0, times, TIMES_AT_ONCE))


def _jumping_expression(system: System, tangents: tuple[str, ...]) -> str | None:
    """Return a law or a coefficient that jumps at a time which depends on one of those parameters."""
    laws = [law.expression for law in system.pointwise if jumps_with(law.expression.tree, (*law.arguments, *tangents))]
    coefficients = [term.coefficient for matrix in named_matrices(system).values() for term in matrix.terms]
    naming_inputs = [one for one in coefficients if one.parameters.intersection(system.named_inputs)]
    moving = [one for one in naming_inputs if jumps_with(one.tree, tangents)]
    return next((one.text for one in laws + moving), None)
