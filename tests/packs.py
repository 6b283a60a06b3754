"""A small pack: rods as cells, each on a pipe, with the water in series and a controller on the pump."""

import functools

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import pbmor

N = 30  # nodes of a cell, and of a pipe
RATES = sp.diags_array([-np.ones(N - 1), np.r_[1, np.full(N - 2, 2), 1], -np.ones(N - 1)], offsets=[-1, 0, 1])
UPWIND = sp.eye_array(N) - sp.eye_array(N, k=-1)
FIRST, LAST, MEAN = np.eye(N)[0], np.eye(N)[-1], np.full(N, 1 / N)
TIMES = np.linspace(0, 300, 61)
CURRENT = "60 + 40*sin(t/20)"
P = {"R": 4e-3, "G": 3}


def cell():
    return pbmor.BilinearSystem(
        E=5 * sp.eye_array(N),
        A=-150 * RATES,
        B=np.c_[MEAN, FIRST],
        C=[FIRST, LAST],
        x0=25,
        input_names=["losses [W]", "heat [W]"],
        output_names=["bottom [degC]", "top [degC]"],
        input_range=[(0, 50), (-50, 20)],
        time_scale=300,
    )


def pipe():
    return pbmor.BilinearSystem(
        E=4 * sp.eye_array(N),
        A={"-flow": UPWIND, "-(20 + 5*flow**0.8)": RATES},
        B=np.c_[MEAN, 0 * MEAN, 0 * MEAN],
        f={"flow*inlet": FIRST},
        C=[MEAN, LAST],
        x0=25,
        input_names=["heat [W]", "flow [W/K]", "inlet [degC]"],
        output_names=["wall [degC]", "outlet [degC]"],
        input_range=[(-20, 50), (5, 60), (20, 45)],
        time_scale=300,
    )


@functools.cache
def reduced_parts():
    return tuple(pbmor.reduce(part, tolerance=1e-2, field=True) for part in (cell(), pipe()))


def pack(cell, pipe, copies):
    return pbmor.connect(
        parts={"cell": [cell] * copies, "pipe": [pipe] * copies, "pump": pbmor.models.pi_controller(8, 60, (5, 60))},
        links={
            "cell[k].losses": "R*current**2",
            "cell[k].heat": "G*(pipe[k].wall - cell[k].bottom)",
            "pipe[k].heat": "-cell[k].heat",
            "pipe[k].flow": "pump.command",
            "pipe[k].inlet": "pipe[k-1].outlet",
            "pipe[0].inlet": 25,
            "pump.error": "hottest - 33",
        },
        inputs={"current [A]": (-100, 100)},
        outputs={"hottest [degC]": "max(cell[:].top)", "flow": "pump.command"},
        parameters={"R": (3e-3, 5e-3), "G": (2, 4)},
    )


def by_scipy(copies):
    """Return the outputs of the full pack under CURRENT and P, from equations that are written out here."""

    def flow_at(x):
        return np.clip(8 * (x[: copies * N].reshape(copies, N)[:, -1].max() - 33) + x[-1], 5, 60)

    def rates(t, x):
        cells, pipes = x[:-1].reshape(2, copies, N)
        flow = flow_at(x)
        heat = P["G"] * (cells[:, :1] - pipes.mean(axis=1, keepdims=True))
        of_cells = -150 * cells @ RATES + P["R"] * (60 + 40 * np.sin(t / 20)) ** 2 / N - heat * FIRST
        upstream = np.r_[25, pipes.ravel()[:-1]].reshape(copies, N)
        of_pipes = flow * (upstream - pipes) - (20 + 5 * flow**0.8) * pipes @ RATES + heat / N
        return np.r_[of_cells.ravel() / 5, of_pipes.ravel() / 4, (flow - x[-1]) / 60]

    start = np.r_[np.full(2 * copies * N, 25.0), 5]
    states = solve_ivp(rates, TIMES[[0, -1]], start, "LSODA", TIMES, rtol=1e-9, atol=1e-9).y.T
    return np.array([[x[N - 1 : copies * N : N].max(), flow_at(x)] for x in states])
