"""The state in which a system rests under constant inputs.

Systems are prepared for analysis here, and u holds their dependent inputs too.
"""

from functools import cached_property

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.operating_point.course import RestlessError, RunawayError, states_over_time
from pbmor.analysis.operating_point.roots import has_second_root, stability_about, stable_root
from pbmor.analysis.stability.verdict import Verdict
from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.guards.guard import jumping_law
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import described, driven_points, resting_input
from pbmor.system.system import System

_BALANCED = 1e-9  # of its summands: a net source that is rounding
# Tolerances of the run: to find the basin, and to find the state itself where no equation fixes it.
_ROUGH = 1e-3
_FINE = 1e-11
# These are shares of how far the state has gone from its start.
_SLOW = 1e-2  # if a stretch has moved it less, Newton's method is tried
_NEAR = 1e-2  # and a root so near in every state is the one that it tends to
_STILL = 1e-6  # a stretch that has moved it less has left it at rest
_STILL_STRETCHES = 6  # in a row, which rules out a slow drift
_STUCK_STRETCHES = 2  # with jumps, since even a fine run creeps in the end
_ROUNDING = 1e-11  # of the state
_SWING = 0.05  # what may be left of a swing about a stable root,
_FORGOTTEN = 5  # after so many of its time constants
_DRIFTS = "the model drifts for ever"


class SteadyStates:
    """Finds those of one system. Of a nonlinear one, that is the state at which it settles from its start."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._has_told_of_others = False

    def __call__(self, at: Matrices, u: np.ndarray) -> np.ndarray:
        """Return the state at that point. Raise an error if there is none, or if a bilinear system has several."""
        if not self.system.is_nonlinear:
            return _of_bilinear(at, u)
        where = described(self.system, at.point, u)
        try:
            x = self._settled(at, u)
        except (RunawayError, RestlessError) as error:
            raise PbmorError(f"there is no steady state from this start ({where}): {error}") from None
        if not self._has_told_of_others and has_second_root(at, u, x):
            self._has_told_of_others = True
            warn(f"there are several steady states ({where}): this is the one that the model reaches from its start")
        return x

    @cached_property
    def _simulator(self) -> GeneralSimulator:
        return GeneralSimulator(self.system, Purpose.STATES)

    def _settled(self, at: Matrices, u: np.ndarray) -> np.ndarray:
        course = _Course(at.x0)
        try:
            for x in states_over_time(self._simulator, at.point, u, _ROUGH):
                course.add(x)
                root = stable_root(at, u, x) if course.is_slow else None
                if root is not None and course.tends_to(root):
                    return root
                if course.still_stretches == _STILL_STRETCHES:
                    return self._at_rest(at, u)
        except RestlessError as restless:
            course.add(restless.x)
            return _swung_about(at, u, restless, course)
        if jumping_law(self.system):  # a rough run creeps along the jump at which the model sticks
            return self._at_rest(at, u)
        raise RunawayError(_DRIFTS)

    def _at_rest(self, at: Matrices, u: np.ndarray) -> np.ndarray:
        """Return a state that no regular root stands for: it sticks at a jump, or the way to it matters."""
        course = _Course(at.x0)
        jumps = jumping_law(self.system) is not None
        for x in states_over_time(self._simulator, at.point, u, _FINE):
            course.add(x)
            if course.still_stretches == (_STUCK_STRETCHES if jumps else _STILL_STRETCHES):
                if not jumps and stability_about(at, u, x).verdict is Verdict.UNSTABLE:
                    raise RunawayError("the model stays at an unstable equilibrium, which any disturbance would end")
                return course.states[-course.still_stretches]
        raise RunawayError(_DRIFTS)


class _Course:
    """The states after each stretch of a run."""

    def __init__(self, start: np.ndarray) -> None:
        self.states = [start]
        self.gone = np.zeros(len(start))  # the furthest that each state has been from its start
        self.is_slow = False
        self.still_stretches = 0  # in a row

    def add(self, x: np.ndarray) -> None:
        self.gone = np.maximum(self.gone, np.abs(x - self.states[0]))
        moved = norm(x - self.states[-1]) - _ROUNDING * norm(x)
        self.states.append(x)
        self.is_slow = bool(moved <= _SLOW * norm(self.gone))
        self.still_stretches = self.still_stretches + 1 if moved <= _STILL * norm(self.gone) else 0

    def tends_to(self, root: np.ndarray) -> bool:
        """Each state counts by itself, since a small and slow one may have its way still before it."""
        x = self.states[-1]
        floor = _STILL * self.gone.max() + _ROUNDING * norm(x)
        return bool((np.abs(root - x) <= _NEAR * self.gone + floor).all())


def require_steady_states(system: System) -> None:
    """Raise an error if a bilinear system has a pole at zero at a generic point, whatever its inputs are."""
    at = Matrices(system, system.parameters.generic_point())
    driven = driven_points(system, at.point[None], system.input_range) if system.input_range is not None else []
    if all(SlowPoles(at, u, has_chains=False).zeros for u in (resting_input(system), *(u for _, u in driven[:2]))):
        raise PbmorError(
            "steady_state=True needs one steady state, but the model has a pole at zero: it has none, or several"
        )


def _of_bilinear(at: Matrices, u: np.ndarray) -> np.ndarray:
    slow = SlowPoles(at, u, has_chains=False)
    source = at.B @ u + at.f
    if not slow.zeros:
        return slow.solver.solve(source)
    where = described(at.system, at.point, u)
    if (np.abs(slow.left.T @ source) > _BALANCED * np.abs(slow.left.T) @ (np.abs(at.B) @ np.abs(u) + abs(at.f))).any():
        raise PbmorError(f"there is no steady state ({where}): the model has a pole at zero, and drifts for ever")
    raise PbmorError(f"there are several steady states ({where}): with its pole at zero, the model keeps its start")


def _swung_about(at: Matrices, u: np.ndarray, restless: RestlessError, course: _Course) -> np.ndarray:
    """Return the equilibrium of a model with so little damping that it cannot be followed to its end."""
    root = stable_root(at, u, restless.x)
    if root is None:
        raise restless
    should_have_died = stability_about(at, u, root).pole.real * restless.t < -_FORGOTTEN
    if should_have_died and norm(restless.x - root) > _SWING * norm(course.gone):  # it is on a limit cycle
        raise restless
    return root
