"""Draws the field of a row of line sources: python examples/green_field.py FILE.png. Needs matplotlib."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pme_rs

green = pme_rs.Green([[1, 0]], wavenumber=5.2, bloch=[2.0, 0])
x, y = np.meshgrid(np.linspace(-3.2, 3.2, 640), np.linspace(-2, 2, 400))
field = green(np.stack([x, y], axis=-1))

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
picture = axes.pcolormesh(x, y, field.real, cmap="RdBu_r", vmin=-0.35, vmax=0.35)
for order in green.orders:
    tip = 0.3 * np.array([order.along[0], order.across.real])
    axes.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "linewidth": 1.5})
    axes.text(
        tip[0],
        tip[1] + 0.05,
        f"order {order.indices[0]}",
        ha="center",
        va="bottom",
        bbox={"color": "white", "alpha": 0.8},
    )
axes.plot(range(-3, 4), [0] * 7, "k.")
axes.set(aspect="equal", xlabel="x / a", ylabel="y / a", title="Line sources with k a = 5.2 and a Bloch phase of 2")
figure.colorbar(picture, label="Re G", shrink=0.85)
figure.savefig(sys.argv[1], dpi=90)
