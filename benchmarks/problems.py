"""The paper's models, inputs and reduced models, as the benchmarks use them."""

import math
from typing import Any, NamedTuple

import numpy as np

import pbmor
from pbmor.models import advection_diffusion, rc_ladder

ADVECTION_SAMPLES = [[0.1, 0.25, 0.8, 1], [1, 0, 0, 9], [math.exp(-3), 1, 1, 4], [math.exp(-3), -0.5, -1, 1]]
# Each input twice: as text for pbmor, and as a function for the peers, given their own mathematics module.
RC_INPUTS = [
    (["exp(-t)"], lambda m: lambda t: (m.exp(-t),)),
    (["(cos(5*pi*t)+1)/2"], lambda m: lambda t: ((m.cos(5 * m.pi * t) + 1) / 2,)),
]
ADVECTION_INPUTS = [
    (["sin(t)", "cos(t)", "-1", "0.5"], lambda m: lambda t: (m.sin(t), m.cos(t), -1.0, 0.5)),
    (["0.5", "0.25", "1", "-1"], lambda m: lambda t: (0.5, 0.25, 1.0, -1.0)),
]


class Problem(NamedTuple):
    name: str
    system: Any
    inputs: list
    times: np.ndarray
    points: np.ndarray

    def ours(self, tolerance=1e-5):
        return np.array([self.system.simulate(u, self.times, self.points, tolerance=tolerance) for u, _ in self.inputs])


def rc(name, system, samples):
    return Problem(name, system, RC_INPUTS, np.linspace(0, 1, 201), np.linspace(0, 70, samples)[:, None])


def advection(name, system, samples):
    points = system.parameters.random(samples, np.random.default_rng(0))
    points[:, 3] = 5
    return Problem(name, system, ADVECTION_INPUTS, np.linspace(0, 2, 201), points)


def paper_advection_rom(fom):
    return pbmor.interpolate(fom, samples=ADVECTION_SAMPLES, projection="galerkin", order=20)


def reduced_problems(samples=1000):
    fom = advection_diffusion()
    yield rc("RC ROM, r = 12, two-sided", pbmor.interpolate(rc_ladder(), samples=[1, 50]), samples)
    yield advection("Advection ROM, r = 20, Galerkin", paper_advection_rom(fom), samples)
    yield advection("Advection ROM, r = 20, two-sided", pbmor.reduce(fom, order=20), samples)
