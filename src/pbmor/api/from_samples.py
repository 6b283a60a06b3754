"""`pbmor.from_samples`."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Iterable, Mapping

from pbmor.api.holder import held_by
from pbmor.api.system import BilinearSystem, as_public
from pbmor.errors import PbmorError
from pbmor.progress.tasks import long_task
from pbmor.reduction.hyper.sampled_systems import USUAL_TOLERANCE, from_sampled
from pbmor.system.parameters import PointsLike, RangeLike


def from_samples(
    points: PointsLike,
    systems: Iterable[BilinearSystem],
    parameters: Mapping[str, RangeLike],
    *,
    tolerance: float = USUAL_TOLERANCE,
) -> BilinearSystem:
    """One parametric system from systems at scattered points, such as the matrices of a mesh at twenty shapes.

    Each term becomes a few sums of the samples' matrices, whose coefficients are polynomials in the parameters. So it
    is symmetric if they are. The result is judged by its outputs at each point, when it is made without that point.

    Parameters
    ----------
    points : sequence of points, or DataFrame
        The parameters' values for each system. They should reach the ends of the ranges.
    systems : sequence of BilinearSystem
        Full models with the same unknowns, as on one mesh whose nodes move. They may have parameters of their own,
        and coefficients that name inputs, but neither H nor laws. The first gives the names, ranges and mesh.
    parameters : dict
        The range of each parameter that the points vary, as for `BilinearSystem`.
    tolerance : float, default 1e-2
        A larger error at a point that is left out gives a warning.

    Returns
    -------
    BilinearSystem
        A full model, to be reduced. The new parameters come first, and then the systems' own. Its ``provenance`` holds
        the ``left_out_error``: the largest relative error of a transfer function, at rest, in time and at resonances.

    Warns
    -----
    PbmorWarning
        If the tolerance is missed, or if E or the stiffness is definite in the samples but not in the result.

    Examples
    --------
    A wall of any thickness d:

    >>> import numpy as np, pbmor
    >>> thicknesses = np.linspace(1, 2, 9)
    >>> walls = [pbmor.BilinearSystem(E=d, A=-1 / d, B=1, C=1) for d in thicknesses]
    >>> pbmor.from_samples(thicknesses, walls, {"d": (1, 2)}).steady_state([1], 1.3).round(5)
    array([1.3])
    """
    if isinstance(systems, str | Mapping) or not isinstance(systems, Iterable):
        raise PbmorError(f"systems must be a list of models, not {systems!r:.80}")
    with long_task("from_samples", "reading the systems"):
        return as_public(from_sampled(points, [held_by(system) for system in systems], parameters, tolerance))
