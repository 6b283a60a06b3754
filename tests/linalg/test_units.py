"""Whether a matrix counts as singular does not depend on its units."""

import numpy as np
import pytest
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.linalg.solvers import factorize


def in_growing_units(K, factor):
    """Equal largest entries in all rows and columns do not undo these."""
    units = factor ** np.arange(K.shape[0])
    return sp.csr_array(K * np.outer(units, 1 / units)), units


@pytest.mark.parametrize("factor", [1e2, 1e5])
def test_a_regular_matrix(factor):
    K = 3 * np.eye(30) - np.eye(30, k=-1) - np.eye(30, k=-2)
    scaled, units = in_growing_units(K, factor)
    assert factorize(scaled, "K").solve(units) / units == pytest.approx(np.linalg.solve(K, np.ones(30)), rel=1e-12)


@pytest.mark.parametrize("factor", [1.0, 1e2, 1e5])
def test_a_singular_matrix(factor):
    G = np.diff(np.eye(30), axis=0) * np.random.default_rng(0).uniform(1, 2, (29, 1))
    with pytest.raises(SingularError):
        factorize(in_growing_units(G.T @ G, factor)[0], "K")
