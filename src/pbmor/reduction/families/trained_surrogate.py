"""A surrogate for a large model with pointwise laws, from a few of its trajectories.

Each round tests the surrogate in fresh runs of the full model, whose snapshots then join the others. The surrogate has
few points already, so nothing that the search does with it depends on the mesh.
"""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.trajectories import Trajectories
from pbmor.reduction.history import record
from pbmor.reduction.surrogate.greedy import Surrogate
from pbmor.reduction.trials.reference import Reference

_RUNS, _MOST_ROUNDS = 8, 6
_FAINTEST, _FAINTER = 2e-3, 0.3  # singular value that is kept, times the accuracy; and its factor after a miss
_MOST_SIZE = 120  # beyond it, choosing the points takes too long


def trained_surrogate(
    full: Reference, rng: np.random.Generator, *, accuracy: float, least_size: int
) -> tuple[Surrogate, list[np.ndarray], Trajectories]:
    """Return the surrogate, its states of each kind, and the family that it is from."""
    full = full._replace(accuracy=accuracy / 2)  # which is that of the coarser pass
    family, faintest = Trajectories(full, rng), _FAINTEST * accuracy
    simulations = full.checked(family.enrich(full.draw(max(_RUNS, 2 * len(full.usage.typical)), rng))).runs.size

    def built() -> Candidate:
        size = np.clip((family.importances() > faintest).sum(), least_size, max(least_size, _MOST_SIZE))
        return family.candidate(family.variants[0], int(size))

    for _ in range(_MOST_ROUNDS):
        tested = built().rom
        error, simulations = float(family.enrich(full.draw(_RUNS, rng)).errors(tested).max()), simulations + _RUNS
        record("compression_error", error)
        stage(f"compressing: {tested.order} states, with an error of {error:.1e}")
        if error <= accuracy:
            break
        faintest *= _FAINTER
    found = built()
    groups = np.split(np.arange(found.size), np.cumsum(found.report["states_by_group"])[:-1])
    surrogate = Surrogate(found.rom, found.V, full.usage, error, simulations=simulations, rules=found.rules)
    return surrogate, list(filter(len, groups)), family
