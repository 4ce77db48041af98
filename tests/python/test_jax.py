"""These run where JAX is installed."""

import numpy as np
import pme_rs
import pytest

jax = pytest.importorskip("jax")
pme_jax = pytest.importorskip("pme_rs.jax")
check_grads = pytest.importorskip("jax.test_util").check_grads
jnp, energy, potentials = jax.numpy, pme_jax.energy, pme_jax.potentials
jax.config.update("jax_enable_x64", True)


def arrays(salt):
    return salt[0][::13], salt[1][:5], salt[2]


def precise(*inputs, **layout):
    return energy(*inputs, **layout, tol=1e-10)


@pytest.mark.parametrize("pbc", [True, (True, False, True), (False, False, True), False])
def test_two_derivatives_match_finite_differences(salt, pbc):
    check_grads(jax.jit(lambda *inputs: precise(*inputs, pbc)), arrays(salt), order=2, atol=1e-7, rtol=1e-6)
    check_grads(jax.jit(lambda *inputs: potentials(*inputs, pbc, tol=1e-10)), arrays(salt), order=2, modes=["rev"])


def test_a_batch_with_channels_and_the_smooth_kernel(salt):
    x, q, cells = salt[0][::10], np.random.default_rng(1).normal(size=(7, 2)), np.array([salt[2], 0.9 * salt[2]])
    batch, options = np.array([0, 1, 1, 0, 1, 0, 1]), {"smearing": 2.0, "self_term": True, "tol": 1e-10}
    energies = jax.jit(lambda *inputs, batch: energy(*inputs, batch=batch, **options))
    check_grads(lambda *inputs: energies(*inputs, batch=batch), (x, q, cells), order=2)
    alone = pme_rs.compute(x[batch == 1], q[batch == 1, 0], cells[1], tol=1e-10, widths=[2**0.5] * 4, self_term=True)
    assert energies(x, q, cells, batch=batch)[1, 0] == pytest.approx(alone.energy, abs=1e-9)


def test_dipoles_have_one_derivative(salt):
    def of_all(x, q, cell, dipoles):
        return precise(x, q, cell, dipoles=dipoles)

    inputs = (*arrays(salt), np.random.default_rng(2).normal(size=(5, 3)))
    check_grads(of_all, inputs, order=1, eps=1e-3)
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        jax.hessian(of_all)(*inputs)


def loss(function, weights, x, cell, mask):
    """On the forces and the stress of charges that depend on the positions."""

    def of_strained(x, strain):
        return function(x + x @ strain, mask * jnp.tanh(jnp.sin(x + x @ strain) @ weights + 0.1), cell + cell @ strain)

    return sum(jnp.sum(gradient**2) for gradient in jax.grad(of_strained, (0, 1))(x, jnp.zeros((3, 3))))


def by_potentials(x, q, cell):
    return 0.5 * q @ potentials(x, q, cell, tol=1e-10)


@pytest.mark.parametrize("function", [precise, by_potentials, pme_jax.Electrostatics(tol=1e-10)])
def test_training_under_jit_and_vmap_is_unharmed_by_padding(salt, function):
    x, _, cell = arrays(salt)
    x, weights = x - x[0] + cell[0], np.array([0.3, -0.5, 0.8])
    # The padding lies on an image of the first atom, and the last system has nothing else and no cell.
    masks = (np.arange(9) < np.array([[5], [3], [0]])).astype(float)
    padded, cells = masks[:, :, None] * np.vstack([x, x[:4]]), np.array([cell, cell, 0 * cell])

    def total(weights):
        return jax.vmap(lambda *system: loss(function, weights, *system))(padded, cells, masks).sum()

    expected = jax.grad(lambda weights: sum(loss(precise, weights, x[:n], cell, 1.0) for n in (5, 3)))(weights)
    assert np.asarray(jax.jit(jax.grad(total))(weights)) == pytest.approx(np.asarray(expected), abs=1e-8)
    check_grads(jax.jit(total), (weights,), order=1, modes=["rev"])


def test_the_hessian_and_the_stress_are_those_of_the_solver(salt):
    x, q, cell = arrays(salt)
    solver = pme_rs.Solver(x, q, cell, tol=1e-10, smooth=True)
    rows = np.array([-solver.derivative(x, d_positions=unit.reshape(5, 3)).forces for unit in np.eye(15)])
    for function in (precise, by_potentials):
        assert np.reshape(jax.hessian(function)(x, q, cell), (15, 5, 3)) == pytest.approx(rows, abs=1e-8)
        stress = jax.grad(lambda strain, function=function: function(x + x @ strain, q, cell + cell @ strain))(0 * cell)
        assert -np.asarray(stress) == pytest.approx(solver.compute(x).virial, abs=1e-8)


def test_a_third_derivative_raises(salt):
    for transforms in np.ndindex(2, 2, 2):
        function = energy
        for choice in transforms:
            function = (jax.jacrev, jax.jacfwd)[choice](function)
        with pytest.raises(NotImplementedError, match="third derivatives"):
            function(*arrays(salt))
    with pytest.raises(NotImplementedError, match="widths"):
        jax.grad(lambda widths: energy(*arrays(salt), widths=widths))(np.ones(5))


def test_single_precision_stays_and_a_plan_is_kept(salt):
    model, single = pme_jax.Electrostatics(), [np.float32(array) for array in salt]
    for _ in range(3):
        value, gradient = jax.value_and_grad(model)(*single)
    assert value.dtype == gradient.dtype == np.float32 and model.plans[0].revision == 0
    assert value == pytest.approx(pme_rs.compute(*salt).energy, rel=1e-4)
