"""The one system type, for full and reduced models alike."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.analysis.transfer import subsystem
from pbmor.checks import checked_input_range, checked_shifts, positive_number
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import MAX_ENTRIES, dense
from pbmor.system.affine import AffineMatrix
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import ParameterSpace
from pbmor.system.structure import Structure


class BilinearSystem:
    """E(p) x' = A(p) x + sum_j N_j(p) x u_j + B(p) u,   y = C(p) x + D(p) u,   x(0) = 0.

    A matrix is an array, a sparse matrix or {coefficient: matrix}, where a coefficient is an expression in the
    parameters. N has one entry per input, None for zero. `parameters` maps names to (low, high) or
    (low, high, "log"). `input_range` and `time_scale` tell `reduce` how the model will be driven.
    """

    def __init__(
        self,
        *,
        A: Any,
        B: Any,
        C: Any,
        N: Sequence[Any] | None = None,
        E: Any = None,
        D: Any = None,
        parameters: Mapping[str, Any] | None = None,
        input_range: Any = None,
        time_scale: float | None = None,
    ) -> None:
        self.parameters = ParameterSpace(parameters)
        A = AffineMatrix.of(A, "A", self.parameters)
        self.order = n = A.shape[0] if A.shape else 1
        if not n:
            raise PbmorError("A is empty")
        self._sparse = A.sparse
        self.A = self._square(A, "A")
        self.E = self._square(sp.eye_array(n) if E is None else E, "E")
        self.B = self._rectangular(B, "B", (n, None))
        self.C = self._rectangular(C, "C", (None, n))
        self.inputs, self.outputs = self.B.shape[1], self.C.shape[0]
        D_shape = (self.outputs, self.inputs)
        self.D = AffineMatrix(D_shape) if D is None else self._rectangular(D, "D", D_shape)
        self.N = tuple(self._square(N_j, f"N{j + 1}") for j, N_j in enumerate(self._one_per_input(N)))
        self.bilinear_inputs = tuple(j for j, N_j in enumerate(self.N) if N_j.terms)
        self.input_range = checked_input_range(input_range, self.inputs)
        self.time_scale = None if time_scale is None else positive_number(time_scale, "time_scale")
        self.structure: Structure | None = None
        self.provenance: dict[str, Any] = {}

    def __repr__(self) -> str:
        sizes = f"order={self.order}, inputs={self.inputs}, outputs={self.outputs}"
        return f"BilinearSystem({sizes}, parameters={self.parameters})"

    def matrices(self, p: Any = None) -> Matrices:
        """E, A, N, B, C and D at p: a sequence in declared order, or a dict."""
        return Matrices(self, self.parameters.point(p))

    def transfer_function(self, shifts: Any, p: Any = None, *, derivative: str | None = None) -> np.ndarray:
        """H_k(s_1, ..., s_k; p) for k shifts, shape (outputs, inputs**k).

        derivative="shifts" puts an axis of length k in front, "jacobian" one over the parameters, "hessian" two.
        """
        return subsystem(self.matrices(p), checked_shifts(shifts).ravel(), np.eye(self.inputs), derivative)

    def simulate(self, inputs: Any, times: Any, p: Any = None, *, tolerance: float = 1e-5) -> np.ndarray:
        """Outputs of shape (times, outputs), or (k, times, outputs) for p of shape (k, parameters).

        Each input is an expression in t, a number, a function of t, or a pair (times, values) of measurements.
        `tolerance` bounds the estimated relative L2 error of each sample's outputs.
        """
        from pbmor.simulation.simulate import simulate

        return simulate(self, inputs, times, p, tolerance)

    def h2_norm(self, p: Any = None, *, input_scale: float = 1.0, terms: int | None = None) -> float:
        """The bilinear H2 norm at p; an error if its Volterra series diverges.

        `input_scale` multiplies B and N. `terms` keeps that many subsystems: 1 gives the norm of the linear part.
        """
        from pbmor.analysis.gramians import h2_norm

        return h2_norm(self.matrices(p), input_scale, terms)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a .npz or .mat file that `pbmor.load` reads."""
        from pbmor.io.saved import save

        save(self, path)

    def replaced(self, **changes: Any) -> "BilinearSystem":
        """A copy with some of the constructor's arguments changed, and without structure or provenance."""
        names = ("E", "A", "N", "B", "C", "D", "parameters", "input_range", "time_scale")
        return BilinearSystem(**{name: getattr(self, name) for name in names} | changes)

    def _square(self, given: Any, name: str) -> AffineMatrix:
        shape = (self.order, self.order)
        matrix = AffineMatrix(shape) if given is None else AffineMatrix.of(given, name, self.parameters)
        if self.order == 1 and matrix.shape in ((), (1,)):
            matrix = matrix.transformed(lambda M: M.reshape(shape))
        if matrix.shape != shape:
            raise PbmorError(
                f"{name} has shape {matrix.shape}, but must be " + ("square" if name == "A" else f"{shape} like A")
            )
        return matrix.stored(sparse=self._sparse)

    def _rectangular(self, given: Any, name: str, wanted: tuple[int | None, int | None]) -> AffineMatrix:
        matrix = AffineMatrix.of(given, name, self.parameters)
        size = int(np.prod(matrix.shape))
        if size > MAX_ENTRIES:
            raise PbmorError(f"{name} has shape {matrix.shape}; the limit is {MAX_ENTRIES:,} entries")

        def fits(shape: tuple[int, ...]) -> bool:
            return len(shape) == 2 and all(b and a in (None, b) for a, b in zip(wanted, shape, strict=True))

        if fits(matrix.shape):
            return matrix.stored(sparse=False)
        if max(matrix.shape, default=1) == size:
            for shape in filter(fits, ((size, 1), (1, size))):
                return matrix.transformed(lambda M: dense(M).reshape(shape)).stored(sparse=False)  # noqa: B023
        if name == "D" and size == 1 and not matrix.stored(sparse=False).terms:
            return replace(matrix, shape=(self.outputs, self.inputs), terms=(), sparse=False)
        needed = f"({wanted[0] or 'outputs'}, {wanted[1] or 'inputs'})"
        hint = f"; did you mean {name}.T?" if fits(matrix.shape[::-1]) else ""
        raise PbmorError(f"{name} has shape {matrix.shape}, but must have shape {needed}{hint}")

    def _one_per_input(self, N: Any) -> list[Any]:
        if N is None:
            return [None] * self.inputs
        is_list = isinstance(N, list | tuple) or (isinstance(N, np.ndarray) and N.ndim == 3)
        given = list(N) if is_list else [N]
        if len(given) != self.inputs:
            raise PbmorError(f"N has {len(given)} matrices, but B has {self.inputs} input(s): give one per input")
        return [None if np.isscalar(N_j) and N_j == 0 else N_j for N_j in given]
