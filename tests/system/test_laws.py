"""Pointwise laws: what is accepted and stored, and that nothing drops one in silence."""

import inspect
import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import skfem
from literal import relative
from nonlinear_models import SIGNALS, Reactor, hardening_chain, with_law
from scipy.integrate import solve_ivp
from skfem.helpers import dot, grad

import pbmor
from pbmor import BilinearSystem, PbmorError

GOOD = {"law": "-k*T**4", "of": {"T": np.eye(2, 3)}, "into": np.eye(3, 2)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"law": "-k*Temp**4"}, "law 1: in .*unknown name 'Temp'"),
        ({"law": "__import__('os')"}, "law 1"),
        ({"law": lambda T: T}, "'law' is an expression as text"),
        ({"of": {"k": np.eye(2, 3)}}, "'k' under 'of' is also the name of a parameter or an input"),
        ({"of": {"T": np.eye(2, 3), "power": np.eye(2, 3)}}, "'power' under 'of' is also"),
        ({"of": {"T 1": np.eye(2, 3)}}, "cannot name an argument"),
        ({"of": np.eye(2, 3)}, "'of' must map each"),
        ({"of": {"T": np.eye(3, 2)}}, r"of: T has shape \(3, 2\).*did you mean its transpose"),
        ({"of": {"T": np.eye(2, 3), "c": np.eye(3)}}, "one row for each point, but T has 2, c has 3"),
        ({"of": {"T": np.full((2, 3), np.nan)}}, "NaN"),
        ({"into": np.eye(2, 3)}, r"into has shape \(2, 3\), but must have shape \(3, 2\)"),
        ({"into": None}, "'into' is missing"),
        ({"onto": 1}, "unknown key 'onto'; did you mean 'into'"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(PbmorError, match=message):
        BilinearSystem(
            A=-np.eye(3),
            B=np.ones(3),
            C=np.ones(3),
            pointwise=[GOOD | changes],
            parameters={"k": (0, 1)},
            input_names=["power"],
        )


def test_a_name_in_a_law_is_an_input_or_a_parameter_but_not_both():
    with pytest.raises(PbmorError, match="'k' is the name of an input, and of a parameter"):
        with_law("-k*x", parameters={"k": (1, 2)}, input_names=["k"])


def test_a_law_that_a_constraint_would_have_to_be_solved_for_is_refused():
    system = BilinearSystem(
        E=np.diag([1, 1, 0]),
        A=-np.eye(3),
        B=np.ones(3),
        C=np.ones(3),
        pointwise=[{"law": "-T**3", "of": {"T": np.eye(3)}, "into": np.eye(3)}],
    )
    with pytest.raises(PbmorError, match="acts on a constraint and reads a state without mass"):
        system.simulate([1], [1])


REFUSALS = {
    "transfer_function": lambda system: system.transfer_function([1]),
    "frequency_response": lambda system: system.frequency_response([1]),
    "state_space": lambda system: system.state_space(),
    "h2_norm": lambda system: system.h2_norm(),
    "foster": lambda system: system.foster(),
    "cauer": lambda system: system.cauer(),
    "interpolate": pbmor.interpolate,
    "balanced": lambda system: pbmor.reduce(system, order=1, method="balanced"),
    "birka": lambda system: pbmor.reduce(system, order=1, method="birka"),
    "carleman": lambda system: pbmor.models.carleman(A1=-1, A2=0.1, B=1, C=1, pointwise=system.pointwise),
}
# Each of the others has a test of its result with a law, here or beside those of simulation, reduction and export.
SERVED = {"matrices", "replaced", "simulate", "states", "steady_state", "expand", "write_field", "save"}
SERVED |= {"export", "casadi", "stepper", "terms"}


@pytest.mark.parametrize("name", REFUSALS)
def test_what_needs_a_bilinear_system_refuses(name):
    with pytest.raises(PbmorError, match="pointwise"):
        REFUSALS[name](with_law("-x**3", A=-1, input_range=1))


def test_no_public_method_is_left_out():
    methods = {name for name, _ in inspect.getmembers(BilinearSystem, inspect.isfunction) if not name.startswith("_")}
    assert methods <= SERVED | REFUSALS.keys()


def test_copies_and_summaries_keep_the_law():
    system = with_law("-x**3")
    assert system.replaced(time_scale=3).steady_state([8]) == pytest.approx([2])
    assert with_law("-x", pointwise=[dict(system.pointwise[0])]).steady_state([8]) == pytest.approx([2])
    assert system.matrices().pointwise[0]["law"] == "-x**3"
    assert "-x**3, at 1 point" in system._repr_html_()
    assert system.state_space(inputs=[8]).A.ravel() == pytest.approx([-12])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_saved_model_is_the_same(suffix, tmp_path):
    for system, inputs, p in ((Reactor(8).system, SIGNALS, [1, 300]), (hardening_chain(), ["sin(t)"], 2)):
        system.save(path := tmp_path / f"m.{suffix}")
        assert np.array_equal(pbmor.load(path).simulate(inputs, [1, 2], p), system.simulate(inputs, [1, 2], p))
    if suffix == "mat":
        assert "A" not in scipy.io.loadmat(path)
    else:
        assert json.loads(str(np.load(path)["pbmor"]))["format_version"] == 5


def test_a_description_reads_the_matrices_from_files(tmp_path):
    scipy.io.mmwrite(tmp_path / "top.mtx", sp.coo_array([[0, 1.0]]))
    np.savez(tmp_path / "m.npz", G=[[1, -1]], B=[[1, 0], [0, 0]], C=np.eye(2))
    text = """
        matrices: [m.npz, top.mtx]
        parameters: {eps: [0.1, 1]}
        input_names: [power, T_wall]
        A: 0
        x0: 1
        pointwise:
          - {law: -eps*(T^4 - T_wall^4), of: {T: top}, into: 0.5*top.T}
          - {law: -drop, of: {drop: G}, into: G'}
    """
    (tmp_path / "m.yaml").write_text(inspect.cleandoc(text))
    assert pbmor.load(tmp_path / "m.yaml").steady_state([1.5, 1], 0.2) == pytest.approx([3.5, 2])
    for good, bad, message in (("0.5*top.T", "eps*top.T", "move that into the law"), ("T: top", "T: tip", "'tip'")):
        (tmp_path / "m.yaml").write_text(inspect.cleandoc(text).replace(good, bad))
        with pytest.raises(PbmorError, match=f"m.yaml: pointwise, law 1: .*{message}"):
            pbmor.load(tmp_path / "m.yaml")


@pytest.mark.parametrize("kind", [skfem.Basis, skfem.FacetBasis])
def test_quadrature_points_give_the_forms_that_scikit_fem_assembles(kind):
    basis = kind(skfem.MeshTri().refined(2), skfem.ElementTriP2())
    x = np.random.default_rng(0).uniform(1, 2, basis.N)
    values, gradients, weights = pbmor.models.quadrature(basis)
    form = skfem.LinearForm(lambda v, w: w["T"] ** 4 * v + dot(grad(w["T"]), grad(v)) / w["T"])
    found = values.T @ weights @ (values @ x) ** 4 + sum(G.T @ weights @ (G @ x / (values @ x)) for G in gradients)
    assert relative(found, form.assemble(basis, T=basis.interpolate(x))) < 1e-13
    with pytest.raises(PbmorError, match="scalar element"):
        pbmor.models.quadrature(kind(basis.mesh, skfem.ElementVector(skfem.ElementTriP1())))


def test_the_plate_radiates_all_its_heat_at_rest():
    plate, u, p = pbmor.models.hot_plate(6, 2), [100, 200, 300, 350], [0.5, 120]
    top = plate.states(u, [1e5], p, tolerance=1e-8)[0, 1::2]
    assert 5.67e-8 * 0.5 * 0.15**2 * np.mean(top**4 - 350.0**4) == pytest.approx(600, rel=1e-6)
    assert plate.steady_state(u, p) == pytest.approx(top[[0, -6, -1]], rel=1e-7)


@pytest.mark.parametrize(
    ("lines", "rest"),
    [("f: u^2*b", 4), ("pointwise: [{law: u^4 - T^4, of: {T: b.T}, into: b}]", max(np.roots([1, 0, 0, 1, -16]).real))],
)
def test_a_variable_b_that_serves_elsewhere_is_not_also_B(lines, rest, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"K": np.eye(2), "b": [[1.0], [0]], "c": [[1.0, 0]]})
    (tmp_path / "m.yaml").write_text(f"matrices: m.mat\nA: -K\nC: c\ninput_names: [u]\n{lines}\n")
    assert pbmor.load(tmp_path / "m.yaml").steady_state([2]) == pytest.approx([rest])


@pytest.mark.slow
def test_a_heat_capacity_that_depends_on_the_temperature():
    """With c = 1 + T, the enthalpy is T + T^2 / 2."""
    n, times = 40, np.linspace(0, 3, 31)
    one, zero = np.eye(n), np.zeros((n, n))
    K = 160 * (2 * one - np.eye(n, k=1) - np.eye(n, k=-1))
    fom = pbmor.BilinearSystem(
        E=np.block([[one, zero], [zero, zero]]),
        A=np.block([[zero, -K], [zero, -one]]),
        B=np.repeat([1, 0], n),
        C=np.repeat([0, 1 / n], n),
        pointwise=[{"law": "sqrt(1 + 2*h) - 1", "of": {"h": np.c_[one, zero]}, "into": np.r_[zero, one]}],
        input_range=[0, 5],
        time_scale=3,
    )
    exact = solve_ivp(
        lambda _, T: (5 - K @ T) / (1 + T), (0, 3), np.zeros(n), "LSODA", times, rtol=1e-9, atol=1e-10
    ).y.mean(axis=0)
    assert np.abs(pbmor.reduce(fom, tolerance=1e-3).simulate([5], times)[:, 0] - exact).max() < 1e-3 * exact.max()
