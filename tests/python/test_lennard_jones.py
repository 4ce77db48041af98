import numpy as np
import pme_rs
import pytest
from ase.build import bulk
from ase.calculators.lj import LennardJones

SIGMA, EPSILON, CUTOFF = 3.4, 0.0104, 8.5


@pytest.fixture
def argon():
    atoms = bulk("Ar", "fcc", a=5.3).repeat(4)
    atoms.rattle(0.15, seed=1)
    return atoms


def solver_for(atoms):
    return pme_rs.Solver(atoms.positions, np.zeros(len(atoms)), atoms.cell, tol=1e-10)


@pytest.mark.parametrize("by_type", [False, True])
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [({}, {"modifier": "shift"}), ({"smooth": True, "ro": 7.0}, {"modifier": "charmm-switch", "switch_start": 7.0})],
)
def test_results_are_those_of_ase(argon, by_type, theirs, ours):
    argon.calc = LennardJones(sigma=SIGMA, epsilon=EPSILON, rc=CUTOFF, **theirs)
    solver, ones = solver_for(argon), np.ones((1, 1) if by_type else len(argon))
    solver.add_lennard_jones(SIGMA * ones, EPSILON * ones, CUTOFF, types=[0] * len(argon) if by_type else None, **ours)
    result = solver.compute(argon.positions)
    assert result.energy == result.terms["van_der_waals"] == pytest.approx(argon.get_potential_energy(), rel=1e-10)
    assert result.forces == pytest.approx(argon.get_forces(), abs=1e-11)
    assert -result.virial / argon.get_volume() == pytest.approx(argon.get_stress(voigt=False), abs=1e-13)


def test_pairs_and_exceptions():
    positions = [[0, 0, 0], [2, 0, 0], [0, 9, 0]]
    solver = pme_rs.Solver(positions, [0, 0, 0], None, pbc=False)
    solver.add_lennard_jones([1] * 3, [1] * 3, 3, pairs=[[0, 1, 0.5]], exceptions=[[0, 2, 4.5, 3]])
    assert solver.compute(positions).energy == pytest.approx(3.5 * 4 * (2**-12 - 2**-6))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sigma": [1, 2]}, "sigma has the shape"),
        ({"epsilon": [np.nan] * 64}, "epsilon: that of atom 0"),
        ({"mixing": "harmonic"}, "lorentz-berthelot"),
        ({"modifier": "switch"}, "needs a start"),
        ({"switch_start": 2}, "no switch"),
        ({"exceptions": [[0, 1.5, 1, 1]]}, "whole numbers"),
        ({"types": [0.5] * 64, "sigma": [[1]], "epsilon": [[1]]}, "whole number"),
        ({"types": [0] * 64, "sigma": [[1] * 4], "epsilon": [[1] * 4]}, "square"),
    ],
)
def test_bad_terms_are_refused(argon, arguments, cause):
    solver = solver_for(argon)
    with pytest.raises(pme_rs.InputError, match=cause):
        solver.add_lennard_jones(**{"sigma": [1] * 64, "epsilon": [1] * 64, "cutoff": 3} | arguments)
    assert "van_der_waals" not in solver.compute(argon.positions).terms


def test_named_terms_act_side_by_side_at_their_own_positions(argon):
    solver, sites = solver_for(argon), argon.copy()
    sites.rattle(0.1, seed=2)
    for name, atoms in {"atoms": argon, "sites": sites}.items():
        atoms.calc = LennardJones(sigma=SIGMA, epsilon=EPSILON, rc=CUTOFF)
        solver.add_lennard_jones(np.full(64, SIGMA), np.full(64, EPSILON), CUTOFF, modifier="shift", name=name)
    solver.set_term_positions("sites", sites.positions)
    found = solver.compute(argon.positions)
    assert found.energy == pytest.approx(argon.get_potential_energy() + sites.get_potential_energy(), rel=1e-10)
    np.testing.assert_allclose(found.forces, argon.get_forces(), atol=1e-10)
    np.testing.assert_allclose(solver.term_forces("sites"), sites.get_forces(), atol=1e-10)
    with pytest.raises(pme_rs.InputError, match="others"):
        solver.term_forces("others")
