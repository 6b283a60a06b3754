"""A large model that is far from symmetric: heat carried through a duct by a swirling flow, on trilinear elements."""

import numpy as np
import scipy.sparse as sp

import pbmor


def duct(cells=(48, 22, 22)):
    """The duct measures 2 x 1 x 1, with a cold inlet and insulated walls. The default has 25,392 states.

    The inputs are a heater's power and the speed that a pump adds. The Peclet number reaches 200.
    """
    axes = [np.linspace(0, length, count + 1) for length, count in zip((2, 1, 1), cells, strict=True)]
    x, y, z = (coordinate.ravel() for coordinate in np.meshgrid(*axes, indexing="ij"))
    (Mx, Kx, Dx), (My, Ky, Dy), (Mz, Kz, Dz) = map(_line_matrices, axes)

    def kron(a, b, c):
        return sp.kron(a, sp.kron(b, c), format="csr")

    def flow(velocity, derivative):
        """In the split form, which makes no energy."""
        return (sp.diags_array(velocity) @ derivative + derivative @ sp.diags_array(velocity)) / 2

    mass = kron(Mx, My, Mz)
    stiffness = kron(Kx, My, Mz) + kron(Mx, Ky, Mz) + kron(Mx, My, Kz)
    along = flow(16 * y * (1 - y) * z * (1 - z), kron(Dx, My, Mz))
    swirl = flow(np.sin(np.pi * y) * np.cos(np.pi * z), kron(Mx, Dy, Mz))
    swirl -= flow(np.cos(np.pi * y) * np.sin(np.pi * z), kron(Mx, My, Dz))

    def patch(*centre):
        weights = mass @ np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2) / 0.03)
        return (weights / weights.sum())[x > 0]

    def inner(M):
        return M[x > 0][:, x > 0]

    heater = patch(0.4, 0.3, 0.5)
    return pbmor.BilinearSystem(
        E=inner(mass),
        A={"-kappa": inner(stiffness), "-1": inner(along), "-swirl": inner(swirl)},
        N=[None, -inner(along)],
        B=np.column_stack([heater, 0 * heater]),
        C=[patch(1.0, 0.6, 0.4), patch(1.9, 0.5, 0.5)],
        parameters={"kappa": (0.02, 0.2, "log"), "swirl": (0, 1)},
        input_range=[[0, 1], [0, 1]],
        time_scale=5,
    )


def _line_matrices(nodes):
    """Mass, stiffness and first derivative, for linear elements of equal length."""
    n, h = len(nodes), nodes[1] - nodes[0]
    ends = np.r_[1, np.zeros(n - 2), 1]

    def tridiagonal(below, diagonal, above):
        return sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], shape=(n, n), dtype=float)

    return (
        tridiagonal(1, 4 - 2 * ends, 1) * h / 6,
        tridiagonal(-1, 2 - ends, -1) / h,
        tridiagonal(-1, ends * np.linspace(-1, 1, n), 1) / 2,
    )
