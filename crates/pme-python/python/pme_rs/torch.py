"""The energy as a PyTorch function, differentiable once. It needs the extra `pme-rs[torch]`."""

from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from . import _inputs
from ._inputs import Array, Periodicity
from ._solver import Solver


def energy(
    positions: Tensor,
    charges: Tensor,
    cell: Tensor | None,
    pbc: Periodicity = True,
    *,
    solver: Solver | None = None,
    **options: Any,
) -> Tensor:
    """The energy, with gradients by positions, charges and cell from the engine's own forces, potentials and virial.

    Arguments are those of `pme_rs.compute`, with `smooth` on by default. To keep a plan between calls, pass a `solver`,
    whose own `pbc` and options then hold. The sum runs on the CPU, and results return to the device and type of
    `positions`. Differentiating twice, as training on forces does, raises an error.
    """
    if solver is None:
        vectors = None if cell is None else _numbers(cell)
        solver = Solver(_numbers(positions), _numbers(charges), vectors, pbc, **_inputs.smooth_by_default(options))
    elif options:
        raise TypeError("with a solver, give the options to the solver")
    cell = torch.from_numpy(solver._cell) if cell is None else cell
    result: Tensor = _Energy.apply(positions, charges, cell, solver)
    return result


def _numbers(tensor: Tensor) -> Array:
    return _inputs.array(tensor.detach().to("cpu", torch.float64).numpy(), "a tensor", *tensor.shape)


class _Energy(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, positions: Tensor, charges: Tensor, cell: Tensor, solver: Solver) -> Tensor:
        points, vectors, periodic = _numbers(positions), _numbers(cell), list(solver._pbc)
        result = solver.compute(points, _numbers(charges), vectors)
        # A strain moves cell and positions together, so the part of the positions is taken out again.
        by_cell = np.zeros((3, 3))
        by_cell[periodic] = np.linalg.pinv(vectors[periodic].T) @ (points.T @ result.forces - result.virial)
        ctx.gradients = (-result.forces, result.potentials, by_cell)
        ctx.save_for_backward(positions, charges, cell)
        return torch.tensor(result.energy, dtype=torch.float64).to(positions.device, torch.result_type(positions, 1.0))

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        inputs = ctx.saved_tensors
        gradients = (
            _Final.apply(torch.from_numpy(gradient).to(like), *inputs)
            for gradient, like in zip(ctx.gradients, inputs, strict=True)
        )
        return *(upstream[0].to(gradient.device) * gradient for gradient in gradients), None


class _Final(torch.autograd.Function):
    """Ties a gradient to the inputs, so that a second derivative raises instead of being zero."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *inputs: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> NoReturn:
        raise NotImplementedError("pme_rs.torch.energy has no second derivatives")
