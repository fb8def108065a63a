"""Arrays of lane values: in registers, as NumPy arrays of `Value`, or in scratch memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..machine import Unsupported
from .values import BOOL, Code, Value

_BYTE = np.dtype("uint8")


def each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """Apply a function element by element, with broadcasting."""
    with np.errstate(all="ignore"):
        return boxed(np.frompyfunc(function, len(arrays), 1)(*arrays))


def boxed(item: Any) -> np.ndarray:
    return np.asarray(item, dtype=object)


def constants(code: Code, values: Any, dtype: Any) -> np.ndarray:
    code.vector(dtype)
    if np.size(values) > code.limit:
        raise Unsupported(f"a constant of {np.size(values)} numbers is too large to unroll")
    return each(lambda number: code.constant(number, np.dtype(dtype)), np.asarray(values, dtype))


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether loops should carry such an array in memory and reach it row by row."""
    return len(shape) > 1 and math.prod(shape) > 48


@dataclass(frozen=True, eq=False)
class Buffer:
    """An array in scratch memory, with the lanes as its last axis."""

    code: Code
    pointer: str
    shape: tuple[int, ...]
    dtype: np.dtype
    uniform: bool = False

    @classmethod
    def allocate(cls, code: Code, shape: tuple[int, ...], dtype: Any, uniform: bool = False) -> Buffer:
        pointer = code.assign(f"getelementptr i8, ptr %scratch, i64 {code.scratch_bytes}")
        buffer = cls(code, pointer, shape, np.dtype(dtype), uniform)
        code.scratch_bytes += -(-buffer.nbytes // 64) * 64
        return buffer

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.code.lanes * self.dtype.itemsize

    @property
    def _stored_type(self) -> np.dtype:
        return _BYTE if self.dtype == BOOL else self.dtype

    def _element(self, index: int) -> str:
        size = self.code.lanes * self.dtype.itemsize
        address = self.code.assign(f"getelementptr i8, ptr {self.pointer}, i64 {index * size}")
        return f"ptr {address}, align {min(size, 64)}"

    def row(self, index: str) -> Buffer:
        """The part at a scalar i64 index along the first axis."""
        pointer = f"getelementptr [{self.nbytes // self.shape[0]} x i8], ptr {self.pointer}, i64 {index}"
        return replace(self, pointer=self.code.assign(pointer), shape=self.shape[1:])

    def load(self) -> np.ndarray:
        def element(index: int) -> Value:
            ref = self.code.assign(f"load {self.code.vector(self._stored_type)}, {self._element(index)}")
            return Value(self.code, ref, self._stored_type, self.uniform).convert(self.dtype)

        return each(element, np.arange(math.prod(self.shape)).reshape(self.shape))

    def store(self, array: Array) -> None:
        if not isinstance(array, Buffer):
            for index, value in enumerate(array.flat):
                self.code.write(f"store {value.convert(self._stored_type)}, {self._element(index)}")
        elif array.pointer != self.pointer:
            self.code.declarations.add("declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)")
            self.code.write(
                f"call void @llvm.memmove.p0.p0.i64(ptr {self.pointer}, ptr {array.pointer}, i64 {self.nbytes}, i1 0)"
            )


Array = np.ndarray | Buffer


def in_registers(array: Array) -> np.ndarray:
    return array.load() if isinstance(array, Buffer) else array


def is_uniform(array: Array) -> bool:
    return array.uniform if isinstance(array, Buffer) else all(value.uniform for value in array.flat)


def copied_to_memory(code: Code, array: Array, dtype: Any, uniform: bool = False) -> Buffer:
    buffer = Buffer.allocate(code, array.shape, dtype, uniform)
    buffer.store(array)
    return buffer
