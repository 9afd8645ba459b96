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


def _address(context: Any, builder: Any, kind: Any, value: Any, start: Any, length: Any) -> Any:
    """The address of `length` bytes from `start` in a contiguous byte array."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        limit = builder.add(array.nitems, _I64(1))
        for edge in (start, length, builder.add(start, length)):
            cgutils.do_boundscheck(context, builder, edge, limit)
    return builder.gep(array.data, [start])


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
        memchr = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_I8_POINTER, [_I8_POINTER, _I32, _I64]), "memchr"
        )
        found = builder.call(memchr, [address, wanted, length])
        distance = builder.sub(builder.ptrtoint(found, _I64), builder.ptrtoint(address, _I64))
        return builder.select(cgutils.is_null(builder, found), last, builder.add(first, distance))

    return types.int64(data, types.int32, types.int64, types.int64), generate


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
        for_writing, every_cache_level, data_cache = _I32(1), _I32(3), _I32(1)
        builder.call(prefetch, [address, for_writing, every_cache_level, data_cache])
        return context.get_dummy_value()

    return types.none(rows, types.int64), generate


# load_word(data, start): eight bytes as one unsigned word, at any alignment.
load_word = cast(Callable[[Bytes, int], Any], intrinsic(_load_word))
# find_byte(data, byte, start, end): the first index of `byte`, or `end`. Needs start <= end.
find_byte = cast(Callable[[Bytes, int, int, int], int], intrinsic(_find_byte))
# prefetch_row(rows, index): start loading a row into the cache.
prefetch_row = cast(Callable[[Ints, int], None], intrinsic(_prefetch_row))
