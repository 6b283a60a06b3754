"""The examples in the README and the docs, run as they are printed."""

import re
import shlex
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
from folders import REPOSITORY, command, has_octave
from literal import relative
from manual import assert_api_examples_hold, blocks, run_blocks
from offset_models import dense

import pbmor

PAGES = [REPOSITORY / "README.md", REPOSITORY / "CONTRIBUTING.md", *sorted(REPOSITORY.glob("docs/*.md"))]
LOCAL_LINK = r"\]\((?!https://)([^)]+)\)"


def follow(page, folder):
    """Type the page's commands, and return the folder that they end in. Without CalculiX, its files are copied."""
    for step in "".join(blocks(page, "console")).split("$ ")[1:]:
        line, _, expected = step.partition("\n")
        if line.startswith("cd "):
            folder = folder / line[3:]
        elif line.startswith("ccx ") and not shutil.which("ccx"):
            unpack_beam(folder / "config/models/beam")
        else:
            assert expected in command(folder, *shlex.split(line))
    return folder


def unpack_beam(folder):
    for file in (REPOSITORY / "tests/io/exported").glob("beam.*"):
        shutil.copyfile(file, folder / file.name.removesuffix(".gz"))  # gzip is told by content


@pytest.mark.slow
def test_the_readme_example(tmp_path, monkeypatch):
    (names,) = run_blocks(REPOSITORY / "README.md", tmp_path, monkeypatch)
    arguments = names["inputs"], np.linspace(0, 600, 601), names["materials"]
    assert names["rom"].order < 30
    assert relative(names["y"], names["fom"].simulate(*arguments)) < 1e-3
    assert np.array_equal(pbmor.load("rom.npz").simulate(*arguments, estimate=True)[0], names["y"])
    assert np.array_equal(pbmor.load("rom.npz").simulate(*arguments), names["rom"].simulate(*arguments))


def test_the_api_examples(tmp_path, monkeypatch):
    assert_api_examples_hold(REPOSITORY / "docs/api.md", tmp_path, monkeypatch)


@pytest.mark.slow
def test_the_examples_of_what_is_promised(tmp_path, monkeypatch):
    replayed, ranged = run_blocks(REPOSITORY / "docs/accuracy.md", tmp_path, monkeypatch)
    assert replayed["peak"] == pytest.approx(replayed["rom"].provenance["estimated_peak_error"], rel=0.3)
    assert ranged["rom"].order < 40


def test_no_python_example_is_left_out():
    assert [page.name for page in PAGES if blocks(page, "python")] == [
        "README.md",
        "accuracy.md",
        "api.md",
        "battery.md",
        "connecting.md",
        "estimates.md",
        "export.md",
        "kinds-of-models.md",
        "laws.md",
        "long-runs.md",
        "no-matrices.md",
        "quadratic.md",
        "tables.md",
        "using-a-model.md",
    ]


@pytest.mark.slow
def test_from_files_to_dashboard(tmp_path):
    page = REPOSITORY / "docs/your-model.md"
    folder = follow(page, tmp_path)
    for shown, name in zip(blocks(page, "yaml"), ["models/rod.yaml", "rod.yaml"], strict=True):
        assert shown in (folder / "config" / name).read_text()
    assert pd.read_csv(folder / "results/summary.csv").worst_error.max() < 3e-3


def test_the_frequencies_are_those_that_calculix_finds(tmp_path):
    unpack_beam(shutil.copytree(REPOSITORY / "config/models/beam", tmp_path, dirs_exist_ok=True))
    fom = pbmor.load(tmp_path / "beam.yaml")
    for system, count in ((fom, 4), (pbmor.interpolate(fom, samples=[1], irka_order=4), 1)):
        at, n = system.matrices(1), system.order // 2
        squares = scipy.linalg.eigvalsh(-dense(at.A)[n:, :n], dense(at.E)[n:, n:])
        assert squares[:count] == pytest.approx([4.572699e6, 1.025895e7, 1.797302e8, 3.783675e8][:count], rel=1e-6)
    assert fom.mesh.points[fom.mesh.values(fom.matrices(1).B[180:, 0])[:, 2] == 1].tolist() == [[0.2, 0, 0.01]]


@pytest.mark.slow
def test_from_calculix_to_a_checked_structure(tmp_path):
    folder = follow(page := REPOSITORY / "docs/calculix.md", tmp_path)
    assert blocks(page, "yaml")[0] in (folder / "config/models/beam/beam.yaml").read_text()
    assert pd.read_csv(folder / "results/summary.csv").worst_error.max() < 1e-2
    assert {"bode", "field"} < {file.stem for file in folder.glob("results/beam/auto/figures/*")}


@pytest.mark.slow
def test_the_kinds_of_models(tmp_path, monkeypatch):
    *_, names = run_blocks(REPOSITORY / "docs/kinds-of-models.md", tmp_path, monkeypatch)
    assert relative(names["temperatures"], names["fom"].states([0, 200], names["times"], names["p"])) < 1e-3
    assert relative(names["H"], names["string"].frequency_response(np.geomspace(1, 20, 50), 1.5)) < 1e-2
    assert names["hottest"] == pytest.approx(names["temperatures"][:, :100].max(axis=1))
    assert relative(names["scanned"], names["strip"].simulate(*names["scan"])) < 1e-3


@pytest.mark.slow
def test_the_page_on_connections(tmp_path, monkeypatch):
    page = REPOSITORY / "docs/connecting.md"
    *_, names = run_blocks(page, tmp_path, monkeypatch)
    assert names["rack"].steady_state([30], names["run"][2])[0] == pytest.approx(40)
    assert np.abs(names["error"][:, 0]).max() < 0.1
    held = names["hottest"][np.argmax(np.array(names["hottest"]) > 45) :]
    assert 33 < min(held) < 35 < 45 < max(held) < 47
    assert blocks(page, "yaml")[0] in (REPOSITORY / "config/models/rods.yaml").read_text()


def test_the_page_on_tables(tmp_path, monkeypatch):
    page = REPOSITORY / "docs/tables.md"
    run_blocks(page, tmp_path, monkeypatch)
    np.savez("m.npz", A=-1, B=1, C=1)
    (tmp_path / "steel.csv").write_text("0,50\n100,45\n")
    (tmp_path / "steel_304.csv").write_text("T,k,c\n0,15,480\n100,16,500\n")
    (tmp_path / "m.yaml").write_text("matrices: m.npz\n" + blocks(page, "yaml")[0])
    assert [table(50) for table in pbmor.load("m.yaml").tables.values()] == pytest.approx([47.5, 490, 1e-3])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(LOCAL_LINK, page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_page_holds_a_placeholder(page):
    assert not re.findall("(?m)^[A-Z]{4,}$", page.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_quadratic_example(tmp_path, monkeypatch):
    (names,) = run_blocks(REPOSITORY / "docs/quadratic.md", tmp_path, monkeypatch)
    assert names["rom"].H.shape == (10, 100)


@pytest.mark.slow
def test_using_a_reduced_model(tmp_path, monkeypatch):
    *_, names = run_blocks(REPOSITORY / "docs/using-a-model.md", tmp_path, monkeypatch)
    found, truth = names["found"], names["truth"]
    assert all(abs(found.p[name] - p) < 3 * found.deviation[name] < 0.1 * p for name, p in truth.items())


def test_the_page_on_estimates(tmp_path, monkeypatch):
    (names,) = run_blocks(REPOSITORY / "docs/estimates.md", tmp_path, monkeypatch)
    assert relative(names["error"], names["fom"].simulate(*names["run"]) - names["y"]) < 0.1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="the FMU needs a C compiler")
def test_the_page_on_exports(tmp_path, monkeypatch):
    page = REPOSITORY / "docs/export.md"
    *_, names = run_blocks(page, tmp_path, monkeypatch)
    rom, p = names["rom"], names["p"]
    zipfile.ZipFile("sink.fmu").extractall()
    (tmp_path / "main.c").write_text(blocks(page, "c")[0])
    command(tmp_path, "cc", "-std=c99", "-Wall", "-Werror", "-Isources", "main.c", "-lm")
    expected = rom.simulate([50, 0], [10], np.r_[60, rom.parameters.centre()[1:]])[0, 0]
    assert float(command(tmp_path, "./a.out")) == pytest.approx(expected, rel=1e-4)
    if has_octave():
        script = blocks(page, "matlab")[0] + "printf('%.9g ', y)"
        printed = subprocess.run(["octave", "--norc", "-q", "--eval", script], capture_output=True, check=True).stdout
        assert relative(np.array(printed.split(), float), rom.simulate([50, 250], [200], p)[0]) < 1e-3
    if shutil.which("ngspice"):
        (tmp_path / "top.sp").write_text(blocks(page, "spice")[0])
        hottest = float(re.search(r"hottest += +(\S+)", command(tmp_path, "ngspice", "-n", "-b", "top.sp"))[1])
        assert hottest == pytest.approx(rom.simulate([50, 100], [200], p)[0, 0] + 50 * 0.5, rel=0.05)


@pytest.mark.slow
def test_the_battery_page(tmp_path, monkeypatch):
    *_, names = run_blocks(REPOSITORY / "docs/battery.md", tmp_path, monkeypatch)
    pack = names["pack"]
    for flow, found in names["hottest"].items():
        assert abs(pack.simulate([*names["heat"], flow, 25], names["times"], 800)[:, :8].max() - found) < 0.1
    assert np.abs(pack.steady_state([20] * 8 + [1, 25], 800) - names["at_rest"]).max() < 0.1


@pytest.mark.slow
def test_the_page_on_laws(tmp_path, monkeypatch):
    *_, names = run_blocks(REPOSITORY / "docs/laws.md", tmp_path, monkeypatch)
    assert relative(names["temperatures"] - 300, names["plate"].simulate(*names["drive"]) - 300) < 1e-2


def test_the_page_on_long_runs(tmp_path, monkeypatch):
    *_, names = run_blocks(REPOSITORY / "docs/long-runs.md", tmp_path, monkeypatch)
    log, early = names["log"], slice(20_001)
    inputs = [(log["t"][early], log[name][early]) for name in ("power", "fan")]
    full = pbmor.models.heat_sink(refine=1).simulate(inputs, log["t"][early][::1000], names["p"])
    assert relative(names["y"][early][::1000], full) < 1e-3
    chip = np.array(names["chip"])
    held = chip[np.argmax(chip > 40) :]
    assert 29 < held.min() < 30
    assert 40 < held.max() < 41


def test_the_description_with_a_law(tmp_path):
    for name in ("M", "K", "S", "q", "top", "area", "C"):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", np.ones((1, 1)))
    (tmp_path / "model.yaml").write_text(blocks(REPOSITORY / "docs/laws.md", "yaml")[0])
    (T,) = pbmor.load(tmp_path / "model.yaml").steady_state({"power": 300, "speed": 1}, p=40)
    assert pytest.approx(300) == (40 + 13) * T + 5e-8 * ((293 + T) ** 4 - 293**4)
