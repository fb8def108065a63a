"""Formulas, expanded into a flat list of operations, and that list as a JAX function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .builtins import FUNCTIONS, OPERATORS, PREFIXES

Operand = int | float  # the index of an earlier operation, or a number


class Operation(NamedTuple):
    """`kind` is time, variable, parameter, operator, prefix, function, guard or choice."""

    kind: str
    name: Any
    operands: tuple[Operand, ...]


def _guard(_: str, live: Any, value: Any) -> Any:
    """An input to a branch of an `if`. Where the branch is not taken no derivative flows, not even a NaN."""
    return jnp.where(live != 0, value, jax.lax.stop_gradient(value))


_RULES: dict[str, Callable[..., Any]] = {
    "operator": lambda name, a, b: OPERATORS[name](a, b),
    "prefix": lambda name, a: PREFIXES[name](a),
    "function": lambda name, *operands: FUNCTIONS[name][0](*operands),
    "guard": _guard,
    "choice": lambda _, test, yes, no: jnp.where(test != 0, yes, no),
}


def apply(kind: str, name: Any, operands: Sequence[Any]) -> Any:
    return _RULES[kind](name, *operands)


@dataclass(frozen=True, eq=False)
class Program:
    """A function f(t, u, p) that returns one value for each of `results`."""

    operations: tuple[Operation, ...]
    results: tuple[Operand, ...]

    def needed(self) -> list[int]:
        """The operations that the results depend on, in order."""
        needed = {result for result in self.results if isinstance(result, int)}
        for index in reversed(range(len(self.operations))):
            if index in needed:
                needed.update(operand for operand in self.operations[index].operands if isinstance(operand, int))
        return sorted(needed)

    def __call__(self, t: Any, u: Any, p: Mapping[str, Any]) -> list[Any]:
        values: dict[int, Any] = {}
        state = jnp.unstack(jnp.asarray(u) * 1.0)

        def read(operand: Operand) -> Any:
            return values[operand] if isinstance(operand, int) else operand

        for index in self.needed():
            kind, name, operands = self.operations[index]
            if operands:
                values[index] = apply(kind, name, [read(operand) for operand in operands])
            else:
                values[index] = (
                    state[name] if kind == "variable" else jnp.asarray(t if kind == "time" else p[name]) * 1.0
                )
        return [read(result) for result in self.results]


@dataclass(frozen=True, eq=False)
class Outputs:
    """A function f(t, u, p) that returns a dict of named values."""

    names: tuple[str, ...]
    program: Program

    def __call__(self, t: Any, u: Any, p: Mapping[str, Any]) -> dict[str, Any]:
        return dict(zip(self.names, map(jnp.asarray, self.program(t, u, p))))
