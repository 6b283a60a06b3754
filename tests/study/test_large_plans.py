import re
from types import SimpleNamespace

import pytest
import yaml
from cubes import cube
from folders import REPOSITORY, command, new_study

from pbmor.study.config import models
from pbmor.study.plan.planning import plan_from
from pbmor.workflow.requests import requests, threads_for

STUDY = {"model": "m.npz", "inputs": {"step": [1, 1]}, "horizon": 1, "reductions": {"auto": {"order": 3}}}


def test_a_large_model_is_read_for_planning_only_when_it_has_changed(tmp_path, monkeypatch):
    reads, read = [], models.read_system
    monkeypatch.setattr(models, "read_system", lambda path: reads.append(path) or read(path))
    monkeypatch.setattr("pbmor.study.plan.outline.cache_folder", lambda name: tmp_path)

    def planned(**changes):
        (tmp_path / "c.yaml").write_text(yaml.safe_dump({"studies": {"s": STUDY | changes}}))
        return plan_from(tmp_path / "c.yaml").studies["s"]

    cube().save(tmp_path / "m.npz")
    assert planned().size == planned(horizon=2).size
    with pytest.raises(ValueError, match="has 2 input"):
        planned(inputs={"step": 1})
    assert len(reads) == 1
    cube(side=15).save(tmp_path / "m.npz")
    assert planned().size.order == 15**3


def test_a_small_model_leaves_its_requests_to_the_profile():
    plan = plan_from(REPOSITORY / "config/rod.yaml")
    assert (requests(plan, "showcase"), threads_for(plan.studies["rod"])) == ({}, 1)
    assert requests(plan, "bases")["mem_mb"](SimpleNamespace(study="rod"), attempt=2) == 3000


@pytest.mark.slow
def test_requests_follow_a_large_model(tmp_path):
    options = "--configfile", "config/heat_sink.yaml", "--dry-run", "--cores", "2"
    output = command(new_study(tmp_path / "study"), "snakemake", *options)
    job = re.search(r"(?s)rule bases:.*?resources:[^\n]*", output)[0]
    assert "threads: 2" in job
    assert int(re.search(r"mem_mb=(\d+)", job)[1]) > 1800
    assert int(re.search(r"runtime=(\d+)", job)[1]) > 20
