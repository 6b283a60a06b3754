"""Connections against python-control, and against their equations as SciPy integrates them."""

import control
import numpy as np
import pytest
import scipy.sparse as sp
from literal import relative
from scipy.integrate import solve_ivp

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning, connect
from pbmor.models import pi_controller
from pbmor.simulation.simulator import Simulator

TIMES = np.linspace(0, 10, 41)


def lag(rate=1.0, **more):
    return BilinearSystem(**{"A": -rate, "B": rate, "C": 1} | more)


def random_part(seed, order, inputs, outputs, feedthrough=0.0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((order, order)) - 4 * np.eye(order)
    B, C, D = (rng.standard_normal(shape) for shape in [(order, inputs), (outputs, order), (outputs, inputs)])
    return BilinearSystem(E=np.eye(order) + 0.1 * rng.random((order, order)), A=A, B=B, C=C, D=feedthrough * D)


def integrated(rates, x0, times=TIMES):
    return solve_ivp(rates, times[[0, -1]], x0, "DOP853", times, rtol=1e-10, atol=1e-12, max_step=0.05).y


@pytest.mark.parametrize("feedthrough", [0, 0.3])
def test_linear_links_become_the_matrices_that_python_control_finds(feedthrough):
    first, second = random_part(0, 4, 2, 2, feedthrough), random_part(1, 3, 1, 2, feedthrough)
    links = {"a.u1": "r - 0.5*b.y1", "a.u2": "2*(b.y2 - a.y1)/3", "b.u1": "a.y2 + d"}
    joined = connect({"a": first, "b": second}, links, ["r", "d"], {"y": "a.y1 + 3*b.y2 - d"})
    stacked = control.append(first.state_space(library="control"), second.state_space(library="control"))
    gains = np.array([[0, 0, -0.5, 0], [-2 / 3, 0, 0, 2 / 3], [0, 1, 0, 0]])
    closed = control.feedback(stacked, gains, sign=1)
    omega = np.geomspace(0.1, 100, 7)
    expected = [np.array([[1, 0, 0, 3]]) @ closed(1j * w) @ [[1, 0], [0, 0], [0, 1]] - [0, 1] for w in omega]
    assert relative(joined.frequency_response(omega), np.array(expected)) < 1e-12
    assert (joined.order, joined.pointwise, joined.named_inputs) == (7, (), ())


def test_a_loop_with_a_parameter_in_its_gain():
    through = BilinearSystem(A=-1, B=1, C=1, D=1)
    loop = connect({"a": through}, {"a.u1": "r - K*a.y1"}, ["r"], ["a.y1"], {"K": (1, 9)})
    G = 1 + 1 / (2j + 1)
    assert loop.frequency_response([2], 3).item() == pytest.approx(G / (1 + 3 * G))
    assert loop.simulate([1], [0, 50], 3).ravel() == pytest.approx([1 / 4, 2 / 7], rel=1e-5)


def machine_parts():
    motor = BilinearSystem(
        E=np.diag([2.0, 3.0]),
        A={"1": [[-1, 1], [1, -1]], "-(0.5 + (speed/3000)**0.7)": np.diag([0, 1])},
        f={"R*current**2": [1, 0], "(0.5 + (speed/3000)**0.7)*coolant": [0, 1], "1e-2*speed": [0, 1]},
        C=np.eye(2),
        x0={"T0": 1},
        parameters={"R": (0.001, 0.01), "T0": (10, 40)},
        input_names=["current [A]", "speed [rpm]", "coolant [degC]"],
        output_names=["winding [degC]", "housing [degC]"],
    )
    tank = BilinearSystem(E=5, A=-2, B=1, f=50, C=1, x0=25, input_names=["heat [W]"], output_names=["T [\u00b0C]"])
    return {"motor": motor, "tank": tank}


MACHINE_LINKS = {
    "motor.coolant": "tank.T",
    "motor.speed": "1000 + 20*motor.winding",
    "tank.heat": "G*(motor.housing - tank.T)",
    "motor.current": "demand*min(max((120 - motor.winding)/10, 0), 1)",
}


def machine(links=MACHINE_LINKS, **changes):
    arguments = {"inputs": {"demand [A]": (-250, 250)}, "parameters": {"G": (1, 5)}}
    arguments["outputs"] = {"hottest [degC]": "max(motor.winding, motor.housing)", "kelvin": "tank.T + 273.15"}
    return connect(machine_parts(), links, **arguments | changes)


def machine_by_scipy(demand, R, T0, G):
    def rates(t, x):
        winding, housing, tank = x
        speed = 1000 + 20 * winding
        current = demand(t) * np.clip((120 - winding) / 10, 0, 1)
        cooling = (0.5 + (speed / 3000) ** 0.7) * (housing - tank)
        return [
            (housing - winding + R * current**2) / 2,
            (winding - housing - cooling + 1e-2 * speed) / 3,
            (G * (housing - tank) - 2 * tank + 50) / 5,
        ]

    x = integrated(rates, [T0, T0, 25])
    return np.c_[x[:2].max(axis=0), x[2] + 273.15]


def demand(t):
    return 250 * np.sin(t / 2) ** 4


def test_saturation_losses_and_a_maximum():
    system = machine()
    expected = machine_by_scipy(demand, 0.006, 12, 3)
    assert expected[:, 0].max() > 112  # so the current is cut back
    assert list(system.parameters) == ["R", "T0", "G"]
    assert system.simulate([demand], TIMES, [0.006, 12, 3], tolerance=1e-7) == pytest.approx(expected, abs=1e-4)


def test_its_gradients():
    p = np.array([0.006, 12, 3])
    moves = 1e-4 * np.diag(p)
    expected = [(machine_by_scipy(demand, *p + h) - machine_by_scipy(demand, *p - h)) / (2 * h.max()) for h in moves]
    found = machine().simulate([demand], TIMES, p, derivative="jacobian", tolerance=1e-6)
    assert all(relative(one[1:], exact[1:]) < 1e-3 for one, exact in zip(found, expected, strict=True))


def test_a_fit_finds_the_parameter_of_a_link():
    measured = machine_by_scipy(demand, 0.006, 12, 3)
    found = pbmor.fit(machine(), ["250*sin(t/2)**4"], TIMES, measured, fixed={"R": 0.006, "T0": 12})
    assert found.p["G"] == pytest.approx(3, rel=1e-3)


def test_a_run_goes_on_from_its_states_and_in_steps():
    system, p = machine(), [0.006, 12, 3]
    whole = system.simulate([200], [4, 8], p, tolerance=1e-8)
    halfway = system.states([200], [4], p, tolerance=1e-8)[0]
    run = system.stepper(1, p, tolerance=1e-8)
    assert system.simulate([200], [4], p, x0=halfway)[0] == pytest.approx(whole[1], rel=1e-5)
    assert [run.step(200) for _ in range(8)][-1] == pytest.approx(whole[1], rel=1e-6)
    assert system.steady_state([200], p) == pytest.approx(system.simulate([200], [500], p)[0], rel=1e-5)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_it_is_saved_as_any_system(suffix, tmp_path):
    system, run = machine(), ([demand], TIMES, [0.006, 12, 3])
    system.save(tmp_path / f"m{suffix}")
    assert pbmor.load(tmp_path / f"m{suffix}").simulate(*run) == pytest.approx(system.simulate(*run), rel=1e-9)
    assert BilinearSystem(**system.terms()).simulate(*run) == pytest.approx(system.simulate(*run), rel=1e-9)


def test_bilinear_quadratic_and_second_order_parts():
    parts = {
        "bilinear": BilinearSystem(A=-1, N=[-0.5, -1], B=[[1, 0]], C=1),
        "quadratic": BilinearSystem(A=-np.eye(2), H=[[0, 0, 0, -1], [0, 1, 0, 0]], B=[1, 1], C=[1, 2]),
        "mass": pbmor.models.second_order(mass=2, damping=1, stiffness=3, B=1, C=1, x0=0.5),
        "radiator": lag(pointwise=[{"law": "-v*mass**3", "of": {"mass": 1}, "into": 1}], input_names=["v"]),
    }
    links = {"bilinear.u1": "mass.y1", "bilinear.u2": "w", "quadratic.u1": "bilinear.y1*w"}
    links |= {"mass.u1": "1 - quadratic.y1", "radiator.v": "mass.y1**2"}

    def rates(t, x):
        b, q1, q2, position, velocity, r = x
        w = 1 + np.sin(t)
        return [
            -b - 0.5 * position * b - w * b + position,
            -q1 - q2**2 + b * w,
            -q2 + q1 * q2 + b * w,
            velocity,
            (1 - q1 - 2 * q2 - velocity - 3 * position) / 2,
            -r + position**2 * (1 - r**3),
        ]

    x = integrated(rates, [0, 0, 0, 0.5, 0, 0])
    system = connect(parts, links, ["w"])
    assert system.output_names == ("bilinear.y1", "quadratic.y1", "mass.y1", "radiator.y1")
    assert relative(system.simulate(["1 + sin(t)"], TIMES), np.c_[x[0], x[1] + 2 * x[2], x[3], x[5]]) < 1e-5


def test_an_input_in_N_stays_in_N():
    system = connect({"a": BilinearSystem(A=-1, N=[1], B=1, C=1)}, {"a.u1": "v"}, ["v"])
    assert (system.named_inputs, system.h2_norm()) == ((), pytest.approx(1))


def test_parts_whose_coefficients_are_weighted_sums():
    ranges = {"p": (0, 1)}
    fitted = {name: pbmor.matrix_deim(lambda p: np.exp(p)[None], ranges, tolerance=1e-9) for name in "BCDN"}
    plain = {name: {"exp(p)": 1} for name in fitted}
    links = {"a.u1": "0.1*tanh(v - b.y1)", "b.u1": "0.05*a.y1", "b.p": "p/2"}
    outputs = []
    for terms in (fitted, plain):
        part = BilinearSystem(A=-2, **terms, parameters=ranges)
        system = connect({"a": part, "b": part.replaced(D=None)}, links, ["v"])
        outputs.append(system.simulate(["sin(t)"], TIMES, 0.7, tolerance=1e-8))
    assert relative(*outputs) < 1e-7


def test_a_connection_is_a_part_like_any_other():
    inner = machine()
    links = {"m.demand": "250 - lag.y1", "lag.u1": "m.hottest", "m.R": 0.006}
    nested = connect({"m": inner, "lag": lag()}, links | {"lag.u1": "m.hottest + v"}, ["v"], ["m.hottest"])
    flat = {key: text.replace("demand", "(250 - lag.y1)") for key, text in MACHINE_LINKS.items()}
    flat |= {"lag.u1": "hottest + v", "motor.R": 0.006}
    outputs = {"hottest": "max(motor.winding, motor.housing)"}
    expected = connect(machine_parts() | {"lag": lag()}, flat, ["v"], outputs, {"G": (1, 5)})
    assert (list(nested.parameters), nested.output_names) == (["T0", "G"], ("m.hottest [degC]",))
    assert relative(nested.simulate([5], TIMES, [12, 3]), expected.simulate([5], TIMES, [12, 3])) < 1e-5


def test_parameters_are_shared_within_their_common_range_or_set_for_one_part():
    parts = {name: BilinearSystem(A={"-k": 1}, B=1, C=1, parameters={"k": ends}) for name, ends in RANGES.items()}
    links = {f"{name}.u1": "v" for name in parts}
    assert dict(connect(parts, links, ["v"]).parameters) == {"k": (2, 5, "linear")}
    system = connect(parts, links | {"b.k": 8, "c.k": "2*q"}, ["v"], parameters={"q": (1, 3)})
    assert dict(system.parameters) == {"k": (1, 5, "linear"), "q": (1, 3, "linear")}
    assert system.steady_state([1], [4, 3]) == pytest.approx([1 / 4, 1 / 8, 1 / 6])
    with pytest.warns(PbmorWarning, match=r"b.k = 20 lies outside its range \[2, 9\]"):
        connect(parts, links | {"b.k": 20}, ["v"])


RANGES = {"a": (1, 5), "b": (2, 9), "c": (0, 7)}


def row_of(copies, **more):
    """Lags in series, each of which starts from the parameter T0."""
    part = lag(x0={"T0": 1}, parameters={"T0": (0, 5)}, input_names=["inlet"], output_names=["T"])
    links = {"s[k].inlet": "s[k-1].T + k/100", "s[0].inlet": "v"}
    outputs = {"most": "max(s[:].T)", "mean": "mean(s[1:].T)", "last": "s[-1].T"}
    return connect({"s": [part] * copies}, links, ["v"], **{"outputs": outputs} | more)


@pytest.mark.parametrize("copies", [2, 9, 150])
@pytest.mark.parametrize("start", [None, "given", "given, by Radau"])
def test_copies_and_the_greatest_of_many(copies, start, monkeypatch):
    if start == "given, by Radau":
        monkeypatch.setattr(Simulator, "lanes", None)
    system = row_of(copies)
    x0 = np.full(copies, 4.0) if start is None else 4 + np.sin(np.arange(copies))
    x = integrated(lambda t, x: np.r_[9 * np.cos(t), x[:-1] + np.arange(1, copies) / 100] - x, x0)
    # The states without mass get values that no constraint allows.
    given = None if start is None else np.r_[x0, 50 * np.cos(np.arange(system.order - copies))]
    found = system.simulate(["9*cos(t)"], TIMES, 4, x0=given, tolerance=1e-6)
    assert found == pytest.approx(np.c_[x.max(axis=0), x[1:].mean(axis=0), x[-1]], abs=1e-4)


def test_a_loop_in_python_gives_the_same_as_the_short_form():
    part = lag(x0={"T0": 1}, parameters={"T0": (0, 5)}, input_names=["inlet"], output_names=["T"])
    names = [f"s{k}" for k in range(150)]
    links = {f"s{k}.inlet": f"s{k - 1}.T + {k}/100" if k else "v" for k in range(150)}
    each = [f"{name}.T" for name in names]
    outputs = {"most": f"max({', '.join(each)})", "mean": f"({' + '.join(each[1:])})/149", "last": each[-1]}
    run = ["9*cos(t)"], TIMES, 4
    found = connect(dict.fromkeys(names, part), links, ["v"], outputs).simulate(*run)
    assert found == pytest.approx(row_of(150).simulate(*run), abs=1e-9)


def test_an_output_for_each_copy():
    assert row_of(3, outputs={"T [K]": "s[1:].T"}).output_names == ("T[1] [K]", "T[2] [K]")
    assert row_of(2, outputs=["s[:].T"]).output_names == ("s[0].T", "s[1].T")


def entries(system):
    laws = sum(law.pattern().nnz for law in system.pointwise)
    return laws + sum(sp.csr_array(term.matrix).nnz for term in (*system.E.terms, *system.A.terms))


def test_the_entries_grow_in_proportion_to_the_parts():
    """Each part passes its input on at once, and all are driven by the mean and the greatest of all."""
    part = random_part(0, 6, 2, 1, feedthrough=0.1).replaced(D=[[0.1, 0]])
    links = {"s[k].u1": "s[k-1].y1", "s[0].u1": "v", "s[k].u2": "mean(s[:].y1) + max(s[:].y1)"}
    few, many = (connect({"s": [part] * copies}, links, ["v"], ["s[-1].y1"]) for copies in (30, 300))
    assert entries(many) < 11 * entries(few)
    assert len(many.pointwise) < 12


def test_a_link_between_full_fields_fills_no_block():
    n = 2000
    mean = np.full(n, 1 / n)
    body = BilinearSystem(E=sp.eye_array(n) / n, A=-sp.eye_array(n) / n, B=mean, C=mean)
    system = connect({"a": body, "b": body}, {"a.u1": "v - b.y1", "b.u1": "a.y1"}, ["v"], ["b.y1"])
    assert entries(system) < 10 * n
    assert system.simulate([1], [30]).item() == pytest.approx(0.5, rel=1e-5)


def test_ports_whose_names_are_no_words():
    pack = pbmor.models.battery(cells=2, grid=1)
    links = {"p.q0 [W]": 10, "p.u2": 20, "p.flow": 0.5, "p.T_in": "v"}
    system = connect({"p": pack}, links, ["v [degC]"], {"a": "p.cell_1", "b": "p.y3", "flow": "p.flow"})
    assert system.steady_state([22], 900) == pytest.approx([*pack.steady_state([10, 20, 0.5, 22], 900)[1:], 0.5])


def without(key):
    return {other: text for other, text in MACHINE_LINKS.items() if other != key}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": without("tank.heat")}, "no link sets tank.heat: give each input"),
        ({"links": MACHINE_LINKS | {"tnak.heat": 1}}, "the link 'tnak.heat': unknown part 'tnak'; did you mean 'tank'"),
        ({"links": MACHINE_LINKS | {"tank.hea": 1}}, "tank has no input or parameter 'hea'; did you mean 'heat'"),
        ({"links": MACHINE_LINKS | {"tank.T": "motor.coolant"}}, "'T' is an output of tank"),
        ({"links": MACHINE_LINKS | {"tank.u1": 1}}, "another link sets tank.heat too"),
        ({"links": MACHINE_LINKS | {"heat": 1}}, "a link's key is PART.INPUT"),
        ({"links": MACHINE_LINKS | {"tank.heat": "motor.windng"}}, "did you mean 'winding'"),
        ({"links": MACHINE_LINKS | {"tank.heat": "demnd"}}, "the link 'tank.heat': .*did you mean 'demand'"),
        ({"links": MACHINE_LINKS | {"tank.heat": "motor[0].winding"}}, r"unknown part 'motor\[0\]'"),
        ({"links": MACHINE_LINKS | {"tank.heat": "max(motor[:].winding)"}}, "motor is a single part"),
        ({"links": MACHINE_LINKS | {"tank.heat": None}}, "expected a number or an expression"),
        ({"links": MACHINE_LINKS | {"tank.heat": np.nan}}, "a constant in it is not finite"),
        ({"links": MACHINE_LINKS | {"tank.heat": "motor.winding/0"}}, "the link 'tank.heat'.* divides by zero"),
        ({"links": MACHINE_LINKS | {"motor.R": "tank.T"}}, "the link 'motor.R': a parameter is fixed during a run"),
        ({"links": MACHINE_LINKS | {"tank.heat": "motor.housing"}}, r"tank.heat \[W\] and motor.housing \[degC\] dis"),
        ({"links": MACHINE_LINKS | {"tank.heat": "G*(demand - tank.T)"}}, r"units of demand \[A\] and tank.T"),
        ({"links": []}, "links must map each input"),
        ({"outputs": {"y [K]": "max(tank.T, motor.winding)"}}, r"the output 'y \[K\]': the units of y \[K\] and"),
        ({"outputs": {"y": "y + 1"}}, "the loop through y has the gain 1"),
        ({"outputs": {}}, "outputs must map"),
        ({"inputs": {"demand": (5, 1)}}, "the range of 'demand' must be"),
        ({"inputs": {"demand": 5, "G": 1}}, "'G' is the name of an input and of a parameter"),
        ({"inputs": ["my demand"]}, "no expression can name 'my demand'"),
        ({"inputs": None}, "at least one input"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(PbmorError, match=message):
        machine(**changes)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({}, "parts must map"),
        ({"a": "a.npz"}, "the part 'a': expected a BilinearSystem"),
        ({"a b": lag()}, "'a b' cannot name a part"),
        ({"a": [lag()] * 3}, r"there is no 'a': the copies are a\[0\] to a\[2\]"),
        ({"a": lag(), "b": [lag()] * 8}, r"no link sets b\[0\].u1, .* and 2 more"),
    ],
)
def test_mistakes_in_the_parts(parts, message):
    with pytest.raises(PbmorError, match=message):
        connect(parts, {"a.u1": "v"}, ["v"])


def test_parameters_of_one_name_with_no_range_in_common():
    parts = {"a": lag(parameters={"k": (1, 2)}), "b": lag(parameters={"k": (5, 6)})}
    with pytest.raises(PbmorError, match=r"b.k starts at 5 and a.k ends at 2"):
        connect(parts, {"a.u1": "v", "b.u1": "v"}, ["v"])


def test_an_input_that_nothing_uses():
    with pytest.warns(PbmorWarning, match="uses the input 'spare'"):
        connect({"a": lag()}, {"a.u1": "v"}, ["v", "spare"])


@pytest.mark.parametrize(
    ("target", "link", "agrees"),
    [
        ("degC", "celsius", True),
        ("\u00b0C", "celsius + kelvin", True),
        ("K", "celsius - other", True),
        ("K", "celsius + 273.15", True),
        ("K", "1*celsius", True),
        ("W/m^2", "flux", True),
        ("K", "celsius", False),
        ("K", "celsius - kelvin", False),
        ("kW/m2", "-flux + 5", False),
        ("K", "max(celsius, kelvin)", False),
    ],
)
@pytest.mark.filterwarnings("ignore:no link and no output uses")
def test_units(target, link, agrees):
    inputs = ["celsius [C]", "other [degC]", "kelvin [K]", "flux [W/m\u00b2]"]
    arguments = {"a": lag(input_names=[f"u [{target}]"])}, {"a.u": link}, inputs
    if agrees:
        assert connect(*arguments).inputs == 4
    else:
        with pytest.raises(PbmorError, match="disagree"):
            connect(*arguments)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"a.u1": "tanh(v - b.y1)", "b.u1": "a.y1", "pi.error": 0}, "through a.u1, b.u1, a.y1, b.y1 is nonlinear"),
        ({"a.u1": "v + b.y1", "b.u1": "a.y1", "pi.error": 0}, "through a.u1, b.u1, a.y1, b.y1 has the gain 1"),
        ({"a.u1": "pi.command", "b.u1": 0, "pi.error": "v - a.y1"}, "the loop through pi.error is nonlinear"),
        ({"a.u1": "v + (1 + 0*k)*b.y1/k*k", "b.u1": "a.y1", "pi.error": 0}, "has the gain 1"),
    ],
)
def test_loops_without_one_solution_are_refused_by_name(links, message):
    parts = {"a": lag(D=1), "b": lag(D=1), "pi": pi_controller(1, 1, (0, 1))}
    with pytest.raises(PbmorError, match=message):
        connect(parts, links, ["v"], parameters={"k": (1, 2)})


def test_the_controller_against_its_textbook_equations():
    def command(e, integral):
        return np.clip(2 * e + integral, -1, 1.5)

    def rates(t, x):
        e = 2 * (t < 5) - x[0]
        return [command(e, x[1]) - x[0], 2 / 0.5 * e + (command(e, x[1]) - 2 * e - x[1]) / 0.5]

    parts = {"plant": lag(), "pi": pi_controller("K", 0.5, (-1, 1.5), parameters={"K": (1, 3)})}
    loop = connect(parts, {"plant.u1": "pi.command", "pi.error": "r - plant.y1"}, ["r"])
    y, integral = integrated(rates, [0, 0])
    expected = np.c_[y, command(2 * (TIMES < 5) - y, integral)]
    assert loop.simulate(["2*(t < 5)"], TIMES, 2, tolerance=1e-7) == pytest.approx(expected, abs=1e-5)
    assert expected[20, 1] == -1  # at once. An integral that had wound up would hold the upper limit


def test_a_controller_without_limits_is_linear():
    assert pi_controller(2, 4).frequency_response([3]).item() == pytest.approx(2 * (1 + 1 / (4 * 3j)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1, 0), "integral_time must be positive"), ((1, 1, (2, 1)), "limits must be"), (("K", 1), "gain: .*'K'")],
)
def test_mistakes_in_the_controller(arguments, message):
    with pytest.raises(PbmorError, match=message):
        pi_controller(*arguments)
