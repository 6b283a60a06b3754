"""How time and memory grow with the samples and with the states."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import problems
import yaml
from timing import duration, fastest_of, header, row

from pbmor.models import advection_diffusion
from pbmor.study.plan.planning import plan_from

REDUCE = """
import pbmor, problems
from pbmor.models import advection_diffusion
problems.paper_advection_rom(advection_diffusion(159))
"""


def measured(*words, folder):
    """Seconds, and peak memory in MB, of a Python process."""
    start = time.perf_counter()
    # A child starts with its parent's peak, so a small parent goes between.
    watch = "import os, sys; _, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)"
    watch += "; print(used.ru_maxrss); sys.exit(status != 0)"
    result = subprocess.run(
        [sys.executable, "-c", watch, sys.executable, *words], cwd=folder, capture_output=True, check=True
    )
    return time.perf_counter() - start, int(result.stdout.split()[-1]) / (
        2**20 if os.uname().sysname == "Darwin" else 2**10
    )


def sweep_jobs(samples):
    """The real jobs of the paper's advection study, one after another."""
    study = yaml.safe_load((Path(__file__).parents[1] / "config/config.yaml").read_text())["studies"]["advection"]
    study["sweep"] |= {"samples": samples, "shard_size": 1000}
    del study["reductions"]["auto"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(yaml.safe_dump({"studies": {"s": study}}))
        plan = plan_from(Path(folder, "c.yaml"))
        Path(folder, "plan").write_text(plan.model_dump_json())

        def job(*names):
            return measured("-m", "pbmor.study.job", "plan", *names, folder=folder)

        for names in ("assemble s", "deim s", "showcase s", "bases s paper", "rom s paper", "verify s paper"):
            job(*names.split())
        shards = plan.files["s"].shards
        jobs = [job("full_sweep", "s", shard) for shard in shards]
        jobs += [*(job("rom_sweep", "s", "paper", shard) for shard in shards), job("summarise", "s", "paper")]
    return sum(seconds for seconds, _ in jobs), max(memory for _, memory in jobs)


def per_sample(systems, samples, rounds):
    """The systems take turns, so that a slow spell of the machine hits both."""
    sweeps = [problems.advection("", system, samples).ours for system in systems]
    return np.min([[fastest_of(1, sweep)[0] for sweep in sweeps] for _ in range(rounds)], axis=0) / (2 * samples)


def main():
    header("Growth", "Small", "Large", "Ratio")

    def line(name, small, large, show=duration):
        row(name, show(small), show(large), f"{large / small:.2f}")

    (few_seconds, few_memory), (many_seconds, many_memory) = sweep_jobs(1000), sweep_jobs(10_000)
    line("Sweep jobs, 1,000 to 10,000 samples: time", few_seconds, many_seconds)
    line("The same: largest job", few_memory, many_memory, "{:.0f} MB".format)
    models = advection_diffusion(10), advection_diffusion(32)
    line("n = 361 to 3,969: full model per sample", *per_sample(models, 32, 2))
    line("The same: ROM per sample", *per_sample(map(problems.paper_advection_rom, models), 2000, 8))
    seconds, memory = measured("-c", REDUCE, folder=Path(__file__).parent)
    row("Assembly, DEIM and interpolation at n = 100,489", "", f"{duration(seconds)}, {memory:.0f} MB", "")
