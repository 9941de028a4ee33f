"""numba intrinsics for the compiled flowsheet: branch-free selection, prefetching, and calls and data by address."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

POINTER = types.CPointer(types.float64)
# feed, before, after, previous, numbers, period, queue -> whether what the period hands on has changed
PERIOD_SIGNATURE = types.int64(POINTER, POINTER, POINTER, POINTER, POINTER, types.int64, types.int64)


@intrinsic
def choose(typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then if condition else otherwise` without a branch, which compiles faster and lets the loop vectorise."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), build


@intrinsic
def add_freely(typing: Any, first: Any, second: Any) -> Any:
    """A sum whose order the compiler may change, so that a loop of them vectorises."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc", "nsz"))

    return types.float64(types.float64, types.float64), build


@intrinsic
def call_period(
    typing: Any, code: Any, feed: Any, before: Any, after: Any, previous: Any, numbers: Any, period: Any, queue: Any
) -> Any:
    """Call a compiled flowsheet by its address, so that the kernels that use it compile once for all problems."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, pointer = ir.IntType(64), ir.DoubleType().as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(whole, [pointer] * 5 + [whole] * 2).as_pointer())
        pointers = [builder.inttoptr(address, pointer) for address in arguments[1:6]]
        return builder.call(function, [*pointers, *arguments[6:]])

    return types.int64(*[types.int64] * 8), build


@intrinsic
def address_of(typing: Any, table: Any, row: Any) -> Any:
    """The address at which a row of an array starts."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        offset = builder.mul(builder.extract_value(array.strides, 0), arguments[1])
        return builder.add(builder.ptrtoint(array.data, ir.IntType(64)), offset)

    return types.int64(table, types.int64), build


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start to load the cache line at an address."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), whole(0), whole(3), whole(1)])
        return context.get_dummy_value()

    return types.none(types.int64), build


@intrinsic
def store(typing: Any, address: Any, value: Any) -> Any:
    """Copy the fields of a `by_address` tuple to memory. The caller keeps the arrays alive."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(builder.load(arguments[1]), builder.inttoptr(arguments[0], arguments[1].type), align=8)
        return context.get_dummy_value()

    return types.none(types.int64, value), build


@intrinsic
def fetch(typing: Any, address: Any, kind: Any) -> Any:
    """The tuple that `store` wrote, given its numba type."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind.instance_type))

    return kind.instance_type(types.int64, kind), build
