"""Virials by atom, energies by group, and systems that are replaced."""

import numpy as np
import pme_rs
import pytest
from ase.build import bulk
from pme_rs.ase import PME

LINE, CHARGES = [[0, 0, 0], [1, 0, 0], [2, 0, 0]], [1, -1, 2]


def test_each_atom_has_half_of_its_pairs():
    assert pme_rs.compute(LINE, CHARGES, None, False).atom_virials is None
    virials = pme_rs.compute(LINE, CHARGES, None, False, atom_virials=True).atom_virials
    np.testing.assert_allclose(virials[:, 0, 0], [0, -1.5, -0.5], atol=1e-12)
    with pytest.raises(pme_rs.InputError, match="atom_virials"):
        pme_rs.Solver(LINE, CHARGES, None, False).step(LINE, atom_virials=np.empty((3, 6)))


def test_groups_may_have_names():
    labels, energies = pme_rs.group_energies(["ligand", "host", "ligand"], LINE, CHARGES, None, False, [[0, 1, 0.5]])
    assert labels.tolist() == ["host", "ligand"]
    np.testing.assert_allclose(energies, [[0, -2.5], [-2.5, 1]], atol=1e-12)
    with pytest.raises(pme_rs.InputError, match="groups"):
        pme_rs.group_energies([0, 1], LINE, CHARGES, None, False)


def test_a_replaced_system_brings_its_own_defaults():
    solver = pme_rs.Solver(LINE, CHARGES, None, False)
    with pytest.raises(pme_rs.InputError):
        solver.replace_system(LINE[:2], CHARGES, None)
    assert solver.compute(LINE).energy == pytest.approx(-2)
    solver.replace_system(LINE[:2], [3, 1], None, pairs=[[0, 1, 0.5]])
    assert solver.compute(LINE[:2]).energy == pytest.approx(1.5)


def test_the_stresses_of_ase_sum_to_its_stress():
    atoms = bulk("NaCl", "rocksalt", 5.64).repeat(2)
    atoms.set_initial_charges([1, -1] * 8)
    atoms.rattle(0.1)
    atoms.calc = PME(tol=1e-8)
    stress = atoms.get_stress()
    np.testing.assert_allclose(atoms.get_stresses().sum(axis=0), stress, atol=1e-8)
