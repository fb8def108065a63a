"""Elementary functions of float64 lanes, accurate to a few units in the last place.

Each reduces its argument to a short interval (Cody and Waite, Software Manual for the Elementary Functions, 1980)
and sums a Taylor series there. Functions that are rare in models go to the C library, one lane at a time.
"""

import math
from collections.abc import Sequence

from .values import FLOAT64, INT64, Value

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_HALF_PI_PARTS = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_ROUNDER = 1.5 * 2**52  # adding it rounds to an integer, and leaves that integer in the low bits
_SMALLEST = 2.2250738585072014e-308


def from_c_library(name: str, *operands: Value) -> Value:
    code, count = operands[0].code, len(operands)
    vector = code.vector(FLOAT64)
    code.declarations.add(f"declare double @{name}({', '.join(['double'] * count)})")
    lanes = "".join(f"  %x{i} = extractelement {vector} %a{i}, i32 %lane\n" for i in range(count))
    code.declarations.add(f"""
define internal {vector} @lanes.{name}({", ".join(f"{vector} %a{i}" for i in range(count))}) noinline #0 {{
entry:
  br label %next
next:
  %lane = phi i32 [0, %entry], [%after, %next]
  %done = phi {vector} [zeroinitializer, %entry], [%more, %next]
{lanes}  %y = call double @{name}({", ".join(f"double %x{i}" for i in range(count))})
  %more = insertelement {vector} %done, double %y, i32 %lane
  %after = add i32 %lane, 1
  %again = icmp ult i32 %after, {code.lanes}
  br i1 %again, label %next, label %end
end:
  ret {vector} %more
}}""")
    return code.emit(f"call {vector} @lanes.{name}({', '.join(map(str, operands))})", FLOAT64, *operands)


def _unless(awkward: Value, usual: Value, name: str, *operands: Value) -> Value:
    """The usual value, or the C library's in the rare lanes that the fast formula does not cover."""
    (careful,) = usual.code.if_any(awkward, lambda: [from_c_library(name, *operands)], rare=True)
    return awkward.pick(careful, usual)


def _fma(a: Value, b: Value | float, c: Value | float) -> Value:
    return a.intrinsic("fma", b, c)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Even and odd powers are summed apart, which halves the chain of dependent operations."""
    square, halves = x * x, []
    for half in (coefficients[0::2], coefficients[1::2]):
        total = x.like(half[-1])
        for coefficient in reversed(half[:-1]):
            total = total * square + coefficient
        halves.append(total)
    return halves[1] * x + halves[0]


def _nearest_multiple(x: Value, unit: float) -> tuple[Value, Value]:
    """The nearest whole number to x / unit, and bits whose low end holds it."""
    shifted = _fma(x, 1 / unit, _ROUNDER)
    return shifted - _ROUNDER, shifted.cast("bitcast", INT64)


def _exponential_parts(x: Value, correction: Value | float = 0.0) -> tuple[Value, Value]:
    """(s, e) such that exp(x + correction) = 2 s (1 + e). Halving s keeps it finite up to the overflow."""
    x = (x > 710.0).pick(710.0, x)
    x = (x < -709.0).pick(-709.0, x)
    count, bits = _nearest_multiple(x, math.log(2))
    rest = _fma(count, -_LN2_LOW, _fma(count, -_LN2_HIGH, x)) + correction
    series = _polynomial(rest, [1 / math.factorial(n) for n in range(2, 14)])
    half_scale = (bits + 1022).instruction("shl", 52).cast("bitcast", FLOAT64)
    return (x < -708.0).pick(0.0, half_scale), _fma(rest * rest, series, rest)


def exp(x: Value, correction: Value | float = 0.0) -> Value:
    half_scale, excess = _exponential_parts(x, correction)
    return _fma(excess, 2.0, 2.0) * half_scale


def expm1(x: Value) -> Value:
    half_scale, excess = _exponential_parts(x)
    return _fma(half_scale, excess, half_scale - 0.5) * 2.0


def tanh(x: Value) -> Value:
    size = abs(x)
    grown = expm1((size > 20.0).pick(20.0, size) * 2.0)
    return (grown / (grown + 2.0)).exact().intrinsic("copysign", x)


def logistic(x: Value) -> Value:
    return x.like(1.0) / (exp(-x) + 1.0)


def _logarithm_parts(x: Value) -> tuple[Value, Value, Value, Value]:
    """(n, f, s, tail) such that x = 2^n (1 + f), s = f / (2 + f) and log(1 + f) = 2 s + tail."""
    bits = x.cast("bitcast", INT64)
    power = (bits - 0x3FE6A09E667F3BCD).instruction("ashr", 52)  # counted from the bits of sqrt(1/2)
    f = (bits - power.instruction("shl", 52)).cast("bitcast", FLOAT64) - 1.0
    s = f / (f + 2.0)
    tail = s * (s * s) * _polynomial(s * s, [2 / n for n in range(3, 25, 2)])
    return (power + 0x4338000000000000).cast("bitcast", FLOAT64) - _ROUNDER, f, s, tail


def log(x: Value) -> Value:
    n, f, s, tail = _logarithm_parts(x)
    value = _fma(n, _LN2_HIGH, f + _fma(n, _LN2_LOW, tail - s * f))  # 2 s = f - s f
    value = (x < math.inf).pick(value, x)
    return (x < 0.0).pick(math.nan, (x < _SMALLEST).pick(-math.inf, value))


def log1p(x: Value) -> Value:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + (abs(lost) < 1.0).pick(lost, 0.0)


def power(x: Value, y: Value) -> Value:
    """exp(y log x), with the logarithm carried in two parts so that large results stay accurate."""
    n, f, s, tail = _logarithm_parts(x)
    s_low = _fma(-s, f, _fma(s, -2.0, f)) / (f + 2.0)
    high = _fma(n, _LN2_HIGH, s * 2.0)
    low = _fma(s, 2.0, _fma(n, _LN2_HIGH, -high)) + _fma(n, _LN2_LOW, _fma(s_low * 2.0, _fma(s, s, 1.0), tail))
    total = high + low
    low = low + (high - total)
    product = _fma(y, total, 0.0)
    value = exp(product, _fma(y, low, _fma(y, total, -product)))
    return _unless(~((x >= _SMALLEST) & (x < math.inf) & (abs(product) < 700.0)), value, "pow", x, y)


def _wave(x: Value, quarter_turns: int, name: str) -> Value:
    count, bits = _nearest_multiple(x, math.pi / 2)
    rest = x
    for part in _HALF_PI_PARTS:
        rest = _fma(count, -part, rest)
    square = rest * rest
    odd = _fma(rest * square, _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]), rest)
    even = _fma(square, _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)]), 1.0)
    quadrant = bits + quarter_turns
    value = (quadrant & 1).compare("ne", 0).pick(even, odd)
    value = (value.cast("bitcast", INT64) ^ (quadrant & 2).instruction("shl", 62)).cast("bitcast", FLOAT64)
    return _unless((abs(x) > 1e12) & (abs(x) < math.inf), value, name, x)


def sin(x: Value) -> Value:
    return _wave(x, 0, "sin")


def cos(x: Value) -> Value:
    return _wave(x, 1, "cos")


def tan(x: Value) -> Value:
    return sin(x) / cos(x)


def remainder(x: Value, y: Value) -> Value:
    """C's fmod, exactly."""
    size = abs(y)
    count = (abs(x) / size).exact().intrinsic("trunc")
    rest = _fma(-count, size, abs(x))
    rest = (rest < 0.0).pick(_fma(-(count - 1.0), size, abs(x)), rest)
    return _unless((count > 1e15) | (size > 1e300), rest.intrinsic("copysign", x), "fmod", x, size)
