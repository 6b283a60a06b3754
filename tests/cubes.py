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
