"""MLflow's server as `pbmor ui` runs it. Its page first makes each experiment's prepared view the browser's own.

MLflow applies a shared view only once, so it would be gone after Compare and Back, or after a reload.
"""

import json
from pathlib import Path

import flask
from mlflow.server import app as pages
from mlflow.server.fastapi_app import app as app

from pbmor.study.tracking.store import Store
from pbmor.study.tracking.view import VIEW_TAG

_SCRIPT = Path(__file__).with_name("dashboard.js")


@pages.before_request
def _page_with_views() -> flask.Response | None:
    if flask.request.path != "/":
        return None
    views = json.dumps(Store.configured().experiment_tags(VIEW_TAG)).replace("<", "\\u003c")
    script = f"<script>{_SCRIPT.read_text(encoding='utf-8')}\nadoptViews({views});</script>"
    page = Path(str(pages.static_folder), "index.html").read_text(encoding="utf-8")
    return flask.Response(page.replace("</head>", f"{script}</head>", 1), headers={"Cache-Control": "no-store"})
