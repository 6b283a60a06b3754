"""The responses that a user gives, checked."""

from typing import Any, NamedTuple

import numpy as np

from pbmor.checks import real_numbers
from pbmor.errors import PbmorError
from pbmor.identification.domains import Frequencies, Times

LEAST_SAMPLES = 8
MAX_NUMBERS = 2_000_000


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
