"""The one cache of factorisations, which keeps as many as the memory allows."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from pbmor.linalg.interface import Solver
from pbmor.system.evaluation.factorisation_costs import solvers_that_fit
from pbmor.system.system import System

Key = TypeVar("Key", bound=Hashable)


class SolverCache(Generic[Key]):
    """Solvers with a system's pencil, by any key. If it is full, the oldest but one makes room.

    The first stays, since callers start with their most central shift.
    """

    def __init__(self, system: System, most: float = float("inf")) -> None:
        self.room = min(solvers_that_fit(system), most)
        self.solvers: dict[Key, Solver] = {}

    def get(self, key: Key, factorize: Callable[[], Solver]) -> Solver:
        """Return the solver under that key, or else a new one."""
        return self.solvers.get(key) or self.renew(key, factorize)

    def renew(self, key: Key, factorize: Callable[[], Solver]) -> Solver:
        """Factorise, and keep the result under that key. The memory for it is freed first."""
        self.solvers.pop(key, None)
        keys = list(self.solvers)
        if len(keys) >= self.room:
            del self.solvers[keys[min(1, len(keys) - 1)]]
        solver = factorize()
        self.solvers[key] = solver
        return solver
