"""Numbers and expression trees as source code, in C or in MATLAB."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files

import jinja2
import numpy as np

from pbmor.expressions.slopes import slope_of
from pbmor.expressions.syntax import Tree
from pbmor.expressions.tables import Table

_WIDTH = 116


def number(value: float) -> str:
    """It reads back as the same double in both languages, and is no integer to C."""
    return repr(float(value))


def listed(values: Iterable[float] | np.ndarray, line_end: str = "") -> str:
    texts = map(repr, np.ravel(np.asarray(values)).tolist())
    return f"{line_end}\n".join(re.findall(rf"\S.{{0,{_WIDTH - 1}}}(?= |$)", ", ".join(texts)))


def expression(tree: Tree, variables: Mapping[str, str], spellings: Mapping[str, str]) -> str:
    """`variables` gives the code for each name. `spellings` has a pattern for each operation that is no plain call."""
    if isinstance(tree, str):
        return variables[tree]
    if not isinstance(tree, tuple):
        return f"({number(tree)})" if np.signbit(tree) else number(tree)
    operands = [expression(operand, variables, spellings) for operand in tree[1:]]
    if isinstance(tree[0], Table):
        return f"look_up({table_name(tree[0])}, {operands[0]})"
    return spellings[tree[0]].format(*operands) if tree[0] in spellings else f"{tree[0]}({', '.join(operands)})"


def table_name(table: Table) -> str:
    """Return a name that no other table of a model has, whatever letters the user has chosen."""
    return "table_" + hashlib.sha256(np.concatenate(list(table)).tobytes()).hexdigest()[:12]


def tables_called(tables: Iterable[Table], *pieces: object) -> dict[str, np.ndarray]:
    """Return by name the segments, one in each row, of the tables and their slopes and bounds that the code calls.

    The pieces are lists or records of code.
    """
    code = str(pieces)
    derived = (one for table in tables for one in (table, table.slope, table.rise, table.fall, table.bend))
    return {table_name(one): np.column_stack(one.segments) for one in derived if table_name(one) in code}


def law_code(
    law: Tree, arguments: Iterable[str], variables: Mapping[str, str], spellings: Mapping[str, str]
) -> list[str]:
    """Return the code of a pointwise law, and then that of its derivative by each argument."""
    trees = [law, *(slope_of(law, (name,)) for name in arguments)]
    return [expression(tree, variables, spellings) for tree in trees]


def from_template(name: str, /, **values: object) -> str:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["listed"] = listed
    return environment.from_string(packaged(name)).render(**values)


def packaged(name: str) -> str:
    return files("pbmor.io.export").joinpath(name).read_text(encoding="utf-8")
