"""A system as the lane kernel takes it: each sample's coefficients, the inputs, and the arrays to work in."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pbmor.expressions.coefficient import Coefficients, Derivative, Values
from pbmor.forms.field import observed
from pbmor.inputs.polynomials import TERMS
from pbmor.inputs.window import Window
from pbmor.simulation.guards.guard import has_jumping_laws, needs_first_size, patience_of
from pbmor.simulation.integrators.lanes.layout import Layout
from pbmor.simulation.kernels.lanes import aligned
from pbmor.simulation.kernels.laws import CHUNK, LawWork
from pbmor.simulation.kernels.march import Drive, Lanes, Samples
from pbmor.simulation.kernels.stage import Work
from pbmor.simulation.kernels.tableau import STAGES
from pbmor.system.system import System
from pbmor.system.tangents import Tangents


class Workspace(NamedTuple):
    work: Work
    lanes: Lanes


class LaneModel:
    def __init__(self, system: System, layout: Layout, tangents: Tangents) -> None:
        self.tangents = tangents
        self.blocks = tangents.blocks
        self.system = system
        self.layout = layout
        self.size = len(layout.pencil.unit_mass)  # the order, with any padding
        self.coefficients = Coefficients([term.coefficient for term in layout.terms])
        B_terms = np.reshape([layout.columns(term.matrix) for term in system.B.terms], (-1, system.inputs, self.size))
        self.B_pattern = np.count_nonzero(B_terms, axis=0) > 0  # (inputs, n)
        self.B_pattern[[load.column for load in system.B.loads]] = True
        self.B_terms = B_terms[:, self.B_pattern]
        self.C = observed(system)
        self.observer = layout.observer(self.C, len(tangents.names))
        self.outputs = self.blocks * self.C.shape[0]
        self.first_slots = layout.pencil.laws.first_slot if layout.pencil.laws else np.zeros(1, int)
        self.ramps = int(layout.pencil.laws.first_ramp[-1]) if layout.pencil.laws else 0  # counted at each point
        self._per_thread = threading.local()

    @property
    def entries_per_sample(self) -> int:
        return self.blocks * (self.size + self.B_terms.shape[1] + self.first_slots[-1])

    def samples(self, points: np.ndarray) -> Samples:
        """Return the coefficients at those points."""
        count = len(points)
        values = self.system.parameters.columns(points)

        def in_blocks(function: Callable[..., np.ndarray], *, is_empty: bool = False) -> np.ndarray:
            if is_empty:
                return np.empty((count, 0))
            return np.ascontiguousarray(self.tangents.of(functools.partial(function, values, count), points))

        return Samples(
            theta=in_blocks(self.coefficients),
            theta_H=in_blocks(self.system.H.coefficients, is_empty=not self.system.has("H")),
            B=in_blocks(self._input_columns),
            scalars=in_blocks(self._law_scalars, is_empty=not self.system.pointwise),
            offsets=in_blocks(self._law_offsets, is_empty=not self.system.pointwise),
            theta_C=in_blocks(self.C.coefficients),
        )

    def workspace(self, count: int) -> Workspace:
        """Return this thread's arrays for so many lanes."""
        known = vars(self._per_thread).setdefault("workspaces", {})
        if count not in known:
            known[count] = self._new_workspace(count)
        return known[count]

    def _input_columns(self, values: Values, count: int, derivative: Derivative) -> np.ndarray:
        """Return the entries of B, shape (count, entries)."""
        theta = np.ascontiguousarray(self.system.B.coefficients(values, count, derivative))
        B = np.einsum("kt,te->ke", theta, self.B_terms)
        for vector, column in self.system.B.loads:
            first = self.B_pattern[:column].sum()
            B[:, first : first + self.size] += self.layout.columns(vector(values, count, derivative).T)
        return B

    def _law_scalars(self, values: Values, count: int, derivative: Derivative) -> np.ndarray:
        """Return the parameters, shape (count, parameters)."""
        scalars = np.empty((count, len(values)))
        for k, name in enumerate(self.system.parameters):
            scalars[:, k] = (name in derivative) if derivative else values[name]
        return scalars

    def _law_offsets(self, values: Values, count: int, derivative: Derivative) -> np.ndarray:
        """Shape (count, slots)."""
        offsets = np.zeros((count, self.first_slots[-1]))
        for law, first in zip(self.system.pointwise, self.first_slots, strict=False):
            if law.offsets:
                own = law.offsets.at_points(values, count, derivative)
                offsets[:, first : first + own.shape[1]] = own[..., 0]
        return offsets

    def _new_workspace(self, count: int) -> Workspace:
        zeros = functools.partial(aligned, lanes=count)
        n = self.size
        blocks = self.blocks
        inputs = self.system.inputs
        terms = self.layout.terms
        depends = [[name in term.coefficient.parameters for term in terms] for name in self.tangents.names]
        laws = self.layout.pencil.laws
        registers = zeros(CHUNK * (1 + laws.instructions[:, 1].max()) if laws else 0)
        for_laws = LawWork(
            scalars=zeros(blocks * len(self.system.parameters) * bool(self.system.pointwise)),
            offsets=zeros(blocks * self.first_slots[-1]),
            kept=zeros(self.first_slots[-1]),
            scales=zeros(3),
            ramps=zeros(self.ramps),
            next_ramps=zeros(self.ramps),
            missed=zeros(1),
            has_jumping_laws=has_jumping_laws(self.system.pointwise),
            needs_first_size=needs_first_size(self.system.pointwise),
            patience=patience_of(self.system.pointwise),
            registers=registers,
            numbers=np.asarray(registers).ravel(),
            rows=zeros(CHUNK if laws and laws.is_full else 1, n),
        )
        work = Work(
            indices=tuple(range(count)),
            theta=zeros(blocks * len(terms)),
            factors=zeros(len(terms)),
            weights=zeros(len(terms)),
            depends=np.array(depends, dtype=bool).reshape(blocks - 1, len(terms)),
            theta_H=zeros(blocks * len(self.system.H.terms)),
            products=zeros(max(len(self.layout.H.first), n * len(self.system.H.terms))),
            B=zeros(blocks * self.B_terms.shape[1]),
            B_starts=np.cumsum([0, *self.B_pattern.sum(axis=1)]).astype(np.uint64),
            B_rows=self.B_pattern.nonzero()[1].astype(np.uint32),
            h=zeros(1),
            u=zeros(STAGES + 1, inputs),
            varies=np.zeros(inputs, dtype=bool),
            x=zeros(blocks * n),
            z=zeros(blocks * n),
            Y=zeros(blocks * n),
            scratch=zeros(n),
            rate=zeros(blocks * n),
            k=zeros(blocks * n, STAGES),
            K=zeros(int(self.layout.pencil.diagonal[-1])),
            sums=zeros(3),
            laws=for_laws,
        )
        lanes = Lanes(
            indices=work.indices,
            sample=np.zeros(count, dtype=np.int64),
            status=np.zeros(count, dtype=np.int64),
            piece=np.zeros(count, dtype=np.int64),
            steps=np.zeros(count, dtype=np.int64),
            rough_steps=np.zeros(count, dtype=np.int64),
            written=np.zeros(count, dtype=np.int64),
            t=np.zeros(count),
            judged=np.zeros(count),
            wanted_step=np.zeros(count),
            peak=np.zeros(count),
            position=zeros(2),
            powers=zeros(inputs, TERMS),
            theta_C=zeros(blocks * len(self.C.terms)),
            curve=zeros(self.outputs, 5),
        )
        return Workspace(work, lanes)


def drive_of(windows: Sequence[Window], horizons: Sequence[float]) -> Drive:
    """Return one window of each forcing, end to end."""
    first_piece = np.cumsum([0, *(window.pieces for window in windows)])
    lengths = np.max([window.lengths for window in windows], axis=0)
    powers = np.zeros((first_piece[-1], len(lengths), lengths.max()))
    for window, first in zip(windows, first_piece, strict=False):
        powers[first : first + window.pieces, :, : window.powers.shape[2]] = window.powers
    return Drive(
        times=np.array([np.append(window.times, np.inf) for window in windows]),
        first_row=int(windows[0].first_row),
        horizons=np.array(horizons, dtype=float),
        first_piece=first_piece,
        spans=np.concatenate([np.column_stack([window.edges[:-1], window.edges[1:]]) for window in windows]),
        settling_time=float(max(window.settling_time for window in windows)),
        powers=powers,
        lengths=lengths,
    )
