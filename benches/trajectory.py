"""A real trajectory, with the upkeep of the neighbour list, in steps that keep the list.

OpenMM runs a solvated protein from a PDB file with Amber99SB and TIP3P at 300 K, in steps of 2 fs. Its frames are
then replayed. Moving and still steps take turns in short stretches, so that both see the same machine.
"""

import argparse
import gzip
import time
from pathlib import Path

import numpy as np
import openmm
import pme_rs
from numpy.typing import NDArray
from openmm import app, unit

Array = NDArray[np.float64]
STRETCH = 30


def simulate(path: Path, steps: int) -> dict[str, Array]:
    """Lengths are in ångströms."""
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as text:
        pdb = app.PDBFile(text)
    field = app.ForceField("amber99sb.xml", "tip3p.xml")
    system = field.createSystem(pdb.topology, app.PME, 0.9 * unit.nanometer, constraints=app.HBonds)
    force = next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    charges = np.array([force.getParticleParameters(atom)[0]._value for atom in range(force.getNumParticles())])
    exceptions = [force.getExceptionParameters(index)[:3] for index in range(force.getNumExceptions())]
    pairs = np.array([[i, j, 1 / 1.2 if product._value else 0.0] for i, j, product in exceptions])
    context = openmm.Context(system, openmm.LangevinMiddleIntegrator(300, 1, 0.002))
    context.setPositions(pdb.positions)
    context.setVelocitiesToTemperature(300, 1)
    context.getIntegrator().step(50)
    frames = []
    for _ in range(steps):
        context.getIntegrator().step(1)
        frames.append(10 * context.getState(getPositions=True).getPositions(asNumpy=True)._value)
    cell = 10 * np.array([vector._value for vector in system.getDefaultPeriodicBoxVectors()])
    return {"frames": np.array(frames), "charges": charges, "cell": cell, "pairs": pairs}


def replay(run: dict[str, Array], tolerance: float, threads: int) -> float:
    frames, forces = run["frames"], np.empty_like(run["frames"][0])
    solvers = [
        pme_rs.Solver(frames[0], run["charges"], run["cell"], pairs=run["pairs"], tol=tolerance, threads=threads)
        for _ in range(2)
    ]
    positions, spent = frames[0].copy(), np.zeros(2)
    # Forth and back again, of which the first stretch only lets the skin settle.
    order = np.concatenate([np.arange(len(frames)), np.arange(len(frames))[::-1]])
    for stretch, indices in enumerate(np.array_split(order, len(order) // STRETCH)):
        for is_moving, solver in enumerate(solvers):
            for index in indices:
                positions[:] = frames[index if is_moving else 0]
                start = time.perf_counter()
                solver.step(positions, forces=forces)
                spent[is_moving] += (time.perf_counter() - start) * (stretch > 0)
    return float(spent[1] / spent[0])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path, help="a PDB file, or the .npz file that --save has written")
parser.add_argument("--save", type=Path)
parser.add_argument("--steps", type=int, default=150)
options = parser.parse_args()
recorded = dict(np.load(options.file)) if options.file.suffix == ".npz" else simulate(options.file, options.steps)
if options.save:
    np.savez(options.save, allow_pickle=False, **recorded)
for tolerance in (1e-3, 1e-4, 1e-6):
    one, two = (replay(recorded, tolerance, threads) for threads in (1, 2))
    print(f"at {tolerance:.0e}: {one:.2f} kept steps on one thread, and {two:.2f} on two", flush=True)
