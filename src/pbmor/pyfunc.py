"""A reduced model as `mlflow.pyfunc.load_model` runs it. Logged models name this module, so it must stay here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pbmor.api.holder import held_by
from pbmor.api.load import load
from pbmor.api.system import BilinearSystem
from pbmor.checks import is_time_label
from pbmor.clocks.choice import holds_stamps
from pbmor.clocks.seconds import Origin, read_times
from pbmor.errors import PbmorError
from pbmor.inputs.columns import split_clock
from pbmor.system.ports.names import bare_names
from pbmor.system.system import input_labels, output_labels


class _Simulation:
    def __init__(self, system: BilinearSystem) -> None:
        self.system = system
        self.input_labels = input_labels(held_by(system))
        self.output_labels = output_labels(held_by(system))

    def predict(self, model_input: object, params: Mapping[str, float] | None = None) -> pd.DataFrame:
        """From a table of t and the inputs to one of t and the outputs. A parameter may be a constant column too."""
        table = self._tidied(pd.DataFrame(model_input))
        space = self.system.parameters
        point = dict(zip(space, space.centre(), strict=True)) | dict(params or {})
        clock, columns = split_clock(list(table.items()), self.input_labels, wanted=table.shape[1])
        if clock is None:
            raise PbmorError("the table needs one column t with the times, and one column for each input")
        inputs = dict(columns)
        for name in space.keys() & inputs.keys():
            if table[name].nunique() != 1:
                raise PbmorError(f"the parameter '{name}' must have one value in the whole table")
            point[name] = inputs.pop(name).iloc[0]
        clock = read_times(clock, "t")
        outputs = self.system.simulate(inputs | {"t": clock}, clock, point)
        times = Origin([clock]).seconds(clock)
        return pd.DataFrame(np.column_stack([times, outputs]), columns=["t", *self.output_labels])

    def _tidied(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the times in a column, and parameters in their own case, since a stray column would be left out."""
        table = table.reset_index() if is_time_label(table.index.name) or holds_stamps("", table.index) else table
        spelling = {name.lower(): name for name in self.system.parameters if name not in table}
        is_taken = {*self.system.parameters, *bare_names(self.input_labels)}
        strays = [label for label in table if label not in is_taken and not is_time_label(label)]
        return table.rename(columns={label: spelling.get(str(label).lower(), label) for label in strays})


def _load_pyfunc(path: str) -> _Simulation:
    return _Simulation(load(path))
