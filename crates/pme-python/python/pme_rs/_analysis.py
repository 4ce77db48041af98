"""Results for one configuration that need no solver to be kept. Arguments are those of `compute`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._errors import InputError
from ._inputs import Array, Option, Periodicity


def probe(
    points: ArrayLike,
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity = True,
    *,
    widths: ArrayLike | None = None,
    dipoles: ArrayLike | None = None,
    **options: Option,
) -> tuple[Array, Array]:
    """The potential and the field at `points`, an (m, 3) array."""
    system = _inputs.system(positions, charges, cell, pbc, None, widths, dipoles)
    return _native.probe(system, _inputs.options(options), _inputs.array(points, "points", None, 3))


def planar_average(
    heights: ArrayLike,
    axis: int,
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike,
    pbc: Periodicity = True,
    *,
    widths: ArrayLike | None = None,
    **options: Option,
) -> Array:
    """The exact mean potential on planes across the cell vector `axis`, at these distances from the origin."""
    if axis not in (0, 1, 2):
        raise InputError(f"axis is {axis}, but must be 0, 1 or 2")
    system = _inputs.system(positions, charges, cell, pbc, None, widths)
    return _native.planar_average(system, _inputs.options(options), axis, _inputs.array(heights, "heights", None))


def pair_function(
    separations: ArrayLike, cell: ArrayLike | None, pbc: Periodicity = True, **options: Option
) -> tuple[Array, Array]:
    """The function whose sum over pairs, times their charges, is a neutral system's energy, and its gradient."""
    system = _inputs.system([], [], cell, pbc, None, None)
    return _native.pair_function(system, _inputs.options(options), _inputs.array(separations, "separations", None, 3))


def interaction_matrix(
    positions: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity = True,
    pairs: ArrayLike | None = None,
    *,
    widths: ArrayLike | None = None,
    **options: Option,
) -> Array:
    """The second derivatives of the energy by the charges. Its product with any charges gives their potentials."""
    positions = _inputs.array(positions, "positions", None, 3)
    system = _inputs.system(positions, np.zeros(len(positions)), cell, pbc, pairs, widths)
    return _native.interaction_matrix(system, _inputs.options(options))


def group_energies(
    groups: ArrayLike,
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity = True,
    pairs: ArrayLike | None = None,
    *,
    widths: ArrayLike | None = None,
    **options: Option,
) -> tuple[NDArray[Any], Array]:
    """The distinct `groups` in ascending order, and the matrix of the energies between them.

    `groups` has a number or a name for each atom, such as its residue. Entries [a, b] and [b, a] both hold the whole
    energy between two groups, and [a, a] that within one. So the upper triangle sums to the energy. Each group costs
    about a step.
    """
    if np.ndim(groups) != 1:
        raise InputError(f"groups has the shape {np.shape(groups)}, but needs (n)")
    labels, indices = np.unique(groups, return_inverse=True)
    system = _inputs.system(positions, charges, cell, pbc, pairs, widths)
    return labels, _native.group_energies(system, _inputs.options(options), indices.tolist(), len(labels))
