"""Which bits of a visitor's 64-bit hash decide what.

    63      56      48      40      32      24      16       8       0
    ·       ·       ·       ·       ·  ├────────── sampling ─────────┤  bits 0-29
    ·       ·       · ├── partition ──┤                                 bits 30-45
    ·       ├──── scan pass ┤                                           bits 40-55
    ├──────────── bucket ───────────┤                                   bits 32-63
    ├───────────────────── rank ────────────────────┤                   bits 16-63

Sampling must not favour a partition, so those two share no bit. The others go by the top of their
range, and may overlap below it. Stored state and a group's topics depend on all but the scan pass
and the bucket.
"""

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.jit import kernel

MAX_SAMPLING_LEVEL = 30


@kernel
def is_sampled(visitor: int, level: int) -> bool:
    """Level k keeps one visitor in 2**k, and only those whom level k − 1 keeps."""
    return visitor & ((1 << level) - 1) == 0


def are_sampled(visitors: Ints, levels: Ints | int) -> Bools:
    sampled: Bools = visitors & ((1 << levels) - 1) == 0
    return sampled


def partitions_of(visitors: Ints, partitions: int) -> Ints:
    """Where the repartition step sends them."""
    return (visitors >> MAX_SAMPLING_LEVEL & 0xFFFF) % partitions


@kernel
def scan_pass_of(visitor: int, passes: int) -> int:
    """In which of several passes over the visits a comparison takes this visitor."""
    return (visitor >> 40 & 0xFFFF) * passes >> 16


@kernel
def bucket_of(visitor: int, buckets: int) -> int:
    """For counting a batch in pieces that fit the processor's cache."""
    return (visitor >> 32 & 0xFFFFFFFF) * buckets >> 32


def ranks_of(visitors: Ints) -> Ints:
    """The visitors with the lowest ranks are the sample that checks a topic's keys."""
    return visitors >> 16


def slots_of(visitors: Ints, slots: int) -> Ints:
    """In a scratch table of unsampled visitors, whose size is a power of two."""
    return visitors & slots - 1


@kernel
def slot_of(visitor: int, slots: int) -> int:
    return visitor & slots - 1
