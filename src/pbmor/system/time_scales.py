"""The lengths of the runs that a model is for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pbmor.checks import positive_number
from pbmor.errors import PbmorError

TimeScaleLike = float | tuple[float, float] | dict[str, float]  # a study's config takes a list for several variants

_WIDEST = 1e12  # ratio of the two. Double precision cannot hold both ends of more in one model


class TimeScale(NamedTuple):
    """The shortest and the longest time that matter."""

    shortest: float
    longest: float


def checked_time_scale(given: Any, name: str = "time_scale") -> TimeScale:
    """Return the range for one time, for a pair, or for a dict with the keys shortest and longest."""
    if isinstance(given, Mapping):
        if given.keys() != set(TimeScale._fields):
            raise PbmorError(f"{name} needs the keys shortest and longest, not {', '.join(map(str, given)) or 'none'}")
        given = [given[key] for key in TimeScale._fields]
    if not (isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1):
        time = positive_number(given, name)
        return TimeScale(time, time)
    if len(given) != 2:
        raise PbmorError(f"{name} is one time, or a pair (shortest, longest), not {given!r:.80}")
    shortest, longest = (positive_number(time, name) for time in given)
    if shortest > longest:
        raise PbmorError(f"{name} is (shortest, longest), but {shortest:g} exceeds {longest:g}")
    if longest > _WIDEST * shortest:
        raise PbmorError(f"{name} spans a factor of {longest / shortest:.3g}; the limit is {_WIDEST:g}")
    return TimeScale(shortest, longest)


def declared_time_scale(given: Any) -> float | tuple[float, float]:
    """Return what a system holds: one time, or a plain pair of two that differ."""
    shortest, longest = checked_time_scale(given)
    return (shortest, longest) if shortest < longest else longest
