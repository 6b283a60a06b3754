"""The page "I have no matrices": its examples, its commands and its descriptions."""

import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.io
from folders import REPOSITORY, command, new_study
from literal import relative
from manual import blocks, run_blocks

import pbmor
from pbmor import PbmorError

PAGE = REPOSITORY / "docs/no-matrices.md"
TIMES = np.geomspace(1e-3, 100, 120)
OMEGA = np.geomspace(1e-3, 100, 60)
H = 2 / (1 + 3j * OMEGA) + 1 / (1 + 0.1j * OMEGA)


def rise(flow=1.0):
    return 0.4 * (1 - np.exp(-TIMES / 0.05)) + (1 - np.exp(-TIMES * flow / 8)) / flow


def write(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=heading, comments="")


@pytest.fixture
def flows(tmp_path):
    for flow in (1, 3, 5, 9):
        write(tmp_path / f"flow_{flow}.csv", "t [s],chip [K]", TIMES, rise(flow))
    (tmp_path / "flows.yaml").write_text(blocks(PAGE, "yaml")[0])
    return tmp_path / "flows.yaml"


def test_the_python_examples(tmp_path, monkeypatch):
    *_, names = run_blocks(PAGE, tmp_path, monkeypatch)
    assert names["R"].sum() == pytest.approx(names["wall"](2).steady_state([1], 5).item(), rel=0.02)
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_from_a_cooling_curve_to_a_ladder(tmp_path):
    write(tmp_path / "cooling.csv", "time [s],junction [degC]", TIMES, 95 - 50 * rise())
    fitted, exported = (command(tmp_path, *shlex.split(line)) for line in blocks(PAGE, "sh")[0].splitlines())
    assert "order 2" in fitted
    assert "R2 = " in exported
    model = pbmor.load(tmp_path / "chip.npz")
    assert model.output_names == ("junction [degC]",)
    assert relative(model.simulate([1], TIMES)[:, 0], rise()) < 1e-4
    resistances = [line for line in (tmp_path / "chip.cir").read_text().splitlines() if line.startswith("R")]
    assert sum(float(line.split()[-1]) for line in resistances) == pytest.approx(1.4, rel=1e-4)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("", (OMEGA, H.real, H.imag)),
        ("omega,Im(Z),Re(Z)", (OMEGA, H.imag, H.real)),
        ("f [Hz],magnitude [dB],phase [deg]", (OMEGA / (2 * np.pi), 20 * np.log10(abs(H)), np.angle(H, deg=True))),
        ("Frequency (kHz),Gain,Phase (rad)", (OMEGA / (2e3 * np.pi), abs(H), np.angle(H))),
        ("f [mHz],Re(Z)/Ohm,-Im(Z)/Ohm", (OMEGA / (2e-3 * np.pi), H.real, -H.imag)),
        ("Frequency (Hz),Z' (Ohm),-Z'' (Ohm)", (OMEGA / (2 * np.pi), H.real, -H.imag)),
        ("f [Hz],|Z| [Ohm],Phase [deg]", (OMEGA / (2 * np.pi), abs(H), np.angle(H, deg=True))),
        ("f [Hz],Zimag,Zreal", (OMEGA / (2 * np.pi), H.imag, H.real)),
        ("f [Hz],Zmod,Zphz", (OMEGA / (2 * np.pi), abs(H), np.angle(H, deg=True))),
        ("f [Hz],filter's gain,filter's phase", (OMEGA / (2 * np.pi), abs(H), np.angle(H, deg=True))),
        ("freq/MHz,|Z| abs,-Phase", (OMEGA / (2e6 * np.pi), abs(H), -np.angle(H, deg=True))),
        ("omega,level [dBV],phase [radians]", np.c_[OMEGA, 20 * np.log10(abs(H)), np.angle(H)][::-1].T),
    ],
)
def test_frequency_responses_as_instruments_save_them(heading, columns, tmp_path):
    write(tmp_path / "z.csv", heading, *columns)
    (tmp_path / "z.yaml").write_text("samples: [{frequency_response: z.csv}]")
    assert pbmor.load(tmp_path / "z.yaml").frequency_response(OMEGA).ravel() == pytest.approx(H, rel=1e-6)


def test_what_bode_writes_is_read_back(tmp_path):
    system = pbmor.BilinearSystem(A=-np.diag([1, 9]), B=[[1, 2, 0], [0, 1, 3]], C=[[1, 1], [2, -1]])
    system.save(tmp_path / "given.npz")
    command(tmp_path, "pbmor", "bode", "given.npz", "-o", "bode.csv")
    command(tmp_path, "pbmor", "identify", "bode.csv", "--frequency-response", "-o", "found.npz", "--plot", "fit.png")
    assert (
        relative(pbmor.load(tmp_path / "found.npz").frequency_response(OMEGA), system.frequency_response(OMEGA)) < 1e-5
    )


def test_a_description_of_steps(flows):
    assert "left out" in command(flows.parent, "pbmor", "identify", flows, "-o", "flows.npz")
    model = pbmor.load(flows.with_suffix(".npz"))
    assert relative(model.simulate([1], TIMES, 2)[:, 0], rise(2)) < 5e-3
    assert set(model.provenance["source"]) == {f"flow_{flow}.csv" for flow in (1, 3, 5, 9)}


@pytest.mark.filterwarnings("ignore:without the sample at")
def test_a_description_of_matrices(tmp_path):
    for d in (1, 1.5, 2, 2.5, 3):
        matrices = {
            "M": d * np.eye(2),
            "K": np.array([[1, -1], [-1, 1]]) / d,
            "S": np.diag([0.0, 1]),
            "b": [[1.0], [0]],
        }
        scipy.io.savemat(tmp_path / f"wall_{d}.mat", matrices)
    (tmp_path / "wall.yaml").write_text(blocks(PAGE, "yaml")[1])
    assert pbmor.load(tmp_path / "wall.yaml").steady_state([1], [1.7, 4]) == pytest.approx([1.7 + 1 / 4], rel=1e-3)


@pytest.mark.slow
def test_a_study_on_a_description(flows):
    study = {
        "model": str(flows),
        "inputs": {"pulses": ["10*(mod(t, 4) < 1)"]},
        "horizon": 20,
        "sweep": {"samples": 8},
        "reductions": {"auto": {"tolerance": 1e-3}},
    }
    folder = new_study(flows.parent / "study", {"chip": study})
    command(folder, "pbmor", "run")
    assert pd.read_csv(folder / "results/summary.csv").worst_error.max() < 2e-3


def with_line(number, text):
    return lambda lines: [*lines[: number - 1], text, *lines[number:]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_line(40, "0.0395,"), "flow_3.csv: line 40"),
        (with_line(40, "0.0395,overload"), "flow_3.csv: line 40.*overload"),
        (with_line(40, "0.001,0.2"), "flow_3.csv: line 40: the times must ascend"),
        (lambda lines: [lines[0], "-2,0", "-1,0", *lines[1:7]], "flow_3.csv: it has 6 row.*from the step on"),
        (lambda lines: lines[:5], "flow_3.csv: it has 4 row"),
        (lambda lines: lines[:-1], "flow_3.csv: its first column differs from that of .*flow_1.csv"),
    ],
)
def test_mistakes_in_a_table(change, message, flows):
    path = flows.with_name("flow_3.csv")
    path.write_text("\n".join(change(path.read_text().splitlines())))
    with pytest.raises(PbmorError, match=message):
        pbmor.load(flows)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{flow: 3}", "{flw: 3}", "sample 2 needs a value in 'at'"),
        ("steps: flow_3.csv", "matrices: a.mat", "sample 2 has 'matrices', and the first has 'steps'"),
        ("steps: flow_3.csv", "steps: [flow_3.csv, flow_1.csv]", "as many files"),
        ("flow_3.csv", "flow_4.csv", "flow_4.csv: no such file"),
        ("passive: true", "system: {}", "take no 'system'"),
        ("passive: true", "step: 0", "shows nothing"),
    ],
)
def test_mistakes_in_a_description(old, new, message, flows):
    flows.write_text(flows.read_text().replace(old, new))
    with pytest.raises(PbmorError, match=message):
        pbmor.load(flows)


@pytest.mark.parametrize(
    ("heading", "message"),
    [("frequency", "call its first column omega, or 'f [Hz]'"), ("freq_mhz", "write mHz or MHz")],
)
def test_a_frequency_without_a_clear_unit_is_refused(heading, message, tmp_path):
    write(tmp_path / "z.csv", f"{heading},real,imaginary", OMEGA, H.real, H.imag)
    words = "pbmor", "identify", "z.csv", "--frequency-response", "-o", "z.npz"
    assert message in command(tmp_path, *words, succeeds=False)


def test_a_frequency_response_is_not_taken_for_steps(tmp_path):
    write(tmp_path / "z.csv", "Frequency (Hz),real,imaginary", OMEGA, H.real, H.imag)
    assert "holds no steps" in command(tmp_path, "pbmor", "identify", "z.csv", "-o", "z.npz", succeeds=False)


def test_a_baseline_that_is_forgotten(tmp_path):
    write(tmp_path / "a.csv", "t,chip", np.r_[0, TIMES], 25 + 50 * np.r_[0, rise()])
    (tmp_path / "a.yaml").write_text("step: 50\nsamples: [{steps: a.csv}]")
    with pytest.warns(pbmor.PbmorWarning, match="a.csv: output 1 is at 25 when the step comes, but its baseline is 0"):
        pbmor.load(tmp_path / "a.yaml")
    (tmp_path / "a.yaml").write_text("step: 50\nbaseline: 0\nsamples: [{steps: a.csv}]")
    assert pbmor.load(tmp_path / "a.yaml").state_space().D.item() == pytest.approx(0.5)


def test_sensors_that_start_at_different_values(tmp_path):
    rises = np.c_[rise(), 0.1 * rise(3)]
    write(tmp_path / "a.csv", "t,chip,case", np.r_[0, TIMES], [25, 25.3] + np.r_[[[0, 0]], 50 * rises])
    words = "pbmor", "identify", "a.csv", "--step", "50", "-o", "a.npz", "--baseline", "25"
    assert "output 2 is at 25.3 when the step comes, but its baseline is 25," in command(tmp_path, *words)
    assert "warning" not in command(tmp_path, *words, "--baseline", "25.3")
    assert relative(pbmor.load(tmp_path / "a.npz").simulate([1], TIMES), rises) < 1e-5
    too_many = command(tmp_path, *words, "--baseline", "1", "--baseline", "2", succeeds=False)
    assert "a.csv: it has 2 output(s), but 'baseline' has 3 values" in too_many


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_taken_for_a_jump(seed, tmp_path):
    times = np.arange(-100, 400) / 10
    exact = -np.expm1(-times.clip(0) / 3)
    write(tmp_path / "a.csv", "t,chip", times, 25 + exact + np.random.default_rng(seed).normal(0, 0.02, 500))
    (tmp_path / "a.yaml").write_text("samples: [{steps: a.csv}]")
    assert pbmor.load(tmp_path / "a.yaml").steady_state([1]) == pytest.approx([1], rel=0.01)


def test_a_step_that_comes_later_than_the_clock_starts(tmp_path):
    times = 0.1 * np.arange(400)  # the row at 2.3 is off by rounding
    write(tmp_path / "a.csv", "t,chip", times, 25 - 2 * np.expm1(-(times - 2.3).clip(0) / 3))
    assert "warning" not in command(tmp_path, "pbmor", "identify", "a.csv", "--step-time", "2.3", "-o", "a.npz")
    model = pbmor.load(tmp_path / "a.npz")
    assert model.state_space().A.item() == pytest.approx(-1 / 3)
    assert model.steady_state([1]) == pytest.approx([2])
    too_late = command(tmp_path, "pbmor", "identify", "a.csv", "--step-time", "2.6", "-o", "a.npz")
    assert "when the step comes, but its baseline is" in too_late


def test_a_cooling_curve_that_is_given_as_it_was_measured(tmp_path):
    write(tmp_path / "a.csv", "t,chip", TIMES, 95 - 50 * rise())
    words = "pbmor", "identify", "a.csv", "--step", "-50", "--passive", "-o", "a.npz"
    assert "check the baseline and the sign of the step" in command(tmp_path, *words)


def test_rows_before_the_step_give_each_output_its_baseline(tmp_path):
    times = np.r_[-4:0, TIMES]
    ripple = np.r_[0.1, -0.1, -0.1, 0.1, 0 * TIMES]
    rises = np.c_[rise(), rise(3)]
    write(tmp_path / "a.csv", "t,chip,case", times, [25, 31] + np.r_[np.zeros((4, 2)), 50 * rises] + ripple[:, None])
    (tmp_path / "a.yaml").write_text("step: 50\nsamples: [{steps: a.csv}]")
    assert relative(pbmor.load(tmp_path / "a.yaml").simulate([1], TIMES), rises) < 1e-5


def test_the_heating_before_a_cooling_curve_is_no_baseline(tmp_path):
    write(tmp_path / "a.csv", "t,chip", np.r_[TIMES - 101, TIMES], np.r_[25 + 50 * rise(), 95 - 50 * rise()])
    (tmp_path / "a.yaml").write_text("step: -50\nsamples: [{steps: a.csv}]")
    with pytest.warns(pbmor.PbmorWarning) as caught:
        pbmor.load(tmp_path / "a.yaml")
    assert "a.csv: output 1 is at 94.9998 when the step comes" in str(caught[0].message)
    (tmp_path / "a.yaml").write_text("step: -50\nbaseline: 95\nsamples: [{steps: a.csv}]")
    assert relative(pbmor.load(tmp_path / "a.yaml").simulate([1], TIMES)[:, 0], rise()) < 1e-5


def test_negative_frequencies_are_refused(tmp_path):
    write(tmp_path / "z.csv", "omega,real,imaginary", OMEGA - 1, H.real, H.imag)
    (tmp_path / "z.yaml").write_text("samples: [{frequency_response: z.csv}]")
    with pytest.raises(PbmorError, match="line 2: the frequencies must count from 0"):
        pbmor.load(tmp_path / "z.yaml")


def test_a_logger_s_clock_counts_from_the_first_row(tmp_path):
    stamps = pd.date_range("2024-03-01 14:05", periods=200, freq="500ms")
    pd.DataFrame({"time": stamps, "chip": 3 * -np.expm1(-np.arange(200) / 16)}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "a.yaml").write_text("samples: [{steps: a.csv}]")
    with pytest.warns(pbmor.PbmorWarning, match="taken to be at the first row"):
        assert pbmor.load(tmp_path / "a.yaml").state_space().A.item() == pytest.approx(-1 / 8)
