"""`reduce(order=...)` with five seeds, on the sweeps and at the orders of config/comparison.yaml."""

from pathlib import Path

import numpy as np
from timing import fastest_of, header, median_and_worst, row

import pbmor
from pbmor.api.system import as_public
from pbmor.study.config.models import model_source
from pbmor.study.plan.design import design_points
from pbmor.study.plan.planning import plan_from
from pbmor.study.sweep.runner import relative_error
from pbmor.wording import error_text

SEEDS = range(5)
CONFIG = Path(__file__).parents[1] / "config/comparison.yaml"


def swept(system, study):
    times = np.linspace(0, study.horizon, study.times)
    points = design_points(study.sweep, system.parameters, 0, study.sweep.samples)
    return np.array([system.simulate(inputs, times, points) for inputs in study.inputs.values()]), times


def compare(name, plan):
    study = plan.settings
    fom = as_public(model_source(study.model, CONFIG.parent).build())
    exact, times = swept(fom, study)
    for options in (one.options for one in plan.reductions.values() if one.method == "auto"):
        runs = [fastest_of(1, lambda: pbmor.reduce(fom, **options, seed=seed)) for seed in SEEDS]  # noqa: B023
        errors = [relative_error(swept(rom, study)[0], exact, times).max() for _, rom in runs]
        seconds = np.median([one for one, _ in runs])
        row(name, options["order"], median_and_worst(errors, error_text), f"{seconds:.0f} s", *map(error_text, errors))


def main():
    pbmor.show_progress(False)
    header("Model", "Order", "Worst error of the sweep", "Time", *(f"Seed {seed}" for seed in SEEDS))
    for name, plan in plan_from(CONFIG).studies.items():
        compare(name, plan)
