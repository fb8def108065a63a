"""XPPAUT's operators and functions, in JAX."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: jnp.where(test(*operands), 1.0, 0.0)


def _mod(a: Any, b: Any) -> Any:
    rest = jnp.fmod(a, b)
    return jnp.where(rest < 0, rest + b, rest)


def power(base: Any, exponent: Any) -> Any:
    whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64
    return jax.lax.integer_pow(base, int(exponent)) if whole else jnp.power(base, exponent)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bessel(family: str, order: Any, x: Any) -> Any:
    """JAX has none of general order, so these call SciPy, and run on the xla backend."""

    def on_host(order: Any, bits: Any) -> np.ndarray:
        from scipy import special

        # Numbers cross as their bits, since a callback's thread may not have float64 enabled.
        values = getattr(special, family)(np.asarray(order), np.ascontiguousarray(bits).view(np.float64)[..., 0])
        return np.asarray(values, np.float64)[..., None].view(np.uint32)

    bits = jax.lax.bitcast_convert_type(jnp.asarray(x, np.float64), np.uint32)
    result = jax.pure_callback(
        on_host, jax.ShapeDtypeStruct(bits.shape, np.uint32), order, bits, vmap_method="broadcast_all"
    )
    return jax.lax.bitcast_convert_type(result, np.float64)


@_bessel.defjvp
def _bessel_jvp(family: str, primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    order, x = primals
    below, above = _bessel(family, order - 1, x), _bessel(family, order + 1, x)
    return _bessel(family, order, x), (below + above if family == "iv" else below - above) / 2 * tangents[1]


def _bessel_of(family: str) -> Callable[[Any, Any], Any]:
    return lambda order, x: _bessel(family, jnp.asarray(order).astype(np.int32), x * 1.0)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": jnp.divide,
    "^": power,
    "&": _truth(lambda a, b: (a != 0) & (b != 0)),
    "|": _truth(lambda a, b: (a != 0) | (b != 0)),
    **{
        sign: _truth(getattr(operator, name))
        for sign, name in zip(["<", ">", "<=", ">=", "==", "!="], ["lt", "gt", "le", "ge", "eq", "ne"])
    },
}
PREFIXES: dict[str, Callable[[Any], Any]] = {"+": operator.pos, "-": operator.neg, "not": _truth(lambda a: a == 0)}

_SAME_NAME = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log log10 sqrt abs sign ceil"
# Each function, with its number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(jnp, name), 1) for name in _SAME_NAME.split()},
    **{name: (getattr(jax.lax, name), 1) for name in ("erf", "erfc", "lgamma")},
    "ln": (jnp.log, 1),
    "flr": (jnp.floor, 1),
    "heav": (_truth(lambda a: a >= 0), 1),
    "atan2": (jnp.atan2, 2),
    "min": (jnp.minimum, 2),
    "max": (jnp.maximum, 2),
    "mod": (_mod, 2),
    **{f"bessel{letter}": (_bessel_of(f"{letter}v"), 2) for letter in "jyi"},
}
JUMPS = {"if", "mod", "heav", "sign", "flr", "ceil", "not", "&", "|", "<", ">", "<=", ">=", "==", "!="}


def _in_numpy(function: Callable[..., Any]) -> Callable[..., float]:
    return lambda *operands: float(function(*map(np.float64, operands)))


# Arithmetic on plain numbers is done at once, which spares JAX and keeps exponents such as 4/2 whole.
ON_NUMBERS: dict[str, Callable[..., float]] = {
    sign: _in_numpy(function)
    for sign, function in {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}.items()
}
