"""Take plants through the stretches of a plan."""

import functools
from collections.abc import Iterator

import numpy as np

from pbmor.simulation.integrators.propagator import costs
from pbmor.simulation.integrators.propagator.blocks import in_blocks
from pbmor.simulation.integrators.propagator.compiled import CompiledSteps
from pbmor.simulation.integrators.propagator.ladder import Boxes, Columns, Ladder, boxes_around, rungs_of
from pbmor.simulation.integrators.propagator.plan import KEPT_LADDERS, Plan, Stretch, sizes_of
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.steps import Steps, divided
from pbmor.simulation.integrators.propagator.terms import CONSTANT
from pbmor.simulation.kernels.propagate import BY_SERIES

_FEWEST_IN_BLOCKS = 1000  # equal steps in a row
_SECONDS_PER_CALL = 0.3  # of the kernel, so that Ctrl-C is heard
_ROUNDING = 1e-15  # of the state: no series goes on beyond terms of this size


class March:
    """Some plants on their way through one window.

    The first axis of `states` and `outputs` counts the runs: the one that is returned, and perhaps a cruder one.
    """

    def __init__(self, plants: Plants, states: np.ndarray, slots: int, negligible: float) -> None:
        """Where the inputs in N move, a series ends with terms that are `negligible` beside the state."""
        self.plants = plants
        self.negligible = max(negligible, _ROUNDING)
        self.states = states  # (runs, plants, order), which are advanced in place
        self.outputs = np.empty((*states.shape[:2], slots, plants.C.shape[1]))
        self.outputs[:, :, :1] = states[:, :, None] @ plants.C.mT
        self._held_rungs = functools.lru_cache(KEPT_LADDERS)(functools.partial(_held_rungs, plants))

    def follow(self, plan: Plan, steps: int) -> None:
        """Take all steps of a plan, which has so many."""
        steps_per_call = 1 + int(_SECONDS_PER_CALL * steps / (plan.seconds * len(self.plants.A)))
        for stretch in plan.stretches:
            self._take(stretch, steps_per_call)

    def _take(self, stretch: Stretch, steps_per_call: int) -> None:
        steps, rungs = divided(stretch.steps, stretch.rung_lengths, stretch.is_regular)
        used = [rung for rung in range(max(rungs.min(), 0), rungs.max() + 1) if (rungs == rung).any()]
        if stretch.is_held:
            levels = tuple(steps.series[j][0, 0] for j in self.plants.coupled)
            plants, all_rungs = self._held_rungs(levels, tuple(stretch.rung_lengths), stretch.columns)
            ladder = Ladder({rung: all_rungs[rung] for rung in used}, Boxes.without_variables(len(all_rungs)))
            compiled = CompiledSteps(plants, stretch, steps, rungs, ladder, _ROUNDING)
            segments = _segments(rungs, sizes_of(plants, steps))
        else:
            ladder = _ladder_of_polynomials(self.plants, stretch, steps, rungs, used)
            compiled = CompiledSteps(self.plants, stretch, steps, rungs, ladder, self.negligible)
            segments = iter([(0, steps.size, False)])
        for first, stop, is_in_blocks in segments:
            if is_in_blocks:
                for x, y in zip(self.states, self.outputs, strict=True):
                    _take_in_blocks(self.plants, ladder.rungs[rungs[first]], steps, slice(first, stop), x, y)
            else:
                for start in range(first, stop, steps_per_call):
                    compiled.take(start, min(start + steps_per_call, stop), self.states, self.outputs)


def _held_rungs(
    plants: Plants, levels: tuple[float, ...], rung_lengths: tuple[float, ...], columns: Columns
) -> tuple[Plants, list[np.ndarray]]:
    """Return the plants with the inputs in N at those levels, and all their rungs."""
    plants = plants.frozen(np.array(levels))
    boxes = Boxes.without_variables(len(rung_lengths))
    return plants, list(rungs_of(plants, rung_lengths[0], columns, CONSTANT, boxes))


def _ladder_of_polynomials(
    plants: Plants, stretch: Stretch, steps: Steps, rungs: np.ndarray, used: list[int]
) -> Ladder:
    if not used:
        return Ladder({}, Boxes.without_variables(0))
    counts = stretch.columns.coupled
    variables = np.vstack([steps.series[j][:count] for j, count in zip(plants.coupled, counts, strict=True)])
    boxes = boxes_around(variables, rungs, used[-1] + 1, counts)
    all_rungs = rungs_of(plants, stretch.rung_lengths[0], stretch.columns, stretch.terms, boxes)
    return Ladder({rung: S for rung, S in enumerate(all_rungs) if rung in used}, boxes)


def _segments(rungs: np.ndarray, sizes: costs.Sizes) -> Iterator[tuple[int, int, bool]]:
    """Yield the first step and the stop of each segment, and whether it is to be taken in blocks.

    A few equal steps with no others beside them are, so that a small job need not wait for the kernel.
    """
    bounds = np.r_[0, np.flatnonzero(rungs[1:] != rungs[:-1]) + 1, len(rungs)]
    is_worth_it = len(rungs) < _FEWEST_IN_BLOCKS or costs.of_block_step(sizes, len(rungs)) < costs.of_table_step(sizes)
    is_long = np.diff(bounds) >= min(_FEWEST_IN_BLOCKS, len(rungs))
    done = 0
    for k in np.flatnonzero(is_worth_it & is_long & (rungs[bounds[:-1]] != BY_SERIES)):
        if done < bounds[k]:
            yield done, int(bounds[k]), False
        done = int(bounds[k + 1])
        yield int(bounds[k]), done, True
    if done < len(rungs):
        yield done, len(rungs), False


def _take_in_blocks(plants: Plants, S: np.ndarray, steps: Steps, rows: slice, x: np.ndarray, y: np.ndarray) -> None:
    slots = steps.slots[rows]
    coefficients = np.vstack([np.empty((0, len(slots))), *(steps.series[j][:, rows] for j in plants.driving)])
    outputs, x[:] = in_blocks(S[:, 0], plants.C, coefficients, x)
    wanted = np.flatnonzero(slots >= 0)
    if wanted.size:
        is_unbroken = wanted[-1] - wanted[0] + 1 == wanted.size
        chosen = slice(wanted[0], wanted[-1] + 1) if is_unbroken else wanted
        y[:, slots[wanted[0]] : slots[wanted[-1]] + 1] = outputs[:, chosen]
