"""The heat sink on three meshes. Each measurement is a process of its own, so that its memory can be told.

AGAINST=REVISION sets another commit of pbmor beside this one.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import duration, exported, fastest_of, header, median_and_worst, row

import pbmor

TOLERANCE = 1e-3
SEEDS = range(5)
# s runs from 0 to 1 over the horizon.
SHAPES = [["pulse(s, 0.1, 0.6)", "s"], ["exp(-3*s)", "sin(9*s^2)^2"]]


def drives(fom, horizon, sizes):
    """Arguments of `simulate`, at random parameters."""
    points = fom.parameters.random(len(SHAPES), np.random.default_rng(1))
    for shapes, point in zip(SHAPES, points, strict=True):
        inputs = [f"{size}*{shapes[j % 2]}" for j, size in enumerate(sizes)]
        inputs = [re.sub(r"\bs\b", f"(t/{horizon})", text) for text in inputs]
        yield inputs, np.linspace(0, horizon, 101).tolist(), point.tolist()


def measured(model, task, source=None):
    """Seconds, gigabytes, the outputs and the order. A task with a seed reduces the model first."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command = [sys.executable, __file__, str(model), json.dumps(task)]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def measure(model, task):
    pbmor.BilinearSystem(A=-1, B=1, C=1).simulate([1], [1])  # compiling is left out
    system = pbmor.load(model)
    if "seed" in task:
        seconds, system = fastest_of(1, lambda: pbmor.reduce(system, tolerance=TOLERANCE, seed=task["seed"]))
    simulating, outputs = fastest_of(1, lambda: [system.simulate(*drive).tolist() for drive in task["drives"]])
    return {
        "seconds": seconds if "seed" in task else simulating / len(outputs),
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "outputs": outputs,
        "order": system.order,
    }


def worst_output_error(outputs, exact):
    return (np.linalg.norm(np.subtract(outputs, exact), axis=1) / np.linalg.norm(exact, axis=1)).max()


def models():
    """Each with its horizon, its inputs' sizes, and what another commit can do with it in reasonable time."""
    for refine in (2, 4, 6):
        yield "Heat sink", pbmor.models.heat_sink(refine), 200, [50, 300], "simulate" if refine == 2 else None


def main():
    with tempfile.TemporaryDirectory() as folder:
        other = exported(revision, folder) if (revision := os.environ.get("AGAINST")) else None
        file, ratios = Path(folder, "model.npz"), []
        header("Model", "States", "`reduce`", "Memory", "Order", "Error", "One full simulation")
        for name, fom, horizon, sizes, compared in models():
            fom.save(file)
            task = {"drives": list(drives(fom, horizon, sizes))}
            full = measured(file, task)
            runs = [measured(file, task | {"seed": seed}) for seed in SEEDS]
            seconds = [run["seconds"] for run in runs]
            row(
                name,
                f"{fom.order:,}",
                median_and_worst(seconds, duration),
                f"{max(run['gigabytes'] for run in runs):.1f} GB",
                median_and_worst([run["order"] for run in runs], "{:.0f}".format),
                median_and_worst(
                    [worst_output_error(run["outputs"], full["outputs"]) for run in runs], "{:.1e}".format
                ),
                duration(full["seconds"]),
            )
            if other and compared:
                ours, its_task = (full, task) if compared == "simulate" else (runs[0], task | {"seed": 0})
                theirs = measured(file, its_task, other)["seconds"]
                ratios.append((f"{name}: {compared}", ours["seconds"], revision, theirs))
    if ratios:
        header("Work", "pbmor", "Beside", "Its time", "Ratio")
    for work, ours, peer, theirs in ratios:
        row(work, duration(ours), peer, duration(theirs), f"{theirs / ours:.3g}x")


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2]))))
