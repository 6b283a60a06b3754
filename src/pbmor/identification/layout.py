"""Between the user's responses and the data of a fit: the units that even them out, and the order of their axes."""

from typing import Any, NamedTuple

import numpy as np

from pbmor.identification.modes import Data
from pbmor.identification.responses import Responses
from pbmor.identification.sizes import drowning_sizes, errors_of, sizes_of
from pbmor.linalg.arrays import reciprocal


class Identified(NamedTuple):
    """The terms of a system, and how well it does."""

    terms: dict[str, Any]
    fitted: np.ndarray  # shaped as the responses' rows
    at_rest: np.ndarray  # the same fit in the domain AT_REST
    held_out_error: float
    left_out_error: float | None = None


class Layout(NamedTuple):
    """Each response is divided by three sizes, so that those in small units count like the others."""

    responses: Responses
    points: np.ndarray
    outputs: np.ndarray
    inputs: np.ndarray

    @classmethod
    def of(cls, responses: Responses, *, is_symmetric: bool) -> "Layout":
        """Return it with the sizes of those responses. Symmetric ones stay so."""
        squares = np.maximum((responses.rows**2).mean(axis=1), drowning_sizes(responses.rows.swapaxes(0, 1)) ** 2)
        points = np.sqrt(squares.mean(axis=(1, 2)))
        squares = (squares * reciprocal(points)[:, None, None] ** 2).mean(axis=0)
        if is_symmetric:
            outputs = inputs = np.diag(squares) ** 0.25
        else:
            outputs = np.sqrt(squares.max(axis=1))
            inputs = np.sqrt((squares * reciprocal(outputs)[:, None] ** 2).max(axis=0))
        return cls(responses, *(np.where(sizes > 0, sizes, 1) for sizes in (points, outputs, inputs)))

    @property
    def is_turned(self) -> bool:
        """Whether the fit takes the outputs for inputs. Inputs cost it more, so they should be the fewer."""
        return len(self.outputs) < len(self.inputs)

    def with_ports_as_given(self) -> "Layout":
        """Return it without the sizes of the outputs and the inputs."""
        return self._replace(outputs=np.ones(len(self.outputs)), inputs=np.ones(len(self.inputs)))

    def with_points_alike(self) -> "Layout":
        """Return it with one size for all points, as a fit by polynomials in the parameters needs."""
        return self._replace(points=np.full(len(self.points), self.points.max()))

    def data(self, *, has_feedthrough: bool) -> Data:
        """Return the responses for a fit."""
        scaled = self.responses.rows / self._sizes
        values = (scaled.mT if self.is_turned else scaled).transpose(1, 3, 0, 2)
        return Data(self.responses.domain, values.reshape(*values.shape[:2], -1), has_feedthrough)

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        """Return a fit's values in the shape and the units of the responses' rows."""
        scaled = values.reshape(*values.shape[:2], len(self.points), -1).transpose(2, 0, 3, 1)
        return (scaled.mT if self.is_turned else scaled) * self._sizes

    def as_matrix(self, name: str, M: np.ndarray) -> tuple[str, np.ndarray]:
        """Return the name and the value of a fit's A, B, C or D in the user's system, but for the points' sizes."""
        if self.is_turned:
            name = {"B": "C", "C": "B"}.get(name, name)
            M = M.mT
        left = self.outputs[:, None] if name in "CD" else 1
        right = self.inputs if name in "BD" else 1
        return name, left * M * right

    def evened(self, rows: np.ndarray) -> np.ndarray:
        """Return responses with a row for each point, and only the ports' sizes divided out."""
        return (rows / np.outer(self.outputs, self.inputs)).reshape(len(rows), -1)

    def errors(self, found: np.ndarray) -> np.ndarray:
        """Return the relative errors of rows for all points, shape (points, outputs, inputs)."""
        pairs = zip(found / self._sizes, self.responses.rows / self._sizes, strict=True)
        return np.nan_to_num([errors_of(own, exact, sizes_of(exact)) for own, exact in pairs], nan=np.inf)

    def left_out_error(self, predicted: np.ndarray, is_judged: np.ndarray) -> float:
        """Return the largest error of the rows that were predicted for those points."""
        return float(self.errors(predicted)[is_judged].max())

    @property
    def _sizes(self) -> np.ndarray:
        return np.einsum("p,i,j->pij", self.points, self.outputs, self.inputs)[:, None]
