"""The keywords that describe an equilibration."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._errors import InputError

_BY_GROUP = ("group_potentials", "group_charges")
# `pme_rs.equilibrate` explains them.
_NAMES = {"free", "electronegativity", "hardness", "total", "groups", "max_iterations", *_BY_GROUP}


def take_conditions(keywords: dict[str, Any]) -> dict[str, Any]:
    """Removes them from other `keywords`."""
    return {name: keywords.pop(name) for name in _NAMES if name in keywords}


def indices(free: ArrayLike | None, atoms: int) -> NDArray[np.uintp]:
    given = np.arange(atoms) if free is None else np.asarray(free)
    if given.dtype == np.bool_ and given.shape == (atoms,):
        given = np.flatnonzero(given)
    if given.ndim != 1 or (given.size and (given.dtype.kind not in "iu" or given.min() < 0)):
        raise InputError("free needs the indices of atoms, counted from 0, or one flag for each atom")
    return given.astype(np.uintp)


def convert(atoms: int, conditions: Mapping[str, Any]) -> tuple[_native.FreeCharges, list[Hashable]]:
    """Also returns the labels of the groups."""
    if unknown := conditions.keys() - _NAMES:
        raise TypeError(f"equilibrate got an unexpected keyword argument {unknown.pop()!r}")
    free, limit = indices(conditions.get("free"), atoms), conditions.get("max_iterations")
    if limit is not None and limit < 0:
        raise InputError("max_iterations is negative")
    terms = [_of_each(conditions.get(name), name, len(free)) for name in ("electronegativity", "hardness")]
    groups = np.zeros(len(free), np.intp) if conditions.get("groups") is None else np.asarray(conditions["groups"])
    if groups.shape != free.shape:
        raise InputError(f"groups has the shape {groups.shape}, but needs one label for each of {len(free)} free atoms")
    distinct, numbers = np.unique(groups, return_inverse=True)
    labels, potentials, charges = distinct.tolist(), *(conditions.get(name) or {} for name in _BY_GROUP)
    if not (isinstance(potentials, Mapping) and isinstance(charges, Mapping)):
        raise InputError("group_potentials and group_charges each need a dict from labels to values")
    if unknown := {*potentials, *charges} - set(labels):
        raise InputError(f"no free atom is in the group {unknown.pop()!r}")
    if both := potentials.keys() & charges.keys():
        raise InputError(f"the group {both.pop()!r} has both a potential and a charge")
    by_group = [(label in charges, charges.get(label, potentials.get(label, 0.0))) for label in labels]
    total = conditions.get("total", 0.0)
    return _native.FreeCharges(free, terms, numbers.astype(np.uintp), by_group, total, limit), labels


def _of_each(values: Any, name: str, count: int) -> _inputs.Array | None:
    return None if values is None else _inputs.array(values if np.ndim(values) else [values] * count, name, count)
