"""A model's terms as lists of entries, which all its copies in a connection share."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.connection.entries import Entries
from pbmor.connection.equations import PAIR_STRIDE
from pbmor.expressions.coefficient import Coefficient
from pbmor.system.ports.names import bare_names
from pbmor.system.remembered import remembered
from pbmor.system.system import System, input_labels
from pbmor.system.terms.affine import AffineMatrix


class PartTerm(NamedTuple):
    """A coefficient, perhaps an input, and the entries that both multiply."""

    coefficient: Coefficient
    entries: Entries
    input: int | None = None


class OutputTerm(NamedTuple):
    """A coefficient times a row of C."""

    coefficient: Coefficient
    row: Entries
    at_start: list[float]  # the row times each term of x0


class PartTerms(NamedTuple):
    """Rows and columns count the model's own states."""

    fixed: dict[str, list[PartTerm]]  # those of E, H and x0, which no input reaches
    couplings: list[PartTerm]  # of A and N
    sources: list[PartTerm]  # the columns of B and f
    laws: list[tuple[dict[str, Entries], Entries]]  # the readers of each, and its `into`
    sensors: dict[int, list[OutputTerm]]  # by the output
    feedthroughs: dict[int, list[tuple[Coefficient, int, float]]]  # likewise: the input, and the entry of D
    driven_rows: np.ndarray  # (inputs,): how many equations, or points of laws, each input enters


@remembered
def terms_of(system: System) -> PartTerms:
    """Take the system apart."""
    couplings = [*_terms(system.A), *(one._replace(input=j) for j, N in enumerate(system.N) for one in _terms(N))]
    sources = list(_terms(system.f))
    for theta, B in system.B.terms:
        sources += [PartTerm(theta, Entries.of(B[:, [j]]), int(j)) for j in np.flatnonzero(B.any(axis=0))]
    sensors = defaultdict(list)
    for theta, C in system.C.terms:
        for i in np.flatnonzero(C.any(axis=1)).tolist():
            at_start = [(C[i] @ x0).item() for x0 in system.x0.matrices]
            sensors[i].append(OutputTerm(theta, Entries.of(C[[i]]), at_start))
    feedthroughs = defaultdict(list)
    for theta, D in system.D.terms:
        for i, j in np.argwhere(D).tolist():
            feedthroughs[i].append((theta, j, float(D[i, j])))
    return PartTerms(
        fixed={"E": list(_terms(system.E)), "H": list(_pairs(system)), "x0": list(_terms(system.x0))},
        couplings=couplings,
        sources=sources,
        laws=[({name: Entries.of(Q) for name, Q in law.of.items()}, Entries.of(law.into)) for law in system.pointwise],
        sensors=dict(sensors),
        feedthroughs=dict(feedthroughs),
        driven_rows=_driven_rows(system, [*couplings, *sources]),
    )


def _terms(matrix: AffineMatrix) -> Iterator[PartTerm]:
    return (PartTerm(theta, Entries.of(M)) for theta, M in matrix.terms)


def _pairs(system: System) -> Iterator[PartTerm]:
    for theta, entries, _ in _terms(system.H):
        first, second = np.divmod(entries.columns, system.order)
        yield PartTerm(theta, entries._replace(columns=first * PAIR_STRIDE + second))


def _driven_rows(system: System, terms: list[PartTerm]) -> np.ndarray:
    number = {name: j for j, name in enumerate(bare_names(input_labels(system))) if name not in system.parameters}
    rows = np.zeros(system.inputs, dtype=int)
    for theta, entries, own in terms:
        inputs = [j for j in (own, *map(number.get, theta.parameters)) if j is not None]
        rows[inputs] = np.maximum(rows[inputs], len(np.unique(entries.rows)))
    for law in system.pointwise:
        inputs = [number[name] for name in law.scalars if name in number]
        rows[inputs] = np.maximum(rows[inputs], max(law.points, len(np.unique(law.into.nonzero()[0]))))
    return rows
