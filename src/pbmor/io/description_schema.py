"""What a model description may say. config/README.md and config/schemas/model.json are generated from it."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, create_model, model_validator

from pbmor.errors import PbmorError
from pbmor.io.dofs import rows_of
from pbmor.io.files import naming
from pbmor.io.formats.entries import Format
from pbmor.io.variables import files_of, located
from pbmor.io.yaml_files import Count, Formula, Number, Section, validated
from pbmor.system.second_order.arguments import SECOND_ORDER_TERMS
from pbmor.system.terms.table import MATRIX_TERMS, SystemTerm


class Parameter(Section):
    """A parameter's range. `[low, high]` and `[low, high, log]` are short for it."""

    range: tuple[Number, Number] = Field(description="The least and the greatest value.")
    scale: Literal["linear", "log"] = Field(default="linear", description="It sets how samples are spread.")

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: object) -> object:
        if isinstance(given, list):
            return {"range": given[:2], "scale": given[2]} if len(given) == 3 else {"range": given}
        if not isinstance(given, dict):
            raise PbmorError("give its range, as in [0, 1] or {range: [1e-3, 1], scale: log}")
        return given


class Placed(Section):
    """In place of a formula for B, C or a vector, as in `{at: [5, 9]}` or `{at: [[63, 3]]}`."""

    at: list[Count | tuple[Count, Count | str]] = Field(
        description="One input or output for each entry: a row that counts from 1, or `[node, direction]`."
    )

    def columns(self, size: int, dofs: np.ndarray | None) -> np.ndarray:
        if not self.at:
            raise PbmorError("at: give at least one place")
        columns = np.zeros((size, len(self.at)))
        for column, place in zip(columns.T, self.at, strict=True):
            rows = rows_of(place, size, dofs)
            column[rows] = 1 / len(rows)
        return columns


class TableSource(Section):
    """A table's numbers. `k.csv` is short for a file of two columns, and `[[0, 1], [50, 45]]` for points and values."""

    file: str | None = Field(default=None, description="A CSV file, in which `points` and `values` name columns.")
    points: str | list[Number] | None = Field(default=None, description="They ascend. By default the first column.")
    values: str | list[Number] | None = Field(default=None, description="By default the only other column.")

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, given: object) -> object:
        if isinstance(given, list) and len(given) == 2:
            return {"points": given[0], "values": given[1]}
        if not isinstance(given, str | dict):
            raise PbmorError("give a CSV file, or a list of points and a list of values")
        return {"file": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_one_kind(self) -> "TableSource":
        if any(isinstance(column, list) == bool(self.file) for column in (self.points, self.values)):
            raise PbmorError("'points' and 'values' are lists of numbers, or else they name columns of a 'file'")
        return self


TABLES = "Functions by name, for any expression to call."


class PointwiseLaw(Section):
    """It adds `into @ law` to E x'. The matrices are formulas without parameters."""

    law: Formula = Field(description="An expression in the names under `of`, the parameters and the inputs.")
    of: dict[str, Formula] = Field(description="For each name, the matrix that gives its values from the state.")
    into: Formula = Field(description="The matrix with a column for each point.")


class Description(Section):
    """All but the formulas, which `Described` adds."""

    matrices: str | list[str] | dict[str, str] = Field(
        description='A file or a list of files, for all their variables; or a map, as in `{A1: "m.mat:sys.A{1}"}`.'
    )
    format: Format | dict[str, Format] | None = Field(
        default=None, description="How all lists of entries are read; or a map from files or variables to that."
    )
    dofs: str | None = Field(
        default=None, description="Each unknown's node and direction: CalculiX's `.dof`, or ANSYS's `.mapping`."
    )
    mesh: str | None = Field(default=None, description="An `.inp` deck, or any file that meshio reads, for fields.")
    pointwise: list[PointwiseLaw] | None = Field(default=None, description="Nonlinear laws.")
    parameters: dict[str, Parameter] | None = Field(default=None, description="By name.")
    tables: dict[str, TableSource] | None = Field(default=None, description=TABLES)
    input_range: Number | list[Number] | list[list[Number]] | None = Field(
        default=None,
        description="How hard the model is driven: a size `a` for `[-a, a]`, one `[low, high]`, or one for each input.",
    )
    time_scale: Number | list[Number] | None = Field(
        default=None, description="About how long simulations will be, or `[shortest, longest]`."
    )
    input_names: list[str] | dict[str, str | None] | str | None = Field(
        default=None,
        description='One for each, as `["power [W]", fan]` or `{power: W, fan: null}`. `T[1]` is a name, while `T [1]` '
        "and `T[K]` have a unit. A name has up to 60 characters, is not `t` or `time`, and starts with none of `=+-@`.",
    )
    output_names: list[str] | dict[str, str | None] | str | None = Field(default=None, description="Likewise.")

    def files(self, folder: Path) -> list[Path]:
        others = (self.dofs, self.mesh, *(table.file for table in (self.tables or {}).values()))
        return files_of(self.matrices, folder) + [located(name, folder) for name in others if name]


_MEANINGS = {
    "E": "A formula that is linear in the matrices, as in `M0 + rho*M1`. By default the identity.",
    "A": "A formula, as in `A0 + mu*A1 - flow^0.8*sys.A{2}`. Coefficients may name parameters and inputs.",
    "N": "A formula for each input, with `0` for none; or one variable that holds them all.",
    "B": "A formula, or places. `B.T` and `B'` transpose.",
    "C": "A formula, or places. In a second-order system it reads the positions.",
    "D": "The feedthrough. By default zero.",
    "H": "The quadratic term, with n rows and n² columns. A variable `H` of that shape is used without being named.",
    "f": "A source that does not depend on the state.",
    "x0": "The initial state. A term without a matrix holds for all states, as in `T0 + 5*spot`.",
    "mass": "With `damping` and `stiffness`, it makes a second-order system, in place of E, A and N.",
    "damping": "Of a second-order system.",
    "stiffness": "Of a second-order system.",
    "N_damping": "For each input, the damping that it multiplies.",
    "N_stiffness": "For each input, the stiffness that it multiplies.",
    "C_velocity": "Like C, for the velocities.",
    "v0": "The initial velocities.",
}


def _field(term: SystemTerm) -> tuple[Any, Any]:
    field = Field(default=None, description=_MEANINGS[term.name])
    if term.per_input:
        return list[Formula | None] | Formula | None, field
    return Formula | None if term.is_square else Formula | Placed | None, field


_FORMULA_FIELDS: dict[str, Any] = {term.name: _field(term) for term in (*MATRIX_TERMS, *SECOND_ORDER_TERMS)}
_SPELLING = {name.lower(): name for name in _FORMULA_FIELDS}
Described = create_model(
    "Description", __base__=Description, __doc__="A model, written in its matrix files.", **_FORMULA_FIELDS
)


def checked_description(given: dict[str, Any]) -> Description:
    """Return the description for the content of its file."""
    content = {}
    for key, value in given.items():
        name = _SPELLING.get(key.lower(), key)
        if name in content:
            raise PbmorError(f"the key '{name}' is given twice, once in lower case")
        if name in _FORMULA_FIELDS and isinstance(value, dict):
            with naming(name):
                validated(Placed, value)
        content[name] = value
    return validated(Described, content)
