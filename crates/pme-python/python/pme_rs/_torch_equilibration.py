"""Equilibrated charges as a function that PyTorch can differentiate, through the solution and not the iterations.

The free charges make g = potentials + χ + η q equal on all free atoms. So the gradient of w·q by anything is that of
-λ·g at fixed q, where λ are the charges that the electronegativities -w alone would give, with a sum of zero. The
backward pass is written with this function itself and with the potentials, and so can be differentiated again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ._results import Equilibrium


class Problem(NamedTuple):
    """What is constant for one system."""

    free: Tensor
    total: float | None
    # Takes positions, charges and cell.
    potentials: Callable[[Tensor, Tensor, Tensor], Tensor]
    # Takes positions, charges and cell as arrays, and the conditions as keywords.
    equilibrate: Callable[..., Equilibrium]


class Charges(torch.autograd.Function):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        (x, q, cell, chi, eta), problem = (tensor.detach().numpy() for tensor in inputs[:5]), inputs[5]
        conditions = {"free": problem.free.numpy(), "electronegativity": chi, "hardness": eta, "total": problem.total}
        return torch.from_numpy(problem.equilibrate(x, q, cell, **conditions).charges)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.save_for_backward(inputs[0], inputs[2], inputs[4], output)
        context.problem = inputs[5]

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        (positions, cell, hardness, charges), problem = context.saved_tensors, context.problem
        neutral = problem._replace(total=None if problem.total is None else 0.0)
        response = Charges.apply(positions, torch.zeros_like(charges), cell, -weights[problem.free], hardness, neutral)
        by_positions = by_charges = by_cell = None
        if any(context.needs_input_grad[:3]):
            by_positions, by_charges, by_cell = torch.func.vjp(problem.potentials, positions, charges, cell)[1](
                -response
            )
            by_charges = (weights + by_charges).index_fill(0, problem.free, 0.0)
        by_chi = -response[problem.free]
        return by_positions, by_charges, by_cell, by_chi, by_chi * charges[problem.free], None
