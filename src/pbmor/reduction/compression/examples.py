"""The situations in which a stand-in must answer as the full model does, and its answers in them.

An example is a parameter point with two places: a low and a higher frequency, each under its own constant input. At
each, the steady response C K^-1 B counts, and so does the response to the state that the other place has reached,
since inputs change.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.lu import LU
from pbmor.reduction.compression.preconditioners import Place
from pbmor.reduction.output_sizes import SHORT_TRIAL, SMALL_OUTPUT, input_directions
from pbmor.reduction.trials import draw_cases
from pbmor.reduction.usage import Usage
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System

_DECADES = 3.3  # of frequency, from 1 / horizon up: enough for inputs that jump
_MOST_DIRECTIONS = 4  # with more inputs, an example takes this many random combinations
_SWITCHED_WEIGHT = 0.5


class Example(NamedTuple):
    places: tuple[Place, Place]
    weights: np.ndarray  # (2,): of each place's share in the L2 norm of a step response
    directions: np.ndarray  # (inputs, directions), with the inputs' sizes
    horizon: float


class Answer(NamedTuple):
    """A stand-in's, in its coordinates. The first axis counts the two places."""

    states: np.ndarray  # (2, size, 2 * directions): steady, and then switched
    sources: np.ndarray  # likewise: with the switched right-hand sides as E times these
    sensed: np.ndarray  # (2, size, outputs): K^-T C'
    H: np.ndarray  # (2, outputs, 2 * directions), weighted
    size: float  # of the outputs, which errors are relative to


def draw_examples(fom: System, usage: Usage, count: int, rng: np.random.Generator) -> list[Example]:
    cases, examples = draw_cases(fom, usage, count, rng), []
    for point, forcing in zip(cases.points, cases.forcings, strict=True):
        horizon = forcing.times[-1]
        frequencies = 10 ** (rng.random(2) * [0.5, _DECADES])
        low, high = usage.input_range(horizon).T
        inputs = low + rng.beta(0.4, 0.4, (2, fom.inputs)) * (high - low)
        first, second = (
            Place(s=(1 + 1j * w) / horizon, point=point, u=u) for w, u in zip(frequencies, inputs, strict=True)
        )
        directions = input_directions(forcing.values, usage)
        if fom.inputs > _MOST_DIRECTIONS:
            directions = directions @ rng.standard_normal((fom.inputs, _MOST_DIRECTIONS))
        weights = np.sqrt(frequencies / (1 + frequencies**2))
        examples.append(Example(places=(first, second), weights=weights, directions=directions, horizon=horizon))
    return examples


class StandIn:
    """The Galerkin projection onto a basis, as the basis is now."""

    def __init__(self, terms: PencilTerms, basis: GrowingBasis, usage: Usage) -> None:
        self.terms = terms
        self.projected = basis.projected
        self.usage = usage
        self.B = terms.system.B.transformed(lambda B: basis.Q.T @ B)
        self.C = terms.system.C.transformed(lambda C: usage.output_weights[:, None] * (C @ basis.Q))

    def answer(self, example: Example) -> Answer:
        places, longest = example.places, self.usage.horizons[-1]
        values = self.terms.system.parameters.columns(places[0].point[None])
        B, C = self.B.at(values) @ example.directions, self.C.at(values)
        theta_E, theta_A = self.terms.coefficients(np.array([places[0].point] * 2), np.array([one.u for one in places]))
        E, (first_A, second_A) = np.tensordot(theta_E[0], self.projected, 1), np.tensordot(theta_A, self.projected, 1)
        solvers = LU(places[0].s * E - first_A), LU(places[1].s * E - second_A)

        steady = np.array([solver.solve(B + 0j) for solver in solvers])
        rates = _SWITCHED_WEIGHT * np.abs([place.s for place in places])
        handed = rates[:, None, None] * steady[::-1]
        switched = np.array([solver.solve(E @ X) for solver, X in zip(solvers, handed, strict=True)])
        states = np.concatenate([steady, switched], axis=2)
        size = example.weights[0] * la.norm(C @ steady[0], check_finite=False)
        if example.horizon < SHORT_TRIAL * longest:  # as for trials: the signal may not have reached the sensors yet
            settled = la.norm(C @ LU(2 / longest * E - first_A).solve(B), check_finite=False)
            size = max(size, SMALL_OUTPUT**2 * example.horizon / longest * settled)
        size = size or np.inf
        return Answer(
            states=states,
            sources=np.concatenate([0 * handed, handed], axis=2),
            sensed=np.array([solver.solve(C.T + 0j, transposed=True) for solver in solvers]),
            H=example.weights[:, None, None] * (C @ states),
            size=size,
        )
