import os

import pytest

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
for variable in ("MLFLOW_TRACKING_URI", "PBMOR_CONFIG"):
    os.environ.pop(variable, None)
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Else the first small simulations would go to other integrators, and their last digits would differ."""
    from pbmor.simulation.compiling import patience

    patience.runs_left = 0
