"""One ion of caesium chloride moves off its site, in three steps."""

import numpy as np
import pme_rs

positions, charges, cell = np.array([[0, 0, 0], [0.5, 0.5, 0.5]]), [1, -1], np.eye(3)
solver = pme_rs.Solver(positions, charges, cell, tol=1e-10)

for _step in range(3):
    result = solver.compute(positions)
    print(f"{result.energy:.10f} {result.forces[0, 0]:.10f}")
    positions[0, 0] += 0.01
