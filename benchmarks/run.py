"""Print the benchmark tables:  python benchmarks/run.py [NAME ...], with the names below or by default all."""

import importlib
import os
import subprocess
import sys

ON_ONE_CORE = (
    "sweeps",
    "calls",
    "logs",
    "offline",
    "peak",
    "growth",
    "orders",
    "nonlinear",
    "uses",
    "small",
    "dependable",
    "fleet",
    "battery",
    "laws",
    "packs",
    "identified",
    "estimates",
    "worst_sample",
    "structure",
)
ON_ALL_CORES = ("large", "large_battery", "fan", "million", "studies")


def use_one_core():
    """These are read when the libraries load, and the affinity binds whatever ignores them."""
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


if __name__ == "__main__":
    names = sys.argv[1:] or [*ON_ONE_CORE, *ON_ALL_CORES]
    if len(names) > 1:
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
    else:
        if names[0] in ON_ONE_CORE:
            use_one_core()
        importlib.import_module(names[0]).main()
