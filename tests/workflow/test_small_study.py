"""config/small.yaml through the real workflow."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from folders import background, command, configure, copy_of, fetch, free_port, new_study, rules_run, wait_for
from mlflow import MlflowClient
from same_results import assert_same_results, runs

import pbmor
from pbmor.models import advection_diffusion

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("small")]
RUN_FOLDERS = "results/artifacts/*/" + 32 * "?"
FINISHED = [("auto", "FINISHED"), ("paper", "FINISHED"), ("paper", "FINISHED")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("small") / "my \u00e9tude")
    shutil.copyfile(folder / "config/small.yaml", folder / "config/config.yaml")
    command(folder, "snakemake")
    return folder


def settings(folder):
    return yaml.safe_load((folder / "config/small.yaml").read_text())["studies"]


def test_the_summary_agrees_with_a_direct_computation(study):
    row = (
        pd.read_csv(study / "results/summary.csv").set_index(["study", "reduction"]).loc["advection", "paper"].squeeze()
    )
    points = pd.read_parquet(study / "results/advection/paper/sweep.parquet").filter(like="param_").to_numpy()
    times, inputs = np.linspace(0, 2, 201), ["sin(t)", "cos(t)", -1, 0.5]
    models = advection_diffusion(4), pbmor.load(study / "results/advection/paper/rom.npz")
    full, reduced = (model.simulate(inputs, times, points)[:, :, 0] for model in models)
    errors = np.sqrt(np.trapezoid((full - reduced) ** 2) / np.trapezoid(full**2))
    assert (row.full_order, row.order, row.samples, row.horizon, row.failed) == (49, 12, 60, 2, 0)
    assert (row.median_error, row.worst_error) == pytest.approx((np.median(errors), errors.max()), rel=1e-9)
    assert row.output_peak == pytest.approx(np.abs(reduced).max())


def test_the_report_is_self_contained(study):
    page = (study / "results/report.html").read_text()
    assert len(re.findall('src="data:image/png', page)) == 3 * 4 + 1 + 2 == page.count("src=")
    assert "http" not in re.sub(r'src="data:[^"]*"|"values": "[\w+/=]*"|id="bokeh">[\w+/=]*<', "", page)


def test_mlflow_holds_settings_metrics_and_artifacts(study):
    client = MlflowClient(f"sqlite:///{study}/results/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("advection").experiment_id], "run_name = 'paper'")
    metrics = run.data.metrics
    assert runs(study) == FINISHED
    assert (run.data.params["order"], run.data.params["sweep.samples"]) == ("12", "60")
    assert {"deim.worst_error", "stability.rightmost_pole", "offline_seconds", "speed_up"} < metrics.keys()
    assert metrics["untruncated_residual.jacobian"] < 1e-8 < metrics["residual.jacobian"]
    assert metrics["worst_error"] == pytest.approx(pd.read_csv(study / "results/summary.csv").worst_error[2])
    assert {"mlflow.source.git.commit", "version.numpy"} < run.data.tags.keys()
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert artifacts == {
        "figures",
        "images",
        "model",
        "config.yaml",
        "packages.txt",
        "report.html",
        "rom.npz",
        "sweep.parquet",
    }
    assert not (study / "mlruns").exists()


def test_a_rerun_does_nothing(study):
    output = command(study, "pbmor", "run")
    assert "Nothing to be done" in output
    assert re.search(r"advection +paper +49 -> 12 ", output)
    assert "results/report.html" in output


def test_a_copied_folder_recomputes_nothing_and_shows_everything(study, tmp_path):
    folder, port = copy_of(study, tmp_path / "back again"), free_port()
    with background(folder, "pbmor", "ui", "--port", port, log=tmp_path / "log") as server:
        wait_for(lambda: f"rc: http://127.0.0.1:{port}/#/experiments/1/runs" in (tmp_path / "log").read_text(), server)
        assert fetch(port, "/health")
        for artifacts in folder.glob(RUN_FOLDERS):
            listing = json.loads(fetch(port, f"/api/2.0/mlflow/artifacts/list?run_id={artifacts.name}"))
            assert listing["root_uri"].startswith(folder.as_uri())
            served = fetch(port, f"/get-artifact?run_uuid={artifacts.name}&path=figures/outputs.png")
            assert served == (artifacts / "artifacts/figures/outputs.png").read_bytes()
    assert len(list(folder.glob(RUN_FOLDERS))) == 3
    assert "Nothing to be done" in command(folder, "snakemake")


def test_a_changed_setting_adds_a_run_and_changing_back_adds_none(study, tmp_path):
    folder, studies = copy_of(study, tmp_path / "copy"), settings(study)
    studies["advection"]["reductions"]["paper"]["order"] = 10
    configure(folder, studies)
    output = command(folder, "snakemake")
    assert {"bases", "rom_sweep", "report", "track"} < set(rules_run(output))
    assert not {"assemble", "deim", "full_sweep"} & set(rules_run(output))
    assert pbmor.load(folder / "results/advection/paper/rom.npz").order == 10
    assert ("paper, order=10", "FINISHED") in runs(folder)
    assert len(runs(folder)) == len(list(folder.glob("results/artifacts/*/*/artifacts/rom.npz"))) == 4

    output = command(folder, "snakemake", "--configfile", "config/small.yaml")
    assert rules_run(output) == ["all", "publish", "publish_figures"]
    assert pbmor.load(folder / "results/advection/paper/rom.npz").order == 12
    assert_same_results(study, folder)


def test_results_do_not_depend_on_shards_or_cores(study, tmp_path):
    folder, studies = new_study(tmp_path / "other"), settings(study)
    studies["rc"]["sweep"]["shard_size"], studies["advection"]["sweep"]["shard_size"] = 24, 37
    configure(folder, studies)
    tables = [path.relative_to(study) for path in study.glob("results/*/*/sweep.parquet")]
    command(folder, "snakemake", "results/summary.csv", *tables, "--cores", 3)
    assert_same_results(study, folder)


def test_a_misspelt_key_stops_everything(tmp_path):
    folder = new_study(tmp_path / "study", {"rc": {"modle": "rc_ladder"}})
    assert "did you mean 'model'" in command(folder, "pbmor", "run", succeeds=False)
    assert not (folder / "results").exists()
