import os
import subprocess
import sys

import numpy as np
import pytest

from pbmor.inputs.forcing import Forcing
from pbmor.simulation.compiling import Patience
from pbmor.simulation.runs import Runs

FIRST_USE = """
import numpy as np, pbmor
from pbmor.compile import is_compiled
from pbmor.simulation.kernels.march import march
fom = pbmor.BilinearSystem(A=-np.diag(np.arange(1, 51)**2), N=[np.eye(50) / 4], B=np.ones(50), C=np.ones(50))
rom = pbmor.reduce(fom, tolerance=1e-3, input_range=1, time_scale=1)
rom.simulate(["sin(9*t)"], np.linspace(0, 1, 101))
exact = sum((1 - np.exp(0.25 - k * k)) / (k * k - 0.25) for k in range(1, 51))
assert abs(rom.simulate([1], [1]).item() / exact - 1) < 1e-3
assert not is_compiled(march)
"""


@pytest.mark.slow
def test_a_first_small_job_compiles_nothing(tmp_path):
    subprocess.run([sys.executable, "-c", FIRST_USE], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    assert not list(tmp_path.rglob("*.nbi"))


def test_many_small_jobs_or_one_large_one_are_worth_compiling(monkeypatch):
    monkeypatch.setattr("pbmor.compile.is_compiled", lambda _: False)
    patience, forcing = Patience(), Forcing.of([1], np.ones(1), 1e-5)
    one, many = (Runs.under(forcing, np.empty((count, 0))) for count in (1, 100))
    assert not patience.does_without(None, 10, many)
    assert not patience.does_without(None, 1000, one)
    assert 20 < sum(patience.does_without(None, 10, one) for _ in range(100)) <= 32


TWO_AT_ONCE = """
import time
from numba.core import event
from pbmor.compile import call, kernel

class Slow(event.Listener):
    def on_start(self, _):
        print("compiling")
        time.sleep(3)
    def on_end(self, _):
        pass

@kernel
def double(x):
    return 2 * x

event.register("numba:compile", Slow())
print(call(double, 21))
"""


@pytest.mark.slow
def test_of_two_processes_only_one_compiles(tmp_path):
    (tmp_path / "script.py").write_text(TWO_AT_ONCE)
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, tmp_path / "script.py"], **settings) for _ in range(2)]
    assert sorted(one.communicate()[0].split() for one in both) == [["42"], ["compiling", "42"]]
