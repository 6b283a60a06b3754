"""What a reduction method consists of, and what it returns."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pbmor.reduction.bases import Bases, Report
from pbmor.system.parameters import Points
from pbmor.system.system import System

Signature = Mapping[str, inspect.Parameter]
Options = Mapping[str, Any]  # a method's keyword arguments

_FOR_BILINEAR_METHODS = {"H": "use 'auto' or 'interpolation'", "pointwise": "use 'auto'"}


class ReducedModel(NamedTuple):
    """For a method whose result is no projection."""

    rom: System
    report: Report


Finding = Bases | ReducedModel


class ExactSource(NamedTuple):
    """Where DEIM must reproduce a source term exactly, and up to which derivative by the parameters."""

    points: Points
    derivatives: int


@dataclass(frozen=True, kw_only=True)
class Method:
    # (target, *, annotated options). The library, the command line and study configs take the options from here.
    run: Callable[..., Finding]
    # For each option that was given: (value, name), raising a PbmorError. `order` and `tolerance` need none.
    option_checks: Mapping[str, Callable[[Any, str], object]] = field(default_factory=dict)
    # Refuses what cannot work, given all options with their defaults. A study runs it before any job, on a system
    # that has only the model's sizes and parameters.
    check: Callable[[System, Options], object] = lambda fom, options: None
    exact_source: Callable[[System, Options], ExactSource | None] = lambda fom, options: None
    # Threaded BLAS rounds differently with the number of cores. A method that amplifies rounding does without it.
    one_blas_thread: bool = False
    # If so, x0 and f come as one last input that stays at 1, and a field as last outputs. Else as inputs of any size.
    simulates: bool = False
    # Whether it honours `is_second_order` and `Target.required`. If not, such systems are refused.
    keeps_structure: bool = False
    # The nonlinear terms that it cannot take, each with the advice that the user then gets.
    refuses: Mapping[str, str] = field(default_factory=lambda: _FOR_BILINEAR_METHODS)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        return keyword_options(self.run) | keyword_options(_common_options)

    def with_defaults(self, given: Options) -> Options:
        return {name: option.default for name, option in self.options.items()} | dict(given)


def _common_options(*, field: bool = False) -> None:
    """The pipeline takes these for every method."""


def keyword_options(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters
    return {name: option for name, option in parameters.items() if option.kind is option.KEYWORD_ONLY}
