"""Things going wrong in the real workflow, on a user's model with two states."""

import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from folders import background, command, configure, fetch, free_port, rules_run, wait_for
from mlflow import MlflowClient
from same_results import assert_same_results, runs
from tiny import STUDY, stamps, tiny_study

pytestmark = pytest.mark.slow

# Logging a run takes milliseconds. This holds it halfway, so that the kill always lands there.
STALL_AT_FIRST_ARTIFACT = """
import sys, time
sys.addaudithook(lambda event, given: event == "os.mkdir" and "results/artifacts" in str(given[0]) and time.sleep(300))
"""
PASSWORD = "correct-horse"


def test_kills_and_a_second_run(undisturbed, tmp_path):
    folder, log = tiny_study(tmp_path / "study"), tmp_path / "log"
    with background(folder, "pbmor", "run", "--verbose", "--cores", 1, log=log) as first:
        wait_for(lambda: log.read_text().count("localrule full_sweep") == 2, first)
        os.killpg(first.pid, signal.SIGSTOP)
        assert "another run is already working" in command(folder, "pbmor", "run", succeeds=False)
        assert "rule track" in command(folder, "pbmor", "run", "--dry-run")
        assert "digraph" in command(folder, "pbmor", "run", "--dag")
    finished = stamps(folder, "results/work/tiny/full-*/shard-*.npz")
    assert 1 <= len(finished) < 3

    with background(folder, "pbmor", "run") as second:
        wait_for(lambda: any(size for size in sizes(folder, "results/.partial-*mlflow.db")), second)
    assert not (folder / "results/mlflow.db").exists()

    (tmp_path / "sitecustomize.py").write_text(STALL_AT_FIRST_ARTIFACT)
    with background(folder, "pbmor", "run", PYTHONPATH=str(tmp_path)) as third:
        wait_for(lambda: (folder / "results/mlflow.db").exists() and runs(folder), third)
    assert runs(folder) == [("one", "RUNNING")]

    command(folder, "pbmor", "run")
    assert_same_results(undisturbed, folder)
    assert finished.items() <= stamps(folder, "results/work/tiny/full-*/shard-*.npz").items()
    assert runs(folder) == [("one", "FINISHED")]
    assert logged(folder) == logged(undisturbed)


def sizes(folder, pattern):
    return [path.stat().st_size for path in folder.glob(pattern)]


def logged(folder):
    with closing(sqlite3.connect(folder / "results/mlflow.db")) as connection:
        keys = [sorted(connection.execute(f"SELECT key FROM {table}")) for table in ("metrics", "params")]
    return keys, sorted(path.name for path in folder.glob("results/artifacts/*/*/artifacts/**/*"))


def test_a_truncated_shard_is_named_and_then_recomputed(undisturbed, folder):
    shard = sorted(folder.glob("results/work/tiny/one/sweep-*/shard-*.npz"))[1]
    shard.write_bytes(shard.read_bytes()[:-200])
    for made_from_it in [*folder.glob("results/work/tiny/one/metrics-*"), *folder.glob("results/**/summary*.csv")]:
        made_from_it.unlink()
    assert f"{shard.relative_to(folder)} is truncated" in command(folder, "pbmor", "run", succeeds=False)
    assert not (folder / "results/summary.csv").exists()
    assert "full_sweep" not in rules_run(command(folder, "pbmor", "run", "--verbose"))
    assert_same_results(undisturbed, folder)


def test_a_damaged_result_is_never_published(undisturbed, folder):
    (summary,) = folder.glob("results/work/summary-*.csv")
    summary.write_bytes(summary.read_bytes()[:-60])
    assert f"{summary.name} is truncated" in command(folder, "pbmor", "run")
    assert_same_results(undisturbed, folder)


def test_a_full_disk_names_the_file(folder):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode if shutil.which("unshare") else True:
        pytest.skip("a small private file system needs mount namespaces")
    (shards,) = folder.glob("results/work/tiny/full-*")
    configure(folder, {"tiny": STUDY | {"sweep": {"samples": 400, "shard_size": 400}}})
    script = 'mount -t tmpfs -o size=64k tmpfs "$0" && touch "$0/keep" && pbmor run'
    output = command(folder, "unshare", "-rm", "sh", "-c", script, shards, succeeds=False)
    assert f"{shards.name}/shard-00000000-00000400.npz: cannot write it: No space left" in output
    assert not (folder / "results/summary.csv").exists()


def test_a_diverging_sample_is_counted_everywhere(folder):
    (folder / "config/<i>.csv").write_text("p\n0\n900\n0.5\n")
    (folder / "config/<u>.csv").write_text("t,u\n0,1\n1,1\n")
    configure(folder, {"tiny": STUDY | {"sweep": {"points": "<i>.csv"}, "inputs": {"step": "<u>.csv"}}})
    assert "p = 900 lies outside" in command(folder, "pbmor", "run")
    row, page = pd.read_csv(folder / "results/summary.csv").squeeze(), (folder / "results/report.html").read_text()
    assert (row.samples, row.failed, row.worst_error) == (3, 1, np.inf)
    assert 0 < row.worst_finite_error < 1
    assert list(pd.read_parquet(folder / "results/tiny/one/sweep.parquet").status) == ["ok", "diverged", "ok"]
    assert "1 of 3 samples failed" in page
    assert "&lt;u&gt;.csv" in page
    assert "<u>" not in page
    (run,) = MlflowClient(f"sqlite:///{folder}/results/mlflow.db").search_runs(["1"], "metrics.failed = 1")
    assert run.data.metrics["worst_error"] > 1e300
    assert run.data.params["files.points"].startswith("<i>.csv ")


def test_a_longer_sweep_keeps_its_shards_and_an_edited_matrix_does_not(folder):
    before = stamps(folder, "results/work/**/shard-*.npz")
    configure(folder, {"tiny": STUDY | {"sweep": {"samples": 16, "shard_size": 4}}})
    output = command(folder, "pbmor", "run", "--verbose", "results/tiny/one/sweep.parquet")
    assert output.count("localrule full_sweep") == 1
    assert before.items() < stamps(folder, "results/work/**/shard-*.npz").items()
    assert len(pd.read_parquet(folder / "results/tiny/one/sweep.parquet")) == 16
    np.savez(folder / "config/m.npz", A=np.diag([-3.0, -9]), P=np.eye(2), B=[1, 1], C=[1, 2])
    assert "rule assemble" in command(folder, "pbmor", "run", "--dry-run")


def test_a_rom_only_sweep_checks_a_subsample(folder):
    configure(folder, {"tiny": STUDY | {"sweep": {"samples": 3000, "shard_size": 3000, "check_every": 100}}})
    command(folder, "pbmor", "run", "results/summary.csv", "results/tiny/one/sweep.parquet")
    row, table = (
        pd.read_csv(folder / "results/summary.csv").squeeze(),
        pd.read_parquet(folder / "results/tiny/one/sweep.parquet"),
    )
    assert (row.samples, row.checked_samples, table.error.count(), table.output_norm.count()) == (3000, 30, 30, 3000)
    assert (row.worst_error, row.output_norm_mean) == pytest.approx((table.error.max(), table.output_norm.mean()))


def test_a_server_that_is_down_and_then_up(folder, tmp_path):
    port = free_port()
    address = {"MLFLOW_TRACKING_URI": f"http://me:{PASSWORD}@127.0.0.1:{port}"}
    results = stamps(folder, "results/work/tiny/**/*.npz")
    failure = command(folder, "pbmor", "run", succeeds=False, **address)
    assert f"cannot log to MLflow at http://127.0.0.1:{port}" in failure

    (served := tmp_path / "server").mkdir()
    server = ["mlflow", "server", "--backend-store-uri", "sqlite:///db", "--workers", 1, "--host", "127.0.0.1"]
    with background(served, *server, "--port", port, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false") as process:
        wait_for(lambda: fetch(port, "/health"), process)
        success = command(folder, "pbmor", "run", "--verbose", **address)
    assert rules_run(success) == ["all", "track"]
    assert results == stamps(folder, "results/work/tiny/**/*.npz")
    assert runs(served, "db") == [("one", "FINISHED")]
    (rom,) = served.glob("mlartifacts/*/*/artifacts/rom.npz")
    assert rom.read_bytes() == (folder / "results/tiny/one/rom.npz").read_bytes()
    assert PASSWORD not in failure + success
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


def test_a_deleted_store_is_filled_again(folder):
    (folder / "results/mlflow.db").unlink()
    assert rules_run(command(folder, "pbmor", "run", "--verbose")) == ["all", "track"]
    assert runs(folder) == [("one", "FINISHED")]
