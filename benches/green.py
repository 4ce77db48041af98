"""Times pme_rs.green beside treams on one thread: python benches/green.py. Needs pme-rs and treams."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pme_rs
from treams import lattice as sums

POINTS, WAVE_NUMBER, TOLERANCE, ROUNDS = 10_000, 8.0, 1e-10, 3
CRYSTAL = np.array([[1, 0, 0], [0.3, 1.1, 0], [-0.2, 0.4, 0.9]])
BLOCH = np.array([0.7, -0.4, 0.3])
LATTICES = {
    "points, 3 vectors": CRYSTAL,
    "points, 2 vectors": CRYSTAL[:2],
    "points, 1 vector": np.array([[0, 0, 1.0]]),
    "lines, 2 vectors": CRYSTAL[:2, :2],
    "lines, 1 vector": CRYSTAL[:1, :2],
}


def with_treams(vectors: Any, k: float, points: Any) -> Any:
    """Its sums are over h0 Y00 or H0 at r + R, with a splitting parameter of its own choice."""
    spherical, cylindrical = 1j * k / np.sqrt(4 * np.pi), 0.25j
    match vectors.shape:
        case (3, 3):
            return spherical * sums.lsumsw3d(0, 0, k, BLOCH, vectors, -points, 0)
        case (2, 3):
            return spherical * sums.lsumsw2d_shift(0, 0, k, BLOCH[:2], vectors[:, :2], -points, 0)
        case (1, 3):
            return spherical * sums.lsumsw1d_shift(0, 0, k, BLOCH[2], vectors[0, 2], -points, 0)
        case (2, 2):
            return cylindrical * sums.lsumcw2d(0, k, BLOCH[:2], vectors, -points, 0)
        case _:
            return cylindrical * sums.lsumcw1d_shift(0, k, BLOCH[0], vectors[0, 0], -points, 0)


def best_of(rounds: int, run: Callable[[], Any]) -> tuple[float, Any]:
    """Microseconds for each point, and the values."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        values = run()
        times.append(time.perf_counter() - start)
    return 1e6 * min(times) / POINTS, values


print(f"{'':20}{'pme µs':>9}{'treams µs':>11}{'ratio':>8}{'median difference':>19}")
for name, vectors in LATTICES.items():
    space = vectors.shape[1]
    points = np.random.default_rng(1).uniform(-0.5, 0.5, (POINTS, space))
    ours, values = best_of(
        ROUNDS, partial(pme_rs.green, vectors, WAVE_NUMBER, points, BLOCH[:space], tol=TOLERANCE, threads=1)
    )
    theirs, expected = best_of(1, partial(with_treams, vectors, WAVE_NUMBER, points))
    difference = np.median(abs(values / expected - 1))
    print(f"{name:20}{ours:9.2f}{theirs:11.1f}{theirs / ours:8.0f}{difference:19.0e}", flush=True)
