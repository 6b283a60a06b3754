"""Other people's integrators, each set up as well as we know how.

A peer yields candidates (label, sweep); sweep(points, rtol, atol) returns outputs of shape (inputs, points, times, 1).
What does not depend on the parameter, such as inverting E or compiling, is done before any clock starts.
"""

import math
import time

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from pbmor.linalg.arrays import dense
from pbmor.system.evaluation.matrices import Matrices


class TooSlow(Exception):
    pass


class Explicit:
    """x' = A(p) x + sum_j u_j N_j x + B(p) u, with the constant E folded in."""

    def __init__(self, system):
        at = Matrices.at_centre(system)
        self.system, self.C, self.coupled = system, at.C, system.bilinear_inputs
        self.is_identity = abs(sp.csr_array(at.E) - sp.eye_array(system.order)).max() == 0
        self.inverse = None if self.is_identity else np.linalg.inv(dense(at.E))
        self.A_terms = [self.folded(term.matrix) for term in system.A.terms]
        self.N = [self.folded(at.N[j]) for j in self.coupled]

    def folded(self, M):
        return M if self.is_identity else self.inverse @ dense(M)

    def at(self, points):
        """A and B for all points at once."""
        system, count = self.system, len(points)
        values = system.parameters.columns(points)
        B = np.tensordot(system.B.coefficients(values, count), [term.matrix for term in system.B.terms], axes=1)
        for vector, column in system.B.loads:
            B[:, :, column] += vector(values, count)
        theta = system.A.coefficients(values, count)
        if sp.issparse(self.A_terms[0]):
            return [sum(w * M for w, M in zip(row, self.A_terms, strict=True)) for row in theta], B
        return np.tensordot(theta, self.A_terms, axes=1), B if self.is_identity else self.inverse @ B


def scipy_candidates(problem, deadline):
    """`deadline()` is the time per sample beyond which a method has already lost."""
    system, model, times = problem.system, Explicit(problem.system), problem.times
    at_centre = Matrices.at_centre(system)
    sparse_mass = splu(sp.csc_array(at_centre.E)) if system.A.sparse and not model.is_identity else None

    def one(method, A, B, point, u, rtol, atol):
        give_up = time.perf_counter() + deadline()
        # With a sparse E, a sparse solve is cheaper than the dense products; the Jacobian stays dense.
        at = system.matrices(point) if sparse_mass else None
        blocks, source = ([at.A, *(at.N[j] for j in model.coupled)], at.B) if at else ([A, *model.N], B)
        stack = None if model.is_identity else (sp.vstack(blocks, format="csr") if at else np.vstack(blocks))

        def rate(t, x):
            if time.perf_counter() > give_up:
                raise TooSlow
            now = u(t)
            if stack is None:
                return A @ x + now[0] * (model.N[0] @ x + B[:, 0])
            total = np.dot([1.0, *(now[j] for j in model.coupled)], (stack @ x).reshape(len(blocks), -1)) + source @ now
            return sparse_mass.solve(total) if at else total

        def jacobian(t, x):
            now = u(t)
            return sum((now[j] * N_j for j, N_j in zip(model.coupled, model.N, strict=True)), A)

        options = {"jac": jacobian} if method in ("LSODA", "BDF", "Radau") else {}
        solution = solve_ivp(
            rate, times[[0, -1]], np.zeros(system.order), method, times, rtol=rtol, atol=atol, **options
        )
        return (model.C @ solution.y).T

    def candidate(method):
        def sweep(points, rtol, atol):
            cases = list(zip(*model.at(points), points, strict=True))
            return np.array([[one(method, *case, u(math), rtol, atol) for case in cases] for _, u in problem.inputs])

        return f"solve_ivp {method}", sweep

    # LSODA cannot take a sparse Jacobian.
    methods = ["RK45", "RK23", "DOP853", "BDF"] if model.is_identity else ["LSODA", "BDF", "Radau", "RK45", "DOP853"]
    return map(candidate, methods)


def numbalsoda_candidates(problem, deadline):
    """It takes no Jacobian; LSODA forms its own by differences."""
    import numba
    import numbalsoda

    model, n, m = Explicit(problem.system), problem.system.order, problem.system.inputs
    N, coupled = np.ascontiguousarray(np.transpose(model.N, (0, 2, 1))), model.coupled

    def compiled(u):
        @numba.cfunc(numbalsoda.lsoda_sig, fastmath=True)
        def rate(t, x, out, data):
            now, total = u(t), numba.carray(out, n)
            total[:] = 0.0
            for j in range(m):
                for i in range(n):
                    total[i] += data[n * n + j * n + i] * now[j]
            for k in range(n):
                x_k = x[k]
                for i in range(n):
                    entry = data[k * n + i]
                    for index in range(len(coupled)):
                        entry += now[coupled[index]] * N[index, k, i]
                    total[i] += entry * x_k

        return rate

    rates = [compiled(numba.njit(u(math))) for _, u in problem.inputs]

    def candidate(name):
        solver = getattr(numbalsoda, name)

        @numba.njit
        def loop(address, data, times, C, rtol, atol):
            outputs = np.empty((len(data), len(times), len(C)))
            for k in range(len(data)):
                outputs[k] = solver(address, np.zeros(n), times, data[k], rtol, atol, 100_000)[0] @ C.T
            return outputs

        def sweep(points, rtol, atol):
            data = np.hstack([M.transpose(0, 2, 1).reshape(len(points), -1) for M in model.at(points)])
            return np.array([loop(rate.address, data, problem.times, model.C, rtol, atol) for rate in rates])

        sweep(problem.points[:1], 1e-3, 1e-6)
        return f"numbalsoda {name}", sweep

    return map(candidate, ["lsoda", "dop853"])


def diffrax_candidates(problem, deadline):
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    model = Explicit(problem.system)

    def candidate(name):
        def compiled(u):
            def rate(t, x, matrices):
                now = jnp.array(u(t))
                coupling = sum(now[j] * (N_j @ x) for j, N_j in zip(model.coupled, model.N, strict=True))
                return matrices[0] @ x + coupling + matrices[1] @ now

            def one(A, B, rtol, atol):
                return diffrax.diffeqsolve(
                    diffrax.ODETerm(rate), getattr(diffrax, name)(), 0, problem.times[-1], None, jnp.zeros(len(A)),
                    (A, B), saveat=diffrax.SaveAt(ts=problem.times, fn=lambda t, x, _: model.C @ x),
                    stepsize_controller=diffrax.PIDController(rtol, atol), max_steps=20_000, throw=False,
                ).ys  # fmt: skip

            return jax.jit(jax.vmap(one, in_axes=(0, 0, None, None)))

        solvers = [compiled(u(jnp)) for _, u in problem.inputs]

        def sweep(points, rtol, atol):
            A, B = model.at(points)
            return np.array([solver(A, B, rtol, atol) for solver in solvers])

        return f"diffrax {name}", sweep

    return map(candidate, ["Tsit5", "Kvaerno5"])
