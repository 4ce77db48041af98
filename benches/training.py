"""A training step beside torch-pme and jax-pme, on one core, at equal measured force error.

A step computes the forces, a loss on them, and its gradient by the charges. The peers run in single precision, and get
their neighbour lists for free. For each of their reciprocal grids, the least smearing and cutoff that keep the error
are searched, and the fastest grid counts. We get the loosest tolerance that keeps it: once with the defaults, and once
tuned as the peers are, with no smoothing and no check of the error. It needs `pip install torch-pme jax-pme`.
"""

import argparse
import itertools
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jaxpme
import numpy as np
import pme_rs
import pme_rs.jax
import pme_rs.torch
import torch
import torchpme
from ase import Atoms
from jaxpme import batched_mixed
from vesin import NeighborList

# Returns the forces, and after the backward pass if it is given True.
Step = Callable[[bool], Any]


class Setting(NamedTuple):
    """For Ewald sums, `spacing` is the shortest wavelength."""

    is_mesh: bool
    spacing: float
    smearing: float
    cutoff: float


def generate(count: int, atoms: int) -> list[Atoms]:
    """Different cells at the density of water, with random charges no closer than about 1 Å.

    They are orthorhombic, since the P3M of torch-pme is much less accurate in other cells.
    """
    rng, side = np.random.default_rng(1), int(np.ceil(atoms ** (1 / 3)))
    sites, systems = np.indices((side,) * 3).reshape(3, -1).T, []
    for _ in range(count):
        cell = (10.0 * atoms) ** (1 / 3) * np.diag(rng.uniform(0.95, 1.05, 3))
        fractions = (rng.permutation(sites)[:atoms] + rng.uniform(0.25, 0.75, (atoms, 3))) / side
        charges = rng.normal(0, 0.5, atoms)
        systems.append(Atoms(positions=fractions @ cell, cell=cell, pbc=True, charges=charges - charges.mean()))
    return systems


def stacked(systems: list[Atoms]) -> list[Any]:
    rows = [(atoms.positions, atoms.get_initial_charges(), atoms.cell.array) for atoms in systems]
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]


def padded_lists(systems: list[Atoms], cutoff: float) -> list[Any]:
    """The two atoms, the cell shift and a mask for each pair of each system."""
    lists = [
        NeighborList(cutoff=cutoff, full_list=False).compute(one.positions, one.cell.array, True, "ijS")
        for one in systems
    ]
    longest = max(len(first) for first, _, _ in lists)
    columns = [
        np.array([np.resize(rows[kind], (longest, *rows[kind].shape[1:])) for rows in lists], np.int32)
        for kind in range(3)
    ]
    return [*columns, np.arange(longest) < np.array([[len(first)] for first, _, _ in lists])]


def torch_step(energy: Callable[[Any, Any], Any], positions: Any, charges: Any) -> Step:
    x, q = (torch.tensor(array, requires_grad=True) for array in (positions, charges))

    def step(trains: bool) -> Any:
        (gradient,) = torch.autograd.grad(energy(x, q).sum(), x, create_graph=trains)
        if trains:
            torch.autograd.grad(gradient.square().sum(), q)
        return -gradient.detach().numpy()

    return step


def jax_step(energy: Callable[..., Any], *arrays: Any) -> Step:
    def loss(*arrays: Any) -> Any:
        gradient = jax.grad(lambda *arrays: energy(*arrays).sum())(*arrays)
        return (gradient**2).sum(), -gradient

    compiled, on_device = jax.jit(jax.grad(loss, 1, has_aux=True)), jax.device_put(arrays)
    return lambda _: np.asarray(jax.block_until_ready(compiled(*on_device))[1])


def torch_pme(systems: list[Atoms], setting: Setting) -> Step:
    potential, (x, q, cells) = torchpme.CoulombPotential(smearing=setting.smearing), stacked(systems)
    fixed = [torch.tensor(array) for array in (cells, *padded_lists(systems, setting.cutoff))]
    if setting.is_mesh:
        calculator = torchpme.P3MCalculator(potential, setting.spacing, interpolation_nodes=5).float()
    else:
        calculator = torchpme.EwaldCalculator(potential, setting.spacing).float()
        fixed.append(torchpme.lib.compute_batched_kvectors(setting.spacing, fixed[0]))

    def energy(x: Any, q: Any, cell: Any, first: Any, second: Any, shifts: Any, mask: Any, waves: Any = None) -> Any:
        distances, pairs = (x[second] - x[first] + shifts.float() @ cell).norm(dim=1), torch.stack([first, second], 1)
        return (
            calculator(q[:, None], cell, x, pairs.long(), distances, pair_mask=mask, kvectors=waves)[:, 0] * q
        ).sum()

    if setting.is_mesh:
        return torch_step(lambda *varied: sum(map(energy, *varied, *fixed)), x, q)
    return torch_step(lambda *varied: torch.vmap(energy)(*varied, *fixed), x, q)


def jax_pme(systems: list[Atoms], setting: Setting) -> Step:
    if not setting.is_mesh:
        ewald = batched_mixed.Ewald()
        charges, batch, *rest = ewald.prepare(
            systems, setting.cutoff, lr_wavelength=setting.spacing, smearing=setting.smearing
        )
        step = jax_step(
            lambda x, q, batch, *rest: ewald.energy(q, batch._replace(positions=x), *rest),
            batch.positions,
            charges,
            batch,
            *rest,
        )
        return lambda trains: step(trains)[: sum(map(len, systems))]
    calculator = jaxpme.P3M(interpolation_nodes=5)
    grid = jaxpme.kspace.get_kgrid_mesh(systems[0].cell.array, setting.spacing)

    def energy(x: Any, q: Any, cell: Any, first: Any, second: Any, shifts: Any, mask: Any) -> Any:
        return calculator.energy(q, cell, x, first, second, shifts, grid, setting.smearing, pair_mask=mask)

    return jax_step(jax.vmap(energy), *stacked(systems), *padded_lists(systems, setting.cutoff))


def ours(systems: list[Atoms], tol: float, in_jax: bool, is_tuned: bool) -> Step:
    x, q, cells = stacked(systems)
    options = {"smooth": False, "measure": False} if is_tuned else {}
    model = (pme_rs.jax if in_jax else pme_rs.torch).Electrostatics(tol=tol, threads=1, **options)
    arrays = [x.reshape(-1, 3), q.reshape(-1), cells, np.repeat(np.arange(len(x)), x.shape[1])]
    if in_jax:
        return jax_step(lambda x, q, cells, batch: model(x, q, cells, batch=batch), *arrays)
    vectors, batch = map(torch.tensor, arrays[2:])
    return torch_step(lambda x, q: model(x, q, vectors, batch=batch), *arrays[:2])


def error_of(step: Step, exact: Any) -> float:
    return float(np.linalg.norm(step(False).reshape(exact.shape) - exact) / np.linalg.norm(exact))


def settings(systems: list[Atoms], exact: Any, error: float) -> Iterator[Setting]:
    edge, is_small = systems[0].cell.lengths().mean(), len(systems[0]) < 1000
    # The peers round a mesh of 2n + 1 points up to a power of two.
    grids = [(True, 2.6 * edge / points) for points in ((16, 32) if is_small else (64, 128))]
    for is_mesh, spacing in grids + [(False, edge / modes) for modes in ((6, 7, 8) if is_small else ())]:
        smearings = spacing * np.geomspace(0.45, 1.5, 26)
        candidates = (
            Setting(is_mesh, spacing, smearing, reach * smearing) for smearing in smearings for reach in (4.0, 4.3, 4.6)
        )
        keeps = (
            setting for setting in candidates if error_of(torch_pme(systems[:4], setting), exact[:4]) < 0.9 * error
        )
        yield from [setting] if (setting := next(keeps, None)) else []


def race(count: int, atoms: int, error: float) -> None:
    systems = generate(count, atoms)
    exact = np.array(
        [pme_rs.compute(x, q, cell, tol=1e-9).forces for x, q, cell in zip(*stacked(systems), strict=True)]
    )
    steps = {}
    # A large system keeps its plan, whose derivatives need it smooth, so there is nothing to tune.
    for in_jax, is_tuned in itertools.product((False, True), (False, True) if count > 1 else (False,)):
        trials = ((tol, ours(systems, tol, in_jax, is_tuned)) for tol in np.geomspace(1e-2, error, 17))
        tol, step = next((tol, step) for tol, step in trials if error_of(step, exact) < error)
        steps[f"pme_rs.{'jax' if in_jax else 'torch'}, {'tuned' if is_tuned else 'defaults'}, tol {tol:.1e}"] = step
    for setting in settings(systems, exact, error):
        method = f"{'P3M' if setting.is_mesh else 'Ewald'}, spacing {setting.spacing:.2f}, cutoff {setting.cutoff:.1f}"
        steps |= {f"{peer.__name__} {method}": peer(systems, setting) for peer in (torch_pme, jax_pme)}
    errors, best = {name: error_of(step, exact) for name, step in steps.items()}, dict.fromkeys(steps, np.inf)
    for _ in range(6):
        for name, step in steps.items():
            step(True)
            start = time.perf_counter()
            step(True)
            best[name] = min(best[name], time.perf_counter() - start)
    rival = min(best[name] for name in steps if not name.startswith("pme_rs") and errors[name] < 1.2 * error)
    print(f"{f'{count} × {atoms} atoms':<46}  error        ms  speed over the fastest peer")
    for name in steps:
        print(f"  {name:<44}{errors[name]:.1e}{1e3 * best[name]:10.1f}{rival / best[name]:7.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--error", type=float, default=1e-4, help="the relative rms force error")
    # JAX has no setting for its threads, and starts them on first use.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    for size in [(32, 100), (1, 10_000)]:
        race(*size, parser.parse_args().error)
