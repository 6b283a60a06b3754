"""One system from samples of a wall whose mesh is stretched, against the wall as it is assembled between them."""

import numpy as np
import pytest
from literal import relative
from offset_models import dense

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning, from_samples
from pbmor.reduction.checks import left_out
from pbmor.system import polynomials

N = 30
RANGES = {"d": (0.5, 2), "grading": (-0.5, 0.5)}
SCATTERED = np.random.default_rng(0).uniform(*np.transpose(list(RANGES.values())), (30, 2))
GRID = np.array([(d, grading) for d in np.linspace(0.5, 2, 5) for grading in np.linspace(-0.5, 0.5, 5)])
TESTED = [(0.62, 0.37), (1.83, -0.12), (1.1, -0.4)]


def wall(d, grading=0.0, film="-h", **more):
    lengths = d / N * (1 + grading * np.linspace(-1, 1, N - 1))
    differences = np.diff(np.eye(N), axis=0)
    first, last = np.eye(N)[[0, -1]]
    A = {"-1": differences.T @ (differences / lengths[:, None]), film: np.outer(last, last)}
    E = np.diag(np.abs(differences.T) @ lengths / 2)
    return BilinearSystem(**{"E": E, "A": A, "B": first, "C": first, "parameters": {"h": (1, 50)}} | more)


def error_of(model):
    return max(abs(model.steady_state([1], [*p, 40]) / wall(*p).steady_state([1], 40) - 1).item() for p in TESTED)


@pytest.mark.parametrize("points", [SCATTERED, GRID])
@pytest.mark.filterwarnings("ignore:without the sample at", "ignore:no point lies at the corner")
def test_between_the_samples(points, tmp_path):
    from_samples(points, [wall(*p) for p in points], RANGES).save(tmp_path / "wall.npz")
    model = pbmor.load(tmp_path / "wall.npz")
    assert error_of(model) < min(2e-3, 2 * model.provenance["left_out_error"])
    run = [1], np.linspace(0, 3, 31)
    assert relative(model.simulate(*run, [*TESTED[0], 7]), wall(*TESTED[0]).simulate(*run, 7)) < 2e-3
    A = dense(model.matrices([*TESTED[0], 7]).A)
    assert np.array_equal(A, A.T)
    assert (A @ np.ones(N))[:-1] == pytest.approx(0, abs=1e-9)  # no heat leaks


def test_a_grid_would_hide_its_error_if_single_points_were_left_out(monkeypatch):
    monkeypatch.setattr(polynomials, "_LONGEST_LINE", 0)
    model = from_samples(GRID, [wall(d) for d, _ in GRID], RANGES)
    error = abs(model.steady_state([1], [0.62, 0, 40]) / wall(0.62).steady_state([1], 40) - 1).item()
    assert model.provenance["left_out_error"] < error / 100


def test_a_coefficient_that_names_an_input(tmp_path):
    def fanned(d):
        named = {"input_names": ["heat", "fan"], "input_range": [(0, 1), (1, 9)], "parameters": None}
        terms = wall(d).terms()
        A = {"-1": -dense(wall(d).matrices(1).A), "-fan**0.8": np.eye(N) * d}
        return BilinearSystem(E=terms["E"], A=A, B=np.eye(N)[:, :2] * [1, 0], C=terms["C"], **named)

    points = np.linspace(0.5, 2, 9)
    from_samples(points, map(fanned, points), {"d": (0.5, 2)}).save(tmp_path / "wall.npz")
    found = pbmor.load(tmp_path / "wall.npz").steady_state([1, 4], 0.77)
    assert found == pytest.approx(fanned(0.77).steady_state([1, 4]), rel=1e-4)


def test_a_start_that_varies_with_the_matrices():
    points = np.linspace(1, 3, 9)
    model = from_samples(points, [BilinearSystem(A=-1 / d, B=1, C=1, x0=d**2) for d in points], {"d": (1, 3)})
    assert model.simulate([1], [1], 2.1).item() == pytest.approx(2.1 + (2.1**2 - 2.1) * np.exp(-1 / 2.1), rel=1e-4)


def test_wrong_damping_shows_at_a_resonance(monkeypatch):
    points = np.linspace(1, 5, 4)
    systems = [BilinearSystem(A=[[0, 1], [-1, -0.1 / d**3]], B=[0, 1], C=[1, 0]) for d in points]
    with pytest.warns(PbmorWarning, match="without the sample at"):
        model = from_samples(points, systems, {"d": (1, 5)})
    error = abs(model.frequency_response([1], 3).item() / (3**3 / 0.1j) - 1)
    assert 0.1 < error < model.provenance["left_out_error"]
    monkeypatch.setattr(left_out, "_resonances", lambda *_: np.empty(0))
    assert from_samples(points, systems, {"d": (1, 5)}).provenance["left_out_error"] < error / 10


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_that_cannot_be_solved_is_not_taken_for_exact(monkeypatch):
    monkeypatch.setattr(left_out, "_solved", lambda *given: np.full(given[-1].shape, np.inf))
    with pytest.warns(PbmorWarning, match="without the sample at"):
        from_samples([1, 1.5, 2], [wall(d) for d in (1, 1.5, 2)], {"d": (1, 2)})


def test_scattered_points_leave_the_corners_in_doubt():
    def plate(a, b):
        K = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
        A = -20 * a / b * K - np.eye(N) / (a + b) ** 2
        return BilinearSystem(E=a * b * np.eye(N), A=A, B=np.eye(N)[0], C=np.eye(N)[5])

    points = np.random.default_rng(1).uniform(1, 3, (20, 2))
    with pytest.warns(PbmorWarning, match="no point lies at the corner"):
        model = from_samples(points, [plate(*p) for p in points], {"a": (1, 3), "b": (1, 3)})
    errors = [model.steady_state([1], p) / plate(*p).steady_state([1]) - 1 for p in [(1, 1), (1, 3), (3, 1), (3, 3)]]
    assert model.provenance["left_out_error"] < 1e-2 < np.abs(errors).max()


def test_too_few_samples_for_the_tolerance():
    with pytest.warns(PbmorWarning, match="without the sample at d = .*exceeds the tolerance 0.001"):
        from_samples([0.5, 1, 1.5, 2], [wall(d) for d in (0.5, 1, 1.5, 2)], {"d": (0.5, 2)}, tolerance=1e-3)


def test_a_mass_that_turns_negative_beyond_the_samples():
    points = np.linspace(0, 0.8, 5)
    with pytest.warns(PbmorWarning, match="E is definite in the samples, but not at d = 1"):
        from_samples(points, [BilinearSystem(E=0.9 - d, A=-1, B=1, C=1) for d in points], {"d": (0, 1)})


@pytest.mark.parametrize(
    ("systems", "ranges", "message"),
    [
        ([wall(1), wall(2)], {"d": (1, 2)}, "3 points, but 2 systems"),
        ([wall(1)] * 3, {"d": (1, 2)}, "all the same"),
        ([wall(1), wall(2), BilinearSystem(A=-1, B=1, C=1)], {"d": (1, 2)}, "system 3 has the order 1"),
        ([wall(1), wall(1.5), wall(2)], {"h": (1, 2)}, "'h' is a parameter of the systems themselves"),
        ([np.eye(2)] * 3, {"d": (1, 2)}, "BilinearSystem"),
    ],
)
def test_mistakes(systems, ranges, message):
    with pytest.raises(PbmorError, match=message):
        from_samples([1, 1.5, 2], systems, ranges)


def test_matrix_deim_sends_sampled_matrices_here():
    with pytest.raises(PbmorError, match="use from_samples"):
        pbmor.matrix_deim({(1.0,): np.eye(2)}, {"d": (1, 2)})


@pytest.mark.parametrize("as_text", [False, True])
def test_matrix_deim_times_a_film_coefficient(as_text):
    S = pbmor.matrix_deim(lambda p: np.diag([np.exp(p[0]), 1 / (1 + p[0])]), {"d": (0, 1)})
    A = {f"-h*({theta})": M for theta, M in S.items()} if as_text else S.times("-h", ["h"])
    model = BilinearSystem(A=A, B=[1, 1], C=[1, 1], parameters={"d": (0, 1), "h": (1, 10)})
    assert model.steady_state([1], [0.3, 4]) == pytest.approx([(np.exp(-0.3) + 1.3) / 4], rel=1e-4)
