"""Concatenated systems with channels of charges, as PyTorch and JAX hand them over, and their single systems."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._inputs import Array

Indices = NDArray[np.intp]


class Batch(NamedTuple):
    """For n atoms in b systems, with c channels. The first four can be differentiated."""

    positions: Any  # (n, 3)
    charges: Any  # (n, c)
    cells: Any  # (b, 3, 3)
    dipoles: Any  # (n, c, 3), or (n, c, 0) if there are none
    systems: Any  # (n,): the system of each atom
    periodic: Any  # (b, 3)
    pairs: Any  # (m, 3)
    widths: Any  # (n,), or empty for point charges


class Member(NamedTuple):
    """One system of a batch, without its padding."""

    number: int
    atoms: Indices
    positions: Array
    cell: Array
    pbc: tuple[bool, bool, bool]
    pairs: Array | None
    widths: Array | None
    # Times the cell, it projects onto the periodic directions. Its columns for open axes are zero.
    inverse: Array


def check_shapes(batch: Batch) -> None:
    """Needs only the shapes, so it also works on traced arrays."""
    atoms, systems = batch.positions.shape[0] if batch.positions.ndim else 0, batch.cells.shape[0]
    channels, rows = batch.charges.shape[-1], batch.pairs.shape[0] if batch.pairs.ndim else 0
    needs: list[tuple[str, list[tuple[int, ...]], str]] = [
        ("positions", [(atoms, 3)], "(n, 3)"),
        ("charges", [(atoms, channels)], "(n,), or (n, c) for c channels"),
        ("cell", [(systems, 3, 3)], "(3, 3), or (b, 3, 3) for a batch"),
        ("dipoles", [(atoms, channels, 3), (atoms, channels, 0)], "that of the charges and 3"),
        ("batch", [(atoms,)], "(n,)"),
        ("pbc", [(systems, 3)], "(), (3,) or (b, 3)"),
        ("pairs", [(rows, 3)], "(m, 3)"),
        ("widths", [(atoms,), (0,)], "(n,)"),
    ]
    for array, (name, shapes, wording) in zip(batch, needs, strict=True):
        if not any(tuple(array.shape) == shape for shape in shapes):
            raise InputError(f"{name} needs the shape {wording}, where n is {atoms} and b is {systems}")


def members(batch: Batch, *, finds_padding: bool) -> list[Member]:
    """The systems that have any atoms beside padding."""
    count, systems = len(batch.cells), batch.systems
    if len(systems) and not 0 <= systems.min() <= systems.max() < count:
        raise InputError(f"batch has to number the systems from 0 to {count - 1}, since there are {count} cells")
    if not np.isfinite(batch.cells[batch.periodic]).all():
        raise InputError("a periodic cell vector is not finite")
    if not np.isfinite(batch.positions).all():
        raise InputError(f"the position of atom {np.isfinite(batch.positions).all(axis=1).argmin()} is not finite")
    lattices = np.where(batch.periodic[:, :, None], batch.cells, 0.0)
    inverses = np.linalg.pinv(lattices)
    is_present = _find_present(batch, lattices, inverses) if finds_padding else np.ones(len(systems), np.bool_)
    order = np.flatnonzero(is_present)
    order = order[np.argsort(systems[order], kind="stable")]
    starts = np.searchsorted(systems[order], np.arange(count + 1))
    pairs = _pairs_by_system(batch, is_present, order, starts) if len(batch.pairs) else [None] * count
    return [
        Member(
            number,
            atoms,
            batch.positions[atoms],
            lattices[number],
            tuple(batch.periodic[number].tolist()),
            pairs[number],
            batch.widths[atoms] if len(batch.widths) else None,
            inverses[number],
        )
        for number in range(count)
        if len(atoms := order[starts[number] : starts[number + 1]])
    ]


def _find_present(batch: Batch, lattices: Array, inverses: Array) -> NDArray[np.bool_]:
    """Padding is an atom without charge and dipole that shares its spot, or a system of such atoms without a cell."""
    is_source: NDArray[np.bool_] = batch.charges.any(axis=1) | batch.dipoles.any(axis=(1, 2))
    if is_source.all():
        return is_source
    systems = batch.systems
    turns = np.round(np.einsum("na,nab->nb", batch.positions, inverses[systems]))
    wrapped = batch.positions - np.einsum("na,nab->nb", turns, lattices[systems])
    # Irrational weights give each spot a number of its own.
    spots = np.round(wrapped / (np.abs(batch.positions).max() or 1.0), 12) @ np.sqrt([2.0, 3.0, 5.0])
    _, spot, sharers = np.unique(spots + 1j * systems, return_inverse=True, return_counts=True)
    has_cell = np.linalg.matrix_rank(lattices) == batch.periodic.sum(axis=1)
    has_sources = np.bincount(systems[is_source], minlength=len(lattices)) > 0
    is_present: NDArray[np.bool_] = is_source | ((sharers[spot] == 1) & (has_cell | has_sources)[systems])
    return is_present


def _pairs_by_system(batch: Batch, is_present: NDArray[np.bool_], order: Indices, starts: Indices) -> list[Any]:
    ends = batch.pairs[:, :2]
    if not np.all((ends >= 0) & (ends < len(is_present)) & (ends == np.round(ends))):
        raise InputError(f"pairs has to name atoms by whole numbers from 0 to {len(is_present) - 1}")
    atoms = ends.astype(np.intp)
    kept = is_present[atoms].all(axis=1)
    atoms, scales = atoms[kept], batch.pairs[kept, 2]
    first, second = batch.systems[atoms].T
    if np.any(first != second):
        raise InputError(f"the pair {atoms[first != second][0].tolist()} has its atoms in different systems")
    places = np.zeros(len(is_present))
    places[order] = np.arange(len(order)) - starts[batch.systems[order]]
    rows = np.column_stack([places[atoms], scales])
    return [rows[first == number] for number in range(len(starts) - 1)]


def from_arrays(*arrays: Any) -> Batch:
    """With the types that the engine takes."""
    kinds = [np.float64] * 4 + [np.intp, np.bool_, np.float64, np.float64]
    return Batch(*(np.asarray(array, kind) for array, kind in zip(arrays, kinds, strict=True)))
