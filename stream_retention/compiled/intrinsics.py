"""Machine operations that Numba has no name for. They obey NUMBA_BOUNDSCHECK like indexing."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_retention.compiled.arrays import Bytes, Ints

_I8_POINTER = ir.IntType(8).as_pointer()
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_LANES = 32


def _address(context: Any, builder: Any, kind: Any, value: Any, start: Any, length: Any) -> Any:
    """The address of `length` bytes from `start` bytes into a contiguous array."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        limit = builder.add(builder.mul(array.nitems, array.itemsize), _I64(1))
        for edge in (start, length, builder.add(start, length)):
            cgutils.do_boundscheck(context, builder, edge, limit)
    return builder.gep(builder.bitcast(array.data, _I8_POINTER), [start])


def _load_word(typing_context: Any, data: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, data, args[0], args[1], _I64(8))
        return builder.load(builder.bitcast(address, _I64.as_pointer()), align=1)

    return types.uint64(data, types.int64), generate


def _find_byte(typing_context: Any, data: Any, byte: Any, start: Any, end: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, wanted, first, last = args
        length = builder.sub(last, first)
        address = _address(context, builder, data, array, first, length)
        room = builder.sub(context.make_array(data)(context, builder, array).nitems, first)
        distance = cgutils.alloca_once_value(builder, _I64(_LANES))
        # Most spans are short, and one comparison of a vector costs less than a call.
        has_room = builder.icmp_signed(">=", room, _I64(_LANES))
        with builder.if_then(has_room, likely=True):
            builder.store(_first_match(builder, address, wanted), distance)
        is_missed = builder.icmp_signed("==", builder.load(distance), _I64(_LANES))
        is_longer = builder.or_(
            builder.icmp_signed(">", length, _I64(_LANES)), builder.not_(has_room)
        )
        with builder.if_then(builder.and_(is_missed, is_longer)):
            builder.store(_memchr(builder, address, wanted, length), distance)
        found = builder.load(distance)
        return builder.add(
            first, builder.select(builder.icmp_signed("<", found, length), found, length)
        )

    return types.int64(data, types.int32, types.int64, types.int64), generate


def _first_match(builder: Any, address: Any, byte: Any) -> Any:
    """The distance of `byte` within a vector from `address`, or the vector's length."""
    vector = ir.VectorType(ir.IntType(8), _LANES)
    one = builder.insert_element(vector(ir.Undefined), builder.trunc(byte, ir.IntType(8)), _I32(0))
    wanted = builder.shuffle_vector(one, one, ir.VectorType(_I32, _LANES)([0] * _LANES))
    found = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
    mask = builder.bitcast(builder.icmp_unsigned("==", found, wanted), ir.IntType(_LANES))
    return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), _I64)


def _memchr(builder: Any, address: Any, byte: Any, length: Any) -> Any:
    """The distance of `byte`, or `length`."""
    memchr = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_I8_POINTER, [_I8_POINTER, _I32, _I64]), "memchr"
    )
    found = builder.call(memchr, [address, byte, length])
    distance = builder.sub(builder.ptrtoint(found, _I64), builder.ptrtoint(address, _I64))
    return builder.select(cgutils.is_null(builder, found), length, distance)


def _are_equal(typing_context: Any, words: Any, at: Any, data: Any, start: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _address(context, builder, words, args[0], args[1], args[4])
        right = _address(context, builder, data, args[2], args[3], args[4])
        memcmp = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_I32, [_I8_POINTER, _I8_POINTER, _I64]), "memcmp"
        )
        return cgutils.is_null(builder, builder.call(memcmp, [left, right, args[4]]))

    return types.boolean(words, types.int64, data, types.int64, types.int64), generate


def _fold(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in args))
        high = builder.trunc(builder.lshr(product, wide(64)), _I64)
        return builder.xor(builder.trunc(product, _I64), high)

    return types.int64(types.int64, types.int64), generate


def _prefetch_row(typing_context: Any, rows: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(rows)(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(array.strides, 0))
        address = builder.gep(builder.bitcast(array.data, _I8_POINTER), [offset])
        prefetch = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [_I8_POINTER, _I32, _I32, _I32]),
            "llvm.prefetch.p0",
        )
        for_reading, every_cache_level, data_cache = _I32(0), _I32(3), _I32(1)
        builder.call(prefetch, [address, for_reading, every_cache_level, data_cache])
        return context.get_dummy_value()

    return types.none(rows, types.int64), generate


# load_word(data, start): eight bytes as one unsigned word, at any alignment.
load_word = cast(Callable[[Bytes, int], Any], intrinsic(_load_word))
# find_byte(data, byte, start, end): the first index of `byte`, or `end`. Needs start <= end.
find_byte = cast(Callable[[Bytes, int, int, int], int], intrinsic(_find_byte))
# are_equal(words, at, data, start, size): whether `size` bytes match. Both places are in bytes.
are_equal = cast(Callable[[Ints, int, Bytes, int, int], bool], intrinsic(_are_equal))
# fold(left, right): the two halves of their 128-bit product, one laid over the other.
fold = cast(Callable[[int, int], int], intrinsic(_fold))
# prefetch_row(rows, index): start loading a row into the cache.
prefetch_row = cast(Callable[[Any, int], None], intrinsic(_prefetch_row))
