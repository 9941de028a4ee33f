"""numba intrinsics for rows of cells that are kept as the bits of a 64-bit word, and for bands of such rows.

A *band* is `BAND` consecutive rows in one vector, which LLVM maps to whatever the processor has. It takes the operators
`&`, `|`, `^` and `~`, and `<<` and `>>`, which shift each row and fill it with zeros.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from raymine.valuation.native import intrinsic

BAND = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, BAND)


class _BandType(types.Type):  # type: ignore[misc]
    pass


_BAND = _BandType("Band")
extending.register_model(_BandType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def _find_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(words, [arguments[1]]), _VECTOR.as_pointer())


def _repeat_word(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), word, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BAND)(None))


@intrinsic
def load_band(typing: Any, words: Any, start: Any) -> Any:
    """The band that starts at an index of an int64 array, which must be long enough."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_find_address(context, builder, signature, arguments), align=8)

    return _BAND(words, types.int64), build


@intrinsic
def store_band(typing: Any, words: Any, start: Any, band: Any) -> Any:
    """The reverse of `load_band`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _find_address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(words, types.int64, _BAND), build


@intrinsic
def list_set_rows(typing: Any, band: Any) -> Any:
    """A word with a bit for each row of the band that is not 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_set = builder.icmp_unsigned("!=", arguments[0], _VECTOR(None))
        return builder.zext(builder.bitcast(is_set, ir.IntType(BAND)), _WORD)

    return types.int64(_BAND), build


def _define_operator(symbol: Callable[..., Any], operands: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    def type_call(context: Any) -> Callable[..., Any]:
        return (
            (lambda band, other: _BAND if band == _BAND else None)
            if operands[1:]
            else (lambda band: _BAND if band == _BAND else None)
        )

    extending.type_callable(symbol)(type_call)
    extending.lower_builtin(symbol, *operands)(lambda context, builder, signature, values: emit(builder, *values))


_define_operator(operator.and_, (_BAND, _BAND), ir.IRBuilder.and_)
_define_operator(operator.or_, (_BAND, _BAND), ir.IRBuilder.or_)
_define_operator(operator.xor, (_BAND, _BAND), ir.IRBuilder.xor)
_define_operator(operator.invert, (_BAND,), ir.IRBuilder.not_)
_define_operator(operator.lshift, (_BAND, types.int64), lambda code, band, by: code.shl(band, _repeat_word(code, by)))
_define_operator(operator.rshift, (_BAND, types.int64), lambda code, band, by: code.lshr(band, _repeat_word(code, by)))


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    """How many bits are set."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), build


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The number of the lowest bit that is set. The word must not be 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), build
