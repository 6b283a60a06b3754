"""Bilinear models of quadratic systems."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Mapping

from pbmor.api.system import BilinearSystem, as_public
from pbmor.carleman.expansion import expanded
from pbmor.system.parameters import RangeLike
from pbmor.system.terms.affine import TermLike


def carleman(
    *,
    A1: TermLike,
    A2: TermLike,
    B: TermLike,
    C: TermLike,
    parameters: Mapping[str, RangeLike] | None = None,
    **declared: object,
) -> BilinearSystem:
    """Carleman's second-order expansion of a quadratic system.

    ::

        v' = A1 v + A2 (v kron v) + B u,      y = C v

    becomes bilinear in the state x = [v; v kron v] once cubic terms are dropped. The result knows its structure, and
    is solved with and simulated far faster than its size suggests.

    Parameters
    ----------
    A1 : matrix of shape (n, n)
        With at most 2,000 rows. Each matrix is given as for `BilinearSystem`.
    A2 : matrix of shape (n, n**2)
    B : matrix of shape (n, inputs)
    C : matrix of shape (outputs, n)
    parameters : dict, optional
        As for `BilinearSystem`.
    **declared
        ``D``, ``input_range``, ``time_scale`` and the names, as for `BilinearSystem`;
        and a constant ``E`` of shape (n, n) for
        E v' on the left, which gives up the fast solver and integrator.

    Returns
    -------
    BilinearSystem
        Of order n + n**2.

    References
    ----------
    W. J. Rugh, "Nonlinear System Theory: The Volterra/Wiener Approach" (1981).

    Examples
    --------
    v' = -v + v^2 + u:

    >>> import pbmor
    >>> pbmor.models.carleman(A1=[[-1]], A2=[[1]], B=[1], C=[1]).matrices().A.toarray()
    array([[-1.,  1.],
           [ 0., -2.]])
    """
    return as_public(expanded(A1=A1, A2=A2, B=B, C=C, parameters=parameters, **declared))
