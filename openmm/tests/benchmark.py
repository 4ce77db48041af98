"""Compares OpenMM's CPU platform with and without pme, with a cutoff of 0.9 nm and steps of 2 fs.

speed: whole steps of a protein and a membrane, and the error of their NonbondedForce.
nve: the drift of the total energy of 895 rigid TIP3P waters in 20 ps, with a switch from 0.75 nm.
npt: their density at 300 K and 1 bar, with its standard error from blocks of 5 ps.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm
import pme_openmm
from openmm import unit
from systems import Model, errors, evaluate, model

STEP_PS, TEMPERATURE = 0.002, 300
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
        values.append(read(context.getState(getEnergy=True)))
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


def speed(name: str, steps: int) -> None:
    """The kernels take turns, and each is given its best of three rounds."""
    made = model(name)
    exact = evaluate(made.reference(1e-6))
    for threads in "12":
        contexts = {}
        for kernel, switch in KERNELS.items():
            switch()
            integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, STEP_PS)
            contexts[kernel] = made.context(integrator=integrator, Threads=threads)
            contexts[kernel].setVelocitiesToTemperature(TEMPERATURE, 1)
        force_errors = [f"{errors(evaluate(context), exact)[1]:.1e}" for context in contexts.values()]
        stock, own = np.min([[milliseconds(context, steps) for context in contexts.values()] for _ in "123"], axis=0)
        times = f"{stock:.1f} ms, with pme {own:.1f}: {stock / own:.2f} times as fast"
        print(f"{name}, {len(made.positions)} atoms, {threads} threads: {times}; errors", *force_errors, flush=True)


def milliseconds(context: openmm.Context, steps: int) -> float:
    start = time.perf_counter()
    context.getIntegrator().step(steps)
    return 1e3 * (time.perf_counter() - start) / steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=["speed", "nve", "npt"])
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS))
    parser.add_argument("--blocks", type=int, default=16)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", default="1")
    options = parser.parse_args()
    if options.measure == "speed":
        speed("protein", 80)
        speed("membrane", 15)
        return
    for kernel in options.kernels:
        start = time.perf_counter()
        outcome = {"nve": nve, "npt": npt}[options.measure](kernel, options)
        print(f"{kernel:6}{outcome} ({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
