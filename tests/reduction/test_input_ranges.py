"""Every verdict is for the declared range of the inputs."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import relative
from offset_models import laplacian
from scipy.special import gammainc

import pbmor
from pbmor import BilinearSystem, PbmorWarning
from pbmor.cli.describe import description_lines
from pbmor.spectrum.slow_modes import slow_modes

UNIT, K, TIMES = np.eye(12), 144 * laplacian(12).toarray(), np.linspace(0, 3, 31)


def reactor(**more):
    """It is unstable unless the first input, its cooling, exceeds 6.63."""
    terms = {"A": 15 * UNIT - K, "N": [-UNIT, None], "B": np.c_[0 * UNIT[0], UNIT[3]], "C": UNIT[8]}
    return BilinearSystem(**terms | {"input_range": [(10, 20), (0, 1)], "input_names": ["cooling", "heat"]} | more)


def stability_line(system):
    return next(line for line in description_lines(system) if line.startswith("stability"))


@pytest.mark.slow
@pytest.mark.parametrize("as_option", [False, True])
def test_a_pipe_whose_flow_never_stops(as_option):
    n, declared = 40, {"input_range": [(0.2, 1), (0, 1)]}
    carry = n * sp.diags_array([-1.0, 1.0], offsets=[0, -1], shape=(n, n))
    terms = {"A": 0 * carry, "N": [carry, None], "B": np.c_[np.zeros(n), n * np.eye(n)[0]], "C": np.eye(n)[-1]}
    pipe = BilinearSystem(**terms, time_scale=6, **{} if as_option else declared)
    rom = pbmor.reduce(pipe, tolerance=1e-2, **declared if as_option else {})
    assert rom.order < 20
    assert rom.input_range.tolist() == [[0.2, 1], [0, 1]]
    assert relative(rom.simulate([0.5, 1], 2 * TIMES)[:, 0], 2 * gammainc(n, n * TIMES)) < 1e-2


@pytest.mark.parametrize("method", ["auto", "balanced", "birka"])
def test_a_model_that_is_stable_only_within_its_range(method):
    rom = pbmor.reduce(reactor(), order=6, method=method)
    exact = [la.solve(3 * UNIT - K, la.expm((3 * UNIT - K) * t) - UNIT)[8, 3] for t in TIMES]
    assert rom.provenance["stable"]
    assert relative(rom.simulate([12, 1], TIMES)[:, 0], exact) < 1e-3


def test_the_verdict_names_the_input():
    pole = 15 - la.eigvalsh(K)[0]
    assert f"stable: the rightmost pole is {pole - 10:.4g}+0j (cooling = 10" in stability_line(reactor())
    heated = reactor(A=-K, N=[UNIT, None], input_range=[(0, 15), (0, 1)])
    assert f"unstable: the rightmost pole is {pole:.4g}+0j (cooling = 15" in stability_line(heated)
    with pytest.warns(PbmorWarning, match=r"unstable under a constant .*\(cooling = 15\); the full model is also"):
        assert not pbmor.reduce(heated, order=4, method="balanced").provenance["stable"]


def test_a_string_under_tension_has_no_rigid_modes():
    terms = {"mass": UNIT, "damping": UNIT, "stiffness": 0 * UNIT, "N_stiffness": [K], "B": UNIT[3], "C": UNIT[8]}
    slow = slow_modes(pbmor.models.second_order(**terms, input_range=(4, 9)))
    assert not slow.rigid.size
    assert slow.frequency == pytest.approx(np.sqrt(4 * la.eigvalsh(K)[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([600, 1], r"input cooling = 600 lies outside its range \[10, 20\]"),
        ([12, "-2*pulse(t, 0.41, 0.42)"], "input heat = -2 lies outside"),
        ([12, ([0, 0.55, 3], [0, 1.5, 0])], "input heat = 1.5 lies outside"),
    ],
)
def test_a_reduced_model_warns_outside_its_range(tmp_path, inputs, message):
    pbmor.reduce(reactor(), order=4, method="balanced").save(tmp_path / "rom.npz")
    rom = pbmor.load(tmp_path / "rom.npz")
    with pytest.warns(PbmorWarning, match=message):
        rom.simulate(inputs, TIMES)
    reactor().simulate(inputs, TIMES)
    rom.simulate(["15 + 5*sin(9*t)", "t > 1"], TIMES)
    rom.simulate([10, lambda t: float(t > 1.234)], TIMES)


def test_typical_inputs_widen_the_range():
    rom = pbmor.reduce(reactor(time_scale=3), tolerance=1e-2, typical_inputs=[[12, "3*(t > 1)"]])
    assert rom.input_range.ravel() == pytest.approx([10, 20, 0, 3])
