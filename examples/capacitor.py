"""Charges a capacitor of molten sodium chloride, and plots its potential. It needs `pip install . matplotlib`."""

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pme_rs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("plot", nargs="?", default="capacitor.png")
parser.add_argument("--steps", type=int, default=20_000)
arguments, rng = parser.parse_args(), np.random.default_rng(1)

# In eV, Å, atomic mass units and 10.18 fs.
VOLTAGE, EDGE, GAP, THERMAL_ENERGY, TIME_STEP, FRICTION = 3.0, 19.2, 47.0, 0.13, 0.5, 0.01
sheet, sites = np.indices((8, 8, 1)).reshape(3, -1).T * EDGE / 8, np.indices((6, 6, 14)).reshape(3, -1).T
positions = np.concatenate([sheet, sheet + np.array([0, 0, GAP]), sites * EDGE / 6 + np.array([0, 0, 2.7])])
electrodes, ions, signs = np.arange(128), np.arange(128, len(positions)), 1.0 - 2 * (sites.sum(1) % 2)
charges, masses = np.concatenate([np.zeros(128), signs]), np.where(signs > 0, 22.99, 35.45)[:, None]
cell, slab = np.diag([EDGE, EDGE, 0]), (True, True, False)
system: dict[str, Any] = {"widths": np.where(charges == 0, 0.55, 0), "units": "ev-angstrom"}

solver = pme_rs.Solver(positions, charges, cell, slab, tol=1e-4, threads=1, **system)
sigma = np.select([charges > 0, charges < 0], [2.35, 4.4], 3.0)
solver.add_lennard_jones(sigma, np.where(charges == 0, 0.05, 0.005), 9.0, modifier="shift")

velocities, kept = np.zeros((len(ions), 3)), np.exp(-FRICTION * TIME_STEP)
heights, profiles, stored = np.linspace(-3, GAP + 3, 200), [], []
for step in range(arguments.steps):
    # The crystal is melted and cooled again, before the voltage is switched on.
    heat, voltage = THERMAL_ENERGY * (2.5 if step < 1000 else 1), VOLTAGE if step >= 2000 else 0
    found = solver.equilibrate(positions, free=electrodes, groups=electrodes // 64, group_potentials={1: voltage})
    stored.append(found.group_charges[1])
    if step >= arguments.steps // 2 and step % 10 == 0:
        profiles.append(pme_rs.planar_average(heights, 2, positions, found.charges, cell, slab, **system))
    # Langevin dynamics, by leapfrog.
    noise = rng.normal(size=velocities.shape) * np.sqrt((1 - kept**2) * heat / masses)
    velocities = kept * velocities + noise + TIME_STEP * found.forces[ions] / masses
    positions[ions] += TIME_STEP * velocities
print(f"The positive plate holds {np.mean(stored[len(stored) // 2 :]):.2f} e.")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.plot(np.arange(len(stored)) * TIME_STEP * 0.01018, stored, linewidth=0.5)
left.set(xlabel="Time, ps", ylabel="Charge of the positive plate, e")
right.plot(heights, np.mean(profiles, axis=0))
right.axvline(0, color="grey", linestyle=":")
right.axvline(GAP, color="grey", linestyle=":")
right.set(xlabel="Height, Å", ylabel="Mean potential, V")
figure.savefig(arguments.plot, dpi=110)
