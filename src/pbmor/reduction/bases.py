"""The bases that a projection method finds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.system.parameters import Point

NOTHING_TO_REDUCE = "no state is both excited and observed, so there is nothing to reduce"
Report = dict[str, Any]  # what a method found out, as plain data. Single numbers become metrics of a study


class InterpolationData(NamedTuple):
    """Where a model interpolates: one parameter point, its shifts, and a block of directions for each shift."""

    point: Point
    shifts: np.ndarray  # (shifts,)
    right: np.ndarray  # (shifts, inputs, directions)
    left: np.ndarray  # (shifts, outputs, directions)


class InterpolationConditions(NamedTuple):
    """The interpolation conditions that V and W, taken before any truncation, are built to meet."""

    V: np.ndarray
    W: np.ndarray
    per_sample: list[InterpolationData]
    subsystems: int
    all_orders: bool
    kinds: list[str]  # of "right", "left", "shifts", "jacobian" and "hessian"


class Required(NamedTuple):
    """Columns that every pair of bases must start with."""

    right: np.ndarray
    left: np.ndarray
    keeps: str  # the structure that needs them, in words for the user
    stands_for: str  # what they and any constant states are, likewise


class Kept(NamedTuple):
    """What the leading columns of the bases stand for, so that projection can keep it exactly."""

    poles_at_zero: int = 0
    states_without_mass: int = 0
    columns: int = 0  # that no method may change

    def report(self) -> Report:
        """Return what `provenance` says of it."""
        return {"poles_at_zero": self.poles_at_zero or None, "states_without_mass": self.states_without_mass or None}


class Rule(NamedTuple):
    """The points of a law that a reduced model keeps, by their ascending indices, and a weight for each."""

    points: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Bases:
    V: np.ndarray  # (full order, reduced order); half of each for a second-order system
    W: np.ndarray
    report: Report = field(default_factory=dict)
    conditions: InterpolationConditions | None = None
    kept: Kept = field(default_factory=Kept)
    rules: tuple[Rule, ...] = ()  # one for each pointwise law
    richer: tuple["Bases", ...] = ()  # of the models that estimate the error, the richest last

    def kept_report(self) -> Report:
        """Return what `provenance` says of the states that are kept exactly, and of the laws' points."""
        points = {
            "points": sum(len(rule.points) for rule in self.rules),
            "point_indices": [rule.points for rule in self.rules],
            "point_weights": [rule.weights for rule in self.rules],
        }
        return self.kept.report() | (points if self.rules else {})

    @classmethod
    def leading(cls, V: np.ndarray, W: np.ndarray, order: int | None, report: Report) -> "Bases":
        """The first columns of each, made orthonormal."""
        if not V.shape[1]:
            raise PbmorError(NOTHING_TO_REDUCE)
        return cls(np.linalg.qr(V[:, :order])[0], np.linalg.qr(W[:, :order])[0], report)

    def warned_if_below(self, order: int | None, states_per_column: int = 1) -> "Bases":
        missing = (order or 0) - states_per_column * self.V.shape[1]
        if missing > 0:
            warn(f"the order falls {missing} short of that asked for: further states would add nothing within rounding")
        return self
