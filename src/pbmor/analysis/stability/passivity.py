"""Ports, and whether a system is passive at them: whether it gives back no more energy than it has taken in.

It is so if E is symmetric and semidefinite, A + sum_j u_j N_j is dissipative, and each port's output is the one that
its input works on. Then x'Ex / 2 is a storage function. A Galerkin projection keeps all three.
Sources such as f count as given: what is passive is the difference between two runs that share them.

See A. Odabasioglu, M. Celik and L. T. Pileggi, "PRIMA: passive reduced-order interconnect macromodeling algorithm",
IEEE Trans. Computer-Aided Design 17 (1998).
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import Matrix, absolute_row_sums, dense, is_symmetric
from pbmor.linalg.definite import is_dissipative
from pbmor.linalg.large import LARGE_ORDER
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import coupled_inputs, described, driven_points, resting_input
from pbmor.system.parameters import Point
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import halves
from pbmor.system.system import System, input_labels

Port = tuple[int, int]  # an input and its output

_ROUNDING = 1e-9  # what exported matrices may leave of a skew part
_SLACK = 1e-11  # of a row, by which rounding may make a semidefinite matrix indefinite
_POINTS = 32  # within the box of the parameters, besides its corners
_POINTS_WHEN_LARGE = 2


@remembered
def ports_of(system: System) -> list[Port]:
    """Return the inputs with their own outputs, whose rows of C are positive multiples of their columns of B."""
    if system.B.loads or (system.B.parameters | system.C.parameters).intersection(system.named_inputs):
        return []
    moving = slice(system.order - system.constant_states)
    factors = []
    for point in (system.parameters.generic_point(), system.parameters.centre()):
        at = Matrices(system, point)
        B = dense(at.B)[moving]
        C = dense(at.C)[:, moving]
        products = C @ B
        squares = (B**2).sum(axis=0)
        is_parallel = products > (1 - _ROUNDING) * np.sqrt(np.outer((C**2).sum(axis=1), squares))
        factors.append(np.where(is_parallel, products, np.nan) / np.where(squares > 0, squares, 1))
    ports: dict[int, int] = {}
    for j, i in np.argwhere(np.isclose(factors[0], factors[1], rtol=_ROUNDING, atol=0).T).tolist():
        if j not in ports and i not in ports.values():
            ports[j] = i
    return list(ports.items())


def why_not_passive(system: System, ports: Sequence[Port], like: System | None = None) -> str | None:
    """Return what keeps the system from being known as passive at those ports, across its ranges.

    `like` is the system that it is a projection of. Eliminated constraints have then moved C and B apart.
    """
    if system.is_nonlinear:
        return "pbmor cannot show that of a quadratic term or a pointwise law"
    form = prepare(system, Purpose.ANALYSIS).system
    own = ports_of(like or system)
    if not ports or set(ports) - set(own):
        return "no output is an input's own, with C = B'" if not ports else "at its ports, C is not B'"
    if form.bilinear_inputs and form.input_range is None:
        return "its inputs multiply states, and it has no input_range"
    drives = sum((absolute_row_sums(term.matrix.T) for term in form.B.terms), np.zeros(form.inputs))[: system.inputs]
    for j in set(np.flatnonzero(drives).tolist()) - {j for j, _ in own} - set(coupled_inputs(form)):
        return f"the input '{input_labels(system)[j]}' has no output of its own, with C = B'"
    generic = Matrices(prepare(like or system, Purpose.ANALYSIS).system, system.parameters.generic_point())
    B, C = _at_ports(generic, ports)
    gains = np.linalg.norm(B, axis=0) / np.linalg.norm(C, axis=1)
    for point, u in _operating_points(form):
        for problem in _problems(Matrices(form, point), u, ports, gains[:, None]):
            return f"{problem} ({described(form, point, u)})" if form.parameters or u is not None else problem
    return None


def _at_ports(at: Matrices, ports: Sequence[Port]) -> tuple[np.ndarray, np.ndarray]:
    """Return their columns of B and their rows of C, without the constant states."""
    inputs, outputs = np.transpose(ports)
    moving = slice(at.system.order - at.system.constant_states)
    return dense(at.B)[moving, inputs], dense(at.C)[outputs, moving]


def _operating_points(form: System) -> Iterator[tuple[Point, np.ndarray | None]]:
    points = form.parameters.corners_and_spread(_POINTS if form.order < LARGE_ORDER else _POINTS_WHEN_LARGE)
    points = points if form.parameters else points[:1]
    if form.input_range is not None:
        yield from driven_points(form, points, form.input_range)
    yield from ((point, resting_input(form)) for point in points)


def _problems(at: Matrices, u: np.ndarray | None, ports: Sequence[Port], gains: np.ndarray) -> Iterator[str]:
    """The outputs times their gains are those that the inputs work on."""
    system = at.system
    A = at.frozen(u)
    B, C = _at_ports(at, ports)
    inputs, outputs = np.transpose(ports)
    if system.is_second_order:
        q, v = halves(system)
        stores = {"the mass": at.E[v, v], "the stiffness": -A[v, q]}
        loses = "the damping"
    else:
        v = slice(len(B))
        stores = {"E": at.E[v, v]}
        loses = "A"
    for name, M in stores.items():
        if not is_symmetric(M, _ROUNDING):
            yield f"{name} is not symmetric"
        if not _has_semidefinite_part(M):
            yield f"{name} is not positive semidefinite"
    losses = [[-A[v, v], -B[v]], [gains * C[:, v], gains * at.D[np.ix_(outputs, inputs)]]]
    if not _has_semidefinite_part(sp.block_array([list(map(sp.csr_array, row)) for row in losses])):
        if not _has_semidefinite_part(losses[0][0]):
            yield f"{loses} is not dissipative"
        yield "at its ports, C is not B'" if _has_semidefinite_part(losses[1][1]) else "D is not dissipative"


def _has_semidefinite_part(M: Matrix) -> bool:
    return is_dissipative(-M, _SLACK * absolute_row_sums(M) + 1e-300)
