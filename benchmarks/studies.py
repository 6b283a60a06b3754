"""Whole studies through the real workflow, beside those of an earlier commit.

Each runs in a new folder. Processor time is that of all its processes.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from growth import measured
from timing import duration, exported, header, median_and_worst, row

import pbmor
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import design_points
from pbmor.study.plan.layout import Plan

BEFORE = "d47a3ad"
CHECKOUT = Path(__file__).parents[1]
SEEDS = range(5, 10)
CLUSTER_CORES = 1000
# Each with its inputs, its horizon, and a usual order and a far too low one.
LIMITED = [
    ("Advection-diffusion", pbmor.models.advection_diffusion(), [0.5, 0.25, 1, -1], 2, (20, 8)),
    ("Heat sink", pbmor.models.heat_sink(1), ["10 + 35*pulse(t, 20, 110)", "1.5*t"], 200, (12, 4)),
]


class Cost(NamedTuple):
    wall: float
    processor: float


def new_folder(root, checkout=CHECKOUT):
    folder = Path(tempfile.mkdtemp(dir=root))
    shutil.copy(checkout / "Snakefile", folder)
    for name in ("config", "profiles"):
        shutil.copytree(checkout / name, folder / name)
    return folder


def run(folder, *options, **variables):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])

    start = used()
    words = [sys.executable, "-m", "pbmor", "run", *options]
    subprocess.run(words, cwd=folder, env=os.environ | variables, capture_output=True, check=True)
    return Cost(*(used() - start))


def configured(folder, config, **changes):
    """Make that config's only study the default, with other keys of its own or of its sweep."""
    (study,) = yaml.safe_load((CHECKOUT / "config" / config).read_text())["studies"].values()
    study |= changes | {"sweep": study["sweep"] | changes.get("sweep", {})}
    (folder / "config/config.yaml").write_text(yaml.safe_dump({"studies": {"s": study}}, sort_keys=False))
    return folder


def against_before(root):
    """The first study of each commit starts with no compiled kernels, and the second finds them."""
    before = exported(BEFORE, tempfile.mkdtemp(dir=root), "Snakefile", "config", "profiles").parent
    subprocess.run([sys.executable, "-m", "compileall", "-q", before / "src"], check=True)
    header("Study", f"At {BEFORE}: wall, processor", "Now", "Ratios")
    caches = {checkout: tempfile.mkdtemp(dir=root) for checkout in (before, CHECKOUT)}
    for config in ("config/config.yaml", "config/million.yaml"):
        old, new = (
            run(new_folder(root, checkout), "--configfile", config, PYTHONPATH=f"{checkout}/src", NUMBA_CACHE_DIR=cache)
            for checkout, cache in caches.items()
        )
        ratios = ", ".join(f"{ratio:.2f}" for ratio in np.divide(new, old))
        row(config, *(", ".join(map(duration, cost)) for cost in (old, new)), ratios)


def limits(root):
    """A limit that a tenth of 10,000 samples exceed, against the full model at all of them."""
    header("Model", "Order", "Wrong verdicts", "Of the reduced model alone", "In doubt", "Share of full runs")
    sweep = {"design": "random", "samples": 10_000, "seed": 11, "check_every": 1000, "check_worst": 0}
    for name, fom, signals, horizon, orders in LIMITED:
        folder = new_folder(root)
        fom.save(folder / "config/m.npz")
        drive = signals, np.linspace(0, horizon, 201), design_points(Sweep(**sweep), fom.parameters, 0, 10_000)
        greatest = fom.simulate(*drive)[:, :, 0].max(axis=1)
        limit = float(np.quantile(greatest, 0.9))
        assert (greatest > limit).sum() == 1000
        study = {"model": "m.npz", "inputs": {"u": signals}, "horizon": horizon, "sweep": sweep}
        study["limits"] = {(fom.output_names or ["y1"])[0]: {"max": limit}}
        for order in orders:
            figures = []
            for seed in SEEDS:
                configured(folder, "million.yaml", **study, reductions={"auto": {"order": order, "seed": seed}})
                files = [folder / "results/s/auto" / file for file in ("sweep.parquet", "rom.npz")]
                run(folder, *(file.relative_to(folder) for file in files))
                table = pd.read_parquet(files[0])
                alone = pbmor.load(files[1]).simulate(*drive)[:, :, 0].max(axis=1)
                wrong = [(verdicts != (greatest > limit)).sum() for verdicts in (table.exceeds, alone > limit)]
                figures.append([*wrong, table.in_doubt.sum(), table.error.notna().mean()])
            texts = [*["{:.0f}".format] * 3, "{:.1%}".format]
            row(name, order, *map(median_and_worst, np.transpose(figures), texts))


def planning(root):
    header("Dry run", "Processor time", "Over the rod's")
    huge = {"samples": 10**8, "table": "excerpt"}
    rod = run(configured(new_folder(root), "rod.yaml"), "--dry-run").processor
    for name, sweep, options in [
        ("1e8 samples", huge, []),
        (f"The same for {CLUSTER_CORES:,} cores", huge, ["--cores", str(CLUSTER_CORES)]),
        ("The same in 5,000 shards", huge | {"shard_size": 20_000}, []),
    ]:
        seconds = run(configured(new_folder(root), "million.yaml", sweep=sweep), "--dry-run", *options).processor
        row(name, duration(seconds), f"{seconds / rod:.1f}")


def memory(root):
    """The whole sweep of the small rod, and then each kind of its jobs once more, by itself."""
    steps = ("full_sweep", "rom_sweep", "rank", "summarise", "figures", "report")
    header("Samples", "Table", "Shards", *(f"`{step}`" for step in steps))
    for samples in (10**6, 10**7):
        folder = new_folder(root)
        for table in ("whole", "excerpt"):
            sweep = {"design": "random", "samples": samples, "check_every": 1000, "check_worst": 4, "table": table}
            small = {"inputs": {"step": [5, 2]}, "times": 21, "reductions": {"auto": {"order": 4}}}
            run(
                configured(folder, "rod.yaml", sweep=sweep, limits={"middle": {"max": 2}}, **small),
                "results/report.html",
            )
            plan = max(folder.glob("results/work/plan-*.json"), key=lambda path: path.stat().st_mtime)
            shards = Plan.model_validate_json(plan.read_bytes()).files["s"].shards
            names = {"full_sweep": ["s", shards[0]], "rom_sweep": ["s", "auto", shards[0]], "report": []}
            jobs = (
                measured("-m", "pbmor.study.job", plan, step, *names.get(step, ["s", "auto"]), folder=folder)
                for step in steps
            )
            row(
                f"{samples:,}",
                table,
                len(shards),
                *(f"{megabytes:.0f} MB, {seconds:.1f} s" for seconds, megabytes in jobs),
            )


def main(parts=(against_before, limits, planning, memory)):
    for part in parts:
        with tempfile.TemporaryDirectory() as root:
            part(root)
