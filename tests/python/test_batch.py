import numpy as np
import pme_rs
import pytest


def systems():
    rng = np.random.default_rng(4)
    sizes = [2, 30, 7, 400]
    cells = [2.2 * size ** (1 / 3) * (np.eye(3) + rng.uniform(-0.1, 0.1, (3, 3))) for size in sizes]
    positions = [rng.random((size, 3)) @ cell for size, cell in zip(sizes, cells, strict=True)]
    return positions, [rng.normal(size=size) for size in sizes], cells


def test_a_batch_gives_what_single_calls_give():
    positions, charges, cells = systems()
    pbc = [(True, True, True), (True, True, False), (False, False, False), (False, True, False)]
    pairs = [None, [[0, 1, 0.5]], None, None]
    batch = pme_rs.compute_batch(positions, charges, cells, pbc, pairs, tol=1e-6, units="ev-angstrom", threads=2)
    for result, *system in zip(batch, positions, charges, cells, pbc, pairs, strict=True):
        single = pme_rs.compute(*system, tol=1e-6, units="ev-angstrom")
        exact = pme_rs.Solver(*system, tol=1e-10, units="ev-angstrom", method="direct").compute(system[0])
        assert result.energy == single.energy and np.array_equal(result.forces, single.forces)
        assert result.terms == single.terms and result.plan == single.plan
        assert np.linalg.norm(result.forces - exact.forces) <= 1e-6 * np.linalg.norm(exact.forces)


def test_stacked_arrays_and_one_boundary_serve_all_systems():
    positions = np.array([[[0, 0, 0], [distance, 0, 0]] for distance in (1.0, 2.0, 4.0)])
    batch = pme_rs.compute_batch(positions, np.tile([1.0, -1.0], (3, 1)), None, pbc=False)
    assert [result.energy for result in batch] == pytest.approx([-1, -0.5, -0.25], abs=1e-15)
    assert pme_rs.compute_batch([], [], []) == []


def test_an_error_names_its_system():
    positions, charges, cells = systems()
    with pytest.raises(pme_rs.InputError, match="charges has 3 entries, but there are 4 systems"):
        pme_rs.compute_batch(positions, charges[:3], cells)
    with pytest.raises(pme_rs.InputError, match=r"system 1: .*singular"):
        pme_rs.compute_batch(positions, charges, [cells[0], np.zeros((3, 3)), *cells[2:]])
    charges[2][5] = np.nan
    with pytest.raises(pme_rs.InputError, match="system 2: the charge of atom 5 is not a finite number"):
        pme_rs.compute_batch(positions, charges, cells)
