"""The mathematics as the paper prints it, dense and slow, and random systems to try it on."""

import functools

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import pbmor
from pbmor.linalg.arrays import dense

RANGES = {"a": (0.5, 1.5), "b": (-1.0, 1.0)}
COEFFICIENTS = {"1": lambda a, b: 1, "a**2": lambda a, b: a**2, "sin(a*b)": lambda a, b: np.sin(a * b)}


class RandomSystem:
    """All matrices depend on both parameters. `at` evaluates them without pbmor, for complex parameters too."""

    def __init__(self, n, inputs=2, outputs=2, seed=0, sparse=False, coupling=1.0):
        rng = np.random.default_rng(seed)

        def terms(rows, columns, size, base=0.0):
            matrices = [size * rng.standard_normal((rows, columns)) / np.sqrt(n) for _ in COEFFICIENTS]
            return dict(zip(COEFFICIENTS, [matrices[0] + base, *matrices[1:]], strict=True))

        self.terms = {
            "E": terms(n, n, 0.1, np.eye(n)),
            "A": terms(n, n, 0.3, -np.diag(np.geomspace(1.5, 20, n))),
            "B": terms(n, inputs, 1),
            "C": terms(outputs, n, 1),
            "D": terms(outputs, inputs, 1),
        }
        self.N = [terms(n, n, 0.5 * coupling) for _ in range(inputs)]
        given = {**self.terms, "A": {key: sp.csr_array(M) if sparse else M for key, M in self.terms["A"].items()}}
        self.system = pbmor.BilinearSystem(**given, N=self.N, parameters=RANGES)

    def at(self, p):
        return evaluated(self.terms, self.N, p)


def evaluated(terms, N, p):
    def total(parts):
        return sum(COEFFICIENTS[key](*p) * M for key, M in parts.items())

    return {name: total(parts) for name, parts in terms.items()} | {"N": [total(parts) for parts in N]}


def evaluator(system):
    """Like RandomSystem.at, for a model reduced from one."""

    def parts(matrix):
        return {theta.text: M for theta, M in matrix.terms}

    terms = {name: parts(getattr(system, name)) for name in "EABCD"}
    return functools.partial(evaluated, terms, [parts(N_j) for N_j in system.N])


def as_dense(at):
    return {name: dense(getattr(at, name)) for name in "EABCD"} | {"N": [dense(N_j) for N_j in at.N]}


def kronecker_H(M, shifts):
    """C K(s_k)^-1 N [I kron K(s_(k-1))^-1 N] ... [I kron K(s_1)^-1 B]."""
    m, k, N = M["B"].shape[1], len(shifts), np.hstack(M["N"])
    H = M["C"]
    for level, s in enumerate(reversed(shifts)):
        factor = np.linalg.solve(s * M["E"] - M["A"], M["B"] if level == k - 1 else N)
        H = H @ np.kron(np.eye(m**level), factor)
    return H + M["D"] if k == 1 else H


def derivative(function, x, direction, order=1, radius=0.004):
    """By Cauchy's integral, which loses far fewer digits than a difference quotient."""
    roots = np.exp(2j * np.pi * np.arange(8) / 8)
    values = [function(np.asarray(x) + radius * root * np.asarray(direction)) / root**order for root in roots]
    return order * np.mean(values, axis=0) / radius**order


def gradient(function, x):
    return np.array([derivative(function, x, direction) for direction in np.eye(len(x))])


def hessian(function, x):
    aa, bb, both = (derivative(function, x, direction, order=2) for direction in ([1, 0], [0, 1], [1, 1]))
    return np.array([[aa, (both - aa - bb) / 2], [(both - aa - bb) / 2, bb]])


def kronecker_gramian(M, transposed=False):
    E, A, F, N = (M["E"].T, M["A"].T, M["C"].T, [X.T for X in M["N"]]) if transposed else (M[key] for key in "EABN")
    operator = np.kron(E, A) + np.kron(A, E) + sum(np.kron(X, X) for X in N)
    return np.linalg.solve(operator, -(F @ F.T).ravel()).reshape(A.shape)


def scipy_outputs(M, u, times):
    A, B, *N = (np.linalg.solve(M["E"], X) for X in (M["A"], M["B"], *M["N"]))

    def jacobian(t, x):
        return A + np.tensordot(u(t), N, axes=1)

    def rate(t, x):
        return jacobian(t, x) @ x + B @ u(t)

    x = solve_ivp(rate, (0, times[-1]), np.zeros(len(A)), "LSODA", times, jac=jacobian, rtol=1e-11, atol=1e-14).y
    return (M["C"] @ x).T + np.array([M["D"] @ u(t) for t in times])


def relative(value, exact):
    return np.linalg.norm(np.asarray(value) - exact) / np.linalg.norm(exact)


def worst_output_error(fom, rom, inputs, horizon, points):
    times = np.linspace(0, horizon, 101)
    return max(map(relative, rom.simulate(inputs, times, points), fom.simulate(inputs, times, points)))


def heat_rod(n, **more):
    """Linear, sparse and stiff, with a mass matrix."""
    E = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(n, n)) / n
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * n
    x = np.linspace(0, 1, n)
    return pbmor.BilinearSystem(E=E, A=A, B=np.c_[x < 0.3, x**2] / n, C=np.array([x > 0.6, np.cos(3 * x)]) / n, **more)
