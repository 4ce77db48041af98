"""pme, GROMACS and OpenMM as electrostatics engines: forces in reduced units, and the time of one step."""

import json
import os
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Setting = dict[str, Any]

PEERS = Path(os.environ.get("PEERS", Path.home() / ".cache/pme-peers"))
FORCE_UNIT = 13893.5457644  # kJ/mol/nm in one e²/Å²


def in_reduced_units(forces: ArrayLike) -> Array:
    return np.asarray(np.asarray(forces, np.float64) / FORCE_UNIT, np.float64)


@dataclass
class Water:
    """The files that `examples/generate.rs` writes: a cube in Å, whose listed pairs are all excluded."""

    folder: Path

    def __post_init__(self) -> None:
        self.xyz, self.pairs_file = self.folder / "water.xyz", self.folder / "water.pairs"
        self.edge = float(self.xyz.read_text().split('"', 1)[1].split(maxsplit=1)[0])
        table = np.loadtxt(self.xyz, skiprows=2, usecols=(1, 2, 3, 4))
        self.positions, self.charges = table[:, :3], table[:, 3]
        self.pairs = np.loadtxt(self.pairs_file, usecols=(0, 1), dtype=int)


class Engine(Protocol):
    def forces(self, setting: Setting) -> Array: ...

    def milliseconds(self, setting: Setting, steps: int) -> float:
        """One step of forces on one thread, with the pair list kept."""


@dataclass
class Pme:
    water: Water
    command: Path

    def call(self, verb: str, setting: Setting) -> Any:
        options = [word for name, value in setting.items() for word in (f"--{name}", str(value))]
        files: list[str | Path] = [self.water.xyz, "--pairs", self.water.pairs_file]
        return json.loads(subprocess.check_output([self.command, verb, *files, *options, "--json"]))

    def forces(self, setting: Setting) -> Array:
        return np.array(self.call("compute", setting)["forces"])

    def milliseconds(self, setting: Setting, steps: int) -> float:
        return float(self.call("bench", setting | {"threads": 1, "steps": steps})["step_ms"])


@dataclass
class Gromacs:
    """Runs mdrun on atoms too heavy to move, with no list buffer and no Lennard-Jones parameters.

    Only its electrostatics counters are summed. Its kernel still evaluates zero Lennard-Jones terms for half of the
    atoms, which no setting turns off.
    """

    water: Water

    def __post_init__(self) -> None:
        water = self.water
        lines = ["[defaults]", "1 1 no 1 1", "[atomtypes]", "X 1e20 0 A 0 0", "[moleculetype]", "water 0", "[atoms]"]
        lines += [f"{n} X 1 X X {n} {charge}" for n, charge in enumerate(water.charges[:3], 1)]
        lines += [
            "[bonds]",  # GROMACS takes exclusions only after such a section.
            "[exclusions]",
            "1 2 3",
            "2 3",
            "[system]",
            "water",
            "[molecules]",
            f"water {len(water.charges) // 3}",
        ]
        (water.folder / "topol.top").write_text("\n".join([*lines, ""]))
        rows = ("    1 X     X          1" + "".join(f"{x:15.9f}" for x in row) for row in water.positions / 10)
        lines = ["TITLE", "water", "END", "POSITION", *rows, "END", "BOX", f"{water.edge / 10:15.9f}" * 3, "END", ""]
        (water.folder / "conf.g96").write_text("\n".join(lines))

    def run(self, setting: Setting, steps: int) -> None:
        cutoff, mesh = setting["cutoff"] / 10, setting["mesh"]
        (self.water.folder / "grompp.mdp").write_text(
            f"nsteps={steps}\ndt=1e-6\nnstlist=20\nverlet-buffer-tolerance=-1\nnstcalcenergy=100000\n"
            f"nstenergy=0\nnstlog=0\ncomm-mode=none\nnstfout={0 if steps else 1}\n"
            f"coulombtype=PME\nrlist={cutoff}\nrcoulomb={cutoff}\nrvdw={cutoff}\npme-order={setting['order']}\n"
            f"ewald-rtol={setting['rtol']}\nfourier-nx={mesh}\nfourier-ny={mesh}\nfourier-nz={mesh}\n"
        )
        environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
        environment["GMX_NBNXN_EWALD_ANALYTICAL"] = "1"  # As fast as its tables, which stop near 1e-6.
        mdrun = ["mdrun", "-ntmpi", "1", "-ntomp", "1", "-notunepme", "-noconfout"] + ["-resethway"] * (steps > 0)
        for words in (["grompp", "-c", "conf.g96", "-maxwarn", "9"], mdrun):
            command: list[str | Path] = [PEERS / setting["precision"] / "bin/gmx", "-nobackup", *words]
            done = subprocess.run(
                command, cwd=self.water.folder, env=environment, capture_output=True, text=True, check=False
            )
            if done.returncode:
                raise RuntimeError(done.stderr[-1500:])

    def forces(self, setting: Setting) -> Array:
        self.run(setting, 0)
        real = np.dtype(">f8" if setting["precision"] == "double" else ">f4")
        tail = (self.water.folder / "traj.trr").read_bytes()[-self.water.positions.size * real.itemsize :]
        return in_reduced_units(np.frombuffer(tail, real).reshape(-1, 3))

    def milliseconds(self, setting: Setting, steps: int) -> float:
        self.run(setting, 2 * steps)
        log = (self.water.folder / "md.log").read_text()
        counters = re.findall(r"^ (?:Force|PME mesh|NB X/F buffer ops\.)\s+\d+\s+\d+\s+(\d+)\s+([\d.]+)", log, re.M)
        return 1000 * sum(float(seconds) for _, seconds in counters) / int(counters[0][0])


class OpenMM:
    """OpenMM's CPU platform on atoms too heavy to move. Its step includes a Verlet update."""

    def __init__(self, water: Water) -> None:
        import openmm

        self.openmm, self.water, self.system, self.force = openmm, water, openmm.System(), openmm.NonbondedForce()
        self.system.setDefaultPeriodicBoxVectors(*water.edge / 10 * np.eye(3))
        self.force.setNonbondedMethod(self.force.PME)
        self.force.setUseDispersionCorrection(False)
        for charge in water.charges:
            self.system.addParticle(1e20)
            self.force.addParticle(charge, 0.1, 0)
        for i, j in water.pairs.tolist():
            self.force.addException(i, j, 0, 0.1, 0)
        self.system.addForce(self.force)

    def context(self, setting: Setting) -> Any:
        self.force.setCutoffDistance(setting["cutoff"] / 10)
        self.force.setPMEParameters(10 * setting["alpha"], *[setting["mesh"]] * 3)
        os.environ["OPENMM_CPU_THREADS"] = "1"  # The mesh plugin reads only this.
        platform, integrator = self.openmm.Platform.getPlatformByName("CPU"), self.openmm.VerletIntegrator(1e-6)
        context = self.openmm.Context(self.system, integrator, platform, {"Threads": "1"})
        context.setPositions(self.water.positions / 10)
        return context

    def forces(self, setting: Setting) -> Array:
        return in_reduced_units(self.context(setting).getState(getForces=True).getForces(asNumpy=True)._value)

    def milliseconds(self, setting: Setting, steps: int) -> float:
        context = self.context(setting)
        context.getIntegrator().step(3)
        start = time.perf_counter()
        context.getIntegrator().step(steps)
        return 1000 * (time.perf_counter() - start) / steps
