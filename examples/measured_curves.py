"""How hot does a chip get at any speed of its fan, if only heating curves at six speeds were measured?"""

import matplotlib.pyplot as plt
import numpy as np

import pbmor

# A simulated heat sink and some noise stand in for the bench.
bench = pbmor.models.heat_sink(refine=1)
MATERIALS = {"k_chip": 60, "k_sink": 220, "h0": 12}
rng = np.random.default_rng(0)
times = np.geomspace(1e-2, 2000, 300)
fans = np.geomspace(20, 250, 6)
curves = np.array([bench.simulate([40, fan], times, MATERIALS)[:, 0] for fan in fans])
curves += rng.normal(0, 0.1, curves.shape)

model = pbmor.identify(times=times, steps=curves / 40, points=fans, parameters={"fan": (20, 250, "log")}, passive=True)
print(f"{model.order} states. Error at a speed that is left out: {model.provenance['left_out_error']:.1%}")
R, C = model.foster(70, terms=3)
print(f"For the datasheet, at 70: R = {R.round(3)} K/W, and tau = {(R * C).round(2)} s")

t = np.linspace(0, 300, 601)
pulses = "50*(mod(t, 60) < 20)"
y = model.simulate([pulses], t, 70)[:, 0]
exact = bench.simulate([pulses, 70], t, MATERIALS)[:, 0]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for fan, curve in zip(fans, curves, strict=True):
    left.semilogx(times, curve, ".", markersize=2, label=f"fan {fan:.0f}")
left.plot(times, model.simulate([40], times, fans[:, None])[..., 0].T, color="black", linewidth=0.6)
left.set(xlabel="time [s]", ylabel="chip's rise [K]", title="Measured at 40 W, and fitted")
left.legend(markerscale=4)
right.plot(t, exact, linewidth=3, alpha=0.4, label="bench")
right.plot(t, y, color="black", linewidth=0.8, label="model")
right.set(xlabel="time [s]", title="Pulses at fan 70, which was not measured", ylim=(0, 1.2 * y.max()))
right.legend(ncols=2, loc="upper left")
figure.savefig("measured_curves.png")
