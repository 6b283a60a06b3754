"""Take some plants through all windows of a forcing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.inputs.window import Window
from pbmor.progress.tasks import doing
from pbmor.simulation.integrators.propagator.march import March
from pbmor.simulation.integrators.propagator.plan import planned
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.speeds import classes_of
from pbmor.simulation.integrators.propagator.steps import steps_through
from pbmor.simulation.runs import DIVERGENCE

ROUNDING = 1e-15  # of a result, per unit of the fastest rate times the time, and per unit of E's condition number
_SERIES_SHARE = 1e-2  # of the accuracy, for what the series of all steps together leave out


class Part(NamedTuple):
    """What some of the plants have given in one window."""

    members: np.ndarray  # which plants
    times: slice  # which of the run's output times
    outputs: np.ndarray  # (members, times, outputs)
    crude_outputs: np.ndarray | None  # likewise, with fewer terms in the polynomials. None if there were none


class Propagation:
    """Its attributes have one entry for each plant, and are complete once all `parts` have been taken."""

    def __init__(self, plants: Plants, forcing: Forcing, accuracy: float, allowance: float) -> None:
        """The accuracy is that of the polynomials. A plant is given up if a window would exceed the allowed seconds."""
        self.plants = plants
        self.forcing = forcing
        self.accuracy = accuracy
        self.allowance = allowance
        self.states = np.zeros((2, len(plants.A), plants.order))  # the second are those of the crude polynomials
        self.reach = np.zeros(len(plants.A))  # the fastest rate times the time
        self.is_given_up, self.has_approximated = np.zeros((2, len(plants.A)), dtype=bool)

    def parts(self, label: str) -> Iterator[Part]:
        for window in self.forcing.windows():
            doing(f"{label}, at t = {window.edges[0]:.3g}" if self.forcing.later else label)
            yield from self._through(window)
            self.states[:, ~self.is_sound()] = np.nan
            if not self.is_sound().any():
                return

    def is_sound(self) -> np.ndarray:
        """Return which plants have come so far without diverging."""
        return (np.abs(self.states[0]).max(axis=1) < DIVERGENCE) & ~self.is_given_up

    def _through(self, window: Window) -> Iterator[Part]:
        steps, slots = steps_through(window)
        unit = steps.unit()
        fastest, classes = classes_of(self.plants, steps, unit)
        self.reach += fastest * (window.edges[-1] - window.edges[0])
        self.is_given_up |= ~(ROUNDING * self.reach < 1)
        for members, speeds in classes:
            if not self.is_sound()[members].any():
                continue
            plants = self.plants.take(members)
            plan = planned(steps, unit, plants, speeds, self.accuracy)
            if plan.seconds > self.allowance:
                self.is_given_up[members] = True
                continue
            self.has_approximated[members] |= plan.has_polynomials
            passes = 1 + (plan.has_polynomials or (self.states[0, members] != self.states[1, members]).any())
            states = self.states[:passes].take(members, axis=1)
            march = March(
                plants, states, steps.slots.max(initial=0) + 1, _SERIES_SHARE * self.accuracy / self.forcing.pieces
            )
            march.follow(plan, steps.size)
            self.states[:, members] = states
            outputs = march.outputs[:, :, slots]
            if plants.D.any():
                outputs = outputs + window.values[:, plants.driving] @ plants.D.mT
            yield Part(members, window.rows, outputs[0], outputs[1] if passes > 1 else None)
