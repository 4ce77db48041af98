"""A million atoms in scattered droplets and in a Plummer sphere, beside the fast multipole method of fmm3dpy.

Each engine runs on one thread. Errors are measured against a plain sum at 500 of the atoms. The force error that
fmm3dpy reaches is given to pme as its tolerance.
"""

import argparse
import os
import time
from collections.abc import Callable

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pme_rs
from numpy.typing import NDArray

Array = NDArray[np.float64]


def droplets(rng: np.random.Generator, atoms: int) -> tuple[Array, Array]:
    """100 spheres of molten salt with a spacing of one, which fill about a ten-thousandth of their space."""
    each = atoms // 100
    side = int(np.ceil((2.2 * each) ** (1 / 3)))
    sites = np.indices((side,) * 3).reshape(3, -1).T - (side - 1) / 2
    sphere = sites[np.argsort(np.linalg.norm(sites, axis=1))[:each]]
    centres = rng.uniform(0, 80 * side, (100, 1, 3))
    positions = (centres + sphere + rng.uniform(-0.3, 0.3, (100, each, 3))).reshape(-1, 3)
    return positions, rng.permuted(np.resize([1.0, -1.0], (100, each)), axis=1).ravel()


def plummer(rng: np.random.Generator, atoms: int) -> tuple[Array, Array]:
    directions = rng.normal(size=(atoms, 3))
    radii = (rng.random(atoms) ** (-2 / 3) - 1) ** -0.5
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None], np.ones(atoms)


def exact_forces(positions: Array, charges: Array, atoms: NDArray[np.intp]) -> Array:
    def on(atom: int) -> Array:
        separations = positions[atom] - positions
        squares = np.einsum("ij,ij->i", separations, separations)
        squares[atom] = np.inf
        force: Array = charges[atom] * (charges / (squares * np.sqrt(squares))) @ separations
        return force

    return np.array([on(atom) for atom in atoms])


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(name: str, positions: Array, charges: Array, precisions: list[float]) -> None:
    sample = np.random.default_rng(1).choice(len(charges), 500, replace=False)
    exact = exact_forces(positions, charges, sample)

    def error(forces: Array) -> float:
        return float(np.linalg.norm(forces[sample] - exact) / np.linalg.norm(exact))

    def ours(tolerance: float) -> float:
        start = time.perf_counter()
        solver = pme_rs.Solver(positions, charges, None, False, tol=tolerance, threads=1)
        planning, forces, potentials = time.perf_counter() - start, np.empty_like(positions), np.empty_like(charges)

        def step() -> None:
            solver.step(positions, forces=forces, potentials=potentials)

        kept = min(seconds(step) for _ in range(2))
        solver.discard_neighbours()
        fresh = seconds(step)
        print(
            f"{name}, pme at {tolerance:.1e}: error {error(forces):.1e}, {solver.plan.levels} levels, "
            f"{kept:.2f} s, or {fresh:.2f} s with a new sort and lists, after {planning:.1f} s of planning",
            flush=True,
        )
        return fresh

    ours(1e-4)
    for precision in precisions:
        import fmm3dpy

        start = time.perf_counter()
        result = fmm3dpy.lfmm3d(eps=precision, sources=positions.T, charges=charges, pg=2)
        spent, found = time.perf_counter() - start, error(-4 * np.pi * charges[:, None] * result.grad.T)
        print(f"{name}, fmm3dpy at {precision:.0e}: error {found:.1e}, {spent:.1f} s", flush=True)
        print(f"{name}: pme is {spent / ours(found):.1f} times as fast, with a new sort and lists")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--atoms", type=int, default=1_000_000)
parser.add_argument("--precisions", type=float, nargs="*", default=[1e-3], help="those of fmm3dpy")
options = parser.parse_args()
for make in (droplets, plummer):
    race(make.__name__, *make(np.random.default_rng(0), options.atoms), options.precisions)
