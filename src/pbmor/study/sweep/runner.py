"""Simulations under a study's inputs, and their errors."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pbmor.forms.prepare import Purpose
from pbmor.inputs.checked import checked_forcing
from pbmor.inputs.forcing import Forcing
from pbmor.io.samples import resolved_inputs
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs
from pbmor.study.plan.design import design_points
from pbmor.study.plan.layout import Plan, StudyFiles, shard_range
from pbmor.study.plan.unchanged import require_unchanged
from pbmor.study.storage.records import read_rows
from pbmor.system.system import System

_CHUNK_ENTRIES = 2**20
_UNMOVED = 1e-7  # of an output's level: a smaller movement may be rounding


class Runner:
    """Counts the seconds spent simulating, apart from loading or compiling kernels."""

    def __init__(self, plan: Plan, study: StudyFiles, system: System) -> None:
        self.system = system
        self.seconds = 0.0
        self.tolerance = study.settings.simulation_tolerance
        self.forcings = study_forcings(plan, study, system)
        self.times = self.forcings[0].times
        self.simulator = GeneralSimulator(system)
        self.simulator.warm_up()

    def __call__(self, points: np.ndarray, most_passes: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Outputs of shape (points, inputs, times, outputs), and a status of shape (points, inputs)."""
        start = time.perf_counter()
        batches = [Runs.under(forcing, points)._replace(most_passes=most_passes) for forcing in self.forcings]
        responses = [self.simulator(runs, self.tolerance) for runs in batches]
        self.seconds += time.perf_counter() - start
        return np.stack([one.outputs for one in responses], axis=1), np.stack([one.status for one in responses], axis=1)

    def last_state(self, point: np.ndarray) -> np.ndarray:
        """At the horizon, under the first input."""
        forcing = self.forcings[0].at_its_end()
        simulator = GeneralSimulator(self.system, Purpose.STATES)
        return simulator(Runs.under(forcing, point[None]), self.tolerance).outputs[0, 0]

    def chunks(self, count: int) -> Iterator[slice]:
        """Small enough to keep memory flat, and to show progress on a large model."""
        per_sample = len(self.forcings) * len(self.times) * self.system.outputs
        size = int(np.clip(min(_CHUNK_ENTRIES // per_sample, 250_000 // self.system.order), 32, 2048))
        return (slice(start, min(start + size, count)) for start in range(0, count, size))


def study_forcings(plan: Plan, study: StudyFiles, system: System) -> list[Forcing]:
    """Return the study's inputs, as the integrators take them."""
    settings = study.settings
    folder = Path(plan.folder)
    inputs = [resolved_inputs(signals, folder, system.input_names) for signals in settings.inputs.values()]
    require_unchanged(study, "inputs")
    times = np.linspace(0, settings.horizon, settings.times)
    return [checked_forcing(system, signals, times, settings.simulation_tolerance) for signals in inputs]


def shard_points(study: StudyFiles, system: System, shard: str) -> np.ndarray:
    if study.settings.sweep.points:
        return read_rows(study.points, *shard_range(shard))
    return design_points(study.settings.sweep, system.parameters, *shard_range(shard))


def l2_norm(outputs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Over time, by the trapezoidal rule, and over all outputs: the last two axes."""
    return np.sqrt(np.trapezoid((outputs**2).sum(axis=-1), times, axis=-1))


def relative_error(reduced: np.ndarray, full: np.ndarray, times: np.ndarray, *, of_change: bool = False) -> np.ndarray:
    """Infinite where either simulation failed. With `of_change`, relative to the movement about the mean."""
    misfit = l2_norm(reduced - full, times)
    size = l2_norm(full, times)
    if of_change:
        size = np.maximum(l2_norm(full - full.mean(axis=-2, keepdims=True), times), _UNMOVED * size)
    with np.errstate(all="ignore"):
        return np.where(misfit == 0, 0.0, np.where(np.isnan(misfit), np.inf, misfit / size))


def peak_errors(reduced: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Return each output's largest error at any time. It is infinite where either simulation failed."""
    return np.nan_to_num(np.abs(reduced - full).max(axis=-2), nan=np.inf, posinf=np.inf)


def relative_errors_by_output(
    reduced: np.ndarray, full: np.ndarray, times: np.ndarray, *, of_change: bool = False
) -> np.ndarray:
    """Each against its own size. The last axis counts the outputs."""
    reduced, full = (np.swapaxes(y, -1, -2)[..., None] for y in (reduced, full))
    return relative_error(reduced, full, times, of_change=of_change)
