"""Where runs are tracked. Nothing here imports MLflow, and no password leaves this module."""

import contextlib
import json
import os
import re
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

from pbmor.errors import PbmorError
from pbmor.study.plan.layout import RESULTS, WORK, Plan, fingerprint

DEFAULT_DATABASE = RESULTS / "mlflow.db"
# Without these MLflow reports usage, fetches a catalogue, and retries a dead server for minutes.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "15"}
_PLACES = {"experiments": "artifact_location", "runs": "artifact_uri", "logged_models": "artifact_location"}
_SCHEMES = ("https?", "sqlite", "postgresql", "mysql", "mssql")
_CREDENTIALS = re.compile(r"^(?P<scheme>(?:[\w+]+://)?)(?P<user>[^:/]*)(?::(?P<password>.*))?@")


@dataclass(frozen=True)
class Store:
    uri: str = field(repr=False)

    @classmethod
    def configured(cls) -> "Store":
        store = cls(os.environ.get("MLFLOW_TRACKING_URI", "").strip() or f"sqlite:///{DEFAULT_DATABASE}")
        if not re.match(rf"(?i)({'|'.join(_SCHEMES)})(\+\w+)?://", store.uri):
            raise PbmorError(
                f"MLFLOW_TRACKING_URI is '{store.address}': give a server as http(s)://HOST, a file as sqlite:///FILE, "
                "or a postgresql, mysql or mssql database"
            )
        return store

    @property
    def database(self) -> Path | None:
        return (
            Path(self.uri.removeprefix("sqlite:///").partition("?")[0]) if self.uri.startswith("sqlite:///") else None
        )

    @property
    def is_server(self) -> bool:
        return self.uri.lower().startswith(("http://", "https://"))

    @property
    def address(self) -> str:
        """Fit to be shown."""
        return self.uri if self.database else _CREDENTIALS.sub(r"\g<scheme>", self.uri).partition("?")[0]

    def scrubbed(self, text: str) -> str:
        password = None if self.database else (match := _CREDENTIALS.match(self.uri)) and match["password"]
        text = text.replace(self.uri, self.address)
        for spelling in (password, unquote(password), quote(password, safe="")) if password else ():
            text = text.replace(spelling, "***")
        return text

    def prepare_environment(self) -> str:
        """Set what MLflow reads when it is imported, and return the URI to give it."""
        os.environ.update(_PATIENCE | dict(os.environ) | ENVIRONMENT)
        uri = self.uri
        if self.is_server and (match := _CREDENTIALS.match(uri)):  # MLflow repeats its URI in messages
            os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(match["user"])
            os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(match["password"] or "")
            uri = self.address
        os.environ["MLFLOW_TRACKING_URI"] = uri
        return uri

    def artifact_folder(self, study: str) -> str | None:
        """None leaves the choice to the server."""
        root = self.database.parent if self.database else RESULTS
        return None if self.is_server else (root / "artifacts" / study).absolute().as_uri()

    def receipt(self, plan: Plan) -> Path:
        """The workflow's proof that this store holds these results: each run's id and artifacts, as JSON."""
        return WORK / f"tracked-{fingerprint(self.address)}-{plan.key}.txt"

    def has_lost_runs(self, plan: Plan) -> bool:
        """Whether the receipt lists a run or an artifact that is gone. A server is not asked.

        A run that the user has deleted is not lost: it is still in the database, marked as deleted.
        """
        if self.database is None or not self.receipt(plan).exists():
            return False
        if not self.database.exists():
            return True
        with self._connection() as connection:
            folders = dict(connection.execute("SELECT run_uuid, artifact_uri FROM runs"))
        try:
            receipt = json.loads(self.receipt(plan).read_text(encoding="utf-8"))
        except ValueError:
            return True
        return any(run not in folders or self._lacks_artifacts(folders[run], names) for run, names in receipt.items())

    def _lacks_artifacts(self, uri: str, names: list[str]) -> bool:
        if not uri.startswith("file://"):
            return False
        folder = Path(unquote(self._moved(uri).removeprefix("file://")))
        return not all((folder / name).exists() and (folder / name).stat().st_size for name in names)

    def follow_move(self) -> None:
        """MLflow stores absolute artifact paths, and shows no artifacts once they are wrong."""
        if self.database is None or not self.database.exists():
            return
        with self._connection() as connection:
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
            for table in tables & _PLACES.keys():
                column = _PLACES[table]
                for row, old in connection.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
                    if old and (new := self._moved(old)) != old:
                        connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (new, row))

    def _moved(self, uri: str) -> str:
        """Where that place is, now that the database is here. Artifacts that are not pbmor's stay where they are."""
        match = re.fullmatch(r"(file://.*?)/artifacts/([\w-]+)(/(?:models/m-)?[0-9a-f]{32}/artifacts)?", uri)
        if match is None or self.database is None:
            return uri
        is_here = (self.database.parent / "artifacts" / match[2]).is_dir()
        # A copy of a study folder must never write into the original's, even if its own artifacts were deleted.
        was_beside_a_database = match[1].endswith(f"/{RESULTS}") and self.database == DEFAULT_DATABASE
        return f"{self.artifact_folder(match[2])}{match[3] or ''}" if is_here or was_beside_a_database else uri

    def experiments(self) -> dict[str, str]:
        """Names and ids of those that hold runs."""
        query = "SELECT name, experiment_id FROM experiments WHERE experiment_id IN (SELECT experiment_id FROM runs)"
        with self._connection() as connection:
            return {name: str(number) for name, number in connection.execute(f"{query} AND lifecycle_stage = 'active'")}

    def experiment_tags(self, key: str) -> dict[str, str]:
        """Return that tag's value for each experiment that has it, by id."""
        with self._connection() as connection:
            rows = connection.execute("SELECT experiment_id, value FROM experiment_tags WHERE key = ?", (key,))
            return {str(number): value for number, value in rows}

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(str(self.database), timeout=30)) as connection, connection:
                yield connection
        except sqlite3.Error as error:
            raise PbmorError(
                f"{self.database}: cannot use this MLflow database ({error}); move it away to start a new one"
            ) from None
