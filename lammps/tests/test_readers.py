"""With the suffix, whatever reads or initialises the pair or the k-space style gets the numbers of LAMMPS."""

import numpy as np
import pytest
from comparison import (
    ALL_PAIRS,
    LAWS,
    NOTHING,
    PME,
    PPPM,
    PPPM_TIP4P,
    SHOW_STATE,
    STATE,
    SUFFIX,
    WARM,
    assert_unchanged,
    assert_unchanged_state,
)
from inputs import run, salt, show, water

GROUPS = "group a molecule 1:20\ngroup b molecule 21:60\n"
DYNAMICS = f"{WARM}neighbor 0.2 bin\nfix move all nve\n"
OVERLAY = (
    water()
    + """pair_style hybrid/overlay coul/long 7 lj/cut 7 morse 3
    pair_coeff * * coul/long
    pair_coeff * * lj/cut 0.05 0.9
    pair_coeff 1 1 morse 0.2 1.5 3
"""
)
# Computes that need the pair style in their step. The last one, `it`, is shown.
NEED_THE_STYLE = {
    "pe pair": "it all pe pair",
    "pe kspace": "it all pe kspace",
    "pressure pair": "it all pressure NULL pair",
    "pressure kspace": "it all pressure thermo_temp ke kspace",
    "pe/atom pair": "each all pe/atom pair\ncompute it a reduce sum c_each",
    "pe/atom": "each all pe/atom\ncompute it a reduce sum c_each",
    "stress/atom": "each all stress/atom NULL pair\ncompute it a reduce sum c_each[1]",
    "pair": "it all pair lj/cut/coul/long",
    "pair ecoul": "it all pair lj/cut/coul/long ecoul",
    "pe/tally": "it a pe/tally b",
    "force/tally": "it a force/tally b",
    "ti": "it all ti lj/cut/coul/long 1 v_one v_one kspace 1 v_one v_one",
}
# Computes that have lists of their own, or read only totals.
NEED_NOTHING = {
    "pe": "it all pe pair kspace",
    "pressure": "it all pressure thermo_temp",
    "group/group": "it a group/group b",
    "group/group kspace": "it a group/group b kspace yes",
    "pair/local": "each all pair/local force\ncompute it all reduce sum c_each inputs local",
    "coord/atom": "each all coord/atom cutoff 4\ncompute it all reduce sum c_each",
}


def sampled(*values):
    """Averages over steps that do not follow each other, between which the lists are built anew."""
    means = [f"f_mean[{k + 1}]" for k in range(len(values))] if len(values) > 1 else ["f_mean"]
    return f"{DYNAMICS}fix mean all ave/time 5 3 20 {' '.join(values)}\nrun 20\n{show(*means)}"


@pytest.mark.parametrize("name", NEED_THE_STYLE | NEED_NOTHING)
def test_a_compute_gives_the_number_of_lammps(name):
    ranks = 2 if name in ("pressure pair", "pe/atom", "group/group kspace") else 1
    commands = f"{GROUPS}variable one equal 1\ncompute {(NEED_THE_STYLE | NEED_NOTHING)[name]}\n{sampled('c_it')}"
    screen = assert_unchanged(water(), commands, ranks, shares=ALL_PAIRS, agreement=2e-4).screen
    assert ("LAMMPS has the pairs in the steps" in screen) == (name in NEED_THE_STYLE)


@pytest.mark.parametrize("lists", ["", "neighbor 0.2 multi", "neighbor 0.2 nsq", "pair_modify neigh/trim no"])
def test_the_parts_of_a_hybrid_style(lists):
    computes = """compute one all pair lj/cut
        compute two all pair morse
        compute three all pair coul/long
        compute four all pressure NULL pair/hybrid morse
        variable four equal c_four/100
    """
    commands = computes + sampled("c_one", "c_two", "c_three", "v_four").replace("run 20", f"{lists}\nrun 20")
    assert_unchanged(OVERLAY, commands, 1 if lists else 2, shares=LAWS)


def test_results_by_atom_in_four_site_water(ranks):
    system = f"{water()}pair_style lj/cut/tip4p/long 1 2 1 1 0.15 7\npair_coeff * * 0 1\npair_coeff 1 1 0.16 3.1"
    computes = f"{GROUPS}compute each all pe/atom\ncompute it a reduce sum c_each\n{sampled('c_it')}"
    assert_unchanged(system, computes, ranks, PPPM_TIP4P, shares=ALL_PAIRS)


@pytest.mark.parametrize(
    ("compute", "values"),
    [
        ("hma bath u p 0", ["c_it[1]", "c_it[2]"]),
        ("stress/mop z 3 conf", ["c_it[3]"]),
        ("born/matrix numdiff 1e-5 virial", ["c_it[1]", "c_it[7]"]),
    ],
)
def test_computes_of_crystals(compute, values):
    fixes = "compute virial all pressure NULL virial\nfix bath all langevin 300 300 1 1\n"
    commands = f"{fixes}compute it all {compute}\n{sampled(*values)}"
    assert_unchanged(salt("lj/cut/coul/long 7", "* * 0.01 2.5"), commands, shares=ALL_PAIRS, agreement=2e-4)


def test_forces_by_finite_differences():
    commands = (
        f"group one id 1\nfix slope one numdiff 1 1e-4\n{DYNAMICS}run 1\n{show('F_slope[1][1]', 'F_slope[1][2]')}"
    )
    assert_unchanged(salt(), commands, shares=LAWS, agreement=1e-3)


def test_a_virial_by_finite_differences():
    commands = f"fix slope all numdiff/virial 1 1e-5\n{DYNAMICS}run 1\n{show('f_slope[1]', 'f_slope[4]')}"
    assert_unchanged(salt(), commands, shares=LAWS, agreement=1e-4)


def test_a_dump_at_intervals_of_time(ranks):
    commands = f"""compute each all pe/atom
        dump energies all custom 1000 energies id c_each
        dump_modify energies every/time 1.5
        {DYNAMICS}run 10
        {show("pe")}"""
    assert_unchanged(water(), commands, ranks, shares=ALL_PAIRS)


@pytest.mark.parametrize(("steps", "is_pme"), [(8, True), (5, False)])
def test_a_compute_by_atom_leaves_the_steps_without_output_to_pme(steps, is_pme):
    def forces_of_step_5(compute):
        commands = f"{compute}\nfix saved all store/state 5 fx\nrun {steps}\n"
        commands += show(*(f"F_saved[{atom}]" for atom in range(1, 10)))
        return run(f"{water()}kspace_style pppm 1e-3\n{commands}", 1, SUFFIX).numbers

    change = np.abs(forces_of_step_5("compute each all stress/atom NULL") - forces_of_step_5("")).max()
    assert change < 1e-3 if is_pme else change > 1e-2


@pytest.mark.parametrize("flags", [[], SUFFIX])
def test_centroid_stress_sums_to_the_pressure(flags):
    """LAMMPS's own solvers refuse this compute."""
    commands = """compute each all centroid/stress/atom NULL virial
        compute sum all reduce sum c_each[1]
        compute virial all pressure NULL virial
        thermo_style custom c_sum c_virial[1]
        run 0
    """
    by_atom, whole = run(
        f"{water()}{PPPM if flags else PME}{commands}{show('c_sum', '-c_virial[1]*vol')}", 1, flags
    ).numbers
    assert by_atom == pytest.approx(whole, rel=1e-4)


def test_a_minimiser_with_results_by_atom_has_one_energy_surface():
    commands = f"compute each all pe/atom\nminimize 0 0 10 100\n{show('pe')}"
    assert_unchanged(salt(), commands, shares=NOTHING, agreement=1e-10)


def test_rerun(ranks):
    frames = f"""{DYNAMICS}dump frames all custom 5 frames id x y z
        dump_modify frames format float %.12g
        run 10
        undump frames"""
    commands = f"{STATE}{frames}\nrerun frames last 5 dump x y z\n{SHOW_STATE}run 0\n{SHOW_STATE}"
    assert_unchanged(OVERLAY, commands, ranks, shares=LAWS)


@pytest.mark.parametrize(
    "between", ["write_data data", "pair_write 1 1 5 r 2 5 table ONE 1 1", "delete_bonds all stats"]
)
def test_commands_that_initialise_the_styles_between_runs(between, ranks):
    assert_unchanged_state(water(), ranks, f"{DYNAMICS}run 3\n{between}", 3, shares=ALL_PAIRS)


def test_runs_without_a_setup(ranks):
    commands = f"""{STATE}{DYNAMICS}compute part all pe pair
        fix mean all ave/time 4 1 4 c_part
        run 20 every 5 "print between"
        run 4 pre no
        {SHOW_STATE}{show("f_mean")}"""
    assert_unchanged(OVERLAY, commands, ranks, shares=LAWS)


def test_a_new_pair_style_and_new_coefficients_are_followed(ranks):
    changes = ["pair_coeff 1 2 0.3 0.3 2.7 7 8", "pair_style coul/long 7\npair_coeff * *", f"{salt().split('box')[-1]}"]
    commands = STATE + "".join(f"run 0\n{SHOW_STATE}{change}\npair_modify table 0\n" for change in [*changes, ""])
    assert_unchanged(salt(), commands, ranks, shares=LAWS)


def test_bonds_that_take_their_pairs_out_themselves():
    bonds = """delete_bonds all angle 1 remove
        special_bonds lj/coul 1 1 1
        bond_style quartic
        bond_coeff 1 1200 -0.55 0.25 1.5 35"""
    system = water().replace("angle_style harmonic", "angle_style none").replace("angle_coeff", "#")
    system = system.replace("pair_coeff 1 1 0.155 3.166", "pair_coeff 1 1 0.155 1")
    assert_unchanged_state(system, before=bonds, shares=ALL_PAIRS)


def test_charges_that_a_fix_equilibrates(ranks):
    fix = """print "1 2 12 0 0 0" file parameters
        print "2 6 14 0 0 0" append parameters
        fix charges all qeq/point 1 7 1e-10 200 parameters"""
    assert_unchanged_state(salt(), ranks, f"{fix}\n{DYNAMICS}", 3, shares=LAWS)


def test_duplicates_are_deleted(ranks):
    twins = "create_atoms 1 single 1 1 1 units box\n" * 2 + "group twins id 217 218\nset group twins charge 1\n"
    commands = f"{twins}delete_atoms overlap 0.1 twins twins\nrun 0\n{show('atoms', 'pe')}"
    assert assert_unchanged(salt(), commands, ranks, shares=LAWS).numbers[0] == 217


@pytest.mark.parametrize("charge", [0, 1])
@pytest.mark.parametrize("solver", [PPPM, "kspace_style ewald 1e-7\npair_modify table 0\n"], ids=["pppm", "ewald"])
def test_excluded_atoms_may_share_a_spot(charge, solver, ranks):
    twin = (
        f"create_atoms 1 single $(x[1]) $(y[1]) $(z[1]) units box\nset atom 217 charge {charge}\ngroup twins id 1 217\n"
    )
    commands = f"{twin}neigh_modify exclude group twins twins\nrun 0\n{show('pe', 'fx[1]')}"
    assert_unchanged(salt(), commands, ranks, solver)


def test_an_atom_without_terms_may_lie_on_a_charge_and_leave_it(ranks):
    system = salt("hybrid born/coul/long 7", "* * none\npair_coeff 1*2 1*2 born/coul/long 0.2 0.32 2.75 7 8")
    system = (
        system.replace("create_box 2", "create_box 3") + "create_atoms 3 single $(x[1]) $(y[1]) $(z[1]) units box\n"
    )
    commands = f"{STATE}run 0\n{SHOW_STATE}{DYNAMICS}run 3\n{SHOW_STATE}"
    assert_unchanged(system, commands, ranks, shares=LAWS)


def test_a_rank_may_have_no_atoms():
    system = water(box="block 0 5 0 5 0 14").replace("lattice", "processors 1 1 2\nlattice")
    system += "pair_style lj/cut/tip4p/long 1 2 1 1 0.15 7\npair_coeff * * 0 1\npair_coeff 1 1 0.16 3.1"
    assert_unchanged_state(system, 2, DYNAMICS, 3, solver=PPPM_TIP4P, shares=ALL_PAIRS)
