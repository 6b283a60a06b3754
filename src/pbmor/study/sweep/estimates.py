"""How a sweep's estimated errors compare with the measured ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from pbmor.study.sweep.samples import Samples
from pbmor.wording import error_text

AGREEMENT = 2.0  # the factor within which an estimate counts as right
RESOLVED = 10  # times the simulations' tolerance: a smaller error may be theirs
_MATTERS = 0.1  # of the worst error: an estimate of a far smaller one changes no finding


def disagreements(samples: Samples, inputs: Sequence[str], tolerance: float) -> Iterator[str]:
    """Yield a sentence for each input under which an estimate that matters is wrong."""
    for j, name in enumerate(inputs):
        both = np.c_[samples.error[:, j], samples.estimated_error[:, j]]
        both = both[np.isfinite(both[:, 0]) & ~np.isnan(both[:, 1])]
        larger = both.max(axis=1)
        least = max(RESOLVED * tolerance, _MATTERS * both[:, 0].max(initial=0))
        wrong = both[(larger > least) & (larger > AGREEMENT * both.min(axis=1))]
        if wrong.size:
            measured, estimated = map(error_text, wrong[wrong.max(axis=1).argmax()])
            yield (
                f"estimates and measurements disagree at {len(wrong):,} of {len(both):,} samples under the input "
                f"'{name}', as with {estimated} for {measured}: give the study a more accurate `reference`"
            )
