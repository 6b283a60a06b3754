"""Sobol indices against closed forms, the laws of parameters, and quantiles."""

import numpy as np
import pytest
from scipy import stats

from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import design_points, sensitivity_samples
from pbmor.study.sweep.quantiles import is_kept, quantiles
from pbmor.study.sweep.selection import fair_places
from pbmor.study.sweep.sensitivity import sobol_indices
from pbmor.system.parameters import ParameterSpace

CUBE = ParameterSpace(dict.fromkeys("xyz", (-np.pi, np.pi)))


def ishigami(seed, groups):
    x, y, z = design_points(Sweep(design="sensitivity", seed=seed), CUBE, 0, 5 * groups).T
    return (np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)[:, None, None, None]


def ishigami_indices():
    of_x, of_y, of_xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    return np.array([[of_x, of_y, 0], [of_x + of_xz, of_y, of_xz]]) / (of_x + of_y + of_xz)


def test_the_indices_of_ishigamis_function():
    estimate, low, high = sobol_indices(ishigami(0, 4096), 3, seed=0).overall[..., 0, 0]
    assert np.abs(estimate - ishigami_indices()).max() < 0.02
    assert (low < ishigami_indices()).all()
    assert (ishigami_indices() < high).all()
    assert (high - low).max() < 0.12


def test_an_output_that_does_not_vary_has_no_index_and_no_weight():
    moving = ishigami(0, 64)
    indices = sobol_indices(np.concatenate([0 * moving + 293, moving], axis=2), 3, seed=0)
    assert np.isnan(indices.over_time[..., 0, :]).all()
    assert np.allclose(indices.overall, indices.over_time[..., 1, :])


def test_a_single_parameter_explains_everything():
    x = design_points(Sweep(design="sensitivity"), ParameterSpace({"x": (0, 1)}), 0, 3 * 256)
    assert sobol_indices(x[:, :, None, None], 1, seed=0).overall[0].ravel() == pytest.approx([1, 1], abs=0.02)


def test_the_design_is_the_same_however_it_is_cut():
    sweep = Sweep(design="sensitivity", laws={"y": {"mean": 0, "deviation": 1}})
    parts = [design_points(sweep, CUBE, start, stop) for start, stop in ((0, 7), (7, 33), (33, 80))]
    assert np.array_equal(np.vstack(parts), design_points(sweep, CUBE, 0, 80))
    assert [sensitivity_samples(count, 3) for count in (1, 80, 81, 1280)] == [80, 80, 160, 1280]


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_a_parameter_follows_its_law_within_its_range(design):
    laws = {"a": {"mean": 3, "deviation": 2}, "b": {"law": "lognormal", "mean": 5, "deviation": 2}}
    space = ParameterSpace({"a": (2, 9, "log"), "b": (0, 1000)})
    a, b = design_points(Sweep(design=design, laws=laws), space, 0, 4096).T
    assert stats.kstest(a, stats.truncnorm(-0.5, 3, 3, 2).cdf).pvalue > 0.01
    assert (b.mean(), b.std()) == pytest.approx((5, 2), rel=0.04)
    assert abs(stats.skew(np.log(b))) < 0.15 < stats.skew(b)


def test_the_quantiles_of_a_long_grid_come_from_all_over_it():
    sweep = Sweep(design="grid", samples=100_000)
    places = np.concatenate([fair_places(sweep, start, start + 25_000) for start in range(0, 100_000, 25_000)])
    kept = is_kept(sweep, places, 1, 1)
    assert np.array_equal(kept, is_kept(sweep, fair_places(sweep, 0, 100_000), 1, 1))
    assert quantiles(np.linspace(0, 1, 100_000)[kept]) == pytest.approx([0.05, 0.25, 0.5, 0.75, 0.95], abs=0.025)
