"""Periodic Green's functions of the Helmholtz equation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._errors import InputError

ComplexArray = NDArray[np.complex128]


@dataclass(frozen=True, kw_only=True)
class Order:
    """A propagating diffraction order, with its wave vector `along` the lattice and its wave number `across` it."""

    indices: tuple[int, ...]
    along: tuple[float, ...]
    across: complex


class Green:
    """G(r) = Σ exp(i k_B·R) G0(r − R), planned once and then evaluated at any points.

    lattice : (m, 3) or (m, 2)
        Vectors of three components give point sources, G0 = exp(ikr)/4πr. Those of two give line sources,
        G0 = (i/4) H0(kρ). Bloch vector and points have as many components.
    wavenumber : complex
        Time goes as exp(−iωt), so loss is a positive imaginary part.
    tol : float
        The relative error that results may have, from 1e-12 to 1e-2.

    A Wood anomaly or a lattice resonance raises `InputError`, which names the order.
    """

    def __init__(
        self,
        lattice: ArrayLike,
        wavenumber: complex,
        bloch: ArrayLike | None = None,
        *,
        tol: float = 1e-10,
        threads: int | None = None,
    ) -> None:
        vectors = _inputs.array(np.atleast_2d(lattice), "lattice", None, None)
        self._space = vectors.shape[1]
        if self._space not in (2, 3):
            raise InputError(f"lattice vectors need two or three components, but have {self._space}")
        padded = self._padded(np.zeros(self._space) if bloch is None else _inputs.array(bloch, "bloch", self._space))
        self._green = _native.Green(vectors, self._space == 2, complex(wavenumber), padded[0].tolist(), tol, threads)

    def __call__(self, points: ArrayLike, *, regular: bool = False) -> ComplexArray:
        """The values at `points`, whose last axis holds the components. `regular` leaves out the source at 0."""
        return self.with_gradient(points, regular=regular)[0]

    def with_gradient(self, points: ArrayLike, *, regular: bool = False) -> tuple[ComplexArray, ComplexArray]:
        """The values, and the gradients in the shape of `points`."""
        points = _inputs.array(points, "points", *np.shape(points)[:-1], self._space)
        values, gradients = self._green.evaluate(self._padded(points), regular)
        return values.reshape(points.shape[:-1]), gradients[:, : self._space].reshape(points.shape)

    @property
    def orders(self) -> list[Order]:
        """The propagating orders, from the steepest on. A lattice that fills its space has none."""
        return [
            Order(indices=tuple(indices), along=tuple(along[: self._space]), across=across)
            for indices, along, across in self._green.orders()
        ]

    def _padded(self, vectors: _inputs.Array) -> _inputs.Array:
        rows = vectors.reshape(-1, self._space)
        return rows if self._space == 3 else np.pad(rows, ((0, 0), (0, 1)))


def green(
    lattice: ArrayLike,
    wavenumber: complex,
    points: ArrayLike,
    bloch: ArrayLike | None = None,
    *,
    regular: bool = False,
    tol: float = 1e-10,
    threads: int | None = None,
) -> ComplexArray:
    """The values of a `Green` at `points`, in one call."""
    return Green(lattice, wavenumber, bloch, tol=tol, threads=threads)(points, regular=regular)
