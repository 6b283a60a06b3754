"""Observe what a system's monitors read, as further outputs of a simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import lookups_in, names_in
from pbmor.forms.field import observing
from pbmor.forms.form import Form
from pbmor.linalg.arrays import Matrix, dense
from pbmor.system.monitors import Monitor
from pbmor.system.remembered import remembered
from pbmor.system.system import System, named_matrices
from pbmor.system.terms.algebra import constant, joined, placed

FAINT = 2.0**-100  # the further outputs are scaled by it, so that the tolerance holds for the user's outputs alone


class Monitors(NamedTuple):
    """All of a system. A simulation observes `observed` times the state, and each monitor's matrix acts on that."""

    of_links: list[tuple[Monitor, Matrix]]
    of_tables: list[tuple[Monitor, Matrix]]
    observed: sp.csr_array


@remembered
def monitors_of(system: System) -> Monitors | None:
    """Return None if there is nothing to watch. Only a reduced model has a range that it was made for."""
    every = [*system.monitors, *(_of_tables(system) if system.is_reduced and system.tables else ())]
    if not every:
        return None
    observed = sp.vstack([one.readers for one in every], format="csr")
    if observed.shape[0] > system.order:  # as at the points of a reduced model's law
        matrices: list[Matrix] = [one.readers if system.A.sparse else dense(one.readers) for one in every]
        observed = sp.eye_array(system.order, format="csr")
    else:
        ends = np.cumsum([one.readers.shape[0] for one in every])
        rows = sp.eye_array(observed.shape[0], format="csr")
        matrices = [rows[end - one.readers.shape[0] : end] for one, end in zip(every, ends, strict=True)]
    pairs = list(zip(every, matrices, strict=True))
    return Monitors(pairs[: len(system.monitors)], pairs[len(system.monitors) :], observed)


def monitored_size(system: System) -> int:
    """Return the number of the further outputs."""
    monitors = monitors_of(system)
    return monitors.observed.shape[0] if monitors else 0


@remembered
def with_monitored_outputs(system: System) -> Form | None:
    """Add those outputs. Unlike other rewritings, this one leaves them to the caller."""
    monitors = monitors_of(system)
    if monitors is None or not monitored_size(system):
        return None
    further = FAINT * monitors.observed
    if not (system.C.parameters or system.has("D")):  # then a large system needs no dense C
        return Form(observing(system, sp.vstack([sp.csr_array(system.C.at({})), further], format="csr")))
    D = placed(system.D, (system.outputs + further.shape[0], system.inputs))
    return Form(system.replaced(C=joined([[system.C], [constant(dense(further))]]), D=D, output_names=None))


def _of_tables(system: System) -> Iterator[Monitor]:
    coefficients = [term.coefficient for matrix in named_matrices(system).values() for term in matrix.terms]
    expressions = [(law.expression, law.of, law.points) for law in system.pointwise]
    expressions += [(theta, {}, 1) for theta in coefficients if theta.weights is None]
    for expression, of, points in expressions:
        for table, operand in lookups_in(expression.tree):
            arguments = tuple(name for name in of if name in names_in(operand))
            readers = [sp.csr_array((0, system.order)), *(sp.csr_array(of[name]) for name in arguments)]
            yield Monitor(
                expression=Coefficient.of_tree(operand),
                arguments=arguments,
                readers=sp.vstack(readers, format="csr"),
                bounds=np.tile(table.points[[0, -1]], (points, 1)),
                labels=(table.name,) * points,
            )
