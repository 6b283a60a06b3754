"""A connection from a description, on the command line and through the real workflow."""

import shutil

import numpy as np
import pandas as pd
import pytest
from folders import REPOSITORY, command, configure, new_study, rules_run
from literal import relative

import pbmor
from pbmor import PbmorError
from pbmor.study.plan.planning import plan_from

RUN = ["9*(mod(t, 2) < 1)"], np.linspace(0, 5, 201), [0.3, 0.2, 20]


@pytest.fixture
def models(tmp_path):
    return shutil.copytree(REPOSITORY / "config/models", tmp_path / "models")


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_description_gives_what_connect_gives(models):
    rod = pbmor.load(models / "rod.yaml")
    parts = {f"rod{k}": rod for k in range(6)} | {"fan": pbmor.models.pi_controller(20, 1, (0, 10))}
    links = {f"rod{k}.heater": f"{0.5 + k / 10}*load" + f" + 0.1*rod{k - 1}.middle" * bool(k) for k in range(6)}
    links |= {f"rod{k}.fan": "fan.command" for k in range(6)} | {"fan.error": "hottest - 0.3"}
    outputs = {"hottest": f"max({', '.join(f'rod{k}.middle' for k in range(6))})", "speed": "fan.command"}
    expected = pbmor.connect(parts, links, ["load"], outputs).simulate(*RUN[:2], RUN[2][:2])
    described = pbmor.load(models / "rods.yaml")
    assert expected[:, 1].max() > 1
    assert relative(described.simulate(*RUN), expected) < 1e-4
    assert "stiffness.mtx" in described.provenance["source"]


def test_a_connection_of_connections(models):
    (models / "two.yaml").write_text(
        "parts: {a: rods.yaml, b: rods.yaml}\nlinks: {a.load: v, b.load: 0}\ninputs: [v]\noutputs: [a.hottest]\n"
    )
    expected = pbmor.load(models / "rods.yaml").simulate(*RUN)[:, :1]
    assert relative(pbmor.load(models / "two.yaml").simulate(*RUN), expected) < 1e-4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("model: rod.yaml", "model: rods.yaml", "rods.yaml: parts.rod: .*it is a part of itself"),
        ("model: rod.yaml", "model: none.yaml", "rods.yaml: parts.rod: .*none.yaml"),
        ("copies: 6", "copies: 1000000", "parts.rod.copies"),
        ("copies: 6", "copis: 6", "did you mean 'copies'"),
        ("  rod[0].heater: 0.5*load\n", "", r"rods.yaml: no link sets rod\[0\].heater"),
        ("rod[k-1]", "rod[j-1]", r"the link 'rod\[k\].heater': in rod\[j-1\], expected a number"),
        ("hottest [K]", "hottest [W]", "the units of hottest"),
        ("gain: gain", "gain: K", "parts.fan: gain: .*unknown name 'K'"),
        ("parts:", "part:", "did you mean 'parts'"),
    ],
)
def test_mistakes_in_a_description(models, old, new, message):
    edited(models / "rods.yaml", old, new)
    with pytest.raises(PbmorError, match=message):
        pbmor.load(models / "rods.yaml")


def test_a_mistake_in_a_parts_options_is_found_before_any_job(models):
    study = {"model": str(models / "rods.yaml"), "inputs": {"a": [1]}, "horizon": 5}
    folder = new_study(models.parent / "study", {"rods": study | {"reductions": {"a": {"peak_error": {"speed": 1}}}}})
    with pytest.raises(PbmorError, match=r"reductions.a: the part rod: .*speed"):
        plan_from(folder / "config/config.yaml")


@pytest.mark.slow
def test_the_command_reduces_by_parts(models):
    printed = command(models, "pbmor", "reduce", "rods.yaml", "--by-parts", "--tolerance", "1e-3", "-o", "rom.npz")
    assert "The part rod has the order" in printed
    assert (
        relative(pbmor.load(models / "rom.npz").simulate(*RUN), pbmor.load(models / "rods.yaml").simulate(*RUN)) < 1e-2
    )
    refused = command(
        models, "pbmor", "reduce", "rod.yaml", "--by-parts", "--order", "3", "-o", "a.npz", succeeds=False
    )
    assert "--by-parts needs a description with 'parts'" in refused


@pytest.mark.slow
def test_a_study_reduces_each_distinct_part_once(models):
    study = {"model": str(models / "rods.yaml"), "inputs": {"pulses": RUN[0]}, "horizon": 5}
    study |= {"test_parameters": [RUN[2]], "sweep": {"samples": 8, "check_every": 2}}
    study["reductions"] = {"coarse": {"order": 4}, "fine": {"method": "balanced", "order": 8}}
    folder = new_study(models.parent / "study", {"rods": study})
    assert command(folder, "snakemake", "--cores", "2").count("localrule part:") == 2

    fom = pbmor.load(models / "rods.yaml")
    table = pd.read_parquet(folder / "results/rods/coarse/sweep.parquet")
    rom = pbmor.load(folder / "results/rods/coarse/rom.npz")
    run = *RUN[:2], table.filter(like="param_").to_numpy()[:1]
    assert np.diff(rom.provenance["parts"]["rod[5]"]) == 4
    assert table.peak_error[0] == pytest.approx(np.abs(rom.simulate(*run) - fom.simulate(*run)).max(), rel=1e-2)

    edited(models / "rods.yaml", "hottest - 0.3", "hottest - 0.4")
    configure(folder, {"rods": study})
    planned = rules_run(command(folder, "snakemake", "--cores", "2", "--dry-run").replace("\nrule ", "\nlocalrule "))
    assert ("bases" in planned, "part" in planned) == (True, False)
