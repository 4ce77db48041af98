"""Compares OpenMM's CPU platform with and without pme, with a cutoff of 0.9 nm and steps of 2 fs.

nve: the drift of the total energy of 895 rigid TIP3P waters in 20 ps, with a switch from 0.75 nm.
npt: their density at 300 K and 1 bar, with its standard error from blocks of 5 ps.
hydration: the mean of dU/dλ at several λ, for methane with a soft core in a box of water of 2 nm.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm
import pme_openmm
from openmm import app, unit
from stepper import STEP_PS, TEMPERATURE
from systems import Model, add_soft_core, model

COUPLINGS = (0.15, 0.4, 0.7, 1)
STEPS_PER_PS = round(1 / STEP_PS)
KERNELS: dict[str, Callable[[], None]] = {"stock": pme_openmm.disable, "pme": pme_openmm.enable}


def thermostatted(made: Model, seed: int, threads: str) -> openmm.Context:
    """After 5 ps of equilibration."""
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 2, STEP_PS)
    integrator.setRandomNumberSeed(seed)
    context = made.context(integrator=integrator, Threads=threads)
    context.setVelocitiesToTemperature(TEMPERATURE, seed)
    integrator.step(5 * STEPS_PER_PS)
    return context


def samples(context: openmm.Context, ps: int, read: Callable[[Any], float]) -> list[float]:
    """Ten for each picosecond."""
    values = []
    for _ in range(10 * ps):
        context.getIntegrator().step(STEPS_PER_PS // 10)
        values.append(read(context.getState(getEnergy=True, getParameterDerivatives=True)))
    return values


def nve(kernel: str, options: argparse.Namespace) -> str:
    made = model("water")
    made.force.setUseSwitchingFunction(True)
    made.force.setSwitchingDistance(0.75)
    pme_openmm.enable()
    start = thermostatted(made, options.seed, options.threads).getState(getPositions=True, getVelocities=True)
    KERNELS[kernel]()
    context = made.context(integrator=openmm.VerletIntegrator(STEP_PS), Threads=options.threads)
    context.setState(start)
    energies = samples(context, 20, lambda state: (state.getPotentialEnergy() + state.getKineticEnergy())._value)
    times = 0.1 * np.arange(len(energies))
    line = np.polyfit(times, energies, 1)
    scatter = np.std(energies - np.polyval(line, times))
    return f"drift {line[0]:+.4f} kJ/mol/ps, scatter {scatter:.2f} kJ/mol"


def npt(kernel: str, options: argparse.Namespace) -> str:
    made, barostat = model("water"), openmm.MonteCarloBarostat(1, TEMPERATURE, 10)
    barostat.setRandomNumberSeed(options.seed)
    made.system.addForce(barostat)
    masses = [made.system.getParticleMass(atom) for atom in range(len(made.positions))]
    mass = sum(masses, 0 * unit.dalton) / unit.AVOGADRO_CONSTANT_NA
    KERNELS[kernel]()
    context, density = thermostatted(made, options.seed, options.threads), unit.gram / unit.centimeter**3
    values = samples(
        context, 5 * options.blocks, lambda state: (mass / state.getPeriodicBoxVolume()).value_in_unit(density)
    )
    blocks = np.reshape(values, (options.blocks, -1)).mean(axis=1)
    return f"density {blocks.mean():.4f} ± {blocks.std(ddof=1) / np.sqrt(len(blocks)):.4f} g/cm³"


def hydration(kernel: str, options: argparse.Namespace) -> str:
    """Each window has 2 ps of equilibration, and its standard error comes from blocks of 2 ps."""
    KERNELS[kernel]()
    made, means = solvated_methane(), []
    for window, coupling in enumerate(COUPLINGS):
        integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 2, STEP_PS)
        integrator.setRandomNumberSeed(100 * options.seed + window)
        context = made.context(integrator=integrator, Threads=options.threads)
        context.setParameter("coupling", coupling)
        openmm.LocalEnergyMinimizer.minimize(context, 100, 30)
        context.setVelocitiesToTemperature(TEMPERATURE, options.seed)
        integrator.step(2 * STEPS_PER_PS)
        slopes = samples(context, 2 * options.blocks, lambda state: state.getEnergyParameterDerivatives()["coupling"])
        blocks = np.reshape(slopes, (options.blocks, -1)).mean(axis=1)
        means.append(f"{blocks.mean():.1f} ± {blocks.std(ddof=1) / np.sqrt(len(blocks)):.1f} at {coupling}")
    return f"dU/dλ in kJ/mol: {', '.join(means)}"


def solvated_methane() -> Model:
    """One site in place of a water, which meets the others through a soft core."""
    modeller, field = app.Modeller(app.Topology(), []), app.ForceField("tip3p.xml")
    modeller.addSolvent(field, boxSize=openmm.Vec3(2, 2, 2))
    site = modeller.positions[0]
    modeller.delete([next(modeller.topology.residues())])
    system = field.createSystem(modeller.topology, app.PME, 0.9)
    made = Model(system, np.array([position.value_in_unit(unit.nanometer) for position in [*modeller.positions, site]]))
    made.force.addParticle(0, 0.373, 1.23)
    add_soft_core(made, [system.addParticle(16)]).addEnergyParameterDerivative("coupling")
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=["nve", "npt", "hydration"])
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS))
    parser.add_argument("--blocks", type=int, default=16)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", default="1")
    options = parser.parse_args()
    for kernel in options.kernels:
        start = time.perf_counter()
        outcome = {"nve": nve, "npt": npt, "hydration": hydration}[options.measure](kernel, options)
        print(f"{kernel:6}{outcome} ({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
