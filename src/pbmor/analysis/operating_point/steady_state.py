"""The state in which a system rests under constant inputs.

Systems are prepared for analysis here, and u holds their dependent inputs too.
"""

import contextlib
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.operating_point.course import Effort, RestlessError, RunawayError, states_over_time
from pbmor.analysis.operating_point.roots import has_second_root, stability_about, stable_root
from pbmor.analysis.stability.verdict import Verdict
from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose
from pbmor.simulation.general import GeneralSimulator
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import described, driven_points, resting_input
from pbmor.system.system import System

_BALANCED = 1e-9  # of its summands: a net source that is rounding
_ROUGH = Effort(tolerance=1e-3, most_steps=1500)  # finds the basin
# It gives a second opinion, since small states are lost in a rough run. And where no root fixes the state, it does.
_FINE = Effort(tolerance=1e-9, most_steps=8000)
# These are shares of how far the state has gone from its start.
_SLOW = 1e-2  # if a stretch has moved it less, Newton's method is tried
_NEAR = 1e-2  # and a root so near in every state is the one that it tends to
_STILL = 1e-6  # a stretch that has moved it less has left it at rest
_STILL_STRETCHES = 6  # in a row, which rules out a slow drift
_ROUNDING = 1e-13  # of the state
_UNSEEN = 1e-10  # of the state: the accuracy of a root
_SWING = 0.05  # what may be left of a swing about a stable root,
_FORGOTTEN = 5  # after so many of its time constants


class _Rest(NamedTuple):
    x: np.ndarray
    is_root: bool  # and so exact, whatever the run's tolerance
    slides: bool = False


class SteadyStates:
    """Finds those of one system. Of a nonlinear one, that is the state at which it settles from its start."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.is_at_a_jump = False  # the latest one
        self._has_told_of_others = False

    def __call__(self, at: Matrices, u: np.ndarray) -> np.ndarray:
        """Return the state at that point. Raise an error if there is none, or if a bilinear system has several."""
        if not self.system.is_nonlinear:
            return _of_bilinear(at, u)
        where = described(self.system, at.point, u)
        try:
            rest, has_others = self._confirmed(at, u)
        except (RunawayError, RestlessError) as error:
            raise PbmorError(f"there is no steady state from this start ({where}): {error}") from None
        if has_others and not self._has_told_of_others:
            self._has_told_of_others = True
            warn(f"there are several steady states ({where}): this is the one that the model reaches from its start")
        self.is_at_a_jump = rest.slides
        return rest.x

    @cached_property
    def _simulator(self) -> GeneralSimulator:
        return GeneralSimulator(self.system, Purpose.STATES)

    def _confirmed(self, at: Matrices, u: np.ndarray) -> tuple[_Rest, bool]:
        """Return the rest, and whether there is a second root. Only a sole root needs no fine run."""
        try:
            rough = self._settled(at, u, _ROUGH)
        except RunawayError as runaway:
            with contextlib.suppress(RestlessError):
                return self._settled(at, u, _FINE), False
            raise runaway from None
        has_others = rough.is_root and has_second_root(at, u, rough.x)
        if rough.is_root and not has_others:
            return rough, False
        try:
            return self._settled(at, u, _FINE), has_others
        except RestlessError:
            if not rough.is_root:
                warn("the model swings for too long to be followed accurately, so its steady state is only rough")
            return rough, has_others

    def _settled(self, at: Matrices, u: np.ndarray, effort: Effort) -> _Rest:
        course = _Course(at.x0)
        try:
            for x, slides in states_over_time(self._simulator, at.point, u, effort):
                course.add(x)
                root = stable_root(at, u, x) if course.is_slow and not slides else None
                if root is not None and course.tends_to(root):
                    return _Rest(root, is_root=True)
                if course.still_stretches == _STILL_STRETCHES:
                    if not slides and stability_about(at, u, x).verdict is Verdict.UNSTABLE:
                        raise RunawayError("the model stays at an unstable equilibrium, which any push would end")
                    return _Rest(course.states[-_STILL_STRETCHES], is_root=False, slides=slides)
        except RestlessError as restless:
            if effort is _FINE:
                raise
            course.add(restless.x)
            return _Rest(_swung_about(at, u, restless, course), is_root=True)
        raise RunawayError("the model drifts for ever")


class _Course:
    """The states after each stretch of a run. Each counts by itself, since a small one may be on its way still."""

    def __init__(self, start: np.ndarray) -> None:
        self.states = [start]
        self.gone = np.zeros(len(start))  # the furthest that each state has been from its start
        self.is_slow = False
        self.still_stretches = 0  # in a row

    def add(self, x: np.ndarray) -> None:
        self.gone = np.maximum(self.gone, np.abs(x - self.states[0]))
        moved = np.abs(x - self.states[-1]) - _ROUNDING * max(norm(x), norm(self.gone))
        self.states.append(x)
        self.is_slow = bool(moved.max() <= _SLOW * self.gone.max())
        self.still_stretches = self.still_stretches + 1 if (moved <= _STILL * self.gone).all() else 0

    def tends_to(self, root: np.ndarray) -> bool:
        x = self.states[-1]
        floor = _UNSEEN * max(norm(x), norm(self.gone))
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
