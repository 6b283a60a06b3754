"""Follow a model from its start under constant inputs, over ever longer times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.integrators import radau
from pbmor.simulation.law_faults import why_it_ended
from pbmor.simulation.problem import BilinearProblem
from pbmor.simulation.runs import Status
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point

_GROWTH = 16.0  # from one stretch of time to the next
_STRETCHES = 32
_ENDLESS = 1e300


class Effort(NamedTuple):
    tolerance: float
    most_steps: int  # in one stretch


class Moment(NamedTuple):
    """The end of a stretch."""

    x: np.ndarray
    slides: bool  # whether the state is held at a jump of a law


class RunawayError(PbmorError):
    """The run has failed, for the reason in the message."""


class RestlessError(PbmorError):
    """The state still swings after many steps."""

    def __init__(self, t: float, x: np.ndarray) -> None:
        super().__init__("the model oscillates")
        self.t = t
        self.x = x


def states_over_time(general: GeneralSimulator, point: Point, u: np.ndarray, effort: Effort) -> Iterator[Moment]:
    """Yield the state after each stretch. The steps grow as it settles, and so become those of Newton's method.

    This is pseudo-transient continuation with error control, which keeps the run in the basin that it starts in.
    See C. T. Kelley and D. E. Keyes, "Convergence analysis of pseudo-transient continuation", SIAM J. Numer. Anal. 35
    (1998). The simulator's outputs must be the states.
    """
    simulator = general.simulator
    if simulator.recycler is not None:
        stepper = simulator.recycler.stepper(point, _ENDLESS, effort.tolerance)
    else:
        problem = BilinearProblem.at(simulator.scaled, point)
        stepper = radau.Stepper(problem, _ENDLESS, effort.tolerance, earlier_peak=0.0, level=1)
    stepper.most_steps = effort.most_steps
    D = Matrices(simulator.system, point).D
    # Where a law is flat at the start, its slopes tell nothing of the time scale.
    shortest = min(1 / stepper.problem.fastest_rate, simulator.system.longest_time or 1.0)
    t = 0.0
    for length in shortest * _GROWTH ** np.arange(1, _STRETCHES + 1):
        ends = np.array([0, length])
        window = general.form.inputs(Forcing.of_levels(ends[1:], ends, u[None]), point).first
        earlier_tries = stepper.tries
        status = stepper.advance(window, np.zeros((1, stepper.problem.outputs)), "letting the model settle")
        change = stepper.problem.observe(stepper.x[None]) + (window.values @ D.T if simulator.system.D.terms else 0)
        x = general.form.outputs(change[None], None, point[None])[0, 0]
        if status != Status.OK:
            stepper.t += t
            cause = why_it_ended(stepper)
            if cause or stepper.tries - earlier_tries < stepper.most_steps:
                raise RunawayError(cause or "the model runs away")
            raise RestlessError(stepper.t, x)
        t += length
        yield Moment(x, slides=any(guard.slides for guard in stepper.problem.guards))
