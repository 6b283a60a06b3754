"""Seeded random models that mix pbmor's features, each with a demand on `reduce` and with runs to check the result in.

The runs share no code with the trials that `reduce` draws itself.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import pbmor

ROOM = 295.0  # kelvin
SAMPLES = 2000  # of a drive, over the time scale. A narrow pulse lasts as long as one of them
RUNS = ("holds", "switching", "narrow pulses", "drive")


class Member(NamedTuple):
    kind: str
    fom: pbmor.BilinearSystem
    demand: dict  # the options of `reduce`
    has_level: bool  # then an error counts against an output's movement about its mean


def links(count, starts, ends, conductances):
    """Return the Laplacian of those links between so many nodes."""
    nodes = sp.eye_array(count, format="csr")
    drops = nodes[starts] - nodes[ends]
    return sp.csr_array(drops.T @ sp.diags_array(np.broadcast_to(conductances, len(starts))) @ drops)


def spot(count, where):
    return np.bincount(np.atleast_1d(where), minlength=count) / np.size(where)


def diagonal(entries):
    return sp.diags_array(entries, format="csr")


def law_at(count, nodes, law, name):
    """Return a law that acts on each of those nodes, and is shared out among them."""
    chosen = sp.eye_array(count, format="csr")[nodes]
    return {"law": law, "of": {name: chosen}, "into": chosen.T / len(nodes)}


def board(rng, size):
    """A circuit board in stripes of several materials, with two hot parts and a cooled rim."""
    side = round(size**0.5)
    n = side**2
    nodes = np.arange(n).reshape(side, side)
    starts = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()]
    ends = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()]
    stripe = nodes.ravel() * 4 // n
    contrast = rng.choice([2, 25])
    conductances = 3 * (contrast ** rng.uniform(-1, 1, 4))[stripe[starts]]
    capacities = 200 / n * (contrast ** rng.uniform(-1, 1, 4))[stripe]
    parts = rng.choice(nodes[:, 1:].ravel(), 3, replace=False)
    rim = spot(n, nodes[:, 0])
    is_even = stripe[starts] % 2 == 0
    A = {"-k": links(n, starts, ends, conductances * is_even), "-1": links(n, starts, ends, conductances * ~is_even)}
    f = {"first": spot(n, parts[0]), "second": spot(n, parts[1])}
    inputs = {"first": (0, 15), "second": (0, 6)}
    cooling = "h"
    if rng.random() < 0.5:
        cooling = "(h + 6*fan**0.7)"
        inputs["fan"] = (0, 1)
    A[f"-{cooling}"] = diagonal(rim)
    level = rng.choice([0, ROOM])
    terms = {"x0": level} if level else {}
    if level:
        f[f"{level}*{cooling}"] = rim
    if rng.random() < 0.3:
        terms["pointwise"] = [law_at(n, np.arange(0, n, 3), f"-2e-8*((T + {ROOM - level})**4 - {ROOM}**4)", "T")]
    elif rng.random() < 0.4:
        capacities[rng.choice(np.setdiff1d(nodes, parts), n // 6, replace=False)] = 0
    terms |= {"E": diagonal(capacities), "A": A, "f": f, "C": np.array([spot(n, parts[0]), spot(n, parts[2])])}
    terms |= {"parameters": {"k": (0.4, 2.5, "log"), "h": (0.5, 2)}, "time_scale": 10 ** rng.uniform(1.5, 3.3)}
    return terms, inputs


def duct(rng, size):
    """A flow along a heated wall. In half of the ducts it carries a substance, which reacts and gives off heat."""
    reacts = rng.random() < 0.5
    cells = size // 2
    n = 2 * cells
    fluid = np.arange(cells)
    other = cells + fluid  # the wall's temperatures, or the substance's concentrations
    upwind = cells * (sp.eye_array(cells) - sp.eye_array(cells, k=-1))
    mixing = cells**2 * links(
        n, np.r_[fluid[:-1], other[:-1]], np.r_[fluid[1:], other[1:]], 10 ** rng.uniform(-2.5, -1.3)
    )
    inputs = {"inlet": (0, 30), "heater": (0, 20)}
    parameters = {"g": (0.5, 4)}
    speed = rng.choice(["pump", "speed"])
    (inputs if speed == "pump" else parameters)[speed] = (0.4, 1)
    A = {f"-{speed}": sp.block_diag([upwind, reacts * upwind], format="csr"), "-1": mixing}
    f = {f"{speed}*inlet": cells * spot(n, 0)}
    heated = slice(cells // 5, cells // 2)
    terms = {"C": np.array([spot(n, fluid[-1]), spot(n, other[cells // 2])])}
    if reacts:
        T = sp.eye_array(n, format="csr")[fluid]
        c = sp.eye_array(n, format="csr")[other]
        f |= {speed: cells * spot(n, other[0]), "heater": cells / 3 * spot(n, fluid[heated])}
        terms["pointwise"] = [{"law": "0.3*g*c*exp(T/60)", "of": {"T": T, "c": c}, "into": 8 * T.T - c.T}]
    else:
        A["-g"] = links(n, fluid, other, 1.0)
        f["heater"] = cells / 3 * spot(n, other[heated])
    return terms | {"A": A, "f": f, "parameters": parameters, "time_scale": 10 ** rng.uniform(0.8, 1.8)}, inputs


def mast(rng, size):
    """A row of masses and springs that stands on the ground, and is pushed near its top."""
    n = size // 2
    masses = rng.uniform(0.6, 1.6, n) / n
    K = links(n, np.arange(n - 1), np.arange(1, n), n * rng.uniform(0.6, 1.6, n - 1)) + diagonal(n * spot(n, 0))
    damping = {"1": 10 ** rng.uniform(-2.2, -1.2) * K + diagonal(0.15 * masses)}
    inputs = {"push": (-1, 1)}
    terms = {"f": {"push": spot(n, rng.integers(2 * n // 3, n))}}
    if rng.random() < 0.4:
        inputs["brake"] = (0, 1)
        damping["0.7*brake"] = diagonal(spot(n, n // 3))
    if rng.random() < 0.25:
        terms["pointwise"] = [law_at(n, np.arange(n // 3, n, n // 3), "-q**3", "q")]
    terms |= {"mass": diagonal(masses), "stiffness": {"s": K}, "damping": damping}
    terms |= {"C": np.array([spot(n, n - 1), spot(n, n // 2)])}
    return terms | {"parameters": {"s": (0.8, 1.4)}, "time_scale": 10 ** rng.uniform(1, 1.8)}, inputs


def wiring(rng, size):
    """A branching net of resistors and capacitors, in SI units, with a port at each end."""
    n = size
    ends = np.arange(1, n)
    starts = np.maximum(ends - rng.integers(1, 5, n - 1), 0)
    capacitances = 2e-13 * rng.choice([3, 60]) ** rng.uniform(-1, 1, n)
    G = links(n, starts, ends, 0.05 * 8 ** rng.uniform(-1, 1, n - 1))
    ports = np.array([spot(n, 0), spot(n, n - 1)])
    terms = {
        "E": diagonal(capacitances),
        "A": {"-g": G, "-load": diagonal(spot(n, 2 * n // 3))},
        "B": ports.T,
        "C": ports,
    }
    terms["parameters"] = {"g": (0.6, 1.8), "load": (2e-4, 1e-2, "log")}
    terms["time_scale"] = capacitances.sum() * 10 ** rng.uniform(2.3, 3.8)
    return terms, {"near": (-2e-3, 2e-3), "far": (0, 1e-3)}


def member(seed, size=None):
    """Return the model of that seed. A size replaces the number of states that it would draw."""
    rng = np.random.default_rng([seed, 0])
    drawn_size = rng.choice([100, 100, 100, 160, 160, 160, 260, 260, 700, 1400])
    kind = (board, duct, mast, board, wiring)[seed % 5]
    terms, inputs = kind(rng, size or drawn_size)
    build = pbmor.models.second_order if kind is mast else pbmor.BilinearSystem
    fom = build(**terms, input_names=list(inputs), input_range=list(inputs.values()))
    demand = {"tolerance": float(rng.choice([1e-2, 1e-3]))}
    if rng.random() < 0.3:
        y = fom.simulate(fom.input_range[:, 1], np.linspace(0, fom.time_scale, 101), random_point(fom, rng))
        demand = {"peak_error": (np.ptp(y, axis=0) / 300).tolist()}
    if rng.random() < 0.3:
        demand["steady_state"] = True
    if kind is wiring and rng.random() < 0.6:
        demand["passive"] = True
    return Member(kind.__name__ + " with a law" * ("pointwise" in terms), fom, demand, "x0" in terms)


def random_point(fom, rng):
    """The ends of a range are the likeliest."""
    return {name: bounds[0] + (bounds[1] - bounds[0]) * rng.beta(0.4, 0.4) for name, bounds in fom.parameters.items()}


def run(fom, name, rng):
    """Return the arguments of `simulate` for a run of that kind, over the time scale."""
    low, high = fom.input_range.T
    knots = np.linspace(0, 1, SAMPLES + 1)
    if name == "drive":
        shares = np.clip(rng.normal(0.5, 0.3, (SAMPLES + 1, fom.inputs)), 0, 1)
    else:
        if name == "holds":
            edges = np.r_[0, np.sort(rng.random(3)), 1]
            levels = rng.random((4, fom.inputs))
        else:
            pulses, width = (25, 0.008) if name == "switching" else (8, 1 / SAMPLES)
            edges = np.r_[np.add.outer(np.arange(pulses) / pulses, [0, width]).ravel(), 1]
            levels = np.tile(rng.random(fom.inputs) * (name == "switching"), (2 * pulses, 1))
            levels[::2, 0] = 1
            levels[1::2, 0] = -low[0] / (high[0] - low[0])
        knots = edges.repeat(2)[1:-1]
        shares = levels.repeat(2, axis=0)
    inputs = [(fom.time_scale * knots, values) for values in (low + shares * (high - low)).T]
    times = fom.time_scale * (np.arange(3 * SAMPLES) + 0.5) / (3 * SAMPLES)
    return {"inputs": inputs, "times": times, "p": random_point(fom, rng), "tolerance": 1e-5}


def runs_of(one, seed):
    rng = np.random.default_rng([seed, 1])
    return [run(one.fom, name, rng) for name in RUNS]


def excess(one, exact, reduced):
    """Return the largest error of any output in a run, as a multiple of what was asked for."""
    if "peak_error" in one.demand:
        return (np.abs(reduced - exact).max(axis=0) / one.demand["peak_error"]).max()
    sizes = np.linalg.norm(exact - one.has_level * exact.mean(axis=0), axis=0)
    return (np.linalg.norm(reduced - exact, axis=0) / sizes).max() / one.demand["tolerance"]
