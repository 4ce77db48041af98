"""Each pair style of LAMMPS with long-range Coulomb terms agrees with ewald, or is refused by name."""

import re
import subprocess
from pathlib import Path

import lammps
import pytest
from comparison import ALL_PAIRS, COULOMB, EWALD, LAWS, LONG_RANGE, PME, assert_same_state
from inputs import LammpsError, run, salt, water

POTENTIALS = Path(lammps.__path__[0], "share/lammps/potentials")
LJ, BORN, BUCKINGHAM = "* * 0.01 2.5", "* * 0.2 0.32 2.75 7 8", "* * 1000 0.3 10"
# The style's arguments, its coefficients, and what the plugin computes.
ON_SALT = {
    "born/coul/long": ("7", BORN, LAWS),
    "born/coul/long/cs": ("7", BORN, LAWS),
    "buck/coul/long": ("7", BUCKINGHAM, LAWS),
    "buck/coul/long/cs": ("7", BUCKINGHAM, LAWS),
    "buck6d/coul/gauss/long": ("0.9 1 7", "* * 1000 3.3 10 0.1 1.5", LONG_RANGE),
    "coul/long": ("7", "* *", COULOMB),
    "coul/long/cs": ("7", "* *", COULOMB),
    "coul/long/soft": ("2 10 7", "* * 0.9", LONG_RANGE),
    "coul/slater/long": ("0.5 7", "* *", LONG_RANGE),
    "coul/streitz": ("7 ewald", f"* * {POTENTIALS}/AlO.streitz Al O", LONG_RANGE),
    "dpd/coul/slater/long": ("0 2 1 0.5 7", "* * 1 0 yes\ncomm_modify vel yes", LONG_RANGE),
    "lj/charmm/coul/long": ("5 6 7", LJ, ALL_PAIRS),
    "lj/charmm/coul/long/soft": ("2 0.5 10 5 7", f"{LJ} 0.9", LONG_RANGE),
    "lj/charmmfsw/coul/long": ("3 7", "* * 0.1 2.5", ALL_PAIRS),
    "lj/class2/coul/long": ("7", LJ, LAWS),
    "lj/class2/coul/long/cs": ("7", LJ, LAWS),
    "lj/class2/coul/long/soft": ("2 0.5 10 7", f"{LJ} 0.9", LONG_RANGE),
    "lj/cut/coul/long": ("6 7", f"{LJ}\npair_modify shift yes", ALL_PAIRS),
    "lj/cut/coul/long/cs": ("7", LJ, ALL_PAIRS),
    "lj/cut/coul/long/soft": ("2 0.5 10 7", f"{LJ} 0.9", LONG_RANGE),
    "lj/expand/coul/long": ("7", f"{LJ} 0.1", LAWS),
    "lj/spica/coul/long": ("7", "* * lj9_6 0.01 2.5", LAWS),
    "lj/switch3/coulgauss/long": ("7 1", f"{LJ} 1", LONG_RANGE),
    "mm3/switch3/coulgauss/long": ("7 1", f"{LJ} 1", LONG_RANGE),
    "nm/cut/coul/long": ("7", "* * 0.01 2.8 10 6", LAWS),
}
TIP4P = {
    "lj/cut/tip4p/long": ("1 2 1 1 0.15 7", "* * 0 1\npair_coeff 1 1 0.16 3.1", ALL_PAIRS),
    "lj/cut/tip4p/long/soft": ("1 2 1 1 0.15 2 0.5 10 7", "* * 0 1 1\npair_coeff 1 1 0.16 3.1 0.9", LONG_RANGE),
    "tip4p/long": ("1 2 1 1 0.15 7", "* *", COULOMB),
    "tip4p/long/soft": ("1 2 1 1 0.15 2 10 7", "* * 1", COULOMB),
}
REFUSED = {
    "buck/long/coul/long": "long long 7",
    "coul/long/dielectric": "7",
    "lj/cut/coul/long/dielectric": "7",
    "lj/cut/dipole/long": "7",
    "lj/long/coul/long": "long long 7",
    "lj/long/coul/long/dielectric": "long long 7",
    "lj/long/dipole/long": "long long 7",
    "lj/long/tip4p/long": "long long 1 2 1 1 0.15 7",
}
# The first has its own test, the second is for spins, and the third is the name that lj/spica/coul/long had.
OTHERS = {"lj/cut/thole/long", "spin/dipole/long", "lj/sdk/coul/long"}


def test_every_style_is_listed_here_and_in_the_manual():
    listing = subprocess.check_output(["lmp", "-h"], text=True).split("* Pair styles")[1].split("* Bond styles")[0]
    styles = {
        name for name in listing.split() if re.search("long|streitz", name) and not re.search("/(omp|opt)$", name)
    }
    assert styles == {*ON_SALT, *TIP4P, *REFUSED, *OTHERS}
    manual = (Path(__file__).parents[2] / "docs/lammps.md").read_text()
    assert [style for style in styles if f"`{style}`" not in manual] == []


@pytest.mark.parametrize("style", ON_SALT)
def test_style_agrees_with_ewald(style):
    arguments, coefficients, shares = ON_SALT[style]
    # What soft cores give depends on the splitting parameter.
    split = "kspace_modify gewald 0.6" if "soft" in style else ""
    assert_same_state(salt(f"{style} {arguments}", coefficients), before=split, shares=shares, agreement=1e-5)


@pytest.mark.parametrize("style", TIP4P)
def test_tip4p_agrees_with_pppm(style, ranks):
    arguments, coefficients, shares = TIP4P[style]
    system = f"{water(box='prism 0 5 0 5 0 5 1 0 0')}pair_style {style} {arguments}\npair_coeff {coefficients}"
    # What soft cores give depends on the splitting parameter.
    split = "kspace_modify gewald 0.6\n" if shares == LONG_RANGE else ""
    theirs = "kspace_style pppm/tip4p 1e-8\nkspace_modify order 7\npair_modify table 0\n"
    assert_same_state(system, ranks, theirs=f"{theirs}{split}", ours=PME + split, agreement=1e-4, shares=shares)


def test_thole_damping_agrees_with_ewald():
    system = f"""{water()}
        fix drude all drude N N
        pair_style lj/cut/thole/long 2.6 7
        pair_coeff * * 0.1 1 1.0
    """
    assert_same_state(system, shares=LONG_RANGE)


def test_accelerated_styles(ranks):
    assert_same_state(water(), ranks, flags=["-sf", "opt"], shares=ALL_PAIRS)
    assert_same_state(water(), ranks, flags=["-sf", "omp", "-pk", "omp", "2"], shares=LONG_RANGE)


@pytest.mark.parametrize("style", REFUSED)
def test_style_is_refused_by_name(style):
    with pytest.raises(LammpsError, match=f"pme cannot serve pair_style {style}:"):
        run(f"{water()}pair_style {style} {REFUSED[style]}\n{PME}run 0")


@pytest.mark.parametrize(
    "style", ["lj/cut/coul/cut 7", "reaxff NULL", "comb", "hybrid/overlay lj/cut 7 coul/wolf 0.2 7"]
)
def test_coulomb_terms_are_never_counted_twice(style):
    with pytest.raises(LammpsError, match="twice"):
        run(f"{salt()}pair_style {style}\n{PME}run 0")


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        ("pair_modify mix arithmetic tail yes\nspecial_bonds lj 0 0.5 1 coul 0 0.8 1\ndielectric 2", ALL_PAIRS),
        ("pair_modify mix sixthpower\nnewton off", ALL_PAIRS),
        ("pair_coeff 1 2 0.3 1.2", ALL_PAIRS),
        ("pair_coeff 2 2 0.046 0.4 0", ALL_PAIRS),
        ("pair_coeff 2 2 0.046 2.4 5", LAWS),
    ],
)
def test_lennard_jones_settings(settings, shares, ranks):
    settings, _, newton = settings.partition("\nnewton ")
    system = f"newton {newton or 'on'}\n{water(box='prism 0 5 0 5 0 5 1 -1 2')}{settings}"
    assert_same_state(system, ranks, shares=shares)


def test_a_pair_style_without_charges_leaves_all_to_pme(ranks):
    scaled = "special_bonds lj 0 0 0 coul 0 0.5 1\n"
    ours = f"pair_style lj/cut 7\npair_coeff 1 1 0.155 3.166\npair_coeff 2 2 0.046 0.4\n{scaled}{PME}"
    assert_same_state(water(), ranks, ours=ours, theirs=scaled + EWALD, shares=ALL_PAIRS)
