"""Choose among the bases that the snapshots offer, by trials against the nonlinear full model."""

import functools
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from pbmor.analysis.state_groups import state_groups
from pbmor.errors import PbmorError, SingularError
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import NOTHING_TO_REDUCE
from pbmor.reduction.blow_up import blowing_up
from pbmor.reduction.methods.auto.effort import Effort
from pbmor.reduction.methods.auto.search import note
from pbmor.reduction.methods.auto.trajectories.snapshots import VIEWS, Counts, Modes, Snapshots, View
from pbmor.reduction.methods.auto.trajectories.tilting import Thoroughness, tilted
from pbmor.reduction.projection import project
from pbmor.reduction.trials import Trials, draw_cases, run_trials
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.system.system import System

_MOST_KNOWN_TRIALS = 96  # at the start. Each is simulated twice: for its outputs, and for its states
_HARDEST_TRIALS = 16  # a candidate that is worse than the best mostly shows it on one of them
_ADDED_TRIALS = 8  # of the fresh ones that a candidate has failed on
_SCREENED_TRIALS = 1024
_RICHER = 4  # vectors more in each group, which as a rule cut the error by a factor of three or more
_POLISHED_ORDERS = 16  # the polish takes a time that grows like the fourth power of the order
_REWEIGHTINGS = 3
_BLOWN_UP = 1e3  # stands in for the error of a trial that failed, so that fewer failures count as better
_EMPHASIS = 3.0  # a trial's weight changes by at most this factor at a time


class Candidate(NamedTuple):
    V: np.ndarray
    rom: System
    view: View
    modes: list[Modes]
    counts: Counts
    errors: np.ndarray  # (known trials,)

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one trial."""
        return float(np.linalg.norm(np.minimum(self.errors, _BLOWN_UP), 4))


class TrajectorySearch:
    def __init__(
        self, fom: System, usage: Usage, accuracy: float, rng: np.random.Generator, *, is_first: bool = True
    ) -> None:
        self.fom = fom
        self.usage = usage
        self.accuracy = accuracy
        self.rng = rng
        self.effort = Effort.of(fom, None, is_stand_in=False)
        self.snapshots = Snapshots(fom, state_groups(fom), accuracy, usage.horizons[-1])
        cases = draw_cases(fom, usage, min(self.effort.known_trials, _MOST_KNOWN_TRIALS), rng)
        self.trials = self._run(cases, mention_failures=is_first)
        self.snapshots.add(self.trials.cases)
        if not self.rank:
            raise PbmorError(NOTHING_TO_REDUCE)

    @property
    def rank(self) -> int:
        """The highest order that the snapshots can give."""
        return sum(basis.shape[1] for basis in self.snapshots.bases)

    def best_of_order(self, order: int, goal: float = 0.0) -> Candidate:
        """Try each view, share the states out among the groups, and stress the hard trials. Stops at the goal."""
        weights = self._weights()
        best = None
        for view in VIEWS:
            if best is None or best.errors.max() > goal:
                modes = self.snapshots.modes(view, weights)
                best = self._best_split(view, modes, best.counts if best else _by_shares(modes, order), best)
        assert best is not None
        for _ in range(_REWEIGHTINGS):
            if best.errors.max() <= goal:
                break
            excess = np.minimum(best.errors, _BLOWN_UP) / (np.quantile(np.minimum(best.errors, _BLOWN_UP), 0.75) or 1)
            weights = weights * np.clip(np.sqrt(excess), 1 / _EMPHASIS, _EMPHASIS)
            latest, best = (
                best,
                self._best_split(best.view, self.snapshots.modes(best.view, weights), best.counts, best),
            )
            if best is latest:
                break
        note(best.errors, best.rom.order, "on known trials")
        return best

    def polished(self, candidate: Candidate, effort: Thoroughness) -> Candidate:
        """Judged by the hardest trials, and as many of the others."""
        if candidate.rom.order > _POLISHED_ORDERS:
            return candidate
        hardest, easier = np.split(np.argsort(-candidate.errors, kind="stable"), [effort.trials // 2])
        trials = self.trials.take(np.r_[hardest, easier[:: 1 + len(easier) // len(hardest)]])

        def misfits(modes: list[Modes]) -> np.ndarray:
            V = self.snapshots.basis(modes, candidate.counts)
            return trials.misfits(project(self.fom, V, V), self.accuracy).reshape(trials.cases.size, -1)

        modes = tilted(candidate.modes, candidate.counts, misfits, effort)
        return self._better(candidate.view, modes, candidate.counts, candidate)

    def confirm(self, candidate: Candidate, goal: float | None = None) -> float:
        """The worst error on trials that played no part in choosing. The worst that miss the goal join the known ones.

        The candidate alone runs many more trials. Those in which it blows up count too, and with a goal the hardest.
        """
        fresh = self._run(draw_cases(self.fom, self.usage, self.effort.fresh_trials, self.rng))
        if (suspects := blowing_up(candidate.rom, self.usage, self.rng)).size:
            fresh = self._with_usable(fresh, suspects.take(slice(_ADDED_TRIALS)))
        elif goal and fresh.errors(candidate.rom, self.accuracy).max() <= goal:
            fresh = self._with_rare_trials(fresh, candidate)
        errors = fresh.errors(candidate.rom, self.accuracy)
        note(errors, candidate.rom.order, f"on {fresh.cases.size} fresh trials")
        worst = np.argsort(-errors, kind="stable")[:_ADDED_TRIALS]
        if (missed := worst[errors[worst] > (goal or _BLOWN_UP)]).size:
            self.trials = self.trials.joined(fresh.take(missed))
            self.snapshots.add(fresh.cases.take(missed))
        return float(errors.max())

    def _with_rare_trials(self, trials: Trials, candidate: Candidate) -> Trials:
        """The worst errors are too rare for so few trials. A richer reduced model picks them out of many."""
        stage(f"order {candidate.rom.order}: looking for the hardest of {_SCREENED_TRIALS:,} trials")
        modes = self.snapshots.modes(candidate.view, self._weights())
        pairs = zip(candidate.counts, modes, strict=True)
        V = self.snapshots.basis(modes, tuple(min(count + _RICHER, len(one.shares)) for count, one in pairs))
        cases = draw_cases(self.fom, self.usage, _SCREENED_TRIALS, self.rng)
        try:
            screened = run_trials(project(self.fom, V, V), self.usage, cases, self.accuracy)
        except PbmorError:  # it is singular, or blows up in all of them
            return trials
        hardest = np.argsort(-screened.errors(candidate.rom, self.accuracy), kind="stable")[:_HARDEST_TRIALS]
        return self._with_usable(trials, screened.cases.take(hardest))

    def _weights(self) -> np.ndarray:
        """With which each trial's snapshots count as its relative error does."""
        return 1 / np.linalg.norm(self.trials.sizes * self.usage.output_weights, axis=1)

    def _with_usable(self, trials: Trials, cases: Cases) -> Trials:
        try:
            return trials.joined(self._run(cases))
        except PbmorError:  # the full model blows up in all of them too
            return trials

    def _run(self, cases: Cases, *, mention_failures: bool = False) -> Trials:
        stage(f"simulating {cases.size} trials with {self.fom.order:,} states")
        return run_trials(self.fom, self.usage, cases, self.accuracy, mention_failures=mention_failures)

    def _best_split(self, view: View, modes: list[Modes], start: Counts, best: Candidate | None) -> Candidate:
        """Move one vector at a time from group to group, while that helps."""
        judged: Callable[[Counts, Candidate | None], Candidate] = functools.partial(self._better, view, modes)
        best, tried = judged(start, best), {start}
        while untried := [counts for counts in _neighbours(best.counts, modes) if counts not in tried]:
            tried.add(untried[0])
            best = judged(untried[0], best)
        return best

    def _better(self, view: View, modes: list[Modes], counts: Counts, best: Candidate | None) -> Candidate:
        """Of the best so far and this one. The trials that were hardest for the best come first."""
        V = self.snapshots.basis(modes, counts)
        errors = np.zeros(self.trials.cases.size)
        candidate = Candidate(V=V, rom=project(self.fom, V, V), view=view, modes=modes, counts=counts, errors=errors)
        hardest_first = np.argsort(-best.errors, kind="stable") if best else np.arange(len(errors))
        for rows in filter(len, np.split(hardest_first, [_HARDEST_TRIALS])):
            try:
                errors[rows] = self.trials.take(rows).errors(candidate.rom, self.accuracy)
            except SingularError:
                errors[rows] = np.inf
            if best and candidate.score >= best.score:
                return best
        return candidate


def _by_shares(modes: list[Modes], order: int) -> Counts:
    """Each group's snapshots are then kept equally well."""
    group = np.concatenate([np.full(len(one.shares), k) for k, one in enumerate(modes)])
    leading = np.argsort(-np.concatenate([one.shares for one in modes]), kind="stable")[:order]
    return tuple(np.bincount(group[leading], minlength=len(modes)).tolist())


def _neighbours(counts: Counts, modes: list[Modes]) -> Iterator[Counts]:
    for taker, giver in permutations(range(len(counts)), 2):
        if counts[giver] and counts[taker] < len(modes[taker].shares):
            yield tuple(count + (k == taker) - (k == giver) for k, count in enumerate(counts))
