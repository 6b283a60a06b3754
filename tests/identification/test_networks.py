"""Foster and Cauer networks against the modes of a rod, a literal continued fraction, and ngspice."""

import re
import subprocess

import numpy as np
import pytest
import scipy.linalg as la
from circuits import needs_ngspice

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.identification import networks

N = 200
K = N * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1) - np.diag(np.eye(N)[0]))
PORTS = np.eye(N)[:, [0, N // 2]]
ROD = pbmor.BilinearSystem(
    E=np.eye(N) / N, A={"-k": K}, B=PORTS, C=PORTS.T, parameters={"k": (1, 3)}, output_names=["end", "middle"]
)
TIMES = np.geomspace(1e-4, 10, 101)


def error_of(R, C, port=0):
    rates, modes = la.eigh(2 * N * K)
    exact = -np.expm1(-np.outer(TIMES, rates)) @ (N * (PORTS[:, port] @ modes) ** 2 / rates)
    return np.abs(-np.expm1(-np.outer(TIMES, 1 / (R * C))) @ R / exact - 1).max()


def test_the_error_falls_with_each_term():
    errors = [error_of(*ROD.foster(2, terms, time_scale=(1e-4, 10))) for terms in (4, 6, 8)]
    assert errors[0] < 0.05
    assert errors[2] < errors[1] / 4 < errors[0] / 16


def test_levelling_lowers_the_largest_error(monkeypatch):
    levelled = error_of(*ROD.foster(2, 5, time_scale=(1e-4, 10)))
    monkeypatch.setattr(networks, "_REWEIGHTINGS", 0)
    assert levelled < 0.8 * error_of(*ROD.foster(2, 5, time_scale=(1e-4, 10)))


def test_a_spare_term_adds_nothing_to_the_steady_state():
    R, _ = pbmor.BilinearSystem(A=-1, B=1, C=1, D=0.5).foster(terms=3)
    assert R.sum() == pytest.approx(1.5, rel=2e-4)


def test_another_port():
    R, C = ROD.foster(2, 6, input=1, output="middle", time_scale=(1e-4, 10))
    assert min(R.min(), C.min()) > 0
    assert error_of(R, C, port=1) < 0.01


@pytest.mark.parametrize("terms", [1, 5, 20])
def test_a_ladder_has_the_impedance_of_its_foster_network(terms):
    R = np.random.default_rng(terms).uniform(0.01, 1, terms)
    tau = np.geomspace(1e-6, 100, terms)
    s = 1j * np.geomspace(1e-4, 1e8, 60)
    ladder = networks.cauer_of(networks.Network(R, tau / R))
    impedance = 0 * s
    for resistance, capacity in np.transpose(ladder)[::-1]:
        impedance = 1 / (s * capacity + 1 / (resistance + impedance))
    assert np.min(ladder) > 0
    assert impedance == pytest.approx((R / (1 + np.outer(s, tau))).sum(axis=1), rel=1e-12)


@needs_ngspice
@pytest.mark.parametrize("kind", ["foster", "cauer"])
def test_the_subcircuit_in_ngspice(kind, tmp_path):
    getattr(ROD, kind)(2, 5, time_scale=(1e-4, 10), subcircuit=tmp_path / "rod.cir")
    times = np.array([0.003, 0.05, 1])
    commands = ["tran 1e-4 1.1 uic", *(f"meas tran y{k} find v(a) at={t}" for k, t in enumerate(times))]
    lines = ["test", ".include rod.cir", "I1 0 a dc 1", "X1 a 0 rod", ".control", *commands, "quit", ".endc", ".end"]
    (tmp_path / "top.sp").write_text("\n".join(lines))
    text = subprocess.run(["ngspice", "-b", "top.sp"], cwd=tmp_path, capture_output=True, text=True, timeout=100).stdout
    R, C = ROD.foster(2, 5, time_scale=(1e-4, 10))
    found = list(map(float, re.findall(r"(?m)^y[0-9] *= *(\S+)", text)))
    assert found == pytest.approx(-np.expm1(-np.outer(times, 1 / (R * C))) @ R, rel=1e-3)
    assert len((tmp_path / "rod.cir").read_text().splitlines()) < 20


@pytest.mark.parametrize("options", [{"terms": 1}, {"output": "middle"}])
def test_a_poor_network_warns(options):
    with pytest.warns(PbmorWarning, match="the step response is .*% off"):
        ROD.foster(2, **options)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (ROD, {"p": 2, "terms": 31}, "at most 30"),
        (ROD, {"p": 2, "output": "midle"}, "did you mean 'middle'"),
        (ROD, {"p": 2, "input": 2}, "input counts from 0"),
        (ROD, {"p": 2, "subcircuit": "rod.txt"}, "written as a .cir file"),
        (pbmor.BilinearSystem(A=0, B=1, C=1), {}, "does not settle"),
        (pbmor.BilinearSystem(A=1, B=1, C=1), {}, "may be unstable"),
        (pbmor.BilinearSystem(A=-1, B=1, C=-1), {}, "need it to rise"),
    ],
)
def test_mistakes(system, options, message):
    with pytest.raises(PbmorError, match=message):
        system.cauer(**options)
