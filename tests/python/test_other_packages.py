"""Results against independent packages."""

import copy
import pickle

import numpy as np
import openmm
import pme_rs
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from pme_rs.ase import PME
from pymatgen.analysis.ewald import EwaldSummation
from pymatgen.core import Structure


@pytest.mark.parametrize("mesh", [(15, 21, 25), (20, 22, 24)])
def test_classic_spme_is_that_of_openmm(salt, mesh):
    positions, charges, cell = salt[0] / 10, salt[1], salt[2] / 10
    alpha, cutoff, pairs = 4.0, 0.55, [(0, 1, 0.0), (2, 3, 0.5), (0, 42, 0.0)]
    system, force = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*cell)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(cutoff)
    force.setPMEParameters(alpha, *mesh)
    force.setExceptionsUsePeriodicBoundaryConditions(True)
    for charge in charges:
        system.addParticle(1)
        force.addParticle(charge, 0.1, 0)
    for i, j, scale in pairs:
        force.addException(i, j, scale * charges[i] * charges[j], 0.1, 0)
    system.addForce(force)
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions)
    state = context.getState(getEnergy=True, getForces=True)

    result = pme_rs.compute(
        positions, charges, cell, pairs=pairs, units="kj-mol-nm", alpha=alpha, cutoff=cutoff, mesh=mesh, width=5
    )
    # These parameters are a thousandth off the converged sum, so only the same method agrees this well.
    assert result.plan.measured_force_error > 1e-4
    assert result.energy == pytest.approx(state.getPotentialEnergy()._value, rel=1e-8)
    np.testing.assert_allclose(
        result.forces, state.getForces(asNumpy=True)._value, atol=1e-7 * np.abs(result.forces).max()
    )


def test_direct_ewald_is_that_of_pymatgen(salt):
    positions, charges, cell = salt
    structure = Structure(cell, ["Na"] * 64, positions, coords_are_cartesian=True, site_properties={"charge": charges})
    ewald = EwaldSummation(structure, acc_factor=14, compute_forces=True)
    result = pme_rs.compute(*salt, units="ev-angstrom", method="direct", tol=1e-11)
    assert result.energy == pytest.approx(ewald.total_energy, rel=1e-8)
    np.testing.assert_allclose(result.forces, ewald.forces, atol=1e-7)


@pytest.mark.parametrize("pbc", [True, (True, True, False), (False, True, False), False])
def test_ase_numerical_forces_and_stress_agree(salt, pbc):
    atoms = Atoms(
        "H9", positions=salt[0][::7][:9], charges=salt[1][:9], cell=salt[2], pbc=pbc, calculator=PME(tol=1e-11)
    )
    np.testing.assert_allclose(atoms.get_forces(), calculate_numerical_forces(atoms, 1e-4), atol=1e-6)
    np.testing.assert_allclose(atoms.get_stress(), calculate_numerical_stress(atoms, 1e-5), atol=1e-8)
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())


def test_the_calculator_follows_changes():
    atoms = Atoms("NaCl", positions=[[0, 0, 0], [2, 0, 0]], calculator=PME())
    with pytest.raises(pme_rs.InputError, match="no charges"):
        atoms.get_potential_energy()
    atoms.set_initial_charges([1, -1])
    assert atoms.get_potential_energy() == pytest.approx(-14.399645 / 2)
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_stress()
    atoms.calc.set(permittivity=2)
    atoms.cell, atoms.pbc = [4, 0, 0], (True, False, False)
    assert atoms.get_potential_energy() == pytest.approx(-14.399645 / 2 * np.log(2), rel=1e-4)


def test_the_calculator_gives_elastic_constants_by_default():
    def c11(**options):
        atoms = bulk("NaCl", "rocksalt", 5.64, cubic=True).repeat(4)
        atoms.set_initial_charges(np.where(atoms.numbers == 11, 1, -1))
        atoms.calc, cell, stresses = PME(**options), atoms.cell.array.copy(), []
        for strain in (1e-5, -1e-5):
            atoms.set_cell(cell * [1 + strain, 1, 1], scale_atoms=True)
            stresses.append(atoms.get_stress()[0])
        return (stresses[0] - stresses[1]) / 2e-5

    assert c11(tol=1e-4) == pytest.approx(c11(tol=1e-11, method="direct"), rel=1e-3)


def test_a_used_calculator_can_be_copied_and_follows_its_pairs(salt):
    pairs = np.array([[0, 1, 0.0]])
    atoms = Atoms(positions=salt[0], charges=salt[1], cell=salt[2], pbc=True, calculator=PME(pairs=pairs, tol=1e-8))
    before = atoms.get_potential_energy()
    for other in (copy.deepcopy(atoms), pickle.loads(pickle.dumps(atoms))):
        other.calc.reset()
        assert other.get_potential_energy() == before
    pairs[0, 2] = 1
    atoms.calc.reset()
    assert atoms.get_potential_energy() == pytest.approx(pme_rs.compute(*salt, tol=1e-8, units="ev-angstrom").energy)
