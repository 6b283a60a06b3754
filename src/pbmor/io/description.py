"""Model descriptions: a YAML file that names the matrices and writes the system in them."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from pbmor.errors import PbmorError
from pbmor.io.files import file_digest, naming
from pbmor.io.formulas import Formulas, as_matrix, is_reference
from pbmor.io.variables import Variables, is_matrix, read_variables, split_source
from pbmor.io.yaml_files import Formula, Number, Section, read_yaml, validated
from pbmor.system.affine import Matrix
from pbmor.system.bilinear import BilinearSystem

_LETTERS = "EANBCD"
_NO_C = "there is no C; if the outputs are read where the inputs act, write 'C: B.T' in a model description"


class Parameter(Section):
    range: tuple[Number, Number]
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        return {"range": given} if isinstance(given, list) else given


class Description(Section):
    matrices: str | list[str] | dict[str, str]
    parameters: dict[str, Parameter] | None = None
    E: Formula | None = None
    A: Formula | None = None
    N: list[Formula | None] | Formula | None = None
    B: Formula | None = None
    C: Formula | None = None
    D: Formula | None = None
    input_range: Any = None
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
    structs = [value for value in variables.values() if isinstance(value, dict) and "A" in Variables(value)]
    if description.A is None and "A" not in variables and len(structs) == 1:
        variables = Variables(structs[0])
    formulas, matrices = Formulas(variables, parameters), {}
    for letter in "ABCED":
        formula = getattr(description, letter)
        if letter not in description.model_fields_set and letter not in parameters and _holds(variables, letter):
            formula = letter
        if formula is None and letter in "ABC":
            found = f"the variables are {', '.join(variables)}: say in a model description which make up {letter}"
            raise PbmorError(_NO_C if letter == "C" else f"there is no {letter}; {found}")
        if letter == "C" and formula == "C" and "C" not in variables:
            raise PbmorError(_NO_C)
        with naming(letter):
            is_identity = letter == "E" and (formula == "1" or (formula == "I" and "I" not in variables))
            matrices[letter] = None if formula is None or is_identity else formulas.affine(formula)
            if formula and not is_identity and letter != "D" and matrices[letter] is None:
                raise PbmorError("it cannot be zero")
    declared = {"parameters": parameters, "input_range": description.input_range, "time_scale": description.time_scale}
    linear = BilinearSystem(**matrices, **declared)  # type: ignore[arg-type]
    with naming("N"):
        N = _couplings(description, formulas, linear.order, linear.inputs)
    return linear if N is None else linear.replaced(N=N)


def _holds(variables: Variables, name: str) -> bool:
    """MATLAB writes [] for an absent matrix."""
    return name in variables and not (isinstance(variables[name], np.ndarray) and not variables[name].size)


def _couplings(description: Description, formulas: Formulas, order: int, inputs: int) -> list[Any] | None:
    variables, given = formulas.variables, description.N
    if "N" not in description.model_fields_set:
        return _undeclared_couplings(formulas, order, inputs)
    if isinstance(given, list):
        return [None if formula is None else formulas.affine(formula) for formula in given]
    if given is not None and is_reference(given) and given in variables:
        return _split(variables[given], given, order, inputs)
    terms = None if given is None else formulas.affine(given)
    if terms is None:
        return None
    parts = {text: _split(matrix, "N", order, inputs) for text, matrix in terms.items()}
    return [dict(zip(parts, blocks, strict=True)) for blocks in zip(*parts.values(), strict=True)]


def _undeclared_couplings(formulas: Formulas, order: int, inputs: int) -> list[Any] | None:
    variables = formulas.variables
    numbered = {int(match[1]): name for name in variables if (match := re.fullmatch("[Nn]_?([0-9]+)", name))}
    # A lone number called n or N is the order, as people save it.
    whole = _holds(variables, "N") and not (
        order > 1 and is_matrix(variables["N"]) and variables["N"].shape in ((), (1, 1))
    )
    if whole and numbered:
        raise PbmorError(f"both N and {numbered[min(numbered)]} are present: say in a model description which is meant")
    if whole:
        return _split(variables["N"], "N", order, inputs)
    if numbered and sorted(numbered) != list(range(1, inputs + 1)):
        raise PbmorError(
            f"the file holds {', '.join(numbered.values())}, but there are {inputs} input(s): "
            "list one per input in a model description, with 0 for none"
        )
    return [as_matrix(variables[numbered[j]], numbered[j]) for j in sorted(numbered)] or None


def _split(value: Any, name: str, order: int, inputs: int) -> list[Matrix | None]:
    """One matrix per input, from a cell array, a 3-D array or [N1 ... Nm]."""
    if isinstance(value, list):
        return [None if _is_blank(cell) else as_matrix(cell, f"{name}{{{j}}}") for j, cell in enumerate(value, 1)]
    N = as_matrix(value, name)
    if N.ndim == 3 and N.shape == (order,) * 3 and order > 1:
        raise PbmorError(f"{name} has shape {N.shape}, so it is unclear which axis counts the inputs; save N1, N2, ...")
    if N.shape in ((order, order, inputs), (inputs, order, order)):
        return [as_matrix(N_j, name) for N_j in (N if N.shape[0] == inputs else np.moveaxis(N, 2, 0))]
    if N.shape == (order, order * inputs):
        return [N[:, j * order : (j + 1) * order] for j in range(inputs)]
    raise PbmorError(
        f"{name} has shape {N.shape}; for {inputs} input(s) it must be a cell array of {inputs}, "
        f"or of shape {(order, order * inputs)} or {(order, order, inputs)}"
    )


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.size <= 1 and not cell.any()
