"""Other people's models and their published answers. The files are not part of this project."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from literal import relative, worst_output_error
from offset_models import dense

import pbmor
from pbmor.io.formats.detect import read_matrices
from pbmor.io.variables import Variables

FOLDER = Path(os.environ.get("PBMOR_PUBLIC_MODELS", ""))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FOLDER.name, reason="set PBMOR_PUBLIC_MODELS to a folder of benchmark models"),
]


def described(folder, file, text):
    (folder / "model.yaml").write_text(f"matrices: {FOLDER.absolute() / file}\n{text}")
    return pbmor.load(folder / "model.yaml")


@pytest.mark.parametrize(("name", "norm"), [("build", 4.5300605e-3), ("CDplayer", 1102128.9), ("pde", 120.07408)])
def test_slicot_models(name, norm):
    fom, data = pbmor.load(FOLDER / f"{name}.mat"), scipy.io.loadmat(FOLDER / f"{name}.mat")
    magnitudes = [np.abs(fom.transfer_function([1j * w])).ravel(order="F") for w in data["w"][:, 0]]
    assert np.abs(magnitudes - data["mag"]).max() < 1e-9 * data["mag"].max()
    assert fom.h2_norm() == pytest.approx(norm, rel=1e-7)
    published = data["hsv"][data["hsv"] > 1e-8 * data["hsv"].max()]
    values = pbmor.reduce(fom, order=4, method="balanced").provenance["hankel_singular_values"]
    assert values[: len(published)] == pytest.approx(published, rel=1e-6)
    assert worst_output_error(fom, pbmor.reduce(fom, tolerance=1e-3), ["cos(t)"] * fom.inputs, 8, [[]]) < 3e-3


def test_thermal_block(tmp_path):
    ranges = "".join(f"  mu{k}: {{range: [1e-6, 1e2], scale: log}}\n" for k in range(1, 5))
    fom = described(tmp_path, "ABCE.mat", f"parameters:\n{ranges}A: A0 + mu1*A1 + mu2*A2 + mu3*A3 + mu4*A4")
    assert fom.transfer_function([0], [1, 1, 1, 1])[:, 0] == pytest.approx([0.7, 0.3, 0.3, 0.7], abs=1e-3)


def test_micro_thruster(tmp_path):
    text = "parameters: {p1: [1, 1e4], p2: [1, 1e4], p3: [1, 1e4]}\n"
    text += "A: -p1*sys.A{1} - p2*sys.A{2} - p3*sys.A{3} + sys.A{4}\nE: sys.E\nB: sys.B\nC: sys.C"
    H = described(tmp_path, "T2DAL_BCI.mat", text).transfer_function([0], [1e4] * 3)
    assert np.linalg.norm(H, 2) == pytest.approx(11.5429, abs=5e-5)


def test_the_circuit_with_a_singular_E(tmp_path):
    with pytest.raises(pbmor.PbmorError, match="C: B.T"):
        pbmor.load(FOLDER / "MNA_1.mat")
    fom = described(tmp_path, "MNA_1.mat", "C: B.T")
    for task in (lambda: fom.simulate([1] * 9, [1]), lambda: pbmor.reduce(fom, order=5), fom.h2_norm):
        with pytest.raises(pbmor.PbmorError, match="index above 1"):
            task()
    with pytest.warns(pbmor.PbmorWarning, match="E is singular"):
        rom = pbmor.interpolate(fom, shifts=[1e9])
    assert relative(rom.transfer_function([1e9]), fom.transfer_function([1e9])) < 1e-8


def test_the_rail():
    fom = pbmor.load(FOLDER / "rail_bilinear_371.mat")
    assert fom.h2_norm() == pytest.approx(1.6706812125e-3, abs=1e-13)
    assert fom.h2_norm(terms=1) == pytest.approx(1.6706811282e-3, abs=1e-13)
    at_1 = [1.02141190e-2, -1.18881022e-2, -2.56325296e-4, -4.05224252e-5, -1.60958610e-4, -2.43959805e-4]
    at_100 = [1.10313667, 0.07546303, -0.01245074, -0.0019009, -0.0092139, -0.01192201]
    assert relative(fom.simulate([1] * 7, [4500])[0], at_1) < 1e-5
    assert relative(fom.simulate([100] * 7, [4500])[0], at_100) < 1e-5
    assert worst_output_error(fom, pbmor.reduce(fom, tolerance=1e-2), [100] * 7, 4500, [[]]) < 3e-2


def test_the_anemometer_gets_a_surrogate():
    fom = pbmor.load(FOLDER / "anemometer.yaml")
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert rom.provenance["compressed_order"] < 400
    assert relative(rom.transfer_function([100], 0.4), fom.transfer_function([100], 0.4)) < 1e-2


def test_the_other_rails_load():
    linear, large = pbmor.load(FOLDER / "rail_371_c60.A"), pbmor.load(FOLDER / "rail_bilinear_1357.mat")
    at = linear.matrices()
    assert (linear.order, linear.inputs, linear.outputs, abs(at.A - at.A.T).max()) == (371, 7, 6, 0)
    assert (large.order, large.bilinear_inputs) == (1357, (0, 1, 2, 3, 4, 5))


def test_files_that_matlab_wrote():
    structs = Variables(read_matrices(FOLDER / "exports/struct_v73.mat"))
    assert (structs["s2(2).a"].item(), structs["s.c"].tolist()) == (2, [[1, 2, 3]])
    assert "a" in read_matrices(FOLDER / "exports/char_unicode.mat")


def natural_frequencies(system):
    at, n = system.matrices(), system.order // 2
    squares = scipy.linalg.eigvalsh(-dense(at.A)[n:, :n], dense(at.E)[n:, n:])
    return np.sqrt(np.abs(squares)) / (2 * np.pi)


@pytest.mark.parametrize(
    ("K", "M", "factor", "hertz"),
    [
        ("rotorAnsysStiffnessMatrixSparse.txt", "rotorAnsysMassMatrixSparse.txt", 1, 104.637011),
        ("rotorDiscTestSTIF1.mtx", "rotorDiscTestMASS1.mtx", 0.01, 104.637013),
    ],
)
def test_the_rotor(tmp_path, K, M, factor, hertz):
    files = f"{{K: {FOLDER.absolute() / 'exports' / K}, M: {FOLDER.absolute() / 'exports' / M}}}"
    (tmp_path / "m.yaml").write_text(
        f"matrices: {files}\nmass: M\nstiffness: {factor}*K\nB: {{at: [1, 2]}}\nC: {{at: [1, 2]}}"
    )
    fom = pbmor.load(tmp_path / "m.yaml")
    assert natural_frequencies(fom)[6] == pytest.approx(hertz, abs=2e-6)
    rom = pbmor.reduce(fom, order=40)
    assert rom.provenance["stable"]
    assert natural_frequencies(rom)[:7] == pytest.approx([0] * 6 + [hertz], rel=1e-4, abs=1e-9)


def test_files_that_other_solvers_wrote(tmp_path):
    A, E = (dense(read_matrices(FOLDER / f"exports/bfw62{letter}.petsc")) for letter in "ab")
    largest = max(scipy.linalg.eigvals(A, E), key=abs)
    assert (largest.real, abs(largest.imag)) == pytest.approx((-243874.9787, 6999.66927), rel=1e-8)
    matrix = read_matrices(FOLDER / "exports/mahindas.rua")
    assert (matrix.shape, matrix.nnz) == ((1258, 1258), 7682)
    files = f"{{K: {FOLDER.absolute()}/exports/beam_STIF1.mtx, M: {FOLDER.absolute()}/exports/beam_MASS1.mtx}}"
    (tmp_path / "m.yaml").write_text(f"matrices: {files}\nmass: M\nstiffness: K\nB: {{at: [[2, 1]]}}\nC: {{at: [1]}}")
    at = pbmor.load(tmp_path / "m.yaml").matrices()
    n = at.A.shape[0] // 2
    assert at.A[n + 1, 0] == at.A[n, 1] == pytest.approx(2.5e6)


@pytest.mark.filterwarnings("ignore:the tolerance 0.01 was not reached")
def test_the_power_grid_with_its_own_light_damping():
    """Every two-sided candidate has some spurious poles on the right."""
    at = pbmor.load(FOLDER / "bips98_606.mat").matrices()
    fom = pbmor.BilinearSystem(E=at.E, A=at.A + (1e4 - 0.05) * at.E, B=at.B, C=at.C, time_scale=20, input_range=1)
    rom = pbmor.reduce(fom, tolerance=1e-2, estimate=False)
    assert rom.provenance["stable"]
    assert relative(rom.frequency_response([0.5, 1.5]), fom.frequency_response([0.5, 1.5])) < 3e-2


def test_the_power_grid():
    fom = pbmor.load(FOLDER / "bips98_606.mat")
    rom = pbmor.reduce(fom, tolerance=1e-2, time_scale=20, input_range=1)
    assert rom.order < 20
    assert relative(rom.frequency_response([0.5, 5]), fom.frequency_response([0.5, 5])) < 1e-2
