"""Print the benchmark tables:  python benchmarks/run.py [sweeps] [offline] [peak] [growth]"""

import importlib
import os
import sys

if __name__ == "__main__":
    # One thread for everyone. These are read when the libraries load, and the affinity binds whatever ignores them.
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for name in sys.argv[1:] or ["sweeps", "offline", "peak", "growth"]:
        importlib.import_module(name).main()
