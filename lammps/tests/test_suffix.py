"""lmp -sf pme, on inputs that do not know of it."""

from pathlib import Path

import lammps
import numpy as np
import pytest
from comparison import EWALD, assert_same_state
from inputs import run, salt, show, water

SUFFIX = ["-sf", "pme"]
# The force between two unit charges 1 Å apart.
UNIT_FORCE = {"real": 332.06371, "metal": 14.399645}


def forces(script, folder, *arguments):
    output = run(
        f"{script}run 0\nwrite_dump all custom {folder}/f fx fy fz modify sort id format float %.12g", *arguments
    )
    return np.loadtxt(folder / "f", skiprows=9), output.screen


@pytest.mark.parametrize("system", [water(), salt(), salt("coul/long/cs 7", "* *")], ids=["water", "salt", "beside"])
@pytest.mark.parametrize(
    ("solver", "accuracy"),
    [("pppm 1e-4", 1e-4), ("ewald 1e-6", 1e-6), ("pppm 1e-5\nkspace_modify precision single", 1e-5)],
)
def test_the_accuracy_has_the_meaning_of_lammps(system, solver, accuracy, ranks, tmp_path):
    found, screen = forces(f"{system}kspace_style {solver}\n", tmp_path, ranks, SUFFIX)
    error = np.linalg.norm(found - forces(system + EWALD, tmp_path, ranks)[0]) / len(found) ** 0.5
    allowed = accuracy * UNIT_FORCE[system.split()[1]]
    assert "pme computes" in screen and 1e-3 * allowed < error <= allowed


@pytest.mark.parametrize("modify", ["force 1e-5", "mesh 36 36 36 order 7 gewald 0.55 diff ad"])
def test_kspace_modify_sets_the_accuracy(modify, ranks):
    assert_same_state(water(), ranks, ours=f"kspace_style pppm 1e-2\nkspace_modify {modify}\n", flags=SUFFIX)


@pytest.mark.parametrize("modify", ["precision double", "precision single", "pairs no"])
def test_dynamics_conserves_momentum(modify, ranks):
    script = f"{water()}kspace_style pppm 1e-3\nkspace_modify {modify}\nfix 1 all nve\ntimestep 0.2\nrun 200\n"
    velocity = run(script + show(*(f"vcm(all,{axis})" for axis in "xyz")), ranks, SUFFIX).numbers
    # In Å/fs. The net force of the mesh would give more than 1e-7.
    assert np.linalg.norm(velocity) < 1e-9


def test_a_coarse_mesh_draws_a_warning():
    screen = run(f"{water()}kspace_style pppm 1e-6\nkspace_modify mesh 8 8 8\nrun 0", 1, SUFFIX).screen
    assert "WARNING: pme misses its accuracy" in screen


def test_the_suffix_may_be_written_out():
    system = f"{water()}pair_style lj/cut/coul/longSUFFIX 7\npair_coeff * * 0.05 1.5\n"
    found, expected = (
        run(f"{system.replace('SUFFIX', suffix)}kspace_style pppm{suffix} 1e-6\nrun 0\n{show('pe', 'ecoul==0')}")
        for suffix in ("/pme", "")
    )
    assert found.numbers == pytest.approx([expected.numbers[0], 1], rel=1e-3)


def test_other_solvers_stay_those_of_lammps():
    script = f"{water()}kspace_style pppm/stagger 1e-4\nrun 0\n{show('pe')}"
    assert run(script, 1, SUFFIX).numbers == run(script, plugin=False).numbers


def test_the_rhodopsin_benchmark_of_lammps(ranks):
    bench = Path(lammps.__path__[0], "share/lammps/bench")
    script = (
        (bench / "in.rhodo").read_text().replace("data.rhodo", str(bench / "data.rhodo")).replace("run    ", "run 2 #")
    )
    script += show("evdwl", "(ecoul+elong)/100", "ke/10")
    found = run(script, ranks, SUFFIX)
    assert "all Coulomb and Lennard-Jones" in found.screen
    np.testing.assert_allclose(found.numbers, run(script, 2, plugin=False).numbers, rtol=3e-4)
