"""Which samples of a sweep are kept for the report, and which the full model runs afterwards.

Each choice takes the first samples in some order. So choosing within each shard, and then among the chosen, gives the
same as choosing among all at once.
"""

import math

import numpy as np

from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import uniform
from pbmor.study.sweep.samples import Samples

FAIR_SAMPLES = 10_000
_EXTREMES = 20  # of each kind. The report lists fewer, since the full model may yet change their order


def fair_places(sweep: Sweep, start: int, stop: int) -> np.ndarray:
    """Return `Samples.places` for that stretch. A sequence is fair from its start, and a grid or a file is not."""
    if sweep.design in ("grid", "csv"):
        return sweep.samples * uniform([sweep.seed, 2], start, (stop - start,))
    return np.arange(start, stop, dtype=float)


def is_fair_check(samples: Samples, sweep: Sweep, count: int = FAIR_SAMPLES) -> np.ndarray:
    """Return which samples belong to a fair choice of about so many random checks."""
    return samples.is_random & (samples.places < count * sweep.check_every)


def excerpt(samples: Samples, sweep: Sweep, fair: int = FAIR_SAMPLES) -> Samples:
    """Return a fair choice, the worst samples, those nearest to a limit or furthest beyond it, and the doubtful."""
    excess = samples.excess.reshape(samples.size, math.prod(samples.excess.shape[1:]))
    is_kept = (samples.places < fair) | is_fair_check(samples, sweep, fair)
    is_kept |= _has_least(np.hstack([-samples.error, -samples.known_error, np.abs(excess), -excess]), _EXTREMES)
    is_kept |= _is_worst(samples, sweep.check_worst + _EXTREMES)
    is_kept |= _is_most_doubtful(samples, sweep.doubtful_runs)
    return samples.take(is_kept)


class Excerpt:
    """Gathers the excerpt of a sweep from its shards, which come in order."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._parts: list[Samples] = []

    def add(self, shard: Samples) -> None:
        self._parts.append(excerpt(shard, self._sweep))
        if sum(part.size for part in self._parts) > 2 * self._parts[0].size:
            self._parts = [self.samples()]

    def samples(self) -> Samples:
        return excerpt(Samples.joined(self._parts), self._sweep)


def for_the_full_model(samples: Samples, sweep: Sweep) -> Samples:
    """Return those with the largest estimated errors or the most doubtful verdicts, unless it has run them already."""
    is_wanted = _is_worst(samples, sweep.check_worst) | _is_most_doubtful(samples, sweep.doubtful_runs)
    return samples.take(is_wanted & ~samples.is_checked)


def _is_worst(samples: Samples, count: int) -> np.ndarray:
    return _has_least(-samples.estimated_error.max(axis=1, keepdims=True), count)


def _is_most_doubtful(samples: Samples, count: int) -> np.ndarray:
    """The nearer a bound is to the middle of the range that the estimate allows, the likelier is a wrong verdict."""
    width = samples.most_excess - samples.least_excess
    width[np.isinf(width)] = 1  # with no estimate, the distance alone decides
    with np.errstate(all="ignore"):
        clearness = np.abs(samples.excess) / width
    clearness[np.isnan(clearness)] = -1  # a failed simulation says nothing, so it comes first
    clearness[~samples.is_in_doubt] = np.nan
    clearness[samples.is_checked] = np.nan
    least_clear = np.fmin.reduce(clearness, axis=(1, 2), initial=np.nan)
    return _has_least(least_clear[:, None], count)


def _has_least(keys: np.ndarray, count: int) -> np.ndarray:
    """Return which rows hold one of the least so many keys of some column. NaN is no key, and ties go to the first."""
    is_chosen = np.zeros(len(keys), dtype=bool)
    for column in keys.T if count else ():
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) > count:
            rows = rows[column[rows] <= np.partition(column[rows], count - 1)[count - 1]]
        is_chosen[rows[np.argsort(column[rows], kind="stable")[:count]]] = True
    return is_chosen
