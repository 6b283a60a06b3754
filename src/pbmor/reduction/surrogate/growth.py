"""The one loop in which a surrogate grows until it is accurate."""

from typing import NamedTuple, Protocol

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Report, Rule
from pbmor.reduction.history import record
from pbmor.reduction.trials.regime import Regime
from pbmor.system.system import System


class Surrogate(NamedTuple):
    """The full model, projected onto a basis."""

    model: System
    basis: np.ndarray
    regime: Regime
    error: float  # of its outputs, relative
    factorisations: int | None = None
    simulations: int | None = None  # of the full model, if they are what it costs
    rules: tuple[Rule, ...] = ()

    def report(self) -> Report:
        """Return what `provenance` says of it."""
        return {
            "compressed_order": self.model.order,
            "compression_error": self.error,
            "factorisations": self.factorisations,
            "full_simulations": self.simulations,
        }

    def lifted(self, rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        """Return rules on the surrogate's points as rules on the full model's."""
        pairs = zip(self.rules, rules, strict=True)
        return tuple(Rule(own.points[rule.points], own.weights[rule.points] * rule.weights) for own, rule in pairs)


class Round(NamedTuple):
    """What one round of growth has found."""

    order: int  # of the model that it has tested
    error: float
    goal: float  # that the error must meet
    is_last: bool  # since there is no room for another


class Growth(Protocol):
    """A way to grow a surrogate."""

    def next_round(self) -> Round:
        """Estimate the error in fresh trials, and grow by what those show."""

    def confirmed(self, error: float) -> float:
        """Return an error that seems to meet the goal, once the full model has had its say."""

    def surrogate(self, error: float) -> Surrogate:
        """Return the surrogate as it is now."""


def grown(growth: Growth) -> Surrogate:
    """Grow a surrogate until it meets its goal, or can grow no more."""
    while True:
        order, error, goal, is_last = growth.next_round()
        record("compression_error", error)
        stage(f"compressing: {order} states, with an error of about {error:.1e}")
        if error <= goal:
            error = growth.confirmed(error)
        if error <= goal or is_last:
            return growth.surrogate(error)
