"""A MATLAB or Octave function from the parameters to the model's matrices."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, SingularError
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import FINITE, OPERATIONS
from pbmor.forms.constraints.chains import newton_steps
from pbmor.forms.constraints.semi_explicit import constraint_count
from pbmor.forms.prepare import Purpose, prepare
from pbmor.io.export.source_text import expression, from_template, law_code, listed, packaged, tables_called
from pbmor.io.files import write_text
from pbmor.io.saved import MOST_MATLAB_COLUMNS
from pbmor.linalg.arrays import Matrix, is_sparse
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, named_matrices, output_labels
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.laws import Law

_TEMPLATE = "function.m.j2"
_SPELLINGS = {
    **{sign: f"({{}} {sign} {{}})" for sign in "+-"},
    **{sign: f"({{}} .{sign} {{}})" for sign in "*/"},
    "**": "({} .^ {})",
    FINITE: "finite_or_zero({})",
    "step": "double({} >= 0)",
}
_KEYWORDS = (
    "break case catch classdef continue do else elseif global otherwise parfor persistent return switch try until while"
)


def write_function(system: System, path: Path) -> None:
    _check_name(path)
    if system.has("H") and system.H.shape[1] > MOST_MATLAB_COLUMNS:
        raise PbmorError(f"{path}: MATLAB cannot hold an H of {system.H.shape[1]:,} columns: reduce the model first")
    statements = list(_statements(system))
    laws = [_law(law, system) for law in system.pointwise]
    by_inputs = list(_by_inputs(system))
    tables = tables_called(system.tables.values(), statements, laws, by_inputs)
    constraints, steps = _constraints_and_steps(system)
    text = from_template(
        _TEMPLATE,
        name=path.stem,
        system=system,
        constraints=constraints,
        newton_steps=steps,
        parameter_names=_cell(system.parameters),
        input_names=_cell(input_labels(system)),
        output_names=_cell(output_labels(system)),
        statements=statements,
        laws=laws,
        by_inputs=by_inputs,
        tables={name: _matrix(lines) for name, lines in tables.items()},
        varying=dict.fromkeys(name[0] for name, M in named_matrices(system).items() if _names_inputs(M, system)),
    )
    write_text(path, text)


def _check_name(path: Path) -> None:
    """The file's name is the function's, and would hide any other of that name."""
    code = re.sub(r"(?m)^%.*|\.\w+|\b(at|with_inputs|output_at|arguments_at|slope)\(", "", packaged(_TEMPLATE))
    taken = {*re.findall(r"\b(\w+)\(", code), *OPERATIONS, *_KEYWORDS.split(), "function", "end", "if", "for"}
    taken |= {"sum", "sparse", "reshape", "double", "varargin", "nargin"}
    if path.suffix != ".m" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", path.stem):
        raise PbmorError(f"{path}: a MATLAB function's file is NAME.m, with a letter and then letters, digits or _")
    if path.stem in taken:
        raise PbmorError(f"{path}: '{path.stem}' has a meaning in MATLAB already: choose another name")


def _constraints_and_steps(system: System) -> tuple[int, int]:
    """Return how many constraints there are, and how many steps of Newton's method meet them."""
    try:
        semi_explicit = prepare(system, Purpose.CONSTRAINTS).system
    except SingularError:  # with a higher index, the matrices are still of use
        return 0, 0
    count = constraint_count(semi_explicit)
    return count, newton_steps(semi_explicit, system.order - count)


def _cell(names: Iterable[str]) -> str:
    """Between single quotes, no character but the quote has a meaning. A name holds no line break."""
    return "{" + ", ".join("'" + name.replace("'", "''") + "'" for name in names) + "}"


def _statements(system: System) -> Iterator[str]:
    """They set a variable for each matrix."""
    for name, matrix in named_matrices(system).items():
        target = _variable(name)
        rows, columns = matrix.shape
        if name == "H" and not matrix.terms:
            yield "H = [];"
            continue
        yield f"{target} = {'sparse' if matrix.sparse else 'zeros'}({rows}, {columns});"
        yield from _sums(target, [term for term in matrix.terms if not _names_inputs(term.coefficient, system)], system)


def _by_inputs(system: System) -> Iterator[str]:
    """They add the terms whose coefficients name inputs to the fields of a struct."""
    for name, matrix in named_matrices(system).items():
        terms = [term for term in matrix.terms if _names_inputs(term.coefficient, system)]
        yield from _sums(f"terms.{_variable(name)}", terms, system)


def _names_inputs(part: Coefficient | AffineMatrix, system: System) -> bool:
    return not part.parameters.isdisjoint(system.named_inputs)


def _variable(name: str) -> str:
    return re.sub(r"N(\d+)", r"N{\1}", name)


def _sums(target: str, terms: Iterable[Term], system: System) -> Iterator[str]:
    for coefficient, M in terms:
        yield from _coefficient(coefficient, system)
        yield f"{target} = {target} + theta * {_matrix(M)};"


def _scalars(system: System) -> dict[str, str]:
    inputs = {name: f"u({j})" for j, name in enumerate(bare_names(system.input_names), 1)}
    return inputs | {name: f"p({k})" for k, name in enumerate(system.parameters, 1)}


def _law(law: Law, system: System) -> dict[str, object]:
    variables = _scalars(system) | {name: f"a{{{k}}}" for k, name in enumerate(law.arguments, 1)}
    value, *slopes = law_code(law.expression.tree, law.arguments, variables, _SPELLINGS)
    return {"value": value, "slopes": slopes, "of": list(map(_matrix, law.of.values())), "into": _matrix(law.into)}


def _coefficient(coefficient: Coefficient, system: System) -> Iterator[str]:
    variables = _scalars(system) | {name: f"nodes(:, {k})" for k, name in enumerate(coefficient.nodes, 1)}
    code = expression(coefficient.tree, variables, _SPELLINGS)
    if coefficient.weights is None:
        yield f"theta = checked({code});"
    else:
        yield f"nodes = {_matrix(np.column_stack(list(coefficient.nodes.values())))};"
        yield f"theta = checked(sum({_matrix(coefficient.weights[:, None])} .* {code}));"


def _matrix(M: Matrix) -> str:
    def row(values: np.ndarray) -> str:
        return f"[ ...\n{listed(values, ' ...')}]"

    if is_sparse(M):
        entries = sp.coo_array(M)
        return (
            f"sparse({row(entries.row + 1)}, {row(entries.col + 1)}, {row(entries.data)}, {M.shape[0]}, {M.shape[1]})"
        )
    return f"reshape({row(M.T)}, {M.shape[0]}, {M.shape[1]})"
