"""The propagator as an integrator: which runs it takes, and the checks of its results."""

import math
from functools import cached_property

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.inputs.window import Window
from pbmor.simulation.integrators.propagator import costs
from pbmor.simulation.integrators.propagator.plan import ladders_for
from pbmor.simulation.integrators.propagator.plants import driving_inputs, plants_at
from pbmor.simulation.integrators.propagator.propagation import ROUNDING, Propagation
from pbmor.simulation.runs import Confirmation, Response, Runs, Status
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System
from pbmor.system.tangents import Tangents

MAX_ORDER = 1000  # a ladder then takes up to 300 MB
_FEWEST_MOVING_PIECES = 16  # a smooth input in N with fewer is the lanes' work
_SAFETY = 4  # on the difference that other roundings make
_ACCURACIES = (3, 0.1, 0.003, 0)  # of the polynomials over the tolerance, attempt by attempt. Their sizes are overrated
_ENTRIES_AT_ONCE = 2**22
_TYPICAL_RUNGS = 14
_TYPICAL_TERMS = 12  # for each input in N
_PATIENCE = 50  # a plan may take this many times what sizes alone suggest


class Propagator:
    def __init__(self, system: System, tangents: Tangents, *, is_singular: bool = False) -> None:
        """The system is bilinear, and starts from zero. If it is singular, it must have `has_fixed_constraints`."""
        self.system = system
        self.tangents = tangents
        self.is_singular = is_singular
        self.order = tangents.blocks * system.order
        self.outputs = tangents.blocks * system.outputs

    def seconds(self, forcing: Forcing) -> float:
        """Return about what one run would take, from sizes alone. It is infinite if the method does not apply."""
        window = forcing.first
        coupled = self.system.bilinear_inputs
        moves = any(window.lengths[j] > 1 for j in coupled)
        if moves and forcing.pieces < _FEWEST_MOVING_PIECES:
            return np.inf
        sizes, steps = self._sizes(window)
        by_series = costs.of_series(sizes, steps, self._fastest_rate * (window.edges[-1] - window.edges[0]))
        seconds = min(by_series, self._seconds_by_polynomials(window))
        if not moves:
            levels = np.reshape([window.polynomials[j][0] for j in coupled], (len(coupled), window.pieces))
            changes = np.count_nonzero(np.diff(levels).any(axis=0))
            held = ladders_for(levels) * costs.of_ladder(sizes, _TYPICAL_RUNGS) + changes * costs.PER_STRETCH
            held += steps * (costs.of_table_step(sizes) if changes else costs.of_block_step(sizes, steps))
            seconds = min(seconds, held) if changes else held
        return (seconds + costs.PER_STRETCH) * (1 + len(forcing.later))

    def simulate(self, runs: Runs, tolerance: float) -> Response:
        """Declines a run whose result it cannot confirm, and leaves any failure for others to name."""
        response = Response.blank(runs, self.outputs)
        response.status[:] = Status.DECLINED
        done = 0
        for which in np.unique(runs.which):
            forcing = runs.forcings[which]
            rows = np.flatnonzero(runs.which == which)
            if self.seconds(forcing) == np.inf:
                continue
            is_held = all(np.ptp(forcing.first.polynomials[j]) == 0 for j in self.system.bilinear_inputs)
            terms = 1 if is_held else _TYPICAL_TERMS * len(self.system.bilinear_inputs)
            entries = _TYPICAL_RUNGS * terms * self.order**2 // 2 + 2 * self._sizes(forcing.first)[1] * self.outputs
            for some in np.array_split(rows, min(len(rows), math.ceil(len(rows) * entries / _ENTRIES_AT_ONCE))):
                label = f"{done:,} of {runs.size:,} simulations done" if done else "simulating"
                with np.errstate(all="ignore"):
                    self._attempt_until_confirmed(runs, some, tolerance, response, label)
                done += len(some)
        return response

    @cached_property
    def _driving(self) -> np.ndarray:
        return driving_inputs(self.system)

    @cached_property
    def _fastest_rate(self) -> float:
        return Matrices.at_centre(self.system).fastest_rate

    def _sizes(self, window: Window) -> tuple[costs.Sizes, int]:
        """Return the sizes of a step in that window, and about how many steps it has."""
        columns = int(window.lengths[self._driving].sum())
        sizes = costs.Sizes(self.order, self.outputs, len(self.system.bilinear_inputs), columns)
        return sizes, max(window.pieces, len(window.times))

    def _seconds_by_polynomials(self, window: Window) -> float:
        sizes, steps = self._sizes(window)
        terms = _TYPICAL_TERMS * max(sizes.coupled, 1)
        return costs.of_ladder(sizes, _TYPICAL_RUNGS, terms) + steps * costs.of_table_step(sizes, terms)

    def _attempt_until_confirmed(
        self, runs: Runs, rows: np.ndarray, tolerance: float, response: Response, label: str
    ) -> None:
        """Write the outputs of those runs, which share a forcing, with ever more terms in the polynomials."""
        forcing = runs.forcings[runs.which[rows[0]]]
        allowance = _PATIENCE * self._seconds_by_polynomials(forcing.first)
        plants = plants_at(self.system, self.tangents, runs.points[rows], is_singular=self.is_singular)
        is_open = plants.are_finite() & (ROUNDING * plants.condition < tolerance)
        for share in _ACCURACIES:
            rows = rows[is_open]
            plants = plants.take(is_open)
            if not rows.size:
                return
            propagation = Propagation(plants, forcing, share * tolerance, allowance)
            confirmation = Confirmation(runs.take(rows), self.outputs)
            for members, times, outputs, crude_outputs in propagation.parts(label):
                response.outputs[rows[members], times] = outputs
                confirmation.add(outputs, crude_outputs, members)
            is_confirmed = propagation.is_sound() & confirmation.holds(tolerance)
            is_open = ~is_confirmed & ~propagation.is_given_up & propagation.has_approximated

            # This bound on rounding is far too high for a stiff model in modal coordinates, so it is measured.
            doubtful = np.flatnonzero(is_confirmed & (ROUNDING * propagation.reach >= tolerance))
            if doubtful.size:
                propagation = Propagation(plants.take(doubtful).shaken(), forcing, share * tolerance, allowance)
                confirmation = Confirmation(runs.take(rows[doubtful]), self.outputs)
                for members, times, outputs, _ in propagation.parts(label):
                    confirmation.add(response.outputs[rows[doubtful[members]], times], outputs, members)
                is_confirmed[doubtful] = propagation.is_sound() & confirmation.holds(tolerance / _SAFETY)
            response.status[rows[is_confirmed]] = Status.OK
