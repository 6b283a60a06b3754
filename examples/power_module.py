"""How hot do a power module's chips get over an hour that was logged at 1 kHz?

Two chips on a ceramic substrate and a copper baseplate, from scikit-fem. The script also makes up the log, in which the
chips conduct in turns, and leaves it in hour.csv beside the full model in module.npz.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import skfem
from skfem.models.poisson import laplace, mass, unit_load

import pbmor

# From the coolant up: the thickness in mm, the conductivity in W/(m K), and the heat capacity in J/(m^3 K).
COPPER, SOLDER, ALUMINA, SILICON = (390, 3.4e6), (55, 1.7e6), (25, 3.1e6), (125, 1.6e6)
LAYERS = [
    (3, *COPPER),
    (0.2, *SOLDER),
    (0.3, *COPPER),
    (0.4, *ALUMINA),
    (0.3, *COPPER),
    (0.1, *SOLDER),
    (0.2, *SILICON),
]
CHIP_CENTRES, CHIP_SIDE = [(14e-3, 15e-3), (32e-3, 15e-3)], 12e-3


def is_over(chip: tuple[float, float], x: np.ndarray) -> np.ndarray:
    return np.all(np.abs(x[:2].T - chip).T < CHIP_SIDE / 2, axis=0)


levels = 1e-3 * np.cumsum([0, *(layer[0] for layer in LAYERS)])
heights = np.interp(np.arange(2 * len(LAYERS) + 1) / 2, range(len(levels)), levels)
mesh = skfem.MeshHex.init_tensor(np.linspace(0, 48e-3, 25), np.linspace(1e-3, 29e-3, 15), heights)
mesh = mesh.restrict(lambda x: (x[2] < levels[-3]) | is_over(CHIP_CENTRES[0], x) | is_over(CHIP_CENTRES[1], x))
basis = skfem.Basis(mesh, skfem.ElementHex1(), intorder=2)

M, K = 0, 0
for (_, conductivity, capacity), bottom, top in zip(LAYERS, levels, levels[1:], strict=False):
    layer = basis.with_elements(lambda x, bottom=bottom, top=top: (bottom < x[2]) & (x[2] < top))
    M += capacity * mass.assemble(layer)
    K += conductivity * laplace.assemble(layer)
cooled = basis.boundary(lambda x: x[2] == 0)
tops = [basis.boundary(lambda x, chip=chip: np.isclose(x[2], levels[-1]) & is_over(chip, x)) for chip in CHIP_CENTRES]
heating = np.array([unit_load.assemble(top) / CHIP_SIDE**2 for top in tops])

fom = pbmor.BilinearSystem(
    E=M,
    A={"-1": K, "-h": mass.assemble(cooled)},
    B=heating.T,
    C=heating,
    parameters={"h": (2000, 20000, "log")},  # the coolant's film coefficient
    input_names=["upper [W]", "lower [W]"],
    output_names=["upper chip [K]", "lower chip [K]"],
    input_range=[0, 250],
    time_scale=10,
)
fom.save("module.npz")
rom = pbmor.reduce(fom, tolerance=1e-4)

# The load changes every few seconds. Near standstill, one chip carries it for a long time.
rng, t = np.random.default_rng(0), np.arange(3_600_001) / 1000
load = np.interp(t, np.arange(0, 3601, 20), 250 * rng.uniform(0.2, 1, 181) ** 2)
frequency = np.interp(t, np.arange(0, 3601, 150), 50 * rng.uniform(0, 1, 25) ** 2)
current = np.sin(2 * np.pi * np.cumsum(frequency) / 1000)
losses = {"upper [W]": load * np.maximum(current, 0) ** 2, "lower [W]": load * np.minimum(current, 0) ** 2}
pyarrow.csv.write_csv(pa.table({"time [s]": t} | {name: loss.round(2) for name, loss in losses.items()}), "hour.csv")

log = pd.read_csv("hour.csv", engine="pyarrow")
y = rom.simulate(log, log["time [s]"], p={"h": 5000})

# Every 100th sample would miss the peaks, so each second is drawn from its lowest to its highest temperature.
hotter = y.max(axis=1)
seconds, peak = hotter[1:].reshape(3600, 1000), hotter.argmax()
figure, (whole, close) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=[5, 2], sharey=True, layout="constrained")
whole.fill_between(np.arange(3600) / 60, seconds.min(axis=1), seconds.max(axis=1), color="C3", linewidth=0.6)
whole.set(xlabel="time [min]", ylabel="above the coolant [K]", title=f"The hotter chip, up to {hotter[peak]:.1f} K")
around = slice(peak - 1500, peak + 1500)
close.plot(t[around] - t[peak], y[around], label=rom.output_names)
close.set(xlabel="time from the peak [s]", title="Both chips")
close.legend(loc="lower center")
figure.savefig("power_module.png")
