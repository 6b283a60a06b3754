"""Totals over any part of a sweep. Those of two parts add up to those of both, so nothing grows with the sweep."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pbmor.simulation.runs import Status
from pbmor.study.storage.records import Record
from pbmor.study.sweep.samples import Samples


class Worst(NamedTuple):
    """Under each input, the sample with the largest measured error that did not fail."""

    error: np.ndarray  # (inputs,): -1 if there is none
    points: np.ndarray  # (inputs, parameters)
    curves: np.ndarray  # (inputs, 2, times, outputs): of the full and of the reduced model

    def merged(self, other: "Worst") -> "Worst":
        is_worse = other.error > self.error
        return Worst(*(np.where(is_worse, theirs.T, own.T).T for own, theirs in zip(self, other, strict=True)))


@dataclass
class Tally:
    """Each kind of total has a rule of its own for adding up."""

    sums: dict[str, Any] = field(default_factory=dict)
    maxima: dict[str, np.ndarray] = field(default_factory=dict)  # in which NaN counts for nothing
    stacks: dict[str, list[np.ndarray]] = field(default_factory=dict)  # rows from a limited choice of samples
    worst: Worst | None = None

    @classmethod
    def of_samples(cls, samples: Samples) -> "Tally":
        """Each total has an axis of inputs first. Counts of verdicts have a column per bound, and a last for any."""
        sums = {
            "checked": samples.is_checked.sum(),
            "random": samples.is_random.sum(),
            "failed": samples.has_failed.sum(axis=0),
            "unconfirmed": (samples.worse_status == Status.INACCURATE).sum(axis=0),
            "norm_count": np.isfinite(samples.norm).sum(axis=0),
            "norm_sum": np.nansum(samples.norm, axis=0),
            "norm_squares": np.nansum(samples.norm**2, axis=0),
        }
        for name in ("exceeds", "surely_exceeds", "may_exceed"):
            verdicts = getattr(samples, name)
            sums[name] = np.c_[verdicts.sum(axis=0), verdicts.any(axis=2).sum(axis=0)]
        largest = ("peak", "error", "estimated_error", "estimated_peak_error")
        return cls(sums, maxima={name: np.fmax.reduce(getattr(samples, name)) for name in largest})

    @classmethod
    def of_outputs(cls, outputs: np.ndarray) -> "Tally":
        """Start an envelope of curves, which the first axis counts. Failed ones are NaN, and stay out."""
        is_good = ~np.isnan(outputs)
        return cls(
            sums={"curve_sum": outputs.sum(axis=0, where=is_good), "curve_count": is_good.sum(axis=0)},
            maxima={"highest": np.fmax.reduce(outputs), "deepest": -np.fmin.reduce(outputs)},
        )

    @property
    def envelope(self) -> np.ndarray:
        """The lowest, the mean and the highest curve."""
        count = self.sums["curve_count"]
        mean = self.sums["curve_sum"] / np.where(count, count, np.nan)
        return np.array([-self.maxima["deepest"], mean, self.maxima["highest"]])

    def add(self, other: "Tally") -> None:
        for name, value in other.sums.items():
            self.sums[name] = self.sums.get(name, 0) + value
        for name, value in other.maxima.items():
            self.maxima[name] = np.fmax(self.maxima.get(name, np.nan), value)
        for name, parts in other.stacks.items():
            self.stacks.setdefault(name, []).extend(part for part in parts if len(part))
        if other.worst:
            self.worst = self.worst.merged(other.worst) if self.worst else other.worst

    def recount(self, before: Samples, after: Samples) -> None:
        """Count what the full model has changed of samples that another tally holds."""
        self.add(Tally.of_samples(after))
        self.add(Tally(sums={name: -value for name, value in Tally.of_samples(before).sums.items()}))

    def stacked(self, name: str) -> np.ndarray:
        return np.concatenate(self.stacks[name])

    def record(self) -> Record:
        parts = {
            "sums": self.sums,
            "maxima": self.maxima,
            "stacks": {name: self.stacked(name) for name, parts in self.stacks.items() if parts},
            "worst": self.worst._asdict() if self.worst else {},
        }
        return {f"{kind}.{name}": value for kind, part in parts.items() for name, value in part.items()}

    @classmethod
    def from_record(cls, record: Record) -> "Tally":
        def part(kind: str) -> Record:
            return {name.removeprefix(kind): value for name, value in record.items() if name.startswith(kind)}

        worst = part("worst.")
        stacks = {name: [rows] for name, rows in part("stacks.").items()}
        return cls(part("sums."), part("maxima."), stacks, Worst(**worst) if worst else None)
