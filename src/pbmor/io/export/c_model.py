"""The part of an FMU's C source that holds the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Coefficient, differentiated
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.source_text import expression, from_template, law_code
from pbmor.simulation.kernels import tableau
from pbmor.system.input_range import starting_inputs
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, named_matrices
from pbmor.system.terms.laws import Law
from pbmor.system.terms.pairs import Pairs

_SPELLINGS = {
    **{sign: f"({{}} {sign} {{}})" for sign in "+-*/"},
    "**": "pow({}, {})",
    "abs": "fabs({})",
    "min": "fmin({}, {})",
    "max": "fmax({}, {})",
}


class _Theta(NamedTuple):
    """A coefficient's code. In a weighted sum, it may read the `node` that is one row of `nodes`."""

    code: str
    nodes: np.ndarray | None  # (nodes, names)
    weights: np.ndarray | None


class _Action(NamedTuple):
    """What a matrix does in the model's equations, as code."""

    result: str
    vector: str  # its length, and itself
    factor: str = "1"


_ACTIONS = {
    "A": _Action("F", "ORDER, x"),
    "B": _Action("F", "INPUTS, u"),
    "f": _Action("F", "1, &one"),
    "C": _Action("y", "ORDER, x"),
    "D": _Action("y", "INPUTS, u"),
}


class _Term(NamedTuple):
    target: str  # the array that it is added to
    theta: _Theta
    places: np.ndarray  # in that array
    values: np.ndarray
    slope: str = ""  # of the coefficient along the inputs' move du, if it names any
    action: _Action | None = None


class _Law(NamedTuple):
    value: str  # code that reads the arguments a
    slopes: list[str]
    input_slope: str
    points: int
    readers: sp.csr_array
    into: sp.csr_array  # transposed


def model_header(model: Prepared) -> str:
    """Return the text of model.h."""
    system = model.given
    form = model.system
    H = [Pairs.of(term.matrix) for term in form.H.terms]
    entries = [sp.coo_array(pairs.weights) for pairs in H]
    starts = np.cumsum([0, *(one.nnz for one in entries)])
    terms = [
        _Term(target="H", theta=_theta(term.coefficient, form), places=start + np.arange(one.nnz), values=one.data)
        for term, one, start in zip(form.H.terms, entries, starts, strict=False)
    ]
    products = [
        np.c_[one.row, pairs.first[one.col], pairs.second[one.col]] for pairs, one in zip(H, entries, strict=True)
    ]
    return from_template(
        "c/model.h.j2",
        model=model,
        system=form,
        terms=[*_plain_terms(form), *terms],
        products=np.vstack([np.empty((0, 3), int), *products]),
        centre=form.parameters.centre(),
        input_range=system.input_range if system.is_reduced and system.input_range is not None else np.empty((0, 2)),
        laws=[_law(law, form) for law in form.pointwise],
        start=starting_inputs(system),
        is_named=[int(name in system.named_inputs) for name in bare_names(input_labels(system))],
        tableau=tableau,
    )


def _plain_terms(system: System) -> Iterator[_Term]:
    targets = {f"N{j + 1}": f"N[{k}]" for k, j in enumerate(system.bilinear_inputs)}
    actions = _ACTIONS | {f"N{j + 1}": _ACTIONS["A"]._replace(factor=f"u[{j}]") for j in system.bilinear_inputs}
    for name, matrix in named_matrices(system).items():
        for coefficient, M in matrix.terms if name != "H" else ():
            entries = sp.coo_array(M)
            places = entries.row * M.shape[1] + entries.col
            theta = _theta(coefficient, system)
            slope = _input_slope(coefficient, _scalars(system))
            yield _Term(targets.get(name, name), theta, places, entries.data, slope, actions.get(name))


def _input_slope(coefficient: Coefficient, variables: dict[str, str]) -> str:
    """Return the code of its derivative along the inputs' move, or nothing if it names no input."""
    inputs = [name for name in sorted(coefficient.parameters) if variables[name].startswith("u")]
    slopes = {name: expression(differentiated(coefficient.tree, (name,)), variables, _SPELLINGS) for name in inputs}
    return " + ".join(f"along(d{variables[name]}, {slope})" for name, slope in slopes.items())


def _scalars(system: System) -> dict[str, str]:
    inputs = {name: f"u[{j}]" for j, name in enumerate(bare_names(system.input_names))}
    return inputs | {name: f"p[{k}]" for k, name in enumerate(system.parameters)}


def _law(law: Law, system: System) -> _Law:
    variables = _scalars(system) | {name: f"a[{k}]" for k, name in enumerate(law.arguments)}
    value, *slopes = law_code(law, variables, _SPELLINGS)
    readers = sp.csr_array(law.readers)
    into = sp.csr_array(law.into.T)
    return _Law(value, slopes, _input_slope(law.expression, variables), law.points, readers, into)


def _theta(coefficient: Coefficient, system: System) -> _Theta:
    variables = _scalars(system) | {name: f"node[{k}]" for k, name in enumerate(coefficient.nodes)}
    nodes = np.column_stack(list(coefficient.nodes.values())).astype(float) if coefficient.nodes else None
    return _Theta(code=expression(coefficient.tree, variables, _SPELLINGS), nodes=nodes, weights=coefficient.weights)
