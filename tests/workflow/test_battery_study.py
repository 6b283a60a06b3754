"""A model with many ports, whose coefficients name inputs, through the real workflow."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from folders import command, new_study

import pbmor

pytestmark = pytest.mark.slow


def test_the_peak_error_and_the_logged_model(tmp_path, monkeypatch):
    inputs = [*["20*sin(t/200)^2"] * 10, "0.05 + 0.9*(t > 700)", "22"]
    study = {"model": {"name": "battery", "cells": 10, "grid": 2}, "inputs": {"drive": inputs}, "horizon": 1800}
    study |= {"sweep": {"design": "grid", "samples": 3}, "reductions": {"auto": {"peak_error": {"cell 9": 0.1}}}}
    command(folder := new_study(tmp_path / "study", {"pack": study}), "pbmor", "run")
    fom, rom = pbmor.models.battery(10, 2), pbmor.load(folder / "results/pack/auto/rom.npz")
    drive = inputs, np.linspace(0, 1800, 201), [[500], [1250], [2000]]
    gaps = np.abs(rom.simulate(*drive) - fom.simulate(*drive))
    assert gaps[..., 9].max() < 0.1
    table = pd.read_parquet(folder / "results/pack/auto/sweep.parquet")
    assert table.peak_error.to_numpy() == pytest.approx(gaps.max(axis=(1, 2)))
    assert pd.read_csv(folder / "results/summary.csv").peak_error[0] == pytest.approx(gaps.max())
    assert f"{pbmor.wording.error_text(gaps.max())} \u00b0C" in (folder / "results/report.html").read_text("utf-8")
    # Without a tracking URI, loading the model would make a store in the working directory.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/results/mlflow.db")
    client = mlflow.MlflowClient()
    (run,) = client.search_runs([client.get_experiment_by_name("pack").experiment_id])
    assert run.data.metrics["peak_error"] == pytest.approx(gaps.max())
    model = mlflow.pyfunc.load_model(client.download_artifacts(run.info.run_id, "model", str(tmp_path)))
    constants = {"T_in": 22, "flow": 0.5} | {f"q{k}": 10 for k in range(10)}
    predicted = model.predict(pd.DataFrame({"t": [0, 900], **constants}), params={"h_pad": 900.0})
    assert predicted.iloc[-1, 1:].to_numpy() == pytest.approx(rom.simulate(constants, [900], 900)[0], rel=1e-5)
