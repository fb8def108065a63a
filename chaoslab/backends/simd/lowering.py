"""Walks a jaxpr and emits its code: calls, branches and loops here, all else through the rule tables."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from ...tracing import reached
from ..machine import Unsupported
from . import elementwise, structure
from .arrays import Array, Buffer, boxed, constants, copied_to_memory, each, in_registers, is_large, is_uniform
from .values import INT64, Code, Value

_IDENTITIES = {"stop_gradient", "copy", "copy_p", "optimization_barrier", "nondifferentiable_backward", "nonbatchable"}
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"}
_UNROLLED_SCAN = 256  # equations times iterations


def lower(code: Code, closed: ClosedJaxpr | Jaxpr, args: Sequence[Array], owned: Sequence[Array] = ()) -> list[Array]:
    """Emit the code for a jaxpr. Buffers in `owned` may be overwritten after their last use."""
    jaxpr: Any = closed.jaxpr if isinstance(closed, ClosedJaxpr) else closed
    consts = getattr(closed, "consts", [])
    env: dict[Any, Array] = {var: constants(code, c, var.aval.dtype) for var, c in zip(jaxpr.constvars, consts)}
    env |= zip(jaxpr.invars, args)
    eqns, last_use = _needed(jaxpr)

    def read(atom: Any) -> Array:
        dtype = atom.aval.dtype
        return constants(code, atom.val, dtype) if isinstance(atom, Literal) else env[atom]

    for eqn in eqns:
        operands = [read(atom) for atom in eqn.invars]
        for atom in eqn.invars:
            if not isinstance(atom, Literal) and last_use[atom] is eqn:
                env.pop(atom, None)
        target = operands[0] if operands else None
        in_place = any(target is b for b in owned) and not any(target is live for live in env.values())
        env |= zip(eqn.outvars, _equation(code, eqn, operands, in_place))
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: Jaxpr) -> tuple[list[Any], dict[Any, Any]]:
    """The equations that the outputs depend on, and the last one to use each variable."""
    last_use: dict[Any, Any] = {var: None for var in jaxpr.outvars if not isinstance(var, Literal)}
    eqns = []
    for eqn in reversed(jaxpr.eqns):
        if eqn.effects or any(var in last_use for var in eqn.outvars):
            eqns.append(eqn)
            for var in eqn.invars:
                if not isinstance(var, Literal):
                    last_use.setdefault(var, eqn)
    return eqns[::-1], last_use


def _equation(code: Code, eqn: Any, operands: list[Array], in_place: bool) -> Sequence[Array]:
    name, params = eqn.primitive.name, eqn.params
    if name in _IDENTITIES:
        return operands
    if name == "jit" and params["name"] == "structural":  # see tracing.structural
        return [each(lambda v: code.structural_zero(v.dtype) if v.known == 0 else v, in_registers(operands[0]))]
    if name in _CALLS:
        return lower(code, params.get("jaxpr") or params["call_jaxpr"], operands)
    if name in _CONTROL:
        return _CONTROL[name](code, eqn, operands)
    if name == "dynamic_slice" and (row := _row(code, operands[0], operands[1:], params["slice_sizes"])):
        return [row.load()[None]]
    if (
        name == "dynamic_update_slice"
        and in_place
        and (row := _row(code, operands[0], operands[2:], operands[1].shape))
    ):
        row.store(in_registers(operands[1]))
        return operands[:1]
    if name in elementwise.RULES:
        return [each(functools.partial(elementwise.RULES[name], params), *map(in_registers, operands))]
    if name in structure.RULES:
        results = structure.RULES[name](code, eqn, *map(in_registers, operands))
        return [boxed(result) for result in (results if eqn.primitive.multiple_results else [results])]
    raise Unsupported(f"it lacks the primitive {name!r}")


def _row(code: Code, array: Array, starts: Sequence[Array], sizes: Sequence[int]) -> Buffer | None:
    """The memory of a slice, if that is one whole row of a buffer and the same row in every lane."""
    if not isinstance(array, Buffer) or tuple(sizes) != (1, *array.shape[1:]) or not is_uniform(starts[0]):
        return None
    index = in_registers(starts[0]).item().convert(INT64)
    index = elementwise.RULES["clamp"]({}, index.like(0), index, index.like(array.shape[0] - 1))
    return array.row(code.assign(f"extractelement {index}, i32 0"))


def _cond(code: Code, eqn: Any, operands: list[Array]) -> list[Array]:
    """Run each branch that some lane takes."""
    index, args = in_registers(operands[0]).item(), operands[1:]
    branches = eqn.params["branches"]
    if index.known is not None:
        return lower(code, branches[int(np.clip(index.known, 0, len(branches) - 1))], args)

    def outputs(branch: ClosedJaxpr) -> list[Value]:
        return [value for array in lower(code, branch, args) for value in in_registers(array).flat]

    cases = [
        code.if_any(index.compare("eq", number), functools.partial(outputs, branch)) if branch.eqns else outputs(branch)
        for number, branch in enumerate(branches)
    ]
    chosen = iter([elementwise.select(index, *values) for values in zip(*cases)])
    return [each(lambda _: next(chosen), np.empty(var.aval.shape)) for var in eqn.outvars]


def _varying(body: ClosedJaxpr, before: list[bool], carry: list[bool], after: list[bool]) -> list[bool]:
    """Which carried values may come to differ between lanes."""
    while True:
        grown = [a or b for a, b in zip(carry, reached(body.jaxpr, [*before, *carry, *after]))]
        if grown == carry:
            return carry
        carry = grown


def _differ(arrays: Sequence[Array]) -> list[bool]:
    return [not is_uniform(array) for array in arrays]


def _loop(
    code: Code,
    first: Sequence[Array],
    varying: Sequence[bool],
    go_on: Callable[[list[Array], str], str],
    body: Callable[[list[Array], str], Sequence[Array]],
) -> list[Array]:
    """A loop whose carry starts as `first`. Both functions get the carry and the count of turns."""
    before, (head, inside, after) = code.block, (code.fresh(stem) for stem in ("head", "body", "exit"))
    code.write(f"br label %{head}")
    code.begin(head)
    phis: list[tuple[int, Value, Value]] = []

    def phi(uniform: bool, value: Value) -> Value:
        phis.append((len(code.lines), Value(code, "%" + code.fresh(), value.dtype, uniform), value))
        code.write("")  # filled in below, once the body has been emitted
        return phis[-1][1]

    carry = [a if isinstance(a, Buffer) else each(functools.partial(phi, not v), a) for a, v in zip(first, varying)]
    turn = code.assign(f"phi i64 [0, %{before}], [%{head}.next, %{head}.latch]")
    code.write(f"br i1 {go_on(carry, turn)}, label %{inside}, label %{after}")
    code.begin(inside)
    with code.scope():
        # A buffer that moves to another place in the carry is read before any buffer is written.
        results = [
            in_registers(new) if not isinstance(old, Buffer) or any(new is c and c is not old for c in carry) else new
            for old, new in zip(carry, body(carry, turn))
        ]
        for old, new in zip(carry, results):
            if isinstance(old, Buffer):
                old.store(new)
    code.write(f"br label %{head}.latch")
    code.begin(f"{head}.latch")
    code.write(f"%{head}.next = add i64 {turn}, 1")
    code.write(f"br label %{head}")
    updated = [v for old, new in zip(carry, results) if not isinstance(old, Buffer) for v in in_registers(new).flat]
    for (line, value, start), new_value in zip(phis, updated):
        sources = f"[{start.ref}, %{before}], [{new_value.ref}, %{head}.latch]"
        code.lines[line] = f"{value.ref} = phi {code.vector(value.dtype)} {sources}"
    code.begin(after)
    return carry


def _while(code: Code, eqn: Any, operands: list[Array]) -> list[Array]:
    """Turn while any lane wants to; a lane that has finished keeps its values."""
    test, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
    split = eqn.params["cond_nconsts"], eqn.params["cond_nconsts"] + eqn.params["body_nconsts"]
    test_consts, body_consts = operands[: split[0]], operands[split[0] : split[1]]
    first = [in_registers(array) for array in operands[split[1] :]]
    varying = _varying(body, _differ(body_consts), _differ(first), [])
    diverges = reached(test.jaxpr, [*_differ(test_consts), *varying])[0]
    live: list[Value] = []

    def go_on(carry: list[Array], turn: str) -> str:
        live.append(in_registers(lower(code, test, [*test_consts, *carry])[0]).item())
        return code.any(live[0])

    def advance(carry: list[Array], turn: str) -> list[Array]:
        new = lower(code, body, [*body_consts, *carry])
        return [each(live[0].pick, in_registers(a), b) for a, b in zip(new, carry)] if diverges else new

    return _loop(code, first, [v or diverges for v in varying], go_on, advance)


def _scan(code: Code, eqn: Any, operands: list[Array]) -> list[Array]:
    body, length, count = eqn.params["jaxpr"], eqn.params["length"], eqn.params["num_carry"]
    split = eqn.params["num_consts"], eqn.params["num_consts"] + count
    consts, first, inputs = operands[: split[0]], operands[split[0] : split[1]], operands[split[1] :]
    if 0 < length * len(body.eqns) <= _UNROLLED_SCAN and not any(is_large(array.shape) for array in operands):
        return _unrolled_scan(code, eqn, consts, first, inputs)
    varying = _varying(body, _differ(consts), _differ(first), _differ(inputs))
    types = [var.aval.dtype for var in eqn.invars[split[0] :]]
    first = [
        copied_to_memory(code, array, dtype) if is_large(array.shape) else in_registers(array)
        for array, dtype in zip(first, types)
    ]
    varying = [v or is_large(array.shape) for v, array in zip(varying, first)]
    sources = [
        array if isinstance(array, Buffer) else copied_to_memory(code, array, dtype, is_uniform(array))
        for array, dtype in zip(inputs, types[count:])
    ]
    sinks = [Buffer.allocate(code, var.aval.shape, var.aval.dtype) for var in eqn.outvars[count:]]

    def advance(carry: list[Array], turn: str) -> list[Array]:
        index = code.assign(f"sub i64 {length - 1}, {turn}") if eqn.params["reverse"] else turn
        rows = [source.row(index) for source in sources]
        args = [*consts, *carry, *(row if is_large(row.shape) else row.load() for row in rows)]
        results = lower(code, body, args, owned=carry)
        for sink, result in zip(sinks, results[count:]):
            sink.row(index).store(result)
        return results[:count]

    if length:
        first = _loop(code, first, varying, lambda _, turn: code.assign(f"icmp ult i64 {turn}, {length}"), advance)
    return [*first, *(sink if is_large(sink.shape) else sink.load() for sink in sinks)]


def _unrolled_scan(code: Code, eqn: Any, consts: list[Array], carry: list[Array], inputs: list[Array]) -> list[Array]:
    order = slice(None, None, -1 if eqn.params["reverse"] else 1)
    sources, outputs = [in_registers(array) for array in inputs], []
    for index in range(eqn.params["length"])[order]:
        results = lower(code, eqn.params["jaxpr"], [*consts, *carry, *(source[index, ...] for source in sources)])
        carry = results[: len(carry)]
        outputs.append([in_registers(result) for result in results[len(carry) :]])
    return [*carry, *(np.stack(rows[order]) for rows in zip(*outputs))]


_CONTROL: dict[str, Callable[[Code, Any, list[Array]], list[Array]]] = {"cond": _cond, "while": _while, "scan": _scan}
