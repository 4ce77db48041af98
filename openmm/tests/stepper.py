"""Times steps of Langevin dynamics. As a program, it serves another release of OpenMM: stepper.py MODEL THREADS.

It then reads a number of steps from each line of its input, and prints the milliseconds that one of them took.
"""

import sys
import time

import openmm
from systems import Model, model

STEP_PS, TEMPERATURE = 0.002, 300


def heated(made: Model, threads: str) -> openmm.Context:
    context = made.context(integrator=openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, STEP_PS), Threads=threads)
    context.setVelocitiesToTemperature(TEMPERATURE, 1)
    return context


def milliseconds(context: openmm.Context, steps: int) -> float:
    start = time.perf_counter()
    context.getIntegrator().step(steps)
    return 1e3 * (time.perf_counter() - start) / steps


if __name__ == "__main__":
    running = heated(model(sys.argv[1]), sys.argv[2])
    for line in sys.stdin:
        print(milliseconds(running, int(line)), flush=True)
