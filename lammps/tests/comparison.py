"""Holds an input with pme to the same input with LAMMPS's own solver."""

from functools import cache

import numpy as np
from inputs import run, show

EWALD = "kspace_style ewald 1e-9\npair_modify table 0\n"
PME = "kspace_style pme 1e-6\n"
SUFFIX = ["-sf", "pme"]
PPPM = "kspace_style pppm 5e-7\nkspace_modify order 7\npair_modify table 0\n"
# At that accuracy, the virial of pppm/tip4p misses the slope of the energy by more than the agreement below.
PPPM_TIP4P = PPPM.replace("pppm 5e-7", "pppm/tip4p 1.2e-7")
WARM = "velocity all create 300 5 loop geom\n"
# What the plugin says that it computes.
ALL_PAIRS, LAWS = "all Coulomb and Lennard-Jones terms\n", "all Coulomb terms and pair laws\n"
COULOMB, LONG_RANGE, NOTHING = "all Coulomb terms\n", "the long-range", "nothing"
# LAMMPS's erfc is good to 1.5e-7, which in water comes to this part of the results below.
AGREEMENT = 3e-5
# Energy, pressure and two projections of the forces, each in about the same unit.
STATE = """variable first atom fx*sin(id)+fy*cos(3*id)+fz*sin(7*id)
    variable second atom abs(fx)+abs(fy)+abs(fz)
    compute probes all reduce sum v_first v_second
    compute virial all pressure NULL virial
    thermo_style custom step pe c_probes[*] c_virial[*]
"""
SHOW_STATE = show("pe", "c_probes[1]", "c_probes[2]/10", *(f"c_virial[{k}]*vol/v_per_energy" for k in range(1, 7)))


@cache
def reference(script, ranks):
    """The generated atoms depend on the number of ranks."""
    return run(script, ranks, plugin=False).numbers


def assert_agree(system, commands, ranks=1, ours=PME, theirs=EWALD, flags=(), agreement=AGREEMENT, shares=""):
    """Numbers agree within a part of the largest. `shares` is what the plugin has to say that it computes."""
    system = f"variable per_energy equal {1.6e6 if 'units metal' in system else 68568}\n{system}\n"
    found, expected = run(f"{system}{ours}{commands}", ranks, flags), reference(f"{system}{theirs}{commands}", ranks)
    assert len(expected) > 0
    np.testing.assert_allclose(found.numbers, expected, rtol=0, atol=agreement * np.abs(expected).max())
    assert f"pme computes {shares}" in found.screen
    return found


def assert_same_state(system, ranks=1, before="", steps=0, **options):
    return assert_agree(system, f"{STATE}{before}\nrun {steps}\n{SHOW_STATE}", ranks, **options)


def assert_unchanged(system, commands, ranks=1, solver=PPPM, **options):
    """The suffix changes none of the numbers that an input shows."""
    return assert_agree(system, commands, ranks, ours=solver, theirs=solver, flags=SUFFIX, **options)


def assert_unchanged_state(system, ranks=1, before="", steps=0, **options):
    return assert_unchanged(system, f"{STATE}{before}\nrun {steps}\n{SHOW_STATE}{show('evdwl')}", ranks, **options)
