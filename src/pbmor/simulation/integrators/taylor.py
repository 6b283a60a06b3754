"""The integrator for Carleman systems whose linear part is banded and only mildly stiff."""

import math

import numpy as np
import scipy.sparse as sp

from pbmor.compile import call
from pbmor.inputs.forcing import Forcing
from pbmor.progress.tasks import doing
from pbmor.simulation.kernels.lanes import LANES, aligned
from pbmor.simulation.kernels.taylor import MAX_TERMS, PIECE, V_PEAK, Coefficients, Drive, Series, march, slot
from pbmor.simulation.runs import Response, Runs, Status, refine
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import Quadratic, System
from pbmor.system.terms.affine import AffineMatrix

MAX_WIDTH = 4  # bands on each side of the diagonal of A1
MAX_STIFFNESS = 20_000  # fastest rate times horizon; beyond it an implicit method is cheaper
_RATE_TIMES_STEP = 4.2  # eight terms are stable up to 4.3
_SLOTS_PER_CALL = 50_000_000  # times the terms of a series: some tenths of a second
_LEAST_STEPS = 16
_LOCAL_SHARE = 1e-3  # of the tolerance, for one step: the errors of many steps add up


def simulate(quadratic: Quadratic, runs: Runs, tolerance: float) -> Response | None:
    """None if A1 has too many bands."""
    linear, A2 = quadratic
    A1_terms = [sp.coo_array(term.matrix) for term in linear.A.terms]
    width = max([1, *(int(np.abs(term.row - term.col).max()) for term in A1_terms)])
    if width > MAX_WIDTH:
        return None
    integrator = _Integrator(linear, A1_terms, A2, width)

    def integrate(rows: np.ndarray, local_tolerance: float, level: int) -> Response:
        outputs, status, _ = Response.blank(runs.take(rows), linear.outputs)
        errors = np.zeros(len(rows))
        for position, row in enumerate(rows):
            forcing = runs.forcings[runs.which[row]]
            errors[position] = integrator.run(runs.points[row], forcing, local_tolerance, outputs[position])
        status[np.isnan(errors)] = Status.DECLINED
        return Response(outputs=outputs, status=status, error=errors)

    return refine(integrate, runs, tolerance, _LOCAL_SHARE * tolerance)


class _Integrator:
    def __init__(self, linear: System, A1_terms: list[sp.coo_array], A2: AffineMatrix, width: int) -> None:
        self.linear = linear
        self.A2 = A2
        self.nodes = linear.order
        length = math.ceil((self.nodes + width) / LANES) * LANES
        stride = (length // LANES + 2) // 2 * 2 * LANES + LANES  # an odd number of cache lines avoids set conflicts
        self.size = (self.nodes + 2 * width) * stride
        self.band_terms = np.zeros((len(A1_terms), 2 * width + 1, length))
        for bands, term in zip(self.band_terms, A1_terms, strict=True):
            np.add.at(bands, (width + term.col - term.row, term.row), term.data)
        # The terms of A2, one below the other after an empty one, with each column moved to its slot in the triangle.
        stacked = sp.coo_array(sp.vstack([sp.csr_array(A2.shape), *(sp.csr_array(term.matrix) for term in A2.terms)]))
        i, j = np.divmod(stacked.col.astype(np.int64), self.nodes)
        slots = slot(np.maximum(i, j), np.minimum(i, j), width, stride)
        folded = sp.coo_array((stacked.data, (stacked.row, slots)), shape=(stacked.shape[0], self.size))
        folded.sum_duplicates()
        self.A2_term, rows = np.divmod(folded.row - self.nodes, self.nodes)
        self.A2_rows = rows.astype(np.uint64)
        self.A2_slots = folded.col.astype(np.uint64)
        self.A2_values = folded.data

    def run(self, point: np.ndarray, forcing: Forcing, tolerance: float, outputs: np.ndarray) -> float:
        """Fill in the outputs and return their estimated absolute error, or NaN to decline."""
        linear = self.linear
        at = Matrices(self.linear, point)
        values = linear.parameters.columns(point[None])
        bands = np.tensordot(linear.A.coefficients(values, 1)[0], self.band_terms, axes=1)
        rate = 2 * np.abs(bands).sum(axis=0).max()
        horizon = forcing.horizon
        if rate * horizon > MAX_STIFFNESS:
            return np.nan
        A2_values = self.A2.coefficients(values, 1)[0][self.A2_term] * self.A2_values
        model = Coefficients(
            bands=bands, A2_rows=self.A2_rows, A2_slots=self.A2_slots, A2_values=A2_values, B=at.B, C=at.C
        )
        states = aligned(3, self.size // LANES).reshape(3, -1)
        series = Series(
            X=states[0],
            terms=states[1:],
            v=np.zeros((MAX_TERMS + 1, self.nodes)),
            u=np.empty(0),
            y=np.zeros((MAX_TERMS + 1, linear.outputs)),
            uv=np.zeros(self.nodes),
            squares=np.zeros(LANES),
            peaks=np.zeros(2),
        )
        longest = min(horizon / _LEAST_STEPS, _RATE_TIMES_STEP / max(rate, 1e-300))
        budget = 1 + _SLOTS_PER_CALL // self.size
        relative = 0.0
        for window in forcing.windows():
            drive = Drive(edges=window.edges, powers=window.powers, times=window.times)
            series = series._replace(u=np.zeros(window.powers.shape[1:]))
            position = np.zeros(3, dtype=np.int64)
            while position[PIECE] < window.pieces:
                doing(f"simulating, at t = {window.edges[position[PIECE]]:.3g}")
                relative += call(
                    march, model, series, drive, longest, tolerance, outputs[window.rows], position, budget
                )
                if np.isnan(relative):
                    return np.nan
        return float(relative * np.linalg.norm(at.C) * np.sqrt(series.peaks[V_PEAK] * len(forcing.times)))
