"""What a sweep knows of each sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbmor.simulation.runs import Status
from pbmor.study.storage.records import Record

_PREFIX = "samples."


class Samples(NamedTuple):
    """Some samples, in the order of their numbers. An array without a note has the axes (samples, inputs).

    What only the full model can tell is NaN where that has not run. An excess says how far an output goes beyond a
    bound at its worst time, so it is negative within the limit. It is NaN if the simulation has failed.
    """

    numbers: np.ndarray  # (samples,)
    places: np.ndarray  # (samples,): those below k are a fair choice of about k samples
    points: np.ndarray  # (samples, parameters)
    is_random: np.ndarray  # (samples,): whether the full model has run it as one of `check_every`
    status: np.ndarray
    full_status: np.ndarray
    norm: np.ndarray
    peak: np.ndarray
    values: np.ndarray  # (samples, inputs, outputs with values, 3): the greatest, the least and the final one
    error: np.ndarray
    output_errors: np.ndarray  # (samples, inputs, outputs with errors)
    peak_error: np.ndarray
    estimated_error: np.ndarray
    estimated_peak_error: np.ndarray
    excess: np.ndarray  # (samples, inputs, bounds): by the best model that has run
    least_excess: np.ndarray  # likewise: what the full model's may be
    most_excess: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def from_record(cls, record: Record) -> "Samples":
        return cls(*(record[_PREFIX + name] for name in cls._fields))

    def record(self) -> Record:
        return {_PREFIX + name: array for name, array in self._asdict().items()}

    @property
    def size(self) -> int:
        return len(self.numbers)

    def take(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(*(array[rows] for array in self))

    def revise(self, newer: "Samples") -> None:
        """Overwrite those of the samples that are among the newer ones too, which may come in any order."""
        is_here = np.isin(newer.numbers, self.numbers)
        rows = np.searchsorted(self.numbers, newer.numbers[is_here])
        for own, theirs in zip(self, newer, strict=True):
            own[rows] = theirs[is_here]

    @property
    def is_checked(self) -> np.ndarray:
        """Whether the full model has run each sample, with the shape (samples,)."""
        return ~np.isnan(self.error[:, 0])

    @property
    def worse_status(self) -> np.ndarray:
        """Of the reduced and the full model."""
        return np.maximum(self.status, self.full_status)

    @property
    def has_failed(self) -> np.ndarray:
        return self.worse_status > Status.INACCURATE

    @property
    def measured_error(self) -> np.ndarray:
        """It is infinite after a failure, even where the full model has not run."""
        return np.where(self.has_failed, np.inf, self.error)

    @property
    def known_error(self) -> np.ndarray:
        """The measured error where there is one, and else the estimated one."""
        measured = self.measured_error
        return np.where(np.isnan(measured), self.estimated_error, measured)

    @property
    def exceeds(self) -> np.ndarray:
        """For each bound. A failed simulation has not shown that it keeps the limit."""
        return ~(self.excess <= 0)

    @property
    def surely_exceeds(self) -> np.ndarray:
        return self.least_excess > 0

    @property
    def may_exceed(self) -> np.ndarray:
        return ~(self.most_excess <= 0)

    @property
    def is_in_doubt(self) -> np.ndarray:
        """For each bound."""
        return self.may_exceed & ~self.surely_exceeds
