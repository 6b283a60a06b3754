import numpy as np
import pytest
import scipy.sparse as sp
from literal import heat_rod, relative
from offset_models import error_in_change, literal_outputs, literal_states, room, string, with_massless_nodes

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.simulation.simulator import Simulator

TIMES = np.linspace(0, 1, 21)
SWITCHED = ["1 + (t > 0.5)", "sin(3*t)"]


def switched(t):
    return np.array([1.0 + (t > 0.5), np.sin(3 * t)])


def test_a_closed_form():
    system = BilinearSystem(A={"-a": 1}, B=1, C=1, f={"b": 1}, x0={"b^2": 1}, parameters={"a": (1, 2), "b": (1, 4)})
    for (a, b), y in zip([[1, 2], [2, 3]], system.simulate([0], TIMES, [[1, 2], [2, 3]]), strict=True):
        assert relative(y[:, 0], b / a + (b**2 - b / a) * np.exp(-a * TIMES)) < 1e-5


def test_the_tolerance_holds_for_the_change_and_for_what_has_died_away():
    system, p = room(20), [0.2, 3]
    exact = literal_states(system.matrices(p), switched, TIMES, jumps=[0.5])
    assert error_in_change(system.simulate(SWITCHED, TIMES, p), exact[:, [5, -1]]) < 1e-5
    assert relative(system.states(SWITCHED, TIMES, p) - 293, exact - 293) < 1e-5
    decaying = BilinearSystem(A=-1, N=[1], B=0, C=1, x0=1)
    assert decaying.simulate(["sin(t)"], [12]).item() == pytest.approx(np.exp(-11 - np.cos(12)), rel=1e-5)


def test_a_simulation_goes_on_from_its_last_state():
    system, points = room(12), [[0.1, 1], [0.3, 5]]
    halfway = system.states([1, 2], [0.5], points)[:, -1]
    whole = system.simulate([1, 2], 0.5 + TIMES, points)
    assert relative(system.simulate([1, 2], TIMES, points, x0=halfway) - 293, whole - 293) < 1e-4
    assert relative(system.simulate([1, 2], TIMES, points[0], x0=halfway[0]) - 293, whole[0] - 293) < 1e-4
    with pytest.raises(PbmorError, match="vector of 12"):
        system.simulate([1, 2], TIMES, points[0], x0=[1, 2])


def test_the_states_of_a_larger_model_are_in_its_own_units():
    rod, units = heat_rod(1100), sp.diags_array(np.geomspace(1, 1e5, 1100))
    at = rod.matrices()
    system = BilinearSystem(E=at.E @ units, A=at.A @ units, B=at.B, C=at.C @ units, x0=np.ones(1100) / units.diagonal())
    states = system.states(SWITCHED, TIMES[1:])
    assert relative(states @ system.matrices().C.T, rod.replaced(x0=1).simulate(SWITCHED, TIMES[1:])) < 1e-4


@pytest.mark.parametrize("integrator", ["lanes", "radau"])
@pytest.mark.parametrize("parametric", [False, True])
def test_massless_nodes_follow_their_inputs_at_once(parametric, integrator, monkeypatch):
    system, algebraic = with_massless_nodes(12, parametric=parametric, f=np.arange(12), x0=1)
    if integrator == "radau":
        monkeypatch.setattr(Simulator, "lanes", None)
    else:
        monkeypatch.setattr(Simulator, "_by_radau", None)
    exact = literal_states(system.matrices(4), switched, TIMES, algebraic, jumps=[0.5])
    assert relative(system.simulate(SWITCHED, TIMES, 4), exact[:, [0, 5]]) < 1e-5
    assert relative(system.states(SWITCHED, TIMES, 4), exact) < 1e-5


@pytest.mark.parametrize(
    ("signal", "on"),
    [("t > 0.5", TIMES > 0.5), ("t > 0", TIMES > 0), ("step(t - 0.5)", TIMES >= 0.5), ("step(t - 1)", TIMES >= 1)],
)
def test_an_output_at_a_jump_goes_by_its_input(signal, on):
    divider = BilinearSystem(
        E=np.diag([1, 0]),
        A={"1": [[-1, 0], [0, -1]], "-r": np.diag([0, 1])},
        B=[1, 1],
        C=[0, 1],
        parameters={"r": (1, 5)},
    )
    assert divider.simulate([signal], TIMES, 3)[:, 0] == pytest.approx(on / 4, abs=1e-9)
    assert divider.simulate([1], [0], 3).item() == pytest.approx(1 / 4)


def test_an_input_that_multiplies_a_constraint():
    system, algebraic = with_massless_nodes(9, parametric=False, N=[None, -9 * sp.eye_array(9)])
    exact = literal_outputs(system.matrices(4), switched, TIMES, algebraic=algebraic, jumps=[0.5])
    assert relative(system.simulate(SWITCHED, TIMES, 4), exact) < 1e-5


@pytest.mark.parametrize("resistor", ["2", "g"])
def test_a_floating_capacitor(resistor):
    """A source drives node 1, which a capacitor joins to node 2. Each has a resistor to ground."""
    E, A = 1e-9 * np.array([[1, -1], [-1, 1]]), {"-1": np.diag([1, 0]), f"-{resistor}": np.diag([0, 1])}
    system = BilinearSystem(E=E, A=A, B=[1, 0], C=[0, 1], parameters={"g": (1, 3)})
    assert relative(system.simulate([1], 1e-9 * TIMES, 2)[:, 0], np.exp(-2 / 3 * TIMES) / 3) < 1e-5


def test_a_higher_index_is_refused_by_name():
    system = BilinearSystem(E=np.diag([1, 0]), A=[[-1, 1], [1, 0]], B=[0, 1], C=[0, 1])
    for task in (lambda: system.simulate([1], [1]), lambda: pbmor.reduce(system, order=1), system.h2_norm):
        with pytest.raises(PbmorError, match="index above 1"):
            task()
    assert system.frequency_response([2]).item() == pytest.approx(-1 - 2j)


def test_an_undamped_oscillator():
    system = pbmor.models.second_order(mass=2, stiffness=18, B=1, C=[[1], [0]], C_velocity=[[0], [1]], x0=1, v0=3, f=9)
    assert system.replaced(x0=2).matrices().x0.tolist() == [2, 3]
    q = 0.5 + 0.5 * np.cos(3 * TIMES) + np.sin(3 * TIMES)
    assert relative(system.simulate([0], TIMES), np.c_[q, 3 * np.cos(3 * TIMES) - 1.5 * np.sin(3 * TIMES)]) < 1e-5


def test_second_order_terms_and_their_solver_are_the_literal_ones(monkeypatch):
    monkeypatch.setattr("pbmor.system.second_order.mechanics._SMALL_ORDER", 0)
    rng = np.random.default_rng(0)
    M, D, K, on_D, on_K = (sp.csr_array(X) for X in rng.random((5, 4, 4)))
    B, C, C_velocity = rng.random((4, 1)), rng.random((2, 4)), rng.random((2, 4))
    system = pbmor.models.second_order(
        mass=M, damping=D, stiffness=K, B=B, C=C, C_velocity=C_velocity, N_damping=on_D, N_stiffness=on_K
    )
    literal = (C + 2j * C_velocity) @ np.linalg.solve((K + 2j * D - 4 * M).toarray(), B)
    assert relative(system.frequency_response([2])[0], literal) < 1e-12
    at, F = system.matrices(), rng.random((8, 2))
    pencil = sp.block_array([[2 * sp.eye_array(4), -sp.eye_array(4)], [K + 3 * on_K, 2 * M + D + 3 * on_D]])
    solver = at.factorize(2, np.array([3.0]))
    assert relative(pencil @ solver.solve(F), F) < 1e-12
    assert relative(pencil.T @ solver.solve(F, transposed=True), F) < 1e-12
    assert relative((2 * at.E - at.A - 3 * at.N[0]).toarray(), pencil.toarray()) < 1e-15


def test_a_node_without_mass_between_two_springs():
    system = pbmor.models.second_order(mass=np.diag([0, 1]), stiffness=[[4, -2], [-2, 2]], B=[0, 1], C=np.eye(2))
    assert relative(system.simulate([1], TIMES), np.outer(1 - np.cos(TIMES), [0.5, 1])) < 1e-5


def test_a_penalty_in_the_stiffness():
    held = string(9, stiffness={"s": string(9).matrices(1).A[9:, :9] * -1, "1": sp.diags_array(1e36 * np.eye(9)[0])})
    at, free = string(9).matrices(1.5), np.r_[1:9, 10:18]
    cut = BilinearSystem(
        E=at.E[free][:, free], A=at.A[free][:, free], N=[N[free][:, free] for N in at.N], B=at.B[free], C=at.C[:, free]
    )
    assert relative(held.simulate(SWITCHED, TIMES, 1.5), cut.simulate(SWITCHED, TIMES)) < 3e-5
