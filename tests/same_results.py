"""Compare two study folders:  python same_results.py FOLDER FOLDER"""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd

TIMINGS = ["offline_seconds", "online_seconds", "full_seconds", "speed_up"]


def runs(folder, database="results/mlflow.db"):
    """Name and status of every run, deleted ones too."""
    with closing(sqlite3.connect(Path(folder, database))) as connection:
        return sorted(connection.execute("SELECT name, status FROM runs"))


def assert_same_results(first, second):
    summaries = [pd.read_csv(Path(folder, "results/summary.csv")).drop(columns=TIMINGS) for folder in (first, second)]
    # Means are summed shard by shard, so their last digits may differ. Every sample is equal to the last bit.
    pd.testing.assert_frame_equal(*summaries, rtol=1e-9, atol=0)
    assert len(summaries[0])
    for study, reduction in set(zip(summaries[0].study, summaries[0].reduction, strict=True)):
        tables = (
            pd.read_parquet(Path(folder, "results", study, reduction, "sweep.parquet")) for folder in (first, second)
        )
        pd.testing.assert_frame_equal(*tables, check_exact=True)


if __name__ == "__main__":
    assert_same_results(*sys.argv[1:])
    assert runs(sys.argv[1]) == runs(sys.argv[2])
