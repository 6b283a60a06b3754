"""Estimated errors in a study, and the full model at the samples where they are the largest."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from folders import command, configure, copy_of, new_study, rules_run
from same_results import assert_same_results

import pbmor

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("worst samples")]

INPUTS = {"waves": ["sin(t)", "cos(t)", -1, 0.5], "steady": [0.5, 0.25, 1, -1]}
SWEEP = {"samples": 120, "shard_size": 120, "check_every": 40, "check_worst": 18}
STUDY = {
    "model": {"name": "advection_diffusion", "cells": 5},
    "inputs": INPUTS,
    "horizon": 2,
    "times": 41,
    "deim": {"test_samples": 10},
    "test_parameters": [[0, 0, 0, 5]],
    "sweep": SWEEP,
    "reductions": {"paper": {"method": "interpolation", "samples": 2, "order": 10, "projection": "galerkin"}},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("worst") / "study", {"flow": STUDY})
    return folder, command(folder, "pbmor", "run")


def table_of(folder):
    return pd.read_parquet(folder / "results/flow/paper/sweep.parquet")


def test_the_worst_sample_is_found_and_measured(finished):
    folder, output = finished
    table, times = table_of(folder), np.linspace(0, 2, 41)
    fom, rom = pbmor.models.advection_diffusion(5), pbmor.load(folder / "results/flow/paper/rom.npz")
    points = table[table.input == "waves"].filter(like="param_").to_numpy()
    exact, found = (np.stack([one.simulate(u, times, points) for u in INPUTS.values()], axis=1) for one in (fom, rom))
    misfits, sizes = (np.trapezoid((y**2).sum(axis=3), times) for y in (found - exact, exact))
    errors, is_checked = np.sqrt(misfits / sizes).ravel(), table.error.notna().to_numpy()
    assert table.estimated_error.to_numpy() == pytest.approx(errors, rel=0.2)
    assert table.error[is_checked].to_numpy() == pytest.approx(errors[is_checked], rel=1e-4)
    assert table.peak_error[is_checked].to_numpy() == pytest.approx(
        np.abs(found - exact).max(axis=(2, 3)).ravel()[is_checked], rel=1e-4
    )
    by_sample = table.groupby("sample")[["error", "estimated_error"]].max()
    assert by_sample.nlargest(18, "estimated_error").error.notna().all()
    assert 18 < by_sample.error.count() <= 18 + 3

    summary = pd.read_csv(folder / "results/summary.csv")
    assert summary.worst_error.max() == pytest.approx(errors.max(), rel=1e-4)
    assert summary.estimated_worst_error.max() == table.estimated_error.max()
    assert summary.checked_samples[0] == by_sample.error.count()
    assert (summary.median_error < table.groupby("input").error.median()[list(INPUTS)].to_numpy()).all()
    assert "Estimated" in output
    assert "disagree" not in output


def test_the_report_and_mlflow_tell_estimates_from_measurements(finished):
    folder = finished[0]
    page = (folder / "results/report.html").read_text("utf-8")
    assert all(text in page for text in ("Worst error, measured", "reference model of order", "against the measured"))
    client = mlflow.MlflowClient(f"sqlite:///{folder}/results/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("flow").experiment_id])
    assert run.data.metrics["estimated_worst_error"] == table_of(folder).estimated_error.max()
    assert "estimates the worst error of all 120 samples" in run.data.tags["mlflow.note.content"]
    assert "figures/estimates.png" in [one.path for one in client.list_artifacts(run.info.run_id, "figures")]


def test_shards_play_no_part_and_a_lost_part_is_all_that_is_checked_again(finished, tmp_path):
    folder = copy_of(finished[0], tmp_path / "copy")
    next(folder.glob("results/work/flow/paper/worst-*/part-1-*.npz")).unlink()
    rules = rules_run(command(folder, "snakemake", "--cores", 1))
    assert "check_worst" in rules
    assert not {"rank", "rom_sweep", "reference"} & set(rules)
    for work in folder.glob("results/work/flow/paper/ranking-*"):
        work.unlink()
    configure(folder, {"flow": STUDY | {"sweep": SWEEP | {"shard_size": 70}}})
    command(folder, "pbmor", "run", "--cores", 2)
    assert_same_results(finished[0], folder)


def test_a_poor_reference_is_found_out(finished, tmp_path):
    folder = copy_of(finished[0], tmp_path / "copy")
    configure(folder, {"flow": STUDY | {"reference": {"order": 1, "input_range": [[0, 0], [0, 0], [0, 0], [0, 1]]}}})
    assert "estimates and measurements disagree" in command(folder, "pbmor", "run")
    assert "estimates and measurements disagree" in (folder / "results/report.html").read_text("utf-8")
