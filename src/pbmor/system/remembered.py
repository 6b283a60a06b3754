"""Keep another form of a system for as long as the system itself lives."""

import functools
from collections.abc import Callable
from weakref import WeakKeyDictionary

from pbmor.system.system import System


def remembered(rewrite: Callable[[System], System | None]) -> Callable[[System], System]:
    """`rewrite` returns None for the system itself, which must not keep its own entry alive."""
    known: WeakKeyDictionary[System, System | None] = WeakKeyDictionary()

    @functools.wraps(rewrite)
    def once(system: System) -> System:
        if system not in known:
            known[system] = rewrite(system)
        return known[system] or system

    return once
