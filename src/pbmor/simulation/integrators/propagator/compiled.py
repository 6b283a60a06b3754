"""Lay a stretch of steps out for the compiled kernel."""

from functools import cached_property

import numpy as np

from pbmor.compile import call
from pbmor.inputs.polynomials import LEGENDRE_TO_POWERS
from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.integrators.propagator.ladder import Ladder
from pbmor.simulation.integrators.propagator.plan import Stretch
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.steps import Steps
from pbmor.simulation.kernels import propagate as kernel
from pbmor.simulation.kernels.propagate import BY_SERIES, ROWS_AT_ONCE, Dynamics, StepList, Tables, in_strips

_POWERS_BY_DEGREE = np.ascontiguousarray(LEGENDRE_TO_POWERS.T)


class CompiledSteps:
    """Each array is made when it is first needed, since blocks may take all steps."""

    def __init__(
        self, plants: Plants, stretch: Stretch, steps: Steps, rungs: np.ndarray, ladder: Ladder, negligible: float
    ) -> None:
        """The steps are those of the stretch, divided into the rungs. Series end with terms that are `negligible`."""
        self.plants = plants
        self.stretch = stretch
        self.steps = steps
        self.rungs = rungs
        self.ladder = ladder
        self.negligible = negligible
        self.first_column = np.cumsum([0, *map(len, steps.series)])

    def take(self, first: int, stop: int, states: np.ndarray, outputs: np.ndarray) -> None:
        """Advance the states of all runs through those steps, and write their outputs."""
        scratch = kernel.scratch_for(self._dynamics, self._tables, self.first_column[-1])
        call(kernel.propagate, self._dynamics, self._tables, self._step_list, first, stop, states, outputs, scratch)

    @cached_property
    def _dynamics(self) -> Dynamics:
        plants = self.plants
        rates = np.concatenate([plants.A, *plants.N.transpose(1, 0, 2, 3), plants.B], axis=2)
        return Dynamics(
            rates=in_strips(rates.mT),
            C=in_strips(plants.C.mT),
            longest=np.full((2, len(plants.A)), np.inf),
            negligible=self.negligible,
            order=plants.order,
            coupled=plants.coupled,
            driving=plants.driving,
        )

    @cached_property
    def _step_list(self) -> StepList:
        tables = np.full(len(self.stretch.rung_lengths) + 1, BY_SERIES)  # of each rung. The last entry is for no rung
        tables[list(self.ladder.rungs)] = np.arange(len(self.ladder.rungs))
        return StepList(
            lengths=self.steps.lengths,
            rungs=tables[self.rungs],
            slots=self.steps.slots,
            coefficients=np.vstack(self.steps.series),
            to_powers=_POWERS_BY_DEGREE,
            first_column=self.first_column,
        )

    @cached_property
    def _tables(self) -> Tables:
        order = self.plants.order
        used = list(self.ladder.rungs)
        ranking = np.argsort(-self._relative_sizes, kind="stable")
        rows = np.r_[np.arange(order), order + ranking]
        row_sizes = np.r_[np.full(order, np.inf), self._relative_sizes[ranking]]
        terms, stops = _terms_by_group(self.stretch, row_sizes[::ROWS_AT_ONCE])
        # The rows of each group, for each of its terms. Those beyond the last are padding.
        group = np.arange(len(stops)).repeat(np.diff(stops[:, 1], prepend=0))
        places = (ROWS_AT_ONCE * group[:, None] + np.arange(ROWS_AT_ONCE)).ravel()
        is_row = places < len(rows)
        matrices = np.zeros((len(self.plants.A), len(used), len(places), order))
        for table, S in enumerate(self.ladder.rungs.values()):
            matrices[:, table, is_row] = S[:, terms.repeat(ROWS_AT_ONCE)[is_row], rows[places[is_row]]]
        return Tables(
            matrices=in_strips(matrices),
            terms=terms.astype(np.uint64),
            stops=stops,
            columns=self._driving_columns[ranking],
            variables=self._columns_of(self.plants.coupled, self.stretch.columns.coupled),
            middles=self.ladder.boxes.middles[used],
            scales=self.ladder.boxes.scales[used],
            recurrence=self.stretch.terms.recurrence(),
        )

    @cached_property
    def _driving_columns(self) -> np.ndarray:
        return self._columns_of(self.plants.driving, self.stretch.columns.driving)

    @cached_property
    def _relative_sizes(self) -> np.ndarray:
        """The size of each coefficient that the tables take of the driving inputs, over that of its input's largest."""
        if self.stretch.terms.size == 1:
            return np.ones(len(self._driving_columns))
        is_by_table = self.rungs != BY_SERIES
        sizes = [np.empty(0)]
        for j, count in zip(self.plants.driving, self.stretch.columns.driving, strict=True):
            own = (np.abs(self.steps.series[j][:count]) * is_by_table).max(axis=1)
            sizes.append(own * reciprocal(own.max()))
        return np.concatenate(sizes)

    def _columns_of(self, inputs: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
        """Return where so many first coefficients of those inputs stand. Series alone need none."""
        firsts = zip(self.first_column[inputs], counts, strict=False)
        return np.array([first + k for first, count in firsts for k in range(count)], dtype=np.int64)


def _terms_by_group(stretch: Stretch, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms that groups of rows with those sizes take, end to end, and the `stops` of the tables.

    Every group takes the constant term, so that the crude run checks the rows that it leaves out.
    """
    is_crude = np.zeros((len(sizes), stretch.terms.size), dtype=bool)
    is_crude[:, stretch.crude_terms.places_in(stretch.terms)] = sizes[:, None] >= stretch.crude_terms.least_columns
    is_fine = sizes[:, None] >= stretch.terms.least_columns
    is_fine[:, 0] = True
    is_taken = np.stack([is_crude, is_fine & ~is_crude], axis=1)  # (groups, 2, terms)
    return is_taken.nonzero()[2], np.cumsum(is_taken.sum(axis=2)).reshape(-1, 2)
