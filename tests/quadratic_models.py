"""Random systems with H, and their mathematics with literal Kronecker products."""

import numpy as np
import scipy.sparse as sp
from literal import COEFFICIENTS, RandomSystem, evaluator
from scipy.integrate import solve_ivp

from pbmor.linalg.arrays import dense


def random_quadratic(n, size=0.3, seed=0, sparse=False, **settings):
    """H is not symmetric, and depends on both parameters."""
    rng = np.random.default_rng([seed, 1])
    terms = {key: size * rng.standard_normal((n, n * n)) / n for key in COEFFICIENTS}
    H = {key: sp.csr_array(M) if sparse else M for key, M in terms.items()}
    return RandomSystem(n, seed=seed, sparse=sparse, **settings).system.replaced(H=H)


def matrices_at(system, p):
    """Dense, and for complex parameters too."""
    M = evaluator(system)(p)
    M = {name: list(map(dense, value)) if name == "N" else dense(value) for name, value in M.items()}
    H = sum((COEFFICIENTS[theta.text](*p) * dense(H) for theta, H in system.H.terms), np.zeros(system.H.shape))
    return M | {"H": H}


def G1(M, s):
    return M["C"] @ np.linalg.solve(s * M["E"] - M["A"], M["B"]) + M["D"]


def G2(M, s1, s2):
    m = M["B"].shape[1]
    X1, X2 = (np.linalg.solve(s * M["E"] - M["A"], M["B"]) for s in (s1, s2))
    swap = np.eye(m * m)[np.arange(m * m).reshape(m, m).T.ravel()]
    N = np.hstack(M["N"])
    first = M["H"] @ np.kron(X1, X2) + N @ np.kron(np.eye(m), X2)
    second = M["H"] @ np.kron(X2, X1) + N @ np.kron(np.eye(m), X1)
    return M["C"] @ np.linalg.solve((s1 + s2) * M["E"] - M["A"], first + second @ swap) / 2


def scipy_states(at, u, times):
    E, A, H, *N = map(dense, (at.E, at.A, at.H, *at.N))

    def rate(t, x):
        return np.linalg.solve(E, A @ x + H @ np.kron(x, x) + np.tensordot(u(t), N, 1) @ x + at.B @ u(t) + at.f)

    return solve_ivp(rate, (0, times[-1]), at.x0, "DOP853", times, rtol=1e-11, atol=1e-13).y.T


def real_circuit(nodes, u, times, p):
    """The RC ladder with its exponentials, shape (times, 1)."""

    def rate(t, v):
        drops = np.r_[v[0], v[:-1] - v[1:]]
        currents = np.expm1(p * drops) + drops
        return np.r_[u(t) - currents[0], currents[1:]] - np.r_[currents[1:], 0]

    return (
        solve_ivp(rate, (0, times[-1]), np.zeros(nodes), "LSODA", times, rtol=1e-11, atol=1e-14, lband=1, uband=1)
        .y[:1]
        .T
    )
