"""Dirichlet rows by penalty, and rates that span twenty decades."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import as_dense, heat_rod, relative, scipy_outputs

import pbmor
from pbmor import BilinearSystem, PbmorWarning
from pbmor.api.system import as_public
from pbmor.forms.units.penalties import softened
from pbmor.spectrum.poles import all_poles, rightmost_pole

TIMES = np.linspace(0, 1, 21)
PENALTIES = [1e10, 1e16, 1e30, 1e100]
METHODS = {
    "auto": {"tolerance": 1e-3, "input_range": 1},
    "interpolation": {"irka_order": 3},
    "balanced": {"order": 6},
    "birka": {"order": 4},
}


def clamped_rod(n, penalty, *, driven=False):
    """With the first node held by a penalty, at zero or at the input; and the same rod without that node."""
    M = as_dense(heat_rod(n).matrices())
    E, A, B, C = M["E"], M["A"], M["B"][:, :1], M["C"][1:]
    fan = -np.diag(np.arange(n) == n - 1).astype(float)
    inner = {
        "E": E[1:, 1:],
        "A": A[1:, 1:],
        "N": [fan[1:, 1:]],
        "B": B[1:].copy(),
        "C": C[:, 1:],
        "D": np.zeros((1, 1)),
    }
    A = A.copy()
    A[0, 0] = -penalty
    if driven:
        # The held node is x_0 = u. With z = x + E^-1 e u for its column e of E, no derivative of u is left.
        lag = la.solve(inner["E"], E[1:, :1])
        inner |= {"B": inner["B"] + A[1:, :1] - inner["A"] @ lag, "D": C[:, :1] - inner["C"] @ lag}
        B = np.vstack([[penalty], B[1:]])
    return BilinearSystem(E=E, A=sp.csr_array(A) if n > 32 else A, N=[fan], B=B, C=C), inner


def under_cosine(M):
    return scipy_outputs(M, lambda t: np.array([np.cos(3 * t)]), TIMES)[1:]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("n", [30, 620])
def test_the_norm_and_the_slowest_pole(n, penalty):
    fom, inner = clamped_rod(n, penalty)
    rates, modes = la.eigh(-inner["A"], inner["E"])
    residues = (inner["C"] @ modes).ravel() * (modes.T @ inner["B"]).ravel()
    squared_norm = residues @ (1 / np.add.outer(rates, rates)) @ residues
    assert fom.h2_norm(terms=1) == pytest.approx(np.sqrt(squared_norm), rel=1e-6)
    assert rightmost_pole(fom.matrices()) == pytest.approx(-rates[0], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_under_any_penalty(method, penalty):
    fom, inner = clamped_rod(40, penalty)
    rom = pbmor.reduce(fom, method=method, **METHODS[method])
    assert rom.provenance["stable"]
    assert relative(rom.simulate("cos(3*t)", TIMES)[1:], under_cosine(inner)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("n", [20, 40])
def test_a_boundary_value_that_is_an_input(n, penalty):
    fom, inner = clamped_rod(n, penalty, driven=True)
    exact = under_cosine(inner)
    assert relative(fom.simulate("cos(3*t)", TIMES)[1:], exact) < 1e-5
    assert relative(fom.simulate("cos(3*(t - 1))*step(t - 1)", 1 + TIMES)[1:], exact) < 1e-5
    for options in ({"tolerance": 1e-3, "input_range": 1}, {"order": 10, "method": "balanced"}):
        assert relative(pbmor.reduce(fom, **options).simulate("cos(3*t)", TIMES)[1:], exact) < 1e-3


def softened_or_same(fom):
    form = softened(fom)
    return as_public(form.system) if form else fom


@pytest.mark.parametrize(
    ("A", "exact"),
    [
        ([[-1, 0, 0], [1e30, -1e30, 1], [0, 1, -2]], np.expm1(-TIMES) ** 2 / 2),
        ([[0, 0, 0], [0, 0, 0], [1, 0, -1]], TIMES + np.expm1(-TIMES)),
    ],
    ids=["a state that follows another at once", "no exchange to measure a penalty by"],
)
def test_softening_keeps_the_outputs(A, exact):
    fom = softened_or_same(BilinearSystem(A=A, B=[1, 0, 0], C=[0, 0, 1]))
    assert np.abs(fom.matrices().A).max() < 1e10
    assert relative(fom.simulate([1], TIMES)[:, 0], exact) < 1e-6


FIRST = np.eye(20)[0]
ROD = {"E": np.eye(20) / 20, "A": 20 * (np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20)), "B": np.ones(20)}


@pytest.mark.parametrize(
    "changes",
    [
        {"A": ROD["A"] - np.diag(1e20 * FIRST), "C": [np.ones(20), 1e20 * FIRST]},
        {"A": ROD["A"] - np.diag(1e20 * FIRST) + 1e20 * np.outer(FIRST[::-1], FIRST)},
        {"A": {"1": ROD["A"], "h": -np.diag(FIRST)}, "B": {"h": FIRST}, "parameters": {"h": (1, 1e13)}},
        {"A": {"1": ROD["A"], "h - 1": -np.diag(1e30 * FIRST)}, "parameters": {"h": (1, 2)}},
        {"E": np.diag(np.where(FIRST, 1e-20, 0.05)), "B": FIRST},
    ],
    ids=["reaction as an output", "reaction fed back", "film coefficient", "switch", "tiny mass"],
)
def test_what_only_looks_like_a_plain_penalty_keeps_its_response(changes):
    fom = BilinearSystem(**ROD | {"C": np.ones(20)} | changes)
    point = [1] * len(fom.parameters)
    M = as_dense(fom.matrices(point))
    exact = M["C"] @ np.linalg.solve(M["E"] - M["A"], M["B"])
    assert softened_or_same(fom).transfer_function([1], point) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("n", [30, 620])
def test_a_penalty_hides_no_instability(n):
    at = clamped_rod(n, 1e30)[0].matrices()
    with pytest.warns(PbmorWarning, match="unstable .* a pole at 5"):
        BilinearSystem(E=at.E, A=at.A + 15 * at.E, B=at.B, C=at.C).simulate([1], 2 * TIMES)


RATES = np.logspace(-10, 10, 41)


def graded_ladder():
    """Its matrix is L diag(RATES) L' for a bidiagonal L, whose SVD gives the poles to full relative accuracy."""
    G = (np.eye(41) - np.eye(41, k=-1) / 2) * np.sqrt(RATES)
    return BilinearSystem(A=-G @ G.T, B=np.sqrt(RATES), C=np.sqrt(RATES)), la.svd(G.T, lapack_driver="gesvd")


def test_all_poles_over_twenty_decades():
    fom, (_, roots, _) = graded_ladder()
    assert np.sort(-all_poles(fom.matrices()).real)[::-1] == pytest.approx(roots**2, rel=1e-8, abs=0)


@pytest.mark.parametrize("power", [0, 0.5, 1], ids=["slow poles matter most", "all alike", "fast poles matter most"])
def test_the_norm_over_twenty_decades(power):
    residues = RATES**power
    exact = np.sqrt(residues @ (1 / np.add.outer(RATES, RATES)) @ residues)
    assert BilinearSystem(A=-np.diag(RATES), B=residues, C=np.ones(41)).h2_norm() == pytest.approx(exact, rel=1e-8)


def step_response(t):
    return -np.expm1(-np.outer(t, RATES)).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("time_scale", [1e-8, 1, 1e8])
def test_a_tolerance_on_any_of_the_time_scales(time_scale):
    rom = pbmor.reduce(BilinearSystem(A=-np.diag(RATES), B=RATES, C=np.ones(41)), tolerance=1e-3, time_scale=time_scale)
    assert rom.order < 16
    assert relative(rom.simulate([1], time_scale * TIMES), step_response(time_scale * TIMES)) < 1e-3


@pytest.mark.parametrize(
    "options", [{"method": "balanced", "order": 30}, {"method": "interpolation", "shifts": np.logspace(-10, 10, 30)}]
)
def test_one_model_for_all_of_the_time_scales(options):
    rom = pbmor.reduce(BilinearSystem(A=-np.diag(RATES), B=RATES, C=np.ones(41)), **options)
    for time_scale in (1e-10, 1, 1e10):
        assert relative(rom.simulate([1], time_scale * TIMES), step_response(time_scale * TIMES)) < 1e-2


@pytest.mark.parametrize("method", ["birka", "interpolation"])
def test_the_h2_methods_over_twenty_decades(method):
    """With equal residues the slow poles hold the norm, and those are what an H2 method must find."""
    rom = pbmor.reduce(BilinearSystem(A=-np.diag(RATES), B=np.ones(41), C=np.ones(41)), order=6, method=method)
    exact = -np.expm1(-np.outer(1e10 * TIMES, RATES)) @ (1 / RATES)
    assert relative(rom.simulate([1], 1e10 * TIMES)[:, 0], exact) < 1e-2
