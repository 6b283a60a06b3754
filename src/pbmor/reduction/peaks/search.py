"""Climb over the parameters and the inputs in N, to the course on which a model's peak error is the largest."""

import itertools
from typing import NamedTuple

import numpy as np

from pbmor.reduction.peaks.choices import unit_corners
from pbmor.reduction.peaks.worst_inputs import Course, WorstInputs
from pbmor.reduction.trials.output_sizes import RUNAWAY
from pbmor.reduction.trials.regime import Regime
from pbmor.system.input_range import resting_input_or_zeros
from pbmor.system.system import System

_STRIDES = (0.25, 0.1)  # of the compass search, as shares of each range
_MOST_MOVES = 8  # at each stride
_LEAST_GAIN = 1.01  # for which a move is made
_MOST_LEVELS = 4  # corners of the ranges of the inputs in N, between which a course may switch
_SWEEPS = 3


class Peak(NamedTuple):
    """A course, with the influences of the model that others are compared with."""

    course: Course
    influences: np.ndarray


class PeakSearch:
    """Errors are multiples of those allowed, as in the trials."""

    def __init__(self, system: System, regime: Regime) -> None:
        self.space = system.parameters
        self.worst = WorstInputs(system, regime)
        self.resting = resting_input_or_zeros(system)
        self.dimension = len(self.space) + len(self.worst.choices.coupled)

    def frozen(self, unit: np.ndarray) -> Course:
        """Return the course for a point of the unit cube, whose first coordinates are those of the parameters."""
        point = self.space.from_unit_cube(unit[None, : len(self.space)])[0]
        return self.worst.held(point, self.worst.choices.level(unit[len(self.space) :]))

    def peak(self, truth: System, course: Course) -> Peak | None:
        """Return the course with that model's influences, unless the inputs in N make it run away there."""
        influences = self.worst.influences(truth, course)
        sizes = self.worst.peaks(influences, course)
        if not np.isfinite(sizes).all():
            return None
        if self.worst.choices.coupled and self.worst.grows(influences):
            at_rest = self.worst.held(course.point, self.resting)
            linear_sizes = self.worst.peaks(self.worst.influences(truth, at_rest), at_rest)
            if sizes.max() > RUNAWAY * linear_sizes.max() > 0:
                return None
        return Peak(course, influences)

    def gaps(self, model: System, peak: Peak) -> np.ndarray:
        """Return the influences of the inputs on the model's error."""
        return peak.influences - self.worst.influences(model, peak.course)

    def error(self, model: System, peak: Peak | None) -> float:
        """Return the model's largest error on that course, over all other inputs."""
        if peak is None:
            return 0.0
        with np.errstate(all="ignore"):
            errors = self.worst.peaks(self.gaps(model, peak), peak.course) / self.worst.allowed
        return float(np.nanmax(errors))

    def sampled(self, model: System, truth: System, rng: np.random.Generator) -> float:
        """Return the model's largest error at two opposite corners of the ranges, without a climb."""
        corner = rng.integers(2, size=self.dimension)
        corners = np.unique([corner, 1 - corner], axis=0) if self.dimension else [corner]
        return max(self.error(model, self.peak(truth, self.frozen(unit))) for unit in corners)

    def hardest(self, model: System, guide: System) -> list[Course]:
        """Return courses on which the model is far from the guide, with the furthest first."""
        errors: dict[tuple[float, ...], float] = {}

        def error_at(unit: np.ndarray) -> float:
            key = tuple(unit)
            if key not in errors:
                errors[key] = self.error(model, self.peak(guide, self.frozen(unit)))
            return errors[key]

        best = max(unit_corners(self.dimension, 2 * self.dimension + 1), key=error_at)
        for stride, _ in itertools.product(_STRIDES, range(_MOST_MOVES)):
            moves = stride * np.vstack([np.eye(self.dimension), -np.eye(self.dimension)])
            moved = max(np.clip(best + moves, 0, 1), key=error_at, default=best)
            best = moved if error_at(moved) > _LEAST_GAIN * error_at(best) else best
        courses = [self.frozen(np.array(unit)) for unit in sorted(errors, key=errors.__getitem__, reverse=True)]
        if self.worst.choices.coupled and 0 < error_at(best) < np.inf:
            switching = self._switching(model, guide, self.frozen(best))
            is_worse = self.error(model, self.peak(guide, switching)) > _LEAST_GAIN * error_at(best)
            courses = [switching] * is_worse + courses
        return courses

    def _switching(self, model: System, guide: System, start: Course) -> Course:
        """Let the inputs in N switch between their level and the corners of their ranges."""
        choices = self.worst.choices
        corners = unit_corners(len(choices.coupled), 1)[:-1]
        corners = corners[np.unique(np.linspace(0, len(corners) - 1, _MOST_LEVELS).astype(int))]
        levels = np.vstack([start.levels, *map(choices.level, corners)])
        is_tame = [self.peak(guide, self.worst.held(start.point, level)) is not None for level in levels]
        course = start._replace(levels=levels[is_tame])
        with np.errstate(all="ignore"):
            try:
                of_guide, of_model = (self.worst.response(one, course) for one in (guide, model))
            except np.linalg.LinAlgError:
                return start
            for _ in range(_SWEEPS):
                course = self.worst.swept(of_guide, of_model, course)
        used, level = np.unique(course.level, return_inverse=True)
        return Course(course.point, course.levels[used], level)
