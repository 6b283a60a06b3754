"""A few small models of the benchmarks' fleet, and the mechanisms that such models have called for."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from folders import REPOSITORY

import pbmor
from pbmor import BilinearSystem
from pbmor.api.holder import held_by
from pbmor.forms.units import scaling
from pbmor.inputs.forcing import Forcing
from pbmor.reduction.families import trajectories
from pbmor.reduction.search.loop import Search
from pbmor.reduction.surrogate.greedy import GreedyGrowth
from pbmor.reduction.target import Target
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.regime import regime_of
from pbmor.reduction.trials.trials import Trials, held
from pbmor.simulation.integrators import radau
from pbmor.simulation.runs import Response, Runs, Status, refine
from pbmor.simulation.simulator import Simulator

fleet = SimpleNamespace(**runpy.run_path(str(REPOSITORY / "benchmarks/fleet_models.py")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 210))
def test_the_promise_is_kept(seed):
    one = fleet.member(seed, size=50)
    rom = pbmor.reduce(one.fom, **one.demand, estimate=False)
    assert rom.provenance["tolerance_reached"]
    for run in fleet.runs_of(one, seed):
        assert fleet.excess(one, one.fom.simulate(**run), rom.simulate(**run)) < 1.5


@pytest.mark.slow
def test_a_surrogate_is_grown_for_narrow_pulses_too(monkeypatch):
    def excess():
        return fleet.excess(one, exact, pbmor.reduce(one.fom, **one.demand, estimate=False).simulate(**run))

    one = fleet.member(66)
    run = fleet.runs_of(one, 66)[fleet.RUNS.index("narrow pulses")]
    exact = one.fom.simulate(**run)
    assert excess() < 1.5
    monkeypatch.setattr(GreedyGrowth, "_drawn", lambda self: self.reference.draw(8, self.rng))
    assert excess() > 1.5


def test_a_flow_with_a_law_is_not_scaled_until_its_outlet_vanishes(monkeypatch):
    def error():
        n = 60
        upwind = n * sp.diags_array([-1.0, 1], offsets=[0, -1], shape=(n, n))
        law = {"law": "-c**2", "of": {"c": np.eye(n)}, "into": np.eye(n)}
        terms = {"A": upwind + 0.04 * n * (upwind + upwind.T), "B": n * np.eye(n)[0], "C": np.eye(n)[-1]}
        fom = BilinearSystem(**terms, pointwise=[law], input_range=[0, 1], time_scale=4)
        return pbmor.reduce(fom, order=17, estimate=False).provenance["estimated_error"]

    as_given = error()
    monkeypatch.setattr(scaling, "_exchanges_dissipate", lambda *_: False)
    assert error() > 10 * as_given


@pytest.mark.parametrize("has_lanes", [True, False])
def test_a_trial_in_which_only_rounding_moves_the_model_does_not_count(has_lanes, monkeypatch):
    """No two passes would agree on it, and no reduced model would meet a tolerance in it."""
    if not has_lanes:
        monkeypatch.setattr(Simulator, "lanes", None)
    drops = np.diff(np.eye(12), axis=0)
    A = -drops.T @ (np.linspace(0.7, 13.1, 11)[:, None] * drops) - 0.3 * np.eye(12)
    law = {"law": "-1e-9*(T**4 - 293.15**4)", "of": {"T": np.eye(12)}, "into": np.eye(12)}
    terms = {"f": {"0.3*293.15": np.ones(12)}, "B": np.eye(12)[0], "C": np.eye(12)[5], "x0": 293.15}
    fom = BilinearSystem(A=A, **terms, pointwise=[law], input_range=[0, 5], time_scale=30)
    system = Target(held_by(fom), simulates=True).system
    times = np.linspace(0, 30, 129)
    forcings = np.array([held(times, times[[0, -1]], np.array([[u, 1.0]])) for u in (0, 1e-3)])
    trials = Trials.under(system, np.empty((2, 0)), forcings)
    assert Reference(system, regime_of(system, None), 1e-4).results(trials).counts.tolist() == [False, True]


def test_a_hopeless_run_is_given_up():
    def noise(rows, local_tolerance, level):
        levels.append(level)
        return Response(np.random.default_rng(level).random((1, 9, 1)), np.array([Status.OK]))

    levels = []
    forcing = Forcing.of_levels(np.linspace(0, 1, 9), np.array([0.0, 1]), np.ones((1, 1)))
    runs = Runs.under(forcing, np.empty((1, 0)))._replace(most_passes=3)
    assert refine(noise, runs, 1e-4, 1e-3).status == Status.INACCURATE
    assert levels == [0, 1, 2]


def test_a_structure_with_a_law_reaches_its_steady_states_by_the_quick_integrator(monkeypatch):
    monkeypatch.setattr(radau, "simulate", None)
    K = 100 * (2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1))
    law = {"law": "-q**3", "of": {"q": np.eye(10)[[5]]}, "into": np.eye(10)[:, [5]]}
    terms = {"B": np.eye(10)[:, [3]], "C": np.eye(10)[[6]], "pointwise": [law], "input_range": 9, "time_scale": 5}
    fom = pbmor.models.second_order(mass=np.eye(10), stiffness=K, damping=0.02 * K, **terms)
    rom = pbmor.reduce(fom, tolerance=1e-2, steady_state=True, estimate=False)
    assert rom.steady_state([9]) == pytest.approx(fom.steady_state([9]), rel=1e-2)


@pytest.mark.slow
def test_adjoint_states_serve_a_faint_sensor(monkeypatch):
    def error():
        return pbmor.reduce(fom, order=45, estimate=False).provenance["estimated_error"]

    monkeypatch.setattr(Search, "_refined", lambda *_: iter(()))
    fom = fleet.member(0, size=400).fom
    with_adjoints = error()
    monkeypatch.setattr(trajectories, "is_self_adjoint", lambda _: False)
    assert error() > 2 * with_adjoints
