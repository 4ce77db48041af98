"""Electrodes at constant potential beside fixed charges and OpenMM, and cold starts of charge equilibration.

The capacitor has two sheets of graphene, 2,016 atoms, around 21,000 atoms of salt water. OpenMM gives it a trajectory
with steps of 2 fs, which every solver then follows on one thread. Errors are the rms of the electrodes' charges against
a solve at 1e-9, over their own rms. OpenMM has no slabs, so it is compared in a cell that is periodic along z too.
"""

import argparse
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openmm
import pme_rs
from openmm import app, unit

# In nm and kJ/mol.
ELECTRODES, WIDTH, VOLT, EDGES, WATER = 2016, 0.039, 96.485, (5.112, 5.166, 10.0), 8.2
FRAMES, WARM_UP, SLAB = 60, 10, (True, True, False)
# Takes positions, and returns a function that gives the electrodes' charges.
Step = Callable[[Any], Callable[[], Any]]


def context_for(system: Any, integrator: Any, threads: int) -> Any:
    return openmm.Context(system, integrator, openmm.Platform.getPlatformByName("CPU"), {"Threads": str(threads)})


def simulate() -> dict[str, Any]:
    field, modeller = app.ForceField("amber14/tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(field, boxSize=openmm.Vec3(*EDGES[:2], WATER), ionicStrength=1 * unit.molar)
    modeller.topology.setUnitCellDimensions(EDGES)
    system = field.createSystem(modeller.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.9, removeCMMotion=False)
    force, water = next(one for one in system.getForces() if isinstance(one, openmm.NonbondedForce)), modeller.positions
    water = np.array(water.value_in_unit(unit.nanometer))
    water[:, 2] += 0.5 - water[:, 2].min()
    ring = np.array([[0, 0], [0.142, 0], [0.213, 0.123], [0.355, 0.123]])
    sheet = (np.indices((12, 21)).reshape(2, -1).T[:, None] * [0.426, 0.246] + ring).reshape(-1, 2)
    walls = [np.column_stack([sheet, np.full(len(sheet), z)]) for z in (0.35, water[:, 2].max() + 0.15)]
    for _ in range(ELECTRODES):
        system.addParticle(0)
        force.addParticle(0, 0.34, 0.36)
    context = context_for(system, integrator := openmm.LangevinMiddleIntegrator(300, 5, 0.002), os.cpu_count() or 1)
    context.setPositions(np.concatenate([water, *walls]))
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=20)
    context.setVelocitiesToTemperature(300, 1)
    integrator.step(300)
    integrator.setFriction(1)
    frames = []
    for _ in range(FRAMES):
        integrator.step(1)
        frames.append(context.getState(positions=True).getPositions(asNumpy=True)._value)
    charges = [force.getParticleParameters(atom)[0]._value for atom in range(force.getNumParticles())]
    pairs = [[*force.getExceptionParameters(pair)[:2], 0] for pair in range(force.getNumExceptions())]
    return {"frames": np.array(frames), "charges": np.array(charges), "pairs": np.array(pairs)}


def ours(run: Any, pbc: Any, tol: float, fixed: Any = None, is_whole: bool = False) -> Step:
    """With `fixed` charges it makes plain steps: for forces alone, or if `is_whole` for what `equilibrate` returns."""
    charges, free = run["charges"].copy(), np.arange(-ELECTRODES, 0) + len(run["charges"])
    widths, forces = np.zeros(len(charges)), np.empty((len(charges), 3))
    widths[free], charges[free] = WIDTH, 0 if fixed is None else fixed
    system = (run["frames"][0], charges, np.diag(EDGES), pbc, run["pairs"], tol, "kj-mol-nm")
    solver = pme_rs.Solver(*system, widths=widths, threads=1)
    plates: dict[str, Any] = {
        "free": free,
        "groups": np.repeat([0, 1], ELECTRODES // 2),
        "group_potentials": {0: -VOLT, 1: VOLT},
    }

    def step(positions: Any) -> Callable[[], Any]:
        if fixed is not None:
            _ = solver.compute(positions) if is_whole else solver.step(positions, forces=forces)
            return lambda: fixed
        found = solver.equilibrate(positions, **plates)
        return lambda: found.charges[free]

    return step


def of_openmm(run: Any, cutoff: float, ewald: float, residual: float) -> Step:
    system, force, count = openmm.System(), openmm.ConstantPotentialForce(), len(run["charges"])
    system.setDefaultPeriodicBoxVectors(*np.diag(EDGES))
    for atom, charge in enumerate(run["charges"]):
        system.addParticle(float(atom < count - ELECTRODES))
        force.addParticle(charge)
    for i, j, _ in run["pairs"].astype(int):
        force.addException(i, j, 0)
    for atoms, potential in zip(np.arange(count - ELECTRODES, count).reshape(2, -1), (-VOLT, VOLT), strict=True):
        force.addElectrode(set(atoms.tolist()), potential, 2**0.5 * WIDTH, 0)
    force.setCutoffDistance(cutoff)
    force.setEwaldErrorTolerance(ewald)
    force.setConstantPotentialMethod(force.CG)
    force.setCGErrorTolerance(residual)
    force.setUseChargeConstraint(True)
    system.addForce(force)
    context = context_for(system, openmm.VerletIntegrator(0.002), 1)

    def step(positions: Any) -> Callable[[], Any]:
        context.setPositions(positions)
        context.getState(forces=True)
        return lambda: np.array([charge._value for charge in force.getCharges(context)[-ELECTRODES:]])

    return step


def follow(steps: dict[str, Step], frames: Any, exact: Any) -> dict[str, tuple[float, float]]:
    """The mean milliseconds of each step after the first ones, and its error at the end. They take turns."""
    seconds, errors = dict.fromkeys(steps, 0.0), {}
    for start, (name, step) in itertools.product(range(0, len(frames), WARM_UP), steps.items()):
        began, charges = time.perf_counter(), [step(positions) for positions in frames[start : start + WARM_UP]][-1]
        seconds[name] += (time.perf_counter() - began) * (start > 0)
        if start + WARM_UP == len(frames):
            errors[name] = float(np.linalg.norm(charges() - exact) / np.linalg.norm(exact))
    return {name: (1e3 * seconds[name] / (len(frames) - WARM_UP), errors[name]) for name in steps}


def against_fixed_charges(run: Any) -> None:
    exact = ours(run, SLAB, 1e-9)(run["frames"][-1])()
    for tol in (1e-3, 1e-4, 1e-5, 1e-6):
        plain = {"forces": ours(run, SLAB, tol, exact), "all": ours(run, SLAB, tol, exact, is_whole=True)}
        found = follow({"free": ours(run, SLAB, tol), **plain}, run["frames"], exact)
        free, error = found["free"]
        ratios = ", ".join(f"{free / found[name][0]:.2f} plain steps ({name})" for name in plain)
        print(f"slab, tol {tol:.0e}: {free:.1f} ms, error {error:.1e}, {ratios}")


def against_openmm(run: Any) -> None:
    frames = run["frames"][: 2 * WARM_UP]
    steps = {f"pme, tol {tol:.0e}": ours(run, True, tol) for tol in (1e-2, 1e-3, 1e-4, 1e-5)}
    for cutoff, (ewald, residual) in itertools.product((0.8, 1.0), ((5e-4, 0.1), (5e-5, 0.01))):
        steps[f"OpenMM, cutoff {cutoff}, Ewald {ewald:.0e}, CG {residual}"] = of_openmm(run, cutoff, ewald, residual)
    found = follow(steps, frames, ours(run, True, 1e-9)(frames[-1])())
    for name, (milliseconds, error) in found.items():
        as_good = [ms for other, (ms, own) in found.items() if other.startswith("pme") and own <= error]
        ratio = f", {milliseconds / min(as_good):.1f} times ours" if name.startswith("OpenMM") and as_good else ""
        print(f"{name}: {milliseconds:.1f} ms, error {error:.1e}{ratio}")


def peak_bytes() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def cold_start(atoms: int) -> None:
    """Two kinds of free atoms, at random in a dense liquid, with the parameters of typical force fields."""
    rng, side = np.random.default_rng(1), int(np.ceil(atoms ** (1 / 3)))
    sites = rng.permutation(np.indices((side,) * 3).reshape(3, -1).T)[:atoms]
    positions, kinds = 2.15 * (sites + rng.uniform(0, 0.6, (atoms, 3))), rng.integers(2, size=atoms)
    terms: dict[str, Any] = {
        "electronegativity": np.array([4.5, 8.7])[kinds],
        "hardness": np.array([13.9, 13.4])[kinds],
    }
    before, start = peak_bytes(), time.perf_counter()
    system = (positions, np.zeros(atoms), 2.15 * side * np.eye(3))
    found = pme_rs.equilibrate(*system, units="ev-angstrom", widths=np.full(atoms, 0.7), threads=1, **terms)
    seconds, memory = time.perf_counter() - start, (peak_bytes() - before) / atoms
    print(f"{atoms} free atoms: {found.iterations} iterations, {seconds:.2f} s, {memory:.0f} bytes for each atom")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trajectory", type=Path, help="an .npz file to keep it in")
    parser.add_argument("--cold", type=int, help="only a cold start of so many atoms")
    arguments = parser.parse_args()
    if arguments.cold:
        cold_start(arguments.cold)
        sys.exit()
    is_kept = arguments.trajectory and arguments.trajectory.exists()
    trajectory = dict(np.load(arguments.trajectory)) if is_kept else simulate()
    if arguments.trajectory and not is_kept:
        np.savez(arguments.trajectory, **trajectory)
    # OpenMM's reciprocal sum has threads of its own.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["OPENMM_CPU_THREADS"] = "1"
    against_fixed_charges(trajectory)
    against_openmm(trajectory)
    for size in (10_000, 100_000):
        subprocess.run([sys.executable, __file__, "--cold", str(size)], check=True)
