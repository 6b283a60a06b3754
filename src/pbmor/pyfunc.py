"""A reduced model as `mlflow.pyfunc.load_model` runs it. Logged models name this module, so it must stay here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pbmor.api.load import load
from pbmor.api.system import BilinearSystem
from pbmor.checks import is_time_label, real_numbers
from pbmor.errors import PbmorError
from pbmor.system.system import output_labels


class _Simulation:
    def __init__(self, system: BilinearSystem) -> None:
        self.system = system

    def predict(self, model_input: object, params: Mapping[str, float] | None = None) -> pd.DataFrame:
        """From a table of t and the inputs to one of t and the outputs. A parameter may be a constant column too."""
        table, space = pd.DataFrame(model_input), self.system.parameters
        point = dict(zip(space, space.centre(), strict=True)) | dict(params or {})
        clocks = [label for label in table if is_time_label(label)]
        if len(clocks) != 1:
            raise PbmorError("the table needs one column t with the times, and one column for each input")
        for name in space.keys() & set(table) - set(clocks):
            if table[name].nunique() != 1:
                raise PbmorError(f"the parameter '{name}' must have one value in the whole table")
            point[name] = table[name].iloc[0]
        inputs = table[[label for label in table if label in clocks or label not in space]]
        times = real_numbers(table[clocks[0]], "t")
        outputs = self.system.simulate(inputs, times, point)
        return pd.DataFrame(np.column_stack([times, outputs]), columns=["t", *output_labels(self.system)])


def _load_pyfunc(path: str) -> _Simulation:
    return _Simulation(load(path))
