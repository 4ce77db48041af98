import multiprocessing
import pickle
import sys
import threading
import time
import tracemalloc

import numpy as np
import pme_rs
import pytest


def test_madelung_constant_from_lists():
    result = pme_rs.compute([[0, 0, 0], [0.5, 0.5, 0.5]], [1, -1], [[1, 0, 0], [0, 1, 0], [0, 0, 1]], tol=1e-12)
    assert -result.energy * np.sqrt(0.75) == pytest.approx(1.762674773070988, abs=1e-11)
    assert (result.forces.shape, result.potentials.shape, result.virial.shape) == ((2, 3), (2,), (3, 3))
    assert sum(result.terms.values()) == pytest.approx(result.energy)
    assert result.plan.keeps_tolerance is True


def test_the_forces_sum_to_zero_unless_the_plan_is_smooth(salt):
    def net_force(**options):
        return np.linalg.norm(pme_rs.compute(*salt, tol=1e-3, method="prolate", **options).forces.sum(axis=0))

    assert max(net_force(), net_force(smooth=True, conserve_momentum=True)) < 1e-14
    assert min(net_force(smooth=True), net_force(conserve_momentum=False)) > 1e-8


def test_any_layout_and_type_of_array_gives_the_same_result(salt):
    positions, charges, cell = (array.astype(np.float32) for array in salt)
    expected = pme_rs.compute(*(array.astype(float) for array in (positions, charges, cell))).forces
    strided = np.repeat(positions.astype(float), 2, axis=0)[::2]
    for variant in (
        positions,
        np.asfortranarray(positions, float),
        strided,
        positions.tolist(),
        positions.astype(">f8"),
    ):
        np.testing.assert_array_equal(pme_rs.compute(variant, charges, cell).forces, expected)


def crystal(side):
    sites = np.indices((side,) * 3).reshape(3, -1).T
    return np.ascontiguousarray(sites, float), 1.0 - 2 * (sites.sum(axis=1) % 2), side * np.eye(3)


def test_a_step_copies_no_contiguous_array():
    positions, charges, cell = crystal(20)
    solver, forces = pme_rs.Solver(positions, charges, cell, tol=1e-3), np.ones_like(positions)
    tracemalloc.start()
    step = solver.step(positions, charges, cell, forces=forces, add_forces=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < charges.nbytes / 4 and step.energy is None
    np.testing.assert_allclose(forces, 1, atol=1e-3)


def test_other_threads_run_while_it_computes():
    # With this interval, a thread loses the GIL only by releasing it.
    ticks, done, interval = [], threading.Event(), sys.getswitchinterval()

    def tick():
        while not done.is_set():
            ticks.append(None)
            time.sleep(1e-4)

    positions, charges, cell = crystal(30)
    solver, ticker = pme_rs.Solver(positions, charges, cell, threads=1), threading.Thread(target=tick)
    sys.setswitchinterval(100)
    try:
        ticker.start()
        before = len(ticks)
        for _ in range(20):
            solver.step(positions, energy=True)
        assert len(ticks) > before
    finally:
        done.set()
        sys.setswitchinterval(interval)


def crystal_energy():
    return pme_rs.compute(*crystal(16)).energy


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_can_compute():
    expected = crystal_energy()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(crystal_energy).get(timeout=60) == expected


def test_a_solver_follows_positions_charges_and_cell(salt):
    positions, charges, cell = salt
    solver = pme_rs.Solver(positions, charges, cell, pairs=[[0, 1, 0.5]], tol=1e-8, method="prolate", mesh=(20, 20, 24))
    first = solver.compute(positions)
    assert (solver.plan.mesh, solver.plan.alpha, solver.plan.revision) == ((20, 20, 24), None, 0)
    assert solver.compute(2 * positions, 3 * charges, 2 * cell).energy == pytest.approx(4.5 * first.energy, abs=1e-5)


def test_errors_name_their_cause_and_leave_the_solver_usable(salt):
    positions, charges, cell = salt
    solver = pme_rs.Solver(positions, charges, cell)
    spoiled = positions.copy()
    spoiled[5, 1] = np.nan
    cases = [
        (pme_rs.InputError, "atom 5", lambda: solver.compute(spoiled)),
        (pme_rs.InputError, "shape", lambda: solver.compute(positions.T)),
        (pme_rs.InputError, "complex", lambda: solver.compute(positions * 1j)),
        (pme_rs.InputError, "writable", lambda: solver.step(positions, forces=np.empty((64, 3), np.float32))),
        (pme_rs.InputError, "whole numbers", lambda: pme_rs.compute(*salt, pairs=[[0, 1.5, 0]])),
        (pme_rs.InputError, "none named", lambda: pme_rs.compute(*salt, cutof=3)),
        (pme_rs.InputError, "needs a cell", lambda: pme_rs.compute(positions, charges, None)),
        (pme_rs.InputError, "kappa", lambda: pme_rs.compute(*salt, kernel="coulomb", kappa=1)),
        (pme_rs.UnsupportedError, "open axes", lambda: pme_rs.compute(*salt, pbc=False, kappa=1)),
        (pme_rs.LimitError, "memory", lambda: pme_rs.compute(*salt, mesh=50_000)),
        (pme_rs.ToleranceError, "cannot be met", lambda: pme_rs.compute(*salt, method="prolate", cutoff=1e-3)),
    ]
    for kind, words, call in cases:
        with pytest.raises(kind, match=words):
            call()
    assert solver.compute(positions).energy == pytest.approx(pme_rs.compute(*salt, tol=1e-9).energy, abs=1e-3)
    assert pme_rs.compute([], [], None, pbc=False).energy == 0


def test_matrix_pair_function_probes_and_averages_agree(salt):
    positions, charges, cell = salt
    slab = {"pbc": (True, True, False), "tol": 1e-9}
    result = pme_rs.compute(*salt, **slab)
    np.testing.assert_allclose(
        pme_rs.interaction_matrix(positions, cell, **slab) @ charges, result.potentials, atol=1e-7
    )
    first, second = np.triu_indices(64, 1)
    values, _ = pme_rs.pair_function(positions[first] - positions[second], cell, **slab)
    assert charges[first] * charges[second] @ values == pytest.approx(result.energy, abs=1e-7)
    potentials, fields = pme_rs.probe([[1, 2, 90]], *salt, **slab)
    np.testing.assert_allclose(pme_rs.planar_average([90], 2, *salt, **slab), potentials, atol=1e-7)
    np.testing.assert_allclose(fields, 0, atol=1e-7)


def test_the_short_range_function_completes_the_long_range_part():
    solver = pme_rs.Solver([[0, 0, 0], [0, 0, 2]], [1, -1], None, pbc=False, tol=1e-8, long_range_only=5)
    assert solver.compute([[0, 0, 0], [0, 0, 2]]).energy - solver.short_range([2])[0][0] == pytest.approx(
        -0.5, abs=1e-7
    )


def test_a_frozen_plan_stays_and_reports_each_step(salt):
    positions, charges, cell = salt
    solver = pme_rs.Solver(*salt, method="prolate", smooth=True)
    solver.freeze()
    assert not solver.step(2 * positions, charges, 2 * cell, energy=True).keeps_tolerance
    plan = solver.compute(positions).plan
    assert (plan.smooth, plan.frozen, plan.keeps_tolerance, plan.revision) == (True, True, True, 0)
    solver.freeze(False)
    assert solver.step(2 * positions, charges, 2 * cell, energy=True).keeps_tolerance and solver.plan.revision == 1


def test_a_pickle_of_format_1_opens_and_a_later_one_is_refused():
    # Caesium chloride. Later releases have to read this very state.
    system = {"positions": [[0, 0, 0], [0.5] * 3], "charges": [1, -1], "cell": np.eye(3), "pbc": (True,) * 3}
    arguments = system | {"pairs": None, "widths": None, "dipoles": None, "tol": 1e-9, "units": "reduced"}
    terms = {"sigma": [0.5] * 2, "epsilon": [1] * 2, "cutoff": 0.9, "modifier": "none", "long_range": "none"}
    terms |= dict.fromkeys(["mixing", "types", "switch_start", "pairs", "exceptions"])
    state = {
        "format": 1,
        "arguments": arguments,
        "lennard_jones": terms,
        "frozen": True,
        "attributes": {"name": "CsCl"},
    }
    solver = object.__new__(pme_rs.Solver)
    solver.__setstate__(state)
    expected = -1.762674773070988 / 0.75**0.5 + 8 * 4 * (3.0**-6 - 3.0**-3)
    assert solver.compute(system["positions"]).energy == pytest.approx(expected)
    assert solver.plan.frozen and solver.name == "CsCl"
    np.testing.assert_equal(solver.__getstate__(), state)
    with pytest.raises(pme_rs.InputError, match="later release"):
        solver.__setstate__(state | {"format": 2})


def test_a_solver_pickles_with_all_that_it_was_given(salt):
    solver = pme_rs.Solver(salt[0][:9], salt[1][:9], salt[2], tol=1e-7, surface="planar")
    solver.replace_system(*salt, pairs=[(0, 1, 0.5)], widths=np.full(64, 0.3), dipoles=0.01 * salt[0])
    solver.add_lennard_jones(np.full(64, 2.0), np.full(64, 0.1), 5.0)
    expected = solver.compute(salt[0])
    solver.freeze()
    found = pickle.loads(pickle.dumps(solver)).compute(salt[0])
    assert found.plan.frozen and found.terms["van_der_waals"] == pytest.approx(expected.terms["van_der_waals"])
    np.testing.assert_allclose(found.forces, expected.forces, atol=1e-6)
