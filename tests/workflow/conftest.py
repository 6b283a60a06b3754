import fcntl

import pytest
from folders import command, copy_of
from tiny import tiny_study


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, worker_id):
    """Run once, by whichever worker comes first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "undisturbed"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            command(tiny_study(folder), "pbmor", "run")
    return folder


@pytest.fixture
def folder(undisturbed, tmp_path):
    return copy_of(undisturbed, tmp_path / "copy")
