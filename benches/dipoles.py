"""Steps with dipoles and analytic derivatives, in steps of charges, on one thread.

The dipoles have random directions. Their length is given in charges times the unit of length: an oxygen of AMOEBA
water has 0.08 e Å, and a whole molecule of TIP3P 0.49. The cases take turns, and each is given its best round.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import ase.io
import numpy as np
import pme_rs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path, help="extended XYZ with the charges in its fifth column")
parser.add_argument("pairs", type=Path, help="rows of i j scale")
parser.add_argument("--tol", type=float, default=1e-4)
parser.add_argument("--lengths", type=float, nargs="*", default=[0.1, 0.5])
arguments = parser.parse_args()

atoms = ase.io.read(arguments.file)
x, q, cell = atoms.positions, np.loadtxt(arguments.file, skiprows=2, usecols=4), atoms.cell.array
rng, system = np.random.default_rng(1), (x, q, cell, True, np.loadtxt(arguments.pairs), arguments.tol)
forces, torques, moves, gains = np.empty_like(x), np.empty_like(x), rng.normal(size=x.shape), rng.normal(size=len(q))
directions = moves / np.linalg.norm(moves, axis=1, keepdims=True)
plain, smooth = pme_rs.Solver(*system, threads=1), pme_rs.Solver(*system, threads=1, smooth=True)


def with_dipoles(length: float) -> Callable[[], object]:
    solver = pme_rs.Solver(*system, dipoles=length * directions, threads=1)
    plan = solver.plan
    print(f"dipoles of {length}: cutoff {plan.cutoff:.2f}, mesh {plan.mesh}, width {plan.width}, {plan.precision}")
    return lambda: solver.step(x, forces=forces, torques=torques)


cases: dict[str, tuple[Callable[[], object], str]] = {
    "charges": (lambda: plain.step(x, forces=forces), "charges"),
    **{f"dipoles of {length}": (with_dipoles(length), "charges") for length in arguments.lengths},
    "smooth": (lambda: smooth.step(x, forces=forces), "charges"),
    "derivative by positions": (lambda: smooth.derivative(x, d_positions=moves), "smooth"),
    "derivative by all three": (
        lambda: smooth.derivative(x, d_positions=moves, d_charges=gains, strain=moves[:3]),
        "smooth",
    ),
}
best = dict.fromkeys(cases, np.inf)
for _ in range(12):
    for name, (run, _unit) in cases.items():
        run()
        start = time.perf_counter()
        for _ in range(5):
            run()
        best[name] = min(best[name], (time.perf_counter() - start) / 5)
for name, (_run, unit) in cases.items():
    print(f"{name:<26}{1e3 * best[name]:7.2f} ms{best[name] / best[unit]:7.2f} steps ({unit})")
