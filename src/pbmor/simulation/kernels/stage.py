"""One stage of Rodas5P for eight systems at once.

The factors are those of K = sigma E - A - sum_j u_j N_j - J(x), where sigma = 1 / (h GAMMA) and J is the Jacobian of
the quadratic term. Solving for z_i = Y_i + k_i in place of the usual k_i needs no product with A:

    K z_i = E (sigma Y_i + sum_l MEMORY[i, l] k_l / h) + sum_j N_j (du_j Y_i + h SLOPE[i] u_j' x)
            + B (u + h SLOPE[i] u') + H (Y_i kron Y_i) - J(x) Y_i

Pointwise laws add their slopes to J, and to the right side what `law_programs.py` derives.
"""

from typing import Any, NamedTuple

import numpy as np

from pbmor.compile import helper
from pbmor.simulation.kernels import dense, laws, quadratic, sparse
from pbmor.simulation.kernels.lanes import get, put, zeros
from pbmor.simulation.kernels.laws import Laws, LawWork
from pbmor.simulation.kernels.tableau import GAMMA, MEMORY, SLOPE, STAGES, STATE

# Roles of the terms of E and A; a term of N_j has the role j.
MASS = -2
STIFFNESS = -1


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
    laws: Laws | None  # with None, the kernel is compiled without them


class Work(NamedTuple):
    """Eight samples in flight: the last axis of each array holds the lanes.

    There is one block for the state, and one for each of its tangents.
    """

    indices: tuple[int, ...]  # of the lanes. Without them, Numba's quick look at the types would miss narrow arrays
    theta: np.ndarray  # (blocks * terms,)
    factors: np.ndarray  # (terms,): sigma, -1 or -u_j, by which each enters K
    weights: np.ndarray  # (terms,): those times theta
    depends: np.ndarray  # (tangents, terms): whether the term depends on that parameter; no lanes
    theta_H: np.ndarray  # (blocks * terms of H,)
    products: np.ndarray  # (pairs,), or n for each term of H if that is more
    B: np.ndarray  # (blocks * entries,): in compressed columns, since each of many inputs acts on few states
    B_starts: np.ndarray  # (inputs + 1,); no lanes
    B_rows: np.ndarray  # (entries,); no lanes
    h: np.ndarray  # (1,)
    u: np.ndarray  # (STAGES + 1, inputs): u at each stage, then h u'
    varies: np.ndarray  # (inputs,); no lanes
    x: np.ndarray  # (blocks * n,)
    z: np.ndarray  # likewise: ends as the next state
    Y: np.ndarray  # likewise: the state at this stage
    rate: np.ndarray  # likewise: what E multiplies
    scratch: np.ndarray  # (n,)
    k: np.ndarray  # (blocks * n, STAGES)
    K: np.ndarray  # (slots,): the factors
    sums: np.ndarray  # (3,): squares of the next state, of its error, and of the growth of the pivots
    laws: LawWork


@helper
def state_stage(pencil: Pencil, H: quadratic.Quadratic, work: Work, stage: int) -> None:
    x = work.x
    Y = work.Y
    scratch = work.scratch
    n = len(pencil.unit_mass)
    begin_stage(pencil, work, stage, 0)
    for term, role in enumerate(pencil.role):
        theta = get(work.theta, term)
        if role == MASS:
            for i in range(n):
                put(scratch, i, theta * get(work.rate, i))
        elif role >= 0 and work.varies[role]:
            by_Y, by_x = coupling(work, stage, role)
            by_Y = theta * by_Y
            by_x = theta * by_x
            for i in range(n):
                put(scratch, i, by_Y * get(Y, i) + by_x * get(x, i))
        else:
            continue
        add_term(pencil, work, term, 0)
    if len(H.first):
        for i in range(n):
            put(scratch, i, get(Y, i) - get(x, i))
        quadratic.remainder_products(H, work.theta_H, x, scratch, work.products)
        quadratic.add_products(H, work.products, work.z)
    run_laws(pencil.laws, work, laws.STAGE, stage, 0)
    end_stage(pencil, work, stage, 0)


@helper
def run_laws(given: Laws | None, work: Work, program: int, stage: int, block: int) -> None:
    """Add what that program of the pointwise laws gives to that block of z."""
    if given is not None:
        first = block * len(work.scratch)
        vectors = work.x, work.Y, work.z, work.x[first:], work.Y[first:]
        laws.run(given, work.laws, program, vectors, work.u, stage, block, work.z[first:])


@helper
def begin_stage(pencil: Pencil, work: Work, stage: int, block: int) -> None:
    """Find Y and the rate, and start z with what needs no matrix."""
    z = work.z
    u = work.u
    n = len(pencil.unit_mass)
    first = block * n
    inputs = u.shape[1]
    per_h = 1.0 / get(work.h, 0)
    for i in range(first, first + n):
        state = get(work.x, i)
        memory = zeros(z)
        for earlier in range(stage):
            k_earlier = get(work.k, i * STAGES + earlier)
            state += STATE[stage, earlier] * k_earlier
            memory += MEMORY[stage, earlier] * k_earlier
        put(work.Y, i, state)
        rate = (state * (1 / GAMMA) + memory) * per_h
        put(work.rate, i, rate)
        put(z, i, pencil.unit_mass[np.uint64(i - first)] * rate)
    B = work.B[block * len(work.B_rows) :]
    z = z[first:]
    for j in range(inputs):
        drive = get(u, stage * inputs + j) + SLOPE[stage] * get(u, STAGES * inputs + j)
        for entry in range(work.B_starts[j], work.B_starts[j + 1]):
            put(z, work.B_rows[entry], get(z, work.B_rows[entry]) + get(B, entry) * drive)


@helper
def coupling(work: Work, stage: int, j: int) -> tuple[Any, Any]:
    """The weights of Y and of x in what N_j multiplies."""
    u = work.u
    inputs = work.u.shape[1]
    return get(u, stage * inputs + j) - get(u, j), SLOPE[stage] * get(u, STAGES * inputs + j)


@helper
def add_term(pencil: Pencil, work: Work, term: int, block: int) -> None:
    """Add the term's matrix times `scratch` to that block of z."""
    n = len(pencil.unit_mass)
    z = work.z[block * n :]
    if pencil.is_dense:
        dense.add_product(pencil.term_values, np.int64(pencil.term_starts[term, 0]), n, work.scratch, z)
    else:
        sparse.add_product(pencil.term_starts[term], pencil.term_columns, pencil.term_values, work.scratch, z)


@helper
def end_stage(pencil: Pencil, work: Work, stage: int, block: int) -> None:
    n = len(pencil.unit_mass)
    first = block * n
    if pencil.is_dense:
        dense.solve(work.K, n, work.z[first:])
    else:
        sparse.solve(work.K, pencil.starts, pencil.diagonal, pencil.columns, work.z[first:])
    for i in range(first, first + n):
        put(work.k, i * STAGES + stage, get(work.z, i) - get(work.Y, i))
