"""Pointwise laws in lanes. An expression is a short program, and each instruction works on many points at once.

So no law needs a compilation of its own. `law_programs.py` writes the programs, and says what they compute.
"""

import math
from typing import NamedTuple

import numpy as np

from pbmor.compile import helper, subroutine
from pbmor.expressions.tables import Table
from pbmor.simulation.kernels import dense, elementary, sparse
from pbmor.simulation.kernels.lanes import get, put

CHUNK = 32  # points, whose registers stay in the first-level cache

# An instruction is (operation, register, a, b). These fill the register,
CONSTANT, SCALAR, INPUT, SCALE, READ, OFFSET, RECALL, POINT_SCALE, RAMP = range(9)
# and these take it. ONLY_IF ends the program for a chunk of points whose register is all zero.
KEEP, EMIT, NEXT_RAMP, ADD_SQUARES, ONLY_IF = range(9, 14)
LOOK_UP = 14  # the register a, in the table that starts at b among the constants
ARITHMETIC = (
    "+", "-", "*", "/", "sqrt", "exp", "log", "abs", "min", "max", "sign", "step", "floor", "finite", "fmin", "fmax",
    "**", "mod", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
)  # fmt: skip
FIRST_ARITHMETIC = 15
(
    _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _SQRT, _EXP, _LOG, _ABS, _MIN, _MAX, _SIGN, _STEP, _FLOOR, _FINITE,
    _FMIN, _FMAX, _POWER, _MOD, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH,
) = range(FIRST_ARITHMETIC, FIRST_ARITHMETIC + len(ARITHMETIC))  # fmt: skip
_CELLS_PER_POINT = 8  # of a table, so that few of them hold a point
_HEAD = 3  # numbers before its cells
_ROW = 4  # numbers for each of its segments

PROGRAMS = 4  # of each law
START, STAGE, TANGENT, WATCH = range(PROGRAMS)
STATE, AT_STAGE, SOLUTION, STATE_TANGENT, STAGE_TANGENT = range(5)  # the vectors that READ takes its argument from


class Laws(NamedTuple):
    """All laws, end to end. A slot is one argument at one point, and each law has a further row of slots."""

    is_full: bool  # whether the matrices hold all their entries, as those of a reduced model do
    first_point: np.ndarray  # (laws + 1,)
    first_slot: np.ndarray  # (laws + 1,)
    first_ramp: np.ndarray  # (laws + 1,): the ramps' memory has a row of slots for each name
    point_scales: np.ndarray  # (slots,): see `point_scales`
    is_watched: bool  # whether any law has a watch
    program_starts: np.ndarray  # (PROGRAMS * laws + 1,)
    instructions: np.ndarray  # (instructions, 4)
    constants: np.ndarray
    reader_starts: np.ndarray  # (slots + 1,): the matrices Q in compressed rows
    reader_columns: np.ndarray
    reader_values: np.ndarray
    into_starts: np.ndarray  # (points + 1,): in compressed columns
    into_rows: np.ndarray
    into_values: np.ndarray
    jacobian_slots: np.ndarray  # where in the factors each product of the two belongs; empty if they are dense


class LawWork(NamedTuple):
    """The last axis of each array holds the lanes."""

    scalars: np.ndarray  # (blocks * parameters,): their values, and then each tangent's direction
    offsets: np.ndarray  # (blocks * slots,)
    kept: np.ndarray  # (slots,): the slopes by each argument at the step's start, and last that by the time
    scales: np.ndarray  # (3,): the size of the state, the error that a step may have, and its length
    ramps: np.ndarray  # (their slots,): what the ramps remember
    next_ramps: np.ndarray  # likewise: those that hold if the step is accepted
    missed: np.ndarray  # (1,): the square of the error per time that the watches have found
    # The functions of these names in `guard.py` describe them.
    has_jumping_laws: bool
    needs_first_size: bool
    patience: int
    registers: np.ndarray  # (registers * CHUNK,)
    numbers: np.ndarray  # the same memory without an axis of lanes
    rows: np.ndarray  # (CHUNK, n) if the matrices are full, and else (1, n): the slopes of some points by the state


@subroutine
def run(
    laws: Laws,
    work: LawWork,
    program: int,
    vectors: tuple[np.ndarray, ...],
    u: np.ndarray,
    stage: int,
    block: int,
    out: np.ndarray,
) -> None:
    """Run that program of every law. What they emit is added to `out`."""
    registers = work.registers
    blocks = len(work.offsets) // max(1, len(work.kept))
    for law in range(len(laws.first_point) - 1):
        points = laws.first_point[law + 1] - laws.first_point[law]
        first = laws.program_starts[PROGRAMS * law + program]
        for start in range(0, points, CHUNK):
            count = min(CHUNK, points - start)
            for line in laws.instructions[first : laws.program_starts[PROGRAMS * law + program + 1]]:
                operation = line[0]
                at = line[1] * CHUNK
                a = line[2]
                b = line[3]
                slot = laws.first_slot[law] + a * points + start
                ramp = laws.first_ramp[law] + a * points + start
                if operation >= FIRST_ARITHMETIC:
                    lanes = registers.shape[1]
                    first_of = work.numbers[a * CHUNK * lanes :]
                    second_of = work.numbers[b * CHUNK * lanes :]
                    _apply(operation, work.numbers[at * lanes : (at + count) * lanes], first_of, second_of)
                elif operation == LOOK_UP:
                    lanes = registers.shape[1]
                    operands = work.numbers[a * CHUNK * lanes :]
                    _look_up(laws.constants[b:], operands, work.numbers[at * lanes : (at + count) * lanes])
                elif operation == READ:
                    _read(laws, slot, vectors[b], registers[at : at + count])
                elif operation == EMIT:
                    _emit(laws, laws.first_point[law] + start, registers[at : at + count], out)
                elif operation == KEEP:
                    _copy(registers[at : at + count], work.kept[slot:])
                elif operation == RECALL:
                    _copy(work.kept[slot : slot + count], registers[at:])
                elif operation == OFFSET:  # with b, its tangent
                    _copy(work.offsets[b * block * len(work.kept) + slot :][:count], registers[at:])
                elif operation == POINT_SCALE:
                    for point in range(count):
                        put(registers, at + point, laws.point_scales[slot + point])
                elif operation == RAMP:
                    _copy(work.ramps[ramp : ramp + count], registers[at:])
                elif operation == NEXT_RAMP:
                    _copy(registers[at : at + count], work.next_ramps[ramp:])
                elif operation == ADD_SQUARES:
                    for point in range(at, at + count):
                        put(work.missed, 0, get(work.missed, 0) + get(registers, point) * get(registers, point))
                elif operation == ONLY_IF:
                    if not _has_any(work.numbers[at * registers.shape[1] : (at + count) * registers.shape[1]]):
                        break
                else:
                    if operation == CONSTANT:  # with b, one for each stage
                        put(registers, at, laws.constants[a + b * stage])
                    elif operation == SCALAR:  # with b, its tangent
                        put(registers, at, get(work.scalars, b * block * (len(work.scalars) // blocks) + a))
                    elif operation == SCALE:
                        put(registers, at, get(work.scales, a))
                    else:  # b is its row in u, or -1 for this stage
                        put(registers, at, get(u, (stage if b < 0 else b) * u.shape[1] + a))
                    value = get(registers, at)
                    for point in range(count):
                        put(registers, at + point, value)


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for point in range(len(source)):
        put(target, point, get(source, point))


@helper
def _has_any(numbers: np.ndarray) -> bool:
    count = 0
    for i in range(len(numbers)):
        count += numbers[i] != 0
    return count > 0


def packed_table(table: Table) -> list[float]:
    """Return the numbers that `_look_up` reads. Even cells across the table's range spare it a search.

    They are the ends of the range and the cells per unit, where to start for each cell, and a row for each segment.
    """
    low, high = table.points[[0, -1]]
    cells = _CELLS_PER_POINT * len(table.points)
    per_unit = cells / (high - low)
    # A point's own cell is found as the kernel finds it, so that no rounding can start a scan too late.
    first_segments = np.searchsorted(((table.points - low) * per_unit).astype(int), np.arange(cells + 1))
    first_rows = _HEAD + cells + 1 + _ROW * first_segments
    return np.r_[low, high, per_unit, first_rows, np.column_stack(table.segments).ravel()].tolist()


@helper
def _look_up(table: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    low = table[0]
    high = table[1]
    per_unit = table[2]
    for i in range(len(y)):
        inside = min(x[i], high) if x[i] > low else low
        row = np.uint32(table[np.uint32(_HEAD + np.int64((inside - low) * per_unit))])
        while x[i] >= table[row]:
            row = np.uint32(row + _ROW)
        y[i] = x[i] if np.isnan(x[i]) else table[row + 2] + table[row + 3] * (inside - table[row + 1])


@helper
def _read(laws: Laws, slot: int, x: np.ndarray, register: np.ndarray) -> None:
    starts = laws.reader_starts[slot:]
    if laws.is_full:
        dense.set_product(laws.reader_values[starts[0] :], np.int64(starts[1] - starts[0]), x, register)
        return
    for point in range(len(register)):
        put(
            register,
            point,
            sparse.shared_dot(laws.reader_values, laws.reader_columns, x, starts[point], starts[point + 1]),
        )


@helper
def _emit(laws: Laws, first: int, register: np.ndarray, out: np.ndarray) -> None:
    starts = laws.into_starts[first:]
    if laws.is_full:
        dense.add_transposed_product(laws.into_values[starts[0] :], np.int64(starts[1] - starts[0]), register, out)
        return
    for point in range(len(register)):
        value = get(register, point)
        for entry in range(starts[point], starts[point + 1]):
            put(out, laws.into_rows[entry], get(out, laws.into_rows[entry]) + laws.into_values[entry] * value)


@helper
def _apply(operation: int, y: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """A loop of its own for each common operation lets the compiler put it into the vector registers."""
    entries = range(len(y))
    if operation == _ADD:
        for i in entries:
            y[i] = a[i] + b[i]
    elif operation == _SUBTRACT:
        for i in entries:
            y[i] = a[i] - b[i]
    elif operation == _MULTIPLY:
        for i in entries:
            y[i] = a[i] * b[i]
    elif operation == _DIVIDE:
        for i in entries:
            y[i] = a[i] / b[i]
    elif operation == _EXP:
        for i in entries:
            y[i] = elementary.exp(a[i])
    elif operation == _LOG:
        for i in entries:
            y[i] = elementary.log(a[i])
    elif operation == _FINITE:
        for i in entries:
            y[i] = a[i] if abs(a[i]) < np.inf else 0.0
    elif operation == _ABS:
        for i in entries:
            y[i] = abs(a[i])
    elif operation == _STEP:
        for i in entries:
            y[i] = 1.0 if a[i] >= 0 else 0.0 if a[i] < 0 else a[i]
    elif operation in (_MIN, _FMIN):  # of a NaN and a number, the first gives the NaN and the second the number
        keeps_nan = operation == _MIN
        for i in entries:
            y[i] = a[i] if (a[i] < b[i]) | np.isnan(a[i] if keeps_nan else b[i]) else b[i]
    elif operation in (_MAX, _FMAX):
        keeps_nan = operation == _MAX
        for i in entries:
            y[i] = a[i] if (a[i] > b[i]) | np.isnan(a[i] if keeps_nan else b[i]) else b[i]
    else:
        for i in entries:
            y[i] = _rare(operation, a[i], b[i])


@helper
def _rare(operation: int, a: float, b: float) -> float:
    if operation == _SQRT:
        return math.sqrt(a)
    if operation == _SIGN:
        return np.sign(a)
    if operation == _FLOOR:
        return np.floor(a)
    if operation == _POWER:
        return a**b
    if operation == _MOD:
        return np.mod(a, b)
    if operation == _SIN:
        return math.sin(a)
    if operation == _COS:
        return math.cos(a)
    if operation == _TAN:
        return math.tan(a)
    if operation == _ASIN:
        return math.asin(a)
    if operation == _ACOS:
        return math.acos(a)
    if operation == _ATAN:
        return math.atan(a)
    if operation == _SINH:
        return math.sinh(a)
    return math.cosh(a) if operation == _COSH else math.tanh(a)


@subroutine
def subtract_jacobian(laws: Laws | None, work: LawWork, K: np.ndarray) -> None:
    """From the slopes that are kept."""
    if laws is None:
        return
    if len(laws.jacobian_slots):
        _subtract_entries(laws, work, K)
        return
    # K is dense, and each point adds an outer product.
    at_once = work.rows.shape[0]
    n = work.rows.shape[1]
    for law in range(len(laws.first_point) - 1):
        points = laws.first_point[law + 1] - laws.first_point[law]
        for start in range(0, points, at_once):
            count = min(at_once, points - start)
            first = laws.first_point[law] + start
            for k in range(count):
                _slopes_by_state(laws, work.kept, law, start + k, work.rows[k])
            if laws.is_full:
                dense.subtract_outer_products(K, n, laws.into_values[laws.into_starts[first] :], work.rows, count)
                continue
            for entry in range(laws.into_starts[first], laws.into_starts[first + 1]):
                row = K[laws.into_rows[entry] * n :]
                weight = laws.into_values[entry]
                for j in range(n):
                    put(row, j, get(row, j) - weight * get(work.rows, j))


@helper
def _slopes_by_state(laws: Laws, kept: np.ndarray, law: int, point: int, row: np.ndarray) -> None:
    points = laws.first_point[law + 1] - laws.first_point[law]
    for j in range(len(row)):
        put(row, j, 0.0)
    for slot in range(laws.first_slot[law] + point, laws.first_slot[law + 1] - points, points):
        for read in range(laws.reader_starts[slot], laws.reader_starts[slot + 1]):
            j = laws.reader_columns[read]
            put(row, j, get(row, j) + laws.reader_values[read] * get(kept, slot))


@helper
def _subtract_entries(laws: Laws, work: LawWork, K: np.ndarray) -> None:
    used = 0
    for law in range(len(laws.first_point) - 1):
        points = laws.first_point[law + 1] - laws.first_point[law]
        for point in range(points):
            first = laws.first_point[law] + point
            for slot in range(laws.first_slot[law] + point, laws.first_slot[law + 1] - points, points):
                for entry in range(laws.into_starts[first], laws.into_starts[first + 1]):
                    weight = laws.into_values[entry] * get(work.kept, slot)
                    for read in range(laws.reader_starts[slot], laws.reader_starts[slot + 1]):
                        place = laws.jacobian_slots[used]
                        put(K, place, get(K, place) - laws.reader_values[read] * weight)
                        used += 1
