"""Notice that a run chatters: a law is rough in step after step, and the time hardly moves on."""

from collections.abc import Sequence

from pbmor.simulation.guards.guard import patience_of
from pbmor.simulation.runs import HOPELESS_STEPS
from pbmor.system.terms.laws import Law


class Pace:
    """It counts the rough steps on one stretch of a run. `done` is the share of that stretch which lies behind."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.patience = patience_of(laws)
        self.restart(0.0)

    def restart(self, done: float) -> None:
        """Count from here on."""
        self.steps = 0
        self.judged = done

    def is_hopeless(self, done: float) -> bool:
        """Count a rough step, and after enough of them judge the progress that they have made."""
        self.steps += 1
        if self.steps < self.patience:
            return False
        progress = done - self.judged
        self.restart(done)
        return progress * HOPELESS_STEPS < (1 - done) * self.patience
