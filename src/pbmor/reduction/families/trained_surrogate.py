"""A surrogate for a large model with pointwise laws, from a few of its trajectories.

Each round tests the surrogate in fresh trials of the full model, whose snapshots then join the others. It has
few points already, so nothing that the search does with it depends on the mesh.
"""

import numpy as np

from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.trajectories import Trajectories
from pbmor.reduction.surrogate.growth import Round, Surrogate
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import random_points

_TRIALS = 8
_QUICK_TRIALS = 2  # of those
_MOST_ROUNDS = 6
_FAINTEST = 2e-3  # singular value that is kept, times the accuracy
_FAINTER = 0.3  # its factor after a miss
_MOST_SIZE = 120  # beyond it, choosing the points takes too long


class TrainedGrowth:
    """A `Growth` whose surrogate is a candidate of `family`."""

    def __init__(self, full: Reference, rng: np.random.Generator, *, accuracy: float, least_size: int) -> None:
        self.full = full._replace(accuracy=accuracy / 2)  # which is that of the coarser pass
        self.rng = rng
        self.accuracy = accuracy
        self.least_size = least_size
        self.faintest = _FAINTEST * accuracy
        self.family = Trajectories(self.full, rng)
        self.simulations = 0
        self.rounds = 0
        self.full.checked(self._learnt(max(_TRIALS, 2 * len(full.regime.typical)))[0])

    def next_round(self) -> Round:
        tested = self._candidate().rom
        error = float(max(results.errors(tested).max() for results in self._learnt(_TRIALS)))
        self.rounds += 1
        if error > self.accuracy:
            self.faintest *= _FAINTER
        return Round(tested.order, error, goal=self.accuracy, is_last=self.rounds == _MOST_ROUNDS)

    def confirmed(self, error: float) -> float:
        """It was measured against the full model."""
        return error

    def surrogate(self, error: float) -> Surrogate:
        found = self._candidate()
        return Surrogate(found.rom, found.V, self.full.regime, error, simulations=self.simulations, rules=found.rules)

    def groups(self) -> list[np.ndarray]:
        """Return the surrogate's states of each kind."""
        found = self._candidate()
        groups = np.split(np.arange(found.size), np.cumsum(found.report["states_by_group"])[:-1])
        return list(filter(len, groups))

    def _learnt(self, count: int) -> list[Results]:
        """Simulate so many fresh trials, and keep their snapshots. Some are quick ones, if the search has those."""
        quick = _QUICK_TRIALS if self.full.regime.has_quick_trials else 0
        drawn = [self.full.draw(count - quick, self.rng)]
        if quick:
            drawn.append(self.full.draw_quick(random_points(self.full.system, quick, self.rng), self.rng))
        self.simulations += count
        return [self.family.enrich(trials) for trials in drawn]

    def _candidate(self) -> Candidate:
        wanted = int((self.family.importances() > self.faintest).sum())
        return self.family.candidate(self.family.variants[0], max(self.least_size, min(wanted, _MOST_SIZE)))
