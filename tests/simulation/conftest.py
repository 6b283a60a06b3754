import pytest

from pbmor.simulation import simulator
from pbmor.simulation.simulator import Simulator


@pytest.fixture(params=["lanes", "radau", "recycling"])
def integrator(request, monkeypatch):
    """The others are taken away."""
    for name in {"lanes", "radau", "recycling"} - {request.param}:
        monkeypatch.setattr(Simulator, f"_by_{name}", lambda *_: None)
    monkeypatch.setattr(simulator, "has_costly_solves", lambda _: request.param == "recycling")
    return request.param
