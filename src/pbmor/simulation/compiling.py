"""Whether a job is worth waiting for the compiler. The first few small ones on a new machine are not."""

import threading
from typing import Any

from pbmor.simulation.runs import Runs

_SMALL_ORDER = 200
_PIECES_PER_RUN = 30  # of an input, that take as long as a smooth run does


class Patience:
    """Counts the runs that a process leaves to the slow integrators, until compiling would have been as quick.

    A process that runs mostly batches may unset `wants_narrow_kernel`. Its single runs then take the kernel of the
    batches, with the same results and up to half as much time again, and one kernel less is compiled.
    """

    def __init__(self, runs: float = 32) -> None:
        self.runs_left = runs
        self.wants_narrow_kernel = True
        self._lock = threading.Lock()

    def does_without(self, kernel: Any, order: int, runs: Runs) -> bool:
        """Return whether the runs are to be simulated without the kernel, and count them if so."""
        from pbmor.compile import is_compiled  # Numba takes a while to load

        if order > _SMALL_ORDER or runs.size > self.runs_left or is_compiled(kernel):
            return False
        with self._lock:
            self.runs_left -= runs.size * (1 + runs.forcings[0].pieces / _PIECES_PER_RUN)
            return self.runs_left >= 0


patience = Patience()
