"""The nonlinear RC ladder: a current source at node 1, and resistors with the current g(v) = exp(p v) + v - 1."""

from typing import Literal, get_args

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.carleman.expansion import MAX_NODES
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.models.quadratic import carleman
from pbmor.system.terms.pairs import entrywise_products

Form = Literal["carleman", "quadratic", "pointwise"]


def rc_ladder(nodes: int = 200, form: Form = "carleman") -> BilinearSystem:
    """The paper's first example: a nonlinear RC ladder.

    With w = G v the voltages across the resistors, the circuit is  v' = -G' g(w) + e_1 u,  y = v_1.  The resistors'
    law is g(w) = exp(p w) + w - 1, for p in [0, 70].

    Parameters
    ----------
    nodes : int, default 200
        From 2 to 2,000.
    form : {"carleman", "quadratic", "pointwise"}, default "carleman"
        "carleman" is the paper's bilinear model, of order nodes + nodes**2, for inputs in [-1, 1]. It cuts g off at
        (1 + p) w + p^2 w^2 / 2, and drops the cubic terms of the expansion.
        "quadratic" is the circuit itself, of order 2 nodes, for inputs in [0, 3]. Its further states are
        z = (exp(p w) - 1) / p - w, so that  g(w) = (1 + p) w + p z  and  z' = p (w + z) w',  entry by entry.
        "pointwise" is the circuit itself too, with its own nodes and the diodes as a pointwise law.

    Returns
    -------
    BilinearSystem
        With one input, one output and the parameter p.

    References
    ----------
    A. Carracedo Rodriguez, S. Gugercin and J. Borggaard, "Interpolatory model reduction of parameterized bilinear
    dynamical systems".

    Examples
    --------
    >>> import pbmor
    >>> pbmor.models.rc_ladder().order
    40200
    >>> pbmor.models.rc_ladder(form="quadratic").order
    400
    """
    if whole_number(nodes, "nodes", least=2) > MAX_NODES:
        raise PbmorError(f"nodes is {nodes}; the limit is {MAX_NODES}")
    if form not in get_args(Form):
        raise PbmorError(f"form is 'carleman', 'quadratic' or 'pointwise', not {form!r:.80}")
    return {"carleman": _expanded, "quadratic": _lifted, "pointwise": _with_diodes}[form](nodes)


def _with_diodes(nodes: int) -> BilinearSystem:
    G = _voltage_drops(nodes)
    first_node = np.eye(nodes, 1)
    return BilinearSystem(
        A=-G.T @ G,
        B=first_node,
        C=first_node.T,
        pointwise=[{"law": "1 - exp(p*w)", "of": {"w": G}, "into": G.T}],
        parameters={"p": (0, 70)},
        input_range=(0, 3),
        time_scale=1,
    )


def _expanded(nodes: int) -> BilinearSystem:
    G = _voltage_drops(nodes)
    squared_drops = entrywise_products(G, G)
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


def _lifted(nodes: int) -> BilinearSystem:
    """The state is x = [v; z]. The matrices called v, z and w give those vectors when they multiply x."""
    G = _voltage_drops(nodes)
    v = sp.eye_array(nodes, 2 * nodes, format="csr")
    z = sp.eye_array(nodes, 2 * nodes, k=nodes, format="csr")
    w = G @ v
    first_node = np.eye(nodes, 1)
    no_rates = sp.csr_array(v.shape)

    def in_rows_of_z(rate_of_v: sp.csr_array) -> sp.csr_array:
        """(w + z) w', for one part of v'."""
        return entrywise_products(z.T @ (w + z), sp.vstack([no_rates, G @ rate_of_v], format="csr"))

    by_w = -G.T @ w
    by_z = -G.T @ z
    return BilinearSystem(
        A={"1 + p": v.T @ by_w, "p": v.T @ by_z},
        H={"p * (1 + p)": in_rows_of_z(by_w), "p**2": in_rows_of_z(by_z)},
        N=[{"p": z.T @ sp.diags_array((G @ first_node).ravel()) @ (w + z)}],
        B=v.T @ first_node,
        C=first_node.T @ v,
        parameters={"p": (0, 70)},
        input_range=(0, 3),
        time_scale=1,
    )


def _voltage_drops(nodes: int) -> sp.csr_array:
    """G v holds the voltage across each resistor: v_1 to ground, then v_(k-1) - v_k. The circuit is v' = -G' g(G v)."""
    return sp.diags_array([np.r_[1.0, -np.ones(nodes - 1)], np.ones(nodes - 1)], offsets=[0, -1], format="csr")
