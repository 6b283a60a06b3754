"""Whether a job is worth waiting for the compiler. The first few small ones on a new machine are not."""

import threading
from typing import Any

from pbmor.simulation.cases import Cases

_SMALL_ORDER = 200
_PIECES_PER_CASE = 30  # of an input, that take as long as a smooth case does


class Patience:
    """Counts the cases that a process leaves to the slow integrators, until compiling would have been as quick."""

    def __init__(self, cases: float = 32) -> None:
        self.cases_left = cases
        self._lock = threading.Lock()

    def does_without(self, kernel: Any, order: int, cases: Cases) -> bool:
        """Return whether the cases are to be simulated without the kernel, and count them if so."""
        from pbmor.compile import is_compiled  # Numba takes a while to load

        if order > _SMALL_ORDER or cases.size > self.cases_left or is_compiled(kernel):
            return False
        with self._lock:
            self.cases_left -= cases.size * (1 + cases.forcings[0].pieces / _PIECES_PER_CASE)
            return self.cases_left >= 0


patience = Patience()
