"""Limits in a study: the count is the full model's, from few of its runs."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from folders import command, configure, copy_of, new_study
from same_results import TIMINGS, assert_same_results

import pbmor

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("limits")]

SAMPLES = 1500
INPUTS = {"burst": ["50*(t < 60)", "t"], "mild": [20, 100]}
LIMITS = {"T(core)": {"max": 32}, "fin*": {"min": 0, "max": 40}}
SWEEP = {"samples": SAMPLES, "shard_size": 500, "check_every": SAMPLES, "check_doubtful": 300}
STUDY = {
    "model": "sink.npz",
    "inputs": INPUTS,
    "horizon": 100,
    "times": 21,
    "test_parameters": [[50, 200, 10]],
    "limits": {"T(core)": LIMITS["T(core)"]},
    "sweep": SWEEP,
    "reductions": {"coarse": {"order": 3}, "fine": {"peak_error": {"T(core)": 0.05}}},
}
NAMES = ["T(core) [K]", "corner [K]", "fin tip [K]"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("limits") / "study", {"sink": STUDY})
    fom = pbmor.models.heat_sink(1)
    fom.output_names = NAMES
    fom.save(folder / "config/sink.npz")
    return folder, command(folder, "pbmor", "run", "--verbose")


def table_of(folder, reduction):
    return pd.read_parquet(folder / f"results/sink/{reduction}/sweep.parquet")


def summary_of(folder):
    return pd.read_csv(folder / "results/summary.csv").set_index(["reduction", "input"])


def outputs_of(system, table):
    """With a row for each of the table's."""
    points = table[table.input == "burst"].filter(like="param_").to_numpy()
    outputs = [system.simulate(signals, np.linspace(0, 100, 21), points) for signals in INPUTS.values()]
    return np.stack(outputs, axis=1).reshape(-1, 21, 3)


@pytest.fixture(scope="module")
def exact(finished):
    return outputs_of(pbmor.models.heat_sink(1), table_of(finished[0], "fine"))


@pytest.mark.parametrize("reduction", ["coarse", "fine"])
def test_every_verdict_is_the_full_models(finished, exact, reduction):
    folder = finished[0]
    table, row = table_of(folder, reduction), summary_of(folder).loc[reduction, "burst"]
    exceeds = exact[:, :, 0].max(axis=1) > 32
    assert list(table.exceeds) == list(exceeds) == list(table["max.T(core)"] > 32)
    assert (row.exceeding_samples, row.doubtful_samples, table.in_doubt.sum()) == (exceeds[::2].sum(), 0, 0)
    assert 0.02 < row.exceeding_share_low < row.exceeding_share == row.exceeding_samples / SAMPLES
    assert row.exceeding_share < row.exceeding_share_high < 0.5
    assert row.checked_samples < SAMPLES * (0.2 if reduction == "coarse" else 0.03)


def test_the_coarse_model_alone_would_be_wrong_and_gives_the_values_where_the_full_one_has_not_run(finished, exact):
    table = table_of(finished[0], "coarse")
    reduced = outputs_of(pbmor.load(finished[0] / "results/sink/coarse/rom.npz"), table)
    assert list(reduced[:, :, 0].max(axis=1) > 32) != list(table.exceeds)
    best = np.where(table.error.notna().to_numpy()[:, None, None], exact, reduced)[:, :, 2]
    values = table[["max.fin tip", "min.fin tip", "final.fin tip"]].to_numpy().T
    assert values == pytest.approx(np.array([best.max(axis=1), best.min(axis=1), best[:, -1]]))


def test_the_report_and_mlflow_give_the_share_and_the_nearest_samples(finished):
    folder = finished[0]
    table, row = table_of(folder, "fine"), summary_of(folder).loc["fine", "burst"]
    nearest = table.loc[(table["max.T(core)"] - 32).abs().idxmin()]
    page = (folder / "results/report.html").read_text("utf-8")
    assert all(text in page for text in ("T(core) above 32 K", f"{row.exceeding_share:.1%}", f"{nearest.param_h0:.5g}"))
    client = mlflow.MlflowClient(f"sqlite:///{folder}/results/mlflow.db")
    (run,) = client.search_runs(["1"], "run_name = 'fine'")
    assert run.data.metrics["exceeding_share"] == pytest.approx(row.exceeding_share)
    assert run.data.metrics["exceeding_share_high.burst"] == pytest.approx(row.exceeding_share_high)
    assert run.data.metrics["limit/T_core_ 1/max/nearest_sample/h0"] == nearest.param_h0
    assert run.data.params["peak_error.T_core_ 1"] == "0.05"
    assert "figures/limit_1.png" in [one.path for one in client.list_artifacts(run.info.run_id, "figures")]


def test_the_reference_runs_once_and_an_empty_shard_of_the_full_model_not_at_all(finished):
    folder, output = finished
    jobs = [output.count(f"localrule {rule}:") for rule in ("full_sweep", "reference_sweep", "rom_sweep")]
    assert jobs == [1, 3, 6]
    assert not list(folder.glob("results/work/sink/reference_sweep-*/*.npz"))
    assert "Nothing to be done" in command(folder, "pbmor", "run")


def test_a_lost_shard_is_made_without_the_shared_file_and_comes_out_the_same(finished, tmp_path):
    folder = copy_of(finished[0], tmp_path / "copy")
    sorted(folder.glob("results/work/sink/fine/sweep-*/shard-*.npz"))[1].unlink()
    output = command(folder, "pbmor", "run", "--verbose")
    assert (output.count("localrule rom_sweep:"), output.count("localrule reference_sweep:")) == (1, 0)
    assert_same_results(finished[0], folder)


def test_what_the_full_model_may_not_decide_stays_in_doubt_and_is_said(finished, tmp_path):
    folder = copy_of(finished[0], tmp_path / "copy")
    configure(folder, {"sink": STUDY | {"sweep": SWEEP | {"check_doubtful": 2}}})
    output = command(folder, "pbmor", "run", "results/summary.csv", "results/sink/coarse/sweep.parquet")
    row, decided = (summary_of(one).loc["coarse", "burst"] for one in (folder, finished[0]))
    assert row.checked_samples == 3
    assert row.doubtful_samples == decided.checked_samples - 3 == table_of(folder, "coarse").in_doubt.sum()
    assert (
        row.exceeding_share_low < decided.exceeding_share_low < decided.exceeding_share_high < row.exceeding_share_high
    )
    assert f"stays in doubt for {row.doubtful_samples} samples under the input 'burst'" in output


def test_an_excerpt_has_the_statistics_of_the_whole_table(finished, tmp_path):
    folder = copy_of(finished[0], tmp_path / "copy")
    sweep = SWEEP | {"samples": 14_000, "check_every": 7000, "check_worst": 2, "check_doubtful": 6}
    found = {}
    for kind, size in {"whole": "auto", "excerpt": 5000}.items():
        changes = {"limits": LIMITS, "reductions": {"fine": STUDY["reductions"]["fine"]}}
        configure(folder, {"sink": STUDY | changes | {"sweep": sweep | {"table": kind, "shard_size": size}}})
        command(folder, "pbmor", "run", "results/summary.csv", "results/sink/fine/sweep.parquet")
        found[kind] = summary_of(folder).drop(columns=TIMINGS), table_of(folder, "fine").set_index(["sample", "input"])
    (summary, whole), (same_summary, excerpt) = found.values()
    pd.testing.assert_frame_equal(summary, same_summary, rtol=1e-9)
    pd.testing.assert_frame_equal(whole.loc[excerpt.index], excerpt, check_exact=True)
    assert 20_000 < len(excerpt) < 21_000 < len(whole) == 28_000
    assert summary.exceeding_samples["fine", "burst"] == whole.exceeds.xs("burst", level=1).sum()
    assert excerpt.estimated_error.max() == whole.estimated_error.max()
    assert excerpt["max.T(core)"].max() == whole["max.T(core)"].max()
