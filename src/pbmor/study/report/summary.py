"""summary.csv: a row per study, reduction and input."""

from collections.abc import Iterable

import pandas as pd

from pbmor.study.outcome import Outcome
from pbmor.study.plan.layout import FORMAT_VERSION, ReductionFiles
from pbmor.study.storage.records import Record

_SIZES = ("full_order", "order", "samples")
# These come last, so that the other columns keep their places.
_EXCEEDING = ("exceeding_share", "exceeding_share_low", "exceeding_share_high", "exceeding_samples", "doubtful_samples")
_LATER = ("nonlinear_error", "model_error", "peak_error", "estimated_worst_error", "estimated_peak_error", *_EXCEEDING)
_COSTS = ("checked_samples", "offline_seconds", "online_seconds", "full_seconds", "speed_up")


def summary_text(finished: Iterable[Outcome], failed: Iterable[ReductionFiles]) -> str:
    rows = [row for outcome in finished for row in rows_of(outcome)]
    rows += [
        _identity(files, name) | _kind(files) | {"outcome": "failed"}
        for files in failed
        for name in files.study.settings.inputs
    ]
    return pd.DataFrame(rows, dtype=object).to_csv(index=False, lineterminator="\n")


def rows_of(outcome: Outcome) -> list[Record]:
    files = outcome.files
    overall = outcome.overall
    return [
        {
            **_identity(files, name),
            **{key: overall[key] for key in _SIZES},
            "horizon": files.study.settings.horizon,
            **{key: value for key, value in metrics.items() if key not in ("test_errors", *_LATER)},
            **{key: overall[key] for key in _COSTS},
            "stable": outcome.is_stable,
            **_kind(files),
            "outcome": "finished",
            **{f"worst_error.{output}": errors[name] for output, errors in outcome.record["by_output"].items()},
            **{key: metrics[key] for key in _LATER if key in metrics},
        }
        for name, metrics in outcome.record["by_input"].items()
    ]


def _identity(files: ReductionFiles, input_name: str) -> Record:
    return {"study": files.study.name, "reduction": files.name, "input": input_name}


def _kind(files: ReductionFiles) -> Record:
    return {"method": files.plan.method, "family": files.plan.family, "format_version": FORMAT_VERSION}
