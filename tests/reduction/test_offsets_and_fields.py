import meshio
import numpy as np
import pytest
import scipy.linalg
from literal import relative
from offset_models import error_in_change, laplacian, literal_outputs, literal_states, room, with_massless_nodes

import pbmor
from pbmor import PbmorError
from pbmor.io.saved import as_arrays

TIMES = np.linspace(0, 2, 41)
DRIVES = {
    "at rest": ([0, 0], lambda t: np.zeros(2)),
    "driven": (["t", "3*exp(-t)"], lambda t: np.array([t, 3 * np.exp(-t)])),
}


@pytest.fixture(scope="module")
def with_field():
    return pbmor.reduce(room(), tolerance=1e-3, field=True)


@pytest.mark.slow
@pytest.mark.xdist_group("room")
@pytest.mark.parametrize("drive", DRIVES)
def test_a_large_offset_hides_no_error_in_outputs_or_field(with_field, drive):
    (inputs, u), fom, rom = DRIVES[drive], room(), with_field
    assert rom.order < 25
    for p in ([0.1, 5], [0.3, 1]):
        exact = literal_states(fom.matrices(p), u, TIMES)
        assert error_in_change(rom.simulate(inputs, TIMES, p), exact @ fom.matrices(p).C.T) < 1e-3
        field = rom.expand(rom.states(inputs, TIMES, p))
        assert relative(field - exact.mean(axis=0), exact - exact.mean(axis=0)) < 1e-3
        assert relative(field[0], exact[0]) < 1e-14


@pytest.mark.slow
@pytest.mark.xdist_group("room")
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_model_keeps_its_new_terms_under_a_new_version(with_field, tmp_path, suffix):
    with_field.save(tmp_path / f"rom{suffix}")
    loaded = pbmor.load(tmp_path / f"rom{suffix}")
    before, after = (rom.expand(rom.states([1, 1], TIMES, [0.2, 2])) for rom in (with_field, loaded))
    assert np.array_equal(before, after)
    assert '"format_version": 2' in as_arrays(loaded)["pbmor"]
    assert '"format_version": 1' in as_arrays(room(x0=None, f=None))["pbmor"]


@pytest.mark.parametrize("method", ["auto", "interpolation", "balanced", "birka"])
def test_every_method_takes_an_initial_state(method):
    fom = room(N=None, B=np.eye(40)[0], input_range=None)
    options = {"birka": {"shift_tolerance": 1e-3, "samples": 2}, "interpolation": {"shifts": [1, 10, 100]}}
    rom = pbmor.reduce(fom, order=12, method=method, **options.get(method, {}))
    assert rom.order == 12
    assert error_in_change(rom.simulate([0], TIMES, [0.2, 4]), fom.simulate([0], TIMES, [0.2, 4])) < 2e-2
    assert relative(rom.frequency_response([0], [0.2, 4]), fom.frequency_response([0], [0.2, 4])) < 0.1


def test_interpolation_still_matches_the_transfer_function():
    fom, p = room(), [0.2, 3]
    rom = pbmor.interpolate(fom, samples=[p], shifts=[2], right=[1, 1], left=[1, 1], projection="galerkin")
    assert relative(rom.transfer_function([2], p) @ [1, 1], fom.transfer_function([2], p) @ [1, 1]) < 1e-9


def test_without_field_nothing_grows_with_the_full_order():
    roms = [
        pbmor.interpolate(pbmor.models.heat_sink(refine).replaced(x0=50), order=6, samples=1, shifts=[0.01, 1])
        for refine in (1, 2)
    ]
    assert len({sum(np.size(array) for array in as_arrays(rom).values()) for rom in roms}) == 1
    with pytest.raises(PbmorError, match="field=True"):
        roms[0].replaced().expand(np.ones(6))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 2}, "must exceed 2"),
        ({"tolerance": 0.1, "method": "balanced", "field": True}, "cannot hold for the field"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(PbmorError, match=cause):
        pbmor.reduce(room(), **options)


@pytest.mark.slow
def test_the_heat_sink_cools_from_a_hot_start(tmp_path):
    fom, times, p = pbmor.models.heat_sink(1).replaced(x0=80), np.linspace(0, 200, 9), [30, 350, 20]
    rom = pbmor.reduce(fom, tolerance=1e-3, field=True)
    at = fom.matrices(p)
    rates, modes = scipy.linalg.eigh((at.A + 200 * at.N[1]).toarray(), at.E.toarray())
    exact = np.exp(np.outer(times, rates)) * (modes.T @ (at.E @ at.x0)) @ modes.T
    rom.write_field(tmp_path / "cooling.xdmf", rom.states([0, 200], times, p), times)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "cooling.xdmf") as reader:
        points, (cubes,) = reader.read_points_cells()
        written = np.array([reader.read_data(k)[1]["state"] for k in range(reader.num_steps)])
    assert rom.order < 40
    assert relative(written - exact.mean(axis=0), exact - exact.mean(axis=0)) < 1e-3
    edges = points[cubes.data[:, [1, 3, 4]]] - points[cubes.data[:, :1]]
    assert np.linalg.det(edges) == pytest.approx(0.005**3)


@pytest.mark.slow
@pytest.mark.parametrize(("parametric", "field"), [(False, False), (True, False), (False, True)])
def test_constraints_keep_their_feedthrough(parametric, field):
    fom, algebraic = with_massless_nodes(parametric=parametric, f=np.eye(30)[3])
    rom, times = pbmor.reduce(fom, tolerance=1e-3, field=field), TIMES / 2
    assert rom.order < 18
    assert rom.matrices(2).D.any() == (not parametric and not field)
    for g in (1, 13):
        assert relative(rom.frequency_response([1e13], g), fom.frequency_response([1e13], g)) < 1e-6
        exact = literal_outputs(
            fom.matrices(g), lambda t: np.array([1.0 * (t > 0.5), 1]), times, algebraic=algebraic, jumps=[0.5]
        )
        assert error_in_change(rom.simulate(["t > 0.5", 1], times, g), exact) < 1e-3


def test_gramian_methods_take_what_can_be_eliminated():
    fom, _ = with_massless_nodes(parametric=False)
    rom = pbmor.reduce(fom, order=8, method="balanced")
    assert relative(rom.frequency_response([0, 30, 1e12], 5), fom.frequency_response([0, 30, 1e12], 5)) < 1e-3
    parametric, _ = with_massless_nodes(parametric=True)
    with pytest.raises(PbmorError, match="cannot keep the feedthrough"):
        pbmor.reduce(parametric, order=8, method="balanced")
    rom = pbmor.interpolate(parametric, samples=[5], shifts=[3])
    assert relative(rom.transfer_function([3], 5), parametric.transfer_function([3], 5)) < 1e-7
    assert relative(rom.transfer_function([1e13], 9), parametric.transfer_function([1e13], 9)) < 1e-6


@pytest.mark.slow
def test_an_ambient_temperature_as_an_input_hides_no_error():
    """It balances x0, and the heater moves the rod by a thousandth of that."""
    n = 1200
    B = np.c_[n**2 * np.eye(1, n)[0], 1.0 * (np.arange(n) > 800)]
    C = np.r_[np.eye(1, n, 300), np.eye(1, n, 1000)]
    K = n**2 * laplacian(n)
    K[-1, -1] = n**2
    fom = pbmor.BilinearSystem(A=-K, B=B, C=C, x0=293, input_range=[[293, 293.1], [0, 1]], time_scale=2)
    rom, inputs = pbmor.reduce(fom, tolerance=1e-3), [293, "t > 0.7"]
    assert error_in_change(rom.simulate(inputs, TIMES), fom.simulate(inputs, TIMES, tolerance=1e-6)) < 1e-3


def test_a_reduced_model_goes_on_at_another_value_of_the_start(tmp_path):
    fom = room(N=None)
    pbmor.interpolate(fom, samples=2, shifts=[0.3, 3, 30], projection="galerkin").save(tmp_path / "rom.npz")
    rom = pbmor.load(tmp_path / "rom.npz")
    later = [one.simulate([1, 0], TIMES, [0.2, 1], x0=one.states([0, 0], [0.1], [0.2, 5])[0]) for one in (rom, fom)]
    assert error_in_change(*later) < 1e-3
    with pytest.raises(PbmorError, match="no values of the field"):
        rom.simulate([1, 0], TIMES, [0.2, 1], x0=20)


def test_feedthrough_makes_the_h2_norm_infinite():
    fom, _ = with_massless_nodes(parametric=True)
    with pytest.raises(PbmorError, match="H2 norm is infinite"):
        fom.h2_norm(5)


@pytest.mark.parametrize("is_reduced", [True, False])
def test_expanding_some_nodes_of_a_long_run(is_reduced, monkeypatch):
    fom = pbmor.BilinearSystem(A=-np.diag(np.arange(1, 41)), B=np.cos(np.arange(40)), C=np.ones(40))
    system = pbmor.reduce(fom, order=4, field=True) if is_reduced else fom
    states = np.random.default_rng(0).standard_normal((2, 500, system.order))
    field = system.expand(states)
    monkeypatch.setattr("pbmor.api.fields._ENTRIES_AT_ONCE", 100)
    monkeypatch.setattr("pbmor.api.fields.MAX_ENTRIES", 20_000)  # which the whole field exceeds
    for nodes in ([3, 39, -2], np.arange(40) % 7 == 0, slice(5, 9)):
        assert system.expand(states, nodes) == pytest.approx(field[..., nodes])
        assert system.expand(states, nodes, "min") == pytest.approx(field[..., nodes].min(axis=-1))
    assert system.expand(states, take="max") == pytest.approx(field.max(axis=-1))
    for nodes in ([40], [0.5], [], "chip"):
        with pytest.raises(pbmor.PbmorError, match="nodes must choose some of the field's 40 entries"):
            system.expand(states, nodes)
