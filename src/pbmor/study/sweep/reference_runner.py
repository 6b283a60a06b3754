"""Simulations of the model that estimates a study's errors."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.sweep.runner import Runner, relative_errors_by_output

_PROBES = 16


class ReferenceRunner(Runner):
    """A second pass only confirms the first, at more than its cost. So it is left out if it changes nothing.

    That is tried at points across the ranges, which are the same in every shard. An estimate that is wrong all the same
    shows at the samples that the full model runs.
    """

    def in_chunks(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the outputs at the points of each chunk."""
        for chunk in self.chunks(len(points)):
            stage(f"{chunk.start:,} of {len(points):,} samples")
            yield self(points[chunk], most_passes=1 if self.needs_one_pass else np.inf)[0]

    @cached_property
    def needs_one_pass(self) -> bool:
        """Whether the first pass meets the tolerance in each output at every probe."""
        probes = self.system.parameters.spread(_PROBES, seed=0)
        first = self(probes, most_passes=1)[0]
        errors = relative_errors_by_output(first, self(probes)[0], self.times, of_change=self.system.has_offsets)
        return bool(errors.max() <= self.tolerance)
