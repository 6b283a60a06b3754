"""The part of an FMU's C source that holds the model."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Coefficient
from pbmor.io.export.c_expressions import SPELLINGS, input_slope, scalars_of
from pbmor.io.export.c_laws import indicator_count, laws_in_c
from pbmor.io.export.patterns import block_labels, elimination_for, pattern_of, places_in, square_pattern
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.source_text import expression, from_template, tables_called
from pbmor.simulation.guards.guard import has_jumping_laws, needs_first_size
from pbmor.simulation.kernels import tableau
from pbmor.system.input_range import starting_inputs
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels
from pbmor.system.terms.pairs import Pairs


class _Theta(NamedTuple):
    """A coefficient's code. In a weighted sum, it may read the `node` that is one row of `nodes`."""

    code: str
    nodes: np.ndarray | None  # (nodes, names)
    weights: np.ndarray | None


class _Action(NamedTuple):
    """What a matrix does in the model's equations, as code."""

    result: str
    pattern: str
    vector: str


_ACTIONS = {
    "A": _Action("F", "SQUARE", "x"),
    "B": _Action("F", "IN_B", "u"),
    "f": _Action("F", "IN_F", "&one"),
    "C": _Action("y", "IN_C", "x"),
    "D": _Action("y", "IN_D", "u"),
}


class _Term(NamedTuple):
    target: str  # the array that it is added to
    theta: _Theta
    places: np.ndarray  # in that array
    values: np.ndarray
    slope: str = ""  # of the coefficient along the inputs' move du, if it names any
    action: _Action | None = None


class _Entries(NamedTuple):
    """One term of N or H."""

    coefficient: Coefficient
    indices: np.ndarray  # (entries, 3): the equation, and the two factors
    values: np.ndarray


def model_header(model: Prepared) -> str:
    """Return the text of model.h."""
    system = model.given
    form = model.system
    patterns = {
        "SQUARE": square_pattern(form),
        "IN_F": pattern_of([np.ones(form.f.shape)], form.f.shape),
        **{f"IN_{name}": pattern_of(getattr(form, name).matrices, getattr(form, name).shape) for name in "BCD"},
    }
    elimination = elimination_for(patterns["SQUARE"], block_labels(form, model.with_mass))
    N_terms, couplings = _listed_terms("N", _entries_of_N(form), form)
    H_terms, products = _listed_terms("H", _entries_of_H(form), form)
    terms = [*_plain_terms(form, patterns), *N_terms, *H_terms]
    laws = laws_in_c(form)
    return from_template(
        "c/model.h.j2",
        model=model,
        system=form,
        terms=terms,
        patterns=patterns,
        elimination=elimination,
        in_factors=elimination.places(*patterns["SQUARE"].nonzero()),
        couplings=couplings,
        products=products,
        tables=tables_called(form.tables.values(), laws, terms),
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


def _plain_terms(system: System, patterns: dict[str, sp.csr_array]) -> Iterator[_Term]:
    """Yield the terms of the matrices that have a pattern."""
    for name, action in (_ACTIONS | {"E": _ACTIONS["A"], "x0": _ACTIONS["f"]}).items():
        for coefficient, M in getattr(system, name).terms:
            entries = sp.coo_array(sp.csr_array(M).sorted_indices())
            entries.eliminate_zeros()
            yield _Term(
                target=name,
                theta=_theta(coefficient, system),
                places=places_in(patterns[action.pattern], entries.row, entries.col),
                values=entries.data,
                slope=input_slope(coefficient, scalars_of(system)),
                action=action,
            )


def _listed_terms(target: str, each: Iterable[_Entries], system: System) -> tuple[list[_Term], np.ndarray]:
    """Return the terms of N or H, whose entries stand in one list, and the three indices of each entry."""
    terms = []
    indices = np.empty((0, 3), int)
    for coefficient, own_indices, values in each:
        places = len(indices) + np.arange(len(values))
        slope = input_slope(coefficient, scalars_of(system))
        terms.append(_Term(target, _theta(coefficient, system), places, values, slope))
        indices = np.vstack([indices, own_indices])
    return terms, indices


def _entries_of_N(system: System) -> Iterator[_Entries]:
    for j in system.bilinear_inputs:
        for coefficient, M in system.N[j].terms:
            entries = sp.coo_array(sp.csr_array(M) * (M != 0))
            yield _Entries(coefficient, np.c_[entries.row, entries.col, np.full(entries.nnz, j)], entries.data)


def _entries_of_H(system: System) -> Iterator[_Entries]:
    for coefficient, M in system.H.terms:
        pairs = Pairs.of(M)
        entries = sp.coo_array(pairs.weights)
        indices = np.c_[entries.row, pairs.first[entries.col], pairs.second[entries.col]]
        yield _Entries(coefficient, indices, entries.data)


def _theta(coefficient: Coefficient, system: System) -> _Theta:
    variables = scalars_of(system) | {name: f"node[{k}]" for k, name in enumerate(coefficient.nodes)}
    nodes = np.column_stack(list(coefficient.nodes.values())).astype(float) if coefficient.nodes else None
    return _Theta(code=expression(coefficient.tree, variables, SPELLINGS), nodes=nodes, weights=coefficient.weights)
