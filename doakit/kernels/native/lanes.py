"""`kernels/lanes.py` as Numba values. LLVM maps the lanes onto the processor's own: AVX-512, AVX2, SSE or NEON."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from doakit.kernels.lanes import WIDTH

DOUBLE, INT32 = ir.DoubleType(), ir.IntType(32)
_FUSE = ("contract", "nsz")


class Lanes(types.Type):
    def __init__(self, kind: str, width: int) -> None:
        self.kind, self.width = kind, width
        super().__init__(f"{kind}x{width}")

    def of(self, kind: str) -> "Lanes":
        return Lanes(kind, self.width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(ir.IntType(1) if lanes.kind == "mask" else DOUBLE, lanes.width)
        super().__init__(manager, lanes, ir.LiteralStructType([vector] * 2) if lanes.kind == "complex" else vector)


def weave(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    """A vector of the picked lanes, those of `second` being numbered after those of `first`."""
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(picks)), picks))


def shuffle(builder: Any, vector: Any, picks: Any) -> Any:
    return weave(builder, vector, vector, picks)


def split(context: Any, builder: Any, kind: Any, value: Any, width: int) -> list[Any]:
    """The real vector of a value, then the imaginary one if it is complex. A single number fills all lanes."""
    if isinstance(kind, Lanes):
        parts = [builder.extract_value(value, part) for part in (0, 1)] if kind.kind == "complex" else [value]
        return parts if kind.width == width else [shuffle(builder, part, [0] * width) for part in parts]
    if isinstance(kind, types.Complex):
        numbers = [builder.extract_value(value, part) for part in (0, 1)]
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    single = ir.Constant(ir.VectorType(DOUBLE, 1), None)
    return [shuffle(builder, builder.insert_element(single, number, INT32(0)), [0] * width) for number in numbers]


def fold(builder: Any, vector: Any, width: int) -> Any:
    """Add a vector's halves until `width` lanes are left."""
    while (half := vector.type.count // 2) >= width:
        vector = builder.fadd(*(shuffle(builder, vector, range(at, at + half)) for at in (0, half)))
    return vector


def join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _operation(function: Any, arity: int, emit: Callable[..., list[Any]], gives: str | None = None) -> None:
    """Teach Numba `function` on lanes. `emit` maps the operands' parts to those of the result."""

    def result(*operands: Any) -> Lanes | None:
        lanes = [operand for operand in operands if isinstance(operand, Lanes)]
        if not lanes:
            return None
        any_complex = any(isinstance(x, types.Complex) or getattr(x, "kind", "") == "complex" for x in operands)
        return max(lanes, key=lambda operand: operand.width).of(gives or ("complex" if any_complex else "real"))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = result(*signature.args).width  # type: ignore[union-attr]
        operands = [split(context, builder, *operand, width) for operand in zip(signature.args, values, strict=True)]
        return join(builder, emit(builder, *operands))

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 3: lambda a, b, c: result(a, b, c)}
    type_callable(function)(lambda context: typers[arity])
    lower_builtin(function, Lanes, *[types.Any] * (arity - 1))(lower)
    if arity == 2:
        lower_builtin(function, types.Number, Lanes)(lower)


def _named(arity: int, gives: str | None = None) -> Callable[[Callable[..., list[Any]]], Any]:
    """Define a function on lanes by the code that it emits."""

    def define(emit: Callable[..., list[Any]]) -> Any:
        _operation(emit, arity, emit, gives)
        return emit

    return define


def _padded(parts: list[Any], like: list[Any]) -> list[Any]:
    return parts + [ir.Constant(parts[0].type, None)] * (len(like) - len(parts))


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSE) for x, y in zip(_padded(a, b), _padded(b, a), strict=True)]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fsub(x, y, flags=_FUSE) for x, y in zip(_padded(a, b), _padded(b, a), strict=True)]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3], flags=_FUSE), builder.fadd(*products[1:3], flags=_FUSE)]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _llvm(name: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, *operands: list[Any]) -> list[Any]:
        vectors = [vector for (vector,) in operands]
        kind = vectors[0].type
        signature = ir.FunctionType(kind, [kind] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f64")
        return [builder.call(function, vectors)]

    return emit


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, _add),
    (operator.sub, operator.isub, _subtract),
    (operator.mul, operator.imul, _multiply),
    (operator.truediv, operator.itruediv, _divide),
):
    _operation(_plain, 2, _emit)
    _operation(_in_place, 2, _emit)
for _function, _symbol in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _operation(_function, 2, _comparison(_symbol), "mask")
_operation(operator.and_, 2, lambda builder, a, b: [builder.and_(a[0], b[0])], "mask")
_operation(operator.neg, 1, lambda builder, a: [builder.fneg(part) for part in a])
_operation(abs, 1, _llvm("fabs"))

sqrt = _named(1)(_llvm("sqrt"))
nearest = _named(1)(_llvm("rint"))
copysign = _named(2)(_llvm("copysign"))
real = _named(1, "real")(lambda builder, z: z[:1])
imag = _named(1, "real")(lambda builder, z: z[1:])
conj = _named(1)(lambda builder, z: [z[0], builder.fneg(z[1])])
cartesian = _named(2, "complex")(lambda builder, x, y: x + y)
abs2 = _named(1, "real")(lambda builder, z: _add(builder, *([builder.fmul(x, x, flags=_FUSE)] for x in z)))
larger = _named(2)(lambda builder, a, b: [builder.select(builder.fcmp_ordered(">", *a, *b), *a, *b)])


@_named(3)
def where(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(*mask, x, y) for x, y in zip(_padded(a, b), _padded(b, a), strict=True)]


@intrinsic
def zeros(typing: Any, wide: Any) -> Any:
    lanes = Lanes("real", 1 if isinstance(wide, types.NoneType) else WIDTH)
    return lanes(wide), lambda context, builder, signature, values: context.get_constant_null(lanes)


@intrinsic
def width_of(typing: Any, lanes: Any) -> Any:
    return types.intp(lanes), lambda context, *_: context.get_constant(types.intp, lanes.width)


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), cgutils.intp_t)

    return types.intp(mask), lower


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    number = types.complex128 if lanes.kind == "complex" else types.float64

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = split(context, builder, lanes, values[0], lanes.width)
        return join(builder, [builder.extract_element(fold(builder, part, 1), INT32(0)) for part in parts])

    return number(lanes), lower
