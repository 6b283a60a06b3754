import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import as_dense, relative

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.reduction.projection.zero_poles import slow_poles, vectors_to_keep
from pbmor.spectrum.slow_poles import SlowPoles


def insulated(n):
    """Uneven cells, so that the rows sum to zero only within rounding."""
    G = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return G.T @ sp.diags_array(n**2 * np.random.default_rng(0).uniform(0.5, 1.5, n - 1)) @ G


def rod(n=30, **more):
    return BilinearSystem(**{"A": -insulated(n), "B": np.eye(1, n)[0], "C": np.linspace(0, 1, n) / n} | more)


def free_chain(n):
    K = insulated(n)
    A = sp.block_array([[None, sp.eye_array(n)], [-K, -0.05 * K]])
    return BilinearSystem(A=A, B=np.eye(1, 2 * n, n)[0], C=np.eye(1, 2 * n, n - 1)[0])


def step_response(system, times, p=None):
    M, n = as_dense(system.matrices(p)), system.order
    Z = np.vstack([la.solve(M["E"], np.hstack([M["A"] + M["N"][0], M["B"]])), np.zeros(n + 1)])
    return np.array([M["C"] @ la.expm(Z * t)[:n, n] for t in times])


@pytest.mark.parametrize("n", [30, 2000])
def test_poles_at_zero_are_counted(n):
    two_rods = sp.block_diag([insulated(n), insulated(n)])
    leaking = insulated(n) + sp.diags_array(1e-6 * n * np.eye(1, n)[0] * n)
    for A, zeros in ((-insulated(n), 1), (-two_rods, 2), (free_chain(n).matrices().A, 2), (-leaking, 0)):
        ones = np.ones(A.shape[0])
        assert SlowPoles(BilinearSystem(A=A, B=ones, C=ones).matrices()).zeros == zeros


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 1e-3},
        {"order": 5},
        {"method": "interpolation", "order": 4},
        {"method": "interpolation", "shifts": [5, 50, 500]},
        {"method": "interpolation", "shifts": [5, 50, 500], "projection": "galerkin", "order": 4},
    ],
)
def test_an_insulated_rod_does_not_leak(options):
    rom, times = pbmor.reduce(rod(), **options), [1, 10, 100, 1e4]
    assert (rom.provenance["poles_at_zero"], rom.provenance["rightmost_pole"]) == (1, 0)
    assert rom.order <= options.get("order", 10)
    assert rom.simulate([1], times) == pytest.approx(step_response(rod(), times), rel=5e-3)


def test_what_is_conserved_is_so_for_every_parameter_and_input():
    """The drift moves the resting state, but never the total."""
    drift = 30 * (np.eye(30, k=-1) - np.diag(np.arange(30) < 29))
    fom = rod(A={"-k": insulated(30), "1": drift}, N=[drift], C=np.ones(30), parameters={"k": (0.3, 2)}, input_range=1)
    for rom in (pbmor.reduce(fom, tolerance=1e-2), pbmor.interpolate(fom, shifts=[3], projection="galerkin")):
        assert rom.simulate([1], [1e3], [[0.3], [1.7]]).ravel() == pytest.approx(1e3, rel=1e-6)


def test_a_double_integrator():
    mass = BilinearSystem(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0])
    for rom in (pbmor.reduce(mass, tolerance=1e-3, input_range=1, time_scale=3), pbmor.interpolate(mass)):
        assert rom.order == 2
        assert rom.simulate([1], [100]) == pytest.approx(5000)


@pytest.mark.parametrize("options", [{"tolerance": 1e-3}, {"method": "interpolation", "irka_order": 4}])
def test_a_free_chain_keeps_its_rigid_motion(options):
    rom, times = pbmor.reduce(free_chain(12), **options), np.linspace(0, 100, 11)
    assert rom.provenance["stable"]
    assert relative(rom.simulate([1], times), step_response(free_chain(12), times)) < 1e-4


@pytest.mark.parametrize("method", ["balanced", "birka"])
@pytest.mark.parametrize(("lift", "verdict"), [(0, "not asymptotically stable"), (1, "unstable")])
def test_the_gramian_methods_say_why_not(method, lift, verdict):
    with pytest.raises(PbmorError, match=f"{verdict} .* no Gramians; reduce it by a method that needs none"):
        pbmor.reduce(rod(A=lift * sp.eye_array(30) - insulated(30)), order=4, method=method)


def test_poles_that_do_not_fit_are_admitted():
    fom = BilinearSystem(A=np.diag([0, 0, 0, -1]), B=np.ones(4), C=np.ones(4))
    with pytest.warns(PbmorWarning, match="3 poles at zero, more than the order 1"):
        pbmor.interpolate(fom, shifts=[1], order=1)


def _laplacian(n, *, insulated):
    K = n**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    K[0, 0] = K[-1, -1] = n**2 * (2 - insulated)
    return K


@pytest.mark.parametrize("options", [{"tolerance": 1e-3}, {"method": "interpolation", "shifts": [1, 30]}])
def test_a_loss_that_can_be_switched_off(options):
    K, identity = _laplacian(20, insulated=True), np.eye(20)
    fom = pbmor.BilinearSystem(A={"-1": K, "-p": identity}, B=identity[0], C=identity[7], parameters={"p": (0, 1)})
    assert pbmor.reduce(fom, **options).simulate([1], [1e5], 0).item() == pytest.approx(1e5 / 20, rel=1e-4)


def test_a_faint_leak_does_not_hide_the_other_poles():
    K, identity = _laplacian(20, insulated=True), np.eye(20)
    fom = pbmor.BilinearSystem(A=-K - 1e-6 * identity, B=identity[0], C=identity[-1])
    times = np.linspace(0, 0.5, 21)
    assert relative(pbmor.reduce(fom, tolerance=1e-3).simulate([1], times), fom.simulate([1], times)) < 1e-2


def test_a_penalty_that_ties_two_states_is_no_pole_at_zero():
    K, tie = _laplacian(30, insulated=False), np.eye(30)[5] - np.eye(30)[20]
    free = np.linalg.svd(tie[None]).Vh[1:]
    steady = free.sum(axis=1) @ np.linalg.solve(free @ K @ free.T, free.sum(axis=1))

    def tied(penalty):
        return pbmor.BilinearSystem(A=-K - penalty * np.outer(tie, tie), B=np.ones(30), C=np.ones(30))

    rom = pbmor.interpolate(tied(1e16), shifts=[1, 10, 100])
    assert rom.simulate([1], [5]).item() == pytest.approx(steady, rel=1e-2)
    with pytest.warns(PbmorWarning, match="penalty ties states together"):  # the matrix itself has lost the answer
        vectors_to_keep(slow_poles(tied(1e22)), required=None, order=None)


def test_irka_says_when_the_model_is_unstable():
    fom = pbmor.BilinearSystem(A=12 * np.eye(10) - _laplacian(10, insulated=False), B=np.ones(10), C=np.ones(10))
    with pytest.raises(pbmor.PbmorError, match="the model is unstable.*Give shifts"):
        pbmor.interpolate(fom, order=6)
