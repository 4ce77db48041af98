"""lmp -sf pme, on inputs that do not know of it."""

from pathlib import Path

import lammps
import numpy as np
import pytest
from comparison import (
    ALL_PAIRS,
    EWALD,
    NOTHING,
    PME,
    PPPM,
    SUFFIX,
    assert_same_state,
    assert_unchanged,
    assert_unchanged_state,
)
from inputs import LammpsError, run, salt, show, water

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


@pytest.mark.parametrize(
    ("commands", "solver"),
    [("", "pppm/stagger"), ("clear\n", "pppm/stagger"), ("package omp 1\nsuffix omp\n", "pppm/omp")],
)
def test_other_solvers_stay_those_of_lammps_and_the_log_says_so(commands, solver, tmp_path):
    style = solver.removesuffix("/omp")
    script = f"{commands}{water()}kspace_style {style} 1e-4\nrun 0\n{show('pe')}write_data {tmp_path}/data"
    found = run(script, 1, SUFFIX)
    assert f"pme computes nothing, because of kspace_style {solver}\n" in found.screen
    assert "/pme" not in (tmp_path / "data").read_text()
    assert found.numbers == run(script, plugin=False).numbers


def test_the_accuracy_holds_after_charges_are_raised_within_a_run(ranks, tmp_path):
    weak = salt("lj/cut/coul/long 7", "* * 0.01 2.5") + "set type 1 charge 0.01\nset type 2 charge -0.01\n"
    raising = """variable up equal ramp(0.01,1)
        variable down equal -v_up
        group one type 1
        group two type 2
        fix up one adapt 1 atom charge v_up
        fix down two adapt 1 atom charge v_down
        kspace_style pppm 1e-5
        run 40
    """
    output = f"write_dump all custom {tmp_path}/raised fx fy fz modify sort id format float %.12g"
    assert ALL_PAIRS in run(weak + raising + output, ranks, SUFFIX).screen
    exact = forces(salt("lj/cut/coul/long 7", "* * 0.01 2.5") + EWALD, tmp_path, ranks)[0]
    error = np.linalg.norm(np.loadtxt(tmp_path / "raised", skiprows=9) - exact) / len(exact) ** 0.5
    assert error <= 1e-5 * UNIT_FORCE["metal"]


def test_a_close_contact_leaves_no_mark_on_later_runs():
    system = f"{water()}kspace_style pppm 1e-4\n"
    contact = "variable x equal $(x[1])\nset atom 1 x $(x[4]+0.05) y $(y[4]) z $(z[4])\nrun 1\n"
    contact = f"variable y equal $(y[1])\nvariable z equal $(z[1])\n{contact}set atom 1 x ${{x}} y ${{y}} z ${{z}}\n"
    after, fresh = (run(f"{system}{start}run 1\n{show('pe')}", 1, SUFFIX).numbers for start in (contact, ""))
    # That is the rounding of single precision. The errors of two plans differ by ten times as much or more.
    assert after == pytest.approx(fresh, abs=5e-4)


def test_pme_takes_over_once_a_box_has_filled():
    empty = salt("lj/cut/coul/long 7", "* * 0.01 2.5") + "group most id 3:216\ndelete_atoms group most\n"
    filling = "fix mc all gcmc 1 20 0 1 17 30000 1000 0.2 charge 0.01 full_energy\nrun 25\n" + show("atoms", "pe")
    found = assert_unchanged(empty, filling, solver="kspace_style ewald 1e-5\n", shares=NOTHING, agreement=1e-3)
    assert ALL_PAIRS in found.screen


@pytest.mark.parametrize(
    "solver", ["pppm/cg 1e-6", "pppm/cg 1e-6 1e-3", "ewald 1e-7", "pppm 1e-6\nkspace_modify order 7"]
)
def test_other_forms_of_the_same_sum_are_taken_over(solver, ranks):
    assert_unchanged_state(water(), ranks, solver=f"kspace_style {solver}\npair_modify table 0\n", shares=ALL_PAIRS)


SLAB = water(box="block 0 5 0 5 -1 6", boundary="p p f")


@pytest.mark.parametrize(
    ("system", "solver"),
    [
        (water(), "pppm 1e-4\nkspace_modify mesh 10 10 10 order 4"),
        (water(), "pppm 1e-4\nkspace_modify gewald 0.2"),
        (water(), "pppm 1e-4\nneigh_modify exclude molecule/intra all"),
        (water(), "pppm 1e-4\nrun_style respa 2 2 bond 1 angle 1 pair 1 kspace 2"),
        (water(), "pppm/cg 1e-4 0.5"),
        (water(), "ewald 1e-4\nkspace_modify kmax/ewald 3 3 3"),
        (SLAB, "pppm 1e-4\nkspace_modify slab nozforce"),
        (water() + "group most molecule 3:125\ndelete_atoms group most\n", "ewald 1e-4"),
        (water("lj/cut/coul/long 7 1.5"), "pppm 1e-2"),
    ],
    ids=["mesh", "gewald", "exclusions", "respa", "small charges", "kmax", "nozforce", "few atoms", "long bonds"],
)
def test_what_pme_cannot_speed_up_gets_the_numbers_of_lammps(system, solver, ranks):
    dynamics = "fix move all nve\nfix even all balance 2 0.9 shift xyz 5 1"
    assert_unchanged_state(
        system, ranks, dynamics, 4, solver=f"kspace_style {solver}\n", shares=NOTHING, agreement=1e-12
    )


def test_ewald_keeps_its_splitting_where_pme_has_the_long_range_part(ranks):
    solver = "kspace_style ewald 1e-7\npair_modify table 0\n"
    assert_unchanged_state(water(), ranks, "neigh_modify exclude type 1 2", solver=solver, shares="the long-range")


@pytest.mark.parametrize("change", ["set group all charge 0", "change_box all boundary p p f"])
def test_what_pppm_refuses_still_runs(change):
    script = f"{water(box='block 0 5 0 5 -1 6')}{change}\nSOLVER\nrun 0\n{show('pe')}"
    found, expected = run(script.replace("SOLVER", PPPM), 1, SUFFIX), run(script.replace("SOLVER", PME))
    assert found.numbers == pytest.approx(expected.numbers, rel=1e-4)


def test_the_tuning_fix_is_refused():
    with pytest.raises(LammpsError, match="remove fix tune/kspace"):
        run(f"{water()}{PPPM}fix tune all tune/kspace 5\nrun 5", 1, SUFFIX)


def test_a_restart_file_is_read_with_the_suffix(tmp_path):
    commands = (
        f"write_restart {tmp_path}/saved\nclear\nread_restart {tmp_path}/saved\n{PPPM}run 0\n{show('pe', 'evdwl')}"
    )
    assert_unchanged(water(), commands, shares=ALL_PAIRS, agreement=1e-4)


def test_the_rhodopsin_benchmark_of_lammps(ranks):
    bench = Path(lammps.__path__[0], "share/lammps/bench")
    script = (
        (bench / "in.rhodo").read_text().replace("data.rhodo", str(bench / "data.rhodo")).replace("run    ", "run 2 #")
    )
    script += show("evdwl", "(ecoul+elong)/100", "ke/10")
    found = run(script, ranks, SUFFIX)
    assert "all Coulomb and Lennard-Jones" in found.screen
    np.testing.assert_allclose(found.numbers, run(script, 2, plugin=False).numbers, rtol=3e-4)
