"""What SPICE needs to find the operating point of a nonlinear model, which it seeks by plain Newton steps."""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np

from pbmor.analysis.operating_point.steady_state import SteadyStates
from pbmor.errors import PbmorError, PbmorWarning
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.jumps import jumps_with
from pbmor.expressions.overflow import without_overflow
from pbmor.expressions.poles import denominator_of, is_pole
from pbmor.expressions.roots import with_clipped_roots
from pbmor.expressions.syntax import Operation, Tree, evaluate, names_in, parts_of, rewritten
from pbmor.forms.prepare import Purpose, prepare
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.spice_expressions import LARGEST_EXPONENT
from pbmor.system.evaluation.law_values import LawValues
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.terms.laws import Law

_FENCE = 1e-12  # of a denominator at the start
_SHARES = (0.5, 1.0, 0.0)  # of the inputs' ranges, at which a steady state is sought


def first_guess(model: Prepared) -> np.ndarray:
    """Return a steady state for inputs within their ranges, or else the start. There, laws often have no slope."""
    system = prepare(model.system, Purpose.ANALYSIS).system
    at = Matrices.at_centre(system)
    low, high = model.input_range.T
    for share in _SHARES:
        with contextlib.suppress(PbmorError), warnings.catch_warnings(action="ignore", category=PbmorWarning):
            return SteadyStates(system)(at, system.dependent_inputs.filled(at.point, low + share * (high - low)))
    return model.start


def continued_for_newton(law: Law, model: Prepared) -> Coefficient:
    """Return the law as it is within its domain, and outside such that Newton's steps turn back.

    Each denominator stays on the side of zero that it starts on, since beyond a pole there may be a second root.
    A root of a negative number is minus that of its size.
    """
    system = model.system
    tree = rewritten(with_clipped_roots(law.expression.tree, law.arguments), _as_odd_root)
    corners = [Matrices(system, point, u=model.input_range[:, 0]) for point in system.parameters.corners_and_centre()]
    at_starts = [LawValues(law, system, at.point).variables(at.x0[None], at.middle_input[None]) for at in corners]

    def fenced(part: Operation) -> Tree:
        denominator = denominator_of(part)
        if denominator is None or names_in(denominator).isdisjoint(law.arguments):
            return part
        if not (names_in(denominator).isdisjoint(system.law_inputs) and is_pole(denominator, tree, law.arguments)):
            return part
        with np.errstate(all="ignore"):
            starts = np.ravel([evaluate(denominator, values) for values in at_starts])
        side = float(np.sign(starts[0]))
        if not (side * starts > 0).all():
            return part
        held = ("max" if side > 0 else "min", denominator, side * _FENCE * float(np.abs(starts).min()))
        return ("/", part[1], held) if part[0] == "/" else ("**", held, part[2])

    return Coefficient.of_tree(rewritten(tree, fenced))


def doubts_about(law: Law, model: Prepared, states: np.ndarray) -> Iterator[str]:
    """Yield a sentence for whatever SPICE cannot follow. The model works at those states."""
    text = law.expression.text
    if jumps_with(law.expression.tree, law.arguments):
        yield (
            f"the law '{text}' jumps, so SPICE may step over a narrow window, and fails where the state slides along "
            "the jump: smooth it, as with tanh"
        )
    if _has_large_exponent(law, model, states):
        yield (
            f"the law '{text}' is wrong where an exponent exceeds {LARGEST_EXPONENT:g}: "
            "move its small factor into the exponent"
        )


def _has_large_exponent(law: Law, model: Prepared, states: np.ndarray) -> bool:
    at = Matrices.at_centre(model.system)
    values = LawValues(law, model.system, at.point).variables(states, at.middle_input[None])
    parts = parts_of(without_overflow(law.expression.tree, in_slopes_too=True))
    growing = (
        part for part in parts if part[0] in ("exp", "sinh", "cosh") and not names_in(part).isdisjoint(law.arguments)
    )
    with np.errstate(all="ignore"):
        return any((np.abs(evaluate(part, values)) > np.exp(LARGEST_EXPONENT)).any() for part in growing)


def _as_odd_root(part: Operation) -> Tree:
    match part:
        case ("sqrt" | "**" as root, ("fmax", radicand, _), *power):
            return ("*", ("sign", radicand), (root, ("abs", radicand), *power))
        case ("**", ("+", radicand, ("*", ("held", _), _)), exponent):  # SPICE's own power serves a negative base
            return ("**", radicand, exponent)
    return part
