"""`kernels/tables.py` as Numba values. Indices are not checked."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from doakit.kernels.lanes import WIDTH
from doakit.kernels.native.lanes import DOUBLE, INT32, Lanes, fold, join, shuffle, split, weave


class _Table(types.Type):
    """Rows and columns of lanes, unchecked. `t[i]` or `t[i, j]` is all lanes, and `t[i, j, lane]` is one number."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"table_of_{lanes}")

    def item(self, index: Any) -> Any:
        if isinstance(index, types.BaseTuple) and len(index) == 3:
            return types.complex128 if self.lanes.kind == "complex" else types.float64
        return self.lanes


@register_model(_Table)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Table) -> None:
        numbers = types.CPointer(types.float64)
        members = [("owner", types.MemInfoPointer(types.voidptr)), ("columns", types.intp)]
        super().__init__(manager, kind, [*members, ("real", numbers), ("imaginary", numbers)])


def _allocation(like: Lanes, padded: bool) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        index, (_, rows, columns) = cgutils.intp_t, values
        if padded and like.width == 1:
            columns = builder.and_(builder.add(columns, index(WIDTH - 1)), index(-WIDTH))
        plane = builder.mul(builder.mul(rows, columns), index(like.width))
        size = builder.mul(plane, index(16 if like.kind == "complex" else 8))
        made.owner, made.columns = context.nrt.meminfo_alloc_aligned(builder, size, 64), columns
        start = context.nrt.meminfo_data(builder, made.owner)
        if padded:
            cgutils.memset(builder, start, size, 0)
        made.real = builder.bitcast(start, DOUBLE.as_pointer())
        made.imaginary = builder.gep(made.real, [plane])
        return made._getvalue()

    return _Table(like)(like, types.intp, types.intp), lower


@intrinsic
def table(typing: Any, like: Any, rows: Any, columns: Any) -> Any:
    return _allocation(like, padded=False)


@intrinsic
def span_table(typing: Any, like: Any, rows: Any, columns: Any) -> Any:
    return _allocation(like, padded=True)


def _pointers(builder: Any, lanes: Lanes, value: Any, offset: Any, width: int | None) -> list[Any]:
    """To the real part at an offset in numbers, then to any imaginary part: as vectors, or numbers if no `width`."""
    # Code on tables is vectorised already. LLVM's own unrolling would slow both its short loops and its compiling.
    builder.function.attributes.add("optsize")
    target = DOUBLE if width is None else ir.VectorType(DOUBLE, width)
    planes = [builder.extract_value(value, member) for member in (2, 3)[: 1 + (lanes.kind == "complex")]]
    return [builder.bitcast(builder.gep(plane, [offset], inbounds=True), target.as_pointer()) for plane in planes]


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    lanes, index = signature.args[0].lanes, signature.args[1]
    indices = cgutils.unpack_tuple(builder, values[1]) if isinstance(index, types.BaseTuple) else [values[1]]
    entry = indices[0]
    if len(indices) > 1:
        entry = builder.add(builder.mul(entry, builder.extract_value(values[0], 1)), indices[1])
    offset = builder.mul(entry, entry.type(lanes.width))
    if len(indices) == 3:
        return _pointers(builder, lanes, values[0], builder.add(offset, indices[2]), None)
    return _pointers(builder, lanes, values[0], offset, lanes.width)


def _span_addresses(builder: Any, lanes: Lanes, value: Any, row: Any, number: Any) -> list[Any]:
    start = builder.mul(builder.mul(row, builder.extract_value(value, 1)), row.type(lanes.width))
    return _pointers(builder, lanes, value, builder.add(start, builder.mul(number, row.type(WIDTH))), WIDTH)


@intrinsic
def span(typing: Any, kind: Any, row: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return join(builder, [builder.load(at) for at in _span_addresses(builder, kind.lanes, *values)])

    return Lanes(kind.lanes.kind, WIDTH)(kind, types.intp, types.intp), lower


@intrinsic
def set_span(typing: Any, kind: Any, row: Any, number: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = split(context, builder, value, values[3], WIDTH)
        for part, at in zip(parts, _span_addresses(builder, kind.lanes, *values[:3]), strict=True):
            builder.store(part, at)
        return context.get_dummy_value()

    return types.none(kind, types.intp, types.intp, value), lower


@intrinsic
def span_of(typing: Any, kind: Any, column: Any) -> Any:
    shift = cgutils.intp_t((WIDTH // kind.lanes.width).bit_length() - 1)
    return types.intp(kind, types.intp), lambda context, builder, signature, values: builder.ashr(values[1], shift)


@intrinsic
def folded(typing: Any, kind: Any, products: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = split(context, builder, products, values[1], WIDTH)
        return join(builder, [fold(builder, part, kind.lanes.width) for part in parts])

    return kind.lanes.of(products.kind)(kind, products), lower


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda kind, index: kind.item(index) if isinstance(kind, _Table) else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda kind, index, value: types.none if isinstance(kind, _Table) else None


@lower_builtin(operator.getitem, _Table, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return join(builder, [builder.load(at) for at in _addresses(context, builder, signature, values)])


@lower_builtin(operator.setitem, _Table, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = split(context, builder, signature.args[2], values[2], signature.args[0].lanes.width)
    parts.append(ir.Constant(parts[0].type, None))  # the imaginary part of a real value
    for part, at in zip(parts, _addresses(context, builder, signature, values), strict=False):
        builder.store(builder.extract_element(part, INT32(0)) if at.type.pointee == DOUBLE else part, at)
    return context.get_dummy_value()


def _sample_address(context: Any, builder: Any, stack: Any, values: Any) -> tuple[Any, Any]:
    array = context.make_array(stack)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, stack, array, values[1:]), array


@intrinsic
def load_samples(typing: Any, stack: Any, frame: Any, channel: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, array = _sample_address(context, builder, stack, values)
        stride, part = builder.extract_value(array.strides, 2), context.get_value_type(stack.dtype.underlying_float)
        half = ir.VectorType(part, WIDTH)

        def load(sample: int, count: int) -> Any:
            at = cgutils.pointer_add(builder, start, builder.mul(stride, stride.type(sample)))
            return builder.load(builder.bitcast(at, ir.VectorType(part, 2 * count).as_pointer()), align=1)

        def gather(sample: int, count: int) -> Any:
            if count == 1:
                return load(sample, 1)
            return weave(builder, gather(sample, count // 2), gather(sample + count // 2, count // 2), range(2 * count))

        slots = [cgutils.alloca_once(builder, half) for _ in range(2)]
        with builder.if_else(builder.icmp_signed("==", stride, array.itemsize)) as branches:
            for branch, read in zip(branches, (load, gather), strict=True):
                with branch:
                    for n, slot in enumerate(slots):
                        builder.store(read(n * WIDTH // 2, WIDTH // 2), slot)
        halves = [builder.load(slot) for slot in slots]
        halves = [x if part == DOUBLE else builder.fpext(x, ir.VectorType(DOUBLE, WIDTH)) for x in halves]
        reals = [lane // 2 * 2 + lane % 2 * WIDTH for lane in range(WIDTH)]
        return join(builder, [weave(builder, halves[0], halves[1], [pick + by for pick in reals]) for by in (0, 1)])

    return Lanes("complex", WIDTH)(stack, types.intp, types.intp, types.intp), lower


def _prefetch(builder: Any, address: Any) -> None:
    hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *map(INT32, (0, 3, 1))])


@intrinsic
def row_products(typing: Any, stack: Any, frame: Any, row: Any, one: Any, other: Any, first: Any, count: Any) -> Any:
    """I and Q stay interleaved. Then a·b summed is the real part, and a with each pair swapped gives the imaginary."""
    pair, single = types.UniTuple(types.complex128, 2), stack.dtype == types.complex64
    vector = ir.VectorType(ir.FloatType(), 2 * WIDTH) if single else ir.VectorType(DOUBLE, WIDTH)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = [_sample_address(context, builder, stack, [*values[:2], row, values[5]])[0] for row in values[2:5]]
        rows = [builder.bitcast(start, vector.as_pointer()) for start in starts]
        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(4)]
        builder.function.attributes.add("optsize")  # the loop is short, and already as wide as it can be
        steps = builder.sdiv(values[6], values[6].type(vector.count // 2))
        with cgutils.for_range(builder, steps) as loop:
            a, b, c = (builder.load(builder.gep(start, [loop.index]), align=1) for start in rows)
            _prefetch(builder, builder.gep(rows[0], [builder.add(loop.index, steps)]))
            swapped = shuffle(builder, a, [lane ^ 1 for lane in range(vector.count)])
            for slot, factors in zip(sums, ((a, b), (swapped, b), (a, c), (swapped, c)), strict=True):
                product = builder.fmul(*factors, flags=("contract",))
                builder.store(builder.fadd(builder.load(slot), product, flags=("contract",)), slot)
        parts = []
        for slot, combine in zip(sums, (builder.fadd, builder.fsub) * 2, strict=True):
            both = fold(builder, builder.load(slot), 2)
            both = builder.fpext(both, ir.VectorType(DOUBLE, 2)) if single else both
            parts.append(combine(*(builder.extract_element(both, INT32(lane)) for lane in (0, 1))))
        return context.make_tuple(builder, pair, [join(builder, parts[:2]), join(builder, parts[2:])])

    return pair(stack, *[types.intp] * 6), lower
