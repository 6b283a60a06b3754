"""Find out whether a pointwise law has ended a run: by its domain, an overflow, a pole or endless switching."""

import numpy as np

from pbmor.expressions.poles import denominator_of, without_tan
from pbmor.expressions.syntax import Tree, evaluate, parts_of
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.guards.values import GuardedLaw
from pbmor.simulation.integrators import radau
from pbmor.simulation.problem import BilinearProblem
from pbmor.simulation.runs import Status
from pbmor.system.evaluation.law_values import Variables
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.system.terms.laws import Law

_TOLERANCE = 1e-7
_VANISHED = 1e-3  # of its size at the start, for a denominator
_BLOWN_UP = 1e3  # likewise, for the law


def law_at_fault(system: System, point: Point, forcing: Forcing) -> str | None:
    """Repeat the run of a system that starts from zero. Return a sentence for the user if a law ends it."""
    stepper = radau.Stepper(BilinearProblem.at(system, point), forcing.horizon, _TOLERANCE, earlier_peak=0.0, level=1)
    _, status = stepper.run(forcing, "looking for the cause")
    return None if status == Status.OK else why_it_ended(stepper)


@np.errstate(all="ignore")
def why_it_ended(stepper: radau.Stepper) -> str | None:
    """Return that sentence for a pass that has failed."""
    problem = stepper.problem
    X, u = stepper.undefined or (stepper.x[None], stepper.u[None])
    for law in problem.guards:
        variables = law.variables(problem.system_states(X), u)
        at_start = law.variables(problem.system_states(0 * X), u)
        values = law.values(variables)
        is_undefined = ~np.isfinite(values)
        has_grown = ~(np.abs(values) <= _BLOWN_UP * np.abs(law.values(at_start)))
        faults = {
            "divides by zero": is_undefined & _has_vanished(law, variables, at_start, 0.0),
            "has a pole": has_grown & _has_vanished(law, variables, at_start, _VANISHED),
            "overflows": is_undefined & _overflows(law.law.expression.tree, variables),
            "leaves its domain": is_undefined,
        }
        for fault, is_there in faults.items():
            if is_there.any():
                where = _described(law, variables, is_there)
                return f"the law '{law.law.expression.text}' {fault} at t = {stepper.t:.4g}, where {where}"
    if stepper.chatters and stepper.rough:
        return chattering(stepper.rough.law)
    return None


def chattering(law: Law) -> str:
    """Return the sentence for a law whose jumps are crossed too often to be followed."""
    return (
        f"the law '{law.expression.text}' switches back and forth too often to be followed: "
        "smooth it, as with tanh(x/w) for sign(x), and (1 + tanh(x/w))/2 for step(x)"
    )


def _has_vanished(law: GuardedLaw, variables: Variables, at_start: Variables, share: float) -> np.ndarray:
    """Return where a denominator has fallen to that share of its size at the start."""
    has_vanished = np.array(False)
    for denominator in filter(None, map(denominator_of, parts_of(without_tan(law.law.expression.tree)))):
        size, first_size = (np.abs(evaluate(denominator, values)) for values in (variables, at_start))
        has_vanished = has_vanished | (size <= share * first_size)
    return has_vanished


def _overflows(tree: Tree, variables: Variables) -> np.ndarray:
    is_infinite = np.array(False)
    for part in parts_of(tree):
        if part[0] in ("exp", "sinh", "cosh", "**"):
            is_infinite = is_infinite | np.isinf(evaluate(part, variables))
    return is_infinite


def _described(law: GuardedLaw, variables: Variables, is_there: np.ndarray) -> str:
    """Return the arguments and inputs at the first of those moments and points."""
    place = tuple(np.argwhere(is_there)[0])
    names = [*law.law.arguments, *law.inputs]
    return ", ".join(f"{name} = {np.broadcast_to(variables[name], is_there.shape)[place]:.3g}" for name in names)
