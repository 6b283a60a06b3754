import itertools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import heat_rod

import pbmor
from pbmor import BilinearSystem, PbmorWarning
from pbmor.analysis.stability.verdict import Verdict, stability
from pbmor.cli.describe import description_lines
from pbmor.models import advection_diffusion
from pbmor.spectrum import pole_search
from pbmor.spectrum.energy import surely_decays, surely_grows


def verdict_on(A, E=None):
    return stability(BilinearSystem(E=E, A=sp.csr_array(A), B=np.ones(A.shape[0]), C=np.ones(A.shape[0])).matrices())


def chain(n=320, *, weak_mode=None, damping=0.05):
    """Masses and springs, in which one mode may be given a slightly negative damping."""
    K = 400 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    D = damping * (0.1 * np.eye(n) + 0.1 * K)
    if weak_mode is not None:
        mode = la.eigh(K)[1][:, weak_mode]
        D = D - (mode @ D @ mode + 0.002) * np.outer(mode, mode)
    return np.block([[0 * K, np.eye(n)], [-K, -D]])


def test_structure_gives_a_proof(monkeypatch):
    monkeypatch.setattr(pole_search.PoleSearch, "__init__", lambda *_: pytest.fail("there was a search"))
    flow = advection_diffusion(14).matrices([0.05, 0, 0, 1])
    assert "dissipative" in stability(flow, np.array([1.0, 0, 0, 0])).proof
    speeds = np.tile([1.0, 100.0], 350)
    upwind = sp.diags_array([speeds[:-1], -speeds], offsets=[-1, 0])
    assert "dominated" in verdict_on(upwind).proof


@pytest.mark.parametrize(("lift", "verdict"), [(9.8, Verdict.STABLE), (9.9, Verdict.UNSTABLE)])
def test_a_proof_stops_where_stability_does(lift, verdict):
    at = heat_rod(700).matrices()
    found = verdict_on(at.A + lift * at.E, at.E)
    assert (found.verdict, bool(found.proof)) == (verdict, verdict is Verdict.STABLE)


def test_an_indefinite_mass_proves_nothing():
    at = heat_rod(700).matrices()
    assert verdict_on(at.A, at.E - sp.diags_array(np.eye(700)[350] / 500)).verdict is Verdict.UNSTABLE


def test_the_imaginary_axis_is_searched():
    assert verdict_on(chain()).verdict is Verdict.STABLE
    found = verdict_on(chain(weak_mode=200))
    assert found.verdict is Verdict.UNSTABLE
    assert found.pole == pytest.approx(0.001 + 40j * np.sin(201 * np.pi / 642), abs=1e-6)


def test_a_search_that_gives_up_claims_nothing(monkeypatch):
    monkeypatch.setattr(pole_search, "_MOST_SHIFTS", 5)
    assert verdict_on(chain()).verdict is Verdict.UNKNOWN


@pytest.mark.parametrize("coupling", [0, 1e-3])
def test_fast_unstable_pairs_are_found(coupling):
    A = sp.block_diag([[[30, w], [-w, 30]] for w in np.linspace(100, 200, 350)], format="csr")
    A += coupling * sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=A.shape)
    with pytest.warns(PbmorWarning, match="the full model is also unstable there, with a pole at 30"):
        rom = pbmor.interpolate(
            BilinearSystem(A=A, B=np.ones(700), C=np.ones(700)), shifts=[150j], projection="galerkin"
        )
    assert (rom.provenance["stability"], rom.provenance["stable"]) == ("unstable", False)


def test_a_summary_finds_the_one_unstable_corner():
    fom = pbmor.BilinearSystem(A={"-1 + 0.4*(a - b + c + d)": 1}, B=1, C=1, parameters=dict.fromkeys("abcd", (0, 1)))
    assert "unstable: the rightmost pole is 0.2" in "".join(description_lines(fom))


def test_what_cholesky_shows_agrees_with_the_poles():
    rng, shown = np.random.default_rng(0), []
    for shift, skew in itertools.product([-9, 0, 9], [0, 1, 30]):
        X, Y = rng.standard_normal((2, 6, 6))
        E, A = X @ X.T + np.eye(6), Y + Y.T + shift * np.eye(6) + skew * np.triu(Y, 1)
        at = pbmor.BilinearSystem(E=E, A=A, B=Y[0], C=Y[1]).matrices()
        growth = np.linalg.eigvals(np.linalg.solve(E, A)).real.max()
        shown.append((surely_decays(at, None), surely_grows(at, None, 0.0)))
        assert shown[-1] in ((False, False), (growth < 0, growth > 0))
    assert len(set(shown)) == 3
