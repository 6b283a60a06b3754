"""A system's pointwise laws at one parameter point: their values and their derivatives.

Blocks of states and of inputs have one row for each moment. Slopes are always finite, as `slope_of` describes.
"""

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Derivative, differentiated
from pbmor.expressions.slopes import slope_of
from pbmor.expressions.syntax import evaluate
from pbmor.linalg.arrays import Matrix, is_sparse, times_rows
from pbmor.system.parameters import Point
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System
from pbmor.system.terms.laws import Law

Variables = dict[str, np.ndarray]

_NEARBY = (1e-6, 1e-13)  # two distances from a state
_STEEPER = 1.2  # a slope that grows by this factor from one to the other has no limit


class LawValues:
    """One law of a system."""

    def __init__(self, law: Law, system: System, point: Point) -> None:
        self.law = law
        self.tree = law.expression.tree
        self.parameters = system.parameters.columns(point[None])
        self.inputs = {name: j for j, name in enumerate(bare_names(system.input_names)) if name in law.scalars}
        self.offsets = self._offsets(())

    def variables(self, X: np.ndarray, u: np.ndarray) -> Variables:
        """Return all that the law may name. An argument has the shape (moments, points)."""
        arguments = np.split(times_rows(self.law.readers, X) + self.offsets, len(self.law.arguments), axis=1)
        inputs = {name: u[:, [j]] for name, j in self.inputs.items()}
        return self.parameters | inputs | dict(zip(self.law.arguments, arguments, strict=True))

    @np.errstate(all="ignore")
    def values(self, variables: Variables, derivative: Derivative = ()) -> np.ndarray:
        """Return the law or a derivative of it at each point, shape (moments, points)."""
        values = evaluate(slope_of(self.tree, derivative), variables)
        return np.broadcast_to(values, variables[self.law.arguments[0]].shape)

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what the law adds to E x'."""
        return times_rows(self.law.into, self.values(self.variables(X, u)))

    def slopes(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the derivatives by each argument, shape (arguments, moments, points)."""
        variables = self.variables(X, u)
        return np.array([self.values(variables, (name,)) for name in self.law.arguments])

    def jacobian(self, x: np.ndarray, u: np.ndarray) -> Matrix:
        """Return the derivative of the rates by the state."""
        return self.jacobian_for(self.slopes(x[None], u[None])[:, 0])

    @np.errstate(all="ignore")
    def steep_variable(self, x: np.ndarray, u: np.ndarray) -> str | None:
        """Return an argument or an input by which the slope is infinite there."""
        variables = self.variables(x[None], u[None])
        for name in (*self.law.arguments, *self.inputs):
            scale = 1 + np.abs(variables[name])
            near, nearer = (abs(self.values(variables | {name: variables[name] + h * scale}, (name,))) for h in _NEARBY)
            slopes = evaluate(differentiated(self.tree, (name,)), variables)
            if (((slopes == 0) | ~np.isfinite(slopes)) & (nearer > _STEEPER * near)).any():
                return name
        return None

    def by_inputs(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the derivative of the rates by the inputs, shape (order, inputs)."""
        variables = self.variables(x[None], u[None])
        B = np.zeros((len(x), len(u)))
        for name, j in self.inputs.items():
            B[:, j] = self.law.into @ self.values(variables, (name,))[0]
        return B

    def tangent(self, X: np.ndarray, u: np.ndarray, S: np.ndarray, parameter: str, step: float) -> np.ndarray:
        """Return how the rates change if the states move by S, and the parameter by that step."""
        return times_rows(self.law.into, self._change(self.variables(X, u), S, parameter, step))

    def jacobian_change(self, x: np.ndarray, u: np.ndarray, s: np.ndarray, parameter: str, step: float) -> Matrix:
        """Return how the Jacobian at one state changes likewise."""
        variables = self.variables(x[None], u[None])
        changes = [self._change(variables, s[None], parameter, step, name) for name in self.law.arguments]
        return self.jacobian_for(np.vstack(changes))

    def jacobian_for(self, slopes: np.ndarray) -> Matrix:
        """Return the Jacobian for slopes of the shape (arguments, points)."""
        weights = sp.hstack([sp.diags_array(row) for row in slopes], format="csr")
        J = self.law.into @ (weights @ self.law.readers)
        return sp.csr_array(J) if is_sparse(J) else J

    def _change(self, variables: Variables, S: np.ndarray, parameter: str, step: float, *of: str) -> np.ndarray:
        names = self.law.arguments
        moved = times_rows(self.law.readers, S) + step * self._offsets((parameter,))
        moves = dict(zip(names, np.split(moved, len(names), axis=1), strict=True)) | {parameter: step}
        return np.sum([self.values(variables, (*of, name)) * move for name, move in moves.items()], axis=0)

    def _offsets(self, derivative: Derivative) -> np.ndarray | float:
        return self.law.offsets.at(self.parameters, derivative).ravel() if self.law.offsets else 0.0
