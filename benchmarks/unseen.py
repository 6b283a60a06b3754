"""Inputs of kinds that `reduce` does not draw, and the error of each output on its own under them."""

import numpy as np

TIMES = 201
ROUNDS = 2  # of all shapes, each with new random settings
POINTS, POINTS_WHEN_LARGE = 8, 2  # per input
LARGE_ORDERS = range(2000, 40_000)  # beyond them is only the RC ladder, which is quick to simulate


# Each shape runs between 0 and 1, as an expression in the share `s` of the horizon or as samples.
def square_wave(rng):
    return f"(sin({2 * np.pi * rng.uniform(1, 8)}*{{s}} + {rng.uniform(0, 6)}) > 0)"


def short_pulse(rng):
    start = rng.uniform(0, 0.6)
    return f"pulse({{s}}, {start}, {start + rng.uniform(0.02, 0.1)})"


def chirp(rng):
    return f"sin({rng.uniform(5, 30)}*{{s}}^2)^2"


def ramp(rng):
    return f"min({rng.uniform(1, 3)}*{{s}}, 1)"


def noise(rng):
    return rng.random(50)


SHAPES = [square_wave, short_pulse, chirp, ramp, noise]


def signal(shape, low, high, horizon):
    if isinstance(shape, str):
        return f"{low} + {high - low}*{shape}".format(s=f"(t/{horizon})")
    return np.linspace(0, horizon, len(shape)), low + (high - low) * shape


def drives(entry, seed):
    """Arguments of `simulate`. In the first round all inputs have one shape, and in the others they are mixed."""
    fom, horizon, input_range = entry
    rng = np.random.default_rng(seed)
    count = POINTS_WHEN_LARGE if fom.order in LARGE_ORDERS else POINTS
    for round_number in range(ROUNDS):
        for first in range(len(SHAPES)):
            shapes = [SHAPES[(first + round_number * j) % len(SHAPES)](rng) for j in range(fom.inputs)]
            inputs = [signal(shape, *bounds, horizon) for shape, bounds in zip(shapes, input_range, strict=True)]
            yield inputs, np.linspace(0, horizon, TIMES), fom.parameters.random(count if fom.parameters else 1, rng)


def outputs(system, entry, seed):
    """Shape (drives, points, times, outputs)."""
    return np.array([system.simulate(*drive, tolerance=1e-5) for drive in drives(entry, seed)])


def output_errors(outputs, exact):
    """Relative L2 errors, with no floor under an output's size. Shape (drives, points, outputs)."""
    errors = np.linalg.norm(outputs - exact, axis=-2) / np.linalg.norm(exact, axis=-2)
    return np.nan_to_num(errors, nan=np.inf)
