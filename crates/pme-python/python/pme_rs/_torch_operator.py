"""The custom operators of `pme_rs.torch`, and their derivatives.

The operators' own derivatives serve exported graphs. `torch.func` and forward mode need those of `autograd.Function`.
All tensors here are float64 on the CPU, with the shapes of a `Batch`. A `key` names the `Summation` that computes.
"""

import functools
import itertools
import json
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor
from torch.autograd import Function, forward_ad

from . import _chain_rule
from ._batches import Batch
from ._solver import Solver
from ._summation import NO_SECOND, NO_THIRD, Summation, Values, value_shapes

_BATCH = ", ".join(f"Tensor {name}" for name in Batch._fields)
_NOT_VARIED = (None,) * 5
_keepers: "weakref.WeakValueDictionary[str, Summation]" = weakref.WeakValueDictionary()
_numbers = itertools.count()


def key_for(options: Mapping[str, Any]) -> str:
    """That of a summation which keeps nothing."""
    return json.dumps(options, sort_keys=True, default=lambda value: np.asarray(value).tolist()) + "#"


def register(options: Mapping[str, Any], solver: Solver | None = None) -> tuple[str, Summation]:
    """A summation that keeps its plans for as long as it lives, and its key."""
    key = ("#" if solver else key_for(options)) + str(next(_numbers))
    summation = _keepers[key] = Summation(options, keeps=True, solver=solver)
    return key, summation


@functools.lru_cache(maxsize=64)
def _without_plans(options: str) -> Summation:
    if not options:
        raise RuntimeError("the solver that this graph was recorded with no longer exists")
    return Summation(json.loads(options))


def _call(method: Callable[..., Sequence[Any]], tensors: Sequence[Tensor], key: str) -> tuple[Tensor, ...]:
    summation = _keepers.get(key) or _without_plans(key.rpartition("#")[0])
    return tuple(map(torch.from_numpy, method(summation, *(tensor.numpy(force=True) for tensor in tensors))))


evaluate = torch.library.custom_op(
    "pme_rs::evaluate",
    lambda *inputs: _call(Summation.evaluate, inputs[:-1], inputs[-1]),
    mutates_args=(),
    schema=f"({_BATCH}, str key) -> (Tensor, Tensor, Tensor, Tensor, Tensor, Tensor)",
)
evaluate.register_fake(lambda *inputs: tuple(map(inputs[0].new_empty, value_shapes(Batch(*inputs[:-1])))))
hessian = torch.library.custom_op(
    "pme_rs::hessian",
    lambda *inputs: _call(Summation.hessian, inputs[:-1], inputs[-1]),
    mutates_args=(),
    schema=f"({_BATCH}, Tensor by_positions, Tensor by_cells, Tensor d_positions, Tensor d_charges, Tensor d_cells, "
    "str key) -> (Tensor, Tensor, Tensor)",
)
hessian.register_fake(lambda *inputs: tuple(change.new_empty(change.shape) for change in inputs[-4:-1]))


def _one_by_one(operator: Any, info: Any, dims: Sequence[int | None], *inputs: Any) -> tuple[Any, Any]:
    rows = [
        operator(*(given if dim is None else given.select(dim, row) for given, dim in zip(inputs, dims, strict=True)))
        for row in range(info.batch_size)
    ]
    return tuple(map(torch.stack, zip(*rows, strict=True))), (0,) * len(rows[0])


evaluate.register_vmap(functools.partial(_one_by_one, evaluate))
hessian.register_vmap(functools.partial(_one_by_one, hessian))


def _save(ctx: Any, inputs: Sequence[Any], values: Sequence[Tensor]) -> None:
    ctx.key, ctx.keeper = inputs[-1], _keepers.get(inputs[-1])
    ctx.save_for_backward(*inputs[:8], *values)
    ctx.save_for_forward(*inputs[:8], *values)
    ctx.set_materialize_grads(False)


def _saved(ctx: Any) -> tuple[Batch, Sequence[Tensor]]:
    return Batch(*ctx.saved_tensors[:8]), ctx.saved_tensors[8:]


def _nestable(rule: Callable[[Batch, Sequence[Tensor], list[Tensor], str], Any]) -> Any:
    """A forward derivative from a `rule` that takes the batch, the saved values, the four tangents and the key.

    PyTorch switches forward mode off within one, which would make a second forward derivative zero.
    """

    def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
        with forward_ad._set_fwd_grad_enabled(True):
            saved = [forward_ad.unpack_dual(tensor).primal for tensor in ctx.saved_tensors]
            return rule(Batch(*saved[:8]), saved[8:], _or_zeros(tangents, saved[:4]), ctx.key)

    return staticmethod(jvp)


def _or_zeros(given: Sequence[Tensor | None], like: Sequence[Tensor]) -> list[Tensor]:
    return [torch.zeros_like(model) if tensor is None else tensor for tensor, model in zip(given, like, strict=False)]


def _operations(key: str) -> _chain_rule.Operations:
    def sum_by_system(batch: Batch, rows: Tensor) -> Tensor:
        return rows.new_zeros(batch.cells.shape[0], rows.shape[1]).index_add(0, batch.systems, rows)

    def gradients(batch: Batch) -> Any:
        return _Gradients.apply(*batch, *Energies.apply(*batch, key)[1:5], key)

    return _chain_rule.Operations(torch.cat, torch.where, Tensor.detach, sum_by_system, gradients)


def _vary(batch: Batch, gradients: Sequence[Tensor], changes: Sequence[Tensor], key: str) -> Any:
    """The change of the first three `gradients` along `changes` in each channel."""
    if batch.dipoles.shape[-1]:
        raise NotImplementedError(NO_SECOND)
    fixed = (*map(_Final.apply, batch[:3]), *batch[3:], gradients[0].detach(), gradients[2].detach())
    return _Hessian.apply(*fixed, *changes[:3], key)


def _vary_forward(batch: Batch, gradients: Sequence[Tensor], tangents: Sequence[Tensor], key: str) -> Any:
    changes = [tangents[0][:, None].expand_as(gradients[0]), tangents[1], tangents[2][:, None].expand_as(gradients[2])]
    return *_vary(batch, gradients, changes, key), torch.zeros_like(batch.dipoles)


def _vary_energies(batch: Batch, values: Sequence[Tensor], tangents: Sequence[Tensor], key: str) -> Any:
    gradients = _Gradients.apply(*batch, *values, key)
    return _chain_rule.push_forward(_operations(key), batch, gradients, tangents), *_NOT_VARIED


def _vary_potentials(batch: Batch, values: Sequence[Tensor], tangents: Sequence[Tensor], key: str) -> Any:
    return None, None, _vary_forward(batch, values, tangents, key)[1], None, None, None


def _vary_backward(ctx: Any, gradients: Sequence[Tensor], weights: Sequence[Tensor | None]) -> list[Tensor]:
    positions, charges, cells = _vary(_saved(ctx)[0], gradients, _or_zeros(weights, gradients), ctx.key)
    return [positions.sum(1), charges, cells.sum(1)]


def _backward_of_operator(ctx: Any, energies: Tensor | None, *weights: Tensor | None) -> tuple[Any, ...]:
    batch, values = _saved(ctx)
    sums = list(_chain_rule.pull_back(batch, values[1:5], *_or_zeros([energies], values)))
    if any(weight is not None for weight in weights[:4]):
        sums[:3] = map(torch.add, sums, _vary_backward(ctx, values[1:5], weights))
    return *sums, *_NOT_VARIED


evaluate.register_autograd(_backward_of_operator, setup_context=lambda ctx, inputs, output: _save(ctx, inputs, output))


class _Transformable(Function):
    generate_vmap_rule = True


class Energies(_Transformable):
    """The `Values`, of which the energies can be differentiated."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return evaluate(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        _save(ctx, inputs, output[1:5])

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> tuple[Any, ...]:
        batch, values = _saved(ctx)
        if weights[0] is None:
            return (None,) * 9
        return *_chain_rule.pull_back(batch, _Gradients.apply(*batch, *values, ctx.key), weights[0]), *_NOT_VARIED

    jvp = _nestable(_vary_energies)


class Potentials(_Transformable):
    """The `Values`, of which the gradient by the charges can be differentiated."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return evaluate(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        ctx.mark_non_differentiable(*output[:2], *output[3:])
        # The flags of the padding stand in for the potentials, which neither derivative needs.
        _save(ctx, inputs, [output[1], output[5], output[3]])

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> tuple[Any, ...]:
        batch, (_, is_present, _) = _saved(ctx)
        if (given := Values(*weights).by_charges) is None:
            return (None,) * 9
        return *_chain_rule.pull_back_potentials(_operations(ctx.key), batch, given * is_present[:, None]), *_NOT_VARIED

    jvp = _nestable(_vary_potentials)


class _Gradients(_Transformable):
    """Takes a batch and its four gradients, and returns those as functions of the batch."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return tuple(gradient.clone() for gradient in inputs[8:12])

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        _save(ctx, inputs, inputs[8:12])

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> tuple[Any, ...]:
        return *_vary_backward(ctx, _saved(ctx)[1], weights), *(None,) * 10

    jvp = _nestable(_vary_forward)


class _Hessian(_Transformable):
    """It is linear in the changes, and its own transpose. `_Final` answers for the other inputs."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return hessian(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        ctx.key, ctx.keeper = inputs[-1], _keepers.get(inputs[-1])
        ctx.save_for_backward(*inputs[:10])

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> tuple[Any, ...]:
        fixed = ctx.saved_tensors
        return *map(torch.zeros_like, fixed[:3]), *(None,) * 7, *_Hessian.apply(*fixed, *weights, ctx.key), None


class _Final(_Transformable):
    """Passes a tensor on, and raises if a derivative by it is needed, where that would otherwise be zero."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return inputs[0].clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> NoReturn:
        raise NotImplementedError(NO_THIRD)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> NoReturn:
        raise NotImplementedError(NO_THIRD)
