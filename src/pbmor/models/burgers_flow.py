"""The viscous Burgers equation, driven through its boundary."""

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.checks import whole_number
from pbmor.errors import PbmorError

_MOST_NODES = 1_000_000
_VISCOSITIES = (0.01, 1.0, "log")


def burgers(nodes: int = 1000) -> BilinearSystem:
    """The viscous Burgers equation, whose inflow is the input.

    ::

        v_t + (v^2 / 2)_x = nu v_xx,      v(0, t) = u(t),      v_x(1, t) = 0,      v(x, 0) = 0.

    Central differences on a uniform grid give the quadratic term, in the form that moves energy without making any.
    The output is the mean of v. The inflow lies in [0, 1], the time scale is 2, and nu lies in [0.01, 1].

    Parameters
    ----------
    nodes : int, default 1000
        From 2 to 1,000,000. Fewer than 50 cannot resolve the steepest fronts.

    Returns
    -------
    BilinearSystem
        Of order `nodes`, with H and N, one input, one output and the parameter nu.

    References
    ----------
    P. Benner and T. Breiten, SIAM J. Sci. Comput. 37 (2015).

    Examples
    --------
    A constant inflow fills the whole domain:

    >>> import pbmor
    >>> pbmor.models.burgers(nodes=100).simulate([0.5], [20], p=0.1).round(3)
    array([[0.5]])
    """
    n = whole_number(nodes, "nodes", least=2)
    if n > _MOST_NODES:
        raise PbmorError(f"nodes is {nodes}; the limit is {_MOST_NODES:,}")
    h = 1 / n
    widths = np.r_[np.full(n - 1, h), h / 2]  # of the cell around each node
    diffusion = sp.diags_array([np.ones(n - 1), np.r_[np.full(n - 1, -2), -1], np.ones(n - 1)], offsets=[-1, 0, 1]) / h
    inflow = np.eye(n, 1)
    return BilinearSystem(
        E=sp.diags_array(widths),
        A={"nu": diffusion},
        H=_convection(n),
        N=[sp.csr_array(([1 / 2], ([0], [0])), shape=(n, n))],
        B={"nu": inflow / h},
        C=widths / widths.sum(),
        parameters={"nu": _VISCOSITIES},
        input_range=(0, 1),
        time_scale=2,
    )


def _convection(n: int) -> sp.csr_array:
    """Each cell gains the flux on its left, and loses that on its right.

    Between the nodes a and b it is (a^2 + a b + b^2) / 6, and at the outflow v^2 / 2. At the inflow it is u v / 2,
    which N holds: a u^2 has no place in the system's form.
    """
    left = np.arange(n - 1)
    right = np.arange(1, n)
    products = np.r_[left * n + left, left * n + right, right * n + right]
    rows = np.r_[np.tile(right, 3), np.tile(left, 3), n - 1]
    columns = np.r_[products, products, n * n - 1]
    values = np.r_[np.full(len(products), 1 / 6), np.full(len(products), -1 / 6), -1 / 2]
    return sp.csr_array((values, (rows, columns)), shape=(n, n * n))
