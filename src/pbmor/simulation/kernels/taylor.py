"""Taylor series steps for a Carleman system with a banded A1:

    v' = A1 v + A2 vec(X) + B u,      X' = A1 X + X A1' + (B u) v' + v (B u)'.

X is symmetric, so all of it is known from the lower triangle. The system is linear and u is a polynomial, so each
term of the series costs one sweep over that triangle. Terms are added until they no longer matter.
"""

import math
from typing import NamedTuple

import numpy as np

from pbmor.simulation.cases import DIVERGENCE
from pbmor.simulation.kernels.compile import helper, kernel
from pbmor.simulation.kernels.lanes import LANES, get_run, put_run, splat

MAX_TERMS = 60
_FLUSH = 1e-200  # adding and removing this turns would-be denormals, which are slow, into zeros
_MASKS = np.repeat([1.0, 0.0], LANES)


class Quadratic(NamedTuple):
    bands: np.ndarray  # (2 width + 1, padded nodes): bands[width + d, i] = A1[i, i + d]
    A2_rows: np.ndarray
    A2_slots: np.ndarray  # into the flattened triangle
    A2_values: np.ndarray
    B: np.ndarray
    C: np.ndarray


class Series(NamedTuple):
    """X and its terms have `width` spare rows at each end and LANES spare columns at the left."""

    X: np.ndarray
    terms: np.ndarray  # two arrays like X, used in turn
    v: np.ndarray  # (MAX_TERMS + 1, nodes)
    u: np.ndarray  # (inputs, polynomial terms)
    y: np.ndarray  # (MAX_TERMS + 1, outputs)
    uv: np.ndarray  # (nodes,)
    squares: np.ndarray  # (LANES,)
    peaks: np.ndarray  # the largest squared norms of v and X so far


@kernel
def march(
    model: Quadratic,
    series: Series,
    edges: np.ndarray,
    powers: np.ndarray,
    times: np.ndarray,
    longest: float,
    tolerance: float,
    outputs: np.ndarray,
) -> float:
    """Fill in the outputs, and return the sum of the relative truncation errors: NaN if a series failed."""
    written, total = 0, 0.0
    for piece in range(len(powers)):
        steps = math.ceil((edges[piece + 1] - edges[piece]) / longest)
        h = (edges[piece + 1] - edges[piece]) / steps
        for index in range(steps):
            t = edges[piece] + index * h
            least = _expand_input(powers[piece], 2 * index / steps - 1, 2 / steps, tolerance, series.u)
            count, error = _step(model, series, h, least, tolerance)
            total += error
            if not (error <= tolerance and series.peaks[0] < DIVERGENCE**2):
                return np.nan
            while written < len(times) and times[written] <= (edges[piece + 1] if index == steps - 1 else t + h):
                for output in range(outputs.shape[1]):
                    value = 0.0
                    for k in range(count, -1, -1):
                        value = value * (times[written] - t) / h + series.y[k, output]
                    outputs[written, output] = value
                written += 1
    return total


@helper
def _expand_input(powers: np.ndarray, start: float, length: float, tolerance: float, u: np.ndarray) -> int:
    """Rewrite the polynomials in the step's own time, from 0 to 1, and return how many of their terms matter."""
    significant, terms = 1, u.shape[1]
    for j in range(len(u)):
        for k in range(terms):
            u[j, k] = powers[j, k]
        size = 0.0
        for k in range(terms):
            for later in range(terms - 2, k - 1, -1):
                u[j, later] += start * u[j, later + 1]
            u[j, k] *= length**k
            size += abs(u[j, k])
            if abs(u[j, k]) > tolerance * size:
                significant = max(significant, k + 1)
    return significant


@helper
def _step(model: Quadratic, series: Series, h: float, least: int, tolerance: float) -> tuple[int, float]:
    v, peaks, nodes = series.v, series.peaks, series.v.shape[1]
    count, error = 0, np.inf
    while count < MAX_TERMS and (count <= least or error > tolerance):
        old, new = series.terms[(count + 1) % 2] if count else series.X, series.terms[count % 2]
        v_squared = _next_v(model, series, old, count, h / (count + 1))
        X_squared = _next_X(model, series, old, new, count, h / (count + 1))
        if count % 2:
            _accumulate(series, len(model.bands) // 2, nodes)
        count += 1
        if count <= least + 1:  # the leading terms tell the size of a state that starts from rest
            peaks[0], peaks[1] = max(peaks[0], v_squared), max(peaks[1], X_squared)
        error = np.inf if count % 2 else math.sqrt(v_squared / (peaks[0] + 1e-300) + X_squared / (peaks[1] + 1e-300))
    for k in range(count + 1):
        for output in range(len(model.C)):
            series.y[k, output] = _dot(model.C[output], v[k])
    for k in range(count, 0, -1):
        for i in range(nodes):
            v[0, i] += v[k, i]
    peaks[0] = max(peaks[0], _dot(v[0], v[0]))
    peaks[1] = max(peaks[1], peaks[0] ** 2)  # X is close to v v'
    return count, error


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _next_v(model: Quadratic, series: Series, X: np.ndarray, k: int, scale: float) -> float:
    old, new, width, nodes = series.v[k], series.v[k + 1], len(model.bands) // 2, series.v.shape[1]
    new[:] = 0.0
    for d in range(-width, width + 1):
        band, source, target = model.bands[width + d, max(0, -d) :], old[max(0, d) :], new[max(0, -d) :]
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
def _next_X(model: Quadratic, series: Series, old: np.ndarray, new: np.ndarray, k: int, scale: float) -> float:
    bands, width, nodes, uv = model.bands, len(model.bands) // 2, series.v.shape[1], series.uv
    stride, length = len(old) // (nodes + 2 * width), bands.shape[1]
    origin = width * stride + LANES
    squares = splat(0.0)
    for i in range(nodes):
        row = origin + i * stride
        below, centre, above = bands[width - 1, i], bands[width, i], bands[width + 1, i]
        for j in range(0, i + 1, LANES):
            total = (centre + get_run(bands, width * length + j)) * get_run(old, row + j)
            total += below * get_run(old, row - stride + j) + above * get_run(old, row + stride + j)
            total += get_run(bands, (width - 1) * length + j) * get_run(old, row + j - 1)
            total += get_run(bands, (width + 1) * length + j) * get_run(old, row + j + 1)
            for d in range(2, width + 1):
                total += bands[width - d, i] * get_run(old, row - d * stride + j)
                total += bands[width + d, i] * get_run(old, row + d * stride + j)
                total += get_run(bands, (width - d) * length + j) * get_run(old, row + j - d)
                total += get_run(bands, (width + d) * length + j) * get_run(old, row + j + d)
            total = total * scale + _FLUSH - _FLUSH
            if j + LANES > i:
                total *= get_run(_MASKS, LANES - 1 - (i - j))
            put_run(new, row + j, total)
            squares += total * total
    # The source is of low rank and is added afterwards, so its share of the norm is mended entry by entry.
    put_run(series.squares, 0, squares)
    squared = 0.0
    for lane in range(LANES):
        squared += series.squares[lane]
    for j in range(len(series.u)):
        uv[:] = 0.0
        for power in range(min(k + 1, series.u.shape[1])):
            weight, v = scale * series.u[j, power], series.v[k - power]
            for i in range(nodes):
                uv[i] += weight * v[i]
        for source in range(nodes):
            for i in range(nodes if model.B[source, j] != 0 else 0):
                slot = origin + max(i, source) * stride + min(i, source)
                before = new[slot]
                new[slot] += model.B[source, j] * uv[i] * (2 if i == source else 1)
                squared += new[slot] ** 2 - before**2
    for d in range(1, width + 1):
        for i in range(nodes - d):
            new[origin + i * stride + i + d] = new[origin + (i + d) * stride + i]
    return abs(squared)


@helper
def _accumulate(series: Series, width: int, nodes: int) -> None:
    """X += the two latest terms."""
    X, first, second = series.X, series.terms[0], series.terms[1]
    stride = len(X) // (nodes + 2 * width)
    for i in range(nodes):
        row = (i + width) * stride + LANES
        for j in range(row, row + i + width + 1, LANES):
            put_run(X, j, get_run(X, j) + (get_run(first, j) + get_run(second, j)))
