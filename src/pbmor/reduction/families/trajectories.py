"""Bases for a nonlinear system: Galerkin projection onto the leading directions of its trajectories, by POD.

Each group of states gets columns of its own. A lifted system's poles at zero then stay exactly there.

See L. Sirovich, "Turbulence and the dynamics of coherent structures", Quart. Appl. Math. 45 (1987).
"""

import functools
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import scipy.sparse as sp

from pbmor.analysis.state_groups import state_groups
from pbmor.linalg.subspace import Snapshots
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Kept
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.gauss_newton import Counts, Modes, score, tilted
from pbmor.reduction.projection import project
from pbmor.reduction.scenarios.reference import Reference, Results
from pbmor.reduction.scenarios.runs import Runs
from pbmor.reduction.scenarios.usage import TIMES
from pbmor.reduction.stability_check import StabilityCheck
from pbmor.simulation.general import observing
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.simulator import Simulator

_NOISE = 0.01  # of the simulations' accuracy: what they deliver, and so the faintest direction that is kept
_SIMULATED_ENTRIES = 2**23  # of the trajectories that are held at a time: 64 MB
_TILTED_SIZE = 16  # the tilt takes a time that grows like the fourth power of the size
_DRAWN_RUNS, _REFINING_RUNS = 192, 64  # half of those that a refinement works on are the hardest of the drawn


class Trajectories:
    """A `Family` that simulates the reference once for both its outputs and its states."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.variants = ["galerkin"]
        self.groups = state_groups(reference.system)
        self.spans = [Snapshots(len(rows), _NOISE * reference.accuracy) for rows in self.groups]
        self.factors = [
            np.zeros((0, 0)) for _ in self.groups
        ]  # R'R sums the squares of a group's snapshots, in its span
        self.modes: list[Modes] = []
        sensors = [sp.csr_array(term.matrix) for term in reference.system.C.terms]
        rows = sp.vstack([*sensors, sp.eye_array(reference.system.order)], format="csr")
        self._simulator = Simulator(observing(reference.system, rows))

    def enrich(self, runs: Runs, weight: float = 1.0) -> Results:
        order, parts = self.reference.system.order, []
        at_once = int(np.clip(_SIMULATED_ENTRIES // (TIMES * order), 1, LANES))
        for first in range(0, runs.size, at_once):
            stage(f"collecting snapshots of {order:,} states from run {first + 1} of {runs.size}")
            parts.append(self._add_together(runs.take(slice(first, first + at_once)), weight))
        decompositions = (np.linalg.svd(R, full_matrices=False) for R in self.factors)
        self.modes = [Modes(Vt.T, sizes / (sizes.max(initial=0) or 1)) for _, sizes, Vt in decompositions]
        return functools.reduce(Results.joined, parts)

    def importances(self) -> np.ndarray:
        return np.sort(np.concatenate([one.shares for one in self.modes]))[::-1]

    def candidate(self, variant: str, size: int) -> Candidate:
        """The columns are shared out so that each group's snapshots are kept equally well."""
        group = np.concatenate([np.full(len(one.shares), k) for k, one in enumerate(self.modes)])
        leading = np.argsort(-np.concatenate([one.shares for one in self.modes]), kind="stable")[:size]
        return self._projected(self.modes, tuple(np.bincount(group[leading], minlength=len(self.modes)).tolist()))

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """Move one column at a time from group to group while that helps, and then tilt the columns."""
        drawn = richer.results(richer.draw(_DRAWN_RUNS, rng))
        hardest, easier = np.split(np.argsort(-drawn.errors(start.rom), kind="stable"), [_REFINING_RUNS // 2])
        results = drawn.take(np.r_[hardest, easier[:: len(easier) // len(hardest)]])

        def misfits(modes: list[Modes], counts: Counts) -> np.ndarray:
            outputs = results.runs.outputs(self._projected(modes, counts).rom, results.accuracy, results.sizes)
            return results.misfits(outputs).reshape(len(outputs), -1)

        counts, score_of = start.report["states_by_group"], functools.cache(lambda one: score(misfits(self.modes, one)))
        while (best := min([counts, *_neighbours(counts, self.modes)], key=score_of)) != counts:
            counts = best
        yield self._projected(self.modes, counts)
        if sum(counts) <= _TILTED_SIZE:
            for modes in tilted(self.modes, counts, functools.partial(misfits, counts=counts)):
                yield self._projected(modes, counts)

    def _add_together(self, runs: Runs, weight: float) -> Results:
        system, usage, accuracy = self.reference
        states = np.empty((runs.size, TIMES, system.order))
        C, D = (M.at_points(system.parameters.columns(runs.cases.points), runs.size) for M in (system.C, system.D))

        def simulate(floors: np.ndarray) -> np.ndarray:
            """The accuracy is confirmed on the outputs, which may see states that are small."""
            floors = np.hstack([*[floors[:, 0]] * len(system.C.terms), np.full((runs.size, system.order), np.inf)])
            states[:] = self._simulator(runs.cases._replace(floors=floors), accuracy).outputs[..., -system.order :]
            return (states @ C.mT + runs.inputs[:, 0] @ D.mT)[:, None]

        results = self.reference.results(runs, simulate)
        # Each run's snapshots count as its relative error does.
        scales = np.sqrt(weight) / np.linalg.norm(results.sizes[:, 0] * usage.output_weights, axis=1)
        for X, scale in zip(states[results.counts], scales[results.counts], strict=True):
            for k, (rows, span) in enumerate(zip(self.groups, self.spans, strict=True)):
                new = scale * span.add(X[:, rows].T, each=False).T
                old = np.pad(self.factors[k], ((0, 0), (0, new.shape[1] - self.factors[k].shape[1])))
                self.factors[k] = np.linalg.qr(np.vstack([old, new])).R
        return results

    def _projected(self, modes: list[Modes], counts: Counts) -> Candidate:
        system = self.reference.system
        V = np.zeros((system.order, sum(counts)))
        for k, (rows, span, count) in enumerate(zip(self.groups, self.spans, counts, strict=True)):
            first = sum(counts[:k])
            V[rows, first : first + count] = span.Q @ modes[k].directions[:, :count]
        report, relaxed = {"projection": "galerkin", "states_by_group": counts}, system.marks.relaxed
        kept = Kept(states_without_mass=int(V[relaxed.states].any(axis=0).sum())) if relaxed else None
        return Candidate(rom=project(system, V, V), V=V, W=V, variant="galerkin", report=report, kept=kept)


def _neighbours(counts: Counts, modes: list[Modes]) -> Iterator[Counts]:
    for taker, giver in permutations(range(len(counts)), 2):
        if counts[giver] and counts[taker] < len(modes[taker].shares):
            yield tuple(count + (k == taker) - (k == giver) for k, count in enumerate(counts))
