import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import relative

from pbmor import BilinearSystem
from pbmor.api.system import as_public
from pbmor.forms.energy_form import in_energy_form
from pbmor.forms.prepare import Purpose, prepare
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.spectrum.poles import rightmost_pole

MASSES = 12


def chain(form="plain", *, is_free=False, skew=0.0, stiffness=(0.5, 2)):
    """Masses and springs, with a damper that the second input sets."""
    k, rng = MASSES, np.random.default_rng(0)
    K = 2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1) + skew * np.eye(k, k=2)
    K[[0, -1], [0, -1]] -= is_free
    M, Z, one = np.diag(rng.uniform(1, 3, k)), np.zeros((k, k)), np.eye(k)
    E = la.block_diag(one, M)
    left = right = np.eye(2 * k)
    if form == "explicit":
        left = np.linalg.inv(E)
    elif form == "shuffled":
        left, right = (rng.permutation(np.diag(10 ** rng.uniform(-3, 3, 2 * k))) for _ in range(2))

    def written(*blocks):
        return sp.csr_array(left @ np.block([list(blocks[:2]), list(blocks[2:])]) @ right)

    return BilinearSystem(
        E=written(one, Z, Z, M),
        A={"1": written(Z, one, Z, -0.01 * M), "c": written(Z, Z, -K, Z)},
        N=[None, written(Z, Z, Z, -np.diag(one[3]))],
        B=left[:, [k + 1, k]] * [1, 0],
        C=right[[2, k + 7]],
        parameters={"c": stiffness},
    )


def unstable_projections(system):
    bases = np.linalg.qr(np.random.default_rng(0).standard_normal((10, system.order, 6)))[0]
    return sum(rightmost_pole(as_public(project(system, V, V)).matrices(1.9)).real > 0 for V in bases)


@pytest.mark.parametrize("form", ["plain", "explicit", "shuffled"])
def test_any_galerkin_projection_of_the_same_model_becomes_stable(form):
    fom, times = chain(form), np.linspace(0, 10, 21)
    working = as_public(prepare(fom, Purpose.PROJECTION).system)
    assert relative(*(one.simulate(["sin(t)", "t"], times, 0.7) for one in (working, chain()))) < 1e-5
    assert unstable_projections(working) == 0 < unstable_projections(fom)


@pytest.mark.parametrize("fault", [{"is_free": True}, {"skew": 0.1}, {"stiffness": (0, 2)}])
def test_a_model_without_a_definite_energy_is_left_alone(fault):
    assert in_energy_form(chain(**fault)) is None
