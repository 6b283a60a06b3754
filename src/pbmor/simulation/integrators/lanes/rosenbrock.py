"""The batched integrator: eight samples at a time through the compiled Rodas5P kernel."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from pbmor.compile import call
from pbmor.inputs.forcing import Forcing
from pbmor.linalg.arrays import absolute_row_sums
from pbmor.progress.tasks import doing
from pbmor.simulation.compiling import patience
from pbmor.simulation.integrators.lanes.lane_model import LaneModel, Workspace, drive_of
from pbmor.simulation.integrators.lanes.layout import Layout
from pbmor.simulation.kernels.lanes import LANES, NARROW
from pbmor.simulation.kernels.march import Batch, Drive, Samples, march
from pbmor.simulation.kernels.stage import STIFFNESS
from pbmor.simulation.kernels.tableau import STAGES
from pbmor.simulation.problem import state_rounding
from pbmor.simulation.runs import FLOOR, TIGHTENING, Response, Runs, Status, longest_step, refine
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System
from pbmor.system.tangents import Tangents

_BATCH_ENTRIES = 2**20  # bounds the per-sample copies of B and of the laws' offsets
_WORK_PER_CALL = 2e8  # vector operations, which take some tenths of a second
_WORK_PER_SECOND = 5e9  # for one sample among eight
# For each piece, in both passes together. If other means are quicker than those steps, a run is declined at once.
_LEAST_STEPS = 6
_GRACE = 3e-3  # seconds beyond those of other means. A single run does not notice them, and a batch gains on the whole
_FIRST_LOOSENESS = 10  # the first pass only serves to confirm the second
_SURE_TOLERANCE = 1e-7  # a blow-up at this local tolerance is the system's own
# From this work per step on, the first two passes share the lanes, which a single run would leave idle. The second
# then cannot know the size that the state will reach, and takes a few more steps.
_PAIRED_WORK = 1e5
# It may even follow the rounding of a tiny input. So after these steps, and some for each piece, it starts again.
_UNGUIDED_STEPS = 500
_UNGUIDED_PER_PIECE = 20
_ENDLESS = 1e15  # steps
_STAGGER = 0.8  # in every other pass, so that two in a row never divide a piece alike
_LOOSEST = 2e-3  # beyond it, two passes can agree by chance

_known_drives: WeakKeyDictionary[Forcing, Drive] = WeakKeyDictionary()


class Rosenbrock:
    def __init__(self, system: System, layout: Layout, tangents: Tangents) -> None:
        self.system = system
        self.layout = layout
        self.model = LaneModel(system, layout, tangents)
        self.work_per_step = tangents.blocks * _work_per_step(layout)
        self.budget = 1 + int(_WORK_PER_CALL / self.work_per_step)
        self.pairs_passes = _work_per_step(layout) > _PAIRED_WORK
        self.is_nonlinear = system.is_nonlinear
        self.law_rate = Matrices.at_centre(system).fastest_rate if system.pointwise else 1e-300
        self.rounding = state_rounding(Matrices.at_centre(system))
        mass = absolute_row_sums(Matrices.at_centre(system).E)
        mass[mass == 0] = 1
        self.rates = np.array(
            [
                (absolute_row_sums(term.matrix) / mass).max() if role == STIFFNESS else 0.0
                for role, term in zip(layout.pencil.role, layout.terms, strict=True)
            ]
        )

    def simulate(self, runs: Runs, tolerance: float, seconds: ArrayLike = np.inf) -> Response | None:
        """`seconds` is about what each forcing would take by other means. A run that gets dearer is declined."""
        steps_per_second = _WORK_PER_SECOND / self.work_per_step
        pieces = np.array([forcing.pieces for forcing in runs.forcings])
        is_hopeful = np.multiply(seconds, steps_per_second) >= _LEAST_STEPS * pieces
        if not is_hopeful.any():
            return None
        allowance = is_hopeful * np.minimum(np.add(seconds, _GRACE) * steps_per_second, _ENDLESS)
        workspace = self.workspace(runs.size)
        chunk = LANES * min(max(_BATCH_ENTRIES // (LANES * self.model.entries_per_sample), 1), 128)
        if runs.size <= chunk:
            return _Passes(self, runs, workspace, allowance, pieces, "simulating").refined(tolerance)
        response = Response.blank(runs, self.model.outputs)
        for start in range(0, runs.size, chunk):
            rows = slice(start, start + chunk)
            label = f"{start:,} of {runs.size:,} simulations done"
            doing(label)
            result = _Passes(self, runs.take(rows), workspace, allowance, pieces, label).refined(tolerance)
            response.outputs[rows] = result.outputs
            response.status[rows] = result.status
        return response

    def workspace(self, runs: int) -> Workspace:
        """Return the arrays for so many runs."""
        return self.model.workspace(NARROW if runs == 1 and patience.wants_narrow_kernel else LANES)

    def shortest_times(self, samples: Samples) -> np.ndarray:
        """Return about the shortest time scale of each sample."""
        return 1 / np.maximum((np.abs(samples.theta[:, : len(self.rates)]) * self.rates).sum(axis=1), self.law_rate)

    def open_ended(self, point: np.ndarray, tolerance: float) -> Batch:
        """Return a single pass at that local tolerance, for the caller to advance with outputs of its own."""
        samples = self.model.samples(point[None])
        return Batch(
            samples=samples,
            row=np.zeros(1, dtype=np.int64),
            forcing=np.zeros(1, dtype=np.int64),
            tolerance=np.array([tolerance]),
            x=np.zeros((1, self.model.size)),
            wanted_step=self.shortest_times(samples),
            peak=np.zeros(1),
            ramps=np.zeros((1, self.model.ramps)),
            longest_share=np.ones(1),
            piece_share=np.ones(1),
            stagger=np.ones(1),
            peak_to_come=self.least_peak(tolerance) * np.ones(1),
            allowance=np.array([_ENDLESS]),
            outputs=np.empty((1, 0, self.model.outputs)),
            status=np.zeros(1, dtype=np.int64),
            admitted=np.zeros(1, dtype=np.int64),
        )

    def least_peak(self, local_tolerance: float) -> float:
        """Return the squared state norm against which a step's error is no less than the rounding of the laws."""
        return (self.rounding / (FLOOR * local_tolerance)) ** 2

    def advance(self, batch: Batch, drives: Iterable[Drive], workspace: Workspace, label: str) -> None:
        """Take the batch through those windows, for as long as any of its samples goes on."""
        work, lanes = workspace
        lanes.status[:] = Status.OK  # an interrupt may have left some running
        for drive in drives:
            work.varies[:] = drive.lengths > 1
            batch.admitted[0] = 0
            arguments = self.layout.pencil, self.layout.H, self.model.observer, drive, batch, work, lanes, self.budget
            while call(march, *arguments) == self.budget:
                doing(f"{label}, at t = {lanes.t.max():.3g}")
            if batch.status.all():
                return


class _Passes:
    """The passes over some runs, and what each leaves for the next."""

    def __init__(
        self,
        lanes: Rosenbrock,
        runs: Runs,
        workspace: Workspace,
        allowance: np.ndarray,
        pieces: np.ndarray,
        label: str,
    ) -> None:
        """The allowance in steps and the number of pieces are those of each forcing."""
        self.lanes = lanes
        self.runs = runs
        self.workspace = workspace
        self.label = label
        self.samples = lanes.model.samples(runs.points)
        self.shortest = lanes.shortest_times(self.samples)
        self.peaks = np.zeros(runs.size)
        self.allowance = allowance[runs.which]
        self.pieces = pieces
        self.second_pass: Response | None = None  # if it was made beside the first

    def refined(self, tolerance: float) -> Response:
        one_pass = self._with_second_opinion if self.lanes.is_nonlinear else self._next
        return refine(one_pass, self.runs, tolerance, min(_FIRST_LOOSENESS * tolerance, _LOOSEST))

    def _with_second_opinion(self, rows: np.ndarray, local_tolerance: float, level: int) -> Response:
        """An error of the steps can carry a nonlinear system to where it blows up, or a law out of its domain."""
        response = self._next(rows, local_tolerance, level)
        failed = response.status == Status.DIVERGED
        if failed.any() and local_tolerance > _SURE_TOLERANCE:
            response.outputs[failed], response.status[failed], _ = self._made(rows[failed], _SURE_TOLERANCE, level + 1)
        return response

    def _next(self, rows: np.ndarray, local_tolerance: float, level: int) -> Response:
        if self.second_pass is not None:
            outputs = self.second_pass.outputs[rows]
            status = self.second_pass.status[rows]
            self.second_pass = None
            is_cut = status == Status.DECLINED
            if is_cut.any():
                outputs[is_cut], status[is_cut], _ = self._made(rows[is_cut], local_tolerance, level)
            return Response(outputs, status)
        if level or not self.lanes.pairs_passes:
            return self._made(rows, local_tolerance, level)
        outputs, status, _ = self._made(rows, local_tolerance, level, count=2)
        self.second_pass = Response(outputs[len(rows) :], status[len(rows) :])
        return Response(outputs[: len(rows)], status[: len(rows)])

    def _made(self, rows: np.ndarray, local_tolerance: float, level: int, count: int = 1) -> Response:
        """Make that pass, and side by side with it the next, if the count is 2. Its results follow the first's."""
        model = self.lanes.model
        size = count * len(rows)
        each = rows if count == 1 else np.tile(rows, count)
        forcing = self.runs.which[each]
        granted = self.allowance[each] / count
        if count > 1:
            unguided_steps = _UNGUIDED_STEPS + _UNGUIDED_PER_PIECE * self.pieces[forcing[len(rows) :]]
            granted[len(rows) :] = np.minimum(granted[len(rows) :], unguided_steps)
        settings = _settings(local_tolerance, level, count)
        tolerances, longest_shares, piece_shares, staggers = settings.repeat(len(rows), axis=1)
        # Later passes start on the fastest time scale. An L-stable method could otherwise damp a fast unstable pole.
        first_steps = self.shortest[each]
        first_steps[: 0 if level else len(rows)] = np.inf
        batch = Batch(
            samples=self.samples,
            row=each,
            forcing=forcing,
            tolerance=tolerances,
            x=np.zeros((size, model.blocks * model.size)),
            wanted_step=first_steps,
            peak=np.zeros(size),
            ramps=np.zeros((size, model.ramps)),
            longest_share=longest_shares,
            piece_share=piece_shares,
            stagger=staggers,
            peak_to_come=np.maximum(self.peaks[each], self.lanes.least_peak(local_tolerance)),
            allowance=granted.copy(),
            outputs=np.zeros((size, len(self.runs.forcings[0].times), model.outputs)),
            status=np.zeros(size, dtype=np.int64),
            admitted=np.zeros(1, dtype=np.int64),
        )
        self.lanes.advance(batch, _drives(self.runs.forcings), self.workspace, f"{self.label}, pass {level + 1}")
        if self.lanes.rounding:  # it is all that is left of a steady start, and no two passes would agree on it
            batch.outputs[batch.peak < self.lanes.rounding**2, :, : model.outputs // model.blocks] = 0
        peaks = np.where(batch.status == Status.OK, batch.peak, batch.peak_to_come)
        self.peaks[rows] = peaks.reshape(count, -1).max(axis=0)
        self.allowance[rows] -= (granted - batch.allowance).reshape(count, -1).sum(axis=0)
        return Response(batch.outputs, batch.status)


@functools.lru_cache(16)
def _settings(local_tolerance: float, first_level: int, count: int) -> np.ndarray:
    """Return the tolerance, the longest share, the share of a piece and the stagger of so many passes, as rows."""
    further = np.arange(count)
    levels = first_level + further
    piece_shares = 1.01 * 0.5**levels  # rounding must not add a step
    staggers = np.where(levels % 2, _STAGGER, 1.0)
    return np.array([local_tolerance / TIGHTENING**further, longest_step(levels), piece_shares, staggers])


def _work_per_step(layout: Layout) -> float:
    """The factorisation, the stages' solves, the nonlinear terms, and the step control."""
    n = len(layout.pencil.unit_mass)
    slots = float(layout.pencil.diagonal[-1])
    laws = layout.pencil.laws
    nonlinear = len(layout.H.jacobian_values)
    if laws:
        nonlinear += 2 * int(np.count_nonzero(laws.reader_values) + np.count_nonzero(laws.into_values))
    return slots * (slots / n / 3 + 4 * STAGES) + STAGES * nonlinear + 1000


def _drives(forcings: Sequence[Forcing]) -> Iterator[Drive]:
    """The drive of a short forcing is kept while that lives, since an optimiser comes with it again and again."""
    horizons = [forcing.horizon for forcing in forcings]
    if len(forcings) == 1 and not forcings[0].later:
        if forcings[0] not in _known_drives:
            _known_drives[forcings[0]] = drive_of([forcings[0].first], horizons)
        return iter([_known_drives[forcings[0]]])
    each = zip(*(forcing.windows() for forcing in forcings), strict=True)
    return (drive_of(windows, horizons) for windows in each)
