"""`reduce(passive=True)`. A passive model's impedance has no negative real part, at any frequency."""

import numpy as np
import pytest
import scipy.sparse as sp
from literal import worst_output_error
from offset_models import laplacian, room, string, with_massless_nodes

import pbmor
from pbmor import BilinearSystem, PbmorError

RANGES = {"parameters": {"r": (0.1, 2)}, "input_range": 1, "time_scale": 5}


def line(n=40, **changes):
    """A transmission line, with its voltages and then its currents. Its units are those of a circuit board."""
    G, ends = sp.eye_array(n, n - 1) - sp.eye_array(n, n - 1, k=-1), np.eye(2 * n - 1)[:, [0, n - 1]]
    losses = sp.diags_array(np.r_[0.02 * ends[:n].sum(axis=1), np.zeros(n - 1)])
    A = {"1": sp.block_array([[None, -G], [G.T, None]]) - losses, "-r": sp.diags_array(np.arange(2 * n - 1) // n * 5.0)}
    E = sp.diags_array(np.r_[np.full(n, 1e-12), np.full(n - 1, 2.5e-9)])
    return BilinearSystem(**{"E": E, "A": A, "B": ends, "C": ends.T, **RANGES, "time_scale": 3e-8} | changes)


def with_a_bare_port():
    """Its first node has no capacitor, so eliminating that moves C away from B'."""
    E = line().matrices(1).E.copy()
    E[0, 0] = 0
    return line(E=E)


def flow(n=80):
    """Symmetric in units that grow along it, which a passive projection must not take."""
    A = {"-r": 200 * laplacian(n), "50": sp.eye_array(n, k=-1) - sp.eye_array(n)}
    return BilinearSystem(A=A, B=np.eye(n)[:, [5, 40]], C=np.eye(n)[[40, 5]] / 3, **RANGES)


def insulated(n=50):
    K = laplacian(n)
    K[0, 0] = K[-1, -1] = 1
    return BilinearSystem(
        E=sp.diags_array(np.linspace(1, 9, n)), A={"-r": 500 * K}, B=np.eye(n)[0], C=np.eye(n)[0], **RANGES
    )


MODELS = {
    "line": line,
    "bare port": with_a_bare_port,
    "flow": flow,
    "insulated": insulated,
    "offsets": lambda: room(C=np.eye(40)[[0, 20]]),
    "constraints": lambda: with_massless_nodes(parametric=False, C=np.eye(30)[[0, 4]])[0],
    "structure": lambda: string(C=None, C_velocity=np.eye(30)[10]),
    "battery": lambda: pbmor.models.battery(3, 2),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_impedance_is_positive_real_across_the_ranges(name):
    fom, rng = MODELS[name](), np.random.default_rng(0)
    rom = pbmor.reduce(fom, tolerance=1e-2, passive=True, estimate=False)
    assert (rom.provenance["passive"], rom.order < fom.order) == (True, True)
    inputs, outputs = np.transpose(rom.provenance["ports"])
    for p in fom.parameters.random(4, rng):
        u = rng.uniform(*fom.input_range.T)
        at = rom.matrices(p, inputs=u)
        resting = np.clip(0, *fom.input_range.T)
        signals = [f"{a} + {b - a}*sin({4 / fom.time_scale}*t)^2" for a, b in zip(resting, u, strict=True)]
        for w in np.logspace(-2, 5, 60) / fom.time_scale:
            Z = (at.C @ np.linalg.solve(1j * w * at.E - at.frozen(u), at.B) + at.D)[np.ix_(outputs, inputs)]
            assert np.linalg.eigvalsh(Z + Z.conj().T).min() > -1e-9 * np.abs(Z).max()
        assert worst_output_error(fom, rom, signals, fom.time_scale, [p]) < 1e-2


def test_only_with_the_option_is_no_low_order_active():
    def least_loss(order, **options):
        Z = pbmor.reduce(line(), order=order, estimate=False, **options).frequency_response(np.logspace(6, 12, 99), 0.1)
        return np.linalg.eigvalsh(Z + Z.conj().mT).min() / np.abs(Z).max()

    assert min(least_loss(order) for order in (3, 5, 8)) < -1e-5
    assert min(least_loss(order, passive=True) for order in (3, 5, 8)) > -1e-12


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"C": np.eye(79)[[1, 2]]}, "no output is an input's own"),
        ({"C": np.eye(79)[[0, 2]]}, "the input 'u2' has no output of its own"),
        ({"C": -np.eye(79)[[0, 39]]}, "no output is an input's own"),
        ({"parameters": {"r": (-0.01, 2)}}, r"A is not dissipative \(r = -0.01\)"),
        ({"N": [-sp.eye_array(79), None]}, r"A is not dissipative \(r = .*, u1 = -1\)"),
        (
            {
                "B": {"r - 0.2": np.eye(79)[0]},
                "C": {"abs(r - 0.2)": np.eye(79)[0]},
                "N": None,
                "D": None,
                "input_range": 1,
            },
            r"C is not B' \(r = 0.1\)",
        ),
        ({"D": -np.eye(2)}, "D is not dissipative"),
        ({"E": sp.eye_array(79) + 0.1 * sp.eye_array(79, k=1)}, "E is not symmetric"),
        ({"pointwise": [{"law": "-v**3", "of": {"v": np.eye(79)}, "into": np.eye(79)}]}, "cannot show that"),
    ],
)
def test_a_model_that_is_not_passive_is_refused_with_the_reason(changes, reason):
    with pytest.raises(PbmorError, match=f"passive=True needs .*{reason}"):
        pbmor.reduce(line(**changes), order=6, passive=True)
