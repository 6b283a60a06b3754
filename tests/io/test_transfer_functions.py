"""Other libraries' transfer functions, against their own factored form."""

import control
import numpy as np
import pytest
import scipy.signal
from scipy.special import gammainc

import pbmor

FACTORED = {
    "a lead on five lags": ([-2], [-1] * 5, 2),
    "an integrator and a resonance": ([-3, 0.5], [0, -0.1 + 2j, -0.1 - 2j, -40], 7),
    "as many zeros as poles": ([-1 + 3j, -1 - 3j, 0], [-1, -2, -300], -0.5),
}


@pytest.mark.parametrize("rate", [1e-9, 1 / 7200, 1, 1e10])
@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize("name", FACTORED)
def test_any_scale_of_time(name, library, rate):
    zeros, poles, gain = FACTORED[name]
    zeros, poles, gain = rate * np.array(zeros), rate * np.array(poles), gain * rate ** (len(poles) - len(zeros))
    given = scipy.signal.ZerosPolesGain(zeros, poles, gain)
    if library == "control":
        given = control.tf(gain * np.poly(zeros), np.poly(poles))
    omega = rate * np.array([0.03, 2, 50])
    exact = [gain * np.prod(s - zeros) / np.prod(s - poles) for s in 1j * omega]
    assert pbmor.convert(given).frequency_response(omega).ravel() == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("rate", [1e-9, 1 / 7200, 1e10])
def test_a_step_response_on_any_scale_of_time(rate):
    system, times = pbmor.convert(scipy.signal.ZerosPolesGain([-2 * rate], [-rate] * 5, rate**4)), np.linspace(0, 9, 10)
    exact = gammainc(4, times) + gammainc(5, times)
    assert system.simulate([1], times / rate)[:, 0] == pytest.approx(exact, abs=1e-4)


def test_the_states_are_scipys_and_a_static_gain_needs_none():
    given = scipy.signal.lti([1, 3], [2, 0.02, 5e-5])
    assert np.array_equal(pbmor.convert(given).matrices().C, given.to_ss().C)
    for gain in (scipy.signal.lti([2], [1]), scipy.signal.ZerosPolesGain([], [], 2), control.tf(2, 1)):
        assert pbmor.convert(gain).simulate([3], [1]).item() == 6


def test_a_filter_of_high_order():
    given = scipy.signal.ZerosPolesGain(*scipy.signal.butter(40, 1e-3, analog=True, output="zpk"))
    gains = np.abs(pbmor.convert(given).frequency_response([1e-4, 1e-3, 1.2e-3]).ravel())
    assert gains == pytest.approx([1, 0.5**0.5, (1 + 1.2**80) ** -0.5], rel=1e-9)


def test_several_inputs_and_outputs():
    given = control.tf(
        [[[1], [2, 0]], [[1, 3], [4]]], [[[1, 1, 1], [1, 5]], [[1, 1, 1], [1]]], outputs=["T[1]", "T[2]"]
    )
    system = pbmor.convert(given)
    assert (system.order, system.input_names, system.output_names) == (3, None, ("T[1]", "T[2]"))
    assert system.transfer_function([2j]) == pytest.approx(given(2j))
    column = pbmor.convert(scipy.signal.lti([[1, 3], [0, 2]], [1, 2, 5]))
    assert column.transfer_function([1])[:, 0] == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (control.tf([1, 0, 0], [1, 1]), "improper"),
        (scipy.signal.ZerosPolesGain([-1, -2], [-3], 1), "could not be given states"),
        (scipy.signal.ZerosPolesGain([], [-1 + 1j], 2), "conjugate pairs"),
    ],
)
def test_what_has_no_states_is_refused(given, message):
    with pytest.raises(pbmor.PbmorError, match=message):
        pbmor.convert(given)
