"""Plots time against atoms: cargo bench --bench targets -- auto | python benches/plot_scaling.py"""

import sys

import matplotlib.pyplot as plt
import numpy as np

rows = [line.split() for line in sys.stdin]
atoms, direct, spme, prolate = np.array([row[:4] for row in rows if row and row[0].isdigit()], float).T
# Where the direct sum first falls behind the faster mesh, interpolated on the logarithmic axes.
lead = np.log(direct / np.minimum(spme, prolate))
after = int(np.argmax(lead > 0))
crossover = np.exp(np.interp(0, lead[max(after - 1, 0) : after + 1], np.log(atoms[max(after - 1, 0) : after + 1])))

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for times, label, marker in (
    (prolate, "prolate mesh", "o"),
    (spme, "classic SPME", "s"),
    (direct, "direct Ewald", "^"),
):
    axes.loglog(atoms, times, marker=marker, markersize=4, label=label)
axes.axvline(crossover, color="grey", linestyle=":", label=f"crossover, at {crossover:.0f} atoms")
axes.set(xlabel="atoms", ylabel="milliseconds for a step", title="Molten salt at a tolerance of 1e-4, one thread")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "docs/images/time-against-atoms.png", dpi=110)
