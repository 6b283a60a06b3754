"""From a model description and the variables of its files to a system."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, warn
from pbmor.expressions.syntax import NAME, Scope
from pbmor.expressions.tables import Table
from pbmor.io.couplings import couplings
from pbmor.io.description_schema import Description, Placed
from pbmor.io.dofs import read_dofs
from pbmor.io.files import file_digest, naming
from pbmor.io.formats.entries import Entries, Shape
from pbmor.io.formulas import Formulas, Role, is_reference
from pbmor.io.meshes import mesh_for
from pbmor.io.table_files import read_tables
from pbmor.io.variables import Variables, is_matrix, located, read_variables
from pbmor.linalg.arrays import Matrix, stored_entries
from pbmor.system.ports.named_inputs import names_for_coefficients
from pbmor.system.ports.names import bare_names, checked_names
from pbmor.system.second_order.arguments import SECOND_ORDER_TERMS, second_order_system
from pbmor.system.system import DECLARATIONS, System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.table import (
    MATRIX_NAMES,
    MATRIX_TERMS,
    REQUIRED_FIRST,
    UNCOMMON_NAMES,
    VECTOR_NAMES,
    Axis,
    SystemTerm,
)

_NO_C = "there is no C; if the outputs are read where the inputs act, write 'C: B.T' in a model description"
_COMSOL = {"E": "Mc", "A": "MA", "B": "MB", "x0": "x0"}  # as mphstate names them
_SECOND_ORDER_ONLY = {term.name for term in SECOND_ORDER_TERMS} - set(MATRIX_NAMES)
_FIRST_ORDER_ONLY = set(MATRIX_NAMES) - {term.name for term in SECOND_ORDER_TERMS}


def described_system(description: Description, folder: Path) -> System:
    with naming("matrices"):
        variables = read_variables(description.matrices, folder, description.format)
    with naming("dofs"):
        dofs = read_dofs(located(description.dofs, folder)) if description.dofs else _labels(variables)
    system = system_from(variables, description, dofs, read_tables(description.tables, folder))
    unknowns = system.order // system.states_per_coordinate
    dofs = dofs if dofs is not None and len(dofs) == unknowns else None
    with naming("mesh"):
        mesh = mesh_for(located(description.mesh, folder), unknowns, dofs) if description.mesh else None
    digests = {path.name: file_digest(path) for path in description.files(folder)}
    return system.with_(mesh=mesh, dofs=dofs, provenance={"source": digests})


def system_from(
    variables: Variables, description: Description, dofs: np.ndarray | None = None, tables: Mapping[str, Table] = {}
) -> System:
    """A matrix that the description leaves out is the variable of that name, if there is one."""
    parameters = {name: parameter.model_dump() for name, parameter in (description.parameters or {}).items()}
    declared: dict[str, Any] = {key: getattr(description, key) for key in DECLARATIONS}
    declared |= {"parameters": parameters, "tables": tables}
    variables = _with_fields(variables)
    labels = checked_names(description.input_names, None, "input_names") or ()
    inputs = _named_inputs(description, variables, labels)
    reader = _TermReader(Formulas(variables, Scope.of([*parameters, *inputs], tables)), description, dofs)
    in_laws = set(bare_names(labels)).intersection(
        re.findall(NAME, " ".join(one.law for one in description.pointwise or ()))
    )
    reader.inputs_without_B = len(labels) if inputs or in_laws else 0
    mechanical = sorted(description.model_fields_set & _SECOND_ORDER_ONLY)
    if mechanical:
        for name in description.model_fields_set & _FIRST_ORDER_ONLY:
            raise PbmorError(f"'{name}' belongs to a first-order system, and '{mechanical[0]}' to a second-order one")
        return second_order_system(reader.second_order_terms(), pointwise=reader.laws(), **declared)
    matrices: dict[str, Any] = {term.name: reader.matrix(term) for term in REQUIRED_FIRST if not term.per_input}
    linear = System.of(**declared, **matrices, pointwise=reader.laws())
    N = reader.couplings("N", linear.inputs, is_declared="N" in description.model_fields_set)
    reader.mention_unused_vectors()
    return linear if N is None else linear.replaced(N=N)


class _TermReader:
    """The first matrix sets the size, and with it how a list of entries is read."""

    def __init__(self, formulas: Formulas, description: Description, dofs: np.ndarray | None) -> None:
        self.formulas = formulas
        self.description = description
        self.dofs = dofs
        self.sizes: dict[Axis, int] = {Axis.ONE: 1}
        self.is_second_order = False
        self.inputs_without_B = 0  # their number, if B may be left out
        variables = formulas.variables
        self.is_comsol = _is_comsol(variables) and "A" not in description.model_fields_set

    def second_order_terms(self) -> dict[str, object]:
        self.is_second_order = True
        terms: dict[str, object] = {term.name: self.matrix(term) for term in SECOND_ORDER_TERMS if not term.per_input}
        for name in (term.name for term in SECOND_ORDER_TERMS if term.per_input):
            terms[name] = self.couplings(name, self.sizes.get(Axis.INPUTS, 1), is_declared=True)
        return terms

    def matrix(self, term: SystemTerm) -> dict[str, Matrix] | None:
        """None for the term's default."""
        given = getattr(self.description, term.name, None)
        if term.name == "B" and self.inputs_without_B and (given == "0" or not (given or self._file_has_B())):
            self.sizes[Axis.INPUTS] = self.inputs_without_B
            return None
        if given in ("B.T", "B'") and isinstance(placed := getattr(self.description, "B", None), Placed):
            given = placed
        if term.name == "A" and given == "0" and self.description.pointwise:
            return self._zero_A()
        matrix = self._placed(term, given) if isinstance(given, Placed) else self._from_formula(term)
        if matrix is None:
            return None
        shape = next(iter(matrix.values())).shape
        if term.is_square and Axis.STATES not in self.sizes:
            self.sizes[Axis.STATES] = self.sizes[Axis.EQUATIONS] = shape[0] if shape else 1
            self.sizes[Axis.PAIRS] = self.sizes[Axis.STATES] ** 2
            if self.dofs is not None and len(self.dofs) != self.sizes[Axis.STATES]:
                if self.description.dofs:
                    raise PbmorError(f"dofs lists {len(self.dofs):,} unknowns, but {term.name} has shape {shape}")
                self.dofs = None  # they came from a file that was read as a table after all
        if term.name == "B" and len(shape) == 2 and shape[0] == self.sizes[Axis.STATES]:
            self.sizes[Axis.INPUTS] = shape[1]
        return matrix

    def couplings(self, name: str, inputs: int, *, is_declared: bool) -> object | None:
        order = self.sizes[Axis.STATES]
        role = Role(shape=(order, order), is_square=True, is_symmetric=self.is_second_order)
        with naming(name):
            return couplings(getattr(self.description, name, None), is_declared, self.formulas, role, inputs)

    def laws(self) -> list[dict[str, object]]:
        laws: list[dict[str, object]] = []
        for number, law in enumerate(self.description.pointwise or (), 1):
            with naming(f"pointwise, law {number}"):
                of = {
                    name: self._constant(formula, name, (None, self.sizes[Axis.STATES]))
                    for name, formula in law.of.items()
                }
                laws.append(
                    {
                        "law": law.law,
                        "of": of,
                        "into": self._constant(law.into, "into", (self.sizes[Axis.STATES], None)),
                    }
                )
        return laws

    def _constant(self, formula: str, key: str, shape: Shape) -> Matrix:
        if formula == "I" and "I" not in self.formulas.variables:
            return sp.eye_array(self.sizes[Axis.STATES], format="csr")
        with naming(key):
            matrix = AffineMatrix.of(
                self.formulas.affine(formula, Role(shape=shape)) or {}, formula, self.formulas.parameters
            )
            if matrix.parameters:
                raise PbmorError(f"'{formula}' names {', '.join(sorted(matrix.parameters))}: move that into the law")
        return matrix.at({})

    def mention_unused_vectors(self) -> None:
        """Files often hold something else under these names, so they count only if the description says so."""
        for name in VECTOR_NAMES:
            if name in self.description.model_fields_set or name not in list(self.formulas.variables):
                continue
            value = self.formulas.variables[name]
            if not is_matrix(value) or self.formulas.is_taken(name) or not stored_entries(value).any():
                continue
            if np.prod(value.shape) == max(value.shape, default=0) == self.sizes[Axis.STATES]:
                warn(f"the variable {name} is not used: write '{name}: {name}' or '{name}: 0' in a model description")

    def _zero_A(self) -> dict[str, Matrix]:
        """Where the laws are all the dynamics, the first `into` tells the order."""
        formula = (self.description.pointwise or [])[0].into
        if formula == "I" and "I" not in self.formulas.variables:
            raise PbmorError("A is 0 and the first law's into is I, so nothing tells the order: name a matrix for one")
        with naming("pointwise, law 1"):
            order = self._constant(formula, "into", (None, None)).shape[0]
        self.sizes |= {Axis.STATES: order, Axis.EQUATIONS: order, Axis.PAIRS: order**2}
        return {"1": sp.csr_array((order, order))}

    def _file_has_B(self) -> bool:
        """A variable of that name is no B if it serves as a source or in a law."""
        laws = self.description.pointwise or ()
        uses = " ".join(
            [str(getattr(self.description, "f", "")), *(text for law in laws for text in (law.into, *law.of.values()))]
        )
        spellings = {"B"} if "B" in list(self.formulas.variables) else {"B", "b"}
        return self.is_comsol or (self.formulas.variables.holds("B") and spellings.isdisjoint(re.findall(NAME, uses)))

    def _placed(self, term: SystemTerm, given: Placed) -> dict[str, Matrix]:
        with naming(term.name):
            if term.name in ("D", "H"):
                raise PbmorError("give a formula, since it cannot be placed at single unknowns")
            columns = given.columns(self.sizes[Axis.STATES], self.dofs)
        return {"1": columns.sum(axis=1) if term.is_vector else columns.T if term.rows is Axis.OUTPUTS else columns}

    def _from_formula(self, term: SystemTerm) -> dict[str, Matrix] | None:
        formulas = self.formulas
        formula = self._formula(term)
        is_identity = formula == "1" or (formula == "I" and "I" not in formulas.variables)
        if formula is None or (is_identity and term.default == "I"):
            return None
        if is_identity and term.name == "mass":
            return {"1": sp.eye_array(self.sizes[Axis.STATES], format="csr")}
        role = Role(
            shape=(self.sizes.get(term.rows), self.sizes.get(term.columns)),
            is_square=term.is_square,
            is_symmetric=self.is_second_order,
            is_state=term.rows is Axis.STATES,
        )
        with naming(term.name):
            matrix = formulas.affine(formula, role)
            is_absent = (
                is_reference(formula) and formula in formulas.variables and not formulas.variables.holds(formula)
            )
            if matrix is None and term.default != "0" and not (is_absent and term.default):
                raise PbmorError(f"{formula} is empty" if is_absent else "it cannot be zero")
        return matrix

    def _formula(self, term: SystemTerm) -> str | None:
        is_stated = term.name in self.description.model_fields_set
        if term.columns is Axis.PAIRS:
            return getattr(self.description, term.name) if is_stated else self._quadratic_variable(term.name)
        if (
            self.is_comsol
            and not is_stated
            and self.formulas.variables.holds(name := _COMSOL.get(term.name, term.name))
        ):
            return None if term.name == "f" else name
        # In mechanics, a variable called C or D is as likely to be the damping.
        if term.is_vector or (self.is_second_order and term.name in ("C", "D")):
            return getattr(self.description, term.name, None)
        return _formula(term, self.description, self.formulas)

    def _quadratic_variable(self, name: str) -> str | None:
        """H often names something else, but then it does not have this shape."""
        variables = self.formulas.variables
        n = self.sizes[Axis.STATES]
        if name not in variables or self.formulas.is_taken(name):
            return None
        shape = getattr(variables[name], "shape", None)
        if n > 1 and shape in ((n, n * n), (n * n, n), (n, n, n)):
            return name
        if shape == (n, n * (n + 1) // 2):  # one column for each product, as operator inference has it
            warn(f"the variable {name} is not used: a description can name it, if it has {n * n} column(s)")
        return None


def _named_inputs(description: Description, variables: Variables, labels: Sequence[str]) -> set[str]:
    """Return the inputs that the formulas name. A variable hides an input, since B's column is often called alike."""
    formulas = " ".join(str(getattr(description, term.name, "")) for term in (*MATRIX_TERMS, *SECOND_ORDER_TERMS))
    names = names_for_coefficients((), labels, {}) & set(re.findall(NAME, formulas)) - set(description.parameters or ())
    for name in sorted(names):
        if name in variables and is_matrix(value := variables[name]) and np.prod(value.shape) == 1:
            warn(f"in the formulas, {name} is the number in the file and not the input: rename one if it should be")
    return {name for name in names if name not in variables}


def _labels(variables: Variables) -> np.ndarray | None:
    """Those that five columns of Abaqus bring along."""
    return next((one.labels for one in variables.values() if isinstance(one, Entries) and one.labels is not None), None)


def _is_comsol(variables: Variables) -> bool:
    return "A" not in variables and "MA" in variables and "MB" in variables


def _with_fields(variables: Variables) -> Variables:
    """If the system sits in the file's only struct with an A, its fields count as variables."""
    fields = [Variables(value) for value in variables.values() if isinstance(value, dict)]
    structs = [one for one in fields if "A" in one or _is_comsol(one)]
    if "A" in variables or _is_comsol(variables) or len(structs) != 1:
        return variables
    letters = [name for name in MATRIX_NAMES if name not in UNCOMMON_NAMES]
    twice = [letter for letter in letters if letter in variables and letter in structs[0]]
    if twice:
        raise PbmorError(f"{twice[0]} is both a variable and a field of the struct: name each matrix under 'matrices'")
    return Variables(dict(structs[0]) | dict(variables))


def _formula(term: SystemTerm, description: Description, formulas: Formulas) -> str | None:
    letter = term.name
    variables = formulas.variables
    formula = getattr(description, letter, None)
    if letter not in description.model_fields_set and variables.holds(letter):
        # Beside capital A, B and C, a lone number called e or d is something else.
        value = variables[letter]
        is_number = is_matrix(value) and np.prod(value.shape) == 1
        is_stray = is_number and letter not in list(variables) and set("ABC") <= set(variables)
        if term.default and (is_stray or formulas.is_taken(letter)):
            advice = f"write '{letter}: {term.default}' or its formula"
            raise PbmorError(f"it is unclear whether the variable {letter} is the system's: {advice}")
        formula = letter
    if formula is None and term.default is None and letter in variables and letter not in description.model_fields_set:
        raise PbmorError(f"{letter} is empty")
    if letter == "C" and formula in (None, "C") and "C" not in variables:
        raise PbmorError(_NO_C)
    if formula is None and term.default is None:
        raise PbmorError(f"there is no {letter}: give its formula in a model description; {variables.listed()}")
    return formula
