"""Energies and potentials for PyTorch, differentiable twice. It needs the extra `pme-rs[torch]`.

They work with `torch.func` and `torch.compile`. The sums run on the CPU in double precision. A tensor on another device
is copied, and the results return to the device and type of the positions.
"""

import functools
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from . import _batches, _free_charges, _once, _summation, _torch_equilibration, _torch_operator
from ._batches import Batch, check_shapes
from ._errors import InputError
from ._inputs import Periodicity, smooth_by_default
from ._results import Plan
from ._solver import Solver

__all__ = ["Electrostatics", "energy", "equilibrate", "potentials"]


def energy(
    positions: Tensor,
    charges: Tensor,
    cell: Tensor | None,
    pbc: Periodicity | Tensor = True,
    *,
    dipoles: Tensor | None = None,
    batch: Tensor | None = None,
    pairs: ArrayLike | Tensor | None = None,
    widths: ArrayLike | Tensor | None = None,
    solver: Solver | None = None,
    **options: Any,
) -> Tensor:
    """The energy, with the shape (b, c) less the axes that the input does not have.

    positions : (n, 3)
    charges : (n,), or (n, c) for c channels, each of which is a system of its own
    cell : (3, 3) with the vectors as rows, (b, 3, 3) for a batch, or None in open space
    pbc : one flag, three, or (b, 3)
    dipoles : the shape of the charges and 3. With dipoles there are only first derivatives.
    batch : (n,), the system of each atom, counted from 0
    pairs : (m, 3), rows of `i j scale` that count all n atoms
    widths : (n,), the standard deviation of each Gaussian charge

    The options are those of `pme_rs.compute`, with `smooth` on by default. One more is `smearing`, the σ of the kernel
    erf(r / √2σ) / r; `self_term` adds its value at r = 0. An atom without charge that shares its spot is padding, and
    all its results are zero. `Electrostatics` keeps its plan between calls, and so does a `solver`, whose own
    `pbc`, pairs and options then hold.
    """
    if solver is None:
        key = _key_for(**options)
    elif options or not (batch is None and pairs is None and widths is None):
        raise TypeError("with a solver, give the options to the solver, and pass a single system")
    else:
        key, _keeps_alive = _torch_operator.register({}, solver)
        cell, pbc = torch.from_numpy(solver._cell) if cell is None else cell, solver._pbc
    return _energy(key, positions, charges, cell, pbc, dipoles, batch, pairs, widths)


def potentials(
    positions: Tensor,
    charges: Tensor,
    cell: Tensor | None,
    pbc: Periodicity | Tensor = True,
    *,
    dipoles: Tensor | None = None,
    batch: Tensor | None = None,
    pairs: ArrayLike | Tensor | None = None,
    widths: ArrayLike | Tensor | None = None,
    **options: Any,
) -> Tensor:
    """The potential dE/dq at each atom, with the shape of the charges. Arguments are those of `energy`."""
    return _potentials(_key_for(**options), positions, charges, cell, pbc, dipoles, batch, pairs, widths)


@torch.compiler.disable
def equilibrate(
    positions: Tensor,
    charges: Tensor,
    cell: Tensor | None,
    pbc: Periodicity | Tensor = True,
    *,
    electronegativity: Tensor,
    hardness: Tensor,
    free: ArrayLike | Tensor | None = None,
    total: ArrayLike | Tensor | None = 0.0,
    batch: Tensor | None = None,
    pairs: ArrayLike | Tensor | None = None,
    widths: ArrayLike | Tensor | None = None,
    **options: Any,
) -> Tensor:
    """The (n,) charges of all atoms, with those of the `free` ones equilibrated as in `pme_rs.equilibrate`.

    `electronegativity` and `hardness` have one entry for each free atom, and `total` may have one for each system of a
    batch. The result is differentiable twice, in reverse mode, in those two, the positions, the cell and the fixed
    charges. An electrode at the potential V has the electronegativity -V. Other arguments are those of `energy`.
    """
    if isinstance(total, Tensor) and total.requires_grad:
        raise NotImplementedError("pme_rs has no derivatives by the total")
    joined, terms = _batch(positions, charges, cell, pbc, None, batch, pairs, widths), (electronegativity, hardness)
    indices = _free_charges.indices(free.cpu() if isinstance(free, Tensor) else free, len(positions)).astype(np.intp)
    if charges.ndim != 1 or any(values.shape != indices.shape for values in terms):
        raise InputError("charges need the shape (n,), and electronegativity and hardness one entry for each free atom")
    if len(np.unique(indices[indices < len(positions)])) < len(indices):
        raise InputError(f"free has to name different atoms, from 0 to {len(positions) - 1}")
    if (smearing := options.pop("smearing", None)) is not None:
        joined = joined._replace(widths=_on_cpu(_summation.widths_for(smearing, joined)))
    places, found = np.full(len(positions), -1), joined.charges[:, 0]
    places[indices] = np.arange(len(indices))
    totals = [None] * len(joined.cells) if total is None else _on_cpu(total).expand(len(joined.cells)).tolist()
    for member in _batches.members(_batches.from_arrays(*(part.detach() for part in joined)), finds_padding=False):
        atoms, is_free = torch.from_numpy(member.atoms), places[member.atoms] >= 0
        system = {"pbc": member.pbc, "pairs": member.pairs, "widths": member.widths, **options}
        problem = _torch_equilibration.Problem(
            torch.from_numpy(np.flatnonzero(is_free)),
            totals[member.number],
            functools.partial(potentials, **system),
            functools.partial(_once.equilibrate, **smooth_by_default(system)),
        )
        own = (_on_cpu(values)[places[member.atoms][is_free]] for values in terms)
        inputs = (joined.positions[atoms], joined.charges[atoms, 0], joined.cells[member.number], *own)
        found = found.index_copy(0, atoms, _torch_equilibration.Charges.apply(*inputs, problem))
    return _like(positions, charges, found[:, None])


class Electrostatics(torch.nn.Module):
    """`energy` with fixed options, as a module that keeps its plan between calls.

    It has a plan for a single system, and for each system of 500 atoms or more in a batch. It plans anew by itself when
    that is needed. A copy or a saved module has the options and no plans.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._keeper = _Keeper(options)

    def forward(
        self,
        positions: Tensor,
        charges: Tensor,
        cell: Tensor | None,
        pbc: Periodicity | Tensor = True,
        *,
        dipoles: Tensor | None = None,
        batch: Tensor | None = None,
        pairs: ArrayLike | Tensor | None = None,
        widths: ArrayLike | Tensor | None = None,
    ) -> Tensor:
        """See `energy`."""
        return _energy(self._keeper.key, positions, charges, cell, pbc, dipoles, batch, pairs, widths)

    def potentials(
        self,
        positions: Tensor,
        charges: Tensor,
        cell: Tensor | None,
        pbc: Periodicity | Tensor = True,
        *,
        dipoles: Tensor | None = None,
        batch: Tensor | None = None,
        pairs: ArrayLike | Tensor | None = None,
        widths: ArrayLike | Tensor | None = None,
    ) -> Tensor:
        """See `potentials`."""
        return _potentials(self._keeper.key, positions, charges, cell, pbc, dipoles, batch, pairs, widths)

    @property
    def plans(self) -> dict[int, Plan]:
        """The kept plans, by the number of their system."""
        return self._keeper.summation.plans


class _Keeper:
    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        self.key, self.summation = _torch_operator.register(options)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Keeper, (self.options,)


def _constant_key_for(**options: Any) -> str:
    if any(isinstance(value, Tensor) and value.requires_grad for value in options.values()):
        raise NotImplementedError("pme_rs has no derivatives by its options")
    return _torch_operator.key_for(options)


_key_for = torch.compiler.assume_constant_result(_constant_key_for)
# The compiler's front end cannot trace a function with a forward derivative, but its back end can.
_energies = torch.compiler.allow_in_graph(lambda *inputs: _torch_operator.Energies.apply(*inputs)[0])
_by_charges = torch.compiler.allow_in_graph(lambda *inputs: _torch_operator.Potentials.apply(*inputs)[2])


def _energy(
    key: str, positions: Tensor, charges: Tensor, cell: Any, pbc: Any, dipoles: Any, batch: Any, *rest: Any
) -> Tensor:
    energies = _energies(*_batch(positions, charges, cell, pbc, dipoles, batch, *rest), key)
    return _like(positions, charges, energies[0] if batch is None else energies)


def _potentials(key: str, positions: Tensor, charges: Tensor, *rest: Any) -> Tensor:
    return _like(positions, charges, _by_charges(*_batch(positions, charges, *rest), key))


def _like(positions: Tensor, charges: Tensor, by_channel: Tensor) -> Tensor:
    kind = positions.dtype if positions.is_floating_point() else torch.get_default_dtype()
    return (by_channel[..., 0] if charges.ndim == 1 else by_channel).to(positions.device, kind)


def _on_cpu(values: Any, kind: torch.dtype = torch.float64) -> Tensor:
    if isinstance(values, Tensor):
        if values.is_complex():
            raise InputError("a tensor is complex")
        return values.to("cpu", kind)
    return torch.tensor(
        np.ascontiguousarray(values) if isinstance(values, np.ndarray) else values, dtype=kind, device="cpu"
    )


def _batch(
    positions: Any, charges: Any, cell: Any, pbc: Any, dipoles: Any, batch: Any, pairs: Any, widths: Any
) -> Batch:
    if any(isinstance(values, Tensor) and values.requires_grad for values in (pairs, widths)):
        raise NotImplementedError("pme_rs has no derivatives by pairs or widths")
    positions, charges, periodic = _on_cpu(positions), _on_cpu(charges), _on_cpu(pbc, torch.bool)
    dipoles = charges.new_zeros(*charges.shape, 0) if dipoles is None else _on_cpu(dipoles)
    if charges.ndim < 2:
        charges, dipoles = charges.unsqueeze(-1), dipoles.unsqueeze(-2)
    systems = (
        positions.new_zeros(positions.shape[:1], dtype=torch.int64) if batch is None else _on_cpu(batch, torch.int64)
    )
    if cell is None:
        cells = torch.zeros(1 if batch is None else int(systems.max()) + 1, 3, 3, dtype=torch.float64, device="cpu")
    else:
        cells = _on_cpu(cell)[None] if batch is None else _on_cpu(cell)
    if periodic.shape in ((), (3,)):
        periodic = periodic.expand(cells.shape[0], 3)
    pairs, widths = (_on_cpu([] if values is None else values) for values in (pairs, widths))
    joined = Batch(
        positions,
        charges,
        cells,
        dipoles,
        systems,
        periodic,
        pairs.reshape(0, 3) if pairs.numel() == 0 else pairs,
        widths,
    )
    check_shapes(joined)
    return joined
