"""What `reduce(tolerance=...)` delivers: five seeds on every model of the catalogue, under inputs that it never draws.

Each reduction has one core, and its time is that of the processor. These variables are optional:
MODELS=NAME,NAME picks models by the start of their names, and EFFORT=thorough passes that option.
AGAINST=REVISION sets another commit of pbmor beside this one. KEEP=FOLDER keeps that commit's reduced models and the
full models' outputs for the next run.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import unseen
from catalogue import catalogue
from timing import duration, exported, header, median_and_worst, row

import pbmor

TOLERANCE = 1e-3
SEEDS = range(5, 10)  # the search was developed with lower ones, and with other inputs
INPUT_SEED = 3


def reduce_and_save(name, folder, effort):
    """Run in a process of its own, which may have another commit's source."""
    pbmor.reduce(pbmor.models.rc_ladder(8), order=4)  # loading and compiling are left out
    for seed in SEEDS:
        if not (file := Path(folder, f"{name} {seed}.npz")).exists():
            fom, start = catalogue()[name]().fom, time.process_time()
            with warnings.catch_warnings(record=True) as caught:
                rom = pbmor.reduce(fom, tolerance=TOLERANCE, seed=seed, **{"effort": effort} if effort else {})
            rom.provenance |= {"seconds": time.process_time() - start, "warnings": [str(w.message) for w in caught]}
            rom.save(file)


def reduced_models(name, folder, effort="", source=None):
    folder.mkdir(exist_ok=True)
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    subprocess.run([sys.executable, __file__, name, folder, effort], env=environment, check=True)
    return [pbmor.load(folder / f"{name} {seed}.npz") for seed in SEEDS]


def full_outputs(name, entry, folder):
    if not (file := folder / f"{name}.npy").exists():
        np.save(file, unseen.outputs(entry.fom, entry, INPUT_SEED))
    return np.load(file)


def cells(roms, entry, exact):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside its range")
        errors = [unseen.output_errors(unseen.outputs(rom, entry, INPUT_SEED), exact).max() for rom in roms]
    return (
        median_and_worst([rom.order for rom in roms], "{:.0f}".format),
        median_and_worst(errors, "{:.1e}".format),
        median_and_worst([rom.provenance["seconds"] for rom in roms], duration),
    )


def median_seconds(roms):
    return np.median([rom.provenance["seconds"] for rom in roms])


def main():
    os.environ["PBMOR_PROGRESS"] = "0"
    starts = os.environ.get("MODELS", "").lower().split(",")
    names = [name for start in starts for name in catalogue() if name.lower().startswith(start)]
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(os.environ.get("KEEP", scratch))
        other = exported(revision, scratch) if (revision := os.environ.get("AGAINST")) else None
        beside = [f"{revision}: order", "Error", "Time", "Our time over that"] if other else []
        header("Model", "States", "Order", "Error", "Time", *beside)
        for name in names:
            entry = catalogue()[name]()
            exact = full_outputs(name, entry, kept)
            ours = reduced_models(name, Path(scratch, "ours"), os.environ.get("EFFORT", ""))
            if other:
                theirs = reduced_models(name, kept / revision, source=other)
                beside = [*cells(theirs, entry, exact), f"{median_seconds(ours) / median_seconds(theirs):.2f}"]
            row(name, f"{entry.fom.order:,}", *cells(ours, entry, exact), *beside)
            for message in {text for rom in ours for text in rom.provenance["warnings"]}:
                print(f"{name}: {message}", file=sys.stderr)


if __name__ == "__main__":
    reduce_and_save(*sys.argv[1:])
