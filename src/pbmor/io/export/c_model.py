"""The part of an FMU's C source that holds the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Coefficient
from pbmor.io.export.c_expressions import SPELLINGS, input_slope, scalars_of
from pbmor.io.export.c_laws import indicator_count, laws_in_c
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.source_text import expression, from_template
from pbmor.simulation.guards.guard import has_jumping_laws, needs_first_size
from pbmor.simulation.kernels import tableau
from pbmor.system.input_range import starting_inputs
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, named_matrices
from pbmor.system.terms.pairs import Pairs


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
    laws = laws_in_c(form)
    return from_template(
        "c/model.h.j2",
        model=model,
        system=form,
        terms=[*_plain_terms(form), *terms],
        products=np.vstack([np.empty((0, 3), int), *products]),
        centre=form.parameters.centre(),
        input_range=system.input_range if system.is_reduced and system.input_range is not None else np.empty((0, 2)),
        laws=laws,
        ramps=sum(law.ramps for law in laws),
        has_jumps=has_jumping_laws(form.pointwise),
        needs_first_size=needs_first_size(form.pointwise),
        indicators=indicator_count(form),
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
            slope = input_slope(coefficient, scalars_of(system))
            yield _Term(targets.get(name, name), theta, places, entries.data, slope, actions.get(name))


def _theta(coefficient: Coefficient, system: System) -> _Theta:
    variables = scalars_of(system) | {name: f"node[{k}]" for k, name in enumerate(coefficient.nodes)}
    nodes = np.column_stack(list(coefficient.nodes.values())).astype(float) if coefficient.nodes else None
    return _Theta(code=expression(coefficient.tree, variables, SPELLINGS), nodes=nodes, weights=coefficient.weights)
