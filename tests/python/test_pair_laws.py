import math
import pickle

import numpy as np
import pme_rs
import pytest
from ase.build import bulk
from ase.calculators.lj import LennardJones
from ase.calculators.morse import MorsePotential
from pme_rs import Law

PAIR = [[0, 0, 0], [2, 0, 0]]


def line(r):
    return r - 3, -1


def dimer():
    return pme_rs.Solver(PAIR, [0, 0], None, pbc=False)


def twelve_six(r):
    return 0.04 * ((3.4 / r) ** 12 - (3.4 / r) ** 6), 0.24 * (2 * (3.4 / r) ** 12 - (3.4 / r) ** 6) / r


GRID = np.linspace(2.5, 8.5, 6001)


@pytest.mark.parametrize(
    ("law", "calculator"),
    [
        (Law.lennard_jones(3.4, 0.01), "lj"),
        (Law.mie(3.4, 0.01, 12, 6), "lj"),
        (Law.function(twelve_six), "lj"),
        (Law.varying(twelve_six), "lj"),
        (Law.table(GRID, twelve_six(GRID)[0]), "lj"),
        (Law.table(GRID, *twelve_six(GRID)), "lj"),
        (Law.morse(0.01, 20 / 3.8, 3.8), "morse"),
    ],
)
def test_results_are_those_of_ase(law, calculator):
    atoms = bulk("Ar", "fcc", a=5.3).repeat(4)
    atoms.rattle(0.15, seed=1)
    # This Morse law has faded to 4e-11 of its depth at the cutoff.
    atoms.calc = {
        "lj": LennardJones(sigma=3.4, epsilon=0.01, rc=8.5),
        "morse": MorsePotential(epsilon=0.01, r0=3.8, rho0=20, rcut1=3, rcut2=3.1),
    }[calculator]
    solver = pme_rs.Solver(atoms.positions, np.zeros(len(atoms)), atoms.cell, tol=1e-9)
    solver.add_pair_laws([2] * len(atoms), {(2, 2): law}, 8.5, modifier="shift")
    result = solver.compute(atoms.positions)
    assert result.energy == result.terms["van_der_waals"] == pytest.approx(atoms.get_potential_energy(), rel=1e-8)
    assert result.forces == pytest.approx(atoms.get_forces(), abs=1e-9)
    assert -result.virial / atoms.get_volume() == pytest.approx(atoms.get_stress(voigt=False), abs=1e-10)


def test_cutoffs_factors_and_pairs():
    positions, solver = [*PAIR, [0, 3, 0]], pme_rs.Solver([*PAIR, [0, 3, 0]], [0, 0, 0], None, pbc=False)
    laws = {
        (0, 1): Law.buckingham(5, 2, 64),
        (2, 0): Law.born_mayer_huggins(1, 2, 3, 3**6, 2 * 3**8),
        (1, 2): Law.function(line),
    }
    cutoffs = {(1, 0): 2.5, (0, 2): 4, (1, 2): 3.5}
    solver.add_pair_laws([0, 1, 2], laws, cutoffs, factors=[2, 3, 4], pairs=[[0, 1, 0.5]])
    assert solver.compute(positions).energy == pytest.approx(3 * (5 / math.e - 1) + 8 * -2, rel=1e-5)


def test_the_tail_correction():
    solver = pme_rs.Solver(PAIR, [0, 0], 10 * np.eye(3))
    solver.add_pair_laws([0, 0], {(0, 0): Law.buckingham(0, 1, 3)}, 1, tail_correction=True)
    assert solver.compute(PAIR).energy == pytest.approx(-8 * math.pi / 1000, rel=1e-5)


def test_a_function_may_be_nan_in_its_core_and_run_on_other_threads():
    atoms = bulk("Ar", "fcc", a=5.3).repeat(12)
    solver = pme_rs.Solver(atoms.positions, np.zeros(len(atoms)), atoms.cell, threads=2)
    solver.add_pair_laws([0] * len(atoms), {(0, 0): Law.function(lambda r: (np.log(r - 3), 1 / (3 - r)))}, 4)
    assert solver.compute(atoms.positions).energy == pytest.approx(
        6 * len(atoms) * math.log(5.3 / 2**0.5 - 3), rel=1e-5
    )
    atoms.positions[1] = atoms.positions[0] + 0.1
    with pytest.raises(pme_rs.InputError, match="not finite for atoms"):
        solver.compute(atoms.positions)


def test_an_interrupt_within_a_function_is_not_lost():
    calls = []

    def interrupted(r):
        calls.append(r)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return line(r)

    with pytest.raises(KeyboardInterrupt):
        try:
            dimer().add_pair_laws([0, 0], {(0, 0): Law.function(interrupted)}, 3)
        finally:
            line(1)


@pytest.mark.parametrize(
    ("laws", "cutoff", "error", "cause"),
    [
        ({(0, 1): line}, 3, pme_rs.InputError, "not a pme_rs.Law"),
        ([Law.function(line)], 3, pme_rs.InputError, "mapping"),
        ({0: Law.function(line)}, 3, pme_rs.InputError, "key 0"),
        ({(0, -1): Law.function(line)}, 3, pme_rs.InputError, "counted from 0"),
        ({(0, 1): Law.function(line), (1, 0): Law.morse(1, 1, 1)}, 3, pme_rs.InputError, "in each order"),
        ({(0, 1): Law.function(line)}, {(0, 0): 3}, pme_rs.InputError, "no cutoff"),
        ({(0, 1): Law.function(line)}, "far", pme_rs.InputError, "cutoff"),
        ({(0, 1): Law.function(lambda r: r)}, 3, pme_rs.InputError, "the energies and the forces"),
        ({(0, 1): Law.function(lambda r: r.missing)}, 3, AttributeError, "missing"),
        ({(0, 1): Law.function(lambda r: (r, 1))}, 3, pme_rs.InputError, "negative slope"),
        ({(0, 1): Law.table([1, 2], [0, 0], [0, 0])}, 3, pme_rs.InputError, "ends at 2"),
    ],
)
def test_bad_laws_are_refused_and_the_earlier_ones_stay(laws, cutoff, error, cause):
    solver = dimer()
    solver.add_pair_laws([0, 1], {(0, 1): Law.morse(1, 1, 2)}, 3)
    with pytest.raises(error, match=cause):
        solver.add_pair_laws([0, 1], laws, cutoff)
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert each.compute(PAIR).energy == pytest.approx(-1)


def test_a_pickle_of_format_1_2_opens():
    """The state is written out, so that a change of the format shows."""
    column = np.array([1.0, 3.0])
    forms = [("morse", [1.0, 1.0, 2.0]), (column, column - 3, -np.ones(2)), (line, False)]
    rest = {"types": np.zeros(2), "factors": column, "modifier": ("none", None), "has_tail": False, "pairs": None}
    terms = {name: {"laws": [((0, 0), form, 3.0)], **rest} for name, form in zip(["", "b", "c"], forms, strict=True)}
    terms["d"] = {"sigma": [1, 1], "epsilon": [1, 1], "cutoff": 3}
    arguments = {"positions": PAIR, "charges": [0, 0], "cell": None, "pbc": False}
    solver = pme_rs.Solver.__new__(pme_rs.Solver)
    solver.__setstate__({"format": 1.2, "arguments": arguments, "terms": terms, "frozen": False, "attributes": {}})
    assert solver.__getstate__()["format"] == 1.2
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert each.compute(PAIR).energy == pytest.approx(-9 + 4 * (2**-12 - 2**-6))
