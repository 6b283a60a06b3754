"""How a system is written down changes neither its outputs nor, beyond the tolerance, its reduced model's."""

import contextlib

import numpy as np
import pytest
import scipy.sparse as sp
from literal import RandomSystem, as_dense, heat_rod, relative, scipy_outputs

import pbmor
from pbmor.forms.units import scaling
from pbmor.models import advection_diffusion, rc_ladder

TIMES = np.linspace(0, 1, 41)
DECADES = 12  # each factor lies within this many decades of 1


def rod():
    M = as_dense(heat_rod(40).matrices())
    return M | {"N": [-3 * M["E"] * (np.arange(40) > 20), 0 * M["E"]]}


def springs(n=10):
    K = 900 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    A = np.block([[0 * K, np.eye(n)], [-K, -5 * np.eye(n) - 0.01 * K]])
    return as_dense(pbmor.BilinearSystem(A=A, B=np.eye(2 * n)[n], C=np.eye(2 * n)[[2, n + 4]]).matrices())


def cascade(n=20):
    """No coupling runs both ways."""
    return as_dense(
        pbmor.BilinearSystem(A=40 * (np.eye(n, k=-1) - np.eye(n)), B=np.eye(n)[0], C=np.eye(n)[9]).matrices()
    )


MODELS = {
    "rod": rod,
    "springs": springs,
    "cascade": cascade,
    "dense": lambda: RandomSystem(12).at([1.0, 0.5]) | {"D": np.zeros((2, 2))},
    "flow": lambda: as_dense(advection_diffusion(3).matrices([0.3, 0.2, 0.1, 2])),
    "carleman": lambda: as_dense(rc_ladder(4).matrices(5)),
}


class Disguise:
    """The same system in other units and another order, with every equation multiplied by some factor."""

    def __init__(self, M, seed, *, signals=True):
        rng, (outputs, n), inputs = np.random.default_rng(seed), M["C"].shape, M["B"].shape[1]

        def units(count, wanted=True):
            return 10 ** rng.uniform(-DECADES, DECADES, count) if wanted else np.ones(count)

        left = (units(n) * rng.choice([-1, 1], n))[:, None] * np.eye(n)[rng.permutation(n)]
        right = np.eye(n)[rng.permutation(n)] * units(n)
        (self.time,), self.input, self.output = units(1, signals), units(inputs, signals), units(outputs, signals)
        store = sp.csr_array if seed % 2 else np.asarray
        self.system = pbmor.BilinearSystem(
            E=left @ M["E"] @ right * self.time,
            A=store(left @ M["A"] @ right),
            N=[left @ N @ right / unit for N, unit in zip(M["N"], self.input, strict=True)],
            B=left @ M["B"] / self.input,
            C=self.output[:, None] * M["C"] @ right,
        )

    def outputs(self, model):
        """In the original units, under u_j = cos((j + 2) t) / 2."""
        inputs = [f"{unit / 2}*cos({j + 2}*t/{self.time})" for j, unit in enumerate(self.input)]
        return model.simulate(inputs, self.time * TIMES) / self.output


def exact_outputs(M):
    return scipy_outputs(M, lambda t: np.cos((np.arange(M["B"].shape[1]) + 2) * t) / 2, TIMES)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_outputs_and_transfer_functions(name, seed):
    M = MODELS[name]()
    disguise = Disguise(M, seed)
    assert relative(disguise.outputs(disguise.system), exact_outputs(M)) < 1e-5
    H = disguise.system.transfer_function([3j / disguise.time]) * disguise.input / disguise.output[:, None]
    assert relative(H, M["C"] @ np.linalg.solve(3j * M["E"] - M["A"], M["B"])) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_a_tolerance_holds(name, seed):
    M = MODELS[name]()
    disguise = Disguise(M, seed)
    usage = {"time_scale": disguise.time, "input_range": np.outer(disguise.input, [-0.5, 0.5])}
    rom = pbmor.reduce(disguise.system, tolerance=1e-3, **usage)
    plain = pbmor.reduce(pbmor.BilinearSystem(**M), tolerance=1e-3, time_scale=1, input_range=0.5)
    assert relative(disguise.outputs(rom), exact_outputs(M)) < 1e-3
    assert rom.order <= 1.5 * plain.order + 1


@pytest.mark.parametrize("name", ["rod", "springs"])
def test_what_is_guessed_follows_the_units(name):
    M = MODELS[name]()
    disguise = Disguise(M, seed=2)
    assert relative(disguise.outputs(pbmor.reduce(disguise.system, tolerance=1e-3)), exact_outputs(M)) < 1e-3


@pytest.mark.filterwarnings("ignore:the reduced model is unstable")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODELS)
def test_the_norm_and_the_other_methods(name, seed):
    """They weigh inputs and outputs as they are given, so only states and equations are disguised."""
    M = MODELS[name]()
    plain, disguised = pbmor.BilinearSystem(**M), Disguise(M, seed, signals=False).system
    assert disguised.h2_norm(terms=2) == pytest.approx(plain.h2_norm(terms=2), rel=1e-8)
    shifts = {"shifts": [2, 9], "subsystems": 1, "right": np.ones(plain.inputs), "left": np.ones(plain.outputs)}
    for options in ({"method": "balanced", "order": 4, "terms": 2}, {"method": "interpolation", **shifts}):
        H, expected = (pbmor.reduce(model, **options).transfer_function([5j]) for model in (disguised, plain))
        assert relative(H, expected) < 1e-6


def test_without_the_scaling_the_units_would_show(monkeypatch):
    M = rod()
    exact = pbmor.BilinearSystem(**M).h2_norm(terms=1)
    d = np.repeat([1, 1e14], 20)
    uneven = pbmor.BilinearSystem(
        E=M["E"] * d / d[:, None], A=M["A"] * d / d[:, None], B=M["B"] / d[:, None], C=M["C"] * d
    )
    monkeypatch.setattr(scaling, "scaling_of", lambda *_, **__: None)
    with contextlib.suppress(pbmor.PbmorError):
        assert uneven.h2_norm() != pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("model", [rc_ladder, advection_diffusion])
def test_good_units_are_left_alone(model):
    assert scaling.scaling_of(model(), for_projection=True) is None
