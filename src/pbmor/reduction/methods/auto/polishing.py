"""How much polish a candidate gets, and against which reference."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.reduction.methods.auto.effort import POLISHED_ORDERS
from pbmor.reduction.methods.auto.polish.descent import Leg, descent
from pbmor.reduction.methods.auto.polish.rehearsal import BLOCK, Rehearsal
from pbmor.reduction.methods.auto.pool import Candidate
from pbmor.reduction.methods.auto.search import Search
from pbmor.reduction.trials import Draws
from pbmor.simulation.cases import Cases
from pbmor.simulation.midpoint import used_columns

FURTHER_STATES = 36  # that the bases may tilt towards, and that the reference has
LEGS = 6
_MOST_BLOCKS = 8  # of trials in a leg
_STATES_PER_BLOCK = 2.5  # a larger model has more to fit, and needs more trials
_FULL_EFFORT_ORDER = 28  # beyond it, the trials get fewer as each gets dearer
_LEGS_PER_REHEARSAL = 6  # a rehearsal has trials for this many legs
_SCREENED_TRIALS, _PICKED_TRIALS = 8 * BLOCK, 24  # for an estimate of the error
_MOST_SIGNALS = 256  # outputs, or columns of B, times their terms. Each takes a number per step and trial


class Polisher:
    """For the pool as it is now. `parents` are its balanced models, by projection."""

    def __init__(self, search: Search, parents: dict[str, Candidate]) -> None:
        self.search = search
        self.parents = parents
        self._rehearsal: Rehearsal | None = None

    def can_polish(self, start: Candidate) -> bool:
        rom = start.rom
        # A tilt would break a second-order form, and would fit the few sums that stand for a field.
        if rom.is_second_order or rom.marks.field_outputs or not (rom.B.terms and rom.C.terms):
            return False
        signals = max(rom.outputs * len(rom.C.terms), used_columns(rom).sum())
        has_room = self.search.guard.zeros < rom.order < self.parents[start.projection].rom.order
        return bool(has_room and rom.order <= POLISHED_ORDERS and signals <= _MOST_SIGNALS)

    def legs(self, start: Candidate) -> Iterator[tuple[Candidate, Leg]]:
        """The candidate after each leg of the descent."""
        search, order = self.search, start.rom.order
        parent = self.parents[start.projection].truncated(order + FURTHER_STATES)
        if self._rehearsal is None:
            self._rehearsal = self._rehearsal_for(order)
        if self._rehearsal is None:
            return
        sample = min(_sample_size(order), len(self._rehearsal.trials.weights))
        stage(f"order {order}: polishing")
        for leg in islice(descent(parent.rom, order, self._rehearsal, sample, search.guard, search.rng), LEGS):
            yield parent.projected(leg.V, leg.W), leg

    def telling_cases(self, candidate: Candidate) -> Cases | None:
        """Fresh trials that stand for many more, if there is a rehearsal to pick them by.

        Half are drawn at random, since the rehearsal sees neither the quickest changes nor the reference's own error.
        """
        if self._rehearsal is None:
            return None
        search, count = self.search, min(_PICKED_TRIALS, self.search.effort.fresh_trials // 2)
        picked = self._rehearsal.hardest(candidate.rom, count, _SCREENED_TRIALS, search.rng)
        return picked.joined(Draws.drawn(search.fom, search.usage, count, search.rng)).cases(search.usage)

    def _rehearsal_for(self, order: int) -> Rehearsal | None:
        """The last states of a balanced model may be noise, and unstable, so a smaller reference is tried too."""
        search = self.search
        references = [
            judged
            for further in (FURTHER_STATES, FURTHER_STATES // 3)
            for judged in search.judged_truncations(self.parents, order + further, may_creep=True)
        ]
        if not references:
            return None
        reference = min(references, key=lambda one: one.score).candidate.rom
        count = _LEGS_PER_REHEARSAL * _sample_size(order)
        stage(f"order {order}: rehearsing {count:,} trials")
        return Rehearsal(reference, min(order, reference.order), count, search.usage, search.rng)


def _sample_size(order: int) -> int:
    blocks = min(order / _STATES_PER_BLOCK, _MOST_BLOCKS * min(1, _FULL_EFFORT_ORDER / order) ** 2)
    return BLOCK * int(np.clip(round(blocks), 1, _MOST_BLOCKS))
