"""Time per sample in a sweep, beside each peer at its best method and its loosest passing tolerance."""

import importlib.util

import numpy as np
import peers
import problems
from timing import ACCURACY, duration, fastest_of, header, row, worst_error

from pbmor.models import advection_diffusion, rc_ladder

TOLERANCES = 10 ** np.arange(-3, -10, -1 / 2)
ABSOLUTE_SHARES = [1e-2, 1e-4]  # atol / rtol


def loosest_passing(sweep, points, reference, share, tolerances):
    for rtol in tolerances:
        error = worst_error(sweep(points, rtol, share * rtol), reference)
        if error <= ACCURACY:
            return rtol, error
    return None, None


def best_peer(family, problem, reference):
    """Choose the method and atol on a few of the samples, then find the loosest rtol that passes on all."""
    few = np.linspace(0, len(problem.points) - 1, max(3, len(problem.points) // 40)).astype(int)
    trials = []

    def deadline():
        """A single sample that takes several times the best mean shows that a method has lost."""
        return 4 * min(trials)[0] / (len(few) * len(problem.inputs)) if trials else np.inf

    for label, sweep in family(problem, deadline):
        for share in ABSOLUTE_SHARES:
            try:
                rtol, _ = loosest_passing(sweep, problem.points[few], reference[:, few], share, TOLERANCES)
                if rtol:
                    seconds, _ = fastest_of(1, lambda: sweep(problem.points[few], rtol, share * rtol))  # noqa: B023
                    trials.append((seconds, label, share, rtol, sweep))
            except peers.TooSlow:
                break
    _, label, share, rtol, sweep = min(trials)
    trials.clear()
    rtol, error = loosest_passing(sweep, problem.points, reference, share, TOLERANCES[rtol >= TOLERANCES])
    seconds, _ = fastest_of(2, lambda: sweep(problem.points, rtol, share * rtol))
    return f"{label}, rtol {rtol:.0e}", seconds, error


def compare(problem, families):
    # Each peer's agreement with this reference is an independent check of it.
    reference = problem.ours(tolerance=1e-10)
    ours, outputs = fastest_of(5, problem.ours)
    count = len(problem.points) * len(problem.inputs)
    for family, needs in families:
        if not importlib.util.find_spec(needs):
            row(problem.name, "", "", f"{needs} is not installed", "", "", "")
            continue
        label, seconds, error = best_peer(family, problem, reference)
        ours_cells = duration(ours / count), f"{worst_error(outputs, reference):.0e}"
        peer_cells = label, duration(seconds / count), f"{error:.0e}"
        row(problem.name, *ours_cells, *peer_cells, f"{seconds / ours:.3g}x")


def main():
    header("Sweep", "pbmor", "Error", "Peer", "Peer's time", "Peer's error", "Ratio")
    compare(problems.rc("RC, n = 40,200", rc_ladder(), 8), [(peers.scipy_candidates, "scipy")])
    compare(problems.advection("Advection, n = 361", advection_diffusion(), 128), [(peers.scipy_candidates, "scipy")])
    for problem in problems.reduced_problems():
        compiled = [(peers.numbalsoda_candidates, "numbalsoda"), (peers.diffrax_candidates, "diffrax")]
        compare(problem, [(peers.scipy_candidates, "scipy"), *compiled])
