"""Systems that are computed only once."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _free_charges, _inputs, _native
from ._errors import Error, InputError
from ._inputs import Array, Option, Periodicity
from ._results import Equilibrium, Result, plan_from
from ._solver import Solver


def compute(
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity = (True, True, True),
    pairs: ArrayLike | None = None,
    tol: float = 1e-5,
    units: str = "reduced",
    *,
    widths: ArrayLike | None = None,
    dipoles: ArrayLike | None = None,
    atom_virials: bool = False,
    **options: Option,
) -> Result:
    """The energy, forces, potentials and virial of one system.

    positions : (n, 3)
        They may lie outside the cell.
    charges : (n,)
        They need not sum to zero.
    cell : (3, 3)
        The cell vectors as rows. Those that are not periodic are ignored, so open space may have None.
    pbc : bool or three of them
        Which cell vectors are periodic.
    pairs : (m, 3)
        Rows of `i j scale`, with atoms counted from 0. A scale of zero excludes the pair.
    widths : (n,)
        Makes each charge a Gaussian cloud with this standard deviation.
    dipoles : (n, 3)
        Gives each atom a point dipole beside its charge.
    atom_virials : bool
        Whether to compute the (n, 3, 3) virials of the atoms too.

    The package's own documentation lists the options.
    """
    if atom_virials:
        solver = Solver(positions, charges, cell, pbc, pairs, tol, units, widths=widths, dipoles=dipoles, **options)
        return solver.compute(positions, atom_virials=True)
    system = _inputs.system(positions, charges, cell, pbc, pairs, widths, dipoles)
    return _result(*_native.compute(system, _inputs.options({"tol": tol, "units": units, **options})))


def equilibrate(
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity = (True, True, True),
    pairs: ArrayLike | None = None,
    tol: float = 1e-5,
    units: str = "reduced",
    *,
    atom_virials: bool = False,
    **keywords: Any,
) -> Equilibrium:
    """The charges of the free atoms that minimise E + sum(χ q + η q² / 2), and every result for them.

    The other atoms keep their `charges`. It takes the arguments of `compute`, and these:

    free : (m,)
        The indices of the free atoms, or one flag for each atom. By default all are free.
    electronegativity : (m,), or one for all
        Their χ. The default is zero.
    hardness : (m,), or one for all
        Their η, which includes the k / (σ √π) of the atom's own cloud. The default is just that, as in a perfect
        conductor, and needs `widths`.
    total : float or None
        The sum of the free charges. The default is zero. None leaves it free, which slabs and wires refuse.
    groups : (m,)
        A label for each free atom, such as a number or the name of its electrode.
    group_potentials, group_charges : dict
        By label: the potential that a group is held at, or the sum of its charges. Others are at the potential zero.
    max_iterations : int
        When to give up. The default is 500.
    """
    conditions = _free_charges.take_conditions(keywords)
    solver = Solver(positions, charges, cell, pbc, pairs, tol, units, **keywords)
    return solver.equilibrate(positions, atom_virials=atom_virials, **conditions)


def compute_batch(
    positions: Iterable[ArrayLike],
    charges: Iterable[ArrayLike],
    cells: Iterable[ArrayLike | None] | None,
    pbc: Periodicity | Sequence[Periodicity] = (True, True, True),
    pairs: Iterable[ArrayLike | None] | None = None,
    tol: float = 1e-5,
    units: str = "reduced",
    *,
    widths: Iterable[ArrayLike | None] | None = None,
    dipoles: Iterable[ArrayLike | None] | None = None,
    **options: Option,
) -> list[Result]:
    """What `compute` gives for each of many systems, with the threads divided among them.

    `positions`, `charges`, `cells`, `pairs`, `widths` and `dipoles` have one entry for each system, of any size.
    `pbc` is that of all systems, or has a row of three flags for each. An error names its system, counted from 0.
    """
    all_positions = list(positions)
    count, has_rows = len(all_positions), np.asarray(pbc, object).ndim > 1
    flags: Any = pbc if has_rows else [_inputs.flags(cast(Periodicity, pbc))] * count
    columns = {"charges": charges, "cells": cells, "pbc": flags, "pairs": pairs, "widths": widths, "dipoles": dipoles}
    systems = []
    for index, row in enumerate(
        zip(all_positions, *(_column(*entry, count) for entry in columns.items()), strict=True)
    ):
        try:
            systems.append(_inputs.system(*row))
        except Error as error:
            raise type(error)(f"system {index}: {error}") from None
    found = _native.compute_batch(systems, _inputs.options({"tol": tol, "units": units, **options}))
    return [_result(*parts) for parts in found]


def _column(name: str, entries: Iterable[Any] | None, count: int) -> list[Any]:
    column = [None] * count if entries is None else list(entries)
    if len(column) != count:
        raise InputError(f"{name} has {len(column)} entries, but there are {count} systems")
    return column


def _result(
    energy: float,
    forces: Array,
    potentials: Array,
    virial: Array,
    terms: dict[str, float],
    plan: dict[str, Any],
    of_dipoles: list[Array],
) -> Result:
    further = (
        {"fields": of_dipoles[0], "torques": of_dipoles[1], "field_gradients": of_dipoles[2].reshape(-1, 3, 3)}
        if of_dipoles
        else {}
    )
    return Result(
        energy=energy, forces=forces, potentials=potentials, virial=virial, terms=terms, plan=plan_from(plan), **further
    )
