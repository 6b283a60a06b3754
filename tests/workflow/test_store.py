"""The MLflow store, as users and time leave it."""

import shutil
import sqlite3
import sys
from contextlib import closing

import pytest
import sqlalchemy
from folders import background, command, free_port, rules_run, wait_for
from mlflow import MlflowClient
from same_results import runs

from pbmor.study.plan.layout import Plan
from pbmor.study.tracking import contents
from pbmor.study.tracking.runs import log_runs
from pbmor.study.tracking.store import Store

pytestmark = pytest.mark.slow


def client_of(folder):
    return MlflowClient(f"sqlite:///{folder}/results/mlflow.db")


def log_again(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/results/mlflow.db")
    (plan,) = folder.glob("results/work/plan-*.json")
    Store.configured().follow_move()
    plan = Plan.model_validate_json(plan.read_bytes())
    log_runs(plan, Store.configured(), plan.report)


def test_deleted_runs_stay_deleted(folder, monkeypatch):
    client = client_of(folder)
    (old,) = client.search_runs(["1"])
    client.delete_experiment("1")
    log_again(folder, monkeypatch)
    (new,) = client.search_runs(["1"])
    assert new.info.run_id != old.info.run_id
    assert client.get_run(old.info.run_id).info.lifecycle_stage == "deleted"


def test_a_change_to_what_is_logged_reaches_the_run(folder, monkeypatch):
    original = contents._metrics
    monkeypatch.setattr(contents, "_metrics", lambda record: original(record) | {"novel": 7.0})
    log_again(folder, monkeypatch)
    (run,) = client_of(folder).search_runs(["1"])
    assert run.data.metrics["novel"] == 7
    assert len(client_of(folder).get_metric_history(run.info.run_id, "worst_error")) == 1


def test_versions_are_those_that_computed_the_results(folder, monkeypatch):
    (before,) = client_of(folder).search_runs(["1"])
    client_of(folder).delete_run(before.info.run_id)
    monkeypatch.setattr("platform.python_version", lambda: "9.9")
    log_again(folder, monkeypatch)
    (after,) = client_of(folder).search_runs(["1"])
    assert after.data.tags["version.python"] == before.data.tags["version.python"] != "9.9"


def test_deleted_artifacts_are_restored_here_and_not_in_the_original(folder):
    before = sorted(path.relative_to(folder) for path in folder.glob("results/artifacts/**/*"))
    shutil.rmtree(folder / "results/artifacts")
    assert rules_run(command(folder, "pbmor", "run", "--verbose")) == ["all", "track"]
    assert sorted(path.relative_to(folder) for path in folder.glob("results/artifacts/**/*")) == before


def schema_of(database):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute("SELECT version_num FROM alembic_version").fetchone()


def test_an_older_schema_is_backed_up_and_upgraded(folder):
    from alembic import command as alembic
    from mlflow.store.db.utils import _get_alembic_config

    database = folder / "results/mlflow.db"
    current, config = schema_of(database), _get_alembic_config(f"sqlite:///{database}")
    with sqlalchemy.create_engine(f"sqlite:///{database}", poolclass=sqlalchemy.NullPool).begin() as connection:
        config.attributes["connection"] = connection
        alembic.downgrade(config, "-1")
    older = schema_of(database)
    assert "was upgraded" in command(folder, "pbmor", "run", "-R", "track")
    (backup,) = folder.glob("results/mlflow.db.before-upgrade-*")
    assert schema_of(backup) == older != current == schema_of(database)
    assert runs(folder) == runs(folder, backup) == [("one", "FINISHED")]


def test_an_unknown_schema_is_left_alone_with_advice(folder):
    with closing(sqlite3.connect(folder / "results/mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'ffffffffffff'")
    assert "If a newer MLflow wrote it" in command(folder, "pbmor", "run", "-R", "track", succeeds=False)
    assert schema_of(folder / "results/mlflow.db") == ("ffffffffffff",)


def test_a_database_server_that_is_down(folder):
    uri = f"postgresql://me:correct-horse@127.0.0.1:{free_port()}/runs"
    output = command(folder, "pbmor", "run", succeeds=False, MLFLOW_TRACKING_URI=uri)
    assert "the database server does not answer" in output
    assert "correct-horse" not in output


def test_two_folders_create_one_store(tmp_path):
    """The second starts while the first is creating the tables."""
    script = "from pbmor.study.tracking import connection, store; import sys\n"
    script += "connection.open_client(store.Store.configured()).create_experiment(sys.argv[1])"
    uri = f"sqlite:///{tmp_path}/shared.db"
    first = f"import mlflow, time; mlflow.MlflowClient.search_experiments = lambda self: time.sleep(8)\n{script}"
    with background(tmp_path, sys.executable, "-c", first, "a", MLFLOW_TRACKING_URI=uri) as process:
        wait_for(lambda: any(tmp_path.glob(".partial-*")), process)
        command(tmp_path, sys.executable, "-c", script, "b", MLFLOW_TRACKING_URI=uri)
        assert process.wait() == 0
    assert {one.name for one in MlflowClient(uri).search_experiments()} == {"Default", "a", "b"}
