"""Matrix DEIM: an affine form for a matrix that a Python function assembles.

M(p) ~ sum_k theta_k(p) M_k, where the M_k come from POD and Q-DEIM on the vectorised matrices, and theta_k is one
selected entry of M(p). Each theta_k is then fitted by Legendre polynomials, which makes it data like any other
coefficient: it can be differentiated and saved, and costs nothing that grows with the matrix.
"""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pbmor.checks import positive_number, whole_number
from pbmor.errors import PbmorError, warn
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import MAX_POLYNOMIAL_DEGREE
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix, MatrixLike, real_matrix
from pbmor.progress.tasks import long_task, stage
from pbmor.reduction.hyper.deim import interpolation_matrix, pod, qdeim_rows
from pbmor.system.parameters import ParameterSpace, Point, RangeLike
from pbmor.system.polynomials import Polynomials

MAX_POLYNOMIALS = 2500
_FRESH_POINTS = 100


class AffineApproximation(dict[Coefficient, Matrix]):
    """{coefficient: matrix}, ready for `BilinearSystem`."""

    error: float  # the worst relative Frobenius error on fresh points

    def times(self, factor: str, parameters: Collection[str]) -> dict[Coefficient, Matrix]:
        """Return the matrix times an expression in those parameters, such as a film coefficient."""
        other = Coefficient(factor, parameters)
        return {coefficient.times(other): matrix for coefficient, matrix in self.items()}


@long_task("matrix_deim", "taking snapshots")
def matrix_deim(
    function: Callable[[Point], MatrixLike],
    parameters: Mapping[str, RangeLike],
    *,
    tolerance: float = 1e-6,
    snapshots: int = 200,
    seed: int = 0,
) -> AffineApproximation:
    """An affine form for a matrix that a Python function assembles.

    ::

        M(p) ~ sum_k theta_k(p) M_k

    The M_k come from POD and Q-DEIM on snapshots, and the theta_k are polynomial fits of selected entries. The
    result can be differentiated and saved, and never calls the function again.

    Parameters
    ----------
    function : callable
        Takes the parameters as an array in declared order, and returns a dense or sparse matrix, or a vector. It
        should be smooth in the parameters, and they should be few: the fit has at most 2,500 polynomials.
    parameters : dict
        Maps each name to its range, as for `BilinearSystem`.
    tolerance : float, default 1e-6
        The relative Frobenius error to reach. Missing it gives a warning.
    snapshots : int, default 200
        How many matrices the basis is built from.
    seed : int, default 0
        Of the random parameters.

    Returns
    -------
    dict
        ``{coefficient: matrix}``, which serves as any matrix of a `BilinearSystem`. Its attribute ``error`` is the
        worst relative Frobenius error on 100 fresh points. ``times("-h", ["h"])`` gives it times an expression.

    References
    ----------
    F. Negri, A. Manzoni and D. Amsallem, J. Comput. Phys. 303 (2015).

    Examples
    --------
    >>> import numpy as np, pbmor
    >>> ranges = {"decay": (0, 2)}
    >>> A = pbmor.matrix_deim(lambda p: -np.diag(np.exp(-p[0] * np.linspace(0, 1, 30))), ranges)
    >>> A.error < 1e-6
    True
    >>> pbmor.BilinearSystem(A=A, B=np.ones(30), C=np.ones(30), parameters=ranges).order
    30
    """
    if not callable(function):
        raise PbmorError(
            "matrix_deim needs a function of the parameters; for matrices at given points, use from_samples"
        )
    space = ParameterSpace(parameters)
    rng = np.random.default_rng(seed)
    if not space or (space.low == space.high).any():
        raise PbmorError("matrix DEIM needs at least one parameter, and ranges that are more than a point")
    tolerance = positive_number(tolerance, "tolerance")
    sampler = _Sampler(function, space)

    # Chebyshev-distributed points reach the corners, and keep the polynomial fit well conditioned.
    unit = rng.beta(0.5, 0.5, (whole_number(snapshots, "snapshots"), len(space)))
    positions, table = sampler.table(unit)
    sizes = la.norm(table, axis=0)
    U = pod(table / np.where(sizes > 0, sizes, 1), tolerance / (10 * np.sqrt(snapshots)))
    if not U.size:
        raise PbmorError("the function returns a zero matrix at every snapshot")
    rows = qdeim_rows(U)
    shapes = interpolation_matrix(U, rows)
    entries = table[rows].T

    degree = 1
    goal = tolerance / 10 * sizes[sizes > 0].min()
    while True:
        polynomials = Polynomials.of_total_degree(space, degree)
        extra = rng.beta(0.5, 0.5, (max(0, 2 * len(polynomials.degrees) + 20 - len(unit)), len(space)))
        unit = np.vstack([unit, extra])
        entries = np.vstack([entries, *(sampler.entries(x, positions[rows]) for x in extra)])
        design = polynomials.at(unit)
        weights = la.lstsq(design, entries, lapack_driver="gelsy")[0]
        misfit = la.norm((design @ weights - entries) @ la.cholesky(shapes.T @ shapes).T, axis=1).max()
        stage(f"{len(rows)} terms, degree {degree}")
        higher = [
            d
            for d in range(degree + 1, min(round(1.4 * degree) + 1, MAX_POLYNOMIAL_DEGREE) + 1)
            if math.comb(d + len(space), d) <= MAX_POLYNOMIALS
        ]
        if misfit <= goal or not higher:
            break
        degree = higher[-1]

    result = AffineApproximation()
    for column, shape in zip(weights.T, shapes.T, strict=True):
        result[polynomials.weighted(column, 1e-4 * tolerance)] = sampler.matrix(positions, shape)
    result.error = sampler.worst_error(result, rng.random((_FRESH_POINTS, len(space))))
    if not result.error <= tolerance:
        remedy = "the entries are too rough for polynomials" if misfit > goal else "take more snapshots"
        warn(f"matrix DEIM reached an error of {result.error:.1e}, not {tolerance:g}: {remedy}")
    return result


class _Sampler:
    """Calls the user's function at points of the unit cube, and flattens its matrices."""

    def __init__(self, function: Callable[[Point], MatrixLike], space: ParameterSpace) -> None:
        self.function = function
        self.space = space
        first = real_matrix(function(space.centre()), "the function's result")
        if first.ndim not in (1, 2):
            raise PbmorError(f"the function must return a matrix or a vector, not an array of shape {first.shape}")
        self.shape = first.shape
        self.is_sparse = sp.issparse(first)

    def __call__(self, unit: np.ndarray) -> Matrix:
        point = self.space.from_unit_cube(unit[None])[0]
        matrix = real_matrix(self.function(point), f"the function's result ({self.space.describe(point)})")
        if matrix.shape != self.shape:
            raise PbmorError(f"the function's result changes shape, from {self.shape} to {matrix.shape}")
        return matrix

    def flat(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix = sp.coo_array(self(unit))
        return np.ravel_multi_index(matrix.coords, self.shape), matrix.data

    def entries(self, unit: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self(unit)[np.unravel_index(positions, self.shape)]).ravel()

    def table(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions that are ever non-zero, and a column of their values per snapshot."""
        positions = np.empty(0, dtype=np.int64)
        columns = []
        for unit in units:
            columns.append(self.flat(unit))
            if not np.array_equal(positions, columns[-1][0]):
                positions = np.union1d(positions, columns[-1][0])
            if len(positions) * len(units) > MAX_ENTRIES:
                raise PbmorError(f"{len(units)} snapshots of this matrix exceed {MAX_ENTRIES:,} numbers: take fewer")
        table = np.zeros((len(positions), len(units)))
        for k, (where, values) in enumerate(columns):
            np.add.at(table[:, k], np.searchsorted(positions, where), values)
        return positions, table

    def matrix(self, positions: np.ndarray, values: np.ndarray) -> Matrix:
        matrix = sp.coo_array((values, np.unravel_index(positions, self.shape)), shape=self.shape)
        return matrix.tocsr() if self.is_sparse else matrix.toarray()

    def worst_error(self, terms: AffineApproximation, units: np.ndarray) -> float:
        values = self.space.columns(self.space.from_unit_cube(units))
        errors = []
        for unit, theta in zip(
            units, np.transpose([coefficient(values, len(units)) for coefficient in terms]), strict=True
        ):
            exact = self(unit)
            gap = sum((weight * matrix for weight, matrix in zip(theta, terms.values(), strict=True)), -exact)
            errors.append(np.sqrt((gap * gap).sum() / ((exact * exact).sum() or 1.0)))
        return float(max(errors))
