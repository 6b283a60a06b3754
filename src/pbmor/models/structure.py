"""Mechanical models."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Mapping, Sequence

from pbmor.api.system import BilinearSystem, as_public
from pbmor.system.parameters import RangeLike
from pbmor.system.second_order.arguments import second_order_system
from pbmor.system.terms.affine import TermLike


def second_order(
    *,
    mass: TermLike,
    stiffness: TermLike,
    B: TermLike | None = None,
    damping: TermLike | None = None,
    C: TermLike | None = None,
    C_velocity: TermLike | None = None,
    N_damping: Sequence[TermLike | None] | TermLike | None = None,
    N_stiffness: Sequence[TermLike | None] | TermLike | None = None,
    D: TermLike | None = None,
    f: TermLike | None = None,
    x0: TermLike | None = None,
    v0: TermLike | None = None,
    pointwise: Sequence[Mapping[str, object]] | None = None,
    parameters: Mapping[str, RangeLike] | None = None,
    **declared: object,
) -> BilinearSystem:
    """A structure with n coordinates q, whose reduced models keep this form, its symmetry, and so its stability.

    ::

        mass q'' + (damping + sum_j u_j N_damping_j) q' + (stiffness + sum_j u_j N_stiffness_j) q = B u + f,
        y = C q + C_velocity q' + D u.

    Parameters
    ----------
    mass, stiffness : matrix of shape (n, n)
        Each matrix is given as for `BilinearSystem`. The stiffness may have rigid modes, and the mass zero rows.
        Any coefficient may name inputs, except those of the mass, x0 and v0.
    B : matrix of shape (n, inputs), optional
    damping : matrix of shape (n, n), optional
    C, C_velocity : matrix of shape (outputs, n)
        Give either or both.
    N_damping, N_stiffness : sequence of matrices of shape (n, n), optional
        One per input, with None for zero: a switched damper, say, or a controlled tension.
    D : matrix of shape (outputs, inputs), optional
        The feedthrough, and not the damping.
    f : vector of shape (n,), optional
        A constant force.
    x0, v0 : vector of shape (n,), optional
        The initial positions and velocities. An x0 of shape (2 n,) holds both.
    pointwise : sequence of dicts, optional
        Nonlinear forces on the right side, as for `BilinearSystem`. "into" has n rows. A matrix under "of" reads q if
        it has n columns, and [q; q'] if it has 2 n.
    parameters : dict, optional
        As for `BilinearSystem`.
    **declared
        ``input_range``, ``time_scale`` and the names, as for `BilinearSystem`.

    Returns
    -------
    BilinearSystem
        Of order 2 n, with the state [q; q']. Its `matrices` are E = [[I, 0], [0, mass]] and
        A = [[0, I], [-stiffness, -damping]], and so are those of its reduced models.

    Examples
    --------
    A mass on a spring, at rest and at its resonance:

    >>> import pbmor
    >>> system = pbmor.models.second_order(mass=1, damping=0.1, stiffness={"k": 1}, B=1, C=1, parameters={"k": (1, 9)})
    >>> abs(system.frequency_response([0, 2], p=4)).ravel()
    array([0.25, 5.  ])
    """
    terms = {
        "mass": mass,
        "damping": damping,
        "stiffness": stiffness,
        "N_damping": N_damping,
        "N_stiffness": N_stiffness,
        "B": B,
        "C": C,
        "C_velocity": C_velocity,
        "D": D,
        "f": f,
        "x0": x0,
        "v0": v0,
    }
    return as_public(second_order_system(terms, pointwise=pointwise, parameters=parameters, **declared))
