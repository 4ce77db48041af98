"""These run where PyTorch is installed; `.ci/run` installs it if PME_TEST_TORCH is set."""

import pme_rs
import pytest

torch = pytest.importorskip("torch")
energy = pytest.importorskip("pme_rs.torch").energy


def tensors(salt):
    return [torch.tensor(array, requires_grad=True) for array in (salt[0][::13], salt[1][:5], salt[2])]


@pytest.mark.parametrize("pbc", [True, (True, False, True), (False, False, True), False])
def test_gradients_match_finite_differences(salt, pbc):
    assert torch.autograd.gradcheck(lambda *inputs: energy(*inputs, pbc, tol=1e-12), tensors(salt), eps=1e-4, atol=1e-7)


def test_a_solver_is_kept_and_types_are_preserved(salt):
    positions, charges, cell = (tensor.detach().float().requires_grad_() for tensor in tensors(salt))
    solver = pme_rs.Solver(salt[0][::13], salt[1][:5], salt[2])
    total = energy(positions, charges, cell, solver=solver)
    (3 * total).backward()
    assert total.dtype == charges.grad.dtype == torch.float32
    assert (charges.grad @ charges.detach()).item() == pytest.approx(6 * total.item(), rel=1e-5)


def test_second_derivatives_raise_even_beside_other_terms(salt):
    positions, charges, cell = tensors(salt)
    (gradient,) = torch.autograd.grad(
        energy(positions, charges, cell) + positions.square().sum(), positions, create_graph=True
    )
    with pytest.raises(NotImplementedError, match="second derivatives"):
        gradient.square().sum().backward()
