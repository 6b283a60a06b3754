"""A model in a few lines of text."""

import contextlib
from collections.abc import Iterator

from pbmor.analysis.stability.across_range import range_stability, singular_mass
from pbmor.api.summary import Fact, origin_facts, structure_facts
from pbmor.errors import SingularError
from pbmor.forms.constraints.semi_explicit import constraint_count
from pbmor.forms.prepare import Purpose, prepare
from pbmor.spectrum.poles import DENSE_LIMIT
from pbmor.system.input_range import described
from pbmor.system.system import System
from pbmor.wording import counted

_POINTS_WHEN_LARGE = 6


def description_lines(system: System) -> Iterator[str]:
    origin = [fact for fact in origin_facts(system) if fact[0] != "stability"]
    for label, text in (
        *structure_facts(system),
        *_constraint_facts(system),
        ("stability", _stability(prepare(system, Purpose.ANALYSIS).system)),
        *origin,
    ):
        yield f"{label:<16} {text}"


def _constraint_facts(system: System) -> Iterator[Fact]:
    with contextlib.suppress(SingularError):  # the line on stability says so
        count = constraint_count(prepare(system, Purpose.CONSTRAINTS).system)
        if count:
            yield "constraints", f"E is singular, with index 1: {counted(count, 'state')} without mass"


def _stability(system: System) -> str:
    problem = singular_mass(system)
    if problem:
        return f"{problem}. It has transfer functions, but pbmor cannot simulate it"
    corners = system.parameters.corners_and_centre()
    # The centre and the two extreme corners come first.
    rows = list(dict.fromkeys([len(corners) - 1, 0, max(0, len(corners) - 2), *range(len(corners))]))
    points = corners[rows if system.order <= DENSE_LIMIT else rows[:_POINTS_WHEN_LARGE]]
    found = range_stability(system, points)
    if system.pointwise:
        return f"linearised at its start, {found.worst.describe()} ({system.parameters.describe(found.point)})"
    if found.u is None and not system.A.parameters | system.E.parameters:
        return found.worst.describe()
    return (
        f"{found.worst.describe()} ({described(system, found.point, found.u)}; {counted(len(points), 'point')} checked)"
    )
