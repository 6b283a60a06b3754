"""Adaptive time stepping in lanes. Every lane keeps its own time and step, so samples never affect each other."""

import math
from typing import NamedTuple

import numpy as np

from pbmor.compile import helper, kernel
from pbmor.simulation.kernels.dense import MAX_PIVOT_GROWTH
from pbmor.simulation.kernels.lanes import get, put, zeros
from pbmor.simulation.kernels.quadratic import Quadratic
from pbmor.simulation.kernels.rodas import ERROR, PIVOT_GROWTH, SIZE, step
from pbmor.simulation.kernels.stage import Pencil, Work
from pbmor.simulation.kernels.tableau import DENSE_OUTPUT, NODE, STAGES
from pbmor.simulation.kernels.underflow import FLUSH_TO_ZERO, rounding_mode, set_rounding_mode
from pbmor.simulation.runs import DIVERGENCE, FLOOR, HOPELESS_STEPS, POLE, RESOLUTION, SWING, TRUSTED_ERROR, Status

_MAX_STEPS_PER_PIECE = 300_000
_SETTLING_STEPS = 100
_LAYER = 0.01  # the share of the horizon that counts as the initial layer
_FORESIGHT = 30.0  # within that layer, errors may be measured against a state this much larger than the present one
_SAFETY = 0.85  # aim below the tolerance, since a rejected step is wasted
# From one step size to the next.
_LEAST_FACTOR = 0.05
_GREATEST_FACTOR = 6.0
_EXPONENT = -0.1  # the squared error grows like h^10
_FAILED = 1e20  # stands in for the error ratio of a step that broke down
_NO_ERROR = 1e-20  # keeps the factor finite for an exact step
_SHORTEST_FIRST_STEP = 1e-200
_SHORTEST_STEP = 1e-14  # as a share of t
_TRUSTED_SQUARE = TRUSTED_ERROR**2
_RUNNING = -1
_OK = Status.OK
_DIVERGED = Status.DIVERGED
_STALLED = Status.STALLED
_DECLINED = Status.DECLINED


class Samples(NamedTuple):
    """One row per sample. With tangents, the coefficients and B have a further block for each, as in `Work`."""

    theta: np.ndarray  # (samples, terms of the pencil)
    theta_H: np.ndarray  # (samples, terms of H)
    B: np.ndarray  # (samples, entries of B)
    scalars: np.ndarray  # (samples, parameters): for the pointwise laws
    offsets: np.ndarray  # (samples, their slots)
    theta_C: np.ndarray  # (samples, terms of C)


class Batch(NamedTuple):
    """One row per pass over a sample. In the shapes here, each pass counts as a sample of its own."""

    samples: Samples
    row: np.ndarray  # (samples,): an index into those coefficients
    forcing: np.ndarray  # (samples,): an index into the drive
    tolerance: np.ndarray  # (samples,): of one step
    x: np.ndarray  # (samples, states): where each stands, from one window to the next
    wanted_step: np.ndarray  # (samples,): likewise
    peak: np.ndarray  # (samples,): likewise, the largest squared state norm so far
    ramps: np.ndarray  # (samples, their slots): likewise, what the laws' ramps remember
    longest_share: np.ndarray  # (samples,): of the horizon, that no step exceeds
    piece_share: np.ndarray  # (samples,): likewise of a piece, while an output is due within it
    stagger: np.ndarray  # (samples,): shortens the first step of such a piece
    peak_to_come: np.ndarray  # (samples,): from the pass before
    allowance: np.ndarray  # (samples,): how many steps each may still try before it is declined
    outputs: np.ndarray  # (samples, times, outputs)
    status: np.ndarray  # (samples,). Only those that are OK go on
    admitted: np.ndarray  # (1,): how many samples have been given a lane


class Drive(NamedTuple):
    """One window of each forcing, end to end."""

    times: np.ndarray  # (forcings, times + 1): the last is infinite
    first_row: int  # of those times among the outputs
    horizons: np.ndarray  # (forcings,)
    first_piece: np.ndarray  # (forcings + 1,)
    spans: np.ndarray  # (pieces, 2)
    settling_time: float  # a piece that is no longer only lets the constraints follow a jump
    powers: np.ndarray  # (pieces, inputs, terms)
    lengths: np.ndarray  # (inputs,): how many terms are ever non-zero


class Observer(NamedTuple):
    """All terms of C, in compressed rows."""

    starts: np.ndarray  # (outputs + 1,)
    terms: np.ndarray  # (entries,)
    columns: np.ndarray
    values: np.ndarray


class Lanes(NamedTuple):
    """Where each lane stands. Arrays without a note have the shape (lanes,)."""

    indices: tuple[int, ...]  # of the lanes
    sample: np.ndarray
    status: np.ndarray
    piece: np.ndarray
    steps: np.ndarray  # tried on this piece
    rough_steps: np.ndarray  # likewise, since the state last swung
    written: np.ndarray  # output times that are done
    t: np.ndarray
    judged: np.ndarray  # the time at which the pace was last judged
    wanted_step: np.ndarray
    peak: np.ndarray  # the largest squared state norm so far
    position: np.ndarray  # (2, lanes): the piece's own coordinate at t, and how far this step moves it
    powers: np.ndarray  # (inputs, terms, lanes)
    theta_C: np.ndarray  # (terms of C, lanes)
    curve: np.ndarray  # (outputs, 5, lanes): y at both ends of the step, and three corrections


@kernel
def march(
    pencil: Pencil,
    H: Quadratic,
    C: Observer,
    drive: Drive,
    batch: Batch,
    work: Work,
    lanes: Lanes,
    budget: int,
) -> int:
    """Fill in the batch's outputs and status, and return the number of vector steps taken.

    After `budget` steps the kernel returns, so that Ctrl-C is heard, and the next call goes on from there.
    """
    mode = rounding_mode()
    set_rounding_mode(mode | FLUSH_TO_ZERO)
    steps = 0
    while steps < budget:
        running = False
        for lane in lanes.indices:
            while lanes.status[lane] != _RUNNING and batch.admitted[0] < len(batch.status):
                if batch.status[batch.admitted[0]] == _OK:
                    _admit(drive, batch, work, lanes, lane, batch.admitted[0])
                batch.admitted[0] += 1
            if lanes.status[lane] == _RUNNING:
                _plan_step(drive, batch, work, lanes, lane)
                running = True
        if not running:
            break
        steps += 1
        _sample_inputs(drive, work, lanes)
        step(pencil, H, work)
        _observe(C, work, lanes)
        for lane in lanes.indices:
            if lanes.status[lane] == _RUNNING:
                _judge(drive, batch, work, lanes, lane, batch.tolerance[lanes.sample[lane]])
                batch.status[lanes.sample[lane]] = lanes.status[lane]
    set_rounding_mode(mode)
    return steps


@helper
def _admit(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int, sample: int) -> None:
    samples = batch.samples
    row = batch.row[sample]
    lanes.sample[lane] = sample
    lanes.status[lane] = _RUNNING
    lanes.written[lane] = 0
    lanes.t[lane] = drive.spans[drive.first_piece[batch.forcing[sample]], 0]
    lanes.wanted_step[lane] = batch.wanted_step[sample]
    lanes.peak[lane] = batch.peak[sample]
    for term in range(len(work.theta)):
        work.theta[term, lane] = samples.theta[row, term]
    for term in range(len(work.theta_H)):
        work.theta_H[term, lane] = samples.theta_H[row, term]
    for term in range(len(lanes.theta_C)):
        lanes.theta_C[term, lane] = samples.theta_C[row, term]
    for i in range(len(work.x)):
        work.x[i, lane] = batch.x[sample, i]
    for k in range(len(work.laws.scalars)):
        work.laws.scalars[k, lane] = samples.scalars[row, k]
    for slot in range(len(work.laws.offsets)):
        work.laws.offsets[slot, lane] = samples.offsets[row, slot]
    for ramp in range(len(work.laws.ramps)):
        work.laws.ramps[ramp, lane] = batch.ramps[sample, ramp]
    work.laws.missed[0, lane] = 0
    for entry in range(len(work.B)):
        work.B[entry, lane] = samples.B[row, entry]
    _enter_piece(drive, lanes, lane, drive.first_piece[batch.forcing[sample]])


@helper
def _enter_piece(drive: Drive, lanes: Lanes, lane: int, piece: int) -> None:
    lanes.piece[lane] = piece
    lanes.steps[lane] = 0
    lanes.rough_steps[lane] = 0
    lanes.judged[lane] = lanes.t[lane]
    for j, length in enumerate(drive.lengths):
        for power in range(length):
            lanes.powers[j, power, lane] = drive.powers[piece, j, power]


@helper
def _plan_step(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int) -> None:
    """Choose the step so that a whole number of them reaches the end of the piece."""
    start = drive.spans[lanes.piece[lane], 0]
    stop = drive.spans[lanes.piece[lane], 1]
    t = lanes.t[lane]
    sample = lanes.sample[lane]
    forcing = batch.forcing[sample]
    due = lanes.written[lane]
    longest = batch.longest_share[sample] * drive.horizons[forcing]
    # A stiff system ends any step accurately. Only passes with other steps show the error of the outputs within it.
    is_interpolated = drive.times[forcing, due] < stop
    if is_interpolated:
        longest = min(longest, batch.piece_share[sample] * (stop - start))
    h = (stop - t) / np.ceil((stop - t) / min(lanes.wanted_step[lane], longest))
    h *= batch.stagger[sample] if is_interpolated and t == start else 1.0
    work.h[0, lane] = h
    lanes.position[0, lane] = 2 * (t - start) / (stop - start) - 1
    lanes.position[1, lane] = 2 * h / (stop - start)
    if len(work.laws.kept):
        size = math.sqrt(_reference(drive, batch, lanes, lane, 0.0))
        work.laws.scales[0, lane] = size
        work.laws.scales[1, lane] = max(size * batch.tolerance[sample], _least_error(work, lanes, lane))
        work.laws.scales[2, lane] = h


@helper
def _sample_inputs(drive: Drive, work: Work, lanes: Lanes) -> None:
    """Horner's rule at the six distinct times of the stages, and for the slope at the first."""
    inputs = lanes.powers.shape[0]
    terms = lanes.powers.shape[1]
    x0 = get(lanes.position, 0)
    advance = get(lanes.position, 1)
    x1 = x0 + NODE[1] * advance
    x2 = x0 + NODE[2] * advance
    x3 = x0 + NODE[3] * advance
    x4 = x0 + NODE[4] * advance
    x5 = x0 + advance
    for j in range(inputs):
        u0 = u1 = u2 = u3 = u4 = u5 = slope = zeros(work.x)
        for power in range(drive.lengths[j] - 1, -1, -1):
            c = get(lanes.powers, j * terms + power)
            slope = slope * x0 + u0
            u0 = u0 * x0 + c
            u1 = u1 * x1 + c
            u2 = u2 * x2 + c
            u3 = u3 * x3 + c
            u4 = u4 * x4 + c
            u5 = u5 * x5 + c
        # The last three stages lie at the end of the step, and the row after them holds h u'.
        for stage, value in enumerate((u0, u1, u2, u3, u4, u5, u5, u5, slope * advance)):
            put(work.u, stage * inputs + j, value)


@helper
def _observe(C: Observer, work: Work, lanes: Lanes) -> None:
    for output in range(len(C.starts) - 1):
        y0 = y1 = c0 = c1 = c2 = zeros(work.x)
        for entry in range(C.starts[output], C.starts[output + 1]):
            i = C.columns[entry]
            weight = C.values[entry] * get(lanes.theta_C, C.terms[entry])
            y0 += weight * get(work.x, i)
            y1 += weight * get(work.z, i)
            d0 = d1 = d2 = zeros(work.x)
            for stage in range(STAGES):
                k = get(work.k, i * STAGES + stage)
                d0 += DENSE_OUTPUT[0, stage] * k
                d1 += DENSE_OUTPUT[1, stage] * k
                d2 += DENSE_OUTPUT[2, stage] * k
            c0 = c0 + weight * d0
            c1 = c1 + weight * d1
            c2 = c2 + weight * d2
        for row, value in enumerate((y0, y1, c0, c1, c2)):
            put(lanes.curve, 5 * output + row, value)


@helper
def _judge(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int, tolerance: float) -> None:
    """Accept or reject the step just taken, and choose the next."""
    h = work.h[0, lane]
    ratio = _error_ratio(drive, batch, work, lanes, lane, tolerance)
    factor = min(max(_SAFETY * (ratio + _NO_ERROR) ** _EXPONENT, _LEAST_FACTOR), _GREATEST_FACTOR)
    lanes.steps[lane] += 1
    if lanes.steps[lane] > _MAX_STEPS_PER_PIECE or _chatters(drive, work, lanes, lane):
        lanes.status[lane] = _STALLED
        return
    batch.allowance[lanes.sample[lane]] -= 1
    if batch.allowance[lanes.sample[lane]] < 0:
        lanes.status[lane] = _DECLINED
        return
    if ratio > 1 and _may_settle_further(drive, work, lanes, lane):
        for i in range(len(work.x)):
            work.x[i, lane] = work.z[i, lane]
        return
    if ratio > 1:
        lanes.wanted_step[lane] = h * factor
        if h < _SHORTEST_STEP * lanes.t[lane] + _SHORTEST_FIRST_STEP:
            blows_up = _is_nonlinear(work) and ratio != _FAILED
            is_undefined = len(work.laws.kept) > 0 and not math.isfinite(work.sums[SIZE, lane])
            lanes.status[lane] = _DIVERGED if blows_up or is_undefined else _DECLINED
        return
    # A step cut short by the edge of a piece says nothing against the longer one.
    was_far_too_short = factor == _GREATEST_FACTOR
    lanes.wanted_step[lane] = max(h * factor, lanes.wanted_step[lane]) if was_far_too_short else h * factor
    _accept(drive, batch, work, lanes, lane)


@helper
def _may_settle_further(drive: Drive, work: Work, lanes: Lanes, lane: int) -> bool:
    """After a jump, one step sets only the first few states of a chain of laws. No shorter one would do more."""
    length = drive.spans[lanes.piece[lane], 1] - drive.spans[lanes.piece[lane], 0]
    is_settling = len(work.laws.kept) > 0 and length <= drive.settling_time
    return is_settling and lanes.steps[lane] <= _SETTLING_STEPS and math.isfinite(work.sums[SIZE, lane])


@helper
def _chatters(drive: Drive, work: Work, lanes: Lanes, lane: int) -> bool:
    """Count the steps in which a law is rough, and judge the pace after so many."""
    if len(work.laws.kept) == 0 or work.laws.missed[0, lane] == 0:
        return False
    patience = work.laws.patience
    lanes.rough_steps[lane] += 1
    if lanes.rough_steps[lane] % patience:
        return False
    progress = lanes.t[lane] - lanes.judged[lane]
    lanes.judged[lane] = lanes.t[lane]
    return progress * HOPELESS_STEPS < (drive.spans[lanes.piece[lane], 1] - lanes.t[lane]) * patience


@helper
def _error_ratio(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int, tolerance: float) -> float:
    """The squared error over what is allowed. All sizes here are squared norms."""
    size = work.sums[SIZE, lane]
    error = work.sums[ERROR, lane]
    if not (work.sums[PIVOT_GROWTH, lane] < MAX_PIVOT_GROWTH**2 and math.isfinite(size + error)):
        if lanes.peak[lane] == 0 and work.laws.needs_first_size and not math.isfinite(size):
            first = _first_stages(work, lane, 1)
            lanes.peak[lane] = FLOOR**2 * first if math.isfinite(first) else 0.0
        return _FAILED
    if error < _TRUSTED_SQUARE * size:
        lanes.peak[lane] = max(lanes.peak[lane], size)
    elif lanes.peak[lane] == 0:  # from zero, the first steps' relative error does not shrink with their length
        lanes.peak[lane] = FLOOR**2 * (min(size, _first_stages(work, lane, 2)) if _is_nonlinear(work) else size)
    allowed = tolerance**2 * _reference(drive, batch, lanes, lane, size)
    return error / (max(allowed, _least_error(work, lanes, lane) ** 2) + 1e-300)


@helper
def _least_error(work: Work, lanes: Lanes, lane: int) -> float:
    """Return what a jump that the latest step has met causes within the rounding of the time."""
    missed = work.laws.missed[0, lane]
    return math.sqrt(missed) * RESOLUTION * lanes.t[lane] if work.laws.has_jumping_laws and missed < POLE**2 else 0.0


@helper
def _reference(drive: Drive, batch: Batch, lanes: Lanes, lane: int, size: float) -> float:
    """Return what an error is measured against: the largest squared state so far, or that size."""
    sample = lanes.sample[lane]
    to_come = batch.peak_to_come[sample]
    reference = max(lanes.peak[lane], size, FLOOR**2 * to_come)
    # The initial layer is soon forgotten, so there the larger state to come may count.
    if lanes.t[lane] < _LAYER * drive.horizons[batch.forcing[sample]]:
        return min(max(reference, to_come), _FORESIGHT**2 * reference)
    return reference


@helper
def _is_nonlinear(work: Work) -> bool:
    return len(work.theta_H) + len(work.laws.kept) > 0


@helper
def _first_stages(work: Work, lane: int, count: int) -> float:
    """Their squared size. If the system is nonlinear, each further stage of too long a step magnifies the excess."""
    total = 0.0
    for i in range(len(work.x)):
        for stage in range(count):
            total += work.k[i, stage, lane] ** 2
    return total


@helper
def _accept(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int) -> None:
    sample = lanes.sample[lane]
    forcing = batch.forcing[sample]
    piece = lanes.piece[lane]
    t = lanes.t[lane]
    h = work.h[0, lane]
    stop = drive.spans[piece, 1]
    ends_piece = stop - t < 1.5 * h  # a whole number of steps is left, up to rounding
    lanes.t[lane] = stop if ends_piece else t + h
    _write_outputs(drive.times[forcing], batch.outputs[sample, drive.first_row :], lanes, lane, t, h)
    if lanes.rough_steps[lane] and _moved(work, lane) > (SWING * work.laws.scales[1, lane]) ** 2:
        lanes.rough_steps[lane] = 0
        lanes.judged[lane] = lanes.t[lane]
    for i in range(len(work.x)):
        work.x[i, lane] = work.z[i, lane]
    for ramp in range(len(work.laws.ramps)):
        work.laws.ramps[ramp, lane] = work.laws.next_ramps[ramp, lane]

    if work.sums[SIZE, lane] > DIVERGENCE**2:
        lanes.status[lane] = _DIVERGED
    elif lanes.t[lane] == stop and piece + 1 == drive.first_piece[forcing + 1]:
        lanes.status[lane] = _OK
        batch.peak[sample] = lanes.peak[lane]
        batch.wanted_step[sample] = lanes.wanted_step[lane]
        for i in range(len(work.x)):
            batch.x[sample, i] = work.x[i, lane]
        for ramp in range(len(work.laws.ramps)):
            batch.ramps[sample, ramp] = work.laws.ramps[ramp, lane]
    elif lanes.t[lane] == stop:
        _enter_piece(drive, lanes, lane, piece + 1)


@helper
def _moved(work: Work, lane: int) -> float:
    """Return the squared length of the step."""
    total = 0.0
    for i in range(len(work.x)):
        total += (work.z[i, lane] - work.x[i, lane]) ** 2
    return total


@helper
def _write_outputs(times: np.ndarray, outputs: np.ndarray, lanes: Lanes, lane: int, t: float, h: float) -> None:
    first = last = lanes.written[lane]
    while times[last] <= lanes.t[lane]:
        last += 1
    lanes.written[lane] = last
    curve = lanes.curve
    per_h = 1 / h
    for output in range(len(curve)):
        y0 = curve[output, 0, lane]
        y1 = curve[output, 1, lane]
        c0 = curve[output, 2, lane]
        c1 = curve[output, 3, lane]
        c2 = curve[output, 4, lane]
        for index in range(first, last):
            s = (times[index] - t) * per_h
            outputs[index, output] = (1 - s) * y0 + s * (y1 + (1 - s) * (c0 + s * (c1 + s * c2)))
