"""The LLVM module for a machine: its step, and the loop that refills each lane as its cell finishes."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr

from .arrays import Buffer, in_registers, is_large
from .lowering import lower
from .native import Target
from .values import INT64, Code


class Column(NamedTuple):
    """One array of the caller's, and the scratch memory that holds a cell of it in each lane."""

    offset: int
    items: int
    itemsize: int


def module_text(traced: ClosedJaxpr, state_count: int, lanes: int, limit: int, target: Target) -> tuple[str, int]:
    """The module for a traced `Machine.step`, and the bytes of scratch memory that each thread needs.

    Its entry is `advance(arrays, cells, slots, next_cell, stop, scratch)`, where `arrays` points to the leaves of
    the state, the given values and the log. Threads share the cells through the counter `next_cell`.
    """
    code = Code(lanes, limit, target.avx512)
    columns, buffers = [], []
    slot_type = jax.ShapeDtypeStruct((), INT64)
    for aval in [*traced.in_avals, *traced.out_avals[state_count + 2 :], slot_type]:
        columns.append(Column(code.scratch_bytes, math.prod(aval.shape), aval.dtype.itemsize))
        buffers.append(Buffer.allocate(code, aval.shape, aval.dtype))
    inputs = len(traced.in_avals)
    args = [buffer if is_large(buffer.shape) else buffer.load() for buffer in buffers[:inputs]]
    results = lower(code, traced, args)
    running, slot = (in_registers(result).item() for result in results[state_count : state_count + 2])
    slot = running.pick(slot.convert(INT64) * 2, slot.convert(INT64) * 2 + 1)  # the low bit says "finished"
    records = [*results[state_count + 2 :], np.asarray(slot, object)]
    for buffer, result in [*zip(buffers[inputs:], records), *zip(buffers[:state_count], results)]:
        if not any(result is arg and buffer is source for arg, source in zip(args, buffers)):
            buffer.store(result)
    events = code.assign(f"bitcast {(slot >= 0) | ~running} to i{lanes}")
    numbered = list(enumerate(columns[:-1]))
    return _MODULE.format(
        declarations="\n".join([*sorted(code.declarations), *(_COPY.format(bits=bits) for bits in (8, 16, 32, 64))]),
        body="\n".join(code.lines),
        events=events,
        mask=f"i{lanes}",
        lanes=lanes,
        slots=columns[-1].offset,
        load=_transfers(numbered[:inputs], lanes, inward=True),
        unload=_transfers(numbered[:state_count], lanes, inward=False),
        record=_transfers(numbered[inputs:], lanes, inward=False),
        flush=_FLUSH_DENORMALS if target.x86 else "",
        restore="call void @llvm.x86.sse.ldmxcsr(ptr %saved)" if target.x86 else "",
    ), code.scratch_bytes


def _transfers(columns: list[tuple[int, Column]], lanes: int, inward: bool) -> str:
    lines = []
    for i, (offset, count, itemsize) in columns:
        ends = [f"ptr %inner{i}, i64 {lanes}", f"ptr %outer{i}, i64 1"]
        lines.append(f"""
  %entry{i} = getelementptr ptr, ptr %arrays, i64 {i}
  %array{i} = load ptr, ptr %entry{i}
  %outer{i} = getelementptr [{count * itemsize} x i8], ptr %array{i}, i64 %row
  %column{i} = getelementptr i8, ptr %scratch, i64 {offset}
  %inner{i} = getelementptr i{8 * itemsize}, ptr %column{i}, i64 %lane
  call void @copy{8 * itemsize}({", ".join(ends if inward else ends[::-1])}, i64 {count})""")
    return "".join(lines)


_COPY = """
define internal void @copy{bits}(ptr %to, i64 %to.stride, ptr %from, i64 %from.stride, i64 %count) {{
entry:
  br label %head
head:
  %i = phi i64 [0, %entry], [%next, %body]
  %more = icmp ult i64 %i, %count
  br i1 %more, label %body, label %end
body:
  %to.index = mul i64 %i, %to.stride
  %from.index = mul i64 %i, %from.stride
  %target = getelementptr i{bits}, ptr %to, i64 %to.index
  %source = getelementptr i{bits}, ptr %from, i64 %from.index
  %item = load i{bits}, ptr %source
  store i{bits} %item, ptr %target
  %next = add i64 %i, 1
  br label %head
end:
  ret void
}}"""

# Subnormal numbers are a hundred times slower on x86, so one decaying cell would hold up its neighbours.
# XLA flushes them to zero as well.
_FLUSH_DENORMALS = """
  %saved = alloca i32
  %changed = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %saved)
  %mode = load i32, ptr %saved
  %flushing = or i32 %mode, 32832
  store i32 %flushing, ptr %changed
  call void @llvm.x86.sse.ldmxcsr(ptr %changed)"""

_MODULE = """
{declarations}

define internal {mask} @step(ptr noalias %scratch) noinline #0 {{
entry:
{body}
  ret {mask} {events}
}}

define internal void @load(ptr %arrays, ptr %scratch, i64 %lane, i64 %row) {{{load}
  ret void
}}

define internal void @unload(ptr %arrays, ptr %scratch, i64 %lane, i64 %row) {{{unload}
  ret void
}}

define internal void @record(ptr %arrays, ptr %scratch, i64 %lane, i64 %row) {{{record}
  ret void
}}

; Give a lane the next cell, and return its bit. With no cell left it idles on the last one, and returns 0.
define internal {mask} @refill(ptr %arrays, ptr %scratch, i64 %lane, ptr %owners, i64 %cells, ptr %next) {{
entry:
  %cell = atomicrmw add ptr %next, i64 1 monotonic
  %left = icmp ult i64 %cell, %cells
  br i1 %left, label %take, label %idle
take:
  call void @load(ptr %arrays, ptr %scratch, i64 %lane, i64 %cell)
  %owner = getelementptr i64, ptr %owners, i64 %lane
  store i64 %cell, ptr %owner
  %shift = trunc i64 %lane to {mask}
  %bit = shl {mask} 1, %shift
  ret {mask} %bit
idle:
  ret {mask} 0
}}

define void @advance(ptr %arrays, i64 %cells, i64 %slots, ptr %next, ptr %stop, ptr %scratch) {{
entry:
  %owners = alloca [{lanes} x i64]{flush}
  %codes = getelementptr i8, ptr %scratch, i64 {slots}
  %lead = call {mask} @refill(ptr %arrays, ptr %scratch, i64 0, ptr %owners, i64 %cells, ptr %next)
  %work = icmp ne {mask} %lead, 0
  br i1 %work, label %fill, label %end
fill:  ; a lane without a cell of its own copies the first lane's, so that it computes on sound numbers
  %empty = phi i64 [1, %entry], [%empty.next, %fill]
  %filled = phi {mask} [%lead, %entry], [%filled.next, %fill]
  %first = load i64, ptr %owners
  call void @load(ptr %arrays, ptr %scratch, i64 %empty, i64 %first)
  %taken = call {mask} @refill(ptr %arrays, ptr %scratch, i64 %empty, ptr %owners, i64 %cells, ptr %next)
  %filled.next = or {mask} %filled, %taken
  %empty.next = add i64 %empty, 1
  %unfilled = icmp ult i64 %empty.next, {lanes}
  br i1 %unfilled, label %fill, label %turn
turn:
  %active = phi {mask} [%filled.next, %fill], [%busy, %served]
  %raised = call {mask} @step(ptr %scratch)
  %events = and {mask} %raised, %active
  br label %serve
serve:
  %waiting = phi {mask} [%events, %turn], [%others, %logged], [%others, %finish]
  %busy = phi {mask} [%active, %turn], [%busy, %logged], [%busy.next, %finish]
  %some = icmp ne {mask} %waiting, 0
  br i1 %some, label %event, label %served
event:
  %lowest = call {mask} @llvm.cttz.{mask}({mask} %waiting, i1 true)
  %bit = shl {mask} 1, %lowest
  %others = xor {mask} %waiting, %bit
  %lane = zext {mask} %lowest to i64
  %owner = getelementptr i64, ptr %owners, i64 %lane
  %cell = load i64, ptr %owner
  %code.address = getelementptr i64, ptr %codes, i64 %lane
  %code = load i64, ptr %code.address
  %slot = ashr i64 %code, 1
  %wanted = icmp ult i64 %slot, %slots
  br i1 %wanted, label %log, label %logged
log:
  %base = mul i64 %cell, %slots
  %row = add i64 %base, %slot
  call void @record(ptr %arrays, ptr %scratch, i64 %lane, i64 %row)
  br label %logged
logged:
  %finished = trunc i64 %code to i1
  br i1 %finished, label %finish, label %serve
finish:
  call void @unload(ptr %arrays, ptr %scratch, i64 %lane, i64 %cell)
  %again = call {mask} @refill(ptr %arrays, ptr %scratch, i64 %lane, ptr %owners, i64 %cells, ptr %next)
  %freed = xor {mask} %busy, %bit
  %busy.next = or {mask} %freed, %again
  br label %serve
served:
  %halt = load volatile i32, ptr %stop
  %allowed = icmp eq i32 %halt, 0
  %remaining = icmp ne {mask} %busy, 0
  %continue = and i1 %allowed, %remaining
  br i1 %continue, label %turn, label %end
end:
  {restore}
  ret void
}}

; Without alignstack, every spilled vector straddles two cache lines.
attributes #0 = {{ nounwind alignstack=64 "min-legal-vector-width"="512" "prefer-vector-width"="512" }}
!0 = !{{!"branch_weights", i32 1, i32 10000}}
"""
