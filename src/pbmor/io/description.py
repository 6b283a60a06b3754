"""Model descriptions: a YAML file that names the matrices and writes the system in them."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import create_model, model_validator

from pbmor.errors import PbmorError
from pbmor.io.couplings import couplings
from pbmor.io.files import file_digest, naming
from pbmor.io.formulas import Formulas, is_reference
from pbmor.io.variables import Variables, is_matrix, read_variables, split_source
from pbmor.io.yaml_files import Formula, Number, Section, read_yaml, validated
from pbmor.linalg.arrays import Matrix
from pbmor.system.system import DECLARATIONS, System
from pbmor.system.terms import REQUIRED_FIRST, TERM_NAMES, TERMS, SystemTerm

_NO_C = "there is no C; if the outputs are read where the inputs act, write 'C: B.T' in a model description"


class Parameter(Section):
    range: tuple[Number, Number]
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: object) -> object:
        if isinstance(given, list):
            return {"range": given[:2], "scale": given[2]} if len(given) == 3 else {"range": given}
        if not isinstance(given, dict):
            raise PbmorError("give its range, as in [0, 1] or {range: [1e-3, 1], scale: log}")
        return given


class Description(Section):
    """All but the formulas, which `_Described` adds."""

    matrices: str | list[str] | dict[str, str]
    parameters: dict[str, Parameter] | None = None
    input_range: Number | list[Number] | list[list[Number]] | None = None
    time_scale: Number | None = None
    input_names: list[str] | dict[str, str | None] | str | None = None
    output_names: list[str] | dict[str, str | None] | str | None = None

    def files(self, folder: Path) -> list[Path]:
        given = self.matrices
        sources = [given] if isinstance(given, str) else given.values() if isinstance(given, dict) else given
        return list(dict.fromkeys(split_source(source, folder)[0] for source in sources))


_FORMULA_FIELDS: dict[str, Any] = {
    term.name: (list[Formula | None] | Formula | None if term.per_input else Formula | None, None) for term in TERMS
}
_Described = create_model("Description", __base__=Description, **_FORMULA_FIELDS)


def read_description(path: Path) -> Description:
    content = {}
    for key, value in read_yaml(path).items():
        name = key.upper() if key.upper() in TERM_NAMES else key
        if name in content:
            raise PbmorError(f"the key '{name}' is given twice, once in lower case")
        content[name] = value
    return validated(_Described, content)


def described_system(description: Description, folder: Path) -> System:
    with naming("matrices"):
        variables = read_variables(description.matrices, folder)
    system = system_from(variables, description)
    system.provenance = {"source": {path.name: file_digest(path) for path in description.files(folder)}}
    return system


def system_from(variables: Variables, description: Description) -> System:
    """A matrix that the description leaves out is the variable of that name, if there is one."""
    parameters = {name: parameter.model_dump() for name, parameter in (description.parameters or {}).items()}
    formulas = Formulas(_with_fields(variables), parameters)
    matrices = {term.name: _matrix(term, description, formulas) for term in REQUIRED_FIRST if not term.per_input}
    declared = {key: getattr(description, key) for key in DECLARATIONS} | {"parameters": parameters}
    arguments: dict[str, Any] = {**declared, **matrices}
    linear = System(**arguments)
    with naming("N"):
        is_declared = "N" in description.model_fields_set
        N = couplings(getattr(description, "N", None), is_declared, formulas, linear.order, linear.inputs)
        return linear if N is None else linear.replaced(N=N)


def _matrix(term: SystemTerm, description: Description, formulas: Formulas) -> dict[str, Matrix] | None:
    """None for the term's default."""
    formula = _formula(term, description, formulas)
    is_identity = formula == "1" or (formula == "I" and "I" not in formulas.variables)
    if formula is None or (is_identity and term.default == "I"):
        return None
    with naming(term.name):
        matrix = formulas.affine(formula)
        is_absent = is_reference(formula) and formula in formulas.variables and not formulas.variables.holds(formula)
        if matrix is None and term.default != "0" and not (is_absent and term.default):
            raise PbmorError(f"{formula} is empty" if is_absent else "it cannot be zero")
    return matrix


def _with_fields(variables: Variables) -> Variables:
    """If the system sits in the file's only struct with an A, its fields count as variables."""
    structs = [value for value in variables.values() if isinstance(value, dict) and "A" in Variables(value)]
    if "A" in variables or len(structs) != 1:
        return variables
    if twice := [letter for letter in TERM_NAMES if letter in variables and letter in Variables(structs[0])]:
        raise PbmorError(f"{twice[0]} is both a variable and a field of the struct: name each matrix under 'matrices'")
    return Variables(structs[0] | dict(variables))


def _formula(term: SystemTerm, description: Description, formulas: Formulas) -> str | None:
    letter, variables = term.name, formulas.variables
    formula = getattr(description, letter, None)
    if letter not in description.model_fields_set and variables.holds(letter):
        # Beside capital A, B and C, a lone number called e or d is something else.
        is_number = is_matrix(value := variables[letter]) and np.prod(value.shape) == 1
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
