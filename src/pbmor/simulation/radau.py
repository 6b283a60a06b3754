"""The general integrator: three-stage Radau IIA (order 5) for any size, with pivoted factorisations that it reuses.

Steps are a piece of the input divided by a power of two, so the same few step sizes recur. A factorisation is
renewed only when the input has moved so far that the simplified Newton iteration slows down.
"""

import math

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.poles import fastest_rate
from pbmor.errors import SingularError
from pbmor.linalg.lu import Solver
from pbmor.simulation.cases import DIVERGENCE, FLOOR, Cases, Response, Status, longest_step, refine
from pbmor.simulation.forcing import Forcing
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices

_MAX_STEPS_PER_PIECE = 100_000
_KEPT_STATES = 200_000  # factorisations kept, times the order

NODES = np.array([0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1.0])
_POWERS = np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(NODES[:, None] ** _POWERS)  # stage increments -> coefficients of s, s^2, s^3
_DIFFERENTIATE = (_POWERS * NODES[:, None] ** (_POWERS - 1)) @ _TO_POLYNOMIAL  # the inverse of the Butcher matrix
_rates, _modes = np.linalg.eig(_DIFFERENTIATE)
_real, _complex = np.abs(_rates.imag).argmin(), _rates.imag.argmax()
_REAL_RATE, _COMPLEX_RATE = _rates[_real].real, _rates[_complex]
_FROM_MODES, _TO_MODES = _modes[:, [_real, _complex]] * [1, 2], np.linalg.inv(_modes)[[_real, _complex]]


def simulate(system: BilinearSystem, cases: Cases, tolerance: float) -> Response:
    peaks = np.zeros(cases.size)

    def integrate(rows: np.ndarray, local_tolerance: float, level: int) -> Response:
        response = Response.blank(cases.take(rows), system.outputs)
        for position, row in enumerate(rows):
            stepper = _Stepper(Matrices(system, cases.points[row]), cases.forcings[cases.which[row]], local_tolerance)
            stepper.peak = FLOOR * peaks[row]
            with np.errstate(all="ignore"):
                response.status[position] = stepper.run(level, response.outputs[position])
            peaks[row] = stepper.peak
        return response

    # The estimate is of order 3, like the dense output, and so is far above the error of the steps.
    return refine(integrate, cases.size, tolerance, 3 * tolerance)


class _Stepper:
    def __init__(self, at: Matrices, forcing: Forcing, tolerance: float) -> None:
        self.at, self.forcing, self.tolerance = at, forcing, tolerance
        self.x, self.peak = np.zeros(at.system.order), 0.0
        self.solvers: dict[float, tuple[Solver, Solver]] = {}

    def run(self, level: int, outputs: np.ndarray) -> Status:
        times, edges = self.forcing.times, self.forcing.edges
        longest = longest_step(level) * edges[-1]
        wanted, written = min(longest, 1 / fastest_rate(self.at)) if level else longest, 0
        for piece, width in enumerate(np.diff(edges)):
            done, steps = 0.0, 0  # `done` is a share of the piece, and exact in binary
            while done < 1:
                share = 2.0 ** min(0, math.floor(math.log2(min(wanted, longest) / width)))
                while done % share:
                    share /= 2
                t, h, steps = edges[piece] + done * width, share * width, steps + 1
                if done + share == done or share < 1e-100 or steps > _MAX_STEPS_PER_PIECE:
                    return Status.STALLED
                Z, ratio = self._try_step(self.forcing.at(piece, t + h * np.r_[0, NODES]), h)
                factor = min(max(0.85 * (ratio + 1e-16) ** -0.25, 0.1), 8.0)
                if ratio > 1:
                    wanted = h * factor
                    continue
                wanted = max(h * max(factor, 1.001), wanted if factor == 8 else 0)
                done += share
                last = int(np.searchsorted(times, edges[piece + 1] if done == 1 else t + h, side="right"))
                powers = ((times[written:last] - t) / h)[:, None] ** _POWERS
                outputs[written:last] = self.at.C @ self.x + powers @ _TO_POLYNOMIAL @ (Z @ self.at.C.T)
                self.x, written = self.x + Z[-1], last
                if not norm(self.x) < DIVERGENCE:
                    return Status.DIVERGED
        return Status.OK

    def _try_step(self, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
        """The stage increments, and their error over what is allowed. `u` holds the start and the three nodes."""
        key = float(f"{h:.6e}")
        Z = self._collocate(u[1:], h, self.solvers[key]) if key in self.solvers else None
        if Z is None:
            self.solvers.pop(key, None)
            if len(self.solvers) >= max(1, _KEPT_STATES // len(self.x)):
                del self.solvers[next(iter(self.solvers))]
            try:
                self.solvers[key] = self.at.factorize(_REAL_RATE / h, u[2]), self.at.factorize(_COMPLEX_RATE / h, u[2])
                Z = self._collocate(u[1:], h, self.solvers[key])
            except SingularError:
                pass
        if Z is None:
            return self.x, 20.0
        defect = self._rates(self.x[None], u[:1])[0] - self.at.E @ (_TO_POLYNOMIAL[0] @ Z) / h
        error, size = float(norm(self.solvers[key][0].solve(defect))), float(norm(self.x + Z[-1]))
        if error < 0.1 * size:
            self.peak = max(self.peak, size)
        elif not self.peak and math.isfinite(size):
            self.peak = FLOOR * size
        ratio = error / (self.tolerance * max(self.peak, size) + 1e-150)
        return Z, ratio if math.isfinite(ratio) else 1e20

    def _collocate(self, u: np.ndarray, h: float, solvers: tuple[Solver, Solver]) -> np.ndarray | None:
        Z, previous = np.zeros((3, len(self.x))), math.inf
        for _ in range(12):
            residual = _TO_MODES @ (self._rates(self.x + Z, u) - (self.at.E @ (_DIFFERENTIATE @ Z).T).T / h)
            change = (_FROM_MODES @ [solvers[0].solve(residual[0].real), solvers[1].solve(residual[1])]).real
            Z += change
            size = float(norm(change))
            if size <= max(0.01 * self.tolerance, 1e-14) * max(self.peak, float(norm(self.x + Z[-1]))):
                return Z
            if not size < 0.3 * previous:
                return None
            previous = size
        return None

    def _rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        at = self.at
        return sum(((at.N[j] @ X.T) * u[:, j] for j in at.system.bilinear_inputs), at.A @ X.T + at.B @ u.T).T
