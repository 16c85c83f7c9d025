"""Eight columns of a row as one SIMD value, for use inside kernels.

A row has a few dozen columns, and the compiler's own vectoriser leaves loops that short mostly scalar.
Loads and stores are masked at the row's end, so `for j in range(0, width, WIDTH)` suits any width. LLVM
splits the vectors on processors with narrower registers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import inline

WIDTH = 8
FITS_A_REGISTER = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
_TILE_NUMBERS = 2**12
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _broadcast(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **options)


def _address(context: Any, builder: Any, kind: Any, matrix: Any, i: Any, j: Any) -> tuple[Any, Any]:
    """Where `matrix[i, j]` is, and how many numbers the row has from there on."""
    array = context.make_array(kind)(context, builder, matrix)
    width = builder.extract_value(array.shape, 1)
    pointer = builder.gep(array.data, [builder.add(builder.mul(i, width), j)])
    return builder.bitcast(pointer, _VECTOR.as_pointer()), builder.sub(width, j)


def _mask(builder: Any, count: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(_I64, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, count))


def _store_by_parts(builder: Any, value: Any, pointer: Any, count: Any) -> None:
    """Eight numbers, or four, two and one as the count's bits say. Before AVX-512, AMD's masked stores are slow."""
    numbers = builder.bitcast(pointer, ir.DoubleType().as_pointer())

    def store_from(lane: int, size: int) -> None:
        if size:
            with builder.if_else(builder.icmp_signed(">=", count, _I64(lane + size))) as (enough, fewer):
                with enough:
                    chosen = ir.Constant(ir.VectorType(_I32, size), list(range(lane, lane + size)))
                    part, place = builder.shuffle_vector(value, value, chosen), builder.gep(numbers, [_I64(lane)])
                    builder.store(part, builder.bitcast(place, part.type.as_pointer()), align=8)
                    store_from(lane + size, size // 2 if size < WIDTH else 0)
                with fewer:
                    store_from(lane, size // 2)

    store_from(0, WIDTH)


def _load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """`matrix[i, j : j + 8]` of a C-ordered matrix, with zeros past the row's end."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer, count = _address(context, builder, matrix, *values)

        def masked() -> Any:
            mask = _mask(builder, count)
            return _call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, pointer, _I32(8), mask, _VECTOR(None))

        if FITS_A_REGISTER:
            return masked()
        # Before AVX-512 a masked load is slow, so only a row's end gets one.
        found = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(builder.icmp_signed(">=", count, _I64(WIDTH))) as (enough, fewer):
            with enough:
                builder.store(builder.load(pointer, align=8), found)
            with fewer:
                builder.store(masked(), found)
        return builder.load(found)

    return _LANES(matrix, types.int64, types.int64), generate


def _store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer, count = _address(context, builder, matrix, *values[:3])
        if FITS_A_REGISTER:
            _call(
                builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), values[3], pointer, _I32(8), _mask(builder, count)
            )
        else:
            _store_by_parts(builder, values[3], pointer, count)

    return types.void(matrix, types.int64, types.int64, _LANES), generate


def _read(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """`load` without the mask, for a `padded` matrix. A value that was just written comes back much sooner."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *values)[0], align=8)

    return _LANES(matrix, types.int64, types.int64), generate


def _write(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, matrix, *values[:3])[0], align=8)

    return types.void(matrix, types.int64, types.int64, _LANES), generate


def _fetch_ahead(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Starts bringing `matrix[i, j]` into the cache. It may lie past the end."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        to_read, into_level_two, as_data = _I32(0), _I32(2), _I32(1)
        pointer = _address(context, builder, matrix, *values)[0]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, to_read, into_level_two, as_data)

    return types.void(matrix, types.int64, types.int64), generate


@inline
def tile_rows(matrix: Floats) -> int:
    """How many a kernel that goes down the columns takes at a time. They then stay in cache."""
    return max(_TILE_NUMBERS // matrix.shape[1], 1)


def padded(matrix: Floats) -> Floats:
    """A copy whose rows are whole vectors, each on a cache line of its own."""
    lines, width = len(matrix), -(-matrix.shape[1] // WIDTH) * WIDTH
    memory = np.zeros(lines * width + WIDTH)
    skip = -memory.ctypes.data // 8 % WIDTH
    copy = memory[skip : skip + lines * width].reshape(lines, width)
    copy[:, : matrix.shape[1]] = matrix
    return copy


def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, _, values: _broadcast(builder, values[0])


def _spread(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """`matrix[i, j]` in every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, matrix, *values)[0], ir.DoubleType().as_pointer())
        return _broadcast(builder, builder.load(pointer))

    return _LANES(matrix, types.int64, types.int64), generate


def _total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        double = ir.DoubleType()
        return _call(builder, "llvm.vector.reduce.fadd.v8f64", double, double(-0.0), *values, fastmath=("reassoc",))

    return types.float64(_LANES), generate


def _is_nonzero(_: Any, value: Any) -> Any:
    """1 or 0 in each lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        zeros = _VECTOR(None)
        return builder.select(builder.fcmp_unordered("!=", *values, zeros), _VECTOR([1.0] * WIDTH), zeros)

    return _LANES(_LANES), generate


load, store, read, write, fetch_ahead = map(intrinsic, (_load, _store, _read, _write, _fetch_ahead))
splat, spread, total, is_nonzero = map(intrinsic, (_splat, _spread, _total, _is_nonzero))


def _define(symbol: Any, instruction: str) -> None:
    def typer(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    apply = intrinsic(typer)
    overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None)


for _symbol, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_symbol, _instruction)
