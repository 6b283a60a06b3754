"""Place all poles for a frequency response at once, as a start for `Modes`.

See B. Gustavsen, "Improving the pole relocating properties of vector fitting", IEEE Trans. Power Deliv. 21 (2006).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from pbmor.identification.domains import Domain, Frequencies
from pbmor.identification.modes import Data, Modes, by_states, state_matrix, within_range

_MOST_RELOCATIONS = 12
_AT_REST = 1e-2  # of its decay rate. If no pole moves further, they have found their places
_FIRST_DAMPING = 0.01
_MOST_RESPONSES = 6  # combinations of them, which place the poles


def start_for(domain: Domain) -> Callable[[Data, int], Modes] | None:
    """Return None for step responses, which it cannot take."""
    return relocated if isinstance(domain, Frequencies) else None


def relocated(data: Data, order: int) -> Modes:
    """Return modes with so many states."""
    responses = data.values.reshape(len(data.values), -1)
    U, sizes, _ = np.linalg.svd(responses, full_matrices=False)
    combinations = (U * sizes)[:, :_MOST_RESPONSES]
    slowest, fastest = data.domain.rates()
    poles = (1j - _FIRST_DAMPING) * np.geomspace(slowest, fastest, order // 2)
    poles = np.append(poles, [-slowest] * (order % 2))
    for _ in range(_MOST_RELOCATIONS):
        earlier = poles
        poles = _zeros_of_the_weight(data, poles, combinations)
        if (np.abs(poles[:, None] - earlier).min(axis=1) < -_AT_REST * poles.real).all():
            break
    weights = _solution(_columns(data, poles), responses)
    first = np.cumsum(np.r_[0, 1 + (poles.imag > 0)])[:-1]  # of each mode's states
    residues = weights[first] - 1j * (poles.imag > 0)[:, None] * weights[first + 1]
    matrices = residues.reshape(len(poles), *data.values.shape[1:])
    directions = [np.linalg.svd(M if pole.imag else M.real).U[:, 0] for pole, M in zip(poles, matrices, strict=True)]
    return Modes(data, poles, np.array(directions, dtype=complex).T)


def _columns(data: Data, poles: np.ndarray) -> np.ndarray:
    """Return the rows of each state's response, and then those of a constant."""
    constant = data.domain.feedthrough()
    assert constant is not None
    return np.column_stack([by_states(data.domain.kernels(poles), poles.imag > 0), constant])


def _zeros_of_the_weight(data: Data, poles: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Find the weight with these poles whose products with all responses have these poles too."""
    columns = _columns(data, poles)
    Q = la.qr(columns, mode="economic")[0]
    conditions = []
    for response in responses.T:
        product = _as_complex(response)[:, None] * _as_complex(columns)
        rows = np.vstack([product.real, product.imag])
        conditions.append(rows - Q @ (Q.T @ rows))
    # The mean of the weight's real part is 1, which rules out the weight zero.
    size = np.linalg.norm(responses) / len(responses)
    conditions.append(size * columns[: len(columns) // 2].mean(axis=0, keepdims=True))
    matrix = np.vstack(conditions)
    weight = _solution(matrix, size * (np.arange(len(matrix)) == len(matrix) - 1)[:, None])[:, 0]
    A = state_matrix(poles)
    b = by_states(np.ones((1, len(poles))), poles.imag > 0)
    zeros = np.linalg.eigvals(A - np.outer(b, weight[:-1] / (weight[-1] or np.finfo(float).eps)))
    zeros = zeros[zeros.imag >= 0]
    return within_range(data.domain, np.abs(zeros.real), zeros.imag, is_pair=zeros.imag > 0)


def _as_complex(rows: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(rows, 2)
    return real + 1j * imaginary


def _solution(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
    return la.lstsq(matrix / lengths, right, lapack_driver="gelsy")[0] / lengths[:, None]
