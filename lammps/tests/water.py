"""Runs LAMMPS on generated SPC/E water, for the plugin's tests and its benchmark."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

SPACING = 3.104
THERMO = "step time etotal elong ecoul pe press pxx pyy pzz pxy pxz pyz temp vol cpu"
RIGID = "fix rigid all shake 1e-8 100 0 b 1 a 1\n"


def write_water(path: Path, side: int, tilt: float = 0.0) -> None:
    """side³ randomly turned molecules on a lattice, as a data file. Melt it before measuring anything."""
    rng, edge, count = np.random.default_rng(1), SPACING * side, side**3
    sites = (np.indices([side] * 3).reshape(3, -1).T + 0.5) * SPACING @ [[1, 0, 0], [tilt, 1, 0], [0, 0, 1]]
    half = np.radians(109.47) / 2
    shape = np.array([[0, 0, 0], [np.cos(half), np.sin(half), 0], [np.cos(half), -np.sin(half), 0]])
    positions = (sites[:, None] + shape @ np.linalg.qr(rng.normal(size=(count, 3, 3)))[0]).reshape(-1, 3)
    lines = ["water", "", f"{3 * count} atoms", f"{2 * count} bonds", f"{count} angles"]
    lines += ["2 atom types", "1 bond types", "1 angle types", *(f"0 {edge} {k}lo {k}hi" for k in "xyz")]
    lines += [f"{tilt * edge} 0 0 xy xz yz"] if tilt else []
    lines += ["", "Masses", "", "1 15.9994", "2 1.008", "", "Atoms # full", ""]
    kinds = ["1 -0.8476", "2 0.4238", "2 0.4238"]
    lines += [f"{n + 1} {n // 3 + 1} {kinds[n % 3]} {x} {y} {z}" for n, (x, y, z) in enumerate(positions)]
    lines += ["", "Bonds", "", *(f"{n + 1} 1 {n // 2 * 3 + 1} {n // 2 * 3 + 2 + n % 2}" for n in range(2 * count))]
    lines += ["", "Angles", "", *(f"{n + 1} 1 {3 * n + 2} {3 * n + 1} {3 * n + 3}" for n in range(count))]
    path.write_text("\n".join(lines) + "\n")


def with_pme(plugin: Path, tolerance: float, lj_cutoff: float = 9.0) -> str:
    return f"plugin load {plugin}\npair_style lj/cut {lj_cutoff}\nkspace_style pme {tolerance}\n{_lj(lj_cutoff)}"


def with_own(style: str, accuracy: float, cutoff: float = 9.0, lj_cutoff: float = 9.0) -> str:
    return f"pair_style lj/cut/coul/long {lj_cutoff} {cutoff}\nkspace_style {style} {accuracy}\n{_lj(lj_cutoff)}"


def _lj(cutoff: float) -> str:
    """Only oxygens have Lennard-Jones terms, so the other pairs get no cutoff for them."""
    return f"pair_coeff * * 0 1 0\npair_coeff 1 1 0.1553 3.166 {cutoff}\npair_modify shift yes\n"


@dataclass
class Run:
    """The rows of the last run's thermodynamic output by column, and the state after it by atom."""

    thermo: dict[str, NDArray[np.float64]]
    forces: NDArray[np.float64]

    def force_error(self, exact: "Run", scale: "Run") -> float:
        return float(np.linalg.norm(self.forces - exact.forces) / np.linalg.norm(scale.forces))


def run(data: Path, electrostatics: str, commands: str = "run 0", ranks: int = 1, before: str = "units real") -> Run:
    script = f"""{before}
        atom_style full
        read_data {data}
        bond_style zero
        bond_coeff 1 1.0
        angle_style zero
        angle_coeff 1 109.47
        comm_modify cutoff 5
        {electrostatics}
        timestep 2
        thermo_style custom {THERMO}
        thermo_modify format float %.15g
        {commands}
        write_dump all custom forces fx fy fz modify sort id format float %.15g
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(script)
        launch = ["mpiexec", "-n", str(ranks), "lmp", "-in", "in", "-log", "none"]
        result = subprocess.run(launch, cwd=folder, capture_output=True, text=True, timeout=900)
        if result.returncode:
            raise RuntimeError(result.stdout[-2000:] + result.stderr[-2000:])
        forces = np.loadtxt(Path(folder, "forces"), skiprows=9)
    table = result.stdout.rsplit(" Step ", 1)[1].split("Loop time")[0].splitlines()[1:]
    rows = np.array([line.split() for line in table if line.split() and line.split()[0].isdigit()], float)
    return Run(dict(zip(THERMO.split(), rows.T, strict=False)), forces)


def melt(data: Path, plugin: Path, steps: int) -> None:
    """Replaces the lattice by a liquid at 300 K, with its velocities."""
    commands = "velocity all create 300 1\nfix bath all temp/csvr 300 300 10 1\nfix move all nve\n"
    run(data, with_pme(plugin, 1e-3), f"{RIGID}{commands}run {steps}\nwrite_data {data} nocoeff")
