"""The examples in the README and the docs, run as they are printed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.io
from examples import assert_api_examples_hold, blocks, run_blocks
from folders import REPOSITORY, command
from literal import relative, scipy_outputs

import pbmor

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


@pytest.mark.slow
def test_the_readme_example(tmp_path, monkeypatch):
    (names,) = run_blocks(REPOSITORY / "README.md", tmp_path, monkeypatch)
    arguments = ["exp(-t)"], np.linspace(0, 1, 101), [18]
    assert names["rom"].order < 30
    assert relative(names["y"], names["fom"].simulate(*arguments)) < 1e-3
    assert np.array_equal(pbmor.load("rom.npz").simulate(*arguments), names["y"])


def test_the_api_examples(tmp_path, monkeypatch):
    assert_api_examples_hold(REPOSITORY / "docs/api.md", tmp_path, monkeypatch)


def test_no_python_example_is_left_out():
    assert [page.name for page in PAGES if blocks(page, "python")] == ["README.md", "api.md"]


@pytest.mark.slow
@pytest.mark.lengthy
def test_from_files_to_dashboard(tmp_path):
    page, folder = REPOSITORY / "docs/your-model.md", tmp_path
    for step in "".join(blocks(page, "console")).split("$ ")[1:]:
        line, _, expected = step.partition("\n")
        if line.startswith("cd "):
            folder = folder / line[3:]
        else:
            assert expected in command(folder, *shlex.split(line))
    for shown, name in zip(blocks(page, "yaml"), ["models/rod.yaml", "rod.yaml"], strict=True):
        assert shown in (folder / "config" / name).read_text()
    assert pd.read_csv(folder / "results/summary.csv").worst_error.max() < 3e-3

    # The MATLAB example of files.md, line for line.
    pbmor.load(folder / "rom.npz").save(folder / "rom.mat")
    S, times = scipy.io.loadmat(folder / "rom.mat"), np.linspace(0, 5, 21)
    M = S | {"A": -0.2 * S["A_1"] - 0.1 * S["A_2"], "N": list(S["N"][0])}
    exact = pbmor.load(folder / "config/models/rod.yaml").simulate([10, 3], times, [0.2, 0.1])
    assert relative(scipy_outputs(M, lambda t: np.array([10, 3]), times), exact) < 3e-3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
