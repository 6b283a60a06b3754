"""Many equal steps of a linear system, in blocks.

Within a block, the outputs and the last state are linear in the first state and all of the block's inputs. So a few
large matrix products serve all blocks at once, and only one state for each block follows from the one before.

This is the block realisation of a filter. See C. S. Burrus, IEEE Trans. Audio Electroacoust. 20 (1972).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pbmor.simulation.integrators.propagator import costs


def in_blocks(S: np.ndarray, C: np.ndarray, coefficients: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs after each step, of shape (plants, steps, outputs), and the last states.

    S is a rung of the ladder, of shape (plants, order + coefficients, order), and x has the shape (plants, order).
    The inputs' coefficients have the shape (coefficients, steps).
    """
    (plants, outputs, order) = C.shape
    columns, steps = coefficients.shape
    doublings = round(math.log2(costs.block_length(order, columns, outputs, steps)))
    length = 2**doublings
    blocks = math.ceil(steps / length)

    # Row k is the state k steps after a unit coefficient has acted, and column k the outputs k + 1 steps after x.
    reached = S[:, None, order:]
    observed = C.mT + S[:, :order] @ C.mT
    leaps = [S[:, :order]]  # the change of the state over 1, 2, 4, ... steps without input
    for _ in range(doublings):
        later = (reached.reshape(plants, -1, order) @ leaps[-1]).reshape(reached.shape)
        reached = np.concatenate([reached, reached + later], axis=1)
        observed = np.concatenate([observed, observed + leaps[-1] @ observed], axis=2)
        leaps.append(_twice(leaps[-1]))
    to_last_state = reached[:, ::-1].transpose(0, 2, 1, 3)  # (plants, coefficients, steps of a block, order)

    inputs = np.zeros((columns, blocks * length))
    inputs[:, :steps] = coefficients
    inputs = inputs.reshape(columns, blocks, length).transpose(1, 0, 2).reshape(blocks, -1)
    driven = inputs @ to_last_state.reshape(plants, -1, order)
    starts = np.concatenate([x[:, None], driven[:, :-1]], axis=1)
    # Each round adds to every start what the starts before it contribute, twice as far back as the round before.
    for k in range((blocks - 1).bit_length()):
        if k:
            leaps.append(_twice(leaps[-1]))
        earlier = starts[:, : -(2**k)]
        starts[:, 2**k :] += earlier + earlier @ leaps[-1]

    y = inputs @ _toeplitz((reached.reshape(plants, -1, order) @ C.mT).reshape(plants, length, columns, outputs))
    y += starts @ observed

    # The last block may be cut short.
    rest = steps - (blocks - 1) * length
    x = starts[:, -1:]
    for k, leap in enumerate(leaps):
        if rest >> k & 1:
            x = x + x @ leap
    x = x + coefficients[:, -rest:].reshape(1, -1) @ to_last_state[:, :, -rest:].reshape(plants, -1, order)
    return y.reshape(plants, -1, outputs)[:, :steps], x[:, 0]


def _twice(leap: np.ndarray) -> np.ndarray:
    return leap @ leap + 2 * leap


def _toeplitz(responses: np.ndarray) -> np.ndarray:
    """Return the matrix from a block's inputs to its outputs, for responses (plants, steps, coefficients, outputs)."""
    plants, length, columns, outputs = responses.shape
    padded = np.zeros((plants, columns, 2 * length - 1, outputs))
    padded[:, :, length - 1 :] = responses.transpose(0, 2, 1, 3)
    end_to_end = padded.reshape(plants, columns, (2 * length - 1) * outputs)
    matrix = sliding_window_view(end_to_end, length * outputs, axis=2)[:, :, ::-outputs]
    return matrix.reshape(plants, columns * length, length * outputs)
