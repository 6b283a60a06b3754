"""One step of Rodas5P for eight systems at once.

An L-stable Rosenbrock method of order 5 with an embedded estimate and dense output: G. Steinebach, BIT 63 (2023).
Each step factorises K = sigma E - A - sum_j u_j N_j - J(x) once, where sigma = 1 / (h GAMMA) and J is the Jacobian
of the quadratic term. Solving for z_i = Y_i + k_i in place of the usual k_i needs no product with A:

    K z_i = E (sigma Y_i + sum_l MEMORY[i, l] k_l / h) + sum_j N_j (du_j Y_i + h SLOPE[i] u_j' x)
            + B (u + h SLOPE[i] u') + H (Y_i kron Y_i) - J(x) Y_i
"""

import math
from typing import NamedTuple

import numpy as np

from pbmor.compile import helper
from pbmor.simulation.kernels import dense, quadratic, sparse
from pbmor.simulation.kernels.lanes import LANES, get, put, splat

STAGES = 8
MASS, STIFFNESS = -2, -1  # roles of the terms of E and A; a term of N_j has the role j
SIZE, ERROR, PIVOT_GROWTH = range(3)  # the rows of Work.sums


def _lower(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (STAGES - len(row)) for row in ([], *rows)])


GAMMA = 0.21193756319429014
_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
# fmt: off
STATE = _lower(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH, [*_SIXTH, 1.0], [*_SIXTH, 1.0, 1.0],
)
MEMORY = _lower(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)
NODE = np.array([0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0])
SLOPE = np.array([GAMMA, -2 * GAMMA, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0])
DENSE_OUTPUT = np.array([
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on


class Pencil(NamedTuple):
    """The terms of E, A and N_j that all samples share, and the pattern of the LU factors."""

    is_dense: bool
    role: np.ndarray  # per term
    term_starts: np.ndarray  # compressed rows of all terms, shape (terms, n + 1)
    term_columns: np.ndarray  # (entries of all terms,); empty if dense
    term_values: np.ndarray  # likewise
    term_slots: np.ndarray  # likewise: where each value belongs in the factors
    unit_mass: np.ndarray  # (n,): E is diag(unit_mass) plus its terms
    starts: np.ndarray  # (n + 1,): the slots where the rows of L begin
    diagonal: np.ndarray  # (n + 1,): those where the rows of U begin
    columns: np.ndarray  # (slots,)
    supernode_rows: np.ndarray  # (n,): how many rows of U, from this one on, share their pattern


class Work(NamedTuple):
    """Eight samples in flight: the last axis of each array holds the lanes."""

    theta: np.ndarray  # (terms,)
    weights: np.ndarray  # (terms,): in K
    theta_H: np.ndarray  # (terms of H,)
    products: np.ndarray  # (pairs,), or n for each term of H if that is more
    B: np.ndarray  # (driven inputs, n)
    driven: np.ndarray  # the inputs with a column in B; no lanes
    h: np.ndarray  # (1,)
    u: np.ndarray  # (STAGES + 1, inputs): u at each stage, then h u'
    varies: np.ndarray  # (inputs,); no lanes
    x: np.ndarray  # (n,)
    z: np.ndarray  # (n,): ends as the next state
    Y: np.ndarray  # (n,): the state at this stage
    scratch: np.ndarray  # (n,)
    k: np.ndarray  # (n, STAGES)
    K: np.ndarray  # (slots,): the factors
    sums: np.ndarray  # (3,): squares of the next state, of its error, and of the growth of the pivots


@helper
def step(pencil: Pencil, H: quadratic.Quadratic, work: Work) -> None:
    _factorize(pencil, H, work)
    for stage in range(STAGES):
        _stage(pencil, H, work, stage)
    size = error = splat(0.0)
    for i in range(len(work.x)):
        z, k = get(work.z, i), get(work.k, i * STAGES + STAGES - 1)
        size += z * z
        error += k * k
    put(work.sums, SIZE, size)
    put(work.sums, ERROR, error)


@helper
def _factorize(pencil: Pencil, H: quadratic.Quadratic, work: Work) -> None:
    K, n = work.K, len(work.x)
    sigma = 1.0 / (GAMMA * get(work.h, 0))
    for term, role in enumerate(pencil.role):
        weight = sigma if role == MASS else splat(-1.0) if role == STIFFNESS else -1.0 * get(work.u, role)
        put(work.weights, term, weight * get(work.theta, term))
    if pencil.is_dense:
        dense.assemble(K, n, pencil.term_values, work.weights)
    else:
        sparse.assemble(K, pencil.term_starts, pencil.term_values, pencil.term_slots, work.weights)
    quadratic.subtract_jacobian(H, work.theta_H, work.x, work.products, K)
    for i in range(n):
        before = get(K, pencil.diagonal[i]) + pencil.unit_mass[i] * sigma
        put(K, pencil.diagonal[i], before)
        put(work.Y, i, before)
    if pencil.is_dense:
        dense.factor(K, n)
    else:
        sparse.factor(K, pencil.starts, pencil.diagonal, pencil.columns, pencil.supernode_rows, work.scratch)
    # There is no pivoting, so watch how far elimination moves each pivot.
    growth = splat(0.0)
    for i in range(n):
        ratio = get(work.Y, i) * get(K, pencil.diagonal[i])
        growth += 1.0 / (ratio * ratio)
    put(work.sums, PIVOT_GROWTH, growth)


@helper
def _stage(pencil: Pencil, H: quadratic.Quadratic, work: Work, stage: int) -> None:
    x, z, Y, k, scratch, u = work.x, work.z, work.Y, work.k, work.scratch, work.u
    n, inputs = len(x), u.shape[1]
    per_h = 1.0 / get(work.h, 0)
    for i in range(n):
        state, memory = get(x, i), splat(0.0)
        for earlier in range(stage):
            k_earlier = get(k, i * STAGES + earlier)
            state += STATE[stage, earlier] * k_earlier
            memory += MEMORY[stage, earlier] * k_earlier
        put(Y, i, state)
        rate = (state * (1 / GAMMA) + memory) * per_h
        put(k, i * STAGES + stage, rate)
        put(z, i, pencil.unit_mass[i] * rate)
    for column, j in enumerate(work.driven):
        drive = get(u, stage * inputs + j) + SLOPE[stage] * get(u, STAGES * inputs + j)
        for i in range(n):
            put(z, i, get(z, i) + get(work.B, column * n + i) * drive)
    for term, role in enumerate(pencil.role):
        theta = get(work.theta, term)
        if role == MASS:
            for i in range(n):
                put(scratch, i, theta * get(k, i * STAGES + stage))
        elif role >= 0 and work.varies[role]:
            change = theta * (get(u, stage * inputs + role) - get(u, role))
            slope = theta * SLOPE[stage] * get(u, STAGES * inputs + role)
            for i in range(n):
                put(scratch, i, change * get(Y, i) + slope * get(x, i))
        else:
            continue
        if pencil.is_dense:
            dense.add_product(pencil.term_values, np.int64(pencil.term_starts[term, 0]), n, scratch, z)
        else:
            sparse.add_product(pencil.term_starts[term], pencil.term_columns, pencil.term_values, scratch, z)
    if len(work.theta_H):
        for i in range(n):
            put(scratch, i, get(Y, i) - get(x, i))
        quadratic.add_remainder(H, work.theta_H, x, scratch, work.products, z)
    if pencil.is_dense:
        dense.solve(work.K, n, z)
    else:
        sparse.solve(work.K, pencil.starts, pencil.diagonal, pencil.columns, z)
    for i in range(n):
        put(k, i * STAGES + stage, get(z, i) - get(Y, i))


def aligned(*shape: int) -> np.ndarray:
    """Zeros with a last axis of lanes, each row in one cache line."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(*shape, LANES)
