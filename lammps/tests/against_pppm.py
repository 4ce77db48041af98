"""The plugin against pppm: against_pppm.py [speed] [drift]. PME_PLUGIN names a built plugin, if none is installed."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import lammps
import numpy as np
from inputs import run, salt, show, water

BENCH = Path(lammps.__path__[0], "share/lammps/bench")
PPPM = "kspace_style pppm 1e-4"
# What stands in place of the line above, and the flags of lmp.
SOLVERS = {
    "pppm": (PPPM, []),
    "-sf pme": (PPPM, ["-sf", "pme"]),
    "pme 1e-4": ("kspace_style pme 1e-4", []),
    "pairs no": ("kspace_style pme 1e-3 pairs no", []),
}
RIGID = "fix rigid all shake 1e-8 100 0 b 1 a 1\nfix move all nve\n"


def shipped(path: Path) -> str:
    """An input of LAMMPS's own, with 40 steps."""
    text = re.sub(r"(read_data\s+)", rf"\g<1>{path.parent}/", path.read_text())
    return re.sub(r"(?m)^run\s.*", "run 40", re.sub(r"kspace_style.*", PPPM, text))


def repeated(times: int, commands: str) -> str:
    return "".join(commands.replace("COUNT", str(count + 1)) + "\n" for count in range(times))


def kinds_of_water() -> Iterator[tuple[str, str]]:
    """10,125 atoms, whose hydrogens have no other terms than their charges."""
    table = "pair_style lj/cut 8\npair_coeff * * 0.155 3.166\npair_write 1 1 3000 r 1 8 table LJ\n"
    soft = "hybrid lj/cut/coul/long 8 lj/cut/coul/long/soft 2 0.5 10 8"
    stress = "compute each all stress/atom NULL\ncompute sum all reduce sum c_each[1]\n"
    plain = "pair_style lj/cut/coul/long 8\npair_coeff * * 0 1\npair_coeff 1 1 0.155 3.166\n"
    kinds = {
        "TIP4P": plain.replace("lj/cut/coul/long", "lj/cut/tip4p/long 1 2 1 1 0.1546"),
        "lj/class2/coul/long": plain.replace("lj/cut", "lj/class2"),
        "coul/long and a table": f"""{table}pair_style hybrid/overlay coul/long 8 table spline 1000
            pair_coeff * * coul/long\npair_coeff 1 1 table table LJ\n""",
        "one molecule with soft cores": f"""set atom 1 type 3\nset atom 2*3 type 4\npair_style {soft}
            pair_coeff * * lj/cut/coul/long 0 1\npair_coeff 1 1 lj/cut/coul/long 0.155 3.166
            pair_coeff 1*2 3*4 lj/cut/coul/long/soft 0 1 0.5\npair_coeff 1 3 lj/cut/coul/long/soft 0.155 3.166 0.5\n""",
        "stress/atom at every tenth step": f"{plain}{stress}fix mean all ave/time 10 1 10 c_sum\n",
        "stress/atom at every step": f"{plain}{stress}fix mean all ave/time 1 1 1 c_sum\n",
    }
    system = water().replace("create_box 2", "create_box 4").replace("mass 2 1", "mass 2*4 1\nmass 3 16")
    for name, styles in kinds.items():
        yield name, f"{system}replicate 3 3 3\n{styles}{PPPM}\n{RIGID.replace('1e-8', '1e-4')}run 100"


def cases() -> Iterator[tuple[str, str]]:
    yield "in.spce", shipped(BENCH / "POTENTIALS/in.spce")
    yield "in.protein", shipped(BENCH / "POTENTIALS/in.protein")
    melt = "velocity all create 1500 1\nfix move all nve\n"
    yield "born/coul/long, 13,824 ions", f"{salt()}replicate 4 4 4\n{PPPM}\n{melt}run 100"
    yield from kinds_of_water()
    for name, copies in (("375", ""), ("3,000", "replicate 2 2 2\n")):
        system, rounds = f"{water()}{copies}{PPPM}\n", 30 if copies else 240
        yield f"gcmc, {name} atoms", f"{system}fix mc all gcmc 1 5 5 0 17 300 -8 0.5 mol water\nrun {rounds // 3}"
        yield f"widom, {name} atoms", f"{system}fix mc all widom 1 10 0 17 300 mol water\nrun {rounds // 3}"
        deletion = "group gone molecule COUNT\ndelete_atoms group gone\nrun 0 post no"
        yield f"delete_atoms, {name} atoms", system + repeated(60, deletion)
        yield f"runs of 2 steps, {name} atoms", system + RIGID + repeated(rounds, "run 2 post no")


def with_solver(script: str, line: str) -> str:
    return script.replace(PPPM, line.replace("pppm", "pppm/tip4p") if "tip4p" in script else line)


def speed() -> None:
    """Seconds from the first run to the end, set-up included."""
    print(f"{'':34}", *(f"{name:>10}" for name in SOLVERS))
    for name, script in cases():
        timed = re.sub(r"(?m)^(run|group gone)\b", r"variable start timer\n\1", script, count=1)
        timed += f"\nvariable end timer\n{show('v_end-v_start')}"
        rounds = [
            [run(with_solver(timed, line), 1, flags).numbers[0] for line, flags in SOLVERS.values()] for _ in "12"
        ]
        own, *others = np.min(rounds, axis=0)
        print(f"{name:34}{own:9.2f} s", *(f"{own / seconds:8.2f} ×" for seconds in others), flush=True)


def drift() -> None:
    """The slope of the total energy of rigid water over 10 ps, in kcal/mol for each atom and ns, from six starts."""
    in_double = {"double": (f"{PPPM}\nkspace_modify precision double", ["-sf", "pme"])}
    for name, (line, flags) in (SOLVERS | in_double).items():
        slopes = []
        for seed in range(1, 7):
            script = f"""{water("lj/charmm/coul/long 6 7.9")}{line}
                neigh_modify delay 0
                {RIGID}velocity all create 300 {seed}
                fix bath all temp/csvr 300 300 10 {seed}
                timestep 1
                run 1000
                unfix bath
                fix energies all print 10 "RESULT $(time/1e6:%.12g) $(etotal/atoms:%.12g)"
                run 10000"""
            times, energies = run(script, 1, flags).numbers.reshape(-1, 2).T
            slopes.append(np.polyfit(times, energies, 1)[0])
        print(f"{name:10} {np.mean(slopes):+.4f} ± {np.std(slopes, ddof=1) / np.sqrt(len(slopes)):.4f}", flush=True)


for measure in (speed, drift):
    if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
        measure()
