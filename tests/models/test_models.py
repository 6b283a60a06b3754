import json
from pathlib import Path

import numpy as np
import pytest
from literal import as_dense, relative

import pbmor
from pbmor import PbmorError
from pbmor.models import advection_diffusion, carleman, rc_ladder
from pbmor.models.advection import _mean_weights, p2_basis
from pbmor.spectrum.poles import rightmost_pole

# From the literal sparse matrices of an independent implementation, integrated by DOP853 at rtol 1e-11.
REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())


def gap(outputs, expected):
    return np.abs(outputs[:, 0] - expected).max() / np.abs(expected).max()


def test_the_rc_ladder_matches_the_reference():
    reference, fom = REFERENCE["rc_ladder"], rc_ladder()
    times = np.array(reference["times"])
    lifted = rc_ladder(form="quadratic")
    assert (fom.order, lifted.order) == (40_200, 400)
    for case in reference["outputs"]:
        assert gap(fom.simulate([case["input"]], times, [case["p"]]), case["bilinear"]) < 1e-5
        assert gap(lifted.simulate([case["input"]], times, [case["p"]]), case["nonlinear"]) < 1e-5
    for case in reference["transfer"]:
        assert fom.transfer_function([case["s1"]], [case["p"]]) == pytest.approx(case["H1_at_s1"], rel=1e-10)
        assert fom.transfer_function([case["s1"], case["s2"]], [case["p"]]) == pytest.approx(case["H2"], rel=1e-10)


def test_advection_diffusion_matches_the_reference():
    reference, fom = REFERENCE["advection_diffusion"], advection_diffusion()
    assert fom.order == reference["order"]
    assert fom.matrices([1, 0, 0, 1]).C.sum() == pytest.approx(reference["output_weight_sum"], rel=1e-12)
    for case in reference["outputs"]:
        assert gap(fom.simulate(case["input"], reference["times"], case["p"]), case["output"]) < 1e-4


@pytest.mark.parametrize("cells", [2, 3, 5, 8])
def test_the_output_is_an_exact_mean_on_any_mesh(cells):
    basis = p2_basis(cells)
    x, y = basis.doflocs
    assert _mean_weights(basis, cells) @ (1 + x * x + x * y) == pytest.approx(1 + 7 / 12 + 9 / 16, rel=1e-13)


def test_the_slowest_pole_converges_with_order_four():
    def error(cells):
        M = as_dense(advection_diffusion(cells).matrices([1, 0, 0, 1]))
        return abs(np.linalg.eigvals(np.linalg.solve(M["E"], M["A"])).real.max() + np.pi**2 / 2)

    assert np.log2(error(4) / error(8)) == pytest.approx(4, abs=0.2)


def test_carleman_is_exact_up_to_the_cubic_terms():
    rng, n = np.random.default_rng(0), 4
    A1, A2, B, v, u = (rng.standard_normal(shape) for shape in [(n, n), (n, n * n), (n, 2), n, 2])
    M, x = as_dense(carleman(A1=A1, A2=A2, B=B, C=np.ones(n)).matrices()), np.r_[v, np.kron(v, v)]
    linear_rate = A1 @ v + B @ u
    expected = np.r_[linear_rate + A2 @ np.kron(v, v), np.kron(linear_rate, v) + np.kron(v, linear_rate)]
    assert relative(M["A"] @ x + u[0] * M["N"][0] @ x + u[1] * M["N"][1] @ x + M["B"] @ u, expected) < 1e-13


@pytest.mark.parametrize("u", [None, np.array([0.7, -0.4])])
@pytest.mark.parametrize("s", [2.0, 1 + 3j])
@pytest.mark.parametrize("symmetric", [True, False])
def test_structured_solves_match_the_assembled_matrix(symmetric, s, u):
    rng, n = np.random.default_rng(1), 5
    A1, A2, B, F = (rng.standard_normal(shape) for shape in [(n, n), (n, n * n), (n, 2), (n + n * n, 3)])
    system = carleman(A1=A1 + symmetric * A1.T - 9 * np.eye(n), A2=A2, B=B, C=np.ones(n))
    at = system.matrices()
    assert (system.own_solver.factorize(s, at.point, u) is not None) == symmetric
    K = (s * at.E - at.frozen(u)).toarray()
    assert relative(K @ at.factorize(s, u).solve(F), F) < 1e-12
    assert relative(K.T @ at.factorize(s, u).solve(F, transposed=True), F) < 1e-12


@pytest.mark.parametrize(("model", "size"), [(rc_ladder, 10**6), (rc_ladder, 1), (advection_diffusion, 2.5)])
def test_sizes_are_checked(model, size):
    with pytest.raises(PbmorError, match="nodes|cells"):
        model(size)


@pytest.mark.parametrize("A1", [[[0.5, 1], [1, -4]], [[0.5, 3], [0, -4]], [[-2, 1], [1, -4]], [[-1, 3], [-3, -1]]])
def test_the_carleman_pole_is_that_of_the_assembled_matrix(A1):
    at = carleman(A1=A1, A2=np.ones((2, 4)), B=[1, 1], C=[1, 1]).matrices()
    assert rightmost_pole(at).real == pytest.approx(np.linalg.eigvals(at.A.toarray()).real.max())


def test_the_heat_sink_is_what_scikit_fem_assembles():
    from skfem import Basis, BilinearForm, ElementHex1, FacetBasis, MeshHex
    from skfem.models import laplace

    mesh = MeshHex.init_tensor(*(0.005 * np.arange(count + 1) for count in (9, 8, 6)))
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: (x[2] > 0.015) & (x[0] // 0.005 % 2 == 1)))
    x, y, z = mesh.p[:, mesh.t].mean(axis=1)
    in_chip = ((z < 0.005) & (abs(x - 0.0225) < 0.0075) & (abs(y - 0.02) < 0.01))[:, None]
    body = Basis(mesh, ElementHex1())
    cooled = FacetBasis(mesh, ElementHex1(), facets=mesh.facets_satisfying(lambda x: x[2] > 0.0149, True))
    E = BilinearForm(lambda u, v, _: np.where(in_chip, 1.6e6, 2.4e6) * u * v).assemble(body)
    K = BilinearForm(lambda u, v, w: np.where(in_chip, 30, 200) * laplace.form(u, v, w)).assemble(body)
    S = BilinearForm(lambda u, v, _: u * v).assemble(cooled)
    order = np.lexsort(mesh.p[::-1])
    at = pbmor.models.heat_sink(1).matrices([30, 200, 10])
    for ours, theirs in ((at.E, E), (at.A, -K - 10 * S), (at.N[1], -S)):
        assert relative(ours.toarray(), theirs.toarray()[order][:, order]) < 1e-12
    # In the steady state, all of the chip's power leaves through the cooled surface.
    steady = np.linalg.solve(-at.A.toarray(), at.B[:, 0])
    assert 10 * (-at.N[1] @ steady).sum() == pytest.approx(1)
