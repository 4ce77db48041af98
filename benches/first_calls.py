"""A batch of 1,000 different cells of 64 atoms, beside the `EwaldSummation` of pymatgen with forces.

pymatgen keeps six digits instead of its default twelve, which is about our default tolerance.
Each is given its best round.
"""

import time
from collections.abc import Callable

import numpy as np
import pme_rs
from pymatgen.analysis.ewald import EwaldSummation
from pymatgen.core.structure import Structure

CELLS, SAMPLE, ROUNDS = 1000, 20, 5

rng = np.random.default_rng(0)
cells = 8.8 * (np.eye(3) + rng.uniform(-0.12, 0.12, (CELLS, 3, 3)))
positions = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.3 * rng.random((CELLS, 64, 3))) / 4 @ cells
charges = rng.normal(size=(CELLS, 64))
charges -= charges.mean(axis=1, keepdims=True)
structures = [
    Structure(cell, ["H"] * 64, sites, coords_are_cartesian=True, site_properties={"charge": own})
    for cell, sites, own in zip(cells[:SAMPLE], positions, charges, strict=False)
]


def milliseconds(call: Callable[[], object], systems: int) -> float:
    start = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - start) / systems


def one_round() -> list[float]:
    return [
        milliseconds(lambda: [EwaldSummation(s, compute_forces=True, acc_factor=6).forces for s in structures], SAMPLE),
        milliseconds(lambda: pme_rs.compute_batch(positions, charges, cells, threads=1), CELLS),
        milliseconds(lambda: pme_rs.compute_batch(positions, charges, cells, threads=2), CELLS),
    ]


peer, one, two = np.min([one_round() for _ in range(ROUNDS)], axis=0)
print(f"for each cell: pymatgen {peer:.2f} ms, pme {one:.3f} ms on one thread and {two:.3f} ms on two")
print(f"pme is {peer / one:.1f} times as fast on one thread, and {one / two:.2f} times faster again on two")
