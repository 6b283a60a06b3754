"""Programs, models and study folders from the released version keep working. See released/README.md."""

import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from folders import command
from literal import relative
from manual import assert_api_examples_hold
from mlflow import MlflowClient
from written_fields import read_field

import pbmor
from pbmor import cli
from pbmor.study.plan.planning import plan_from

RELEASED = Path(__file__).with_name("released")
OUTPUTS = json.loads((RELEASED / "models/outputs.json").read_text())
LATER_OUTPUTS = json.loads((RELEASED / "9581fd2/outputs.json").read_text())
ESTIMATED_OUTPUTS = json.loads((RELEASED / "d47a3ad/outputs.json").read_text())

# What could be passed by position, and after the star what could be passed by name only.
SIGNATURES = {
    "BilinearSystem": "* A B C N E D H f x0 pointwise parameters input_range time_scale input_names output_names",
    "BilinearSystem.matrices": "self p * inputs",
    "BilinearSystem.transfer_function": "self shifts p * derivative symmetric inputs",
    "BilinearSystem.simulate": "self inputs times p * tolerance x0 derivative estimate",
    "BilinearSystem.h2_norm": "self p * input_scale terms",
    "BilinearSystem.save": "self path *",
    "BilinearSystem.frequency_response": "self omega p * inputs",
    "BilinearSystem.states": "self inputs times p * tolerance x0",
    "BilinearSystem.expand": "self states *",
    "BilinearSystem.write_field": "self path states times mesh *",
    "BilinearSystem.export": "self path * fmi platforms ports",
    "BilinearSystem.casadi": "self *",
    "BilinearSystem.steady_state": "self u p *",
    "BilinearSystem.state_space": "self p library * inputs step",
    "convert": "model * declared",
    "fit": "system inputs times measured * fixed noise full start starts seed tolerance",
    "load": "path *",
    "reduce": "fom order tolerance method * options",
    "interpolate": "fom samples shifts right left subsystems hessian * options",
    "matrix_deim": "function parameters * tolerance snapshots seed",
    "models.rc_ladder": "nodes *",
    "models.advection_diffusion": "cells *",
    "models.battery": "cells grid *",
    "models.hot_plate": "grid layers *",
    "models.carleman": "* A1 A2 B C parameters",
}
FLAGS = {
    "init": "directory",
    "run": "-d --directory --configfile --verbose",
    "ui": "-d --directory --port",
    "info": "model",
    "reduce": "model --order --tolerance --method --option --field --output -o --peak-error --steady-state --passive",
    "simulate": "model --input --parameter --horizon --times --tolerance --output -o --plot --field --mesh --estimate",
    "fit": "model --input --measured --fixed --noise --full --start --starts --seed --tolerance --output -o --plot",
    "steady-state": "model --input --parameter",
    "export": "model --output -o --fmi --platform --ports",
    "bode": "--parameter --plot --input",
}


def test_the_released_examples(tmp_path, monkeypatch):
    assert_api_examples_hold(RELEASED / "api.md", tmp_path, monkeypatch)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    function = pbmor
    for part in name.split("."):
        function = getattr(function, part)
    positional, named = (part.split() for part in SIGNATURES[name].split("*"))
    today = inspect.signature(function).parameters
    assert list(today)[: len(positional)] == positional
    assert all(today[key].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD for key in positional)
    assert set(named) <= set(today)


@pytest.mark.parametrize("name", FLAGS)
def test_commands_keep_their_flags(name):
    assert set(FLAGS[name].split()) <= {flag for option in cli.command.commands[name].params for flag in option.opts}


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_model_with_a_closed_form(suffix):
    """x' = -(1 + p) x + x u/2 + (1 + 2 exp(-p)) u, y = 3 x."""
    system = pbmor.load(RELEASED / f"models/format1{suffix}")
    assert system.transfer_function([1, 2], 1) == pytest.approx(3 / 4 * 0.5 / 3 * (1 + 2 / np.e))


@pytest.mark.parametrize("name", OUTPUTS)
def test_saved_models_give_their_outputs(name):
    system = pbmor.load(RELEASED / "models" / name)
    outputs = system.simulate(["cos(t)"] * system.inputs, [0.3, 1], system.parameters.centre(), tolerance=1e-9)
    assert relative(outputs, OUTPUTS[name]) < 1e-8
    assert system.time_scale > 0


@pytest.mark.parametrize("name", LATER_OUTPUTS)
def test_saved_models_of_versions_2_and_3(name, tmp_path):
    system, expected = pbmor.load(RELEASED / "9581fd2" / name), LATER_OUTPUTS[name]
    run = ["cos(t)"], [0.3, 1], system.parameters.centre()
    assert relative(system.simulate(*run, tolerance=1e-9), expected["outputs"]) < 1e-8
    assert system.is_second_order == name.startswith("second_order")
    if "field" in expected:
        system.write_field(tmp_path / "f.xdmf", system.states(*run, tolerance=1e-9)[-1:], [1])
        assert relative(read_field(tmp_path / "f.xdmf")[2]["state"], expected["field"]) < 1e-8


@pytest.mark.parametrize("name", ESTIMATED_OUTPUTS)
def test_saved_models_of_versions_4_and_5_keep_their_richer_models(name):
    system, expected = pbmor.load(RELEASED / "d47a3ad" / name), ESTIMATED_OUTPUTS[name]
    run = expected["inputs"], [300, 1000], system.parameters.centre()
    outputs, estimate = system.simulate(*run, tolerance=1e-10, estimate=True)
    assert [one.order for one in system.richer] == expected["richer"]
    assert relative(outputs, expected["outputs"]) < 1e-9
    assert relative(estimate, expected["estimate"]) < 1e-3


@pytest.mark.parametrize("config", sorted(RELEASED.glob("study/config/*.yaml")), ids=lambda path: path.name)
def test_the_released_configs_are_valid(config):
    assert plan_from(config).reductions


@pytest.mark.slow
def test_a_released_study_folder_runs_and_keeps_its_store(tmp_path):
    folder = shutil.copytree(RELEASED / "study", tmp_path / "study")
    (folder / "results").mkdir()
    with closing(sqlite3.connect(folder / "results/mlflow.db")) as connection:
        connection.executescript((RELEASED / "mlflow.sql").read_text().replace("/study/", f"{folder}/"))
    command(folder, "pbmor", "run", "--configfile", "config/rod.yaml")

    summary = pd.read_csv(folder / "results/summary.csv")
    runs = MlflowClient(f"sqlite:///{folder}/results/mlflow.db").search_runs(["1"])
    new, old = runs[0], runs[-1]
    assert old.data.tags["mlflow.source.git.commit"].startswith("93fc285")
    assert new.data.metrics["worst_error"] == pytest.approx(summary.worst_error.max())
    assert max(run.data.metrics["worst_error"] for run in (new, old)) < 3e-3
    assert old.data.metrics.keys() <= new.data.metrics.keys()
    assert old.data.params.items() <= new.data.params.items()


def test_subclasses_and_options_of_none_still_work():
    class Rod(pbmor.BilinearSystem):
        def __init__(self, rate):
            super().__init__(A=-rate * np.diag([1, 2, 3]), B=np.ones(3), C=np.ones(3))

    rom = pbmor.interpolate(Rod(2), shifts=[1], order=None, tolerance=None)
    assert rom.transfer_function([1]) == pytest.approx(1 / 3 + 1 / 5 + 1 / 7)
    assert set("EANBCD") < set(dir(rom.matrices()))
