"""Finite elements on a cube: the smallest models whose factorisations count as costly."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import pbmor

SIDE = 14


def cube(flow=0.0, cooling=1.0, side=SIDE):
    """Heat in an insulated cube that one face cools, under a fan (u2), with a flow along that face."""
    ends, h = np.r_[1, np.zeros(side - 2), 1], 1 / (side - 1)

    def line(below, diagonal, above):
        return sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], shape=(side, side), dtype=float)

    def kron(a, b, c):
        return sp.kron(a, sp.kron(b, c), format="csr")

    M, K, D = line(1, 4 - 2 * ends, 1) * h / 6, line(-1, 2 - ends, -1) / h, line(-1, 0, 1) / 2
    mass, face = kron(M, M, M), cooling * kron(sp.diags_array(np.eye(side)[0]), M, M)
    x, y, z = np.indices((side,) * 3).reshape(3, -1) * h
    heater = mass @ ((x > 0.6) & (y < 0.4))
    return pbmor.BilinearSystem(
        E=mass,
        A={"-k": kron(K, M, M) + kron(M, K, M) + kron(M, M, K), "-1": face + flow * kron(M, D, M)},
        N=[None, -face],
        B=np.c_[heater, 0 * heater],
        C=[mass @ ((y > 0.5) & (z > 0.5)), mass @ (x < 0.3)],
        parameters={"k": (0.3, 3, "log")},
        input_range=[[0, 1], [0, 4]],
        time_scale=2,
    )


def superlu_response(fom, s, p):
    at = fom.matrices(p)
    return at.C @ splu(sp.csc_array(s * at.E - at.A), permc_spec="MMD_AT_PLUS_A").solve(at.B + 0 * s)


def held_cube(penalty):
    """The face opposite the cooled one is held at the first input. Also its steady outputs at k = 1, by elimination."""
    fom = cube()
    at, is_held = fom.matrices(1), np.arange(fom.order) >= fom.order - SIDE**2
    A = {repr(theta): matrix for theta, matrix in fom.A.terms} | {"1": sp.diags_array(-penalty * is_held)}
    free = ~is_held
    steady = np.ones(fom.order)
    steady[free] = splu(sp.csc_array(-at.A[free][:, free])).solve(at.A[free][:, is_held].sum(axis=1))
    return fom.replaced(A=A, B=np.c_[penalty * is_held, 0 * is_held]), at.C @ steady


def vortex(side=16):
    """Upwind differences for a strong flow around an axis, which no units make symmetric."""
    h, identity = 1 / (side + 1), sp.eye_array(side)
    step = sp.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(side, side)) / h
    factors = ([step, identity, identity], [identity, step, identity], [identity, identity, step])
    steps = [sp.kron(a, sp.kron(b, c), format="csr") for a, b, c in factors]
    x, y, z = (np.indices((side,) * 3).reshape(3, -1) + 1) * h
    flow = sum(
        sp.diags_array(np.maximum(speed, 0)) @ D + sp.diags_array(np.maximum(-speed, 0)) @ D.T
        for speed, D in zip((2 * y - 1, 1 - 2 * x, 0.3 + 0 * z), steps, strict=True)
    )
    return pbmor.BilinearSystem(
        A={"-k": sum(D + D.T for D in steps) / h, "-1": flow},
        B=1.0 * (x < 0.3) * (y < 0.5),
        C=1.0 * (x > 0.4) * (z > 0.5),
        parameters={"k": (0.005, 0.05, "log")},
        time_scale=2,
    )
