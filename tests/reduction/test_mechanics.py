import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import relative
from offset_models import dense, error_in_change, literal_outputs, literal_states, string

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.simulation.integrators import radau

TIMES = np.linspace(0, 3, 61)
CHIRP = ["sin(2*t^2)", "2*(t > 1)"]


def chirp(t):
    return np.array([np.sin(2 * t**2), 2.0 * (t > 1)])


def blocks(system, p=None):
    """M, D and K, once the rest has been found as it should be."""
    at, n = system.matrices(p), system.order // 2
    E, A = (sp.csr_array(X).toarray() for X in (at.E, at.A))
    assert np.array_equal(E[:n], np.eye(n, 2 * n))
    assert np.array_equal(A[:n], np.eye(n, 2 * n, n))
    return E[n:, n:], -A[n:, n:], -A[n:, :n]


def frequencies(system, p=None):
    M, _, K = blocks(system, p)
    return np.sqrt(np.abs(la.eigvalsh(K, M)))


@pytest.mark.slow
def test_a_tolerance_is_met_by_a_symmetric_second_order_model(tmp_path):
    fom = string(60)
    pbmor.reduce(fom, tolerance=1e-3).save(tmp_path / "rom.npz")
    rom = pbmor.load(tmp_path / "rom.npz")
    assert rom.is_second_order
    assert rom.provenance["stable"]
    assert rom.order <= 36
    for s in (1, 1.7):
        assert all(np.array_equal(X, X.T) and la.eigvalsh(X)[0] > 0 for X in blocks(rom, s))
        assert (
            error_in_change(rom.simulate(CHIRP, TIMES, s), literal_outputs(fom.matrices(s), chirp, TIMES, jumps=[1]))
            < 1e-3
        )


@pytest.mark.parametrize(
    "options", [{}, {"method": "interpolation"}, {"method": "interpolation", "shifts": [1, 3, 9]}], ids=str
)
def test_a_free_body_stays_free_and_keeps_its_first_mode(options):
    fom = string(free=True, N_damping=None, B=np.eye(30)[3], input_range=1)
    rom = pbmor.reduce(fom, order=10, **options)
    assert rom.order == 10
    assert not blocks(rom, 1.5)[2][0].any()
    assert frequencies(rom, 1.5)[1] == pytest.approx(frequencies(fom, 1.5)[1], rel=1e-2 if options else 1e-9)
    assert relative(rom.simulate([1], [1e3], 1.5), fom.simulate([1], [1e3], 1.5)) < 1e-6


@pytest.mark.slow
def test_drift_does_not_hide_the_vibration():
    fom = string(free=True, N_damping=None, B=np.eye(30)[3], input_range=1, time_scale=300)
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert frequencies(rom, 1)[1] == pytest.approx(frequencies(fom, 1)[1], rel=3e-2)


@pytest.mark.slow
def test_a_plucked_and_struck_string_with_its_field():
    x = np.linspace(0, 1, 32)[1:-1]
    fom = string(N_damping=None, B=np.eye(30)[9], input_range=1, x0={"s": x * (1 - x)}, v0=np.sin(7 * x), f=x / 30)
    rom = pbmor.reduce(fom, tolerance=1e-2, field=True)
    exact = literal_states(fom.matrices(1.3), lambda t: np.zeros(1), TIMES)
    field = rom.expand(rom.states([0], TIMES, 1.3))
    assert rom.order < fom.order - 10
    assert relative(field, exact) < 1e-2
    assert relative(field[0], exact[0]) < 1e-10


def test_interpolation_matches_values_and_slopes():
    fom = string()
    rom = pbmor.interpolate(fom, samples=[1.5], shifts=[2 + 3j])
    for derivative in (None, "shifts", "jacobian"):
        H, exact = (one.transfer_function([2 + 3j], 1.5, derivative=derivative) for one in (rom, fom))
        assert relative(H, exact) < 1e-8
    assert relative(rom.transfer_function([2 + 3j] * 2, 1.5), fom.transfer_function([2 + 3j] * 2, 1.5)) < 1e-8
    assert relative(rom.transfer_function([30j], 1.5), fom.transfer_function([30j], 1.5)) > 1e-4


@pytest.mark.parametrize("change", ["massless", "penalty"])
def test_rows_without_mass_or_with_a_penalty(change):
    M, _, K = blocks(string(), 1)
    M, K = (M * (np.arange(30) % 2 == 0), K) if change == "massless" else (M, K + np.diag(1e36 * np.eye(30)[0]))
    fom = pbmor.models.second_order(mass=M, damping=M, stiffness=K, B=np.eye(30)[10], C=np.eye(30)[15], time_scale=3)
    rom = pbmor.reduce(fom, order=16)
    assert rom.is_second_order
    assert relative(rom.frequency_response([0, 3, 6]), fom.frequency_response([0, 3, 6])) < 1e-2


def test_a_force_on_a_node_without_mass_gives_a_first_order_model():
    M, _, K = blocks(string(), 1)
    M = M * (np.arange(30) % 2)
    fom = pbmor.models.second_order(mass=M, damping=M, stiffness=K, B=np.eye(30)[10], C=np.eye(30)[10])
    with pytest.warns(PbmorWarning, match="of first order"):
        rom = pbmor.reduce(fom, order=20, method="balanced")
    assert rom.matrices().D.item() == pytest.approx(1 / K[10, 10])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 7}, "two states for each coordinate"),
        ({"order": 8, "method": "balanced"}, "cannot keep a second-order form"),
        ({"order": 8, "method": "birka"}, "cannot keep a second-order form"),
        ({"method": "interpolation", "shifts": [1], "projection": "two-sided"}, "break the symmetry"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(PbmorError, match=cause):
        pbmor.reduce(string(), **options)


@pytest.mark.parametrize(
    "driven", [{"x0": np.eye(30)[9]}, {"B": np.eye(30)[10], "damping": np.eye(30)}], ids=["x0", "force"]
)
def test_whatever_drives_a_node_without_mass_acts_at_once(driven):
    M, _, K = blocks(string(), 1)
    M = M * (np.arange(30) != 10)
    arguments = {"mass": M, "damping": M, "stiffness": K, "B": np.eye(30)[3], "C": np.eye(30)[10]} | driven
    fom = pbmor.models.second_order(**arguments, C_velocity=np.eye(30)[10] * ("B" in driven))
    with pytest.warns(PbmorWarning, match="of first order"):
        rom = pbmor.interpolate(fom, shifts=[1, 3, 10, 30], projection="galerkin")
    assert rom.simulate([1], [0]).item() == pytest.approx(0.5 if "x0" in driven else 1)


@pytest.mark.slow
def test_nodes_without_mass_under_a_varying_stiffness():
    M, _, K = blocks(string(12), 1)
    stiffness = {"1": K, "s": 30 * np.diag(np.arange(12) % 2)}
    M = M * (np.arange(12) % 2 == 0)
    fom = pbmor.models.second_order(
        mass=M,
        damping=0.05 * K,
        stiffness=stiffness,
        B=np.eye(12)[4],
        C=np.eye(12)[7],
        parameters={"s": (0, 1)},
        time_scale=3,
    )
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert rom.is_second_order
    assert error_in_change(rom.simulate(CHIRP[:1], TIMES, 0.9), fom.simulate(CHIRP[:1], TIMES, 0.9)) < 1e-3


def bar(*, lumped, suspension=0.0):
    """An Euler-Bernoulli beam of 20 elements, pushed at one end and read at the other. Returns K and M too."""
    h, K, M = 0.05, np.zeros((42, 42)), np.zeros((42, 42))
    levers = np.outer([1, h, 1, h], [1, h, 1, h])
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    consistent = levers * [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] / 420
    for k in range(0, 40, 2):
        K[k : k + 4, k : k + 4] += 175 / h**3 * levers * bending
        M[k : k + 4, k : k + 4] += 0.785 * h * (np.diag([0.5, 0, 0.5, 0]) if lumped else consistent)
    K[[0, 40], [0, 40]] += suspension
    return pbmor.models.second_order(mass=M, damping=2e-5 * K, stiffness=K, B=np.eye(42)[0], C=np.eye(42)[40]), K, M


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.slow), "interpolation"])
def test_a_free_beam_with_lumped_mass_has_two_rigid_modes(method):
    fom, K, M = bar(lumped=True)
    rom = pbmor.reduce(fom, order=12, method=method)
    assert (~dense(rom.matrices().A)[6:, :6].any(axis=0)).sum() == 2
    assert rom.frequency_response([50]).item() == pytest.approx(np.linalg.inv((1 + 1e-3j) * K - 2500 * M)[40, 0], 1e-3)


@pytest.mark.slow
def test_a_soft_suspension_needs_no_step_by_step_integration(monkeypatch):
    monkeypatch.setattr(radau, "simulate", None)
    fom, K, M = bar(lumped=False, suspension=0.001)
    exact = np.linalg.inv((1 + 1e-3j) * K - 2500 * M)[40, 0]
    assert pbmor.reduce(fom, order=12).frequency_response([50]).item() == pytest.approx(exact, rel=1e-3)
