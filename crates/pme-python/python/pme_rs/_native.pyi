from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._green import ComplexArray
from ._inputs import Array

class Options:
    def __init__(self, by_name: Mapping[str, object]) -> None: ...

class System:
    def __init__(
        self,
        positions: Array,
        charges: Array,
        vectors: Array,
        periodic: Sequence[bool],
        pairs: Array,
        widths: Array | None,
        dipoles: Array | None,
    ) -> None: ...

class PairLaws:
    def __init__(
        self,
        types: Array,
        laws: Sequence[tuple[tuple[int, int], tuple[Any, ...], float]],
        factors: Array | None,
        modifier: tuple[str, float | None],
        has_tail: bool,
        pairs: Array | None,
    ) -> None: ...

class LennardJones:
    def __init__(
        self,
        indexing: str | Array,
        wells: Sequence[Array],
        cutoff: float,
        modifier: tuple[str, float | None],
        long_range: str,
        pairs: Array | None,
        exceptions: Array,
    ) -> None: ...

class FreeCharges:
    def __init__(
        self,
        atoms: NDArray[np.uintp],
        terms: Sequence[Array | None],
        groups: NDArray[np.uintp] | None,
        conditions: Sequence[tuple[bool, float]],
        total: float | None,
        max_iterations: int | None,
    ) -> None: ...

_Sums = tuple[float | None, dict[str, float] | None, list[list[float]] | None, bool]

class Solver:
    def __init__(self, system: System, options: Options) -> None: ...
    def compute(
        self,
        arrays: Sequence[Array],
        periodic: Sequence[bool],
        dipoles: Array | None,
        buffers: Sequence[Array | None],
        switches: Sequence[bool],
    ) -> _Sums: ...
    def equilibrate(
        self,
        arrays: tuple[Array, Array, Array],
        periodic: Sequence[bool],
        dipoles: Array | None,
        request: tuple[Sequence[Array | None], Sequence[bool]],
        free: FreeCharges,
    ) -> tuple[_Sums, int, float, list[list[float]]]: ...
    def derivative(
        self, arrays: Sequence[Array], periodic: Sequence[bool], changes: Sequence[Array]
    ) -> tuple[_Change, bool]: ...
    def replace_system(self, system: System) -> None: ...
    def plan(self) -> dict[str, Any]: ...
    def add_lennard_jones(self, terms: LennardJones, name: str) -> None: ...
    def add_pair_laws(self, laws: PairLaws, name: str) -> None: ...
    def set_term_positions(self, name: str, positions: Array) -> None: ...
    def term_forces(self, name: str) -> Array: ...
    def origins(self) -> list[dict[str, Any] | None]: ...
    def restore(self, origins: Sequence[dict[str, Any] | None]) -> None: ...
    def freeze(self, frozen: bool) -> None: ...
    def discard_neighbours(self) -> None: ...
    def short_range(self, distances: Array) -> Array: ...

_Parts = tuple[float, Array, Array, Array, dict[str, float], dict[str, Any], list[Array]]
_Change = tuple[float, Array, Array, Array]

def compute(system: System, options: Options) -> _Parts: ...
def compute_batch(systems: Sequence[System], options: Options) -> list[_Parts]: ...
def derivative_batch(
    systems: Sequence[System], changes: Sequence[Sequence[Array]], options: Options
) -> list[_Change]: ...
def probe(system: System, options: Options, points: Array) -> tuple[Array, Array]: ...
def planar_average(system: System, options: Options, axis: int, heights: Array) -> Array: ...
def pair_function(system: System, options: Options, separations: Array) -> tuple[Array, Array]: ...
def interaction_matrix(system: System, options: Options) -> Array: ...
def group_energies(system: System, options: Options, groups: Sequence[int], count: int) -> Array: ...
def run_command(arguments: Sequence[str]) -> int: ...

class Green:
    def __init__(
        self, vectors: Array, are_lines: bool, k: complex, bloch: Sequence[float], tolerance: float, threads: int | None
    ) -> None: ...
    def evaluate(self, points: Array, regular: bool) -> tuple[ComplexArray, ComplexArray]: ...
    def orders(self) -> list[tuple[list[int], list[float], complex]]: ...
