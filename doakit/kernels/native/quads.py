"""The names of `kernels/quads.py` as LLVM instructions on eight floats."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_FLOATS = ir.VectorType(ir.FloatType(), 8)
_FUSE = ("contract", "nsz")


class _Quad(types.Type):
    pass


_QUAD = _Quad("quad")
register_model(_Quad)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _picked(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), 8), picks))


def _turned(builder: Any, quad: Any) -> Any:
    return builder.fmul(_picked(builder, quad, quad, [n ^ 1 for n in range(8)]), ir.Constant(_FLOATS, [-1.0, 1.0] * 4))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [arguments[1]])


@intrinsic
def quad_at(_: Any, row: Any, index: Any) -> Any:
    return _QUAD(row, types.intp), lambda c, builder, s, a: builder.load(_address(c, builder, s, a), align=1)


@intrinsic
def put_quad(_: Any, row: Any, index: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.void(row, types.intp, quad), generate


@intrinsic
def quad_of(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quad = ir.Constant(_FLOATS, None)
        for part in (0, 1):
            quad = builder.insert_element(quad, builder.extract_value(arguments[0], part), ir.IntType(32)(part))
        return _picked(builder, quad, quad, [0, 1] * 4)

    return _QUAD(types.complex64), generate


@intrinsic
def times_j(_: Any, quad: Any) -> Any:
    return _QUAD(quad), lambda context, builder, signature, arguments: _turned(builder, arguments[0])


@intrinsic
def transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        def woven(first: Any, second: Any, *lanes: int) -> Any:
            return _picked(builder, first, second, [2 * lane + part for lane in lanes for part in (0, 1)])

        halves = [[woven(*rows[n : n + 2], *lanes) for n in (0, 2)] for lanes in ((0, 4, 2, 6), (1, 5, 3, 7))]
        columns = [woven(*pair, *lanes) for lanes in ((0, 1, 4, 5), (2, 3, 6, 7)) for pair in halves]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_QUAD, 4)(a, b, c, d), generate


def _of_floats(instruction: str) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _QUAD(a, b), lambda context, builder, signature, both: getattr(builder, instruction)(*both, flags=_FUSE)

    return intrinsic(typed)


by_parts = _of_floats("fmul")


@intrinsic
def _times(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        real, imaginary = (_picked(builder, second, second, [n & ~1 | part for n in range(8)]) for part in (0, 1))
        swapped = _picked(builder, first, first, [n ^ 1 for n in range(8)])
        signed = builder.fmul(imaginary, ir.Constant(_FLOATS, [-1.0, 1.0] * 4))
        products = builder.fmul(first, real, flags=_FUSE), builder.fmul(swapped, signed, flags=_FUSE)
        return builder.fadd(*products, flags=_FUSE)

    return _QUAD(a, b), generate


def _define(symbol: Any, operation: Any) -> None:
    overload(symbol, inline="always")(lambda a, b: (lambda a, b: operation(a, b)) if a == b == _QUAD else None)


_define(operator.add, _of_floats("fadd"))
_define(operator.sub, _of_floats("fsub"))
_define(operator.mul, _times)
