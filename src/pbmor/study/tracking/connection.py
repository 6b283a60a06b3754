"""Open an MLflow store, creating or upgrading it if need be, and fail soon if it does not answer."""

import contextlib
import glob
import logging
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pbmor.errors import PbmorError
from pbmor.io.files import atomic
from pbmor.study.storage.lock import locked
from pbmor.study.tracking.store import Store

if TYPE_CHECKING:
    from mlflow import MlflowClient

_PATIENCE = 10  # seconds, for a database server to accept a connection
_PORTS = {"postgresql": 5432, "mysql": 3306, "mssql": 1433}


@contextlib.contextmanager
def plain_errors(store: Store, task: str, advice: str = "") -> Iterator[None]:
    """MLflow passes on whatever its database and HTTP libraries raise, passwords and all."""
    try:
        yield
    except Exception as error:
        cause = store.scrubbed(str(error)).partition("\n")[0][:500]
        raise PbmorError(f"cannot {task} MLflow at {store.address}: {cause}{advice}") from None


def open_client(store: Store) -> "MlflowClient":
    uri = store.prepare_environment()
    if not store.database and not store.is_server:
        _require_answer(uri)
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    if store.database and not store.database.exists():
        with exclusively(store):
            _create(store.database)
    try:
        return MlflowClient(uri)
    except MlflowException as error:
        if "out-of-date database schema" not in str(error):
            raise
    if store.database is None:
        raise PbmorError("its schema is of another MLflow version: back it up, and run 'mlflow db upgrade URI'")
    with exclusively(store):
        with contextlib.suppress(MlflowException):  # another folder may have upgraded it meanwhile
            return MlflowClient(uri)
        _upgrade(store.database)
    return MlflowClient(uri)


def exclusively(store: Store) -> contextlib.AbstractContextManager[None]:
    """Make the study folders that share an SQLite store take turns. A server sees to that itself."""
    if store.database is None:
        return contextlib.nullcontext()
    database = store.database.resolve()
    return locked(database.with_name(f".{database.name}.lock"))


def _create(database: Path) -> None:
    """Creating the tables takes many transactions, and a database that is killed halfway cannot be opened again."""
    from mlflow import MlflowClient

    if database.exists():  # another folder was first
        return
    for leftover in database.parent.glob(f".partial-*-{glob.escape(database.name)}*"):
        leftover.unlink()
    with atomic(database) as partial:
        MlflowClient(f"sqlite:///{partial}").search_experiments()


def _require_answer(uri: str) -> None:
    """MLflow itself would try again for some 100 seconds, in silence."""
    import sqlalchemy

    url = sqlalchemy.make_url(uri)
    if url.host and (port := url.port or _PORTS.get(url.get_backend_name())):
        try:
            socket.create_connection((url.host, port), timeout=_PATIENCE).close()
        except OSError as error:
            raise PbmorError(f"the database server does not answer ({error.strerror or error})") from None
    sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect().close()


def _upgrade(database: Path) -> None:
    """On a copy. That goes back in one transaction, into the same file, since MLflow keeps its connections to it."""
    backup = database.with_name(f"{database.name}.before-upgrade-{time.strftime('%Y%m%d-%H%M%S')}")
    with tempfile.TemporaryDirectory(prefix=".upgrade-", dir=database.parent) as folder:
        partial = Path(folder, database.name)
        _copy(database, partial)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", f"sqlite:///{partial}"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            cause = result.stderr.strip().rpartition("\n")[2]
            raise PbmorError(
                f"{database} is of another MLflow version, and was left as it is because upgrading failed ({cause}). "
                "If a newer MLflow wrote it, install that one; or move it away to start a new one"
            )
        with atomic(backup) as partial_backup:
            _copy(database, partial_backup)
        _copy(partial, database)
    print(f"{database} was upgraded to this MLflow version; the old one is {backup}", file=sys.stderr, flush=True)


def _copy(source: Path, target: Path) -> None:
    with contextlib.closing(sqlite3.connect(source)) as old, contextlib.closing(sqlite3.connect(target)) as new:
        old.backup(new)
