"""The copy of a frozen solver is the same function as the original."""

import copy
import pickle

import numpy as np
import pme_rs
import pytest


def melt(side):
    rng = np.random.default_rng(side)
    sites = np.indices((side,) * 3).reshape(3, -1).T
    charges = rng.permutation(np.resize([1.0, -1.0], len(sites)))
    return 3 * (sites + rng.uniform(0.2, 0.8, sites.shape)), charges, 3 * side * np.eye(3)


def as_built(**options):
    positions, charges, cell = melt(8)
    return pme_rs.Solver(positions, charges, cell, tol=1e-3, smooth=True, **options), positions, cell


def planned_again(**options):
    solver, positions, cell = as_built(**options)
    solver.compute(1.3 * positions, cell=1.3 * cell)
    assert solver.plan.revision > 0
    return solver, 1.3 * positions, 1.3 * cell


def with_fewer_atoms():
    solver, positions, cell = as_built()
    solver.replace_system(positions[:-20], melt(8)[1][:-20], cell)
    solver.compute(positions[:-20])
    return solver, positions[:-20], cell


def drifted_along_an_open_axis():
    solver, positions, cell = as_built(pbc=(True, True, False), method="prolate")
    solver.compute(positions + 40.3)
    return solver, positions + 40.3, cell


def with_terms_on_a_mesh():
    solver, positions, cell = as_built()
    solver.add_lennard_jones(np.full(512, 1.5), np.full(512, 0.1), 5.0, long_range="mesh")
    solver.compute(0.99 * positions, cell=0.99 * cell)
    return solver, positions, cell


def with_named_terms():
    solver, positions, cell = as_built()
    for name in ("atoms", "sites"):
        solver.add_lennard_jones(np.full(512, 1.5), np.full(512, 0.1), 5.0, name=name)
    solver.set_term_positions("sites", positions[::-1])
    return solver, positions, cell


@pytest.mark.parametrize(
    "history",
    [
        as_built,
        planned_again,
        lambda: planned_again(long_range_only=7.0),
        with_fewer_atoms,
        drifted_along_an_open_axis,
        with_terms_on_a_mesh,
        with_named_terms,
    ],
)
def test_a_frozen_solver_stays_the_same_function(history):
    solver, positions, cell = history()
    solver.freeze()
    solver.compute(1.01 * positions, cell=1.01 * cell)
    copies = [pickle.loads(pickle.dumps(solver)), copy.deepcopy(copy.deepcopy(solver))]
    for scale in (1, 0.97):
        expected = solver.compute(scale * positions, cell=scale * cell)
        for found in (other.compute(scale * positions, cell=scale * cell) for other in copies):
            assert found.plan.frozen and found.energy == pytest.approx(expected.energy, rel=1e-11)
            np.testing.assert_allclose(found.forces, expected.forces, rtol=1e-10, atol=1e-11)


def test_a_pickle_of_format_1_1_opens():
    # Caesium chloride, whose plan was made in a larger cell. Later releases have to read this very state.
    positions, charges, cell = np.array([[0, 0, 0], [0.5] * 3]), np.array([1.0, -1]), np.eye(3)
    system = {"positions": positions, "charges": charges, "cell": cell, "pbc": (True,) * 3}
    terms = {"sigma": [0.5] * 2, "epsilon": [1] * 2, "cutoff": 0.9, "modifier": "none", "long_range": "none"}
    terms |= dict.fromkeys(["mixing", "types", "switch_start", "pairs", "exceptions"])
    origin = system | {"positions": 2 * positions, "cell": 2 * cell, "widths": np.zeros(0), "dipoles": np.zeros((0, 3))}
    origin |= {"pairs": np.zeros((0, 3)), "history": {}, "starts": []}
    state = {
        "format": 1.1,
        "arguments": system | {"pairs": None, "widths": None, "dipoles": None, "tol": 1e-9, "units": "reduced"},
        "lennard_jones": None,
        "frozen": True,
        "attributes": {},
        "terms": {"sites": terms},
        "term_positions": {"sites": np.array([[0, 0, 0], [0.5, 0.5, 0]])},
        "frozen_plan": {"origins": [origin, None], "parameters": {"method": "none"}},
    }
    solver = object.__new__(pme_rs.Solver)
    with pytest.warns(RuntimeWarning, match="another plan"):
        solver.__setstate__(state)
    expected = -1.762674773070988 / 0.75**0.5 + 4 * 4 * (2.0**-6 - 2.0**-3)
    assert solver.compute(positions).energy == pytest.approx(expected) and solver.plan.frozen
