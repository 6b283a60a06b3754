"""The range and mean of many output curves, gathered piece by piece. Failed samples, which are NaN, stay out."""

from typing import NamedTuple

import numpy as np


class Envelope(NamedTuple):
    lowest: np.ndarray
    highest: np.ndarray
    total: np.ndarray
    curves: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Envelope":
        nothing = np.full(shape, np.nan)
        return cls(lowest=nothing, highest=nothing, total=np.zeros(shape), curves=np.zeros(shape))

    @classmethod
    def of(cls, outputs: np.ndarray) -> "Envelope":
        """The first axis counts the curves."""
        good = ~np.isnan(outputs)
        return cls(
            lowest=np.fmin.reduce(outputs),
            highest=np.fmax.reduce(outputs),
            total=outputs.sum(axis=0, where=good),
            curves=good.sum(axis=0),
        )

    def merged(self, other: "Envelope") -> "Envelope":
        return Envelope(
            lowest=np.fmin(self.lowest, other.lowest),
            highest=np.fmax(self.highest, other.highest),
            total=self.total + other.total,
            curves=self.curves + other.curves,
        )

    @property
    def mean(self) -> np.ndarray:
        return self.total / np.where(self.curves, self.curves, np.nan)
