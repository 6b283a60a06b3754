"""What every solver can do."""

from typing import Protocol

import numpy as np


class Solver(Protocol):
    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        """K^-1 F or K^-T F (never the conjugate transpose), for F of shape (n,) or (n, k)."""
