"""A description that connects models. config/README.md and config/schemas/connection.json are generated from it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from pbmor.connection.controllers import pi_system
from pbmor.connection.parts import MAX_PARTS
from pbmor.connection.wiring import Model, Wiring
from pbmor.errors import PbmorError
from pbmor.io.description_schema import TABLES, Parameter, TableSource
from pbmor.io.files import naming
from pbmor.io.table_files import read_tables
from pbmor.io.variables import located
from pbmor.io.yaml_files import Count, Formula, Number, Section


class Controller(Section):
    """The settings of `pbmor.models.pi_controller`. Its input is `error`, and its output `command`."""

    gain: Formula = Field(description="A number, or an expression in the connection's `parameters`.")
    integral_time: Formula = Field(description="Likewise.")
    limits: tuple[Number | None, Number | None] | None = Field(default=None, description="Of the command.")
    start: Number | None = Field(default=None, description="The integral at the start.")


class PartEntry(Section):
    """One part, or several copies of it. A file's name is short for `{model: FILE}`."""

    model: str | None = Field(default=None, description="Any model file: a description, a connection or a saved model.")
    pi: Controller | None = Field(default=None, description="A PI controller, in place of a model.")
    copies: Count | None = Field(
        default=None, ge=1, le=MAX_PARTS, description="With n, they are called `NAME[0]` to `NAME[n-1]`."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_file_name(cls, given: object) -> object:
        return {"model": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_one_kind(self) -> "PartEntry":
        if bool(self.model) == bool(self.pi):
            raise PbmorError("give either 'model' or 'pi'")
        return self


class ConnectionDescription(Section):
    """Models that are joined by links, as by `pbmor.connect`. Paths are relative to this file."""

    parts: dict[str, PartEntry] = Field(min_length=1, description="By name.")
    links: dict[str, Formula] = Field(
        description="An expression for each input of each part, as in `plate[k].inlet: plate[k-1].outlet`."
    )
    inputs: dict[str, list[Number] | Number | None] | list[str] = Field(
        description="The connection's own, with their ranges, as in `current [A]: [-150, 150]`."
    )
    outputs: dict[str, Formula] | list[str] | None = Field(
        default=None, description="As in `hottest [degC]: max(cell[:].T)`. By default those of all parts."
    )
    parameters: dict[str, Parameter] | None = Field(default=None, description="Besides the parts' own.")
    tables: dict[str, TableSource] | None = Field(default=None, description=TABLES)
    time_scale: Number | list[Number] | None = Field(default=None, description="By default the longest of the parts'.")

    def model_paths(self, folder: Path) -> Iterator[tuple[str, Path]]:
        """Yield the name and the file of each part that has one."""
        return ((name, located(part.model, folder)) for name, part in self.parts.items() if part.model)

    def table_paths(self, folder: Path) -> list[Path]:
        """Return the files of its own tables."""
        return [located(table.file, folder) for table in (self.tables or {}).values() if table.file]

    def wiring(self, folder: Path, read: Callable[[Path], Model]) -> Wiring:
        """Return what it describes, with that function reading the parts."""
        parameters = {name: one.model_dump() for name, one in (self.parameters or {}).items()}
        parts: dict[str, Any] = {}
        for name, part in self.parts.items():
            with naming(f"parts.{name}"):
                if part.pi:
                    model: Model = pi_system(**part.pi.model_dump(), parameters=parameters)
                else:
                    model = read(located(str(part.model), folder))
            parts[name] = [model] * part.copies if part.copies else model
        return Wiring(
            parts=parts,
            links=self.links,
            inputs=self.inputs,
            outputs=self.outputs,
            parameters=parameters,
            tables=read_tables(self.tables, folder),
            time_scale=self.time_scale,
        )
