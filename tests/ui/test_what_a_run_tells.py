import json
import re
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import scipy
from folders import command, environment
from literal import relative

import pbmor

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("rod")]
FINE = "auto-tolerance-0.001"


@pytest.fixture
def client(rod, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{rod[0]}/results/mlflow.db")
    return mlflow.MlflowClient()


@pytest.fixture
def run(client):
    return client.search_runs(["1"], f"run_name = '{FINE}'")[0]


def test_it_prints_little_and_ends_on_its_results(rod):
    folder, printed = rod
    worst = pd.read_csv(folder / "results/summary.csv").groupby("reduction").worst_error.max()
    shown = dict(re.findall(r"rod +(auto\S+) +40 -> \d+ +(\S+)", printed))
    assert {name: float(error) for name, error in shown.items()} == pytest.approx(worst.to_dict(), rel=1e-2)
    assert re.search(r"jobs, about .* left +rod: sweep done", printed)
    assert re.search(r"Report: +results/report.html\nDashboard: +pbmor ui", printed)
    assert len(printed.splitlines()) < 60


def test_each_output_has_its_own_error(rod, run):
    table = pd.read_parquet(rod[0] / f"results/rod/{FINE}/sweep.parquet")
    row, times = table[table.input == "pulse"].iloc[5], np.linspace(0, 5, 201)
    full, reduced = (
        pbmor.load(rod[0] / file).simulate(
            ["10*pulse(t, 0, 1)", "2 + 2*sin(3*t)"], times, [row.param_conductivity, row.param_loss]
        )
        for file in ("config/models/rod.yaml", f"results/rod/{FINE}/rom.npz")
    )
    errors = np.sqrt(np.trapezoid((full - reduced) ** 2, axis=0) / np.trapezoid(full**2, axis=0))
    assert list(row.filter(like="error.")) == pytest.approx(errors, rel=1e-6)
    summary = pd.read_csv(rod[0] / "results/summary.csv").query("reduction == @FINE")
    worst = table["error.left end"].max()
    assert summary["worst_error.left end"].max() == pytest.approx(worst)
    assert run.data.metrics["output_error/left end"] == pytest.approx(worst)


def test_the_report_is_in_plain_words_and_numbers(rod):
    page = re.sub('src="data:[^"]*"', "", (rod[0] / "results/report.html").read_text())
    assert "Worst of &lt;i&gt;mid_dle" in page
    assert not re.search(r"<i>mid|\(s\)|[1-9]\d*\.\d{7}|\.0*[1-9]\d{6}", page)


def test_a_run_has_its_history_its_duration_and_a_description(client, run):
    def history(name):
        return [metric.value for metric in client.get_metric_history(run.info.run_id, f"history/{name}")]

    assert history("order")[-1] == run.data.metrics["order"]
    assert 0 < history("error")[-1] == min(history("error")) < 1e-3
    assert history("tried_order") == sorted(set(history("tried_order")))
    assert max(history("tried_error")) > 1e-3
    assert history("tried_error")[0] > history("tried_error")[-1]
    assert (run.info.end_time - run.info.start_time) / 1000 > run.data.metrics["offline_seconds"]
    assert f"to **{run.data.metrics['order']:.0f}**" in run.data.tags["mlflow.note.content"]
    assert "<i>" not in run.data.tags["mlflow.note.content"]


def test_the_worst_sample_is_in_the_metrics_and_in_the_text_of_the_report(rod, run):
    table = pd.read_parquet(rod[0] / f"results/rod/{FINE}/sweep.parquet")
    worst = table.loc[table.error.idxmax()]
    logged = [run.data.metrics[f"worst_sample{key}"] for key in ("_number", "/conductivity", "/loss")]
    assert logged == [worst["sample"], worst.param_conductivity, worst.param_loss]
    page = (rod[0] / "results/report.html").read_text()
    assert f"<td>{worst.param_conductivity:.5g}</td><td>{worst.param_loss:.5g}</td>" in page
    assert "The heat loss in still air" in page


def test_the_logged_model_runs_and_holds_no_pickle(rod, client, run):
    table = pd.DataFrame({"t": [0, 1, 2.0], "fan": 1.0, "heater": [0, 5, 5.0]})
    point = {"conductivity": 0.2, "loss": 0.1}
    exact = pbmor.load(rod[0] / "config/models/rod.yaml").simulate([(table.t, table.heater), 1], table.t, point)
    (listed,) = client.search_logged_models(["1"], f"source_run_id = '{run.info.run_id}'")
    for uri in (f"runs:/{run.info.run_id}/model", listed.model_uri):
        outputs = mlflow.pyfunc.load_model(uri).predict(table, params=point)
        assert relative(outputs["left end [K]"], exact[:, 0]) < 1e-3
    by_columns = mlflow.pyfunc.load_model(uri).predict(table.set_index("t").assign(Conductivity=0.2, loss=0.1))
    assert by_columns.equals(outputs)
    files = {one.path for one in client.list_artifacts(run.info.run_id, "model")}
    assert {Path(name).suffix for name in files} == {"", ".npz", ".txt", ".yaml", ".whl"}


def test_mlflow_predicts_in_a_process_of_its_own(rod, run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", environment()["PATH"])
    table, uri = pd.DataFrame({"t": [0, 1, 2.0], "fan": 1.0, "heater": 5.0}), f"runs:/{run.info.run_id}/model"
    mlflow.models.predict(uri, table, output_path=str(tmp_path / "y.json"), env_manager="local")
    found = pd.DataFrame(json.loads((tmp_path / "y.json").read_text())["predictions"])
    assert relative(found.to_numpy(), mlflow.pyfunc.load_model(uri).predict(table).to_numpy()) < 1e-9


def test_the_logged_model_brings_pbmor_and_pins_the_rest(rod, run, tmp_path):
    requirements = Path(mlflow.pyfunc.get_model_dependencies(f"runs:/{run.info.run_id}/model"))
    *pins, wheel = requirements.read_text().split()
    assert f"scipy=={scipy.__version__}" in pins
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target", tmp_path, wheel]
    command(requirements.parent, *install)
    script = "import pbmor.pyfunc as module; print(module.__file__, module._load_pyfunc('rom.npz').system.order)"
    printed = command(requirements.parent, sys.executable, "-c", script, PYTHONPATH=str(tmp_path))
    assert printed.split() == [str(tmp_path / "pbmor/pyfunc.py"), f"{run.data.metrics['order']:.0f}"]
