"""One parametric system from systems at scattered points, which share their unknowns.

As in matrix DEIM, POD finds a few matrices for each term, and polynomials their coefficients. Here the coefficients are
known only at the points, so the polynomials are chosen by leaving those out, and the result is judged by its outputs.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.checks import positive_number
from pbmor.errors import PbmorError, warn
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Tree
from pbmor.linalg.arrays import MAX_ENTRIES, ROUNDING, Matrix, absolute_row_sums
from pbmor.linalg.definite import is_dissipative
from pbmor.progress.tasks import doing
from pbmor.reduction.checks.left_out import left_out_error
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import ParameterSpace, PointsLike
from pbmor.system.polynomials import (
    ScatteredFit,
    checked_sample_points,
    in_few_columns,
    scattered_fit,
    warn_of_bare_corners,
)
from pbmor.system.ports.named_inputs import names_for_coefficients
from pbmor.system.second_order.mechanics import with_blocks_of
from pbmor.system.system import DECLARATIONS, System, as_arguments, named_matrices, refuse_terms
from pbmor.system.terms.affine import AffineMatrix, Term

USUAL_TOLERANCE = 1e-2
_FAINT = 1e-6  # of the largest in its row. A fainter entry may be rounding, and does not count as much as the others
_POD_SHARE = 0.1  # of the polynomials' error, that POD may add
_LEAST_POD_ERROR = 1e-10
_CONSTANT = 1e-13  # of its size, by which a term that is the same at all points may differ


class _Family(NamedTuple):
    """One term of one matrix at all points."""

    name: str
    coefficient: Coefficient
    shape: tuple[int, ...]
    places: np.ndarray  # of the entries that any point has, counted along the rows
    table: np.ndarray  # (points, entries)

    @property
    def scaled(self) -> np.ndarray:
        """The table with each entry relative to its own size. A thin layer's then count like a thick one's."""
        sizes = np.abs(self.table).max(axis=0)
        rows = self.places // self.shape[1]
        largest = np.zeros(self.shape[0])
        np.maximum.at(largest, rows, sizes)
        scaled = self.table / np.maximum(sizes, _FAINT * largest[rows])
        return scaled / np.linalg.norm(scaled)

    @property
    def is_constant(self) -> bool:
        """Whether all points have the same matrix."""
        return bool(np.ptp(self.table, axis=0).max() <= _CONSTANT * np.abs(self.table).max())

    def matrix(self, weights: np.ndarray) -> sp.csr_array:
        """Return that sum over the points. It keeps their symmetry, and any row sums of zero."""
        return sp.csr_array((weights @ self.table, np.divmod(self.places, self.shape[1])), shape=self.shape)


def from_sampled(
    given: PointsLike, systems: Sequence[System], parameters: Any, tolerance: float = USUAL_TOLERANCE
) -> System:
    """See `pbmor.from_samples`."""
    space = ParameterSpace(parameters)
    points = checked_sample_points(given, space, len(systems), "systems")
    tolerance = positive_number(tolerance, "tolerance")
    first = systems[0]
    _check_alike(systems, space)
    doing("fitting the matrices")
    families = list(_families(systems))
    varying = {k: in_few_columns(one.scaled) for k, one in enumerate(families) if not one.is_constant}
    if not varying:
        raise PbmorError("the systems are all the same")
    for_text = any(_needs_text(families[k], first) for k in varying)
    across = scattered_fit(space, points, np.hstack(list(varying.values())), for_text=for_text)
    bases = {k: _pod(values, across) for k, values in varying.items()}

    terms: dict[str, list[Term]] = {name: [] for name in named_matrices(first)}
    for k, family in enumerate(families):
        for theta, weights in _factors(bases.get(k), across, family, first):
            terms[family.name].append(Term(theta, family.matrix(weights)))
    declared = {key: getattr(first, key) for key in DECLARATIONS} | {"parameters": {**space, **first.parameters}}
    system = _with_terms(first, terms, declared).with_(mesh=first.mesh, dofs=first.dofs)

    def left_out(point: int) -> System:
        own: dict[str, list[Term]] = {name: [] for name in terms}
        for k, family in enumerate(families):
            weights = across.to_left_out[point] @ bases[k] @ bases[k].T if k in bases else np.eye(len(points))[point]
            own[family.name].append(Term(family.coefficient, family.matrix(weights)))
        return _with_terms(first, own, {key: getattr(first, key) for key in DECLARATIONS})

    judged = np.flatnonzero(across.is_judged).tolist()
    error, worst = left_out_error([systems[k] for k in judged], map(left_out, judged))
    if not error <= tolerance:
        warn(
            f"without the sample at {space.describe(points[judged[worst]])}, the outputs there are {error:.2g} off, "
            f"which exceeds the tolerance {tolerance:g}: add samples, or narrow the ranges"
        )
    warn_of_bare_corners(space, points, error, tolerance)
    _check_definiteness(system, systems)
    provenance = {"method": "from_samples", "samples": len(points), "left_out_error": error, "estimated_error": error}
    return system.with_(provenance=provenance)


def _check_alike(systems: Sequence[System], space: ParameterSpace) -> None:
    first = systems[0]
    for name in space.keys() & first.parameters.keys():
        raise PbmorError(f"'{name}' is a parameter of the systems themselves, and so cannot tell them apart")
    advice = "leave it out here, and add it to the result by `replaced`"
    for number, system in enumerate(systems, 1):
        refuse_terms(system, "from_samples", H=advice, pointwise=advice)
        if system.is_reduced or system.B.loads:
            raise PbmorError(f"system {number} is reduced, or has a source with no affine form: give full matrices")
        for what in ("order", "inputs", "outputs", "parameters", "input_names", "output_names", "tables"):
            if getattr(system, what) != getattr(first, what):
                raise PbmorError(
                    f"the systems must have the same unknowns and ports, but system {number} has the {what} "
                    f"{getattr(system, what)}, and the first has {getattr(first, what)}"
                )


def _families(systems: Sequence[System]) -> Iterator[_Family]:
    """A term that some systems lack is zero there."""
    named = list(map(named_matrices, systems))
    for name, matrix in named[0].items():
        coefficients: dict[Tree, Coefficient] = {}
        entries: dict[Tree, list[tuple[int, sp.coo_array]]] = {}
        for point, matrices in enumerate(named):
            for theta, M in matrices[name].terms:
                if theta.weights is not None:
                    raise PbmorError(f"{name} of system {point + 1} is from matrix_deim: give it as a plain sum")
                coefficients.setdefault(theta.tree, theta)
                entries.setdefault(theta.tree, []).append((point, sp.coo_array(M)))
        for tree, each in entries.items():
            flat = [M.row.astype(np.int64) * matrix.shape[1] + M.col for _, M in each]
            places = flat[0] if all(np.array_equal(flat[0], one) for one in flat) else np.concatenate(flat)
            places = np.unique(places)
            if len(places) * len(systems) > MAX_ENTRIES:
                raise PbmorError(f"the samples of {name} exceed {MAX_ENTRIES:,} numbers: take fewer")
            table = np.zeros((len(systems), len(places)))
            for (point, M), own in zip(each, flat, strict=True):
                table[point] += np.bincount(np.searchsorted(places, own), M.data, len(places))
            is_used = table.any(axis=0)
            yield _Family(name, coefficients[tree], matrix.shape, places[is_used], table[:, is_used])


def _pod(values: np.ndarray, across: ScatteredFit) -> np.ndarray:
    """Return orthonormal columns over the points, as many as the polynomials' accuracy makes worthwhile."""
    U, sizes, _ = np.linalg.svd(values, full_matrices=False)
    error = np.median(np.linalg.norm(values - across.to_left_out @ values, axis=1))
    return U[:, : max(1, int((sizes > max(_POD_SHARE * error, _LEAST_POD_ERROR)).sum()))]


def _needs_text(family: _Family, system: System) -> bool:
    """Return whether its coefficient must be a plain expression: it names an input, or multiplies the others'."""
    return family.name == "x0" or not family.coefficient.parameters <= system.parameters.keys()


def _factors(
    basis: np.ndarray | None, across: ScatteredFit, family: _Family, system: System
) -> Iterator[tuple[Coefficient, np.ndarray]]:
    """Yield each new coefficient, with the weights over the points that give its matrix."""
    own = family.coefficient
    if basis is None:
        yield own, np.eye(len(across.to_left_out))[0]
        return
    for column in basis.T:
        # The first matrix is then about as large as a sample, and its coefficient about 1.
        size = column[np.abs(column).argmax()]
        weights = across.to_weights @ column / size
        if not _needs_text(family, system):
            yield across.polynomials.weighted(weights).times(own), size * column
        else:
            parameters = {**system.parameters, **across.polynomials.space}
            names = names_for_coefficients(parameters, system.input_names, system.tables)
            yield Coefficient(f"({across.polynomials.as_text(weights)})*({own.text})", names), size * column


def _with_terms(like: System, terms: dict[str, list[Term]], declared: dict[str, object]) -> System:
    matrices = {
        name: AffineMatrix(M.shape, tuple(terms[name]), sparse=True).stored(sparse=M.sparse)
        for name, M in named_matrices(like).items()
    }
    return with_blocks_of(like, System.of(**as_arguments(matrices), **declared))  # type: ignore[arg-type]


def _check_definiteness(system: System, systems: Sequence[System]) -> None:
    """Polynomials stray most at the corners."""
    doing("checking that the matrices stay definite")
    u = np.ones(system.inputs) if system.input_range is None else system.input_range.mean(axis=1)
    own = systems[0].parameters.centre()
    sampled = ParameterSpace(
        {name: bounds for name, bounds in system.parameters.items() if name not in systems[0].parameters}
    )
    for what, matrix_of in _DEFINITE.items():
        if not all(_is_semidefinite(matrix_of(Matrices(one, own, u=u))) for one in (systems[0], systems[-1])):
            continue
        for point in sampled.corners_and_centre():
            if not _is_semidefinite(matrix_of(Matrices(system, np.r_[point, own], u=u))):
                warn(
                    f"{what} is definite in the samples, but not at {sampled.describe(point)}, so the model may be "
                    "unstable there: add samples near that point, or narrow the ranges"
                )
                break


def _stiffness(at: Matrices) -> Matrix:
    half = at.system.order // 2
    return -at.A[half:, :half] if at.system.is_second_order else -at.A


_DEFINITE = {"E": lambda at: at.E, "the stiffness in A": _stiffness}


def _is_semidefinite(M: Matrix) -> bool:
    return is_dissipative(-M, 100 * ROUNDING * absolute_row_sums(M) + np.finfo(float).tiny)
