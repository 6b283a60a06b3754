"""Where runs are tracked. Nothing here imports MLflow, and no password leaves this module."""

import contextlib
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
_CREDENTIALS = re.compile(r"^(?P<scheme>(?:[\w+]+://)?)(?P<user>[^:/]*)(?::(?P<password>.*))?@")


@dataclass(frozen=True)
class Store:
    uri: str = field(repr=False)

    @classmethod
    def configured(cls) -> "Store":
        store = cls(os.environ.get("MLFLOW_TRACKING_URI", "").strip() or f"sqlite:///{DEFAULT_DATABASE}")
        if not re.match(r"(?!file:)[\w+]+://|databricks", store.uri):
            raise PbmorError(
                f"MLFLOW_TRACKING_URI is '{store.address}': give a server or a database, as sqlite:///FILE"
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
        """The workflow's proof that this store holds these results."""
        return WORK / f"tracked-{fingerprint(self.address)}-{plan.key}.txt"

    def reconcile(self) -> None:
        """Forget the receipts of a database that is gone, and follow one that has moved."""
        if self.database and not self.database.exists():
            for receipt in WORK.glob(f"tracked-{fingerprint(self.address)}-*"):
                receipt.unlink()
        elif self.database:
            self._relocate(self.database)

    def experiments(self) -> dict[str, str]:
        """Names and ids of those that hold runs."""
        query = "SELECT name, experiment_id FROM experiments WHERE experiment_id IN (SELECT experiment_id FROM runs)"
        with self._connection() as connection:
            return {name: str(number) for name, number in connection.execute(f"{query} AND lifecycle_stage = 'active'")}

    def _relocate(self, database: Path) -> None:
        """MLflow stores absolute artifact paths, and shows no artifacts once they are wrong."""
        with self._connection() as connection:
            for number, old in connection.execute(
                "SELECT experiment_id, artifact_location FROM experiments"
            ).fetchall():
                match = re.fullmatch(r"file://.*/artifacts/([\w-]+)", old or "")
                if (
                    match
                    and (database.parent / "artifacts" / match[1]).is_dir()
                    and (new := self.artifact_folder(match[1])) != old
                ):
                    connection.execute(
                        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (new, number)
                    )
                    connection.execute(
                        "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' WHERE experiment_id = ?",
                        (new, number),
                    )

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(str(self.database), timeout=30)) as connection, connection:
                yield connection
        except sqlite3.Error as error:
            raise PbmorError(
                f"{self.database}: cannot use this MLflow database ({error}); move it away to start a new one"
            ) from None
