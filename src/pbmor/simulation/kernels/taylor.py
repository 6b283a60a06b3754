"""Taylor series steps for a Carleman system with a banded A1:

    v' = A1 v + A2 vec(X) + B u,      X' = A1 X + X A1' + (B u) v' + v (B u)'.

X is symmetric, so all of it is known from the lower triangle. The system is linear and u is a polynomial, so each
term of the series costs one sweep over that triangle. Terms are added until they no longer matter.

The triangle is stored flat, by rows of length `stride`. With `width` the number of bands on each side of A1's
diagonal, there are `width` rows of zeros above and below it, and LANES zeros left of each row. So every neighbour
that the bands reach exists, and the sweep needs no test for the borders. The `width` entries right of the diagonal
mirror those below it.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from pbmor.compile import helper, kernel
from pbmor.simulation.kernels.lanes import LANES, get_run, put_run, zeros
from pbmor.simulation.runs import DIVERGENCE

Index = TypeVar("Index", int, np.ndarray)

MAX_TERMS = 60  # a series that needs more has failed
_FLUSH = 1e-200  # adding and removing this turns would-be denormals, which are slow, into zeros
_MASKS = np.repeat([1.0, 0.0], LANES)  # the run from LANES - k on has k ones
V_PEAK, X_PEAK = range(2)  # the entries of Series.peaks
PIECE, STEP, WRITTEN = range(3)  # the entries of a position


class Coefficients(NamedTuple):
    """The quadratic system at one parameter point."""

    bands: np.ndarray  # (2 width + 1, padded nodes): bands[width + d, i] = A1[i, i + d]
    A2_rows: np.ndarray  # (entries of A2,)
    A2_slots: np.ndarray  # likewise: where the entry of X that it multiplies is stored
    A2_values: np.ndarray  # likewise
    B: np.ndarray  # (nodes, inputs)
    C: np.ndarray  # (outputs, nodes)


class Series(NamedTuple):
    """The state, and the terms of its series in the step's own time, which runs from 0 to 1."""

    X: np.ndarray  # (slots,)
    terms: np.ndarray  # (2, slots): the two latest terms of X, overwritten in turn
    v: np.ndarray  # (MAX_TERMS + 1, nodes)
    u: np.ndarray  # (inputs, polynomial terms)
    y: np.ndarray  # (MAX_TERMS + 1, outputs)
    uv: np.ndarray  # (nodes,): one term of the product of an input and v
    squares: np.ndarray  # (LANES,): to add up the lanes in
    peaks: np.ndarray  # (2,): the largest squared norms of v and X so far


def slot(i: Index, j: Index, width: int, stride: int) -> Index:
    """Where X[i, j] is stored."""
    return (width + i) * stride + LANES + j


_slot = helper(slot)


class Drive(NamedTuple):
    edges: np.ndarray  # (pieces + 1,)
    powers: np.ndarray  # (pieces, inputs, terms): each piece's own coordinate runs from -1 to 1
    times: np.ndarray  # (times,)


@kernel
def march(
    model: Coefficients,
    series: Series,
    drive: Drive,
    longest: float,
    tolerance: float,
    outputs: np.ndarray,
    position: np.ndarray,
    budget: int,
) -> float:
    """Fill in the outputs, of shape (times, outputs). Returns the sum of the relative truncation errors, or NaN.

    After `budget` steps the kernel returns, so that Ctrl-C is heard. `position` says where the next call goes on.
    """
    edges, powers, times = drive
    total = 0.0
    for _ in range(budget):
        piece = position[PIECE]
        index = position[STEP]
        if piece == len(powers):
            break
        steps = math.ceil((edges[piece + 1] - edges[piece]) / longest)
        h = (edges[piece + 1] - edges[piece]) / steps
        t = edges[piece] + index * h
        input_terms = _expand_input(powers[piece], 2 * index / steps - 1, 2 / steps, tolerance, series.u)
        count, error = _step(model, series, h, input_terms, tolerance)
        total += error
        if not (error <= tolerance and series.peaks[V_PEAK] < DIVERGENCE**2):
            return np.nan
        ends_piece = index == steps - 1
        written = position[WRITTEN]
        while written < len(times) and times[written] <= (edges[piece + 1] if ends_piece else t + h):
            for output in range(outputs.shape[1]):
                value = 0.0
                for k in range(count, -1, -1):
                    value = value * (times[written] - t) / h + series.y[k, output]
                outputs[written, output] = value
            written += 1
        position[WRITTEN] = written
        position[PIECE] = piece + 1 if ends_piece else piece
        position[STEP] = 0 if ends_piece else index + 1
    return total


@helper
def _expand_input(powers: np.ndarray, start: float, length: float, tolerance: float, u: np.ndarray) -> int:
    """Rewrite the polynomials in the step's own time, from 0 to 1, and return how many of their terms matter."""
    significant = 1
    terms = u.shape[1]
    for j in range(len(u)):
        for k in range(terms):
            u[j, k] = powers[j, k]
        size = 0.0
        for k in range(terms):
            # Horner's scheme, repeated, moves the origin to the step's start.
            for later in range(terms - 2, k - 1, -1):
                u[j, later] += start * u[j, later + 1]
            u[j, k] *= length**k
            size += abs(u[j, k])
            if abs(u[j, k]) > tolerance * size:
                significant = max(significant, k + 1)
    return significant


@helper
def _step(model: Coefficients, series: Series, h: float, input_terms: int, tolerance: float) -> tuple[int, float]:
    """Advance the state by h. Returns the number of terms, more than the input's, and the last one's size."""
    v = series.v
    peaks = series.peaks
    nodes = v.shape[1]
    count = 0
    error = np.inf
    while count < MAX_TERMS and (count <= input_terms or error > tolerance):
        old = series.terms[(count + 1) % 2] if count else series.X
        new = series.terms[count % 2]
        v_squared = _next_v(model, series, old, count, h / (count + 1))
        X_squared = _next_X(model, series, old, new, count, h / (count + 1))
        if count % 2:
            _accumulate(series, len(model.bands) // 2, nodes)
        count += 1
        if count <= input_terms + 1:  # the leading terms tell the size of a state that starts from zero
            peaks[V_PEAK] = max(peaks[V_PEAK], v_squared)
            peaks[X_PEAK] = max(peaks[X_PEAK], X_squared)
        error = np.inf  # terms join X in pairs, so the series may end only after a pair
        if count % 2 == 0:
            error = math.sqrt(v_squared / (peaks[V_PEAK] + 1e-300) + X_squared / (peaks[X_PEAK] + 1e-300))
    for k in range(count + 1):
        for output in range(len(model.C)):
            series.y[k, output] = _dot(model.C[output], v[k])
    for k in range(count, 0, -1):
        for i in range(nodes):
            v[0, i] += v[k, i]
    peaks[V_PEAK] = max(peaks[V_PEAK], _dot(v[0], v[0]))
    peaks[X_PEAK] = max(peaks[X_PEAK], peaks[V_PEAK] ** 2)  # X is close to v v'
    return count, error


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _next_v(model: Coefficients, series: Series, X: np.ndarray, k: int, scale: float) -> float:
    """Term k + 1 of v, from term k of v and of X. Returns its squared norm."""
    old = series.v[k]
    new = series.v[k + 1]
    width = len(model.bands) // 2
    nodes = len(old)
    new[:] = 0.0
    for d in range(-width, width + 1):
        first_row = max(0, -d)
        first_column = max(0, d)
        band = model.bands[width + d, first_row:]
        source = old[first_column:]
        target = new[first_row:]
        for i in range(nodes - abs(d)):
            target[i] += band[i] * source[i]
    for entry in range(len(model.A2_values)):
        new[model.A2_rows[entry]] += model.A2_values[entry] * X[model.A2_slots[entry]]
    for j in range(len(series.u) if k < series.u.shape[1] else 0):
        for i in range(nodes):
            new[i] += model.B[i, j] * series.u[j, k]
    for i in range(nodes):
        new[i] = new[i] * scale + _FLUSH - _FLUSH
    return _dot(new, new)


@helper
def _next_X(model: Coefficients, series: Series, old: np.ndarray, new: np.ndarray, k: int, scale: float) -> float:
    """Term k + 1 of X, from term k. Returns the squared norm of its triangle."""
    width = len(model.bands) // 2
    nodes = series.v.shape[1]
    stride = len(old) // (nodes + 2 * width)
    squared = _sweep(model.bands, series, old, new, stride, scale)
    squared = _add_source(model, series, new, stride, k, scale, squared)
    for d in range(1, width + 1):
        for i in range(nodes - d):
            new[_slot(i, i + d, width, stride)] = new[_slot(i + d, i, width, stride)]
    return abs(squared)


@helper
def _sweep(bands: np.ndarray, series: Series, old: np.ndarray, new: np.ndarray, stride: int, scale: float) -> float:
    """new = scale (A1 old + old A1'), LANES columns at a time. Returns its squared norm.

    A1 old takes the rows around (i, j), with one weight each. old A1' takes the columns around it, with a run of
    weights each. The first band on either side is written out, since most systems have no other.
    """
    width = len(bands) // 2
    length = bands.shape[1]
    diagonal = width * length  # where that band starts, counted flat; band d starts d * length later
    squares = zeros(_MASKS)
    for i in range(series.v.shape[1]):
        row = _slot(i, 0, width, stride)
        before = bands[width - 1, i]
        centre = bands[width, i]
        after = bands[width + 1, i]
        for j in range(0, i + 1, LANES):
            here = row + j
            weights = diagonal + j
            total = (centre + get_run(bands, weights)) * get_run(old, here)
            total += before * get_run(old, here - stride) + after * get_run(old, here + stride)
            total += get_run(bands, weights - length) * get_run(old, here - 1)
            total += get_run(bands, weights + length) * get_run(old, here + 1)
            for d in range(2, width + 1):
                total += bands[width - d, i] * get_run(old, here - d * stride)
                total += bands[width + d, i] * get_run(old, here + d * stride)
                total += get_run(bands, weights - d * length) * get_run(old, here - d)
                total += get_run(bands, weights + d * length) * get_run(old, here + d)
            total = total * scale + _FLUSH - _FLUSH
            inside = i - j + 1  # columns of this run that belong to the triangle
            if inside <= LANES:
                total *= get_run(_MASKS, LANES - inside)
            put_run(new, here, total)
            squares += total * total
    put_run(series.squares, 0, squares)
    squared = 0.0
    for lane in range(LANES):
        squared += series.squares[lane]
    return squared


@helper
def _add_source(
    model: Coefficients, series: Series, new: np.ndarray, stride: int, k: int, scale: float, squared: float
) -> float:
    """Add term k of (B u) v' + v (B u)'. It touches few entries, so the squared norm is mended entry by entry."""
    width = len(model.bands) // 2
    nodes = series.v.shape[1]
    uv = series.uv
    for j in range(len(series.u)):
        uv[:] = 0.0
        for power in range(min(k + 1, series.u.shape[1])):
            weight = scale * series.u[j, power]
            v = series.v[k - power]
            for i in range(nodes):
                uv[i] += weight * v[i]
        for source in range(nodes):
            if model.B[source, j] == 0:
                continue
            for i in range(nodes):
                entry = _slot(max(i, source), min(i, source), width, stride)
                before = new[entry]
                new[entry] += model.B[source, j] * uv[i] * (2 if i == source else 1)
                squared += new[entry] ** 2 - before**2
    return squared


@helper
def _accumulate(series: Series, width: int, nodes: int) -> None:
    """X += the two latest terms, on the triangle and its mirrored entries."""
    X = series.X
    first = series.terms[0]
    second = series.terms[1]
    stride = len(X) // (nodes + 2 * width)
    for i in range(nodes):
        for run in range(_slot(i, 0, width, stride), _slot(i, i + width + 1, width, stride), LANES):
            put_run(X, run, get_run(X, run) + (get_run(first, run) + get_run(second, run)))
