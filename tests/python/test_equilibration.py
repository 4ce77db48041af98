"""Equilibration from Python and ASE, and against OpenMM and LAMMPS."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pme_rs
import pytest
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from pme_rs.ase import PME

ELECTRODES, WIDTH = 72, 0.5


@pytest.fixture
def capacitor():
    """Two square sheets, and 18 ions between them, in Å."""
    rng, sheet = np.random.default_rng(1), np.indices((6, 6, 1)).reshape(3, -1).T * 2.5
    ions = (np.indices((3, 3, 2)).reshape(3, -1).T + rng.uniform(0.2, 0.8, (18, 3))) * 5
    positions = np.concatenate([sheet + 1, sheet + np.array([1, 1, 17]), ions + np.array([0, 0, 4])])
    return positions, np.concatenate([np.zeros(ELECTRODES), rng.permutation([1.0, -1.0] * 9)]), np.diag([15.0, 15, 30])


def at_two_volts(capacitor, pbc, **options):
    return pme_rs.equilibrate(
        *capacitor,
        pbc,
        tol=1e-8,
        units="ev-angstrom",
        free=np.arange(ELECTRODES),
        widths=np.repeat([WIDTH, 0], [ELECTRODES, 18]),
        groups=np.repeat(["bottom", "top"], 36),
        group_potentials={"bottom": -1, "top": 1},
        **options,
    )


def test_electrodes_in_a_field_are_those_of_openmm(capacitor):
    volt, (positions, charges, cell) = 96.48533212, capacitor
    system, force = openmm.System(), openmm.ConstantPotentialForce()
    system.setDefaultPeriodicBoxVectors(*cell / 10)
    for charge in charges:
        system.addParticle(0)
        force.addParticle(charge)
    for start, potential in ((0, -volt), (36, volt)):
        force.addElectrode(set(range(start, start + 36)), potential, 2**0.5 * WIDTH / 10, 0)
    force.setCutoffDistance(0.74)
    force.setEwaldErrorTolerance(1e-7)
    force.setConstantPotentialMethod(force.CG)
    force.setCGErrorTolerance(1e-6)
    force.setUseChargeConstraint(True)
    force.setExternalField([0, 0, 0.5 * volt])
    system.addForce(force)
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions / 10)
    state, found = (
        context.getState(energy=True, forces=True),
        at_two_volts(capacitor, True, external_field=[0, 0, 0.05]),
    )
    np.testing.assert_allclose(found.charges, [charge._value for charge in force.getCharges(context)], atol=1e-6)
    np.testing.assert_allclose(found.forces, state.getForces(asNumpy=True)._value / (10 * volt), atol=1e-5)
    assert found.energy == pytest.approx(state.getPotentialEnergy()._value / volt, abs=1e-4)


LAMMPS = """
units metal
atom_style full
boundary p p f
region box block 0 15 0 15 0 30
create_box 3 box
{atoms}
mass * 1
group bottom type 1
group top type 2
pair_style lj/cut/coul/long 7.4
pair_coeff * * 0 1
pair_modify table 0
kspace_style ewald/electrode 1e-8
kspace_modify slab 3
fix conp bottom electrode/conp -1 {eta} couple top 1 symm on
run 0
write_dump all custom found id q fx fy fz modify sort id format float %.12g
"""


def test_a_slab_is_that_of_lammps(capacitor, tmp_path):
    kinds, (positions, charges, _) = np.repeat([1, 2, 3], [36, 36, 18]), capacitor
    rows = [
        f"create_atoms {kind} single {x} {y} {z}\nset atom {number} charge {charge}"
        for number, (kind, (x, y, z), charge) in enumerate(zip(kinds, positions, charges, strict=True), 1)
    ]
    script = LAMMPS.format(atoms="\n".join(rows), eta=1 / (2**0.5 * WIDTH))
    subprocess.run([Path(sys.executable).with_name("lmp")], input=script, text=True, cwd=tmp_path, check=True)
    theirs, found = np.loadtxt(tmp_path / "found", skiprows=9), at_two_volts(capacitor, (True, True, False))
    np.testing.assert_allclose(found.charges, theirs[:, 1], atol=1e-6)
    np.testing.assert_allclose(found.forces, theirs[:, 2:], atol=1e-5)
    assert found.group_potentials["top"] - found.group_potentials["bottom"] == pytest.approx(2)
    assert found.group_charges["top"] == pytest.approx(theirs[36:72, 1].sum(), abs=1e-5)


def test_the_calculator_equilibrates_at_each_step():
    atoms = bulk("NaCl", "rocksalt", 5.64, cubic=True)
    atoms.rattle(0.1, seed=1)
    terms = {
        "electronegativity": {"Na": 2.8, "Cl": 8.6},
        "hardness": {"Na": 12, "Cl": 14},
        "widths": {"Na": 0.9, "Cl": 0.7},
    }
    atoms.calc = PME(equilibrate=True, tol=1e-7, **terms)
    charges = atoms.get_charges()
    assert abs(charges.sum()) < 1e-12 and np.all(charges[atoms.numbers == 11] > 0.3)
    np.testing.assert_allclose(atoms.get_forces(), calculate_numerical_forces(atoms, 1e-4), atol=1e-6)
    np.testing.assert_allclose(atoms.get_stress(), calculate_numerical_stress(atoms), atol=1e-7)
    atoms.symbols[0] = "K"
    with pytest.raises(pme_rs.InputError, match="no value for K"):
        atoms.get_charges()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"free": [-1]}, "counted from 0"),
        ({"free": [0.5]}, "indices of atoms"),
        ({"electronegativity": [1, 2]}, "electronegativity has the shape"),
        ({"groups": [0]}, "one label for each of 64"),
        ({"group_potentials": {"left": 1}}, "no free atom is in the group 'left'"),
        ({"group_potentials": {0: 1}, "group_charges": {0: 0}}, "both a potential and a charge"),
        ({"hardness": 0.01}, "no minimum"),
        ({"max_iterations": 1}, "not converged in 1 iterations"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_the_solver_usable(salt, keywords, words):
    solver = pme_rs.Solver(*salt)
    with pytest.raises(pme_rs.Error, match=words):
        solver.equilibrate(salt[0], **{"hardness": 2, "total": 1} | keywords)
    found = solver.equilibrate(salt[0], free=salt[1] > 0, hardness=2, total=1)
    assert found.group_charges == {0: pytest.approx(1)} and np.all(found.charges[salt[1] < 0] == -0.8)
    assert np.ptp((found.potentials + 2 * found.charges)[salt[1] > 0]) < 1e-4


def test_the_example_screens_its_electrodes(tmp_path):
    pytest.importorskip("matplotlib")
    example = Path(__file__).parents[2] / "examples" / "capacitor.py"
    arguments = [sys.executable, example, tmp_path / "plot.png", "--steps", "5000"]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    # In vacuum, the plates would hold 0.13 e.
    assert float(printed.split()[-2]) > 0.7
