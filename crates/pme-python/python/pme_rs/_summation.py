"""The energies of a batch with their first and second derivatives, in NumPy. PyTorch and JAX both call this.

The engine differentiates by a strain, which moves cell and positions together. With A the periodic cell vectors,
the derivative by those alone is pinv(A).T @ (x.T @ forces - virial).
"""

import math
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from . import _batches, _inputs, _native
from ._batches import Batch, Member
from ._errors import Error, InputError, UnsupportedError
from ._inputs import Array
from ._results import Plan
from ._solver import Solver

# Smaller systems of a batch are computed in less time than it takes to fit a kept plan to a new structure.
_LEAST_KEPT = 500
NO_THIRD = "pme_rs has no third derivatives of the energy"
NO_SECOND = "with dipoles, pme_rs has only first derivatives"


class Values(NamedTuple):
    """The energies, and their gradients by the first four arrays of a `Batch`, each for every channel."""

    energies: Any  # (b, c)
    by_positions: Any  # (n, c, 3)
    by_charges: Any  # (n, c)
    by_cells: Any  # (b, c, 3, 3)
    by_dipoles: Any  # like the dipoles
    is_present: Any  # (n,): zero for padding, and one otherwise


def value_shapes(batch: Batch) -> Values:
    (atoms, channels), systems = batch.charges.shape, batch.cells.shape[0]
    by_cells = (systems, channels, 3, 3)
    return Values((systems, channels), (atoms, channels, 3), (atoms, channels), by_cells, batch.dipoles.shape, (atoms,))


def widths_for(smearing: float, batch: Batch) -> Array:
    """Those of the Gaussian charges whose pairs have the law erf(r / √2σ) / r."""
    _check_smearing(smearing)
    if len(batch.widths):
        raise InputError("give either smearing or widths")
    return np.full(len(batch.positions), smearing / math.sqrt(2))


def _check_smearing(smearing: float) -> None:
    if not 0 < smearing < math.inf:
        raise InputError(f"smearing is {smearing}, but must be positive")


class _Task(NamedTuple):
    """One channel of one system."""

    member: Member
    channel: int
    charges: Array
    dipoles: Array | None

    def system(self) -> _native.System:
        member = self.member
        return _inputs.system(
            member.positions, self.charges, member.cell, member.pbc, member.pairs, member.widths, self.dipoles
        )


class Summation:
    """Computes batches with one set of options. If it `keeps` plans, it has a solver for each large or lone system."""

    def __init__(self, options: Mapping[str, Any], *, keeps: bool = False, solver: Solver | None = None) -> None:
        self.options = _inputs.smooth_by_default(options)
        self._smearing = self.options.pop("smearing", None)
        if self._smearing is not None:
            _check_smearing(self._smearing)
        if self.options.get("external_field") is not None:
            raise UnsupportedError("not supported: external_field here; add -(charges * (positions @ field)).sum()")
        self._native_options = _inputs.options(self.options)
        self._keeps, self._given = keeps, solver
        self._solvers: dict[int, tuple[Solver, tuple[Any, ...]]] = {}
        self._lock = threading.Lock()

    @property
    def plans(self) -> dict[int, Plan]:
        return {number: solver.plan for number, (solver, _) in self._solvers.items()}

    def evaluate(self, *arrays: Any) -> Values:
        """Takes the arrays of a `Batch`."""
        batch = _batches.from_arrays(*arrays)
        values, tasks = Values(*map(np.zeros, value_shapes(batch))), self._tasks(batch)

        def by_solver(solver: Solver, index: int) -> tuple[Any, ...]:
            member, _, charges, dipoles = tasks[index]
            result = solver.compute(member.positions, charges, member.cell, dipoles=dipoles)
            return result.energy, result.forces, result.potentials, result.virial, [result.fields]

        def at_once(systems: list[_native.System], _: list[int]) -> list[Any]:
            return _native.compute_batch(systems, self._native_options)

        for (member, channel, _, dipoles), found in zip(
            tasks, self._run(batch, tasks, by_solver, at_once), strict=True
        ):
            (energy, forces, potentials, virial), atoms = found[:4], member.atoms
            moments = member.positions.T @ forces - virial
            if dipoles is not None:
                # The virial was symmetrised, which dropped the torque.
                turning = dipoles.T @ found[-1][0]
                moments += 0.5 * (turning - turning.T)
                values.by_dipoles[atoms, channel] = -found[-1][0]
            values.energies[member.number, channel] = energy
            values.by_positions[atoms, channel], values.by_charges[atoms, channel] = -forces, potentials
            values.by_cells[member.number, channel] = member.inverse.T @ moments
            values.is_present[atoms] = 1.0
        return values

    def hessian(self, *arrays: Any) -> tuple[Array, Array, Array]:
        """The change of the gradients by positions, charges and cells, along a change of those in each channel.

        It takes the arrays of a `Batch`, the gradients by positions and by cells, and the three changes.
        """
        batch = _batches.from_arrays(*arrays[:-5])
        by_positions, by_cells, *changes = (np.asarray(array, np.float64) for array in arrays[-5:])
        if batch.dipoles.shape[-1]:
            raise NotImplementedError(NO_SECOND)
        tasks, directions = self._tasks(batch), []
        for member, channel, _, _ in tasks:
            strain = member.inverse @ changes[2][member.number, channel]
            moves = changes[0][member.atoms, channel] - member.positions @ strain
            directions.append((moves, changes[1][member.atoms, channel], strain))

        def by_solver(solver: Solver, index: int) -> tuple[Any, ...]:
            (member, _, charges, _), (moves, gains, strain) = tasks[index], directions[index]
            change = solver.derivative(
                member.positions, charges, member.cell, d_positions=moves, d_charges=gains, strain=strain
            )
            return change.energy, change.forces, change.potentials, change.virial

        def at_once(systems: list[_native.System], indices: list[int]) -> list[Any]:
            return _native.derivative_batch(systems, [directions[index] for index in indices], self._native_options)

        of_positions, of_charges, of_cells = (np.zeros(change.shape) for change in changes)
        for task, (_, forces, potentials, virial) in zip(
            tasks, self._run(batch, tasks, by_solver, at_once), strict=True
        ):
            atoms, system = (task.member.atoms, task.channel), (task.member.number, task.channel)
            of_positions[atoms], of_charges[atoms] = -forces, potentials
            moments = task.member.positions.T @ forces - virial - changes[0][atoms].T @ by_positions[atoms]
            of_cells[system] = task.member.inverse.T @ (moments - changes[2][system].T @ by_cells[system])
        return of_positions, of_charges, of_cells

    def _tasks(self, batch: Batch) -> list[_Task]:
        if self._smearing is not None:
            batch = batch._replace(widths=widths_for(self._smearing, batch))
        if batch.periodic.any() and not batch.cells.any() and batch.charges.any():
            raise InputError("a periodic system needs a cell; pass pbc=False for open space")
        has_dipoles = batch.dipoles.shape[-1] > 0
        return [
            _Task(
                member,
                channel,
                batch.charges[member.atoms, channel],
                batch.dipoles[member.atoms, channel] if has_dipoles else None,
            )
            for member in _batches.members(batch, finds_padding=self._given is None)
            for channel in range(batch.charges.shape[1])
        ]

    def _run(
        self,
        batch: Batch,
        tasks: list[_Task],
        by_solver: Callable[[Solver, int], tuple[Any, ...]],
        at_once: Callable[[list[_native.System], list[int]], list[Any]],
    ) -> list[Any]:
        is_lone, results, systems = len(batch.cells) == 1, {}, {}
        for index, task in enumerate(tasks):
            with _naming([task], is_lone):
                if self._given is not None or (self._keeps and (is_lone or len(task.charges) >= _LEAST_KEPT)):
                    with self._lock:
                        results[index] = by_solver(self._given or self._solver_for(task), index)
                else:
                    systems[index] = task.system()
        with _naming([tasks[index] for index in systems], is_lone):
            results.update(zip(systems, at_once(list(systems.values()), list(systems)), strict=True))
        return [results[index] for index in range(len(tasks))]

    def _solver_for(self, task: _Task) -> Solver:
        member = task.member
        fixed = (
            len(task.charges),
            member.pbc,
            task.dipoles is None,
            *(b"" if array is None else array.tobytes() for array in (member.pairs, member.widths)),
        )
        system = (member.positions, task.charges, member.cell, member.pbc, member.pairs)
        solver, known = self._solvers.get(member.number, (None, ()))
        if solver is None:
            solver = Solver(*system, widths=member.widths, dipoles=task.dipoles, **self.options)
        elif known != fixed:
            solver.replace_system(*system, widths=member.widths, dipoles=task.dipoles)
        self._solvers[member.number] = solver, fixed
        return solver


@contextmanager
def _naming(tasks: list[_Task], is_lone: bool) -> Iterator[None]:
    """Makes an error name the caller's system in place of the task."""
    try:
        yield
    except Error as error:
        named = re.match(r"system (\d+): ", str(error))
        if not named and len(tasks) != 1:
            raise
        number, cause = tasks[int(named[1]) if named else 0].member.number, str(error)[named.end() if named else 0 :]
        raise type(error)(cause if is_lone else f"system {number}: {cause}") from None
