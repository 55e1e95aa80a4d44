"""A SIMD type for numba: one complex number for each of 8 filters, as 8 real parts and then 8 imaginary parts.

With filters in the lanes, an FFT needs no transposes or shuffles. numba's own vectoriser gives up on butterflies,
since it cannot rule out aliasing. LLVM maps the type to whatever vector registers the CPU has.
"""

import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, models, overload, register_model

from .compile_notice import announce_compiling
from .disk_cache import KernelCache

announce_compiling()

LANES = 8
WIDTH = 2 * LANES
# The registers that a cell takes. Arithmetic with many operands works on one part of the cells at a time.
PARTS = 1 if "+avx512f" in (getattr(numba.config, "CPU_FEATURES", "") or codegen.get_host_cpu_features()) else 2
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "nsz")


def kernel(function: Callable) -> Callable:
    """Compile on first use, and keep the result on disk if there is anywhere to write."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    loop = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):
        loop._cache = KernelCache(function)  # what `cache=True` does, which takes no class of ours
    return loop


def _instruction(function: Callable) -> Callable:
    """numba's `intrinsic`, whose own annotations count the typing context as an argument."""
    return intrinsic(function)


def zeros(*shape: int) -> np.ndarray:
    return aligned(np.zeros, shape)


def empty(*shape: int) -> np.ndarray:
    return aligned(np.empty, shape)


def aligned(allocate: Callable, shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """An array of cells, none of which straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    memory = allocate(size + WIDTH, dtype)
    offset = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[offset : offset + size].reshape(*shape, WIDTH)


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Vector{width}")
        self.width = width


_CELL, _PART = _VectorType(WIDTH), _VectorType(WIDTH // PARTS)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.width))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _operation(emit: Callable, result: Any = None) -> Callable:
    """Typing and code for `emit(builder, *vectors)`. A real number among the arguments fills all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, wanted = [], _PART if _PART in signature.args else _CELL
        for value, kind in zip(values, signature.args, strict=True):
            if kind != wanted:
                scalar, nothing = context.cast(builder, value, kind, types.float32), context.get_constant_null(wanted)
                first = builder.insert_element(nothing, scalar, ir.IntType(32)(0))
                value = _shuffle(builder, first, first, [0] * wanted.width)
            vectors.append(value)
        return emit(builder, *vectors)

    return lambda *kinds: ((result or (_PART if _PART in kinds else _CELL))(*kinds), generate)


def _unary(emit: Callable, result: Any = None) -> Callable:
    return intrinsic(lambda _, value: _operation(emit, result)(value))


def _binary(emit: Callable, result: Any = None) -> Callable:
    return intrinsic(lambda _, left, right: _operation(emit, result)(left, right))


def _define_operator(symbol: Callable, instruction: str) -> None:
    compute = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS))
    overload(symbol)(
        lambda left, right: (lambda left, right: compute(left, right)) if {_CELL, _PART} & {left, right} else None
    )


def _square_root(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f32"), [value])


def _sum(builder: Any, value: Any) -> Any:
    while (count := value.type.count) > 1:
        halves = (list(range(count // 2)), list(range(count // 2, count)))
        value = builder.fadd(*(_shuffle(builder, value, value, half) for half in halves))
    return builder.extract_element(value, ir.IntType(32)(0))


def _exceeds(builder: Any, value: Any, limit: Any) -> Any:
    size = builder.bitcast(_bits(builder, value, "and_", 2**31 - 1), _VECTOR)
    lanes = builder.bitcast(builder.fcmp_unordered(">", size, limit), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", lanes, lanes.type(0))


def _where_set(builder: Any, condition: Any, value: Any) -> Any:
    zero = ir.Constant(_VECTOR, None)
    return builder.select(builder.fcmp_unordered("!=", condition, zero), value, zero)


def _bits(builder: Any, value: Any, instruction: str, operand: int) -> Any:
    whole = ir.VectorType(ir.IntType(32), WIDTH)
    value = value if value.type == whole else builder.bitcast(value, whole)
    return getattr(builder, instruction)(value, ir.Constant(whole, [operand] * WIDTH))


def _exponent(builder: Any, value: Any) -> Any:
    return builder.sitofp(_bits(builder, _bits(builder, value, "lshr", 23), "sub", 127), _VECTOR)


def _mantissa(builder: Any, value: Any) -> Any:
    return builder.bitcast(_bits(builder, _bits(builder, value, "and_", 2**23 - 1), "or_", 127 << 23), _VECTOR)


def _sign(builder: Any, value: Any) -> Any:
    return builder.bitcast(_bits(builder, _bits(builder, value, "and_", -(2**31)), "or_", 127 << 23), _VECTOR)


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int = WIDTH, part: Any = None) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), width)
    address = builder.bitcast(builder.gep(data, [builder.mul(index, index.type(WIDTH))]), vector.as_pointer())
    return address if part is None else builder.gep(address, [part])


def _holds_cells(array: Any, *others: Any) -> bool:
    return array.layout == "C" and array.dtype in (types.float32, *others)


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    """Cell number `index` of a contiguous array of float32 or uint16, whatever its shape. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = builder.load(_address(context, builder, signature, values), align=2)
        return cell if array.dtype == types.float32 else builder.uitofp(cell, _VECTOR)

    return (_CELL(array, index), generate) if _holds_cells(array, types.uint16) else None


@_instruction
def store(_: Any, array: Any, index: Any, cell: Any) -> Any:
    """Into uint16, it rounds down."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value, address = values[2], _address(context, builder, signature, values)
        if array.dtype == types.uint16:
            value = builder.fptoui(value, ir.VectorType(ir.IntType(16), WIDTH))
        builder.store(value, address, align=2)

    return (types.void(array, index, cell), generate) if _holds_cells(array, types.uint16) else None


@_instruction
def load_part(_: Any, array: Any, index: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _PART.width, values[2]), align=4)

    return (_PART(array, index, types.intp), generate) if _holds_cells(array) else None


@_instruction
def store_part(_: Any, array: Any, index: Any, part: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values, _PART.width, values[2]), align=4)

    return (types.void(array, index, types.intp, value), generate) if _holds_cells(array) else None


@_instruction
def number(_: Any, array: Any, index: Any) -> Any:
    """Number `index` of a contiguous float32 array, whatever its shape."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)]))

    return (types.float32(array, index), generate) if _holds_cells(array) else None


@_instruction
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set in a uint64."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit)


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching a cell from memory. An index beyond the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        hints = [ir.IntType(32)(hint) for hint in (0, 2, 1)]  # to read, into the second-level cache, data
        kinds = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *hints)])
        builder.call(cgutils.get_or_insert_function(builder.module, kinds, "llvm.prefetch.p0"), [address, *hints])

    return types.void(array, index), generate


for _symbol, _name in zip(
    (operator.add, operator.sub, operator.mul, operator.truediv), ("fadd", "fsub", "fmul", "fdiv"), strict=True
):
    _define_operator(_symbol, _name)

_REAL, _IMAGINARY = list(range(LANES)), list(range(LANES, WIDTH))
_OF_SECOND = [WIDTH + lane for lane in _IMAGINARY]

fill = _unary(lambda _, value: value)
root = _unary(_square_root)
swap = _unary(lambda builder, value: _shuffle(builder, value, value, _IMAGINARY + _REAL))
times_i = _unary(lambda builder, value: _shuffle(builder, value, builder.fneg(value), _OF_SECOND + _REAL))
conjugate = _unary(lambda builder, value: _shuffle(builder, value, builder.fneg(value), _REAL + _OF_SECOND))
exceeds = _binary(_exceeds, types.boolean)  # whether any lane is larger in size than its limit
where_set = _binary(_where_set)
sign = _unary(_sign)
exponent, mantissa = _unary(_exponent), _unary(_mantissa)  # a positive value is mantissa · 2^exponent
total = _unary(_sum, types.float32)
larger = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))
smaller = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right))
from_parts = _binary(lambda builder, real, imaginary: _shuffle(builder, real, imaginary, _REAL + _OF_SECOND))
