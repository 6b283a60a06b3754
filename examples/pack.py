"""How hot does the hottest cell of a pack get over a drive, if a controller runs the pump?

One cell and one cold plate are reduced. Then 48 of each are connected, with the coolant in series.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.signal import lfilter
from skfem.models import laplace, mass, unit_load

import pbmor

CELLS, SETPOINT = 48, 34


def block(size: tuple[float, ...], nodes: tuple[int, ...]) -> tuple:
    """Return a box's mass and stiffness matrices, and a function for the mean over the face at a coordinate."""
    mesh = skfem.MeshHex.init_tensor(*map(np.linspace, (0, 0, 0), size, nodes))
    basis = skfem.Basis(mesh, skfem.ElementHex1(), intorder=2)

    def face(axis: int, at: float) -> np.ndarray:
        weights = unit_load.assemble(basis.boundary(lambda x: np.isclose(x[axis], at)))
        return weights / weights.sum()

    return mass.assemble(basis), laplace.assemble(basis), face


M, K, face = block((0.15, 0.03, 0.1), (7, 3, 21))
cell = pbmor.BilinearSystem(
    E=2.2e6 * M,
    A=-25 * K,
    B=np.c_[M.sum(axis=1).A1 / M.sum(), face(2, 0)],
    C=[face(2, 0), face(2, 0.1)],
    x0=25,
    input_names=["losses [W]", "heat [W]"],
    output_names=["bottom [°C]", "top [°C]"],
    input_range=[(0, 40), (-50, 20)],
    time_scale=1800,
)

# The water passes the plate so quickly that it needs no state: it takes a share of the gap to the plate's underside.
M, K, face = block((0.15, 0.03, 0.006), (21, 5, 4))
wet = face(2, 0)
FILM = "4180*flow*effectiveness(flow)"  # W/K
plate = pbmor.BilinearSystem(
    E=2.4e6 * M,
    A={"-1": 200 * K, f"-{FILM}": np.diag(wet)},
    B=np.c_[face(2, 0.006), 0 * wet, 0 * wet],
    f={f"{FILM}*inlet": wet},
    C={"1": [face(2, 0.006), 0 * wet], "effectiveness(flow)": [0 * wet, wet]},
    D={"1 - effectiveness(flow)": [[0, 0, 0], [0, 0, 1]]},
    x0=25,
    tables={"effectiveness": ([0.01, 0.02, 0.05, 0.1], [0.085, 0.075, 0.062, 0.055])},
    input_names=["heat [W]", "flow [kg/s]", "inlet [°C]"],
    output_names=["top [°C]", "outlet [°C]"],
    input_range=[(-20, 50), (0.01, 0.1), (20, 45)],
    time_scale=1800,
)


def pack_of(cell: pbmor.BilinearSystem, plate: pbmor.BilinearSystem, count: int) -> pbmor.BilinearSystem:
    """Connect so many of each."""
    pump = pbmor.models.pi_controller(gain=0.03, integral_time=200, limits=(0.01, 0.1))
    return pbmor.connect(
        parts={"cell": [cell] * count, "plate": [plate] * count, "pump": pump},
        links={
            "cell[k].losses": "R*current**2",
            "cell[k].heat": "G*(plate[k].top - cell[k].bottom)",
            "plate[k].heat": "-cell[k].heat",
            "plate[k].flow": "pump.command",
            "plate[k].inlet": "plate[k-1].outlet",
            "plate[0].inlet": 22,
            "pump.error": f"hottest - {SETPOINT}",
        },
        inputs={"current [A]": (-150, 150)},
        outputs={"hottest [°C]": "max(cell[:].top)", "coolest [°C]": "min(cell[:].top)", "flow": "pump.command"},
        parameters={"R": (1e-3, 1.7e-3), "G": (2, 6)},
    )


parts = [pbmor.reduce(part, peak_error=0.05) for part in (cell, plate)]
pack = pack_of(*parts, CELLS)

# A town, a climb and a town again, logged once a second.
t = np.arange(1801.0)
traffic = lfilter([0.1], [1, -0.9], np.random.default_rng(0).standard_normal(len(t)))
current = np.clip(np.interp(t, [0, 300, 400, 1100, 1200], [60, 60, 115, 115, 60]) + 100 * traffic, -150, 150)
run = [(t, current)], t, {"R": 1.5e-3, "G": 4}
y = pack.simulate(*run)
print(f"{pack.order} states stand for {pack.provenance['full_order']:,}. Hottest cell: {y[:, 0].max():.1f} °C")

figure, (above, middle, below) = plt.subplots(3, sharex=True, figsize=(7, 5), layout="constrained")
above.plot(t / 60, current, linewidth=0.6)
above.set(ylabel="current [A]")
middle.plot(t / 60, y[:, :2], label=["hottest cell", "coolest cell"])
middle.axhline(SETPOINT, color="black", linestyle=":", label="setpoint")
middle.set(ylabel="cell's top [°C]")
middle.legend(loc="lower right", ncols=3)
below.plot(t / 60, y[:, 2])
below.set(xlabel="time [min]", ylabel="flow [kg/s]", ylim=(0, 0.11))
figure.savefig("pack.png")
