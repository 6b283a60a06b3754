"""The Foster and the Cauer network of one input and one output of a model."""

import decimal
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.forms.prepare import Purpose, prepare
from pbmor.identification.domains import Times
from pbmor.identification.foster_sums import FosterSum
from pbmor.identification.marquardt import minimised
from pbmor.identification.modes import Data
from pbmor.identification.order_search import with_one_more
from pbmor.inputs.forcing import Forcing
from pbmor.progress.tasks import doing
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs, Status
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

MAX_TERMS = 30
_PER_DECADE = 16  # times
_DECADES_PER_RUN = 2  # a run's tolerance counts against its last and largest values
_MOST_RUNS = 8
_TOLERANCE = 1e-7
_SETTLING = 15  # time constants
_EARLIEST_SHARE = 1e-3  # of the final value. If no shortest time is known, the fit starts where the response has that
_GAIN = 1e-3  # as for `minimised`
_STEPS = 60
_REWEIGHTINGS = 40
_EXACT = 1e-6  # an error that needs no further term
_POOR = 0.05
_DIGITS = 400
_FOREVER = 100  # times the end of the runs. A sample there keeps a slow term from adding what no time shows
_RINGING = 3  # times its steady state, that a response may be off at the end if it still rings


class Network(NamedTuple):
    """Resistances and capacities."""

    R: np.ndarray
    C: np.ndarray


class Fit(NamedTuple):
    """A Foster network with its terms by ascending time constant, and how well it stands for the model."""

    network: Network
    error: float  # the largest, relative at each time
    shortest: float
    longest: float


def foster_fit(port: System, terms: int, shortest: float | None, longest: float | None) -> Fit:
    """Fit the step response of a linear system with one input and one output, and without parameters."""
    times, response = _step_response(port, shortest, longest)
    domain = Times(times, slower=1 / _SETTLING)  # so that each term has settled by the last time
    fit = FosterSum.none(Data(domain, response[:, None, None], False), np.ones((1, 1)), 1 / response)
    while fit.order < terms and np.abs(_errors(fit)).max() > _EXACT:
        doing(f"fitting {fit.order + 1} terms")
        fit = with_one_more(fit, room=1, gain=_GAIN, steps=_STEPS)
    fit = _levelled(fit)
    errors = np.abs(_errors(fit))
    if errors.max() > _POOR:
        warn(
            f"with {terms} positive term(s), the step response is {errors.max():.0%} off at t = "
            f"{times[errors.argmax()]:.2g}: take more terms, or a later shortest time in time_scale. "
            "No positive terms can follow one that overshoots, or that starts late as it does far from the input"
        )
    return Fit(_network(fit.roots[0, :, 0] ** 2, fit.rates[0]), float(errors.max()), times[0], times[-2])


def cauer_of(foster: Network) -> Network:
    """Return the ladder with the same impedance, from the port inward, by a continued fraction of the admittance.

    Its subtractions cancel ever more digits, so they are made with hundreds.
    """
    with decimal.localcontext(prec=_DIGITS):
        numerator = np.array([decimal.Decimal(0)])  # of the impedance, by descending powers of s
        denominator = np.array([decimal.Decimal(1)])
        for R, C in zip(*(map(decimal.Decimal, one.tolist()) for one in foster), strict=True):
            lag = np.array([R * C, decimal.Decimal(1)])
            numerator = np.convolve(numerator, lag) + R * np.append(0, denominator)
            denominator = np.convolve(denominator, lag)
        numerator = numerator[1:]
        ladder = []
        for _ in foster.R:
            C = denominator[0] / numerator[0]
            denominator = (denominator - C * np.append(numerator, 0))[1:]
            R = numerator[0] / denominator[0]
            numerator = (numerator - R * denominator)[1:]
            ladder.append((R, C))
    return Network(*np.array(ladder, dtype=float).T)


def _step_response(port: System, shortest: float | None, longest: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return it from the shortest time until it has settled, at times that are evenly spaced in their logarithm.

    The steady state follows, at a far later time.
    """
    slow = SlowPoles(Matrices.at_centre(prepare(port, Purpose.POLES).system), has_chains=False)
    if slow.zeros or not slow.slowest_rate:
        raise PbmorError("the model has a pole at zero, so its step response does not settle")
    simulator = GeneralSimulator(port)
    end = max(_SETTLING / slow.slowest_rate, longest or 0, 10 * (shortest or 0))
    times = np.empty(0)
    response = np.empty(0)
    for _ in range(_MOST_RUNS):
        doing(f"simulating a step up to t = {end:.2g}")
        start = max(end / 10**_DECADES_PER_RUN, shortest or 0)
        own = np.geomspace(start, end, 2 + int(_PER_DECADE * np.log10(end / start)))[: -1 if times.size else None]
        outputs, status, _ = simulator(Runs.under(Forcing.of([1], own, _TOLERANCE), np.empty((1, 0))), _TOLERANCE)
        if status[0] > Status.INACCURATE:
            raise PbmorError("the step response diverges")
        times = np.r_[own, times]
        response = np.r_[outputs[0, :, 0], response]
        if start == shortest or (not shortest and response[0] < _EARLIEST_SHARE * response[-1]):
            break
        end = start
    at = Matrices.at_centre(port)
    steady = (at.D + at.C @ at.factorize(0.0).solve(at.B)).item()
    if abs(response[-1] - steady) > _RINGING * abs(steady) > 0:
        raise PbmorError("the step response grows or rings, and does not settle: the model may be unstable")
    if not steady > 0:
        raise PbmorError(f"the step response ends at {steady:.3g}, and positive terms need it to rise")
    times = np.append(times, _FOREVER * times[-1])
    response = np.append(response, steady)
    too_early = np.flatnonzero(response < (0 if shortest else _EARLIEST_SHARE * response[-1]) + np.finfo(float).tiny)
    if shortest and too_early.size:
        raise PbmorError(f"the step response is not positive at t = {times[too_early[-1]]:.2g}: start time_scale later")
    first = too_early[-1] + 1 if too_early.size else 0
    return times[first:], response[first:]


def _errors(fit: FosterSum) -> np.ndarray:
    return (fit.response(fit.data.domain) / fit.data.values).ravel() - 1


def _levelled(fit: FosterSum) -> FosterSum:
    """Lower the largest error, by weighting each time by its error again and again, as in Lawson's algorithm."""
    best = fit
    shares = np.ones(len(fit.data.values))
    for _ in range(_REWEIGHTINGS):
        shares *= np.abs(_errors(fit)) + _EXACT**2
        shares /= shares.max()
        fit = minimised(replace(fit, row_weights=np.sqrt(shares) / fit.data.values.ravel()), _GAIN, most_steps=2)
        best = min(best, fit, key=lambda one: np.abs(_errors(one)).max())
    return best


def _network(R: np.ndarray, rates: np.ndarray) -> Network:
    """Terms that have come to one rate are one term, and one that has dwindled away is none."""
    distinct, term = np.unique(-rates, return_inverse=True)
    R = np.bincount(term, R)
    kept = np.finfo(float).eps * R.sum() < R
    return Network(R[kept], -1 / (distinct * R)[kept])
