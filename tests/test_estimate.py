"""A reduced model's estimate of its own error, against the full model."""

import functools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from folders import REPOSITORY, command
from literal import heat_rod, relative
from machines import SIGNALS as MOTOR_SIGNALS
from machines import Motor
from nonlinear_models import SIGNALS, Reactor
from offset_models import heated_pipe, laplacian, room, string, with_massless_nodes

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.io.saved import HEADER, restore
from pbmor.reduction.families import choice
from pbmor.reduction.surrogate import greedy
from pbmor.reduction.trials.regime import Regime

SHARES = np.linspace(0, 1, 81)
HEATING = ["2*(t < 0.7)", "1.5 + 1.5*sin(9*t)"]
KINDS = {
    "offsets": (room, HEATING),
    "constraints": (lambda: with_massless_nodes(60, parametric=True)[0], ["sin(9*t)", "t > 0.4"]),
    "second order": (string, ["sin(7*t)", "2*(t > 1)"]),
    "quadratic": (lambda: pbmor.models.rc_ladder(20, form="quadratic"), ["(t < 1)/2"]),
    "named inputs": (lambda: Motor().system, MOTOR_SIGNALS),
    "laws": (lambda: Reactor(15).system, SIGNALS),
    "laws and a surrogate": (lambda: pbmor.models.hot_plate(12, 4), ["150*(t < 700)", 200, "t/5", 300]),
}


@functools.cache
def reduced(kind):
    fom = KINDS[kind][0]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_PAYING_WORK", 0)  # so small a mesh would get no surrogate
        return fom, pbmor.reduce(fom, tolerance=1e-2)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("surrogate" in kind)) for kind in KINDS]
)
def test_it_is_close_to_the_true_error_and_is_saved(kind, tmp_path):
    fom, rom = reduced(kind)
    run = KINDS[kind][1], fom.time_scale * SHARES, fom.parameters.spread(2, seed=3)
    y, error = rom.simulate(*run, tolerance=1e-7, estimate=True)
    assert np.array_equal(y, rom.simulate(*run, tolerance=1e-7))
    assert max(map(relative, error, fom.simulate(*run, tolerance=1e-7) - y)) < 0.4
    for name in ("rom.npz", "rom.mat"):
        rom.save(tmp_path / name)
        assert pbmor.load(tmp_path / name).simulate(*run, tolerance=1e-7, estimate=True)[1] == pytest.approx(error)


def test_one_point_and_the_jacobian():
    fom, rom = reduced("offsets")
    run = HEATING, 2 * SHARES, [0.2, 3]
    for derivative in (None, "jacobian"):
        y, error = rom.simulate(*run, tolerance=1e-7, derivative=derivative, estimate=True)
        assert error.shape == y.shape
        assert relative(error, fom.simulate(*run, tolerance=1e-7, derivative=derivative) - y) < 0.4


def test_runs_beyond_the_trials_get_a_good_estimate_or_a_warning():
    """Ever quicker inputs stay in ever thinner layers, which at last no richer model holds."""
    fom = heat_rod(400).replaced(B=400 * np.eye(400)[0], N=None, C=np.eye(400)[12], D=None, input_range=1, time_scale=1)
    rom, has_warned, ratios = pbmor.reduce(fom, order=2), [], []
    for speed in 10.0 ** np.arange(7):
        run = [f"sin({9 * speed}*t)"], SHARES / speed
        with warnings.catch_warnings(record=True, action="always") as caught:
            y, error = rom.simulate(*run, estimate=True)
        has_warned.append(any("the error estimate cannot be trusted" in str(one.message) for one in caught))
        ratios.append(np.linalg.norm(error) / np.linalg.norm(fom.simulate(*run, tolerance=1e-7) - y))
    assert (has_warned[0], has_warned[-1]) == (False, True)
    assert all(warned or 0.5 < ratio < 2 for warned, ratio in zip(has_warned, ratios, strict=True))


def test_an_input_that_the_trials_left_at_rest_is_beyond_the_richer_models_too():
    fom = pbmor.BilinearSystem(A=-np.diag([1, 2, 3]), B=[[1, 0], [1, 0], [0, 1]], C=[1, 1, 1], time_scale=1)
    rom = pbmor.reduce(fom, order=1, input_range=[[-1, 1], [0, 0]])
    assert rom.simulate(["sin(t)", 0], SHARES, estimate=True)[1].any()
    with pytest.warns(PbmorWarning) as caught:
        rom.simulate([0, 1], SHARES, estimate=True)
    assert "the error estimate cannot be trusted" in str(caught[-1].message)


def insulated_rod(n, **more):
    K = laplacian(n)
    K[0, 0] = K[-1, -1] = 1
    return pbmor.BilinearSystem(A=-(n**2) * K, B=n * np.eye(n)[0], C=np.eye(n)[0], input_range=[0, 1], **more)


def test_a_threshold_that_only_a_longer_run_reaches():
    each = np.eye(60)
    fom = insulated_rod(60, time_scale=1, pointwise=[{"law": "-50*max(T - 1.7, 0)", "of": {"T": each}, "into": each}])
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert np.abs(rom.simulate([1], SHARES, estimate=True)[1]).max() < 1e-3
    with pytest.warns(PbmorWarning, match=r"cannot be trusted.*The trials ended by t = 1.25"):
        y, error = rom.simulate([1], [4], estimate=True)
    assert abs(error) < 0.1 * abs(fom.simulate([1], [4]) - y)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 11])
def test_the_richer_models_are_stable_where_their_first_sizes_are_not(seed):
    fom = pbmor.models.heat_sink(refine=2)
    run = ["50*(t < 120)", "300*(t > 60)"], np.linspace(0, 200, 51), [[30, 150, 8], [120, 350, 20]]
    y, error = pbmor.reduce(fom, tolerance=1e-3, seed=seed).simulate(*run, estimate=True, tolerance=1e-7)
    assert relative(error, fom.simulate(*run, tolerance=1e-7) - y) < 0.3


def test_richer_models_that_converge_too_slowly():
    fom = insulated_rod(200, time_scale=1e-3)
    fom = fom.replaced(A=fom.matrices().A - 200**2 * np.diag(np.eye(200)[-1]))
    rom = pbmor.reduce(fom, tolerance=1e-3)
    with pytest.warns(PbmorWarning, match="cannot be trusted"):
        y, error = rom.simulate([1], [1], estimate=True)
    assert abs(error) < 0.5 * abs(fom.simulate([1], [1]) - y)


def test_a_richer_model_that_fails_is_named_in_a_batch():
    rom = pbmor.reduce(
        pbmor.BilinearSystem(
            A={"-1": np.diag([1, 9]), "p": np.diag([0, 1])}, B=[1, 1], C=[1, 1e-4], parameters={"p": (0, 1)}
        ),
        order=1,
    )
    with pytest.warns(PbmorWarning) as caught:
        _, error = rom.simulate([1], [0, 9], [[0.5], [200]], estimate=True)
    assert "cannot be trusted for 1 of 2 samples" in str(caught[-1].message)
    assert np.isfinite(error[0]).all()
    assert np.isnan(error[1]).all()


def test_it_does_not_grow_with_the_mesh_and_can_be_left_out(tmp_path):
    sizes = []
    for n, options in ((100, {}), (1600, {}), (100, {"estimate": False})):
        pbmor.reduce(heat_rod(n, input_range=1, time_scale=1), order=16, **options).save(tmp_path / "rom.npz")
        sizes.append((tmp_path / "rom.npz").stat().st_size)
    assert sizes[1] < 1.3 * sizes[0]
    assert sizes[2] < sizes[0] / 2
    assert all(one.basis is None for one in pbmor.reduce(room(), order=6, field=True).richer)


def test_a_reader_that_does_not_know_it_finds_the_same_model(tmp_path):
    rom = pbmor.reduce(heat_rod(30, input_range=1, time_scale=1), order=3)
    rom.save(tmp_path / "rom.npz")
    with np.load(tmp_path / "rom.npz") as file:
        header, arrays = json.loads(str(file[HEADER])), {key: file[key] for key in file if "richer" not in key}
    assert len(header.pop("richer")) == 2
    assert header["format_version"] == 1
    older = restore(arrays | {HEADER: json.dumps(header)})
    assert np.array_equal(older.A.terms[0].matrix, rom.A.terms[0].matrix)


def test_a_model_without_one_says_why():
    fom, rom = reduced("offsets")
    run = HEATING, [1], [0.2, 3]
    released = pbmor.load(REPOSITORY / "tests/released/9581fd2/field.npz")
    for model in (released, rom.replaced(f=None), pbmor.reduce(fom, order=5, estimate=False)):
        with pytest.raises(PbmorError, match="this model has no error estimate"):
            model.simulate(*run, estimate=True)
    with pytest.raises(PbmorError, match="only a reduced model"):
        fom.simulate(*run, estimate=True)
    with pytest.raises(PbmorError, match="cannot be estimated from a given x0"):
        rom.simulate(*run, x0=np.ones(rom.order), estimate=True)
    with pytest.raises(PbmorError, match="estimate must be True or False"):
        rom.simulate(*run, estimate="no")
    assert rom.replaced(output_names=["a", "b"]).simulate(*run, estimate=True)[1].shape == (1, 2)


def test_fit_tells_the_bias_that_the_full_model_would_show():
    fom, times = room(), 2 * SHARES
    rom = pbmor.reduce(fom, order=5)
    measured = fom.simulate(HEATING, times, [0.2, 3]) + 1e-4 * np.random.default_rng(0).standard_normal((81, 2))
    with pytest.warns(PbmorWarning, match="by the error estimate, the full model would move"):
        estimated = pbmor.fit(rom, HEATING, times, measured, noise=1e-4)
    with pytest.warns(PbmorWarning, match="^the full model would move"):
        checked = pbmor.fit(rom, HEATING, times, measured, noise=1e-4, full=fom)
    assert (estimated.is_estimated, checked.is_estimated) == (True, False)
    assert estimated.full_shift == pytest.approx(checked.full_shift, rel=0.1)
    assert "By the error estimate" in repr(estimated)


def test_the_command_writes_and_draws_it(tmp_path):
    rom = reduced("offsets")[1].replaced(output_names=["near [K]", "far [K]"])
    rom.save(tmp_path / "rom.npz")
    arguments = "simulate rom.npz --input 2 --input 1 --parameter k=0.2 --parameter spot=3 --horizon 2"
    arguments += " --estimate -o y.csv --plot y.png"
    assert "an estimate, not a bound" in command(tmp_path, "pbmor", *arguments.split())
    table = pd.read_csv(tmp_path / "y.csv")
    error = rom.simulate([2, 1], table.t, [0.2, 3], estimate=True)[1]
    assert relative(table[["estimated error of near [K]", "estimated error of far [K]"]].to_numpy(), error) < 0.05
    assert (tmp_path / "y.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("inputs", "times"),
    [(["mod(t, 0.01) < 2e-5"], SHARES), ([1], np.geomspace(1e-7, 1, 50)), ([1], 1e-4 * SHARES)],
    ids=["narrow pulses", "early times", "a brief run"],
)
def test_a_run_that_is_quicker_than_the_trials_is_named(inputs, times):
    def warns(time_scale):
        rom = pbmor.reduce(heat_rod(30, input_range=[0, 1]), tolerance=1e-2, time_scale=time_scale)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rom.simulate([*inputs, 0], times, estimate=True)
        return any("quicker than what the model was made for" in str(one.message) for one in caught)

    assert warns(1)
    assert not warns((1e-5, 1))


def test_a_peak_error_does_not_hide_that_a_run_is_too_quick_for_the_tolerance():
    rom = pbmor.reduce(heat_rod(30, input_range=[0, 1]), tolerance=1e-2, peak_error=0.1, time_scale=1)
    with pytest.warns(pbmor.PbmorWarning) as caught:
        rom.simulate([1, 0], 1e-4 * SHARES, estimate=True)
    assert any("quicker than what the model was made for" in str(one.message) for one in caught)


def test_the_noise_on_a_steady_input_makes_no_run_too_quick():
    rom = pbmor.reduce(heat_rod(30, input_range=[0, 1]), tolerance=1e-2, time_scale=1)
    with warnings.catch_warnings(action="error"):
        rom.simulate(["0.5 + 1e-4*sin(2e4*t)", 0], SHARES, estimate=True)


def test_a_fit_to_too_quick_a_run_says_so():
    rod = heat_rod(30, input_range=[0, 1])
    fom = rod.replaced(A={"k": rod.matrices().A}, parameters={"k": (1, 2)})
    rom = pbmor.reduce(fom, tolerance=1e-2, time_scale=1)
    run = ["mod(t, 0.01) < 2e-5", 0], SHARES
    with pytest.warns(pbmor.PbmorWarning) as caught:
        pbmor.fit(rom, *run, fom.simulate(*run, 1.2))
    assert any("quicker than what the model was made for" in str(one.message) for one in caught)


@pytest.mark.slow
def test_the_richer_models_do_not_share_the_error_of_a_surrogate(monkeypatch):
    """A surrogate for a flow converges slowly, and its error at the outlet exceeds that of the search."""

    def worst_miss():
        misses = []
        for seed in range(3):
            rom = pbmor.reduce(fom, tolerance=1e-2, steady_state=True, seed=seed)
            y, error = rom.simulate(*run, tolerance=1e-8, estimate=True)
            misses.append(relative(error[:, 0], (exact - y)[:, 0]))
        return max(misses)

    monkeypatch.setattr(Regime, "has_quick_trials", False)  # they would often enlarge the surrogate too
    fom = heated_pipe(300)
    run = [320, 40, 0.6], 110 * SHARES
    exact = fom.simulate(*run, tolerance=1e-9)
    assert worst_miss() < 0.2
    monkeypatch.setattr(greedy.GreedyGrowth, "converges_slowly", False)
    assert worst_miss() > 0.5
