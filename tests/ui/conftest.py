import pytest
from folders import command, new_study
from ui.browser import chromium

NAME = "<i>mid_dle</i>"  # to see that it stays text


@pytest.fixture(scope="session")
def rod(tmp_path_factory):
    """The rod study's folder with two tolerances, and what the run printed."""
    folder = new_study(tmp_path_factory.mktemp("rod") / "study")
    for file in (folder / "config/models/rod.yaml", folder / "config/rod.yaml"):
        file.write_text(file.read_text().replace("middle", NAME))
    tolerances = "studies={rod: {reductions: {auto: {tolerance: [1e-1, 1e-3]}}, limits: {'*': {max: 3}}}}"
    return folder, command(folder, "pbmor", "run", "--configfile", "config/rod.yaml", "--config", tolerances)


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened
