"""What inputs do beside plain dynamics, held to the same input with ewald."""

import numpy as np
import pytest
from comparison import EWALD, PME, SHOW_STATE, STATE, WARM, assert_agree, assert_same_state
from inputs import LammpsError, run, salt, show, water

BESIDE = "kspace_style pme 1e-6 pairs no\n"
# The plugin takes all pairs, or none.
BOTH_WAYS = pytest.mark.parametrize("ours", [PME, BESIDE], ids=["all pairs", "beside"])
WITHOUT_CHARGES = f"{water('lj/cut 7')}{PME}"


@BOTH_WAYS
def test_npt_follows_the_same_path(ours, ranks):
    dynamics = f"{WARM}neighbor 0.3 bin\nfix npt all npt temp 300 300 50 tri 1 1 200"
    assert_same_state(water(box="prism 0 5 0 5 0 5 1 0 0"), ranks, dynamics, steps=40, ours=ours, agreement=2e-4)


@BOTH_WAYS
@pytest.mark.parametrize("modify", ["", "kspace_modify slab 3\n"])
def test_slab(ours, modify, ranks):
    system, commands = water(box="block 0 5 0 5 -1 6", boundary="p p f"), show("pe", "c_probes[1]", "c_probes[2]/10")
    assert_agree(system, f"{STATE}run 0\n{commands}", ranks, ours + modify, EWALD + "kspace_modify slab 4\n")


@pytest.mark.parametrize("style", ["charmm", "charmmfsw"])
def test_charmm_dihedrals_add_their_own_pairs(style, ranks):
    chain = [(5, 6.4, 5), (5.5, 5, 5), (7, 5, 5), (7.5, 3.7, 5.5), (12, 9, 8)]
    system = f"""units real
        atom_style full
        region box block 0 22 0 22 0 22
        create_box 1 box bond/types 1 dihedral/types 1 extra/bond/per/atom 2 extra/dihedral/per/atom 1 &
          extra/special/per/atom 4
        mass 1 12
        {"".join(f"create_atoms 1 single {x} {y} {z}{chr(10)}" for x, y, z in chain)}
        set atom 1*2 charge 0.6
        set atom 3*5 charge -0.4
        pair_style lj/{style}/coul/long 7 10
        pair_coeff * * 0.05 3.6 0.02 3.1
        bond_style zero
        bond_coeff 1 1.5
        dihedral_style {style}
        dihedral_coeff 1 0.2 3 0 1.0
        special_bonds charmm
        {"".join(f"create_bonds single/bond 1 {i} {i + 1}{chr(10)}" for i in (1, 2, 3))}
        create_bonds single/dihedral 1 1 2 3 4
    """
    assert_same_state(system, ranks, shares="all Coulomb and")


def test_a_shell_may_lie_on_its_core(ranks):
    system = """units metal
        atom_style full
        region box block 0 12 0 12 0 12
        create_box 1 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 2
        mass 1 10
        create_atoms 1 single 1 3 2
        create_atoms 1 single 1 3 2
        create_atoms 1 single 7 2 2
        set atom 1 charge 2
        set atom 2*3 charge -1
        bond_style harmonic
        bond_coeff 1 30 0
        create_bonds single/bond 1 1 2
        pair_style coul/long/cs 5.9
        pair_coeff * *
    """
    assert_agree(system, "run 0\n" + show("pe"), ranks, agreement=1e-4)


@BOTH_WAYS
def test_atoms_and_bonds_come_and_go_under_one_plan(ours, ranks):
    changes = [
        "",
        "group gone id 2\ndelete_atoms group gone bond yes",
        "group more molecule 7\ndelete_atoms group more",
        "create_bonds single/bond 1 3 5",
        "special_bonds coul 0 0.5 0.5",
        "pair_coeff 1 1 0.2 3\nset atom 10 type 2",
    ]
    commands = STATE + "".join(f"{change}\nrun 0\n{SHOW_STATE}" for change in changes)
    system = water().replace("special/per/atom 4", "special/per/atom 8")
    assert assert_agree(system, commands, ranks, ours).screen.count("pme: tolerance") == 1


@BOTH_WAYS
@pytest.mark.parametrize(
    ("system", "fix"),
    [
        (water(), "gcmc 1 30 0 0 17 3000 -100 0.5 mol water full_energy"),
        (salt("lj/cut/coul/long 7", "* * 0.01 2.5"), "gcmc 1 30 10 1 17 30000 -20 0.2 charge 1 full_energy"),
        (salt("lj/cut/coul/long 7", "1 1 0.01 2\npair_coeff 2 2 0.01 3"), "atom/swap 1 20 3 100000 types 1 2"),
    ],
    ids=["molecules", "ions", "swaps"],
)
def test_monte_carlo_takes_the_same_decisions(system, fix, ours):
    # LAMMPS's pressure lacks the background of a charged cell, so it is no reference here.
    state = show("pe", "c_probes[1]", "atoms")
    energies = assert_agree(system, f"{STATE}fix mc all {fix}\nrun 0\n{state}run 2\n{state}", 1, ours).numbers[[0, 3]]
    assert abs(energies[1] / energies[0] - 1) > 1e-3


def test_widom_insertions(ranks):
    commands = "fix w all widom 1 20 1 5 3000 charge 0.3 full_energy\nrun 1\n" + show("f_w[1]")
    assert_agree(salt("lj/cut/coul/long 7", "* * 0.001 1"), commands, ranks, agreement=1e-3, shares="all Coulomb and")


@BOTH_WAYS
def test_differences_give_elastic_and_force_constants(ours, ranks):
    ours, system = ours.replace("1e-6", "1e-5"), salt(shaken=0)
    strain = "run 0\nvariable p equal $(pxx:%.15g)\nchange_box all x scale 1.000001 remap\nrun 0\n"
    assert_agree(system, f"thermo_style custom pxx\n{strain}{show('v_p-pxx')}", ranks, ours, agreement=1e-3)
    matrix = (
        'group one id 1\ndynamical_matrix one regular 1e-6 file rows\nvariable row file rows\nprint "RESULT ${row}"'
    )
    assert_agree(system, matrix, ranks, ours, agreement=1e-3)


@BOTH_WAYS
def test_a_minimiser_reaches_its_force_tolerance(ours, ranks):
    commands = f"pair_modify shift yes\nminimize 0 1e-6 1000 10000\n{show('pe', '1000*(fnorm<1e-6)')}"
    assert assert_agree(salt(), commands, ranks, ours.replace("1e-6", "1e-4"), agreement=1e-4).numbers[1] == 1000


@BOTH_WAYS
@pytest.mark.parametrize("system", [water(), salt()], ids=["water", "salt"])
def test_energy_and_stress_by_atom(system, ours, ranks):
    commands = f"""{WARM}compute kinetic all ke/atom
        compute potential all pe/atom
        compute stress all stress/atom NULL virial
        compute flux all heat/flux kinetic potential stress
        compute sums all reduce sum c_potential c_stress[1] c_stress[4]
        thermo_style custom step c_flux[*] c_sums[*] pe
        run 0
        {show(*(f"c_flux[{k}]*dt*1000" for k in (1, 2, 3)), "c_sums[1]", "pe", "c_sums[2]/v_per_energy")}
        {show(*(f"C_stress[{atom}][{k}]/v_per_energy*100" for atom in (1, 50) for k in range(1, 7)))}
    """
    assert_agree(system, commands, ranks, ours)


@pytest.mark.parametrize("groups", [("molecule 1", "molecule 2"), ("type 1", "id 1:100"), ("type 2", "type 2")])
@pytest.mark.parametrize("keywords", ["kspace yes", "kspace yes boundary no"])
def test_group_group(groups, keywords, ranks):
    # Without the boundary term, the result depends on the splitting parameter.
    split = "kspace_modify gewald 0.6\n" if "boundary" in keywords else ""
    commands = f"""{split}group a {groups[0]}
        group b {groups[1]}
        compute g a group/group b {keywords}
        thermo_style custom step pe c_g c_g[*]
        run 0
        {show("c_g", "c_g[1]", "c_g[2]", "c_g[3]")}
        run 1
        {show("pe/100")}
    """
    assert_agree(water(), commands, ranks, agreement=2e-4)


def test_group_group_beside_a_style_without_charges(ranks):
    commands = f"""group a molecule 1:20
        group b molecule 21:30
        compute g a group/group b kspace yes
        thermo_style custom step c_g c_g[1]
        run 0
        {show("c_g", "c_g[1]")}
    """
    ours = f"pair_style lj/cut 7\npair_coeff 1 1 0.155 3.166\npair_coeff 2 2 0.046 0.4\n{PME}"
    assert "only with kspace yes" in assert_agree(water(), commands, ranks, ours, agreement=1e-4).screen


def test_respa_follows_the_same_path(ranks):
    dynamics = f"{WARM}fix move all nve\ntimestep 2\nrun_style respa 3 2 2 bond 1 angle 1 pair 2 kspace 3"
    split = "kspace_modify gewald 0.6\n"
    assert_same_state(water(), ranks, split + dynamics, steps=5, agreement=1e-4, shares="the long-range")


def test_respa_needs_the_near_pairs_on_their_level(ranks):
    dynamics = f"{WITHOUT_CHARGES}fix move all nve\nrun_style respa 2 2 bond 1 angle 1 pair {{}} kspace 2\nrun 2"
    assert "Loop time" in run(dynamics.format(2), ranks).screen
    with pytest.raises(LammpsError, match="outer level of respa"):
        run(dynamics.format(1), ranks)


def test_a_scale_ends_with_its_fix(ranks):
    commands = f"""kspace_modify gewald 0.6
        {STATE}variable part equal ramp(0,0.5)
        fix scale all adapt 1 kspace v_part
        run 2
        {SHOW_STATE}unfix scale
        run 0
        {SHOW_STATE}"""
    assert_agree(salt(), commands, ranks)


def test_exclusions_from_the_neighbour_list_are_honoured(ranks):
    # What is left of the excluded pairs depends on the splitting parameter.
    assert_same_state(water(), ranks, "kspace_modify gewald 0.6\nneigh_modify exclude type 1 2")
    found = run(f"{water()}{PME}run 0\n{show('pe')}neigh_modify exclude type 1 2\nrun 0\n{show('pe')}", ranks)
    assert abs(np.diff(found.numbers)[0]) > 100 and "because of neigh_modify" in found.screen


@pytest.mark.parametrize("system", [water(), salt()], ids=["water", "salt"])
@pytest.mark.parametrize("flags", [[], ["-sf", "pme"]])
def test_later_solvers_and_restart_files_find_the_pair_style_unchanged(system, flags, ranks, tmp_path):
    ours = "kspace_style pppm 1e-6\n" if flags else PME
    script = f"{system}{ours}restart 1 {tmp_path}/during {tmp_path}/during\nrun 1\nwrite_restart {tmp_path}/after\n"
    later = f"kspace_style ewald 1e-9\nrun 0\n{show('pe')}"
    found = run(f"{script}{'suffix off' if flags else ''}\n{later}", ranks, flags).numbers
    expected = run(system + later, ranks, plugin=False).numbers
    assert found == pytest.approx(expected, rel=1e-10)
    for name in ("during", "after"):
        assert b"/pme" not in (tmp_path / name).read_bytes()
        assert run(f"read_restart {tmp_path / name}\n{later}", plugin=False).numbers == pytest.approx(
            expected, rel=1e-10
        )


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("kspace_style pme 0.5", "tolerance"),
        ("kspace_style pme 1e-4 precision half", "The command is"),
        ("kspace_modify kmax/ewald 5 5 5", "kmax/ewald"),
        ("kspace_modify slab 3", "p p f"),
        ("change_box all boundary p p f\nkspace_modify slab nozforce", "nozforce"),
        ("change_box all boundary p s s", "two periodic axes"),
        ("neigh_modify exclude type 1 2", "neigh_modify exclude"),
        ("kspace_style pppm/pme 1e-4", "needs a coul/long"),
    ],
)
def test_refusals(commands, words, ranks):
    with pytest.raises(LammpsError, match=words):
        run(f"{salt('lj/cut 7', '* * 0.01 2')}{PME}{commands}\nrun 0", ranks)


def test_a_partition_for_k_space_is_refused():
    with pytest.raises(LammpsError, match="run_style verlet"):
        run(f"{water()}{PME}run_style verlet/split\nrun 1", 2, ["-partition", "1", "1"])
