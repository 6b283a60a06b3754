"""`pbmor.fit`."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pbmor.api.estimate import Estimate, doubt, estimate_of, too_quick
from pbmor.api.fit_result import Fit
from pbmor.api.holder import held_by
from pbmor.api.simulate import checked_tolerance
from pbmor.api.system import BilinearSystem
from pbmor.calibration.experiment import Experiment
from pbmor.calibration.measurements import measured_outputs, noise_levels
from pbmor.calibration.search import Minimum, Search
from pbmor.calibration.uncertainty import Uncertainty, doubts_about_the_noise, may_lie_on_a_plateau, uncertainty_of
from pbmor.checks import whole_number
from pbmor.clocks.seconds import read_times
from pbmor.errors import PbmorError, warn
from pbmor.inputs.checked import checked_forcing, outside_input_range
from pbmor.inputs.signals import InputsLike
from pbmor.io.files import naming
from pbmor.progress.tasks import long_task, stage
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, output_labels
from pbmor.wording import counted

_MOST_STARTS = 1000
_MOST_FURTHER_STARTS = 16
_HARMLESS_SHIFT = 0.5  # deviations, by which a 95% interval still covers the truth in 92% of all cases


def fit(
    system: BilinearSystem,
    inputs: InputsLike,
    times: ArrayLike,
    measured: ArrayLike | Mapping[str, ArrayLike],
    *,
    fixed: Mapping[str, float] | None = None,
    noise: ArrayLike | Mapping[str, float] | None = None,
    full: BilinearSystem | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 4,
    seed: int = 0,
    tolerance: float = 1e-6,
) -> Fit:
    """The parameters with which a model best reproduces a measured run, and their uncertainty.

    It minimises  sum ((y(p) - measured) / noise)^2  within the parameters' ranges and on their scales, by SciPy's
    least squares [1] with exact derivatives. The uncertainty is that of the model's linearisation at the result,
    for independent noise.

    Parameters
    ----------
    system : BilinearSystem
        As a rule a reduced model, since it is simulated dozens of times.
    inputs : sequence, dict or DataFrame
        Those of the run, as for `BilinearSystem.simulate`. It starts from the model's initial state at t = 0.
    times : array of shape (times,)
        Of the measurements: ascending, and not necessarily even. They may be dates, as for `BilinearSystem.simulate`.
    measured : array of shape (times, outputs), dict or DataFrame
        With NaN for gaps. A dict or DataFrame may hold only some of the outputs, by their names or as y1, y2, ...
        If it has times of its own, they must agree with `times`.
    fixed : dict, optional
        The values of parameters that are known.
    noise : float, array or dict, optional
        The measurements' standard deviation: for all outputs, for each, or for some by name. What is left out is
        estimated from the residuals, for each output on its own.
    full : BilinearSystem, optional
        The full model. It is simulated once, to tell how far the reduction has moved the result. Without it, the
        reduced model's error estimate tells, if it has one.
    start : dict, optional
        A guess of some or all of the free parameters. It is one of the starts.
    starts : int, default 4
        How many descents to make. They start from the best of eight times as many points. If the result is vague or
        poor, as many more start from points of all magnitudes, so the ranges may be far wider than the values.
    seed : int, default 0
        Of those points.
    tolerance : float, default 1e-6
        Of the simulations.

    Returns
    -------
    Fit
        With the dicts ``p``, ``deviation``, ``interval`` and ``correlation``, and the method ``plot(path)``.
        ``help(found)`` lists the rest.

    Warns
    -----
    PbmorWarning
        If a parameter is not identifiable or sits at a bound, the search does not converge, or the full model would
        give another result.

    References
    ----------
    [1] M. A. Branch, T. F. Coleman and Y. Li, SIAM J. Sci. Comput. 21 (1999).

    Examples
    --------
    >>> import numpy as np, pbmor
    >>> system = pbmor.BilinearSystem(A={"-rate": 1}, B=1, C=1, parameters={"rate": (0.1, 10, "log")})
    >>> times = np.linspace(0, 2, 50)
    >>> measured = (1 - np.exp(-3 * times)) / 3 + 0.002 * np.random.default_rng(0).standard_normal(50)
    >>> found = pbmor.fit(system, [1], times, measured)
    >>> round(found.p["rate"], 1), round(found.deviation["rate"], 3)
    (3.0, 0.003)
    """
    model = held_by(system)
    full_model = None if full is None else held_by(full)
    _check_models(model, full_model)
    if whole_number(starts, "starts") > _MOST_STARTS:
        raise PbmorError(f"starts is {starts}; the limit is {_MOST_STARTS:,}")
    space = model.parameters
    times = np.atleast_1d(read_times(times, "times"))
    tolerance = checked_tolerance(tolerance)
    forcing = checked_forcing(model, inputs, times, tolerance)
    for excess in outside_input_range(model, forcing):
        warn(excess)
    values = measured_outputs(model, measured, times)
    levels = noise_levels(model, noise)
    with long_task("fit", "setting up"):
        known = _some_of(space, fixed, "fixed")
        known = np.where(np.isnan(known) & (space.low == space.high), space.low, known)
        experiment = Experiment(model, forcing, known, tolerance)
        search = Search(experiment, values, levels)
        _check_counts(search)
        guess = None if start is None else space.to_unit_cube(_some_of(space, start, "start")[None])[0, experiment.free]
        rng = np.random.default_rng(whole_number(seed, "seed", least=0))
        minima = search.minima(search.even_starts(starts, guess, rng))
        if may_lie_on_a_plateau(search, minima[0]):
            minima = search.minima(search.starts_across_decades(min(starts, _MOST_FURTHER_STARTS), rng), known=minima)
        return _result(search, minima, full_model)


def _check_models(system: System, full: System | None) -> None:
    if full and (full.inputs, full.outputs, *sorted(full.parameters)) != (
        system.inputs,
        system.outputs,
        *sorted(system.parameters),
    ):
        raise PbmorError("the full model has other inputs, outputs or parameters than the one that is fitted")


def _some_of(space: ParameterSpace, given: Any, key: str) -> np.ndarray:
    """A point with NaN for the parameters that are left out."""
    if not hasattr(given, "keys") and given is not None:
        raise PbmorError(f"{key} must be a dict from parameters' names to values, not {given!r:.80}")
    given = {} if given is None else dict(given)
    with naming(key):
        point = space.point(dict(zip(space, space.centre(), strict=True)) | given)
    return np.where([name in given for name in space], point, np.nan)


def _check_counts(search: Search) -> None:
    free = len(search.experiment.free)
    count = int(search.counts.sum())
    if not free:
        raise PbmorError("there is nothing to fit: the model has no free parameter")
    if count < free + search.is_estimated.any():
        unknown = counted(free, "parameter") + (" and the noise" if search.is_estimated.any() else "")
        raise PbmorError(f"{counted(count, 'measurement')} cannot determine {unknown}")


def _result(search: Search, minima: list[Minimum], full: System | None) -> Fit:
    experiment = search.experiment
    best = minima[0]
    found = uncertainty_of(search, minima)
    system = experiment.system
    slopes = experiment.slopes(best.position)
    names = list(system.parameters)
    free = np.array(experiment.tangents.names)
    outputs = bare_names(output_labels(system))
    p = dict(zip(names, experiment.points(best.position[None])[0].tolist(), strict=True))

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(free.tolist(), values.tolist(), strict=True))

    warnings = list(_warnings(experiment, best, found, free))
    full_shift = full_error = gap = None
    if full:
        stage("simulating the full model")
        gap = _full_outputs(full, experiment, p) - best.at.outputs
    elif system.richer:
        (gap,), (is_doubtful,) = _estimate(experiment, best)
        warnings += [doubt(system, experiment.forcing.times[-1])] if is_doubtful else []
        warnings += filter(None, [too_quick(system, experiment.forcing)])
    if gap is not None and np.isfinite(gap).all():
        shift = -found.gain @ search.weighted(gap)
        full_shift = by_name(shift * slopes)
        full_error = float(np.linalg.norm(gap) / np.linalg.norm(best.at.outputs))
        moved = np.abs(shift) > _HARMLESS_SHIFT * found.deviation
        if moved.any():
            source = "" if full else "by the error estimate, "
            warnings.append(
                f"{source}the full model would move {', '.join(free[moved])} by up to "
                f"{np.max(np.abs(shift) / found.deviation):.2g} deviations: reduce it to a tighter tolerance"
            )
    for message in warnings:
        warn(message)
    doubts = [f"{one}, so the deviations may be too small" for one in doubts_about_the_noise(search, best, outputs)]
    freedom = search.counts.sum() - len(free) if search.is_estimated.any() else np.inf
    ends = best.position + np.outer([-1, 1], stdtrit(freedom, 0.975) * found.deviation)
    if found.rival:
        ends = np.array([np.minimum(ends[0], found.rival.position), np.maximum(ends[1], found.rival.position)])
    low, high = experiment.points(np.clip(ends, 0, 1)).tolist()
    return Fit(
        p=p,
        deviation=dict.fromkeys(names, 0.0) | by_name(found.deviation * slopes),
        interval=dict(zip(names, zip(low, high, strict=True), strict=True)),
        correlation=dict(zip(free.tolist(), map(by_name, found.correlation), strict=True)),
        unidentifiable=tuple(free[found.is_unidentifiable].tolist()),
        at_bound=tuple(free[found.is_at_bound].tolist()),
        noise={outputs[k]: float(search.noise[k]) for k in np.flatnonzero(search.counts)},
        times=experiment.forcing.times.copy(),
        measured=search.measured,
        outputs=best.at.outputs,
        converged=best.converged,
        full_shift=full_shift,
        full_error=full_error,
        is_estimated=full_shift is not None and not full,
        notes=(*warnings, *doubts),
        _labels=output_labels(system),
    )


def _full_outputs(full: System, experiment: Experiment, p: dict[str, float]) -> np.ndarray:
    at_p = Experiment(full, experiment.forcing, full.parameters.point(p), experiment.tolerance)
    outputs = at_p.outputs(np.empty((1, 0)), experiment.tolerance)[0]
    if np.isnan(outputs).any():
        raise PbmorError(f"the full model's simulation fails at the fitted {full.parameters.describe(at_p.fixed)}")
    return outputs


def _estimate(experiment: Experiment, best: Minimum) -> Estimate:
    def outputs_of(model: System, runs: Runs) -> np.ndarray:
        return GeneralSimulator(model)(runs, experiment.tolerance).outputs

    run = Runs.under(experiment.forcing, experiment.points(best.position[None]))
    return estimate_of(experiment.system, run, best.at.outputs[None], outputs_of, experiment.tolerance)


def _warnings(experiment: Experiment, best: Minimum, found: Uncertainty, free: np.ndarray) -> Iterator[str]:
    if not best.converged:
        yield "the search did not converge: give a start, or fix some parameters"
    if found.is_poor:
        yield "the best fit leaves much of the measurements unexplained: give more starts, or check the model"
    if found.is_unidentifiable.any():
        advice = "fix a parameter, measure more outputs, or vary the inputs more"
        if found.rival:
            rival = experiment.points(found.rival.position[None])[0]
            advice = f"{experiment.system.parameters.describe(rival)} fits as well"
        yield f"not identifiable from these measurements: {', '.join(free[found.is_unidentifiable])}; {advice}"
    for name, position in zip(free[found.is_at_bound], best.position[found.is_at_bound], strict=True):
        end = "upper" if position > 0.5 else "lower"
        yield f"{name} sits at the {end} bound of its range, so the best fit may lie beyond it"
