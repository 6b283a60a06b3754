"""Pointwise laws in an FMU's source: their values and slopes, the watch on each step, and the event indicators."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.jumps import switches
from pbmor.expressions.syntax import Tree
from pbmor.io.export.c_expressions import SPELLINGS, input_slope, scalars_of
from pbmor.io.export.source_text import expression, law_code
from pbmor.simulation.guards.guard import guard_for
from pbmor.simulation.guards.scales import ALLOWED_ERROR, STATE_SIZE, STEP_LENGTH, point_scales, reach_of
from pbmor.simulation.guards.watch import MOMENTS, Watch, at_moment
from pbmor.simulation.kernels.tableau import INNER_STAGE, NODE
from pbmor.system.system import System
from pbmor.system.terms.laws import Law


class _WatchInC(NamedTuple):
    bounds: int  # the length of the array b, which the lines work in
    lines: list[str]


class LawInC(NamedTuple):
    """The code stands in a loop over the points, and reads the arguments a."""

    value: str
    slopes: list[str]
    input_slope: str
    watch: _WatchInC | None
    indicators: list[str]
    points: int
    ramps: int  # counted at each point
    readers: sp.csr_array
    into: sp.csr_array  # transposed
    scales: np.ndarray


def laws_in_c(system: System) -> list[LawInC]:
    """Return what the template needs of each law."""
    laws: list[LawInC] = []
    for law, scales in zip(system.pointwise, point_scales(system), strict=True):
        laws.append(_in_c(law, system, scales, first_ramp=sum(one.ramps for one in laws)))
    return laws


def indicator_count(system: System) -> int:
    """Return the number of event indicators."""
    return sum(law.points * len(_switches(law, system)) for law in system.pointwise)


def _switches(law: Law, system: System) -> list[Tree]:
    return switches(law.expression.tree, (*law.arguments, *system.law_inputs))


def _in_c(law: Law, system: System, scales: np.ndarray, first_ramp: int) -> LawInC:
    guard = guard_for(law, system, NODE[INNER_STAGE])
    places = [f"ramps[{first_ramp + k * law.points} + point]" for k in range(len(guard.memory))]
    variables = scalars_of(system) | {STATE_SIZE: "guard->state_size", ALLOWED_ERROR: "guard->allowed_error"}
    variables[STEP_LENGTH] = "guard->step_length"
    variables |= {name: f"guard->{place}" for name, place in zip(guard.memory, places, strict=True)}
    # The inputs are held during a step.
    variables |= {at_moment(name, moment): variables[name] for name in system.law_inputs for moment in MOMENTS}
    for k, name in enumerate(law.arguments):
        variables |= {name: f"a[{k}]", reach_of(name): f"scales[{k * law.points}]"}
        variables |= {at_moment(name, moment): f"{moment}[{k}]" for moment in MOMENTS}
    weight = f"scales[{len(law.arguments) * law.points}]"
    value, *slopes = law_code(guard.law, law.arguments, variables, SPELLINGS)
    return LawInC(
        value=value,
        slopes=slopes,
        input_slope=input_slope(law.expression, variables),
        watch=guard.watch and _watch_in_c(guard.watch, variables, weight, places),
        indicators=[expression(tree, variables, SPELLINGS) for tree in _switches(law, system)],
        points=law.points,
        ramps=len(places) * law.points,
        readers=sp.csr_array(law.readers),
        into=sp.csr_array(law.into.T),
        scales=scales,
    )


def _watch_in_c(watch: Watch, variables: dict[str, str], weight: str, places: list[str]) -> _WatchInC:
    bounds = {name: f"b[{k}]" for k, (name, _) in enumerate([*watch.first, *watch.later])}

    def code(tree: Tree) -> str:
        return expression(tree, variables | bounds, SPELLINGS)

    lines = [
        *(f"{bounds[name]} = {code(tree)};" for name, tree in watch.first),
        f"if ({code(watch.needs_later)} == 0)",
        "    continue;",
        *(f"{bounds[name]} = {code(tree)};" for name, tree in watch.later),
        f"sum += pow({weight} * {code(watch.spread)}, 2);",
        *(f"next->{place} = {code(tree)};" for place, tree in zip(places, watch.next_memory, strict=True)),
    ]
    return _WatchInC(len(bounds), lines)
