"""Models from responses, against closed forms and SciPy's responses of the systems that made the data."""

import numpy as np
import pytest
import scipy.linalg as la
from literal import relative

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.identification import identify as dispatch
from pbmor.identification import order_search, shared_poles, sizes
from pbmor.identification.denominators import Quotients
from pbmor.identification.domains import Frequencies, Times
from pbmor.identification.foster_sums import FosterSum
from pbmor.identification.modes import Data, Modes

TIMES = np.geomspace(1e-3, 200, 240)
OMEGA = np.geomspace(0.02, 30, 200)


def lags(R, tau, times=TIMES):
    return -np.expm1(-np.outer(times, 1 / np.array(tau))) @ R


def steps_of(A, B, C, times=TIMES):
    return np.array([C @ la.solve(A, la.expm(A * t) - np.eye(len(A))) @ B for t in times])


def responses_of(A, B, C, omega=OMEGA):
    return np.array([C @ la.solve(1j * w * np.eye(len(A)) - A, B) for w in omega])


def masses(k=1.0, inputs=2, outputs=3, damping=0.1):
    K = k * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)) + np.diag([1, 0, 0])
    A = np.block([[0 * K, np.eye(3)], [-K, -damping * np.eye(3)]])
    return A, np.eye(6)[:, 3 : 3 + inputs], np.eye(6)[:outputs]


def rod(h, n=30):
    """Heated and read at its free end and in its middle, and cooled at the other end."""
    K = n * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1) - np.diag(np.r_[1, np.zeros(n - 2), 1 - h / n]))
    ports = np.eye(n)[:, [0, n // 2]]
    return -n * K, n * ports, ports.T


def poles(system, p=None):
    return np.linalg.eigvals(system.state_space(p).A)


@pytest.mark.parametrize("passive", [False, True])
def test_exact_lags_are_found(passive):
    model = pbmor.identify(times=TIMES, steps=lags([1, 2, 0.5], [0.03, 1, 20]), passive=passive)
    assert np.sort(-1 / poles(model).real) == pytest.approx([0.03, 1, 20], rel=1e-4)
    assert model.steady_state([1]) == pytest.approx([3.5], rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("passive", [False, True])
def test_the_noise_is_measured_and_not_fitted(passive, seed):
    exact = lags([1, 2, 0.5], [0.03, 1, 20])
    noise = np.random.default_rng(seed).normal(0, 0.01, len(TIMES))
    model = pbmor.identify(times=TIMES, steps=exact + noise, passive=passive)
    assert model.order <= 4
    assert np.std(model.simulate([1], TIMES)[:, 0] - exact) < 0.3 * noise.std()
    assert model.provenance["held_out_error"] == pytest.approx(0.01 / np.sqrt(np.mean(exact**2)), rel=0.3)


def test_a_logger_s_staircase_is_not_fitted(monkeypatch):
    times = np.linspace(0, 200, 1001)
    logged = np.round(lags([0.7, 1], [2, 20], times), 1)
    assert np.sort(-1 / poles(pbmor.identify(times=times, steps=logged))) == pytest.approx([2, 20], rel=0.05)
    monkeypatch.setattr(order_search, "rounding_errors", lambda _: 0)
    monkeypatch.setattr(order_search, "MAX_ORDER", 8)
    assert pbmor.identify(times=times, steps=logged).order > 4


@pytest.mark.filterwarnings("ignore:the steps have not settled")
def test_a_slight_drift_does_not_spoil_the_steady_state(monkeypatch):
    rng = np.random.default_rng(0)
    steps = lags([1, 2], [0.1, 5]) + rng.normal(0, 0.001, len(TIMES)) + 0.006 * (TIMES / TIMES[-1]) ** 2

    def error():
        return abs(pbmor.identify(times=TIMES, steps=steps, passive=True).steady_state([1]).item() - 3)

    assert error() < 0.03
    monkeypatch.setattr(order_search, "_DRIFT", 0)
    assert error() > 0.1


def test_a_sensor_that_shows_only_noise_leaves_the_others_alone(monkeypatch):
    exact = lags([0.2, 0.5, 1], [0.02, 0.9, 20])
    steps = np.c_[exact, 0 * exact] + np.random.default_rng(0).normal(0, 0.002, (len(TIMES), 2))

    def error():
        with pytest.warns(PbmorWarning, match="the fit is poor: the error in y2 per u1"):
            return relative(pbmor.identify(times=TIMES, steps=steps).simulate([1], TIMES)[:, 0], exact)

    assert error() < 1e-3
    monkeypatch.setattr(sizes, "_FAINT", 1)
    assert error() > 0.05


def test_a_looser_tolerance_takes_fewer_states():
    exact = steps_of(*rod(1.0))
    loose, tight = (pbmor.identify(times=TIMES, steps=exact, tolerance=one) for one in (1e-2, 1e-4))
    assert loose.order < tight.order
    between = np.sqrt(TIMES[1:] * TIMES[:-1])
    for model, tolerance in ((loose, 1e-2), (tight, 1e-4)):
        found = model.simulate([0, 1], between, tolerance=1e-8)
        assert relative(found, steps_of(*rod(1.0), between)[..., 1]) < tolerance


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize("kind", ["steps", "frequencies"])
def test_resonances_get_their_least_order(kind, inputs, outputs):
    A, B, C = masses(1, inputs, outputs)
    times = np.linspace(0, 150, 600)
    given = {"times": times, "steps": steps_of(A, B, C, times)}
    model = pbmor.identify(**(given if kind == "steps" else {"omega": OMEGA, "responses": responses_of(A, B, C)}))
    assert model.order == 6
    assert relative(model.frequency_response(OMEGA * 1.01), responses_of(A, B, C, OMEGA * 1.01)) < 1e-5
    assert not model.state_space().D.any()


def test_the_search_ends_when_its_samples_are_met_exactly(monkeypatch):
    # As from a narrow resonance that only a held-out sample shows. No further mode could learn of it.
    responses = 2 / (1 + 3j * OMEGA) + 1 / (1 + 0.1j * OMEGA)
    responses[order_search.held_out(len(OMEGA))[9]] += 1e-3
    tried = []
    monkeypatch.setattr(order_search, "doing", tried.append)
    assert pbmor.identify(omega=OMEGA, responses=responses).order == 2
    assert len(tried) == 1


def test_an_output_in_small_units_counts_like_the_others():
    exact = np.c_[lags([1e6], [1]), lags([1e-6, 1e-6], [0.02, 15])]
    model = pbmor.identify(times=TIMES, steps=exact[..., None], tolerance=1e-4)
    assert relative(model.simulate([1], TIMES, tolerance=1e-8)[:, 1], exact[:, 1]) < 1e-3


def test_a_feedthrough_is_kept_if_the_data_have_one():
    model = pbmor.identify(omega=OMEGA, responses=0.5 + 1 / (1 + 1j * OMEGA))
    assert (model.order, model.state_space().D.item()) == (1, pytest.approx(0.5))


@pytest.mark.parametrize("order", [None, 4])
@pytest.mark.filterwarnings("ignore::pbmor.PbmorWarning")
def test_the_responses_of_an_unstable_system_give_a_stable_one(order):
    model = pbmor.identify(omega=OMEGA, responses=responses_of(*masses(damping=-0.1)), order=order)
    assert poles(model).real.max() < 0
    assert model.provenance["held_out_error"] > 0.1


def test_passive_ports_have_positive_weights_even_if_the_data_have_none():
    with pytest.warns(PbmorWarning, match="not those of a passive port"):
        model = pbmor.identify(times=TIMES, steps=lags([2, -1], [5, 0.1]), passive=True)
    at = model.matrices()
    assert np.array_equal(at.C, at.B.T)
    assert np.diag(at.E).min() > 0
    assert np.array_equal(at.A, -np.eye(model.order))


@pytest.mark.parametrize("domain", [Times(TIMES), Frequencies(OMEGA)])
@pytest.mark.parametrize("kind", ["modes", "foster"])
def test_gradients_against_differences(kind, domain):
    rng = np.random.default_rng(0)
    data = Data(domain, rng.standard_normal((len(domain.rows_of(np.arange(len(domain.samples)))), 2, 6)), False)
    if kind == "modes":
        fit = Modes(data, np.array([-1, -0.3 + 2j]), np.array([[0.6, 0.8j], [0.8, 0.6]]))
    else:
        fit = FosterSum(data, np.vander([-1, 0, 1], 2, increasing=True), rng.random((2, 2, 3)))
    gradient = fit.normal_equations()[1]
    step = 1e-6 * rng.standard_normal(len(gradient))
    moved = fit.moved(step) if kind == "modes" else FosterSum(data, fit.design, fit.weights + step.reshape(2, 2, 3))
    assert (fit.misfit**2 - moved.misfit**2) / 2 == pytest.approx(gradient @ step, rel=1e-2)


@pytest.fixture(scope="module")
def cooled():
    films = np.geomspace(0.3, 9, 13)
    steps = np.array([steps_of(*rod(h), TIMES[::2]) for h in films])
    given = {"times": TIMES[::2], "steps": steps[::2], "points": films[::2], "parameters": {"h": (0.3, 9, "log")}}

    def error_of(model):
        found = model.simulate([1, 0], TIMES[::2], films[1::2, None], tolerance=1e-7)
        return max(map(relative, found, steps[1::2, ..., 0]))

    return given, error_of


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.filterwarnings("ignore:at a point that is left out")
def test_between_the_points(cooled, passive, tmp_path):
    given, error_of = cooled
    pbmor.identify(**given, tolerance=1e-3, passive=passive).save(tmp_path / "rod.npz")
    model = pbmor.load(tmp_path / "rod.npz")
    assert error_of(model) < min(3e-3, 2 * model.provenance["estimated_error"])
    assert max(poles(model, h).real.max() for h in np.geomspace(0.3, 9, 50)) < 0


@pytest.mark.filterwarnings("ignore:at a point that is left out")
def test_a_denominator_joins_the_points_better_than_polynomials(cooled, monkeypatch):
    given, error_of = cooled
    monkeypatch.setattr(dispatch, "with_matched_poles", lambda *_, **__: None)
    error = error_of(pbmor.identify(**given, tolerance=1e-4))
    plain = lambda fit, *_: Quotients(fit.polynomials.each(), fit.to_weights, fit.to_left_out)  # noqa: E731
    monkeypatch.setattr(shared_poles, "best_quotients", plain)
    assert error < 0.8 * error_of(pbmor.identify(**given, tolerance=1e-4))


@pytest.mark.parametrize(("inputs", "outputs"), [(2, 3), (2, 1)])
def test_resonances_that_move_with_a_parameter(inputs, outputs, monkeypatch):
    points = np.linspace(1, 3, 7)
    responses = [responses_of(*masses(k, inputs, outputs)) for k in points]
    given = {"omega": OMEGA, "responses": responses, "points": points, "parameters": {"k": (1, 3)}, "tolerance": 1e-2}
    model = pbmor.identify(**given)
    assert model.order == 6
    assert relative(model.frequency_response(OMEGA, 2.83), responses_of(*masses(2.83, inputs, outputs))) < 1e-3
    monkeypatch.setattr(dispatch, "with_matched_poles", lambda *_, **__: None)
    with pytest.warns(PbmorWarning, match="at a point that is left out"):
        pbmor.identify(**given)


@pytest.mark.parametrize("passive", [False, True])
def test_two_parameters_on_a_grid(passive):
    def steps(a, b):
        return lags([1 / a, 0.3 * b], [3 / a, 0.05])

    points = [(a, b) for a in np.linspace(1, 2, 5) for b in np.linspace(1, 2, 5)]
    given = {"points": points, "parameters": {"a": (1, 2), "b": (1, 2)}, "tolerance": 1e-2, "passive": passive}
    model = pbmor.identify(times=TIMES, steps=[steps(*p) for p in points], **given)
    error = relative(model.simulate([1], TIMES, [1.12, 1.87])[:, 0], steps(1.12, 1.87))
    assert error < min(1e-2, 2 * model.provenance["estimated_error"])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (TIMES[TIMES < 15], "have not settled by t = 14"),
        (TIMES[TIMES > 0.1], "nothing shows the decades before"),
        (TIMES[(TIMES < 0.05) | (TIMES > 2)], "no sample between t = 0.04"),
    ],
)
def test_what_the_samples_leave_open(times, message):
    with pytest.warns(PbmorWarning, match=message):
        pbmor.identify(times=times, steps=lags([1, 2, 0.5], [0.03, 1, 20], times))


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_hide_that_a_step_is_still_rising(seed):
    times = TIMES[TIMES < 20]
    noisy = lags([0.7, 1], [0.5, 20], times) + np.random.default_rng(seed).normal(0, 0.02, len(times))
    with pytest.warns(PbmorWarning, match="have not settled"):
        pbmor.identify(times=times, steps=noisy)


def test_few_samples_that_have_settled_give_no_warning():
    times = np.geomspace(0.002, 200, 12)
    assert pbmor.identify(times=times, steps=lags([0.2, 0.5, 1], [0.02, 0.9, 20], times)).order == 3


def test_a_band_of_frequencies_says_nothing_of_the_steady_state():
    s = 1j * np.linspace(5, 15, 200)
    with pytest.warns(PbmorWarning, match="has not settled down at omega = 5"):
        pbmor.identify(omega=s.imag, responses=1 / (s**2 + 0.02 * s + 1) + 30 / (s**2 + 0.1 * s + 100))


def test_a_passive_port_that_starts_above_zero():
    times = np.linspace(0, 20, 200)
    with pytest.warns(PbmorWarning, match="subtract it as the baseline"):
        pbmor.identify(times=times, steps=0.5 + lags([1], [2], times), passive=True, tolerance=0.1)


def test_too_low_an_order():
    with pytest.warns(PbmorWarning, match="the fit is poor.*More states may lower it"):
        pbmor.identify(omega=OMEGA, responses=responses_of(*masses(1, 1, 1)), order=2)


def test_a_tolerance_below_the_noise():
    noisy = lags([1], [1]) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    with pytest.warns(PbmorWarning, match="the tolerance 0.0001 was not reached"):
        assert pbmor.identify(times=TIMES, steps=noisy, tolerance=1e-4).order <= 2


STEP = lags([1], [1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"omega": OMEGA}, "give either times and steps, or omega and responses"),
        ({"times": TIMES[::-1]}, r"times must ascend, but times\[1\]"),
        ({"times": TIMES - 1}, "count from 0"),
        ({"times": TIMES[:5], "steps": STEP[:5]}, "at least 8 samples"),
        ({"steps": STEP[1:]}, r"steps has the shape \(239,\)"),
        ({"steps": np.where(TIMES > 100, np.nan, STEP)}, r"steps has a gap at \[226\]"),
        ({"steps": 0 * STEP}, "zero throughout"),
        ({"order": 3, "tolerance": 0.1}, "but not both"),
        ({"order": 150}, "at most 80"),
        ({"tolerance": 2}, "must be below 1"),
        ({"steps": np.c_[STEP, STEP], "passive": True}, "an output for each input"),
        ({"parameters": {"h": (1, 2)}}, "parameters need points"),
        ({"steps": [STEP] * 2, "points": [1, 2], "parameters": {"h": (1, 2)}}, "2 points are too few"),
        ({"steps": [STEP] * 3, "points": [1, 2, 2], "parameters": {"h": (1, 2)}}, "h = 2 is given twice"),
        ({"steps": [STEP] * 3, "points": [1, 2, 3], "parameters": {"h": (1, 2)}}, "widen its range"),
        ({"plot": "fit.txt"}, "a plot is saved as"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(PbmorError, match=message):
        pbmor.identify(**{"times": TIMES, "steps": STEP} | changes)
