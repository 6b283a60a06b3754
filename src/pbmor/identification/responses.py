"""The responses that a user gives, checked."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pbmor.checks import real_numbers
from pbmor.errors import PbmorError
from pbmor.identification.domains import Frequencies, Times

LEAST_SAMPLES = 8
MAX_NUMBERS = 2_000_000
_LAST_SHARE = 0.2  # of the time, over which a settled response moves
_SETTLED = 0.01  # by less than this share of its size,
_NOISES = 4  # or than so many times the noise of that move
_UNSEEN_RATIO = 10  # from one sample to the next
_EARLY_SHARE = 0.1  # of a response, that may have passed before its first sample


class Responses(NamedTuple):
    """Steps are real, and frequency responses complex."""

    domain: Times | Frequencies
    values: np.ndarray  # (points, samples, outputs, inputs)

    @property
    def are_steps(self) -> bool:
        """Whether they are step responses."""
        return isinstance(self.domain, Times)

    @property
    def rows(self) -> np.ndarray:
        """The values as real numbers, shape (points, rows, outputs, inputs)."""
        return self.values if self.are_steps else np.concatenate([self.values.real, self.values.imag], axis=1)


def checked_responses(times: Any, steps: Any, omega: Any, responses: Any, *, has_points: bool) -> Responses:
    """Return one kind or the other."""
    given = [one is not None for one in (times, steps, omega, responses)]
    if given == [True, True, False, False]:
        samples = _checked_samples(times, "times")
        return Responses(Times(samples), _shaped(real_numbers(steps, "steps"), "steps", samples, has_points))
    if given == [False, False, True, True]:
        samples = _checked_samples(omega, "omega")
        try:
            values: np.ndarray = np.ma.filled(np.ma.asarray(responses, dtype=complex), np.nan)
        except (TypeError, ValueError):
            raise PbmorError(f"responses must be complex numbers, not {responses!r:.80}") from None
        return Responses(Frequencies(samples), _shaped(values, "responses", samples, has_points))
    raise PbmorError("give either times and steps, or omega and responses")


def doubts_about(responses: Responses, noise: np.ndarray) -> Iterator[str]:
    """Yield a sentence for whatever the samples leave open. The noise is that of each point, output and input."""
    samples = responses.domain.samples
    what = "t" if responses.are_steps else "omega"
    positive = samples[samples > 0]
    widest = int(np.argmax(positive[1:] / positive[:-1]))
    if positive[widest + 1] > _UNSEEN_RATIO * positive[widest]:
        before, after = positive[widest : widest + 2]
        yield f"there is no sample between {what} = {before:.3g} and {after:.3g}: the model is a guess there"
    if responses.are_steps:
        yield from _doubts_about_steps(samples, responses.values, noise)
    else:
        yield from _doubts_about_frequencies(samples, responses.values, noise)


def _doubts_about_steps(times: np.ndarray, steps: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    sizes = np.abs(steps).max(axis=(1, 2), keepdims=True)[:, 0]  # of each input's largest response
    last = steps[:, min(np.searchsorted(times, (1 - _LAST_SHARE) * times[-1]), len(times) - 2) :]
    earlier, later = np.array_split(last, 2, axis=1)
    move = np.abs(earlier.mean(axis=1) - later.mean(axis=1))
    swing = last.std(axis=1)
    is_moving = (move > _SETTLED * sizes / 2 + _NOISES * noise / np.sqrt(later.shape[1])) | (
        swing > _SETTLED * sizes + _NOISES * noise
    )
    if is_moving.any():
        yield f"the steps have not settled by t = {times[-1]:.3g}, so the model's steady state is a guess"
    first = int(np.argmax(times > 0))
    early = np.abs(steps[:, first] - (steps[:, 0] if first else 0)) - _NOISES * noise
    if (early > _EARLY_SHARE * sizes).any():
        share = (early / np.where(sizes > 0, sizes, 1)).max()
        yield f"a step has made {share:.0%} of its way by t = {times[first]:.3g}, and nothing shows the decades before"


def _doubts_about_frequencies(omega: np.ndarray, responses: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    lowest = responses[:, 0]
    sizes = np.abs(responses).max(axis=(1, 2), keepdims=True)[:, 0]
    if (np.abs(lowest.imag) > _EARLY_SHARE * sizes + _NOISES * noise).any():
        yield f"the response has not settled down at omega = {omega[0]:.3g}, so the model's steady state is a guess"


def _checked_samples(given: Any, name: str) -> np.ndarray:
    samples = real_numbers(given, name)
    if samples.ndim != 1 or len(samples) < LEAST_SAMPLES:
        raise PbmorError(f"{name} must be a row of at least {LEAST_SAMPLES} samples, but has the shape {samples.shape}")
    for k in np.flatnonzero(~(np.isfinite(samples) & (samples >= 0)))[:1]:
        raise PbmorError(f"{name} must be finite and count from 0, but {name}[{k}] is {samples[k]:g}")
    for k in 1 + np.flatnonzero(samples[1:] <= samples[:-1])[:1]:
        raise PbmorError(f"{name} must ascend, but {name}[{k}] = {samples[k]:g} follows {samples[k - 1]:g}")
    return samples


def _shaped(values: np.ndarray, name: str, samples: np.ndarray, has_points: bool) -> np.ndarray:
    own = values.shape[1:] if has_points else values.shape
    if own[:1] != samples.shape or len(own) > 3 or not values.size:
        front = "points, " * has_points
        raise PbmorError(
            f"{name} has the shape {values.shape}, but must have ({front}{len(samples)}) "
            f"or ({front}{len(samples)}, outputs, inputs)"
        )
    if values.size > MAX_NUMBERS:
        raise PbmorError(f"{name} holds {values.size:,} numbers; the limit is {MAX_NUMBERS:,}: thin the late samples")
    for place in np.argwhere(~np.isfinite(values))[:1]:
        raise PbmorError(f"{name} has a gap at {place.tolist()}: leave that sample out of all responses")
    if not values.any():
        raise PbmorError(f"{name} is zero throughout")
    return values.reshape(len(values) if has_points else 1, *own, *[1] * (3 - len(own)))
