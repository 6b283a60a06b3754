"""Every condition of every theorem, measured with the literal Kronecker formula."""

from itertools import product

import numpy as np
import pytest
from literal import RandomSystem, derivative, evaluator, gradient, hessian, kronecker_H, relative

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.models import advection_diffusion, rc_ladder
from pbmor.reduction.checks.conditions import residuals
from pbmor.reduction.methods.interpolation.method import interpolation_bases
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.target import Target

# Interpolation holds whether or not a two-sided model of a random system happens to be stable.
pytestmark = pytest.mark.filterwarnings("ignore:the reduced model is unstable")

P, OTHER = [0.9, 0.4], [1.3, -0.6]
SHIFTS, B, C = [0.7, 4.0], np.array([1.0, -0.6]), np.array([0.3, 1.0])
HOLDS, FAILS = 1e-8, 1e-6
MODEL = RandomSystem(150)


def misfit(rom, condition, shifts, p=P, b=B, c=C, model=MODEL):
    def measure(at):
        def matched(p, shifts):
            H = kronecker_H(at(p), shifts)
            H = H if condition == "left" else H @ np.kron(np.eye(H.shape[1] // len(b)), b[:, None])
            return H if condition == "right" else c @ H

        if condition == "shifts":
            return np.array([derivative(lambda s: matched(p, s), shifts, e) for e in np.eye(len(shifts))])
        differentiate = {"jacobian": gradient, "hessian": hessian}.get(condition, lambda f, x: f(x))
        return differentiate(lambda q: matched(q, shifts), p)

    return relative(measure(evaluator(rom)), measure(model.at))


def reduced(**options):
    rom = pbmor.interpolate(MODEL.system, **{"samples": [P], "shifts": SHIFTS, "right": B, "left": C} | options)
    assert rom.order < MODEL.system.order
    return rom


def orders(subsystems, shifts=SHIFTS):
    return [order for k in range(1, subsystems + 1) for order in product(shifts, repeat=k)]


@pytest.mark.parametrize("q", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_theorems_1_and_2_one_side_in_one_order(q):
    shifts = [0.7, 4.0, 15.0][:q]
    right, left = (
        reduced(shifts=shifts, subsystems=q, all_orders=False, projection=side) for side in ("right", "left")
    )
    assert right.order == 2**q - 1
    for k in range(1, q + 1):
        assert misfit(right, "right", shifts[:k]) < HOLDS
        assert misfit(left, "left", shifts[-k:]) < HOLDS
        assert misfit(right, "left", shifts[-k:]) > FAILS
        assert misfit(left, "right", shifts[:k]) > FAILS
    assert misfit(right, "right", shifts[::-1] if q > 1 else [4.0]) > FAILS


@pytest.mark.parametrize("q", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("side", ["right", "left"])
def test_corollary_1_one_side_in_all_orders(side, q):
    rom = reduced(subsystems=q, projection=side)
    assert max(misfit(rom, side, order) for order in orders(q)) < HOLDS
    assert misfit(rom, side, [SHIFTS[0]] * (q + 1)) > FAILS
    assert misfit(rom, "jacobian", orders(q)[-1]) > FAILS
    assert max(misfit(rom, "shifts", order) for order in product(SHIFTS, repeat=q)) > FAILS


@pytest.mark.parametrize("q", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("projection", ["two-sided", "galerkin"])
def test_theorem_3_derivatives_come_free(projection, q):
    rom = reduced(subsystems=q, projection=projection)
    for condition in ("right", "left", "shifts", "jacobian"):
        assert max(misfit(rom, condition, order) for order in orders(q)) < HOLDS
    assert misfit(rom, "hessian", [SHIFTS[0]] * q) > FAILS


@pytest.mark.parametrize("q", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("side", [True, "left"])
def test_theorem_4_and_remark_1_hessians(side, q):
    rom = reduced(subsystems=q, hessian=side)
    assert max(misfit(rom, "hessian", order) for order in orders(q)) < HOLDS


def test_samples_with_their_own_complex_shifts_and_directions():
    shifts = [[1 + 2j, 3.0], [0.5, 2 - 5j]]
    right, left = np.random.default_rng(1).standard_normal((2, 2, 2, 2, 2)) @ [1, 1j]
    rom = reduced(samples=[P, OTHER], shifts=shifts, right=right, left=left)
    assert np.isrealobj(rom.matrices(P).A)
    for (k, p), i, j in product(enumerate([P, OTHER]), range(2), range(2)):
        for condition in ("right", "left", "jacobian"):
            assert misfit(rom, condition, [shifts[k][i], shifts[k][j]], p, right[k, i], left[k, j]) < HOLDS
    assert misfit(rom, "right", [3.0], [0.5, 0.9], right[0, 1]) > FAILS


@pytest.mark.parametrize("parametric", [True, False])
def test_whole_matrices_with_bases_of_unequal_rank(parametric):
    model = RandomSystem(60, inputs=1, outputs=3, sparse=True)
    fom, p = (model.system, P) if parametric else (pbmor.BilinearSystem(**model.at(P)), None)
    rom = pbmor.interpolate(fom, samples=[p], shifts=SHIFTS)
    assert (rom.provenance["right_rank"], rom.order) == (6, 18)
    for order in orders(2):
        assert relative(rom.transfer_function(order, p), kronecker_H(model.at(P), order)) < HOLDS


def test_repeated_shifts_add_nothing():
    assert reduced(shifts=[0.7, 0.7, 4.0]).order == reduced().order == 10


def test_verification_sees_what_truncation_gives_up():
    options = {"samples": [P], "shifts": SHIFTS, "right": B, "left": C, "hessian": True}
    target = Target(MODEL.system)
    bases = interpolation_bases(target, order=6, **options)
    roms = [project(target.system, bases.conditions.V, bases.conditions.W), project(target.system, bases.V, bases.W)]
    whole, truncated = residuals(MODEL.system, roms, bases.conditions)
    assert list(whole) == ["right", "left", "shifts", "jacobian", "hessian"]
    assert max(whole.values()) < HOLDS < FAILS < min(truncated.values())


def test_the_papers_rc_model():
    rom = pbmor.interpolate(rc_ladder(), samples=[1, 50])
    assert (rom.provenance["right_rank"], rom.order, rom.provenance["stable"]) == (10, 12, True)
    assert np.array(rom.provenance["shifts"], dtype=float) == pytest.approx(np.outer([2, 51], [0.30940108, 2]))


@pytest.mark.filterwarnings("error")
def test_an_unstable_result_warns():
    fom = pbmor.BilinearSystem(A=[[-1, 10], [0, -1]], B=[0, 1], C=[1, 0])
    with pytest.warns(PbmorWarning, match="unstable .* the full model is stable"):
        pbmor.interpolate(fom, shifts=[9], projection="right")


def test_deim_keeps_interpolation_exact_for_the_true_source():
    fom, p = advection_diffusion(6), [0.3, 0.25, -0.8, 1.3]
    rom = pbmor.interpolate(fom, samples=[p], shifts=[2.0], projection="galerkin", hessian=True)
    for kind in (None, "jacobian", "hessian"):
        exact = fom.transfer_function([2, 2], p, derivative=kind)
        assert relative(rom.transfer_function([2, 2], p, derivative=kind), exact) < HOLDS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subsystems": 30}, "basis vectors"),
        ({"subsystems": 10**9, "shifts": None}, "basis vectors"),
        ({"right": [0, 0]}, "not zero"),
        ({"left": [1, 2, 3]}, "left must have shape"),
        ({"hessian": True, "projection": "right"}, "both sides"),
        ({"all_orders": False, "subsystems": 3}, "one shift for each"),
        ({"projektion": "left"}, "did you mean 'projection'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PbmorError, match=message):
        reduced(**options)
