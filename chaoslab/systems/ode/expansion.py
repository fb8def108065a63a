"""Resolving the names in formulas, and expanding functions and sums into operations."""

import graphlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ...errors import unknown
from . import limits
from .builtins import FUNCTIONS, JUMPS, ON_NUMBERS
from .formulas import Formula, Node
from .program import Operand, Operation, apply
from .statements import Declaration

_BUILT_IN = {*FUNCTIONS, "pi", "t", "i'", "shift"}


class Scope(NamedTuple):
    formula: Formula
    local: Mapping[str, Operand] = {}
    guard: Operand | None = None  # within a branch of an `if`: whether that branch is taken
    depth: int = 0


def names_in(declaration: Declaration) -> Iterator[Node]:
    own = {name.casefold() for name in declaration.arguments}
    waiting = [declaration.formula.root] if declaration.formula else []
    while waiting:
        node = waiting.pop()
        waiting += node.parts
        if node.kind == "call" or (node.kind == "name" and node.value.casefold() not in own):
            yield node


def in_dependency_order(declared: Mapping[str, Declaration]) -> list[Declaration]:
    """The definitions, each after those that it uses."""
    definitions = {key: d for key, d in declared.items() if d.kind not in ("rate", "next")}
    uses = {
        key: [n.value.casefold() for n in names_in(d) if n.value.casefold() in definitions]
        for key, d in definitions.items()
    }
    try:
        return [definitions[key] for key in graphlib.TopologicalSorter(uses).static_order()]
    except graphlib.CycleError as error:
        circle = [definitions[key] for key in reversed(error.args[1])]
        path = " → ".join(d.name for d in circle[:12])
        raise circle[0].error(f"Circular definition: {path}. Define one of them without the others.") from None


class Expander:
    """Builds one list of operations. If `fixed`, the parameters are plain numbers, as is all that follows from them."""

    def __init__(self, declared: Mapping[str, Declaration], fixed: bool = False) -> None:
        self.declared, self.fixed = declared, fixed
        self.operations: list[Operation] = []
        self.jumps: dict[int, tuple[str, str]] = {}  # operations that jump with the state: their name and place
        self._shared: dict[str, int] = {}
        self._moves_with_state: set[int] = set()
        self._visits = 0
        self.variables = [key for key, d in declared.items() if d.kind in ("rate", "next")]
        self._parameters = [key for key, d in declared.items() if d.kind in ("parameter", "number")]
        self.values: dict[str, Operand] = {"pi": math.pi, "t": self._emit("time", None, ())}
        self.values |= {key: self._emit("variable", index, ()) for index, key in enumerate(self.variables)}
        self._moves_with_state.update(range(1, len(self.operations)))

    def start_clock_at(self, origin: float) -> None:
        self.values["t"] = self._emit("operator", "+", (self.values["t"], origin))

    def define(self, declaration: Declaration) -> None:
        key = declaration.key
        if declaration.kind == "parameter" and not self.fixed:
            self.values[key] = self._emit("parameter", declaration.name, ())
        elif declaration.kind == "function":
            for node in names_in(declaration):  # so that a mistake shows even if nothing calls it
                if node.value.casefold() not in self.declared and node.value.casefold() not in _BUILT_IN:
                    raise declaration.formula.error(node, self._unknown(node))  # type: ignore[union-attr]
        elif declaration.kind != "number" or self.fixed:
            self.values[key] = self.value(declaration)

    def value(self, declaration: Declaration) -> Operand:
        if declaration.formula is None:
            return 0.0
        try:
            return self._expand(declaration.formula.root, Scope(declaration.formula))
        except RecursionError:
            raise declaration.error(
                f"This is nested past the limit of {limits.NESTING}. Name some of its parts."
            ) from None

    def _emit(self, kind: str, name: Any, operands: tuple[Operand, ...]) -> Operand:
        if operands and all(isinstance(operand, float) for operand in operands):
            with np.errstate(all="ignore"), jax.enable_x64(True):
                return (
                    ON_NUMBERS[name](*operands)
                    if kind == "operator" and name in ON_NUMBERS
                    else float(apply(kind, name, operands))
                )
        operation = Operation(kind, name, operands)
        index = self._shared.setdefault(repr(operation), len(self.operations))  # repr, since 1 == 1.0
        if index == len(self.operations):
            self.operations.append(operation)
            if any(self._moves(operand) for operand in operands):
                self._moves_with_state.add(index)
        return index

    def _moves(self, operand: Operand) -> bool:
        return isinstance(operand, int) and operand in self._moves_with_state

    def _applied(self, kind: str, name: str, operands: tuple[Operand, ...], node: Node, scope: Scope) -> Operand:
        result = self._emit(kind, name, operands)
        if name in JUMPS and any(map(self._moves, operands[: 1 if kind == "choice" else None])):
            self.jumps.setdefault(int(result), (name, f"{scope.formula.line.path}:{scope.formula.line.number}"))
        return result

    def _expand(self, node: Node, scope: Scope) -> Operand:
        self._visits += 1
        if self._visits > limits.OPERATIONS:
            limit = f"the limit of {limits.OPERATIONS} operations"
            raise scope.formula.error(
                node, f"With its functions and sums written out, the model passes {limit}. Simplify it."
            )
        if node.kind == "number":
            return node.value
        if node.kind == "name":
            return self._guarded(self._lookup(node, scope), scope)
        if node.kind == "chain":
            total = self._expand(node.parts[0], scope)
            for sign, part in zip(node.value, node.parts[1:]):
                total = self._applied("operator", sign, (total, self._expand(part, scope)), node, scope)
            return total
        if node.kind == "prefixed":
            return self._applied("prefix", node.value, (self._expand(node.parts[0], scope),), node, scope)
        if node.kind == "bracketed":
            return self._expand(node.parts[0], scope)
        return {"call": self._call, "choice": self._choice, "total": self._total}[node.kind](node, scope)

    def _guarded(self, value: Operand, scope: Scope) -> Operand:
        if scope.guard is None or isinstance(value, float):
            return value
        return self._emit("guard", "", (scope.guard, value))

    def _lookup(self, node: Node, scope: Scope) -> Operand:
        key = node.value.casefold()
        for table in (scope.local, self.values):
            if key in table:
                return table[key]
        raise scope.formula.error(node, self._unknown(node))

    def _unknown(self, node: Node) -> str:
        key, kind = node.value.casefold(), "function" if node.kind == "call" else "name"
        functions = [*(d.name for d in self.declared.values() if d.kind == "function"), *FUNCTIONS]
        names = [*(d.name for d in self.declared.values() if d.kind != "function"), "pi", "t"]
        if kind == "function" and key in map(str.casefold, names):
            return f"{node.value} is no function. Write a product with `*`, as in {node.value}*(…)."
        if kind == "name" and key in map(str.casefold, functions):
            return f"{node.value} is a function. Call it, as in {node.value}(x)."
        if key == "i'":
            return "i' has a value only within sum(a,b)of(…)."
        return unknown(kind, node.value, functions if kind == "function" else names)

    def _choice(self, node: Node, scope: Scope) -> Operand:
        test = self._expand(node.parts[0], scope)
        if isinstance(test, float):
            return self._expand(node.parts[1 if test else 2], scope)
        # A branch is live only if those that enclose it are.
        live = [test, self._emit("prefix", "not", (test,))]
        if scope.guard is not None:
            live = [self._emit("operator", "&", (scope.guard, flag)) for flag in live]
        yes, no = (self._expand(part, scope._replace(guard=flag)) for part, flag in zip(node.parts[1:], live))
        return self._applied("choice", "if", (test, yes, no), node, scope)

    def _whole_number(self, node: Node, scope: Scope) -> int:
        value = self._expand(node, scope._replace(guard=None))
        if not isinstance(value, float) or not math.isfinite(value):
            raise scope.formula.error(node, "This must be a fixed number. Declare it with `number`, not `par`.")
        return int(value)

    def _total(self, node: Node, scope: Scope) -> Operand:
        if node.value.lower() != "sum" or len(node.parts) != 3:
            raise scope.formula.error(node, "Write a sum as sum(first,last)of(…i'…).")
        first, last = (self._whole_number(part, scope) for part in node.parts[:2])
        if last - first >= limits.ARRAY_LENGTH:
            raise scope.formula.error(node, f"This sum is over the limit of {limits.ARRAY_LENGTH} terms. Shorten it.")
        total: Operand = 0.0
        for index in range(first, last + 1):
            term = self._expand(node.parts[2], scope._replace(local={**scope.local, "i'": float(index)}))
            total = term if index == first else self._emit("operator", "+", (total, term))
        return total

    def _shift(self, node: Node, scope: Scope) -> Operand:
        """The variable, or the parameter, that was declared so many places after this one."""
        key = node.parts[0].value.casefold() if len(node.parts) == 2 and node.parts[0].kind == "name" else None
        family = next((keys for keys in (self.variables, self._parameters) if key in keys), None)
        if family is None or key is None:
            raise scope.formula.error(node, "Write shift(x,n), with the name of a variable or a parameter first.")
        place = family.index(key) + self._whole_number(node.parts[1], scope)
        if not 0 <= place < len(family) or family[place] not in self.values:
            raise scope.formula.error(node, "This shift reaches past the names that are declared. Shorten it.")
        return self._guarded(self.values[family[place]], scope)

    def _call(self, node: Node, scope: Scope) -> Operand:
        key = node.value.casefold()
        own = self.declared.get(key)
        own = own if own and own.kind == "function" else None
        if key == "shift" and not own:
            return self._shift(node, scope)
        if not own and key not in FUNCTIONS:
            raise scope.formula.error(node, self._unknown(node))
        count = len(own.arguments) if own else FUNCTIONS[key][1]
        if len(node.parts) != count:
            hint = "If that is a decimal comma, write a point." if len(node.parts) > count else "Add the others."
            raise scope.formula.error(node, f"{node.value} takes {count} argument(s), not {len(node.parts)}. {hint}")
        operands = tuple(self._expand(part, scope) for part in node.parts)
        if not own or not own.formula:
            return self._applied("function", key, operands, node, scope)
        if scope.depth >= limits.NESTING:
            raise scope.formula.error(
                node, f"Functions call each other past the limit of {limits.NESTING}. Merge some."
            )
        local = dict(zip(map(str.casefold, own.arguments), operands))
        return self._expand(own.formula.root, Scope(own.formula, local, scope.guard, scope.depth + 1))
