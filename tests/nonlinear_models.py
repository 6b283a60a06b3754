"""Models with pointwise laws, with their equations written out once more in plain NumPy."""

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import pbmor

SIGNALS = ["1 + 0.5*sin(7*t)", "310 + 30*(t > 0.9)", "0.6 + 0.4*cos(3*t)"]


def signals(t):
    return np.array([1 + 0.5 * np.sin(7 * t), 310 + 30 * (t > 0.9), 0.6 + 0.4 * np.cos(3 * t)])


class Reactor:
    """A tube with an exothermic reaction. Its concentration is a thousandth, and its temperature in kelvin."""

    def __init__(self, n=20):
        drop = np.diff(np.eye(n), axis=0)
        self.n, self.K, self.S = n, 0.1 * n**2 * drop.T @ drop, n * (np.eye(n) - np.eye(n, k=-1))
        self.inlet, unit, both = n * np.eye(n)[0], sp.eye_array(n, format="csr"), sp.eye_array(2, format="csr")
        c, T = sp.kron([[1, 0]], unit, format="csr"), sp.kron([[0, 1]], unit, format="csr")
        self.system = pbmor.BilinearSystem(
            A={"-1": sp.kron(both, self.K), "-flow": sp.kron(both, self.S)},
            f={"1e-3*flow*feed": c.T @ self.inlet, "300*flow": T.T @ self.inlet},
            C=sp.vstack([c[[n - 1]], T[[n // 2]]]),
            x0={"T0": T.T @ np.ones(n)},
            pointwise=[
                {"law": "rate*c*exp(10*(1 - 300/T))", "of": {"c": c, "T": T}, "into": 4e4 * T.T - c.T},
                {"law": "0.1*(T_jacket - T)*abs(T_jacket - T)**0.25", "of": {"T": T}, "into": T.T},
            ],
            parameters={"rate": (0.3, 1.2), "T0": (290, 310)},
            input_names=["feed", "T_jacket [K]", "flow"],
            input_range=[[0, 1.5], [290, 340], [0.2, 1]],
            time_scale=2,
        )

    def rate(self, x, u, p):
        (c, T), (feed, jacket, flow) = np.split(x, 2), u
        reaction, transport = p[0] * c * np.exp(10 * (1 - 300 / T)), self.K + flow * self.S
        heat = 4e4 * reaction + 0.1 * (jacket - T) * np.abs(jacket - T) ** 0.25
        return np.r_[
            1e-3 * flow * feed * self.inlet - transport @ c - reaction, 300 * flow * self.inlet - transport @ T + heat
        ]

    def outputs(self, inputs, times, p):
        start = np.repeat([0, p[1]], self.n)
        found = solve_ivp(
            lambda t, x: self.rate(x, inputs(t), p), (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-14
        )
        return found.y[[self.n - 1, self.n + self.n // 2]].T


def hardening_chain(n=6, **changes):
    """Masses on springs that harden, with quadratic drag on the last."""
    stretch, last = np.eye(n) - np.eye(n, k=-1), np.eye(n)[-1]
    terms = {
        "mass": np.eye(n),
        "stiffness": 4 * n * stretch.T @ stretch,
        "damping": 0.3 * (n * stretch.T @ stretch + np.eye(n)),
        "B": last,
        "C": last,
        "pointwise": [
            {"law": "-k*s**3", "of": {"s": stretch}, "into": n**3 * stretch.T},
            {"law": "-v*abs(v)", "of": {"v": np.r_[0 * last, last]}, "into": last},
        ],
        "parameters": {"k": (1, 5)},
        "input_range": 3,
        "time_scale": 10,
    }
    return pbmor.models.second_order(**terms | changes)


def with_law(law, **changes):
    """x' = law(x) + u."""
    terms = {"A": 0, "B": 1, "C": 1, "pointwise": [{"law": law, "of": {"x": 1}, "into": 1}]}
    return pbmor.BilinearSystem(**terms | changes)


def time_spent(law):
    """Its output is the integral of the law over the time, while v' = u - v/100 rises from zero."""
    pointwise = [{"law": law, "of": {"v": [[1, 0]]}, "into": [0, 1]}]
    return pbmor.BilinearSystem(A=np.diag([-0.01, 0]), B=[1, 0], C=[0, 1], pointwise=pointwise)


def fin(n):
    """It starts at the ambient temperature, and loses heat by natural convection."""
    unit = np.eye(n)
    drops = np.diff(unit, axis=0)
    loss = {"law": "-0.005*x**1.25", "of": {"x": unit}, "into": unit}
    return pbmor.BilinearSystem(A=-drops.T @ drops, B=unit[0], C=unit[[0, -1]], pointwise=[loss])


def swinging(law, stiffness, damping, x0):
    """x'' + damping x' + stiffness x = law(x, v) + u."""
    pointwise = [{"law": law, "of": {"x": [[1, 0]], "v": [[0, 1]]}, "into": [[0], [1]]}]
    return pbmor.BilinearSystem(A=[[0, 1], [-stiffness, -damping]], B=[0, 1], C=[1, 0], x0=x0, pointwise=pointwise)
