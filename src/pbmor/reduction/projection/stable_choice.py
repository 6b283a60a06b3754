"""Where the user names no projection: two-sided, unless only Galerkin gives a stable model."""

from collections.abc import Callable
from dataclasses import replace

from pbmor.analysis.stability.across_range import range_stability, singular_mass
from pbmor.analysis.stability.verdict import Verdict
from pbmor.errors import SingularError
from pbmor.reduction.bases import Bases
from pbmor.reduction.projection.reduced_model import reduced_model
from pbmor.system.system import System


def chosen_bases(fom: System, projection: str | None, bases_for: Callable[[str], Bases]) -> Bases:
    """The report names the projection that was taken."""

    def named(name: str) -> Bases:
        bases = bases_for(name)
        return replace(bases, report=bases.report | {"projection": name})

    if projection is not None:
        return named(projection)
    two_sided = named("two-sided")
    if _is_stable(fom, two_sided) or singular_mass(fom):
        return two_sided
    galerkin = named("galerkin")
    return galerkin if _is_stable(fom, galerkin) else two_sided


def _is_stable(fom: System, bases: Bases) -> bool:
    try:
        return range_stability(reduced_model(fom, bases)).worst.verdict is Verdict.STABLE
    except SingularError:
        return False
