"""One step of Rodas5P for eight systems at once: one factorisation, and eight stages."""

from pbmor.compile import helper
from pbmor.simulation.kernels import dense, laws, quadratic, sparse
from pbmor.simulation.kernels.lanes import get, put, zeros
from pbmor.simulation.kernels.laws import Laws
from pbmor.simulation.kernels.stage import MASS, STIFFNESS, Pencil, Work, run_laws, state_stage
from pbmor.simulation.kernels.tableau import GAMMA, INNER_BULGE, INNER_STAGE, NODE, STAGES
from pbmor.simulation.kernels.tangents import tangent_stage

SIZE, ERROR, PIVOT_GROWTH = range(3)  # the rows of Work.sums


@helper
def step(pencil: Pencil, H: quadratic.Quadratic, work: Work) -> None:
    _factorize(pencil, H, work)
    for stage in range(STAGES):
        state_stage(pencil, H, work, stage)
        for block in range(1, len(work.depends) + 1):
            tangent_stage(pencil, H, work, stage, block)
    size = error = zeros(work.x)
    for i in range(len(work.x)):
        z = get(work.z, i)
        k = get(work.k, i * STAGES + STAGES - 1)
        size += z * z
        error += k * k
    put(work.sums, SIZE, size)
    put(work.sums, ERROR, error)
    _watch(pencil.laws, work)


@helper
def _watch(given: Laws | None, work: Work) -> None:
    """Add to the error what the laws may hide between the stages. Y is free by now, and takes the inner state."""
    if given is None:
        return
    if not given.is_watched:
        return
    for i in range(len(work.scratch)):
        inner = get(work.x, i) + NODE[INNER_STAGE] * (get(work.z, i) - get(work.x, i))
        for stage in range(STAGES):
            inner += INNER_BULGE[stage] * get(work.k, i * STAGES + stage)
        put(work.Y, i, inner)
    for ramp in range(len(work.laws.ramps)):
        put(work.laws.next_ramps, ramp, get(work.laws.ramps, ramp))
    put(work.laws.missed, 0, 0.0)
    run_laws(given, work, laws.WATCH, 0, 0)
    h = get(work.h, 0)
    put(work.sums, ERROR, get(work.sums, ERROR) + h * h * get(work.laws.missed, 0))


@helper
def _factorize(pencil: Pencil, H: quadratic.Quadratic, work: Work) -> None:
    K = work.K
    n = len(pencil.unit_mass)
    sigma = 1.0 / (GAMMA * get(work.h, 0))
    for term, role in enumerate(pencil.role):
        weight = sigma if role == MASS else zeros(K) - 1.0 if role == STIFFNESS else -1.0 * get(work.u, role)
        put(work.factors, term, weight)
        put(work.weights, term, weight * get(work.theta, term))
    if pencil.is_dense:
        dense.assemble(K, n, pencil.term_values, work.weights)
    else:
        sparse.assemble(K, pencil.term_starts, pencil.term_values, pencil.term_slots, work.weights)
    quadratic.subtract_jacobian(H, work.theta_H, work.x[:n], work.products, K)
    run_laws(pencil.laws, work, laws.START, 0, 0)
    laws.subtract_jacobian(pencil.laws, work.laws, K)
    for i in range(n):
        before = get(K, pencil.diagonal[i]) + pencil.unit_mass[i] * sigma
        put(K, pencil.diagonal[i], before)
        put(work.Y, i, before)
    if pencil.is_dense:
        dense.factor(K, n)
    else:
        sparse.factor(K, pencil.starts, pencil.diagonal, pencil.columns, pencil.supernode_rows, work.scratch)
    # There is no pivoting, so watch how far elimination moves each pivot.
    growth = zeros(work.x)
    for i in range(n):
        ratio = get(work.Y, i) * get(K, pencil.diagonal[i])
        growth += 1.0 / (ratio * ratio)
    put(work.sums, PIVOT_GROWTH, growth)
