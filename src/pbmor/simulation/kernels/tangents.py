"""A Rodas5P stage, differentiated by each parameter. That is the same method on the sensitivity equations.

If the stage is K z = F, its tangent solves K dz = dF - dK z, by the same factors. In `Work`, the tangents are further
blocks of the states, and the coefficients' derivatives further blocks of those.
"""

from pbmor.compile import helper
from pbmor.simulation.kernels import laws, quadratic
from pbmor.simulation.kernels.lanes import get, put
from pbmor.simulation.kernels.quadratic import Quadratic
from pbmor.simulation.kernels.stage import MASS, Pencil, Work, add_term, begin_stage, coupling, end_stage, run_laws


@helper
def tangent_stage(pencil: Pencil, H: Quadratic, work: Work, stage: int, block: int) -> None:
    """After the state's own stage."""
    n = len(pencil.unit_mass)
    terms = len(pencil.role)
    first = block * n
    begin_stage(pencil, work, stage, block)
    for term, role in enumerate(pencil.role):
        theta = get(work.theta, term)
        slope = get(work.theta, block * terms + term)
        by_z = slope * get(work.factors, term)
        if role == MASS:
            for i in range(n):
                own = theta * get(work.rate, first + i) + slope * get(work.rate, i)
                put(work.scratch, i, own - by_z * get(work.z, i))
        elif role >= 0 and work.varies[role]:
            by_Y, by_x = coupling(work, stage, role)
            for i in range(n):
                own = theta * (by_Y * get(work.Y, first + i) + by_x * get(work.x, first + i))
                own += slope * (by_Y * get(work.Y, i) + by_x * get(work.x, i))
                put(work.scratch, i, own - by_z * get(work.z, i))
        elif work.depends[block - 1, term]:
            for i in range(n):
                put(work.scratch, i, -1.0 * by_z * get(work.z, i))
        else:
            continue
        add_term(pencil, work, term, block)
    if len(H.first):
        _pair_products(H, work, n, block)
        quadratic.add_products(H, work.products, work.z[first:])
    run_laws(pencil.laws, work, laws.TANGENT, stage, block)
    end_stage(pencil, work, stage, block)


@helper
def _pair_products(H: Quadratic, work: Work, n: int, block: int) -> None:
    """The derivative of H (d kron d - x kron x) + J(x) z at a fixed z, where d = Y - x."""
    x = work.x
    Y = work.Y
    z = work.z
    first = block * n
    terms = len(H.term_starts) - 1
    for term in range(terms):
        theta = get(work.theta_H, term)
        slope = get(work.theta_H, block * terms + term)
        for pair in range(H.term_starts[term], H.term_starts[term + 1]):
            j = H.first[pair]
            k = H.second[pair]
            x_j = get(x, j)
            x_k = get(x, k)
            s_j = get(x, first + j)
            s_k = get(x, first + k)
            d_j = get(Y, j) - x_j
            d_k = get(Y, k) - x_k
            e_j = get(z, j) - x_j
            e_k = get(z, k) - x_k
            by_state = d_j * (get(Y, first + k) - s_k) + (get(Y, first + j) - s_j) * d_k + s_j * e_k + e_j * s_k
            by_coefficient = d_j * d_k + x_j * e_k + get(z, j) * x_k
            put(work.products, pair, theta * by_state + slope * by_coefficient)
