"""The second symmetric transfer function, which holds H as well as N. docs/methods.md derives it.

With x_i = K(s_i)^-1 B b_i, J the Jacobian of the quadratic term, and N(b) = sum_j b_j N_j:

    G_2(s_1, s_2) (b_1 kron b_2) = C K(s_1 + s_2)^-1 (J(x_1) x_2 + N(b_2) x_1 + N(b_1) x_2) / 2
"""

from typing import NamedTuple

import numpy as np

from pbmor.analysis.transfer.subsystems import (
    Jet,
    derivative_order,
    multiply_jet,
    solve_jet,
    splits,
    stacked,
    start_jet,
)
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.system.evaluation.matrices import Matrices


class Tone(NamedTuple):
    """The inputs b exp(s t), and the linear part's answer x exp(s t). Both have a column for each direction."""

    s: complex
    b: np.ndarray
    x: Jet

    @classmethod
    def of(cls, at: Matrices, s: complex, b: np.ndarray, derivatives: int = 0) -> "Tone":
        return cls(s=s, b=b, x=solve_jet(at, s, start_jet(at, b, derivatives)))


def mixed_jet(at: Matrices, first: Tone, second: Tone) -> Jet:
    """The state at s_1 + s_2, with a column for each pair of directions."""
    return solve_jet(at, first.s + second.s, _source(at, first, second))


def adjoint_source(at: Matrices, tone: Tone, w: np.ndarray) -> np.ndarray:
    """(J(x) + N(b))' w / 2, for each direction of the tone and each column of w."""
    columns = [
        at.pairs.jacobian(x).T @ w + sum(b[j] * (at.N[j].T @ w) for j in at.system.bilinear_inputs)
        for x, b in zip(tone.x[()].T, tone.b.T, strict=True)
    ]
    return np.hstack(columns) / 2


def symmetric_subsystem(
    at: Matrices, shifts: np.ndarray, right: list[np.ndarray], derivative: str | None = None
) -> np.ndarray:
    """G_2 (right[0] kron right[1]), with leading axes for the "shifts", "jacobian" or "hessian" derivative."""
    order = derivative_order(derivative)
    columns = right[0].shape[1] * right[1].shape[1]
    if at.system.order * columns * (1 + len(at.system.parameters)) ** order > MAX_ENTRIES:
        raise PbmorError(f"G_2 of this system needs more than {MAX_ENTRIES:,} numbers in memory")
    first, second = (Tone.of(at, s, b, order) for s, b in zip(shifts, right, strict=True))
    X = mixed_jet(at, first, second)
    if derivative != "shifts":
        return stacked(multiply_jet(at, lambda d: d.C, X), list(at.system.parameters), derivative)
    by_sum = solve_jet(at, shifts.sum(), {(): -(at.E @ X[()])})[()]
    by_each = [mixed_jet(at, _slope(at, first), second), mixed_jet(at, first, _slope(at, second))]
    return np.array([at.C @ (by_sum + one[()]) for one in by_each])


def _slope(at: Matrices, tone: Tone) -> Tone:
    """Its derivative by s."""
    return Tone(s=tone.s, b=0 * tone.b, x=solve_jet(at, tone.s, {(): -(at.E @ tone.x[()])}))


def _source(at: Matrices, first: Tone, second: Tone) -> Jet:
    F: Jet = {}
    for key in first.x:
        total = np.zeros((at.system.order, first.b.shape[1], second.b.shape[1]))
        for on_matrix, on_states in splits(key):
            d = at.derivative(on_matrix)
            for j in at.system.bilinear_inputs:
                total = total + (d.N[j] @ first.x[on_states])[:, :, None] * second.b[j]
                total = total + (d.N[j] @ second.x[on_states])[:, None, :] * first.b[j][:, None]
            for on_first, on_second in splits(on_states):
                total = total + np.stack([d.pairs.jacobian(x) @ second.x[on_second] for x in first.x[on_first].T], 1)
        F[key] = total.reshape(len(total), -1) / 2
    return F
