"""The plugin against pppm at the same measured force error: against_pppm.py PLUGIN.so [speed] [drift]"""

import sys
import tempfile
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from water import RIGID, Run, melt, run, with_own, with_pme, write_water

TOLERANCE = 1e-4
STARTS = 8
MESHES = [20, 24, 27, 30, 36, 40, 48]
# The Coulomb cutoff, order and differentiation of pppm.
RIVALS = [(7.0, 7, "ad"), (8.0, 7, "ad"), (7.0, 7, "ik"), (9.0, 7, "ik"), (9.0, 5, "ik")]
DYNAMICS = f"{RIGID}fix move all nve\nneigh_modify every 1 delay 0 check yes\n"


def error_of(data: Path, plugin: Path) -> Callable[[str], float]:
    """The error over the rms Coulomb force, against the plugin at 1e-8, which the tests hold to LAMMPS's ewald."""
    exact = run(data, with_pme(plugin, 1e-8))
    coulomb = run(data, with_pme(plugin, 1e-8) + "pair_coeff 1 1 0 1\n")
    return lambda electrostatics: run(data, electrostatics).force_error(exact, coulomb)


class Pppm(NamedTuple):
    cutoff: float
    order: int
    differentiation: str
    alpha: float = 0.0
    mesh: int = 0

    def commands(self, copies: int = 1) -> str:
        mesh = f"{copies * self.mesh} " * 3
        settings = f"order {self.order} diff {self.differentiation} gewald {self.alpha} mesh {mesh}"
        return f"{with_own('pppm', 1e-4, self.cutoff)}kspace_modify {settings}\n"

    def tuned(self, error: Callable[[str], float], allowed: float) -> "Pppm":
        """With the coarsest mesh that keeps the error for any of a few splits."""

        def coarsest(split: Pppm) -> Pppm:
            index = bisect_left(MESHES, True, key=lambda mesh: error(split._replace(mesh=mesh).commands()) <= allowed)
            return split._replace(mesh=[*MESHES, 1000][index])

        splits = [self._replace(alpha=round(product / self.cutoff, 4)) for product in (3.05, 3.2, 3.35)]
        return min(map(coarsest, splits), key=lambda choice: choice.mesh)


def speed(data: Path, plugin: Path) -> None:
    """24,000 atoms: eight copies of the box on which the settings are tuned."""
    write_water(data, 10)
    melt(data, plugin, 500)
    error, ours = error_of(data, plugin), with_pme(plugin, TOLERANCE)
    rivals = [Pppm(*choice).tuned(error, TOLERANCE) for choice in RIVALS]
    run(data, "", f"replicate 2 2 2\nwrite_data {data} nocoeff\nrun 0")
    error = error_of(data, plugin)
    for name, electrostatics in [("pme", ours), *((rival, rival.commands(2)) for rival in rivals if rival.mesh < 1000)]:
        cpu = run(data, electrostatics, f"{DYNAMICS}thermo 5\nrun 35").thermo["cpu"]
        print(f"error {error(electrostatics):.1e} {1e3 * (cpu[-1] - cpu[1]) / 30:6.1f} ms a step: {name}", flush=True)


def slope(result: Run) -> float:
    """Of the total energy, in kcal/mol for each atom and ns."""
    return float(np.polyfit(1e-6 * result.thermo["time"][1:], result.thermo["etotal"][1:], 1)[0] / len(result.forces))


def drift(data: Path, plugin: Path) -> None:
    """10 ps of 1,029 atoms, from several starts. The run at 1e-7 shows what the integrator gives by itself."""
    write_water(data, 7)
    melt(data, plugin, 2000)
    error = error_of(data, plugin)
    methods = {"pme": with_pme(plugin, TOLERANCE), "pme at 1e-7": with_pme(plugin, 1e-7)}
    methods["pppm"] = Pppm(9.0, 5, "ik").tuned(error, TOLERANCE).commands()
    # With steps of 2 fs, the integrator's own fluctuation of the energy hides the drift of either method.
    commands = f"{DYNAMICS}timestep 1\nthermo 10\nrun 10000"
    drifts: dict[str, list[float]] = {name: [] for name in methods}
    for _ in range(STARTS):
        melt(data, plugin, 500)
        for name, method in methods.items():
            drifts[name].append(slope(run(data, method, commands)))
    error = error_of(data, plugin)
    for name, values in drifts.items():
        mean, spread = np.mean(values), np.std(values, ddof=1) / np.sqrt(STARTS)
        summary = f"mean {mean:+.4f} ± {spread:.4f}, rms {np.sqrt(np.mean(np.square(values))):.4f}"
        print(f"{name}: error {error(methods[name]):.1e}, drift {summary}:", *(f"{value:+.4f}" for value in values))


with tempfile.TemporaryDirectory() as scratch:
    for measure in (speed, drift):
        if measure.__name__ in (sys.argv[2:] or [measure.__name__]):
            measure(Path(scratch, "data"), Path(sys.argv[1]).resolve())
