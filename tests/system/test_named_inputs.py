"""Coefficients that name inputs: what is accepted, and that the bilinear form is the same system."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from machines import Motor, damped_chain

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.api.system import as_public
from pbmor.expressions.factors import separated
from pbmor.expressions.syntax import evaluate, names_in, parse
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import dense

U, P = np.array([1.3, -0.7, 24.0]), [2.2, 0.9]


def lag(**changes):
    terms = {"A": {"-flow": 1}, "f": {"flow*T_in": 1}, "C": 1, "input_names": ["flow [kg/s]", "T_in"]}
    return BilinearSystem(**terms | changes)


def assert_is_the_motor(system, motor):
    at, T = system.matrices(P, inputs=U), np.linspace(10, 30, system.order)
    rate = (at.A + np.tensordot(U, at.N, 1)) @ T + at.B @ U + at.f
    assert np.linalg.solve(dense(at.E), rate) == pytest.approx(motor.rate(T, U, P), rel=1e-12)
    assert motor.output(T, U, P) == pytest.approx(at.C @ T + at.D @ U, rel=1e-12)


def test_the_matrices_at_given_inputs():
    assert_is_the_motor((motor := Motor()).system, motor)
    assert motor.system.inputs == 3
    with pytest.raises(PbmorError, match=r"A depends on the input\(s\) speed, current"):
        _ = motor.system.matrices(P).A
    assert motor.system.matrices(P).E.shape == (12, 12)


def test_the_bilinear_form_is_undone_exactly():
    motor = Motor()
    form = prepare(motor.system, Purpose.ANALYSIS)
    assert not form.system.named_inputs
    back = as_public(form.restore(form.system))
    assert_is_the_motor(back, motor)
    assert (back.input_names, back.output_names) == (motor.system.input_names, motor.system.output_names)
    assert np.array_equal(back.input_range, motor.system.input_range)


ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "u", "v", "2"]),
    lambda parts: st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts) | parts.map("sin({})".format),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(ARITHMETIC)
def test_separated_factors_add_up_to_the_expression(text):
    values = {"a": 1.1, "b": 2.3, "u": 0.61, "v": 1.7}
    with np.errstate(all="ignore"):
        try:
            parts = separated(tree := parse(text, values), "uv")
        except PbmorError:  # a constant part divides by zero
            return
        whole, total = evaluate(tree, values), sum(evaluate(a, values) * evaluate(g, values) for a, g in parts)
    assert not any(names_in(a) & {"u", "v"} for a, _ in parts)
    assert not np.isfinite([whole, total]).all() or total == pytest.approx(whole, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("text", "is_shared"), [("-(k + 2*flow**0.8/k)*k", True), ("-(k + flow)**0.8", False)])
def test_samples_share_their_signals_where_the_arithmetic_allows(text, is_shared):
    form = prepare(lag(A={text: 1}, parameters={"k": (1, 2)}), Purpose.ANALYSIS)
    assert form.system.dependent_inputs.vary_with_parameters != is_shared


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"E": {"1 + flow": 1}}, "E cannot depend on an input.*flow"),
        ({"x0": {"T_in": 1}}, "x0 cannot depend on an input.*T_in"),
        ({"H": {"flow": 1}}, "H cannot depend on an input"),
        ({"parameters": {"flow": (0, 1)}}, "'flow' is the name of an input and of a parameter"),
        (
            {"input_names": ["flow", "T_in", "e"], "D": {"e": [1, 0, 0]}},
            "'e' is the name of an input and of a constant",
        ),
        ({"A": {"-flwo": 1}}, "unknown name 'flwo'; did you mean 'flow'"),
        ({"A": {"-flow**0.8": 1}, "input_range": 1}, r"A: .*'-flow\*\*0.8' is not finite at flow = -1"),
        ({"A": {"-1/flow": 1}, "input_range": [0, 1]}, "not finite at flow = 0"),
        ({"C": {"1/(flow - 0.3)^2": 1}, "input_range": [0, 1]}, r"C: .* not finite where flow - 0\.3 = 0"),
        ({"f": {"tan(2*flow)": 1}, "input_range": [0, 1]}, "not finite where cos"),
        ({"A": -1, "f": 1}, "there is no B, and no coefficient names an input"),
        ({"A": -1, "f": 1, "input_names": None}, "there is no B"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(PbmorError, match=message):
        lag(**changes)


def test_a_wider_range_for_reduce_is_checked_too():
    with pytest.raises(PbmorError, match="not finite at flow = -1"):
        pbmor.reduce(lag(A={"-sqrt(flow)": 1}), order=1, input_range=1)


def test_the_mass_of_a_structure_names_no_input():
    with pytest.raises(PbmorError, match="mass cannot depend on an input"):
        damped_chain(mass={"1 + valve": np.eye(6)})


def test_a_model_that_names_no_input_may_still_call_one_like_a_parameter():
    with pytest.warns(pbmor.PbmorWarning, match="does not stand for the input"):
        system = BilinearSystem(A={"-fan": 1}, B=1, C=1, parameters={"fan": (1, 5)}, input_names=["fan"])
    assert system.steady_state([1], 4) == pytest.approx([0.25])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_only_a_model_that_names_inputs_is_saved_in_the_new_format(suffix, tmp_path):
    (motor := Motor()).system.save(tmp_path / f"m.{suffix}")
    assert_is_the_motor(pbmor.load(tmp_path / f"m.{suffix}"), motor)
    for system, version in ((motor.system, 4), (lag(A=-1, f=None, B=[[1, 1]]), 1)):
        system.save(tmp_path / "v.npz")
        assert json.loads(str(np.load(tmp_path / "v.npz")["pbmor"]))["format_version"] == version


def test_a_description_names_inputs(tmp_path):
    np.savez(tmp_path / "m.npz", K=np.diag([1.0, 2]), inlet=[1, 3], heater=[[0, 0, 1], [0, 0, 1]], C=[1, 1])
    text = "matrices: m.npz\ninput_names: [flow, 'T_in [K]', heater]\nA: -(1 + flow^0.8)*K\nf: flow*T_in*inlet\n"
    for B, heat in (("", 0), ("B: 0", 0), ("B: heater", 7)):  # a variable hides the input of its name
        (tmp_path / "m.yaml").write_text(text + B)
        expected = ((2 * 5 + heat) + (2 * 5 * 3 + heat) / 2) / (1 + 2**0.8)
        assert pbmor.load(tmp_path / "m.yaml").steady_state([2, 5, 7]) == pytest.approx([expected])
    (tmp_path / "m.yaml").write_text(text + "E: flow*K")
    with pytest.raises(PbmorError, match=r"m\.yaml: E cannot depend on an input"):
        pbmor.load(tmp_path / "m.yaml")


def test_a_number_in_the_file_does_not_hide_an_input_in_silence(tmp_path):
    np.savez(tmp_path / "m.npz", K=np.eye(2), B=[1, 1], C=[1, 1], flow=3.0)
    (tmp_path / "m.yaml").write_text("matrices: m.npz\ninput_names: [flow]\nA: -flow*K")
    with pytest.warns(pbmor.PbmorWarning, match="flow is the number in the file"):
        pbmor.load(tmp_path / "m.yaml")
