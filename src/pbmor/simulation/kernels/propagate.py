"""March dense bilinear systems through a list of steps, each by a precomputed matrix or by its Taylor series.

A matrix here multiplies a row vector from the right, and is stored in strips of eight columns, as `in_strips` lays it
out. A strip's sums then stay in the vector registers.
"""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pbmor.compile import fusing_helper, helper, kernel, summing_helper
from pbmor.simulation.kernels.lanes import LANES, aligned, get, put, zeros
from pbmor.simulation.kernels.underflow import FLUSH_TO_ZERO, rounding_mode, set_rounding_mode

Size = TypeVar("Size", int, np.ndarray)

_Group = tuple[Any, Any, Any, Any]  # some rows of a strip

BY_SERIES = -1  # in place of a step's rung
MOST_TERMS = 60  # of a series. If it needs more, the step is cut into more parts
_MOST_GROWTH = 1e3**2  # likewise: of a term's squared size over the state's, since larger terms cancel each other
_MOST_PARTS = 1e9
_LENGTHENING = 1.25  # of the parts, after a series with under half of the most terms
ROWS_AT_ONCE = 4  # so many independent sums hide the latency of an addition


class Dynamics(NamedTuple):
    """The first axis counts the systems."""

    rates: np.ndarray  # in strips: x' is [x, v_1 x, ..., v_d x, u] times this, where v are the inputs in N
    C: np.ndarray  # in strips
    longest: np.ndarray  # (runs, systems): the time that one series may cover, which the kernel keeps up to date
    negligible: float  # a series ends with terms of this size, relative to the state
    order: int
    coupled: np.ndarray  # (d,): which inputs are in N
    driving: np.ndarray  # which inputs are in B


class StepList(NamedTuple):
    lengths: np.ndarray  # (steps,)
    rungs: np.ndarray  # (steps,): which of the tables takes each step, or BY_SERIES
    slots: np.ndarray  # (steps,): the row of the outputs at each step's end, or -1 if none are wanted there
    coefficients: np.ndarray  # (columns, steps): the inputs' Legendre series, end to end
    to_powers: np.ndarray  # row k holds the powers in Legendre's polynomial of degree k
    first_column: np.ndarray  # (inputs + 1,): where each input's begin


class Tables(NamedTuple):
    """For each rung, the change of the state in one step, as a Chebyshev series in the variables of that step.

    The variables are some of the columns of its coefficients, each scaled to run from -1 to 1. A matrix has rows for x,
    and then for the driving columns. Those rows come in groups of ROWS_AT_ONCE, and a minor group takes few terms.
    """

    matrices: np.ndarray  # (systems, rungs), in strips: the first group in each of its terms, then the second, ...
    terms: np.ndarray  # the term of each of those groups of rows
    stops: np.ndarray  # (groups, 2): where the terms of the crude run end, and where all end
    columns: np.ndarray  # the coefficients that drive the state, the most important first
    variables: np.ndarray  # their columns
    middles: np.ndarray  # (rungs, variables)
    scales: np.ndarray  # (rungs, variables)
    recurrence: np.ndarray  # (terms, 3): a variable, and the terms with one and two degrees less in it, or -1


class Scratch(NamedTuple):
    rows: np.ndarray  # (2, rows): for each run, the row vector that multiplies a matrix
    products: np.ndarray  # (2, padded columns): and the result
    weights: np.ndarray  # (terms,): the Chebyshev polynomials at one step
    series: np.ndarray  # (MOST_TERMS + 1, padded order): the terms of the state's series
    sizes: np.ndarray  # (MOST_TERMS + 1,): their squared norms
    total: np.ndarray  # (order,): their sum
    inputs: np.ndarray  # (columns,): their polynomials, as a series needs them


def padded(size: Size, multiple: int = LANES) -> Size:
    return -(-size // multiple) * multiple


def in_strips(matrices: np.ndarray) -> np.ndarray:
    """Return matrices of shape (..., rows, columns) with the shape (..., strips, rows, LANES), padded with zeros."""
    *stack, rows, columns = matrices.shape
    strips = aligned(*stack, padded(columns) // LANES, padded(rows, ROWS_AT_ONCE))
    for strip, first in enumerate(range(0, columns, LANES)):
        part = matrices[..., first : first + LANES]
        strips[..., strip, :rows, : part.shape[-1]] = part
    return strips


def scratch_for(dynamics: Dynamics, tables: Tables, columns: int) -> Scratch:
    rows = max(dynamics.rates.shape[-2], padded(dynamics.order + columns, ROWS_AT_ONCE))
    return Scratch(
        rows=np.zeros((2, rows)),
        products=np.zeros((2, LANES * max(dynamics.rates.shape[-3], dynamics.C.shape[-3]))),
        weights=np.zeros(len(tables.recurrence)),
        series=np.zeros((MOST_TERMS + 1, padded(dynamics.order))),
        sizes=np.zeros(MOST_TERMS + 1),
        total=np.zeros(dynamics.order),
        inputs=np.zeros(columns),
    )


@kernel
def propagate(
    dynamics: Dynamics,
    tables: Tables,
    steps: StepList,
    first: int,
    stop: int,
    states: np.ndarray,
    outputs: np.ndarray,
    scratch: Scratch,
) -> None:
    """Take the steps from `first` up to `stop`, and write the outputs, of shape (runs, systems, slots, outputs).

    `states` has the shape (runs, systems, order), and is advanced in place. A second run is the crude one.
    A state becomes NaN if its series fails.
    """
    mode = rounding_mode()
    set_rounding_mode(mode | FLUSH_TO_ZERO)
    row = scratch.rows[0]
    product = scratch.products[0]
    for system in range(states.shape[1]):
        _clear(row)
        _clear(scratch.rows[1])
        for step in range(first, stop):
            if steps.rungs[step] != BY_SERIES:
                _by_table(tables, system, steps, step, states, scratch)
            for run in range(len(states)):
                x = states[run, system]
                if steps.rungs[step] == BY_SERIES:
                    _by_series(dynamics, run, system, steps, step, x, scratch)
                if steps.slots[step] >= 0:
                    _copy(x, row, 1.0)
                    _multiply(row, dynamics.C[system], product)
                    y = outputs[run, system, steps.slots[step]]
                    _copy(product[: len(y)], y, 1.0)
    set_rounding_mode(mode)


@helper
def _by_table(tables: Tables, system: int, steps: StepList, step: int, states: np.ndarray, scratch: Scratch) -> None:
    """Add up the step's matrix a few rows at a time. On the way, it is that of the crude run."""
    weights = scratch.weights
    order = states.shape[2]
    rung = steps.rungs[step]
    for run in range(len(states)):
        _copy(states[run, system], scratch.rows[run], 1.0)
        for k, column in enumerate(tables.columns):
            scratch.rows[run, order + k] = steps.coefficients[column, step]
    weights[0] = 1.0
    for term in range(1, len(weights)):
        variable = tables.recurrence[term, 0]
        lower = tables.recurrence[term, 1]
        lowest = tables.recurrence[term, 2]
        value = steps.coefficients[tables.variables[variable], step] - tables.middles[rung, variable]
        value *= tables.scales[rung, variable]
        weights[term] = value * weights[lower] if lowest < 0 else 2 * value * weights[lower] - weights[lowest]
    strips = tables.matrices[system, rung]
    if len(weights) == 1:
        for run in range(len(states)):
            _multiply(scratch.rows[run], strips, scratch.products[run])
    for strip in range(len(strips) if len(weights) > 1 else 0):
        fine = crude = zeros(strips)
        done = 0
        for group in range(len(tables.stops)):
            sums = zeros(strips), zeros(strips), zeros(strips), zeros(strips)
            sums = _with_terms(sums, strips[strip], tables.terms, weights, done, tables.stops[group, 0])
            crude += _weighted(sums, scratch.rows[1], ROWS_AT_ONCE * group)
            done = tables.stops[group, 1]
            sums = _with_terms(sums, strips[strip], tables.terms, weights, tables.stops[group, 0], done)
            fine += _weighted(sums, scratch.rows[0], ROWS_AT_ONCE * group)
        put(scratch.products[0], strip, fine)
        put(scratch.products[1], strip, crude)
    for run in range(len(states)):
        _add(scratch.products[run, :order], states[run, system], 1.0)


@helper
def _with_terms(
    sums: _Group, strip: np.ndarray, terms: np.ndarray, weights: np.ndarray, first: int, stop: int
) -> _Group:
    a, b, c, d = sums
    for entry in range(first, stop):
        weight = weights[terms[np.uint64(entry)]]
        row = ROWS_AT_ONCE * entry
        a += weight * get(strip, row)
        b += weight * get(strip, row + 1)
        c += weight * get(strip, row + 2)
        d += weight * get(strip, row + 3)
    return a, b, c, d


@helper
def _weighted(sums: _Group, row: np.ndarray, first: int) -> Any:
    k = np.uint64(first)
    one = np.uint64(1)
    return (row[k] * sums[0] + row[k + one] * sums[1]) + (
        row[k + one + one] * sums[2] + row[k + one + one + one] * sums[3]
    )


@helper
def _by_series(
    dynamics: Dynamics, run: int, system: int, steps: StepList, step: int, x: np.ndarray, scratch: Scratch
) -> None:
    """Take the step in as few parts as their series allow."""
    length = steps.lengths[step]
    longest = dynamics.longest[run]
    done = 0.0  # a share of the step
    while done < 1:
        parts = max(1.0, np.ceil((1 - done) * length / longest[system]))
        if parts > _MOST_PARTS or not math.isfinite(_squared_size(x)):
            _copy(x, x, np.nan)
            return
        share = (1 - done) / parts
        input_terms = _from_the_start(steps, step, 2 * done - 1, 2 * share, scratch.inputs)
        terms = _sum_series(dynamics, system, steps.first_column, share * length, input_terms, x, scratch)
        if terms > MOST_TERMS:
            _clear(scratch.rows[0])
            longest[system] = share * length / 2
            continue
        if 2 * terms < MOST_TERMS and longest[system] < length:
            longest[system] *= _LENGTHENING
        done = 1.0 if parts == 1 else done + share


@helper
def _sum_series(
    dynamics: Dynamics,
    system: int,
    first_column: np.ndarray,
    length: float,
    input_terms: int,
    x: np.ndarray,
    scratch: Scratch,
) -> int:
    """Advance x by that length, and return the number of terms. If that exceeds the most, x stays as it is.

    The system is linear in x, and its inputs are polynomials. So each term follows from those before it.
    """
    order = len(x)
    series = scratch.series
    sizes = scratch.sizes
    total = scratch.total
    row = scratch.rows[0]
    product = scratch.products[0]
    inputs = scratch.inputs
    _copy(x, series[0], 1.0)
    _copy(x, total, 1.0)
    sizes[0] = largest = _squared_size(x)
    for k in range(MOST_TERMS):
        _copy(series[k, :order], row, 1.0)
        for place, j in enumerate(dynamics.coupled):
            v = inputs[first_column[j] : first_column[j + 1]]
            coupling = row[(1 + place) * order :]
            _copy(series[k, :order], coupling, v[0])
            for power in range(1, min(len(v), k + 1)):
                if v[power]:
                    _add(series[k - power, :order], coupling, v[power])
        for place, j in enumerate(dynamics.driving):
            column = first_column[j] + k
            row[(1 + len(dynamics.coupled)) * order + place] = inputs[column] if column < first_column[j + 1] else 0.0
        _multiply(row, dynamics.rates[system], product)
        _copy(product[:order], series[k + 1], length / (k + 1))
        _add(series[k + 1, :order], total, 1.0)
        sizes[k + 1] = _squared_size(series[k + 1, :order])
        largest = max(sizes[k + 1], largest)
        state_size = max(sizes[0], _squared_size(total))
        least = dynamics.negligible**2 * state_size
        if (
            k + 1 >= input_terms
            and sizes[k + 1] <= least
            and _still_to_act(dynamics, first_column, k + 1, scratch) <= least
        ):
            if not largest <= _MOST_GROWTH * state_size:
                break
            _copy(total, x, 1.0)
            return k + 1
    return MOST_TERMS + 1


@helper
def _still_to_act(dynamics: Dynamics, first_column: np.ndarray, latest: int, scratch: Scratch) -> float:
    """Return the squared size with which earlier terms will still act, through the higher powers of the inputs in N."""
    most = 0.0
    for j in dynamics.coupled:
        v = scratch.inputs[first_column[j] : first_column[j + 1]]
        whole = _squared_size(v) + 1e-300
        higher = 0.0
        for power in range(len(v) - 1, 0, -1):
            higher += v[power] ** 2
            most = max(most, higher / whole * scratch.sizes[max(latest - power, 0)])
    return most


@helper
def _from_the_start(steps: StepList, step: int, start: float, width: float, inputs: np.ndarray) -> int:
    """Write the polynomials for a part of the step, whose own time runs from 0 to 1. Return their most terms."""
    most = 0
    for j in range(len(steps.first_column) - 1):
        first = steps.first_column[j]
        powers = inputs[steps.first_column[j] : steps.first_column[j + 1]]
        terms = 0
        for k in range(len(powers)):
            powers[k] = 0.0
            if steps.coefficients[first + k, step]:
                terms = k + 1
                _add(steps.to_powers[k, :terms], powers, steps.coefficients[first + k, step])
        most = max(most, terms)
        scale = 1.0
        for k in range(terms):
            # Horner's scheme, repeated, moves the origin.
            for later in range(terms - 2, k - 1, -1):
                powers[later] += start * powers[later + 1]
            powers[k] *= scale
            scale *= width
    return most


@helper
def _multiply(row: np.ndarray, strips: np.ndarray, product: np.ndarray) -> None:
    """What the row vector holds beyond the matrix's own rows meets zeros, and must be finite."""
    # unsigned indices skip the test for wrap-around
    one = np.uint64(1)
    two = np.uint64(2)
    three = np.uint64(3)
    rows = strips.shape[1]
    for strip in range(len(strips)):
        a = b = c = d = zeros(strips)
        for group in range(rows // ROWS_AT_ONCE):
            k = np.uint64(ROWS_AT_ONCE * group)
            at = strip * rows + ROWS_AT_ONCE * group
            a += row[k] * get(strips, at)
            b += row[k + one] * get(strips, at + 1)
            c += row[k + two] * get(strips, at + 2)
            d += row[k + three] * get(strips, at + 3)
        put(product, strip, (a + b) + (c + d))


@helper
def _copy(source: np.ndarray, target: np.ndarray, factor: float) -> None:
    for i in range(len(source)):
        target[i] = factor * source[i]


@helper
def _clear(row: np.ndarray) -> None:
    """A series or a system that has failed may have left a NaN."""
    for k in range(len(row)):
        row[k] = 0.0


@fusing_helper
def _add(source: np.ndarray, target: np.ndarray, factor: float) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@summing_helper
def _squared_size(x: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * x[i]
    return total
