"""Interpolation of the symmetric transfer functions, and `auto` against the nonlinear full model."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from literal import gradient, hessian, relative
from quadratic_models import G1, G2, matrices_at, random_quadratic, real_circuit

import pbmor
from pbmor.analysis.state_groups import state_groups
from pbmor.api.system import as_public
from pbmor.models import burgers, rc_ladder
from pbmor.reduction.checks.conditions import residuals
from pbmor.reduction.pipeline import run_method
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.system.transformations import rescaled

P, SHIFTS = np.array([1.2, 0.4]), np.array([1.0, 4.0])
RIGHT, LEFT = np.array([[1, 2], [-1, 0.5]]), np.array([[1, -1], [0.3, 1]])
TIMES = np.linspace(0, 1, 101)
FOM = random_quadratic(30, size=1, seed=1).replaced(input_range=0.01, time_scale=1)


def test_the_symmetric_transfer_function_and_its_derivatives_are_the_literal_ones():
    system, s = random_quadratic(5, sparse=True), np.array([1 + 1j, 2.0])

    def of_p(p):
        return G2(matrices_at(system, p), *s)

    by_shifts = gradient(lambda s: G2(matrices_at(system, P), *s), s)
    literal = {None: of_p(P), "shifts": by_shifts, "jacobian": gradient(of_p, P), "hessian": hessian(of_p, P)}
    for derivative, value in literal.items():
        assert relative(system.transfer_function(s, P, derivative=derivative, symmetric=True), value) < 1e-8


def test_it_gives_the_second_harmonic_of_a_simulation():
    system, t, size = (
        pbmor.BilinearSystem(A=-1, H=0.7, N=[0.4], B=1, C=1),
        10 * np.pi + np.arange(32) * np.pi / 16,
        0.01,
    )
    y = system.simulate([f"2*{size}*cos(t)"], t, tolerance=1e-9)[:, 0]
    G = system.transfer_function([1j, 1j], symmetric=True).item()
    assert np.mean(y * np.exp(-2j * t)) / size**2 == pytest.approx(G, rel=1e-3)


def interpolant(fom=FOM, shifts=SHIFTS, **options):
    """Without the checks of the result, which take far longer."""
    options = {"samples": [P], "shifts": shifts, "right": RIGHT, "left": LEFT, **options}
    bases = run_method(fom, "interpolation", options)
    return project(FOM, bases.V, bases.W), bases


def misfits(rom, shifts=SHIFTS):
    """The worst of each kind of condition, over both transfer functions and all shifts."""

    def conditions(system):
        for i, j in np.ndindex(2, 2):
            b, c, s = np.kron(RIGHT[i], RIGHT[j]), LEFT[j], shifts[[i, j]]
            for G in (lambda M, s, j=j: G1(M, s[1]) @ RIGHT[j], lambda M, s, b=b: G2(M, *s) @ b):
                M = matrices_at(system, P)

                def of_p(p, G=G, c=c, s=s):
                    return c @ G(matrices_at(system, p), s)

                yield G(M, s), gradient(lambda s, G=G, c=c, M=M: c @ G(M, s), s), gradient(of_p, P), hessian(of_p, P)

    table = [list(map(relative, *pair)) for pair in zip(conditions(rom), conditions(FOM), strict=True)]
    return dict(zip(["values", "shifts", "jacobian", "hessian"], np.max(table, axis=0), strict=True))


@pytest.mark.parametrize(
    ("options", "matched"),
    [
        ({"projection": "right"}, 1),
        ({"projection": "two-sided"}, 3),
        ({"projection": "galerkin"}, 3),
        ({"projection": "two-sided", "hessian": True}, 4),
    ],
)
def test_interpolation_matches_what_the_theory_says_and_no_more(options, matched):
    rom, bases = interpolant(**options)
    found = list(misfits(rom).values())
    assert rom.order < FOM.order
    assert max(found[:matched]) < 1e-8
    assert min(found[matched:], default=1) > 1e-6
    assert max(residuals(FOM, [rom], bases.conditions)[0].values()) < 1e-9


def test_complex_shifts_give_a_real_model():
    shifts = np.array([1 + 2j, 3.0])
    assert misfits(interpolant(shifts=shifts, projection="two-sided")[0], shifts)["jacobian"] < 1e-8


def test_the_bases_of_the_bilinear_part_do_not_match():
    assert misfits(interpolant(FOM.replaced(H=None), projection="two-sided")[0])["values"] > 1e-4


@pytest.mark.parametrize(
    "call",
    [
        lambda: pbmor.reduce(FOM, order=3, method="balanced"),
        lambda: pbmor.reduce(FOM, order=3, method="birka"),
        lambda: pbmor.interpolate(FOM, subsystems=3),
        lambda: pbmor.interpolate(FOM, projection="left"),
        lambda: pbmor.interpolate(FOM, hessian="left"),
        lambda: FOM.h2_norm(P),
        lambda: FOM.transfer_function([1, 2], P),
        lambda: pbmor.models.carleman(A1=[[-1]], A2=[[1]], B=[1], C=[1], H=np.ones((2, 4))),
    ],
)
def test_whatever_cannot_handle_H_refuses(call):
    with pytest.raises(pbmor.PbmorError, match=r"\bH\b"):
        call()


def test_an_interpolant_that_blows_up_is_not_silent():
    fom = pbmor.BilinearSystem(A=-np.eye(2), H=[[1, 0, 0, 0], [0] * 4], B=[1, 1], C=[1, 1], input_range=2, time_scale=5)
    with pytest.warns(pbmor.PbmorWarning, match="blows up in .* so does the full model"):
        assert pbmor.interpolate(fom, shifts=[1]).provenance["blow_up_share"] > 0.1


def test_a_lifted_ladder_is_interpolated_with_its_zero_poles_in_place():
    rom = pbmor.interpolate(rc_ladder(30, form="quadratic"), samples=[1, 50], projection="galerkin")
    assert rom.provenance["stable"]
    assert relative(rom.simulate([3], TIMES, 30), real_circuit(30, lambda t: 3, TIMES, 30)) < 1e-3


def test_the_kinds_of_states_are_told_apart():
    assert [states.tolist() for states in state_groups(rc_ladder(3, form="quadratic"))] == [[0, 1, 2], [3, 4, 5]]
    assert len(state_groups(burgers(50))) == 1


def shuffled(system):
    """With states in any order and in units from 1e-4 to 1e4."""
    rng, n = np.random.default_rng(0), system.order
    left, right = (sp.csr_array((10 ** rng.uniform(-4, 4, n), (np.arange(n), rng.permutation(n)))) for _ in range(2))
    return as_public(rescaled(system, left, right))


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda system: system, shuffled])
def test_auto_is_close_to_the_real_circuit(change):
    rom = pbmor.reduce(change(rc_ladder(40, form="quadratic")), order=10)
    assert rom.order == 10
    assert rom.provenance["stable"]
    for p in (0, 5, 70):
        exact = real_circuit(40, lambda t: 3 * np.sin(9 * t * t) ** 2, TIMES, p)
        assert (
            relative(rom.simulate(["3*sin(9*t^2)^2"], TIMES, p), exact) < 2 * rom.provenance["estimated_error"] < 2e-3
        )


@pytest.mark.slow
def test_a_tolerance_holds_for_the_field_from_a_start():
    fom = burgers(60).replaced(x0=np.linspace(0.5, 0, 60), parameters={"nu": (0.05, 1, "log")})
    rom, drive = pbmor.reduce(fom, tolerance=3e-3, field=True), (["t > 0.8"], 2 * TIMES, 0.06)
    assert rom.order < 20
    assert relative(rom.simulate(*drive), fom.simulate(*drive)) < 3e-3
    assert relative(rom.expand(rom.states(*drive)), fom.states(*drive)) < 3e-3


def test_the_inputs_are_guessed_small_enough_not_to_blow_up():
    fom = pbmor.BilinearSystem(A=-np.diag([1, 2, 3]), H=1e3 * np.eye(9)[[0, 4, 8]], B=[1, 1, 1], C=[1, 1, 1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the full model blows up")  # in the few trials at the end of that range
        rom = pbmor.reduce(fom, tolerance=1e-2, time_scale=20)
    assert 1e-4 < rom.provenance["input_range"][0][1] < 1e-3  # the first state has no steady state beyond 2.5e-4
    assert "where H starts to rival" in rom.provenance["assumed"]["input_range"]


def quadratic_term(n, entries):
    H = np.zeros((n, n, n))
    for *place, value in entries:
        H[tuple(place)] = value
    return H


def test_a_constraint_still_acts_at_once():
    terms = {"E": np.diag([1, 0]), "A": [[-1, 1], [0, -1]], "B": [0, 1], "C": [1, 1]}
    fom = pbmor.BilinearSystem(**terms, H=quadratic_term(2, [(0, 0, 0, -1)]), input_range=(0, 1), time_scale=1)
    drive = ["t < 0.5"], TIMES
    assert np.abs(pbmor.reduce(fom, tolerance=1e-3).simulate(*drive) - fom.simulate(*drive)).max() < 1e-4


def test_outputs_far_above_the_linear_ones_are_no_runaway():
    """A square-law detector."""
    H = quadratic_term(4, [(k, 0, 0, 1) for k in (1, 2, 3)])
    fom = pbmor.BilinearSystem(A=-np.diag([1, 1, 2, 3]), H=H, B=[1, 0, 0, 0], C=[1e-4, 1, 1, 1])
    rom = pbmor.reduce(fom, tolerance=1e-3, input_range=(0, 1), time_scale=3)
    assert relative(rom.simulate([1], 3 * TIMES), fom.simulate([1], 3 * TIMES)) < 1e-3


def test_a_full_model_that_blows_up_in_its_range_is_not_silent():
    fom = pbmor.BilinearSystem(A=-np.diag([1, 2]), H=quadratic_term(2, [(0, 0, 0, 1)]), B=[1, 1], C=[1, 1])
    with pytest.warns(pbmor.PbmorWarning, match="full model blows up in"):
        pbmor.reduce(fom, tolerance=1e-2, input_range=(0, 1), time_scale=5)
