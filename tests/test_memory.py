"""How much memory a process counts on."""

import psutil
import pytest

from pbmor import memory

MB = 2**20


@pytest.fixture(autouse=True)
def groups(tmp_path, monkeypatch):
    for name in ("PBMOR_MEMORY_GB", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    return tmp_path


@pytest.mark.parametrize(
    ("variables", "limit"),
    [
        ({"SLURM_MEM_PER_CPU": "250", "SLURM_CPUS_ON_NODE": "2"}, 500 * MB),
        ({"SLURM_MEM_PER_NODE": "300"}, 300 * MB),
        ({"SLURM_MEM_PER_NODE": "0"}, psutil.virtual_memory().total),
    ],
)
def test_what_slurm_has_granted(monkeypatch, variables, limit):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory.memory_limit() == limit


@pytest.mark.parametrize(
    ("own", "pattern", "none"),
    [
        ("0::/slurm/job/step", "slurm/{}/memory.max", "max"),
        ("4:memory:/slurm/job/step", "memory/slurm/{}/memory.limit_in_bytes", 2**63),
    ],
)
def test_a_limit_on_the_jobs_group_holds_in_its_steps_and_anothers_does_not(groups, own, pattern, none):
    (groups / "own").write_text(f"{own}\n")
    for group, limit in {"job": 400 * MB, "job/step": none, "other": 100 * MB}.items():
        file = groups / pattern.format(group)
        file.parent.mkdir(parents=True)
        file.write_text(f"{limit}\n")
    assert memory.memory_limit() == 400 * MB
