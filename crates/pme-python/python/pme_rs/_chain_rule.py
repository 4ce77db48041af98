"""The steps of differentiation that read the same in PyTorch and in JAX."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ._batches import Batch


class Operations(NamedTuple):
    """Those for which the two have different names."""

    concatenate: Callable[[Sequence[Any], int], Any]
    where: Callable[[Any, Any, Any], Any]
    detach: Callable[[Any], Any]
    # Takes a batch and a row for each of its atoms.
    sum_by_system: Callable[[Batch, Any], Any]
    # The four gradients of a batch's energies, as differentiable functions of it.
    gradients: Callable[[Batch], Sequence[Any]]


def pull_back(batch: Batch, gradients: Sequence[Any], weights: Any) -> tuple[Any, Any, Any, Any]:
    """The gradient of the sum of the energies times their `weights`."""
    (by_positions, by_charges, by_cells, by_dipoles), of_atoms = gradients, weights[batch.systems]
    return (
        (of_atoms[..., None] * by_positions).sum(1),
        of_atoms * by_charges,
        (weights[..., None, None] * by_cells).sum(1),
        of_atoms[..., None] * by_dipoles,
    )


def push_forward(operations: Operations, batch: Batch, gradients: Sequence[Any], changes: Sequence[Any]) -> Any:
    """The change of the energies along `changes` of positions, charges, cells and dipoles."""
    (by_positions, by_charges, by_cells, by_dipoles), (positions, charges, cells, dipoles) = gradients, changes
    of_atoms = (by_positions * positions[:, None]).sum(-1) + by_charges * charges + (by_dipoles * dipoles).sum(-1)
    return operations.sum_by_system(batch, of_atoms) + (by_cells * cells[:, None]).sum((-2, -1))


def pull_back_potentials(operations: Operations, batch: Batch, weights: Any) -> tuple[Any, Any, Any, Any]:
    """The gradient of the sum of the potentials times their `weights`.

    The energy is quadratic in the charges, so that sum is exactly (E(q + sw) - E(q - sw)) / 2s for any s. Its gradient
    can thus be differentiated once more. An s that makes the two terms equally large keeps the tolerance.
    """
    squares = batch.charges**2 + (batch.dipoles**2).sum(-1)
    own, of_weights = (operations.sum_by_system(batch, operations.detach(rows)) for rows in (squares, weights**2))
    scales = operations.where((own > 0) & (of_weights > 0), own**0.5 / of_weights**0.5, 1.0)
    step, join, channels = scales[batch.systems] * weights, operations.concatenate, batch.charges.shape[1]
    both = batch._replace(
        charges=join([batch.charges + step, batch.charges - step], 1), dipoles=join([batch.dipoles] * 2, 1)
    )
    differences = [gradient[:, :channels] - gradient[:, channels:] for gradient in operations.gradients(both)]
    return pull_back(batch, differences, 0.5 / scales)
