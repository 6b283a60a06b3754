"""Bases for a nonlinear system: Galerkin projection onto the leading directions of its trajectories, by POD.

Each group of states gets columns of its own. A lifted system's poles at zero then stay exactly there.
Pointwise laws are then cut down to a few points.

See L. Sirovich, "Turbulence and the dynamics of coherent structures", Quart. Appl. Math. 45 (1987).
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from pbmor.analysis.state_groups import state_groups
from pbmor.forms.field import observing
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.subspace import Snapshots
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Kept, Rule
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.gauss_newton import FURTHER, Counts, Modes, rotated, score
from pbmor.reduction.families.sensitivities import adjoint_snapshots, is_self_adjoint
from pbmor.reduction.hyper.cubature import Trajectory, rules_for, with_rules
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.trials.reference import Reference, Results, hardest_first
from pbmor.reduction.trials.regime import TIMES
from pbmor.reduction.trials.trials import Trials, trial_simulator
from pbmor.simulation.kernels.lanes import LANES
from pbmor.system.second_order.mechanics import in_coordinates

_FAINTEST = 1e-5  # direction that is kept, over the simulations' accuracy. A distant sensor may see only faint ones
_SIMULATED_ENTRIES = 2**23  # of the trajectories that are held at a time: 64 MB
_MOST_AT_ONCE = 3 * LANES  # trials. With more than there are lanes, a long one leaves fewer of them idle
_TRIALS_FOR_POINTS = 64  # the latest so many choose the laws' points
_MOMENTS_FOR_POINTS = 43  # and about so many snapshots of each
_CUBATURE_SHARE = 1.5  # times the first singular value that is dropped
_ROTATED_SIZE = 16  # the rotation takes a time that grows like the fourth power of the size
_PLAIN_SIZE = 32  # up to it, adjoint states take more columns than they save
_ADJOINT_SHARE = 0.1  # their weight against the states
_DRAWN_TRIALS = 192
_REFINING_TRIALS = 64  # that a refinement works on. Half of them are the hardest of those drawn


class _Trial(NamedTuple):
    """Some of a trial's snapshots, as coordinates in each group's span at that time, for the laws' points."""

    trajectory: Trajectory  # without its states
    coordinates: list[np.ndarray]  # of shape (span, 1 or 2, moments): the states, or the positions and the velocities


class Trajectories:
    """A `Family` that simulates the reference once for both its outputs and its states."""

    def __init__(
        self,
        reference: Reference,
        rng: np.random.Generator,
        *,
        groups: list[np.ndarray] | None = None,
        positions: np.ndarray | None = None,
    ) -> None:
        """`groups` holds the states of each kind, if the matrices do not show that. A structure has one.

        Its span starts with the `positions`, which hold its start.
        """
        system = reference.system
        self.reference = reference
        self.seed = rng.integers(2**32) if system.pointwise else 0
        self.variants = ["galerkin"]
        self.groups = groups or state_groups(system)
        self.faintest = _FAINTEST * reference.accuracy
        self.spans = [Snapshots(len(rows), self.faintest) for rows in self.groups]
        self.factors = [np.zeros((0, 0)) for _ in self.groups]  # R'R sums the squares of a group's snapshots
        self.modes: list[Modes] = []
        self.trials: list[_Trial] = []
        self.first_results: Results | None = None
        self.required = 0 if positions is None else len(self.spans[0].add(positions))
        sensors = [sp.csr_array(term.matrix) for term in system.C.terms]
        rows = sp.vstack([*sensors, sp.eye_array(system.order)], format="csr")
        self._simulator = trial_simulator(observing(system, rows))
        self._candidate = functools.cache(self._find_candidate)
        self._modes_with_adjoints = functools.cache(self._find_modes_with_adjoints)

    def enrich(self, trials: Trials, weight: float = 1.0) -> Results:
        order = self.reference.system.order
        parts = []
        at_once = int(np.clip(_SIMULATED_ENTRIES // (trials.times * order), 1, _MOST_AT_ONCE))
        for first in range(0, trials.size, at_once):
            stage(f"collecting snapshots of {order:,} states from trial {first + 1} of {trials.size}")
            parts.append(self._add_together(trials.take(slice(first, first + at_once)), weight))
        self.modes = [_modes(R, self.required) for R in self.factors]
        self._candidate.cache_clear()
        self._modes_with_adjoints.cache_clear()
        results = functools.reduce(Results.joined, parts)
        self.first_results = self.first_results or results
        return results

    def importances(self) -> np.ndarray:
        return np.sort(np.concatenate([one.shares for one in self.modes]))[::-1]

    def candidate(self, variant: str, size: int) -> Candidate:
        return self._candidate(max(size, self.required))

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """Move one column at a time from group to group while that helps, and then rotate the columns.

        Meanwhile the laws keep the points of a larger model, so that the errors change smoothly.
        """
        if self.reference.system.is_second_order:  # a rotation would move its frequencies
            return
        drawn = richer.results(richer.draw(_DRAWN_TRIALS, rng))
        hardest, easier = np.split(hardest_first(drawn.errors(start.rom)), [_REFINING_TRIALS // 2])
        results = drawn.take(np.r_[hardest, easier[:: len(easier) // len(hardest)]])
        rules = self._candidate(start.size + FURTHER * len(self.groups)).rules if start.rules else ()

        def misfits(modes: list[Modes], counts: Counts) -> np.ndarray:
            outputs = results.outputs_of(self._projected(modes, counts, rules).rom)
            return results.misfits(outputs).reshape(len(outputs), -1)

        counts = start.report["states_by_group"]
        score_of = functools.cache(lambda one: score(misfits(self.modes, one)))
        while (best := min([counts, *_neighbours(counts, self.modes)], key=score_of)) != counts:
            counts = best
        yield self._with_own_points(self.modes, counts)
        if sum(counts) <= _ROTATED_SIZE:
            for modes in rotated(self.modes, counts, functools.partial(misfits, counts=counts)):
                yield self._with_own_points(modes, counts)

    def _find_candidate(self, size: int) -> Candidate:
        """The columns are shared out so that each group's snapshots are kept equally well."""
        modes = self._modes_with_adjoints() if size > _PLAIN_SIZE and self._adjoints else self.modes
        group = np.concatenate([np.full(len(one.shares), k) for k, one in enumerate(modes)])
        leading = np.argsort(-np.concatenate([one.shares for one in modes]), kind="stable")[:size]
        counts = tuple(np.bincount(group[leading], minlength=len(modes)).tolist())
        return self._with_own_points(modes, counts)

    @functools.cached_property
    def _adjoints(self) -> list[np.ndarray]:
        """The coordinates of adjoint snapshots in each group's span, or nothing if they would not help."""
        assert self.first_results
        if not is_self_adjoint(self.reference.system):
            return []
        Y = adjoint_snapshots(self.reference, self.first_results, np.random.default_rng(self.seed))
        return [span.add(Y[rows], each=False).T for span, rows in zip(self.spans, self.groups, strict=True)]

    def _find_modes_with_adjoints(self) -> list[Modes]:
        modes = []
        for span, R, Y in zip(self.spans, self.factors, self._adjoints, strict=True):
            share = _ADJOINT_SHARE * np.linalg.norm(R) / (np.linalg.norm(Y) or 1.0)
            rows = [np.pad(M, ((0, 0), (0, span.Q.shape[1] - M.shape[1]))) for M in (R, share * Y)]
            modes.append(_modes(np.vstack(rows), self.required))
        return modes

    def _add_together(self, trials: Trials, weight: float) -> Results:
        system, regime, accuracy = self.reference
        states = np.empty((trials.size, trials.times, system.order))
        inputs = trials.inputs[:, 0]
        C, D = (
            M.at_points(system.parameters.columns(trials.schedule.points), trials.size) for M in (system.C, system.D)
        )

        def simulate(floors: np.ndarray) -> np.ndarray:
            """The accuracy is confirmed on the outputs, which may see states that are small."""
            floors = np.hstack([*[floors[:, 0]] * len(system.C.terms), np.full((trials.size, system.order), np.inf)])
            states[:] = self._simulator(trials.as_runs(floors), accuracy).outputs[..., -system.order :]
            return (states @ C.mT + inputs @ D.mT)[:, None]

        results = self.reference.results(trials, simulate)
        for row in np.flatnonzero(results.counts):
            # Each trial's snapshots count as its relative error does.
            sizes = results.sizes[row, 0] * regime.output_weights
            scale = np.sqrt(weight) / np.linalg.norm(sizes[np.isfinite(sizes)])
            each = scale * np.sqrt(TIMES / trials.times)
            coordinates = [self._add_snapshots(k, states[row], each) for k in range(len(self.groups))]
            if system.pointwise:
                moments = slice(1, None, trials.times // _MOMENTS_FOR_POINTS)
                trajectory = Trajectory(trials.schedule.points[row], np.empty(0), inputs[row, moments], scale)
                self.trials.append(_Trial(trajectory, [one[..., moments] for one in coordinates]))
        return results

    def _add_snapshots(self, k: int, states: np.ndarray, scale: float) -> np.ndarray:
        """Add a trial to that group, and return its coordinates. A structure's velocities count like its positions."""
        X = states.reshape(len(states), self.reference.system.states_per_coordinate, -1)[..., self.groups[k]].T
        sizes = np.linalg.norm(X, axis=(0, 2))[:, None]
        evening = np.where(sizes > 0, sizes[0] * reciprocal(sizes), 1.0)
        new = self.spans[k].add((evening * X).reshape(len(X), -1), each=False)
        old = np.pad(self.factors[k], ((0, 0), (0, len(new) - self.factors[k].shape[1])))
        self.factors[k] = np.linalg.qr(np.vstack([old, scale * new.T])).R
        return new.reshape(len(new), *X.shape[1:]) / evening

    def _with_own_points(self, modes: list[Modes], counts: Counts) -> Candidate:
        """The points may cause about as much of an error in the states as the truncation does."""
        whole = self._projected(modes, counts)
        if not whole.rom.pointwise:
            return whole
        stage(f"order {whole.rom.order}: choosing the laws' points")
        trials = [
            trial.trajectory._replace(states=_in_modes(trial.coordinates, modes, counts))
            for trial in self.trials[-_TRIALS_FOR_POINTS:]
        ]
        squares = (np.vstack([trial.weight * trial.states for trial in trials]) ** 2).sum(axis=0)
        # Each group of states has a size of its own, and so have a structure's velocities.
        widths = np.tile(counts, whole.rom.states_per_coordinate)
        sizes = np.sqrt(np.repeat([part.sum() for part in np.split(squares, np.cumsum(widths)[:-1])], widths))
        dropped = max(self.faintest, *self.importances()[whole.size :][:1], 0)
        allowed = _CUBATURE_SHARE * dropped * np.where(sizes > 0, sizes, 1.0)
        rules = rules_for(
            whole.rom, trials, self.reference.regime.longest_memory, allowed, np.random.default_rng(self.seed)
        )
        rom = with_rules(whole.rom, rules)
        states = np.vstack([trial.states for trial in trials])
        changes = (Q @ states.T for law in rom.pointwise for Q in law.of.values())
        report = whole.report | {"argument_changes": [[one.min(initial=0), one.max(initial=0)] for one in changes]}
        return replace(whole, rom=rom, rules=rules, report=report)

    def _projected(self, modes: list[Modes], counts: Counts, rules: tuple[Rule, ...] = ()) -> Candidate:
        system = with_rules(self.reference.system, rules)
        V = np.zeros((sum(map(len, self.groups)), sum(counts)))
        for k, (rows, span, count) in enumerate(zip(self.groups, self.spans, counts, strict=True)):
            first = sum(counts[:k])
            V[rows, first : first + count] = span.Q[:, : len(modes[k].directions)] @ modes[k].directions[:, :count]
        report = {"projection": "galerkin", "states_by_group": counts}
        without_mass = V[system.order - system.relaxed_states :].any(axis=0)
        kept = Kept(states_without_mass=int(without_mass.sum()))
        rom = in_coordinates(system, V) if system.is_second_order else project(system, V, V)
        return Candidate(rom=rom, V=V, W=V, variant="galerkin", report=report, kept=kept, rules=rules)


def _modes(R: np.ndarray, required: int) -> Modes:
    """Return the span's first columns as they are, and then the dominant directions of the rest."""
    _, sizes, Vt = np.linalg.svd(R[:, required:], full_matrices=False)
    largest = np.linalg.norm(R, 2) if required and R.size else sizes.max(initial=0)
    return Modes(block_diag(np.eye(required), Vt.T), np.r_[np.ones(required), sizes / (largest or 1)])


def _in_modes(coordinates: list[np.ndarray], modes: list[Modes], counts: Counts) -> np.ndarray:
    """Return a trial's snapshots in a candidate's states, shape (moments, order)."""
    groups = zip(coordinates, modes, counts, strict=True)
    parts = [np.einsum("shm,sc->mhc", X, one.directions[: len(X), :count]) for X, one, count in groups]
    return np.concatenate(parts, axis=2).reshape(len(parts[0]), -1)


def _neighbours(counts: Counts, modes: list[Modes]) -> Iterator[Counts]:
    for taker, giver in permutations(range(len(counts)), 2):
        if counts[giver] and counts[taker] < len(modes[taker].shares):
            yield tuple(count + (k == taker) - (k == giver) for k, count in enumerate(counts))
