"""A system at several parameter points, as stacks of dense matrices in which E is the identity."""

import functools
from typing import NamedTuple

import numpy as np

from pbmor.forms.constraints.semi_explicit import differential_order
from pbmor.linalg.arrays import reciprocal
from pbmor.system.parameters import Points
from pbmor.system.system import System
from pbmor.system.tangents import Tangents
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block


class Plants(NamedTuple):
    """x' = (A + sum_j v_j N_j) x + B u and y = C x + D u, where v are the `coupled` inputs and u the `driving` ones.

    The first axis of each matrix counts the plants. D holds only what constraints pass on to the outputs at once.
    """

    A: np.ndarray
    N: np.ndarray  # (plants, coupled inputs, order, order)
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    condition: np.ndarray  # (plants,): of what was inverted to get there. If it is infinite, the rest is meaningless
    coupled: np.ndarray
    driving: np.ndarray

    @property
    def order(self) -> int:
        return self.A.shape[-1]

    def are_finite(self) -> np.ndarray:
        return np.isfinite(self.A).all(axis=(1, 2)) & np.isfinite(self.N).all(axis=(1, 2, 3))

    def take(self, rows: np.ndarray) -> "Plants":
        stacks = ("A", "N", "B", "C", "D", "condition")
        return self._replace(**{name: getattr(self, name)[rows] for name in stacks})

    def shaken(self) -> "Plants":
        """Return the plants with each entry of A moved in its last digit, as another rounding might have."""
        signs = np.random.default_rng(0).choice([-1, 1], self.A.shape[1:])
        return self._replace(A=self.A * (1 + np.finfo(float).eps * signs))

    def frozen(self, v: np.ndarray) -> "Plants":
        """Return the linear plants that these are while the coupled inputs hold those values."""
        A = sum((value * self.N[:, k] for k, value in enumerate(v)), self.A)
        return self._replace(A=A, N=self.N[:, :0], coupled=self.coupled[:0])


def driving_inputs(system: System) -> np.ndarray:
    """Return the inputs whose column of B is not zero."""
    is_driving = np.zeros(system.inputs, dtype=bool)
    for term in system.B.terms:
        is_driving |= term.matrix.any(axis=0)
    is_driving[[load.column for load in system.B.loads]] = True
    return np.flatnonzero(is_driving)


def has_fixed_constraints(system: System) -> bool:
    """Return whether a system in semi-explicit form stays bilinear once its constraints are solved."""
    own = differential_order(system)
    constraints = slice(own, None)
    if not own or any(block(N, constraints).terms for N in system.N):
        return False
    inputs_act_at_once = bool(block(system.B, constraints).terms or system.B.loads)
    return not (inputs_act_at_once and any(block(N, columns=constraints).terms for N in system.N))


def plants_at(system: System, tangents: Tangents, points: Points, *, is_singular: bool) -> Plants:
    """Return the system at each point, with its tangents as further states.

    A singular system must have `has_fixed_constraints`.
    """
    driving = driving_inputs(system)
    columns = functools.partial(_with_tangents, system, tangents, points)
    square = functools.partial(_on_all_blocks, system, tangents, points)
    E = square(system.E)
    order = E.shape[1]
    # The right side acts on x, on v_j x for each coupled input, and on u.
    couplings = [square(system.N[j]) for j in system.bilinear_inputs]
    right = np.concatenate([square(system.A), *couplings, columns(system.B)[:, :, driving]], axis=2)
    C = square(system.C)
    observed = np.concatenate([C, np.zeros((*C.shape[:2], right.shape[2] - order))], axis=2)
    condition = np.ones(len(points))
    if is_singular:
        has_mass = np.tile(np.arange(system.order) < differential_order(system), tangents.blocks)
        right, observed, condition = _without_constraints(right, observed, has_mass, len(couplings))
        E = E[:, has_mass][:, :, has_mass]
        order = E.shape[1]
    rates, condition_of_E = _solved(E, right)
    first_input = (1 + len(couplings)) * order
    return Plants(
        A=rates[:, :, :order],
        N=rates[:, :, order:first_input].reshape(len(points), order, len(couplings), order).transpose(0, 2, 1, 3),
        B=rates[:, :, first_input:],
        C=observed[:, :, :order],
        D=observed[:, :, first_input:],
        condition=np.maximum(condition, condition_of_E),
        coupled=np.array(system.bilinear_inputs, dtype=np.int64),
        driving=driving,
    )


def _with_tangents(system: System, tangents: Tangents, points: Points, matrix: AffineMatrix) -> np.ndarray:
    """Return the matrix at each point, with its derivatives below it."""
    values = system.parameters.columns(points)
    return tangents.of(functools.partial(matrix.at_points, values, len(points)), points)


def _on_all_blocks(system: System, tangents: Tangents, points: Points, matrix: AffineMatrix) -> np.ndarray:
    """Return the block triangular matrix that the product rule makes of one that acts on the state."""
    first_column = _with_tangents(system, tangents, points, matrix)
    rows, columns = matrix.shape
    result = np.zeros((len(points), tangents.blocks * rows, tangents.blocks * columns))
    result[:, :, :columns] = first_column
    for k in range(1, tangents.blocks):
        result[:, k * rows : (k + 1) * rows, k * columns : (k + 1) * columns] = first_column[:, :rows]
    return result


def _without_constraints(
    right: np.ndarray, observed: np.ndarray, has_mass: np.ndarray, couplings: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the constraints for the states without mass, and put those into the other equations and the outputs."""
    order = len(has_mass)
    equations = int(has_mass.sum())
    first_input = (1 + couplings) * order
    constraints = right[:, ~has_mass]
    known = np.concatenate([constraints[:, :, :order][:, :, has_mass], constraints[:, :, first_input:]], axis=2)
    solution, condition = _solved(constraints[:, :, :order][:, :, ~has_mass], -known)
    by_states = solution[:, :, :equations]
    by_inputs = solution[:, :, equations:]

    rows = np.concatenate([right[:, has_mass], observed], axis=1)
    on_states = np.split(rows[:, :, :first_input], 1 + couplings, axis=2)
    on_inputs = rows[:, :, first_input:] + on_states[0][:, :, ~has_mass] @ by_inputs
    on_states = [M[:, :, has_mass] + M[:, :, ~has_mass] @ by_states for M in on_states]
    rows = np.concatenate([*on_states, on_inputs], axis=2)
    return rows[:, :equations], rows[:, equations:], condition


def _solved(M: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return M^-1 F for each of a stack, and the condition of M once its rows are equally large."""
    row_factors = reciprocal(np.abs(M).sum(axis=2, keepdims=True))
    M = row_factors * M
    F = row_factors * F
    diagonal = M.diagonal(axis1=1, axis2=2)
    if np.count_nonzero(M) == np.count_nonzero(diagonal) == diagonal.size:
        return F / diagonal[:, :, None], np.ones(len(M))
    is_finite = np.isfinite(M).all(axis=(1, 2))
    M[~is_finite] = 0
    condition = np.linalg.cond(M[:1] if (M[0] == M).all() else M, np.inf) * np.ones(len(M))
    M[~np.isfinite(condition)] = np.eye(M.shape[1])
    return np.linalg.solve(M, F), condition
