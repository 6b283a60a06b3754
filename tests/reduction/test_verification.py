import numpy as np
import pytest

import pbmor
from pbmor import BilinearSystem, PbmorWarning


@pytest.mark.parametrize(
    "pole",
    ["a + b - 1.999", "0.01 - (a - 0.2)^2"],
    ids=["only in a corner", "only inside, off the centre"],
)
def test_stability_is_checked_across_the_whole_range(pole):
    fom = BilinearSystem(A={pole: 1}, B=1, C=1, parameters={"a": (0, 1), "b": (0, 1)})
    with pytest.warns(PbmorWarning, match="unstable on"):
        rom = pbmor.interpolate(fom, samples=1, shifts=[5])
    assert not rom.provenance["stable"]


def test_a_reduced_model_remembers_its_source_files(tmp_path):
    np.savez(tmp_path / "m.npz", A=np.diag([-1, -2]), B=[1, 1], C=[1, 1])
    rom = pbmor.interpolate(pbmor.load(tmp_path / "m.npz"), shifts=[1])
    assert list(rom.provenance["source"]) == ["m.npz"]
