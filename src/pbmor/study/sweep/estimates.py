"""A sweep's estimated errors: their totals over the shards, and how they compare with the measured ones."""

import numpy as np

from pbmor.linalg.arrays import thinned
from pbmor.study.storage.records import Record
from pbmor.study.sweep.comparison import is_checked
from pbmor.wording import error_text

AGREEMENT = 2.0  # the factor within which an estimate counts as right
_RESOLVED = 10  # times the simulations' tolerance: a smaller error may be theirs
_MATTERS = 0.1  # of the worst error: an estimate of a far smaller one changes no finding


class Estimates:
    """Every array has an axis of inputs last."""

    def __init__(self, inputs: list[str], tolerance: float) -> None:
        self.inputs = inputs
        self.tolerance = tolerance
        self.worst = np.full((2, len(inputs)), np.nan)  # the relative error, and the peak error
        self.pairs: list[np.ndarray] = []  # of shape (checked samples, 2, inputs): measured, and estimated
        self.is_random: list[np.ndarray] = []

    def add(self, shard: Record) -> None:
        """Count in a shard that has come `with_checks`."""
        both = np.array([shard["estimated_error"], shard["estimated_peak_error"]])
        self.worst = np.fmax(self.worst, both.max(axis=1))
        checked = is_checked(shard)
        self.pairs.append(np.stack([shard["error"], shard["estimated_error"]], axis=1)[checked])
        self.is_random.append(shard["is_random"][checked])

    def by_input(self) -> dict[str, Record]:
        """Return the worst estimates over all samples."""
        return {
            name: {"estimated_worst_error": error, "estimated_peak_error": peak}
            for name, (error, peak) in zip(self.inputs, self.worst.T, strict=True)
        }

    def problems(self) -> list[str]:
        """Return a sentence for each input under which an estimate that matters is wrong."""
        pairs = np.concatenate(self.pairs)
        problems = []
        for name, both in zip(self.inputs, np.moveaxis(pairs, 2, 0), strict=True):
            both = both[np.isfinite(both[:, 0]) & ~np.isnan(both[:, 1])]
            larger = both.max(axis=1)
            least = max(_RESOLVED * self.tolerance, _MATTERS * both[:, 0].max(initial=0))
            wrong = both[(larger > least) & (larger > AGREEMENT * both.min(axis=1))]
            if wrong.size:
                measured, estimated = map(error_text, wrong[wrong.max(axis=1).argmax()])
                problems.append(
                    f"estimates and measurements disagree at {len(wrong):,} of {len(both):,} samples under the input "
                    f"'{name}', as with {estimated} for {measured}: give the study a more accurate `reference`"
                )
        return problems

    def for_plots(self, most: int) -> Record:
        """Return all pairs at the worst samples, and about so many at random ones."""
        pairs = np.concatenate(self.pairs)
        is_random = np.concatenate(self.is_random)
        return {"random_pairs": thinned(pairs[is_random], most), "worst_pairs": pairs[~is_random]}
