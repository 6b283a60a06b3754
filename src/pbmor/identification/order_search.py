"""Raise the order until the samples that were held out say that it is enough."""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from pbmor.identification.domains import Domain
from pbmor.identification.marquardt import Guess, minimised
from pbmor.identification.modes import Data
from pbmor.identification.sizes import drowning_sizes, errors_of, rounding_errors, sizes_of
from pbmor.progress.tasks import doing

MAX_ORDER = 200
EXACT = 1e-6  # an error at which data without noise need no further mode
_HELD_OUT = 4  # every so many-th sample is
_WORTHWHILE = 0.97  # what a further mode must bring the error on those down to, at least
_PATIENCE = 4  # modes that may be added in vain, since one may help only together with the next
_NO_NOISE = 0.9  # a mode that brings the misfit down so far is not in vain, though no held-out sample may show it
_DRIFT = 1.2  # times the misfit. A mode that is slower than the samples show must gain more
_GROWTH = 1.1  # of the order, from one fresh start to the next
_GAIN = 0.02  # of the misfit, that a step of the iteration must bring while modes are added
_STEPS = 12
_FINAL_GAIN = 1e-3
_FINAL_STEPS = 30


class Sum(Guess, Protocol):
    """A sum of modes."""

    @property
    def data(self) -> Data: ...
    @property
    def order(self) -> int: ...
    @property
    def unknowns(self) -> int: ...
    @property
    def slowest_rate(self) -> float: ...
    def fitted_to(self, data: Data) -> Self: ...
    def response(self, domain: Domain) -> np.ndarray: ...
    def extended(self, room: int) -> Iterator[Self]: ...
    def without_weakest(self) -> Self: ...


Fitted = TypeVar("Fitted", bound=Sum)


class Found(NamedTuple, Generic[Fitted]):
    """A fit to all samples, and the error that it had on some before it was given those."""

    fit: Fitted
    held_out_error: float


def held_out(count: int) -> np.ndarray:
    """Return which of so many samples are. The ends are not, since no fit is used beyond them."""
    return np.arange(_HELD_OUT // 2, count - 1, _HELD_OUT)


def improved(fit: Fitted) -> Fitted:
    """Return it iterated far enough to be compared with others."""
    return minimised(fit, _GAIN, _STEPS)


def with_one_more(fit: Fitted, room: int, gain: float = _GAIN, steps: int = _STEPS) -> Fitted:
    """Return the extension that lowers the misfit by the largest factor for each of its new states."""
    tried = [minimised(one, gain, steps) for one in fit.extended(room)]
    return min(tried, key=lambda one: (one.misfit / fit.misfit) ** (1 / (one.order - fit.order)))


def polished(fit: Fitted) -> Fitted:
    """Return it iterated to the end."""
    return minimised(fit, _FINAL_GAIN, _FINAL_STEPS)


def searched(
    empty: Fitted,
    tolerance: float | None,
    order: int | None,
    start: Callable[[Data, int], Fitted] | None = None,
) -> Found[Fitted]:
    """Return the fit of that order, or else the least that meets the tolerance or has reached the noise.

    `start` gives a fit of any order afresh, where a method for that is known. Else one mode is added after the other.
    """
    data = empty.data
    sizes = sizes_of(data.values)
    aims = np.maximum(tolerance or EXACT, rounding_errors(data.values) / sizes)
    scales = np.maximum(sizes, drowning_sizes(data.values))
    tested = held_out(len(data.domain.samples))
    test = data.take(tested)
    training = data.take(np.setdiff1d(np.arange(len(data.domain.samples)), tested))

    def errors_on(some: Data, fit: Fitted) -> np.ndarray:
        return errors_of(fit.response(some.domain), some.values, sizes)

    def held_out_error(fit: Fitted) -> float:
        return float(errors_on(test, fit).max())

    if order and start:
        error = held_out_error(improved(start(training, order)))
        return Found(_without_drift(polished(start(data, order))), error)

    def is_enough(fit: Fitted) -> bool:
        # Without a tolerance, samples that are met exactly have no more to teach, whatever lies between them.
        judged = [training, test] if tolerance else [training]
        return all((errors_on(some, fit) <= aims).all() for some in judged)

    def is_worthwhile(larger: Fitted, smaller: Fitted) -> bool:
        misfits = [np.linalg.norm((one.response(test.domain) - test.values) / scales) for one in (larger, smaller)]
        return misfits[0] < _WORTHWHILE * misfits[1] and _explains_more_than_noise(larger, smaller)

    best = fit = _grown(empty.fitted_to(training), order or MAX_ORDER, start)
    in_vain = 0
    while fit.order < (order or MAX_ORDER) and fit.misfit > 0:
        if not order and (is_enough(best) or in_vain == _PATIENCE or 2 * fit.unknowns > training.values.size):
            break
        smaller = fit
        fit = _grown(smaller, order or MAX_ORDER, start)
        doing(f"order {fit.order}: error {held_out_error(fit):.2g} on the samples that are held out")
        in_vain += fit.misfit > _NO_NOISE * smaller.misfit
        if order or is_enough(fit) or is_worthwhile(fit, best):
            best = fit
            in_vain = 0
    # A mode that was added early may be needless once the later ones are there.
    while not order and (smaller := best.without_weakest()).order:
        smaller = improved(smaller)
        if not is_enough(smaller) and (is_enough(best) or _explains_more_than_noise(best, smaller)):
            break
        best = smaller
    final = polished(best.fitted_to(data))
    steady = _without_drift(final)
    return Found(final if is_enough(final) and not is_enough(steady) else steady, held_out_error(best))


def _without_drift(fit: Fitted) -> Fitted:
    """A mode that is slower than the samples show can follow a slight drift, and then spoils the steady state."""
    domain = fit.data.domain
    if fit.slowest_rate >= domain.rates()[0]:
        return fit
    narrow = fit.fitted_to(fit.data._replace(domain=domain.confined()))
    no_step = np.zeros_like(narrow.normal_equations()[1])  # a step brings the poles into their range
    narrow = polished(narrow.moved(no_step))
    return narrow if narrow.misfit <= _DRIFT * fit.misfit else fit


def _grown(fit: Fitted, most: int, start: Callable[[Data, int], Fitted] | None) -> Fitted:
    if start is None:
        return with_one_more(fit, room=most - fit.order)
    return improved(start(fit.data, min(math.ceil(_GROWTH * fit.order) or 1, most)))


def _explains_more_than_noise(larger: Sum, smaller: Sum) -> bool:
    """This is the criterion of G. Schwarz, "Estimating the dimension of a model", Ann. Stat. 6 (1978)."""
    count = larger.data.values.size
    return larger.misfit < smaller.misfit * count ** ((smaller.unknowns - larger.unknowns) / (2 * count))
