"""How a model will be driven: for how long and how hard. What nobody declared is estimated from the matrices."""

import contextlib
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.errors import PbmorError, SingularError
from pbmor.forms.form import Form
from pbmor.inputs.forcing import Forcing
from pbmor.linalg.arrays import is_symmetric, reciprocal, spread
from pbmor.linalg.equilibration import evening_weights
from pbmor.reduction.bases import Report
from pbmor.reduction.trials.demands import Demands
from pbmor.simulation.midpoint import STEPS
from pbmor.spectrum.poles import DENSE_LIMIT, known_poles
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input
from pbmor.system.linear_part import linear_part
from pbmor.system.ports.dependent_inputs import DependentInputs
from pbmor.system.system import System
from pbmor.system.time_scales import TimeScaleLike, checked_time_scale

TIMES = 129  # at which a trial's outputs are compared
QUICK_STEPS = 2048  # of a quick trial
_HORIZONS = 4  # at which the guessed input range is worked out
_DECLARED_LATITUDE = 1.25  # trials last from this much less than a declared time scale to this much more
_FAR_APART = 1000  # as far as trials reach below the settling time anyway
_BRIEFEST = 10  # horizon, in time constants of the fastest pole
_MOST_BRIEFER = 1e10  # than the ordinary horizons
_DELAYS = 1.5  # mean delays, that the settling time is at least
_NO_PATH = 1e-9  # of the largest steady gain
_VOLTERRA_TERMS = 3  # that an output's gain is taken from
_EVEN_OUTPUTS = 10  # outputs whose gains lie within this factor need no weights
_LEAST_DAMPING = 0.01  # with less, a structure would be followed for hundreds of periods
_QUADRATIC_SHARE = 0.25  # v' = -v + v^2 + u has no steady state beyond that
_CANCELLED = 1e-6  # a gain below this share of its summands has cancelled, and is not blown up again


class Regime(NamedTuple):
    horizons: np.ndarray  # (_HORIZONS,): from the shortest trial to the longest
    bounds: np.ndarray  # (inputs, 2)
    factors: np.ndarray  # (inputs, _HORIZONS): scale the bounds
    smallest_amplitude: float  # as a share of the bounds
    output_sizes: np.ndarray  # (outputs,): roughly, under the largest inputs. They are 0 where nothing needs them
    output_weights: np.ndarray  # (outputs,): bring them to about the same size
    central_gains: np.ndarray  # (outputs, inputs): on the longest time scale, near the centre of the parameter range
    poles: np.ndarray  # of the linear part, as far as they may oscillate and are cheap to find
    assumed: dict[str, str]  # for each of time_scale and input_range that was guessed, a sentence for the user
    dependent: DependentInputs
    demands: Demands
    # The runs that the model is for. Trials go a little beyond those that were declared.
    shortest: float
    longest: float
    fastest_rate: float  # of the full model's poles, roughly
    typical: tuple[Forcing, ...] = ()  # the user's own inputs, over the longest time
    fine_typical: tuple[Forcing, ...] = ()  # the same, at times that resolve them
    doubts_sizes: bool = False  # the inputs' sizes are a guess, and some trials may go beyond it
    settling_time: float = np.inf  # of the slowest pole, if steady states count

    def input_range(self, horizon: float | np.ndarray) -> np.ndarray:
        """Shape (inputs, 2), after the axes of `horizon`."""
        factors = [np.interp(np.log(horizon), np.log(self.horizons), np.log(row)) for row in self.factors]
        return self.bounds * np.exp(np.stack(factors, axis=-1))[..., None]

    @property
    def has_offsets(self) -> bool:
        """Whether the last input stands for x0 and f, and stays at 1."""
        return self.dependent.constants > 0

    @property
    def has_one_time_scale(self) -> bool:
        """Whether all ordinary trials are about equally long."""
        return bool(self.horizons[-1] < 2 * self.horizons[0])

    @property
    def briefest(self) -> float:
        """The shortest horizon in which to look for peaks, which may last only moments after an input has jumped."""
        return float(np.clip(_BRIEFEST / self.fastest_rate, self.horizons[0] / _MOST_BRIEFER, self.horizons[0]))

    @property
    def has_quick_trials(self) -> bool:
        """Whether some trials take finer steps. With a guessed time scale, the shortest trials are quick anyway."""
        return self.demands.has_tolerance and "time_scale" not in self.assumed

    @property
    def quickest(self) -> float:
        """The shortest time over which an input changes in any trial that all demands hold for."""
        if self.has_quick_trials:
            return self.shortest / QUICK_STEPS
        has_only_peaks = self.demands.peaks is not None and not self.demands.has_tolerance
        return (self.briefest if has_only_peaks else self.horizons[0]) / STEPS

    @property
    def longest_memory(self) -> float:
        """No trial's outputs depend on more of its past than that."""
        return max(self.settling_time, self.horizons[-1]) if self.demands.steady_state else self.horizons[-1]

    def is_brief(self, horizons: np.ndarray) -> np.ndarray:
        """Return which trials only serve to find the error's peaks."""
        return (horizons < self.horizons[0]) & (self.demands.peaks is not None)

    def is_steady(self, horizons: np.ndarray) -> np.ndarray:
        """Return which trials are so long that the model is in a steady state at nearly all times."""
        return (horizons > self.horizons[-1]) & self.demands.steady_state

    def report(self) -> Report:
        return {
            "horizons": self.horizons[[0, -1]],
            "quickest": self.quickest,
            "input_range": self.input_range(self.horizons[0])[: len(self.bounds) - self.dependent.count],
            "assumed": self.assumed or None,
        }


def regime_of(
    fom: System,
    time_scale: TimeScaleLike | None,
    *,
    typical: tuple[Forcing, ...] = (),
    fine_typical: tuple[Forcing, ...] = (),
    fastest_rate: float | None = None,
    demands: Demands | None = None,
) -> Regime:
    """An estimate may be far off, so trials then cover decades around it.

    A surrogate comes with the full model's fastest rate.
    """
    demands = demands or Demands(Form(fom))
    names_inputs = fom.dependent_inputs.products or demands.form.parts
    if fom.input_range is None and (names_inputs or (fom.pointwise and not typical)):
        reason = "the coefficients name inputs" if names_inputs else "the model has pointwise laws"
        raise PbmorError(f"{reason}, so the sizes of the inputs cannot be guessed: give an input_range")
    fom = linear_part(fom)
    at = Matrices.at_centre(fom)
    fastest_rate = fastest_rate or at.fastest_rate
    assumed = {}
    declared = fom.time_scale if time_scale is None else time_scale
    rest = resting_input(fom)
    poles = np.empty(0, complex)
    if declared is None or (fom.order <= DENSE_LIMIT and not (is_symmetric(at.E) and is_symmetric(at.frozen(rest)))):
        poles = known_poles(at, rest)
    if declared is None:
        has_no_zeros = poles.all()
        poles = poles[poles != 0]  # those at zero set no time scale
        T, origin = max(
            _settling_time(at, poles), (_DELAYS * _mean_delay(at) * has_no_zeros, "going by the mean delay")
        )
        shortest = np.clip(100 / fastest_rate, T / 1000, T / 10)
        horizons = np.geomspace(min(shortest, _time_beyond_a_leak(poles)), 2 * T, _HORIZONS)
        assumed["time_scale"] = f"simulations last from {horizons[0]:.3g} to {horizons[-1]:.3g}, {origin}"
    else:
        shortest, T = checked_time_scale(declared)
        horizons = np.geomspace(shortest / _DECLARED_LATITUDE, T * _DECLARED_LATITUDE, _HORIZONS)

    own = fom.inputs - fom.dependent_inputs.constants
    bounds = fom.input_range
    if typical:
        if bounds is None:
            assumed["input_range"] = "the inputs stay within the range of the typical ones"
        bounds = _widened(bounds, typical)
        bounds[own:] = 1
    generic = Matrices(fom, fom.parameters.generic_point())
    factors = np.ones((fom.inputs, _HORIZONS))
    smallest_amplitude = 0.3
    if bounds is None:
        bounds = np.tile([-1.0, 1.0], (fom.inputs, 1))
        smallest_amplitude = 0.01
        bounds[own:] = 1
        if fom.has("N", "H") or fom.inputs > 1:  # else the size of the input makes no difference
            factors = np.column_stack([_input_sizes(generic, horizon) for horizon in horizons])
            assumed["input_range"] = _described_inputs(fom, factors[:own, -1])
    output_sizes = np.zeros(fom.outputs)
    if fom.outputs > 1 or fom.dependent_inputs.constants:
        input_sizes = np.abs(bounds).max(axis=1) * factors[:, -1]
        middle = fom.dependent_inputs.filled(generic.point, bounds.mean(axis=1))
        output_sizes = _output_sizes(generic, horizons[-1], input_sizes, middle)
    return Regime(
        horizons=horizons,
        bounds=bounds,
        factors=factors,
        smallest_amplitude=smallest_amplitude,
        output_sizes=output_sizes,
        output_weights=_evening(with_field_joined(output_sizes, demands.form.field_outputs)),
        central_gains=_Gains(generic, horizons[-1]).linear if fom.parameters else 0 * at.D,
        poles=poles,
        assumed=assumed,
        typical=typical,
        fine_typical=fine_typical,
        doubts_sizes="input_range" in assumed and not typical and not fom.has("H"),
        dependent=fom.dependent_inputs,
        demands=demands,
        shortest=horizons[0] if declared is None else shortest,
        longest=horizons[-1] if declared is None else T,
        fastest_rate=fastest_rate,
        settling_time=max(3 / (SlowPoles(at, rest).slowest_rate or np.inf), T) if demands.steady_state else np.inf,
    )


def _widened(bounds: np.ndarray | None, typical: tuple[Forcing, ...]) -> np.ndarray:
    """Far enough to hold the typical inputs. If no range is declared, it starts from zero."""
    windows = (window for forcing in typical for window in forcing.windows())
    values = np.vstack([np.vstack([one.values, one.powers[:, :, 0]]) for one in windows])  # and amid each piece
    values = np.vstack([values, np.zeros(values.shape[1]) if bounds is None else bounds.T])
    return np.column_stack([values.min(axis=0), values.max(axis=0)])


def _time_beyond_a_leak(poles: np.ndarray) -> float:
    """If the slowest pole stands far apart, as that of a nearly insulated body does, the others matter too."""
    sizes = np.sort(np.abs(poles))
    return 1 / sizes[1] if len(sizes) > 1 and sizes[1] > _FAR_APART * sizes[0] else np.inf


def _settling_time(at: Matrices, poles: np.ndarray) -> tuple[float, str]:
    """Return the time in which the slowest pole dies away, and how it was found."""
    if not poles.size:
        return 100 / at.fastest_rate, "which is arbitrary, since no pole sets a time scale"
    decay = abs(poles.real.max())
    slowest = float(np.abs(poles).min())
    least_decay = _LEAST_DAMPING * slowest if at.system.is_second_order else 0.0
    if decay > least_decay:
        return 3 / decay, "going by the rightmost pole"
    return 100 / slowest, "going by the slowest oscillation"


def _mean_delay(at: Matrices) -> float:
    """Return the longest from an input to an output. A flow takes far longer to pass than its poles suggest.

    It is the ratio of the first two moments at zero. The next ratio confirms it, since a steady gain may vanish.
    """
    try:
        solver = at.factorize(0.0, resting_input(at.system))
    except SingularError:
        return 0.0
    X = [solver.solve(at.B)]
    for _ in range(2):
        X.append(solver.solve(at.E @ X[-1]))
    gain, first, second = np.abs(at.C @ X)
    delays = np.minimum(first * reciprocal(gain), 2 * second * reciprocal(first))
    return float(delays.max(initial=0, where=gain > _NO_PATH * gain.max()))


class _Gains:
    """The linear part's response on the time scale of one horizon, under constant inputs or else the resting ones."""

    def __init__(self, at: Matrices, horizon: float, u: np.ndarray | None = None) -> None:
        self.solver = at.factorize(2 / horizon, resting_input(at.system) if u is None else u)
        self.X = self.solver.solve(at.B)
        cancelled = _CANCELLED * (np.abs(at.C) @ np.abs(self.X))
        self.linear = np.maximum(np.abs(at.C @ self.X + at.D), cancelled)  # (outputs, inputs)


def _input_sizes(at: Matrices, horizon: float) -> np.ndarray:
    """With x0 or f, the inputs that are not in N rival what those do."""
    sizes = _rivalling_sizes(at, horizon)
    if at.system.dependent_inputs.constants:
        is_linear = ~np.isin(np.arange(len(sizes)), at.system.bilinear_inputs)
        sizes[is_linear] /= sizes[-1]
    return sizes * _share_that_H_allows(at, horizon, sizes) if at.system.has("H") else sizes


def _share_that_H_allows(at: Matrices, horizon: float, sizes: np.ndarray) -> np.ndarray:
    """Of inputs of those sizes, for the quadratic response to stay a fraction of the linear one.

    Beyond that, it may blow up. A size that N or x0 has set is only ever lowered.
    """
    gains = _Gains(at, horizon)
    is_own = np.arange(len(sizes)) < len(sizes) - at.system.dependent_inputs.constants
    first = (gains.X * sizes).T[is_own]  # (inputs, order)
    second = gains.solver.solve(at.pairs.of_rows(first).T)
    share = _QUADRATIC_SHARE * norm(first) / norm(second) if second.any() else 1.0
    is_set = at.system.bilinear_inputs or not is_own.all()
    return np.where(is_own, min(share, 1.0) if is_set else share, 1.0)


def _rivalling_sizes(at: Matrices, horizon: float) -> np.ndarray:
    """An input in N is as large as makes its effect there rival the linear response. The others rival those inputs."""
    gains = _Gains(at, horizon)
    sizes, by_output = evening_weights(gains.linear)
    first = norm(by_output[:, None] * gains.linear * sizes)
    coupled = np.zeros(at.system.inputs)
    for j in at.system.bilinear_inputs:
        coupled[j] = norm(by_output[:, None] * (at.C @ gains.solver.solve(at.N[j] @ gains.X)) * sizes)
    if not (first and coupled.any()):
        return sizes / sizes.max()
    # All of them together are to rival the linear response.
    is_coupled = coupled > 0
    nonlinear_sizes = first / (np.sqrt(is_coupled.sum()) * coupled[is_coupled])
    drives = gains.linear.any(axis=0)[is_coupled]
    sizes *= (nonlinear_sizes / sizes[is_coupled])[drives].max() if drives.any() else 1 / sizes.max()
    sizes[is_coupled] = nonlinear_sizes
    return sizes


def _output_sizes(at: Matrices, horizon: float, input_sizes: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Return how far inputs of those sizes move each output. `middle` holds the middles of their ranges."""
    gains = _Gains(at, horizon)
    sizes = norm(gains.linear * input_sizes, axis=1)
    # An output may be reached only through N. What a later term of the series adds to all outputs does not count.
    X = gains.X * input_sizes
    for _ in range(_VOLTERRA_TERMS - 1 if at.system.bilinear_inputs else 0):
        X = gains.solver.solve(np.sum([input_sizes[j] * (at.N[j] @ X) for j in at.system.bilinear_inputs], axis=0))
        later = norm(at.C @ X, axis=1)
        growth = min(later[sizes > 0] / sizes[sizes > 0], default=1)
        sizes = np.maximum(sizes, later / max(growth, 1))
    if middle[list(at.system.bilinear_inputs)].any():  # a flow may carry to an output what nothing else does
        with contextlib.suppress(SingularError):
            sizes = np.maximum(sizes, norm(_Gains(at, horizon, middle).linear * input_sizes, axis=1))
    return sizes


def _evening(sizes: np.ndarray) -> np.ndarray:
    """Return the weights that bring outputs of those sizes to about the same."""
    if spread(sizes) < _EVEN_OUTPUTS:
        return np.ones(len(sizes))
    return np.where(sizes > 0, sizes.max() * reciprocal(sizes), 1.0)


def with_field_joined(sizes: np.ndarray, field_outputs: int) -> np.ndarray:
    """The random sums over a field all count as large as the field's norm, which their mean square estimates."""
    if not field_outputs:
        return sizes
    own, sums = np.split(sizes, [-field_outputs], axis=-1)
    return np.concatenate([own, 0 * sums + np.sqrt(np.mean(sums**2, axis=-1, keepdims=True))], axis=-1)


def _described_inputs(fom: System, sizes: np.ndarray) -> str:
    listed = ", ".join(f"{size:.3g}" for size in sizes)
    if fom.has("N", "H"):
        term = "H" if fom.has("H") else "N"
        return (
            f"inputs stay within +-({listed}) in the longest simulations, where {term} starts to rival the linear part"
        )
    if fom.dependent_inputs.constants:
        return f"inputs stay within +-({listed}) in the longest simulations, where they rival x0 and f"
    return f"the inputs' sizes are in the ratio ({listed}), in which each moves the outputs alike"
