"""Energies and potentials for JAX, differentiable twice. It needs the extra `pme-rs[jax]`.

They work under `jit`, `vmap` and nested `grad`. The sums run on the CPU in double precision. An array on another device
is copied, and the results have the type of the positions.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from . import _chain_rule
from ._batches import Batch, check_shapes
from ._results import Plan
from ._summation import NO_SECOND, NO_THIRD, Summation, Values, value_shapes

__all__ = ["Electrostatics", "energy", "potentials"]


def energy(
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: ArrayLike | Sequence[bool] = True,
    *,
    dipoles: ArrayLike | None = None,
    batch: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    widths: ArrayLike | None = None,
    **options: Any,
) -> Array:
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
    all its results are zero. `Electrostatics` keeps its plan between calls.
    """
    return _energy(_without_plans(**options), positions, charges, cell, pbc, dipoles, batch, pairs, widths)


def potentials(
    positions: ArrayLike,
    charges: ArrayLike,
    cell: ArrayLike | None,
    pbc: ArrayLike | Sequence[bool] = True,
    *,
    dipoles: ArrayLike | None = None,
    batch: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    widths: ArrayLike | None = None,
    **options: Any,
) -> Array:
    """The potential dE/dq at each atom, with the shape of the charges. Arguments are those of `energy`.

    Its first derivative has to be taken in reverse mode, as `grad`, `jacrev` and `hessian` do.
    """
    return _potentials(_without_plans(**options), positions, charges, cell, pbc, dipoles, batch, pairs, widths)


class Electrostatics:
    """`energy` with fixed options, which keeps its plan between calls.

    It has a plan for a single system, and for each system of 500 atoms or more in a batch. It plans anew by itself when
    that is needed, so its results can differ within the tolerance from call to call.
    """

    def __init__(self, **options: Any) -> None:
        self._summation = Summation(options, keeps=True)

    def __call__(
        self,
        positions: ArrayLike,
        charges: ArrayLike,
        cell: ArrayLike | None,
        pbc: ArrayLike | Sequence[bool] = True,
        *,
        dipoles: ArrayLike | None = None,
        batch: ArrayLike | None = None,
        pairs: ArrayLike | None = None,
        widths: ArrayLike | None = None,
    ) -> Array:
        """See `energy`."""
        return _energy(self._summation, positions, charges, cell, pbc, dipoles, batch, pairs, widths)

    def potentials(
        self,
        positions: ArrayLike,
        charges: ArrayLike,
        cell: ArrayLike | None,
        pbc: ArrayLike | Sequence[bool] = True,
        *,
        dipoles: ArrayLike | None = None,
        batch: ArrayLike | None = None,
        pairs: ArrayLike | None = None,
        widths: ArrayLike | None = None,
    ) -> Array:
        """See `potentials`."""
        return _potentials(self._summation, positions, charges, cell, pbc, dipoles, batch, pairs, widths)

    @property
    def plans(self) -> dict[int, Plan]:
        """The kept plans, by the number of their system."""
        return self._summation.plans


def _without_plans(**options: Any) -> Summation:
    """Equal options give the same object, so that JAX compiles its callbacks once."""
    plain = {name: np.asarray(value).tolist() for name, value in options.items()}
    return _summation_for(
        *((name, tuple(value) if isinstance(value, list) else value) for name, value in plain.items())
    )


@functools.lru_cache(maxsize=64)
def _summation_for(*options: tuple[str, Any]) -> Summation:
    return Summation(dict(options))


def _energy(
    summation: Summation, positions: Any, charges: Any, cell: Any, pbc: Any, dipoles: Any, batch: Any, *rest: Any
) -> Array:
    joined = _batch(positions, charges, cell, pbc, dipoles, batch, *rest)
    energies = _energies(summation, joined, _evaluate(summation, joined))
    energies = energies[0] if batch is None else energies
    return energies[..., 0] if np.ndim(charges) == 1 else energies


def _potentials(summation: Summation, positions: Any, charges: Any, *rest: Any) -> Array:
    joined = _batch(positions, charges, *rest)
    values = _evaluate(summation, joined)
    by_channel = _by_charges(summation, joined, values) * values.is_present[:, None]
    return by_channel[..., 0] if np.ndim(charges) == 1 else by_channel


def _batch(
    positions: Any, charges: Any, cell: Any, pbc: Any, dipoles: Any, batch: Any, pairs: Any, widths: Any
) -> Batch:
    kind = jnp.result_type(jnp.asarray(positions), float)
    positions, charges, periodic = jnp.asarray(positions, kind), jnp.asarray(charges, kind), jnp.asarray(pbc, bool)
    dipoles = jnp.zeros((*charges.shape, 0), kind) if dipoles is None else jnp.asarray(dipoles, kind)
    if charges.ndim < 2:
        charges, dipoles = charges[..., None], dipoles[..., None, :]
    systems = jnp.zeros(positions.shape[:1], int) if batch is None else jnp.asarray(batch, int)
    if cell is None:
        cells = jnp.zeros((1 if batch is None else int(np.max(batch)) + 1, 3, 3), kind)
    else:
        cells = jnp.asarray(cell, kind)[None] if batch is None else jnp.asarray(cell, kind)
    if periodic.shape in ((), (3,)):
        periodic = jnp.broadcast_to(periodic, (len(cells), 3))
    pairs, widths = (_constant(jnp.asarray([] if values is None else values, float)) for values in (pairs, widths))
    joined = Batch(
        positions, charges, cells, dipoles, systems, periodic, pairs if pairs.size else jnp.zeros((0, 3)), widths
    )
    check_shapes(joined)
    return joined


def _refusing(reason: str) -> Callable[[Any], Any]:
    """The identity, which raises if it is differentiated, where the derivative would otherwise be zero."""

    def refuse(*_: Any) -> NoReturn:
        raise NotImplementedError(reason)

    identity = jax.custom_jvp(lambda values: values)
    identity.defjvp(refuse)
    return lambda values: identity(values)


_constant, _final = _refusing("pme_rs has no derivatives by pairs or widths"), _refusing(NO_THIRD)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _call(method: Callable[..., Any], summation: Summation, shapes: tuple[Any, ...], *arrays: Array) -> Any:
    kind = arrays[0].dtype

    def on_host(*arrays: Array) -> list[Any]:
        return [result.astype(kind) for result in method(summation, *arrays)]

    results = [jax.ShapeDtypeStruct(shape, kind) for shape in shapes]
    return jax.pure_callback(on_host, results, *arrays, vmap_method="sequential")


def _evaluate(summation: Summation, batch: Batch) -> Values:
    return Values(*_call(Summation.evaluate, summation, value_shapes(batch), *jax.lax.stop_gradient(batch)))


def _operations(summation: Summation) -> _chain_rule.Operations:
    return _chain_rule.Operations(
        jnp.concatenate,
        jnp.where,
        jax.lax.stop_gradient,
        lambda batch, rows: jax.ops.segment_sum(rows, batch.systems, len(batch.cells)),
        lambda batch: _gradients(summation, batch, _evaluate(summation, batch)),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _energies(summation: Summation, batch: Batch, values: Values) -> Any:
    """The energies among the `values`, as a function of their `batch`."""
    return values.energies


@_energies.defjvp
def _vary_energies(summation: Summation, primals: Any, tangents: Any) -> tuple[Any, Any]:
    change = _chain_rule.push_forward(
        _operations(summation), primals[0], _gradients(summation, *primals), tangents[0][:4]
    )
    return _energies(summation, *primals), change


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradients(summation: Summation, batch: Batch, values: Values) -> Any:
    """The same for the four gradients."""
    return values[1:5]


@_gradients.defjvp
def _vary_gradients(summation: Summation, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (batch, values), (positions, charges, cells) = primals, tangents[0][:3]
    if batch.dipoles.shape[-1]:
        raise NotImplementedError(NO_SECOND)
    fixed, shapes = jax.lax.stop_gradient((*batch, values.by_positions, values.by_cells)), value_shapes(batch)[1:4]
    changes = [jnp.broadcast_to(positions[:, None], shapes[0]), charges, jnp.broadcast_to(cells[:, None], shapes[2])]
    flat, unflatten = ravel_pytree(changes)
    # This is how JAX takes a linear map that is its own transpose: as the inverse of another, which it never runs. It
    # only differentiates that one, for a third derivative.
    varied = jax.lax.custom_linear_solve(
        lambda flat: flat * ravel_pytree(_final(batch[:3]))[0].sum(),
        flat,
        lambda _, flat: ravel_pytree(_call(Summation.hessian, summation, shapes, *fixed, *unflatten(flat)))[0],
        symmetric=True,
    )
    return _gradients(summation, *primals), (*unflatten(varied), jnp.zeros_like(batch.dipoles))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _by_charges(summation: Summation, batch: Batch, values: Values) -> Any:
    """The same for the potentials, with a gradient that can be differentiated again."""
    return values.by_charges


def _pull_back_potentials(summation: Summation, batch: Batch, weights: Array) -> tuple[Batch, None]:
    return Batch(
        *_chain_rule.pull_back_potentials(_operations(summation), batch, weights), None, None, None, None
    ), None


_by_charges.defvjp(lambda *inputs: (_gradients(*inputs)[1], inputs[1]), _pull_back_potentials)
