"""Adaptive time stepping in lanes. Every lane keeps its own time and step, so samples never affect each other."""

import math
from typing import NamedTuple

import numpy as np

from pbmor.simulation.cases import DIVERGENCE, FLOOR, Status
from pbmor.simulation.kernels.compile import helper, kernel
from pbmor.simulation.kernels.lanes import LANES, get, put, splat
from pbmor.simulation.kernels.rodas import DENSE_OUTPUT, NODE, STAGES, Pencil, Work, step

_MAX_STEPS_PER_PIECE = 300_000
_MAX_PIVOT_GROWTH = 1e7
_LAYER, _FORESIGHT = 0.01, 30.0
_RUNNING = -1
_OK, _DIVERGED, _STALLED, _DECLINED = map(int, (Status.OK, Status.DIVERGED, Status.STALLED, Status.DECLINED))


class Batch(NamedTuple):
    """One row per sample."""

    theta: np.ndarray
    B: np.ndarray
    theta_C: np.ndarray
    forcing: np.ndarray
    first_step: np.ndarray
    peak: np.ndarray  # the largest squared state norm: from the pass before, and then from this one
    outputs: np.ndarray
    status: np.ndarray


class Drive(NamedTuple):
    """All forcings, end to end."""

    times: np.ndarray  # (forcings, times)
    first_piece: np.ndarray  # (forcings + 1,)
    spans: np.ndarray  # (pieces, 2)
    powers: np.ndarray  # (pieces, inputs, terms)
    lengths: np.ndarray  # (inputs,): how many terms are ever non-zero


class Lanes(NamedTuple):
    """Where each lane stands."""

    sample: np.ndarray
    status: np.ndarray
    piece: np.ndarray
    steps: np.ndarray
    written: np.ndarray
    t: np.ndarray
    wanted_step: np.ndarray
    peak: np.ndarray  # the largest squared state norm so far
    position: np.ndarray  # (2, lanes): the piece's own coordinate at t, and how far this step moves it
    powers: np.ndarray  # (inputs, terms, lanes)
    theta_C: np.ndarray
    curve: np.ndarray  # (outputs, 5, lanes): y at both ends of the step, and three corrections


@kernel
def march(
    pencil: Pencil,
    C: np.ndarray,
    drive: Drive,
    batch: Batch,
    work: Work,
    lanes: Lanes,
    tolerance: float,
    longest: float,
) -> int:
    """Fill in the batch's outputs and status, and return the number of vector steps taken."""
    waiting = steps = 0
    lanes.status[:] = _OK
    while True:
        running = False
        for lane in range(LANES):
            if lanes.status[lane] != _RUNNING and waiting < len(batch.status):
                _admit(drive, batch, work, lanes, lane, waiting)
                waiting += 1
            if lanes.status[lane] == _RUNNING:
                _plan_step(drive, work, lanes, lane, longest * drive.times[batch.forcing[lanes.sample[lane]], -1])
                running = True
        if not running:
            return steps
        _sample_inputs(drive, work, lanes)
        step(pencil, work)
        _observe(C, work, lanes)
        steps += 1
        for lane in range(LANES):
            if lanes.status[lane] == _RUNNING:
                _judge(drive, batch, work, lanes, lane, tolerance)
                batch.status[lanes.sample[lane]] = lanes.status[lane]


@helper
def _admit(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int, sample: int) -> None:
    lanes.sample[lane], lanes.status[lane], lanes.written[lane] = sample, _RUNNING, 0
    lanes.t[lane], lanes.wanted_step[lane], lanes.peak[lane] = 0.0, batch.first_step[sample], 0.0
    for term in range(len(work.theta)):
        work.theta[term, lane] = batch.theta[sample, term]
    for term in range(len(lanes.theta_C)):
        lanes.theta_C[term, lane] = batch.theta_C[sample, term]
    for i in range(len(work.x)):
        work.x[i, lane] = 0.0
        for column in range(len(work.driven)):
            work.B[column, i, lane] = batch.B[sample, column, i]
    _enter_piece(drive, lanes, lane, drive.first_piece[batch.forcing[sample]])


@helper
def _enter_piece(drive: Drive, lanes: Lanes, lane: int, piece: int) -> None:
    lanes.piece[lane], lanes.steps[lane] = piece, 0
    for j, length in enumerate(drive.lengths):
        for power in range(length):
            lanes.powers[j, power, lane] = drive.powers[piece, j, power]


@helper
def _plan_step(drive: Drive, work: Work, lanes: Lanes, lane: int, longest: float) -> None:
    start, stop, t = drive.spans[lanes.piece[lane], 0], drive.spans[lanes.piece[lane], 1], lanes.t[lane]
    h = (stop - t) / np.ceil((stop - t) / min(lanes.wanted_step[lane], longest))
    work.h[0, lane] = h
    lanes.position[0, lane] = 2 * (t - start) / (stop - start) - 1
    lanes.position[1, lane] = 2 * h / (stop - start)


@helper
def _sample_inputs(drive: Drive, work: Work, lanes: Lanes) -> None:
    inputs, terms = lanes.powers.shape[0], lanes.powers.shape[1]
    x0, advance = get(lanes.position, 0), get(lanes.position, 1)
    x1, x2, x3, x4 = x0 + NODE[1] * advance, x0 + NODE[2] * advance, x0 + NODE[3] * advance, x0 + NODE[4] * advance
    x5 = x0 + advance
    for j in range(inputs):
        u0 = u1 = u2 = u3 = u4 = u5 = slope = splat(0.0)
        for power in range(drive.lengths[j] - 1, -1, -1):
            c = get(lanes.powers, j * terms + power)
            slope = slope * x0 + u0
            u0, u1, u2, u3, u4, u5 = u0 * x0 + c, u1 * x1 + c, u2 * x2 + c, u3 * x3 + c, u4 * x4 + c, u5 * x5 + c
        for stage, value in enumerate((u0, u1, u2, u3, u4, u5, u5, u5, slope * advance)):
            put(work.u, stage * inputs + j, value)


@helper
def _observe(C: np.ndarray, work: Work, lanes: Lanes) -> None:
    for output in range(C.shape[1]):
        y0 = y1 = c0 = c1 = c2 = splat(0.0)
        for term in range(C.shape[0]):
            for i in range(C.shape[2]):
                if C[term, output, i] != 0:
                    weight = C[term, output, i] * get(lanes.theta_C, term)
                    y0 += weight * get(work.x, i)
                    y1 += weight * get(work.z, i)
                    d0 = d1 = d2 = splat(0.0)
                    for stage in range(STAGES):
                        k = get(work.k, i * STAGES + stage)
                        d0 += DENSE_OUTPUT[0, stage] * k
                        d1 += DENSE_OUTPUT[1, stage] * k
                        d2 += DENSE_OUTPUT[2, stage] * k
                    c0, c1, c2 = c0 + weight * d0, c1 + weight * d1, c2 + weight * d2
        for row, value in enumerate((y0, y1, c0, c1, c2)):
            put(lanes.curve, 5 * output + row, value)


@helper
def _judge(drive: Drive, batch: Batch, work: Work, lanes: Lanes, lane: int, tolerance: float) -> None:
    """Accept or reject the step just taken, and choose the next."""
    size, error, h, t = work.sums[0, lane], work.sums[1, lane], work.h[0, lane], lanes.t[lane]
    sound = work.sums[2, lane] < _MAX_PIVOT_GROWTH**2 and math.isfinite(size + error)
    if sound and error < 0.01 * size:  # even a rejected step tells the size of the state
        lanes.peak[lane] = max(lanes.peak[lane], size)
    elif sound and lanes.peak[lane] == 0:
        lanes.peak[lane] = FLOOR**2 * size
    # An error is measured against the largest state so far. The initial layer is soon forgotten, so there the
    # larger state to come may count.
    so_far, sample = max(lanes.peak[lane], size, FLOOR**2 * batch.peak[lanes.sample[lane]]), lanes.sample[lane]
    foresight = _FORESIGHT if t < _LAYER * drive.times[batch.forcing[sample], -1] else 1.0
    allowed = tolerance**2 * min(max(so_far, batch.peak[sample]), foresight**2 * so_far)
    ratio = error / (allowed + 1e-300) if sound else 1e20
    factor = min(max(0.85 * (ratio + 1e-20) ** -0.1, 0.05), 6.0)
    lanes.steps[lane] += 1
    if lanes.steps[lane] > _MAX_STEPS_PER_PIECE:
        lanes.status[lane] = _STALLED
    if ratio > 1:
        lanes.wanted_step[lane] = h * factor
        if h < 1e-14 * t + 1e-200:
            lanes.status[lane] = _DECLINED
        return
    # A step cut short by the edge of a piece says nothing against the longer one.
    lanes.wanted_step[lane] = max(h * factor, lanes.wanted_step[lane]) if factor == 6.0 else h * factor
    forcing, piece = batch.forcing[sample], lanes.piece[lane]
    stop = drive.spans[piece, 1]
    lanes.t[lane] = stop if stop - t < 1.5 * h else t + h
    _write_outputs(drive.times[forcing], batch.outputs[sample], lanes, lane, t, h)
    for i in range(len(work.x)):
        work.x[i, lane] = work.z[i, lane]
    if size > DIVERGENCE**2:
        lanes.status[lane] = _DIVERGED
    elif lanes.t[lane] == stop and piece + 1 == drive.first_piece[forcing + 1]:
        lanes.status[lane], batch.peak[sample] = _OK, lanes.peak[lane]
    elif lanes.t[lane] == stop:
        _enter_piece(drive, lanes, lane, piece + 1)


@helper
def _write_outputs(times: np.ndarray, outputs: np.ndarray, lanes: Lanes, lane: int, t: float, h: float) -> None:
    first = last = lanes.written[lane]
    while last < len(times) and times[last] <= lanes.t[lane]:
        last += 1
    lanes.written[lane] = last
    curve, per_h = lanes.curve, 1 / h
    for output in range(len(curve)):
        y0, y1 = curve[output, 0, lane], curve[output, 1, lane]
        c0, c1, c2 = curve[output, 2, lane], curve[output, 3, lane], curve[output, 4, lane]
        for index in range(first, last):
            s = (times[index] - t) * per_h
            outputs[index, output] = (1 - s) * y0 + s * (y1 + (1 - s) * (c0 + s * (c1 + s * c2)))
