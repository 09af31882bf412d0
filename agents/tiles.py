"""Sixteen float32 values as one value of compiled code, which any processor holds in vector registers.

Numba's own vectoriser keeps running sums in memory, which makes a small perceptron three times slower.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]  # it comes with Numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from eh_aoi_env.support.jit import compilable

TILE_LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), TILE_LANES)

Tile = Any
_TILE = type("TileType", (types.Type,), {})("Tile")
register_model(type(_TILE))(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Tile `index` of a contiguous float32 array."""
    return _TILE(array, types.intp), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, tile: Tile) -> Any:
    """Write tile `index` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _TILE), emit


@intrinsic
def full(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), TILE_LANES)(None))

    return _TILE(types.float32), emit


def _of_two(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(builder, *arguments)

    return intrinsic(lambda _, a, b: (_TILE(_TILE, _TILE), emit))


times = _of_two(lambda builder, a, b: builder.fmul(a, b))
over = _of_two(lambda builder, a, b: builder.fdiv(a, b))
larger = _of_two(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _of_two(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def multiply_add(_: Any, a: Tile, b: Tile, c: Tile) -> Any:
    """`a * b + c`, in one instruction where the processor has one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{TILE_LANES}f32")
        return builder.call(function, arguments)

    return _TILE(_TILE, _TILE, _TILE), emit


# Lambert's continued fraction for tanh, as two polynomials in x^2. With this limit it is good to 1e-6.
_TANH_LIMIT = 7.6
_ODD = (1.0, 2145.0, 675675.0, 64324260.0, 1964187225.0, 13749310575.0)
_EVEN = (66.0, 45045.0, 7567560.0, 413513100.0, 6547290750.0, 13749310575.0)


@compilable
def tanh(x: Tile) -> Tile:
    """The hyperbolic tangent of each value."""
    x = smaller(larger(x, full(-_TANH_LIMIT)), full(_TANH_LIMIT))
    square, odd, even = times(x, x), full(_ODD[0]), full(_EVEN[0])
    for power in range(1, len(_ODD)):
        odd = multiply_add(odd, square, full(_ODD[power]))
        even = multiply_add(even, square, full(_EVEN[power]))
    return over(times(x, odd), even)
