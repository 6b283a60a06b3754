"""Laws that act on constraints and read states without mass.

In a chain, as when a saturation reads a maximum, each state follows from those before it, and so the constraints have
one solution. In a loop they may have several, or none.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from pbmor.errors import SingularError
from pbmor.linalg.arrays import as_graph
from pbmor.system.system import System
from pbmor.system.terms.laws import Law


class LoopError(SingularError):
    """A law feeds back on itself at once. `states` are those on its loop."""

    def __init__(self, message: str, states: ArrayLike = ()) -> None:
        super().__init__(message)
        self.states = np.asarray(states, dtype=int)


def require_no_loop(system: System, own: int, given_states: sp.csr_array) -> None:
    """Raise an error if a law lies on a loop among the states that follow the first so many.

    The system is semi-explicit, with each constraint in the row of its state. `given_states` leads to the user's.
    """
    by_law = [_among_constraints(law, own) for law in system.pointwise]
    if not any(links.nnz for links in by_law):
        return
    _, loop = connected_components(as_graph(sum(by_law, linear_links(system, own))), connection="strong")
    for law, links in zip(system.pointwise, by_law, strict=True):
        set_states, read_states = links.nonzero()
        for state in set_states[loop[set_states] == loop[read_states]][:1]:
            raise LoopError(
                f"E is singular, and the law '{law.expression.text}' acts on a constraint and reads a state without "
                "mass that depends on it: give that state a small mass",
                states=np.flatnonzero(abs(given_states[:, own:]) @ (loop == loop[state])),
            )


def newton_steps(system: System, own: int) -> int:
    """Return how many steps of Newton's method meet the constraints exactly: one more for each law in a chain."""
    linear = sp.coo_array(linear_links(system, own))
    nonlinear = sp.coo_array(sum((_among_constraints(law, own) for law in system.pointwise), 0 * linear))
    nonlinear.eliminate_zeros()
    steps = np.ones(system.order - own, dtype=int)
    while True:
        before = steps.copy()
        np.maximum.at(steps, linear.row, before[linear.col])
        np.maximum.at(steps, nonlinear.row, before[nonlinear.col] + 1)
        if (steps == before).all():
            return int(steps.max(initial=1))


def linear_links(system: System, own: int) -> sp.csr_array:
    """Return which states without mass each constraint holds in A and N."""
    blocks = (abs(sp.csr_array(M)[own:, own:]) for matrix in (system.A, *system.N) for M in matrix.matrices)
    return sum(blocks, sp.eye_array(system.order - own, format="csr"))


def _among_constraints(law: Law, own: int) -> sp.csr_array:
    readers = sum(abs(sp.csr_array(Q)[:, own:]) for Q in law.of.values())
    return abs(sp.csr_array(law.into)[own:]) @ readers
