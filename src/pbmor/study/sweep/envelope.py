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
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape), np.zeros(shape))

    @classmethod
    def of(cls, outputs: np.ndarray) -> "Envelope":
        good = ~np.isnan(outputs)
        return cls(np.fmin.reduce(outputs), np.fmax.reduce(outputs), outputs.sum(axis=0, where=good), good.sum(axis=0))

    def merged(self, other: "Envelope") -> "Envelope":
        extremes = np.fmin(self.lowest, other.lowest), np.fmax(self.highest, other.highest)
        return Envelope(*extremes, self.total + other.total, self.curves + other.curves)

    @property
    def mean(self) -> np.ndarray:
        return self.total / np.where(self.curves, self.curves, np.nan)
