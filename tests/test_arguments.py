"""Arguments in the types that people really hold them in."""

import datetime
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from literal import relative
from threadpoolctl import threadpool_info, threadpool_limits

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning, interpolate
from pbmor.linalg.solvers import factorize
from pbmor.models import carleman, rc_ladder
from pbmor.threads import one_blas_thread

LAG = BilinearSystem(A=-1, B=1, C=1)
TWO_INPUTS = BilinearSystem(A=-1, B=[[1, 10]], C=1)
T = np.linspace(0, 1, 11)


def test_parameters_go_by_their_labels():
    fom = BilinearSystem(A={"-rate": 1}, B={"gain": 1}, C=1, parameters={"rate": (0.5, 3), "gain": (0.5, 3)})
    table = pd.DataFrame({"gain": [2.0, 1.5], "rate": [1.0, 1.0]})
    step = 1 - np.exp(-5)
    assert fom.simulate([1], [5], table.iloc[0]) == pytest.approx(2 * step, rel=1e-5)
    assert fom.simulate([1], [5], table).ravel() == pytest.approx([2 * step, 1.5 * step], rel=1e-5)
    assert fom.matrices(pd.Series([1.0, 2.0])).B == 2
    assert interpolate(fom, samples=table, shifts=[1]).order == 1
    with pytest.raises(PbmorError, match="unknown parameter 'gian'"):
        fom.simulate([1], [5], table.rename(columns={"gain": "gian"}))


@pytest.mark.parametrize(
    "inputs",
    [
        pd.DataFrame(np.c_[3 + 0 * T, T]),
        pd.DataFrame({"heater": [3, 3], "fan": [0, 1]}, index=[0.0, 1.0]),
        pd.DataFrame({"heater": [3, 3], "fan": [0, 1]}, index=pd.to_timedelta([0, 1000], "ms")),
        pd.DataFrame({"heater": [3, 3], "t": [0, 1], "fan": [0, 1]}),
        pd.DataFrame({"heater": [3, 3], "t": [0, 1], "fan": [0, 1]}).set_index("t"),
        pd.DataFrame({"u2": T, "u1": 3}),
        {"heater": 3, "fan": "t"},
        {1: lambda t: t, 0: 3},
        {"heater": 3 + 0 * T, "fan": ([0, 1], [0, 1])},
        {"time": [0, 1], "heater": [3, 3], "fan": [0, 1]},
        [3, pd.Series(T, index=T)],
        pd.Series({"heater": 3, "fan": "t"}),
    ],
)
def test_tables_and_dicts_give_their_columns(inputs):
    assert TWO_INPUTS.simulate(inputs, T)[-1, 0] == pytest.approx(3 * (1 - np.exp(-1)) + 10 * np.exp(-1), rel=1e-5)


CLOCK = pd.date_range("2026-01-01", periods=11, freq="100ms")


@pytest.mark.parametrize(
    "times",
    [CLOCK - CLOCK[0], (CLOCK - CLOCK[0]).to_numpy(), [datetime.timedelta(seconds=t) for t in T], T.astype(np.float32)],
)
def test_durations_are_seconds(times):
    assert LAG.simulate([(times, T)], times)[:, 0] == pytest.approx(T + np.expm1(-T), abs=1e-5)


def test_single_precision_times_may_fall_short():
    t = np.linspace(0, 0.7, 8)
    assert LAG.simulate([(t.astype(np.float32), np.ones(8))], t)[-1, 0] == pytest.approx(1 - np.exp(-0.7), rel=1e-5)
    assert LAG.replaced(time_scale=np.timedelta64(2, "m")).time_scale == 120


@pytest.mark.parametrize(
    ("inputs", "times", "message"),
    [
        ([(T, CLOCK)], T, "not dates"),
        ([(T, T * 1j)], T, "samples must be real"),
        ([1], T + 1j, "times must be real"),
        ([(T, np.ma.masked_greater(T, 0.5))], T, "masked"),
        ([(T, T[:5])], T, "one sample per time"),
        (pd.DataFrame({"u": [1, 2, 3]}), T, "3 rows but no times"),
        ({1}, T, "not as a set"),
    ],
)
def test_what_would_be_misread_is_refused(inputs, times, message):
    with pytest.raises(PbmorError, match=message):
        LAG.simulate(inputs, times)


@pytest.mark.parametrize("kind", [sp.dok_array, sp.dok_matrix, sp.lil_matrix, sp.dia_array, sp.bsr_array, pd.DataFrame])
def test_every_kind_of_matrix(kind):
    system = BilinearSystem(A=kind(-np.diag([1.0, 2])), N=kind(np.eye(2)), B=kind(np.ones((2, 1))), C=[1, 1])
    assert system.transfer_function([0, 0]) == pytest.approx(1.25)


def test_several_shifts_on_a_linear_model_warn():
    with pytest.warns(PbmorWarning, match="has no N"):
        LAG.transfer_function([1j, 2j])


def test_carleman_takes_a_mass_matrix():
    rng = np.random.default_rng(0)
    E, A1, A2, B = (rng.standard_normal(shape) for shape in [(3, 3), (3, 3), (3, 9), (3, 1)])
    folded = carleman(A1=np.linalg.solve(E, A1), A2=np.linalg.solve(E, A2), B=np.linalg.solve(E, B), C=np.ones(3))
    given = carleman(E=E, A1=A1, A2=A2, B=B, C=np.ones(3))
    assert relative(given.transfer_function([1, 2]), folded.transfer_function([1, 2])) < 1e-10
    whole = carleman(A1=-np.eye(2), A2=np.full((2, 4), 0.1), B=np.ones(2), C=np.ones(2), E=3 * np.eye(6))
    assert whole.transfer_function([1]) == pytest.approx(0.5)
    assert whole.simulate([1e-6], [3]) == pytest.approx(2e-6 * (1 - np.exp(-1)), rel=1e-4)


def test_a_model_can_go_to_a_process_pool():
    fom = rc_ladder(5)
    expected = fom.transfer_function([1, 2], 9)
    copy = pickle.loads(pickle.dumps(fom))  # noqa: S301
    assert copy.own_solver is not None
    assert np.array_equal(copy.transfer_function([1, 2], 9), expected)


def test_threads_may_share_a_factorisation():
    K = np.random.default_rng(0).standard_normal((200, 200))
    solver, F = factorize(K, "K"), np.ones((200, 8))
    expected = solver.solve(F)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: np.array_equal(solver.solve(F), expected), range(2000)))


def test_overlapping_calls_give_blas_its_threads_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


ENDLESS = """
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
import numpy as np, scipy.linalg as la, pbmor
pbmor.BilinearSystem(A=-1, B=1, C=1).simulate([1], [1]), pbmor.models.rc_ladder(2).simulate([1], [1], 1)
Q = la.qr(np.random.default_rng(0).normal(size=(256, 256)))[0]
A = Q @ la.block_diag(*[[[-1, k], [-k, -1]] for k in np.linspace(10, 5e4, 128)]) @ Q.T
ringing = pbmor.BilinearSystem(A=A, N=[np.eye(256) / 2], B=np.ones(256), C=np.ones(256), input_range=1, time_scale=1)
ladder = pbmor.models.rc_ladder(400)
print(flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        "ringing.simulate(['sin(t)'], np.linspace(0, 1, 101))",
        "pbmor.reduce(ringing, tolerance=1e-3)",
        "ladder.simulate(['sin(9*t)'], [30], [[70]] * 400)",
    ],
)
def test_ctrl_c_is_heard(work):
    """Each would go on for many minutes."""
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS + work], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()


TWO_LAGS = pbmor.BilinearSystem(A=-np.eye(2), B=np.eye(2), C=np.eye(2))


@pytest.mark.parametrize(
    "inputs",
    [
        pd.DataFrame({"t": [0, 1], "T": [1, 1], "q": [0, 0]}),
        pd.DataFrame({"T": [1, 1, 1], "q": [0, 0, 0]}, index=pd.Index([0, 10, 20], name="time_s")),
        pd.DataFrame({"a": [1, 1], "Time [s]": [0, 1], "b": [0, 0]}),
        pd.DataFrame({"elapsed": pd.to_timedelta([0, 1], unit="s"), "a": [1, 1], "b": [0, 0]}),
        {"u2": 0, "heater": 1},
    ],
)
def test_a_clock_and_a_numbered_input_are_found_among_other_columns(inputs):
    assert TWO_LAGS.simulate(inputs, [1])[0] == pytest.approx([1 - np.exp(-1), 0], abs=1e-5)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"u1": 0, "u3": 1}, "skip an input"),
        (pd.DataFrame({"Time [s]": [0, 1], "q": [1, 1]}), "1 signal"),
        (pd.DataFrame({"a": [0, 1], "b": [1, 1]}, index=[0, 10]), "times or row numbers"),
    ],
)
def test_columns_that_may_mean_something_else_are_refused(inputs, message):
    with pytest.raises(pbmor.PbmorError, match=message):
        TWO_LAGS.simulate(inputs, [0, 1])


@pytest.mark.parametrize("table", [{"u1": [0, 1], "u2": [5, 10]}, {"low": [0, 5], "high": [1, 10]}])
def test_a_table_of_input_ranges(table):
    assert TWO_LAGS.replaced(input_range=pd.DataFrame(table)).input_range.tolist() == [[0, 1], [5, 10]]


def test_rows_of_a_table_go_by_their_names():
    fom = pbmor.BilinearSystem(A={"-a": 1}, B={"b": 1}, C=1, parameters={"a": (1, 5), "b": (1, 5)})
    table = pd.DataFrame({"b": [2.0], "a": [1.0]})
    assert fom.transfer_function([0], next(table.itertuples())).item() == pytest.approx(2)
    assert pbmor.interpolate(fom, table, [1]).provenance["options"]["samples"] == [{"b": 2, "a": 1}]
