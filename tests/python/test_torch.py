"""These run where PyTorch is installed."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pme_rs
import pytest

torch = pytest.importorskip("torch")
pme_torch = pytest.importorskip("pme_rs.torch")
energy, potentials = pme_torch.energy, pme_torch.potentials
PERIODICITIES = [True, (True, False, True), (False, False, True), False]


def tensors(salt):
    return [torch.tensor(array, requires_grad=True) for array in (salt[0][::13], salt[1][:5], salt[2])]


def random(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)).requires_grad_()


def batch_of(salt):
    """Three interleaved systems with two channels: bulk, a slab and a cluster."""
    cells = torch.tensor(np.array([salt[2], 0.9 * salt[2], np.zeros((3, 3))]), requires_grad=True)
    layout = {
        "pbc": torch.tensor([[True] * 3, [True, True, False], [False] * 3]),
        "batch": torch.tensor([0, 1, 2, 0, 1, 2, 1]),
        "pairs": [[1, 6, 0.5]],
    }
    return [torch.tensor(salt[0][::10], requires_grad=True), random(7, 2), cells], layout


def assert_twice_differentiable(function, inputs):
    assert torch.autograd.gradcheck(
        function, inputs, eps=1e-4, atol=1e-7, check_forward_ad=True, check_batched_grad=False
    )
    assert torch.autograd.gradgradcheck(function, inputs, eps=1e-4, atol=1e-7, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.parametrize("function", [energy, potentials])
@pytest.mark.parametrize("pbc", PERIODICITIES)
def test_two_derivatives_match_finite_differences(salt, function, pbc):
    assert_twice_differentiable(lambda *inputs: function(*inputs, pbc, tol=1e-10), tensors(salt))


@pytest.mark.parametrize("options", [{}, {"smearing": 1.5, "self_term": True}, {"method": "prolate", "tol": 1e-7}])
def test_a_module_passes_the_checks_with_their_defaults_and_keeps_its_plan(salt, options):
    module = pme_torch.Electrostatics(**options)
    assert torch.autograd.gradcheck(module, tensors(salt)) and torch.autograd.gradgradcheck(module, tensors(salt))
    assert module.plans[0].revision <= 2


@pytest.mark.parametrize("function", [energy, potentials])
def test_batches_with_channels_are_twice_differentiable(salt, function):
    inputs, layout = batch_of(salt)
    assert_twice_differentiable(lambda *inputs: function(*inputs, **layout, tol=1e-10), inputs)


def test_a_batch_has_the_results_of_its_systems(salt):
    (x, q, cells), layout = batch_of(salt)
    energies, by_atom = (function(x, q, cells, **layout, smearing=2.0).detach() for function in (energy, potentials))
    for system, channel in np.ndindex(3, 2):
        own = (layout["batch"] == system).numpy()
        arrays = (x.detach()[own], q.detach()[own, channel], cells.detach()[system], layout["pbc"][system].numpy())
        alone = pme_rs.compute(*arrays, [[0, 2, 0.5]] if system == 1 else None, 1e-9, widths=[2**0.5] * own.sum())
        assert energies[system, channel] == pytest.approx(alone.energy, abs=1e-6)
        assert by_atom[own, channel].numpy() == pytest.approx(alone.potentials, abs=1e-6)


@pytest.mark.parametrize("function", [energy, potentials])
@pytest.mark.parametrize("pbc", PERIODICITIES)
def test_dipoles_have_one_derivative(salt, function, pbc):
    inputs = [*tensors(salt), random(5, 3)]

    def of_all(x, q, cell, dipoles):
        return function(x, q, cell, pbc, dipoles=dipoles, tol=1e-11)

    assert torch.autograd.gradcheck(of_all, inputs, eps=1e-3, atol=1e-6, fast_mode=True)
    (gradient,) = torch.autograd.grad(of_all(*inputs).sum(), inputs[0], create_graph=True)
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        gradient.square().sum().backward()


def model_energy(function, weights, x, cell, strain):
    """Charges that depend on the positions and the cell, as those of a network do."""
    x, cell = x + x @ strain, cell + cell @ strain
    charges = torch.tanh(torch.sin(x) @ weights + 1e-3 * torch.linalg.det(cell))
    return function(x, charges, cell)


def model_loss(function, weights, x, cell):
    strain = torch.zeros(3, 3, dtype=x.dtype)
    gradient, stress = torch.func.grad(model_energy, (2, 4))(function, weights, x, cell, strain)
    return gradient.square().sum() + stress.square().sum()


def precise(*inputs):
    return energy(*inputs, tol=1e-10)


def test_training_on_forces_and_stress_where_charges_depend_on_positions(salt):
    x, _, cell = (tensor.detach() for tensor in tensors(salt))
    assert torch.autograd.gradcheck(
        lambda weights: model_loss(precise, weights, x, cell), [random(3)], eps=1e-4, atol=1e-8
    )


def test_the_stress_has_its_long_range_part(salt):
    x, q, cell = map(torch.tensor, salt)
    stress = torch.func.grad(lambda strain: precise(x + x @ strain, q, cell + cell @ strain))(0 * cell)
    assert -stress.numpy() == pytest.approx(pme_rs.compute(*salt, tol=1e-10).virial, abs=1e-8)
    assert -stress.trace().item() == pytest.approx(precise(x, q, cell).item(), abs=1e-8)


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_compiled_results_are_those_of_eager_mode(salt, backend):
    (x, q, cells), layout = batch_of(salt)
    module = pme_torch.Electrostatics(tol=1e-10)

    def total(x, q, cells):
        return module(x, q, cells, **layout).sum() + potentials(x, q, cells, **layout, tol=1e-9).square().sum()

    compiled = torch.compile(total, backend=backend, fullgraph=True)
    for shift in (0.0, 0.3):
        inputs = (x * (1 + shift), q + shift, cells)
        found, expected = (
            [value := function(*inputs), *torch.autograd.grad(value, inputs)] for function in (compiled, total)
        )
        torch.testing.assert_close(found, expected)


def test_a_training_step_can_be_compiled(salt):
    (x, _, cell), weights = (tensor.detach() for tensor in tensors(salt)), random(3)
    compiled = torch.compile(model_loss, backend="aot_eager", fullgraph=True)
    found, expected = (torch.autograd.grad(loss(precise, weights, x, cell), weights) for loss in (compiled, model_loss))
    torch.testing.assert_close(found, expected)


def test_an_exported_module_keeps_its_derivatives(salt):
    module, inputs = pme_torch.Electrostatics(tol=1e-10), tensors(salt)
    assert torch.autograd.gradgradcheck(torch.export.export(module, tuple(inputs)).module(), inputs, fast_mode=True)


def test_the_operators_pass_opcheck(salt):
    (x, q, cells), layout = batch_of(salt)
    arrays = [
        x,
        q,
        cells,
        random(7, 2, 0),
        layout["batch"],
        layout["pbc"],
        torch.zeros(0, 3).double(),
        torch.zeros(0).double(),
    ]
    values = torch.ops.pme_rs.evaluate(*arrays, "{}#")
    varied = [tensor.detach() for tensor in (*arrays, values[1], values[3], random(7, 2, 3), q, random(3, 2, 3, 3))]
    for operator, inputs in [(torch.ops.pme_rs.evaluate, arrays), (torch.ops.pme_rs.hessian, varied)]:
        assert set(torch.library.opcheck(operator, (*inputs, "{}#")).values()) == {"SUCCESS"}


def test_transforms_agree_with_each_other_and_with_the_solver(salt):
    x, q, cell = (tensor.detach() for tensor in tensors(salt))
    func, solver = torch.func, pme_rs.Solver(x, q, cell, tol=1e-10, smooth=True)
    rows = [-solver.derivative(x, d_positions=unit.reshape(5, 3)).forces for unit in np.eye(15)]
    for outer in (func.jacrev, func.jacfwd):
        for inner in (func.jacrev, func.jacfwd):
            assert outer(inner(precise))(x, q, cell).reshape(15, 5, 3).numpy() == pytest.approx(
                np.array(rows), abs=1e-9
            )
    stacked = torch.stack([x, 1.1 * x])
    mapped = func.vmap(func.grad(precise), (0, None, None))(stacked, q, cell)
    torch.testing.assert_close(mapped, torch.stack([func.grad(precise)(one, q, cell) for one in stacked]))
    product = torch.autograd.functional.hvp(lambda x: precise(x, q, cell), x, x)[1]
    assert product.numpy() == pytest.approx(-solver.derivative(x, d_positions=x).forces, abs=1e-8)


def test_a_third_derivative_raises_even_beside_other_terms(salt):
    x, q, cell = tensors(salt)
    value = energy(x, q, cell) + x.pow(4).sum()
    for _ in range(2):
        value = torch.autograd.grad(value, x, create_graph=True)[0].square().sum()
    with pytest.raises(NotImplementedError, match="third derivatives"):
        value.backward()
    for transforms in np.ndindex(2, 2, 2):
        function = energy
        for choice in transforms:
            function = (torch.func.jacrev, torch.func.jacfwd)[choice](function)
        with pytest.raises(NotImplementedError, match="third derivatives"):
            function(x.detach()[:2], q.detach()[:2], cell.detach())


def test_a_solver_is_kept_and_types_are_preserved(salt):
    positions, charges, cell = (tensor.detach().float().requires_grad_() for tensor in tensors(salt))
    total = energy(positions, charges, cell, solver=pme_rs.Solver(salt[0][::13], salt[1][:5], salt[2]))
    (gradient,) = torch.autograd.grad(3 * total, charges, create_graph=True)
    assert total.dtype == gradient.dtype == torch.float32
    assert (gradient @ charges).item() == pytest.approx(6 * total.item(), rel=1e-5)
    torch.testing.assert_close(
        torch.autograd.grad(gradient @ charges.detach(), charges)[0], gradient, atol=1e-4, rtol=0
    )


def test_a_module_takes_other_systems_before_its_backward_pass_and_can_be_copied(salt):
    module, (x, q, cell) = pme_torch.Electrostatics(tol=1e-9), tensors(salt)

    def loss(function):
        forces = [torch.autograd.grad(function(x[:n], q[:n], cell), x, create_graph=True)[0] for n in (5, 3)]
        return torch.autograd.grad(sum(force.square().sum() for force in forces), q)

    for function in (module, copy.deepcopy(module), pickle.loads(pickle.dumps(module))):
        torch.testing.assert_close(loss(function), loss(precise))


def test_bad_input_names_its_cause(salt):
    (x, q, cells), layout = batch_of(salt)
    for changes, cause in [
        ({"batch": layout["batch"] + 1}, "from 0 to 2"),
        ({"pairs": [[0, 1, 0.0]]}, "different systems"),
        ({"pbc": True}, "system 2: .*cell"),
        ({"dipoles": x}, "dipoles needs the shape"),
        ({"smearing": -1.0}, "must be positive"),
    ]:
        with pytest.raises(pme_rs.InputError, match=cause):
            energy(x, q, cells, **layout | changes)
    with pytest.raises(pme_rs.InputError, match="needs a cell"):
        energy(x, q, None)
    with pytest.raises(NotImplementedError, match="widths"):
        energy(x, q, cells, **layout, widths=q[:, 0].abs())


def test_the_example_recovers_the_hidden_charges(tmp_path):
    pytest.importorskip("matplotlib")
    example = Path(__file__).parents[2] / "examples" / "hidden_charges.py"
    printed = subprocess.run(
        [sys.executable, example, tmp_path / "plot.png"], capture_output=True, text=True, check=True
    )
    assert float(printed.stdout.split()[-2]) < 0.02


@pytest.mark.parametrize("pbc", PERIODICITIES)
def test_equilibrated_charges_are_twice_differentiable(salt, pbc):
    def of_all(x, q, cell, chi, softness):
        terms = {
            "electronegativity": chi,
            "hardness": 2 + softness**2,
            "free": [4, 0, 2],
            "total": 0.3 if pbc else None,
        }
        return pme_torch.equilibrate(x, q, cell, pbc, **terms, smearing=1.0, tol=1e-10)

    inputs = [*tensors(salt), random(3), random(3, seed=1)]
    assert torch.autograd.gradcheck(of_all, inputs, eps=1e-4, atol=1e-6, fast_mode=True)
    assert torch.autograd.gradgradcheck(of_all, inputs, eps=1e-4, atol=1e-6, fast_mode=True, nondet_tol=1e-12)


def test_a_batch_is_equilibrated_system_by_system(salt):
    ((x, q, cells), layout), chi = batch_of(salt), random(7)
    terms = {"electronegativity": chi, "hardness": torch.full((7,), 2.0), "total": [0.0, 1.0, -1.0]}
    found = pme_torch.equilibrate(x.float(), q[:, 0], cells, **layout, **terms, tol=1e-7)
    assert found.dtype == torch.float32
    slopes = potentials(x, found, cells, **layout) + chi + 2 * found
    for system, total in enumerate(terms["total"]):
        own = layout["batch"] == system
        assert found[own].sum().item() == pytest.approx(total, abs=1e-6) and slopes[own].std() < 1e-5
