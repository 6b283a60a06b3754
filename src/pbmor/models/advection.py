"""Advection-diffusion on a square, with quadratic finite elements."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.system.terms.affine import AffineMatrix, Load, Term

if TYPE_CHECKING:
    from skfem import Basis

MAX_CELLS = 500
PARAMETERS = {"p1": (math.exp(-3), math.e, "log"), "p2": (-1, 1), "p3": (-1, 1), "p4": (1, 10)}
SOURCE = "exp(-((x - p2)**2 + (y - p3)**2) / p4)"
OBSERVED = (0.5, 1.0)  # the output is the mean over this interval in x and in y


def advection_diffusion(cells: int = 10) -> BilinearSystem:
    """The paper's second example: advection and diffusion on [-1, 1]^2, with quadratic finite elements.

    ::

        T' = p1 laplace(T) - (u1 v1 + u2 v2) . grad(T) + u4 exp(-((x - p2)^2 + (y - p3)^2) / p4),

    with T = u3 on the boundary, and two fixed flows v1 and v2. The output is the mean of T over [0.5, 1]^2.

    Parameters
    ----------
    cells : int, default 10
        The mesh has cells x cells squares, each cut in two. From 2 to 500.

    Returns
    -------
    BilinearSystem
        Of order (2 cells - 1)**2, with four inputs, one output and the parameters p1 to p4.

    References
    ----------
    A. Carracedo Rodriguez, S. Gugercin and J. Borggaard, "Interpolatory model reduction of parameterized bilinear
    dynamical systems".

    Examples
    --------
    >>> import pbmor
    >>> fom = pbmor.models.advection_diffusion()
    >>> fom.order, list(fom.parameters)
    (361, ['p1', 'p2', 'p3', 'p4'])
    """
    from skfem import BilinearForm
    from skfem.helpers import dot, grad

    basis = p2_basis(cells, quadrature_order=6)
    inside = basis.complement_dofs(basis.get_dofs())

    def assemble(form: Callable[..., np.ndarray]) -> sp.csr_array:
        return sp.csr_array(BilinearForm(form).assemble(basis))[inside]

    def advection(velocity: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> sp.csr_array:
        return assemble(lambda T, phi, w: -dot(velocity(*w.x), grad(T)) * phi)[:, inside]

    mass = assemble(lambda T, phi, _: T * phi)
    stiffness = assemble(lambda T, phi, _: dot(grad(T), grad(phi)))
    boundary_input = np.zeros((len(inside), 4))
    boundary_input[:, 2] = -stiffness[:, basis.get_dofs().all()].sum(axis=1)
    viscous = Term(Coefficient("p1", PARAMETERS), boundary_input)
    source = Load(_source(p2_basis(cells, quadrature_order=4), inside), column=3)
    return BilinearSystem(
        E=mass[:, inside],
        A={"p1": -stiffness[:, inside]},
        N=[
            advection(lambda x, y: np.array([-y, x])),
            advection(lambda x, y: np.array([(np.cos(np.pi * (x - y)) + 1) / 2] * 2)),
            None,
            None,
        ],
        B=AffineMatrix(boundary_input.shape, (viscous,), (source,)),
        C=_mean_weights(basis, cells)[inside],
        parameters=PARAMETERS,
        input_range=1,
        time_scale=2,
    )


def p2_basis(cells: int, quadrature_order: int = 2) -> "Basis":
    from skfem import Basis, ElementTriP2, MeshTri

    if whole_number(cells, "cells", least=2) > MAX_CELLS:
        raise PbmorError(f"cells is {cells}; the limit is {MAX_CELLS}")
    grid = np.linspace(-1, 1, cells + 1)
    return Basis(MeshTri.init_tensor(grid, grid), ElementTriP2(), intorder=quadrature_order)


def _source(basis: "Basis", inside: np.ndarray) -> Coefficient:
    """(f, phi_i) as quadrature weights times f at the quadrature points."""
    x, y = np.asarray(basis.global_coordinates()).reshape(2, -1)
    weights = np.array([np.asarray(phi[0]) * basis.dx for phi in basis.basis])  # (local dof, element, point)
    rows = np.broadcast_to(basis.element_dofs[:, :, None], weights.shape)
    columns = np.broadcast_to(np.arange(x.size).reshape(basis.dx.shape), weights.shape)
    matrix = sp.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), shape=(basis.N, x.size))
    return Coefficient(SOURCE, PARAMETERS, {"x": x, "y": y}, matrix[inside])


def _mean_weights(basis: "Basis", cells: int) -> np.ndarray:
    """The exact mean of each basis function over the observed square.

    The square's sides cut elements at a multiple of a quarter of a cell, so a rule on the twice refined reference
    triangle never straddles them.
    """
    from skfem import Basis, ElementTriP1, LinearForm, MeshTri

    fine = Basis(MeshTri.init_refdom().refined(2), ElementTriP1(), intorder=2)
    rule = np.asarray(fine.global_coordinates()).reshape(2, -1), fine.dx.ravel()
    near = basis.mesh.elements_satisfying(lambda x: (x > OBSERVED[0] - 2 / cells).all(axis=0))
    patch = Basis(basis.mesh, basis.elem, quadrature=rule, elements=near)
    integrals = LinearForm(lambda phi, w: phi * (np.asarray(w.x) > OBSERVED[0]).all(axis=0)).assemble(patch)
    return integrals / (OBSERVED[1] - OBSERVED[0]) ** 2
