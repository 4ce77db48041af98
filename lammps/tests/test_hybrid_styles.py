"""With the suffix, each sub-style is taken over or kept, and the numbers stay those of LAMMPS."""

from pathlib import Path

import lammps
import pytest
from comparison import (
    ALL_PAIRS,
    COULOMB,
    LAWS,
    NOTHING,
    PPPM,
    PPPM_TIP4P,
    SUFFIX,
    WARM,
    assert_unchanged,
    assert_unchanged_state,
)
from inputs import LammpsError, run, salt, show, water

POTENTIALS = Path(lammps.__path__[0], "share/lammps/potentials")
# The lists are built anew several times.
DYNAMICS = f"{WARM}neighbor 0.2 bin\nfix move all nve"
TABLE = "pair_style buck 7\npair_coeff * * 1000 0.3 10\npair_write 1 1 2000 r 1.5 7 table WALL\n"


def hybrid(system, style, *coefficients):
    return f"{system}pair_style {style}\n" + "".join(f"pair_coeff {line}\n" for line in coefficients)


def overlay(system, style, *coefficients):
    return hybrid(system, f"hybrid/overlay coul/long 7 {style}", "* * coul/long", *coefficients)


def with_solute(pair="lj/cut/coul/long", geometry="", scale=0.6):
    """One molecule of other types, with soft cores."""
    system = water().replace("create_box 2", "create_box 4").replace("mass 2 1", "mass 2* 1")
    system += "group solute molecule 63\nset atom 187 type 3\nset atom 188*189 type 4\n"
    style = f"hybrid {pair} {geometry} 7 {pair}/soft {geometry} 2 0.5 10 7"
    bulk = [f"* * {pair} 0 1", f"1 1 {pair} 0.155 3.166"]
    return hybrid(system, style, *bulk, f"1*2 3*4 {pair}/soft 0 1 {scale}", f"1 3 {pair}/soft 0.155 3.166 {scale}")


TAKEN = {
    "one style": (hybrid(water(), "hybrid lj/cut/coul/long 7", "* * lj/cut/coul/long 0.1 1.2"), ALL_PAIRS),
    "two of a kind": (
        overlay(water(), "lj/cut 7 lj/cut 7", "1 1 lj/cut 1 0.155 3.166", "2 2 lj/cut 2 0.046 0.4"),
        ALL_PAIRS,
    ),
    "two laws on a pair": (
        overlay(salt(), "buck 6 morse 4.5", "* * buck 1000 0.3 10", "1 2 morse 0.1 2 2.8") + "pair_modify shift yes\n",
        LAWS,
    ),
    "cutoffs by types": (overlay(salt(), "born 7", "* * born 0.2 0.32 2.75 7 8", "1 2 born 0.2 0.3 2.7 7 8 3.5"), LAWS),
    "a tail": (overlay(water(), "lj/class2 7", "* * lj/class2 0.1 1.2") + "pair_modify tail yes\n", LAWS),
    "no Newton": ("newton off\n" + overlay(salt(), "zbl 3 4", "* * zbl 11 11"), LAWS),
    "a linear table": (overlay(salt() + TABLE, "table linear 5000", "* * table table WALL"), LAWS),
    "a spline table": (overlay(salt() + TABLE, "table spline 1000", "1 2 table table WALL 6"), LAWS),
    "uncharged types": (
        hybrid(
            water() + "set type 2 charge 0\nset type 1 charge 0.5\nset mol 1*62 charge -0.5\nset type 2 charge 0\n"
            "set mol 63 charge 0\n",
            "hybrid lj/cut/coul/long 7 lj/cut 7",
            "* * lj/cut 0.05 1",
            "1 1 lj/cut/coul/long 0.155 3.166",
        ),
        ALL_PAIRS,
    ),
}
# The system, what pme computes, and the style that LAMMPS keeps.
KEPT = {
    "many-body": (overlay(salt(), "sw", f"* * sw {POTENTIALS}/Si.sw Si NULL"), COULOMB, "sw"),
    "embedded atoms": (
        overlay(salt(), "eam buck 6", f"1 1 eam {POTENTIALS}/Cu_u3.eam", "* 2 buck 900 0.3 0".replace("* 2", "1*2 2")),
        LAWS,
        "eam",
    ),
    "friction": (overlay(salt() + "comm_modify vel yes\n", "dpd 300 4 1", "* * dpd 1 1"), COULOMB, "dpd"),
    "screened charges": (
        overlay(salt(), "coul/diel 7 buck 7", "1 2 coul/diel 6 2 1", "* * buck 1000 0.3 0"),
        LAWS,
        "coul/diel",
    ),
    "no special factors": (overlay(water(), "zbl 1.5 2", "1 2 zbl 1 1"), COULOMB, "zbl"),
    # Its `single` gives other values than the style itself.
    "another single": (
        overlay(water(), "lj/smooth/linear 7", "* * lj/smooth/linear 0.1 1.2"),
        COULOMB,
        "lj/smooth/linear",
    ),
    "soft cores": (with_solute(), ALL_PAIRS, "lj/cut/coul/long/soft"),
    "soft cores, no Newton": ("newton off\n" + with_solute(), ALL_PAIRS, "lj/cut/coul/long/soft"),
}


@pytest.mark.parametrize("name", TAKEN)
def test_plain_sub_styles_are_taken_over(name, ranks):
    system, shares = TAKEN[name]
    assert "LAMMPS keeps" not in assert_unchanged_state(system, ranks, DYNAMICS, 20, shares=shares).screen


@pytest.mark.parametrize("name", KEPT)
def test_lammps_keeps_the_other_sub_styles(name, ranks):
    system, shares, style = KEPT[name]
    assert_unchanged_state(system, ranks, DYNAMICS, 20, shares=f"{shares}  LAMMPS keeps pair_style {style},")


def test_soft_cores_in_four_site_water(ranks):
    system, solver = with_solute("lj/cut/tip4p/long", "1 2 1 1 0.15"), PPPM_TIP4P
    assert_unchanged_state(system, ranks, DYNAMICS, 20, solver=solver, shares=f"{ALL_PAIRS}  LAMMPS keeps")


@pytest.mark.parametrize(
    "system",
    [
        salt("lj/cut/coul/long/soft 2 0.5 10 7", "* * 0.01 2.5 0.5"),
        hybrid(salt(), "hybrid coul/long 7 buck 6", "* * coul/long", "1 2 buck 1000 0.3 10"),
        overlay(salt(), "lj/cut/coul/long 7", "1 2 lj/cut/coul/long 0.01 2.5"),
        hybrid(salt(), "hybrid/scaled 1 coul/long 7 0.5 buck 6", "* * coul/long", "* * buck 1000 0.3 10"),
        overlay(water() + "special_bonds lj 0.5 0.5 0.5\n", "lj/cut 7", "* * lj/cut 0.1 0.9")
        + "pair_modify pair lj/cut special lj 0 0.2 1\n",
    ],
    ids=["all soft", "charges without near terms", "near terms twice", "scaled", "special factors"],
)
def test_sums_that_pme_cannot_form_stay_with_lammps(system, ranks):
    assert_unchanged_state(system, ranks, DYNAMICS, 20, shares=NOTHING, agreement=1e-10)


@pytest.mark.parametrize(
    ("change", "kept"),
    [("pair buck a * *", "buck"), ("pair coul/long scale * *", "coul/long"), ("kspace", None)],
)
def test_a_style_goes_back_to_lammps_when_a_fix_changes_it(change, kept, ranks):
    fix = f"variable part equal 1-0.1*(step>5)\nfix change all adapt 1 {change} v_part scale yes\n{DYNAMICS}"
    screen = assert_unchanged_state(
        overlay(salt(), "buck 6", "* * buck 1000 0.3 10"), ranks, fix, 10, shares=LAWS
    ).screen
    assert (f"{kept}, which a fix changes" if kept else "a fix that scales") in screen


@pytest.mark.parametrize(
    "perturbation",
    [
        "fep 300 pair lj/cut/coul/long/soft lambda 1*2 3*4 v_change",
        "fep 300 pair lj/cut/coul/long epsilon 1 1 v_change",
        "fep 300 atom charge 3 v_change",
        "fep/ta 300 xy 1.001",
    ],
)
def test_free_energy_perturbation(perturbation, ranks):
    commands = f"""variable change equal 0.05
        compute change all {perturbation}
        fix mean all ave/time 3 3 12 c_change[1]
        {DYNAMICS}
        run 12
        {show("f_mean", "pe/10")}"""
    assert_unchanged(with_solute(), commands, ranks, shares=ALL_PAIRS, agreement=1e-4)


def test_a_pair_within_the_core_of_a_table_is_an_error():
    system = overlay(salt() + TABLE, "table spline 1000", "* * table table WALL")
    with pytest.raises(LammpsError, match=r"pme: .*atoms"):
        run(f"{system}{PPPM}run 0\nset atom 1 x $(x[2]+1) y $(y[2]) z $(z[2])\nrun 0", 1, SUFFIX)
