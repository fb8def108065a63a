"""The primitives that rearrange, index or reduce arrays. A rule takes the code, the equation and its operands."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..machine import Unsupported
from .arrays import boxed, constants, each
from .elementwise import RULES as ELEMENTWISE
from .values import BOOL, Code, Value

Rule = Callable[..., Any]
Combine = Callable[[Value, Value], Value]


def _combiner(name: str) -> Combine:
    return functools.partial(ELEMENTWISE[name], {})


def _broadcast(code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    sizes = dict(zip(eqn.params["broadcast_dimensions"], x.shape))
    shape = eqn.params["shape"]
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    p = eqn.params
    return x[tuple(map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim))]


def _pad(code: Code, eqn: Any, x: np.ndarray, filler: np.ndarray) -> np.ndarray:
    padded = np.full(eqn.outvars[0].aval.shape, filler.item(), object)
    for index in np.ndindex(x.shape):
        place = tuple(low + i * (gap + 1) for i, (low, _, gap) in zip(index, eqn.params["padding_config"]))
        if all(0 <= i < size for i, size in zip(place, padded.shape)):
            padded[place] = x[index]
    return padded


def _iota(code: Code, eqn: Any) -> np.ndarray:
    return constants(code, np.indices(eqn.params["shape"])[eqn.params["dimension"]], eqn.params["dtype"])


def _total(combine: Combine, values: Sequence[Value]) -> Value:
    """Long sums run as four chains, which the processor overlaps."""
    if len(values) > 8:
        values = [functools.reduce(combine, values[first::4]) for first in range(4)]
    return functools.reduce(combine, values)


def _over_last_axis(reduce: Callable[[list[Value]], Value], x: np.ndarray) -> np.ndarray:
    reduced = np.empty(x.shape[:-1], object)
    for index in np.ndindex(reduced.shape):
        reduced[index] = reduce(list(x[index]))
    return reduced


def _reduce(name: str, code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    axes, result = eqn.params["axes"], eqn.outvars[0].aval
    if x.size == 0:
        return constants(code, np.full(result.shape, name in ("mul", "and")), result.dtype)
    flat = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim)).reshape(*result.shape, -1)
    return _over_last_axis(functools.partial(_total, _combiner(name)), flat)


def _accumulate(name: str, code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    order = slice(None, None, -1 if eqn.params["reverse"] else 1)
    rows = np.moveaxis(x, eqn.params["axis"], 0)[order]
    totals = itertools.accumulate(map(boxed, rows), functools.partial(each, _combiner(name)))
    return np.moveaxis(np.stack(list(totals))[order], 0, eqn.params["axis"])


def _position_of_extreme(relation: str, code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    def search(values: list[Value]) -> Value:
        best, position = values[0], code.constant(0, eqn.params["index_dtype"])
        for index, value in enumerate(values[1:], 1):
            better = value.compare(relation, best) | (value.isnan() & ~best.isnan())
            best, position = better.pick(value, best), better.pick(index, position)
        return position

    return _over_last_axis(search, np.moveaxis(x, eqn.params["axes"][0], -1))


def _dot(code: Code, eqn: Any, *operands: np.ndarray) -> np.ndarray:
    result = eqn.outvars[0].aval
    if any(x.size == 0 for x in operands):
        return constants(code, np.zeros(result.shape), result.dtype)
    sides = []
    for x, summed, batch in zip(operands, *eqn.params["dimension_numbers"]):
        groups = [batch, [axis for axis in range(x.ndim) if axis not in (*summed, *batch)], summed]
        grouped = x.transpose([*itertools.chain(*groups)]).reshape([math.prod(x.shape[a] for a in g) for g in groups])
        sides.append(each(lambda value: value.convert(result.dtype), grouped))
    products = each(_combiner("mul"), sides[0][:, :, None], sides[1][:, None])
    return _over_last_axis(functools.partial(_total, _combiner("add")), products).reshape(result.shape)


def _placements(start: Value | None, last: int) -> list[tuple[int, Value | None]]:
    """Each position that a clamped index can take, with the flag that it does; no flag where it is certain."""
    if start is None or start.known is not None or last == 0:
        return [(0 if start is None or start.known is None else int(np.clip(start.known, 0, last)), None)]
    middle = [(position, start.compare("eq", position)) for position in range(1, last)]
    return [(0, start <= 0), *middle, (last, start >= last)]


def _window(x: np.ndarray, starts: Sequence[Value | None], sizes: Sequence[int]) -> np.ndarray:
    for axis, (start, size) in enumerate(zip(starts, sizes)):
        (first, _), *others = _placements(start, x.shape[axis] - size)
        chosen = x.take(range(first, first + size), axis)
        for position, flag in others:
            chosen = each(Value.pick, boxed(flag), x.take(range(position, position + size), axis), chosen)
        x = chosen
    return x


def _update_window(
    x: np.ndarray, patch: np.ndarray, starts: Sequence[Value | None], combine: Combine, allowed: Value
) -> None:
    choices = [_placements(start, whole - part) for start, whole, part in zip(starts, x.shape, patch.shape)]
    for placement in itertools.product(*choices):
        here = functools.reduce(Value.__and__, [flag for _, flag in placement if flag is not None], allowed)
        region: Any = (*(slice(at, at + size) for (at, _), size in zip(placement, patch.shape)), ...)
        x[region] = each(here.pick, each(combine, x[region], patch), x[region])


def _replace(old: Value, new: Value) -> Value:
    return new


def _dynamic_update(code: Code, eqn: Any, x: np.ndarray, patch: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    x = x.copy()
    _update_window(x, patch, [start.item() for start in starts], _replace, code.constant(True, BOOL))
    return x


def _locate(
    code: Code, eqn: Any, indices: np.ndarray, at: tuple[int, ...], axes: Sequence[Sequence[int]], room: Sequence[int]
) -> tuple[list[Value | None], Value]:
    """Where one window of a gather or a scatter starts, and whether it counts as inside the array."""
    indexed, batched, batch_of_indices = axes
    starts = dict(zip(indexed, indices[at]))
    starts |= {axis: code.constant(at[i], np.dtype("int64")) for axis, i in zip(batched, batch_of_indices)}
    inside = code.constant(True, BOOL)
    clamped = eqn.params["mode"] == jax.lax.GatherScatterMode.CLIP or (
        eqn.primitive.name == "gather" and eqn.params["mode"] == jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS
    )
    for axis in () if clamped else indexed:
        inside = inside & (starts[axis] >= 0) & (starts[axis] <= room[axis])
    return [starts.get(axis) for axis in range(len(room))], inside


def _gather(code: Code, eqn: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
    numbers, sizes = eqn.params["dimension_numbers"], eqn.params["slice_sizes"]
    axes = numbers.start_index_map, numbers.operand_batching_dims, numbers.start_indices_batching_dims
    gathered = np.empty(eqn.outvars[0].aval.shape, object)
    windows = np.moveaxis(gathered, numbers.offset_dims, range(-len(numbers.offset_dims), 0))
    filler = boxed(0 if eqn.params["fill_value"] is None else eqn.params["fill_value"])
    for at in np.ndindex(indices.shape[:-1]):
        starts, inside = _locate(code, eqn, indices, at, axes, np.subtract(x.shape, sizes).tolist())
        windows[(*at, ...)] = each(inside.pick, _window(x, starts, sizes), filler).reshape(windows.shape[len(at) :])
    return gathered


def _scatter(combine: Combine, code: Code, eqn: Any, x: np.ndarray, indices: np.ndarray, new: np.ndarray) -> np.ndarray:
    if combine is _replace and eqn.params["update_jaxpr"] is not None:
        raise Unsupported("it lacks the primitive 'scatter' with a function, from .at[].apply")
    numbers, x = eqn.params["dimension_numbers"], x.copy()
    axes = numbers.scatter_dims_to_operand_dims, numbers.operand_batching_dims, numbers.scatter_indices_batching_dims
    patches = np.moveaxis(new, numbers.update_window_dims, range(-len(numbers.update_window_dims), 0))
    for at in np.ndindex(indices.shape[:-1]):
        patch = np.expand_dims(patches[(*at, ...)], (*numbers.inserted_window_dims, *numbers.operand_batching_dims))
        starts, inside = _locate(code, eqn, indices, at, axes, np.subtract(x.shape, patch.shape).tolist())
        _update_window(x, patch, starts, combine, inside)
    return x


def _reshape(code: Code, eqn: Any, x: np.ndarray) -> np.ndarray:
    order = eqn.params["dimensions"]
    return (x if order is None else x.transpose(order)).reshape(eqn.params["new_sizes"])


_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}

RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda code, eqn, x: x.squeeze(eqn.params["dimensions"]),
    "transpose": lambda code, eqn, x: x.transpose(eqn.params["permutation"]),
    "rev": lambda code, eqn, x: np.flip(x, eqn.params["dimensions"]),
    "tile": lambda code, eqn, x: np.tile(x, eqn.params["reps"]),
    "concatenate": lambda code, eqn, *xs: np.concatenate(xs, eqn.params["dimension"]),
    "stack": lambda code, eqn, *xs: np.stack(xs, eqn.params["axis"]),
    "unstack": lambda code, eqn, x: list(np.moveaxis(x, eqn.params["axis"], 0)),
    "split": lambda code, eqn, x: np.split(x, np.cumsum(eqn.params["sizes"])[:-1], eqn.params["axis"]),
    "slice": _slice,
    "pad": _pad,
    "iota": _iota,
    "dot_general": _dot,
    "argmax": functools.partial(_position_of_extreme, "gt"),
    "argmin": functools.partial(_position_of_extreme, "lt"),
    "dynamic_slice": lambda code, eqn, x, *starts: _window(x, [s.item() for s in starts], eqn.params["slice_sizes"]),
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": functools.partial(_scatter, _replace),
    **{f"scatter-{name}": functools.partial(_scatter, _combiner(name)) for name in ("add", "sub", "mul", "min", "max")},
    **{f"reduce_{name}": functools.partial(_reduce, name) for name in ("and", "or", "xor")},
    **{f"reduce_{name}": functools.partial(_reduce, rule) for name, rule in _REDUCTIONS.items()},
    **{f"cum{name}": functools.partial(_accumulate, rule) for name, rule in _REDUCTIONS.items()},
}
