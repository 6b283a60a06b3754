"""Keep what was computed from a system for as long as the system itself lives."""

import functools
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from pbmor.system.system import System

Options = ParamSpec("Options")
Result = TypeVar("Result")


def remembered(
    function: Callable[Concatenate[System, Options], Result],
) -> Callable[Concatenate[System, Options], Result]:
    """Decorate a function of a system. Its result must not hold that system, which would then never be freed."""
    known: WeakKeyDictionary[System, dict[Hashable, Result]] = WeakKeyDictionary()

    @functools.wraps(function)
    def once(system: System, /, *options: Options.args, **keywords: Options.kwargs) -> Result:
        results = known.setdefault(system, {})
        key = (*options, *keywords.items())
        if key not in results:
            results[key] = function(system, *options, **keywords)
        return results[key]

    return once
