"""Times whole steps of a protein and a membrane on OpenMM's CPU platform, with and without pme.

The engines take turns, and each is given its best of three rounds. The errors are those of the NonbondedForce.
"""

import argparse
import contextlib
import functools
import os
import re
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import parmed
import pme_openmm
from openmm import app
from stepper import STEP_PS, TEMPERATURE, heated, milliseconds
from systems import DATA, add_soft_core, errors, evaluate, model

Timer = Callable[[int], float]


@contextlib.contextmanager
def other_release(python: str, name: str, threads: str) -> Iterator[Timer]:
    words = [python, str(Path(__file__).with_name("stepper.py")), name, threads]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def time_steps(steps: int) -> float:
            assert child.stdin and child.stdout
            print(steps, file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield time_steps


@contextlib.contextmanager
def gromacs_protein(program: str, threads: str) -> Iterator[Timer]:
    """Times the protein in GROMACS with the force field, cutoff and constraints of OpenMM, at its default accuracy."""
    pdb = app.PDBFile(str(DATA / "test.pdb"))
    system = app.ForceField("amber14-all.xml", "amber14/tip3p.xml").createSystem(
        pdb.topology, app.PME, rigidWater=False
    )
    structure = parmed.openmm.load_topology(pdb.topology, system, pdb.positions)
    settings = f"dt={STEP_PS} constraints=h-bonds coulombtype=PME rcoulomb=0.9 rvdw=0.9 DispCorr=EnerPres nstlog=0"
    settings += f" tcoupl=v-rescale tc-grps=System tau-t=1 ref-t={TEMPERATURE} gen-vel=yes gen-temp={TEMPERATURE}"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"OMP_NUM_THREADS": threads}
        run = functools.partial(subprocess.run, cwd=folder, env=environment, capture_output=True, check=True)
        for name in ("topol.top", "conf.gro"):
            structure.save(str(Path(folder, name)))
        Path(folder, "grompp.mdp").write_text(settings.replace(" ", "\n") + "\n")
        run([program, "grompp", "-maxwarn", "9"])

        def time_steps(steps: int) -> float:
            run([program, "-nobackup", "mdrun", "-ntmpi", "1", "-nsteps", str(2 * steps), "-resethway", "-noconfout"])
            (ns_per_day,) = re.findall(r"^Performance:\s+([\d.]+)", Path(folder, "md.log").read_text(), re.MULTILINE)
            return 86400 * STEP_PS / float(ns_per_day)

        yield time_steps


def compare(name: str, steps: int, options: argparse.Namespace) -> None:
    """The stock kernels take so many `steps` in each round, and the faster engines five times as many."""
    made = model(name)
    exact = evaluate(made.reference(1e-6))
    for threads in "12":
        with contextlib.ExitStack() as stack:
            rounds: dict[str, Callable[[], float]] = {}
            for kernel, switch, count in [("OpenMM", pme_openmm.disable, steps), ("pme", pme_openmm.enable, 5 * steps)]:
                switch()
                context = heated(made, threads)
                print(f"{name}, {kernel}: error {errors(evaluate(context), exact)[1]:.1e}")
                rounds[kernel] = functools.partial(milliseconds, context, count)
            for python in options.releases:
                version = subprocess.check_output([python, "-c", "import openmm; print(openmm.__version__)"], text=True)
                timer = stack.enter_context(other_release(python, name, threads))
                rounds[f"OpenMM {version.strip()}"] = functools.partial(timer, steps)
            if options.gromacs and name == "protein":
                timer = stack.enter_context(gromacs_protein(options.gromacs, threads))
                rounds["GROMACS"] = functools.partial(timer, 5 * steps)
            times = [{engine: one_round() for engine, one_round in rounds.items()} for _ in range(3)]
        best = {engine: min(row[engine] for row in times) for engine in rounds}
        cells = (f"{engine} {time:.1f} ms ({time / best['pme']:.2f})" for engine, time in best.items())
        print(f"{name}, {len(made.positions)} atoms, {threads} threads:", ", ".join(cells), flush=True)


def custom_forces() -> None:
    """The protein with some or all Lennard-Jones terms in a custom force, over the plain one."""
    pme_openmm.enable()
    plain, everything = heated(model("protein"), "1"), range(len(model("protein").positions))
    cases = [("all terms", everything, 0), ("all terms, with a moving λ", everything, 1e-5)]
    for label, solute, change in [*cases, ("20 atoms, with a moving λ and dU/dλ", range(300, 320), 1e-5)]:
        made, ratios = model("protein"), []
        soft = add_soft_core(made, solute)
        if solute != everything:
            soft.addEnergyParameterDerivative("coupling")
        context = heated(made, "1")
        for _ in range(9):
            spent = 0.0
            for _ in range(30):
                context.setParameter("coupling", context.getParameter("coupling") - change)
                spent += milliseconds(context, 1) / 30
            ratios.append(spent / milliseconds(plain, 30))
        print(f"{label}: {statistics.median(ratios):.2f} plain steps", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--releases", nargs="+", default=[], metavar="PYTHON", help="have other releases of OpenMM")
    parser.add_argument("--gromacs", metavar="GMX", help="runs the protein too")
    options = parser.parse_args()
    custom_forces()
    compare("protein", 60, options)
    compare("membrane", 12, options)


if __name__ == "__main__":
    main()
