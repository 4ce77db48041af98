"""Generated systems, and a runner of LAMMPS inputs."""

import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

WATER_MOLECULE = """water

3 atoms
2 bonds
1 angles

Coords

1 0 0 0
2 0.8165 0.5773 0
3 -0.8165 0.5773 0

Types

1 1
2 2
3 2

Charges

1 -0.8476
2 0.4238
3 0.4238

Bonds

1 1 1 2
2 1 1 3

Angles

1 1 2 1 3
"""


def water(pair: str = "lj/cut/coul/long 7", box: str = "block 0 5 0 5 0 5", boundary: str = "p p p") -> str:
    """125 flexible molecules, randomly turned on a lattice. A prism needs its tilts."""
    coefficients = "" if pair.startswith("coul") else "pair_coeff 1 1 0.155 3.166\npair_coeff 2 2 0.046 0.4\n"
    return f"""units real
        atom_style full
        boundary {boundary}
        lattice sc 3.2 origin 0.5 0.5 0.5
        region box {box}
        create_box 2 box bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 &
          extra/special/per/atom 4
        mass 1 16
        mass 2 1
        molecule water water.mol
        region filled block INF INF INF INF 0 5
        create_atoms 0 region filled mol water 7
        pair_style {pair}
        {coefficients or "pair_coeff * *"}
        bond_style harmonic
        bond_coeff 1 500 1.0
        angle_style harmonic
        angle_coeff 1 38 109.47
        timestep 0.5
    """


def salt(pair: str = "born/coul/long 7", coefficients: str = "* * 0.2 0.32 2.75 7 8", shaken: float = 0.2) -> str:
    """216 ions of rock salt."""
    return f"""units metal
        atom_style charge
        atom_modify map yes
        lattice fcc 5.64
        region box block 0 3 0 3 0 3
        create_box 2 box
        create_atoms 1 box
        lattice fcc 5.64 origin 0.5 0 0
        create_atoms 2 box
        mass * 30
        set type 1 charge 1
        set type 2 charge -1
        displace_atoms all random {shaken} {shaken} {shaken} 3 units box
        pair_style {pair}
        pair_coeff {coefficients}
    """


class LammpsError(Exception):
    pass


@dataclass
class Output:
    """The numbers that the input has printed after the word RESULT, and all of the screen."""

    numbers: NDArray[np.float64]
    screen: str


def show(*formulas: str) -> str:
    return 'print "RESULT ' + " ".join(f"$({formula}:%.15g)" for formula in formulas) + '"\n'


def run(script: str, ranks: int = 1, flags: Sequence[str] = (), plugin: bool = True) -> Output:
    """PME_PLUGIN names a built plugin. Without it, the installed one loads by itself."""
    built = os.environ.get("PME_PLUGIN")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "water.mol").write_text(WATER_MOLECULE)
        Path(folder, "in").write_text(f"plugin load {built}\n{script}" if built and plugin else script)
        launch = ["mpiexec", "-n", str(ranks), "lmp", "-in", "in", "-log", "none", *flags]
        done = subprocess.run(launch, cwd=folder, capture_output=True, text=True, timeout=300)
        screen = done.stdout + done.stderr + "".join(file.read_text() for file in Path(folder).glob("screen.*"))
    if done.returncode:
        found = re.search(r"^ERROR.*", screen, re.M)
        raise LammpsError(found[0] if found else f"exit status {done.returncode}: {screen[-2000:]}")
    words = " ".join(re.findall(r"^RESULT (.*)", screen, re.M)).split()
    return Output(np.array(words, float), screen)
