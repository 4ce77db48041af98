"""Dipoles and derivatives through NumPy."""

import numpy as np
import pme_rs
import pytest


def test_two_dipoles_have_the_textbook_results():
    x, dipoles = [[0, 0, 0], [0, 0, 2.0]], [[0, 0, 1.0], [3.0, 0, 3.0]]
    solver = pme_rs.Solver(x, [0, 0], None, False, dipoles=np.zeros((2, 3)))
    batch = pme_rs.compute_batch([x, x], [[0, 0], [1, 1]], None, False, dipoles=[dipoles, None])
    for result in (
        pme_rs.compute(x, [0, 0], None, False, dipoles=dipoles),
        solver.compute(x, dipoles=dipoles),
        batch[0],
    ):
        assert result.energy == pytest.approx(-0.75) and result.fields[1] == pytest.approx([0, 0, 0.25])
        assert result.torques[1] == pytest.approx([0, -0.75, 0]) and result.forces[1] == pytest.approx(
            [0.5625, 0, -1.125]
        )
        assert result.field_gradients[1] == pytest.approx(np.diag([0.1875, 0.1875, -0.375]))
    assert solver.compute(x).energy == 0 and batch[1].fields is None
    assert pme_rs.probe([[0, 0, 2]], x[:1], [0], None, False, dipoles=dipoles[:1])[0] == pytest.approx([0.25])


def test_the_derivative_matches_differences(salt):
    (x, q, cell), rng = salt, np.random.default_rng(2)
    dx, dq, e = rng.normal(size=x.shape), rng.normal(size=q.shape), rng.normal(size=(3, 3))
    change = pme_rs.Solver(x, q, cell, tol=1e-8, smooth=True).derivative(
        x, q, cell, d_positions=dx, d_charges=dq, strain=e
    )
    above, below = (
        pme_rs.compute(x + t * (dx + x @ e), q + t * dq, cell + t * cell @ e, tol=1e-12) for t in (1e-5, -1e-5)
    )
    for name in ("energy", "forces", "potentials", "virial"):
        assert getattr(change, name) == pytest.approx((getattr(above, name) - getattr(below, name)) / 2e-5, abs=1e-6)


def test_bad_dipoles_and_directions_name_their_cause(salt):
    solver = pme_rs.Solver(*salt)
    for call, cause in [
        (lambda: solver.compute(salt[0], dipoles=salt[0]), "has no dipoles"),
        (lambda: pme_rs.compute(*salt, dipoles=salt[0][1:]), "dipoles"),
        (lambda: pme_rs.compute(*salt, dipoles=np.nan * salt[0]), "dipole of atom 0"),
        (lambda: solver.derivative(salt[0], d_charges=[1.0]), "d_charges has the shape"),
    ]:
        with pytest.raises(pme_rs.InputError, match=cause):
            call()
