"""The tables of a description, whose numbers stand in it or in CSV files."""

from collections.abc import Mapping
from pathlib import Path

from pbmor.errors import PbmorError
from pbmor.expressions.tables import Table
from pbmor.io.description_schema import TableSource
from pbmor.io.files import naming
from pbmor.io.formats.tables import read_table
from pbmor.io.samples import column_called
from pbmor.io.variables import located
from pbmor.system.tables import checked_table, checked_tables


def read_tables(sources: Mapping[str, TableSource] | None, folder: Path) -> dict[str, Table]:
    """Return the tables by their names."""
    tables = {}
    for name, source in (sources or {}).items():
        with naming(f"tables.{name}"):
            if source.file:
                tables[name] = _from_file(name, source, located(source.file, folder))
            else:
                tables[name] = checked_table(name, (source.points, source.values))
    return checked_tables(tables)


def _from_file(name: str, source: TableSource, path: Path) -> Table:
    with naming(path):
        table = read_table(path)
        points = column_called(table, str(source.points)) if source.points else 0
        others = [k for k in range(table.values.shape[1]) if k != points]
        if not others:
            raise PbmorError("it needs a column of points and a column of values, but has only one")
        if not source.values and len(others) > 1:
            raise PbmorError(f"it has {len(others) + 1} columns: say which holds the 'values'")
        values = column_called(table, str(source.values)) if source.values else others[0]
        for column in sorted(table.gaps.keys() & {points, values}):
            raise PbmorError(table.gaps[column])
        return checked_table(name, (table.values[:, points], table.values[:, values]), table.lines)
