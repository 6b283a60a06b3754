"""How the dashboard shows an experiment: which columns its table has, which charts come first, and each run's colour.

MLflow keeps such a view as JSON in a tag of the experiment. `make ui-test` checks that its page reads it.
"""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pbmor.drawing.palette import COLOURS
from pbmor.study.tracking.wording import differing_settings

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

VIEW_TAG = "mlflow.sharedViewState.pbmor"
COLOUR_TAG = "mlflow.runColor"
# In the order of the columns, of which a small screen shows only the first.
_METRICS = ("worst_error", "speed_up", "exceeding_share", "estimated_worst_error", "median_error", "offline_seconds")
# The table shows every digit of a metric, so each of those has a rounded copy under such a name.
ROUNDED = {key: key.replace("_", " ") for key in _METRICS}
_MOST_SETTINGS = 12
_SECTION = "Results"


def link(server: str, experiment: str) -> str:
    return f"{server}/#/experiments/{experiment}/runs?workflowType=machine_learning"


def free_colour(neighbours: Sequence["Run"]) -> str:
    """Return the colour that the fewest runs have. MLflow's own choice gives two runs the same one now and then."""
    taken = [run.data.tags.get(COLOUR_TAG) for run in neighbours]
    return min(COLOURS, key=taken.count)


def save_view(client: "MlflowClient", experiment: str) -> None:
    runs = client.search_runs([experiment])
    settings = differing_settings([run.data.params for run in runs])[:_MOST_SETTINGS]
    has_older_runs = any(
        key in run.data.metrics and ROUNDED[key] not in run.data.metrics for run in runs for key in _METRICS
    )
    telling = [key for key in _METRICS if any(_tells(key, run.data.metrics) for run in runs)]
    metrics = ["order", *(key if has_older_runs else ROUNDED[key] for key in telling)]
    columns = [*(f"metrics.`{key}`" for key in metrics), *(f"params.`{key}`" for key in settings)]
    view = {
        "selectedColumns": columns,
        "columnOrder": ["attributes.`Run Name`", *columns, "runDateAndNestInfo", "duration"],
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [{"uuid": _SECTION, "name": _SECTION, "display": True, "isReordered": True}],
        "isAccordionReordered": True,
        "compareRunCharts": [
            _chart("worst", "SCATTER", xaxis=_axis("order"), yaxis=_axis("worst_error")),
            _chart("digits", "SCATTER", xaxis=_axis("order"), yaxis=_axis("log10_worst_error")),
            _chart("figures", "IMAGE", imageKeys=["sweep_error"], step=0, showRunParams=False),
        ],
    }
    client.set_experiment_tag(experiment, VIEW_TAG, json.dumps(view))


def _tells(key: str, metrics: Mapping[str, float]) -> bool:
    """Where the full model has run every sample, the estimate only repeats the error."""
    return key in metrics and (key != "estimated_worst_error" or "reference_order" in metrics)


def _chart(name: str, kind: str, **settings: Any) -> dict[str, Any]:
    return {"uuid": name, "type": kind, "metricSectionId": _SECTION, "runsCountToCompare": 1000, **settings}


def _axis(metric: str) -> dict[str, str]:
    return {"type": "METRIC", "key": metric, "dataAccessKey": metric}
