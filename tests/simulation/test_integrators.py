import functools
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from literal import RandomSystem, as_dense, heat_rod, relative, scipy_outputs

from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.compile import kernel_sources
from pbmor.inputs.forcing import Forcing
from pbmor.linalg.solvers import factorize
from pbmor.models import advection_diffusion, carleman, rc_ladder
from pbmor.simulation.integrators import radau, taylor
from pbmor.simulation.integrators.lanes import layout as pencil
from pbmor.simulation.integrators.lanes import rosenbrock
from pbmor.simulation.problem import BilinearProblem
from pbmor.simulation.runs import Runs, Status
from pbmor.simulation.simulator import Simulator
from pbmor.system.evaluation.matrices import Matrices

TIMES = np.linspace(0, 2, 41)


def runs_of(inputs, points, tolerance=1e-5, times=TIMES):
    return Runs.under(Forcing.of(inputs, times, tolerance), np.array(points, dtype=float))


def by_radau(system, runs, tolerance):
    return radau.simulate(functools.partial(BilinearProblem.at, system), runs, tolerance)


def u(t):
    return np.array([np.sin(5 * t), 1 - t])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("integrator", ["lanes", "radau"])
def test_the_tolerance_is_met_against_scipy(integrator, tolerance):
    model, p = RandomSystem(9, outputs=3), [1.2, -0.5]
    system, runs = model.system.replaced(D=None), runs_of(["sin(5*t)", "1 - t"], [p], tolerance)
    integrate = Simulator(system).lanes.simulate if integrator == "lanes" else lambda *a: by_radau(system, *a)
    outputs, status, _ = integrate(runs, tolerance)
    assert status == Status.OK
    assert relative(outputs[0], scipy_outputs(model.at(p) | {"D": np.zeros((3, 2))}, u, TIMES)) < tolerance


def test_the_general_integrator_takes_any_problem():
    class Logistic:
        """2 x' = u x (1 - x) from x = 0.1, which is neither bilinear nor at rest."""

        start, outputs, fastest_rate, rounding = np.array([0.1]), 1, 3.0, 0.0
        guards = ()

        def mass(self, X):
            return 2 * X

        def rates(self, X, u):
            return u * X * (1 - X)

        def factorize(self, s, x, u):
            return factorize(np.array([2 * s - u * (1 - 2 * x)]), "K")

        def observe(self, X):
            return X

    outputs = radau.simulate(lambda _: Logistic(), runs_of([6], [[]]), 1e-7).outputs
    assert relative(outputs[0, :, 0], 1 / (1 + 9 * np.exp(-3 * TIMES))) < 1e-7


def test_feedthrough_and_shapes():
    model, points = RandomSystem(5, outputs=3), np.array([[1.2, -0.5], [0.6, 0.9]])
    outputs = model.system.simulate(["sin(5*t)", lambda t: 1 - t], TIMES, points)
    assert outputs.shape == (2, 41, 3)
    assert relative(outputs[1], scipy_outputs(model.at(points[1]), u, TIMES)) < 1e-5
    assert model.system.simulate([1, 1], [0.5], {"a": 1, "b": 0}).shape == (1, 3)


def test_each_run_feeds_its_own_input_through():
    forcings = [Forcing.of([level], TIMES, 1e-5) for level in (1, 3)]
    runs = Runs(points=np.empty((2, 0)), forcings=forcings, which=np.array([1, 0]))
    outputs = Simulator(BilinearSystem(A=-1, B=0, C=1, D=2))(runs, 1e-5).outputs
    assert outputs[:, -1, 0].tolist() == [6, 2]


def test_an_unconfirmed_tolerance_is_admitted():
    """The output is the difference of two equal states, and so is rounding alone."""
    system = BilinearSystem(A=-np.eye(2), B=[0.1, 0.3], C=[3, -1])
    with pytest.warns(PbmorWarning, match="could not be confirmed"):
        system.simulate([1], TIMES)


def test_the_lane_kernel_has_order_five(monkeypatch):
    """With so loose a tolerance, the longest step alone sets the error."""
    model, p, errors = RandomSystem(4, coupling=2), [1.0, 0.5], []
    exact = scipy_outputs(model.at(p), lambda t: np.array([np.sin(t), np.cos(t)]), np.array([0, 1.0]))
    monkeypatch.setattr(rosenbrock, "refine", lambda integrate, runs, *_: integrate(np.arange(runs.size), 1.0, 0))
    monkeypatch.setattr(rosenbrock, "_settings", rosenbrock._settings.__wrapped__)
    for steps in (10, 20):
        monkeypatch.setattr(rosenbrock, "longest_step", lambda level, steps=steps: 0 * level + 1.0001 / steps)
        errors.append(relative(model.system.simulate(["sin(t)", "cos(t)"], [0, 1], p), exact))
    assert np.log2(errors[0] / errors[1]) > 4.5


def test_sparse_lanes_agree_with_the_general_integrator():
    system = advection_diffusion(5)
    runs, simulator = runs_of(["sin(t)", "cos(3*t)", -1, 0.5], system.parameters.spread(3), 1e-7), Simulator(system)
    assert not simulator.lanes.layout.pencil.is_dense
    assert relative(simulator(runs, 1e-7).outputs, by_radau(system, runs, 1e-7).outputs) < 2e-7


@pytest.mark.parametrize("seed", range(3))
def test_sparse_lanes_on_unsymmetric_patterns(seed):
    rng, n = np.random.default_rng(seed), 60
    A, N = (sp.random_array((n, n), density=0.03, rng=rng) for _ in range(2))
    A = A - sp.diags_array(np.geomspace(2, 1e5, n))
    system = BilinearSystem(A=A, N=[N, None], B=rng.random((n, 2)), C=rng.random(n))
    exact = scipy_outputs(as_dense(system.matrices()), u, TIMES)
    assert relative(system.simulate(["sin(5*t)", "1 - t"], TIMES), exact) < 1e-5


@pytest.mark.parametrize("rate", [1, 1e4, 1e9])
def test_stiff_closed_form(rate):
    exact = rate * (rate * np.sin(3 * TIMES) - 3 * np.cos(3 * TIMES) + 3 * np.exp(-rate * TIMES)) / (rate**2 + 9)
    assert relative(BilinearSystem(A=-rate, B=rate, C=1).simulate("sin(3*t)", TIMES)[:, 0], exact) < 1e-5


def test_growing_outputs_keep_the_tolerance():
    outputs = BilinearSystem(A=-1, N=[1], B=1, C=1).simulate([6], TIMES)
    assert relative(outputs[:, 0], 6 / 5 * np.expm1(5 * TIMES)) < 1e-5


def test_a_sample_does_not_depend_on_its_batch():
    system, inputs = advection_diffusion(4), ["sin(t)", 1, -1, 0.5]
    points = system.parameters.random(19, np.random.default_rng(0))
    together = system.simulate(inputs, TIMES, points)
    assert np.array_equal(together[5:8], system.simulate(inputs, TIMES, points[5:8]))
    assert np.array_equal(together[18], system.simulate(inputs, TIMES, points[18]))


def test_lanes_hand_over_when_pivoting_is_needed():
    swap = np.array([[0.0, 1], [1, 0]])
    system = BilinearSystem(E={"p": swap}, A=-swap, B=[1, 2], C=[1, 0], parameters={"p": (1, 2)})
    assert Simulator(system, is_scaled=True).lanes.simulate(runs_of([1], [[1]]), 1e-5).status == Status.DECLINED
    assert relative(system.simulate([1], TIMES, 1)[:, 0], -2 * np.expm1(-TIMES)) < 1e-5


def test_large_factors_hand_over_and_radau_reuses_its_own(monkeypatch):
    monkeypatch.setattr("pbmor.simulation.simulator.MAX_ORDER", 0)
    system, inputs = heat_rod(200), ["sin(5*t)", "1 - t"]
    by_lanes, counts = system.simulate(inputs, TIMES), {"try_step": 0, "factorize": 0}

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update({name: counts[name] + 1}) or original(*a))

    count(radau.Stepper, "try_step")
    count(Matrices, "factorize")
    monkeypatch.setattr(pencil, "MAX_FACTOR_ENTRIES", 10)
    assert relative(heat_rod(200).simulate(inputs, TIMES), by_lanes) < 1e-5
    assert 0 < counts["factorize"] / 2 < counts["try_step"] / 3


def banded_quadratic(width, rate=1.0):
    rng, n = np.random.default_rng(width), 11
    A1 = np.triu(np.tril(rng.standard_normal((n, n)), width), -width) - 5 * np.eye(n)
    B = {"p": rng.standard_normal((n, 2))}
    matrices = {"A2": rng.standard_normal((n, n * n)) / n, "B": B, "C": rng.standard_normal((2, n))}
    return carleman(A1={"p": rate * A1}, **matrices, parameters={"p": (1, 2)})


@pytest.mark.parametrize("width", [0, 1, 3])
def test_the_carleman_kernel_agrees_with_the_assembled_system(width):
    system = banded_quadratic(width)
    outputs, status, _ = taylor.simulate(system.expanded_from, runs_of(["sin(5*t)", "1 - t"], [[1.5]], 1e-8), 1e-8)
    assert status == Status.OK
    assert relative(outputs[0], scipy_outputs(as_dense(system.matrices(1.5)), u, TIMES)) < 1e-8


@pytest.mark.parametrize("signal", ["pulse(t, 0.5, 0.501)", "step(t - 1)*(t - 1)^5"])
def test_the_carleman_kernel_starts_from_rest_at_any_time(signal):
    system = rc_ladder(9)
    general = BilinearSystem(**system.matrices(40).by_name()).simulate(signal, TIMES, tolerance=1e-8)
    assert relative(system.simulate(signal, TIMES, 40), general) < 1e-5


@pytest.mark.parametrize("shape", [{"width": 7}, {"width": 1, "rate": 1e5}])
def test_the_carleman_kernel_hands_over_when_wide_or_stiff(shape):
    system = banded_quadratic(**shape)
    response = taylor.simulate(system.expanded_from, runs_of([1, 1], [[1.5]]), 1e-5)
    assert response is None or response.status == Status.DECLINED
    exact = scipy_outputs(as_dense(system.matrices(1.5)), u, TIMES)
    assert relative(system.simulate(["sin(5*t)", "1 - t"], TIMES, 1.5), exact) < 1e-5


@pytest.mark.parametrize("pole", [1e3, 1e12])
def test_divergence_is_reported(pole):
    system = BilinearSystem(A={"p": 1}, B=1, C=1, parameters={"p": (-1, pole)})
    with pytest.raises(PbmorError, match="diverged; the model is unstable"):
        system.simulate([1], TIMES, pole)
    with pytest.warns(PbmorWarning, match="1 of 2 samples failed"):
        outputs = system.simulate([1], TIMES, [[-1], [pole]])
    assert np.isfinite(outputs[0]).all()
    assert np.isnan(outputs[1]).all()


def test_slow_instability_singular_mass_and_nan_are_named():
    with pytest.warns(PbmorWarning, match="unstable"):
        BilinearSystem(A=2, B=1, C=1).simulate([1], TIMES)
    with pytest.raises(PbmorError, match="E is singular"):
        BilinearSystem(
            E={"1": np.diag([1, 0]), "p": np.diag([0, 1])}, A=-np.eye(2), B=[1, 1], C=[1, 1], parameters={"p": (0, 1)}
        ).simulate([1], TIMES, 0)
    with pytest.raises(PbmorError, match="'sqrt\\(p\\)' is not finite"):
        BilinearSystem(A=-1, B=1, C={"sqrt(p)": 1}, parameters={"p": (-1, 1)}).simulate([1], TIMES, -1)


def test_the_kernel_cache_covers_all_that_is_compiled_in():
    sources = kernel_sources()
    imported = {name for file in sources for name in re.findall(r"from pbmor\.(\S+) import", file.read_text())}
    # Nothing of these is compiled.
    assert {name.rpartition(".")[2] for name in imported} - {file.stem for file in sources} == {
        "cache",
        "kernels",
        "forcing",
        "tables",
        "tasks",
        "threads",
    }


def test_kernels_work_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    code = "from pbmor.compile import kernel_folder, kernel;print(kernel_folder(), kernel(lambda x: x + 1)(1))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "below")}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.stdout.split() == ["None", "2"]
