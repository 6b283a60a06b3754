"""The ordering for systems without METIS: J. W. H. Liu, ACM Trans. Math. Software 11 (1985)."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu


def minimum_degree_order(pattern: sp.csr_array) -> np.ndarray:
    """Return the state at each position, for a symmetric pattern without a diagonal.

    SciPy offers SuperLU's ordering only with factors, so these are incomplete ones that drop nearly everything.
    """
    dominant = sp.csc_array(sp.diags_array(np.diff(pattern.indptr) + 1.0) - pattern.astype(float))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c).astype(np.int64)
