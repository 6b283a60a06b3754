"""A system's data. `pbmor.BilinearSystem` adds the methods that users call."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pbmor.checks import checked_input_range, positive_number
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import Matrix, dense, is_sparse, stored_entries
from pbmor.linalg.lu import LU
from pbmor.system.marks import Marks
from pbmor.system.mesh import Mesh
from pbmor.system.own_solver import OwnSolver, RescaledOwnSolver
from pbmor.system.parameters import ParameterSpace, RangeLike
from pbmor.system.ports.named_inputs import inputs_in_laws, named_inputs, names_for_coefficients, warn_of_hidden_inputs
from pbmor.system.ports.names import NamesLike, checked_names, default_names
from pbmor.system.terms.affine import AffineMatrix, Load
from pbmor.system.terms.algebra import block, joined, summed
from pbmor.system.terms.laws import checked_laws
from pbmor.system.terms.pairs import transformed_pairs
from pbmor.system.terms.shapes import checked_terms
from pbmor.system.terms.table import BILINEAR_NAMES, TERM_NAMES, TERMS, VECTOR_NAMES, Axis, SystemTerm

# All that a system holds besides its terms.
DECLARATIONS = ("parameters", "input_range", "time_scale", "input_names", "output_names")
EXPANDED = ("E", "A", "N", "B", "C")  # what Carleman's expansion makes. Any other term is kept beside it
NOT_EXPANDED = tuple(name for name in TERM_NAMES if name not in EXPANDED)
ABOUT_THE_FIELD = ("mesh", "dofs", "field_has_velocities")
_ABOUT_THE_STATE = ("basis", *ABOUT_THE_FIELD, "is_reduced", "constant_states")
_SQUARE = {term.name for term in TERMS if term.is_square}
_SOLVER_RESTS_ON = {"parameters", *_SQUARE}
_QUADRATIC_RESTS_ON = {"parameters", *EXPANDED}


class Quadratic(NamedTuple):
    """v' = A1 v + A2 (v kron v) + B u,  y = C v."""

    linear: "System"  # holds A1, B and C
    A2: AffineMatrix


class System:
    """One attribute for each of `TERMS`, the `pointwise` laws, and the declarations.

    Two optional attributes know more than the matrices show. `own_solver` solves with the pencil faster than a
    factorisation would. `expanded_from` is the quadratic system that this one is Carleman's expansion of.

    `basis` takes a state to the field, which is the state of the user's full model, and `mesh` is where that lives.
    A system with `named_inputs` is simulated, analysed and reduced in its `bilinear_form`.
    With `is_second_order`, the terms have the blocks that `mechanics` describes.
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

    def __init__(
        self,
        *,
        parameters: Mapping[str, RangeLike] | None = None,
        input_range: ArrayLike | None = None,
        time_scale: float | None = None,
        input_names: NamesLike | None = None,
        output_names: NamesLike | None = None,
        pointwise: object = None,
        **terms: object,
    ) -> None:
        for name in terms.keys() - TERM_NAMES:
            raise TypeError(f"a system has no term '{name}'")
        self.parameters = ParameterSpace(parameters)
        labels = checked_names(input_names, None, "input_names") or ()
        scalars = names_for_coefficients(self.parameters, labels)
        vars(self).update(checked_terms(terms, scalars, len(labels)))
        self.order, self.inputs = self.B.shape
        self.pointwise = checked_laws(pointwise, self.order, scalars)
        self.outputs = self.C.shape[0]
        self.bilinear_inputs = tuple(j for j, N_j in enumerate(self.N) if N_j.terms)
        self.input_range = checked_input_range(input_range, self.inputs)
        self.time_scale = None if time_scale is None else positive_number(time_scale, "time_scale")
        self.input_names = checked_names(None if input_names is None else labels, self.inputs, "input_names")
        self.output_names = checked_names(output_names, self.outputs, "output_names")
        self.named_inputs = labels and named_inputs(named_matrices(self), self.parameters, labels, self.input_range)
        self.law_inputs = inputs_in_laws(self.pointwise, self.parameters, labels)
        if terms.get("B") is None and not (
            self.named_inputs or self.law_inputs or self.bilinear_inputs or self.D.terms
        ):
            raise PbmorError("there is no B, and no coefficient names an input")
        if labels and any(isinstance(term, Mapping) for term in terms.values()):  # not again for each copy
            warn_of_hidden_inputs(named_matrices(self), self.parameters, labels)
        self.own_solver: OwnSolver | None = None
        self.expanded_from: Quadratic | None = None
        self.basis: Matrix | None = None
        self.mesh: Mesh | None = None
        self.dofs: np.ndarray | None = None  # (unknowns, 2): the node and the direction of each
        self.field_has_velocities = False  # as its second half
        self.is_second_order = False
        self.is_reduced = False
        self.constant_states = 0  # the last ones of a reduced model, which stand for the terms of the full model's x0
        self.richer: tuple[System, ...] = ()  # models that estimate a reduced one's error, the richest last
        self.marks = Marks()
        self.provenance: dict[str, Any] = {}

    def __repr__(self) -> str:
        sizes = f"order={self.order}, inputs={self.inputs}, outputs={self.outputs}"
        return f"{type(self).__name__}({sizes}, parameters={self.parameters})"

    def replaced(self, **changes: object) -> Self:
        """A copy with some of the constructor's arguments changed, and with no provenance.

        Parameters
        ----------
        **changes
            Any arguments of the constructor.

        Returns
        -------
        BilinearSystem
            It shares the unchanged matrices, and keeps any fast solver that still applies.

        Examples
        --------
        >>> import pbmor
        >>> pbmor.BilinearSystem(A=-1, B=1, C=1).replaced(time_scale=5).time_scale
        5.0
        """
        arguments: dict[str, Any] = {name: getattr(self, name) for name in (*TERM_NAMES, "pointwise", *DECLARATIONS)}
        arguments.update(changes)
        if "x0" in changes and "f" not in changes:
            arguments |= self._started_from(changes["x0"], arguments["parameters"])
        copy = object.__new__(type(self))  # a user's subclass may have a constructor of its own
        System.__init__(copy, **arguments)
        if not changes.keys() & _SOLVER_RESTS_ON:
            copy.own_solver = self.own_solver
        if not (changes.keys() & _QUADRATIC_RESTS_ON or is_nonlinear(copy)):
            copy.expanded_from = self.expanded_from
        if copy.order == self.order:
            vars(copy).update({name: getattr(self, name) for name in _ABOUT_THE_STATE})
        if self.is_second_order and not (changes.keys() & _SQUARE or copy.H.terms):
            loads = [term for name in changes.keys() & {"B", "f"} for term in getattr(copy, name).terms]
            copy.is_second_order = not any(term.matrix[: copy.order // 2].any() for term in loads)
            copy.is_second_order &= not any(abs(law.into[: copy.order // 2]).sum() for law in copy.pointwise)
        if changes.keys() <= set(DECLARATIONS):
            copy.richer = tuple(one.replaced(**changes) for one in self.richer)
        copy.marks = self.marks
        return copy

    def _started_from(self, given: object, parameters: Any) -> dict[str, object]:
        """x0, and the f that holds any constant states there."""
        x0 = AffineMatrix.of(0 if given is None else given, "x0", ParameterSpace(parameters))
        size, half = math.prod(x0.shape), self.order // 2
        if size == 1 < self.order and self.is_reduced and x0.stored(sparse=False).terms:
            raise PbmorError("a reduced model's states are no values of the field: give x0 as a row of its `states`")
        if self.is_second_order and (size == half > 1 or (size == 1 and x0.stored(sparse=False).terms)):
            positions = x0.transformed(lambda q: np.resize(dense(q), (half, 1)))
            return {"x0": joined([[positions], [block(self.x0, slice(half, None))]])}
        if not self.constant_states or size not in (1, self.order):
            return {}
        is_constant = np.arange(self.order)[:, None] >= self.order - self.constant_states
        own = replace(self.A, terms=tuple(term for term in self.A.terms if term.matrix[-1, -1]))
        rate = -own.at(self.parameters.columns(self.parameters.centre()[None]))[-1, -1]
        holding = x0.transformed(lambda x: rate * is_constant * dense(x).reshape(-1, 1))
        return {"f": summed(self.f.transformed(lambda f: ~is_constant * dense(f)), holding)}


def has_only(system: System, names: Collection[str]) -> bool:
    """Return whether all other terms are zero. A fast path asks this, so that it declines a term it does not know."""
    has_other_terms = any(getattr(system, name).terms for name in TERM_NAMES if name not in names)
    return not has_other_terms and ("pointwise" in names or not system.pointwise)


def is_nonlinear(system: System) -> bool:
    """Return whether the rates are nonlinear in the state."""
    return not has_only(system, (*BILINEAR_NAMES, *VECTOR_NAMES))


def is_bilinear(system: System) -> bool:
    """Return whether the system is linear under a constant input, and starts from rest."""
    return not system.named_inputs and has_only(system, BILINEAR_NAMES)


def refuse_laws(system: System, what: str, advice: str) -> None:
    if system.pointwise:
        raise PbmorError(f"{what} cannot take pointwise laws into account: {advice}")


def refuse_quadratic(system: System, what: str, advice: str) -> None:
    if system.H.terms:
        raise PbmorError(f"{what} cannot take the quadratic term H into account: {advice}")


def real_input_count(system: System) -> int:
    """Return how many of the inputs the user knows. They are the first."""
    return len(system.marks.products.names) if system.marks.products else system.inputs - system.marks.added_inputs


def port_count(system: System) -> int:
    """Return the number of inputs or that of outputs, whichever is less. The order of a reduced model grows with it."""
    return min(system.inputs, system.outputs - system.marks.field_outputs)


def input_labels(system: System) -> tuple[str, ...]:
    return system.input_names or default_names("u", system.inputs)


def output_labels(system: System) -> tuple[str, ...]:
    return system.output_names or default_names("y", system.outputs)


def named_matrices(system: System) -> dict[str, AffineMatrix]:
    """E, A, N1, N2, ..., as files and messages name them."""
    return dict(pair for term in TERMS for pair in _named(term, getattr(system, term.name)))


def _named(term: SystemTerm, value: AffineMatrix | tuple[AffineMatrix, ...]) -> Iterator[tuple[str, AffineMatrix]]:
    if isinstance(value, tuple):
        yield from ((f"{term.name}{j}", matrix) for j, matrix in enumerate(value, 1))
    else:
        yield term.name, value


def as_arguments(named: Mapping[str, AffineMatrix]) -> dict[str, Any]:
    """The reverse of `named_matrices`."""
    arguments: dict[str, object] = dict(named)
    inputs = named["B"].shape[1]
    for term in TERMS:
        if term.per_input:
            arguments[term.name] = [arguments.pop(f"{term.name}{j + 1}") for j in range(inputs)]
    return arguments


def transformed(system: System, left: Matrix, right: Matrix) -> System:
    """The equations multiplied by `left`, in the state z with x = right z. Every coefficient stays as it is.

    x0 must lie in the span of `right`.
    """

    def of_term(term: SystemTerm) -> Callable[[Matrix], Matrix]:
        def product(M: Matrix) -> Matrix:
            if term.columns is Axis.PAIRS:
                return transformed_pairs(M, left, right)
            M = M @ right if term.columns is Axis.STATES else M
            if term.rows is Axis.STATES:
                return coordinates(right, M)
            return left @ M if term.rows is Axis.EQUATIONS else M

        return product

    changes: dict[str, object] = {}
    for term in TERMS:
        value, product = getattr(system, term.name), of_term(term)
        if term.per_input:
            changes[term.name] = [matrix.transformed(product) if matrix.terms else None for matrix in value]
        elif term.columns is Axis.PAIRS and not value.terms:
            changes[term.name] = None
        else:
            changes[term.name] = replace(value.transformed(product), loads=_transformed_loads(value, left))
    result = system.replaced(**changes, pointwise=[law.transformed(left, right) for law in system.pointwise])
    result.constant_states = 0
    result.marks = system.marks.transformed(left, right)
    if system.basis is not None:
        result.basis = system.basis @ right
    return result


def coordinates(basis: Matrix, X: Matrix) -> Matrix:
    """Z with basis Z = X. A sparse basis is square."""
    if not stored_entries(X).any():
        return np.zeros((basis.shape[1], X.shape[1]))
    return LU(basis).solve(dense(X)) if is_sparse(basis) else np.linalg.lstsq(basis, dense(X))[0]


def rescaled(system: System, left: sp.csr_array, right: sp.csr_array) -> System:
    """`transformed` for matrices with one entry in each row and column. The system keeps what it knows."""
    assert left.nnz == right.nnz == system.order
    result = transformed(system, left, right)
    result.expanded_from = system.expanded_from
    if system.own_solver is not None:
        result.own_solver = RescaledOwnSolver(system.own_solver, left, right)
    return result


def _transformed_loads(matrix: AffineMatrix, left: Matrix) -> tuple[Load, ...]:
    if matrix.loads and not sp.issparse(left):
        raise PbmorError("B has a source term with no affine form: apply DEIM before projecting")
    return tuple(Load(vector=vector.premultiplied(left), column=column) for vector, column in matrix.loads)
