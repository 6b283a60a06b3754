"""Model descriptions: a YAML file that names the matrices and writes the system in them."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from pbmor.errors import PbmorError
from pbmor.io.couplings import couplings
from pbmor.io.files import file_digest, naming
from pbmor.io.formulas import Formulas
from pbmor.io.variables import Variables, read_variables, split_source
from pbmor.io.yaml_files import Formula, Number, Section, read_yaml, validated
from pbmor.system.bilinear import BilinearSystem

_LETTERS = "EANBCD"
_NO_C = "there is no C; if the outputs are read where the inputs act, write 'C: B.T' in a model description"


class Parameter(Section):
    range: tuple[Number, Number]
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        if isinstance(given, list):
            return {"range": given[:2], "scale": given[2]} if len(given) == 3 else {"range": given}
        if not isinstance(given, dict):
            raise PbmorError("give its range, as in [0, 1] or {range: [1e-3, 1], scale: log}")
        return given


class Description(Section):
    matrices: str | list[str] | dict[str, str]
    parameters: dict[str, Parameter] | None = None
    E: Formula | None = None
    A: Formula | None = None
    N: list[Formula | None] | Formula | None = None
    B: Formula | None = None
    C: Formula | None = None
    D: Formula | None = None
    input_range: Number | list[Number] | list[list[Number]] | None = None
    time_scale: Number | None = None

    def files(self, folder: Path) -> list[Path]:
        given = self.matrices
        sources = [given] if isinstance(given, str) else given.values() if isinstance(given, dict) else given
        return list(dict.fromkeys(split_source(source, folder)[0] for source in sources))


def read_description(path: Path) -> Description:
    content = {}
    for key, value in read_yaml(path).items():
        name = key.upper() if key.upper() in list(_LETTERS) else key
        if name in content:
            raise PbmorError(f"the key '{name}' is given twice, once in lower case")
        content[name] = value
    return validated(Description, content)


def described_system(description: Description, folder: Path) -> BilinearSystem:
    with naming("matrices"):
        variables = read_variables(description.matrices, folder)
    system = system_from(variables, description)
    system.provenance = {"source": {path.name: file_digest(path) for path in description.files(folder)}}
    return system


def system_from(variables: Variables, description: Description) -> BilinearSystem:
    """A matrix that the description leaves out is the variable of that name, if there is one."""
    parameters = {name: parameter.model_dump() for name, parameter in (description.parameters or {}).items()}
    formulas = Formulas(_with_fields(variables), parameters)
    matrices: dict[str, Any] = {}
    for letter in "ABCED":
        formula = _formula(letter, description, formulas)
        with naming(letter):
            is_identity = letter == "E" and (formula == "1" or (formula == "I" and "I" not in variables))
            matrices[letter] = None if formula is None or is_identity else formulas.affine(formula)
            if formula and not is_identity and letter != "D" and matrices[letter] is None:
                raise PbmorError("it cannot be zero")
    declared: dict[str, Any] = {"input_range": description.input_range, "time_scale": description.time_scale}
    linear = BilinearSystem(**matrices | declared, parameters=parameters)
    with naming("N"):
        N = couplings(description.N, "N" in description.model_fields_set, formulas, linear.order, linear.inputs)
        return linear if N is None else linear.replaced(N=N)


def _with_fields(variables: Variables) -> Variables:
    """If the system sits in the file's only struct with an A, its fields count as variables."""
    structs = [value for value in variables.values() if isinstance(value, dict) and "A" in Variables(value)]
    if "A" in variables or len(structs) != 1:
        return variables
    if twice := [letter for letter in _LETTERS if letter in variables and letter in Variables(structs[0])]:
        raise PbmorError(f"{twice[0]} is both a variable and a field of the struct: name each matrix under 'matrices'")
    return Variables(structs[0] | dict(variables))


def _formula(letter: str, description: Description, formulas: Formulas) -> str | None:
    variables, formula = formulas.variables, getattr(description, letter)
    if letter not in description.model_fields_set and variables.holds(letter):
        is_stray = letter not in list(variables) and set("ABC") <= set(variables) and np.size(variables[letter]) == 1
        if letter in "ED" and (is_stray or formulas.is_taken(letter)):
            none = "I" if letter == "E" else "0"
            raise PbmorError(
                f"it is unclear whether the variable {letter} is the system's: write '{letter}: {none}' or its formula"
            )
        formula = letter
    if letter == "C" and formula in (None, "C") and "C" not in variables:
        raise PbmorError(_NO_C)
    if formula is None and letter in "ABC":
        raise PbmorError(
            f"there is no {letter}; the variables are {', '.join(variables)}: give its formula in a model description"
        )
    return formula
