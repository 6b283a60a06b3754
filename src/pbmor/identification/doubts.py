"""What the samples leave open, though the model fits them."""

from collections.abc import Iterator

import numpy as np

from pbmor.identification.responses import Responses
from pbmor.identification.sizes import errors_of

_LAST_SHARE = 0.1  # of the time, over which a settled response stays near its steady state
_SETTLED = 0.01  # and how near, relative to the largest response to its input
_NOISES = 4  # times the noise, that a sample may be off
_UNSEEN_RATIO = 10  # from one sample to the next
_UNSEEN_SHARE = 0.1  # of a response, that may lie before its first sample


def doubts_about(responses: Responses, fitted: np.ndarray, gains: np.ndarray, *, may_jump: bool) -> Iterator[str]:
    """Yield a sentence for each. The fit is shaped as the responses' rows, and its steady states lack their axis."""
    samples = responses.domain.samples
    what = "t" if responses.are_steps else "omega"
    positive = samples[samples > 0]
    widest = int(np.argmax(positive[1:] / positive[:-1]))
    if positive[widest + 1] > _UNSEEN_RATIO * positive[widest]:
        before, after = positive[widest : widest + 2]
        yield f"there is no sample between {what} = {before:.3g} and {after:.3g}: the model is a guess there"
    sizes = np.abs(responses.values).max(axis=(1, 2))[:, None]  # of each input's largest response
    if not responses.are_steps:
        lowest = fitted[:, 0] + 1j * fitted[:, len(samples)]
        if (np.abs(lowest - gains) > _UNSEEN_SHARE * np.maximum(np.abs(lowest), _SETTLED * sizes)).any():
            yield f"the response has not settled down at omega = {samples[0]:.3g}, so the steady state is a guess"
        return
    last = fitted[:, samples >= (1 - _LAST_SHARE) * samples[-1]]
    if (np.abs(last - gains[:, None]).max(axis=1) > _SETTLED * sizes).any():
        yield f"the steps have not settled by t = {samples[-1]:.3g}, so the model's steady state is a guess"
    steps = responses.values
    first = int(np.argmax(samples > 0))
    noise = errors_of(fitted.swapaxes(0, 1), steps.swapaxes(0, 1), sizes=1.0)
    early = np.abs(steps[:, first] - (steps[:, 0] if first and may_jump else 0)) - _NOISES * noise
    if (early > _UNSEEN_SHARE * sizes).any():
        share = (early / np.where(sizes > 0, sizes, 1)).max()
        yield (
            f"a step has made {share:.0%} of its way by t = {samples[first]:.3g}, and nothing shows the decades "
            "before. Check the time of the step. If that is the value before it, subtract it as the baseline"
        )
