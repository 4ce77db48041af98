"""Pair laws, and how the native module takes them."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _inputs
from ._errors import InputError
from ._inputs import Array

Function = Callable[[Array], tuple[ArrayLike, ArrayLike]]
Types = tuple[int, int]
# Two types, the form of their law, and its cutoff. This is a stored format.
Entry = tuple[Types, tuple[Any, ...], float]


@dataclass(frozen=True, eq=False)
class Law:
    """The energy U(r) of a pair and its force -U'(r), for `Solver.add_pair_laws`. Its class methods make one."""

    _form: tuple[Any, ...]

    @classmethod
    def lennard_jones(cls, sigma: float, epsilon: float) -> "Law":
        """4ε((σ/r)¹² − (σ/r)⁶)"""
        return cls._formula("lennard-jones", sigma, epsilon)

    @classmethod
    def mie(cls, sigma: float, epsilon: float, n: float, m: float) -> "Law":
        """Cε((σ/r)ⁿ − (σ/r)ᵐ) with n > m > 0, where C makes ε the depth of the well."""
        return cls._formula("mie", sigma, epsilon, n, m)

    @classmethod
    def buckingham(cls, a: float, rho: float, c: float) -> "Law":
        """A exp(−r/ρ) − C/r⁶"""
        return cls._formula("buckingham", a, rho, c)

    @classmethod
    def born_mayer_huggins(cls, a: float, rho: float, sigma: float, c: float, d: float) -> "Law":
        """A exp((σ − r)/ρ) − C/r⁶ − D/r⁸"""
        return cls._formula("born-mayer-huggins", a, rho, sigma, c, d)

    @classmethod
    def morse(cls, depth: float, a: float, minimum: float) -> "Law":
        """D(e² − 2e) with e = exp(a(r₀ − r)), which has its minimum of −D at r₀."""
        return cls._formula("morse", depth, a, minimum)

    @classmethod
    def table(cls, distances: ArrayLike, energies: ArrayLike, forces: ArrayLike | None = None) -> "Law":
        """The cubic spline through `energies` at ascending `distances`, with any `forces` as its slopes.

        The table has to reach the cutoff. A pair that is closer than its first distance is an error.
        """
        slopes = None if forces is None else _inputs.array(forces, "forces", None).copy()
        columns = _inputs.array(distances, "distances", None), _inputs.array(energies, "energies", None)
        return cls((columns[0].copy(), columns[1].copy(), slopes))

    @classmethod
    def function(cls, function: Function) -> "Law":
        """A `function` from an array of distances to the energies and the forces. Its values must not change.

        It may be NaN in a core that no pair enters. The solver calls it for its fits and for some pairs.
        """
        return cls((function, False))

    @classmethod
    def varying(cls, function: Function) -> "Law":
        """A function whose values may change between steps. It is never fitted, but called for each of its pairs."""
        return cls((function, True))

    @classmethod
    def _formula(cls, name: str, *parameters: float) -> "Law":
        return cls((name, _inputs.array(parameters, f"the parameters of {name}", None).tolist()))


def entries(laws: Mapping[Types, Law], cutoff: float | Mapping[Types, float]) -> list[Entry]:
    by_types = _by_types(laws, "law")
    cutoffs = _by_types(cutoff, "cutoff") if isinstance(cutoff, Mapping) else dict.fromkeys(by_types, cutoff)
    found: list[Entry] = []
    for types, law in by_types.items():
        if not isinstance(law, Law):
            raise InputError(f"the law of the types {types} is a {type(law).__name__}, not a pme_rs.Law")
        if types not in cutoffs:
            raise InputError(f"the types {types} have a law, but no cutoff")
        own = float(_inputs.array([cutoffs[types]], "cutoff", 1)[0])
        # Later calls turn exceptions into NaN, so this one shows the faults of a function as they are.
        if callable(function := law._form[0]) and own > 0:
            _call(function, own * np.linspace(0.1, 0.9, 3))
        found.append((types, law._form, own))
    return found


def native(entry: Entry) -> Entry:
    types, form, cutoff = entry
    return types, (functools.partial(_call, form[0]), form[1]) if callable(form[0]) else form, cutoff


def _call(function: Function, distances: Array) -> Array:
    """One row of energies and one of forces."""
    with np.errstate(all="ignore"):
        found = function(distances)
    values = np.empty((2, len(distances)))
    try:
        values[0], values[1] = found
    except (TypeError, ValueError):
        raise InputError(
            "a function of a pair law has to return the energies and the forces at its distances"
        ) from None
    return values


def _by_types(values: Mapping[Types, Any], name: str) -> dict[Types, Any]:
    """With the lower type first."""
    if not isinstance(values, Mapping):
        raise InputError(f"each {name} needs its two types as its key in a mapping")
    found: dict[Types, Any] = {}
    for key, value in values.items():
        try:
            a, b = sorted(map(operator.index, key))
        except (TypeError, ValueError):
            a = b = -1
        if not 0 <= a <= b < 2**53:
            raise InputError(f"a {name} has the key {key!r}, which is not two types counted from 0")
        if found.setdefault((a, b), value) != value:
            raise InputError(f"the types {(a, b)} have one {name} in each order")
    return found
