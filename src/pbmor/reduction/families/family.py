"""What the search asks of a family of bases."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pbmor.reduction.bases import Kept, Report, Rule
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials
from pbmor.system.system import System


@dataclass(frozen=True, eq=False)
class Candidate:
    """A reduced model, and the bases that project the reference onto it."""

    rom: System
    V: np.ndarray
    W: np.ndarray
    variant: str  # which of its family's ways to choose bases gave it
    report: Report
    kept: Kept | None = None  # if that differs from one candidate to the next
    rules: tuple[Rule, ...] = ()

    @property
    def size(self) -> int:
        """The number of columns in V."""
        return self.V.shape[1]


class Family(Protocol):
    """A size is a number of columns in V."""

    reference: Reference
    variants: list[str]  # the likeliest first

    def enrich(self, trials: Trials, weight: float = 1.0) -> Results:
        """Simulate the reference, learn from its states with that weight, and return its results."""

    def importances(self) -> np.ndarray:
        """Return the falling singular values that belong to the columns, as shares of the largest."""

    def candidate(self, variant: str, size: int) -> Candidate:
        """Return the model of that size, or of the nearest that the family has."""

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """Yield models of the same size that come ever closer to a richer one."""
