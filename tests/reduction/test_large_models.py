import numpy as np
import pytest
from cubes import cube, held_cube, superlu_response, vortex
from literal import relative, worst_output_error

import pbmor
from pbmor.reduction.families import choice
from pbmor.reduction.methods import balanced_truncation
from pbmor.reduction.surrogate import for_gramians
from pbmor.system.evaluation import matrices

PULSES = ["pulse(t, 0.2, 1.1)", "2*t"]


@pytest.fixture
def factorisations(monkeypatch):
    """The orders of the large matrices that are factorised."""
    orders, factorize = [], matrices.factorize

    def counted(K, *more):
        orders.extend([K.shape[0]] * (K.shape[0] > 1000))
        return factorize(K, *more)

    monkeypatch.setattr(matrices, "factorize", counted)
    return orders


@pytest.mark.slow
@pytest.mark.parametrize("flow", [0, 8])
def test_a_tolerance_is_met_with_few_factorisations(flow, factorisations):
    fom = cube(flow)
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert len(factorisations) <= 6
    assert rom.order < rom.provenance["compressed_order"] < 200
    assert worst_output_error(fom, rom, PULSES, 2, [[0.3]]) < 2 * rom.provenance["estimated_error"] < 2e-3


@pytest.mark.slow
def test_the_estimate_covers_a_poor_surrogate(monkeypatch):
    monkeypatch.setattr(choice, "_SURROGATE_SHARE", 1000)
    fom = cube(8)
    with pytest.warns(pbmor.PbmorWarning, match="was not reached"):
        rom = pbmor.reduce(fom, tolerance=1e-5)
    assert 1e-5 < worst_output_error(fom, rom, PULSES, 2, [[0.3]]) < rom.provenance["estimated_error"]


@pytest.mark.slow
def test_a_large_insulated_body_keeps_its_heat():
    fom = cube(cooling=0)
    at = fom.matrices(1)
    warming = at.C.sum(axis=1) * at.B[:, 0].sum() / at.E.sum()
    y = pbmor.reduce(fom, tolerance=1e-2).simulate([1, 0], [1e5], 1)
    assert relative(y[0], 1e5 * warming) < 1e-4


@pytest.mark.slow
def test_balancing_a_surrogate_gives_the_full_models_values(monkeypatch, factorisations):
    fom, options = cube(3), {"method": "balanced", "order": 4, "samples": [1], "terms": 1}
    exact = pbmor.reduce(fom, **options).provenance["hankel_singular_values"]
    exact_count = len(factorisations)
    monkeypatch.setattr(balanced_truncation, "_EXACT_ORDER", 0)
    rom = pbmor.reduce(fom, **options)
    assert rom.provenance["hankel_singular_values"][:4] == pytest.approx(exact[:4], rel=1e-3)
    assert len(factorisations) - exact_count < exact_count / 2


@pytest.mark.slow
def test_birka_on_a_surrogate_interpolates_the_full_model():
    fom = cube().replaced(N=None, D=None, C=cube().matrices(1).C[0])
    rom = pbmor.reduce(fom, method="birka", order=2, samples=[1], projection="two-sided")
    at = rom.matrices(1)
    assert rom.provenance["compression_error"] <= for_gramians._ACCURACY
    for pole in np.linalg.eigvals(np.linalg.solve(at.E, at.A)):
        assert relative(rom.transfer_function([-pole], 1), superlu_response(fom, -pole, 1)) < 1e-5


@pytest.mark.slow
def test_galerkin_replaces_an_unstable_two_sided_model_unless_that_is_asked_for():
    fom = pbmor.models.heat_sink(2)
    with pytest.warns(pbmor.PbmorWarning, match="unstable"):
        asked = pbmor.interpolate(fom, projection="two-sided")
    chosen = pbmor.interpolate(fom)
    assert [(rom.provenance["projection"], rom.provenance["stable"]) for rom in (asked, chosen)] == [
        ("two-sided", False),
        ("galerkin", True),
    ]
    assert worst_output_error(fom, chosen, ["30", "t"], 200, [[25, 380, 6]]) < 1e-4


@pytest.mark.slow
def test_a_boundary_input_by_penalty(factorisations):
    fom, steady = held_cube(1e30)
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert len(factorisations) <= 12
    assert relative(rom.simulate([1, 0], [50], 1)[0], steady) < 1e-2
    assert relative(fom.simulate(["step(t - 1)", 0], [50], 1, tolerance=1e-3)[0], steady) < 1e-3


@pytest.mark.slow
def test_a_vortex():
    fom = vortex()
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert rom.provenance["compressed_order"] < 200
    assert relative(rom.transfer_function([1 + 2j], 0.01), superlu_response(fom, 1 + 2j, 0.01)) < 1e-2
