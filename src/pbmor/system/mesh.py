"""The mesh that a field lives on."""

from typing import NamedTuple

import numpy as np

HELD = -1  # in place of an unknown that the model leaves out, since it stays at zero


class Mesh(NamedTuple):
    points: np.ndarray  # (points, 3)
    cells: dict[str, np.ndarray]  # by meshio's names for their types; each of shape (cells, corners)
    unknowns: np.ndarray  # (points, components): where each value stands in the full model's state

    def values(self, state: np.ndarray) -> np.ndarray:
        """Shape (points, components)."""
        return np.where(self.unknowns == HELD, 0.0, state[self.unknowns])
