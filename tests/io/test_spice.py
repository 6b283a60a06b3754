"""Subcircuits, in ngspice."""

import re
import subprocess

import numpy as np
import pytest
import scipy.sparse as sp
from circuits import needs_ngspice
from exported_models import KINDS, run_of
from literal import relative

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.expressions.syntax import INTERNAL, OPERATIONS


def transient(folder, lines, nodes, times, start="uic"):
    """The voltages at those nodes, in a circuit that has included rom.cir."""
    voltages = " ".join(f"v({node})" for node in nodes)
    analysis = [f".tran {times[-1] / 4000} {times[-1]} 0 {times[-1] / 4000} {start}", ".options reltol=1e-6"]
    control = [".control", "set numdgt=12", "set wr_singlescale", "run", f"wrdata out.txt {voltages}", "quit", ".endc"]
    (folder / "top.sp").write_text("\n".join(["test", ".include rom.cir", *lines, *analysis, *control, ".end", ""]))
    result = subprocess.run(["ngspice", "-n", "-b", "top.sp"], cwd=folder, capture_output=True, text=True, timeout=200)
    assert not re.search("(?i)error|warning|abort", result.stdout + result.stderr), result.stdout + result.stderr
    t, *columns = np.loadtxt(folder / "out.txt").T
    return np.column_stack([np.interp(times, t, column) for column in columns])


def switching(edges, levels):
    corners = np.c_[edges[:-1] + 1e-7 * edges[-1] * (edges[:-1] > 0), levels, edges[1:], levels]
    return f"PWL({' '.join(map(str, corners.ravel()))})"


@needs_ngspice
@pytest.mark.parametrize("start", ["uic", ""])
@pytest.mark.parametrize("kind", KINDS)
def test_it_reproduces_simulate(kind, start, tmp_path):
    run = run_of(kind)
    run.system.export(tmp_path / "rom.cir")
    inputs, outputs = [f"a{j}" for j in range(run.system.inputs)], [f"b{i}" for i in range(run.system.outputs)]
    lines = [
        f"V{node} {node} 0 {switching(run.edges, column)}" for node, column in zip(inputs, run.levels.T, strict=True)
    ]
    lines.append(" ".join(["X1", *inputs, *outputs, "rom", *(f"{name}={value}" for name, value in run.p.items())]))
    assert run.error_of(transient(tmp_path, lines, outputs, run.times, start)) < 1e-3


@needs_ngspice
def test_every_operation_in_parameters_and_in_signals(tmp_path):
    unary = [
        name for name in OPERATIONS if name.isalpha() and name not in ("min", "max", "mod", "gegenbauer", *INTERNAL)
    ]
    calls = [*(f"{name}(a)" for name in unary), "min(a, b)", "max(a, b)", "mod(b, a)", "gegenbauer(5, 0.5, b)", "a^b"]
    calls += ["1/3 - b^3 / a", "b^-2", "b^11", "b < 0", "step(0*a)", "floor(b)", "sign(b)", "abs(b)"]
    calls += ["b^(3 + 0*a)", "1e20*sqrt(1e-40*a)"]
    C = {call: unit[:, None] for call, unit in zip(calls, np.eye(len(calls)), strict=True)}
    ranges, outputs = {"a": (0.1, 0.9), "b": (-1, -0.1)}, [f"y{i}" for i in range(len(calls))]
    fitted = pbmor.matrix_deim(lambda p: [[-np.exp(p[0] * p[1])]], ranges)
    by_parameters = pbmor.BilinearSystem(A=fitted, B=[[1, 1]], C=C, x0=1, parameters=ranges)
    by_inputs = pbmor.BilinearSystem(A=-1, C=C, x0=1, input_names=list(ranges), input_range=list(ranges.values()))
    for system, p in ((by_parameters, {"a": 0.3, "b": -0.7}), (by_inputs, {})):
        system.export(tmp_path / "rom.cir")
        lines = [
            "Va a 0 0.3",
            "Vb b 0 -0.7",
            " ".join(["X1 a b", *outputs, "rom", *(f"{k}={v}" for k, v in p.items())]),
        ]
        exact = system.simulate([0.3, -0.7], [0.1], p, tolerance=1e-8)
        assert transient(tmp_path, lines, outputs, [0.1]) == pytest.approx(exact, rel=1e-4, abs=1e-9)


@needs_ngspice
def test_names_never_become_syntax(tmp_path):
    ranges = dict.fromkeys(["time", "k", "K", "\u03bb", "m", "pbmor_1"], (1, 3))
    names = {"input_names": [".control shell touch boom"], "output_names": ["y) ; $ {x} 'z' [\u00b0C]"]}
    system = pbmor.BilinearSystem(A={"-time*k/K": 1}, B={"\u03bb*m/pbmor_1": 1}, C=1, parameters=ranges, **names)
    with pytest.warns(PbmorWarning, match="SPICE cannot have a parameter called") as caught:
        system.export(tmp_path / "rom.cir")
    assert [re.findall("'(.*?)'", str(one.message))[1] for one in caught] == [
        "p1_time",
        "p3_K",
        "p4_",
        "p5_m",
        "p6_pbmor_1",
    ]
    assert (tmp_path / "rom.cir").read_text().isascii()
    y = transient(tmp_path, ["V1 a 0 1", "X1 a y rom p3_K=1 p5_m=3"], ["y"], [0.5])
    assert y == pytest.approx(3 / 4 * (1 - np.exp(-2)), rel=1e-4)


@needs_ngspice
def test_the_heat_sinks_port_in_a_network_against_the_coupled_full_model(tmp_path):
    """A die with its own heat capacity lies on the chip, and loses heat to a board too."""
    fom, p, times = pbmor.models.heat_sink(1), {"k_chip": 60, "k_sink": 220, "h0": 12}, np.linspace(1, 200, 41)
    pbmor.reduce(fom, tolerance=1e-3, passive=True).export(tmp_path / "rom.cir", ports=True)
    edges, power, fan = np.array([0, 62.0, 123, 200]), [50, 5, 30], [0, 250, 100]
    lines = [
        f"I1 0 die {switching(edges, power)}",
        f"V1 fan 0 {switching(edges, fan)}",
        "C1 die 0 4",
        "R1 die chip 0.5",
    ]
    lines += ["R2 die 0 20", "X1 chip fan second third rom k_chip=60 k_sink=220 h0=12"]
    found = transient(tmp_path, lines, ["chip", "second", "third", "die"], times)

    at, die = fom.matrices(p), np.eye(fom.order + 1)[-1]
    contact = sp.csr_array(np.r_[at.B[:, 0], -1][None])
    coupled = pbmor.BilinearSystem(
        E=sp.block_diag([at.E, [[4]]]),
        A=sp.block_diag([at.A, [[-1 / 20]]]) - contact.T @ contact / 0.5,
        N=[None, sp.block_diag([at.N[1], [[0]]])],
        B=np.c_[die, 0 * die],
        C=np.vstack([np.pad(at.C, ((0, 0), (0, 1))), die]),
    )
    signals = [f"{a} + {b - a}*(t > 62) + {c - b}*(t > 123)" for a, b, c in (power, fan)]
    assert max(map(relative, found.T, coupled.simulate(signals, times).T)) < 1e-3


def test_without_a_time_scale_the_capacitors_follow_the_slowest_pole(tmp_path):
    pbmor.BilinearSystem(E=1e9, A=-1, B=1, C=1).export(tmp_path / "rom.cir")
    assert re.search(r"(?m)^C\d+ x1 0 3000000000.0$", (tmp_path / "rom.cir").read_text())


def test_ports_of_a_model_that_is_not_known_to_be_passive(tmp_path):
    rom = pbmor.reduce(
        pbmor.models.heat_sink(1), order=4, method="balanced", projection="two-sided", samples=1, terms=1
    )
    with pytest.warns(PbmorWarning, match="not known to be passive"):
        rom.export(tmp_path / "1 a.cir", ports=True)
    assert ".subckt model_1_a u1_power u2_fan y2_" in (tmp_path / "1 a.cir").read_text()
    apart = pbmor.BilinearSystem(A=-np.eye(2), B=[1, 0], C=[1, 1])
    with pytest.raises(PbmorError, match="no output is an input's own"):
        apart.export(tmp_path / "rom.cir", ports=True)
    with pytest.raises(PbmorError, match="ports: unknown output 'y2'"):
        apart.export(tmp_path / "rom.cir", ports={"u1": "y2"})
    with pytest.warns(PbmorWarning, match="at its ports, C is not B'"):
        apart.export(tmp_path / "rom.cir", ports={"u1": "y1"})
