"""Runs of any length: every integrator carries its state from one window to the next."""

import tracemalloc

import numpy as np
import pytest
from cubes import cube
from literal import RandomSystem, heat_rod, relative
from machines import Motor
from nonlinear_models import Reactor
from offset_models import string, with_massless_nodes
from quadratic_models import random_quadratic
from scipy.signal import lfilter

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.inputs import forcing, pieces
from pbmor.simulation import simulator
from pbmor.simulation.integrators import krylov
from pbmor.simulation.simulator import Simulator
from pbmor.system.evaluation import solver_cache

LAG = BilinearSystem(A=-1, B=1, C=1)
KNOTS = np.insert(np.linspace(0, 1.5, 31), [7, 14], [0.35, 0.7])  # with two jumps, each at the end of a window
KINDS = {
    "propagator": lambda: RandomSystem(5).system,
    "lanes": lambda: RandomSystem(5).system,
    "radau": lambda: RandomSystem(5).system,
    "taylor_series": lambda: pbmor.models.rc_ladder(5),
    "recycling": lambda: cube(flow=8, side=4),
    "krylov": lambda: string(40),
    "laws": lambda: Reactor(5).system,
    "quadratic": lambda: random_quadratic(4),
    "products with parameters": lambda: Motor(5).system,
    "constraints": lambda: with_massless_nodes(9, parametric=True, N=[0.5 * np.eye(9), None])[0],
}


def log_for(system):
    low, high = (np.tile([0, 1], (system.inputs, 1)) if system.input_range is None else system.input_range).T
    return [(KNOTS, column) for column in np.random.default_rng(0).uniform(low, high, (len(KNOTS), system.inputs)).T]


def allow_only(integrator, order, monkeypatch):
    """Smaller systems, such as the projections of this one, keep all integrators."""
    others = Simulator._integrators
    monkeypatch.setattr(
        Simulator,
        "_integrators",
        lambda self: [getattr(self, f"_by_{integrator}")] if self.system.order == order else others(self),
    )
    monkeypatch.setattr(simulator, "has_costly_solves", lambda system: integrator == "recycling")
    monkeypatch.setattr(solver_cache, "solvers_that_fit", lambda system: 4)
    monkeypatch.setattr(simulator, "LARGE_ORDER", order)
    monkeypatch.setattr(krylov, "_CAPACITY", order // 2 - 1)


@pytest.mark.parametrize("times", [KNOTS, np.array([0.01, 1.33]), np.linspace(0, 1.5, 50)], ids=len)
@pytest.mark.parametrize("kind", KINDS)
def test_windows_do_not_change_the_result(kind, times, monkeypatch):
    system = KINDS[kind]()
    run = log_for(system), times, system.parameters.spread(2)
    whole = system.simulate(*run, tolerance=1e-7)
    monkeypatch.setattr(forcing, "WINDOW_PIECES", 7)
    if hasattr(Simulator, f"_by_{kind}"):
        allow_only(kind, system.order, monkeypatch)
    assert len(forcing.Forcing.of(run[0], times, 1e-5).later) >= 3
    assert relative(KINDS[kind]().simulate(*run) - whole[:, :1], whole - whole[:, :1]) < 1e-5


def test_gradients_estimates_and_ranges_across_windows(monkeypatch):
    rom = pbmor.reduce(Motor(8).system, order=4)
    run = log_for(rom), KNOTS, [2, 1]
    whole = *rom.simulate(*run, estimate=True), rom.simulate(*run, derivative="jacobian")
    monkeypatch.setattr(forcing, "WINDOW_PIECES", 7)
    in_windows = *rom.simulate(*run, estimate=True), rom.simulate(*run, derivative="jacobian")
    assert max(map(relative, in_windows, whole)) < 1e-3
    run[0][0][1][-2] = 9
    with pytest.warns(pbmor.PbmorWarning, match="speed = 9 lies outside"):
        rom.simulate(*run)


def test_only_the_samples_that_leave_a_domain_in_a_later_window_fail(monkeypatch):
    monkeypatch.setattr(forcing, "WINDOW_PIECES", 7)
    system = BilinearSystem(A=0, f={"sqrt(a - u)": 1}, C=1, input_names=["u"], parameters={"a": (0, 3)})
    with pytest.warns(pbmor.PbmorWarning, match="1 of 2 samples failed"):
        y = system.simulate(["t"], np.linspace(0, 2, 30), [[1], [2]])
    assert np.isnan(y[0]).all()
    assert y[1, -1, 0] == pytest.approx(2 / 3 * 2**1.5, rel=1e-4)


def test_an_hour_at_1_kHz_is_a_filter_and_takes_little_more_memory_than_its_arrays(monkeypatch):
    t = np.arange(3_600_001) / 1000
    power = np.r_[0, np.random.default_rng(0).uniform(0, 200, t.size - 1)]
    LAG.simulate([(t[:9999], power[:9999])], t[:9999])  # loading the kernel is left out
    steps = []
    monkeypatch.setattr("pbmor.simulation.integrators.propagator.propagation.doing", steps.append)
    tracemalloc.start()
    y = LAG.simulate([(t, power)], t)[:, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    decay = np.exp(-1e-3)
    late = 1 + np.expm1(-1e-3) / 1e-3
    assert relative(y, lfilter([late, 1 - decay - late], [1, -decay], power)) < 1e-10
    assert peak < 3 * y.nbytes
    assert "simulating, at t = 1.8e+03" in steps


def test_no_log_is_kept_once_its_run_is_over():
    t, system = np.arange(200_000) / 1000, BilinearSystem(A={"-1 - u": 1}, B=1, C=1, input_names=["u"])
    system.simulate([(t[:999], t[:999])], t[:999])
    tracemalloc.start()
    system.simulate([(t.copy(), np.sin(t) ** 2)], t[::100])
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left < t.nbytes / 2


def test_a_result_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setenv("PBMOR_MEMORY_GB", "0.1")
    with pytest.raises(PbmorError, match="a result of 20,000,000 numbers needs about 0.32 GB"):
        heat_rod(20).states([1, 1], np.arange(1e6))


@pytest.mark.slow
def test_an_hour_of_half_waves():
    """At the end of a period, the periodic solution has a closed form."""
    w, half = 100 * np.pi, np.exp(-0.01)
    at_rest = w * half * (1 + half) / (1 + w**2) / (1 - half**2)
    assert LAG.simulate(["max(0, sin(2*pi*50*t))"], [3600])[0, 0] == pytest.approx(at_rest, rel=1e-7)


@pytest.mark.parametrize("signal", ["mod(t, 0.02) < 0.005", "sin(100*pi*t) > 0.5", "floor(50*t) - 50*t + 1"])
def test_a_crowded_expression_is_searched_span_by_span(signal, monkeypatch):
    integral = BilinearSystem(A=0, B=1, C=1)
    monkeypatch.setattr("pbmor.inputs.features._MOST_POINTS", 6000)
    mean = {"m": 1 / 4, "s": 1 / 3, "f": 1 / 2}[signal[0]]
    assert integral.simulate([signal], [100])[0, 0] == pytest.approx(100 * mean, rel=1e-9)


@pytest.mark.parametrize(
    "signal", ["mod(t, 1e-9) < 5e-10", "sin(1e9*t) > 0", "floor(1e10*t)", "max(0, sin(1e9*mod(t, 1)))", "sin(exp(t))"]
)
def test_billions_of_pieces_are_refused_before_any_is_sought(signal, monkeypatch):
    monkeypatch.setattr("pbmor.inputs.features._bracketed", None)
    with pytest.raises(PbmorError, match="input 1: it needs about .* polynomial pieces, and the limit is 1e"):
        LAG.simulate([signal], [100])


GRAZING = ["sqrt(max(0, 0.350000001 - z))", "max(0, 1 - abs(z - 0.325)/0.025)", "max(0, 0.350000000001 - z)"]


@pytest.mark.parametrize("coefficient", GRAZING)
def test_a_wave_that_only_grazes_a_threshold(coefficient):
    wave = "(0.5 + 0.15*sin(t/44))"
    named = BilinearSystem(A=-0.01, f={f"1 + {coefficient}": 1}, C=1, input_names=["z"])
    plain = BilinearSystem(A=-0.01, B=[[1, 1]], C=1)
    assert named.simulate([wave], [3600])[0, 0] == pytest.approx(100, rel=1e-6)
    assert plain.simulate([1, coefficient.replace("z", wave)], [3600])[0, 0] == pytest.approx(100, rel=1e-6)


def test_without_the_bound_on_rounding_it_could_not_be_fitted(monkeypatch):
    monkeypatch.setattr(pieces, "_NOISE_FACTOR", 0)
    monkeypatch.setattr(pieces, "MAX_PIECES", 1e5)
    with pytest.raises(PbmorError, match="polynomial pieces"):
        LAG.simulate([GRAZING[0].replace("z", "(0.5 + 0.15*sin(t/44))")], [3599])
