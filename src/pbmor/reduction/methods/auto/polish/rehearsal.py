"""Thousands of cheap trials, in which an accurate small model, the reference, stands in for the full one.

The worst errors come from rare trials, such as those in which two inputs nearly cancel. So many more are drawn than
are kept, and a trial's chance goes by how far two truncations of the reference disagree on it.
"""

from typing import NamedTuple

import numpy as np

from pbmor.reduction.output_sizes import (
    counted_sizes,
    expected_sizes,
    far_exceeds,
    gains_over,
    is_usable,
    own_sizes,
    passed_on,
    root_mean_square,
)
from pbmor.reduction.trials import Draws
from pbmor.reduction.usage import Usage
from pbmor.simulation.midpoint import MIDDLES, Run, Schedule, Stacked, used_columns
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System
from pbmor.threads import in_threads

BLOCK = 64  # trials that are worked on together: whole vector lanes, whose states stay in the cache
_DRAWN_PER_KEPT = 6
_DRAWN_AT_ONCE = 8 * BLOCK
_COARSER = 0.7  # the order of the second truncation, as a share of the first
_OUTLIERS = 0.01  # the share of trials that count as no harder than the next: there a truncation is unstable
_EVEN_SHARE = 0.1  # of the chances, shared among all trials alike
FAILED = 1e3  # stands in for any larger error


class Block(NamedTuple):
    schedule: Schedule
    outputs: np.ndarray  # (trials, steps, outputs): the reference's
    sizes: np.ndarray  # (trials, outputs): what errors are relative to; infinite if the trial is of no use
    weights: np.ndarray  # (trials,): how many of the drawn trials each stands for

    def take(self, rows: np.ndarray | slice) -> "Block":
        return Block(
            schedule=self.schedule.take(rows),
            outputs=self.outputs[rows],
            sizes=self.sizes[rows],
            weights=self.weights[rows],
        )

    def split(self) -> list["Block"]:
        return [self.take(slice(first, first + BLOCK)) for first in range(0, len(self.weights), BLOCK)]

    def errors(self, model: Stacked) -> np.ndarray:
        """Of each output, shape (trials, outputs)."""
        with np.errstate(all="ignore"):
            errors = root_mean_square(Run(model, self.schedule).outputs - self.outputs) / self.sizes
        return np.where(np.isinf(self.sizes), 0, np.fmin(errors, FAILED))


class Rehearsal:
    def __init__(self, reference: System, order: int, count: int, usage: Usage, rng: np.random.Generator) -> None:
        """`count` trials, a multiple of BLOCK, that are hard for models of about that order."""
        self.reference = reference
        self.usage = usage
        self.used = used_columns(reference)
        whole = Stacked.of(reference, self.used)
        fine, coarse = (_truncated(whole, size) for size in (order, max(1, int(_COARSER * order))))

        draws = Draws.drawn(reference, usage, _DRAWN_PER_KEPT * count, rng)
        disagreement = self._screened(draws, fine, coarse, _DRAWN_AT_ONCE)
        hardness = np.minimum(disagreement, np.quantile(disagreement, 1 - _OUTLIERS)) ** 2
        rows, weights = weighted_sample(hardness, count, rng)

        blocks = in_threads(lambda some: self._block(whole, draws.take(some)), np.split(rows, count // BLOCK))
        self.trials = Block(
            schedule=Schedule(*map(np.concatenate, zip(*(block.schedule for block in blocks), strict=True))),
            outputs=np.concatenate([block.outputs for block in blocks]),
            sizes=np.concatenate([block.sizes for block in blocks]),
            weights=weights,
        )

    def errors(self, model: Stacked) -> np.ndarray:
        """Shape (trials, outputs)."""
        return np.vstack(in_threads(lambda block: block.errors(model), self.trials.split()))

    def hardest(self, rom: System, count: int, among: int, rng: np.random.Generator) -> Draws:
        """Fresh trials: those of many on which the model goes worst. `among` is a multiple of BLOCK."""
        whole, model = (Stacked.of(system, self.used) for system in (self.reference, rom))
        draws = Draws.drawn(self.reference, self.usage, among, rng)
        return draws.take(np.argsort(-self._screened(draws, whole, model, BLOCK), kind="stable")[:count])

    def _screened(self, draws: Draws, truth: Stacked, model: Stacked, at_once: int) -> np.ndarray:
        """The model's error in each trial."""
        parts = [draws.take(slice(first, first + at_once)) for first in range(0, len(draws.points), at_once)]
        return np.vstack(in_threads(lambda part: self._block(truth, part).errors(model), parts)).max(axis=1)

    def _block(self, model: Stacked, draws: Draws) -> Block:
        system, usage = self.reference, self.usage
        u = draws.inputs.at(MIDDLES, usage)
        schedule = Schedule.of(system, self.used, draws.points, draws.inputs.horizons, u)
        D = system.D.at_points(system.parameters.columns(draws.points), len(u))
        with np.errstate(all="ignore"):
            outputs = Run(model, schedule).outputs
            sizes = own_sizes(outputs + u @ D.mT, usage)
            gains = self._gains(model, draws, D)
            expected = expected_sizes(gains, u, usage)
            usable = is_usable(sizes, usage)
            if system.bilinear_inputs:
                usable &= ~far_exceeds(sizes, passed_on(gains, u), usage)
            sizes = np.where(usable[:, None], counted_sizes(sizes, expected, usage), np.inf)
        outputs[~usable] = 0
        return Block(schedule=schedule, outputs=outputs, sizes=sizes, weights=np.ones(len(u)))

    def _gains(self, model: Stacked, draws: Draws, D: np.ndarray) -> np.ndarray:
        """As `output_sizes.gains`, with the trials first."""
        system, count = self.reference, len(draws.points)
        values = system.parameters.columns(draws.points)
        theta_E, theta_A = PencilTerms(system).coefficients(draws.points, np.zeros((count, system.inputs)))
        B_terms = np.zeros((len(model.B), len(self.used)))
        B_terms[:, self.used] = model.B
        B = np.tensordot(system.B.coefficients(values, count), np.hsplit(B_terms, len(system.B.terms)), axes=1)
        C = np.tensordot(system.C.coefficients(values, count), np.split(model.C, len(system.C.terms)), axes=1)

        def on_time_scale(durations: np.ndarray | float) -> np.ndarray:
            K = np.tensordot(2 / np.reshape(durations, (-1, 1)) * theta_E - theta_A, model.pencil, axes=1)
            return C @ np.linalg.solve(K, B) + D

        return gains_over(draws.inputs.horizons, self.usage, on_time_scale)


def weighted_sample(hardness: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rows, with chances that go by their hardness but do not exceed 1, and weights that undo the bias."""
    shares = hardness + _EVEN_SHARE * (hardness.mean() or 1.0)
    descending = np.sort(shares)[::-1]
    # If the k hardest are certain, the others share count - k at this rate. The first rate that fits is right.
    rates = (count - np.arange(count)) / np.cumsum(descending[::-1])[::-1][:count]
    chances = np.minimum(shares * rates[np.argmax(rates * descending[:count] <= 1)], 1)
    rows = np.searchsorted(np.cumsum(chances)[:-1], np.arange(count) + rng.random())
    return rows, 1 / chances[rows]


def _truncated(model: Stacked, order: int) -> Stacked:
    leading = np.eye(len(model.B), order)
    return model.projected(leading, leading)
