"""Turns what callers pass into what the native module takes. Contiguous float64 arrays are not copied."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import InputError

Array = NDArray[np.float64]
Periodicity = bool | Sequence[bool] | NDArray[np.bool_]
Option = float | str | Sequence[float] | None

_NO_PAIRS = np.empty((0, 3))


def array(values: ArrayLike, name: str, *shape: int | None) -> Array:
    """`values` as float64 of this shape, in which None stands for any length."""
    try:
        found = np.asarray(values)
        if found.dtype.kind == "c":
            raise TypeError("they are complex")
        if found.dtype != np.float64 or not found.flags.carray:
            found = np.require(found, np.float64, ["C", "A"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from error
    if found.shape[1:] == shape[1:] and found.ndim > 0 and shape[0] in (None, len(found)):
        return found
    if found.shape == (0,) and shape[0] is None:
        return found.reshape([length or 0 for length in shape])
    if found.ndim != len(shape) or any(want not in (None, have) for want, have in zip(shape, found.shape, strict=True)):
        expected = ", ".join("n" if length is None else str(length) for length in shape)
        raise InputError(f"{name} has the shape {found.shape}, but needs ({expected})")
    return found


def flags(pbc: Periodicity) -> tuple[bool, bool, bool]:
    # The checks of NumPy take as long as the sum over a few atoms.
    if type(pbc) is tuple and list(map(type, pbc)) == [bool] * 3:
        return pbc
    if np.shape(pbc) not in ((), (3,)) or np.asarray(pbc).dtype.kind not in "biu":
        raise InputError("pbc needs one flag, or one for each of the three cell vectors")
    first, second, third = (bool(flag) for flag in np.broadcast_to(pbc, 3))
    return first, second, third


def vectors(cell: ArrayLike | None, pbc: Sequence[bool]) -> Array:
    if cell is None and any(pbc):
        raise InputError("a periodic system needs a cell; pass pbc=False for open space")
    return np.zeros((3, 3)) if cell is None else array(cell, "cell", 3, 3)


def system(
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: Periodicity,
    pairs: ArrayLike | None,
    widths: ArrayLike | None,
    dipoles: ArrayLike | None = None,
) -> _native.System:
    periodic = flags(pbc)
    return _native.System(
        array(positions, "positions", None, 3),
        array(charges, "charges", None),
        vectors(cell, periodic),
        periodic,
        _NO_PAIRS if pairs is None else array(pairs, "pairs", None, 3),
        None if widths is None else array(widths, "widths", None),
        None if dipoles is None else array(dipoles, "dipoles", None, 3),
    )


def options(by_name: Mapping[str, Option]) -> _native.Options:
    given = {"tolerance" if name == "tol" else name: value for name, value in by_name.items() if value is not None}
    for number, choice, needed in (("kappa", "kernel", "yukawa"), ("dielectric", "surface", "sphere")):
        if number in given and str(given.get(choice, needed)).lower() != needed:
            raise InputError(f"{number} goes only with {choice}={needed!r}")
    return _native.Options(given)


def smooth_by_default(by_name: Mapping[str, Any]) -> dict[str, Any]:
    """The options with `smooth` on, unless they set it or fix the split, whose numbers it would change."""
    is_decided = any(by_name.get(name) is not None for name in ("smooth", "alpha", "bandwidth", "wave_number_cutoff"))
    return dict(by_name) if is_decided else {**by_name, "smooth": True}
