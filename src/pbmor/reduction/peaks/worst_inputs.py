"""The inputs that make the error between two models largest, at one parameter point.

While the inputs in N follow a given course, an output at the end of a run is a sum over the steps, of each input times
its influence. The error is largest if every step takes the inputs that raise it most. For a linear model, that is the
exact worst case: the L1 norm of the impulse response, see V. Balakrishnan and S. Boyd, "On computing the worst-case
peak gain of linear systems", Systems Control Lett. 19 (1992).

The course itself is improved by sweeps of the adjoint, none of which can lower the error: V. F. Krotov, "Global Methods
in Optimal Control Theory", Marcel Dekker (1996). That finds a local maximum.
"""

from typing import NamedTuple

import numpy as np

from pbmor.reduction.peaks.choices import InputChoices, unit_corners
from pbmor.reduction.peaks.lags import Lags
from pbmor.reduction.peaks.steps import ExactSteps
from pbmor.reduction.trials.regime import Regime
from pbmor.spectrum.poles import DENSE_LIMIT, all_poles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.input_range import driven_points, resting_input
from pbmor.system.linear_part import linear_part
from pbmor.system.parameters import Point
from pbmor.system.system import System

_FACTORS_WITHIN = 5  # values inside the ranges, for inputs that multiply a part of an output
_MOST_CORNERS = 8  # at which the poles are found
_NEGLECTED = 0.01  # of a worst error, which a run gives up so as not to follow every faint change of sign


class Course(NamedTuple):
    """A parameter point, and the values of the inputs in N in each block of the lags."""

    point: Point
    levels: np.ndarray  # (levels, inputs)
    level: np.ndarray  # (blocks,): which of those holds


class Readings(NamedTuple):
    """The ways in which the user's outputs are read. An output whose coefficients name inputs has several."""

    weights: np.ndarray  # (readings, outputs of the model)
    output: np.ndarray  # (readings,): which of the user's
    inputs: np.ndarray  # (readings, inputs): at the moment of the reading


class Response:
    """The linear part of one model at a point, with its steps at each of some levels of the inputs in N."""

    def __init__(self, model: System, course: Course, readings: Readings, lags: Lags) -> None:
        model = linear_part(model, course.point)
        points = np.tile(course.point, (len(course.levels), 1))
        values = model.parameters.columns(points[:1])
        B = model.B.at_points(values, 1)[0]
        pencils = PencilTerms(model).dense_at(points, model.dependent_inputs.filled(points, course.levels))
        self.steps = [ExactSteps(E, A, B, lags) for E, A in zip(*pencils, strict=True)]
        self.C = readings.weights @ model.C.at_points(values, 1)[0]

    def influences(self, level: np.ndarray) -> np.ndarray:
        """Return how each step's inputs move the readings at the end, shape (steps, readings, inputs)."""
        adjoint = self.C
        blocks = []
        for block, index in enumerate(level):
            blocks.append(self.steps[index].influences(adjoint, block))
            adjoint = self.steps[index].earlier(adjoint, block)
        return np.concatenate(blocks)


class WorstInputs:
    """It serves all models that have the inputs and outputs of the given one. Gaps are differences of influences."""

    def __init__(self, system: System, regime: Regime) -> None:
        self.regime = regime
        self.outputs = system.outputs
        self.choices = InputChoices(system, regime.input_range(regime.longest))
        pairs = system.inputs * (system.outputs - regime.demands.form.field_outputs)
        self.lags = Lags.of(regime.longest, regime.fastest_rate, _poles_across_the_ranges(system, regime), pairs)
        assert regime.demands.peaks is not None
        self.allowed = regime.demands.peaks

    def held(self, point: Point, level: np.ndarray) -> Course:
        """Return the course on which the inputs in N stay at that level."""
        return Course(point, level[None], np.zeros(len(self.lags.rungs), int))

    def response(self, model: System, course: Course) -> Response:
        """Return the model's steps for the course's point and levels."""
        return Response(model, course, self._readings(course.point), self.lags)

    def influences(self, model: System, course: Course) -> np.ndarray:
        """Return those of `Response`. They are NaN if the model is singular."""
        with np.errstate(all="ignore"):
            try:
                return self.response(model, course).influences(course.level)
            except np.linalg.LinAlgError:
                readings = len(self._readings(course.point).output)
                return np.full((len(self.lags.edges) - 1, readings, model.inputs), np.nan)

    def grows(self, influences: np.ndarray) -> bool:
        """Return whether the earliest step of a run moves the outputs more than that in its middle."""
        return bool(np.abs(influences[-1]).max() > np.abs(influences[-(2 ** self.lags.halvings[-1])]).max())

    def peaks(self, gaps: np.ndarray, course: Course) -> np.ndarray:
        """Return the largest error of each of the user's outputs, in its own units."""
        peaks = np.zeros(len(self.allowed))
        np.maximum.at(peaks, self._readings(course.point).output, self._reached(gaps, course).max(axis=(0, 1)))
        return peaks

    def telling_lags(self, gaps: np.ndarray, course: Course, count: int) -> np.ndarray:
        """Return so many lags, each of which stands for an equal share of the worst error."""
        sign, last, reading = self._worst(gaps, course)
        sums = np.nan_to_num(np.abs(self._effects(gaps, course)[sign, : last + 1, reading])).cumsum()
        return self.lags.edges[1 + np.searchsorted(sums[:-1], sums[-1] * (np.arange(count) + 0.5) / count)]

    def run(self, gaps: np.ndarray, course: Course) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the levels of the inputs that cause the worst error. That comes at their end."""
        sign, last, reading = self._worst(gaps, course)
        influences = (-1) ** sign * np.nan_to_num(gaps[:, reading])
        influences[last + 1 :] = 0
        levels = self._raising(_without_faint(influences), course)[last::-1]
        edges = self.lags.edges[last + 1] - self.lags.edges[last + 1 :: -1]
        if self.regime.demands.form.parts:
            levels[-1] = self.choices.dependent.filled(course.point, self._readings(course.point).inputs[reading])
        return edges, levels

    def swept(self, reference: Response, model: Response, course: Course) -> Course:
        """Return the course after one sweep, in which each block takes the level that makes the error largest."""
        gaps = reference.influences(course.level) - model.influences(course.level)
        sign, _, reading = self._worst(gaps, course)
        u = self._raising((-1) ** sign * gaps[:, reading], course)
        both = reference, model
        states = [self._states(one, course, u) for one in both]
        adjoints = [(-1) ** (sign + k) * one.C[[reading]] for k, one in enumerate(both)]
        level = course.level.copy()
        for block in range(len(level)):
            options = []
            for index, inputs in enumerate(course.levels):
                pairs = [(one.steps[index], adjoint) for one, adjoint in zip(both, adjoints, strict=True)]
                earlier = [steps.earlier(adjoint, block) for steps, adjoint in pairs]
                influences = np.sum([steps.influences(adjoint, block) for steps, adjoint in pairs], axis=0)
                carried = sum(adjoint[0] @ X[block] for adjoint, X in zip(earlier, states, strict=True))
                driven = self.choices.extreme_effects(influences, course.point, inputs)[0].sum()
                options.append((carried + driven, index, earlier))
            _, level[block], adjoints = max(options, key=lambda option: option[0])
        return course._replace(level=level)

    def _states(self, response: Response, course: Course, u: np.ndarray) -> np.ndarray:
        """Return the state at the start of each block."""
        inputs = np.split(u, np.cumsum(2**self.lags.halvings)[:-1])
        states = np.zeros((len(inputs), response.C.shape[1]))
        for block in range(len(inputs) - 1, 0, -1):
            states[block - 1] = response.steps[course.level[block]].later(states[block], inputs[block], block)
        return states

    def _effects(self, gaps: np.ndarray, course: Course) -> np.ndarray:
        """Return the most by which each step raises and lowers the errors, shape (2, steps, readings)."""
        effects = np.empty((2, *gaps.shape[:2]))
        for index in np.unique(course.level):
            steps = self.lags.for_each_step(course.level == index)
            effects[:, steps] = self.choices.extreme_effects(gaps[steps], course.point, course.levels[index])
        return effects

    def _reached(self, gaps: np.ndarray, course: Course) -> np.ndarray:
        """Sum the effects. The sum up to some lag is the error at the end of a run that is only so long."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._effects(gaps, course).cumsum(axis=1), nan=np.inf, posinf=np.inf)

    def _worst(self, gaps: np.ndarray, course: Course) -> tuple[int, int, int]:
        """Return the index of the worst error among those that `_reached` gives."""
        errors = self._reached(gaps, course) / self.allowed[self._readings(course.point).output]
        sign, step, reading = np.unravel_index(errors.argmax(), errors.shape)
        return int(sign), int(step), int(reading)

    def _raising(self, influences: np.ndarray, course: Course) -> np.ndarray:
        u = np.empty(influences.shape)
        for index in np.unique(course.level):
            steps = self.lags.for_each_step(course.level == index)
            u[steps] = self.choices.raising(influences[steps], course.point, course.levels[index])
        return u

    def _readings(self, point: Point) -> Readings:
        """An input may jump to any value at the very end."""
        demands = self.regime.demands
        parts = demands.form.parts
        own = np.eye(self.outputs)[demands.own_outputs(self.outputs)]
        low, high = self.choices.bounds.T
        if not parts:
            return Readings(own, np.arange(len(own)), np.tile(low, (len(own), 1)))
        inputs = low + unit_corners(len(low), _FACTORS_WITHIN) * (high - low)
        weights = parts.joined(own.T, parts.factors(point, inputs)[:, None]).mT.reshape(-1, self.outputs)
        distinct = np.unique(weights, axis=0, return_index=True)[1]
        setting, output = np.divmod(distinct, parts.outputs)
        return Readings(weights[distinct], output, inputs[setting])


def _poles_across_the_ranges(system: System, regime: Regime) -> np.ndarray:
    """A model may ring far longer, or faster, at a corner of the ranges than at their centre."""
    if not regime.poles.size or system.order > DENSE_LIMIT:
        return regime.poles
    system = linear_part(system)
    space = system.parameters
    shuffled = np.random.default_rng(0).permutation(space.corners_and_spread(0))
    corners = list(shuffled[:_MOST_CORNERS]) if space else []
    driven = driven_points(system, space.centre()[None], regime.input_range(regime.longest))
    settings = [*((point, resting_input(system)) for point in corners), *driven[:2]]
    return np.concatenate([regime.poles, *(all_poles(Matrices(system, point), u) for point, u in settings)])


def _without_faint(influences: np.ndarray) -> np.ndarray:
    """Replace each input's faintest influences by the last stronger one, so that it switches only where that tells."""
    sizes = np.abs(influences)
    ascending = np.sort(sizes, axis=0)
    is_faint = ascending.cumsum(axis=0) <= _NEGLECTED / 2 * sizes.sum(axis=0)
    is_strong = sizes > ascending.max(axis=0, initial=0, where=is_faint)
    rows = np.where(is_strong, np.arange(len(sizes))[:, None], is_strong.argmax(axis=0))
    return np.take_along_axis(influences, np.maximum.accumulate(rows, axis=0), axis=0)
