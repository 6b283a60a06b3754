"""Lay a stretch of steps out for the compiled kernel."""

from functools import cached_property

import numpy as np

from pbmor.compile import call
from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.kernels import propagate as kernel
from pbmor.simulation.kernels.propagate import BY_SERIES, ROWS_AT_ONCE, Dynamics, StepList, Tables, in_strips, padded
from pbmor.simulation.polynomials import LEGENDRE_TO_POWERS
from pbmor.simulation.propagator.ladder import Ladder
from pbmor.simulation.propagator.plan import Stretch
from pbmor.simulation.propagator.plants import Plants
from pbmor.simulation.propagator.steps import Steps
from pbmor.simulation.propagator.terms import Terms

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
        self.longest = np.full((2, len(plants.A)), np.inf)  # that one series may take, in either run
        self.first_column = np.cumsum([0, *map(len, steps.series)])

    def take(self, first: int, stop: int, x: np.ndarray, y: np.ndarray, *, is_crude: bool) -> None:
        """Advance the states x through those steps, and write the outputs into y."""
        dynamics = self._dynamics._replace(longest=self.longest[int(is_crude)])
        tables = self._crude_tables if is_crude and self.stretch.terms.size > 1 else self._tables
        scratch = kernel.scratch_for(dynamics, tables, self.first_column[-1])
        call(kernel.propagate, dynamics, tables, self._step_list, first, stop, x, y, scratch)

    @cached_property
    def _dynamics(self) -> Dynamics:
        plants = self.plants
        rates = np.concatenate([plants.A, *plants.N.transpose(1, 0, 2, 3), plants.B], axis=2)
        return Dynamics(
            rates=in_strips(rates.mT),
            C=in_strips(plants.C.mT),
            longest=self.longest[0],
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
        """The constant term takes all coefficients, so that the crude run checks those that it leaves out."""
        terms = self.stretch.terms
        return self._tables_with(terms._replace(least_columns=np.r_[0, terms.least_columns[1:]]))

    @cached_property
    def _crude_tables(self) -> Tables:
        return self._tables_with(self.stretch.crude_terms)

    def _tables_with(self, terms: Terms) -> Tables:
        order, sizes, used = self.plants.order, self._relative_sizes, list(self.ladder.rungs)
        ranking = np.argsort(-sizes, kind="stable")
        rows = np.r_[np.arange(order), order + ranking]
        heights = padded(order + (sizes >= terms.least_columns[:, None]).sum(axis=1), ROWS_AT_ONCE)
        counts = np.minimum(heights - order, len(sizes))  # rows that would be padding may as well serve
        firsts = np.cumsum(heights) - heights
        matrices = np.zeros((len(self.plants.A), len(used), heights.sum(), order))
        for table, S in enumerate(self.ladder.rungs.values()):
            for term, first, count in zip(terms.places_in(self.stretch.terms), firsts, counts, strict=True):
                matrices[:, table, first : first + order + count] = S[:, term, rows[: order + count]]
        return Tables(
            matrices=in_strips(matrices),
            columns=self._driving_columns[ranking[: counts.max()]],
            column_counts=counts,
            variables=self._columns_of(self.plants.coupled, self.stretch.columns.coupled),
            middles=self.ladder.boxes.middles[used],
            scales=self.ladder.boxes.scales[used],
            recurrence=terms.recurrence(),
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
