"""Subsystem transfer functions and their exact derivatives.

With K(s) = sE - A, the states  X_1 = K(s_1)^-1 B,  X_k = K(s_k)^-1 [N_1 X_(k-1), ..., N_m X_(k-1)]  give
H_k = C X_k without a Kronecker product. Derivatives ride along as jets and follow Leibniz's rule.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Derivative
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix
from pbmor.system.evaluation.matrices import Matrices

Jet = dict[Derivative, np.ndarray]  # a block of vectors under (), and its parameter derivatives, lowest first


def start_jet(at: Matrices, directions: np.ndarray, order: int = 0, *, left: bool = False) -> Jet:
    """B b, or C' c on the left, with derivatives up to the given order."""
    keys = (key for size in range(order + 1) for key in combinations_with_replacement(at.system.parameters, size))
    return {key: (at.derivative(key).C.T if left else at.derivative(key).B) @ directions for key in keys}


def solve_jet(at: Matrices, s: complex, F: Jet, *, left: bool = False) -> Jet:
    """K(s)^-1 F, or K(s)^-T F on the left."""
    X: Jet = {}
    for key, rhs in F.items():
        for on_matrix, on_state in splits(key):
            if on_matrix:
                d = at.derivative(on_matrix)
                E, A = (d.E.T, d.A.T) if left else (d.E, d.A)
                rhs = rhs - s * (E @ X[on_state]) + A @ X[on_state]
        X[key] = at.resolvent(s).solve(rhs, transposed=left)
    return X


def couple_jet(at: Matrices, X: Jet, inputs: Sequence[int], *, left: bool = False) -> Jet:
    """[N_j X for j in inputs] side by side; with N_j' on the left."""

    def coupled(j: int) -> Jet:
        return multiply_jet(at, lambda d: d.N[j].T if left else d.N[j], X)

    blocks = [coupled(j) for j in inputs]
    return {key: np.hstack([block[key] for block in blocks]) for key in X}


def subsystem(at: Matrices, shifts: np.ndarray, right: np.ndarray, derivative: str | None = None) -> np.ndarray:
    """H_k (I kron right), with leading axes for the "shifts", "jacobian" or "hessian" derivative."""
    names = list(at.system.parameters)
    order = derivative_order(derivative)
    shape = (at.system.outputs, at.system.inputs ** (len(shifts) - 1) * right.shape[1])
    if at.system.order * shape[1] * (1 + len(names)) ** order > MAX_ENTRIES:
        raise PbmorError(f"H_{len(shifts)} of this system needs more than {MAX_ENTRIES:,} numbers in memory")
    if derivative == "shifts":
        return np.array([_output_jet(at, shifts, right, 0, by_shift=i)[()] for i in range(len(shifts))])
    return stacked(_output_jet(at, shifts, right, order), names, derivative)


def derivative_order(derivative: str | None) -> int:
    """By the parameters."""
    order = {None: 0, "shifts": 0, "jacobian": 1, "hessian": 2}.get(derivative)
    if order is None:
        raise PbmorError(f"derivative is 'shifts', 'jacobian' or 'hessian', not {derivative!r}")
    return order


def stacked(H: Jet, names: list[str], derivative: str | None) -> np.ndarray:
    if derivative == "jacobian":
        return np.array([H[(name,)] for name in names]).reshape(len(names), *H[()].shape)
    if derivative == "hessian":
        rows = [[H[(a, b) if (a, b) in H else (b, a)] for b in names] for a in names]
        return np.array(rows).reshape(len(names), len(names), *H[()].shape)
    return H[()]


def _output_jet(at: Matrices, shifts: np.ndarray, right: np.ndarray, order: int, by_shift: int = -1) -> Jet:
    X = start_jet(at, right, order)
    for i, s in enumerate(shifts):
        X = solve_jet(at, s, couple_jet(at, X, range(at.system.inputs)) if i else X)
        if i == by_shift:
            X = solve_jet(at, s, {(): -(at.E @ X[()])})
    H = multiply_jet(at, lambda d: d.C, X)
    if len(shifts) == 1 and by_shift < 0:
        return {key: value + at.derivative(key).D @ right for key, value in H.items()}
    return H


def multiply_jet(at: Matrices, pick: Callable[[Matrices], Matrix], X: Jet) -> Jet:
    return {key: np.sum([pick(at.derivative(a)) @ X[b] for a, b in splits(key)], axis=0) for key in X}


def splits(key: Derivative) -> Iterator[tuple[Derivative, Derivative]]:
    """Every way to share the differentiations between two factors."""
    for size in range(len(key) + 1):
        for chosen in combinations(range(len(key)), size):
            yield tuple(key[i] for i in chosen), tuple(name for i, name in enumerate(key) if i not in chosen)
