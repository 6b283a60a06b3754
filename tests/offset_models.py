"""Small models with initial states, constraints and mechanics, and their solutions by SciPy alone."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import pbmor


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def literal_states(at, u, times, algebraic=(), jumps=()):
    """The states in `algebraic`, whose equations have the same numbers, are solved for at each instant."""
    E, A, N = dense(at.E), dense(at.A), np.array([dense(one) for one in at.N])
    two = np.isin(np.arange(len(A)), algebraic)

    def whole(t, x1):
        J, g = A + np.tensordot(u(t), N, axes=1), at.B @ u(t) + at.f
        x = np.zeros(len(A))
        x[~two] = x1
        x[two] = np.linalg.solve(J[np.ix_(two, two)], -(J @ x + g)[two])
        return x, J @ x + g

    inverse, x1, pieces = np.linalg.inv(E[np.ix_(~two, ~two)]), at.x0[~two], []
    edges = [0, *jumps, times[-1]]
    for start, stop in pairwise(edges):
        inside = lambda t: np.clip(t, start + 1e-12, stop - 1e-12)  # noqa: B023, E731
        rate = lambda t, x: inverse @ whole(inside(t), x)[1][~two]  # noqa: B023, E731
        solution = solve_ivp(rate, (start, stop), x1, "LSODA", dense_output=True, rtol=1e-10, atol=1e-12)
        pieces.append(solution.sol)
        x1 = solution.y[:, -1]
    return np.array([whole(t, pieces[np.searchsorted(jumps, t)](t))[0] for t in times])


def literal_outputs(at, u, times, **more):
    return literal_states(at, u, times, **more) @ at.C.T + np.array([at.D @ u(t) for t in times])


def error_in_change(y, exact):
    """Of the worst output, against its movement about its mean."""
    return (np.linalg.norm(y - exact, axis=0) / np.linalg.norm(exact - exact.mean(axis=0), axis=0)).max()


def laplacian(n):
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="lil")


def room(n=40, **more):
    """An insulated rod at 293 K with a hot spot, heated at one end and cooled towards the air by a fan."""
    K, x = laplacian(n), np.linspace(0, 1, n)
    K[0, 0] = K[-1, -1] = 1
    S = sp.diags_array(x)
    arguments = {
        "A": {"-k": n**2 * K, "-1": S},
        "N": [None, -S],
        "B": np.c_[n * (x == 0), 293 * x],
        "C": np.eye(n)[[n // 4, -1]],
        "f": 293 * x,
        "x0": {"1": np.full(n, 293), "spot": np.exp(-30 * (x - 0.5) ** 2)},
        "parameters": {"k": (0.1, 0.3), "spot": (1, 5)},
        "input_range": [[0, 2], [0, 3]],
        "time_scale": 2,
    }
    return pbmor.BilinearSystem(**arguments | more)


def with_massless_nodes(n=30, *, parametric, **more):
    """Every third node has no capacity, and the first of them is driven and read."""
    algebraic = np.arange(0, n, 3)
    mass = sp.diags_array(1.0 * ~np.isin(np.arange(n), algebraic))
    leak = sp.diags_array(1.0 * (np.arange(n) % 3 == (0 if parametric else 1)))
    arguments = {
        "E": mass,
        "A": {"-1": 30 * laplacian(n), "-g": leak},
        "B": 30 * np.eye(n)[:, [0, 4]],
        "C": np.eye(n)[[0, 5]],
        "parameters": {"g": (1, 20)},
        "input_range": 1,
        "time_scale": 1,
    }
    return pbmor.BilinearSystem(**arguments | more), algebraic


def string(n=30, *, free=False, **more):
    """Masses on springs, pushed at one place, with a switched damper at another."""
    K, M = laplacian(n), sp.diags_array(1 + 0.5 * np.sin(np.arange(n))) / n
    if free:
        K[0, 0] = K[-1, -1] = 1
    K = sp.csr_array(n * K)
    arguments = {
        "mass": M,
        "damping": 0.02 * K,
        "stiffness": {"s": K},
        "B": np.c_[np.eye(n)[n // 3], np.zeros(n)],
        "N_damping": [None, None if free else sp.diags_array(np.eye(n)[n // 2])],
        "C": np.eye(n)[[n // 3, n // 2]],
        "parameters": {"s": (1, 2)},
        "input_range": [[-1, 1], [0, 2]],
        "time_scale": 3,
    }
    return pbmor.models.second_order(**arguments | more)


def heated_pipe(cells, ambient=290.0, least_flow=0.5):
    """Water flows along a heated wall. The states are the water's temperatures, and then the wall's."""
    each = sp.eye_array(cells)
    carried = sp.block_diag([each - sp.eye_array(cells, k=-1), 0 * each], format="csr")
    loss = np.repeat([0, 0.4 / cells], cells)
    exchange = 6 / cells * sp.kron([[1, -1], [-1, 1]], each) + sp.diags_array(loss)
    unit = np.eye(2 * cells)
    return pbmor.BilinearSystem(
        E=sp.diags_array(np.repeat([180 / cells, 90 / cells], cells)),
        A={"-9*flow": carried, "-1": sp.csr_array(exchange)},
        f={
            "9*flow*inlet": unit[0],
            "heater": unit[cells + cells // 5 : cells + cells // 2].mean(axis=0),
            f"{ambient}": loss,
        },
        C=unit[[cells - 1, cells + cells // 3]],
        x0=ambient,
        input_names=["inlet", "heater", "flow"],
        input_range=[[ambient, ambient + 40], [0, 80], [least_flow, 1]],
        time_scale=110,
    )
