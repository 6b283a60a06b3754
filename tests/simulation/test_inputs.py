import numpy as np
import pytest

from pbmor import BilinearSystem, PbmorError
from pbmor.simulation.integrators.lanes import layout as pencil

INTEGRATOR = BilinearSystem(A=0, B=1, C=1)


@pytest.mark.parametrize(
    ("signal", "area"),
    [
        ("pulse(t, 3.3, 3.3 + 1e-7)", 1e-7),
        ("step(t - 7) - step(t - 7.00001)", 1e-5),
        ("(t > 2.5)*(t < 2.5001)", 1e-4),
        ("abs(t - 4.321) < 1e-6", 2e-6),
        ("max(0, 1 - 1e5*abs(t - 6.1))", 1e-5),
        ("exp(-((t - 5)/1e-6)^2)", np.sqrt(np.pi) * 1e-6),
        ("exp(-((t - 1.2345)/1e-5)^2)", np.sqrt(np.pi) * 1e-5),
        ("tanh((t - 2)/1e-6) - tanh((t - 2.00001)/1e-6)", 2e-5),
        ("mod(t, 0.7) < 1e-5", 15e-5),
        ("sin(t) > 1 - 1e-8", 4 * np.arccos(1 - 1e-8)),
        ("sign(sin(50*t))", (500 % (2 * np.pi) - 2 * (500 % np.pi)) / 50),
        ("sin(1000*pi*t) > 0.9", 10 * np.arccos(0.9) / np.pi),
        (lambda t: np.max(t, 0), 50),
        (lambda t: np.array([t]), 50),
        ("floor(3*t)", 145),
        ("sqrt(t)", 2 / 3 * 10**1.5),
        (([0, 4, 4.000001, 4.000002, 10], [0, 0, 1, 0, 0]), 1e-6),
        (([0, 4, 4, 10], [0, 0, 1, 1]), 6),
        (lambda t: 1.0 if 3 < t < 3.001 else 0.0, 1e-3),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_pulse_is_stepped_over(signal, area):
    assert INTEGRATOR.simulate([signal], [0, 10])[-1, 0] == pytest.approx(area, rel=1e-5, abs=0)


def test_measured_samples_are_joined_by_straight_lines():
    rng = np.random.default_rng(0)
    times, values = np.r_[0, np.sort(rng.random(2000)), 1], rng.random(2002)
    assert INTEGRATOR.simulate([(times, values)], [1])[0, 0] == pytest.approx(np.trapezoid(values, times), rel=1e-9)


@pytest.mark.parametrize(
    ("inputs", "times", "message"),
    [
        (["log(t - 1)"], [0, 2], "input 1: it is not finite"),
        (["sin(x)"], [0, 1], "input 1: .*unknown name 'x'"),
        (["sin(1e12*t)"], [0, 1], r"needs about 1.6e\+11 polynomial pieces"),
        ([([0, 1], [0, 1])], [0, 2], "cover t = 0 to 1"),
        ([lambda t: 1j * t], [0, 1], "one real number"),
        ([1, 1], [0, 1], "1 input"),
        ([1], [1, 0], "ascending"),
    ],
)
def test_refusals(inputs, times, message):
    with pytest.raises(PbmorError, match=message):
        INTEGRATOR.simulate(inputs, times)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("lanes", [True, False])
def test_a_very_gentle_start_does_not_stall(start, lanes, monkeypatch):
    monkeypatch.setattr(pencil, "MAX_DENSE", 400 * lanes)
    outputs = INTEGRATOR.replaced().simulate([f"max(t - {start}, 0)^9"], [2], tolerance=1e-8)
    assert outputs[0, 0] == pytest.approx((2 - start) ** 10 / 10, rel=1e-8)


def test_a_repeated_call_follows_whatever_has_changed():
    A, times, values = np.array([[-1.0]]), np.array([1.0]), np.ones(2)
    lag = BilinearSystem(A=A, B=1, C=1)
    rise = 1 - np.exp(-1)
    assert lag.simulate([1], times) == pytest.approx(rise, rel=1e-5)
    assert lag.simulate([2], times) == pytest.approx(2 * rise, rel=1e-5)
    assert lag.simulate([([0, 1], values)], times) == pytest.approx(rise, rel=1e-5)
    values *= 3
    assert lag.simulate([([0, 1], values)], times) == pytest.approx(3 * rise, rel=1e-5)
    times *= 2
    assert lag.simulate([1], times) == pytest.approx(1 - np.exp(-2), rel=1e-5)
    A *= 5  # the system has its own copy, so what it reports and what it simulates still agree
    assert (lag.matrices().A, lag.simulate([1], [1])) == (-1, pytest.approx(rise, rel=1e-5))
