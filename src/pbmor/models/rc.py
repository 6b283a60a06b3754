"""The nonlinear RC ladder: a current source at node 1, and resistors with the current g(v) = exp(p v) + v - 1."""

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.carleman.expansion import MAX_NODES
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.models.quadratic import carleman
from pbmor.simulation.forcing import Forcing


def rc_ladder(nodes: int = 200) -> BilinearSystem:
    """The paper's first example: a nonlinear RC ladder, after Carleman's expansion.

    With G v the voltages across the resistors, the circuit is  v' = -G' g(G v) + e_1 u,  y = v_1.  The resistors'
    law g(v) = exp(p v) + v - 1 is cut off at (1 + p) v + p^2 v^2 / 2, for p in [0, 70].

    Parameters
    ----------
    nodes : int, default 200
        From 2 to 2,000.

    Returns
    -------
    BilinearSystem
        Of order nodes + nodes**2, with one input, one output and the parameter p.

    References
    ----------
    A. Carracedo Rodriguez, S. Gugercin and J. Borggaard, "Interpolatory model reduction of parameterized bilinear
    dynamical systems".

    Examples
    --------
    >>> import pbmor
    >>> pbmor.models.rc_ladder().order
    40200
    """
    if whole_number(nodes, "nodes", least=2) > MAX_NODES:
        raise PbmorError(f"nodes is {nodes}; the limit is {MAX_NODES}")
    G, ones = _voltage_drops(nodes), np.ones((1, nodes))
    squared_drops = sp.kron(G, ones).multiply(sp.kron(ones, G))  # row k gives (G v)_k^2 from v kron v
    first_node = np.eye(nodes, 1)
    return carleman(
        A1={"1 + p": -G.T @ G},
        A2={"p**2": -G.T @ squared_drops / 2},
        B=first_node,
        C=first_node.T,
        parameters={"p": (0, 70)},
        input_range=1,
        time_scale=1,
    )


def nonlinear_outputs(nodes: int, forcing: Forcing, p: float) -> np.ndarray:
    """The circuit before bilinearisation, shape (times, 1)."""
    from scipy.integrate import solve_ivp

    G, v = _voltage_drops(nodes), np.zeros(nodes)
    outputs, spread = np.zeros((len(forcing.times), 1)), -G.T.tocsr()

    def rate(t: float, v: np.ndarray, piece: int) -> np.ndarray:
        drops = G @ v
        currents = spread @ (np.expm1(p * drops) + drops)
        currents[0] += forcing.at(piece, np.array([t]))[0, 0]
        return currents

    for piece, span in enumerate(zip(forcing.edges[:-1], forcing.edges[1:], strict=True)):
        solution = solve_ivp(
            rate, span, v, "LSODA", args=(piece,), dense_output=True, rtol=1e-9, atol=1e-13, lband=1, uband=1
        )
        if not solution.success:
            raise PbmorError(f"the nonlinear circuit could not be simulated at p = {p:g}: {solution.message}")
        if (inside := (forcing.times > span[0]) & (forcing.times <= span[1])).any():
            outputs[inside, 0] = solution.sol(forcing.times[inside])[0]
        v = solution.y[:, -1]
    return outputs


def _voltage_drops(nodes: int) -> sp.csr_array:
    """G v holds the voltage across each resistor: v_1 to ground, then v_(k-1) - v_k. The circuit is v' = -G' g(G v)."""
    return sp.diags_array([np.r_[1.0, -np.ones(nodes - 1)], np.ones(nodes - 1)], offsets=[0, -1], format="csr")
