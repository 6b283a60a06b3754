"""`pbmor.load`."""

import os

from pbmor.api.system import BilinearSystem, as_public
from pbmor.io.load import read_system
from pbmor.progress.tasks import long_task


def load(path: str | os.PathLike[str]) -> BilinearSystem:
    """Read a model from a file.

    Parameters
    ----------
    path : str or path
        One of

        - a model description (``.yaml``), which names matrix files and writes the system in them;
        - a description with ``parts`` and ``links``, which connects models as `connect` does;
        - a model that `BilinearSystem.save` wrote;
        - a ``.mat`` or ``.npz`` file that holds A, B, C and perhaps E, N and D, or what COMSOL's mphstate returns;
        - any one file of a set ``model.A``, ``model.B``, ..., which stands for the whole set.

        docs/files.md describes the formats and their limits.

    Returns
    -------
    BilinearSystem
        Its ``provenance["source"]`` holds the SHA-256 of each matrix file.

    Raises
    ------
    PbmorError
        It names the file, the key and the cause.

    Examples
    --------
    >>> import numpy as np, pbmor
    >>> np.savez("plant.npz", A=np.diag([-1, -2]), B=[1, 1], C=[1, 2])
    >>> pbmor.load("plant.npz").transfer_function([0])
    array([[2.]])
    """
    with long_task("load", f"reading {path}"):
        return as_public(read_system(path))
