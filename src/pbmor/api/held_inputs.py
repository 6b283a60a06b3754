"""Check the inputs of a stepper. That happens at every step, so plain numbers within their ranges pass at once."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.api.operating_point import one_constant_input
from pbmor.errors import warn
from pbmor.inputs.checked import beyond_input_range
from pbmor.inputs.columns import columns_by_input
from pbmor.system.system import System

_FINITE = (-sys.float_info.max, sys.float_info.max)


class HeldInputs:
    def __init__(self, system: System) -> None:
        self.system = system
        self.bounds = [_FINITE] * system.inputs  # within which a value needs no second look
        if system.is_reduced and system.input_range is not None:
            self.bounds = list(map(tuple, system.input_range.tolist()))
        self.keys: tuple[object, ...] | None = None  # of the latest dict
        self.keys_in_order: list[object] = []

    def checked(self, given: Any) -> list[float]:
        """Return one finite number for each input. Of one that is outside its range, it warns once."""
        kind = type(given)
        values = [given]
        if kind is np.ndarray and given.ndim == 1:
            values = given.tolist()
        elif kind is list or kind is tuple:
            values = given
        elif kind is dict and tuple(given) == self.keys:
            values = [given[key] for key in self.keys_in_order]
        if len(values) != len(self.bounds):
            return self._thoroughly(given)
        for value, (low, high) in zip(values, self.bounds, strict=False):
            if not (isinstance(value, (float, int)) and low <= value <= high):
                return self._thoroughly(given)
        return list(map(float, values))

    def _thoroughly(self, given: Any) -> list[float]:
        values = one_constant_input(self.system, given, warn_outside=False).tolist()
        if isinstance(given, Mapping):
            self.keys = tuple(given)
            columns = columns_by_input(list(map(str, self.keys)), self.system.input_names)
            self.keys_in_order = [self.keys[k] for k in columns]
        for j, (value, (low, high)) in enumerate(zip(values, self.bounds, strict=True)):
            if not low <= value <= high:
                extremes = np.array(self.system.input_range)
                extremes[j] = value
                for excess in beyond_input_range(self.system, extremes):
                    self.bounds[j] = _FINITE
                    warn(excess)
        return values
