"""The plugin against LAMMPS's own Ewald sum. PME_PLUGIN names the built plugin."""

import os
from pathlib import Path

import numpy as np
import pytest
from water import RIGID, melt, run, with_own, with_pme, write_water

PLUGIN = Path(os.environ["PME_PLUGIN"]).resolve()
PME = with_pme(PLUGIN, 1e-8, 6)
EWALD = with_own("ewald", 1e-10, 9, 6) + "pair_modify table 0\n"
PRESSURES = ["pxx", "pyy", "pzz", "pxy", "pxz", "pyz"]


@pytest.fixture(scope="module")
def water(tmp_path_factory):
    path = tmp_path_factory.mktemp("water") / "data"
    write_water(path, 7, tilt=0.2)
    melt(path, PLUGIN, 100)
    return path


def assert_agree(found, exact, pressures=PRESSURES, unit=1.0):
    """LAMMPS's erfc is a fit that is good to 1.5e-7, and the pairs within a molecule have 275 kcal/mol."""
    molecules = len(exact.forces) / 3
    assert found.force_error(exact, exact) < 1e-5
    assert found.thermo["pe"][-1] == pytest.approx(exact.thermo["pe"][-1], abs=1.5e-7 * 275 * molecules * unit)
    scale = max(abs(exact.thermo[name][-1]) for name in PRESSURES)
    for name in pressures:
        assert found.thermo[name][-1] == pytest.approx(exact.thermo[name][-1], abs=1e-4 * scale)


@pytest.mark.parametrize(
    ("ranks", "before", "unit", "settings"),
    [(1, "units real", 1, ""), (3, "units metal", 1 / 23.06, "dielectric 2\nspecial_bonds lj 0 0 0 coul 0 0.5 1\n")],
)
def test_energy_forces_and_pressure(water, ranks, before, unit, settings):
    found = run(water, PME + settings, ranks=ranks, before=before)
    assert_agree(found, run(water, EWALD + settings, before=before), unit=unit)


def test_slab(tmp_path):
    write_water(tmp_path / "data", 5)
    free = "change_box all z final -3 19 boundary p p f\n"
    exact = run(tmp_path / "data", free + EWALD + "kspace_modify slab 4\n")
    assert_agree(run(tmp_path / "data", free + PME, ranks=2), exact, pressures=[])


def test_npt_on_two_ranks_follows_the_same_path(water):
    commands = f"{RIGID}fix npt all npt temp 300 300 100 tri 10000 10000 200\nrun 30"
    found, exact = run(water, PME, commands, ranks=2), run(water, EWALD, commands)
    assert found.thermo["vol"][-1] == pytest.approx(exact.thermo["vol"][-1], rel=1e-6)
    assert abs(found.thermo["vol"][-1] / found.thermo["vol"][0] - 1) > 1e-3
    assert found.force_error(exact, exact) < 1e-4


def test_atoms_may_vanish_during_a_run(water):
    evaporate = "atom_modify sort 0 0\nregion box block INF INF INF INF INF INF\n"
    evaporate += "fix thin all evaporate 2 9 box 1 molecule yes\nrun 4"
    found, exact = run(water, PME, evaporate, ranks=1), run(water, EWALD, evaporate)
    assert len(found.forces) < 3 * 7**3
    assert_agree(found, exact)


def test_energies_of_atoms_add_up(water):
    commands = """compute each all pe/atom kspace
        compute sum all reduce sum c_each
        thermo_style custom step c_sum elong
        thermo_modify format float %.15g
        run 0"""
    _, of_atoms, total = run(water, PME, commands, ranks=2).thermo.values()
    assert np.allclose(of_atoms, total, rtol=1e-8) and total < 0


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("compute s all stress/atom NULL\ncompute t all reduce sum c_s[1]\nthermo_style custom c_t", "per-atom virial"),
        ("pair_style lj/cut/coul/cut 6\npair_coeff * * 0 1", "without Coulomb"),
        ("kspace_style pme 0.5", "tolerance"),
    ],
)
def test_refusals(water, commands, words):
    with pytest.raises(RuntimeError, match=words):
        run(water, PME, commands + "\nrun 0", ranks=2)
