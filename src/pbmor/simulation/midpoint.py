"""Many quick simulations by the implicit midpoint rule, for comparing two models that take the same steps.

The rule neither damps a mode nor changes whether it is stable, and it keeps the L2 norm of a step response. With
s = 2 / h, a step solves  (sE - A - sum_j u_j N_j) z = sE x + B u  for the state z at its middle, and ends at 2z - x.
The inputs in N take only a few values in a run, so a few factorisations serve all of its steps.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from pbmor.errors import SingularError
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.interface import Solver
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.factorisation_costs import dissection_for, has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.input_range import coupled_inputs
from pbmor.system.parameters import Points
from pbmor.system.system import System
from pbmor.system.terms.table import BILINEAR_NAMES
from pbmor.threads import checkpoint, in_threads

Result = TypeVar("Result")

STEPS = 64  # of an ordinary run
MIDDLES = (np.arange(STEPS) + 0.5) / STEPS  # of the steps, as shares of the horizon
_LEVELS = 3  # values that the inputs in N take in one run
_ENTRIES_AT_ONCE = 2**17  # the order squared times the runs: a batch then stays in the processor's cache
_SPARSE_ORDER = 200  # from here on, a sparse system is quicker in sparse form. More steps repay larger inverses
_SUBSTEPS_PER_STATE = 0.04  # beyond this many substeps for each state, squaring dense matrices is quicker still
_MOST_DENSE = 1500


class Schedule(NamedTuple):
    """Runs whose inputs are held over each of their equal steps.

    A run has several signals, which share its factorisations and so differ only in the inputs that are not in N.
    """

    points: Points  # (runs, parameters)
    horizons: np.ndarray  # (runs,)
    inputs: np.ndarray  # (runs, signals, steps, inputs)
    levels: np.ndarray  # (runs, levels, inputs): the values of the inputs in N, and 0 for the others
    level: np.ndarray  # (runs, steps): which of those holds
    halvings: np.ndarray  # (runs,): a step has 2**halvings substeps, so that a quick oscillation is followed

    @classmethod
    def of(cls, system: System, points: Points, horizons: np.ndarray, inputs: np.ndarray, halvings: np.ndarray) -> Self:
        """Round the first signal's inputs in N to a few of their values, each the farthest from those before it."""
        is_coupled = np.isin(np.arange(system.inputs), coupled_inputs(system))
        runs = np.arange(len(points))
        values = system.dependent_inputs.filled(points[:, None], inputs[:, 0]) * is_coupled
        scaled = values * reciprocal(np.ptp(values, axis=1, keepdims=True))
        chosen = [np.zeros(len(runs), int)]
        distances = []
        for _ in range(_LEVELS if is_coupled.any() else 1):
            distances.append(np.abs(scaled - scaled[runs, chosen[-1], None]).sum(axis=2))
            chosen.append(np.min(distances, axis=0).argmax(axis=1))
        levels = values[runs[:, None], np.transpose(chosen[:-1])]
        level = np.argmin(distances, axis=0)
        inputs = np.where(is_coupled, levels[runs[:, None], level][:, None], inputs)
        inputs = system.dependent_inputs.filled(points[:, None, None], inputs)
        return cls(points=points, horizons=horizons, inputs=inputs, levels=levels, level=level, halvings=halvings)

    def take(self, rows: np.ndarray | slice) -> "Schedule":
        """Return some of the runs."""
        return Schedule(*(field[rows] for field in self))

    def without_substeps(self) -> "Schedule":
        """Return the runs in whole steps, in which a sparse model stays sparse."""
        return self._replace(halvings=0 * self.halvings)

    @property
    def steps(self) -> int:
        """The number of steps in each run."""
        return self.level.shape[1]

    @property
    def shifts(self) -> np.ndarray:
        """Each run's s = 2 / h."""
        return 2 * self.steps * 2.0**self.halvings / self.horizons


class Stepper(ABC):
    """One system under a few runs. It starts from zero, and a run with a singular matrix gives NaN."""

    def __init__(self, terms: PencilTerms, schedule: Schedule) -> None:
        self.terms = terms
        self.system = system = terms.system
        self.schedule = schedule
        values = system.parameters.columns(schedule.points)
        count = len(schedule.points)
        self.B, self.C, self.D = (matrix.at_points(values, count) for matrix in (system.B, system.C, system.D))

    def states(self, B: np.ndarray | None = None, inputs: np.ndarray | None = None) -> np.ndarray:
        """Return z in each step, shape (runs, signals, steps, order). Another B and its inputs may drive the system.

        Of several substeps, the one after the first quarter counts.
        """
        if not self.system.has_only(*BILINEAR_NAMES):
            raise NotImplementedError("equal steps follow only a bilinear system")
        B, inputs = (self.B, self.schedule.inputs) if B is None or inputs is None else (B, inputs)
        return self._march(B, inputs, self.schedule.level, transposed=False)

    def adjoint_states(self, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of sum(weights * outputs) by a source in each step, if there are no substeps.

        It obeys the same rule, transposed and backwards in time.
        """
        return self._march(self.C.mT, weights[:, :, ::-1], self.schedule.level[:, ::-1], transposed=True)[:, :, ::-1]

    def outputs(self, states: np.ndarray) -> np.ndarray:
        """Return the outputs for those states, shape (runs, signals, steps, outputs)."""
        return states @ self.C.mT[:, None] + self.schedule.inputs @ self.D.mT[:, None]

    @abstractmethod
    def gains(self, shifts: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the transfer function at each run's real shift, under its constant u: (runs, outputs, inputs)."""

    @abstractmethod
    def _march(self, B: np.ndarray, inputs: np.ndarray, level: np.ndarray, *, transposed: bool) -> np.ndarray: ...


class DenseStepper(Stepper):
    """All runs take each step together, as one product with their propagators."""

    def gains(self, shifts: np.ndarray, u: np.ndarray) -> np.ndarray:
        mass, frozen = self.terms.dense_at(self.schedule.points, u, shifts)
        return self.C @ _solved(mass - frozen, self.B) + self.D

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each level that is in use: its run, sE, and the inverse. Last comes each (run, level)'s place there."""
        schedule = self.schedule
        is_used = (schedule.level[:, None] == np.arange(schedule.levels.shape[1])[:, None]).any(axis=2)
        run, level = np.nonzero(is_used)
        mass, frozen = self.terms.dense_at(schedule.points[run], schedule.levels[run, level], schedule.shifts[run])
        inverse = _solved(mass - frozen, np.eye(self.system.order))
        return run, mass, inverse, np.cumsum(is_used).reshape(is_used.shape) - 1

    def _march(self, B: np.ndarray, inputs: np.ndarray, level: np.ndarray, *, transposed: bool) -> np.ndarray:
        run, mass, inverse, places = self._factors
        # States are rows here, so [x, u] @ middle is z.
        driven = np.concatenate([mass if transposed else mass.mT, B.mT[run]], axis=1)
        middle = driven @ (inverse if transposed else inverse.mT)
        n = self.system.order
        place = np.take_along_axis(places, level, axis=1).T
        propagators = _propagators(middle, self.schedule.halvings[run])
        history = np.zeros((self.schedule.steps + 1, *inputs.shape[:2], n + inputs.shape[3]))
        history[:-1, :, :, n:] = inputs.transpose(2, 0, 1, 3)
        states = np.empty((*inputs.shape[:3], n))
        observed = states.transpose(2, 0, 1, 3)
        current = propagators[place[0]]
        has_moved = np.diff(place, axis=0, prepend=place[:1]) != 0
        for step, any_has_moved in enumerate(has_moved.any(axis=1).tolist()):
            if any_has_moved:
                current[has_moved[step]] = propagators[place[step, has_moved[step]]]
            np.matmul(history[step], current[:, 0], out=history[step + 1, :, :, :n])
            if current.shape[1] > 1:
                np.matmul(history[step], current[:, 1], out=observed[step])
        if current.shape[1] == 1:
            np.add(history[1:, :, :, :n], history[:-1, :, :, :n], out=observed)
            states /= 2
        return states


def _propagators(middle: np.ndarray, halvings: np.ndarray) -> np.ndarray:
    """Return the map from [x, u] to the end of a step, and with substeps that to z too. Those are the second axis."""
    n = middle.shape[2]

    def chained(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        both = first @ second[:, :n]
        both[:, n:] += second[:, n:]
        return both

    whole = 2 * middle - np.eye(*middle.shape[1:])
    if not halvings.any():
        return whole[:, None]
    for left in range(halvings.max(), 0, -1):
        checkpoint()
        rows = halvings >= left
        if left == 2:
            middle[rows] = chained(whole[rows], middle[rows])
        whole[rows] = chained(whole[rows], whole[rows])
    return np.stack([whole, middle], axis=1)


def _solved(K: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Solve for each matrix. A singular one gives NaN, and leaves the others alone."""
    try:
        return np.linalg.solve(K, F)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(K).sign == 0)[:, None, None]
        return np.where(is_singular, np.nan, np.linalg.solve(np.where(is_singular, np.eye(K.shape[1]), K), F))


class SparseStepper(Stepper):
    """One run, with a solve in each substep."""

    def gains(self, shifts: np.ndarray, u: np.ndarray) -> np.ndarray:
        with contextlib.suppress(SingularError):
            return self.C @ self._factorize(shifts[0], u[0]).solve(self.B[0]) + self.D
        return np.nan * self.D

    def _factorize(self, s: float, u: np.ndarray) -> Solver:
        point = self.schedule.points[0]
        if self.system.own_solver or has_costly_solves(self.system):  # a common pattern would only take memory
            return Matrices(self.system, point).factorize(s, u)
        return factorize(
            self.terms.summed(self.terms.weights(s, point, u)), "sE - A", None, dissection_for(self.system)
        )

    @cached_property
    def _solvers(self) -> dict[int, Solver]:
        shift = self.schedule.shifts[0]
        levels = self.schedule.levels[0]
        return {level: self._factorize(shift, levels[level]) for level in np.unique(self.schedule.level)}

    def _march(self, B: np.ndarray, inputs: np.ndarray, level: np.ndarray, *, transposed: bool) -> np.ndarray:
        mass = self.schedule.shifts[0] * Matrices(self.system, self.schedule.points[0]).E
        substeps = 2 ** self.schedule.halvings[0]
        mass = mass.T if transposed else mass
        observed = np.full((*inputs.shape[:3], self.system.order), np.nan)
        x = np.zeros((self.system.order, inputs.shape[1]))
        with contextlib.suppress(SingularError):
            for step in range(self.schedule.steps):
                solver = self._solvers[level[0, step]]
                source = B[0] @ inputs[0, :, step].T
                for substep in range(substeps):
                    checkpoint()
                    z = solver.solve(mass @ x + source, transposed)
                    x = 2 * z - x
                    if substep == substeps // 4:
                        observed[0, :, step] = z.T
        return observed


def in_batches(system: System, schedule: Schedule, work: Callable[[Stepper, slice], Result]) -> list[Result]:
    """Call `work` with a stepper for each batch of runs, and the batch's rows. Batches do not follow the threads."""
    is_sparse = system.A.sparse and system.order >= _SPARSE_ORDER * (schedule.steps / STEPS) ** 0.25
    is_sparse &= system.order > _MOST_DENSE or 2 ** schedule.halvings.max() <= _SUBSTEPS_PER_STATE * system.order
    size = 1 if is_sparse else max(1, _ENTRIES_AT_ONCE // max(system.order, STEPS // 2) ** 2)

    terms = PencilTerms(system)

    def of_batch(first: int) -> Result:
        checkpoint()
        rows = slice(first, first + size)
        with np.errstate(all="ignore"):
            return work((SparseStepper if is_sparse else DenseStepper)(terms, schedule.take(rows)), rows)

    return in_threads(of_batch, range(0, len(schedule.points), size))


def stepped_outputs(system: System, schedule: Schedule) -> np.ndarray:
    """Return the outputs, shape (runs, signals, steps, outputs)."""
    return np.concatenate(in_batches(system, schedule, lambda stepper, _: stepper.outputs(stepper.states())))
