"""Facts read from a traced JAX function: its fingerprint, and which inputs reach which outputs."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, subjaxprs


@jax.jit
def structural(seed: jax.Array) -> jax.Array:
    """Mark a constant whose zeros mean "no dependence", so that a compiler may drop products with them."""
    return seed


def digest(*parts: object) -> str:
    """A hash of jaxprs, arrays and plain values that is the same in every process."""
    hashed = hashlib.sha256()
    _feed(hashed, parts)
    return hashed.hexdigest()[:32]


def _feed(hashed: Any, item: Any) -> None:
    if isinstance(item, ClosedJaxpr):
        _feed(hashed, (item.jaxpr, item.consts))
    elif isinstance(item, Jaxpr):
        _feed_jaxpr(hashed, item)
    elif isinstance(item, tuple | list):
        hashed.update(b"(")
        for part in item:
            _feed(hashed, part)
        hashed.update(b")")
    elif isinstance(item, jax.Array) and jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key):
        _feed(hashed, jax.random.key_data(item))
    elif hasattr(item, "dtype") and hasattr(item, "__array__") and not isinstance(item, type):
        array = np.asarray(item)
        hashed.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    else:
        hashed.update(re.sub(r" at (0x[0-9a-f]+|\S+:\d+)", "", repr(item)).encode() + b",")


def _feed_jaxpr(hashed: Any, jaxpr: Jaxpr) -> None:
    numbers: dict[Any, int] = {}

    def name(atoms: Iterable[Any]) -> list[Any]:
        return [
            np.asarray(a.val, getattr(a.aval, "dtype", None))
            if isinstance(a, Literal)
            else numbers.setdefault(a, len(numbers))
            for a in atoms
        ]

    _feed(hashed, [name([*jaxpr.constvars, *jaxpr.invars]), [str(v.aval) for v in jaxpr.invars]])
    for eqn in jaxpr.eqns:
        _feed(hashed, [eqn.primitive.name, name(eqn.invars), name(eqn.outvars), sorted(eqn.params.items())])
    _feed(hashed, name(jaxpr.outvars))


def reached(jaxpr: Jaxpr, marked: Sequence[bool]) -> list[bool]:
    """For each output, whether it may depend on a marked input."""
    touched = {var for var, mark in zip(jaxpr.invars, marked) if mark}
    for eqn in jaxpr.eqns:
        marks = [not isinstance(var, Literal) and var in touched for var in eqn.invars]
        if any(marks):
            called = eqn.primitive.name == "jit"
            outputs = reached(eqn.params["jaxpr"].jaxpr, marks) if called else [True] * len(eqn.outvars)
            touched.update(var for var, mark in zip(eqn.outvars, outputs) if mark)
    return [not isinstance(var, Literal) and var in touched for var in jaxpr.outvars]


def calls_host(jaxpr: Jaxpr) -> bool:
    """Whether the function calls back into Python, where no fingerprint can follow."""
    return any("callback" in eqn.primitive.name for eqn in jaxpr.eqns) or any(
        calls_host(inner) for inner in subjaxprs(jaxpr)
    )
