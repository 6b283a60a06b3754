"""METIS's nested dissection ordering: G. Karypis and V. Kumar, SIAM J. Sci. Comput. 20 (1998).

PyMetis holds the interpreter lock, which stops progress messages and Ctrl-C. So for a long call this file runs as a
program of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError

_LONG_CALL = 2_500_000  # entries; so many take about two seconds


def has_metis() -> bool:
    """PyMetis has no wheel for Windows, and is not installed there."""
    try:
        import pymetis  # noqa: F401
    except ImportError:
        return False
    return True


def metis_order(pattern: sp.csr_array) -> np.ndarray:
    """The state at each position, for a symmetric pattern without a diagonal."""
    if not pattern.nnz:
        return np.arange(pattern.shape[0])
    if pattern.nnz < _LONG_CALL:
        return _ordered(pattern.indptr, pattern.indices)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "pattern.npz")
        np.savez(file, starts=pattern.indptr, columns=pattern.indices)
        result = subprocess.run([sys.executable, "-P", __file__, file], capture_output=True, check=False)
    if result.returncode:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise PbmorError(f"ordering {pattern.shape[0]:,} states failed: {cause or 'it may have run out of memory'}")
    return np.frombuffer(result.stdout, np.int64)


def _ordered(starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(starts.astype(index), columns.astype(index))
    return np.array(pymetis.nested_dissection(graph)[0], dtype=np.int64)


if __name__ == "__main__":
    sys.stdout.buffer.write(_ordered(**np.load(sys.argv[1])).tobytes())
