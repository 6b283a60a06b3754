"""Whatever walks the list of terms drops none of them, and keeps what a system knows beyond its matrices."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from literal import RandomSystem, as_dense, relative

import pbmor
from pbmor.api.holder import held_by
from pbmor.api.system import as_public
from pbmor.models import advection_diffusion, carleman, rc_ladder
from pbmor.system.evaluation import matrices
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import DECLARATIONS, System
from pbmor.system.terms.table import MATRIX_NAMES, TERM_NAMES
from pbmor.system.transformations import rescaled


def test_the_public_types_have_every_term():
    assert set(inspect.signature(pbmor.BilinearSystem).parameters) == {*TERM_NAMES, *DECLARATIONS}
    assert tuple(System.__annotations__)[: len(TERM_NAMES)] == TERM_NAMES
    assert tuple(Matrices.__annotations__) == MATRIX_NAMES


def in_other_units(system):
    rng, n = np.random.default_rng(0), system.order
    left, right = (sp.csr_array((rng.uniform(1, 9, n), (np.arange(n), rng.permutation(n)))) for _ in range(2))
    return as_public(rescaled(held_by(system), left, right))


@pytest.mark.parametrize("make", [lambda: RandomSystem(5).system, lambda: advection_diffusion(2), lambda: rc_ladder(3)])
def test_copies_and_rescaled_systems_behave_the_same(make):
    system = make()
    p = system.parameters.centre()
    for copy in (system.replaced(), in_other_units(system)):
        for shifts in ([1.0], [1.0, 2.0]):
            assert relative(copy.transfer_function(shifts, p), system.transfer_function(shifts, p)) < 1e-12


@pytest.mark.parametrize("change", [in_other_units, lambda system: system.replaced(C=np.arange(12), time_scale=3)])
def test_a_fast_solver_survives(change, monkeypatch):
    at, F = change(rc_ladder(3)).matrices(5), np.arange(12.0)
    monkeypatch.setattr(matrices, "factorize", lambda *_: pytest.fail("the large matrix was factorised"))
    K, solver = 2 * at.E - at.A - 0.3 * at.N[0], at.factorize(2, np.array([0.3]))
    assert relative(K @ solver.solve(F), F) < 1e-12
    assert relative(K.T @ solver.solve(F, transposed=True), F) < 1e-12


@pytest.mark.parametrize("name", "EANBC")
def test_no_shortcut_outlives_a_change_that_makes_it_wrong(name):
    system = rc_ladder(3)
    M = as_dense(system.matrices(5))
    M[name] = 2 * np.array(M[name])
    changed, plain = system.replaced(**{name: M[name]}), pbmor.BilinearSystem(**M)
    assert (
        relative(
            changed.matrices(5).factorize(1, np.ones(1)).solve(M["B"]),
            np.linalg.solve(M["E"] - M["A"] - M["N"][0], M["B"]),
        )
        < 1e-12
    )
    assert relative(changed.simulate([1], [1], 5), plain.simulate([1], [1])) < 1e-5


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_carleman_system_keeps_D(tmp_path, suffix):
    carleman(A1=-np.eye(2), A2=np.full((2, 4), 0.1), B=np.ones(2), C=np.ones(2), D=5.0).save(tmp_path / f"m{suffix}")
    assert pbmor.load(tmp_path / f"m{suffix}").transfer_function([1]) == pytest.approx(6)
