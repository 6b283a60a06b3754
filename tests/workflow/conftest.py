import pytest
from folders import command, copy_of
from tiny import tiny_study


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    folder = tiny_study(tmp_path_factory.mktemp("tiny") / "undisturbed")
    command(folder, "pbmor", "run")
    return folder


@pytest.fixture
def folder(undisturbed, tmp_path):
    return copy_of(undisturbed, tmp_path / "copy")
