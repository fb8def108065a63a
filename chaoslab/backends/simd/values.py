"""LLVM text for vectors of lanes, with constant folding and shared subexpressions."""

from __future__ import annotations

import itertools
import operator
import struct
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..machine import Unsupported

BOOL, INT32, INT64, FLOAT32, FLOAT64 = map(np.dtype, ("bool", "int32", "int64", "float32", "float64"))
_RELATIONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}


class Value:
    """One number in every lane. Arithmetic on it emits instructions."""

    __slots__ = ("code", "dtype", "known", "quotient", "ref", "structural", "uniform")

    def __init__(self, code: Code, ref: str, dtype: np.dtype, uniform: bool = False, known: Any = None) -> None:
        self.code, self.ref, self.dtype = code, ref, dtype
        self.uniform = uniform  # the same in all lanes
        self.known = known  # its value, if the compiler knows it
        self.structural = False  # a zero that means "no dependence", so that 0 * inf is 0
        self.quotient: tuple[Value, Value] | None = None  # what it was divided from

    def __str__(self) -> str:
        return f"{self.code.vector(self.dtype)} {self.ref}"

    def like(self, other: Any) -> Value:
        return other if isinstance(other, Value) else self.code.constant(other, self.dtype)

    def __add__(self, other: Any) -> Value:
        other = self.like(other)
        if self.known is None or other.known is None or self.structural or other.structural:
            if other.known == 0 and self.known != 0 or other.structural:
                return self
            if self.known == 0:
                return other
        return self.code.arithmetic("add", self, other)

    def __sub__(self, other: Any) -> Value:
        other = self.like(other)
        if other.known == 0:
            return self
        return -other if self.structural else self.code.arithmetic("sub", self, other)

    def __mul__(self, other: Any) -> Value:
        other = self.like(other)
        if self.structural or other.known == 1:
            return self
        if other.structural or self.known == 1:
            return other
        return self.code.arithmetic("mul", self, other)

    def __truediv__(self, other: Any) -> Value:
        """Multiply by the reciprocal, which all divisions by one value then share."""
        other = self.like(other)
        if self.structural or other.known == 1:
            return self
        if self.known is not None and other.known is not None:
            return self.code.arithmetic("truediv", self, other)
        product = self * other._reciprocal()
        marked = Value(self.code, product.ref, self.dtype, product.uniform)
        marked.quotient = (self, other)
        return marked

    def _reciprocal(self) -> Value:
        code = self.code
        if not code.refines_reciprocals or self.dtype != FLOAT64 or self.known is not None:
            return code.arithmetic("truediv", self.like(1), self)
        # AVX-512 divides twenty times slower than it multiplies. Its 14-bit estimate, refined, is good to an ulp.
        vector = code.vector(FLOAT64)
        head = f"{vector} @llvm.x86.avx512.rcp14.pd.512"
        code.declarations.add(f"declare {head}({vector}, {vector}, i8)")
        guess = code.emit(f"call {head}({self}, {vector} zeroinitializer, i8 -1)", FLOAT64, self)
        miss = (-self).intrinsic("fma", guess, 1)
        better = guess.intrinsic("fma", miss, guess)
        return (miss * miss < 0.5).pick(better.intrinsic("fma", miss * miss, better), guess)

    def __neg__(self) -> Value:
        if self.structural:
            return self
        if self.known is not None:
            return self.code.fold(operator.neg, self.dtype, self)
        if self.dtype.kind != "f":
            return self.code.arithmetic("sub", self.like(0), self)
        return self.code.emit(f"fneg {self}", self.dtype, self)

    def __and__(self, other: Any) -> Value:
        return self.code.arithmetic("and_", self, self.like(other))

    def __or__(self, other: Any) -> Value:
        return self.code.arithmetic("or_", self, self.like(other))

    def __xor__(self, other: Any) -> Value:
        return self.code.arithmetic("xor", self, self.like(other))

    def __invert__(self) -> Value:
        return self ^ ~self.dtype.type(0)

    def __lt__(self, other: Any) -> Value:
        return self.compare("lt", other)

    def __le__(self, other: Any) -> Value:
        return self.compare("le", other)

    def __gt__(self, other: Any) -> Value:
        return self.compare("gt", other)

    def __ge__(self, other: Any) -> Value:
        return self.compare("ge", other)

    def __abs__(self) -> Value:
        if self.dtype.kind != "f":
            return (self < 0).pick(-self, self)
        return self.code.fold(abs, self.dtype, self) if self.known is not None else self.intrinsic("fabs")

    def exact(self) -> Value:
        """A correctly rounded quotient, for operations that jump: 49 * (1 / 49) is below 1."""
        return self.code.arithmetic("truediv", *self.quotient) if self.quotient else self

    def rounded(self) -> Value:
        """A quotient as it stands, for smooth functions, whose range checks need no true division."""
        return Value(self.code, self.ref, self.dtype, self.uniform) if self.quotient else self

    def compare(self, relation: str, other: Any) -> Value:
        a, b = self.exact(), self.like(other).exact()
        if a.known is not None and b.known is not None:
            return self.code.fold(_RELATIONS[relation], BOOL, a, b)
        if self.dtype.kind == "f":
            test = f"fcmp {'u' if relation == 'ne' else 'o'}{relation}"
        else:
            test = f"icmp {'' if relation in ('eq', 'ne') else 's' if self.dtype.kind == 'i' else 'u'}{relation}"
        return self.code.emit(f"{test} {a}, {b.ref}", BOOL, a, b)

    def isnan(self) -> Value:
        return self.compare("ne", self)

    def pick(self, yes: Any, no: Any) -> Value:
        """`yes` in the lanes where this flag is set, and `no` in the others."""
        yes, no = (yes, yes.like(no)) if isinstance(yes, Value) else (no.like(yes), no)
        if self.known is not None:
            return yes if self.known else no
        if yes.ref == no.ref:
            return no if yes.structural else yes
        return self.code.emit(f"select {self}, {yes}, {no}", yes.dtype, self, yes, no)

    def intrinsic(self, name: str, *others: Any, returns: np.dtype | None = None) -> Value:
        """Call the LLVM intrinsic of this name on operands of this type."""
        code, operands = self.code, [self, *map(self.like, others)]
        types = [self.dtype] if returns is None else [returns, self.dtype]
        symbol = ".".join(["llvm", name, *(f"v{code.lanes}{_suffix(dtype)}" for dtype in types)])
        head = f"{code.vector(types[0])} @{symbol}"
        code.declarations.add(f"declare {head}({', '.join(code.vector(v.dtype) for v in operands)})")
        return code.emit(f"call {head}({', '.join(map(str, operands))})", types[0], *operands)

    def instruction(self, name: str, other: Any) -> Value:
        other = self.like(other)
        return self.code.emit(f"{name} {self}, {other.ref}", self.dtype, self, other)

    def cast(self, name: str, dtype: np.dtype) -> Value:
        return self.code.emit(f"{name} {self} to {self.code.vector(dtype)}", dtype, self)

    def convert(self, dtype: np.dtype) -> Value:
        old, new = self.dtype, np.dtype(dtype)
        if old == new:
            return self
        if new == BOOL:
            return self.compare("ne", 0)
        if self.structural:
            return self.code.structural_zero(new)
        if old.kind == "f" and new.kind != "f" and not (self.known is not None and abs(self.known) < 100):
            return self.exact().intrinsic("fptosi.sat" if new.kind == "i" else "fptoui.sat", returns=new)
        if self.known is not None:
            return self.code.fold(lambda known: known.astype(new), new, self)
        if old.kind == "f":
            return self.cast("fpext" if new.itemsize > old.itemsize else "fptrunc", new)
        if new.kind == "f":
            return self.cast("sitofp" if old.kind == "i" else "uitofp", new)
        if old == BOOL or new.itemsize > old.itemsize:
            return self.cast("sext" if old.kind == "i" else "zext", new)
        return self.cast("trunc" if new.itemsize < old.itemsize else "bitcast", new)


def _suffix(dtype: np.dtype) -> str:
    return "i1" if dtype == BOOL else f"{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"


def scalar_type(dtype: np.dtype) -> str:
    if dtype in (FLOAT32, FLOAT64):
        return "float" if dtype == FLOAT32 else "double"
    if getattr(dtype, "kind", "") not in ("b", "i", "u"):
        raise Unsupported(f"it has no values of type {dtype}")
    return _suffix(dtype)


class Code:
    """The body of one LLVM function, as it grows."""

    def __init__(self, lanes: int, limit: int, avx512: bool) -> None:
        self.lanes, self.limit = lanes, limit
        self.refines_reciprocals = avx512 and lanes == 8
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.block = "entry"
        self.scratch_bytes = 0
        self._shared: ChainMap[str, Value] = ChainMap()
        self._numbers = itertools.count()
        self._vectors: dict[np.dtype, str] = {}

    def vector(self, dtype: np.dtype) -> str:
        if dtype not in self._vectors:
            self._vectors[dtype] = f"<{self.lanes} x {scalar_type(dtype)}>"
        return self._vectors[dtype]

    def fresh(self, stem: str = "v") -> str:
        return f"{stem}{next(self._numbers)}"

    def write(self, line: str) -> None:
        if len(self.lines) > self.limit:
            raise Unsupported(f"the equations unroll to more than {self.limit} instructions")
        self.lines.append(line)

    def assign(self, text: str) -> str:
        name = "%" + self.fresh()
        self.write(f"{name} = {text}")
        return name

    def emit(self, text: str, dtype: np.dtype, *operands: Value) -> Value:
        """A pure instruction, unless the same one is already in reach."""
        if (value := self._shared.get(text)) is None:
            value = self._shared[text] = Value(self, self.assign(text), dtype, all(v.uniform for v in operands))
        return value

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        with np.errstate(all="ignore"):
            known = np.asarray(number).astype(dtype)[()]
        text = f"0x{struct.pack('>d', known).hex()}" if dtype.kind == "f" else str(int(known))
        return Value(self, f"splat ({scalar_type(dtype)} {text})", dtype, True, known)

    def structural_zero(self, dtype: np.dtype) -> Value:
        zero = self.constant(0, dtype)
        zero.structural = True
        return zero

    def fold(self, function: Callable[..., Any], dtype: np.dtype, *operands: Value) -> Value:
        with np.errstate(all="ignore"):
            return self.constant(function(*(v.known for v in operands)), dtype)

    def arithmetic(self, name: str, a: Value, b: Value) -> Value:
        if a.known is not None and b.known is not None:
            return self.fold(getattr(operator, name), a.dtype, a, b)
        if a.dtype == BOOL and name in ("and_", "or_") and (a.known is not None or b.known is not None):
            fixed, free = (a, b) if a.known is not None else (b, a)
            return free if fixed.known == (name == "and_") else fixed
        if name not in ("sub", "truediv") and a.ref > b.ref:
            a, b = b, a
        if name == "truediv":
            return a.instruction("fdiv", b)
        return a.instruction(f"f{name} contract" if a.dtype.kind == "f" else name.strip("_"), b)

    def any(self, flag: Value) -> str:
        """A scalar that says whether the flag is set in some lane."""
        return self.assign(f"icmp ne i{self.lanes} {self.assign(f'bitcast {flag} to i{self.lanes}')}, 0")

    def begin(self, block: str) -> None:
        self.write(f"{block}:")
        self.block = block

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Code that may be skipped, so that later code must not share its values."""
        self._shared = self._shared.new_child()
        yield
        self._shared = self._shared.parents

    def if_any(self, flag: Value, compute: Callable[[], Sequence[Value]], rare: bool = False) -> list[Value]:
        """Values that are computed only if some lane has the flag, and that only such lanes may use."""
        before, inside, after = self.block, self.fresh("then"), self.fresh("join")
        self.write(f"br i1 {self.any(flag)}, label %{inside}, label %{after}{', !prof !0' * rare}")
        self.begin(inside)
        with self.scope():
            values = compute()
        inside = self.block
        self.write(f"br label %{after}")
        self.begin(after)
        merged = [f"phi {self.vector(v.dtype)} [{v.ref}, %{inside}], [zeroinitializer, %{before}]" for v in values]
        return [v if v.known is not None else Value(self, self.assign(phi), v.dtype) for v, phi in zip(values, merged)]
