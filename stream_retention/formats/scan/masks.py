"""Finds a delimiter in 64 bytes at once, so that the next few fields cost no search."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stream_retention.compiled.arrays import Bytes
from stream_retention.compiled.intrinsics import _address

WINDOW = 64
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _mask_of(typing_context: Any, data: Any, byte: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, data, args[0], args[2], _I64(WINDOW))
        vector = ir.VectorType(ir.IntType(8), WINDOW)
        narrow = builder.trunc(args[1], ir.IntType(8))
        one = builder.insert_element(vector(ir.Undefined), narrow, _I32(0))
        wanted = builder.shuffle_vector(one, one, ir.VectorType(_I32, WINDOW)([0] * WINDOW))
        found = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
        return builder.bitcast(builder.icmp_unsigned("==", found, wanted), _I64)

    return types.int64(data, types.int64, types.int64), generate


def _lowest_bit(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


# mask_of(data, byte, start): a bit for each of the WINDOW bytes from `start` that equals `byte`.
mask_of = cast(Callable[[Bytes, int, int], int], intrinsic(_mask_of))
# lowest_bit(mask): its place.
lowest_bit = cast(Callable[[int], int], intrinsic(_lowest_bit))
