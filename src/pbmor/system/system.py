"""A system's data, which never changes. `pbmor.BilinearSystem` holds one, and adds the methods that users call."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import checked_input_range
from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Scope
from pbmor.expressions.tables import Table
from pbmor.linalg.arrays import Matrix, dense
from pbmor.system.mesh import Mesh
from pbmor.system.monitors import Monitor
from pbmor.system.own_solver import OwnSolver
from pbmor.system.parameters import ParameterSpace, RangeLike
from pbmor.system.ports.dependent_inputs import DependentInputs
from pbmor.system.ports.named_inputs import (
    check_inputs_in_coefficients,
    check_inputs_in_laws,
    names_for_coefficients,
    warn_of_hidden_inputs,
)
from pbmor.system.ports.names import NamesLike, bare_names, checked_names, default_names
from pbmor.system.tables import checked_tables, swapped_tables
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block, joined, summed
from pbmor.system.terms.laws import Law
from pbmor.system.terms.shapes import checked_terms
from pbmor.system.terms.table import MATRIX_TERMS, TERM_NAMES, TERMS, VECTOR_NAMES, SystemTerm
from pbmor.system.time_scales import TimeScaleLike, declared_time_scale

# What the constructor takes besides the terms.
DECLARATIONS = ("parameters", "tables", "input_range", "time_scale", "input_names", "output_names")
EXPANDED = ("E", "A", "N", "B", "C")  # what Carleman's expansion makes. Any other term is kept beside it
ABOUT_THE_FIELD = ("mesh", "dofs", "field_has_velocities")
_ABOUT_THE_STATE = ("basis", *ABOUT_THE_FIELD, "is_reduced", "constant_states", "relaxed_states")
_SQUARE = {term.name for term in TERMS if term.is_square}
_SOLVER_RESTS_ON = {"parameters", "tables", *_SQUARE}
_QUADRATIC_RESTS_ON = {"parameters", "tables", *EXPANDED}


class Quadratic(NamedTuple):
    """v' = A1 v + A2 (v kron v) + B u,  y = C v."""

    linear: "System"  # holds A1, B and C
    A2: AffineMatrix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class System:
    """The terms that `TERMS` lists, the declarations, and what is known of the system beyond its matrices.

    `of` makes one from a user's arguments, and `replaced` changes some of those. Since a system never changes,
    whatever is computed from it may be `remembered`.
    """

    E: AffineMatrix
    A: AffineMatrix
    N: tuple[AffineMatrix, ...]
    B: AffineMatrix
    C: AffineMatrix
    D: AffineMatrix
    H: AffineMatrix
    f: AffineMatrix
    x0: AffineMatrix
    pointwise: tuple[Law, ...]

    parameters: ParameterSpace
    tables: dict[str, Table]
    input_range: np.ndarray | None  # (inputs, 2)
    time_scale: float | tuple[float, float] | None
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    dependent_inputs: DependentInputs = field(default_factory=DependentInputs)

    own_solver: OwnSolver | None = None  # solves with the pencil faster than a factorisation would
    expanded_from: Quadratic | None = None  # the system that this one is Carleman's expansion of
    is_second_order: bool = False  # the terms then have the blocks that `mechanics` describes
    relaxed_states: int = 0  # so many last states and equations are constraints with a token mass

    basis: Matrix | None = None  # takes a state to the field, which is the state of the user's full model
    mesh: Mesh | None = None
    dofs: np.ndarray | None = None  # (unknowns, 2): the node and the direction of each
    field_has_velocities: bool = False  # as its second half

    is_reduced: bool = False
    constant_states: int = 0  # so many last states of a reduced model stand for the terms of the full model's x0
    richer: tuple["System", ...] = ()  # models that estimate a reduced one's error, the richest last
    monitors: tuple[Monitor, ...] = ()  # of a connection: what drives its reduced parts
    provenance: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        parameters: Mapping[str, RangeLike] | None = None,
        tables: Mapping[str, Any] | None = None,
        input_range: ArrayLike | None = None,
        time_scale: TimeScaleLike | None = None,
        input_names: NamesLike | None = None,
        output_names: NamesLike | None = None,
        **terms: object,
    ) -> "System":
        """Check the arguments that `pbmor.BilinearSystem` describes, and return their system."""
        for name in terms.keys() - TERM_NAMES:
            raise TypeError(f"a system has no term '{name}'")
        space = ParameterSpace(parameters)
        labels = checked_names(input_names, None, "input_names") or ()
        functions = checked_tables(tables)
        checked = checked_terms(terms, names_for_coefficients(space, labels, functions), len(labels))
        outputs, inputs = checked["D"].shape
        system = cls(
            **checked,
            parameters=space,
            tables=functions,
            input_range=checked_input_range(input_range, inputs),
            time_scale=None if time_scale is None else declared_time_scale(time_scale),
            input_names=checked_names(None if input_names is None else labels, inputs, "input_names"),
            output_names=checked_names(output_names, outputs, "output_names"),
        )
        if labels:
            check_inputs_in_coefficients(named_matrices(system), space, labels, system.input_range)
            check_inputs_in_laws(system.pointwise, space, labels)
        if terms.get("B") is None and not (system.named_inputs or system.law_inputs or system.has("N", "D")):
            raise PbmorError("there is no B, and no coefficient names an input")
        if labels and any(isinstance(term, Mapping) for term in terms.values()):  # not again for each copy
            warn_of_hidden_inputs(named_matrices(system), space, labels)
        return system

    def replaced(self, **changes: object) -> "System":
        """Return a copy with some arguments of `of` changed, and with no provenance.

        What rests on a changed term is dropped: `own_solver`, `expanded_from`, `is_second_order` and `richer`.
        The field and the kinds of states are kept as long as the order is.
        """
        # A term that is zero is left out, so that it takes its size from the others.
        kept = [term.name for term in TERMS if term.default != "0" or self.has(term.name)]
        arguments: dict[str, Any] = {name: getattr(self, name) for name in (*kept, *DECLARATIONS)} | changes
        if "tables" in changes:
            arguments["tables"] = swapped_tables(self.tables, changes["tables"])
            arguments |= self._read_again(arguments["tables"], set(kept) - changes.keys())
        if "x0" in changes and "f" not in changes:
            scope = Scope.of(ParameterSpace(arguments["parameters"]), checked_tables(arguments["tables"]))
            arguments |= self._started_from(changes["x0"], scope)
        copy = System.of(**arguments)

        changed = set(changes)
        if list(copy.parameters) == list(self.parameters):  # solvers know only their names
            changed.discard("parameters")
        known: dict[str, Any] = {"dependent_inputs": self.dependent_inputs}
        if changed.isdisjoint(_SOLVER_RESTS_ON):
            known["own_solver"] = self.own_solver
        if changed.isdisjoint(_QUADRATIC_RESTS_ON) and not copy.is_nonlinear:
            known["expanded_from"] = self.expanded_from
        if changed.isdisjoint(_SQUARE) and self.is_second_order:
            known["is_second_order"] = _drives_only_velocities(copy, changes)
        if changes.keys() <= set(DECLARATIONS):
            known["richer"] = tuple(one.replaced(**changes) for one in self.richer)
        if copy.order == self.order:
            known |= {name: getattr(self, name) for name in _ABOUT_THE_STATE}
            scalars = {*copy.parameters, *bare_names(copy.input_names)}
            known["monitors"] = tuple(one for one in self.monitors if one.scalars <= scalars)
        return copy.with_(**known)

    def with_(self, **fields: Any) -> "System":
        """Return a copy with those fields set. It checks nothing, and keeps all others, true or not."""
        return dataclasses.replace(self, **fields)

    @cached_property
    def order(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @cached_property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @cached_property
    def outputs(self) -> int:
        """The number of outputs."""
        return self.C.shape[0]

    @property
    def longest_time(self) -> float | None:
        """The declared time scale, or the upper end of its range."""
        return self.time_scale[1] if isinstance(self.time_scale, tuple) else self.time_scale

    @property
    def free_inputs(self) -> int:
        """The number of inputs that follow from no others. They come first."""
        return self.inputs - self.dependent_inputs.count

    @property
    def states_per_coordinate(self) -> int:
        """A coordinate of a second-order system has a position and a velocity."""
        return 2 if self.is_second_order else 1

    @cached_property
    def bilinear_inputs(self) -> tuple[int, ...]:
        """The indices of the inputs that have an N."""
        return tuple(j for j, N_j in enumerate(self.N) if N_j.terms)

    @cached_property
    def named_inputs(self) -> tuple[str, ...]:
        """The inputs that coefficients name, in their own order."""
        names = [name for name in bare_names(self.input_names) if name not in self.parameters]
        used = set().union(*(matrix.parameters for matrix in named_matrices(self).values())) if names else set()
        return tuple(name for name in names if name in used)

    @cached_property
    def law_inputs(self) -> tuple[str, ...]:
        """The inputs that laws name, in their own order."""
        used = set().union(*(law.scalars for law in self.pointwise))
        return tuple(name for name in bare_names(self.input_names) if name in used) if used else ()

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether the rates are nonlinear in the state."""
        return self.has(*(term.name for term in TERMS if term.is_nonlinear))

    @property
    def has_offsets(self) -> bool:
        """Whether it has an initial state or a constant source."""
        return self.has(*VECTOR_NAMES)

    def has(self, *names: str) -> bool:
        """Return whether any of those terms is not zero."""
        return not self._present.isdisjoint(names)

    def has_only(self, *names: str) -> bool:
        """Return whether all other terms are zero. A fast path asks this, and so declines a term it does not know."""
        return self._present.issubset(names)

    def parts(self, term: SystemTerm) -> tuple[AffineMatrix | Law, ...]:
        """Return what that term consists of: one matrix, one for each input, or the laws."""
        value = getattr(self, term.name)
        return value if isinstance(value, tuple) else (value,)

    @cached_property
    def _present(self) -> frozenset[str]:
        return frozenset(term.name for term in TERMS if any(part.matrices for part in self.parts(term)))

    def _read_again(self, tables: Mapping[str, Table], names: Collection[str]) -> dict[str, object]:
        """Return the terms of those names, with their expressions calling other tables."""
        scope = Scope.of((), tables)
        terms = {term: [part.read_again(scope) for part in self.parts(term)] for term in TERMS if term.name in names}
        return {term.name: parts if term.is_list else parts[0] for term, parts in terms.items()}

    def _started_from(self, given: object, scope: Scope) -> dict[str, object]:
        """Return x0, and the f that holds any constant states there."""
        x0 = AffineMatrix.of(0 if given is None else given, "x0", scope)
        size = math.prod(x0.shape)
        half = self.order // 2
        is_one_value = size == 1 and bool(x0.stored(sparse=False).terms)
        if is_one_value and self.is_reduced and self.order > 1:
            raise PbmorError("a reduced model's states are no values of the field: give x0 as a row of its `states`")
        if self.is_second_order and (is_one_value or size == half > 1):
            positions = x0.transformed(lambda q: np.resize(dense(q), (half, 1)))
            return {"x0": joined([[positions], [block(self.x0, slice(half, None))]])}
        if not self.constant_states or size not in (1, self.order):
            return {}
        is_constant = np.arange(self.order)[:, None] >= self.order - self.constant_states
        holding_terms = tuple(term for term in self.A.terms if term.matrix[-1, -1])
        centre = self.parameters.columns(self.parameters.centre()[None])
        rate = -dataclasses.replace(self.A, terms=holding_terms).at(centre)[-1, -1]
        holding = x0.transformed(lambda x: rate * is_constant * dense(x).reshape(-1, 1))
        return {"f": summed(self.f.transformed(lambda f: ~is_constant * dense(f)), holding)}


def _drives_only_velocities(system: System, changed: Collection[str]) -> bool:
    """Return whether the changed sources and the laws are all forces, as in a second-order system."""
    sources = [M for name in ("B", "f") if name in changed for M in getattr(system, name).matrices]
    sources += [law.into for law in system.pointwise]
    return not system.has("H") and not any(abs(M[: system.order // 2]).sum() for M in sources)


def refuse_terms(system: System, what: str, **advice: str) -> None:
    """Raise an error if the system has one of the terms that are given as keywords, with the advice for it."""
    for term in TERMS:
        if term.name in advice and system.has(term.name):
            raise PbmorError(f"{what} cannot take {term.in_words} into account: {advice[term.name]}")


def input_labels(system: System) -> tuple[str, ...]:
    """Return the inputs' names with their units, or u1, u2, ..."""
    return system.input_names or default_names("u", system.inputs)


def output_labels(system: System) -> tuple[str, ...]:
    """Return the outputs' names with their units, or y1, y2, ..."""
    return system.output_names or default_names("y", system.outputs)


def stored_matrices(system: System) -> Iterator[Matrix]:
    """Yield every constant matrix that the terms hold."""
    return (M for term in TERMS for part in system.parts(term) for M in part.matrices)


def named_matrices(system: System) -> dict[str, AffineMatrix]:
    """Return E, A, N1, N2, ..., as files and messages name them."""
    named: dict[str, AffineMatrix] = {}
    for term in MATRIX_TERMS:
        value = getattr(system, term.name)
        if term.per_input:
            named |= {f"{term.name}{j}": matrix for j, matrix in enumerate(value, 1)}
        else:
            named[term.name] = value
    return named


def as_arguments(named: Mapping[str, AffineMatrix]) -> dict[str, Any]:
    """Undo `named_matrices`."""
    arguments: dict[str, object] = dict(named)
    inputs = named["B"].shape[1]
    for term in MATRIX_TERMS:
        if term.per_input:
            arguments[term.name] = [arguments.pop(f"{term.name}{j + 1}") for j in range(inputs)]
    return arguments
