"""Empirical Gramians: the states that the trials reach, and those that their relative errors are sensitive to.

See S. Lall, J. E. Marsden and S. Glavaski, "A subspace approach to balanced truncation for model reduction of
nonlinear control systems", Int. J. Robust Nonlinear Control 12 (2002).
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from pbmor.linalg.subspace import Snapshots
from pbmor.progress.tasks import stage
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials, port_count, to_half_derivative
from pbmor.simulation.midpoint import STEPS, Stepper, in_batches
from pbmor.threads import in_threads

Essentials = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_STATES = 1000  # with more, the Gramians are held in a basis that grows with the snapshots
# Random sums of a trial's snapshots that then stand for them all.
_LEAST_SKETCH = 16
_SKETCH_PER_PORT = 0.7
_STATES_AT_ONCE = 8000  # the order times the trials whose snapshots are held together


class Gramians:
    """The reachability Gramian P and the observability Gramian Q, in the coordinates of `basis` if there is one."""

    def __init__(self, reference: Reference, essentials: Essentials, rng: np.random.Generator) -> None:
        """`essentials` takes from the columns of states and of adjoint states what the bases are to hold."""
        self.reference = reference
        self.essentials = essentials
        self.rng = rng
        order = reference.system.order
        is_large = order > _MOST_STATES and not reference.system.is_second_order  # that has modal coordinates
        self.basis = Snapshots(order, reference.accuracy / 3) if is_large else None
        self.P = self.Q = np.zeros((0, 0))

    def add(self, trials: Trials, weight: float) -> Results:
        """Simulate the trials and add their snapshots. A signal counts as its relative error does, times the weight."""
        order = self.reference.system.order
        parts = []
        at_once = max(1, max(2, _STATES_AT_ONCE // order) * STEPS // trials.schedule.steps)
        for first in range(0, trials.size, at_once):
            stage(f"collecting snapshots of {order:,} states from trial {first + 1} of {trials.size}")
            parts.append(self._add_together(trials.take(slice(first, first + at_once)), weight))
        return functools.reduce(Results.joined, parts)

    def _add_together(self, trials: Trials, weight: float) -> Results:
        system = self.reference.system
        batches = in_batches(system, trials.schedule, lambda stepper, rows: (stepper, rows, stepper.states()))
        with np.errstate(all="ignore"):
            outputs = np.concatenate([stepper.outputs(states) for stepper, _, states in batches])
        results = self.reference.results(trials, (lambda _: outputs) if trials.forcings is None else None)
        weights = trials.random_weights(system.outputs, self.reference.regime, self.rng) / results.sizes[:, :, None]
        sketch = self._sketch(trials) if self.basis else None

        @np.errstate(all="ignore")
        def snapshots(batch: tuple[Stepper, slice, np.ndarray]) -> list[np.ndarray]:
            stepper, rows, states = batch
            # In any other order of memory, each reshape below would copy them.
            adjoint = np.ascontiguousarray(stepper.adjoint_states(weights[rows]))
            durations = np.minimum(stepper.schedule.horizons, self.reference.regime.longest_memory)
            its_sketch = None if sketch is None else sketch[rows]
            return self._columns(to_half_derivative(states), adjoint, durations, its_sketch)

        X, Y = (np.hstack(side) for side in zip(*in_threads(snapshots, batches), strict=True))
        if self.basis:
            X, Y = np.split(self.basis.add(np.hstack([X, Y])), 2, axis=1)
        room = (0, len(X) - len(self.P))
        self.P = np.pad(self.P, room) + weight * (X @ X.T)
        self.Q = np.pad(self.Q, room) + weight * (Y @ Y.T)
        return results

    def _sketch(self, trials: Trials) -> np.ndarray:
        """Return the random factors of each trial's sums of snapshots, shape (trials, signals, sums, steps)."""
        ports = port_count(self.reference.system, self.reference.regime.demands)
        sums = int(np.clip(_SKETCH_PER_PORT * ports, _LEAST_SKETCH, STEPS))
        return self.rng.standard_normal((trials.size, trials.signals, trials.schedule.steps, sums)).mT

    def _columns(
        self, states: np.ndarray, adjoint: np.ndarray, durations: np.ndarray, sketch: np.ndarray | None
    ) -> list[np.ndarray]:
        """Return both as columns. Only their product has a meaning, so for each signal they are made equally large.

        The axes of both are (trials, signals, steps, order). In a quick trial of a large model they take gigabytes,
        so the sketch comes before anything that would copy them.
        """
        sides = self.essentials(*(Z.reshape(-1, Z.shape[3]).T for Z in (states, adjoint)))
        by_step = [Z.T.reshape(*states.shape[:3], -1) for Z in sides]
        sizes = np.array([norm(Z.reshape(*states.shape[:2], 1, -1), axis=3, keepdims=True) for Z in by_step])
        factors = np.sqrt(sizes[::-1] / sizes / durations[:, None, None, None])
        counts = np.isfinite(factors).all(axis=0)  # a signal that fails or runs away does not

        def columns(Z: np.ndarray, factor: np.ndarray) -> np.ndarray:
            if sketch is None:
                scaled = np.where(counts, Z * factor, 0)
            else:
                scaled = np.where(counts, (sketch @ Z) * factor, 0).sum(axis=1)
            return scaled.reshape(-1, Z.shape[3]).T

        return [columns(Z, factor) for Z, factor in zip(by_step, factors, strict=True)]
