import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from folders import BIN, REPOSITORY, command
from literal import worst_output_error
from machines import Motor
from matplotlib.figure import Figure

import pbmor
from pbmor import cli
from pbmor.io.samples import resolved_inputs, signal_files


@pytest.fixture
def folder(tmp_path):
    np.savez(tmp_path / "m.npz", A=np.diag([-1.0, -20, -300]), B=np.ones(3), C=[1, 0, 0])
    return tmp_path


def test_simulate_writes_the_closed_form(folder):
    command(
        folder, "pbmor", "simulate", "m.npz", "--input", "-1", "--horizon", 2, "--output", "y.csv", "--plot", "y.png"
    )
    table = pd.read_csv(folder / "y.csv")
    assert table.y1.to_numpy() == pytest.approx(np.expm1(-table.t.to_numpy()), abs=1e-5)
    assert (folder / "y.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["interpolation", "balanced", "birka"])
def test_every_method_gives_a_checked_model(folder, method):
    """The sensor sees all three modes, so two states leave an error, and the estimate has to be of its size."""
    np.savez(folder / "m.npz", A=np.diag([-1.0, -5, -25]), B=np.ones(3), C=[1, 5, 25])
    output = command(folder, "pbmor", "reduce", "m.npz", "--order", 2, "--method", method, "--output", "rom.mat")
    fom, rom = pbmor.load(folder / "m.npz"), pbmor.load(folder / "rom.mat")
    estimate = rom.provenance["estimated_error"]
    measured = max(worst_output_error(fom, rom, [1], horizon, [[]]) for horizon in (0.6, 2, 6))
    assert (rom.order, rom.provenance["method"]) == (2, method)
    assert f"an estimate, not a bound): {estimate:.2g}" in output
    assert 1e-3 < measured / 2 < estimate < 10 * measured


def test_info_names_instability_and_a_singular_E(folder):
    np.savez(folder / "unstable.npz", A=[[2]], B=[1], C=[1])
    np.savez(folder / "singular.npz", E=np.diag([1, 0]), A=[[-1, 1], [1, 0]], B=[1, 1], C=[1, 1])
    assert "unstable: the rightmost pole is 2" in command(folder, "pbmor", "info", "unstable.npz")
    assert "an index above 1" in command(folder, "pbmor", "info", "singular.npz")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info absent.yaml", "absent.yaml: no such file"),
        ("reduce m.npz --order 1 --output m.npz", "choose another name"),
        ("reduce m.npz --order 1 --output rom.txt", "saved as .npz or .mat"),
        ("reduce m.npz --order 1 --option sed=1 --output rom.npz", "did you mean 'seed'"),
        ("simulate m.npz --input 1 --parameter p=1 --horizon 1 --output y.csv", "unknown parameter 'p'"),
        ("run", "not a study folder"),
        ("ui", "run the study first"),
    ],
)
def test_errors_are_one_message_and_lose_nothing(folder, words, message):
    before = (folder / "m.npz").read_bytes()
    assert message in command(folder, "pbmor", *words.split(), succeeds=False)
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_init_never_overwrites(tmp_path):
    (tmp_path / "Snakefile").write_text("mine")
    assert "exists already" in command(tmp_path, "pbmor", "init", ".", succeeds=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_wheel_holds_all_that_a_study_needs(tmp_path):
    command(REPOSITORY, BIN / "python", "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    installed = {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in command(tmp_path, "python", "-c", "import pbmor; print(pbmor.__file__)", **installed)
    command(tmp_path, "pbmor", "init", "study", **installed)
    shutil.copyfile(tmp_path / "study/config/rod.yaml", tmp_path / "study/config/config.yaml")
    assert "rule track" in command(tmp_path / "study", "pbmor", "run", "--dry-run", **installed)
    assert (tmp_path / "site/pbmor/study/report/report.html.j2").exists()


@pytest.mark.slow
def test_a_model_that_names_inputs_from_reduction_to_its_steady_state(tmp_path):
    (motor := Motor(30).system).save(tmp_path / "m.npz")
    output = command(
        tmp_path, "pbmor", "reduce", "m.npz", "--peak-error", "winding=0.01", "--steady-state", "-o", "r.npz"
    )
    assert "Largest error at any time" in output
    assert "in coefficients  3: speed, current, T_air" in command(tmp_path, "pbmor", "info", "r.npz")
    at = ["--parameter", "h=2", "--parameter", "k=1"]
    u = ["--input", "T_air=20", "--input", "speed=1", "--input", "current=2"]
    first = command(tmp_path, "pbmor", "steady-state", "r.npz", *at, *u).splitlines()[0].removeprefix("winding [K] =")
    assert float(first) == pytest.approx(motor.steady_state([1, 2, 20], [2, 1])[0], abs=0.01)
    assert "needs an operating point" in command(tmp_path, "pbmor", "bode", "m.npz", *at, "-o", "b.csv", succeeds=False)
    command(tmp_path, "pbmor", "bode", "m.npz", "r.npz", *at, *u, "-o", "b.csv")
    table = pd.read_csv(tmp_path / "b.csv")
    gains = [table[f"{kind} magnitude of T_air to winding"][0] for kind in ("full", "reduced")]
    assert gains == pytest.approx([1, 1], abs=0.05)


def test_inputs_go_by_their_names(tmp_path):
    names, log = ["power [W]", "fan"], tmp_path / "fan=3.csv"
    log.write_text("t,a,b\n0,1,2\n1,3,4\n")
    assert resolved_inputs(["fan = t >= 1", "power=2"], tmp_path, names) == ["2", "t >= 1"]
    assert resolved_inputs(["t <= 1", "power=2"], tmp_path, names) == ["2", "t <= 1"]
    power, fan = resolved_inputs(["fan=3.csv:b", "power=fan=3.csv:a"], tmp_path, names)
    assert (list(power[1]), list(fan[1])) == ([1, 3], [2, 4])
    assert signal_files(["fan=3.csv", "power=fan=3.csv:a"], tmp_path) == [log, log]
    for entry, message in (
        ("fun=1", "'fun' names no input.*fan"),
        ("fan=fan=3.csv", "2 columns"),
        ("power=1", "twice"),
    ):
        with pytest.raises(pbmor.PbmorError, match=message):
            resolved_inputs(["power=1", entry], tmp_path, names)


def test_a_log_sets_the_times_and_the_plot_keeps_a_peak_between_the_rows_of_output(folder, monkeypatch):
    """One sample in 20,000 holds a pulse, which the quickest state follows."""
    monkeypatch.chdir(folder)
    np.savez("m.npz", A=-1e6, B=1e6, C=1)
    t = np.arange(20_001) / 100
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(10 * np.arange(len(t)), "ms")
    pd.DataFrame({"when": stamps, "u": 7.0 * (t == 77.77)}).to_csv("log.csv", index=False)
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure) or path.touch())
    for options, times in [("", t), ("--times 11", t[::2000]), ("--horizon 100", t[:10_001:50])]:
        result = CliRunner().invoke(cli.command, f"simulate m.npz --input log.csv -o y.csv --plot y.png {options}")
        assert not result.exception, result.exception
        assert pd.read_csv("y.csv").t.to_numpy() == pytest.approx(times)
        (line,) = figures[-1].axes[0].lines
        assert len(line.get_ydata()) < 4100
        assert line.get_ydata().max() == pytest.approx(7, rel=1e-3)
    result = CliRunner().invoke(cli.command, "simulate m.npz --input 1 -o y.csv")
    assert "give --horizon" in str(result.exception)
