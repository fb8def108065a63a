"""The primitives that act on one element at a time. A rule takes the primitive's parameters and its operands."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..machine import Unsupported
from . import functions
from .values import BOOL, FLOAT64, Value

Rule = Callable[..., Value]


def _in_float64(function: Callable[..., Value], jumps: bool = False) -> Rule:
    def rule(params: Any, *operands: Value) -> Value:
        wide = [(value.exact() if jumps else value.rounded()).convert(FLOAT64) for value in operands]
        return function(*wide).convert(operands[0].dtype)

    return rule


def _extreme(relation: str, a: Value, b: Value) -> Value:
    if a.known is not None:
        a, b = b, a
    # A failed comparison gives `a`, so only a NaN in `b` needs a test.
    chosen = b.compare(relation, a).pick(b, a)
    return b.isnan().pick(b, chosen) if a.dtype.kind == "f" else chosen


def _integer_division(a: Value, b: Value, remainder: bool) -> Value:
    """XLA's results where the processor would trap: x / 0 is -1, x % 0 is x, and the least integer / -1 wraps."""
    signed = a.dtype.kind == "i"
    if a.known is not None and b.known is not None and b.known > 0:
        rest = a.code.fold(np.fmod, a.dtype, a, b)
        return rest if remainder else a.code.fold(np.floor_divide, a.dtype, a - rest, b)
    by_zero = b.compare("eq", 0)
    wraps = a.compare("eq", np.iinfo(a.dtype).min) & b.compare("eq", -1) if signed else by_zero
    name = ("s" if signed else "u") + ("rem" if remainder else "div")
    return by_zero.pick(a if remainder else -1, a.instruction(name, (by_zero | wraps).pick(1, b)))


def _integer_power(x: Value, exponent: int) -> Value:
    if exponent < 0:
        return _integer_power(x.like(1) / x, -exponent)
    if exponent < 2:
        return x if exponent else x.like(1)
    half = _integer_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _power(params: Any, x: Value, y: Value) -> Value:
    if y.known is not None and abs(y.known) <= 16 and y.known == int(y.known):
        return _integer_power(x, int(y.known))
    if y.known is not None and y.known in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        root = x.compare("eq", -math.inf).pick(math.inf, x)
        for _ in range(round(-math.log2(y.known))):
            root = root.intrinsic("sqrt")
        return root
    return _in_float64(functions.power)(params, x, y)


def _sign(params: Any, x: Value) -> Value:
    return (x > 0).pick(1, (x < 0).pick(-1, x))


def _round(params: Any, x: Value) -> Value:
    to_even = params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN
    return x.exact().intrinsic("rint" if to_even else "round")


def select(which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return which.pick(cases[-1], cases[0])
    chosen = cases[0]
    for index, case in enumerate(cases[1:], 1):
        chosen = (which >= index).pick(case, chosen)
    return chosen


def _shift(name: str, params: Any, x: Value, by: Value) -> Value:
    bits = 8 * x.dtype.itemsize
    fits = (by >= 0) & (by < bits)
    shifted = x.instruction(name, fits.pick(by, bits - 1))
    return shifted if name == "ashr" else fits.pick(shifted, 0)


def _bitcast(params: Any, x: Value) -> Value:
    if params["new_dtype"].itemsize != x.dtype.itemsize:
        raise Unsupported("it lacks the primitive 'bitcast_convert_type' between types of different sizes")
    return x.cast("bitcast", params["new_dtype"])


def _compare(relation: str, params: Any, a: Value, b: Value) -> Value:
    return a.compare(relation, b)


_FROM_C_LIBRARY = "asin acos atan atan2 sinh cosh asinh acosh atanh cbrt erf erfc lgamma exp2".split()

RULES: dict[str, Rule] = {
    "add": lambda _, a, b: a | b if a.dtype == BOOL else a + b,
    "add_any": lambda _, a, b: a + b,
    "sub": lambda _, a, b: a - b,
    "mul": lambda _, a, b: a & b if a.dtype == BOOL else a * b,
    "div": lambda _, a, b: a / b if a.dtype.kind == "f" else _integer_division(a, b, False),
    "rem": lambda _, a, b: (
        _in_float64(functions.remainder, jumps=True)(_, a, b) if a.dtype.kind == "f" else _integer_division(a, b, True)
    ),
    "neg": lambda _, a: -a,
    "abs": lambda _, a: abs(a),
    "sign": _sign,
    "square": lambda _, a: a * a,
    "sqrt": lambda _, a: a.intrinsic("sqrt"),
    "rsqrt": lambda _, a: a.like(1) / a.intrinsic("sqrt"),
    "integer_pow": lambda params, a: _integer_power(a, params["y"]),
    "pow": _power,
    "max": lambda _, a, b: _extreme("gt", a, b),
    "min": lambda _, a, b: _extreme("lt", a, b),
    "clamp": lambda _, low, a, high: _extreme("lt", _extreme("gt", a, low), high),
    "floor": lambda _, a: a.exact().intrinsic("floor"),
    "ceil": lambda _, a: a.exact().intrinsic("ceil"),
    "round": _round,
    "is_finite": lambda _, a: abs(a) < math.inf,
    "and": lambda _, a, b: a & b,
    "or": lambda _, a, b: a | b,
    "xor": lambda _, a, b: a ^ b,
    "not": lambda _, a: ~a,
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    "select_n": lambda _, *operands: select(*operands),
    "convert_element_type": lambda params, a: a.convert(params["new_dtype"]),
    "bitcast_convert_type": _bitcast,
    **{name: functools.partial(_compare, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{
        name: _in_float64(getattr(functions, name))
        for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "tanh", "logistic")
    },
    **{name: _in_float64(functools.partial(functions.from_c_library, name)) for name in _FROM_C_LIBRARY},
}
