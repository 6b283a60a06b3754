"""Lay pointwise laws out for the lane kernels, as programs and compressed matrices.

A law g(a, u) has the slopes s = dg/da and h dg/dt at the start of a step. The first program keeps those. The second
gives what the law adds to the stage's equation, where the factors already hold the slopes:

    g(a at the stage, u at the stage) - s (a at the stage, less its offset) + SLOPE h dg/dt.

The third gives the derivative of that, plus s times the solution's argument, along a tangent at a fixed solution.
The fourth is the law's watch, which runs once the step is taken.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.slopes import slope_of
from pbmor.expressions.syntax import Tree, substituted
from pbmor.expressions.tables import Table
from pbmor.simulation.guards.guard import Guard, guard_for
from pbmor.simulation.guards.scales import ALLOWED_ERROR, STATE_SIZE, STEP_LENGTH, point_scales, reach_of
from pbmor.simulation.guards.watch import MOMENTS, at_moment
from pbmor.simulation.integrators.lanes.quadratic_layout import Slots
from pbmor.simulation.kernels import laws as machine
from pbmor.simulation.kernels.laws import Laws
from pbmor.simulation.kernels.tableau import INNER_STAGE, NODE, SLOPE, STAGES
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System
from pbmor.system.terms.laws import Law

_Result = tuple[Tree, int | str, int]  # with the instruction that takes it and its a, or with the name that it gets

_LARGEST_PRODUCT = 64  # a whole power up to it is multiplied out
_FULL_SHARE = 0.5  # of non-zero entries, from which on their indices cost more than the zeros


def has_programs(system: System) -> bool:
    """Return whether the kernel knows every operation in the laws."""
    return not any("gegenbauer" in str(law.expression.tree) for law in system.pointwise)


def law_layout(
    system: System, laws: Sequence[Law], size: int, slots: Slots | None, *, with_tangents: bool
) -> Laws | None:
    """The laws' rows and states are in the kernel's order. `size` counts its padding. Dense factors need no slots."""
    if not laws:
        return None
    writer = _Writer()
    starts = [0]
    guards = [guard_for(law, system, NODE[INNER_STAGE], slides=not with_tangents) for law in laws]
    for law, guard in zip(laws, guards, strict=True):
        for results in _Formulas(law, guard, system).programs(with_tangents=with_tangents):
            writer.add_program(results)
            starts.append(len(writer.instructions))
    readers = _stacked([block for law in laws for block in (law.readers, sp.csr_array((law.points, size)))], size)
    into = _stacked([law.into.T for law in laws], size)
    entries = size * sum(law.points * (1 + len(law.arguments)) for law in laws)
    is_full = slots is None and readers.nnz + into.nnz > _FULL_SHARE * entries
    if is_full:
        readers = _with_all_entries(readers)
        into = _with_all_entries(into)
    places = [np.empty(0, int), *(slots(*_jacobian_entries(law, size)) for law in laws if slots)]
    return Laws(
        is_full=is_full,
        first_point=np.cumsum([0, *(law.points for law in laws)]),
        first_slot=np.cumsum([0, *(law.points * (len(law.arguments) + 1) for law in laws)]),
        first_ramp=np.cumsum([0, *(law.points * len(one.memory) for law, one in zip(laws, guards, strict=True))]),
        point_scales=np.concatenate([scales.ravel() for scales in point_scales(system)]),
        is_watched=any(guard.watch for guard in guards),
        program_starts=np.array(starts),
        instructions=np.array(writer.instructions, dtype=np.int64).reshape(-1, 4),
        constants=np.array(writer.constants, dtype=float),
        reader_starts=readers.indptr.astype(np.uint64),
        reader_columns=readers.indices.astype(np.uint32),
        reader_values=readers.data.astype(float),
        into_starts=into.indptr.astype(np.uint64),
        into_rows=into.indices.astype(np.uint32),
        into_values=into.data.astype(float),
        jacobian_slots=np.concatenate(places).astype(np.uint32),
    )


def _stacked(blocks: Iterable[object], size: int) -> sp.csr_array:
    matrices = [sp.csr_array((0, size)), *(sp.csr_array(block, copy=True) for block in blocks)]
    for matrix in matrices:
        matrix.resize((matrix.shape[0], size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return sp.vstack(matrices, format="csr")


def _with_all_entries(matrix: sp.csr_array) -> sp.csr_array:
    """Return the matrix with its zeros stored too, and with further rows for the kernel to read beyond its end."""
    full = np.pad(matrix.toarray(), ((0, machine.CHUNK), (0, 0)))
    rows, columns = full.shape
    return sp.csr_array((full.ravel(), np.tile(np.arange(columns), rows), columns * np.arange(rows + 1)), full.shape)


def _jacobian_entries(law: Law, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns in the order of `subtract_jacobian`: by point, argument, row and column."""
    readers = _stacked([law.readers], size)
    into = _stacked([law.into.T], size)
    by_point = np.arange(readers.shape[0]).reshape(-1, law.points).T.ravel()
    rows = sp.coo_array(into[by_point % law.points])
    columns = sp.coo_array(readers[by_point[rows.row]])
    return rows.col[columns.row], columns.col


def _load(operation: int, a: int, b: int = 0) -> str:
    """Return a name for what that instruction loads."""
    return f"{operation} {a} {b}"


def _total(trees: Iterable[Tree]) -> Tree:
    return functools.reduce(lambda left, right: ("+", left, right), [tree for tree in trees if tree != 0] or [0.0])


def _times(left: Tree, right: Tree) -> Tree:
    return 0.0 if 0 in (left, right) else ("*", left, right)


class _Formulas:
    """A law's programs as expression trees, whose names are loads."""

    def __init__(self, law: Law, guard: Guard, system: System) -> None:
        self.law = law
        self.guard = guard
        self.arguments = list(enumerate(law.arguments))
        self.parameters = [(k, name) for k, name in enumerate(system.parameters) if name in law.scalars]
        self.inputs = [(j, name) for j, name in enumerate(bare_names(system.input_names)) if name in law.scalars]

    def programs(self, *, with_tangents: bool) -> list[list[_Result]]:
        count = len(self.arguments)
        slopes = [self._at_start(name) for _, name in self.arguments]
        start: list[_Result] = [(slope, machine.KEEP, k) for k, slope in enumerate([*slopes, self._by_time()])]
        linear = _total(("*", _load(machine.RECALL, k), _load(machine.READ, k, machine.AT_STAGE)) for k in range(count))
        by_time = ("*", _load(machine.CONSTANT, 0, 1), _load(machine.RECALL, count)) if self.inputs else 0.0
        stage = _total([("-", self._at_stage(), linear), by_time])
        tangent: list[_Result] = [(self._tangent(), machine.EMIT, 0)] if with_tangents else []
        return [start, [(stage, machine.EMIT, 0)], tangent, self._watch()]

    def _watch(self) -> list[_Result]:
        watch = self.guard.watch
        if watch is None:
            return []
        loads = self._steady_loads()
        places = (machine.STATE, 0), (machine.AT_STAGE, INNER_STAGE), (machine.SOLUTION, STAGES - 1)
        for moment, place in zip(MOMENTS, places, strict=True):
            loads |= {at_moment(name, moment): load for name, load in self._moving_loads(*place).items()}
        weight = _load(machine.POINT_SCALE, len(self.arguments))
        results: list[_Result] = [
            *((tree, name, 0) for name, tree in watch.first),
            (watch.needs_later, machine.ONLY_IF, 0),
            *((tree, name, 0) for name, tree in watch.later),
            (("*", weight, watch.spread), machine.ADD_SQUARES, 0),
            *((tree, machine.NEXT_RAMP, k) for k, tree in enumerate(watch.next_memory)),
        ]
        return [(substituted(tree, loads), use, a) for tree, use, a in results]

    def _tangent(self) -> Tree:
        parts = [_times(self._at_stage(name), move) for name, move in self._moves(machine.STAGE_TANGENT)]
        for k, argument in self.arguments:
            gap = ("-", _load(machine.READ, k, machine.SOLUTION), _load(machine.READ, k, machine.AT_STAGE))
            bend = _total(_times(self._at_start(argument, name), move) for name, move in self._moves())
            known = ("*", ("*", -1.0, _load(machine.RECALL, k)), _load(machine.READ, k, machine.STAGE_TANGENT))
            parts += [_times(bend, gap), known]
        by_time = _total(_times(self._by_time(name), move) for name, move in self._moves())
        return _total([*parts, _times(_load(machine.CONSTANT, 0, 1), by_time)])

    def _moves(self, vector: int = machine.STATE_TANGENT) -> list[tuple[str, Tree]]:
        """Return how far each argument and parameter moves along the tangent."""
        moves = [(name, self._argument(k, vector, is_tangent=True)) for k, name in self.arguments]
        return moves + [(name, _load(machine.SCALAR, k, 1)) for k, name in self.parameters]

    def _argument(self, k: int, vector: int, *, is_tangent: bool = False) -> Tree:
        return _total(
            [_load(machine.READ, k, vector), _load(machine.OFFSET, k, int(is_tangent)) if self.law.offsets else 0.0]
        )

    def _by_time(self, *derivative: str) -> Tree:
        return _total(
            _times(self._at_start(name, *derivative), _load(machine.INPUT, j, STAGES)) for j, name in self.inputs
        )

    def _at_start(self, *derivative: str) -> Tree:
        return self._at(machine.STATE, 0, derivative)

    def _at_stage(self, *derivative: str) -> Tree:
        return self._at(machine.AT_STAGE, -1, derivative)

    def _at(self, vector: int, input_row: int, derivative: tuple[str, ...]) -> Tree:
        loads = self._steady_loads() | self._moving_loads(vector, input_row)
        return substituted(slope_of(self.guard.law, derivative), loads)

    def _moving_loads(self, vector: int, input_row: int) -> dict[str, Tree]:
        loads: dict[str, Tree] = {name: _load(machine.INPUT, j, input_row) for j, name in self.inputs}
        return loads | {name: self._argument(k, vector) for k, name in self.arguments}

    def _steady_loads(self) -> dict[str, Tree]:
        """Return the loads of all that stays the same during a step."""
        loads: dict[str, Tree] = {name: _load(machine.SCALAR, k) for k, name in self.parameters}
        loads |= {reach_of(name): _load(machine.POINT_SCALE, k) for k, name in self.arguments}
        loads |= {name: _load(machine.RAMP, k) for k, name in enumerate(self.guard.memory)}
        return loads | {
            name: _load(machine.SCALE, k) for k, name in enumerate((STATE_SIZE, ALLOWED_ERROR, STEP_LENGTH))
        }


class _Writer:
    """Each distinct part of a program gets a register of its own."""

    def __init__(self) -> None:
        self.instructions: list[tuple[int, int, int, int]] = []
        self.constants: list[float] = list(SLOPE)
        self.tables: dict[Table, int] = {}  # where each starts among the constants
        self.registers: dict[Tree, int] = {}
        self.used = 0

    def add_program(self, results: list[_Result]) -> None:
        self.registers = {}
        self.used = 0
        for tree, use, a in results:
            if isinstance(use, str):
                self.registers[use] = self._register(tree)
            else:
                self.instructions.append((use, self._register(tree), a, 0))

    def _register(self, tree: Tree) -> int:
        tree = _with_quick_power(tree)
        if tree not in self.registers:
            if isinstance(tree, str):
                operation, a, b = map(int, tree.split())
            elif isinstance(tree, tuple) and isinstance(tree[0], Table):
                operation = machine.LOOK_UP
                a = self._register(tree[1])
                b = self._place_of(tree[0])
            elif isinstance(tree, tuple):
                operands = [self._register(operand) for operand in tree[1:]]
                operation = machine.FIRST_ARITHMETIC + machine.ARITHMETIC.index(tree[0])
                a = operands[0]
                b = operands[-1]
            else:
                operation = machine.CONSTANT
                a = len(self.constants)
                b = 0
                self.constants.append(tree)
            self.instructions.append((operation, self.used, a, b))
            self.registers[tree] = self.used
            self.used += 1
        return self.registers[tree]

    def _place_of(self, table: Table) -> int:
        if table not in self.tables:
            self.tables[table] = len(self.constants)
            self.constants += machine.packed_table(table)
        return self.tables[table]


def _with_quick_power(tree: Tree) -> Tree:
    """The library's power takes one number at a time, and ten times as long as products or exp and log."""
    match tree:
        case ("held", operand):
            return _with_quick_power(operand)
        case ("**", base, float(exponent)) if not exponent.is_integer():
            return ("exp", ("*", exponent, ("log", base)))
        case ("**", base, float(exponent)) if -_LARGEST_PRODUCT <= exponent < 0:
            return ("/", 1.0, ("**", base, -exponent))
        case ("**", base, float(exponent)) if exponent in (0, 1):
            return _with_quick_power(base) if exponent else 1.0
        case ("**", base, float(exponent)) if 1 < exponent <= _LARGEST_PRODUCT:
            return ("*", ("**", base, exponent // 2), ("**", base, exponent - exponent // 2))
    return tree
